"""Where results are kept: the cache of `ox`, behind the child process."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ._child import Child, from_hex, to_hex
from ._fingerprint import Part
from ._keys import Key
from ._refs import Stored


class Found(NamedTuple):
    key: str
    stored: Stored | None
    # The value, if it was asked for and is small.
    data: bytes | None


class Ended(NamedTuple):
    """A call that has returned or failed."""

    name: str
    parts: list[Part]
    source: str
    duration_ms: int


class Saved(NamedTuple):
    stored: Stored
    why: str
    # False if the store did not take it.
    is_kept: bool


class Backend:
    def __init__(self, child: Child) -> None:
        self.child = child
        # The file of locks and the folder for large values, if the cache can be written.
        self._paths: list[str | None] = []

    def find(self, keys: Sequence[Key], with_values: bool) -> list[Found]:
        """The keys are all of one function."""
        first = keys[0]
        is_alike = all(key.code is first.code for key in keys)
        shared = (*first.head, *first.code.parts) if is_alike else first.head
        calls = [key.params if is_alike else (*key.code.parts, *key.params) for key in keys]
        answers, payload = self.child.exchange("find", {"shared": shared, "calls": calls, "with_values": with_values})
        found, at = [], 0
        for key, *rest in answers:
            if not rest:
                found.append(Found(key, None, None))
                continue
            digest, size, notes, sent = rest
            found.append(
                Found(key, Stored(key, digest, size, notes), None if sent is None else payload[at : at + sent])
            )
            at += sent or 0
        return found

    def read(self, stored: Stored) -> bytes | str | None:
        """A value that is intact, or the file that holds it."""
        answer, payload = self.child.exchange("load", {"key": stored.key, "hash": stored.hash})
        return from_hex(answer) if isinstance(answer, str) else payload if answer else None

    def _prepared(self, anew: bool) -> list[str | None]:
        if anew or not self._paths:
            paths = self.child.ask("prepare", {})
            self._paths = [os.path.realpath(from_hex(path)) for path in paths] if paths else [None, None]
        return self._paths

    def lock_path(self, anew: bool = False) -> str | None:
        return self._prepared(anew)[0]

    def _folder(self) -> str | None:
        return self._prepared(anew=True)[1]

    @contextlib.contextmanager
    def _handed_over(self, data: bytes) -> Iterator[tuple[str | None, bytes]]:
        """A file and a payload for a request. The data is in one of them."""
        if len(data) <= self.child.greeting["largest_inline"]:
            yield None, data
            return
        import tempfile

        folder = self._folder()
        # `ox gc` removes a file of such a name, should this process be killed.
        name = f"ox-blob-{os.getpid()}-{int.from_bytes(os.urandom(7), 'big')}"
        path = os.path.join(folder or tempfile.gettempdir(), name)
        try:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                file.write(data)
            yield to_hex(path), b""
        finally:
            with contextlib.suppress(OSError):
                os.unlink(path)

    def save(self, call: Ended, notes: str, data: bytes, is_reusable: bool) -> Saved:
        with self._handed_over(data) as (file, payload):
            fields = {"call": call._asdict(), "notes": notes, "file": file, "is_reusable": is_reusable}
            saved = self.child.ask("save", fields, payload)
        return Saved(Stored(saved["key"], saved["hash"], saved["size"], notes), saved["why"], saved["is_kept"])

    def fail(self, call: Ended, error: str) -> None:
        self.child.ask("fail", {"call": call._asdict(), "error": error})

    def hash_file(self, path: str) -> str:
        digest: str = self.child.ask("hash", {"paths": [to_hex(os.path.join(os.getcwd(), path))]})[0]
        return digest

    def entries(
        self, name: str | None, prefix: str | None, has_failed: bool | None, limit: int
    ) -> list[dict[str, Any]]:
        """The calls of a function, or whose keys start so, the latest first."""
        fields = {"name": name, "prefix": prefix, "has_failed": has_failed, "limit": limit}
        entries: list[dict[str, Any]] = self.child.ask("list", fields)
        return entries

    def stats(self) -> dict[str, Any]:
        return dict(self.child.ask("stats", {}))

    def gc(self, max_size: int | None, older_than: float | None, dry_run: bool) -> dict[str, int]:
        return dict(self.child.ask("gc", {"max_size": max_size, "older_than": older_than, "dry_run": dry_run}))

    def compare(self, old: Sequence[Sequence[str]], new: Sequence[Sequence[str]]) -> tuple[list[str], str]:
        """Each difference in words, and one line for them all."""
        answer = self.child.ask("compare", {"old": old, "new": new})
        return answer["changes"], answer["why"]
