"""Telling the user's code, which counts by what it says, from libraries, which count by their versions."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import time
from importlib import machinery
from types import FunctionType, MethodDescriptorType, WrapperDescriptorType

from ._definitions import find
from ._errors import caller, is_own
from ._rules.finder import Finder
from ._rules.packages import Packages

# A version that no other process has.
UNKNOWN = f" (replaced while loaded, {os.urandom(8).hex()})"

# The flag of a class that was made as the program ran, and not compiled in.
HEAP_TYPE = 1 << 9

# Installed packages that use `ox` on their own functions. They are the user's code.
_adopted: set[str] = set()


def _start_of_process() -> float:
    try:
        with open("/proc/self/stat", "rb") as file:
            since_boot = int(file.read().rpartition(b")")[2].split()[19]) / os.sysconf("SC_CLK_TCK")
        # The kernel rounds it down to a tick, and no package is imported that early.
        return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) + since_boot + 0.02
    except (OSError, AttributeError):
        return time.time()


STARTED = _start_of_process()


def _ctime(path: str) -> float:
    try:
        return os.stat(path).st_ctime
    except OSError:
        return 0


def is_older_than_process(path: str) -> bool:
    return _ctime(path) <= STARTED


def new_finder() -> Finder:
    return Finder([os.path.abspath(folder) for folder in sys.path if isinstance(folder, str)])


@functools.lru_cache(maxsize=4)
def _finder(path: tuple[str, ...]) -> Finder:
    """This one is only asked about folders, since it would remember files."""
    return new_finder()


@functools.cache
def _kind_of_file(file: str) -> str:
    if file.startswith("<"):
        return "standard" if file.startswith("<frozen ") else "workspace"
    kind = _finder(tuple(sys.path)).kind_of(os.path.abspath(file))
    if kind == "workspace" and file.endswith(tuple(machinery.EXTENSION_SUFFIXES)):
        return "compiled"
    return "installed" if "/site-packages/" in file or "/dist-packages/" in file else kind


def adoptions() -> int:
    return len(_adopted)


def is_adopted(module: str) -> bool:
    return module.partition(".")[0] in _adopted


def _is_users(name: str, kind: str) -> bool:
    return (
        (kind == "workspace" and not is_own(name)) or name == "__main__" or (kind == "installed" and is_adopted(name))
    )


def _kind_of_module(name: str, namespace: dict[str, object]) -> str:
    file = namespace.get("__file__")
    if isinstance(file, str):
        return _kind_of_file(file)
    if getattr(namespace.get("__spec__"), "origin", None) in ("built-in", "frozen"):
        return "standard"
    folders = namespace.get("__path__")
    if folders:
        kinds = {_kind_of_file(folder) for folder in folders}  # type: ignore[attr-defined]
        return "workspace" if "workspace" in kinds else "installed"
    # An extension may make submodules that have no files.
    parent = sys.modules.get(name.rpartition(".")[0])
    return _kind_of_module(name.rpartition(".")[0], vars(parent)) if parent else "workspace"


def is_users_namespace(namespace: dict[str, object]) -> bool:
    name = str(namespace.get("__name__"))
    return _is_users(name, _kind_of_module(name, namespace))


def is_users_module(name: object) -> bool:
    """A module that is not loaded is nobody's library."""
    module = sys.modules.get(name) if isinstance(name, str) else None
    return module is None or is_users_namespace(vars(module))


def is_users_function(function: FunctionType) -> bool:
    namespace, file = function.__globals__, function.__code__.co_filename
    # This is what `cloudpickle` gives its copies as their file.
    file = str(namespace.get("__file__", file)) if file == "<dynamic-code>" else file
    return _is_users(str(namespace.get("__name__")), _kind_of_file(file))


def is_patch(function: FunctionType) -> bool:
    """Whether the user wrote a function that is found in a library. One that the library generated has no file."""
    return (
        is_users_function(function)
        and is_users_module(function.__globals__.get("__name__"))
        and ("__spec__" in function.__globals__)
    )


def is_standard(name: str) -> bool:
    return name in sys.modules and _kind_of_module(name, vars(sys.modules[name])) == "standard"


def is_library_class(kind: type) -> bool:
    """A class that a library has made for the user, as `make_dataclass` does, is not found under its name."""
    if not kind.__flags__ & HEAP_TYPE and kind.__module__ not in sys.modules:
        return True
    if is_users_module(kind.__module__):
        return False
    return not kind.__flags__ & HEAP_TYPE or find(kind.__module__, kind.__qualname__) is kind or _is_compiled(kind)


def _is_compiled(kind: type) -> bool:
    """Whether an extension defines it. Those often keep a class under another name than it has."""
    return any(
        type(member) in (WrapperDescriptorType, MethodDescriptorType) and member.__objclass__ is kind
        for member in vars(kind).values()
    )


def adopt(function: object) -> None:
    """Takes the function's package for the user's, if it is that package which hands the function to `ox`."""
    frame, package = caller(), str(getattr(function, "__module__", "")).partition(".")[0]
    is_inside = frame and str(frame.f_globals.get("__name__")).partition(".")[0] == package
    if frame and is_inside and _kind_of_file(frame.f_code.co_filename) == "installed":
        _adopted.add(package)


def versions(modules: frozenset[str]) -> tuple[tuple[str, str], ...]:
    """The packages behind these modules of libraries, and all that those require."""
    installed = _installed(modules)
    if not installed:
        return ()
    path = tuple(sys.path)
    return _versions(installed, path, tuple(map(_ctime, _finder(path).sites)))


@functools.lru_cache(maxsize=1024)
def _installed(modules: frozenset[str]) -> frozenset[str]:
    return frozenset(name for name in modules if not is_own(name) and not is_standard(name))


@functools.lru_cache(maxsize=256)
def _versions(modules: frozenset[str], *_: object) -> tuple[tuple[str, str], ...]:
    finder, found = new_finder(), {}
    names = set()
    for name in modules:
        # The first step that has a file names the package. Those before it are namespaces.
        steps = [name.rsplit(".", cut)[0] for cut in range(name.count("."), -1, -1)]
        step = next((step for step in steps if finder.place(step).kind != "namespace"), name)
        loaded = vars(sys.modules[name]) if name in sys.modules else {}
        if finder.place(step).kind == "installed":
            names.add(step)
        elif loaded:
            found[name] = _content(str(loaded.get("__file__", "")))
    packages = Packages(finder)
    found.update(packages.versions(sorted(names)))
    for name, folder in packages.installed:
        if name in found and _ctime(folder) > STARTED:
            found[name] += _doubt(folder, found[name])
    return tuple(sorted(found.items()))


@functools.cache
def _content(file: str) -> str:
    """For an extension that no package owns, or a module that is no longer on the path. It cannot be loaded twice."""
    try:
        with open(file, "rb") as opened:
            return hashlib.sha256(opened.read()).hexdigest() + UNKNOWN * (_ctime(file) > STARTED)
    except OSError:
        return UNKNOWN


@functools.cache
def _doubt(folder: str, version: str) -> str:
    """What to add to the version of a package that was installed while this process ran. The old one may be loaded."""
    try:
        with open(os.path.join(folder, "RECORD"), encoding="utf-8", errors="replace") as record:
            tops = {line.partition("/")[0].partition(".")[0] for line in record}
    except OSError:
        return UNKNOWN
    loaded = [vars(sys.modules[top]) for top in tops if top in sys.modules]
    return "" if all(namespace.get("__version__") == version for namespace in loaded) else UNKNOWN
