"""What the fingerprinter knows of one loaded function's code.

The file or the cell may have been edited since it was loaded. So source text is believed only if it compiles to the
code that runs. It then gives the same normal form as in a `call` rule. Otherwise the bytecode stands in for it.
"""

from __future__ import annotations

import ast
import copy
import functools
import linecache
import textwrap
import warnings
from collections import Counter
from importlib.util import decode_source
from types import CodeType, FunctionType
from typing import NamedTuple

from . import _bytecode, _indirect
from ._rules import normal
from ._rules.names import DEFS, Chain, Function, Names, absolute, body_of

LONGEST_SOURCE = 16_000
# So many code objects are remembered.
MOST_KNOWN = 20_000

# The methods by which a list, a set or a dict only takes something in.
ADDERS = ("append", "appendleft", "extend", "add", "update")


class Facts(NamedTuple):
    # The digest of its bytecode, and that of its normal form.
    compiled: str
    form: str
    source: str
    globals: tuple[Chain, ...]
    cells: tuple[Chain, ...]
    # The names in its texts that may be looked up, whatever they hold; and those that may if they hold a table.
    words: tuple[Chain, ...]
    tables: tuple[Chain, ...]
    texts: frozenset[str]
    attributes: frozenset[str]
    # Each module that it imports, with the attributes that it uses. With None it uses none.
    imports: tuple[tuple[str, Chain | None], ...]
    # The variables that it only adds to, as to a count or a list of calls.
    tallies: frozenset[str]


_known: dict[int, tuple[CodeType, Facts]] = {}


def facts(function: FunctionType) -> Facts:
    code = function.__code__
    known = _known.get(id(code))
    if known is None:
        if len(_known) > MOST_KNOWN:
            _known.clear()
        known = _known[id(code)] = code, _examine(code, function.__globals__.get("__package__") or "")
    return known[1]


def _examine(code: CodeType, package: str) -> Facts:
    """`package` is where its relative imports start."""
    compiled, loads = _bytecode.digest(code), _bytecode.Loads(code)
    node, source = _find(code, compiled)
    imports: list[tuple[str, Chain | None]] = []
    tallies: set[str] = set()
    has_computed_getattr = ("getattr",) in loads.globals
    if node:
        names = Names(node, package)
        for found in names.imports:
            used = sorted(chain[1:] for chain in names.local_uses if chain[0] == found.bound)
            imports += [(found.module, None), *((found.target, (*found.attribute, *rest)) for rest in used)]
        imports += [(name, ()) for name in names.named_modules]
        tallies, has_computed_getattr = _tallies(node), has_computed_getattr and _computes_names(node)
    else:
        for written, taken in loads.imports:
            name = absolute(written, package)
            imports += [(name, (each,)) for each in taken] or [(name, ()), (name.partition(".")[0], ())]
    attributes = {name for name in loads.attributes if f".{name}" not in tallies}
    if (
        has_computed_getattr
        or ("vars",) in loads.globals
        or attributes & {"__getstate__", "__reduce__", "__reduce_ex__"}
    ):
        attributes.add("__dict__")
    # These run a text as code, as IPython's magics and `pandas.eval` do.
    runs_text = any(chain == ("get_ipython",) or chain[1:] in (("eval",), ("evaluate",)) for chain in loads.globals)
    words, tables = set[Chain](), set[Chain]()
    for text in loads.texts:
        attributes.update(_indirect.PRIVATE.findall(text))
        if runs_text or _indirect.is_formula(text):
            words |= _indirect.words(text)
        elif _indirect.SQL.search(text) or not attributes.isdisjoint(_indirect.ASKERS):
            tables |= _indirect.words(text)
    return Facts(
        compiled=compiled,
        form=_form(node) if node else compiled,
        source=source[:LONGEST_SOURCE],
        globals=tuple(sorted(loads.globals)),
        cells=tuple(sorted(loads.cells)),
        words=tuple(sorted(words)),
        tables=tuple(sorted(tables)),
        texts=frozenset(loads.texts),
        attributes=frozenset(attributes),
        imports=tuple(imports),
        tallies=frozenset(tallies),
    )


