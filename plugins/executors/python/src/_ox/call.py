"""Runs a `call` job: decodes its inputs, calls its function, and encodes what that returns."""

from __future__ import annotations

import inspect
import json
import os
import sys
import traceback
from collections.abc import Iterable, Mapping
from typing import IO, Any, NamedTuple

from . import formats, losses, safe_pickle
from .failure import Failure, guarded
from .formats import Codec
from .request import Request
from .snapshot import Snapshot


class File(NamedTuple):
    name: str
    path: str
    format: str
    # None if the function is handed the path.
    codec: Codec | None


class Gathered(list):  # type: ignore[type-arg]  # list[File] needs Python 3.9
    """The files of an input or output that is a list."""


def main(request: Request) -> int:
    return guarded(lambda: Call(request).run())


class Call:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.warnings = losses.Warnings(request)
        self.snapshot = Snapshot(request)
        self.snapshot.install()
        del sys.argv[1:]
        self.reference = request.value("source")
        self.function = find(self.reference)
        if not callable(self.function):
            raise Failure(f"`{self.reference}` is {kind_of(self.function)}, not a function")

    def run(self) -> None:
        # Whatever can be found wrong is found before the function has spent its hour.
        unnamed_outputs, named_outputs = self.files("output")
        if unnamed_outputs and named_outputs:
            raise Failure("some outputs have a name and some have none", "name them all, or none")
        unnamed, named = self.files("input")
        params = {name: json.loads(value) for name, value in self.request.pairs("param")}
        for name in named.keys() & params.keys():
            raise Failure(f"`{name}` is both an input and a param", "rename one of them")
        written = {os.path.abspath(path) for path in self.request.values("output")}
        unnamed_paths, unnamed_outputs = part(unnamed_outputs)
        unnamed += unnamed_paths
        for name, output in list(named_outputs.items()):
            paths, values = part(flat([output]))
            if not paths:
                continue
            if name in named or name in params:
                other = "an input" if name in named else "a param"
                raise Failure(f"`{name}` is both {other} and an output whose path is handed over", "rename one of them")
            named[name] = Gathered(paths) if isinstance(output, Gathered) else output
            if values:
                named_outputs[name] = Gathered(values)
            else:
                del named_outputs[name]
        unnamed = self.fit(unnamed, [*named, *params])

        result = self.function(*map(self.load, unnamed), **{name: self.load(named[name]) for name in named}, **params)

        outputs = [*unnamed_outputs, *named_outputs.values()]
        if len(outputs) == 1:
            self.dump(outputs[0], result)
        elif unnamed_outputs:
            self.dump(Gathered(outputs), result)
        elif named_outputs:
            for name, output in named_outputs.items():
                self.dump(output, self.member(result, name))
        elif written and not is_among(result, written):
            self.warnings.send(
                f"{self.described()} returned {kind_of(result)}, which no output takes",
                'with `format = "path"` the function writes the file itself; return None, or add an output',
            )

    def files(self, side: str) -> tuple[list[File | Gathered], dict[str, File | Gathered]]:
        listed = zip(self.request.pairs(side), self.request.pairs(f"{side}-format"))
        files = (self.file(name, path, format if is_stated else None) for (name, path), (is_stated, format) in listed)
        unnamed: list[File | Gathered] = []
        named: dict[str, File | Gathered] = {}
        for name, shape in self.request.pairs(f"{side}-group"):
            group = next(files) if shape == "one" else Gathered(next(files) for _ in range(int(shape)))
            if not name:
                unnamed.append(group)
            elif name in named:
                named[name] = Gathered(flat([named[name], group]))
            else:
                named[name] = group
        return unnamed, named

    def file(self, name: str, path: str, format: str | None) -> File:
        if format is None:
            format = formats.extension(path)
        elif format.lower() == "path":
            return File(name, self.spelt(path), format, None)
        return File(name, path, format, self.codec(path, format))

    def spelt(self, path: str) -> str:
        """The key knows which file a path means, but not how the rule spells it. So each file has one spelling."""
        path, workspace = os.path.normpath(path), self.request.value("workspace")
        if os.path.isabs(path) and f"{path}/".startswith(f"{workspace}/"):
            path = os.path.relpath(path)
        return f"./{path}" if path.startswith("-") else path

    def codec(self, path: str, format: str) -> Codec:
        if ":" in format:
            return own_codec(format)
        if format.lower() == "safe-pickle":
            allowed = json.loads(dict(self.request.pairs("setting")).get("allow_types", "[]"))
            if not isinstance(allowed, list) or not all(isinstance(name, str) for name in allowed):
                raise Failure("`allow_types` must be an array of strings", 'write `allow_types = ["models.Forest"]`')
            return safe_pickle.codec(allowed)
        codec = formats.built_in(format)
        if codec is None:
            known = ", ".join([*formats.CODECS, "safe-pickle", "csv.gz", "path"])
            problem = f"there is no codec `{format}` for `{path}`" if format else f"`{path}` has no extension"
            raise Failure(problem, f"give it a `format`: {known}, or your own as `module:Codec`")
        for module in codec.modules:
            try:
                __import__(module)
            except ModuleNotFoundError as error:
                package = "PyYAML" if error.name == "yaml" else str(error.name).partition(".")[0]
                hint = f"install it for {sys.executable}, or name it in the rule's `environment`"
                raise Failure(f"`{path}` is {format}, which needs the package {package}", hint) from None
        return codec

    def fit(self, unnamed: list[File | Gathered], names: list[str]) -> list[File | Gathered]:
        """The positional arguments. A list is spread out for a function that takes its files one by one."""
        try:
            own = inspect.signature(self.function, follow_wrapped=False)
            inner = inspect.signature(self.function)
        except (TypeError, ValueError):
            return unnamed

        def objection(signature: inspect.Signature, arguments: list[File | Gathered]) -> str:
            try:
                signature.bind(*arguments, **dict.fromkeys(names))
            except TypeError as error:
                return str(error)
            return ""

        spread: list[File | Gathered] = [*flat(unnamed)]
        kinds = {parameter.kind for parameter in inner.parameters.values()}
        takes_any = inspect.Parameter.VAR_POSITIONAL in kinds and inspect.Parameter.VAR_KEYWORD not in kinds
        if (takes_any or objection(inner, unnamed)) and not objection(inner, spread):
            unnamed = spread
        # A decorator may supply arguments, so only the outermost signature can refuse.
        problem = objection(own, unnamed)
        if problem:
            given = ", ".join([f"{len(unnamed)} by position", *(f"`{name}`" for name in names)])
            hint = f"it takes {own}; the rule gives it: {given}"
            raise Failure(f"cannot call {self.described()}: {problem}", hint)
        return unnamed

    def load(self, file: File | Gathered) -> Any:
        if isinstance(file, Gathered):
            return [self.load(each) for each in file]
        if file.codec is None:
            return file.path
        try:
            with self.warnings.about(f"reading `{file.path}` loses data"), open(file.path, "rb") as opened:
                return file.codec.load(opened)
        except Exception as error:
            raise Failure(f"cannot read `{file.path}` as {file.format}: {said(error)}") from self.if_own(error)

    def dump(self, file: File | Gathered, value: Any) -> None:
        if isinstance(file, Gathered):
            is_sequence = isinstance(value, Iterable) and not isinstance(value, (str, bytes, Mapping, set, frozenset))
            values = list(value) if is_sequence and not hasattr(value, "columns") else None
            if values is None or len(values) != len(file):
                got = kind_of(value) if values is None else f"{len(values)} values"
                hint = "return a tuple with one value for each"
                raise Failure(f"{self.described()} returned {got} for {len(file)} outputs", hint)
            for each, item in zip(file, values):
                self.dump(each, item)
            return
        assert file.codec
        try:
            with self.warnings.about(f"`{file.path}` will not read back as it was returned"):
                with open(file.path, "wb") as opened:
                    file.codec.dump(value, opened)
                if file.codec.compare:
                    with open(file.path, "rb") as written:
                        file.codec.compare(value, written)
        except Exception as error:
            problem = f"{self.described()} returned {kind_of(value)}, which cannot be written to `{file.path}`"
            raise Failure(f"{problem} as {file.format}: {said(error)}") from self.if_own(error)

    def member(self, result: Any, name: str) -> Any:
        try:
            return getattr(result, name) if name in getattr(result, "_fields", ()) else result[name]
        except (LookupError, TypeError):
            hint = "return a dict with a key for each output's name"
            raise Failure(f"{self.described()} returned {kind_of(result)} without `{name}`", hint) from None

    def described(self) -> str:
        code = getattr(inspect.unwrap(self.function), "__code__", None)
        return f"`{self.reference}`" + (f" ({os.path.relpath(code.co_filename)}:{code.co_firstlineno})" if code else "")

    def if_own(self, error: Exception) -> Exception | None:
        """The error, if its traceback passes through the workspace's code and so is worth showing."""
        files = (frame.f_code.co_filename for frame, _ in traceback.walk_tb(error.__traceback__))
        return error if any(os.path.isabs(file) and self.snapshot.is_own(file) for file in files) else None


