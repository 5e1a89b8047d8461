"""Doing what a plan leaves to Snakemake: jobs that are no plain commands, late resources, environments and handlers."""

from __future__ import annotations

import base64
import contextlib
import fcntl
import glob
import importlib
import os
import pickle
from typing import Any

from .api import Evaluation
from .describe import attempt_of, number_of, reach_of
from .observe import Listings, noting_reads
from .problems import Json, Problem
from .reach import Reach


class Worker:
    def __init__(self, evaluation: Evaluation, listings: Listings, root: str) -> None:
        self._evaluation, self._listings, self._root = evaluation, listings, root
        evaluation.open_graph(may_write=True)
        evaluation.intercept(lambda *_: True)

    @staticmethod
    def preload(request: Json) -> None:
        """Snakemake imports these for each script, which takes far longer than a fork."""
        for name in ("pandas", "numpy", "polars") if (request["code"] or {}).get("source") else ():
            with contextlib.suppress(ImportError):
                importlib.import_module(name)

    def _job(self, request: Json) -> Any:
        name, wildcards, files = (request["job"][key] for key in ("rule", "wildcards", "files"))
        if not self._evaluation.workflow.is_rule(name):
            raise _changed(f"rule `{name}`")
        job = self._evaluation.rebuild(self._evaluation.workflow.get_rule(name), wildcards, files)
        self._evaluation.reset(job, request["attempt"])
        return job

    def attempt(self, request: Json) -> Json:
        return attempt_of(self._job(request))

    def deploy(self, request: Json) -> None:
        """Pulls the job's image and creates its environment, unless that has been done."""
        conda, image = self._evaluation.environments(self._job(request))
        with open(os.path.join(self._evaluation.workflow.persistence.path, "ox.lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            image and image.pull()
            conda and not conda.is_externally_managed and conda.create()

    def handle(self, request: Json) -> None:
        self._listings.is_on = False
        self._evaluation.handlers[request["handler"]](request["log"])

    def run(self, request: Json) -> None:
        job, code = self._job(request), request["code"]
        if self._difference(job.rule, code):
            _pin(job.rule.run_func.__globals__, code["pinned"])
        _forget_bytecode(self._check(job.rule, code))
        if params := request["job"]["params"]:
            self._evaluation.reset(job, request["attempt"], pickle.loads(base64.b64decode(params)))
        self._call_functions(job, request)
        self._evaluation.execute(job, number_of(job), lambda: setattr(self._listings, "is_on", False))
        if code["source"]:
            self._check(job.rule, code)

    @staticmethod
    def _call_functions(job: Any, request: Json) -> None:
        """Works out the job's resources and params, and tells `ox` what those that are late have read.

        This cannot be left to Snakemake: in its event loop, a function that asks for a file's size gets no answer.
        """
        found: set[str] = set()
        with noting_reads(found) if request["job"]["are_resources_keyed"] else contextlib.nullcontext():
            _ = job.resources
        with contextlib.nullcontext() if request["job"]["params"] else noting_reads(found):
            _ = job.params
        if found:
            os.makedirs(os.path.dirname(request["reads"]), exist_ok=True)
            with open(request["reads"], "wb") as file:
                file.writelines(os.fsencode(entry) + b"\0" for entry in sorted(found))

    def _difference(self, rule: Any, code: Json) -> str | None:
        self._reach = reach_of(self._evaluation, self._root, rule, code["source"])
        now, then = self._reach.parts, code["parts"]
        return next((name for name in sorted(now.keys() | then.keys()) if now.get(name) != then.get(name)), None)

    def _check(self, rule: Any, code: Json) -> Reach:
        """This process has read the Snakefile later than the planner, and must not run what the job is not keyed on."""
        if name := self._difference(rule, code):
            raise _changed(name if " " in name else f"`{name}`")
        return self._reach


def _changed(what: str) -> Problem:
    return Problem(f"{what} has changed since the run was planned", "run again")


def _pin(space: dict[str, Any], pinned: dict[str, str]) -> None:
    """Gives globals the values that they had for the planner, as one that holds the time or a listing needs."""
    for name, text in pinned.items():
        value = pickle.loads(base64.b64decode(text))
        if type(space.get(name)) is dict and type(value) is dict:
            space[name].clear()
            space[name].update(value)
        else:
            space[name] = value


def _forget_bytecode(reach: Reach) -> None:
    """Python takes bytecode for current if its source has the same size and the same second of change."""
    for file in reach.modules:
        folder, name = os.path.split(os.path.splitext(file)[0])
        for compiled in glob.glob(os.path.join(glob.escape(folder), "__pycache__", glob.escape(name) + ".*.pyc")):
            with contextlib.suppress(OSError):
                if os.stat(compiled).st_mtime < os.stat(file).st_ctime + 2:
                    os.remove(compiled)
