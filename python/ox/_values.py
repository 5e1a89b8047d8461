"""The canonical, typed encoding of values. Equal values of one type encode alike, however they were made."""

from __future__ import annotations

import copyreg
import enum
import functools
import marshal
import os
import struct
import sys
import types
import weakref
from collections.abc import Iterable
from typing import Any, Callable, Protocol

from . import _arrays, _bytecode, _libraries
from ._errors import is_own
from ._file import File
from ._hashing import digest, framed, text
from ._refs import SCALARS, ResultRef
from ._watch import is_steady

LONGEST_LITERAL = 200

# Classes that give an object no state.
BARE_BASES = ("builtins.object", "abc.ABC", "typing.Generic", "typing.Protocol")
# What threads and processes coordinate by. It holds no data.
COORDINATORS = frozenset(
    """
    _thread.lock _thread.RLock threading.Condition threading.Semaphore threading.Barrier
    multiprocessing.synchronize.SemLock multiprocessing.synchronize.Condition concurrent.futures._base.Executor
    """.split()  # noqa: SIM905
)
GENERATORS = ("Random", "RandomState", "Generator", "SeedSequence")


class Unkeyable(Exception):
    def __init__(self, problem: str, remedy: str = "", is_fatal: bool = False) -> None:
        """If it `is_fatal`, the value is refused even where the code may not use it."""
        self.problem, self.remedy, self.is_fatal = problem, remedy, is_fatal
        # What the outermost value is to the call, and the way from there to the one at fault.
        self.subject = self.path = ""


class Mode(enum.Enum):
    ARGUMENT = enum.auto()
    # A global, a default or a private attribute. It may also be a lock, a standard stream or a sentinel.
    STATE = enum.auto()
    # Something that the code may not even use. What has no value counts by its class.
    TOLERANT = enum.auto()


class Context(Protocol):
    """What a value may refer to."""

    depth: int
    # The encodings of the random generators that were met.
    generators: list[bytes]

    def function(self, function: types.FunctionType) -> bytes: ...
    def type(self, kind: Any) -> bytes: ...
    def module(self, module: types.ModuleType) -> bytes: ...
    def library(self, module: object, name: str) -> bytes: ...
    def wrapper(self, wrapper: Any) -> bytes: ...
    def file(self, file: File) -> bytes: ...
    def ref(self, ref: ResultRef[Any]) -> str: ...
    def sentinel(self, value: object, may_be_new: bool) -> bytes | None: ...
    def reads(self, *attributes: str) -> bool: ...
    def note_unsteady(self) -> None: ...


def literal(value: object) -> str | None:
    """A short, plain value as Python would spell it. That is as exact as a digest, and people can read it."""
    pending, count = [value], 0
    while pending:
        item: Any = pending.pop()
        kind = type(item)
        if kind is int:
            count += 1 + item.bit_length() // 4
        elif kind in (str, bytes, list, tuple, dict):
            count += 1 + len(item)
            if count <= LONGEST_LITERAL and kind not in (str, bytes):
                pending += [*item, *item.values()] if kind is dict else item
        elif kind not in (float, bool, type(None)):
            return None
        if count > LONGEST_LITERAL:
            return None
    spelled = repr(value)
    return spelled if len(spelled) <= LONGEST_LITERAL else None


def describe(value: object, context: Context, mode: Mode = Mode.ARGUMENT) -> str:
    """The text by which an argument counts in a key."""
    if type(value) is ResultRef:
        return context.ref(value)
    return literal(value) or summary(type(value).__name__, encode(value, context, mode))


def summary(title: str, encoded: bytes) -> str:
    return f"<{title} {digest(memoryview(encoded))[1:].hex()}>"


def encode(value: object, context: Context, mode: Mode) -> bytes:
    try:
        return Encoder(context, mode).encode(value)
    except RecursionError:
        raise Unkeyable("is nested too deeply for Python to walk", "", is_fatal=True) from None


