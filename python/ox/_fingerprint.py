"""Follows names from loaded code to all that it can reach.

This is the fingerprinter of `call` rules, in `_rules`, applied to a running program. There a name leads to the
statements that bind it. Here it leads to the value that it has now, so top-level statements count only through what
they left.
"""

from __future__ import annotations

import collections
import copy
import os
import sys
from types import FunctionType, ModuleType
from typing import Any, Callable, NamedTuple

from . import _code, _definitions, _libraries, _reflection, _unloaded
from ._definitions import is_special, module_name
from ._errors import Error
from ._file import File
from ._hashing import framed, text
from ._ledger import Define, Ledger
from ._refs import ResultRef
from ._rules.names import Chain
from ._rules.reach import REFLECTIVE_ATTRIBUTES
from ._values import Mode, Unkeyable, describe, encode, shape_of, summary
from ._watch import ABSENT, Watch

Namespace = dict[str, Any]
Part = tuple[str, str, str]

# The label of what an import inside a function leads to starts so.
IMPORT = "import "
# The types of the variables that do not count if code only adds to them.
TALLIES = (int, float, str, list, set, dict, collections.Counter, collections.defaultdict, collections.deque)
# With any of these, code can get at the name of a file, which then counts beside its content.
PATH_READERS = ("name", "stem", "parent", "parents", "parts", "basename", "dirname", "splitext", "with_suffix")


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
    # The modules that count by their files although they are loaded, as they did in that process.
    as_unloaded: frozenset[str] = frozenset()


class Known(NamedTuple):
    """What an earlier attempt has learnt too late: the attributes that code reads, and the ambiguous titles."""

    attributes: frozenset[str] = frozenset()
    ambiguous: frozenset[str] = frozenset()


