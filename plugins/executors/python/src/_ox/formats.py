"""The built-in codecs: how a file becomes a value, and a value a file. Each imports its library when it is used."""

from __future__ import annotations

import inspect
import io
import os
import pickle
from functools import partial
from importlib import import_module
from typing import IO, Any, Callable, NamedTuple

from . import plain, tables
from .losses import note


class Codec(NamedTuple):
    load: Callable[[IO[bytes]], Any]
    dump: Callable[[Any, IO[bytes]], object]
    # What it imports. Their packages count in the key.
    modules: tuple[str, ...] = ()
    # This notes how a value differs from the file that it was written to.
    compare: Callable[[Any, IO[bytes]], object] | None = None


def _expect(value: object, module: str, *types: str) -> Any:
    if not isinstance(value, tuple(getattr(import_module(module), name) for name in types)):
        raise TypeError(f"the format takes a {module}.{types[0]}".replace("builtins.", "value of type "))
    return value


def _table(separator: str) -> Codec:
    return Codec(
        partial(tables.load_text, separator),
        partial(tables.dump_text, separator),
        ("pandas", "pandas.io.formats.csvs"),
        partial(tables.compare_text, separator),
    )


def _check_array(value: Any, title: str) -> None:
    """An array's file holds its elements, of one type, and nothing else."""
    numpy = import_module("numpy")
    if isinstance(value, numpy.ndarray):
        if hasattr(value, "mask") and hasattr(value, "filled"):
            if value.dtype.names or value.mask.any():
                note(f"{title} loses its mask", "write `.filled(…)` or the mask as well, or use a pickle")
        elif not type(value).__module__.startswith("numpy"):
            note(f"{title}, of type {type(value).__name__}, becomes a bare array", plain.PICKLE)
    elif hasattr(value, "iloc"):
        if any(map(tables.has_labels, value.axes)):
            note(f"{title} loses the labels of its rows and columns", "return `.to_numpy()`, or use Parquet")
    elif isinstance(value, (list, tuple)) and numpy.asanyarray(value).dtype.kind == "U":
        elements = numpy.array(value, dtype=object).flat
        if not all(isinstance(each, str) for each in elements):
            note(f"the numbers in {title} become text", plain.PICKLE)


def _dump_array(value: Any, file: IO[bytes]) -> None:
    numpy = import_module("numpy")
    numpy.save(file, numpy.asarray(value), allow_pickle=False)
    _check_array(value, "the array")


def _dump_arrays(arrays: dict[str, Any], file: IO[bytes]) -> None:
    numpy = import_module("numpy")
    if any(numpy.asanyarray(array).dtype.hasobject for array in _expect(arrays, "collections.abc", "Mapping").values()):
        raise TypeError("an array of Python objects could not be read back")
    if "allow_pickle" in arrays and "allow_pickle" in inspect.signature(numpy.savez).parameters:
        raise TypeError("NumPy takes the name `allow_pickle` for an option")
    numpy.savez(file, **arrays)
    for name, array in arrays.items():
        _check_array(array, f"the array `{name}`")


CODECS = {
    "text": Codec(
        lambda file: file.read().decode(), lambda value, file: file.write(_expect(value, "builtins", "str").encode())
    ),
    "bytes": Codec(
        lambda file: file.read(),
        lambda value, file: file.write(_expect(value, "builtins", "bytes", "bytearray", "memoryview")),
    ),
    "json": Codec(plain.load_json, plain.dump_json),
    "yaml": Codec(plain.load_yaml, plain.dump_yaml, ("yaml",)),
    "csv": _table(","),
    "tsv": _table("\t"),
    "parquet": Codec(
        lambda file: import_module("pandas").read_parquet(file), tables.dump_parquet, ("pandas", "pyarrow.parquet")
    ),
    "npy": Codec(lambda file: import_module("numpy").load(file), _dump_array, ("numpy",)),
    "npz": Codec(lambda file: dict(import_module("numpy").load(file)), _dump_arrays, ("numpy",)),
    "arrow": Codec(
        lambda file: import_module("pyarrow.feather").read_table(file), tables.dump_arrow, ("pyarrow.feather",)
    ),
    "pickle": Codec(pickle.load, pickle.dump),
}
ALIASES = {"txt": "text", "yml": "yaml", "pq": "parquet", "feather": "arrow", "ipc": "arrow", "pkl": "pickle"}

# Each ending with its module. The host has the same endings, in `path::is_compression`.
COMPRESSIONS = {"gz": "gzip", "bz2": "bz2", "xz": "lzma"}
COMPRESSIBLE = ("text", "bytes", "json", "yaml", "csv", "tsv", "pickle")


def _compressed(inner: Codec, module: str) -> Codec:
    def through(file: IO[bytes], mode: str) -> Any:
        if module == "gzip":
            # With a name or a time in the header, equal values would give different files.
            return import_module(module).GzipFile("", mode, 6, file, mtime=0)
        return import_module(module).open(file, mode)

    def load(file: IO[bytes]) -> Any:
        with through(file, "rb") as opened:
            return inner.load(opened)

    def dump(value: Any, file: IO[bytes]) -> None:
        with through(file, "wb") as opened:
            inner.dump(value, opened)

    def compare(value: Any, file: IO[bytes]) -> None:
        if inner.compare:
            with through(file, "rb") as opened:
                inner.compare(value, opened)

    return Codec(load, dump, (*inner.modules, module), compare)


def extension(path: str) -> str:
    """The last one, with the one before it if the file is compressed."""
    extensions = os.path.basename(path).split(".")[1:]
    is_compressed = len(extensions) > 1 and extensions[-2] and extensions[-1].lower() in COMPRESSIONS
    return ".".join(extensions[-2 if is_compressed else -1 :])


def canonical(name: str) -> str:
    name = name.lower().lstrip(".")
    return ALIASES.get(name, name)


def built_in(name: str) -> Codec | None:
    inner, _, ending = canonical(name).rpartition(".")
    if ending in COMPRESSIONS and canonical(inner) in COMPRESSIBLE:
        return _compressed(CODECS[canonical(inner)], COMPRESSIONS[ending])
    return CODECS.get(canonical(name))


def rehearse(preloads: list[str]) -> None:
    """The first table costs pandas a quarter of a small job. A worker pays that once, for all its forks."""
    if set(CODECS["csv"].modules).issubset(preloads):
        table, file = CODECS["csv"].load(io.BytesIO(b"a,b,c\n1,x,0.5\n")), io.BytesIO()
        CODECS["csv"].dump(table, file)
        tables.compare_text(",", table, io.BytesIO(file.getvalue()))


def modules_for(name: str) -> tuple[str, ...]:
    codec = built_in(name)
    return codec.modules if codec else ()
