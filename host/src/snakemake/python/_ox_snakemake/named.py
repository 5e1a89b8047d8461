"""The scripts that a command or another script names. A path may come in pieces, so this guesses widely."""

from __future__ import annotations

import contextlib
import functools
import glob
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator

from . import scripts

_ENDINGS = "py|[Rr]|Rmd|qmd|sh|bash|pl|awk|sed|jl|rb|js|lua|sql|cwl"
_WORD = r"[\w./+@-]"
_NAMED = re.compile(rf"(>\s*['\"]?)?(?<![\w./+@*-])([\w./+@*-]+\.(?:{_ENDINGS})|\./{_WORD}+)(?!{_WORD})")
# A file with any name is a script if a command begins with it, or an interpreter is given it.
_STARTED = re.compile(
    rf"(?:(?:^|[;&|(\n]|\b(?:then|do|exec|time|env)\b)\s*(?:\w+=\S*\s+)*[\"']?(?=\S*/)"
    rf"|\b(?:(?:ba|da|z)?sh|source|python[\d.]*|Rscript|perl|ruby|julia|node|awk -f)\s+(?:-\w+\s+)*[\"']?)"
    rf"\$?({_WORD}+)"
)
_MODULE = re.compile(r"\bpython[\d.]*\s+(?:-\w+\s+)*-m\s*([\w.]+)")
_LISTS_SOURCES = re.compile(r"\b(?:list\.files|dir|sourceDirectory)\s*\(.*")
# A script that a command names is searched for further ones only if it is no longer than this.
_LONGEST_SEARCHED = 4 << 20


def may_lead_to_script(text: str) -> bool:
    return bool(_NAMED.search(text)) or ("\0" not in text and os.path.isdir(text))


def scripts_in(
    texts: Iterable[str], folders: list[str], may_count: Callable[[str], bool], modules: Iterable[str] = ()
) -> set[str]:
    """The scripts that these texts name, from one of `folders`, and those that these name or import in turn.

    The `modules` are looked for in each folder that the texts name.
    """
    found: set[str] = set()
    pending = [("\n".join([*texts, *(f"python -m {name}" for name in modules)]), folders)]
    while pending:
        text, starts = pending.pop()
        for file in set(_files(text, starts, may_count)) - found:
            files, inner = _behind(file)
            found |= set(filter(may_count, files))
            pending.append(("\n".join(inner), [*folders, os.path.dirname(file)]))
    return found


def _files(text: str, starts: list[str], may_count: Callable[[str], bool]) -> Iterator[str]:
    def below(folders: list[str], *names: str) -> list[str]:
        paths = [os.path.normpath(os.path.join(folder, name)) for folder in folders for name in names]
        matches = [file for path in paths for file in (_matches(path) if "*" in path else [path])]
        return [file for file in matches if may_count(file) and os.path.isfile(file)]

    mentioned = functools.cache(lambda: _folders(text, starts, may_count))
    matches = _NAMED.findall(text)
    names = {name for _, name in matches} - {name for redirection, name in matches if redirection}
    for name in names:
        files = below(starts, name)
        # It may follow a `cd`, a variable or another piece of its path.
        if not (files or name.startswith("./")) or re.search(r"\bcd\s", text):
            files += below(mentioned(), name.lstrip("/"), name.partition("/")[2] or name)
        yield from (file for file in files if re.search(rf"\.({_ENDINGS})$", file) or os.access(file, os.X_OK))
    for name in set(_STARTED.findall(text)) - names:
        yield from filter(_is_started, below(starts, name))
    for name in _MODULE.findall(text):
        for stem in itertools.accumulate(name.split("."), os.path.join):
            yield from below(mentioned(), f"{stem}.py", f"{stem}/__main__.py", f"{stem}/__init__.py")
    if "source" in text:
        for call in _LISTS_SOURCES.findall(text):
            yield from below(_folders(call, starts, may_count)[len(starts) :] or mentioned(), "*.[Rr]")


def _matches(pattern: str) -> list[str]:
    return glob.glob(pattern) if pattern.count("*") <= 2 else []


def _folders(text: str, starts: list[str], may_count: Callable[[str], bool]) -> list[str]:
    """The `starts`, and the folders that one or two of the text's words lead to from there."""
    words = {word for word in re.findall(rf"{_WORD}+", text) if not re.search(r"\w\.\w+$|^-", word)}
    found, level = dict.fromkeys(starts), starts
    for _ in range(2):
        names = words | {word.lstrip("/") for word in words}
        paths = {os.path.normpath(os.path.join(folder, name)) for folder in level for name in names}
        level = [path for path in sorted(paths - found.keys()) if may_count(path) and os.path.isdir(path)]
        found.update(dict.fromkeys(level))
    return list(found)


def _is_started(file: str) -> bool:
    """A line of a command may also begin with a file of data."""
    return "." not in os.path.basename(file) or os.access(file, os.X_OK)


@functools.cache
def _behind(file: str) -> tuple[list[str], list[str]]:
    """The script with the modules that it imports, and the texts in those that may name further scripts."""
    with contextlib.suppress(OSError), open(file, "rb") as opened:
        source = opened.read(_LONGEST_SEARCHED)
        if file.endswith(".py") or re.match(rb"#!.*python", source):
            found = scripts.imported([file])
            return list(found.forms), found.texts
        return [file], [] if b"\0" in source else [re.sub(r"(?m)^\s*#.*", "", source.decode(errors="replace"))]
    return [file], []
