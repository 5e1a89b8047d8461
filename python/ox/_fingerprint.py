"""Follows names from loaded code to all that it can reach.

This is the fingerprinter of `call` rules, in `_rules`, applied to a running program. There a name leads to the
statements that bind it. Here it leads to the value that it has now, so top-level statements count only through what
they left.
"""

from __future__ import annotations

import copy
import os
import sys
from types import FunctionType, ModuleType
from typing import Any, Callable, NamedTuple

from . import _code, _define, _definitions, _indirect, _libraries, _lookup
from ._definitions import module_name
from ._errors import Error
from ._file import File
from ._hashing import text
from ._ledger import Define, Ledger
from ._lookup import IMPORT, Namespace
from ._refs import ResultRef
from ._rules.names import Chain
from ._values import Mode, Unkeyable, describe, encode, summary
from ._watch import Watch

Part = tuple[str, str, str]

# No result is stored under a key that has one of these parts.
UNWATCHED = ("option", "what its workers may use")
MOCKED = ("option", "a mock", "in use")
# With any of these, code can get at the name of a file, which then counts beside its content.
PATH_READERS = ("name", "stem", "parents", "parts", "basename", "dirname", "splitext", "abspath", "realpath")


class Code(NamedTuple):
    """What the code behind a call adds to its key."""

    parts: tuple[Part, ...]
    # The digests of the definitions that are loaded.
    live: dict[str, str]
    # The user's modules that it imports as it runs: those that are loaded, and the others with their files and digests.
    imported: frozenset[str]
    unloaded: dict[str, tuple[str, str]]
    # By the digest of its bytecode, what was known of each function.
    facts: dict[str, _code.Facts]


class Setting(NamedTuple):
    """What a fingerprint is made with."""

    depth: int
    hash_file: Callable[[str], str]
    # By each function's identity: the parameters whose defaults do not count.
    ignored: dict[int, frozenset[str]]
    # The facts of another process, which may have had source text that this one lacks.
    borrowed: dict[str, _code.Facts]
    # The modules that count by their files although they are loaded, as they did there or before the call.
    as_unloaded: frozenset[str] = frozenset()
    # The `cached_property`s that count as having no value, as they did before the call.
    unfilled: frozenset[tuple[int, str]] = frozenset()


class Known(NamedTuple):
    """What an earlier attempt has learnt too late: the attributes that code reads, and the ambiguous titles."""

    attributes: frozenset[str] = frozenset()
    ambiguous: frozenset[str] = frozenset()


