"""Tells the user what a codec loses. A codec notes each loss, and those of one file become one warning."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator

from .request import Request

MOST_NAMED = 8

# What is lost of the file at hand, each with its remedy.
_noted: dict[str, str] = {}


def note(loss: str, remedy: str) -> None:
    _noted[loss] = remedy


def shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:59] + "…"


class Warnings:
    """The file beside the list of reads, from which `ox` takes a job's warnings."""

    def __init__(self, request: Request) -> None:
        self._file = os.path.join(os.path.dirname(request.value("reads")), ".warnings")
        # An attempt that was killed may have left one.
        with contextlib.suppress(OSError):
            os.unlink(self._file)

    def send(self, message: str, hint: str) -> None:
        os.makedirs(os.path.dirname(self._file), exist_ok=True)
        with open(self._file, "ab") as file:
            file.write(b"".join(text.replace("\0", " ").encode(errors="replace") + b"\0" for text in (message, hint)))

    @contextlib.contextmanager
    def about(self, subject: str) -> Iterator[None]:
        _noted.clear()
        yield
        if _noted:
            more = [f"and {len(_noted) - MOST_NAMED} more"] if len(_noted) > MOST_NAMED else []
            named = "; ".join([*list(_noted)[:MOST_NAMED], *more])
            self.send(f"{subject}: {named}", "; ".join(dict.fromkeys(_noted.values())))
