"""What a cached function has used, as it ran, that its key knows nothing of. Its value must then not be cached."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Iterable, Iterator

from ._errors import hinted

_thread = threading.local()


class Uses:
    def __init__(self) -> None:
        self._start = time.time()
        self.sources: list[str] = []
        self.files: set[str] = set()

    def doubt(self, own_files: Iterable[str]) -> str | None:
        """A file that the call has made itself follows from its key. One from its very start may seem older."""
        own = tuple(os.path.abspath(path) + "/" for path in own_files)
        for path in sorted(self.files):
            with contextlib.suppress(OSError):
                if not (path + "/").startswith(own) and os.stat(path).st_ctime <= self._start:
                    return hinted(
                        f"it used the file `{os.path.relpath(path)}`", "pass it that `ox.File` as an argument"
                    )
        hint = "pass it what that gives as an argument, or make it `cache=False` too"
        return hinted(f"it used {self.sources[0]}, which must run each time", hint) if self.sources else None


@contextlib.contextmanager
def watching() -> Iterator[Uses]:
    """What an inner call uses, the calls around it use too."""
    around, uses = getattr(_thread, "open", ()), Uses()
    _thread.open = (*around, uses)
    try:
        yield uses
    finally:
        _thread.open = around


def note_source(what: str) -> None:
    for uses in getattr(_thread, "open", ()):
        uses.sources += [what] * (not uses.sources)


def note_file(path: str) -> None:
    for uses in getattr(_thread, "open", ()):
        uses.files.add(os.path.abspath(path))
