"""Snakemake's job graph behind some targets. `ox`, and not the files on the disk, says which checkpoints are done."""

from __future__ import annotations

import contextlib
import os
import re
import urllib.parse
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from . import api
from .api import Evaluation
from .problems import Json, Problem, refusal

_REFUSED = {"pipe", "service", "update", "before_update", "from_queue"}
# A checkpoint's job: its rule, and its wildcards in order.
Key = tuple[Any, tuple[tuple[str, str], ...]]


def wildcards_of(rule: Any) -> list[str]:
    first = str(rule.get_some_product() or "")
    return sorted(rule.wildcard_names, key=lambda name: (re.search(rf"\{{\s*{name}\s*[,}}]|$", first).start(), name))  # type: ignore[union-attr]


def key_of(rule: Any, wildcards: dict[str, str] | None) -> Key:
    return rule, tuple((name, str((wildcards or {})[name])) for name in wildcards_of(rule))


def ancestors(file: str) -> Iterator[str]:
    while (above := os.path.dirname(file)) != file:
        yield (file := above)


def absolute(file: str) -> str:
    """After a link, `..` does not lead where the text suggests."""
    head, up, rest = str(file).rpartition("../")
    return os.path.abspath(os.path.join(os.path.realpath(head + up), rest) if up else str(file))


class Graph:
    """The jobs that the targets need, with the checkpoints that each has asked for."""

    def __init__(self, evaluation: Evaluation, request: Json, may_write: bool = False) -> None:
        self.evaluation, self.question = evaluation, request["question"]
        self.rules = list(evaluation.workflow.rules)
        self.asked: dict[Key, set[Key]] = defaultdict(set)
        self.is_done: dict[Key, bool] = {}
        self.asker: Key | None = None
        # The outputs of the checkpoints that are done.
        self._given: set[str] = set()
        # The checkpoints that lack their inputs, so that their outputs are sources.
        self.kept: dict[Key, list[str]] = {}
        finished = request.get("finished")
        self.finished = None if finished is None else {key_of(self.rules[at], dict(values)) for at, values in finished}
        evaluation.intercept(self._on_checkpoint, self.asking)
        hidden, exists = set(request.get("hidden", [])), os.path.exists

        def is_seen(file: str) -> bool:
            return not (hidden and absolute(file) in hidden) and exists(file)

        while True:
            kept = len(self.kept)
            with api.replaced(os.path, exists=is_seen):
                self._build(may_write)
            # Snakemake takes a file that exists for a source where making it would close a cycle.
            made = {file for job in self.jobs if not job.rule.norun for file in job.output}
            provided = {job: set().union(*self.dag.dependencies[job].values()) for job in self.jobs}
            taken = {file for job in self.jobs for file in job.input if file in made and file not in provided[job]}
            if not (new := set(map(absolute, taken)) - hidden) and kept == len(self.kept):
                return
            hidden.update(new)

    def _build(self, may_write: bool) -> None:
        self.dag = self.evaluation.open_graph(may_write)
        self.evaluation.keep_as_sources(self._is_from_checkpoint)
        self.checkpoints: dict[Key, Any] = {}
        # The files that were named as targets, the jobs that were, and the rules of which all jobs were.
        self.files: list[str] = []
        self.named: list[Any] = []
        self.wanted_rules: list[Any] = []
        self.roots = [self._add_target(target) for target in self.question["targets"] or [None]]
        self.jobs = self.complete()

    def _is_from_checkpoint(self, file: str) -> bool:
        """A rule may fit such a file by chance, and Snakemake would find that rule's job up to date."""
        return bool(self._given) and not self._given.isdisjoint(ancestors(absolute(file))) and os.path.exists(file)

    @contextlib.contextmanager
    def asking(self, rule: Any, wildcards: dict[str, str] | None) -> Iterator[None]:
        with api.replaced(self, asker=(rule, tuple(sorted((wildcards or {}).items())))):
            yield

    def asked_by(self, job: Any) -> set[Key]:
        return self.asked.get((job.rule, tuple(sorted(job.wildcards_dict.items()))), set()) - self.kept.keys()

    def _on_checkpoint(self, rule: Any, wildcards: dict[str, str], outputs: list[str]) -> bool:
        if (key := key_of(rule, wildcards)) in self.kept:
            return True
        if self.asker:
            self.asked[self.asker].add(key)
        if key not in self.is_done:
            self.is_done[key] = (self.finished is None or key in self.finished) and all(map(os.path.exists, outputs))
            self._given.update(map(absolute, outputs if self.is_done[key] else []))
        return self.is_done[key]

    def _add_target(self, target: str | None) -> Any:
        workflow, by_name = self.evaluation.workflow, {rule.name: rule for rule in self.rules}
        name, *values = map(urllib.parse.unquote, (target or workflow.default_target or "").split("-"))
        rule = by_name.get(target or workflow.default_target)
        if not self.rules:
            raise Problem("the Snakefile has no rules", "add one, as in `rule all:`")
        if rule and target and rule.has_wildcards():
            self.wanted_rules.append(rule)
            return self.evaluation.add(by_name[workflow.default_target])
        if rule or (values and name in by_name and len(values) == len(by_name[name].wildcard_names)):
            rule = rule or by_name[name]
            self.named.append(self.evaluation.add(rule, dict(zip(wildcards_of(rule), values, strict=False))))
            return self.named[-1]
        # Snakemake takes a target from the folder in which it works.
        file = os.path.join(self.question["start"], str(target))
        inside = os.path.relpath(file)
        spellings = [inside, file, str(target)] if os.path.isabs(file) else [os.path.normpath(file), str(target)]
        self.files.append(file := next(filter(self.evaluation.could_make, spellings), spellings[0]))
        if not self.evaluation.could_make(file):
            hint = "each `--set` takes one value" if "=" in file else "`ox plan --level rules` lists the rules"
            raise Problem(f"there is no rule `{target}`, and none makes a file of that name", hint)
        return self.evaluation.add(file=file)

    def needs(self, job: Any) -> list[Any]:
        return [*self.dag.dependencies[job], *(self.checkpoints[key] for key in sorted(self.asked_by(job), key=str))]

    def complete(self) -> list[Any]:
        """All jobs behind the targets. A checkpoint stays among them when no input names its output any more."""
        found, pending = dict.fromkeys(self.roots), list(self.roots)
        for job in pending:
            for file in [*job.rule.input, *job.input, *job.output]:
                for flag in sorted(_REFUSED & getattr(file, "flags", {}).keys()):
                    raise refusal(f"`{flag}()`", job.rule)
            for key in sorted(self.asked_by(job) - self.checkpoints.keys(), key=str):
                try:
                    self.checkpoints[key] = self.evaluation.add(key[0], dict(key[1]))
                except Exception as error:
                    outputs = key[0].expand_output(dict(key[1]))[0]
                    if type(error).__name__ != "MissingInputException" or not all(map(os.path.exists, outputs)):
                        raise
                    self.kept[key] = outputs
            new = [other for other in dict.fromkeys(self.needs(job)) if other not in found]
            found.update(dict.fromkeys(new))
            pending += new
        return list(found)

    def is_incomplete(self, job: Any) -> bool:
        return not all(self.is_done[key] for key in self.asked_by(job))
