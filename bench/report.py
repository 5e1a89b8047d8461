"""Prints results, and remembers whether a target was missed."""

import platform
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from bench.measure import execute


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.1f} ms"


class Report:
    def __init__(self) -> None:
        self.missed = False

    def machine(self, ox: Path, cores: int) -> None:
        def ask(*command: str | Path) -> str:
            return execute(command, Path(tempfile.gettempdir())).output.split()[-1]

        model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        print(f"ox {ask(ox, '--version')} and Ninja {ask('ninja', '--version')}", end=", ")
        print(f"on {cores} cores of {model[1] if model else platform.machine()}", end=", ")
        print(f"Linux {platform.release()}, {ask('df', '--output=fstype', '.')}.", flush=True)

    def target(self, value: float, limit: float, unit: str = "") -> str:
        """A table cell that holds a limit, and says whether `value` keeps to it."""
        self.missed |= value > limit
        return f"{limit:g}{unit}: {'MISSED' if value > limit else 'met'}"

    def comparison(self, caption: str, rows: Sequence[tuple[str, float, str, float, float | None]]) -> None:
        """Each row is a case and its time, what it is set against and that one's time, and the limit of their ratio."""
        cells = []
        for case, ours, other, theirs, limit in rows:
            verdict = self.target(ours / theirs, limit) if limit else "-"
            cells.append([case, duration(ours), other, duration(theirs), f"{ours / theirs:.2f}", verdict])
        self.table(caption, ["Case", "Time", "Against", "Time", "Ratio", "At most"], cells)

    def table(self, caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        print(f"\n{caption}\n")
        for row in [header, ["-" * width for width in widths], *rows]:
            print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)
