"""The files that a job is keyed on although it does not declare them. Each path is absolute."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from . import api, named, scripts
from .reach import Reach


class Hidden:
    def __init__(self, homes: list[str], is_made: Callable[[str], bool]) -> None:
        """A file that is only named counts if it lies below one of the `homes`."""
        self._homes, self._is_made = tuple(home + "/" for home in homes), is_made
        self._known: dict[tuple[object, ...], set[str]] = {}

    def behind_code(self, rule: Any, source: str | None, reach: Reach, params: list[str]) -> set[str]:
        """Those of a `run` block, or of the script at `source`. The texts in its `params` may say where they are."""
        leads = tuple(filter(named.may_lead_to_script, params))
        if (key := (rule.name, source, leads)) not in self._known:
            texts = [*reach.texts, *leads]
            if source and not (source.endswith(".py") or self._is_made(source)):
                texts.append(scripts.read(source).decode(errors="replace"))
            folders = [os.getcwd(), os.path.dirname(source or "") or str(rule.basedir)]
            found = named.scripts_in(texts, folders, self._may_count, reach.missing) - reach.modules
            self._known[key] = found | self._source_paths(reach.texts, reach)
        return self._known[key]

    def behind_values(self, commands: list[str], params: list[str], own: Reach, is_late: bool) -> set[str]:
        """Those of a job's command and params. `own` has its late functions, if it `is_late`."""
        texts = [*commands, *own.texts]
        found = named.scripts_in(texts, [os.getcwd()], self._may_count) | self._source_paths(texts + params, own)
        # The worker lists what else such functions open, but it does not see what compiled code does.
        return found | set(filter(self._may_count, _files(own.texts, [os.getcwd()]) if is_late else ()))

    def _source_paths(self, texts: list[str], reach: Reach) -> set[str]:
        """The files that `workflow.source_path` has put into these texts, or will give to this code."""
        joined = "\n".join(texts)
        found = {os.path.normpath(file) for file in api.source_paths if file in joined}
        if reach.asks_for_source_path:
            found |= _files(reach.texts, [os.path.dirname(os.path.abspath(file)) for file in api.linemaps])
        return {file for file in found if not self._is_made(file)}

    def _may_count(self, file: str) -> bool:
        return file.startswith(self._homes) and not self._is_made(file)


def _files(texts: list[str], folders: list[str]) -> set[str]:
    return set(filter(os.path.isfile, (os.path.normpath(os.path.join(at, text)) for at in folders for text in texts)))
