"""The races: five kinds of build, on graphs of two sizes and two shapes, against Ninja and two more tools."""

from collections.abc import Sequence
from dataclasses import replace

from bench import chart, tools
from bench.graphs import Chains, Checked, Reference, write_project
from bench.racing import CASES, Racer, Result, race
from bench.report import Report, duration
from bench.settings import Settings

SOURCES = 2000
MEMORY_LIMIT_MIB = 50


def enter(settings: Settings, graph: Checked, others: Sequence[tools.Tool] = ()) -> list[Racer]:
    everyone = [tools.ox(settings), tools.ninja(settings), *others]
    return [Racer(tool, graph, write_project(graph, settings.scratch / tool.name)) for tool in everyone]


def hold(settings: Settings, report: Report, racers: list[Racer]) -> None:
    graph, names = racers[0].graph, [racer.tool.name for racer in racers]
    results = race(racers, [CASES[case] for case in settings.cases], settings.runs)
    has_targets = isinstance(graph, Reference)
    is_small = has_targets and graph.jobs <= Reference(SOURCES).jobs

    def times(result: Result) -> list[str]:
        ratio = result.seconds["ox"] / result.seconds["Ninja"]
        return [
            result.case.name,
            *(duration(result.seconds[name]) for name in names),
            f"{ratio:.3f}",
            report.target(ratio, result.case.limit) if has_targets else "-",
            str(settings.runs * result.case.repeat),
            "; ".join(f"{result.jobs_run[name]:,}" for name in names),
        ]

    def peaks(result: Result) -> list[str]:
        limit = report.target(result.peak_mib["ox"], MEMORY_LIMIT_MIB, " MiB") if is_small else "-"
        return [result.case.name, *(f"{mib:.1f} MiB" for mib in result.peak_mib.values()), limit]

    once = "".join(f" {racer.tool.name} ran once for each case." for racer in racers if racer.tool.is_slow)
    header = ["Case", *names, "ox to Ninja", "At most", "Runs", "Jobs that each ran"]
    report.table(f"Median times for {graph.jobs:,} jobs.{once}", header, list(map(times, results)))
    report.table("Peak resident memory.", ["Case", *results[0].peak_mib, "At most"], list(map(peaks, results)))
    if settings.chart:
        title = f"Building {graph.jobs:,} small jobs on {settings.cores} cores"
        settings.chart.write_text(chart.draw(title, {result.case.name: result.seconds for result in results}))


def reference(settings: Settings, report: Report) -> None:
    """five kinds of build of the reference graph (default: 2,000 sources)"""
    hold(settings, report, enter(settings, Reference(settings.sources or SOURCES)))


def large(settings: Settings, report: Report) -> None:
    """the same at ten times the size (default: 20,000 sources)"""
    hold(settings, report, enter(settings, Reference(settings.sources or 10 * SOURCES)))


def chains(settings: Settings, report: Report) -> None:
    """the same on deep chains with shared headers, whose commands need a shell (default: 2,000 sources)"""
    # Ninja's shell is /bin/sh, and that of ox is bash unless the workflow says otherwise.
    with_sh = replace(tools.ox(settings), name="ox with sh")
    *_, last = racers = enter(settings, Chains(settings.sources or SOURCES), [with_sh])
    with (last.root / "Oxymakefile.toml").open("a") as workflow:
        workflow.write('[defaults]\nshell_executable = "/bin/sh"\n')
    hold(settings, report, racers)


def peers(settings: Settings, report: Report) -> None:
    """`race`, with Make and Snakemake too (default: 2,000 sources)"""
    graph = Reference(settings.sources or SOURCES)
    *_, make, snakemake = racers = enter(settings, graph, [tools.make(settings), tools.snakemake(settings)])
    (make.root / "Makefile").write_text(graph.makefile())
    (snakemake.root / "Snakefile").write_text(graph.snakefile())
    hold(settings, report, racers)
