"""`ox.File`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pathlib import Path


class File:
    """A file or a folder that counts by its content. A function can use it as it would a `pathlib.Path`."""

    __slots__ = ("_text",)

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._text = os.fsdecode(path)

    @property
    def path(self) -> Path:
        from pathlib import Path

        return Path(self._text)

    def __fspath__(self) -> str:
        return self._text

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"ox.File({self._text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, File) and other._text == self._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __reduce__(self) -> tuple[type[File], tuple[str]]:
        return File, (self._text,)

    def __truediv__(self, name: str | os.PathLike[str]) -> Path:
        return self.path / name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.path, name)