def find(reference: str) -> Any:
    module, _, attributes = reference.partition(":")
    try:
        __import__(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise
        hint = f"create `{module.replace('.', '/')}.py` beside the workflow or under `src/`, or install its package"
        raise Failure(f"there is no module `{error.name}` for `{reference}`", hint) from None
    found = sys.modules[module]
    file = vars(found).get("__file__")
    place = f"`{os.path.relpath(file)}`" if file else f"the module `{module}`"
    for attribute in attributes.split("."):
        if not hasattr(found, attribute):
            import difflib

            near = "".join(f"did you mean `{name}`?" for name in difflib.get_close_matches(attribute, dir(found), 1))
            raise Failure(f"{place} has no `{attributes}`", near)
        found = getattr(found, attribute)
    return found


def own_codec(reference: str) -> Codec:
    found = find(reference)
    for method in "dumps", "loads":
        if not callable(getattr(found, method, None)):
            raise Failure(f"the codec `{reference}` has no `{method}`", "it needs `dumps(value)` and `loads(data)`")
    codec = found() if isinstance(found, type) else found

    def dump(value: Any, file: IO[bytes]) -> None:
        data = codec.dumps(value)
        file.write(data.encode() if isinstance(data, str) else data)

    return Codec(lambda file: codec.loads(file.read()), dump)


def part(groups: Iterable[File | Gathered]) -> tuple[list[File | Gathered], list[File | Gathered]]:
    """The files whose paths are handed over, and the rest."""
    paths: list[File | Gathered] = []
    rest: list[File | Gathered] = []
    for group in groups:
        (paths if isinstance(group, File) and group.codec is None else rest).append(group)
    return paths, rest


def is_among(value: object, paths: set[str]) -> bool:
    """Whether a value holds nothing but some of these absolute paths."""
    if isinstance(value, (str, os.PathLike)):
        return os.path.abspath(value) in paths
    if isinstance(value, (list, tuple, dict)):
        return all(is_among(each, paths) for each in (value.values() if isinstance(value, dict) else value))
    return value is None


def flat(groups: list[File | Gathered]) -> list[File]:
    return [file for group in groups for file in (group if isinstance(group, Gathered) else [group])]


def kind_of(value: object) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"


def said(error: Exception) -> str:
    return str(error) or type(error).__name__
