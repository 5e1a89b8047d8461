"""The canonical, typed encoding of values. Equal values of one type encode alike, however they were made."""

from __future__ import annotations

import copyreg
import enum
import functools
import gc
import marshal
import os
import struct
import sys
import types
from collections.abc import Iterable
from typing import Any, Callable, Protocol

from . import _bytecode
from ._errors import is_own
from ._file import File
from ._hashing import digest, framed, text
from ._refs import SCALARS, ResultRef
from ._shapes import Shape, dotted, shape_of, unless_shared
from ._watch import is_steady

LONGEST_LITERAL = 200
# A longer list is data, and holds no query.
MOST_TEXTS = 200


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
    has_mock: bool
    has_workers: bool
    # The encodings of the random generators that were met.
    generators: list[bytes]
    # The classes of the objects that have attributes which do not count.
    abridged: set[str]
    # By an object's identity and a name: the `cached_property`s that have no value yet, and those that count as such.
    unfilled: set[tuple[int, str]]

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
    def note_text(self, value: str) -> None: ...


def literal(value: object, on_text: Callable[[str], None] | None = None) -> str | None:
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
            elif on_text and kind is str:
                on_text(item)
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
    return literal(value, context.note_text) or summary(type(value).__name__, encode(value, context, mode))


def summary(title: str, encoded: bytes) -> str:
    return f"<{title} {digest(memoryview(encoded))[1:].hex()}>"


def encode(value: object, context: Context, mode: Mode) -> bytes:
    try:
        return Encoder(context, mode).encode(value)
    except RecursionError:
        raise Unkeyable("is nested too deeply for Python to walk", "", is_fatal=True) from None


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


class Encoder:
    def __init__(self, context: Context, mode: Mode) -> None:
        self._context, self._mode = context, mode
        self._depth = 0
        self._is_in_data = False
        # By identity: each value, which is kept alive, its number, and its encoding unless that is part of a cycle.
        self._seen: dict[int, tuple[object, int, bytes | None]] = {}
        self._loops = 0

    def encode(self, value: Any) -> bytes:
        leaf = LEAVES.get(type(value))
        if leaf:
            if type(value) is str and not self._is_in_data:
                self._context.note_text(value)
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
        was_in_data, self._is_in_data = self._is_in_data, self._is_in_data or len(items) > MOST_TEXTS
        try:
            if len(items) <= 8 or not SCALARS.issuperset(map(type, items)):
                return framed(tag, b"".join(self._each(enumerate(items) if places is None else zip(places, items))))
            for item in () if self._is_in_data else items:
                if type(item) is str:
                    self._context.note_text(item)
            # This version has no references, so it writes equal scalars alike.
            return framed(tag + b"!", marshal.dumps(items, 2))
        finally:
            self._is_in_data = was_in_data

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
            owner = unless_shared(value.__self__)
            if owner is None or isinstance(owner, types.ModuleType):
                return context.library(value.__module__ or getattr(owner, "__name__", None), value.__qualname__)
            return text(b"B", value.__name__) + self.encode(owner)
        return self._object(value, kind, shape_of(kind))

    def _object(self, value: Any, kind: Any, shape: Shape) -> bytes:
        context = self._context
        if shape.is_mock:
            context.has_mock = True
            return b"U"
        if shape.is_proxy:
            # This is what `wrapt` makes of a decorated function.
            return b"P" + self._inner((value.__wrapped__, getattr(value, "_self_wrapper", None)))
        if shape.is_generator and unless_shared(value) is not value:
            return b"G"
        if getattr(kind, "__cache_key__", None) is not None:
            return b"K" + context.type(kind) + self._each([(0, value.__cache_key__())], ".__cache_key__()")[0]
        if shape.is_event and self._mode is not Mode.ARGUMENT and not context.reads("is_set"):
            return text(b"?", "part of the process")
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
            context.has_workers |= hasattr(kind, "map")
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
        if not state:
            # With nothing in it, an object may be a sentinel.
            state = context.sentinel(value, self._mode is not Mode.ARGUMENT) or b""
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
        for name in shape.lazy:
            if name not in found:
                self._context.unfilled.add((id(value), name))
            elif (id(value), name) in self._context.unfilled:
                del found[name]
        if callable(found.get("__cache_key__")):
            return b"K" + self.encode(found["__cache_key__"]())
        fields, mode, encoded = getattr(type(value), "__dataclass_fields__", ()), self._mode, []
        for name in sorted(found, key=str):
            is_private = str(name).startswith("_")
            if is_private and name not in fields and not (is_whole and self._context.reads(name, "__dict__")):
                if is_whole:
                    self._context.abridged.add(type(value).__qualname__)
                continue
            self._mode = Mode.STATE if is_private and mode is Mode.ARGUMENT else mode
            try:
                encoded += [text(b".", str(name)), *self._each([(name, found[name])], ".{}")]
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
                return self._named(value, parts)
            build, arguments, state, items, pairs = (*parts, None, None, None)[:5]
            rest = build, arguments, items and list(items), pairs and list(pairs)
        except (RecursionError, Unkeyable):
            raise
        except Exception:
            raise Unkeyable(f"is a `{dotted(kind)}`, which does not tell its value") from None
        if type(state) is tuple and len(state) == 2 and all(each is None or type(each) is dict for each in state):
            # These are its `__dict__` and its slots.
            state = {**(state[0] or {}), **(state[1] or {})}
        if type(state) is dict and all(type(name) is str for name in state):
            names = sorted(state.keys() - shape.incidental)
            own = self._each(((name, state[name]) for name in names), ".{}")
            return text(b"D", ascii(names)) + b"".join(own) + self._inner(rest)
        return self._inner((state, rest))

    def _named(self, value: Any, name: str) -> bytes:
        """For an object that a module has under this name."""
        if type(value).__name__ != "ufunc":
            return self._context.library(getattr(value, "__module__", None) or type(value).__module__, name)
        # One that `frompyfunc` has made shows its function only to the garbage collector.
        held = [each for each in gc.get_referents(value) if callable(each)]
        return self._context.library(_home(value, name), name) + self._inner(held)


@functools.lru_cache(maxsize=1024)
def _home(function: Any, name: str) -> str:
    """The package of a ufunc, which need not say where it is from."""
    packages = ("numpy", "scipy.special")
    return next(
        (each for each in packages if getattr(sys.modules.get(each), "__dict__", {}).get(name) is function), "numpy"
    )


def _is_part_of_process(value: object) -> bool:
    """Whether it is a standard stream, the environment, or a client."""
    streams = sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__, os.environ
    is_client = any(is_own(base.__module__) and base.__name__ == "Client" for base in type(value).__mro__)
    return is_client or any(value is stream for stream in streams)
