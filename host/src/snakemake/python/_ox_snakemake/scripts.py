"""What is behind a script: the modules that it imports, and the values that it takes from the config."""

from __future__ import annotations

import ast
import functools
import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from . import names_used, normal
from .finder import Finder
from .names_used import Step
from .observe import is_users
from .packages import Packages
from .values import digest

# With one of these, code can run a module that no `import` names.
_LOADS = re.compile(rb"\b(import_module|__import__|spec_from_file_location|SourceFileLoader|pkgutil|runpy)\b")
_TAKES_OBJECT = re.compile(rb"snakemake\W+config\b|\bsnakemake\.script\b|modules\W+__main__")
_IN_R = re.compile(r"""\bsnakemake\b(?:@(\w+)(?:\[\[?\s*["']([^"'\\]+)["']\s*\]|\$([A-Za-z][\w.]*))?)?""")
_IN_BASH = re.compile(r"""snakemake_config(?:\[["']?([\w.-]+)["']?\])?""")
_OF_OBJECT = {"input", "output", "params", "wildcards", "threads", "resources", "log", "rule", "scriptdir"}
_OF_OBJECT |= {"bench_iteration", "log_fmt_shell", "report_href"}


def read(file: str) -> bytes:
    with open(file, "rb") as opened:
        return opened.read()


@dataclass
class Imported:
    """What some Python code imports, however indirectly."""

    # The normal form of each of the user's modules, by its file.
    forms: dict[str, str] = field(default_factory=dict)
    installed: set[str] = field(default_factory=set)
    texts: list[str] = field(default_factory=list)
    variables: set[str] = field(default_factory=set)
    missing: set[str] = field(default_factory=set)
    # A module may get at the script's `snakemake` object without being given it.
    imports_main: bool = False


def imported(files: Sequence[str] = (), modules: Iterable[str] = ()) -> Imported:
    found, pending = Imported(), list(files)
    path = [*map(os.path.abspath, sys.path), *map(os.path.dirname, pending)]

    def add(name: str, finder: Finder) -> None:
        found.imports_main |= name.partition(".")[0] == "__main__"
        for end in range(name.count(".") + 1):
            place = finder.place(prefix := ".".join(name.split(".")[: end + 1]))
            if place.kind == "workspace":
                pending.append(place.file)
            elif place.kind == "installed":
                found.installed.add(prefix)
                return
            elif place.kind == "missing" and end == 0:
                found.missing.add(name)

    for name in modules:
        add(name, Finder(path))
    while pending:
        if (file := pending.pop()) in found.forms:
            continue
        source = read(file)
        try:
            tree = ast.parse(source)
            code = compile(tree, file, "exec", dont_inherit=True)
        except (SyntaxError, ValueError, RecursionError):
            found.forms[file], found.imports_main = digest(source), True
            continue
        found.forms[file] = digest(source) if b"__doc__" in source else normal.form(tree)
        found.texts += (texts := names_used.texts(code))
        found.variables |= names_used.variables(code)
        if b"sys.path" in source:
            path += _added_folders(file, texts)
        found.imports_main |= file not in files and bool(_TAKES_OBJECT.search(source))
        if _LOADS.search(source):
            pending += _loadable(file, texts, path)
        for level, name in _imports(tree):
            package = functools.reduce(lambda folder, _: os.path.dirname(folder), range(level), file)
            add(name, Finder([package] if level else path))
    return found


def _imports(tree: ast.AST) -> Iterator[tuple[int, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((node.level, ".".join(filter(None, [node.module, alias.name]))) for alias in node.names)


def _loadable(file: str, texts: list[str], path: list[str]) -> list[str]:
    """The modules that code may load by a name which it puts together: those beside it, and in what its texts name."""
    tops = {text.strip("./").replace(".", "/") for text in texts if re.fullmatch(r"[\w./-]+", text)} - {""}
    places = [os.path.join(start, top) for start in [*path, os.getcwd()] if is_users(start + "/") for top in tops]
    patterns = [glob.escape(place) + ending for place in places for ending in (".py", "/*.py", "/*/*.py")]
    patterns.append(glob.escape(os.path.dirname(file)) + "/*.py")
    return [module for pattern in patterns for module in glob.glob(pattern)]


def _added_folders(file: str, texts: list[str]) -> list[str]:
    """The folders that code which changes `sys.path` may mean."""
    starts = [os.getcwd(), *(os.path.normpath(file + "/.." * up) for up in (1, 2, 3))]
    names = [text.lstrip("/") if not os.path.isdir(text) else text for text in texts if re.fullmatch(r"[\w./-]+", text)]
    folders = (os.path.normpath(os.path.join(start, name)) for start in starts for name in names)
    return starts + [folder for folder in folders if os.path.isdir(folder)]


@functools.cache
def _packages() -> Packages:
    return Packages(Finder(list(map(os.path.abspath, sys.path))))


@functools.cache
def versions(module: str) -> dict[str, str]:
    """The version of the package behind an installed module, and of those that it requires. Snakemake's is left out."""
    is_installed = Finder(sys.path).place(module).kind == "installed"
    return _packages().versions([module]) if is_installed and module != "snakemake" else {}


def config_read(file: str, keys: Iterable[object]) -> list[tuple[Step, ...]]:
    """The ways into the config, which has these `keys`, that a script takes. An empty one stands for all of it."""
    source = read(file)
    text = source.decode(errors="replace")
    everything: list[tuple[Step, ...]] = [()]
    if file.endswith(".sh"):
        keys = _IN_BASH.findall(text)
        is_indirect = re.search(r"(?m)^\s*(source|\.) |\$\{!|\beval\b", text)
        return everything if is_indirect or not all(keys) else [(("[", key),) for key in keys]
    if file.endswith((".R", ".Rmd")):
        if re.search(r"\b(source|get|mget|eval|save\.image|knit_child)\s*\(", text):
            return list(everything)
        ways: list[tuple[Step, ...]] = []
        for slot, key, start in _IN_R.findall(re.sub(r"(?m)^\s*#.*", "", text)):
            # After `$`, R takes the start of a name for the name.
            names = [key] if key else [start, *(name for name in keys if str(name).startswith(start))]
            if slot in ("", "config"):
                ways += [(("[", name),) for name in names] if key or start else everything
        return ways
    try:
        chains = list(names_used.chains(compile(source, file, "exec", dont_inherit=True)))
    except (SyntaxError, ValueError, RecursionError):
        return list(everything)
    if not file.endswith(".py") or any(name in names_used.REFLECTIVE for name, _ in chains):
        return list(everything)
    used = [steps for name, steps in chains if name == "snakemake" and not (steps and steps[0][1] in _OF_OBJECT)]
    return [steps[1:] if steps[:1] == ((".", "config"),) else () for steps in used]
