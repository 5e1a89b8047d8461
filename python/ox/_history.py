"""Past calls, as a client shows them."""

from __future__ import annotations

import dataclasses
import datetime
import difflib
import re
import sys
from typing import Any, Union

from ._backend import Backend
from ._calls import Function
from ._errors import Error, UsageError, hinted
from ._refs import ResultRef

# What names a past call: its ref, its entry, the start of its key or hash; or a function, or the name of one.
Named = Union[ResultRef[Any], "Entry", str, Any]


@dataclasses.dataclass(frozen=True)
class Entry:
    """One call in the history. A call that failed has an `error`, and neither `hash` nor `size`."""

    key: str
    name: str
    # Short, plain arguments are spelled as in Python. Others are given by their type and a digest.
    arguments: dict[str, str]
    why: str
    # The key of the result that it replaced.
    parent: str | None
    created: datetime.datetime
    seconds: float
    hash: str | None
    size: int | None
    error: str | None
    source: str
    # Each part of the key: its kind, its name and its value.
    parts: list[tuple[str, str, str]] = dataclasses.field(repr=False)

    def __str__(self) -> str:
        short = (f"{name}={text if len(text) <= 40 else text[:24] + '…'}" for name, text in self.arguments.items())
        ending = f"failed: {self.error.splitlines()[0]}" if self.error else self.why
        return f"{self.key[:16]}  {self.name}({', '.join(short)})  {ending}"


@dataclasses.dataclass(frozen=True)
class Diff:
    """How one result differs from another."""

    old: Entry
    new: Entry
    # Each difference between their keys, in words.
    changes: list[str]
    # A unified diff of the function's text.
    source: str
    has_same_value: bool

    def __str__(self) -> str:
        value = "the value is the same" if self.has_same_value else "the value differs"
        return "\n".join([f"--- {self.old}", f"+++ {self.new}", *self.changes, value, self.source]).rstrip()


def entry(fields: dict[str, Any]) -> Entry:
    parts = [(tag, name, value) for tag, name, value in fields["parts"]]
    return Entry(
        key=fields["key"],
        name=fields["name"],
        arguments={name: value for tag, name, value in parts if tag == "param" and name.isidentifier()},
        why=fields["why"],
        parent=fields["parent"],
        created=datetime.datetime.fromtimestamp(fields["time"] / 1e6).astimezone(),
        seconds=fields["duration_ms"] / 1000,
        hash=fields.get("hash"),
        size=fields.get("size"),
        error=fields.get("error"),
        source=fields["source"],
        parts=parts,
    )


def name_of(function: Any) -> str:
    return function if isinstance(function, str) else Function(function).name


def look_up(backend: Backend, named: Named) -> dict[str, Any]:
    """For a function, this is its latest result, or else its latest failure."""
    text = named.key if isinstance(named, (ResultRef, Entry)) else name_of(named)
    earlier = re.fullmatch(r"(.+)~(\d+)", text)
    if earlier:
        fields = look_up(backend, earlier[1])
        for _ in range(int(earlier[2])):
            fields = _parent(backend, fields)
        return fields
    found = backend.entries(text, None, False, 1) or backend.entries(text, None, True, 1)
    if not found and re.fullmatch("[0-9a-f]{4,64}", text):
        has_failed = bool(named.error) if isinstance(named, Entry) else None
        found = sorted(backend.entries(None, text, has_failed, 100), key=lambda each: "error" in each)
        if len({each["key"] for each in found}) > 1:
            raise UsageError(hinted(f"several keys start with `{text}`", "give more of its digits"))
        found = found or [
            each for each in backend.entries(None, None, False, sys.maxsize) if each["hash"].startswith(text)
        ]
        if len({each.get("hash") for each in found} - {None}) > 1:
            raise UsageError(hinted(f"several hashes start with `{text}`", "give more of its digits"))
    if not found:
        raise Error(
            hinted(f"the cache holds no call `{text}`; it may have been evicted", "`client.log()` lists the calls")
        )
    return found[0]


def _parent(backend: Backend, fields: dict[str, Any]) -> dict[str, Any]:
    if not fields["parent"]:
        message = f"the result {fields['key'][:16]} of `{fields['name']}` has none before it"
        raise Error(hinted(message, "`client.history` lists its results"))
    return look_up(backend, fields["parent"])


def diff(backend: Backend, first: Named, second: Named | None) -> Diff:
    fields = look_up(backend, first)
    old, new = map(entry, (_parent(backend, fields), fields) if second is None else (fields, look_up(backend, second)))
    lines = difflib.unified_diff(old.source.splitlines(), new.source.splitlines(), lineterm="")
    changes = backend.compare(old.parts, new.parts)[0]
    return Diff(old, new, changes, "\n".join(list(lines)[2:]), old.hash is not None and old.hash == new.hash)
