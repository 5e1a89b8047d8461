"""How soon one signal stops ox, in each kind of work of its own."""

import fcntl
import signal
import socket
import time
from pathlib import Path

from bench.measure import BenchError, execute, remove, started
from bench.projects import WORKFLOW, each, listed, write
from bench.report import Report, duration
from bench.settings import Settings

LIMIT_SECONDS = 1
# How long ox works before the signal, for it to be well into that work.
HEAD_START = 0.2

SMALL = "rule.job = { input = 'in', output = 'out', shell = ': > out' }"


def run(settings: Settings, report: Report) -> None:
    """how soon one signal stops ox, whatever it is doing"""
    rows = []

    def project(workflow: str) -> Path:
        remove(settings.scratch / "project")
        return write(settings.scratch / "project", {WORKFLOW: workflow, "in": ""})

    def measure(work: str, root: Path, command: str = "run") -> None:
        times = []
        for number in (signal.SIGINT, signal.SIGTERM):
            with started([settings.ox, *command.split()], root) as process:
                time.sleep(HEAD_START)
                if process.poll() is not None:
                    raise BenchError(f"`ox {command}` was done with {work} before the signal; raise `--megabytes`")
                start = time.perf_counter()
                process.send_signal(number)
                process.wait()
                times.append(time.perf_counter() - start)
        rows.append([work, f"`ox {command}`", duration(max(times)), report.target(max(times), LIMIT_SECONDS, " s")])

    root = project(SMALL)
    execute([settings.ox, "run"], root)  # compiles the plugins
    with (root / ".oxymake/state/journal").open("r+") as journal:
        fcntl.lockf(journal, fcntl.LOCK_EX, 1)
        measure("waiting for a lock", root)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        remote = f"[cache]\nremote = 'http://127.0.0.1:{silent.getsockname()[1]}/team'"
        root = project(f"{SMALL}\n{remote}")
        measure("waiting for a remote", root)
    execute(["truncate", "-s", "1T", "in"], root := project(SMALL))
    for command in ("run", "lock generate", "watch"):
        measure("hashing an input", root, command)

    measure("loading", project(each("rule.r@.shell = ':'", range(500_000))))
    lists = f"config.a = {listed('@', 2000)}\nconfig.b = {listed('@', 1000)}\nrule.all.input = 'o/{{a}}/{{b}}'"
    measure("planning", project(f"{lists}\nrule.each = {{ output = 'o/{{a}}/{{b}}', shell = ':' }}"))
    root = project("rule.job = { input.glob = 'd/*/*/*', output = 'out', shell = ': > out' }")
    write(root, {f"d/{number}": Path(".") for number in range(150)})
    measure("globbing", root)

    root = project(f"rule.job = {{ output = 'out', shell = 'truncate -s {settings.megabytes}M out' }}")
    measure("storing an output", root)
    execute([settings.ox, "run"], root)
    measure("checking the cache", root, "verify")
    (root / "remote").mkdir()
    measure("uploading", root, "push --cache-remote remote")
    remove(root / "out")
    for command in ("run --checkout-mode copy", "checkout --checkout-mode copy"):
        measure("restoring", root, command)
    report.table("The longer time of SIGINT and SIGTERM.", ["Work", "Command", "Stops after", "At most"], rows)
