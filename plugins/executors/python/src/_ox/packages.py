"""The installed distributions behind imported modules, and their versions."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable

from . import normal
from .finder import Finder, Place, entries


def _text(*path: str) -> str:
    try:
        with open(os.path.join(*path), encoding="utf-8", errors="replace") as file:
            return file.read()
    except OSError:
        return ""


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


class Packages:
    def __init__(self, finder: Finder) -> None:
        self._finder = finder
        # Each distribution's name, with its folder of metadata.
        self.installed: list[tuple[str, str]] = []
        for site in finder.sites:
            for entry in entries(site):
                stem, extension = os.path.splitext(entry)
                if extension in (".dist-info", ".egg-info"):
                    self.installed.append((_canonical(stem.partition("-")[0]), os.path.join(site, entry)))
                elif extension == ".pth" or (entry.startswith("__editable__") and extension == ".py"):
                    finder.watched.add(os.path.join(site, entry))

    def versions(self, modules: Iterable[str]) -> dict[str, str]:
        """Those of the distributions that provide these modules, and of all that they require."""
        versions: dict[str, str] = {}
        pending: list[tuple[str, str]] = []
        for module in modules:
            place = self._finder.place(module)
            owner = self._owner(place.file)
            if owner:
                pending.append(owner)
            else:
                versions[module] = self._content(place)
        while pending:
            name, folder = pending.pop()
            if name not in versions:
                head = (_text(folder, "METADATA") or _text(folder, "PKG-INFO") or _text(folder)).partition("\n\n")[0]
                versions[name] = "".join(re.findall(r"^Version: *(\S+)", head, re.M)[:1]) + self._build(folder)
                required = re.findall(r"^Requires-Dist: *([\w.-]+)(?!.*\bextra\b)", head, re.M)
                required += re.findall(r"^[\w.-]+", ("\n" + _text(folder, "requires.txt")).partition("\n[")[0], re.M)
                for wanted in map(_canonical, required):
                    pending += [found for found in self.installed if found[0] == wanted][:1]
        return versions

    def _owner(self, file: str) -> tuple[str, str] | None:
        site = self._finder.site_of(file) or ""
        inside = os.path.relpath(file, site)
        top = re.split(r"[/.]", inside)[0]
        here = [found for found in self.installed if os.path.dirname(found[1]) == site]
        # A namesake is the likeliest, and spares reading the others' lists of files.
        for name, folder in sorted(here, key=lambda found: found[0] != _canonical(top)):
            record = _text(folder, "RECORD")
            if f"\n{inside}," in "\n" + record:
                return name, folder
            if not record and (top in _text(folder, "top_level.txt").split() or name == _canonical(top)):
                return name, folder
        return None

    def _build(self, folder: str) -> str:
        """A package from a folder or a repository can change while its version stays, so its files count."""
        origin, record = os.path.join(folder, "direct_url.json"), os.path.join(folder, "RECORD")
        self._finder.watched.add(origin)
        if not os.path.exists(origin):
            return ""
        self._finder.watched.add(record)
        # The other lines hold paths of this machine.
        lines = [line for line in _text(record).splitlines() if not re.search(r"^\.\./|\.dist-info/|\.pyc,", line)]
        return "+" + normal.digest(sorted(lines))[:12]

    def _content(self, place: Place) -> str:
        """For code that was put among the packages by hand."""
        files = {place.file}
        for top in place.folders:
            for folder, _, names in os.walk(top):
                files.update(os.path.join(folder, name) for name in names if name.endswith((".py", ".so")))
        return normal.digest(hashlib.sha256(self._finder.read(file)).hexdigest() for file in sorted(files))
