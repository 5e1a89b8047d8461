"""Makes sure that the code that runs is the code that was hashed.

The files that the fingerprint read are read once more, checked, and compiled from memory, so bytecode on disk has no
say. If the job turns out to use code that the fingerprint did not see, `ox` is told to count it by its bytes.
It is also told which of the workspace's folders the job lists, as code that finds its own plugins does.
"""

from __future__ import annotations

import contextlib
import functools
import glob
import hashlib
import json
import os
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import SourceFileLoader
from types import CodeType, FrameType
from typing import Any

from .failure import Failure
from .request import Request

GLOBS = ("glob.glob", "glob.glob/2", "pathlib.Path.glob", "pathlib.Path.rglob")
IMPORT_MACHINERY = ("importlib._bootstrap", "/importlib/metadata", "/importlib_metadata/", "/pkg_resources/")


@functools.lru_cache(maxsize=1024)
def checked(file: str, digest: str) -> bytes:
    try:
        with open(file, "rb") as opened:
            source = opened.read()
    except OSError as error:
        raise Failure(f"cannot read `{file}`: {error.strerror}") from None
    if hashlib.sha256(source).hexdigest() != digest:
        raise Failure(f"`{file}` changed as the job was starting", "run it again")
    return source


@functools.lru_cache(maxsize=1024)
def compiled(file: str, source: bytes) -> CodeType:
    return compile(source, file, "exec", dont_inherit=True)


