"""`ox.File`."""

from __future__ import annotations

import os
import sys
from pathlib import PosixPath
from typing import TYPE_CHECKING, Any, Callable

from . import _live

# For each path: how often code has asked a file for its text, or for a path beside it. A result may depend on those.
mentions: dict[str, int] = {}


def mention(path: str) -> None:
    mentions[path] = mentions.get(path, 0) + 1


def _by_path(operation: str) -> Callable[..., object]:
    """Comparing or hashing files tells something of their paths."""

    def method(*paths: object) -> object:
        for path in paths:
            if isinstance(path, File):
                mention(os.fspath(path))
        return getattr(PosixPath, f"__{operation}__")(*paths)

    return method


class File(PosixPath):
    """A path that counts by the content of its file or folder. The paths that are derived from it are plain ones."""

    __slots__ = ()

    def __fspath__(self) -> str:
        path = super().__str__()
        _live.note_file(path)
        return path

    def __str__(self) -> str:
        if not sys._getframe(1).f_globals.get("__name__", "").startswith("pathlib"):
            mention(os.fspath(self))
        return os.fspath(self)

    def __repr__(self) -> str:
        return f"ox.File({str(self)!r})"

    def as_posix(self) -> str:
        return str(self)

    if not TYPE_CHECKING:
        __eq__, __lt__, __le__, __gt__, __ge__, __hash__ = map(_by_path, ("eq", "lt", "le", "gt", "ge", "hash"))

    if sys.version_info >= (3, 12):

        def with_segments(self, *segments: str | os.PathLike[str]) -> Any:
            mention(os.fspath(self))
            return PosixPath(*segments)

    elif not TYPE_CHECKING:

        def __new__(cls, *segments: str | os.PathLike[str]) -> File:
            made = PosixPath(*segments)
            made.__class__ = cls
            return made

        @classmethod
        def _from_parts(cls, *parts: object, **options: object) -> PosixPath:
            _mention_caller()
            return PosixPath._from_parts(*parts, **options)

        @classmethod
        def _from_parsed_parts(cls, *parts: object) -> PosixPath:
            _mention_caller()
            return PosixPath._from_parsed_parts(*parts)


def _mention_caller() -> None:
    """Before Python 3.12, a path is derived by a method of its class, which only its caller ties to the file."""
    origin = sys._getframe(2).f_locals.get("self")
    if isinstance(origin, File):
        mention(os.fspath(origin))
