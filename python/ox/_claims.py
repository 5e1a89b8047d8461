"""Claims on calls, so that equal calls at the same time are computed once.

Between processes a claim is a POSIX lock on one byte of a file. It belongs to this interpreter: a fork does not inherit
it, it outlives the child `ox`, and it ends when the interpreter does.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import threading
import time
from collections.abc import Iterator

# The bytes below this are for the cache's own locks.
FIRST_BYTE = 256
LONGEST_PAUSE = 0.05

_lock = threading.Lock()
_files: dict[str, _LockFile] = {}
_thread = threading.local()


class _LockFile:
    """Closing any descriptor of the file would end all of this process's locks on it, so there is only one."""

    def __init__(self, path: str) -> None:
        self.descriptor = os.open(path, os.O_RDWR | os.O_NOFOLLOW)
        self.claims: dict[int, Claim] = {}

    def attempt(self, byte: int, count: int, how: int) -> bool:
        try:
            fcntl.lockf(self.descriptor, how | fcntl.LOCK_NB, count, byte)
        except OSError as error:
            # Without locks, a call may be computed twice.
            return error.errno not in (errno.EACCES, errno.EAGAIN)
        return True

    def unlock(self, byte: int, count: int) -> None:
        with contextlib.suppress(OSError):
            fcntl.lockf(self.descriptor, fcntl.LOCK_UN, count, byte)


class Claim:
    """A claim is lent if its call has been handed to an executor, where it may wait behind others."""

    def __init__(self, path: str | None = None, byte: int = 0, is_lent: bool = False) -> None:
        self._path, self._byte, self.is_lent = path, byte, is_lent
        self.owner = os.getpid(), threading.get_ident()

    def release(self) -> None:
        path, self._path = self._path, None
        if path and self.owner[0] == os.getpid():
            with _lock:
                file = _files[path]
                del file.claims[self._byte]
                file.unlock(self._byte, 2)
                _close_if_unused(path)


def _close_if_unused(path: str) -> None:
    if not _files[path].claims:
        os.close(_files.pop(path).descriptor)


def is_in_task() -> bool:
    """Whether this thread is at work for an executor."""
    return bool(getattr(_thread, "is_in_task", False))


def set_in_task(value: bool) -> None:
    _thread.is_in_task = value


def attempt(path: str | None, key: str, is_lent: bool) -> Claim | None:
    """Claims a call, or gives None if it is worth waiting for another's result. Raises if the file is gone."""
    if path is None:
        return Claim()
    byte = FIRST_BYTE + 2 * int(key[:14], 16)
    with _lock:
        file = _files[path] = _files.get(path) or _LockFile(path)
        try:
            other = file.claims.get(byte)
            # The second byte says that the claim is lent.
            if not other and file.attempt(byte, 1 + is_lent, fcntl.LOCK_EX):
                claim = file.claims[byte] = Claim(path, byte, is_lent)
                return claim
            if is_lent:
                return None
            if other and not other.is_lent:
                return Claim() if other.owner[1] == threading.get_ident() else None
            # A task that waited for a call in the queue behind it would wait for ever.
            if not is_in_task():
                return None
            if other or not file.attempt(byte + 1, 1, fcntl.LOCK_SH):
                return Claim()
            file.unlock(byte + 1, 1)
            return None
        finally:
            _close_if_unused(path)


def pauses() -> Iterator[None]:
    """Yields at once, and then after ever longer pauses."""
    pause = 0.001
    while True:
        yield
        time.sleep(pause)
        pause = min(pause * 2, LONGEST_PAUSE)


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()
    while _files:
        os.close(_files.popitem()[1].descriptor)


os.register_at_fork(after_in_child=_after_fork)