class FirstFinder:
    """A finder that finds nothing, and tells of each top-level module that is looked for."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        if path is None:
            self._note(name)


class Snapshot:
    def __init__(self, request: Request) -> None:
        noted = json.loads(request.value("snapshot"))
        self.preloads: list[str] = noted["preloads"]
        self._request = request
        self._libraries = tuple(folder + "/" for folder in noted["libraries"])
        self._workspace = request.value("workspace") + "/"
        self._declared = set(map(os.path.abspath, request.values("input") + request.values("output")))
        self._counted = {name: set(names) for name, (_, _, names) in noted["modules"].items()}
        self._missing = set(noted["missing"])
        self._searched = set(map(os.path.abspath, request.search_path()))
        self._loaded: set[str] = set()
        self._reported: set[str] = set()
        self._is_unsure = False
        self._sources = {os.path.abspath(file): checked(file, digest) for file, digest, _ in noted["modules"].values()}

    def precompile(self) -> None:
        """For a worker, whose forks then find the work done."""
        for file, source in self._sources.items():
            with contextlib.suppress(SyntaxError, ValueError):
                compiled(file, source)

    def is_own(self, file: str) -> bool:
        return not file.startswith(self._libraries) and "/site-packages/" not in file

    def code(self, file: str) -> CodeType:
        self._note(file)
        if file in self._sources:
            return compiled(file, self._sources[file])
        with open(file, "rb") as opened:
            return compiled(file, opened.read())

    def install(self) -> None:
        """From here on, imports are the job's."""
        sys.path[:] = self._request.search_path()
        for folder in list(sys.path_importer_cache):
            if self.is_own(folder + "/"):
                del sys.path_importer_cache[folder]
        # A module of the workspace may have the name of one that was imported to get this far.
        for name in list(sys.modules):
            if name.partition(".")[0] in self._counted and name != "__main__":
                del sys.modules[name]
        usual = SourceFileLoader.get_code

        def get_code(loader: SourceFileLoader, fullname: str) -> CodeType | None:
            file = os.path.abspath(loader.path)
            return self.code(file) if self.is_own(file) else usual(loader, fullname)

        SourceFileLoader.get_code = get_code  # type: ignore[assignment, method-assign]
        sys.meta_path.insert(0, FirstFinder(self._note_search))
        sys.meta_path.append(self)
        sys.addaudithook(self._audit)

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        """As the last of the finders, this is asked for the modules that are not there, and that may come."""
        if name not in self._missing:
            for folder in path or ():
                self._note_listing(folder)

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "pickle.find_class":
            module, name = arguments
            self._report(is_unseen=module in self._counted and name.partition(".")[0] not in self._counted[module])
        elif event == "import" and arguments[1] and self.is_own(os.path.abspath(arguments[1])):
            # Only an extension module comes with its file.
            self._note(os.path.abspath(arguments[1]))
        elif event in ("os.listdir", "os.scandir") and self._is_asked_by_job():
            folder = arguments[0]
            with contextlib.suppress(OSError):
                self._note_listing(os.readlink(f"/proc/self/fd/{folder}") if isinstance(folder, int) else folder or ".")
        elif event in GLOBS and self._is_asked_by_job():
            self._note_glob(event, arguments)
        elif event == "open" and str(arguments[0]).endswith(".py") and not arguments[2] & (os.O_WRONLY | os.O_RDWR):
            # For `exec` or `runpy`, most likely.
            file = os.path.abspath(str(arguments[0]))
            is_known = file in self._sources or file in self._declared
            if not is_known and file.startswith(self._workspace) and self.is_own(file):
                self._note(file)

    def _is_asked_by_job(self) -> bool:
        """Imports and the search for installed packages list folders too, and the fingerprint covers those."""
        frame: FrameType | None = sys._getframe(2)
        while frame and frame.f_code.co_filename not in self._loaded:
            if any(part in frame.f_code.co_filename for part in IMPORT_MACHINERY):
                return False
            frame = frame.f_back
        return True

    def _note_glob(self, event: str, arguments: tuple[Any, ...]) -> None:
        """A glob lists no folder in which it looks for a plain name, and none that is missing."""
        if event == "glob.glob/2":
            base, pattern = arguments[2] or "", arguments[0]
        else:
            base, pattern = ("", arguments[0]) if event == "glob.glob" else arguments[:2]
        above = os.path.dirname(os.path.join(glob.escape(os.fsdecode(base)), os.fsdecode(pattern)))
        # This glob is heard of in turn, for the folders further up.
        for folder in glob.glob(above, recursive=True) if glob.has_magic(above) else [above]:
            self._note_listing(folder)

    def _note_search(self, name: str) -> None:
        """The fingerprint knows no folder that the job adds to `sys.path`, though a module may come there."""
        frame: FrameType | None = sys._getframe(2)
        while frame and "importlib" in frame.f_code.co_filename:
            frame = frame.f_back
        if frame and not self.is_own(frame.f_code.co_filename):
            return
        added = {os.path.abspath(entry) for entry in sys.path if isinstance(entry, str)} - self._searched
        stems = [os.path.join(folder, name) for folder in added if self.is_own(folder + "/")]
        files = [stem + end for stem in stems for end in (".py", "/__init__.py")]
        self._send({file + "/?" for file in files if not os.path.lexists(file)})

    def _note_listing(self, folder: str | bytes) -> None:
        folder = os.path.abspath(os.fsdecode(folder))
        inside = folder + "/"
        is_near = inside.startswith((self._workspace, *(os.path.dirname(file) + "/" for file in self._loaded)))
        is_counted = inside.startswith(tuple(file + "/" for file in self._declared))
        if is_near and not is_counted and self.is_own(inside) and "/.oxymake/" not in inside:
            self._send({inside + "*"})

    def _note(self, file: str) -> None:
        self._loaded.add(file)
        self._report(is_unseen=file not in self._sources)

    def _report(self, is_unseen: bool) -> None:
        """Code that was not seen may use any part of the rest, so all of that counts by its bytes too."""
        self._is_unsure |= is_unseen
        if self._is_unsure:
            self._send(self._loaded)

    def _send(self, entries: set[str]) -> None:
        if files := entries - self._reported:
            self._reported |= files
            os.makedirs(os.path.dirname(self._request.value("reads")), exist_ok=True)
            with open(self._request.value("reads"), "ab") as reads:
                reads.write(b"".join(os.fsencode(file) + b"\0" for file in sorted(files)))