class Fingerprint:
    def __init__(self, setting: Setting, known: Known) -> None:
        self._setting, self._known, self.depth = setting, known, setting.depth
        self._ledger = Ledger(known.ambiguous)
        # The attributes that code reads, and those that were taken for unread.
        self._attributes, self._unread = set(known.attributes), set[str]()
        self.generators: list[bytes] = []
        self.memoized: list[Any] = []
        self.files: dict[str, str] = {}
        self.refs: list[ResultRef[Any]] = []
        self.libraries: set[str] = set()
        # Whether a ref stands for its value, or only for one that is still to come.
        self.waits_for_refs = True
        self._watch = Watch()
        self._facts: dict[str, _code.Facts] = {}
        self._imported: set[str] = set()
        # What code takes from modules that are not loaded. Then how much of that has been read, and what it gave.
        self._wanted: list[tuple[str, Chain | None]] = []
        self._unloaded: tuple[int, dict[str, str], dict[str, tuple[str, str]]] = 0, {}, {}
        self._is_reflective = False
        # The namespace of the function that was defined last.
        self._here: Namespace = {}

    def branch(self) -> Fingerprint:
        """A copy of a finished fingerprint, which can take in more."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if type(value) in (set, list, dict, Ledger) and name != "_here":
                setattr(other, name, value.copy())
        other._watch = Watch()
        return other

    def can_be_kept(self) -> bool:
        """Whether `is_current` would notice any change. It looks neither at files nor for new modules."""
        return not (self._wanted or self._is_reflective or self.files or self.refs)

    def is_current(self) -> bool:
        """Whether making a finished fingerprint anew would give the same."""
        if not self._watch.is_unchanged():
            return False
        if not self._ledger.unsteady:
            return True
        other = self.branch()
        try:
            is_same = all(define(other) == piece for define, piece in self._ledger.unsteady)
        except Unkeyable:
            return False
        return is_same and other.extent() == self.extent()

    def extent(self) -> int:
        """This grows with all that `finish` gives."""
        return len(self._ledger.references) + len(self.libraries) + len(self._wanted)

    def finish(self) -> Code:
        ledger = self._ledger
        while ledger.pending or len(self._wanted) > self._unloaded[0] or self._widen():
            if ledger.pending:
                ledger.define_next(self)
            else:
                self._read_unloaded()
        digests = ledger.digests()
        live = {label: digest for label, digest in digests.items() if not label.startswith(IMPORT)}
        parts = [("definition", label, digest) for label, digest in (*digests.items(), *self._unloaded[1].items())]
        parts += [("environment", f"package {name}", version) for name, version in self.versions()]
        return Code(tuple(parts), live, frozenset(self._imported), self._unloaded[2], self._facts)

    def versions(self) -> tuple[tuple[str, str], ...]:
        return _libraries.versions(frozenset(self.libraries)) if self.libraries else ()

    def correction(self) -> Known | None:
        """What it must be made anew with, if it has rested on a wrong guess."""
        if self._unread.isdisjoint(self._attributes) and self._ledger.ambiguous == self._known.ambiguous:
            return None
        return Known(frozenset(self._attributes), self._ledger.ambiguous)

    def _refer(self, thing: Any, identity: object, label: str, what: str, define: Define) -> bytes:
        # A decorator's wrapper has the label of the function inside it.
        variant = thing.__code__.co_name if what == "the function" else ""
        return self._ledger.refer(thing, identity, what, label, define, variant)

    def _encode(self, value: object, mode: Mode, subject: str = "") -> bytes:
        try:
            return encode(value, self, mode)
        except Unkeyable as error:
            error.subject = error.subject or subject
            raise

    # What values refer to.

    def note_unsteady(self) -> None:
        self._ledger.is_unsteady = True

    def reads(self, *attributes: str) -> bool:
        if self._attributes.isdisjoint(attributes):
            self._unread.update(attributes)
            return False
        return True

    def function(self, function: FunctionType) -> bytes:
        marker = _definitions.marker(function)
        if marker is not None:
            return b"x" + self._encode(marker.callable, Mode.STATE)
        module, code = module_name(function.__globals__.get("__name__")), function.__code__
        if _libraries.is_users_function(function):
            label = f"{module}.{function.__qualname__}"
            return self._refer(
                function, id(function), label, "the function", lambda own: own._define_function(function)
            )
        named = self.library(module, f"{code.co_name} {code.co_firstlineno}")
        if _definitions.find(function.__module__, function.__qualname__) is function:
            if not _libraries.is_users_module(function.__module__):
                return named + self.library(function.__module__, function.__qualname__) + self._overloads(function)
        elif not function.__closure__ and not function.__defaults__:
            return named
        label = f"{module_name(function.__module__)}.{function.__qualname__}"
        return named + self._refer(
            function, id(function), label, "the closure", lambda own: own._define_closure(function)
        )

    def _overloads(self, function: FunctionType) -> bytes:
        """What the user has registered with a library's generic function."""
        if "dispatch" not in vars(function):
            return b""
        registry = vars(function).get("registry", {})
        own = [item for item in registry.items() if _libraries.is_users_module(item[1].__module__)]
        return self._encode(own, Mode.STATE)

    def wrapper(self, wrapper: Any) -> bytes:
        wrapped = vars(wrapper)["__wrapped__"]
        if type(wrapper).__name__ == "_lru_cache_wrapper":
            self.memoized.append(wrapper)
        self.note_unsteady()
        # The settings may lead back to the wrapper, so they are a definition.
        label = f"{module_name(getattr(wrapped, '__module__', ''))}.{getattr(wrapped, '__qualname__', '')}"
        own = self._refer(wrapper, (id(wrapper),), label, "the decorator of", lambda own: own._settings(wrapper))
        return self._encode(wrapped, Mode.STATE) + own

    def _settings(self, wrapper: object) -> bytes:
        return self._encode(_definitions.settings(wrapper), Mode.TOLERANT)

    def type(self, kind: Any) -> bytes:
        module, name = kind.__module__, kind.__qualname__
        if _libraries.is_library_class(kind):
            return self.library(module, name)
        return self._refer(
            kind, id(kind), f"{module_name(module)}.{name}", "the class", lambda own: own._define_class(kind)
        )

    def module(self, module: ModuleType) -> bytes:
        return self._follow(module, ())

    def library(self, module: object, name: str) -> bytes:
        module = str(module or "builtins")
        if module != "builtins" and _libraries.is_users_module(module):
            # It is pickled by its name, as a `TypeVar` is.
            return text(b"u", f"{module_name(module)} {name}")
        self.libraries.add(module)
        self._attributes.add(name.partition(" ")[0])
        self._mention(f"{module}.{name.partition(' ')[0]}")
        return text(b"l", f"{module} {name}")

    def sentinel(self, value: object, may_be_new: bool) -> bytes | None:
        if may_be_new or id(value) in self._ledger.references:
            return self._refer(value, id(value), "object()", "the sentinel", lambda _: b"")
        return None

    def file(self, file: File) -> bytes:
        path = os.fspath(file)
        if path not in self.files:
            try:
                self.files[path] = self._setting.hash_file(path)
            except Error as error:
                problem, _, remedy = str(error).partition("\nhint: ")
                raise Unkeyable(f"cannot be read: {problem}", remedy or "check its path", is_fatal=True) from None
        # Libraries choose a format by the extension.
        extensions = os.path.basename(path.rstrip("/")).lstrip(".").split(".")[1:]
        is_compressed = extensions[-1:] in (["gz"], ["bz2"], ["xz"], ["zst"], ["zip"])
        name = path if self.reads(*PATH_READERS) else "." + ".".join(extensions[-1 - is_compressed :])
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
        references = b"".join(self._encode(thing, Mode.STATE) for thing in things)
        is_as_noted = references == b"".join(
            encode(thing, Fingerprint(self._setting, Known()), Mode.STATE) for thing in things
        )
        return notes.content if is_as_noted else summary("result", notes.content.encode() + references)

    # Definitions.

    def _define_function(self, function: FunctionType) -> bytes:
        namespace = self._here = function.__globals__
        if not self._watch.function(function) or self.reads("__doc__", "getdoc", "__name__"):
            self.note_unsteady()
        facts = _code.facts(function.__code__, namespace.get("__package__") or "")
        facts = self._facts[facts.compiled] = self._setting.borrowed.get(facts.compiled, facts)
        self._attributes |= facts.attributes
        if not facts.attributes.isdisjoint(REFLECTIVE_ATTRIBUTES):
            self._mention("sys.modules")
        pieces = [facts.form.encode()]
        for chain in facts.globals:
            name = chain[0]
            value = self._watch.variable(namespace, name)
            if value is ABSENT or _definitions.is_notebooks_own(namespace, name):
                self._mention(f"builtins.{name}")
                pieces.append(b"-")
            elif name in facts.tallies and type(value) in TALLIES:
                pieces.append(b"+")
            else:
                pieces.append(self._look_up(namespace, chain, Mode.STATE))
        for chain in facts.words:
            if self._watch.variable(namespace, chain[0]) is not ABSENT and not _definitions.is_notebooks_own(
                namespace, chain[0]
            ):
                pieces.append(text(b"w", chain[0]) + self._look_up(namespace, chain, Mode.TOLERANT))
        for name, chain_used in facts.imports:
            self._import(name, chain_used)
        if function.__closure__:
            pieces += self._cells(function, facts)
        if function.__defaults__ or function.__kwdefaults__ or vars(function):
            pieces += self._extras(function, facts)
        if self.reads("__doc__", "getdoc"):
            pieces.append(self._encode(function.__doc__, Mode.STATE))
        if self.reads("__name__"):
            pieces.append(text(b"n", function.__name__))
        return b"".join(pieces)

    def _cells(self, function: FunctionType, facts: _code.Facts) -> list[bytes]:
        pieces = []
        for name, value in _definitions.cells(function):
            chains = [chain[1:] for chain in facts.cells if chain[0] == name]
            if name in facts.tallies and type(value) in TALLIES:
                encoded = b"+"
            elif isinstance(value, ModuleType) and chains:
                encoded = b"".join(self._follow(value, chain) for chain in chains)
            else:
                subject = f"the variable `{name}` that `{function.__qualname__}` closes over"
                encoded = self._encode(value, Mode.STATE, subject)
            pieces.append(text(b"v", name) + framed(b"=", encoded))
        return pieces

    def _extras(self, function: FunctionType, facts: _code.Facts) -> list[bytes]:
        """Its defaults, and the attributes that it was given."""
        code, defaults = function.__code__, function.__defaults__ or ()
        names = code.co_varnames[: code.co_argcount]
        given = {**dict(zip(reversed(names), reversed(defaults))), **(function.__kwdefaults__ or {})}
        pieces, ignored = [], self._setting.ignored.get(id(function), ())
        for name in sorted(given.keys() - ignored):
            subject = f"the default of the argument `{name}` of `{function.__qualname__}`"
            pieces.append(text(b"d", name) + self._encode(given[name], Mode.STATE, subject))
        for name, value in sorted(vars(function).items()):
            if self.reads(name, "__dict__") or not (name.startswith("_") or f".{name}" in facts.tallies):
                pieces.append(text(b".", name) + self._encode(value, Mode.STATE, f"`{function.__qualname__}.{name}`"))
        return pieces

    def _define_closure(self, function: FunctionType) -> bytes:
        """For a function that a library has made."""
        self.note_unsteady()
        if "__wrapped__" in vars(function):
            return self.wrapper(function)
        held = list(_definitions.cells(function)), function.__defaults__, function.__kwdefaults__
        return self._encode(held, Mode.STATE)

    def _define_class(self, kind: Any) -> bytes:
        self._watch.members(kind)
        pieces = [self._encode((type(kind), kind.__bases__), Mode.STATE)]
        # A class that says how its objects are keyed takes its data upon itself.
        usual = Mode.TOLERANT if hasattr(kind, "__cache_key__") else Mode.STATE
        for name, value in _definitions.members(kind):
            is_code = callable(value) or hasattr(type(value), "__get__")
            if (
                is_code
                or is_special(name)
                or not name.startswith("_")
                or _has_library_base(kind)
                or self.reads(name, "__dict__")
            ):
                mode = Mode.TOLERANT if name.startswith("_") and name.endswith("_") and not is_code else usual
                pieces.append(
                    text(b".", name) + self._encode(value, mode, f"the attribute `{kind.__qualname__}.{name}`")
                )
        if self.reads("__doc__", "getdoc"):
            pieces.append(self._encode(kind.__doc__, Mode.STATE))
        if self.reads("__subclasses__"):
            pieces.append(self._encode(type.__subclasses__(kind), Mode.STATE))
        return b"".join(pieces)

    # Names in modules.

    def _look_up(self, namespace: Namespace, chain: Chain, mode: Mode) -> bytes:
        name = chain[0]
        value = self._watch.variable(namespace, name)
        if isinstance(value, ModuleType):
            return self._follow(value, chain[1:])

        def define(own: Fingerprint) -> bytes:
            return own._encode(module_name(namespace[name]) if name == "__name__" else namespace.get(name), mode)

        label = f"{module_name(namespace.get('__name__'))}.{name}"
        return self._refer(namespace, (id(namespace), name, mode), label, "the global", define)

    def _follow(self, module: ModuleType, chain: Chain) -> bytes:
        """Counts what these attributes of a module are. With none, that is the module itself."""
        namespace = vars(module)
        name = module_name(namespace.get("__name__"))
        if not _libraries.is_users_namespace(namespace):
            self.libraries.add(name)
            self._mention(".".join((name, *chain)))
            value = self._watch.variable(namespace, chain[0]) if chain else None
            if isinstance(value, ModuleType):
                # Whether a library has loaded one of its own submodules yet must not show.
                is_inner = str(vars(value).get("__name__")).startswith(name + ".")
                return self._follow(value, chain[1:]) if not is_inner else self._beside(value, chain[1:], name)
            is_patched = type(value) is FunctionType and _libraries.is_patch(value)
            return text(b"m", name) + (self._encode(value, Mode.STATE) if is_patched else b"")
        if not chain or chain[0] == "__dict__":
            return self._whole(namespace)
        if self._watch.variable(namespace, chain[0]) is not ABSENT:
            return self._look_up(namespace, chain, Mode.STATE)
        if "__path__" in namespace:
            self._import(f"{name}.{chain[0]}", chain[1:])
        has_fallback = self._watch.variable(namespace, "__getattr__") is not ABSENT
        return text(b"-", name) + (self._look_up(namespace, ("__getattr__",), Mode.STATE) if has_fallback else b"")

    def _beside(self, inner: ModuleType, chain: Chain, outer: str) -> bytes:
        """Follows a library's submodule. That only adds to the key if the user has replaced a function there."""
        followed = self._follow(inner, chain)
        return text(b"m", outer) + followed[len(text(b"m", str(vars(inner).get("__name__")))) :]

    def _whole(self, namespace: Namespace) -> bytes:
        def define(own: Fingerprint) -> bytes:
            own.note_unsteady()
            names = _definitions.variables(namespace)
            return b"".join(text(b"v", name) + own._look_up(namespace, (name,), Mode.TOLERANT) for name in names)

        return self._refer(namespace, id(namespace), module_name(namespace.get("__name__")), "the module", define)

    def _import(self, name: str, chain: Chain | None) -> None:
        module = self._watch.variable(sys.modules, name)
        if module is ABSENT or module is None or name in self._setting.as_unloaded:
            is_installed = _unloaded.installed(name)
            if is_installed:
                self.libraries.add(name)
            if is_installed is not None:
                self._mention(".".join((name, *(chain or ()))))
            elif (name, chain) not in self._wanted:
                self._wanted.append((name, chain))
        elif not _libraries.is_users_module(name):
            self.libraries.add(name)
            self._mention(".".join((name, *(chain or ()))))
        else:
            self._imported.add(name)
            if chain is not None:
                label = IMPORT + ".".join((module_name(name), *chain[:1]))
                self._refer(module, (name, chain), label, "the import", lambda own: own._follow(module, chain))

    def _read_unloaded(self) -> None:
        reach = _unloaded.Unloaded(self._setting.as_unloaded)
        for name, chain in self._wanted:
            reach.load(name) if chain is None else reach.follow(name, chain)
        reach.finish()
        self._unloaded = len(self._wanted), reach.definitions(), reach.files()
        self.libraries |= reach.installed
        self._attributes |= reach.attributes()
        self._is_reflective |= reach.is_reflective()
        for name, followed in reach.handed_over:
            self._import(name, followed)

    def _mention(self, dotted: str) -> None:
        """Takes note of a library's name, through which code may get at the user's names without spelling them."""
        scope = _reflection.scope(dotted)
        self._is_reflective |= scope.other_modules
        if scope.own_module and self._here:
            self._whole(self._here)

    def _widen(self) -> bool:
        """Counts all the user's modules if the code may get at any of them. Says whether that added one."""
        for namespace in _reflection.other_modules() if self._is_reflective else ():
            self._whole(namespace)
        return bool(self._ledger.pending)


def _has_library_base(kind: Any) -> bool:
    return bool(shape_of(kind).library_bases)


class Names(Fingerprint):
    """For a result: only notes the code that it refers to. A call that takes it counts that code as it is then."""

    def __init__(self) -> None:
        super().__init__(Setting(sys.getrecursionlimit(), self._refuse, {}, {}), Known(frozenset({"__dict__"})))
        self.names: list[tuple[str, str]] = []

    def _refuse(self, _: object) -> str:
        raise Unkeyable("can change after it is stored", is_fatal=True)

    def ref(self, ref: ResultRef[Any]) -> str:
        return self._refuse(ref)

    def _refer(self, thing: Any, identity: object, label: str, what: str, define: Define) -> bytes:
        if identity not in self._ledger.references:
            name = getattr(thing, "__module__", None), getattr(thing, "__qualname__", "")
            found = _definitions.find(*name)
            marker = _definitions.marker(found)
            if found is not thing and (marker is None or marker.callable is not thing):
                self._refuse(thing)
            self.names.append((module_name(name[0]), name[1]))
        return super()._refer(thing, identity, label, what, define)
