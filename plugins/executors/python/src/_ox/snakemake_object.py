"""The `snakemake` object for a script, from the file in which `ox` has described it."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterable, Iterator
from typing import Any


class Named(list):  # type: ignore[type-arg]  # list[Any] needs Python 3.9
    """Values in order, of which some have names. A named list of files also gives each file a position."""

    def __init__(self, entries: Iterable[tuple[str, Any]], holds_files: bool = False) -> None:
        self._named: dict[str, Any] = {}
        for name, value in entries:
            is_list = holds_files and isinstance(value, list)
            self.extend(value if is_list else [value])
            if name:
                self._named[name] = Named(("", file) for file in value) if is_list else value
        vars(self).update(self._named)

    def __getitem__(self, key: Any) -> Any:
        return self._named[key] if isinstance(key, str) else super().__getitem__(key)

    def get(self, name: str, default: object = None) -> Any:
        return self._named.get(name, default)

    def keys(self) -> Iterable[str]:
        return self._named.keys()

    def items(self) -> Iterator[tuple[str, Any]]:
        return iter(self._named.items())

    def __str__(self) -> str:
        return " ".join(map(str, self))


class Snakemake:
    def __init__(self, file: str) -> None:
        with open(file, encoding="utf-8") as opened:
            given = json.load(opened)
        self.input, self.output, self.log = (Named(given[key], True) for key in ("input", "output", "log"))
        self.params, self.wildcards, self.resources = (
            Named(given[key]) for key in ("params", "wildcards", "resources")
        )
        self.config = dict(given["config"])
        self.threads, self.rule, self.scriptdir = given["threads"], given["rule"], given["scriptdir"]

    def log_fmt_shell(self, stdout: bool = True, stderr: bool = True, append: bool = False) -> str:
        """The redirection that sends a command's output to the job's log."""
        if not (self.log and (stdout or stderr)):
            return ""
        into = f"{'>>' if append else '>'} {shlex.quote(self.log[0])}"
        return f" {into} 2>&1" if stdout and stderr else f" {into}" if stdout else f" 2{into}"
