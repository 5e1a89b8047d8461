"""The cache of `ox` for Python functions: a call is computed again only if its code or its values are new.

    @ox.cache
    def features(table, k=3): ...

`docs/import-ox.md` is the manual.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._client import Client, cache
from ._errors import CacheWarning, Error, UnkeyableError, UsageError
from ._file import File
from ._refs import ResultRef
from ._serializers import JsonSerializer, PickleSerializer, SafePickleSerializer, Serializer

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from ._caches import DiskCache, GCSCache, RedisCache, S3Cache
    from ._history import Diff, Entry
    from ._pipeline import Pipeline
    from ._store import Store
    from ._wiring import node
    from ._workflow import load, run

__all__ = [
    "CacheWarning",
    "Client",
    "Diff",
    "DiskCache",
    "Entry",
    "Error",
    "Executor",
    "File",
    "GCSCache",
    "JsonSerializer",
    "PickleSerializer",
    "Pipeline",
    "RedisCache",
    "ResultRef",
    "S3Cache",
    "SafePickleSerializer",
    "Serializer",
    "Store",
    "UnkeyableError",
    "UsageError",
    "cache",
    "load",
    "node",
    "run",
]

# What a script with one cached function does not need is imported on first use.
_LATER = {
    "concurrent.futures": ("Executor",),
    "ox._caches": ("DiskCache", "GCSCache", "RedisCache", "S3Cache"),
    "ox._history": ("Diff", "Entry"),
    "ox._pipeline": ("Pipeline",),
    "ox._store": ("Store",),
    "ox._wiring": ("node",),
    "ox._workflow": ("load", "run"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _LATER.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(module), name))
        raise AttributeError(f"module 'ox' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
