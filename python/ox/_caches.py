"""Clients that name where they keep results, for pipelines."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ._client import Client
from ._errors import UsageError, hinted
from ._serializers import Serializer

if TYPE_CHECKING:
    from concurrent.futures import Executor


class DiskCache(Client):
    """A cache in a folder, by default the workspace's. It uses no remote."""

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        executor: Executor | None = None,
        serializer: Serializer | None = None,
        serialization_depth: int | None = None,
    ) -> None:
        super().__init__(path, executor=executor, serializer=serializer, serialization_depth=serialization_depth)

    def _sharing(self) -> dict[str, Any]:
        return {"remote": ""}


class _RemoteCache(Client):
    SCHEMES: tuple[str, ...]

    def __init__(
        self,
        url: str,
        *,
        path: str | os.PathLike[str] | None = None,
        read_only: bool | None = None,
        trust_scope: str | None = None,
        trusted_scopes: Iterable[str] | None = None,
        trusted_keys: Mapping[str, Iterable[str]] | None = None,
        executor: Executor | None = None,
        serializer: Serializer | None = None,
        serialization_depth: int | None = None,
    ) -> None:
        """`path` is the local cache in front of the remote. The rest are the keys of `[cache]` in a workflow."""
        scheme, separator, _ = url.partition("://")
        if not url or (separator and scheme not in self.SCHEMES):
            hint = f"write it as `{self.SCHEMES[0]}://HOST/PREFIX`"
            raise UsageError(hinted(f"`{type(self).__name__}` cannot use an address that starts with `{scheme}`", hint))
        self._remote = {
            "remote": url if separator else f"{self.SCHEMES[0]}://{url}",
            "remote_mode": None if read_only is None else "read" if read_only else "read-write",
            "trust_scope": trust_scope,
            "trusted_scopes": None if trusted_scopes is None else _texts(trusted_scopes),
            "trusted_keys": {scope: _texts(keys) for scope, keys in (trusted_keys or {}).items()},
        }
        super().__init__(path, executor=executor, serializer=serializer, serialization_depth=serialization_depth)

    def _sharing(self) -> dict[str, Any]:
        return dict(self._remote)


def _texts(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


class RedisCache(_RemoteCache):
    """A cache that is shared through `redis://HOST:PORT/PREFIX`."""

    SCHEMES = ("redis", "rediss")


class S3Cache(_RemoteCache):
    """A cache that is shared through `s3://BUCKET/PREFIX`."""

    SCHEMES = ("s3",)


class GCSCache(_RemoteCache):
    """A cache that is shared through `gs://BUCKET/PREFIX`."""

    SCHEMES = ("gs",)
