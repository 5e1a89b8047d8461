"""Snakemake's own test workflows under `ox`: `snakemake_suite.py TESTS VERDICTS [NAME...]`.

TESTS is the `tests` folder of Snakemake's source package. A workflow takes part if it has expected results, and the
`snakemake` on PATH gives them. VERDICTS is a file that remembers which do. Under the `ox` on PATH, each must then give
the same files, run nothing the second time, and restore its outputs; or it must be refused by name.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PATIENCE = 60
SNAKEMAKE = ["snakemake", "--cores", "3", "--latency-wait", "0", "--scheduler", "greedy"]
REFUSAL = "which ox does not support"
# Many of the workflows would fetch something, so they get a network of their own with nothing in it.
OFFLINE = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-current-user"])]


def expected_files(case):
    folder = case / "expected-results"
    files = (file for file in sorted(folder.rglob("*")) if file.is_file() and not file.name.startswith(".git"))
    return {file.relative_to(folder): file.read_bytes().strip() for file in files}


def difference(case, work):
    for name, content in expected_files(case).items():
        if not (work / name).is_file():
            return f"{name} is missing"
        if (work / name).read_bytes().strip() != content:
            return f"{name} differs"
    return None


def call(work, *words):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*OFFLINE, *words], cwd=work, start_new_session=True, **pipes) as child:
        try:
            return child.communicate(timeout=PATIENCE)[0].decode(errors="replace"), child.returncode
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
            return "it did not end", 1


def copy(case, scratch):
    return Path(shutil.copytree(case, Path(scratch, "work"), True, shutil.ignore_patterns("expected-results")))


def passes_under_snakemake(case):
    with tempfile.TemporaryDirectory() as scratch:
        work = copy(case, scratch)
        _, code = call(work, *SNAKEMAKE)
        return code == 0 and difference(case, work) is None


def run_ox(work):
    """What it printed if it failed, and the jobs with outputs that it ran."""
    events = work.parent / "events"
    # Two jobs that start Snakemake in one folder race to remove its locks, unless an outer Snakemake holds one too.
    cores = "1" if b"python -m snakemake" in (work / "Snakefile").read_bytes() else "3"
    printed, code = call(work, "ox", "run", "--cores", cores, "--report-json", str(events))
    lines = events.read_text().splitlines() if events.exists() else []
    ended = [event for event in map(json.loads, lines) if event["event"] == "job_completed"]
    return printed if code else None, [event for event in ended if event["outputs"]]


def under_ox(case):
    """`passed`, `refused` or `failed`, and why."""
    with tempfile.TemporaryDirectory() as scratch:
        work = copy(case, scratch)
        if (work / ".snakemake").exists():
            call(work, "ox", "commit")
        failure, made = run_ox(work)
        if failure and REFUSAL in failure:
            return "refused", next(line for line in failure.splitlines() if REFUSAL in line)
        if failure or difference(case, work):
            return "failed", failure or difference(case, work)
        failure, again = run_ox(work)
        if failure or again:
            return "failed", failure or f"the second run ran {again[0]['job_id']}"
        # A job whose outputs were temporary is not restored just for its log.
        lasting = [event["outputs"] for event in made if os.path.lexists(work / event["outputs"][0])]
        outputs = [work / output for each in lasting for output in each]
        for output in filter(os.path.lexists, outputs):
            shutil.rmtree(output) if output.is_dir() and not output.is_symlink() else output.unlink()
        failure, again = run_ox(work)
        if failure and call(work, *SNAKEMAKE)[1]:
            return "reran", "a job was not restored, and cannot run twice under Snakemake either"
        if failure or difference(case, work):
            return "failed", f"without the outputs: {failure or difference(case, work)}"
        return ("reran", f"{again[0]['job_id']} was not restored") if again else ("passed", "")


def main(tests, verdicts, *names):
    cases = [Path(tests, name) for name in names] or sorted(Path(tests).iterdir())
    cases = [case for case in cases if (case / "Snakefile").is_file() and expected_files(case)]
    known = json.loads(Path(verdicts).read_text()) if os.path.exists(verdicts) else {}
    with ThreadPoolExecutor(len(os.sched_getaffinity(0)) + 1) as pool:
        new = [case for case in cases if case.name not in known]
        known.update(zip((case.name for case in new), pool.map(passes_under_snakemake, new), strict=True))
        Path(verdicts).write_text(json.dumps(known))
        fit = [case for case in cases if known[case.name]]
        counts = dict.fromkeys(["passed", "reran", "refused", "failed"], 0)
        for case, (verdict, why) in zip(fit, pool.map(under_ox, fit), strict=True):
            counts[verdict] += 1
            if verdict != "passed":
                print(f"{case.name}: {verdict}: {why.strip()[-1500:]}", flush=True)
    print(f"{len(cases)} have expected results, {len(fit)} pass under Snakemake, and under ox: {counts}")
    return counts["failed"] > 0 or counts["passed"] < max(len(names), 0.9 * len(fit), 1)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
