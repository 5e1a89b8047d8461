"""A store of the user's own, in place of the cache. The child process then only hashes and compares."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Iterable, Sequence
from typing import Any, Protocol, runtime_checkable

from ._backend import Backend, Ended, Found, Saved
from ._child import Child
from ._errors import UsageError, hinted, warn
from ._keys import Key
from ._refs import Stored

FORMAT = 1
ESSENTIAL = ("get_record", "put_record", "get_blob", "put_blob")


@runtime_checkable
class Store(Protocol):
    """Records and blobs, each under a name of 64 hexadecimal digits. Any thread may call it.

    A `get` gives None for what is not there, and a `put` replaces what is. The last three serve the history and `gc`.
    """

    def get_record(self, key: str, /) -> bytes | None: ...

    def put_record(self, key: str, record: bytes, /) -> None: ...

    def get_blob(self, digest: str, /) -> bytes | None: ...

    def put_blob(self, digest: str, data: bytes, /) -> None: ...

    def record_keys(self) -> Iterable[str]: ...

    def delete_record(self, key: str, /) -> None: ...

    def delete_blob(self, digest: str, /) -> None: ...


def _name(*pieces: object) -> str:
    """The name of a record that is no result."""
    return hashlib.sha256(json.dumps(pieces).encode()).hexdigest()


def _pointers(call: Ended) -> list[str]:
    """The records that name the last result with these arguments, and the function's last of all."""
    return [
        _name("latest", call.name, sorted(part for part in call.parts if part[0] == "param")),
        _name("latest", call.name),
    ]


class StoreBackend(Backend):
    def __init__(self, child: Child, store: Store) -> None:
        super().__init__(child)
        self._store = store
        self._need(*ESSENTIAL)

    def _need(self, *methods: str) -> None:
        for method in methods:
            if isinstance(self._store, type) or not callable(getattr(self._store, method, None)):
                hint = "`ox.Store` lists the methods; for a folder, pass `store_dir`"
                raise UsageError(hinted(f"the store {self._store!r} has no method `{method}`", hint))

    def _get(self, name: str) -> dict[str, Any]:
        """It is empty if the record is missing or damaged."""
        check, _, body = (self._store.get_record(name) or b"").partition(b" ")
        if check != hashlib.sha256(name.encode() + body).hexdigest().encode():
            return {}
        record: dict[str, Any] = json.loads(body)
        return record if record.get("format") == FORMAT else {}

    def _put(self, name: str, record: dict[str, Any]) -> None:
        body = json.dumps({"format": FORMAT, **record}).encode()
        self._store.put_record(name, hashlib.sha256(name.encode() + body).hexdigest().encode() + b" " + body)

    def _digest(self, data: bytes) -> str:
        with self._handed_over(data) as (file, payload):
            return str(self.child.ask("digest", {"file": file}, payload))

    def find(self, keys: Sequence[Key], with_values: bool) -> list[Found]:
        found = []
        for key in keys:
            name = self.child.ask("key", {"parts": key.parts()})
            record = self._get(name)
            found.append(
                Found(name, Stored(name, record["hash"], record["size"], record["notes"]) if record else None, None)
            )
        return found

    def read(self, stored: Stored) -> bytes | None:
        data = self._store.get_blob(stored.hash)
        return bytes(data) if data is not None and self._digest(data) == stored.hash else None

    def lock_path(self, anew: bool = False) -> str | None:
        """A store has no locks, so calls are claimed among this user's processes on this machine."""
        import tempfile

        path = os.path.realpath(tempfile.gettempdir()) + f"/ox-calls-{os.getuid()}.lock"
        if anew:
            try:
                os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
            except OSError:
                return path if os.access(path, os.W_OK) else None
        return path

    def _folder(self) -> None:
        return None

    def _entry(self, call: Ended) -> dict[str, Any]:
        key = self.child.ask("key", {"parts": call.parts})
        parent = next(filter(None, (self._get(pointer).get("latest") for pointer in _pointers(call))), None)
        earlier, why = self._get(key), "its first result"
        if earlier:
            parent, why = earlier["parent"], "its result was lost or damaged"
        elif parent == key:
            parent, why = None, "its result was evicted"
        elif parent:
            parts = self._get(parent).get("parts")
            why = self.compare(parts, call.parts)[1] if parts else "its parent was evicted"
        return {**call._asdict(), "key": key, "parent": parent, "why": why, "time": time.time_ns() // 1000}

    def save(self, call: Ended, notes: str, data: bytes, is_reusable: bool) -> Saved:
        digest = self._digest(data)
        if not is_reusable:
            call = call._replace(parts=[*call.parts, ("option", "the value of an uncached call", digest)])
        entry = {**self._entry(call), "hash": digest, "size": len(data), "notes": notes}
        entry["why"] = entry["why"] if is_reusable else "it is not cached"
        stored = Stored(entry["key"], digest, len(data), notes)
        try:
            self._store.put_blob(digest, data)
            self._put(entry["key"], entry)
            for pointer in _pointers(call):
                self._put(pointer, {"latest": entry["key"]})
        except Exception as error:
            warn(hinted(f"the store did not take the result of `{call.name}`: {error!r}", "it will be computed again"))
            return Saved(stored, entry["why"], is_kept=False)
        return Saved(stored, entry["why"], is_kept=True)

    def fail(self, call: Ended, error: str) -> None:
        entry = {**self._entry(call), "error": error}
        self._put(_name("failure", entry["key"], entry["time"]), entry)

    def _all(self) -> dict[str, dict[str, Any]]:
        self._need("record_keys")
        return {name: self._get(name) for name in list(self._store.record_keys())}

    def entries(
        self, name: str | None, prefix: str | None, has_failed: bool | None, limit: int
    ) -> list[dict[str, Any]]:
        calls = [each for each in self._all().values() if "key" in each and each["key"].startswith(prefix or "")]
        calls = [each for each in calls if name in (None, each["name"]) and has_failed in (None, "error" in each)]
        return sorted(calls, key=lambda each: -each["time"])[:limit]

    def stats(self) -> dict[str, Any]:
        results = [each for each in self._all().values() if "hash" in each]
        size = sum({each["hash"]: each["size"] for each in results}.values())
        return {"results": len(results), "size": size, "disk_size": None, "max_size": None}

    def gc(self, max_size: int | None, older_than: float | None, dry_run: bool) -> dict[str, int]:
        """A store does not say when a result was last used, so the oldest go first."""
        self._need("delete_record", "delete_blob")
        records = self._all()
        kept: dict[str, int] = {}
        size, dropped = 0, {}
        for name, each in sorted(records.items(), key=lambda item: -item[1].get("time", 0)):
            more = 0 if each.get("hash") in kept else each.get("size", 0)
            is_old = older_than is not None and time.time() - each.get("time", 0) / 1e6 > older_than
            if "key" in each and (is_old or (max_size is not None and (size + more > max_size or not max_size))):
                dropped[name] = each
            elif "hash" in each:
                kept[each["hash"]], size = each["size"], size + more
        blobs = {each["hash"]: each["size"] for each in dropped.values() if "hash" in each and each["hash"] not in kept}
        if not dry_run:
            for name, each in records.items():
                if name in dropped or each.get("latest") in dropped:
                    self._store.delete_record(name)
            for digest in blobs:
                self._store.delete_blob(digest)
        evicted = sum("hash" in each for each in dropped.values())
        return {"evicted": evicted, "size_before": size + sum(blobs.values()), "size_after": size}
