"""The definitions in a fingerprint. One refers to another by its title, so that cycles end and each is made once."""

from __future__ import annotations

import hashlib
from typing import Any, Callable

from ._hashing import framed, text
from ._values import Unkeyable

# Makes a definition, in the fingerprint that it is given.
Define = Callable[[Any], bytes]

# Two of these differ by their identity alone, as `isinstance` and `is` can tell.
DISTINCT = ("the class", "the sentinel")


class Ledger:
    """Things with one title count as one, as the copies do that `cloudpickle` makes. If they turn out to differ, their
    title is `ambiguous`, and a new ledger must give them numbers.
    """

    def __init__(self, ambiguous: frozenset[str]) -> None:
        self.ambiguous = self._numbered = ambiguous
        # By its identity: each thing, which is kept alive, and what stands for it.
        self.references: dict[object, tuple[object, bytes]] = {}
        self._counts: dict[str, int] = {}
        # By label and reference.
        self._pieces: dict[tuple[str, bytes], bytes] = {}
        self.pending: list[tuple[str, str, str, bytes, Define]] = []
        # Whether the definition at hand could change unnoticed; and all that could, each with what it gave.
        self.is_unsteady = False
        self.unsteady: list[tuple[Define, bytes]] = []

    def copy(self) -> Ledger:
        """Nothing may be pending."""
        other = Ledger(self._numbered)
        other.references, other._counts, other._pieces = (
            self.references.copy(),
            self._counts.copy(),
            self._pieces.copy(),
        )
        return other

    def refer(self, thing: object, identity: object, what: str, label: str, define: Define, variant: str = "") -> bytes:
        """What stands for a definition in others. `label` is the name by which reasons give it."""
        known = self.references.get(identity)
        if known:
            return known[1]
        title, number = f"{what} {label} {variant}", 0
        if what in DISTINCT or title in self._numbered:
            number = self._counts[title] = self._counts.get(title, 0) + 1
        reference = text(b"r", f"{title} {number}")
        self.references[identity] = thing, reference
        self.pending.append((what, label, title, reference, define))
        return reference

    def define_next(self, fingerprint: object) -> None:
        what, label, title, reference, define = self.pending.pop()
        self.is_unsteady = False
        try:
            piece = define(fingerprint)
        except Unkeyable as error:
            error.subject = error.subject or f"{what} `{label}`"
            raise
        if self.is_unsteady:
            self.unsteady.append((define, piece))
        if self._pieces.setdefault((label, reference), piece) != piece:
            self.ambiguous |= {title}

    def digests(self) -> dict[str, str]:
        """One for each label."""
        joined: dict[str, bytes] = {}
        for (label, reference), piece in sorted(self._pieces.items()):
            joined[label] = joined.get(label, b"") + reference + framed(b"p", piece)
        return {label: hashlib.sha256(pieces).hexdigest() for label, pieces in joined.items()}
