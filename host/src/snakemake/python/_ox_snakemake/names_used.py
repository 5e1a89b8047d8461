"""What compiled code asks of its globals: each name, with the constant attributes and keys that follow it."""

from __future__ import annotations

import dis
import re
from collections.abc import Iterator
from types import CodeType

# `config["a"].b` is `("config", ("[", "a"), (".", "b"))`.
Step = tuple[str, object]
Chain = tuple[str, tuple[Step, ...]]

_FIELD = re.compile(r"\{([A-Za-z_]\w*)((?:\.\w+|\[[^\]]+\])*)")
_STEP = re.compile(r"\.(\w+)|\[([^\]]+)\]")
# A library looks these names up among its caller's: those in "x > @LIMIT", and all in "y ~ scale(x)".
_IN_QUERY = re.compile(r"(?<!\w)@([^\W\d]\w*)")
_FORMULA = re.compile(r"(^|[\w)])\s*~\s*[\w(]")
_WORD = re.compile(r"[^\W\d]\w*")
_CONSTANTS = ("LOAD_CONST", "LOAD_SMALL_INT")
# With one of these, code can get at any global.
REFLECTIVE = {"globals", "vars", "locals", "eval", "exec"}


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def texts(code: CodeType) -> list[str]:
    constants = [constant for each in nested(code) for constant in each.co_consts]
    inner = [item for constant in constants if isinstance(constant, (tuple, frozenset)) for item in constant]
    return [constant for constant in constants + inner if isinstance(constant, str)]


def fields(text: str) -> Iterator[Chain]:
    """What `shell()` would look up to fill in this text."""
    for name, rest in _FIELD.findall(text):
        steps = _STEP.findall(rest)
        yield name, tuple((".", dot) if dot else ("[", int(key) if key.isdigit() else key) for dot, key in steps)


def chains(code: CodeType, loads: tuple[str, ...] = ("LOAD_GLOBAL", "LOAD_NAME")) -> Iterator[Chain]:
    for each in nested(code):
        listed = [it for it in dis.get_instructions(each) if it.opname not in ("EXTENDED_ARG", "PRECALL", "PUSH_NULL")]
        for at, instruction in enumerate(listed):
            if instruction.opname.startswith(loads):
                yield str(instruction.argval), tuple(_steps(listed, at + 1))
    evaluates = any({"eval", "evaluate"} & set(each.co_names) for each in nested(code))
    for text in texts(code):
        yield from fields(text)
        words = _WORD if evaluates or _FORMULA.search(text) else _IN_QUERY
        yield from ((name, ()) for name in words.findall(text))


def variables(code: CodeType) -> set[str]:
    """The environment variables that the code asks for by name."""
    found = set()
    for name, steps in chains(code, ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FAST", "LOAD_DEREF")):
        for (_, before), (kind, key) in zip([(".", name), *steps], steps, strict=False):
            if before in ("environ", "getenv") and kind == "[" and isinstance(key, str):
                found.add(key)
    return found


def _steps(listed: list[dis.Instruction], at: int) -> Iterator[Step]:
    while at + 1 < len(listed):
        this, following = listed[at], listed[at + 1]
        if this.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            is_lookup = this.argval in ("get", "getenv") and _is_whole_key(listed[at + 1 : at + 4])
            if this.argval != "get" or not is_lookup:
                yield ".", this.argval
            if is_lookup:
                yield "[", following.argval
                return
            at += 1
        elif this.opname in _CONSTANTS and (following.opname == "BINARY_SUBSCR" or following.argrepr == "[]"):
            yield "[", this.argval
            at += 2
        else:
            return


def _is_whole_key(listed: list[dis.Instruction]) -> bool:
    """Whether these instructions give a constant as the first argument of a call, and at most a plain default."""
    key, *rest = listed
    calls = [(it.arg or 0) if it.opname == "CALL" else 0 for it in rest]
    is_plain = bool(rest) and (rest[0].opname.startswith("LOAD_") or (rest[0].opname[:6], rest[0].arg) == ("BUILD_", 0))
    return key.opname in _CONSTANTS and (calls[:1] == [1] or (is_plain and calls[1:] == [2]))


def shown(chain: Chain) -> str:
    return chain[0] + "".join(f".{key}" if kind == "." else f"[{key!r}]" for kind, key in chain[1])
