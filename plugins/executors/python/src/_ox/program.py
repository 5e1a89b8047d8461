"""Runs a script, or the code of a `run` rule with the job's files and values as its variables, as `__main__`."""

from __future__ import annotations

import builtins
import json
import linecache
import os
import sys
from types import ModuleType

from .failure import guarded
from .request import Request
from .snakemake_object import Snakemake
from .snapshot import Snapshot


class Paths(list):  # type: ignore[type-arg]  # list[str] needs Python 3.9
    """Paths in order. A name gives its path, or its paths if it covers several."""

    def __init__(self, entries: list[tuple[str, str]]) -> None:
        super().__init__(path for _, path in entries)
        groups: dict[str, list[tuple[str, str]]] = {}
        for name, path in entries:
            if name:
                groups.setdefault(name, []).append(("", path))
        self._named = {name: Paths(group) if len(group) > 1 else group[0][1] for name, group in groups.items()}
        vars(self).update(self._named)

    def get(self, name: str, default: object = None) -> object:
        return self._named.get(name, default)

    def __str__(self) -> str:
        return " ".join(self)


class Values(dict):  # type: ignore[type-arg]
    """A dict whose keys are attributes too."""

    def __getattr__(self, name: str) -> object:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def main(request: Request) -> int:
    return guarded(lambda: run(request))


def run(request: Request) -> None:
    snapshot = Snapshot(request)
    module = ModuleType("__main__")
    vars(module)["__builtins__"] = builtins
    if request.value("mode") == "script":
        del sys.argv[0]
        module.__file__ = os.path.abspath(request.value("source"))
        code = snapshot.code(module.__file__)
        if "OX_SNAKEMAKE_OBJECT" in os.environ:
            vars(module)["snakemake"] = Snakemake(os.environ.pop("OX_SNAKEMAKE_OBJECT"))
    else:
        vars(module).update(variables(request))
        [(job, text)] = request.pairs("code")
        linecache.cache[f"<{job}>"] = (len(text), None, text.splitlines(True), f"<{job}>")
        code = compile(text, f"<{job}>", "exec", dont_inherit=True)
    snapshot.install()
    sys.modules["__main__"] = module
    exec(code, vars(module))


def variables(request: Request) -> dict[str, object]:
    resources = Values((name, json.loads(value)) for name, value in request.pairs("resource"))
    return {
        "input": Paths(request.pairs("input")),
        "output": Paths(request.pairs("output")),
        "log": Paths(request.pairs("log")),
        "params": Values(request.pairs("param")),
        "wildcards": Values(request.pairs("wildcard")),
        "resources": resources,
        "threads": int(float(resources.get("cpu", 1))) or 1,
    }
