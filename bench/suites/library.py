"""Hits of `import ox`, against those of `joblib.Memory`. Each case is timed inside a fresh interpreter."""

import os
from pathlib import Path

from bench.measure import BenchError, execute, take_turns
from bench.report import Report, duration
from bench.settings import Settings

START_LIMIT = 0.1
# The map has so many items for each of `--steps`.
ITEMS_PER_STEP = 50

SET_UP = {
    "ox": "import ox\ncache = ox.cache\n",
    "joblib": "import joblib\ncache = joblib.Memory('joblib-cache', verbose=0).cache\n",
}

# A miss leaves a file, so that a timed run can show that it had none.
FUNCTION = """
def scale(x):
    return x * 2

def step(x, k=3):
    open("missed", "w").close()
    return scale(x) + k
"""

CLOCK = "import time\nstart = time.perf_counter()\n"
END = "print((time.perf_counter() - start) / count)\n"

SMALL = f"""
cached, count = cache(step), 2000
assert cached(1) == 5
{CLOCK}
for _ in range(count):
    cached(1)
"""

ARRAY = f"""
import numpy
@cache
def total(array):
    open("missed", "w").close()
    return float(array.sum())
array, count = numpy.arange(12_500_000, dtype=float), 5
assert total(array) == array.sum()
{CLOCK}
for _ in range(count):
    total(array)
"""

MAPS = {
    "ox": "pipeline = ox.Pipeline([ox.node(step)], cache=ox.DiskCache(path='.cache'))\n"
    "run = lambda items: pipeline.map({'x': items}, map_over='x', progress=False)['step']\n",
    "joblib": "cached = cache(step)\nrun = lambda items: [cached(x) for x in items]\n",
}
MAP = f"count = 1\n{CLOCK}assert run(range(ITEMS)) == list(range(3, 3 + 2 * ITEMS, 2))\n"

FIRST = "count = 1\nassert cache(step)(1) == 5\n"


def run(settings: Settings, report: Report) -> None:
    """hits of the Python package against joblib's"""
    # `bench/run` makes this virtual environment.
    python = Path(os.environ["CARGO_TARGET_DIR"], "science/bin/python")
    programs = settings.scratch / "programs"
    programs.mkdir()
    (programs / "ox").symlink_to(settings.ox)
    # Both packages are compiled, as they are when pip has installed them.
    variables = [
        *("-u", "PYTHONDONTWRITEBYTECODE", f"PYTHONPYCACHEPREFIX={settings.scratch / 'compiled'}"),
        f"PYTHONPATH={Path(__file__).parents[2] / 'python'}",
        f"PATH={programs}{os.pathsep}{os.environ['PATH']}",
    ]

    def measure(case: str, scripts: dict[str, str]) -> list[float]:
        def once(tool: str) -> float:
            folder = settings.scratch / f"{case} with {tool}"
            command: list[str | Path] = ["env", *variables, python, "main.py"]
            if not folder.exists():
                folder.mkdir()
                (folder / "main.py").write_text(scripts[tool] + END)
                execute(command, folder)
                (folder / "missed").unlink()
            seconds = float(execute(command, folder).output)
            if (folder / "missed").exists():
                raise BenchError(f"{tool} computed again, in: {case}")
            return seconds

        return take_turns(case, list(scripts), settings.runs, once)

    def of_both(script: str) -> dict[str, str]:
        return {tool: set_up + FUNCTION + script for tool, set_up in SET_UP.items()}

    items = settings.steps * ITEMS_PER_STEP
    maps = {tool: of_both(f"ITEMS = {items}\n{MAPS[tool]}{MAP}")[tool] for tool in SET_UP}
    cases = [
        ("A small hit", of_both(SMALL), 0.7),
        ("A hit on an array of 100 MB", of_both(ARRAY), 0.25),
        (f"A map of {items:,} cached items", maps, 0.5),
    ]
    rows = []
    for case, scripts, limit in cases:
        ours, theirs = measure(case, scripts)
        rows.append([case, _shown(ours), _shown(theirs), f"{ours / theirs:.2f}", report.target(ours / theirs, limit)])
    case = "The import and the first hit"
    ours, theirs = measure(case, {tool: CLOCK + script for tool, script in of_both(FIRST).items()})
    verdict = report.target(ours * 1000, START_LIMIT * 1000, " ms")
    rows.append([case, _shown(ours), _shown(theirs), f"{ours / theirs:.2f}", verdict])
    report.table(f"Medians of {settings.runs} runs.", ["Case", "ox", "joblib", "Ratio", "At most"], rows)


def _shown(seconds: float) -> str:
    return f"{seconds * 1e6:.0f} µs" if seconds < 0.001 else duration(seconds)
