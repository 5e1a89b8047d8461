"""Taking requests from `ox`. Each is JSON with an `action`, and the `question` that says which workflow is meant."""

from __future__ import annotations

import atexit
import gc
import json
import os
import sys
import tempfile
import traceback
from collections.abc import Callable
from importlib import machinery
from typing import Any, NoReturn

from . import api, forks, problems
from .api import Evaluation
from .graph import Graph
from .observe import Listings, Observer, is_users
from .plan import Planner
from .problems import Json, Problem
from .work import Worker


def main(arguments: list[str]) -> int:
    """The arguments are `--serve`; or the file of one request, and perhaps one for the answer."""
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as answers:
        is_served = arguments == ["--serve"]
        with requests if is_served else open(0 if arguments[0] == "-" else arguments[0], "rb") as source:
            request = _parse(forks.receive(source) if is_served else source.read())
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            if request["action"] != "run" or is_served:
                os.dup2(2, 1)
            if is_served:
                return _serve(request, requests, answers)
    if request["action"] == "run":
        return _guarded(lambda: _work(request, lambda worker: worker.run(request)))
    try:
        answer = {"answer": _answer(request)}
    except (Exception, Problem, SystemExit) as error:
        answer = {"problem": problems.describe(error, api.linemaps)}
    with open(arguments[1], "w", encoding="utf-8") as file:
        json.dump(answer, file)
    if request["action"] == "handle":
        return 0
    # A thread that the Snakefile has started may never end, and taking the modules apart takes long.
    atexit._run_exitfuncs()
    sys.stdout.flush()
    os._exit(0)


def _parse(payload: bytes) -> Json:
    """Before a NUL, the executor may name the file for the list of what a job has read."""
    reads, _, text = payload.rpartition(b"\0")
    return {"reads": os.fsdecode(reads), **json.loads(text)}


def _evaluate(question: Json, then: Callable[[Evaluation], Any]) -> Any:
    os.chdir(question["root"])
    # `ox` has fixed the order of sets for this process. Jobs get what the user had.
    del os.environ["PYTHONHASHSEED"]
    os.environ.update(question["seed"])
    _compile_users_code_anew()
    api.check_version()
    words = ["--snakefile", question["file"], *question["flags"]]
    words += ["--resources", *(f"{name}={amount}" for name, amount in question["resources"])] * bool(
        question["resources"]
    )
    config: dict[str, Any] = {}
    for path, text in question["set"]:
        *above, last = path.split(".")
        table = config
        for key in above:
            table = table.setdefault(key, {})
        table[last] = api.config_value(text)
    results = []
    api.evaluate(words, config, lambda evaluation: results.append(then(evaluation)))
    if not results:
        raise Problem("the profile has Snakemake do something other than run the workflow", "remove that key from it")
    return results[0]


def _compile_users_code_anew() -> None:
    """Python takes bytecode for current if its source has the same size and the same second of change."""
    get_code = machinery.SourceFileLoader.get_code

    def compiling(self: Any, name: str) -> Any:
        file = self.get_filename(name)
        return self.source_to_code(self.get_data(file), file) if is_users(file) else get_code(self, name)

    machinery.SourceFileLoader.get_code = compiling  # type: ignore[method-assign, assignment]


def _work(request: Json, then: Callable[[Worker], Any]) -> Any:
    listings, question = Listings(), request["question"]
    return _evaluate(question, lambda evaluation: then(Worker(evaluation, listings, question["root"])))


def _answer(request: Json) -> Any:
    if request["action"] in ("deploy", "handle"):
        return _work(request, lambda worker: getattr(worker, request["action"])(request))
    Listings()
    if request["action"] == "outdated":
        return _evaluate(request["question"], lambda evaluation: _outdated(evaluation, request))
    gc.disable()
    observer = Observer()

    def plan(evaluation: Evaluation) -> Json:
        made = Planner(evaluation, observer, request).plan()
        return {
            "plan": made,
            "observed": observer.findings() | {"own": str(evaluation.workflow.sourcecache.cache_path)},
        }

    return _evaluate(request["question"], plan)


def _outdated(evaluation: Evaluation, request: Json) -> list[tuple[str, str]]:
    """The outputs of the jobs that Snakemake would run, each with its reason."""
    graph, root = Graph(evaluation, request, may_write=True), request["question"]["root"]
    reasons = evaluation.outdated([*graph.roots, *graph.checkpoints.values()])
    files = ((os.path.abspath(file), why) for job, why in reasons.items() for file in job.products())
    return [(file.removeprefix(root + "/"), why) for file, why in files]


def _guarded(action: Callable[[], object]) -> int:
    """Shows an error as a job would, with the lines of the Snakefile in its traceback."""
    try:
        action()
    except (Exception, Problem) as error:
        found = problems.describe(error, api.linemaps)
        places = [f"  at {os.path.relpath(place['file'])}:{place['line']}" for place in found["places"][:1]]
        lines = [f"error: {found['message']}", *found["notes"], *places]
        if not (places or isinstance(error, Problem)):
            traceback.print_exception(error)
        print(*lines, *[f"hint: {found['hint']}"] * bool(found["hint"]), sep="\n", file=sys.stderr)
        return 1
    return 0


def _serve(first: Json, requests: Any, answers: Any) -> int:
    """Reads the Snakefile once, and takes each request in a fork."""
    pending = [first]

    def in_fork(worker: Worker, request: Json) -> NoReturn:
        if request["action"] == "run":
            forks.perform(lambda: _guarded(lambda: worker.run(request)))
        answer = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
        forks.perform(lambda: _guarded(lambda: json.dump(worker.attempt(request), answer)))

    def loop(worker: Worker) -> None:
        while pending:
            request = pending.pop()
            worker.preload(request)
            gc.freeze()
            is_warm = request["action"] != "run" or forks.is_safe_to_fork()
            start = (lambda: in_fork(worker, request)) if is_warm else (lambda: _in_fresh_interpreter(request))  # noqa: B023
            forks.relay(start, requests, answers)
            pending.extend(map(_parse, filter(None, [forks.receive(requests)])))

    status = _guarded(lambda: _work(first, loop))
    if pending:
        forks.send(answers, forks.END, b"1")
    return status


def _in_fresh_interpreter(request: Json) -> NoReturn:
    with tempfile.TemporaryFile("w+") as file:
        json.dump(request, file)
        file.seek(0)
        os.dup2(file.fileno(), 0)
        folder = os.path.dirname(os.path.dirname(__file__))
        os.execve(sys.executable, [sys.executable, folder, "-"], {**os.environ, "PYTHONHASHSEED": "0"})
