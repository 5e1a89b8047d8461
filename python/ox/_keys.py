"""The key of a call, as its parts. The child process hashes them, and says how two lists differ."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

from . import _libraries, _unloaded
from ._errors import UnkeyableError, hinted
from ._fingerprint import Code, Fingerprint, Known, Names, Part, Setting
from ._refs import Notes, ResultRef
from ._rules.fingerprint import interpreter
from ._values import Mode, Unkeyable, describe, encode, literal, summary

# Raise this when the same key could stand for another call.
KEY_VERSION = "1"

BASE: tuple[Part, ...] = (
    ("executor", "import ox", KEY_VERSION),
    ("environment", "Python", interpreter()),
    ("option", "platform", f"{sys.platform}-{os.uname().machine}"),
)

# Once a call has imported a module, that is counted as loaded code, which would give the call another key. So here is
# what such code was when the call had ended, with what it had counted as before.
_aliases: dict[tuple[Part, ...], Code] = {}


class Key(NamedTuple):
    # These say which function it is, and how its value is stored.
    head: tuple[Part, ...]
    code: Code
    # The code as it is loaded, before any alias.
    found: Code
    params: tuple[Part, ...]
    # The arguments that hold refs, and all the refs that it depends on.
    with_refs: frozenset[str]
    refs: tuple[ResultRef[Any], ...]
    files: dict[str, str]
    generators: tuple[bytes, ...]

    def parts(self) -> list[Part]:
        return [*self.head, *self.code.parts, *self.params]

    def changed_code(self, later: Key) -> str | None:
        """A loaded definition that is not what it was. Imports and results may have brought others, or hidden some."""
        now, may_vanish = later.found.live, bool(self.found.unloaded)
        changed = (label for label, digest in self.found.live.items() if now.get(label) != digest)
        return next((label for label in changed if label in now or not may_vanish), None)

    def changed_argument(self, later: Key) -> str | None:
        """An argument that is not what it was, apart from those that hold the results of other calls."""
        return next(
            (part[1] for part in self.params if part[1] not in self.with_refs and part not in later.params), None
        )

    def changed(self, later: Key) -> str | None:
        return self.changed_code(later) or self.changed_argument(later)


class Subject(NamedTuple):
    """What is called."""

    name: str
    # The function, or whatever else stands for the code.
    root: object
    options: tuple[Part, ...]
    setting: Setting
    known: Known = Known()


def keys(subject: Subject, calls: Sequence[dict[str, Any]]) -> list[Key]:
    """The keys of calls with these arguments. What all have in common is only looked at once."""
    first = calls[0]
    common = first
    if len(calls) > 1:
        common = {name: it for name, it in first.items() if all(name in each and each[name] is it for each in calls)}
    known: Known | None = subject.known
    try:
        while known:
            base = Fingerprint(subject.setting, known)
            root = encode(subject.root, base, Mode.STATE)
            # The arguments may hold sentinels that the code defines, and private attributes that it reads.
            code, extent = base.finish(), base.extent()
            params, with_refs = _params(subject, base, common)
            code = code if base.extent() == extent else base.finish()
            known = base.correction()
        head = (*BASE, *subject.options, ("code", "the function", summary("code", root)))
        shared = _key(head, code, params, with_refs, base)
        return [shared if each is common else _extended(subject, shared, base, each, common) for each in calls]
    except Unkeyable as error:
        raise _refusal(subject.name, error) from None


def _key(head: tuple[Part, ...], code: Code, params: list[Part], with_refs: set[str], made: Fingerprint) -> Key:
    counted = _aliases.get(code.parts, code) if _aliases else code
    return Key(
        head, counted, code, tuple(params), frozenset(with_refs), tuple(made.refs), made.files, tuple(made.generators)
    )


def _extended(subject: Subject, shared: Key, base: Fingerprint, call: dict[str, Any], common: dict[str, Any]) -> Key:
    own = {name: value for name, value in call.items() if name not in common}
    plain = [("param", name, spelled) for name, value in own.items() if (spelled := literal(value))]
    if len(plain) == len(own):
        return shared._replace(params=(*shared.params, *plain))
    branch = base.branch()
    params, with_refs = _params(subject, branch, own)
    code = shared.found if branch.extent() == base.extent() else branch.finish()
    if branch.correction():
        return keys(subject, [call])[0]
    return _key(shared.head, code, [*shared.params, *params], with_refs | shared.with_refs, branch)


def _params(subject: Subject, fingerprint: Fingerprint, arguments: dict[str, Any]) -> tuple[list[Part], set[str]]:
    params, with_refs = [], set()
    fingerprint.is_at_arguments = True
    for name, value in arguments.items():
        count = len(fingerprint.refs)
        try:
            params.append(("param", name, describe(value, fingerprint)))
        except Unkeyable as error:
            raise _refusal(subject.name, error, name) from None
        if len(fingerprint.refs) > count:
            with_refs.add(name)
    fingerprint.is_at_arguments = False
    return params, with_refs


def _refusal(function: str, error: Unkeyable, argument: str | None = None) -> UnkeyableError:
    own_key = "give its class a method `__cache_key__()` that returns what matters"
    if argument:
        what = f"the argument `{argument}` of `{function}`"
        place = f"`{argument}{error.path}`" if error.path else "it"
        leave = f'leave it out with `ignore=["{argument}"]`, if it cannot change the result'
    else:
        what = f"{error.subject or 'a value'}, which `{function}` can reach"
        place = f"its part `{error.path}`" if error.path else "it"
        leave = "make it inside the function, or pass it as an argument that `ignore=[…]` leaves out"
    remedies = "; or ".join(filter(None, [error.remedy, own_key, leave]))
    return UnkeyableError(hinted(f"cannot key {what}: {place} {error.problem}", remedies))


def doubt(before: Key, after: Key, new_modules: list[str]) -> str | None:
    """Why a result must not be stored under the key from before its call, if there is a reason."""
    changed = before.changed_code(after)
    if changed:
        hint = "a hit would not repeat that; return the new value instead, or keep a memo with `functools.cache`"
        return hinted(f"`{changed}` changed while it ran", hint)
    for path, digest in before.files.items():
        if after.files.get(path) != digest:
            return hinted(f"`{path}` changed while it ran", "use `ox.File` only for what the function reads")
    if before.generators != after.generators:
        return hinted("it drew from a random generator, which a hit would not advance", "pass it a seed instead")
    for name, (file, digest) in before.found.unloaded.items():
        if _unloaded.has_changed(name, file, digest):
            return hinted(
                f"the module `{name}` is not the one that was read for the key", "import it at the top of the file"
            )
    for name in new_modules:
        is_file = "__file__" in getattr(sys.modules.get(name), "__dict__", ())
        if is_file and name not in before.found.unloaded and name != "__mp_main__" and _libraries.is_users_module(name):
            return hinted(f"it loaded the module `{name}`, which no import names", "import that at the top of the file")
    if before.found.unloaded:
        _aliases[after.found.parts] = before.code
    return None


def notes(value: object, via: str | None) -> Notes:
    """How a result counts as an argument. `via` names a serializer that may not give the same value back."""
    names = Names()
    try:
        content = describe(value, names)
    except Unkeyable:
        return Notes()
    content = summary(type(value).__name__, ascii((via, content)).encode()) if via else content
    return Notes(content, tuple(names.names), tuple(sorted(names.libraries)))


def rough(arguments: dict[str, Any]) -> list[Part]:
    """The arguments of a call that is not cached, as the history shows them."""
    return [("param", name, literal(value) or f"<{type(value).__name__}>") for name, value in arguments.items()]
