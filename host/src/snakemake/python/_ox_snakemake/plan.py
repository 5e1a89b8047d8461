"""From Snakemake's job graph to a plan: the jobs behind some targets, each after those that it needs.

Snakemake is never asked what has to run, so the plan does not depend on which outputs exist. If an input function asks
for a checkpoint that `ox` has not brought up to date yet, the plan is preliminary, and has only the jobs behind that.
"""

from __future__ import annotations

import graphlib
import os
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from . import api, problems
from .api import Evaluation
from .describe import Described, Describer
from .graph import Graph, absolute, ancestors, key_of, wildcards_of
from .observe import Observer
from .problems import Json, Problem, refusal
from .values import digest

# The keys of a profile that take effect. Any other is for Snakemake's own scheduler or its screen.
_HONOURED = """apptainer-args apptainer-prefix conda-base-path conda-cleanup-pkgs conda-frontend conda-prefix config
    conda-not-block-search-path-envvars configfile configfiles default-resources deployment deployment-method directory
    envvars max-threads replace-workflow-config resources restart-times retries sdm set-resources set-scatter
    set-threads shadow-prefix singularity-args singularity-prefix software-deployment-method use-apptainer use-conda
    use-envmodules use-singularity wrapper-prefix allow-ambiguity benchmark-extended no-hooks local-groupid"""


def _closure(starts: Iterable[Any], edges: dict[Any, set[Any]]) -> set[Any]:
    found = set(pending := list(starts))
    for job in pending:
        pending += (new := edges[job] - found)
        found |= new
    return found