def dotted(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


LEAVES: dict[type, Callable[[Any], bytes]] = {
    type(None): lambda _: b"N",
    type(...): lambda _: b"E",
    bool: lambda value: b"T" if value else b"F",
    int: lambda value: framed(b"i", b"%x" % value),
    float: lambda value: b"f" + struct.pack("<d", value),
    complex: lambda value: b"j" + struct.pack("<dd", value.real, value.imag),
    str: lambda value: text(b"s", value),
    bytes: lambda value: framed(b"b", value),
    types.CodeType: lambda code: text(b"k", _bytecode.digest(code)),
}

# For types that are only what they hold.
HOLDERS: dict[type, Callable[[Any], object]] = {
    types.MethodType: lambda method: (method.__func__, _unless_shared(method.__self__)),
    functools.partial: lambda partial: (partial.func, partial.args, partial.keywords),
    functools.partialmethod: lambda partial: (partial.func, partial.args, partial.keywords),
    functools.cached_property: lambda attribute: attribute.func,
    functools.singledispatchmethod: lambda method: method.dispatcher,
    property: lambda attribute: (attribute.fget, attribute.fset, attribute.fdel),
    staticmethod: lambda method: method.__func__,
    classmethod: lambda method: method.__func__,
    types.MappingProxyType: dict,
    type({}.keys()): list,
    type({}.values()): list,
    type({}.items()): list,
    bytearray: bytes,
    memoryview: lambda view: (view.format, view.shape, view.tobytes()),
    weakref.ref: lambda reference: reference(),
    types.MemberDescriptorType: lambda slot: slot.__name__,
    types.GetSetDescriptorType: lambda slot: slot.__name__,
}
# The same for classes that are known by name, and their subclasses.
NAMED_HOLDERS: dict[str, Callable[[Any], object]] = {
    "pathlib.PurePath": str,
    "pathlib._local.PurePath": str,
    "logging.Logger": lambda logger: logger.name,
    "threading.Event": lambda event: event.is_set(),
    "_thread._local": lambda local: local.__dict__,
    "_contextvars.ContextVar": lambda variable: sys.modules["_contextvars"].copy_context().get(variable),
    "collections._tuplegetter": lambda getter: getter.__reduce__()[1][0],
    "_collections._tuplegetter": lambda getter: getter.__reduce__()[1][0],
}


def _unless_shared(owner: object) -> object:
    """`random.random` is a method of the library's own generator, whose state no call is keyed on."""
    for module, name in ("random", "_inst"), ("numpy.random.mtrand", "_rand"):
        if getattr(sys.modules.get(module), name, None) is owner:
            return module
    return owner


def _slots(kind: type) -> list[tuple[str, Any]]:
    found = (item for base in kind.__mro__ if "__slots__" in vars(base) for item in vars(base).items())
    return [(name, slot) for name, slot in found if type(slot) is types.MemberDescriptorType]


class Shape:
    """How the objects of one class are taken apart."""

    def __init__(self, kind: type) -> None:
        names = [dotted(base) for base in kind.__mro__]
        titles = [(str(base.__module__).partition(".")[0], base.__name__) for base in kind.__mro__]
        reducers = [NAMED_HOLDERS.get(name) or _arrays.REDUCERS.get(title) for name, title in zip(names, titles)]
        self.reducer = HOLDERS.get(kind) or next(filter(None, reducers), None)
        self.collect = next((_arrays.LAZY[title] for title in titles if title in _arrays.LAZY), None)
        self.coordinates = not COORDINATORS.isdisjoint(names)
        # Only its library can tell what such an object's state is.
        bases = [base for base, name in zip(kind.__mro__, names) if name not in BARE_BASES]
        self.library_bases = [base for base in bases if not _libraries.is_users_module(base.__module__)]
        self.is_users = kind not in self.library_bases and kind is not object
        self.is_generator = any(name in GENERATORS for _, name in titles)
        self.is_iterator = hasattr(kind, "__next__") and not hasattr(kind, "getvalue") and not self.is_users
        self.slots = _slots(kind) if self.is_users else []
        # Containers, dataclasses and the standard library's values are no level of depth.
        is_standard = all(_libraries.is_standard(base.__module__) for base in bases)
        is_container = issubclass(kind, (tuple, list, dict, set)) or hasattr(kind, "__dataclass_fields__")
        self.is_level = not is_container and (not is_standard or kind.__name__.endswith("Namespace"))


shape_of: Callable[[Any], Shape] = functools.lru_cache(maxsize=4096)(Shape)


class Encoder:
    def __init__(self, context: Context, mode: Mode) -> None:
        self._context, self._mode = context, mode
        self._depth = 0
        # By identity: each value, which is kept alive, its number, and its encoding unless that is part of a cycle.
        self._seen: dict[int, tuple[object, int, bytes | None]] = {}
        self._loops = 0

    def encode(self, value: Any) -> bytes:
        leaf = LEAVES.get(type(value))
        if leaf:
            return leaf(value)
        seen = self._seen.get(id(value))
        if seen:
            self._loops += seen[2] is None
            return seen[2] or b"^%d;" % seen[1]
        number, loops = len(self._seen), self._loops
        self._seen[id(value)] = value, number, None
        try:
            encoded = self._compound(value, type(value))
        except Unkeyable as error:
            if self._mode is not Mode.TOLERANT or error.is_fatal:
                raise
            encoded = text(b"?", dotted(type(value)))
        if loops != self._loops:
            return b"@%d;%b" % (number, encoded)
        self._seen[id(value)] = value, number, encoded
        return encoded

    def _each(self, items: Iterable[tuple[object, object]], step: str = "[{!r}]") -> list[bytes]:
        """Encodes values, each of which comes with the index or the name that an error should give."""
        encoded = []
        for place, item in items:
            try:
                encoded.append(self.encode(item))
            except Unkeyable as error:
                error.path = step.format(place if type(place) in SCALARS else ...) + error.path
                raise
        return encoded

    def _sequence(
        self, tag: bytes, items: list[Any] | tuple[Any, ...], places: Iterable[object] | None = None
    ) -> bytes:
        if len(items) > 8 and SCALARS.issuperset(map(type, items)):
            # This version has no references, so it writes equal scalars alike.
            return framed(tag + b"!", marshal.dumps(items, 2))
        return framed(tag, b"".join(self._each(enumerate(items) if places is None else zip(places, items))))

    def _compound(self, value: Any, kind: type) -> bytes:
        context = self._context
        if not is_steady(kind):
            context.note_unsteady()
        if kind is tuple or kind is list:
            return self._sequence(b"(" if kind is tuple else b"[", value)
        if kind is dict:
            # A function can see the order, so it counts.
            return self._sequence(b"{", list(value)) + self._sequence(b":", list(value.values()), value)
        if kind is set or kind is frozenset:
            return framed(
                b"S" if kind is set else b"Z", b"".join(sorted(self._each(((0, it) for it in value), "{{…}}")))
            )
        if kind is types.FunctionType:
            return context.function(value)
        if issubclass(kind, type):
            return context.type(value)
        if issubclass(kind, types.ModuleType):
            return context.module(value)
        if kind is ResultRef:
            return text(b"R", context.ref(value))
        if issubclass(kind, File):
            return context.type(kind) + context.file(value)
        if kind is types.BuiltinFunctionType:
            owner = _unless_shared(value.__self__)
            if owner is None or isinstance(owner, types.ModuleType):
                return context.library(value.__module__ or getattr(owner, "__name__", None), value.__qualname__)
            return text(b"B", value.__name__) + self.encode(owner)
        return self._object(value, kind, shape_of(kind))

    def _object(self, value: Any, kind: Any, shape: Shape) -> bytes:
        context = self._context
        if getattr(kind, "__cache_key__", None) is not None:
            return b"K" + context.type(kind) + self._each([(0, value.__cache_key__())], ".__cache_key__()")[0]
        if shape.reducer:
            own = self._attributes(value, shape, is_whole=False) if shape.is_users else b""
            try:
                reduced = shape.reducer(value)
            except RecursionError:
                raise
            except Exception as cause:
                raise Unkeyable(f"is a `{dotted(kind)}` that cannot be taken apart: {cause}") from cause
            return b"H" + context.type(kind) + self._inner(reduced) + framed(b".", own)
        if issubclass(kind, enum.Enum):
            return b"M" + context.type(kind) + self.encode(value._name_) + self.encode(value._value_)
        if self._mode is not Mode.ARGUMENT and (shape.coordinates or _is_part_of_process(value)):
            return text(b"?", "part of the process")
        if kind is object:
            sentinel = context.sentinel(value, self._mode is not Mode.ARGUMENT)
            if sentinel is None:
                raise Unkeyable("is a bare `object()`, which has nothing but its identity", "use an enum's member")
            return sentinel
        if shape.collect:
            raise Unkeyable(f"is a {kind.__name__}, which has not read its data yet", f"pass its {shape.collect}")
        if not shape.is_users and callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):
            return b"W" + context.type(kind) + context.wrapper(value)
        if shape.is_level and self._depth >= context.depth:
            problem = f"lies deeper than {context.depth} object{'s' * (context.depth != 1)}"
            raise Unkeyable(problem, "raise `serialization_depth`", is_fatal=True)
        self._depth += shape.is_level
        try:
            state = self._reduced(value, kind, shape) if shape.library_bases else self._attributes(value, shape, True)
        finally:
            self._depth -= shape.is_level
        encoded = framed(b"O", context.type(kind) + state)
        if shape.is_generator:
            context.generators.append(encoded)
        return encoded

    def _inner(self, value: object) -> bytes:
        """Encodes what stands for an object. The way through that would mean nothing to the user."""
        try:
            return self.encode(value)
        except Unkeyable as error:
            error.path = "…" + error.path[error.path.find(".") :] * ("." in error.path)
            raise

    def _attributes(self, value: object, shape: Shape, is_whole: bool) -> bytes:
        """Unless they are the whole of the object, the library's own attributes are left to its reducer."""
        found = dict(getattr(value, "__dict__", ()))
        for name, slot in shape.slots:
            if name not in ("__dict__", "__weakref__"):
                try:
                    found[name] = slot.__get__(value)
                except AttributeError:
                    continue
        if callable(found.get("__cache_key__")):
            return b"K" + self.encode(found["__cache_key__"]())
        fields, mode, encoded = getattr(type(value), "__dataclass_fields__", ()), self._mode, []
        for name in sorted(found, key=str):
            is_private = str(name).startswith("_")
            if is_private and name not in fields and not (is_whole and self._context.reads(name, "__dict__")):
                continue
            self._mode = Mode.STATE if is_private and mode is Mode.ARGUMENT else mode
            try:
                encoded += [self.encode(name), *self._each([(name, found[name])], ".{}")]
            finally:
                self._mode = mode
        return b"".join(encoded)

    def _reduced(self, value: Any, kind: Any, shape: Shape) -> bytes:
        """The parts from which `copy` would rebuild the object."""
        if shape.is_iterator:
            is_file = hasattr(kind, "fileno")
            remedy = "pass `ox.File(path)`, and open that" if is_file else "pass a list of its items"
            raise Unkeyable(f"is {'an open file' if is_file else 'an iterator'}, which reading would use up", remedy)
        try:
            reduce = copyreg.dispatch_table.get(kind)
            parts = reduce(value) if reduce else value.__reduce_ex__(4)
            if isinstance(parts, str):
                return self._context.library(getattr(value, "__module__", None) or kind.__module__, parts)
            build, arguments, state, items, pairs = (*parts, None, None, None)[:5]
            rest = build, arguments, items and list(items), pairs and list(pairs)
        except RecursionError:
            raise
        except Exception:
            raise Unkeyable(f"is a `{dotted(kind)}`, which does not tell its value") from None
        if type(state) is dict and all(type(name) is str for name in state):
            names = sorted(state)
            own = self._each(((name, state[name]) for name in names), ".{}")
            return b"D" + self.encode(names) + b"".join(own) + self._inner(rest)
        return self._inner((state, rest))


def _is_part_of_process(value: object) -> bool:
    """Whether it is a standard stream, the environment, or a client."""
    streams = sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__, os.environ
    is_client = any(is_own(base.__module__) and base.__name__ == "Client" for base in type(value).__mro__)
    return is_client or any(value is stream for stream in streams)
