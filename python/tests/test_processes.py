"""Executors, calls at the same time, and what may befall the child process."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import ox
import pytest
from support import need, note

EXECUTORS = {
    "threads": "futures.ThreadPoolExecutor(2)",
    "fork": "futures.ProcessPoolExecutor(2, multiprocessing.get_context('fork'))",
    "spawn": "futures.ProcessPoolExecutor(2, multiprocessing.get_context('spawn'))",
    "dask": "distributed.Client(n_workers=1, host='127.0.0.1', dashboard_address=None, silence_logs=50).get_executor()",
}

PROGRAM = """
import dataclasses, multiprocessing, ox, sys
from concurrent import futures
from notes import note
IMPORT

@dataclasses.dataclass
class Model:
    weight: int

    def scaled(self):
        return self.weight * RATE

RATE = 2

@ox.cache
def helper(x):
    import lib
    return x * RATE + lib.K

def gated(file):
    note("gated")
    with open("gate") as gate:
        return int(gate.read()) + int(file.read_text())

@ox.cache
def train(data):
    note("train")
    return Model(helper(data))

def fail(model):
    raise KeyError(model.weight)

if __name__ == "__main__":
    with EXECUTOR as pool, ox.Client(executor=pool) as client:
        data = client.submit(gated, ox.File("data"))
        models = [client.submit(train, data) for _ in range(3)]
        failed = client.submit(train, client.submit(fail, models[0]))
        print("submitted", flush=True)
        print([model.load().weight for model in models])
        try:
            failed.load()
        except KeyError as error:
            print(repr(error), client.log(failed=True)[0].name)
        RATE = 3
        print(client.submit(train, data).load().scaled() // 3)
"""


@pytest.mark.parametrize("kind", EXECUTORS)
def test_an_executor_computes_while_submit_returns_at_once(here, kind):
    imports = f"import {need('distributed').__name__}" if kind == "dask" else ""
    here.write("main.py", PROGRAM.replace("EXECUTOR", EXECUTORS[kind]).replace("IMPORT", imports))
    here.write("data", "1")
    here.write("lib.py", "K = 100")
    os.mkfifo("gate")
    process = here.start("main.py")
    assert process.stdout.readline() == "submitted\n", process.communicate()
    here.write("gate", "4")
    out, err = process.communicate(timeout=120)
    expected = "[110, 110, 110]\nKeyError(110) fail\n115"
    assert (out.strip(), here.ran()) == (expected, ["gated", "train", "train"]), err
    # A pool's workers keep the globals that they started with.
    assert ("a worker differs: `__main__.RATE`" in err) == (kind in ("fork", "spawn")), err
    assert ("CacheWarning" in err) == (kind in ("fork", "spawn")), err
    # Threads had `lib` loaded for their last call, and a process with nothing but hits never loads it.
    out, err = here.start("main.py").communicate(timeout=120)
    assert (out.strip(), here.ran()) == ("submitted\n" + expected, ["train"] * (kind == "threads")), err


def test_an_argument_that_changes_after_submit_does_not_poison_the_cache():
    def total(items):
        return sum(items)

    gate, items, data = threading.Semaphore(0), [1], bytearray([1])
    with pytest.warns(ox.CacheWarning, match="`items` changed after it was submitted"), ThreadPoolExecutor(1) as pool:
        pool.submit(gate.acquire)
        with ox.Client(executor=pool) as client:
            refs = [client.submit(total, items), client.submit(total, data)]
            items.append(2), data.append(2)
            gate.release()
    assert [refs[0].load(), refs[1].load(), ox.Client().submit(total, bytearray([1])).load()] == [1, 3, 1]


def test_a_worker_in_another_folder_does_not_read_another_file(here):
    for name in "data", "other/data":
        here.write(name, name)
    here.write(
        "main.py",
        """
        import concurrent.futures, os, ox, pathlib
        if __name__ == "__main__":
            with concurrent.futures.ProcessPoolExecutor(1) as pool:
                pool.submit(int).result()
                os.chdir("other")
                print(ox.Client(executor=pool).submit(pathlib.Path.read_text, ox.File("data")).load())
        """,
    )
    assert here.python("main.py", warns="`data` is another file there") == "other/data"


def test_a_fork_does_not_wait_for_a_call_that_only_its_parent_can_finish(here):
    here.write(
        "main.py",
        """
        import concurrent.futures, os, ox, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        gate, opener = os.pipe()
        ref = ox.Client(executor=concurrent.futures.ThreadPoolExecutor()).submit(os.read, gate, 1)
        if os.fork() == 0:
            try:
                ref.load()
            except ox.Error as error:
                print("forked" in str(error), flush=True)
            os.write(opener, b"a")
            os._exit(0)
        print(ref.load())
        """,
    )
    assert here.python("main.py").split() == ["True", "b'a'"]


def inner(x):
    note("inner")
    return x


def outer(x):
    with open("gate"):
        return ox.Client().submit(inner, x).load()


def test_a_task_does_not_wait_for_a_call_that_is_queued_behind_it(here):
    class Watched(ThreadPoolExecutor):
        handed = threading.Semaphore(0)

        def submit(self, *arguments):
            future = super().submit(*arguments)
            self.handed.release()
            return future

    os.mkfifo("gate")
    with Watched(1) as pool, ox.Client(executor=pool) as client:
        refs = [client.submit(outer, 1), client.submit(inner, 1)]
        assert pool.handed.acquire(timeout=60) and pool.handed.acquire(timeout=60)
        here.write("gate", "")
    assert [ref.load() for ref in refs] == [1, 1]


def test_calls_outlive_their_executor_and_a_failure_is_not_silent():
    with ThreadPoolExecutor(1) as pool:
        client = ox.Client(executor=pool)
        refs = [client.submit(inner, x) for x in range(20)]
    client.submit(int, "x")
    assert [ref.load() for ref in refs] == list(range(20))
    with pytest.warns(ox.CacheWarning, match="`int` failed, and nothing asked"):
        client.close()


WAITER = """
import sys, threading, ox
from notes import note
pauses = ox._claims.pauses
def telling():
    print("waits\\n", end="", flush=True)
    return pauses()
ox._claims.pauses = telling
def slow():
    note("slow")
    print("computes\\n", end="", flush=True)
    return input()
client = ox.Client()
for _ in range(int(sys.argv[1])):
    threading.Thread(target=lambda: print(client.submit(slow).load() + "\\n", end="")).start()
"""


def test_equal_calls_from_threads_and_processes_compute_once(here):
    here.write("main.py", WAITER)
    first = here.start("main.py", "2")
    assert sorted(first.stdout.readline() for _ in range(2)) == ["computes\n", "waits\n"]
    second = here.start("main.py", "1")
    assert second.stdout.readline() == "waits\n"
    assert [first.communicate("a\n"), second.communicate(), here.ran()] == [("a\na\n", ""), ("a\n", ""), ["slow"]]


def test_a_waiter_takes_over_from_a_process_that_is_killed(here):
    here.write("main.py", WAITER)
    first = here.start("main.py", "1")
    assert first.stdout.readline() == "computes\n"
    second = here.start("main.py", "1")
    assert second.stdout.readline() == "waits\n"
    first.kill()
    assert second.communicate("b\n") == ("computes\nb\n", "")
    first.communicate()


def child_of(client):
    return client._runner.backend.child._link.process


def test_the_childs_death_costs_nothing(here):
    client = ox.Client()

    def kill_child():
        note("kill")
        child_of(client).kill()
        return child_of(client).wait()

    assert [client.submit(kill_child).load(), client.submit(kill_child).why] == [-signal.SIGKILL, "cached"]
    assert kill_child() and client.submit(kill_child).why == "cached"


def test_a_fork_gets_its_own_child(here):
    here.write(
        "main.py",
        """
        import multiprocessing, os, ox
        from notes import note
        @ox.cache
        def square(x):
            note(x)
            return x * x
        @ox.cache
        def forking():
            with multiprocessing.get_context("fork").Pool(3) as pool:
                return pool.map(square, list(range(30)) * 3, 1)
        square(0)
        print(forking() == [square(x) for x in range(30)] * 3, flush=True)
        if os.fork():
            os.wait()
        print(square(5))
        """,
    )
    out, ran = here.main()
    assert (out.split(), sorted(map(int, ran))) == (["True", "25", "25"], list(range(30)))


def test_ctrl_c_stops_a_call_and_leaves_the_cache_usable(here):
    here.write(
        "main.py",
        """
        import select, signal, ox
        client = ox.Client()
        def wait(name):
            print("computes", flush=True)
            # Python would miss a signal that came just before one long wait.
            while not select.select([0], [], [], 0.05)[0]:
                pass
            return input()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            client.submit(wait, "a")
        except KeyboardInterrupt:
            print("stopped", flush=True)
        print(client.submit(wait, "a").load(), client.log(failed=True))

        # This interrupt comes between a request and its answer.
        link = client._runner.backend.child._link
        link._receive = lambda: signal.raise_signal(signal.SIGINT)
        try:
            client.submit(wait, "a")
        except KeyboardInterrupt:
            print(client.submit(len, "abc").load())
        """,
    )
    process = here.start("main.py", start_new_session=True)
    assert process.stdout.readline() == "computes\n"
    os.killpg(process.pid, signal.SIGINT)
    assert process.stdout.readline() == "stopped\n"
    # `communicate` would miss a line that `readline` has buffered.
    assert process.stdout.readline() == "computes\n"
    assert process.communicate("b\n") == ("b []\n3\n", "")


def test_a_large_value_does_not_go_through_the_socket(monkeypatch):
    moved, exchange = [], ox._child._Link.exchange

    def counting(link, message, payload):
        answer = exchange(link, message, payload)
        moved.append(len(repr((message, payload, answer))))
        return answer

    monkeypatch.setattr(ox._child._Link, "exchange", counting)
    double = ox.cache(lambda data: data * 2)
    assert double(b"a" * 5_000_000) == double(b"a" * 5_000_000) == b"a" * 10_000_000
    assert 0 < sum(moved) < 20_000


def test_without_the_program_the_error_says_so(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(ox._child, "__file__", "/nowhere/ox/_child.py")
    with pytest.raises(ox.Error, match="cannot find the program `ox`"):
        ox.Client().submit(len, "a")
