"""What an evaluation rests on, beyond the files that `ox` sees it open: variables, sizes and times, and chance.

An evaluation that asks for the time, a random number, the network or another program is volatile: its plan is not kept.
"""

from __future__ import annotations

import contextlib
import ctypes
import datetime
import errno
import functools
import gc
import os
import random
import sys
import time
from collections.abc import Callable, Iterator
from types import CodeType, FrameType
from typing import Any

_STANDARD = os.path.dirname(os.__file__) + "/"
_OWN = os.path.dirname(__file__) + "/"
_UNLISTED = (".oxymake", ".snakemake", "__pycache__", ".ox-stage-")
# The functions that take a path's status only for its kind.
_ASK_FOR_KIND = {"exists", "lexists", "isfile", "isdir", "islink", "is_file", "is_dir", "is_symlink", "ismount"}
_ASK_FOR_KIND |= {"realpath", "_joinrealpath", "resolve"}
_CLOCK = "time time_ns monotonic monotonic_ns perf_counter perf_counter_ns clock_gettime clock_gettime_ns"
# These read the clock unless they are given more arguments than so many.
_CLOCK_BY_DEFAULT = {"localtime": 0, "gmtime": 0, "ctime": 0, "asctime": 0, "strftime": 1}
_LIVE = ("/proc/", "/sys/", "/dev/")
# Libraries count the cores in these, and a plan is kept for one number of cores.
_STEADY = (os.devnull, "/sys/fs/cgroup/cpu", "/proc/self/cgroup", "/sys/devices/system/cpu/")
_PROGRAMS = {"subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "os.spawn", "os.fork"}


@functools.cache
def _owner(file: str) -> str:
    """Whose code a file holds: that of `python`, `ox`, `snakemake`, a `library` or the `user`."""
    _, is_installed, inside = file.replace("/dist-packages/", "/site-packages/").rpartition("/site-packages/")
    of_snakemake = os.path.dirname(getattr(sys.modules.get("snakemake"), "__file__", None) or "?/") + "/"
    if file.startswith(_OWN) or file == _OWN.removesuffix("_ox_snakemake/") + "__main__.py":
        return "ox"
    if file.startswith(of_snakemake) or (is_installed and inside.startswith("snakemake")):
        return "snakemake"
    # What Cython has compiled is known by the relative path of its source.
    if is_installed or file.endswith((".pyx", ".pxd", ".pxi")):
        return "library"
    return "python" if file.startswith((_STANDARD, "<")) else "user"


def is_users(file: str) -> bool:
    return _owner(file) == "user"


def is_snakemakes(kind: type) -> bool:
    """A class that a Snakefile defines has no module."""
    return (kind.__module__ or "").startswith("snakemake")


def _stack() -> Iterator[FrameType]:
    """The callers of a hook, the nearest first."""
    frame: FrameType | None = sys._getframe(1)
    while frame:
        if frame.f_code.co_filename != __file__:
            yield frame
        frame = frame.f_back


def _asker() -> str:
    """Who wants what a hook was called for. What a library does as it is imported, or to log, is nobody's wish."""
    for frame in _stack():
        file = frame.f_code.co_filename
        if file.startswith(("<frozen importlib", _STANDARD + "logging/", _STANDARD + "platform.py")):
            return "nobody"
        if _owner(file) not in ("python", "library"):
            return _owner(file)
    return "nobody"


def _wrap(owner: Any, name: str, before: Callable[..., object]) -> None:
    original = getattr(owner, name)

    @functools.wraps(original)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        before(*args, **kwargs)
        return original(*args, **kwargs)

    _replace(owner, name, wrapper)


def _replace(owner: Any, name: str, function: Callable[..., Any]) -> None:
    for supports in os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks:
        if getattr(owner, name) in supports:
            supports.add(function)
    setattr(owner, name, function)


class _Entries:
    """Stands for what `os.scandir` gives."""

    def __init__(self, entries: list[os.DirEntry[Any]]) -> None:
        self._entries = iter(entries)

    def __iter__(self) -> _Entries:
        return self

    def __next__(self) -> os.DirEntry[Any]:
        return next(self._entries)

    def __enter__(self) -> _Entries:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._entries = iter([])


class Listings:
    """While `is_on`, folders are listed in order, and without what `ox`, Snakemake and Python keep for themselves."""

    def __init__(self) -> None:
        self.is_on = True
        listdir, scandir = os.listdir, os.scandir

        def is_listed(name: str | bytes) -> bool:
            return not os.fsdecode(name).startswith(_UNLISTED)

        def names(path: Any = None) -> Any:
            return sorted(filter(is_listed, listdir(path))) if self.is_on else listdir(path)

        def entries(path: Any = None) -> Any:
            if not self.is_on:
                return scandir(path)
            return _Entries(sorted((each for each in scandir(path) if is_listed(each.name)), key=lambda it: it.name))

        _replace(os, "listdir", names)
        _replace(os, "scandir", entries)


class Observer:
    def __init__(self) -> None:
        self.variables: set[str] = set()
        # The variables that the workflow has set or removed, and what all were before.
        self.assigned: set[str] = set()
        self.inherited = dict(os.environ)
        self.why_volatile: str | None = None
        # Files whose size or time was asked for. None stands for all that were looked at.
        self._stamped: set[str] | None = set()
        # For each folder that was listed: whether that was only to find modules.
        self._listed: dict[str, bool] = {}
        self._is_hidden: Callable[[str], bool] | None = None
        self._chance = random.getstate()
        self._watch_variables()
        self._watch_chance()
        for name in "stat", "lstat":
            _wrap(os, name, self._on_stat)
        _wrap(os, "access", lambda path, *_, **__: self._refuse_hidden(path))
        sys.addaudithook(self._on_event)

    @contextlib.contextmanager
    def hiding(self, is_hidden: Callable[[str], bool]) -> Iterator[None]:
        """Meanwhile, the absolute paths for which `is_hidden` holds seem not to exist."""
        self._is_hidden = is_hidden
        try:
            yield
        finally:
            self._is_hidden = None

    def findings(self) -> dict[str, Any]:
        if random.getstate() != self._chance or _has_numpy_drawn():
            self._note_volatile("a random number")
        return {
            "variables": sorted(self.variables),
            "stamped": None if self._stamped is None else sorted(map(os.path.realpath, self._stamped.copy())),
            "searched": [os.path.realpath(folder) for folder, is_search in self._listed.items() if is_search],
            "why_volatile": self.why_volatile,
        }

    def _note_volatile(self, what: str) -> None:
        self.why_volatile = self.why_volatile or what

    def _watch_variables(self) -> None:
        def on_get(_: object, name: str | bytes) -> None:
            if next(_stack()).f_code.co_name not in ("copy", "__iter__") and _asker() != "nobody":
                self.variables.add(os.fsdecode(name))

        def on_set(_: object, name: str | bytes, *__: object) -> None:
            if _asker() in ("user", "snakemake"):
                self.assigned.add(os.fsdecode(name))

        kind = type(os.environ)
        _wrap(kind, "__getitem__", on_get)
        _wrap(kind, "__setitem__", on_set)
        _wrap(kind, "__delitem__", on_set)
        _wrap(kind, "__iter__", lambda _: _asker() == "user" and self.variables.add("*"))  # type: ignore[func-returns-value]

    def _watch_chance(self) -> None:
        def hook(what: str, most: int = sys.maxsize) -> Callable[..., None]:
            def on_call(*args: object, **_: object) -> None:
                if not self.why_volatile and sum(arg is not None for arg in args) <= most and _asker() == "user":
                    self._note_volatile(what)

            return on_call

        for name, most in {**dict.fromkeys(_CLOCK.split(), sys.maxsize), **_CLOCK_BY_DEFAULT}.items():
            _wrap(time, name, hook("the time", most))
        for owner, name in (os, "urandom"), (random, "_urandom"), (os, "getpid"), (os, "getppid"):
            _wrap(owner, name, hook("a random number"))
        _wrap(random.Random, "seed", hook("a random number", 1))
        for kind, name in (datetime.datetime, "now"), (datetime.datetime, "utcnow"), (datetime.date, "today"):
            _wrap_class_method(kind, name, hook("the time"))

    def _refuse_hidden(self, path: object) -> None:
        is_path = self._is_hidden and isinstance(path, (str, bytes, os.PathLike))
        if is_path and self._is_hidden(os.path.abspath(os.fsdecode(path))):  # type: ignore[arg-type, misc]
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)

    def _on_stat(self, path: Any = None, **options: object) -> None:
        self._refuse_hidden(path)
        if self._stamped is None or isinstance(path, int):
            return
        for frame in _stack():
            if frame.f_code.co_name in _ASK_FOR_KIND:
                return
            if _owner(frame.f_code.co_filename) != "python":
                break
        if options.get("dir_fd") is None and _asker() in ("user", "snakemake"):
            self._stamped.add(os.path.abspath(os.fsdecode(path)))

    def _on_event(self, event: str, args: tuple[Any, ...]) -> None:
        if event == "open":
            self._refuse_hidden(args[0])
            is_live = str(args[0]).startswith(_LIVE) and not str(args[0]).startswith(_STEADY)
            if is_live and _asker() == "user":
                self._note_volatile(f"`{args[0]}`")
        elif event in ("os.listdir", "os.scandir") and not isinstance(args[0], int):
            self._on_listing(os.path.abspath(os.fsdecode(args[0] or ".")), event == "os.scandir")
        elif event == "import":
            _look_for_module(args[0].partition(".")[0], args[0])
        elif event == "exec" and isinstance(args[0], CodeType) and is_users(args[0].co_filename):
            if _names_numpys_clock(args[0]):
                self._note_volatile("the time")
        elif event in _PROGRAMS and _asker() != "nobody":
            self._note_volatile("another program")
        elif event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
            self._note_volatile("the network")

    def _on_listing(self, folder: str, gives_entries: bool) -> None:
        self._refuse_hidden(folder)
        caller = next(_stack()).f_code.co_filename
        is_search = "importlib" in caller or _owner(caller) == "ox"
        self._listed[folder] = self._listed.get(folder, True) and is_search and is_users(folder + "/")
        # An entry tells its size and its time without a call that can be wrapped.
        if gives_entries and is_users(caller):
            self._stamped = None


