"""Showing how far a long map has come: on one line of a terminal or a notebook, and now and then in a log."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

# Nothing is shown for a map that ends within so many seconds.
QUIET = 1.0
# The seconds between two updates of a line, and between two lines of a log.
LIVE, LOGGED = 0.2, 30.0

_thread = threading.local()


class Progress:
    """Only the outermost map of a thread shows its progress."""

    def __init__(self, title: str, total: int, is_wanted: bool) -> None:
        self._title, self._total, self._done = title, total, 0
        self._is_outermost = not getattr(_thread, "is_mapping", False)
        self._start = time.monotonic()
        self._due = self._start + QUIET if is_wanted and self._is_outermost else float("inf")
        self._shown = ""
        self._handle: Any = None

    def __enter__(self) -> Progress:
        _thread.is_mapping = True
        return self

    def __exit__(self, *_: object) -> None:
        _thread.is_mapping = not self._is_outermost
        if self._shown:
            self._show(is_last=True)

    def advance(self) -> None:
        self._done += 1
        if time.monotonic() >= self._due and self._done < self._total:
            self._show(is_last=False)

    def _show(self, is_last: bool) -> None:
        elapsed = time.monotonic() - self._start
        left = elapsed * (self._total - self._done) / self._done
        text = f"{self._title}: {self._done}/{self._total}, " + (
            f"in {_span(elapsed)}" if is_last else f"{_span(left)} left"
        )
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        pause = LIVE
        if hasattr(shell, "kernel"):
            bundle = {"text/plain": text}
            if self._handle:
                self._handle.update(bundle, raw=True)
            else:
                self._handle = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)
        elif sys.stderr and sys.stderr.isatty():
            print(f"\r{text:{len(self._shown)}}", end="\n" * is_last, file=sys.stderr, flush=True)
        elif sys.stderr:
            print(text, file=sys.stderr, flush=True)
            pause = LOGGED
        self._shown, self._due = text, time.monotonic() + pause


def _span(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 120
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )
