"""The key of a call, as its parts. The child process hashes them, and says how two lists differ."""

from __future__ import annotations

import os
import sys
import weakref
from collections.abc import Sequence
from types import FunctionType
from typing import Any, NamedTuple

from . import _libraries, _unloaded
from ._errors import UnkeyableError, hinted
from ._fingerprint import MOCKED, UNWATCHED, Code, Fingerprint, Known, Names, Part, Setting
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

# For each function under `functools.cache`: the definitions that its answers rest on.
_memo_bases: weakref.WeakKeyDictionary[Any, dict[str, str]] = weakref.WeakKeyDictionary()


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
    # The functions under `functools.cache` that it can reach.
    memoized: tuple[Any, ...] = ()
    # The classes whose private attributes it leaves out, and the `cached_property`s that had no value.
    abridged: frozenset[str] = frozenset()
    unfilled: frozenset[tuple[int, str]] = frozenset()
    # The attributes that count although no code reads them; see `Notes.details`.
    details: frozenset[str] = frozenset()

    def parts(self) -> list[Part]:
        return [*self.head, *self.code.parts, *self.params]

    def digest(self) -> str:
        """This is not the key in a store, but it can be had without asking the child."""
        return summary("key", ascii(sorted(self.parts())).encode())

    def view(self, setting: Setting) -> Setting:
        """The setting in which a later key overlooks what a call only loads or fills in."""
        return setting._replace(unfilled=self.unfilled, as_unloaded=setting.as_unloaded.union(self.found.unloaded))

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


class Draft(NamedTuple):
    """A key that may lack arguments yet, with its finished fingerprint. Neither is changed any more."""

    key: Key
    fingerprint: Fingerprint
    arguments: dict[str, Any]


class Memo:
    """Keeps the draft of one function from call to call."""

    def __init__(self) -> None:
        self._kept: tuple[object, object, Draft] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return Memo, ()

    def draft(self, subject: Subject) -> Draft:
        kept, terms = self._kept, (subject.options, subject.setting, subject.known, _libraries.adoptions())
        if kept and kept[0] == terms:
            fingerprint = kept[2].fingerprint
            if fingerprint.is_current() and fingerprint.versions() == kept[1]:
                return kept[2]
        draft = _draft(subject, {}, subject.known, True)
        can_be_kept = type(subject.root) is FunctionType and draft.fingerprint.can_be_kept()
        self._kept = (terms, draft.fingerprint.versions(), draft) if can_be_kept else None
        return draft


def keys(subject: Subject, calls: Sequence[dict[str, Any]], memo: Memo, may_wait: bool = True) -> list[Key]:
    """The keys of calls with these arguments. What all have in common is only looked at once.

    Unless it `may_wait`, the results of other calls among the arguments are left open.
    """
    try:
        draft = memo.draft(subject)
        if len(calls) > 1:
            first = calls[0].items()
            common = {name: it for name, it in first if all(name in each and each[name] is it for each in calls)}
            draft = _extended(subject, draft, common, may_wait)
        drafts = [_extended(subject, draft, each, may_wait) for each in calls]
    except Unkeyable as error:
        raise _refusal(subject.name, error) from None
    if _aliases:
        return [each.key._replace(code=_aliases.get(each.key.found.parts, each.key.found)) for each in drafts]
    return [each.key for each in drafts]


def _draft(subject: Subject, arguments: dict[str, Any], known: Known, may_wait: bool) -> Draft:
    while True:
        made = Fingerprint(subject.setting, known)
        head = (
            *BASE,
            *subject.options,
            ("code", "the function", summary("code", encode(subject.root, made, Mode.STATE))),
        )
        # This comes first, since the arguments may hold sentinels that the code defines.
        code = made.finish()
        draft = _taken_in(
            subject, Draft(Key(head, code, code, (), frozenset(), (), {}, ()), made, {}), arguments, may_wait
        )
        correction = made.correction()
        if correction is None:
            return draft
        known = correction