class Planner:
    def __init__(self, evaluation: Evaluation, observer: Observer, request: Json) -> None:
        self._evaluation, self._observer, self._workflow = evaluation, observer, evaluation.workflow
        self._graph, self._root = Graph(evaluation, request), request["question"]["root"]
        self._warnings: list[Json] = []
        self._kinds: dict[str, int] = {}
        self._kind_list: list[Json] = []

    def plan(self) -> Json:
        graph = self._graph
        while True:
            self._index()
            self._describer = Describer(self._evaluation, self._observer, graph.question, self._is_made)
            pending = self._pending()
            asked = sum(map(len, graph.asked.values()))
            chosen = _closure(pending or self._chosen_roots(), self._edges)
            described = {job: self._describe(job) for job in graph.jobs if job in chosen and self._is_real(job)}
            # A function in `params` may ask for a checkpoint too.
            if asked == sum(map(len, graph.asked.values())):
                return self._assemble(described, pending)
            graph.jobs = graph.complete()

    def _name(self, file: str) -> str:
        return file.removeprefix(self._root + "/") if file != self._root else "."

    @staticmethod
    def _is_real(job: Any) -> bool:
        """A rule without an action only stands for its inputs, unless it has a file to touch."""
        return not job.rule.norun or any("touch" in file.flags for file in job.output)

    def _index(self) -> None:
        """Gives each file its job. A file inside another output, and a log that jobs share, is nobody's."""
        claims: dict[str, list[Any]] = defaultdict(list)
        real = list(filter(self._is_real, self._graph.jobs))
        for job in real:
            for file in dict.fromkeys(map(absolute, job.products())):
                claims[file].append(job)
        self._makers: dict[str, Any] = {}
        for job in real:
            for file, typed in ((absolute(file), file) for file in job.products()):
                above = next((folder for folder in ancestors(file) if folder in claims), None)
                other = next((it for it in claims[file] + claims.get(above or "", []) if it is not job), None)
                if other and other in claims[file] and typed in job.output:
                    message = f"both rule `{job.rule.name}` and rule `{other.rule.name}` make `{typed}`"
                    raise Problem(message, "each file belongs to one job", job.rule)
                if other and typed in job.output:
                    raise refusal(f"an output, `{typed}`, inside a folder of rule `{other.rule.name}`", job.rule)
                if not (other or above):
                    self._makers[file] = job
        self._edges = {job: set(self._graph.needs(job)) for job in self._graph.jobs}
        for job in self._graph.jobs:
            self._edges[job] |= {self._maker(absolute(file)) for file in job.input} - {None, job}

    def _output_above(self, file: str) -> str | None:
        return file if file in self._makers else next(filter(self._makers.__contains__, ancestors(file)), None)

    def _maker(self, file: str) -> Any:
        return self._makers.get(self._output_above(file) or "")

    def _is_made(self, file: str) -> bool:
        return self._output_above(file) is not None

    def _pending(self) -> list[Any]:
        """The checkpoints that can be brought up to date now, and have not been."""
        graph = self._graph
        asked = {key for job in graph.jobs for key in graph.asked_by(job)}
        open_ones = [graph.checkpoints[key] for key in sorted(asked - (graph.finished or set()), key=str)]
        incomplete = set(filter(graph.is_incomplete, graph.jobs))
        is_preliminary = graph.finished is not None
        return [job for job in open_ones if is_preliminary and incomplete.isdisjoint(_closure([job], self._edges))]

    def _targets(self) -> list[Any]:
        """The jobs of which all outputs are wanted."""
        graph = self._graph
        for rule in graph.wanted_rules:
            if not any(job.rule is rule or graph.is_incomplete(job) for job in graph.jobs):
                hint = "name a file that it makes"
                raise Problem(
                    f"rule `{rule.name}` has wildcards, and the default target needs no job of it", hint, rule
                )
        return graph.named + [job for job in graph.jobs if job.rule in graph.wanted_rules]

    def _chosen_roots(self) -> list[Any]:
        by_file = [job for job in self._graph.roots if any(file in job.products() for file in self._graph.files)]
        return self._targets() + by_file

    def _describe(self, job: Any) -> Described:
        graph, rule = self._graph, job.rule
        if graph.is_incomplete(job):
            return Described()
        has_own_files = all(self._makers.get(absolute(file)) is job for file in job.products())
        is_plain = has_own_files and not any({"ensure", "protected"} & file.flags.keys() for file in job.output)

        def may_read(file: str) -> bool:
            return any(self._maker(file) is graph.checkpoints.get(key) for key in graph.asked_by(job))

        try:
            with graph.asking(rule, job.wildcards_dict):
                described = self._describer.describe(job, is_plain, may_read, 1 + (job.restart_times or 0))
        except Exception as error:
            if graph.is_incomplete(job):
                return Described()
            error.rule = getattr(error, "rule", None) or rule  # type: ignore[attr-defined]
            raise
        return Described() if graph.is_incomplete(job) else described

    def _assemble(self, described: dict[Any, Described], pending: list[Any]) -> Json:
        graph, edges = self._graph, self._edges
        outputs: dict[Any, list[tuple[str, Any]]] = {}
        for job, own in described.items():
            products = {absolute(file): file for file in job.products()}
            outputs[job] = [(file, typed) for file, typed in products.items() if self._makers.get(file) is job]
            edges[job] |= {self._maker(file) for file in own.hidden} - {None, job}
        later = self._order_folders(described, outputs)
        places = _places(graph.jobs)
        ordered = {job: sorted(edges[job], key=places.__getitem__) for job in graph.jobs}
        try:
            order = [job for job in graphlib.TopologicalSorter(ordered).static_order() if job in described]
        except graphlib.CycleError as error:
            names = " and ".join(sorted({f"`{job.rule.name}`" for job in error.args[1]}))
            raise Problem(
                f"jobs of {names} need each other", "see whether one reads a folder that another makes"
            ) from None
        index, targets = _places(order), dict.fromkeys([] if pending else self._targets())
        files = [] if pending else list(map(absolute, graph.files)) + self._files_of(targets)
        entries: list[Json] = []
        wanted, members, self._final = set(), set(), set(files)
        files += [absolute(file) for job in pending for file in job.output]
        for job in order:
            inputs = {absolute(file): file for file in job.input}
            ancient = [file for file, typed in inputs.items() if "ancient" in typed.flags]
            keyed = [file for file in inputs if file not in ancient]
            hidden = sorted(described[job].hidden - inputs.keys())
            wanted |= set(ancient)
            members |= {file for file in [*inputs, *hidden] if self._is_made(file) and file not in self._makers}
            flags = {self._maker(file) for file in keyed} | self._behind_aliases(job)
            entries.append(
                described[job].entry
                | {
                    "kind": self._kind(job, described[job], outputs[job], (bool(ancient), job in targets)),
                    "wildcards": [str(job.wildcards_dict[name]) for name in wildcards_of(job.rule)],
                    "inputs": list(map(self._name, keyed)),
                    "hidden": list(map(self._name, hidden)),
                    "outputs": [self._name(file) for file, _ in outputs[job]],
                    "later": list(map(self._name, later.get(job, []))),
                    "after": sorted(index[other] for other in self._real_needs(job) if other in index),
                    "flags": sorted(index[it] for it in flags if it in index and self._is_flag(it, job, described)),
                }
            )
            keyed_on = {key: entries[-1].get(key) for key in ("command", "params", "parts")}
            shared = self._describer.parts[entries[-1]["shared"]] if described[job].entry else None
            entries[-1]["digest"] = digest(repr([keyed_on, shared]).encode("utf-8", "backslashreplace"))
        tasks = [job for job in targets if job in index and not outputs[job]]
        return self._outline() | {
            "jobs": entries,
            "targets": [self._name(file) for file in dict.fromkeys(files)],
            "tasks": [index[job] for job in tasks],
            "wanted": sorted(map(self._name, wanted)),
            "members": sorted(map(self._name, members)),
            "pending": [[graph.rules.index(job.rule), key_of(job.rule, job.wildcards_dict)[1]] for job in pending],
        }

    def _real_needs(self, job: Any) -> set[Any]:
        needs = self._edges[job]
        return {real for other in needs for real in ([other] if self._is_real(other) else self._real_needs(other))}

    def _behind_aliases(self, job: Any) -> set[Any]:
        """A rule without an action may name a file that an earlier job writes in passing."""
        return {real for other in self._edges[job] if not self._is_real(other) for real in self._real_needs(other)}

    def _is_flag(self, maker: Any, job: Any, described: dict[Any, Described]) -> bool:
        return maker is not job and described[maker].may_be_flag

    def _files_of(self, targets: Iterable[Any]) -> list[str]:
        files = []
        for job in targets:
            own = job.products(include_logfiles=not job.output and not job.benchmark) if self._is_real(job) else []
            # Snakemake keeps a target's temporary files only if the user has named that rule.
            lasting = [file for file in own if "temp" not in file.flags or self._graph.question["targets"]]
            files += [absolute(file) for file in ((lasting or own) if job.output and own else [*job.input, *own])]
        return files

    def _order_folders(self, jobs: Iterable[Any], outputs: dict[Any, list[tuple[str, Any]]]) -> dict[Any, list[str]]:
        """A job that reads a folder follows those that write in there. This gives the outputs for which it cannot."""
        inside: dict[str, list[str]] = defaultdict(list)
        for job in jobs:
            for file, _ in outputs[job]:
                for folder in ancestors(file):
                    inside[folder].append(file)
        later: dict[Any, list[str]] = defaultdict(list)
        for job in jobs:
            for file in (file for folder in job.input for file in inside.get(absolute(folder), [])):
                if job in _closure([self._makers[file]], self._edges):
                    later[job].append(file)
                else:
                    self._edges[job].add(self._makers[file])
        return later

    def _kind(self, job: Any, own: Described, outputs: list[tuple[str, Any]], traits: tuple[bool, bool]) -> int:
        """The index of what the job has in common with others of its rule."""
        rule, (has_ancient, is_target) = job.rule, traits
        priority = rule.priority
        if callable(priority):
            priority = rule.expand_priority(job.wildcards_dict, job.input, 1)
        slots = [
            {
                "is_log": typed not in job.output,
                "is_touched": "touch" in typed.flags,
                "is_temp": "temp" in typed.flags and file not in self._final,
                "is_protected": "protected" in typed.flags,
            }
            for file, typed in outputs
        ]
        kind = {
            "rule": self._graph.rules.index(rule),
            "outputs": slots,
            "shell": own.shell,
            "priority": priority or 0,
            "attempts": 1 + (job.restart_times or 0),
            "is_local": rule.name in self._evaluation.local_rules or rule.norun or bool(rule.template_engine),
            "is_checkpoint": rule.is_checkpoint,
            "always_runs": not outputs or (is_target and not job.output and not job.benchmark),
            "is_bound": has_ancient or (own.may_be_flag and not own.is_traceable),
            "may_be_flag": own.may_be_flag,
            "variables": sorted(own.variables | set(self._workflow.envvars)),
        }
        if (text := repr(kind)) not in self._kinds:
            self._kinds[text] = len(self._kind_list)
            self._kind_list.append(kind)
        return self._kinds[text]

    def _outline(self) -> Json:
        """All of the plan that is not about single jobs."""
        graph, workflow, evaluation = self._graph, self._workflow, self._evaluation
        places = _places(graph.rules)
        sources = {file for job in graph.jobs for file in job.input if not self._is_made(absolute(file))}
        sources |= {file for outputs in graph.kept.values() for file in outputs}
        sources -= {file for job in graph.jobs for file in job.output}
        limits = {name: getattr(value, "value", value) for name, value in workflow.global_resources.items()}
        temporary = {} if graph.question["is_remote"] else dict.fromkeys(_TEMPORARY, tempfile.gettempdir())
        exported = {name: value for name, value in self._describer.exported.items() if value is not None}
        has_hooks = not workflow.execution_settings.no_hooks
        return {
            "rules": [self._rule(rule) for rule in graph.rules],
            "edges": sorted(
                {(places[other.rule], places[job.rule]) for job in graph.jobs for other in graph.needs(job)}
            ),
            "kinds": self._kind_list,
            "parts": self._describer.parts,
            "codes": self._describer.codes,
            "folder": self._name(os.getcwd()),
            "limits": {name: it for name, it in limits.items() if name[0] != "_" and isinstance(it, (int, float))},
            "variables": temporary | exported,
            "handlers": [name for name, it in evaluation.handlers.items() if has_hooks and _is_written(it)],
            "doubtful": sorted(self._name(absolute(file)) for file in sources if evaluation.could_make(file)),
            "uses_checkpoints": bool(graph.is_done),
            "warnings": [problems.describe(each, api.linemaps) for each in self._idle(limits)],
        }

    def _rule(self, rule: Any) -> Json:
        inputs, outputs = ([str(it) for it in each if not callable(it)] for each in (rule.input, rule.output))
        return {
            "name": rule.name,
            "place": problems.place_of_rule(rule, api.linemaps),
            "wildcards": wildcards_of(rule),
            "description": rule.docstring,
            "inputs": inputs,
            "outputs": outputs,
            "is_group": rule.norun and not outputs,
        }

    def _idle(self, limits: dict[str, Any]) -> Iterator[Problem]:
        """What the user has written, and that has no effect on this run."""
        evaluation, question = self._evaluation, self._graph.question
        used = list(dict.fromkeys(job.rule for job in self._graph.jobs))
        for attribute, directive, method, flag in (
            ("conda_env", "conda", "CONDA", "--use-conda"),
            ("container_img", "container", "APPTAINER", "--use-apptainer"),
        ):
            rule = next((rule for rule in used if getattr(rule, attribute) and not rule.norun), None)
            if rule and method not in evaluation.methods:
                message = f"rule `{rule.name}` runs without its `{directive}` environment"
                yield Problem(message, f"`{flag}` makes rules use theirs")
        if question["is_remote"] and (rule := next((rule for rule in used if rule.group), None)):
            yield Problem("`group` has no effect: each job is submitted by itself", "leave it out", rule)
        if keys := [f"`{key}`" for key in evaluation.profile if key not in _HONOURED.split()]:
            yield Problem(f"ox takes no {', '.join(keys)} from the profile", "`ox run --help` lists its own flags")
        for name in (name for name in limits if name[0] != "_" and question["is_remote"]):
            yield Problem(f"the limit on `{name}` holds only for local jobs", "`-j` limits those on the cluster")
        for name, _ in question["resources"]:
            if not any(name.removesuffix("_mb") in key for rule in used for key in rule.resources.keys()):  # noqa: SIM118
                yield Problem(f"`--resources {name}` has no effect: no rule asks for it", "leave it out")


_TEMPORARY = ("TMPDIR", "TMP", "TEMP", "TEMPDIR")


def _places(items: list[Any]) -> dict[Any, int]:
    return {item: at for at, item in enumerate(items)}


def _is_written(handler: Any) -> bool:
    return handler.__code__.co_filename in api.linemaps