class Fingerprint:
    def __init__(self, setting: Setting, known: Known) -> None:
        self.setting, self._known, self.depth = setting, known, setting.depth
        self.ledger = Ledger(known.ambiguous)
        # The attributes that code reads, and those that were taken for unread.
        self.attributes, self._unread = set(known.attributes), set[str]()
        self.generators: list[bytes] = []
        self.has_mock = False
        # Whether the code may use other threads or processes, and what it names that must run each time.
        self.has_workers, self.live_source = False, ""
        self.abridged: set[str] = set()
        self.unfilled = set(setting.unfilled)
        self.memoized: list[Any] = []
        self.files: dict[str, str] = {}
        self.refs: list[ResultRef[Any]] = []
        self.libraries: set[str] = set()
        # Whether a ref stands for its value, or only for one that is still to come.
        self.waits_for_refs = True
        self.watch = Watch()
        self.facts: dict[str, _code.Facts] = {}
        self.imported: set[str] = set()
        # What code takes from modules that are not loaded. Then how much of that has been read, and what it gave.
        self.wanted: list[tuple[str, Chain | None]] = []
        self.unloaded: tuple[int, dict[str, str], dict[str, tuple[str, str]]] = 0, {}, {}
        self.is_reflective = False
        # The texts among the values, and the namespaces of the functions that may hand one to a library.
        self.texts: set[str] = set()
        self.askers: dict[int, Namespace] = {}
        # The classes of libraries to which the user may have added methods.
        self.open_classes: set[type] = set()
        # The namespace of the function that was defined last.
        self.here: Namespace = {}

    def branch(self) -> Fingerprint:
        """A copy of a finished fingerprint, which can take in more."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if type(value) in (set, list, dict, Ledger) and name != "here":
                setattr(other, name, value.copy())
        other.watch = Watch()
        return other

    def needs_texts(self) -> bool:
        """Whether a text among the arguments may name something."""
        return bool(self.askers or self.abridged)

    def can_be_kept(self) -> bool:
        """Whether `is_current` would notice any change. It looks neither at files nor for new modules."""
        return not (self.wanted or self.is_reflective or self.files or self.refs)

    def is_current(self) -> bool:
        """Whether making a finished fingerprint anew would give the same."""
        if not self.watch.is_unchanged():
            return False
        if not self.ledger.unsteady:
            return True
        other = self.branch()
        try:
            is_same = all(define(other) == piece for define, piece in self.ledger.unsteady)
        except Unkeyable:
            return False
        return is_same and other.extent() == self.extent()

    def extent(self) -> int:
        """This grows with all that `finish` gives."""
        return (
            len(self.ledger.references)
            + len(self.libraries)
            + len(self.wanted)
            + len(self.texts)
            + len(self.open_classes)
            + self.has_mock
            + self.has_workers
            + bool(self.live_source)
        )

    def finish(self) -> Code:
        ledger = self.ledger
        while ledger.pending or len(self.wanted) > self.unloaded[0] or _lookup.widen(self):
            if ledger.pending:
                ledger.define_next(self)
            else:
                _lookup.read_unloaded(self)
        digests = ledger.digests()
        live = {label: digest for label, digest in digests.items() if not label.startswith(IMPORT)}
        parts = [("definition", label, digest) for label, digest in (*digests.items(), *self.unloaded[1].items())]
        parts += [("environment", f"package {name}", version) for name, version in self.versions()]
        parts += [MOCKED] * self.has_mock
        # Nothing watches what workers use, so the names in the code have to tell.
        parts += [(*UNWATCHED, self.live_source)] if self.has_workers and self.live_source else []
        return Code(tuple(parts), live, frozenset(self.imported), self.unloaded[2], self.facts)

    def versions(self) -> tuple[tuple[str, str], ...]:
        return _libraries.versions(frozenset(self.libraries)) if self.libraries else ()

    def correction(self) -> Known | None:
        """What it must be made anew with, if it has rested on a wrong guess."""
        if self._unread.isdisjoint(self.attributes) and self.ledger.ambiguous == self._known.ambiguous:
            return None
        return Known(frozenset(self.attributes), self.ledger.ambiguous)

    def refer(self, thing: Any, identity: object, label: str, what: str, define: Define) -> bytes:
        # A decorator's wrapper has the label of the function inside it.
        variant = thing.__code__.co_name if what == "the function" else ""
        return self.ledger.refer(thing, identity, what, label, define, variant)

    def encode(self, value: object, mode: Mode, subject: str = "") -> bytes:
        try:
            return encode(value, self, mode)
        except Unkeyable as error:
            error.subject = error.subject or subject
            raise

    # What values refer to.

    def note_unsteady(self) -> None:
        self.ledger.is_unsteady = True

    def note_text(self, value: str) -> None:
        """It may name a private attribute, as in `attrgetter("_size")`, or be a query."""
        if len(value) <= _indirect.LONGEST_TEXT:
            if "_" in value:
                self.attributes.update(_indirect.PRIVATE.findall(value))
            if self.reads(_define.ASKS):
                self.texts.add(value)

    def reads(self, *attributes: str) -> bool:
        if self.attributes.isdisjoint(attributes):
            self._unread.update(attributes)
            return False
        return True

    def function(self, function: FunctionType) -> bytes:
        marker = _definitions.marker(function)
        if marker is not None:
            self.live_source = self.live_source or f"`{marker.name}`" * (not marker.is_cached)
            self.watch.size(vars(function))
            given = {name: it for name, it in vars(function).items() if name[0] != "_" and name != "output_name"}
            # It may have been made of a partial or a bound method.
            bound = {name: value for name, value in marker.kwargs.items() if name not in marker.ignore}
            held = (marker.callable, marker.args, bound) if marker.args or bound else marker.callable
            return b"x" + self.encode(held, Mode.STATE) + (self.encode(given, Mode.STATE) if given else b"")
        module, code = module_name(function.__globals__.get("__name__")), function.__code__
        if _libraries.is_users_function(function):
            label = f"{module}.{function.__qualname__}"
            return self.refer(
                function, id(function), label, "the function", lambda own: _define.function(own, function)
            )
        named = self.library(module, f"{code.co_name} {code.co_firstlineno}")
        if _definitions.find(function.__module__, function.__qualname__) is function:
            if not _libraries.is_users_module(function.__module__):
                return named + self.library(function.__module__, function.__qualname__) + self._overloads(function)
        elif not function.__closure__ and not function.__defaults__:
            return named
        label = f"{module_name(function.__module__)}.{function.__qualname__}"
        return named + self.refer(
            function, id(function), label, "the closure", lambda own: _define.closure(own, function)
        )

    def _overloads(self, function: FunctionType) -> bytes:
        """What the user has registered with a library's generic function."""
        if "dispatch" not in vars(function):
            return b""
        registry = vars(function).get("registry", {})
        own = [item for item in registry.items() if _libraries.is_users_module(item[1].__module__)]
        return self.encode(own, Mode.STATE)

    def wrapper(self, wrapper: Any) -> bytes:
        wrapped = vars(wrapper)["__wrapped__"]
        if type(wrapper).__name__ == "_lru_cache_wrapper":
            self.memoized.append(wrapper)
        self.note_unsteady()
        # The settings may lead back to the wrapper, so they are a definition.
        label = f"{module_name(getattr(wrapped, '__module__', ''))}.{getattr(wrapped, '__qualname__', '')}"
        own = self.refer(wrapper, (id(wrapper),), label, "the decorator of", lambda own: own._settings(wrapper))
        return self.encode(wrapped, Mode.STATE) + own

    def _settings(self, wrapper: object) -> bytes:
        return self.encode(_definitions.settings(wrapper), Mode.TOLERANT)

    def type(self, kind: Any) -> bytes:
        module, name = kind.__module__, kind.__qualname__
        if _libraries.is_library_class(kind):
            if kind.__flags__ & _libraries.HEAP_TYPE:
                self.open_classes.add(kind)
            return self.library(module, name)
        return self.refer(
            kind, id(kind), f"{module_name(module)}.{name}", "the class", lambda own: _define.members(own, kind)
        )

    def module(self, module: ModuleType) -> bytes:
        return _lookup.follow(self, module, ())

    def library(self, module: object, name: str) -> bytes:
        module = str(module or "builtins")
        if module != "builtins" and _libraries.is_users_module(module):
            # It is pickled by its name, as a `TypeVar` is.
            return text(b"u", f"{module_name(module)} {name}")
        self.libraries.add(module)
        self.attributes.add(name.partition(" ")[0])
        _lookup.mention(self, f"{module}.{name.partition(' ')[0]}")
        return text(b"l", f"{module} {name}")

    def sentinel(self, value: object, may_be_new: bool) -> bytes | None:
        if may_be_new or id(value) in self.ledger.references:
            return self.refer(value, id(value), "object()", "the sentinel", lambda _: b"")
        return None

    def file(self, file: File) -> bytes:
        path = os.fspath(file)
        if path not in self.files:
            try:
                self.files[path] = self.setting.hash_file(path)
            except Error as error:
                problem, _, remedy = str(error).partition("\nhint: ")
                raise Unkeyable(f"cannot be read: {problem}", remedy or "check its path", is_fatal=True) from None
        # Libraries choose a format by the extension.
        extensions = os.path.basename(path).lstrip(".").split(".")[1:]
        is_compressed = extensions[-1:] in (["gz"], ["bz2"], ["xz"], ["zst"], ["zip"])
        # They also take the columns of a partition from folders such as `year=2021`.
        partitions = [step for step in path.split("/") if "=" in step]
        name = (
            path
            if self.reads(*PATH_READERS)
            else "/".join([*partitions, ".".join(["", *extensions[-1 - is_compressed :]])])
        )
        return text(b"c", self.files[path]) + text(b"p", name)

    def ref(self, ref: ResultRef[Any]) -> str:
        self.refs.append(ref)
        if not self.waits_for_refs:
            return "<pending>"
        notes = ref._settled().stored.read_notes()
        things = ref._named()
        if not notes.content or any(thing is None for thing in things):
            return describe(ref.load(), self)
        self.libraries.update(notes.libraries)
        references = b"".join(self.encode(thing, Mode.STATE) for thing in things)
        is_as_noted = references == b"".join(
            encode(thing, Fingerprint(self.setting, Known()), Mode.STATE) for thing in things
        )
        return notes.content if is_as_noted else summary("result", notes.content.encode() + references)


class Names(Fingerprint):
    """For a result: only notes the code that it refers to. A call that takes it counts that code as it is then."""

    def __init__(self) -> None:
        super().__init__(Setting(sys.getrecursionlimit(), self._refuse, {}, {}), Known(frozenset({"__dict__"})))
        self.names: list[tuple[str, str]] = []

    def _refuse(self, _: object) -> str:
        raise Unkeyable("can change after it is stored", is_fatal=True)

    def ref(self, ref: ResultRef[Any]) -> str:
        return self._refuse(ref)

    def refer(self, thing: Any, identity: object, label: str, what: str, define: Define) -> bytes:
        if identity not in self.ledger.references:
            name = getattr(thing, "__module__", None), getattr(thing, "__qualname__", "")
            found = _definitions.find(*name)
            marker = _definitions.marker(found)
            if found is not thing and (marker is None or marker.callable is not thing):
                self._refuse(thing)
            self.names.append((module_name(name[0]), name[1]))
        return super().refer(thing, identity, label, what, define)
