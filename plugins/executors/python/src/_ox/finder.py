"""Finds modules where Python would, without importing any, and notes each path that the answer depends on."""

from __future__ import annotations

import functools
import os
import sys
from importlib import machinery
from typing import NamedTuple

from .source import Module

STANDARD = os.path.dirname(os.__file__)
USUAL_FINDERS = (machinery.BuiltinImporter, machinery.FrozenImporter, machinery.PathFinder)

parsed = functools.lru_cache(maxsize=4096)(Module)


class Place(NamedTuple):
    # "standard", "installed", "workspace", "namespace" (a package with no file of its own) or "missing".
    kind: str
    file: str = ""
    # Where its submodules are looked for.
    folders: tuple[str, ...] = ()


def entries(folder: str) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except OSError:
        return []


class Finder:
    def __init__(self, path: list[str]) -> None:
        self._path = path
        self._places: dict[str, Place] = {}
        self._modules: dict[str, Module] = {}
        # Files that were read, and those whose appearance would change an answer.
        self.watched: set[str] = set()
        self.sites = [folder for folder in path if _is_site(folder)]
        self.standard = [STANDARD, os.path.dirname(STANDARD) + "/python{}{}.zip".format(*sys.version_info)]
        self.standard += [folder for folder in path if os.path.basename(folder) == "lib-dynload"]

    def site_of(self, path: str) -> str | None:
        return max((site for site in self.sites if (path + "/").startswith(site + "/")), key=len, default=None)

    def place(self, name: str) -> Place:
        if name not in self._places:
            self._places[name] = self._locate(name)
        return self._places[name]

    def module(self, name: str) -> Module | None:
        """The module, if its code is the workspace's."""
        place = self.place(name)
        if name not in self._modules and place.kind in ("workspace", "namespace"):
            package = name if place.folders else name.rpartition(".")[0]
            self._modules[name] = parsed(name, package, self.read(place.file) if place.file else "", place.file or None)
        return self._modules.get(name)

    def add_main(self, module: Module) -> None:
        self._places["__main__"] = Place("workspace", module.file or "")
        self._modules["__main__"] = module

    def read(self, file: str) -> bytes:
        self.watched.add(file)
        try:
            with open(file, "rb") as source:
                return source.read()
        except OSError:
            # No Python, so it counts as a module that cannot be parsed.
            return b"\0"

    def kind_of(self, path: str) -> str:
        if self.site_of(path):
            return "installed"
        return "standard" if any((path + "/").startswith(folder + "/") for folder in self.standard) else "workspace"

    def _locate(self, name: str) -> Place:
        parent, _, last = name.rpartition(".")
        if not last:
            return Place("missing")
        if parent:
            above = self.place(parent)
            return above if above.kind == "standard" else self._search(last, above.folders)
        if name in sys.builtin_module_names or name == "__main__" or machinery.FrozenImporter.find_spec(name):
            return Place("standard")
        place = self._search(name, tuple(self._path))
        return place if place.file else self._ask_hooks(name) or place

    def _search(self, name: str, folders: tuple[str, ...]) -> Place:
        portions = tuple(os.path.join(folder, name) for folder in folders)
        for portion in portions:
            kind = self.kind_of(portion)
            for stem, inside in (os.path.join(portion, "__init__"), (portion,)), (portion, ()):
                if kind == "workspace":
                    self.watched.add(stem + ".py")
                for suffix in (*machinery.EXTENSION_SUFFIXES, ".py", ".pyc"):
                    if os.path.isfile(stem + suffix):
                        return Place(kind, stem + suffix, inside)
        # A missing package keeps its folders, so that the files below them are watched too.
        return Place("namespace" if any(map(os.path.isdir, portions)) else "missing", "", portions)

    def _ask_hooks(self, name: str) -> Place | None:
        """Editable installs leave an import hook that knows where their sources are."""
        for hook in sys.meta_path:
            spec = None if hook in USUAL_FINDERS or not hasattr(hook, "find_spec") else hook.find_spec(name, None)
            if spec and spec.origin and os.path.isfile(spec.origin):
                return Place(self.kind_of(spec.origin), spec.origin, tuple(spec.submodule_search_locations or ()))
        return None


def _is_site(folder: str) -> bool:
    """Whether packages are installed there, as they are by `pip install --target` too."""
    if os.path.basename(folder) in ("site-packages", "dist-packages"):
        return True
    return folder in sys.path and folder != os.getcwd() and any(name.endswith(".dist-info") for name in entries(folder))
