"""A million jobs with nothing to do.

Building them would take each tool most of an hour, so neither does. This suite writes the outputs itself, in one
folder that both tools then judge, and gives each the records that its own build would have left:

- `ox commit` hashes and stores every output, and writes the same tables of the state and the cache as a run.
- Ninja has no such command, so its log is written here, with each command's real hash. Ninja checks every line of
  it; a release that no longer reads this version of the log simply builds everything in its first run.

Each tool has one run that is not timed. In every later one, it must say that it ran no job.
"""

import struct
import sys
from collections.abc import Iterator
from pathlib import Path

from bench import tools
from bench.graphs import Reference, write_files, write_project
from bench.measure import BenchError, execute, peak_mib, settle, take_turns
from bench.report import Report
from bench.settings import Settings

SOURCES = 500_000
NINJA_LIMIT = 1
MEMORY_LIMIT_MIB = 1024


def murmur(data: bytes) -> int:
    """MurmurHash64A, with Ninja's seed."""
    factor, mask, whole = 0xC6A4A7935BD1E995, 2**64 - 1, len(data) // 8
    state = 0xDECAFBADDECAFBAD ^ (len(data) * factor & mask)
    for word in struct.unpack_from(f"<{whole}Q", data):
        word = word * factor & mask
        state = (state ^ ((word ^ word >> 47) * factor & mask)) * factor & mask
    if tail := data[whole * 8 :]:
        state = (state ^ int.from_bytes(tail, "little")) * factor & mask
    state = (state ^ state >> 47) * factor & mask
    return state ^ state >> 47


def ninja_log(root: Path) -> Iterator[str]:
    yield "# ninja log v5\n"
    for command in execute(["ninja", "-t", "commands"], root).output.splitlines():
        output = command.rpartition(" ")[2]
        yield f"0\t1\t{(root / output).stat().st_mtime_ns}\t{output}\t{murmur(command.encode()):x}\n"


def run(settings: Settings, report: Report) -> None:
    """a million jobs with nothing to do, in 9 GB of disk (default: 500,000 sources)"""
    graph, both = Reference(settings.sources or SOURCES), [tools.ox(settings), tools.ninja(settings)]
    print(f"preparing: {graph.jobs:,} jobs", file=sys.stderr)
    root = write_project(graph, settings.scratch / "million")
    write_files(root, graph.expected(root))
    with (root / ".ninja_log").open("w") as log:
        log.writelines(ninja_log(root))
    execute(both[1].build, root)
    execute([settings.ox, "commit"], root)
    execute(both[0].build, root)
    settle()

    def play(tool: tools.Tool) -> float:
        result = execute(tool.build, root)
        if tool.count_jobs(result.output):
            raise BenchError(f"{tool.name} found work to do:\n{result.output[-2000:]}")
        return result.saying(f" {graph.jobs} skipped" if tool.name == "ox" else "no work to do").seconds

    ours, theirs = take_turns("nothing to do", both, settings.runs, play)
    ox_mib, ninja_mib = (peak_mib(tool.build, root) for tool in both)
    row = (f"nothing to do in {graph.jobs:,} jobs", ours, "Ninja", theirs, NINJA_LIMIT)
    report.comparison(f"Outputs accepted, not built: medians of {settings.runs} runs.", [row])
    peaks = [f"{ox_mib:.0f} MiB", f"{ninja_mib:.0f} MiB", report.target(ox_mib, MEMORY_LIMIT_MIB, " MiB")]
    report.table("Peak resident memory.", ["ox", "Ninja", "At most"], [peaks])
