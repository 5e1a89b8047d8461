"""Tracked data against DVC, each in a repository of its own with a folder for its remote."""

import os
import random
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from bench import tools
from bench.measure import BenchError, execute, peak_mib, settle
from bench.report import Report
from bench.settings import Settings

FILES = 100_000
LARGE_FILE = 2 * 10**9
MOST_RUNS = 3
MOST_MIB = 300
STEPS = ["track", "status", "push", "pull"]

Command = list[str | Path]


@dataclass(frozen=True)
class Tool:
    name: str
    start: Callable[[Path], None]  # readies a new repository, whose remote is `../remote`
    commands: dict[str, Command]
    local: list[str]  # what a fresh clone lacks, beside the data


def start_ox(root: Path) -> None:
    (root / "Oxymakefile.toml").write_text("cache.remote = '../remote'\n")


def start_dvc(root: Path) -> None:
    execute(["dvc", "init"], root)
    execute(["dvc", "remote", "add", "-d", "folder", root.parent / "remote"], root)


def write_small(data: Path, files: int) -> None:
    dice = random.Random(1)
    for number in range(files):
        folder = data / str(number // 1000)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{number}.bin").write_bytes(dice.randbytes(dice.randrange(100, 2000)))


def write_large(data: Path, size: int) -> None:
    with data.open("wb") as file:
        while file.tell() < size:
            file.write(os.urandom(min(size - file.tell(), 1 << 20)))


def checksum(root: Path) -> str:
    return execute(["sh", "-c", "find data -type f -print0 | sort -z | xargs -0 b3sum | b3sum"], root).output


def play(tool: Tool, scratch: Path, measure: Callable[[Command, Path], float]) -> Iterator[tuple[str, float]]:
    """Takes `scratch/data` through the steps, and puts it back."""
    side, expected = scratch / "side", checksum(scratch)
    root = side / "project"
    root.mkdir(parents=True)
    execute(["git", "init"], root)
    tool.start(root)
    (scratch / "data").rename(root / "data")
    for step in STEPS:
        if step == "pull":
            (root / "data").rename(scratch / "data")
            execute(["rm", "-rf", *tool.local], root)
        settle()
        yield step, measure(tool.commands[step], root)
    if checksum(root) != expected:
        raise BenchError(f"the data did not come through {tool.name}")
    execute(["rm", "-rf", side], scratch)


def race(case: str, limit: float, players: list[Tool], settings: Settings, report: Report) -> None:
    print(f"measuring: {case}", file=sys.stderr)
    times: dict[tuple[str, str], list[float]] = defaultdict(list)
    for number in range(min(settings.runs, MOST_RUNS)):
        for tool in players[:: -1 if number % 2 else 1]:
            for step, seconds in play(tool, settings.scratch, lambda command, root: execute(command, root).seconds):
                times[tool.name, step].append(seconds)
    limits = dict.fromkeys(STEPS, limit) | {"status": 0.1}
    rows = [(step, median(times["ox", step]), "DVC", median(times["DVC", step]), limits[step]) for step in STEPS]
    report.comparison(f"Median times for {case}.", rows)
    peaks = play(players[0], settings.scratch, peak_mib)
    cells = [[step, f"{mib:.1f} MiB", report.target(mib, MOST_MIB, " MiB")] for step, mib in peaks]
    report.table(f"Peak resident memory for {case}.", ["Step", "ox", "At most"], cells)
    execute(["rm", "-rf", "data"], settings.scratch)


def copying(settings: Settings, report: Report) -> None:
    """What the machine takes for the least that a push or a pull of one file has to do."""
    times: dict[str, list[float]] = defaultdict(list)
    for _ in range(min(settings.runs, MOST_RUNS)):
        settle()
        for command in ["cp data copy", "sync copy"]:
            times[command].append(execute(command.split(), settings.scratch).seconds)
        (settings.scratch / "copy").unlink()
    cells = [[f"`{command}`", f"{median(seconds):.2f} s"] for command, seconds in times.items()]
    report.table("Median times for one plain copy of the large file.", ["Command", "Time"], cells)


def moved(command: Command, root: Path) -> float:
    """The bytes that it says have gone either way."""
    amounts = re.findall(r"([\d.]+) (B|KiB|MiB|GiB) (?:down|up)", execute(command, root).saying("Remote:").output)
    return sum(float(number) * 1024 ** ["B", "KiB", "MiB", "GiB"].index(unit) for number, unit in amounts)


def insertion(size: int, settings: Settings, report: Report) -> None:
    first, second = roots = [settings.scratch / name for name in ("up", "down")]
    for root in roots:
        root.mkdir()
        start_ox(root)
    write_large(first / "data", size)
    for edit in ["true", f"(head -c {size // 3} data; printf %100s; tail -c +{size // 3 + 1} data) > new; mv new data"]:
        execute(["sh", "-c", edit], first)
        execute([settings.ox, "track", "data"], first)
        (second / "data.ox").write_text((first / "data.ox").read_text())
        amounts = {"push": moved([settings.ox, "push"], first), "pull": moved([settings.ox, "pull"], second)}
        execute(["cmp", first / "data", second / "data"], first)
    shares = {step: 100 * amount / size for step, amount in amounts.items()}
    cells = [[step, f"{share:.2f}%", report.target(share, 2, "%")] for step, share in shares.items()]
    title = f"What moves after 100 bytes are inserted into {size / 1e9:g} GB."
    report.table(title, ["Step", "Share", "At most"], cells)


def run(settings: Settings, report: Report) -> None:
    """track, status, push and pull against DVC: 100,000 small files, and 2 GB"""
    files = settings.sources or FILES
    size = LARGE_FILE * files // FILES
    tools.quieten_dvc(settings.scratch, settings.scratch / "side/project/.dvc/tmp/state")
    own: dict[str, Command] = {step: [settings.ox, step] for step in STEPS}
    peer: dict[str, Command] = {step: ["dvc", step] for step in STEPS}
    own["track"], peer["track"] = [settings.ox, "track", "data"], ["dvc", "add", "data"]
    players = [Tool("ox", start_ox, own, [".oxymake"]), Tool("DVC", start_dvc, peer, [".dvc/cache", ".dvc/tmp"])]
    write_small(settings.scratch / "data", files)
    race(f"{files:,} small files", 0.2, players, settings, report)
    write_large(settings.scratch / "data", size)
    copying(settings, report)
    race(f"one file of {size / 1e9:g} GB", 0.5, players, settings, report)
    insertion(size // 2, settings, report)
