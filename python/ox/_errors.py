"""What the package raises, and how it warns."""

from __future__ import annotations

import sys
import warnings
from types import FrameType


class Error(Exception):
    """Something that `ox` cannot do. The message ends with what to try."""


class UnkeyableError(Error, TypeError):
    """A call depends on a value that cannot be made part of its key."""


class UsageError(Error, ValueError):
    """A function, a pipeline or a client was given something that makes no sense."""


class CacheWarning(UserWarning):
    """A call gave its value, but the cache did not work as it should."""


def hinted(message: str, hint: str) -> str:
    return f"{message}\nhint: {hint}"


def is_own(module: object) -> bool:
    """Whether this is the name of a module of this package."""
    return module == "ox" or (isinstance(module, str) and module.startswith("ox."))


def caller() -> tuple[FrameType | None, int]:
    """The innermost frame outside this package, and its distance from the function that asks."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame and is_own(frame.f_globals.get("__name__")):
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str) -> None:
    warnings.warn(message, CacheWarning, stacklevel=caller()[1])