@contextlib.contextmanager
def noting_reads(found: set[str]) -> Iterator[None]:
    """Meanwhile, adds what the user's code opens, looks for or lists, in the form of a plugin's list of reads."""
    is_on = True

    def note(path: object, ending: str) -> None:
        if is_on and isinstance(path, (str, bytes, os.PathLike)) and _asker() == "user":
            file = os.path.abspath(os.fsdecode(path))
            if is_users(file) and not file.startswith(_LIVE):
                found.add(file + ending)

    def on_event(event: str, args: tuple[Any, ...]) -> None:
        if event == "open" and not args[2] & (os.O_WRONLY | os.O_RDWR):
            note(args[0], "/?")
        elif event in ("os.listdir", "os.scandir"):
            note(args[0] or ".", "/*")

    sys.addaudithook(on_event)
    stat = os.stat
    _wrap(os, "stat", lambda path=None, **_: note(path, "/?"))
    try:
        yield
    finally:
        is_on, os.stat = False, stat
    found -= {entry for entry in found if entry.endswith("/?") and os.path.isdir(entry[:-2])}


def _look_for_module(top: str, name: str) -> None:
    """Python finds a module by listing folders that jobs may write to. This lets `ox` see which names mattered."""
    package = sys.modules.get(name.rpartition(".")[0])
    for folder in sys.path if top == name else getattr(package, "__path__", []):
        if is_users(os.path.abspath(folder) + "/"):
            for ending in ".py", "/__init__.py":
                os.path.exists(os.path.join(folder, name.rpartition(".")[2] + ending))


def _wrap_class_method(kind: type, name: str, before: Callable[[], None]) -> None:
    """Python lets nobody assign to a built-in class, so this writes to its dictionary and has it forget its cache."""
    members = gc.get_referents(vars(kind))[0]
    original = members[name]

    def wrapper(cls: type, *args: Any, **kwargs: Any) -> Any:
        before()
        return original.__get__(None, cls)(*args, **kwargs)

    members[name] = classmethod(wrapper)
    ctypes.pythonapi.PyType_Modified(ctypes.py_object(kind))


def _names_numpys_clock(code: CodeType) -> bool:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    is_named = "datetime64" in code.co_names and ("now" in code.co_consts or "today" in code.co_consts)
    return is_named or any(map(_names_numpys_clock, inner))


def _has_numpy_drawn() -> bool:
    """Whether the generator behind `numpy.random` has left the state that it was given when it was imported."""
    if (module := sys.modules.get("numpy.random")) is None:
        return False
    try:
        used = module.get_bit_generator()
        new, now = type(used)(used.seed_seq).state["state"], used.state["state"]
        return bool(new["pos"] != now["pos"] or (new["key"] != now["key"]).any())
    except (AttributeError, KeyError):
        return True
