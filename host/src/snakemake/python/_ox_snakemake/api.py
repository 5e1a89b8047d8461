"""Every use of what is private to Snakemake.

Its command line reads the profiles and evaluates the Snakefile. Where it would begin to execute, `evaluate` takes over.
"""

from __future__ import annotations

import contextlib
import importlib
import inspect
import logging
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any, NoReturn

from .problems import Linemaps, Problem, refusal

OLDEST, NEWEST = (9, 0), (9, 27)
INSTALL = f"`pip install 'snakemake>={OLDEST[0]}.{OLDEST[1]},<{NEWEST[0]}.{NEWEST[1] + 1}'` installs one that fits"

# The Snakefiles that have been read so far.
linemaps: Linemaps = {}
# The local files that `workflow.source_path` has given so far.
source_paths: set[str] = set()


def module(name: str) -> Any:
    return importlib.import_module(f"snakemake.{name}")


@contextlib.contextmanager
def replaced(owner: Any, **values: Any) -> Iterator[None]:
    old = {name: getattr(owner, name) for name in values}
    try:
        for name, value in values.items():
            setattr(owner, name, value)
        yield
    finally:
        for name, value in old.items():
            setattr(owner, name, value)


def check_version() -> None:
    try:
        version = importlib.import_module("snakemake").__version__
    except (ImportError, AttributeError):
        raise Problem(f"a Snakefile needs Snakemake, and `{sys.executable}` has none", INSTALL) from None
    if not OLDEST <= tuple(int(part) for part in version.split(".")[:2] if part.isdigit()) <= NEWEST:
        tested = f"{OLDEST[0]}.{OLDEST[1]} to {NEWEST[0]}.{NEWEST[1]}"
        raise Problem(f"Snakemake {version} is installed, and ox works with {tested}", INSTALL)


def config_value(text: str) -> Any:
    """What `--config` makes of a value."""
    return module("cli").parse_config([f"key={text}"])["key"]


def evaluate(words: list[str], config: dict[str, Any], then: Callable[[Evaluation], None]) -> None:
    """Evaluates a workflow as `snakemake WORDS` would, with `config` on top, and calls `then`."""
    cli, cache, workflow = module("cli"), module("sourcecache"), module("workflow").Workflow
    include, cached, parse_config = workflow.include, cache.SourceCache._cache, cli.parse_config
    wrap = module("exceptions").InputFunctionException.__init__

    def reraise(_: object, error: BaseException) -> NoReturn:
        raise error

    def refuse_storage(*_: object, **__: object) -> NoReturn:
        raise refusal("a storage provider")

    def including(self: Any, *args: Any, **kwargs: Any) -> None:
        module("logging").logger.setLevel(logging.WARNING)
        linemaps.update(self.linemaps)
        # On a cluster, nothing limits a job's threads. A dry run would take one core for the limit.
        if not any(word.startswith("--cores=") for word in words):
            self.global_resources["_cores"] = None
        self._linemaps = linemaps
        include(self, *args, **kwargs)

    def in_place(self: Any, file: Any) -> Any:
        """A copy of a local file would have another path in each run."""
        if not isinstance(file, cache.LocalSourceFile):
            return cached(self, file)
        os.stat(file.path)
        if any(frame.f_code.co_name == "source_path" for frame, _ in traceback.walk_stack(sys._getframe())):
            source_paths.add(str(Path(file.path).absolute()))
        return Path(file.path).absolute()

    def with_cause(self: BaseException, cause: object, *args: Any, **kwargs: Any) -> None:
        wrap(self, cause, *args, **kwargs)
        self.__cause__ = cause if isinstance(cause, BaseException) else None

    def with_config(entries: Any) -> Any:
        """As `--config` does, any value that is set takes the place of all that the profile has."""
        return config or parse_config(entries)

    sys.argv = ["snakemake", *words]
    parser, args = cli.parse_args([*words, "--dry-run", "--executor", "local", "--scheduler", "greedy"])
    profile = parser.get_source_to_settings_dict().items()
    settings = {key: value for source, each in profile if "config_file" in source for key, (_, value) in each.items()}
    cli.parse_config, cache.SourceCache._cache = with_config, in_place
    module("api").SnakemakeApi.print_exception = reraise
    module("exceptions").InputFunctionException.__init__ = with_cause
    registry = module("storage").StorageRegistry
    registry.register_storage = registry._storage_object = refuse_storage
    workflow.include, workflow.execute = including, lambda self, **_: then(Evaluation(self, settings))
    cli.args_to_api(args, parser)


