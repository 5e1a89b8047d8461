"""Answers the plugin's `fingerprint`: what counts in the key, what to watch, and what a job needs to know."""

from __future__ import annotations

import gc
import json
import os
import site
import sys
import warnings
from collections.abc import Iterator

from . import formats, normal, order
from .finder import Finder
from .packages import Packages
from .reach import Reach
from .request import Request
from .source import Module, Statement

# Version managers choose the interpreter by these files, in the current folder or above it.
VERSION_FILES = (".python-version", ".tool-versions", "mise.toml", ".mise.toml")


def main(request: Request) -> int:
    sys.stdout.buffer.write(respond(request))
    return 0


def respond(request: Request) -> bytes:
    warnings.simplefilter("ignore")
    sys.setrecursionlimit(5000)
    # Syntax trees are many objects and no garbage.
    gc.set_threshold(200_000)
    return b"".join(os.fsencode(field) + b"\0" for triple in answer(request) for field in triple)


def answer(request: Request) -> Iterator[tuple[str, str, str]]:
    mode, source = request.value("mode"), request.value("source")
    finder = Finder(request.search_path())
    reach = Reach(finder)
    for_codecs: list[str] = []
    if mode == "call":
        entry, title = source.partition(":")[0], ""
        own_codecs = [name for name in request.values("format") if ":" in name]
        for module, _, attribute in (reference.partition(":") for reference in [source, *own_codecs]):
            reach.follow(module, tuple(attribute.split(".")))
        codecs = sorted(request.values("read") + request.values("written"))
        for_codecs = [module for name in codecs for module in formats.modules_for(name)]
        for module in for_codecs:
            reach.load(module)
    else:
        file = os.path.abspath(source) if mode == "script" else None
        entry, title = "__main__", os.path.splitext(os.path.basename(file))[0] if file else "run"
        program = Module(entry, "", finder.read(file) if file else source, file)
        finder.add_main(program)
        reach.load(entry)
        for statement in program.statements:
            reach.count(program, statement)
    reach.finish()

    yield from (("code", name, value) for name, value in definitions(reach, title).items())
    facts = {f"package {name}": version for name, version in Packages(finder).versions(sorted(reach.installed)).items()}
    facts["Python"] = interpreter()
    yield from (("value", name, value) for name, value in facts.items())
    if any(map(reach.mentions, ("pkgutil", "importlib", "sys.path", "site.addsitedir"))):
        # Such code may choose its modules by a listing, so a result that is not keyed on its listings must not hit.
        yield "value", "folder listings", "counted"
    if any(formats.canonical(name) in ("csv", "tsv", "arrow") for name in request.values("written")):
        # A result without this in its key may lack the index of its table.
        yield "value", "index of a table", "written"
    yield "value", "order of top-level code", normal.digest(sequence(reach, entry))

    preloads = order.preloads(reach, entry, for_codecs)
    plan = {"modules": snapshot(reach), "libraries": finder.sites + finder.standard, "preloads": preloads}
    yield "note", "snapshot", json.dumps({**plan, "missing": sorted(reach.missing)})
    yield "note", "worker", normal.digest([sys.executable, json.dumps(facts, sort_keys=True), *preloads])
    yield from (("file", "", file) for file in sorted(finder.watched.union(interpreter_files())))
    yield from (("folder", "", folder) for folder in [*finder.sites, site.getusersitepackages()])


def label(name: str, statement: Statement) -> str:
    binds = statement.names.binds
    own = vars(statement.node).get("name") or (next(iter(binds)) if len(binds) == 1 else "*")
    return f"{name}.{own}" if own != "*" and isinstance(own, str) else f"{name} (top-level code)"


def definitions(reach: Reach, main_title: str) -> dict[str, str]:
    """A digest for each name that counts."""
    pieces = {name: ["missing"] for name in reach.missing}
    for name, module in sorted(reach.modules.items()):
        title = main_title if name == "__main__" else name
        if module.is_opaque:
            pieces.setdefault(title, []).append(module.digest)
        if reach.reads_docstrings or name in reach.documented:
            pieces.setdefault(f"{title}.__doc__", []).append(module.docstring)
        for statement in filter(reach.counted.__contains__, module.statements):
            own = pieces.setdefault(label(title, statement), [])
            if statement.imported:
                # `import a.b` and `import a.c` say the same about `a`.
                own += [statement.form] if own[-1:] != [statement.form] else []
            else:
                own += [statement.form, *(normal.docstrings(statement.node) if reach.reads_docstrings else [])]
    return {name: normal.digest(own) for name, own in pieces.items()}


def sequence(reach: Reach, entry: str) -> Iterator[str]:
    """The steps whose order matters: those of the first import, and then the own of each module that comes later."""
    early: set[str] = set()

    def described(steps: Iterator[order.Step]) -> Iterator[str]:
        for step in steps:
            if isinstance(step, str):
                yield step
            elif order.depends_on_order(reach, *step):
                yield f"{label(step[0].name, step[1])} {step[1].form}"

    yield from described(order.steps(reach, [entry], early))
    for name in sorted(reach.modules.keys() - early):
        own = list(described(order.own_steps(reach, reach.modules[name], early)))
        yield from [f"{name}:", *own] if own else []


def snapshot(reach: Reach) -> dict[str, tuple[str, str, list[str]]]:
    """Each module's file, the digest of that, and the names that count."""
    return {
        name: (
            os.path.relpath(module.file),
            module.digest,
            sorted(bound for bound, statements in module.bindings.items() if reach.counted.issuperset(statements)),
        )
        for name, module in reach.modules.items()
        if module.file
    }


def interpreter() -> str:
    name = sys.implementation.name
    extras = [name] * (name != "cpython") + ["-" + "O" * sys.flags.optimize] * bool(sys.flags.optimize)
    return " ".join([sys.version.split()[0] + getattr(sys, "abiflags", ""), *extras])


def interpreter_files() -> Iterator[str]:
    yield from (sys.executable, os.__file__, os.path.join(sys.prefix, "pyvenv.cfg"))
    yield os.path.join(os.environ.get("PYENV_ROOT") or os.path.expanduser("~/.pyenv"), "version")
    folder, below = os.getcwd(), ""
    while folder != below:
        yield from (os.path.join(folder, name) for name in VERSION_FILES)
        folder, below = os.path.dirname(folder), folder
