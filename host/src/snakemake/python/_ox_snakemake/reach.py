"""What a job's Python code is keyed on: its own instructions, and the helpers and globals that it reaches."""

from __future__ import annotations

import contextlib
import dis
import os
import sys
from collections.abc import Iterable, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

from . import api, names_used, scripts
from .names_used import Chain, Step
from .observe import is_snakemakes, is_users
from .values import Encoder, brief, digest

_OF_EVERY_CLASS = {"__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__static_attributes__"}
_OF_EVERY_CLASS |= {"_abc_impl", "__dataclass_fields__", "__dataclass_params__", "__annotations__", "__slotnames__"}
_ABSENT = "<absent>"


def _form(code: CodeType) -> object:
    """The code without its name, its lines and its docstring."""

    def argument(instruction: dis.Instruction) -> object:
        value = instruction.argval
        if isinstance(value, CodeType):
            return _form(value)
        if instruction.opcode in dis.hasjrel:
            return places[value]
        return sorted(map(repr, value)) if isinstance(value, frozenset) else (value, instruction.argrepr)

    # Where Python needs an instruction only to mark a line, it adds one that does nothing.
    listed: list[dis.Instruction] = []
    places = {}
    for instruction in dis.get_instructions(code):
        places[instruction.offset] = len(listed)
        if instruction.opname not in ("NOP", "EXTENDED_ARG"):
            listed.append(instruction)
    entries = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    handlers = [[places.get(offset) for offset in entry[:3]] for entry in entries]
    return [(it.opname, argument(it)) for it in listed], handlers


class Reach:
    """Gathers named parts of a key. `shared` are the globals of the rule's Snakefile."""

    def __init__(self, root: str, shared: dict[str, Any]) -> None:
        self.parts: dict[str, str] = {}
        # The globals that were reached, and the texts in the code.
        self.names: set[str] = set()
        self.texts: list[str] = []
        self.variables: set[str] = set()
        self.installed: set[str] = set()
        self.modules: set[str] = set()
        # The modules that it imports, and that only a folder which it adds to `sys.path` could hold.
        self.missing: set[str] = set()
        self.asks_for_source_path = False
        self.encoder = Encoder(root, self)
        self._root, self._shared = root, shared
        self._seen: set[tuple[int, Chain]] = set()
        self._is_opaque = False

    def add(self, name: str, value: object) -> None:
        self._set(name, self.encoder.text(value))

    def add_body(self, name: str, function: FunctionType) -> None:
        """Adds the function that Snakemake made of a rule. Its arguments are Snakemake's affair."""
        self._set(name, self._instructions(function))

    def add_config(self, ways: Iterable[tuple[Step, ...]]) -> None:
        for steps in ways:
            self._follow(self._shared, ("config", steps))

    def add_imported(self, found: scripts.Imported) -> None:
        for file, form in found.forms.items():
            self._set(os.path.relpath(file, self._root), form)
        self.modules |= found.forms.keys()
        self.installed |= found.installed
        self.missing |= found.missing
        self.variables |= found.variables
        self.texts += found.texts

    def opaque(self) -> None:
        """Nobody can tell what went into such a value, so all that could have counts."""
        if not self._is_opaque:
            self._is_opaque = True
            for file in filter(os.path.isfile, api.linemaps):
                self._set(os.path.relpath(file, self._root), digest(scripts.read(file)))
            self.add_config([()])

    def code(self, value: Any) -> str:
        if isinstance(value, FunctionType):
            # `dataclass` and `namedtuple` compile methods from text, with the user's defaults in them.
            is_generated = value.__code__.co_filename == "<string>"
            is_own = is_generated or is_users(value.__code__.co_filename)
            body = self._instructions(value) if is_own else self._library(value.__module__, value.__qualname__)
            # Helpers such as `lookup` keep what the user gave them in a closure.
            if not (is_own or "<locals>" in value.__qualname__ or hasattr(value, "__wrapped__")):
                return body
            code = value.__code__
            signature = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount], code.co_flags & 0xC
            held = [signature, value.__defaults__, value.__kwdefaults__, _cells(value)]
            return brief(body + self.encoder.text(held + [vars(value)] * bool(vars(value))))
        is_module = isinstance(value, ModuleType)
        home = value if is_module else sys.modules.get(value.__module__)
        if not is_module and _is_homeless(value):
            home = None
        elif not is_users(getattr(home, "__file__", None) or "<>"):
            return self._library(value.__name__, "") if is_module else self._library(value.__module__, value.__name__)
        skipped = {name for name in vars(value) if name.startswith("__")} if is_module else _OF_EVERY_CLASS
        members = {name: member for name, member in vars(value).items() if name not in skipped}
        members = {name: it for name, it in members.items() if type(it).__name__ not in _DESCRIPTORS}
        return self.encoder.text([value.__name__, getattr(value, "__bases__", ()), members])

    def _library(self, module: str | None, name: str) -> str:
        self.installed.add((module or "").partition(".")[0])
        return f"{(module or '').partition('.')[0] if name else module}.{name}"

    def _set(self, name: str, text: str) -> None:
        known = self.parts.setdefault(name, brief(text))
        if known != brief(text):
            self.parts[name] = brief(f"{known}; {text}")

    def _instructions(self, function: FunctionType) -> str:
        code, space = function.__code__, function.__globals__
        chains = list(names_used.chains(code))
        if any(name in names_used.REFLECTIVE - {"vars", "locals"} for name, _ in chains):
            self.opaque()
            chains += [(name, ()) for name in list(space) if not name.startswith("__") and name not in _vanilla(space)]
        for chain in chains:
            self._follow(space, chain)
        self.texts += names_used.texts(code)
        self.variables |= names_used.variables(code)
        if modules := [name for each in names_used.nested(code) for name in _imports(each)]:
            self.add_imported(scripts.imported(modules=modules))
        return digest(self.encoder.without_root(repr(_form(code))).encode("utf-8", "backslashreplace"))

    def _follow(self, space: dict[str, Any], chain: Chain) -> None:
        name, steps = chain
        if name not in space or (id(space), chain) in self._seen:
            return
        self._seen.add((id(space), chain))
        value, taken = space[name], 0
        for step in steps:
            inner = _step(value, step)
            if inner is _step:
                break
            value, taken = inner, taken + 1
        self.asks_for_source_path |= (".", "source_path") in steps
        if space is self._shared:
            self.names.add(name)
        prefix = "" if space is self._shared or "workflow" in space else f"{space.get('__name__')}."
        self.add(prefix + names_used.shown((name, steps[:taken])), value)
        # A text may be a command with fields of its own.
        for text in texts_in(value):
            self.texts.append(text)
            for field in names_used.fields(text):
                self._follow(space, field)


