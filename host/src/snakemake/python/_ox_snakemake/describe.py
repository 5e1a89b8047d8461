"""One job as the plan has it: what it is keyed on, and how it is run.

A job is direct if it is only a shell command. Any other goes to a worker, with the values that it was keyed on. A
function in `params` or `resources` is late if it looks at what another job makes. It is then called when the job is
about to run, and counts by its code.
"""

from __future__ import annotations

import base64
import contextlib
import dis
import functools
import inspect
import os
import pickle
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from . import api, names_used, scripts, slurm
from .api import Evaluation
from .hidden import Hidden
from .observe import Observer, is_snakemakes
from .problems import Json, Problem
from .reach import Reach, texts_in
from .values import brief, digest

# A job is keyed as if it had the first number of threads; and the second too, if a function can tell the difference.
KEYED_THREADS = (1, 64)
# A worker is given a global's value only up to this size. It checks a larger one against the key instead.
LARGEST_PINNED = 4 << 20
UNKNOWN = "<TBD>"
_UNTRACEABLE = re.compile(r"\b(sudo|doas|su|docker|podman|apptainer|singularity|sbatch|srun)\b")
_FLAG_ENDINGS = (".done", ".flag", ".ok", ".complete", ".completed", ".finished", ".sentinel", ".stamp", ".touch")


def number_of(job: Any) -> int:
    """What `{jobid}` gives. Snakemake's own number would change with every other job."""
    return zlib.crc32(repr((job.rule.name, sorted(job.wildcards_dict.items()))).encode("utf-8", "backslashreplace"))


def attempt_of(job: Any) -> Json:
    """What the job takes in its present attempt."""
    resources = {name: value for name, value in job.resources.items() if not name.startswith("_")}
    amounts = {name: value for name, value in resources.items() if type(value) in (int, float)}
    return {"threads": max(job.threads, 1), "amounts": amounts, "scheduler": slurm.request(resources, job.threads)}


def reach_of(evaluation: Evaluation, root: str, rule: Any, source: str | None) -> Reach:
    """The code that a worker runs for a job of the rule. `source` is its script."""
    reach = Reach(root, rule.run_func.__globals__)
    reach.add("the shell", evaluation.shell_settings())
    if source is None:
        reach.add_body("the rule's code", rule.run_func)
    elif source.endswith(".py") and os.path.isfile(source):
        reach.add_imported(found := scripts.imported([source]))
        reach.add_config([()] if found.imports_main else scripts.config_read(source, []))
    else:
        keys = rule.run_func.__globals__.get("config", {})
        reach.add_config(scripts.config_read(source, keys) if os.path.isfile(source) else [()])
    return reach


def pickled(value: object) -> str | None:
    with contextlib.suppress(Exception):
        if len(content := pickle.dumps(value)) <= LARGEST_PINNED:
            return base64.b64encode(content).decode()
    return None


@dataclass
class Late:
    """What cannot be worked out for a job before its inputs have been made."""

    params: list[Any] = field(default_factory=list)
    resources: bool = False
    threads: bool = False

    def shows_in(self, command: str) -> bool:
        return self.resources and UNKNOWN in command


@dataclass
class Described:
    """What `plan` needs to know of a job, beside its entry."""

    entry: Json = field(default_factory=dict)
    # Further files that it is keyed on, each absolute.
    hidden: set[str] = field(default_factory=set)
    variables: set[str] = field(default_factory=set)
    shell: str | None = None
    may_be_flag: bool = False
    # A traced process cannot gain privileges, and a daemon's work is not seen.
    is_traceable: bool = True


