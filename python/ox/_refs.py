"""`ResultRef`, and the places among a call's arguments where one stands for its value."""

from __future__ import annotations

import copy
import json
import os
from collections import ChainMap, UserDict, UserList, deque
from types import MappingProxyType, SimpleNamespace
from typing import TYPE_CHECKING, Any, Callable, Generic, NamedTuple, TypeVar

from ._definitions import load_name
from ._errors import Error, hinted, warn

if TYPE_CHECKING:
    from concurrent.futures import Future

T = TypeVar("T", covariant=True)

SCALARS = frozenset({type(None), bool, int, float, complex, str, bytes})
MAPPINGS = dict, UserDict, ChainMap, MappingProxyType
SEQUENCES = list, tuple, set, frozenset, deque, UserList


class Stored(NamedTuple):
    """A value in a store."""

    key: str
    hash: str
    size: int
    # Its `Notes`, as JSON.
    notes: str

    def read_notes(self) -> Notes:
        return Notes(**json.loads(self.notes)) if self.notes else Notes()


class Notes(NamedTuple):
    """What later calls need to know of a value, so that they need not load it."""

    # How it is keyed as an argument, if that is known beforehand.
    content: str = ""
    # The user's classes and functions in it, each as a module and a name; and the modules of the libraries' ones.
    names: tuple[tuple[str, str], ...] = ()
    libraries: tuple[str, ...] = ()
    # The value may depend on what its key leaves out: the paths of files, or private attributes that it has taken over.
    # Then here are the attributes that make those count, and the digest of the key that results.
    details: tuple[str, ...] = ()
    detailed: str = ""


class Lost(Exception):
    """A stored value is gone, or cannot be read."""

    def tell(self, function: str) -> None:
        """Says why a value is computed again, unless it is simply gone."""
        if self.__cause__:
            warn(f"the cached value of `{function}` is computed again, since it {self}")


class State(NamedTuple):
    """All that a ref knows once its call has ended."""

    stored: Stored
    why: str
    # This gives the value, or raises `Lost`.
    read: Callable[[], Any]
    # This computes the value again.
    again: Callable[[], ResultRef[Any]] | None = None
    # The runner through which a later call will find it, if any will.
    runner: object = None
    # The classes and functions that its notes name, if they came along with the value.
    named: list[Any] | None = None


class ResultRef(Generic[T]):
    """The result of a call. As an argument of another call, it stands for its value."""

    __slots__ = ("_future", "_is_seen", "_name", "_pid", "_state")

    def __init__(self, name: str, state: State | None, future: Future[State] | None = None) -> None:
        self._name, self._state, self._future = name, state, future
        self._is_seen, self._pid = False, os.getpid() if future else 0

    def _settled(self) -> State:
        if self._state is None:
            assert self._future
            if self._pid != os.getpid() and not self._future.done():
                message = f"`{self._name}` was still being computed when this process was forked"
                raise Error(hinted(message, "wait for it before the fork, as by asking for its `key`"))
            self._is_seen = True
            self._state = self._future.result()
        return self._state

    def done(self) -> bool:
        """Whether the call has ended, so that nothing here would wait."""
        return self._future is None or self._future.done()

    @property
    def key(self) -> str:
        """The digest of all that went into the call. `ox show` takes it."""
        return self._settled().stored.key

    @property
    def hash(self) -> str:
        """The BLAKE3 digest of the serialized value. `ox get` takes it."""
        return self._settled().stored.hash

    @property
    def size(self) -> int:
        """The size of the serialized value, in bytes."""
        return self._settled().stored.size

    @property
    def why(self) -> str:
        """Why the function ran, or `cached` if it did not."""
        return self._settled().why

    def load(self) -> T:
        """A new copy of the value. If the cache has lost it, it is computed again."""
        state = self._settled()
        try:
            value: T = state.read()
            return value
        except Lost as lost:
            if state.again is None:
                raise Error(hinted(f"the value of `{self._name}` {lost}", "make the call again")) from lost.__cause__
            lost.tell(self._name)
        fresh = state.again()
        value = fresh.load()
        self._state = fresh._settled()
        return value

    def _named(self) -> list[Any]:
        """The user's classes and functions in the value, as loading it now would find them."""
        state = self._settled()
        return state.named or [load_name(module, name) for module, name in state.stored.read_notes().names]

    def _holding(self) -> ResultRef[T]:
        """A ref that has the value in memory."""
        return _held(*self.__reduce__()[1])

    def __reduce__(self) -> tuple[object, tuple[Any, ...]]:
        value = self.load()
        return _held, (self._name, self._settled().stored, self.why, value, self._named())

    def __repr__(self) -> str:
        if not self.done() or (self._future and (self._future.cancelled() or self._future.exception())):
            return f"<ResultRef of {self._name}: {'failed' if self.done() else 'pending'}>"
        return f"<ResultRef of {self._name}: {self.key[:16]}, {self.size} bytes>"