def _form(node: Function) -> str:
    """Decorators and defaults have run already, and count through the values that they left."""
    bare = copy.copy(node)
    bare.args = copy.copy(node.args)
    bare.args.defaults, bare.args.kw_defaults = [], []
    if isinstance(bare, DEFS):
        bare.decorator_list = []
    return normal.form(bare)


def _tallies(function: Function) -> set[str]:
    """The names, and the attributes as `.name`, whose values cannot reach the result."""
    uses: Counter[str] = Counter()
    added: Counter[str] = Counter()

    def name_of(node: ast.AST | None) -> str:
        return node.id if isinstance(node, ast.Name) else "." + node.attr if isinstance(node, ast.Attribute) else ""

    for node in (inner for statement in body_of(function) for inner in ast.walk(statement)):
        uses[name_of(node)] += 1
        targets: list[ast.expr] = []
        if isinstance(node, ast.AugAssign):
            targets = [node.target]
        elif isinstance(node, ast.Assign):
            targets = node.targets
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            method = node.value.func
            targets = [method.value] if isinstance(method, ast.Attribute) and method.attr in ADDERS else []
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            uses.update(f".{name}" for name in _indirect.PRIVATE.findall(node.value))
        for target in targets:
            while isinstance(target, ast.Subscript):
                target = target.value
            added[name_of(target)] += 1
    return {name for name, count in added.items() if name and uses[name] == count}


def _computes_names(function: Function) -> bool:
    """Whether it uses `getattr` other than with a name that is spelled out."""
    nodes = list(ast.walk(function))
    calls = [node for node in nodes if isinstance(node, ast.Call) and len(node.args) > 1]
    plain = {call.func for call in calls if isinstance(call.args[1], ast.Constant)}
    return any(isinstance(node, ast.Name) and node.id == "getattr" and node not in plain for node in nodes)


def _find(code: CodeType, compiled: str) -> tuple[Function | None, str]:
    """The definition that compiles to this code, and its text."""
    try:
        try:
            with open(code.co_filename, "rb") as file:
                text = decode_source(file.read())
        except OSError:
            # A notebook's cells are only here.
            text = "".join(linecache.getlines(code.co_filename))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _parsed(text, code.co_flags & _bytecode.FUTURE_FLAGS).find(code, compiled)
    except (SyntaxError, ValueError, RecursionError):
        return None, ""


def _first_line(node: Function) -> int:
    return min(each.lineno for each in [node, *getattr(node, "decorator_list", [])])


class _Source:
    def __init__(self, text: str, flags: int) -> None:
        self._lines = text.split("\n")
        self._flags = flags | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
        self._body = ast.parse(text).body
        self._whole = self._compile(self._body)

    def _compile(self, body: list[ast.stmt]) -> list[CodeType]:
        return list(_bytecode.nested(compile(ast.Module(body, []), "", "exec", self._flags, dont_inherit=True)))

    def _around(self, line: int) -> list[ast.stmt]:
        """The top-level statements that may hold a definition which starts on this line."""
        after = [each for each in self._body if (each.end_lineno or line) >= line]
        return after[:1] + [each for each in after[1:] if each.lineno == line]

    def find(self, code: CodeType, compiled: str) -> tuple[Function | None, str]:
        namesakes = [other for other in self._whole if other.co_name == code.co_name]
        for other in sorted(namesakes, key=lambda other: abs(other.co_firstlineno - code.co_firstlineno)):
            line = other.co_firstlineno
            around = self._around(line)
            # IPython compiles each statement of a cell on its own, which may give other bytecode.
            if _bytecode.digest(other) == compiled or any(
                (alone.co_name, alone.co_firstlineno) == (code.co_name, line) and _bytecode.digest(alone) == compiled
                for alone in self._compile(around)
            ):
                nodes = [
                    node
                    for statement in around
                    for node in ast.walk(statement)
                    if isinstance(node, (*DEFS, ast.Lambda))
                    and (getattr(node, "name", "<lambda>"), _first_line(node)) == (code.co_name, line)
                ]
                if nodes:
                    text = textwrap.dedent("\n".join(self._lines[line - 1 : nodes[0].end_lineno])) + "\n"
                    # Nothing tells several lambdas on one line apart.
                    return nodes[0] if len(nodes) == 1 else None, text
        return None, ""


_parsed = functools.lru_cache(maxsize=32)(_Source)