class Describer:
    def __init__(
        self, evaluation: Evaluation, observer: Observer, question: Json, is_made: Callable[[str], bool]
    ) -> None:
        root, self._is_remote = question["root"], question["is_remote"]
        # The parts of keys that several jobs share, and what workers need of their rules.
        self.parts: list[dict[str, str]] = []
        self.codes: list[Json] = []
        self.exported = {name: os.environ.get(name) for name in sorted(observer.assigned)}
        self._evaluation, self._observer, self._root, self._is_made = evaluation, observer, root, is_made
        self._hidden = Hidden([root, os.path.dirname(os.path.abspath(evaluation.workflow.main_snakefile))], is_made)
        self._reaches: dict[tuple[str, str | None], tuple[Reach, int]] = {}
        self._shared: dict[tuple[tuple[str, str], ...], int] = {}
        self._environments: dict[tuple[int, int], dict[str, str]] = {}
        self._looks = 0

    def describe(self, job: Any, is_plain: bool, may_read: Callable[[str], bool], attempts: int) -> Described:
        """A job `is_plain` if its files ask for no more than `ox` does. Its functions `may_read` some outputs."""
        evaluation, rule, own = self._evaluation, job.rule, Reach(self._root, job.rule.run_func.__globals__)
        this = Described()
        with self._hiding_outputs(may_read), self._deferring(rule) as late:
            planned: list[Json] | None = []
            for attempt in range(attempts, 0, -1):
                evaluation.reset(job, attempt)
                planned = [attempt_of(job), *(planned or [])]
            planned = None if late.resources else planned
            params = job.params
            commands = self._commands(job, attempts) if rule.shellcmd is not None and not late.params else []
            is_known = bool(commands) and not (late.threads or any(late.shows_in(text) for _, text in commands))
            source = self._source(job, this, own) if rule.script or rule.wrapper or rule.notebook else None
            self._key_values(job, this, own, late, is_known)
        own.add("the workflow's variables", self._exported_for_key()) if self.exported else None
        conda, image = evaluation.environments(job)
        environment = self._environment(job, conda, image, this)
        is_plain &= not (environment or rule.shadow_depth or job.benchmark or None in self.exported.values())
        is_direct = is_plain and (rule.norun or (is_known and job.resources.get("tmpdir") in _usual_tmpdirs()))
        shared = dict(environment)
        texts, given = [text for _, text in commands[:1]], texts_in(list(params), 3)
        if is_direct:
            this.shell = _usual_name(commands[0][0]) if commands else "/bin/sh"
            # Snakemake gives each job this variable. A node may have its own.
            start = 'export TMPDIR="${TMPDIR:-/tmp}"; ' * (self._is_remote and this.shell.endswith(("/sh", "/bash")))
            this.entry["commands"] = [start + text for _, text in commands] or [":"]
        else:
            reach, index = self._reach(rule, source)
            if not is_known:
                shared |= reach.parts | ({} if source and environment else _versions(reach.installed))
                this.hidden |= self._hidden.behind_code(rule, source, reach, given)
                this.variables |= reach.variables
                texts += reach.texts + ["touch"] * ("touch" in rule.run_func.__code__.co_names)
            shown = [text for _, text in commands] or [os.path.relpath(source) if source else "run:"]
            this.entry |= {"code": index, "commands": shown}
            this.entry["environment"] = digest(repr(environment).encode()) if conda or image else None
        is_late = bool(late.params) or (late.resources and not is_known)
        this.hidden |= self._hidden.behind_values(texts[: len(commands[:1])], given, own, is_late)
        this.variables |= own.variables
        this.may_be_flag = _may_be_flag(job, texts, is_known)
        this.entry |= {"attempts": planned, "parts": own.parts | _versions(own.installed if late.params else ())}
        this.is_traceable = not (image or any(map(_UNTRACEABLE.search, texts)))
        this.entry["threads"] = None if late.threads else max(job.threads, 1)
        this.entry["shared"] = self._share(shared)
        if not is_direct or planned is None:
            files = [evaluation.names(each) for each in (job.input, job.output, job.log)]
            this.entry["job"] = {"rule": rule.name, "wildcards": job.wildcards_dict, "files": files}
            this.entry["job"]["are_resources_keyed"] = late.resources and not is_known
            this.entry["job"]["params"] = None if is_direct or late.params else pickled(params)
        return this

    @contextlib.contextmanager
    def _hiding_outputs(self, may_read: Callable[[str], bool]) -> Iterator[None]:
        def is_hidden(file: str) -> bool:
            found = self._is_made(file) and not may_read(file)
            self._looks += found
            return found

        with self._observer.hiding(is_hidden):
            yield

    @contextlib.contextmanager
    def _deferring(self, rule: Any) -> Iterator[Late]:
        """Meanwhile, a function that turns out to be late gives `UNKNOWN`."""
        late, apply = Late(), rule.apply_input_function

        def applying(function: Any, *args: Any, **kwargs: Any) -> Any:
            looks, is_param = self._looks, "output" in kwargs
            if not (is_param and late.resources and _sees_threads(function)):
                try:
                    result = apply(function, *args, **kwargs)
                    if self._looks == looks:
                        return result
                except Exception:
                    if self._looks == looks:
                        raise
            if is_param:
                late.params += [function] * (function not in late.params)
                return UNKNOWN, False
            value, is_threads = self._evaluation.unknown_resource(rule, function)
            late.resources, late.threads = True, late.threads or is_threads
            return value, False

        with api.replaced(rule, apply_input_function=applying):
            yield late

    def _commands(self, job: Any, attempts: int) -> list[tuple[str, str]]:
        """As in Snakemake, the params are those of the first attempt."""
        commands, params = [], job.params
        for attempt in [*range(2, attempts + 1), 1]:
            self._evaluation.reset(job, attempt, params) if attempts > 1 else None
            commands.append(self._evaluation.command(job, number_of(job)))
        return commands[-1:] + commands[:-1]

    def _key_values(self, job: Any, this: Described, own: Reach, late: Late, is_known: bool) -> None:
        """Keys the job on its command and on what it is shown, none of which may depend on its threads."""
        rule, evaluation = job.rule, self._evaluation
        raw = rule.ruleinfo.resources[1] if rule.ruleinfo.resources else {}
        is_sensitive = any(map(_sees_threads, [*rule.params, *raw.values()]))
        views = []
        for count in KEYED_THREADS[: 1 + is_sensitive]:
            # A function may fail for a number of threads that its rule never gets.
            with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
                if count != job.threads:
                    stack.enter_context(evaluation.with_threads(job, count))
                views.append(self._view(job, own, is_known))
        views = views or [self._view(job, own, is_known)]
        command, values = views[0]
        this.entry["command"] = command
        this.entry["params"] = values
        if len(views) > 1 and views[1] != views[0]:
            own.parts["its values with more threads"] = digest(repr(views[1]).encode("utf-8", "backslashreplace"))
        if late.params:
            own.add("the functions in its params", late.params)
        if late.resources and not is_known:
            settings = [evaluation.profile.get(key) for key in ("default-resources", "set-resources")]
            own.add("the functions in its resources", [raw, settings])
        if not is_known:
            own.add("the names of its files", [job.input, job.output, job.log])
            own.add("the rule's name", rule.name) if _is_told_name(rule) else None
        for file in job.output:
            own.add(f"the check of {file}", file.flags["ensure"]) if "ensure" in file.flags else None
        own.add("its shadow", rule.shadow_depth) if rule.shadow_depth else None
        own.add("its repeats", job.benchmark_repeats) if job.benchmark else None

    def _view(self, job: Any, own: Reach, is_known: bool) -> tuple[str, Json]:
        items, names = self._evaluation.names(job.params)
        by_place = {start: name for name, (start, _) in names}
        params = {by_place.get(at, str(at)): brief(own.encoder.text(value)) for at, value in enumerate(items)}
        if is_known:
            command = self._evaluation.command(job, number_of(job))[1]
            return own.encoder.without_root(command), params
        own.add("the order of its params", list(params)) if len(params) > 1 else None
        is_told = not self._is_run(job.rule) or any("resources" in text for text in _words(job.rule))
        shown = {name: value for name, value in job.resources.items() if is_told and not name.startswith("_")}
        if shown.get("tmpdir") in _usual_tmpdirs():
            shown.pop("tmpdir", None)
        return "", params | {f"resources.{name}": own.encoder.text(value) for name, value in shown.items()}

    @staticmethod
    def _is_run(rule: Any) -> bool:
        return not (rule.script or rule.wrapper or rule.notebook)

    def _source(self, job: Any, this: Described, own: Reach) -> str:
        source, is_local = self._evaluation.source(job)
        if UNKNOWN in source or not (self._is_made(source) or os.path.isfile(source)):
            hint = "its path starts at the folder of the rule's Snakefile"
            raise Problem(f"there is no script `{os.path.relpath(source, self._root)}`", hint, job.rule)
        own.add("its script", source if is_local else digest(scripts.read(source)))
        if is_local and (self._is_made(source) or not source.endswith(".py")):
            this.hidden.add(source)
        return source

    def _reach(self, rule: Any, source: str | None) -> tuple[Reach, int]:
        """The rule's code, and its index in `codes`."""
        if (rule.name, source) not in self._reaches:
            # What a job will write there is not known yet.
            seen = source if source is None or not self._is_made(source) else source + "/"
            reach, space = reach_of(self._evaluation, self._root, rule, seen), rule.run_func.__globals__
            values = {name: pickled(space[name]) for name in sorted(reach.names) if not callable(space[name])}
            pinned = {name: value for name, value in values.items() if value and _is_data(space[name])}
            self.codes.append({"source": seen, "parts": reach.parts, "pinned": pinned})
            self._reaches[rule.name, source] = reach, len(self.codes) - 1
        return self._reaches[rule.name, source]

    def _environment(self, job: Any, conda: Any, image: Any, this: Described) -> dict[str, str]:
        if image and image.is_local:
            this.hidden.add(os.path.abspath(image.path))
        if (id(conda), id(image)) not in self._environments:
            parts = self._environments[id(conda), id(image)] = {}
            if image:
                flags = self._evaluation.workflow.deployment_settings.apptainer_args
                parts["its container"] = brief(f"{image.url} {flags}".replace(self._root, "<workspace>").strip())
            if conda:
                parts["its conda environment"] = digest(b"\0".join(self._conda_files(conda)))
        parts = self._environments[id(conda), id(image)]
        has_modules = job.env_modules and "ENV_MODULES" in self._evaluation.methods
        return parts | ({"its modules": brief(str(job.env_modules))} if has_modules else {})

    def _conda_files(self, conda: Any) -> list[bytes]:
        if conda.is_externally_managed:
            return [re.sub(rb"(?m)^(prefix|name):.*", b"", conda.content)]
        cache, stem = self._evaluation.workflow.sourcecache, [".yaml", ".yml"]
        platform = f"linux-{'64' if os.uname().machine == 'x86_64' else os.uname().machine}"
        beside = [conda.file.replace_suffix(stem, ending) for ending in (f".{platform}.pin.txt", ".post-deploy.sh")]
        found = [scripts.read(cache.get_path(file)) if file and cache.exists(file) else b"" for file in beside]
        return [conda.content, *found]

    def _exported_for_key(self) -> dict[str, str | None]:
        """What the workflow adds to `PATH` counts, but not what was there."""
        inherited = self._observer.inherited
        return {
            name: value.replace(inherited[name], f"${name}")
            if value and name.endswith("PATH") and inherited.get(name)
            else value
            for name, value in self.exported.items()
        }

    def _share(self, parts: dict[str, str]) -> int:
        key = tuple(parts.items())
        if key not in self._shared:
            self._shared[key] = len(self.parts)
            self.parts.append(parts)
        return self._shared[key]