def _held(name: str, stored: Stored, why: str, value: Any, named: list[Any]) -> ResultRef[Any]:
    return ResultRef(name, State(stored, why, lambda: value, named=named))


def replace(value: Any, change: Callable[[ResultRef[Any]], object], around: frozenset[int] = frozenset()) -> Any:
    """The value with each ref changed, in containers and dataclasses at any depth. What holds none is not copied."""
    kind = type(value)
    if kind is ResultRef:
        return change(value)
    if kind in SCALARS or id(value) in around:
        return value
    old = _items(value)
    if SCALARS.issuperset(map(type, old)):
        return value
    around |= {id(value)}
    new = [replace(item, change, around) for item in old]
    return value if all(before is after for before, after in zip(old, new)) else _rebuilt(value, new)


def _fields(value: Any) -> list[str]:
    if isinstance(value, SimpleNamespace):
        return list(vars(value))
    return [name for name in getattr(type(value), "__dataclass_fields__", ()) if hasattr(value, name)]


def _items(value: Any) -> list[Any]:
    if isinstance(value, MAPPINGS):
        return [*value, *value.values()]
    return list(value) if isinstance(value, SEQUENCES) else [getattr(value, name) for name in _fields(value)]


def _rebuilt(value: Any, items: list[Any]) -> Any:
    """A copy that has these in place of its `_items`."""
    kind = type(value)
    if isinstance(value, (tuple, set, frozenset)):
        return kind._make(items) if hasattr(kind, "_make") else kind(items)
    pairs = zip(items, items[len(items) // 2 :])
    if isinstance(value, (MappingProxyType, ChainMap)):
        return kind(dict(pairs))
    result = copy.copy(value)
    if isinstance(value, MAPPINGS):
        result.clear()
        for name, item in pairs:
            result[name] = item
    elif isinstance(value, SEQUENCES):
        result.clear()
        result.extend(items)
    else:
        for name, item in zip(_fields(value), items):
            object.__setattr__(result, name, item)
    return result


def snapshot(value: Any, around: frozenset[int] = frozenset()) -> Any:
    """A copy of the containers and dataclasses in a value. Any other object in it, such as an array, is shared."""
    kind = type(value)
    is_plain = kind in (list, dict, set, tuple, SimpleNamespace) or hasattr(kind, "__dataclass_fields__")
    items = _items(value) if is_plain and id(value) not in around else None
    if items is None or (not items and kind not in (list, dict, set)):
        return value
    if SCALARS.issuperset(map(type, items)):
        return copy.copy(value)
    return _rebuilt(value, [snapshot(item, around | {id(value)}) for item in items])


def loaded(value: Any) -> Any:
    return replace(value, ResultRef.load)


def refs_in(value: object) -> list[ResultRef[Any]]:
    found: list[ResultRef[Any]] = []

    def note(ref: ResultRef[Any]) -> object:
        found.append(ref)
        return ref

    replace(value, note)
    return found
