"""What a code object does when it runs: the names that it loads, and a digest that stands in if its source is gone."""

from __future__ import annotations
import __future__

import dis
import hashlib
from collections.abc import Iterator
from types import CodeType

from . import _indirect
from ._rules.names import Chain

GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
CELL_LOADS = ("LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF")
ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")

FUTURE_FLAGS = __future__.annotations.compiler_flag


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code object, and all those inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def digest(code: CodeType) -> str:
    """It leaves out the file and the line numbers."""
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags & ~FUTURE_FLAGS
    names = code.co_name, code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    body = code.co_code, getattr(code, "co_exceptiontable", b""), _constant(code.co_consts)
    return hashlib.sha256(ascii((counts, names, body)).encode()).hexdigest()


def _constant(value: object) -> str:
    if isinstance(value, CodeType):
        return digest(value)
    if isinstance(value, (tuple, frozenset)):
        items = [_constant(item) for item in value]
        return f"({','.join(items)})" if isinstance(value, tuple) else f"{{{','.join(sorted(items))}}}"
    return hex(value) if type(value) is int else ascii(value)


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, (tuple, frozenset)):
        for item in value:
            yield from _texts(item)


class Loads:
    """What a function loads, with all the functions, classes and comprehensions inside it."""

    def __init__(self, code: CodeType) -> None:
        self.globals: set[Chain] = set()
        self.cells: set[Chain] = set()
        self.texts: set[str] = set()
        self.attributes: set[str] = set()
        # Each module as it is written, with dots in front if it is relative, and the names that are taken from it.
        self.imports: list[tuple[str, tuple[str, ...]]] = []
        for inner in nested(code):
            self._scan([step for step in dis.get_instructions(inner) if step.opname not in ("EXTENDED_ARG", "NOP")])

    def _scan(self, steps: list[dis.Instruction]) -> None:
        for at, step in enumerate(steps):
            if step.opname in GLOBAL_LOADS or step.opname in CELL_LOADS:
                end = at + 1
                while end < len(steps) and steps[end].opname in ATTRIBUTE_LOADS:
                    end += 1
                chain = tuple(each.argval for each in steps[at:end])
                (self.cells if step.opname in CELL_LOADS else self.globals).add(chain)
            elif step.opname in (*ATTRIBUTE_LOADS, "LOAD_SUPER_ATTR"):
                self.attributes.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                self.imports.append(("." * steps[at - 2].argval + step.argval, steps[at - 1].argval or ()))
            elif step.opname in ("LOAD_CONST", "RETURN_CONST"):
                self.texts.update(text for text in _texts(step.argval) if len(text) <= _indirect.LONGEST_TEXT)
