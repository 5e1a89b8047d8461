"""What the package raises, and how it warns."""

from __future__ import annotations

import sys
import threading
import warnings
from types import FrameType
from typing import Any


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


def caller() -> FrameType | None:
    """The innermost frame outside this package."""
    frame: FrameType | None = sys._getframe(1)
    while frame and is_own(frame.f_globals.get("__name__")):
        frame = frame.f_back
    return frame


# A file, a line, and the globals there.
Place = tuple[str, int, dict[str, Any]]

_thread = threading.local()


def place_of_caller() -> Place:
    frame = caller()
    return (frame.f_code.co_filename, frame.f_lineno, frame.f_globals) if frame else ("ox", 0, {})


def warn_at(place: Place) -> None:
    """Makes this thread's warnings point there, since it works for another."""
    _thread.place = place


def warn(message: str) -> None:
    file, line, namespace = getattr(_thread, "place", None) or place_of_caller()
    shown = namespace.setdefault("__warningregistry__", {})
    warnings.warn_explicit(message, CacheWarning, file, line, namespace.get("__name__", "ox"), shown)
