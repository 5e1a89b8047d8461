"""What a fingerprint has seen of the running program. While all of it stays, the fingerprint need not be made again."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sized
from types import BuiltinFunctionType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

from ._refs import SCALARS

ABSENT = object()

# A value of these types encodes the same for as long as it lives, provided that all it holds does. What is inside a
# function, a class or a module is a definition of its own.
STEADY = SCALARS | {
    tuple,
    frozenset,
    FunctionType,
    BuiltinFunctionType,
    property,
    staticmethod,
    classmethod,
    MemberDescriptorType,
}


def is_steady(kind: type) -> bool:
    return kind in STEADY or issubclass(kind, (type, ModuleType))


class Watch:
    def __init__(self) -> None:
        # Variables: with their values, or with the types of values that are encoded again each time.
        self._values: dict[tuple[int, str], tuple[Mapping[str, Any], str, object]] = {}
        self._types: dict[tuple[int, str], tuple[Mapping[str, Any], str, type]] = {}
        self._functions: list[tuple[FunctionType, object, object]] = []
        self._sizes: list[tuple[Sized, int]] = []
        self._classes: list[tuple[type, list[object]]] = []

    def variable(self, namespace: Mapping[str, Any], name: str) -> Any:
        """Gives its value, or `ABSENT`."""
        value = namespace.get(name, ABSENT)
        if value is ABSENT or is_steady(type(value)):
            self._values[id(namespace), name] = namespace, name, value
        else:
            self._types[id(namespace), name] = namespace, name, type(value)
        return value

    def function(self, function: FunctionType) -> bool:
        """Says whether it can be watched. One that holds anything mutable cannot."""
        if function.__closure__ or function.__kwdefaults__ or function.__dict__:
            return False
        self._functions.append((function, function.__code__, function.__defaults__))
        return True

    def members(self, kind: Any) -> None:
        self._classes.append((kind, _contents(kind)))

    def size(self, collection: Sized) -> None:
        self._sizes.append((collection, len(collection)))

    def is_unchanged(self) -> bool:
        for collection, size in self._sizes:
            if len(collection) != size:
                return False
        for namespace, name, value in self._values.values():
            if namespace.get(name, ABSENT) is not value:
                return False
        for namespace, name, kind in self._types.values():
            if type(namespace.get(name)) is not kind:
                return False
        for function, code, defaults in self._functions:
            if function.__code__ is not code or function.__defaults__ is not defaults:
                return False
            if function.__kwdefaults__ or function.__dict__:
                return False
        for kind, before in self._classes:
            now = _contents(kind)
            if len(now) != len(before) or not all(map(operator.is_, now, before)):
                return False
        return True


def _contents(kind: Any) -> list[object]:
    return [*kind.__bases__, *vars(kind), *vars(kind).values()]