@functools.cache
def _usual_name(shell: str) -> str:
    """The shell is a part of the key, and `PATH` may lead to the same one by another way."""
    return "/bin/bash" if os.path.realpath(shell) == os.path.realpath("/bin/bash") else shell


def _usual_tmpdirs() -> tuple[str | None, ...]:
    return None, tempfile.gettempdir()


def _versions(modules: Any) -> dict[str, str]:
    found = {f"the package {name}": version for each in modules for name, version in scripts.versions(each).items()}
    return found | ({"Python": "{}.{}".format(*sys.version_info)} if modules != () else {})


def _sees_threads(value: Any) -> bool:
    function = getattr(value, "callable", None) or value
    with contextlib.suppress(TypeError, ValueError):
        return bool({"threads", "resources"} & inspect.signature(function).parameters.keys())
    return False


def _words(rule: Any) -> list[str]:
    """The names that a rule's own code uses, and its texts."""
    used = [str(it.argval) for code in names_used.nested(rule.run_func.__code__) for it in dis.get_instructions(code)]
    return used + ["resources", "rule"] * any(word in names_used.REFLECTIVE for word in used)


def _is_told_name(rule: Any) -> bool:
    is_named = any(re.search(r"\{rule\b|^rule$|'rule'", word) for word in _words(rule))
    return is_named or bool(rule.script or rule.wrapper or rule.notebook)


def _is_data(value: object) -> bool:
    return not is_snakemakes(type(value)) or isinstance(value, (str, list))


def _may_be_flag(job: Any, texts: list[str], is_command: bool) -> bool:
    """Whether an output may only say that the job has done something else."""
    if any("touch" in file.flags or file.endswith(_FLAG_ENDINGS) for file in job.output):
        return True
    touched = [match for text in texts for match in re.findall(r"\btouch\b[^;&|\n]*", text)]
    return any(not is_command or os.path.basename(file) in match for match in touched for file in job.output)
