"""What starting costs: in every run, and in the first one after installing, which compiles plugins."""

import os
import re
from pathlib import Path
from statistics import median

from bench import tools
from bench.graphs import rule
from bench.measure import BenchError, Run, execute, remove, settle, take_turns
from bench.report import Report, duration
from bench.settings import Settings

NINJA_LIMIT = 6
REPEAT = 10
USED = {"shell", "mtime+hash"}


def one_job(root: Path) -> Path:
    root.mkdir()
    (root / "in.txt").write_text("one job\n")
    copy = rule("copy", "in.txt", "out.txt", "cp {input} {output}")
    (root / "Oxymakefile.toml").write_text(f'[rule.all]\ninput = "out.txt"\n{copy}\n')
    (root / "build.ninja").write_text("rule copy\n  command = cp $in $out\nbuild out.txt: copy in.txt\n")
    return root


def build(tool: tools.Tool, root: Path, jobs: int) -> Run:
    result = execute(tool.build, root)
    if tool.count_jobs(result.output) != jobs or (root / "out.txt").read_text() != "one job\n":
        raise BenchError(f"{tool.name} was to run {jobs} job(s), and leave a copy:\n{result.output[-2000:]}")
    return result


def nothing_to_do(settings: Settings, report: Report) -> None:
    both = [(tool, one_job(settings.scratch / tool.name)) for tool in (tools.ox(settings), tools.ninja(settings))]
    for jobs in (1, 0):
        for tool, root in both:
            build(tool, root, jobs)
        settle()
    runs = settings.runs * REPEAT
    ours, theirs = take_turns("one job", both, runs, lambda player: build(*player, jobs=0).seconds)
    report.comparison(f"One job: medians of {runs} runs.", [("nothing to do", ours, "Ninja", theirs, NINJA_LIMIT)])


def first_run(settings: Settings, report: Report) -> None:
    tool, root = tools.ox(settings), one_job(settings.scratch / "first")

    def cold(has_plugins: bool) -> Run:
        remove(root / "out.txt", root / ".oxymake", *([] if has_plugins else [Path(os.environ["XDG_CACHE_HOME"])]))
        settle()
        return build(tool, root, 1)

    pairs = [(cold(False), cold(True)) for _ in range(settings.runs)]
    first, later = (median(run.seconds for run in runs) for runs in zip(*pairs, strict=True))
    busy = median(run.busy_seconds / run.seconds for run, _ in pairs)
    os.environ["OX_LOG"] = "debug"
    compiled = sorted(re.findall(r"compiling plugin (\S+)", cold(False).output))
    del os.environ["OX_LOG"]
    if not compiled:
        raise BenchError("ox did not say which plugins it compiled")
    unused = len(set(compiled) - USED)
    report.table(
        f"A cold build of one job: medians of {settings.runs} runs.",
        ["Plugins compiled already", "None compiled", "Cores busy", "It compiled", "Unused", "At most"],
        [[duration(later), duration(first), f"{busy:.1f}", ", ".join(compiled), str(unused), report.target(unused, 0)]],
    )


def run(settings: Settings, report: Report) -> None:
    """one job with nothing to do, and the first run after installing"""
    nothing_to_do(settings, report)
    first_run(settings, report)