def _extended(subject: Subject, draft: Draft, arguments: dict[str, Any], may_wait: bool) -> Draft:
    own = {name: it for name, it in arguments.items() if name not in draft.arguments} if draft.arguments else arguments
    plain = [("param", name, spelled) for name, value in own.items() if (spelled := literal(value))]
    if len(plain) == len(own) and not draft.fingerprint.needs_texts():
        return Draft(draft.key._replace(params=(*draft.key.params, *plain)), draft.fingerprint, arguments)
    extended = _taken_in(subject, draft._replace(fingerprint=draft.fingerprint.branch()), own, may_wait)
    correction = extended.fingerprint.correction()
    return _draft(subject, arguments, correction, may_wait) if correction else extended


def _taken_in(subject: Subject, draft: Draft, arguments: dict[str, Any], may_wait: bool) -> Draft:
    """Adds arguments to the draft's own fingerprint."""
    key, made = draft.key, draft.fingerprint
    params, with_refs, extent = list(key.params), set(key.with_refs), made.extent()
    made.waits_for_refs = may_wait
    for name, value in arguments.items():
        count = len(made.refs)
        try:
            params.append(("param", name, describe(value, made)))
        except Unkeyable as error:
            raise _refusal(subject.name, error, name) from None
        if len(made.refs) > count:
            with_refs.add(name)
    made.waits_for_refs = True
    code = key.found if made.extent() == extent else made.finish()
    met = (
        tuple(made.refs),
        made.files,
        tuple(made.generators),
        tuple(made.memoized),
        frozenset(made.abridged),
        frozenset(made.unfilled),
        subject.known.attributes,
    )
    return Draft(
        Key(key.head, code, code, tuple(params), frozenset(with_refs), *met), made, {**draft.arguments, **arguments}
    )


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


def outdated_memo(key: Key) -> str | None:
    """Tells of a function under `functools.cache` that holds answers from before its code or its globals changed.

    This is to be asked before each call, since only then is it known what the answers that the call adds rest on.
    """
    for wrapper in key.memoized:
        setting = Setting(sys.getrecursionlimit(), lambda _: "", {}, {})
        try:
            now = _draft(Subject("", wrapper.__wrapped__, (), setting), {}, Known(), True).key
        except Unkeyable:
            continue
        earlier = _memo_bases.get(wrapper) if wrapper.cache_info().currsize else None
        changed = next(
            (label for label, digest in (earlier or {}).items() if now.found.live.get(label) != digest), None
        )
        if changed:
            name = getattr(wrapper, "__qualname__", "a function")
            return hinted(f"`{name}` remembers answers from before `{changed}` changed", f"call `{name}.cache_clear()`")
        _memo_bases[wrapper] = now.found.live
    return None


def doubt(before: Key, after: Key, new_modules: list[str]) -> str | None:
    """Why a result must not be stored under the key from before its call, if there is a reason."""
    if MOCKED in before.found.parts:
        return hinted("it can reach a mock", "in a test, call the plain function: `function.__wrapped__`")
    for source in (part[2] for part in before.found.parts if part[:2] == UNWATCHED):
        return hinted(
            f"its threads or processes may have used {source}", "pass it that, or what it gives, as an argument"
        )
    for name in new_modules:
        is_file = "__file__" in getattr(sys.modules.get(name), "__dict__", ())
        if is_file and name not in before.found.unloaded and name != "__mp_main__" and _libraries.is_users_module(name):
            return hinted(f"it loaded the module `{name}`, which no import names", "import that at the top of the file")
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
    return None


def alias(before: Key, after: Key) -> None:
    """Lets the code as a call has loaded it count as it did before."""
    _aliases[after.found.parts] = before.code


def notes(value: object, via: str | None) -> Notes:
    """How a result counts as an argument. `via` names a serializer that may not give the same value back."""
    names = Names()
    try:
        content = describe(value, names)
    except Exception:
        # Whoever takes the value will load it and key it, and hear of the trouble then.
        return Notes()
    content = summary(type(value).__name__, ascii((via, content)).encode()) if via else content
    return Notes(content, tuple(names.names), tuple(sorted(names.libraries)))


def rough(arguments: dict[str, Any]) -> list[Part]:
    """The arguments of a call that is not cached, as the history shows them."""
    return [("param", name, literal(value) or f"<{type(value).__name__}>") for name, value in arguments.items()]
