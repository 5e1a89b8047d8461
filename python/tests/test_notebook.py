"""In a real Jupyter kernel."""

import os

import pytest
from support import need


class Kernel:
    def __init__(self, manager):
        self.manager, self.client = manager, manager.client()
        self.client.start_channels()
        self.client.wait_for_ready(timeout=120)

    def run(self, cell, on_output=lambda: None):
        """All that the cell shows."""
        shown = []

        def take(message):
            content = message["content"]
            text = content.get("text") or content.get("data", {}).get("text/plain") or content.get("ename")
            if text:
                shown.append(text.strip())
                on_output()

        self.client.execute_interactive(cell, output_hook=take, timeout=120)
        return shown


@pytest.fixture
def kernel(here, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(here.path / "ipython"))
    manager = need("jupyter_client").KernelManager(ip="127.0.0.1", connection_file=str(here.path / "kernel.json"))
    manager.start_kernel(cwd=os.getcwd())
    kernel = Kernel(manager)
    yield kernel
    kernel.client.stop_channels()
    manager.shutdown_kernel(now=True)


HELPER = "import math\ndef helper(x):\n    return math.floor(x) * RATE\n"
JOB = "import ox\nfrom notes import note\n@ox.cache\ndef job(x):\n    note(x)\n    return helper(x)\n"


def test_cells_that_are_run_again_count_as_they_are_now(here, kernel):
    def job():
        return kernel.run("job(5)"), len(here.ran())

    kernel.run("RATE = 2"), kernel.run(HELPER), kernel.run(JOB)
    assert [job(), job()] == [(["10"], 1), (["10"], 0)]
    kernel.run("# A note.\nother = open('notes.py')\n%pwd\n" + HELPER.replace("* RATE", "*RATE") + JOB)
    assert job() == (["10"], 0)
    kernel.run(HELPER.replace("*", "+"))
    assert job() == (["7"], 1)
    kernel.run("RATE = 3")
    assert job() == (["8"], 1)
    kernel.run("RATE = 2\n" + HELPER)
    assert job() == (["10"], 0)
    assert kernel.run("print(ox.Client().show(job).source)") == [JOB[JOB.index("@") :].strip()]

    kernel.manager.restart_kernel(now=True)
    kernel.client.wait_for_ready(timeout=120)
    kernel.run(f"RATE = 2\n{HELPER}{JOB}")
    assert job() == (["10"], 0)
    here.write("main.py", f"RATE = 2\n{HELPER}{JOB}print(job(5))")
    assert here.main() == ("10", [])


def test_what_a_magic_inside_the_function_uses_counts(kernel):
    kernel.run("import ox\n@ox.cache\ndef job():\n    printed = !echo {WORD}\n    return printed[0]")
    assert [kernel.run(f"WORD = '{word}'\njob()") for word in "ab"] == [["'a'"], ["'b'"]]


def test_autoreload_counts(here, kernel):
    here.write("lib.py", "def g():\n    return 1\n")
    os.utime("lib.py", (1e9, 1e9))
    kernel.run("%load_ext autoreload\n%autoreload 2\nimport ox\nfrom lib import g\njob = ox.cache(lambda: g())")
    assert kernel.run("job()") == ["1"]
    here.write("lib.py", "def g():\n    return 20\n")
    assert kernel.run("job()") == ["20"]


def test_an_interrupted_map_shows_its_progress_and_resumes(here, kernel):
    kernel.run(
        "import os, time, ox, ox._progress\nfrom notes import note\nox._progress.QUIET = 0\nos.mkfifo('gate')\n"
        "@ox.node\ndef step(x):\n    while x == 2 and os.path.exists('gate'): time.sleep(0.01)\n"
        "    note(x)\n    return x\n"
        "pipeline = ox.Pipeline([step], cache=ox.DiskCache(path='.cache'), name='steps')"
    )
    interrupts = [kernel.manager.interrupt_kernel]
    cell = "pipeline.map({'x': [1, 2, 3]}, 'x')"
    shown = kernel.run(cell, on_output=lambda: interrupts and interrupts.pop()())
    assert (shown[0].split(",")[0], shown[-1], here.ran()) == ("steps: 1/3", "KeyboardInterrupt", ["1"])
    os.remove("gate")
    shown = kernel.run(cell)
    assert (shown[-2].split(",")[0], shown[-1], here.ran()) == ("steps: 3/3", "{'step': [1, 2, 3]}", ["2", "3"])
