"""Remote caches: fresh clones against Ninja and `dvc pull`, the cost of uploads, and the memory for one file."""

import filecmp
import itertools
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from bench import tools
from bench.graphs import Reference, rule, write_project
from bench.measure import BenchError, execute, peak_mib, settle, take_turns
from bench.report import Report, duration
from bench.server import distant_store
from bench.settings import Settings

SOURCES = 2000
DELAY = 0.020
LARGE_FILE = 2 * 10**9
LUA = Path(__file__).parents[2] / "examples/lua"

Command = list[str | Path]


def forget(root: Path, *names: str) -> None:
    for path in (root / name for name in names):
        if path.is_dir():
            shutil.rmtree(path)
        path.unlink(missing_ok=True)
    settle()


def timed(command: Command, root: Path, jobs: int | None = None) -> float:
    """A remote that failed would make a run look fast, or turn a download into a build."""
    run = execute(command, root)
    if "warning" in run.output or (jobs is not None and tools.count_ox_jobs(run.output) != jobs):
        raise BenchError(f"`{' '.join(map(str, command))}` did not go as planned:\n{run.output[-2000:]}")
    return run.seconds


def start_dvc(root: Path, scratch: Path) -> None:
    """Puts `out` into a folder remote."""
    tools.quieten_dvc(scratch, root / "dvc-state")
    for step in [
        ["init", "--no-scm"],
        ["remote", "add", "-d", "folder", str(scratch / "dvc")],
        ["add", "out"],
        ["push"],
    ]:
        execute(["dvc", *step], root)


def clones(settings: Settings, ox: Command, address: str, report: Report) -> None:
    graph = Reference(settings.sources or SOURCES)
    root = write_project(graph, settings.scratch / "reference")
    far, near = ([*ox, "--cache-remote", remote] for remote in (f"{address}/graph", str(settings.scratch / "folder")))
    timed(far, root, graph.jobs)
    timed([settings.ox, "push", *near[-2:]], root)
    start_dvc(root, settings.scratch)

    def fresh(command: Command, jobs: int | None, only: str = "out/") -> Callable[[], float]:
        def play() -> float:
            forget(root, "out", ".oxymake", ".ninja_log", ".dvc/cache", ".dvc/tmp", "dvc-state")
            seconds = timed(command, root, jobs)
            found = {str(path.relative_to(root)): path.read_bytes() for path in root.glob("out/**/*") if path.is_file()}
            if found != {name: content for name, content in graph.expected(root) if name.startswith(only)}:
                raise BenchError(f"`{' '.join(map(str, command))}` left the wrong files")
            return seconds

        return play

    players = [
        fresh(tools.ninja(settings).build, None),
        fresh(far, 0),
        fresh([*far, "--materialize", "final"], 0, "out/all.txt"),
        fresh(["dvc", "pull"], None),
        fresh(near, 0),
    ]
    ninja, whole, final, dvc, folder = take_turns("fresh clones", players, settings.runs, lambda play: play())
    rows = [
        ("everything, over HTTP", whole, "Ninja's build", ninja, 1.0),
        ("the final target, over HTTP", final, "Ninja's build", ninja, 0.5),
        ("everything, from a folder", folder, "dvc pull", dvc, 0.2),
    ]
    report.table(
        f"Median times for a fresh clone of {graph.jobs:,} jobs. Each HTTP request is held for {duration(DELAY)}.",
        ["It gets", "ox", "Against", "Its time", "Ratio", "At most"],
        [
            [case, duration(own), peer, duration(other), f"{own / other:.3f}", report.target(own / other, limit)]
            for case, own, peer, other, limit in rows
        ],
    )


def uploads(settings: Settings, ox: Command, address: str, report: Report) -> None:
    root = shutil.copytree(LUA, settings.scratch / "lua", ignore=shutil.ignore_patterns(".oxymake", "build"))
    execute([root / "fetch"], root)
    prefixes = itertools.count()

    def play(has_remote: bool) -> float:
        forget(root, "build", ".oxymake")
        return timed([*ox, "--cache-remote", f"{address}/lua-{next(prefixes)}" if has_remote else ""], root)

    alone, shared = take_turns("uploads", [False, True], settings.runs, play)
    added = 100 * (shared / alone - 1)
    report.table(
        "Median times for a cold build of Lua, which finds an empty remote and fills it.",
        ["Without a remote", "With one", "Added", "At most"],
        [[duration(alone), duration(shared), f"{added:.1f}%", report.target(added, 15, "%")]],
    )


def large_file(settings: Settings, ox: Command, address: str, report: Report) -> None:
    size = LARGE_FILE * (settings.sources or SOURCES) // SOURCES
    first, second = roots = [settings.scratch / name for name in ("up", "down")]
    rows = []
    for root in roots:
        root.mkdir()
        (root / "size").write_text(str(size))
        (root / "Oxymakefile.toml").write_text(rule("all", "size", "large", "head -c $(cat size) /dev/urandom > large"))
        mib = peak_mib([*ox, "--cache-remote", f"{address}/large"], root)
        rows.append([root.name, f"{mib:.1f} MiB", report.target(mib, 200, " MiB")])
    if not filecmp.cmp(first / "large", second / "large", shallow=False):
        raise BenchError("the large file did not come through the remote")
    report.table(f"Peak resident memory for {size / 1e9:g} GB of random bytes.", ["Way", "ox", "At most"], rows)


def run(settings: Settings, report: Report) -> None:
    """fresh clones, uploads and a 2 GB file, through a remote cache"""
    ox = tools.ox(settings).build
    os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1"
    with distant_store(settings.scratch / "server", DELAY) as address:
        for part in (clones, uploads, large_file):
            part(settings, ox, address, report)
