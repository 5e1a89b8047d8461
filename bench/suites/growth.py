"""Ten times the input, for each limit and each command. The measure is CPU time, of all cores together."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench import tour
from bench.measure import execute, remove, take_turns
from bench.projects import WORKFLOW, Files, each, files, listed, write
from bench.report import Report, duration
from bench.settings import Settings

GROWTH_LIMIT = 12
# A command that writes is timed once, and the file system has a large and unsteady share in it.
COMMAND_GROWTH_LIMIT = 15
TOUR_SIZE = 5_000


def job(keys: str, shell: str = ": > out") -> str:
    return f"[rule.job]\noutput = 'out'\nshell = '''{shell}'''\n{keys}\n"


def fan_out(config: str, keys: str = "") -> str:
    return f"config.x = {config}\nrule.all.input = 'o/{{x}}'\n[rule.each]\noutput = 'o/{{x}}'\nshell = ':'\n{keys}\n"


def by_list(size: int, keys: str = "") -> str:
    return fan_out(listed("@", size), keys)


def rules(size: int, keys: str = "") -> str:
    each_rule = each(f"[rule.r@]\noutput = 'o/@'\nshell = ':'\n{keys}", range(size))
    return f"rule.all.input = {listed('o/@', size)}\n{each_rule}"


def tasks(size: int) -> str:
    return f"rule.all.needs = {listed('t@', size)}\n" + each("rule.t@ = { shell = ':', trace = false }", range(size))


def modules(size: int, is_chain: bool) -> Files:
    declared = each("module.m@.needs = ['m^^']" if is_chain else "module.m@.needs = ['m0']", range(1, size))
    module = job("needs = ['^job']")
    return {WORKFLOW: f"rule.all.needs = [':job']\nmodule.m0 = {{}}\n{declared}"} | files(
        f"m@/{WORKFLOW}", size, module
    )


def groups(size: int) -> Files:
    table = "{ source = 't.csv', key = 'x', columns = ['y'] }"
    part = "[rule.part]\noutput = 'p/{x}/{y}'\nshell = ':'"
    workflow = fan_out(table, "input = 'p/{x}/{y}'\nexpand = 'zip'") + part
    return {WORKFLOW: workflow, "t.csv": "x,y\n" + each("g@,a@\ng@,b@", range(size // 2))}


def chain(size: int, link: str) -> Files:
    links = each(f"rule.r@ = {{ {link}, output = 'f@', shell = ':' }}", range(1, size))
    return {WORKFLOW: f"rule.all.input = 'f{size - 1}'\nrule.r0 = {{ output = 'f0', shell = ':' }}\n{links}"}


def linked_folders(size: int) -> Files:
    links: Files = {f"d/{number}": Path(f"../real/{number}") for number in range(size)}
    return {WORKFLOW: job("input = 'd'")} | files("real/@/f", size) | links


def globs_in_a_job(size: int) -> Files:
    globs = each("{ glob = 'i/@.*' }", range(size), ", ")
    return {WORKFLOW: job(f"input = [{globs}]")} | files("i/@.c", size)


def links_to_outputs(size: int) -> Files:
    links: Files = {f"i/{number}": Path(f"../o/{number}") for number in range(size)}
    return {WORKFLOW: by_list(size) + job("input = 'i/{x}'")} | links


def chained_by_links(size: int) -> Files:
    links: Files = {f"l{number}": Path(f"f{number}") for number in range(size)}
    return chain(size, "input = 'l^^'") | files("f@", size) | links


def inputs_on_demand(size: int) -> Files:
    parts = "[rule.part]\noutput = [{ path = 'p/{x}', materialize = 'final' }]\nshell = ': > {output}'\n"
    return {WORKFLOW: f"config.x = {list(range(size))}\n" + job("input = 'p/{x}'") + parts}


def links_in_a_loop(size: int) -> Files:
    links: Files = {f"d/{number}": Path(".") for number in range(size)}
    return {WORKFLOW: job("input.glob = 'd/*/*/*/*.c'")} | links


def with_depfile(text: str) -> Files:
    return {WORKFLOW: job("depfile = 'out.d'", "cp given out.d; : > out"), "given": text}


def many_outputs(size: int) -> Files:
    shell = "mkdir -p o; xargs touch < {output:file}"
    return {WORKFLOW: f"[rule.job]\noutput = {listed('o/@', size)}\nshell = '{shell}'"}


def named_inputs(size: int) -> Files:
    names, uses = each("input.n@ = 'i/@'", range(size)), each("{input.n@}", range(size), " ")
    return {WORKFLOW: job(names, f": {uses} > out")} | files("i/@", size)


def scripts(size: int) -> Files:
    package = json.dumps({"scripts": {f"s{number}": "a && b" for number in range(size)}})
    return {WORKFLOW: "tasks_from = 'package.json'\n" + each("rule.s@.salt = 1", range(size)), "package.json": package}


@dataclass(frozen=True)
class Case:
    name: str
    size: int  # the larger one
    project: Callable[[int], Files]
    commands: tuple[str, ...] = ("run -n",)


def alone(workflow: Callable[[int], str]) -> Callable[[int], Files]:
    return lambda size: {WORKFLOW: workflow(size)}


RERUN = ("run", "run")
TABLE = "{ source = 't.csv', key = 'x' }"
CASES = [
    Case("rules", 20_000, alone(rules)),
    Case("rules with a regex", 10_000, alone(lambda n: rules(n, "wildcard_constraints.x = '\\w+'"))),
    Case("warnings", 5_000, alone(lambda n: rules(n, "colour = 1")), ("lint",)),
    Case("items on one line", 1_000_000, alone(lambda n: f"config.x = {listed('@', n)}\n{job('')}")),
    Case(
        "params",
        10_000,
        alone(lambda n: job(each("params.p@ = 1", range(n)), each(": > out {params.p@}", range(n), " "))),
        RERUN,
    ),
    Case(
        "words in a command",
        1_000_000,
        alone(lambda n: job("", ": <<E\nE\n: > out " + each('"$v@"', range(n), " "))),
        RERUN,
    ),
    Case("values in a guard", 50_000, alone(lambda n: by_list(n, f"when = 'x in {listed('@', n)}'"))),
    Case("jobs", 200_000, alone(by_list)),
    Case("jobs in a chain", 9_000, lambda n: chain(n, "input = 'f^^'")),
    Case("globs in a chain", 9_000, lambda n: chain(n, "input = ['f^^', { glob = 'f^^' }]")),
    Case("jobs chained by globs", 5_000, lambda n: chain(n, "input.glob = 'f^^'") | files("f@", n)),
    Case("jobs chained by links", 5_000, chained_by_links),
    Case("inputs made on demand", 10_000, inputs_on_demand, ("run out",)),
    Case("tasks as targets", 3_000, alone(tasks), RERUN),
    Case("needs in a chain", 9_000, lambda n: chain(n, "needs = ['r^^']")),
    Case(
        "includes",
        5_000,
        lambda n: {WORKFLOW: f"include = {listed('@.toml', n)}\n{job('')}"} | files("@.toml", n, "rule.r@.shell = ':'"),
    ),
    Case("modules", 5_000, lambda n: modules(n, is_chain=False)),
    Case("modules in a chain", 2_000, lambda n: modules(n, is_chain=True)),
    Case("scripts in a package", 10_000, scripts, ("run -n s0",)),
    Case("rows", 100_000, lambda n: {WORKFLOW: fan_out(TABLE), "t.csv": "x\n" + each("@", range(n))}),
    Case("rows in groups", 40_000, groups),
    Case("globs", 5_000, lambda n: {WORKFLOW: by_list(n, "input = [{ glob = 'i/{x}/*' }]")} | files("i/@/f", n)),
    Case("globs in one folder", 2_000, lambda n: {WORKFLOW: by_list(n, "input.glob = 'i/{x}.*'")} | files("i/@.c", n)),
    Case("globs of a job", 5_000, globs_in_a_job),
    Case("links in a loop", 10_000, links_in_a_loop),
    Case("links to outputs", 20_000, links_to_outputs, ("test out",)),
    Case("files in a glob", 20_000, lambda n: {WORKFLOW: job("input.glob = 'i/**'")} | files("i/@", n), RERUN),
    Case("inputs of a job", 20_000, lambda n: {WORKFLOW: job(f"input = {listed('i/@', n)}")} | files("i/@", n), RERUN),
    Case("named inputs", 10_000, named_inputs, RERUN),
    Case("outputs of a job", 10_000, many_outputs, RERUN),
    Case("entries of an input", 20_000, lambda n: {WORKFLOW: job("input = 'd'")} | files("d/@", n), RERUN),
    Case("links in an input", 10_000, linked_folders, RERUN),
    Case(
        "entries of an output", 20_000, alone(lambda n: job("", f"mkdir -p out; cd out; seq {n} | xargs touch")), RERUN
    ),
    Case(
        "entries of a depfile",
        20_000,
        lambda n: with_depfile(f"out: {each('i/@', range(n), ' ')}") | files("i/@", n),
        RERUN,
    ),
    Case("colons in a depfile", 200_000, lambda n: with_depfile("a:" * n + "b: given"), RERUN),
    Case("jobs in a lock file", 20_000, alone(by_list), ("lock generate", "lock verify")),
]


def measure(case: Case, size: int, settings: Settings) -> list[float]:
    def play(root: Path) -> float:
        remove(root / ".oxymake", root / "out", root / "out.d", root / "o")
        return sum(execute([settings.ox, *command.split()], root).busy_seconds for command in case.commands)

    roots = [write(settings.scratch / str(part), case.project(part)) for part in (size // 10, size)]
    play(roots[0])  # compiles the plugins
    times = take_turns(case.name, roots, min(settings.runs, 3), play)
    remove(*roots)
    return times


def along_limits(settings: Settings, report: Report) -> None:
    rows = []
    for case in CASES:
        size = min(case.size, settings.sources or case.size)
        small, large = measure(case, size, settings)
        growth = [f"{large / small:.1f}", report.target(large / small, GROWTH_LIMIT)]
        rows.append([f"{size:,} {case.name}", duration(small), duration(large), *growth])
    caption = f"CPU time: medians of {min(settings.runs, 3)} runs."
    report.table(caption, ["Input", "A tenth of it", "All of it", "Growth", "At most"], rows)


def of_commands(settings: Settings, report: Report) -> None:
    size = settings.sources or TOUR_SIZE
    tours = [[tour.take(shape, part, settings) for part in (size // 10, size)] for shape in tour.SHAPES]
    rows = []
    for step in tours[0][0]:
        growths = [large[step] / small[step] for small, large in tours]
        cells = [f"{duration(large[step])}, {growth:.1f}" for (_, large), growth in zip(tours, growths, strict=True)]
        rows.append([step, *cells, report.target(max(growths), COMMAND_GROWTH_LIMIT)])
    caption = f"Each command on graphs of size {size:,}: its CPU time, and how many times that at a tenth of the size."
    report.table(caption, ["Command", *(shape.name for shape in tour.SHAPES), "At most"], rows)


def run(settings: Settings, report: Report) -> None:
    """what ten times the input costs, along each limit and in each command"""
    tour.check_complete(settings.ox)
    of_commands(settings, report)
    along_limits(settings, report)
