"""Runs commands, and takes their time or their memory."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import TypeVar

T = TypeVar("T")


class BenchError(Exception):
    """A tool failed or gave a wrong result, so its time means nothing."""


@dataclass(frozen=True)
class Run:
    seconds: float
    output: str
    busy_seconds: float  # of all cores together

    def saying(self, text: str) -> "Run":
        if text not in self.output:
            raise BenchError(f"this lacks `{text}`:\n{self.output[-2000:]}")
        return self


def busy_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def execute(command: Sequence[str | Path], folder: Path) -> Run:
    """The output goes to a file, so that no reader competes for a core."""
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        busy, start = busy_seconds(), time.perf_counter()
        code = subprocess.call(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read()
    if code != 0:
        raise BenchError(f"`{' '.join(map(str, command))}` exited with {code}:\n{output[-2000:]}")
    return Run(seconds, output, busy_seconds() - busy)


@contextmanager
def started(command: Sequence[str | Path], folder: Path, sign: str = "") -> Iterator["subprocess.Popen[bytes]"]:
    """A command in the background, once it has printed `sign`. Afterwards it is stopped, if need be, and waited for."""
    with (
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as process,
    ):
        try:
            while sign not in (output := Path(log.name).read_text(errors="replace")):
                if process.poll() is not None:
                    raise BenchError(f"`{' '.join(map(str, command))}` ended without `{sign}`:\n{output[-2000:]}")
                time.sleep(0.01)
            yield process
        finally:
            process.terminate()


def peak_mib(command: Sequence[str | Path], folder: Path) -> float:
    """The largest resident size of the command, or of any one process below it.

    GNU time measures it, since a direct child would inherit this interpreter's peak. That costs a millisecond, so such
    a run is never one that is timed.
    """
    with tempfile.NamedTemporaryFile("r") as result:
        execute(["time", "--format=%M", "--output", result.name, *command], folder)
        return int(result.read()) / 1024


def remove(*paths: Path) -> None:
    for path in paths:
        if path.is_dir():
            shutil.rmtree(path)
        path.unlink(missing_ok=True)


def settle() -> None:
    """Writes out what earlier runs left dirty, and lets the file system's clock tick."""
    os.sync()
    time.sleep(0.05)


def take_turns(label: str, players: Sequence[T], runs: int, play: Callable[[T], float]) -> list[float]:
    """Each player's median of `play(player)`. The order rotates, so that drift falls on all alike."""
    print(f"measuring: {label}", file=sys.stderr)
    times: list[list[float]] = [[] for _ in players]
    for number in range(runs):
        for turn in range(len(players)):
            index = (number + turn) % len(players)
            times[index].append(play(players[index]))
    return [median(each) for each in times]
