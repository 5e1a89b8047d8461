"""A warm interpreter. It imports installed packages once, and runs each job in a fork of itself.

It never imports the workspace's code, so it has none that could go stale.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import os
import subprocess
import sys
import tempfile
from typing import NoReturn

from . import formats
from .failure import Failure
from .forks import END, STDOUT, is_safe_to_fork, perform, receive, relay, send
from .request import Request
from .snapshot import Snapshot


def serve(request: Request) -> None:
    # Nothing that an import or a job reads or prints may touch the protocol.
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as answers:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        installed = installations()
        handler, is_job = request.handler(), bool(request.pairs("snapshot"))
        is_usable = not is_job or (preload(request) and is_safe_to_fork())
        gc.freeze()
        while request.data:
            if not is_usable or installations() != installed:
                relay(functools.partial(in_fresh_interpreter, request), requests, answers)
            elif is_job:
                with contextlib.suppress(Failure):
                    Snapshot(request).precompile()
                relay(functools.partial(perform, request.perform), requests, answers)
            else:
                # A fingerprint runs none of the user's code, and what it has parsed serves the next one.
                send(answers, STDOUT, handler.respond(request))
                send(answers, END, b"0")
            request = Request(receive(requests), request.starts_here)
    os._exit(0)


def installations() -> list[set[str]]:
    """Changes when a package is installed or removed."""
    sites = [folder for folder in sys.path if folder.endswith("-packages") and os.path.isdir(folder)]
    return [set(os.listdir(site)) - {"__pycache__"} for site in sites]


def preload(request: Request) -> bool:
    """False if that went wrong, or drew in code of the workspace. The job then does its own imports."""
    try:
        snapshot = Snapshot(request)
        for name in snapshot.preloads:
            __import__(name)
        formats.rehearse(snapshot.preloads)
    except (Exception, SystemExit):
        return False
    finally:
        sys.stdout.flush()
    files = [vars(module).get("__file__") for module in list(sys.modules.values()) if type(module) is type(sys)]
    inside = (file for file in files if isinstance(file, str) and file.startswith(request.value("workspace") + "/"))
    return not any(map(snapshot.is_own, inside))


def in_fresh_interpreter(request: Request) -> NoReturn:
    with tempfile.TemporaryFile() as file:
        file.write(request.data)
        file.seek(0)
        os.dup2(file.fileno(), 0)
        flags = subprocess._args_from_interpreter_flags()  # type: ignore[attr-defined]
        os.execv(sys.executable, [sys.executable, *flags, "-c", request.value("boot"), "--once"])