class _Caught(BaseException):
    """Carries the arguments of a call that was not to be made."""


class _NoPast:
    def __init__(self, singularity_prefix: object = None, **_: object) -> None:
        self.conda_env_path = os.path.abspath(".snakemake/conda")
        self.container_img_path = os.path.abspath(str(singularity_prefix or ".snakemake/singularity"))

    async def incomplete(self, _: object) -> list[str]:
        return []


def _catch(*args: Any, **kwargs: Any) -> NoReturn:
    raise _Caught(args, kwargs)


def _by_name(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    names = inspect.signature(function).parameters
    return function(**{name: values.get(name) for name, each in names.items() if each.default is each.empty})


class Evaluation:
    """A workflow whose Snakefiles have been read."""

    def __init__(self, workflow: Any, profile: dict[str, Any]) -> None:
        self.workflow, self.profile = workflow, profile
        self.run = getattr(workflow, "async_run", None) or module("common").async_run
        self.handlers = {name: getattr(workflow, f"_{name}") for name in ("onstart", "onsuccess", "onerror")}
        self.local_rules: set[str] = workflow._localrules
        self.methods = {method.name for method in workflow.deployment_settings.deployment_method}
        self._shell = sys.modules["snakemake.shell"]
        workflow._snakemake_tmp_dir.cleanup()

    def open_graph(self, may_write: bool) -> Any:
        """Gives a job graph with no jobs yet. Unless it `may_write`, it knows nothing of Snakemake's earlier runs."""
        stores = [name for name in vars(module("workflow")) if name.endswith("Persistence") and not may_write]
        with replaced(module("workflow"), **dict.fromkeys(stores, _NoPast)):
            shadows = self.workflow.execution_settings.shadow_prefix
            self.workflow._prepare_dag(False, True, True, nolock=True, shadow_prefix=shadows)
        self.workflow.iocache.deactivate()
        return self.workflow.dag

    def intercept(self, is_done: Callable[[Any, dict[str, str], list[str]], bool], on_inputs: Any = None) -> None:
        """Has `is_done` decide on each checkpoint that is asked for. `on_inputs` is a context for input functions."""
        checkpoints, rules = module("checkpoints"), module("rules").Rule
        get, expand = checkpoints.Checkpoint.get, rules.expand_input

        def getting(self: Any, **given: Any) -> Any:
            if not self.rule.wildcard_names <= given.keys():
                return get(self, **given)
            wildcards = {name: str(given[name]) for name in self.rule.wildcard_names}
            outputs = self.rule.expand_output(wildcards)[0]
            if is_done(self.rule, wildcards, outputs):
                return checkpoints.CheckpointJob(self.rule, outputs)
            raise checkpoints.IncompleteCheckpointException(self.rule, checkpoints.checkpoint_target(outputs[0]))

        def expanding(rule: Any, wildcards: dict[str, str], groupid: object = None) -> Any:
            with on_inputs(rule, wildcards) if on_inputs else contextlib.nullcontext():
                return expand(rule, wildcards, groupid=self.workflow.group_settings.local_groupid)

        checkpoints.Checkpoint.get, rules.expand_input = getting, expanding

    def add(self, rule: Any = None, wildcards: dict[str, str] | None = None, file: str | None = None) -> Any:
        """Adds to the graph a job of the rule, or the one that makes the file, with all that it needs."""
        dag = self.workflow.dag
        if file:
            return self.run(dag.update(self.run(dag.file2jobs(file)), file=file))
        job = dag.new_job(rule, wildcards_dict=wildcards) if wildcards else dag.rule2job(rule)
        return self.run(dag.update([self.run(job)]))

    def keep_as_sources(self, is_source: Callable[[str], bool]) -> None:
        """Has no rule make the files for which this holds."""
        index = self.workflow.dag.output_index
        match = index.match_producers
        index.match_producers = lambda file: set() if is_source(file) else match(file)

    @staticmethod
    def unknown_resource(rule: Any, function: Any) -> tuple[Any, bool]:
        """What stands for the value of a late function in `resources` or `threads`, and whether it is the latter."""
        owner = getattr(function, "__self__", None)
        is_wrapped = type(owner).__name__ == "Resource"
        is_threads = owner.name == "_cores" if owner and is_wrapped else function is rule.resources["_cores"]
        value = 1 if is_threads else module("common.tbdstring").TBDString()
        return type(owner)(owner.name, value) if owner and is_wrapped else value, is_threads

    def could_make(self, file: str) -> bool:
        return bool(self.workflow.dag.output_index.match_producers(file))

    def outdated(self, jobs: list[Any]) -> dict[Any, str]:
        """Those of the graph's jobs that Snakemake would run, each with its reason."""
        dag = self.workflow.dag
        dag.targetjobs.update(jobs)
        dag.cleanup()
        dag.update_container_imgs()
        dag.update_conda_envs()
        dag.forcefiles.update(self.run(dag.incomplete_files()))
        self.run(dag.update_needrun())
        return {job: str(dag.reason(job)) for job in dag.needrun_jobs()}

    def rebuild(self, rule: Any, wildcards: dict[str, str], files: list[Any]) -> Any:
        """A job with these inputs, outputs and logs, each as `names` gave them. No input function is called."""
        io = module("io")

        def listed(kind: str, named: Any, models: Any) -> Any:
            paths, names = named
            made = getattr(self.containers(), kind)([io.IOFile(path, rule=rule) for path in paths])
            for file, model in zip(made, models, strict=False):
                file.clone_flags(model)
            made._take_names(names)
            return made

        inputs = listed("InputFiles", files[0], [])
        with replaced(type(rule), expand_input=lambda *_, **__: (inputs, {file: file for file in inputs}, {}, False)):
            job = self.run(self.workflow.dag.job_factory.new(rule, self.workflow.dag, wildcards_dict=wildcards))
        job.output, job._log = listed("OutputFiles", files[1], job.output), listed("Log", files[2], job.log)
        for flag in "touch", "protected":
            setattr(job, f"{flag}_output", {file for file in job.output if flag in file.flags})
        return job

    @staticmethod
    def containers() -> Any:
        return sys.modules.get("snakemake.iocontainers") or module("io")

    @staticmethod
    def names(values: Any) -> tuple[list[Any], list[Any]]:
        """The items of one of Snakemake's named lists, and where each name stands."""
        return list(values), list(values._get_names())

    @staticmethod
    def reset(job: Any, attempt: int, params: Any = None) -> None:
        job.attempt, job._params = attempt, params
        # Otherwise Snakemake leaves out each function that takes `input`.
        job._params_and_resources_resetted = True

    @contextlib.contextmanager
    def with_threads(self, job: Any, count: int) -> Iterator[None]:
        """Meanwhile, the job has so many threads, whatever its rule and the machine say."""
        own, shared = job.rule.resources.copy(), self.workflow.global_resources.copy()
        own["_cores"] = shared["_cores"] = count
        with (
            replaced(job.rule, resources=own),
            replaced(self.workflow, global_resources=shared),
            replaced(job, _resources=None, _params=None),
            replaced(self.workflow.resource_settings, max_threads=None),
        ):
            yield

    def shell_settings(self) -> list[str | None]:
        shell = self._shell.shell
        return [os.path.basename(shell.get_executable() or "sh"), shell._process_prefix, shell._process_suffix]

    def command(self, job: Any, number: int) -> tuple[str, str]:
        """The shell and the command that a `shell` job would start, outside any environment."""
        quiet = {"os": SimpleNamespace(**{**vars(os), "environ": {}}), "MAX_ARG_LEN": sys.maxsize}
        with replaced(self._shell, sp=SimpleNamespace(Popen=_catch), **quiet):
            (command,), options = self._first_call(job.rule.run_func, job, number)
        return options.get("executable") or "/bin/sh", command

    def source(self, job: Any) -> tuple[str, bool]:
        """Where the job's script, notebook or wrapper is, and whether that is its own place and not a download's."""
        code, cache = job.rule.run_func, module("sourcecache")
        caught = {**code.__globals__, **dict.fromkeys(("script", "notebook", "wrapper"), _catch)}
        (path, *_), _ = self._first_call(
            FunctionType(code.__code__, caught, None, code.__defaults__, code.__closure__), job, 0
        )
        if job.rule.wrapper:
            prefix = self.workflow.workflow_settings.wrapper_prefix
            file = module("wrapper").get_script(path, self.workflow.sourcecache, prefix=prefix)
            if not isinstance(file, cache.SourceFile):
                raise Problem(f"there is no wrapper `{prefix or ''}{path}`", "check `--wrapper-prefix`", job.rule)
        else:
            filled = module("utils").format(str(path), wildcards=job.wildcards, params=job.params)
            file = cache.infer_source_file(path if isinstance(path, cache.SourceFile) else filled, job.rule.basedir)
        is_local = isinstance(file, cache.LocalSourceFile)
        return os.path.abspath(file.path if is_local else self.workflow.sourcecache.get_path(file)), is_local

    def _first_call(self, function: Callable[..., Any], job: Any, number: int) -> Any:
        values = {name: getattr(job, name) for name in ("params", "wildcards", "threads", "resources")}
        values |= {name: getattr(job, name)._plainstrings() for name in ("input", "output", "log")}
        try:
            _by_name(function, values | {"rule": job.rule.name, "jobid": number, "is_shell": True})
        except _Caught as caught:
            return caught.args
        raise Problem(
            f"rule `{job.rule.name}` starts no command", "see whether the workflow redefines `shell`", job.rule
        )

    def environments(self, job: Any) -> tuple[Any, Any]:
        """The job's conda environment and its container image, each if it is in use."""
        dag = self.workflow.dag
        with replaced(dag, _dependencies={job: {}}):
            "APPTAINER" in self.methods and dag.update_container_imgs()
            "CONDA" in self.methods and dag.update_conda_envs()
        return job.conda_env if "CONDA" in self.methods else None, job.container_img

    def execute(self, job: Any, number: int, prepared: Callable[[], None]) -> None:
        """Runs a job as Snakemake's local executor would, and checks its outputs."""
        local, dag = module("executors.local"), self.workflow.dag
        dag._jobid[job] = number
        self.environments(job)
        arguments = local.Executor.job_args_and_prepare(SimpleNamespace(workflow=self.workflow, dag=dag), job)
        prepared()
        has_failed = True
        try:
            local.run_wrapper(*arguments)
            dag.handle_touch(job)
            self.run(dag.handle_log(job))
            options = {"wait": 0, "no_touch": True, "check_output_mtime": False}
            self.run(dag.check_and_touch_output(job, **options))
            for link in filter(os.path.islink, map(job.shadowed_path, job.output)):
                os.utime(link, follow_symlinks=False)
            has_failed = False
        finally:
            self.run(dag.handle_log(job))
            dag.unshadow_output(job, only_log=has_failed)
        dag.handle_protected(job)
