"""Large files, all in the page cache: hashing them against `b3sum`, and storing one against `cp` and `b3sum`."""

import os
from pathlib import Path

from bench import tools
from bench.measure import BenchError, execute, remove, settle, take_turns
from bench.report import Report
from bench.settings import Settings

FILES = 4
HASH_LIMIT = 1.1
STORE_LIMIT = 1.2

COUNT = """\
[rule.count]
input = { glob = "data/*" }
output = "sizes"
shell = "wc -c {input} > {output}"
"""

# The job takes no time, so what is left is storing its output.
MOVE = """\
[rule.move]
output = "large"
shell = "mv ready large"
"""


def write_random(path: Path, megabytes: int) -> str:
    """Gives the file's digest."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        for _ in range(megabytes):
            file.write(os.urandom(1_000_000))
    return digest(path)


def digest(path: Path) -> str:
    return execute(["b3sum", "--no-names", path], path.parent).output.strip()


def hashing(settings: Settings, megabytes: int) -> list[float]:
    root, names = settings.scratch / "hash", [f"data/{number}" for number in range(FILES)]
    digests = [write_random(root / name, megabytes) for name in names]
    (root / "Oxymakefile.toml").write_text(COUNT)
    build = [*tools.ox(settings).build, "--cache-validation=hash", "sizes"]
    execute(build, root)
    shown = execute([settings.ox, "show", "--json", "sizes"], root)
    for each in digests:
        shown.saying(each)
    settle()
    b3sum: list[str | Path] = ["b3sum", *names]
    players = [(build, "0 succeeded, 0 failed, 1 skipped"), (b3sum, digests[-1])]
    times = take_turns("hashing", players, settings.runs, lambda one: execute(one[0], root).saying(one[1]).seconds)
    remove(root)
    return times


def storing(settings: Settings, megabytes: int) -> list[float]:
    root, build = settings.scratch / "store", [*tools.ox(settings).build, "large"]
    expected = write_random(root / "large", megabytes)
    (root / "Oxymakefile.toml").write_text(MOVE)

    def play(is_ox: bool) -> float:
        remove(root / ".oxymake", root / "copy")
        if is_ox:
            (root / "large").rename(root / "ready")
        settle()
        if is_ox:
            seconds = execute(build, root).seconds
            execute([settings.ox, "get", expected, "--output", "copy"], root)
        else:
            seconds = execute(["cp", "large", "copy"], root).seconds + execute(["b3sum", "large"], root).seconds
        if digest(root / "copy") != expected:
            raise BenchError("the copy differs from the file")
        return seconds

    return take_turns("storing", [True, False], settings.runs, play)


def run(settings: Settings, report: Report) -> None:
    """hashing four large inputs, and storing one large output (default: 4,000 megabytes of inputs)"""
    each = max(settings.megabytes // FILES, 1)
    (hashed, b3sum), (stored, by_hand) = hashing(settings, each), storing(settings, each)
    rows = [
        (f"`--cache-validation=hash` over {FILES * each:,} MB", hashed, "`b3sum`", b3sum, HASH_LIMIT),
        (f"storing an output of {each:,} MB", stored, "`cp`, then `b3sum`", by_hand, STORE_LIMIT),
    ]
    report.comparison(f"Large files: medians of {settings.runs} runs.", rows)
