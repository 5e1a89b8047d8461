"""Measures ox against Ninja, and prints the results as Markdown tables."""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from bench.graphs import FOLDER_SIZE
from bench.measure import BenchError, execute
from bench.racing import CASES
from bench.report import Report
from bench.settings import Settings
from bench.suites import SUITES


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"`{text}` is not a positive whole number")
    return int(text)


def source_count(text: str) -> int:
    if positive(text) % FOLDER_SIZE:
        raise argparse.ArgumentTypeError(f"sources come in folders of {FOLDER_SIZE}, so {text} is not possible")
    return int(text)


def suite(text: str) -> str:
    if text not in SUITES:
        raise argparse.ArgumentTypeError(f"`{text}` is none of {', '.join(SUITES)}")
    return text


def program(text: str) -> Path:
    found = shutil.which(text)
    if found is None:
        raise argparse.ArgumentTypeError(f"`{text}` is not a program")
    return Path(found).absolute()


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="bench/run",
        usage="%(prog)s [SUITE...] [OPTION...]",
        description=__doc__,
        epilog="suites:\n" + "\n".join(f"  {name:9}{run.__doc__}" for name, run in SUITES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("suites", nargs="*", type=suite, metavar="SUITE", help="default: all of them")
    parser.add_argument("--ox", type=program, default="ox", metavar="PATH", help="measure this binary; build none")
    parser.add_argument("--sources", type=source_count, metavar="N", help="the graph's size, in source files")
    parser.add_argument("--steps", type=positive, default=200, metavar="N", help="the jobs of the `python` suite")
    parser.add_argument("--megabytes", type=positive, default=4000, metavar="N", help="the size of the `data` suite")
    parser.add_argument("--case", action="append", choices=CASES, help="only this case of a race; may be repeated")
    parser.add_argument("--runs", type=positive, default=5, metavar="N", help="timed runs of each case (default: 5)")
    parser.add_argument("--check", action="store_true", help="exit with 1 if a target is missed")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="draw the last race as an SVG")
    parser.add_argument("--keep", action="store_true", help="leave the projects in place, for a profiler")
    return parser.parse_args()


def isolate(scratch: Path) -> None:
    """Leaves both tools with their default settings, whatever the user's are."""
    for name in list(os.environ):
        if name.startswith(("OX_", "NINJA_")) or name == "MAKEFLAGS":
            del os.environ[name]
    os.environ["XDG_CONFIG_HOME"] = str(scratch / "config")
    os.environ["XDG_CACHE_HOME"] = str(scratch / "cache")


def main() -> int:
    args = parse_arguments()
    cores = len(os.sched_getaffinity(0))
    report = Report()
    report.machine(args.ox, cores)
    cases = [case for case in CASES if case in (args.case or CASES)]
    for name in args.suites or SUITES:
        scratch = Path(tempfile.mkdtemp(prefix="ox-bench-"))
        isolate(scratch)
        settings = Settings(
            args.ox, scratch, args.runs, cores, args.sources, args.steps, args.megabytes, cases, args.chart
        )
        try:
            SUITES[name](settings, report)
        finally:
            if args.keep:
                print(f"kept: {scratch}", file=sys.stderr)
            else:
                execute(["rm", "-rf", scratch], scratch.parent)
    return 1 if args.check and report.missed else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except BenchError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
