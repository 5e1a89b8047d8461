"""The codecs for plain data, JSON and YAML. They take NumPy's values too, without importing it."""

from __future__ import annotations

import json
import re
import sys
from collections import Counter
from importlib import import_module
from typing import IO, Any

from .losses import note, shown

PICKLE = "a pickle keeps every type"
SCALARS = frozenset((str, int, float, bool, type(None)))


def _numpy_types() -> tuple[type, ...]:
    numpy = sys.modules.get("numpy")
    return tuple(getattr(numpy, name) for name in ("generic", "ndarray") if hasattr(numpy, name))


def _from_numpy(value: Any) -> Any:
    """A NumPy scalar or array in Python's own types. A masked element is None."""
    kind, names = value.dtype.kind, value.dtype.names
    if names:
        return list(value) if value.ndim else {name: value[name] for name in names}
    if kind in "mM":
        # `tolist` would give a bare count of nanoseconds.
        note(f"a {value.dtype} becomes text", PICKLE)
        return value.astype(str).tolist()
    if kind == "f" and value.dtype.itemsize > 8:
        if ((value.astype(float) != value) & (value == value)).any():
            note(f"a {value.dtype} is rounded to 64 bits", PICKLE)
        return value.astype(float).tolist()
    if kind == "c":
        raise TypeError("the format has no complex numbers")
    return value.tolist()


def dump_json(value: Any, file: IO[bytes]) -> None:
    numpy_types = _numpy_types()

    def plain(value: Any) -> Any:
        if type(value) in SCALARS:
            return value
        if isinstance(value, numpy_types):
            return plain(_from_numpy(value))
        if isinstance(value, (list, tuple)):
            if hasattr(value, "_fields"):
                note(f"a {type(value).__name__} loses the names of its fields", "return its `_asdict()`")
            return list(map(plain, value))
        if not isinstance(value, dict):
            return value
        keys = [_from_numpy(key) if isinstance(key, numpy_types) else key for key in value]
        _check_keys(keys)
        return dict(zip(keys, map(plain, value.values())))

    file.write(json.dumps(plain(value), indent=2).encode())


def _check_keys(keys: list[Any]) -> None:
    others = [key for key in keys if key is None or isinstance(key, (int, float))]
    if not others:
        return
    remedy = "JSON has only text for keys: make them text yourself, or use YAML or a pickle"
    texts = Counter([*map(json.dumps, others), *(key for key in keys if isinstance(key, str))])
    [(text, count)] = texts.most_common(1)
    if count > 1:
        note(f"{count} keys become {shown(text)}, and only the last one's value is read", remedy)
    else:
        note(f"the key {shown(others[0])} becomes text", remedy)


def _note_repeated(keys: list[str]) -> None:
    for key, count in Counter(keys).items():
        if count > 1:
            note(f"the key {shown(key)} is there {count} times, and only its last value is read", "give each key once")


def load_json(file: IO[bytes]) -> Any:
    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        made = dict(pairs)
        if len(made) < len(pairs):
            _note_repeated([key for key, _ in pairs])
        return made

    return json.load(file, object_pairs_hook=mapping)


def dump_yaml(value: Any, file: IO[bytes]) -> None:
    yaml, numpy_types = import_module("yaml"), _numpy_types()

    class Dumper(yaml.SafeDumper):  # type: ignore[name-defined, misc]
        def represent_data(self, data: Any) -> Any:
            return super().represent_data(_from_numpy(data) if isinstance(data, numpy_types) else data)

    yaml.dump(value, file, Dumper, encoding="utf-8")


def load_yaml(file: IO[bytes]) -> Any:
    yaml = import_module("yaml")

    class Loader(yaml.SafeLoader):  # type: ignore[name-defined, misc]
        def compose_scalar_node(self, anchor: object) -> Any:
            node = super().compose_scalar_node(anchor)
            if node.tag.endswith(":int") and re.fullmatch(r"0\d+", node.value):
                note(f"{node.value} is read as an octal number", "put it in quotes, or write it without the zero")
            return node

        def compose_mapping_node(self, anchor: object) -> Any:
            node = super().compose_mapping_node(anchor)
            _note_repeated([key.value for key, _ in node.value if key.tag.endswith(":str")])
            return node

    return yaml.load(file, Loader)
