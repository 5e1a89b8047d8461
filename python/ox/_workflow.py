"""`ox.run` and `ox.load`, which reach the enclosing workflow."""

from __future__ import annotations

import importlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from . import _live
from ._child import Child, binary, from_hex, to_hex
from ._errors import Error, hinted, warn
from ._rules import formats, losses, safe_pickle
from ._serializers import Serializer


class Run(NamedTuple):
    """The ids of the jobs that ran and that were restored, and the number of all that did not have to run."""

    ran: list[str]
    restored: list[str]
    skipped: int


def run(targets: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = ()) -> Run:
    """Brings targets up to date, as `ox run` does. With none, it takes the default ones."""
    _live.note_source("the workflow")
    names = [targets] if isinstance(targets, (str, os.PathLike)) else list(targets)
    command = [binary(), "run", "--json", "--color", "never", "--", *(os.fspath(name) for name in names)]
    # In a session of its own it gets one signal, from here. A second would kill its jobs.
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=-1, stderr=-1, start_new_session=True) as process:
        try:
            printed, complaints = process.communicate()
        except BaseException:
            process.send_signal(signal.SIGINT)
            process.communicate()
            raise
    events, said = [json.loads(line) for line in printed.splitlines()], complaints.decode(errors="replace").strip()

    def of_kind(kind: str) -> list[dict[str, Any]]:
        return [event for event in events if event["event"] == kind]

    if process.returncode:
        failures = [each for each in of_kind("job_failed") if not each["will_retry"]]
        lines = [f"{each['job_id']}: {each['error_message']}\n{each['stderr_tail'] or ''}".strip() for each in failures]
        lines = lines or [said or "; ".join(each["error_message"] for each in of_kind("run_failed"))]
        raise Error("`ox run` failed\n" + "\n".join(lines))
    if said:
        warn(said)
    restored = [each["job_id"] for each in of_kind("job_skipped") if each["restored"]]
    return Run([each["job_id"] for each in of_kind("job_completed")], restored, of_kind("run_completed")[-1]["skipped"])


def load(path: str | os.PathLike[str], serializer: Serializer | None = None) -> Any:
    """Brings a file of the workflow up to date, and gives its value as a `call` rule would get it."""
    path = os.fspath(path)
    run(path)
    if not os.path.isfile(path):
        raise Error(hinted(f"`{path}` is no file", "name one output by its path, from the current folder"))
    child = Child(os.getcwd(), {})
    try:
        stated = child.ask("format", {"path": to_hex(path)})
    finally:
        child.close()
    name = stated["format"] if stated and stated["format"].lower() != "path" else formats.extension(path)
    if serializer is None and ":" in name:
        serializer = _own_codec(name, from_hex(stated["folder"]))
    codec = formats.built_in(name)
    if name.lower() == "safe-pickle":
        codec = safe_pickle.codec([], "pass `serializer=ox.SafePickleSerializer(extra_classes=[NAME])`")
    with open(path, "rb") as file:
        if serializer is not None:
            return serializer.loads(file.read())
        if codec is None:
            raise Error(hinted(f"there is no codec for `{path}`", "give its output a `format`, or pass a `serializer`"))
        with _Losses().about(f"reading `{path}`"):
            return codec.load(file)


class _Losses(losses.Warnings):
    def __init__(self) -> None:
        """There is no job, and so no file of warnings."""

    def send(self, message: str, hint: str) -> None:
        warn(hinted(message, hint))


def _own_codec(reference: str, folder: str) -> Any:
    module, _, name = reference.partition(":")
    added = [folder, os.path.join(folder, "src")]
    sys.path += added
    try:
        found: Any = importlib.import_module(module)
    finally:
        for each in added:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(each)]
    for step in name.split("."):
        found = getattr(found, step)
    return found() if isinstance(found, type) else found