_DESCRIPTORS = {"member_descriptor", "getset_descriptor", "_tuplegetter"}


def _is_homeless(kind: type) -> bool:
    """Whether a class is not where it claims to be. So is one from a Snakefile, whose globals are no module's own."""
    found: object = sys.modules.get(kind.__module__)
    for name in kind.__qualname__.split("."):
        found = getattr(found, name, None)
    is_written_in_python = bool(kind.__flags__ & 1 << 9)
    return (is_written_in_python and found is not kind) or (
        kind.__module__ == "snakemake.workflow" and kind.__name__ != "Workflow"
    )


def _step(value: Any, step: Step) -> Any:
    """What a step leads to, where that is all that the code can learn by it. Otherwise this gives itself."""
    kind, key = step
    if kind == "[" and type(value).__name__ in ("dict", "OrderedDict"):
        return value.get(key, _ABSENT)
    is_its_object = is_snakemakes(type(value)) and not isinstance(value, (str, list))
    is_own_module = isinstance(value, ModuleType) and is_users(getattr(value, "__file__", None) or "<>")
    if kind == "." and (is_its_object or is_own_module):
        with contextlib.suppress(Exception):
            inner = getattr(value, str(key))
            # This one reads only its argument, and the place of its caller.
            return "source_path" if key == "source_path" else inner
    return _step


def texts_in(value: object, depth: int = 2) -> list[str]:
    if isinstance(value, str):
        return [value]
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, (list, tuple)) else ()
    is_plain = depth > 0 and value is not os.environ
    return [text for item in items for text in texts_in(item, depth - 1)] if is_plain else []


def _cells(function: FunctionType) -> list[object]:
    contents = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            contents.append(cell.cell_contents)
    return contents


def _imports(code: CodeType) -> list[str]:
    names, module = [], ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            names.append(module := instruction.argval)
        elif instruction.opname == "IMPORT_FROM":
            names.append(f"{module}.{instruction.argval}")
    return names


def _vanilla(space: dict[str, Any]) -> Mapping[str, object]:
    """The globals that Snakemake gives to every Snakefile."""
    return getattr(space.get("workflow"), "vanilla_globals", {})
