"""Serving requests in forks of a warm interpreter. The WIT describes the protocol."""

from __future__ import annotations

import atexit
import contextlib
import gc
import io
import os
import select
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from typing import IO, NoReturn

END, STDOUT, STDERR = range(3)
LONGEST_FRAME = 1 << 20

GPU_DEVICES = ("/dev/nvidia", "/dev/kfd", "/dev/dri/")
# The allocator in PyArrow starts this thread, and prepares for a fork itself.
HARMLESS_THREADS = ("jemalloc_bg_thd",)


def receive(requests: IO[bytes]) -> bytes:
    return requests.read(int.from_bytes(requests.read(4), "big"))


def send(answers: IO[bytes], tag: int, data: bytes) -> None:
    for start in range(0, len(data), LONGEST_FRAME):
        piece = data[start : start + LONGEST_FRAME]
        answers.write(bytes([tag]) + len(piece).to_bytes(4, "big") + piece)
    answers.flush()


def is_safe_to_fork() -> bool:
    """A fork has none of the other threads, but has the locks that they held; and it cannot use an open GPU."""
    # Thread pools that are made for forking, as OpenBLAS's is, stand down for one.
    pid = fork()
    if pid == 0:
        os._exit(0)
    os.waitpid(pid, 0)
    try:
        threads = [task for task in os.listdir("/proc/self/task") if int(task) != os.getpid()]
        descriptors = os.listdir("/proc/self/fd")
    except OSError:
        return False
    for thread in threads:
        with contextlib.suppress(OSError), open(f"/proc/self/task/{thread}/comm") as name:
            if name.read().strip() not in HARMLESS_THREADS:
                return False
    return not any(os.path.realpath(f"/proc/self/fd/{each}").startswith(GPU_DEVICES) for each in descriptors)


def fork() -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return os.fork()


def relay(start: Callable[[], NoReturn], requests: IO[bytes], answers: IO[bytes]) -> None:
    """Runs one request in a process of its own, and passes on its output and its status."""
    pipes = {STDOUT: os.pipe(), STDERR: os.pipe()}
    pid = fork()
    if pid == 0:
        try:
            for stream, (reader, writer) in pipes.items():
                os.dup2(writer, stream)
                os.close(reader)
                os.close(writer)
            requests.close()
            answers.close()
            start()
        except BaseException:
            sys.__excepthook__(*sys.exc_info())
        finally:
            os._exit(1)
    streams = {reader: stream for stream, (reader, _) in pipes.items()}
    for _, writer in pipes.values():
        os.close(writer)

    def pump(patience: float) -> None:
        for reader in select.select(list(streams), [], [], patience)[0]:
            data = os.read(reader, LONGEST_FRAME)
            if data:
                send(answers, streams[reader], data)
            else:
                del streams[reader]
                os.close(reader)

    # What the job leaves in the background may hold the pipes open for ever.
    ended = status = 0
    while not ended:
        pump(0.05)
        ended, status = os.waitpid(pid, os.WNOHANG if streams else 0)
    pump(0)
    for reader in streams:
        os.close(reader)
    if os.WIFSIGNALED(status):
        send(answers, STDERR, f"error: Python ended on a signal: {signal.strsignal(os.WTERMSIG(status))}\n".encode())
    send(answers, END, b"%d" % (128 + os.WTERMSIG(status) if os.WIFSIGNALED(status) else os.WEXITSTATUS(status)))


def perform(job: Callable[[], int]) -> NoReturn:
    """Does a job in a new fork, and ends with its status."""
    # Unlike `random`, these would give every fork the same numbers.
    for name in {"numpy.random", "torch"} & sys.modules.keys():
        sys.modules[name].seed()
    try:
        status = job()
    except SystemExit as exit:
        status = exit.code if isinstance(exit.code, int) else int(exit.code is not None)
        if not isinstance(exit.code, (int, type(None))):
            print(exit.code, file=sys.stderr)
    # What an interpreter does at its end, less taking every module apart, which costs more than a small job.
    threading._shutdown()  # type: ignore[attr-defined]
    atexit._run_exitfuncs()
    files = [each for each in gc.get_objects() if type(each) in (io.TextIOWrapper, io.BufferedWriter)]
    for file in filter(None, [*files, sys.stdout, sys.stderr, sys.__stdout__]):
        with contextlib.suppress(Exception):
            file.flush()
    os._exit(status & 0xFF)
