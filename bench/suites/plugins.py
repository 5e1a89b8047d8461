"""What plugins cost: a third-party executor beside the built-in one, and a hermetic job beside a process."""

import json
import shutil
from pathlib import Path

from bench import tools
from bench.graphs import Reference, write_project
from bench.measure import execute, take_turns
from bench.racing import CASES, Racer
from bench.report import Report, duration
from bench.settings import Settings
from bench.suites.race import SOURCES

CHECKOUT = Path(__file__).parents[2]
THIRD_PARTY_LIMIT = 1.05
HERMETIC_LIMIT = 1 / 3


def declare(root: Path, name: str, wasm: str, lines: str) -> None:
    shutil.copy(CHECKOUT / wasm, root / f"{name}.wasm")
    with (root / "Oxymakefile.toml").open("a") as file:
        file.write(f'[plugin.{name}]\npath = "{name}.wasm"\n{lines}\n')


def third_party(settings: Settings, graph: Reference) -> list[float]:
    """The very same shell executor, loaded from a file under grants, and built in."""
    tool, cold = tools.ox(settings), CASES["cold"]
    racers = [Racer(tool, graph, write_project(graph, settings.scratch / name)) for name in ("third", "built-in")]
    grants = 'allow = { run = ["*"], env = ["*"] }\n[defaults]\nexecutor = "mine"'
    declare(racers[0].root, "mine", "host/builtin/shell.wasm", grants)
    workflow = racers[0].root / "Oxymakefile.toml"
    # A rule with an executor is no longer a mere list of targets.
    workflow.write_text(workflow.read_text().replace("[rule.all]\n", '[rule.all]\nexecutor = "local"\n'))

    def play(racer: Racer) -> float:
        racer.prepare(cold)
        seconds = execute(tool.build, racer.root).seconds
        racer.check(cold)
        return seconds

    play(racers[0])
    return take_turns("third-party executor", racers, settings.runs, play)


def hermetic(settings: Settings, graph: Reference) -> list[float]:
    """The graph's first step alone: upper-casing each source in the sandbox, and with `tr`."""
    tool, cold = tools.ox(settings), CASES["cold"]
    racers = [Racer(tool, graph, write_project(graph, settings.scratch / name)) for name in ("hermetic", "process")]
    declare(racers[0].root, "upper", "tests/plugins/fixtures/executor.wasm", "")
    workflow = racers[0].root / "Oxymakefile.toml"
    command = f"shell = {json.dumps('tr a-z A-Z < {input} > {output}')}"
    workflow.write_text(workflow.read_text().replace(command, 'executor = "upper"'))

    def play(racer: Racer) -> float:
        racer.prepare(cold)
        seconds = execute([*tool.build, "upper"], racer.root).seconds
        racer.check(cold, ".up")
        return seconds

    play(racers[0])
    return take_turns("hermetic jobs", racers, settings.runs, play)


def run(settings: Settings, report: Report) -> None:
    """third-party and hermetic executors, on cold builds (default: 2,000 sources)"""
    graph = Reference(settings.sources or SOURCES)
    cases = [
        (f"third-party executor, against the built-in: {graph.jobs:,} jobs", third_party, THIRD_PARTY_LIMIT),
        (f"hermetic executor, against `tr`: {graph.source_count:,} jobs", hermetic, HERMETIC_LIMIT),
    ]
    rows = []
    for name, measure, limit in cases:
        plugin, other = measure(settings, graph)
        verdict = report.target(plugin / other, round(limit, 3))
        rows.append([name, duration(plugin), duration(other), f"{plugin / other:.3f}", verdict])
    report.table(
        f"Cold builds: medians of {settings.runs} runs.", ["Case", "Plugin", "Other", "Ratio", "At most"], rows
    )
