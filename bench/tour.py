"""Every command of ox in turn, on a graph of one shape and size, with the CPU time of each."""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench.measure import BenchError, busy_seconds, execute, remove, started
from bench.projects import WORKFLOW, each, files, listed, write
from bench.settings import Settings

PLUGIN = Path(__file__).parent.parent / "host/builtin/copy.wasm"


@dataclass(frozen=True)
class Shape:
    """Its jobs make `o/0`, `o/1` and so on from the file `in`. The group `every` stands for all of them."""

    name: str
    rules: Callable[[int], str]


def wide(size: int) -> str:
    return f"""config.x = {listed("@", size)}
        rule.first = {{ input = 'in', output = 'first.txt', shell = 'cat in > {{output}}' }}
        rule.each.input = ['first.txt', {{ glob = 'i/{{x}}.*' }}]
        rule.each.output = 'o/{{x}}'
        rule.each.shell = 'cat {{input}} > {{output}}'
        rule.join = {{ input = 'o/{{x}}', output = 'all.txt', shell = 'cat in > {{output}}' }}
        rule.every.input = 'all.txt'"""


def deep(size: int) -> str:
    link = "rule.r@ = { input = ['o/^^', 'in'], output = 'o/@', shell = 'cat in > {output}' }"
    first = "rule.each = { input = 'in', output = 'o/0', shell = 'cat in > {output}' }"
    return f"{first}\n{each(link, range(1, size))}\nrule.every.input = 'o/{size - 1}'"


def many_files(size: int) -> str:
    shell = "xargs -n 500 tee < {output:file} > /dev/null; cat in > o/0"
    job = f"input = {listed('i/@.txt', size)}\noutput = {listed('o/@', size)}\nshell = '{shell}'\nneeds = ['source']"
    return f"rule.source.input = 'in'\nrule.every.input = 'o/0'\n[rule.each]\n{job}"


SHAPES = [Shape("Wide", wide), Shape("Deep", deep), Shape("One job's files", many_files)]

# A word in capitals stands for arguments that `take` fills in. A line in brackets changes the project.
STEPS = """
    lint
    test -n
    check-consistency
    plan --json
    plan --level rules
    dag
    explain every
    query rdeps(in)
    run -n
    run
    run --json
    run -n EACH_OUTPUT
    run -n --until EACH_OUTPUT
    status
    logs
    logs --rule each
    history
    history --rule each
    show o/0
    get o/0
    report -o report.html
    lock generate
    lock verify
    push --cache-remote ../remote
    [commit]
    metrics show
    metrics diff
    track i
    push i --cache-remote ../remote
    [delete data]
    status --check
    pull i --cache-remote ../remote
    untrack i
    stats
    verify
    ninja
    ninja -n
    ninja -t compdb
    watch
    [edit]
    status --explain
    run -v
    diff o/0
    [delete]
    status --json
    checkout
    [delete]
    run -k
    cancel EACH_OUTPUT
    [edit]
    commit
    invalidate -n EACH_OUTPUT
    invalidate -n --all -f aside.toml
    invalidate --all
    gc --max-cache-size 0
    gc --remote --cache-remote ../remote --max-cache-size 0
    clean --all --yes
    plugin list
    plugin inspect shell
    plugin add PLUGIN --name added
    plugin new novel
    init --force
    keygen
    completions bash
    man pages
    schema
"""

# These steps change nothing, so they can be repeated for a steadier time.
READERS = re.compile(
    r"(lint|metrics|test|check-c|plan|dag|explain|query|status|logs|history|show|get|diff|stats|\w+ -n)"
)


def steps() -> list[str]:
    return [line.strip() for line in STEPS.strip().splitlines()]


def commands(ox: Path, above: tuple[str, ...] = ()) -> list[str]:
    """The commands that the help lists, such as `run` and `lock verify`."""
    if above == ("ninja",):  # It has no commands, and gives its help as an error.
        return ["ninja"]
    _, _, section = execute([ox, *above, "--help"], Path()).output.partition("Commands:\n")
    names = [name for name in re.findall(r"^  ([a-z-]+)", section.split("\n\n")[0], re.MULTILINE) if name != "help"]
    return [command for name in names for command in commands(ox, (*above, name))] or [" ".join(above)]


def check_complete(ox: Path) -> None:
    for command in commands(ox):
        if not any(f"{step} ".startswith(f"{command} ") for step in steps()):
            raise BenchError(f"the tour leaves out `ox {command}`; add it to STEPS in {__file__}")


def busy_time(ox: Path, arguments: list[str], root: Path) -> float:
    """That of `watch` is up to its first rest. That of `cancel` includes the run that it stops."""
    before = busy_seconds()
    if arguments[0] == "watch":
        with started([ox, *arguments], root, "Watching for changes."):
            pass
    elif arguments[0] == "cancel":
        with started([ox, "run", "-j1", "--no-cache", "hold", "every"], root, "holding"):
            execute([ox, *arguments], root).saying("cancelled")
    else:
        execute([ox, *arguments], root)
    return busy_seconds() - before


def take(shape: Shape, size: int, settings: Settings) -> dict[str, float]:
    print(f"measuring: every command, {shape.name.lower()}, {size:,}", file=sys.stderr)
    rules = f"rule.hold = {{ shell = 'echo holding; sleep 600', priority = 1 }}\n{shape.rules(size)}\n"
    rules = "rule.score = { needs = ['every'], metrics = 'score.json', shell = 'echo 1 > {output}' }\n" + rules
    goals = {WORKFLOW: "needs = ['every', 'score']", "aside.toml": "input = 'in'"}
    workflows = {file: f"rule.all.{goal}\n{rules}" for file, goal in goals.items()}
    manifest = "rule copy\n  command = cat $in > $out\n" + each("build n/@: copy in", range(size)) + "\n"
    others = {"in": "0", "build.ninja": manifest}
    root = write(settings.scratch / "tour" / "project", files("i/@.txt", size, "@") | workflows | others)
    (root.parent / "remote").mkdir()
    execute([settings.ox, "plugin", "list"], root.parent)  # compiles the plugins

    times = {}
    for number, step in enumerate(steps()):
        if step == "[edit]":
            (root / "in").write_text(str(number))
        elif step == "[delete]":
            remove(root / "o")
        elif step == "[delete data]":
            remove(root / "i")
        elif step == "[commit]":
            git = "git -c user.name=bench -c user.email=bench@example.org"
            execute(["sh", "-c", f"{git} init -q && {git} add ox.lock && {git} commit -qm lock"], root)
        else:
            outputs = each("--until o/@" if "--until" in step else "o/@", range(size), " ")
            arguments = re.sub("(--until )?EACH_OUTPUT", outputs, step).split()
            arguments = [str(PLUGIN) if word == "PLUGIN" else word for word in arguments]
            repeats = min(settings.runs, 3) if READERS.match(step) else 1
            times[f"`ox {step}`"] = min(busy_time(settings.ox, arguments, root) for _ in range(repeats))
    remove(root.parent)
    return times
