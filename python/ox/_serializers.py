"""How values become bytes."""

from __future__ import annotations

import json
import pickle
from collections.abc import Iterable
from io import BytesIO
from types import FunctionType, ModuleType
from typing import Any, Protocol, runtime_checkable

from . import _code
from ._calls import DEFAULT_DEPTH
from ._errors import Error, UsageError, hinted, is_own
from ._fingerprint import Fingerprint, Known, Setting
from ._shapes import dotted
from ._values import Mode, encode, summary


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


class Refused(Error, pickle.UnpicklingError):
    """A value holds a class that is not allowed. Computing it again would not help."""


class SafePickleSerializer(PickleSerializer):
    """Loads only plain data, dates and NumPy arrays, and the `extra_classes`: classes, or names such as `sklearn.*`."""

    def __init__(self, extra_classes: Iterable[type | str] = ()) -> None:
        classes = [extra_classes] if isinstance(extra_classes, (str, type)) else extra_classes
        self._allowed = [each if isinstance(each, str) else dotted(each) for each in classes]

    def loads(self, data: bytes, /) -> Any:
        from ._rules import safe_pickle

        try:
            return safe_pickle.codec(self._allowed, "add `NAME` to `extra_classes`").load(BytesIO(data))
        except pickle.UnpicklingError as error:
            raise Refused(str(error)) if "extra_classes" in str(error) else error from None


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
    """What a serializer adds to a key: its name, its own code, and its settings as they are now."""
    if isinstance(serializer, type) or not isinstance(serializer, Serializer):
        hint = "pass an object with `dumps(value)` and `loads(data)`, such as `ox.JsonSerializer()`"
        raise UsageError(hinted(f"{serializer!r} is no serializer", hint))
    if is_faithful(serializer) or type(serializer) is JsonSerializer:
        return "pickle" if is_faithful(serializer) else "json"
    members = [member for base in type(serializer).__mro__ for member in vars(base).values()]
    functions = [getattr(each, "__func__", each) for each in (serializer.dumps, serializer.loads, *members)]
    facts = [_code.facts(each) for each in functions if type(each) is FunctionType and not is_own(each.__module__)]
    # What it only counts up or adds to is no setting.
    read = {name for each in facts[:2] for name in each.attributes}
    tallies = {name[1:] for each in facts for name in each.tallies if name[1:] not in read}
    own = {} if isinstance(serializer, ModuleType) else getattr(serializer, "__dict__", {})
    settings = {name: value for name, value in sorted(own.items()) if name not in tallies}
    made = Fingerprint(Setting(DEFAULT_DEPTH, str, {}, {}), Known(frozenset({"__dict__"})))
    encoded = encode(getattr(serializer, "__cache_key__", lambda: settings)(), made, Mode.TOLERANT)
    described = [each.form for each in facts], encoded, made.finish().parts
    return summary(getattr(serializer, "__name__", type(serializer).__qualname__), ascii(described).encode())
