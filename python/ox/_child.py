"""The `ox` process that holds the cache, and the socket to it. `host/src/serve` is the other end.

The process is started on first use, and again whenever it is gone. Every request can safely be made twice.
"""

from __future__ import annotations

import atexit
import json
import os
import socket
import subprocess
import threading
import weakref
from typing import Any

from ._errors import Error, hinted, warn

VERSION = 1
TRIES = 3

_encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), check_circular=False).encode
_decode = json.JSONDecoder().raw_decode

_children: weakref.WeakSet[Child] = weakref.WeakSet()
# Processes that have been hung up on. They may still be uploading.
_leaving: list[subprocess.Popen[bytes]] = []


def binary() -> str:
    """The `ox` of this package's wheel, which need not be on PATH; or else the one on PATH."""
    site = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    beside = [os.path.join(site, "bin"), os.path.join(site, "..", "..", "..", "bin")]
    is_wheel = os.path.isdir(site) and any(name.startswith("ox_build-") for name in os.listdir(site))
    for folder in beside * is_wheel + os.get_exec_path():
        path = os.path.abspath(os.path.join(folder, "ox"))
        if os.path.isfile(path) and os.access(path, os.X_OK):
            return path
    raise Error(hinted("cannot find the program `ox`", "put it on PATH, or `pip install ox-build`, which brings it"))


def to_hex(path: str | os.PathLike[str]) -> str:
    return os.fsencode(path).hex()


def from_hex(text: str) -> str:
    return os.fsdecode(bytes.fromhex(text))


class Child:
    def __init__(self, folder: str, settings: dict[str, Any]) -> None:
        self._folder = folder
        self._settings = {**settings, "version": VERSION}
        self._lock = threading.RLock()
        self._link: _Link | None = None
        self._greeting: dict[str, Any] = {}
        _children.add(self)

    @property
    def greeting(self) -> dict[str, Any]:
        """What the process said as it started."""
        if not self._greeting:
            self.ask("key", {"parts": []})
        return self._greeting

    def ask(self, request: str, fields: dict[str, Any], payload: bytes = b"") -> Any:
        return self.exchange(request, fields, payload)[0]

    def exchange(self, request: str, fields: dict[str, Any], payload: bytes = b"") -> tuple[Any, bytes]:
        """The answer to a request, and its payload."""
        with self._lock:
            reply, data = self._insist({request: fields}, payload)
        return _open(reply), data

    def _insist(self, message: object, payload: bytes) -> tuple[dict[str, Any], bytes]:
        for _ in range(TRIES):
            # An interrupt leaves the socket in the middle of a message, so it is only put back after a whole answer.
            link, self._link = self._link, None
            try:
                if link is None:
                    link = _Link(self._folder)
                    self._greeting = _open(link.exchange(self._settings, b"")[0])
                answer = link.exchange(message, payload)
                self._link = link
                return answer
            except (ConnectionError, EOFError):
                continue
            finally:
                if link and self._link is None:
                    link.hang_up()
        hint = "see what it printed, and that it is of this package's version"
        raise Error(hinted(f"`{binary()}` ended {TRIES} times without an answer", hint))

    def close(self) -> None:
        """Waits until all is uploaded and written. A later request starts another process."""
        with self._lock:
            link, self._link = self._link, None
            reply: dict[str, Any] = {"ok": None}
            if link:
                try:
                    reply = link.exchange({"close": {}}, b"")[0]
                except (ConnectionError, EOFError):
                    pass
                finally:
                    link.hang_up()
                link.process.wait()
        _open(reply)

    def _disown(self) -> None:
        link, self._link, self._lock = self._link, None, threading.RLock()
        if link:
            link.hang_up()


class _Link:
    def __init__(self, folder: str) -> None:
        self.socket, theirs = socket.socketpair()
        self.socket.settimeout(None)
        with theirs:
            theirs.settimeout(None)
            try:
                # In a session of its own, it does not get the terminal's Ctrl-C, or a notebook's.
                self.process = subprocess.Popen(
                    [binary(), "serve-python"],
                    stdin=theirs.fileno(),
                    stdout=subprocess.DEVNULL,
                    cwd=folder,
                    start_new_session=True,
                )
            except BaseException as cause:
                self.socket.close()
                if isinstance(cause, OSError):
                    raise Error(hinted(f"cannot start `ox` in `{folder}`: {cause}", "check that both exist")) from None
                raise
        self.hang_up = weakref.finalize(self, _hang_up, self.socket, self.process)
        self.hang_up.atexit = False

    def exchange(self, message: object, payload: bytes) -> tuple[dict[str, Any], bytes]:
        line = f"{len(payload)} {_encode(message)}\n".encode(errors="replace")
        self.socket.sendall(line + payload, socket.MSG_NOSIGNAL)
        pieces = [self._receive()]
        while b"\n" not in pieces[-1]:
            pieces.append(self._receive())
        head, _, rest = b"".join(pieces).partition(b"\n")
        size, _, text = head.partition(b" ")
        pieces, lacking = [rest], int(size) - len(rest)
        while lacking > 0:
            pieces.append(self._receive())
            lacking -= len(pieces[-1])
        return _decode(text.decode())[0], b"".join(pieces)

    def _receive(self) -> bytes:
        data = self.socket.recv(1 << 16)
        if not data:
            raise EOFError
        return data


def _hang_up(own: socket.socket, process: subprocess.Popen[bytes]) -> None:
    own.close()
    _leaving[:] = [other for other in [*_leaving, process] if other.poll() is None]


def _open(reply: dict[str, Any]) -> Any:
    for warning in reply.get("warnings", ()):
        warn(warning)
    if "error" in reply:
        raise Error(reply["error"])
    return reply["ok"]


@atexit.register
def _close_all() -> None:
    for child in list(_children):
        child.close()
    for process in list(_leaving):
        process.wait()


def _after_fork() -> None:
    """The processes stay the parent's."""
    for child in list(_children):
        child._disown()
    while _leaving:
        _leaving.pop().returncode = 0


os.register_at_fork(after_in_child=_after_fork)
