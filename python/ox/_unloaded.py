"""Modules that a function imports as it runs, and that are not loaded yet.

Importing them early could change what they do. So their files are read, just as for a `call` rule.
"""

from __future__ import annotations

import hashlib
import sys

from . import _libraries
from ._errors import is_own
from ._rules import fingerprint, normal
from ._rules.names import Chain
from ._rules.reach import REFLECTION, Reach

# The modules that were found to be libraries, each with whether it is an installed one.
_libraries_found: dict[str, bool] = {}
# The modules that a call has loaded, each with the digest that its file had before and after that.
_checked: dict[str, str] = {}


def installed(name: str) -> bool | None:
    """Whether a module that is not loaded comes from an installed package. None if it is the user's, or is missing."""
    top = name.partition(".")[0]
    if top not in _libraries_found:
        kind = _libraries.new_finder().place(top).kind
        if kind not in ("standard", "installed") or _libraries.is_adopted(top):
            return None
        _libraries_found[top] = kind == "installed"
    return _libraries_found[top]


class Unloaded(Reach):
    """Follows names through files, and hands over wherever they lead to a module of the user's that is loaded."""

    def __init__(self, as_unloaded: frozenset[str]) -> None:
        super().__init__(_libraries.new_finder())
        self._as_unloaded = as_unloaded
        self.handed_over: list[tuple[str, Chain]] = []

    def load(self, name: str) -> None:
        if not self._is_loaded(name) and not is_own(name):
            super().load(name)

    def follow(self, name: str, chain: Chain) -> None:
        if is_own(name):
            return
        if not self._is_loaded(name):
            super().follow(name, chain)
        elif (name, chain) not in self.handed_over:
            self.handed_over.append((name, chain))

    def _is_loaded(self, name: str) -> bool:
        return name in sys.modules and name not in self._as_unloaded and _libraries.is_users_module(name)

    def is_reflective(self) -> bool:
        return any(map(self.mentions, REFLECTION))

    def attributes(self) -> set[str]:
        """Those that its code may read."""
        found = {name for statement in self.counted for name in statement.names.attributes}
        return found | {"__dict__"} if self.mentions("builtins.getattr") or self.mentions("builtins.vars") else found

    def definitions(self) -> dict[str, str]:
        found = fingerprint.definitions(self, "__main__")
        steps = [step for name in sorted(self.modules) for step in fingerprint.sequence(self, name)]
        return {**found, "order of top-level code": normal.digest(steps)}

    def files(self) -> dict[str, tuple[str, str]]:
        """Each module's file, and the digest of that. A module that is missing, or has no file, has neither."""
        found = {name: (module.file or "", module.digest) for name, module in self.modules.items()}
        return {**{name: ("", "") for name in self.missing}, **found}


def is_loaded_as_read(name: str, file: str, digest: str) -> bool:
    """Whether a module is known to have been loaded from a file with this digest."""
    is_old = bool(file) and _libraries.is_older_than_process(file)
    return _checked.get(name) == digest or (is_old and not has_changed(name, file, digest))


def has_changed(name: str, file: str, digest: str) -> bool:
    """Whether an import of this module may have run other code than was read."""
    loaded = getattr(sys.modules.get(name), "__file__", None)
    if not file or (loaded and not loaded.endswith(file) and not file.endswith(loaded)):
        return bool(loaded)
    try:
        with open(file, "rb") as source:
            if hashlib.sha256(source.read()).hexdigest() != digest:
                return True
    except OSError:
        return True
    if loaded:
        _checked.setdefault(name, digest)
    return False
