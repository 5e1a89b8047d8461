"""The build tools under test: how each is called, where it keeps its state, and how it reports its work."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench.graphs import ManyRules, write_project
from bench.measure import BenchError, execute
from bench.settings import Settings


@dataclass(frozen=True)
class Tool:
    name: str
    build: list[str | Path]
    state: list[str]  # what a cold build starts without, besides the outputs
    count_jobs: Callable[[str], int]  # the jobs that ran, or in a dry run would, going by the tool's output
    is_slow: bool = False  # then a race runs it once for each case


def count_ox_jobs(output: str) -> int:
    found = re.search(r"^(?:Completed|Dry run): (\d+) ", output, re.MULTILINE)
    if found is None:
        raise BenchError(f"ox printed no summary:\n{output[-2000:]}")
    return int(found[1])


def count_ninja_jobs(output: str) -> int:
    return len(re.findall(r"^\[\d+/\d+\] ", output, re.MULTILINE))


def ox(settings: Settings) -> Tool:
    """It has run once when this returns: compiling its plugins is a cost of installing, not of a build."""
    tool = Tool("ox", [settings.ox, "run", "-j", str(settings.cores)], [".oxymake"], count_ox_jobs)
    root = write_project(ManyRules(1), settings.scratch / "first-run")
    execute(tool.build, root)
    next(root.glob("out/*/*")).unlink()
    execute(tool.build, root)
    return tool


def ninja(settings: Settings) -> Tool:
    return Tool("Ninja", ["ninja", "-j", str(settings.cores)], [".ninja_log", ".ninja_deps"], count_ninja_jobs)


def make(settings: Settings) -> Tool:
    def count_jobs(output: str) -> int:
        return len(re.findall(r"^(?:tr|cp|cat) ", output, re.MULTILINE))

    return Tool("Make", ["make", "-j", str(settings.cores)], [], count_jobs)


def snakemake(settings: Settings) -> Tool:
    """It sends nothing anywhere unless a workflow asks it to."""

    def count_jobs(output: str) -> int:
        return len(re.findall(r"^\d+ of \d+ steps ", output, re.MULTILINE))

    return Tool("Snakemake", ["snakemake", "--cores", str(settings.cores)], [".snakemake"], count_jobs, is_slow=True)


def quieten_dvc(scratch: Path, state: Path) -> None:
    """From now on dvc reports nothing, looks for no update, and keeps what it knows of files in `state`."""
    (scratch / "dvc-config").mkdir()
    (scratch / "dvc-config/config").write_text("[core]\nanalytics = false\ncheck_update = false\n")
    os.environ["DVC_NO_ANALYTICS"] = "1"
    os.environ["DVC_GLOBAL_CONFIG_DIR"] = str(scratch / "dvc-config")
    os.environ["DVC_SITE_CACHE_DIR"] = str(state)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
