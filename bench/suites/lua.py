"""A real build, where the compiler takes nearly all of the time: the Lua example, and its commands under Ninja."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from bench import tools
from bench.measure import BenchError, execute, remove, settle, take_turns
from bench.report import Report
from bench.settings import Settings

EXAMPLE = Path(__file__).parents[2] / "examples/lua"
LIMIT = 1.03

RULES = """\
rule object
  command = cc -O2 $flags -MMD -MF $out.d -c $in -o $out
  depfile = $out.d
  deps = gcc
rule archive
  command = ar rcsD $out $in
rule link
  command = cc $in -lm -o $out
rule report
  command = $in > $out
build build/main.o: object src/main.c
  flags = -Ilua
build build/bin/lua: link build/main.o build/liblua.a
build build/report.txt: report build/bin/lua src/report.lua"""


def ninja_file(units: list[str]) -> Iterator[str]:
    yield RULES
    for unit in units:
        yield f"build build/lua/{unit}.o: object lua/{unit}.c\n  flags = -DLUA_USE_POSIX"
    yield "build build/liblua.a: archive " + " ".join(f"build/lua/{unit}.o" for unit in units) + "\n"


def run(settings: Settings, report: Report) -> None:
    """a cold build of Lua"""
    for name in ("CFLAGS", "LDFLAGS"):
        os.environ.pop(name, None)
    both, root = [tools.ox(settings), tools.ninja(settings)], settings.scratch / "lua"
    shutil.copytree(EXAMPLE, root, ignore=shutil.ignore_patterns("lua", "build", ".oxymake"))
    execute([root / "fetch"], root)
    units = sorted(source.stem for source in root.glob("lua/*.c"))
    (root / "build.ninja").write_text("\n".join(ninja_file(units)))
    interpreters = set()

    def cold(tool: tools.Tool) -> float:
        remove(*(root / name for name in ["build", *tool.state]))
        settle()
        result = execute(tool.build, root)
        interpreters.add((root / "build/bin/lua").read_bytes())
        if len(interpreters) > 1 or tool.count_jobs(result.output) != len(units) + 4:
            raise BenchError(f"{tool.name} did not build what the other runs built:\n{result.output[-2000:]}")
        return result.seconds

    cold(both[0])
    ours, theirs = take_turns("Lua", both, settings.runs, cold)
    row = (f"a cold build of {len(units) + 4} jobs", ours, "Ninja", theirs, LIMIT)
    report.comparison(f"Lua: medians of {settings.runs} runs.", [row])
