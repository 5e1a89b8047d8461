"""Asking a large cache, and emptying it. Each command is set against the least that it could cost."""

import json
import shutil
from pathlib import Path

from bench import tools
from bench.graphs import ManyRules, Reference, write_project
from bench.measure import execute, settle, take_turns
from bench.report import Report
from bench.settings import Settings

SOURCES = 50_000
STATUS_LIMIT = 1.5
SHOW_LIMIT = 2
GC_LIMIT = 2

Call = tuple[list[str | Path], Path, str]  # a command, its folder, and what it must print


def timed(call: Call) -> float:
    command, root, expected = call
    return execute(command, root).saying(expected).seconds


def run(settings: Settings, report: Report) -> None:
    """`status`, `show` and `gc` on a large cache (default: 50,000 sources)"""
    ox, build = settings.ox, tools.ox(settings).build
    graph, few = Reference(settings.sources or SOURCES), ManyRules(50)
    large, small = write_project(graph, settings.scratch / "large"), write_project(few, settings.scratch / "small")
    # A plain copy would share its blob with its input.
    workflow = large / "Oxymakefile.toml"
    workflow.write_text(workflow.read_text().replace("cp {input} {output}", "cat {input} {input} > {output}"))
    for root in (large, small, large):
        execute(build, root)
    blobs = json.loads(execute([ox, "stats", "--json"], large).output)["caches"][0]["files"]
    settle()

    nothing_to_do: list[Call] = [([ox, "status"], large, f"{graph.jobs} fresh"), (build, large, "Completed: 0 ")]
    status = take_turns("status", nothing_to_do, settings.runs, timed)
    one_result: list[Call] = [
        ([ox, "show", "out/d00/f00.up"], large, "src/d00/f00.txt"),
        ([ox, "show", "out/r0/f00.txt"], small, "src/f00.txt"),
    ]
    show = take_turns("show", one_result, settings.runs, timed)

    cache, saved = large / ".oxymake/cache", settings.scratch / "saved"
    cache.rename(saved)

    def on_a_full_cache(call: Call) -> float:
        shutil.rmtree(cache, ignore_errors=True)
        execute(["cp", "-a", saved, cache], large)
        settle()
        return timed(call)

    removals: list[Call] = [
        ([ox, "gc", "--max-cache-size", "0"], large, f" {blobs} files"),
        (["rm", "-rf", cache], large, ""),
    ]
    gc = take_turns("gc", removals, settings.runs, on_a_full_cache)

    cases = [
        (f"`ox status` of {graph.jobs:,} jobs", "a run with nothing to do", status, STATUS_LIMIT),
        (f"`ox show` among {graph.jobs:,} results", f"the same among {few.jobs}", show, SHOW_LIMIT),
        (f"`ox gc` of {blobs:,} files", "`rm -r`", gc, GC_LIMIT),
    ]
    rows = [(name, ours, other, least, limit) for name, other, (ours, least), limit in cases]
    report.comparison(f"Commands on a large cache: medians of {settings.runs} runs.", rows)
