"""How values become bytes."""

from __future__ import annotations

import json
import pickle
from collections.abc import Iterable
from io import BytesIO
from types import FunctionType
from typing import Any, Protocol, runtime_checkable

from . import _code
from ._errors import UsageError, hinted
from ._values import dotted, summary


@runtime_checkable
class Serializer(Protocol):
    def dumps(self, value: Any, /) -> bytes: ...

    def loads(self, data: bytes, /) -> Any: ...


class PickleSerializer:
    """Stores nearly any value. Loading one runs whatever code its writer chose."""

    def dumps(self, value: Any, /) -> bytes:
        return pickle.dumps(value, 5)

    def loads(self, data: bytes, /) -> Any:
        return pickle.loads(data)


class SafePickleSerializer(PickleSerializer):
    """Loads only plain data, dates and NumPy arrays, and the `extra_classes`: classes, or names such as `sklearn.*`."""

    def __init__(self, extra_classes: Iterable[type | str] = ()) -> None:
        classes = [extra_classes] if isinstance(extra_classes, (str, type)) else extra_classes
        self._allowed = [each if isinstance(each, str) else dotted(each) for each in classes]

    def loads(self, data: bytes, /) -> Any:
        from ._rules import safe_pickle

        return safe_pickle.codec(self._allowed, "add `NAME` to `extra_classes`").load(BytesIO(data))


class JsonSerializer:
    """Stores what JSON can hold, as text that any program can read. A tuple comes back as a list."""

    def dumps(self, value: Any, /) -> bytes:
        data = json.dumps(value).encode()
        pending = [value]
        while pending:
            item = pending.pop()
            if isinstance(item, dict):
                if not all(isinstance(name, str) for name in item):
                    raise TypeError("JSON would turn the keys of a dict into text")
                pending += item.values()
            elif isinstance(item, (list, tuple)):
                pending += item
        return data

    def loads(self, data: bytes, /) -> Any:
        return json.loads(data)


def is_faithful(serializer: Serializer) -> bool:
    """Whether it is known to give back the value that it was given."""
    return type(serializer) in (PickleSerializer, SafePickleSerializer)


def identity(serializer: Serializer) -> str:
    """What a serializer adds to a key: its class, the code of its two methods, and its `__cache_key__()`."""
    if isinstance(serializer, type) or not isinstance(serializer, Serializer):
        hint = "pass an object with `dumps(value)` and `loads(data)`, such as `ox.JsonSerializer()`"
        raise UsageError(hinted(f"{serializer!r} is no serializer", hint))
    if is_faithful(serializer) or type(serializer) is JsonSerializer:
        return "pickle" if is_faithful(serializer) else "json"
    functions = [getattr(method, "__func__", method) for method in (serializer.dumps, serializer.loads)]
    forms = [
        _code.facts(each.__code__, each.__globals__.get("__package__") or "").form
        for each in functions
        if isinstance(each, FunctionType)
    ]
    own = getattr(serializer, "__cache_key__", lambda: None)()
    return summary(getattr(serializer, "__name__", type(serializer).__qualname__), ascii((forms, own)).encode())
