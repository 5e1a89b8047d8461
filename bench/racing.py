"""A race: several tools build one graph, each in its own copy, and every output is checked every time."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench.graphs import Checked
from bench.measure import BenchError, execute, peak_mib, remove, settle, take_turns
from bench.tools import Tool


@dataclass
class Racer:
    tool: Tool
    graph: Checked
    root: Path
    edits: int = 0
    jobs_run: int = 0

    def forget_everything(self) -> None:
        remove(*(self.root / name for name in ["out", *self.tool.state]))

    def change_nothing(self) -> None:
        pass

    def edit_one_source(self) -> None:
        """The file grows each time, so no cache has seen its content."""
        self.edits += 1
        sources = self.graph.sources()
        with (self.root / sources[len(sources) // 2]).open("a") as file:
            file.write(f"edit {self.edits}\n")

    def touch_all_sources(self) -> None:
        for source in self.graph.sources():
            (self.root / source).touch()

    def delete_all_outputs(self) -> None:
        remove(self.root / "out")

    def prepare(self, case: "Case") -> None:
        case.change(self)
        settle()

    def check(self, case: "Case", suffix: str = "") -> None:
        for output, content in self.graph.expected(self.root):
            path = self.root / output
            if output.endswith(suffix) and (not path.is_file() or path.read_bytes() != content):
                raise BenchError(f"{self.tool.name} left {output} missing or wrong, in the case `{case.name}`")
        settle()

    def time(self, case: "Case") -> float:
        self.prepare(case)
        result = execute(self.tool.build, self.root)
        self.check(case)
        self.jobs_run = self.tool.count_jobs(result.output)
        return result.seconds

    def memory(self, case: "Case") -> float:
        self.prepare(case)
        mib = peak_mib(self.tool.build, self.root)
        self.check(case)
        return mib


@dataclass(frozen=True)
class Case:
    name: str
    change: Callable[[Racer], None]
    limit: float  # of ox's time on the reference graph, as a ratio to Ninja's
    repeat: int = 1  # short cases are noisy and cheap, so they get more runs


CASES = {
    "cold": Case("cold", Racer.forget_everything, 0.8),
    "nothing": Case("nothing to do", Racer.change_nothing, 0.8, repeat=3),
    "edited": Case("one source edited", Racer.edit_one_source, 1, repeat=3),
    "touched": Case("all sources touched", Racer.touch_all_sources, 0.02),
    "deleted": Case("all outputs deleted", Racer.delete_all_outputs, 0.05),
}


@dataclass(frozen=True)
class Result:
    """One case. The tables are by the name of the tool; a slow one has no peak."""

    case: Case
    seconds: dict[str, float]
    jobs_run: dict[str, int]
    peak_mib: dict[str, float]


def race(racers: list[Racer], cases: list[Case], runs: int) -> list[Result]:
    if CASES["cold"] not in cases:
        for racer in racers:
            racer.time(CASES["cold"])
    quick = [racer for racer in racers if not racer.tool.is_slow]
    results = []
    for case in cases:

        def play(racer: Racer, case: Case = case) -> float:
            return racer.time(case)

        # The run that measures memory is the warm-up as well.
        peaks = {racer.tool.name: racer.memory(case) for racer in quick}
        seconds = dict(zip(peaks, take_turns(case.name, quick, runs * case.repeat, play), strict=True))
        seconds |= {racer.tool.name: play(racer) for racer in racers if racer.tool.is_slow}
        results.append(Result(case, seconds, {racer.tool.name: racer.jobs_run for racer in racers}, peaks))
    return results
