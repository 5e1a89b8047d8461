"""`ox` beside Snakemake, on the very same Snakefile."""

import os
from dataclasses import replace

from bench import tools
from bench.graphs import Reference, write_project
from bench.racing import CASES, Racer, race
from bench.report import Report
from bench.settings import Settings

SOURCES = 200
# The most that ox may take of Snakemake's time.
LIMITS = {"cold": 0.25, "nothing": 0.03, "edited": 0.1}


def run(settings: Settings, report: Report) -> None:
    """the reference graph as a Snakefile, against Snakemake (default: 200 sources)"""
    # Without its bytecode, Snakemake takes far longer to start.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    graph, racers = Reference(settings.sources or SOURCES), []
    for tool in tools.ox(settings), replace(tools.snakemake(settings), is_slow=False):
        root = write_project(graph, settings.scratch / tool.name)
        (root / "Oxymakefile.toml").unlink()
        (root / "Snakefile").write_text(graph.snakefile())
        racers.append(Racer(tool, graph, root))
    results = race(racers, [replace(CASES[case], repeat=1) for case in LIMITS], settings.runs)
    rows = [
        (result.case.name, result.seconds["ox"], "Snakemake", result.seconds["Snakemake"], limit)
        for result, limit in zip(results, LIMITS.values(), strict=True)
    ]
    report.comparison(f"Median times for {graph.jobs:,} jobs.", rows)
