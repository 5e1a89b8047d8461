"""The cost of one key and of one stamp check. Each is the difference between two commands, divided by a count.

The times are those of all cores together, so they do not depend on how many there are. Both are upper bounds: the
commands differ by a little more than the one step.
"""

import json
from pathlib import Path

from bench import tools
from bench.graphs import ITEMS, Reference, rule, write_files, write_project
from bench.measure import execute, settle, take_turns
from bench.report import Report, duration
from bench.settings import Settings

SOURCES = 20_000
REPEAT = 3

Call = tuple[list[str | Path], Path, str]  # a command, its folder, and what it must print


def keys(settings: Settings, count: int) -> list[Call]:
    """A dry run of jobs that are up to date. After a change to the config, only their keys can tell that they are."""
    root, dry_run = settings.scratch / "keys", [*tools.ox(settings).build, "--dry-run"]
    write_files(root, [("in", b""), *((f"out/{item}", b"") for item in range(count))])
    head = f'[config]\nunused = 0\nitems = {json.dumps(list(range(count)))}\n[rule.all]\ninput = "out/{{item}}"\n'
    (root / "Oxymakefile.toml").write_text(head + rule("copy", "in", "out/{item}", "cp {input} {output}"))
    settle()
    execute([settings.ox, "commit"], root)
    execute(tools.ox(settings).build, root)
    return [(dry_run + flags, root, "Dry run: 0 ") for flags in (["--set", "unused=1"], [])]


def stamps(settings: Settings, count: int) -> list[Call]:
    """One job with nothing to do: with many inputs, and with one. It includes naming a file and finding its row."""
    graph, build = Reference(count), tools.ox(settings).build
    root = write_project(graph, settings.scratch / "stamps")
    lists = f"[config]\nfolders = {json.dumps(graph.folders)}\nitems = {json.dumps(ITEMS)}\n"
    few = settings.scratch / "stamp"
    write_files(few, [("in", b"")])
    (root / "Oxymakefile.toml").write_text(lists + rule("one", "src/{folder}/{item}.txt", "done", "touch {output}"))
    (few / "Oxymakefile.toml").write_text(rule("one", "in", "done", "touch {output}"))
    for folder in (root, few) * 2:
        settle()
        execute([*build, "done"], folder)
    return [([*build, "done"], folder, "0 succeeded, 0 failed, 1 skipped") for folder in (root, few)]


def busy_seconds(call: Call) -> float:
    command, root, expected = call
    return execute(command, root).saying(expected).busy_seconds


def run(settings: Settings, report: Report) -> None:
    """the cost of one key and of one stamp check (default: 20,000 of each)"""
    count, runs, rows = settings.sources or SOURCES, settings.runs * REPEAT, []
    for name, prepare in (("one key", keys), ("one stamp check", stamps)):
        calls = prepare(settings, count)
        for call in calls:
            busy_seconds(call)
        settle()
        many, none = take_turns(name, calls, runs, busy_seconds)
        rows.append([name, duration(many), duration(none), f"{(many - none) / count * 1e6:.2f} µs"])
    header = ["Step", f"With {count:,}", "Without", "Each"]
    report.table(f"Processor time: medians of {runs} runs.", header, rows)
