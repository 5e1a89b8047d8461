"""The definitions of a loaded function and a class: their code, and all that this refers to."""

from __future__ import annotations

import builtins
import collections
import sys
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

from . import _code, _definitions, _indirect, _libraries, _lookup
from ._definitions import is_special
from ._hashing import framed, text
from ._lookup import Namespace
from ._rules.names import Chain
from ._rules.reach import REFLECTIVE_ATTRIBUTES
from ._shapes import shape_of
from ._values import Mode
from ._watch import ABSENT

if TYPE_CHECKING:
    from ._fingerprint import Fingerprint

# This is among the attributes if any code uses one of `_indirect.ASKERS`.
ASKS = "(asks)"
# The types of the variables that do not count if code only adds to them.
TALLIES = (int, float, str, list, set, dict, collections.Counter, collections.defaultdict, collections.deque)


def function(made: Fingerprint, function: FunctionType) -> bytes:
    namespace = made.here = function.__globals__
    if not made.watch.function(function) or made.reads("__doc__", "getdoc", "__name__"):
        made.note_unsteady()
    facts = _code.facts(function)
    facts = made.facts[facts.compiled] = made.setting.borrowed.get(facts.compiled, facts)
    made.attributes |= facts.attributes
    if not facts.attributes.isdisjoint(REFLECTIVE_ATTRIBUTES):
        _lookup.mention(made, "sys.modules")
    if not _indirect.ASKERS.isdisjoint(facts.attributes.union(chain[0] for chain in facts.globals)):
        made.askers[id(namespace)] = namespace
        made.attributes.add(ASKS)
    if made.reads(ASKS):
        made.texts |= facts.texts
    pieces = [facts.form.encode()]
    for chain in facts.globals:
        name = chain[0]
        value = made.watch.variable(namespace, name)
        if value is ABSENT or _definitions.is_notebooks_own(namespace, name):
            _lookup.mention(made, f"builtins.{name}")
            pieces.append(b"-" + _builtin(made, chain))
        elif name in facts.tallies and type(value) in TALLIES:
            pieces.append(b"+")
        else:
            pieces.append(_lookup.look_up(made, namespace, chain, Mode.STATE))
    pieces += _lookup.look_up_words(made, namespace, facts.words)
    pieces += _lookup.look_up_words(made, namespace, facts.tables, _indirect.is_table)
    if made.reads("get_type_hints", "__annotations__", "annotation", "return_annotation"):
        made.note_unsteady()
        pieces += _annotations(made, function, namespace)
    for name, chain_used in facts.imports:
        _lookup.follow_import(made, name, chain_used)
    if function.__closure__:
        pieces += _cells(made, function, facts)
    if function.__defaults__ or function.__kwdefaults__ or vars(function):
        pieces += _extras(made, function, facts)
    if made.reads("__doc__", "getdoc"):
        pieces.append(made.encode(function.__doc__, Mode.STATE))
    if made.reads("__name__"):
        pieces.append(text(b"n", function.__name__))
    return b"".join(pieces)


def _builtin(made: Fingerprint, chain: Chain) -> bytes:
    """Counts a name that the user has added to the built-in ones."""
    value = made.watch.variable(vars(builtins), chain[0])
    is_own = not callable(value) or _libraries.is_users_module(getattr(value, "__module__", "builtins"))
    return _lookup.look_up(made, vars(builtins), chain, Mode.TOLERANT) if value is not ABSENT and is_own else b""


def _annotations(made: Fingerprint, owner: object, namespace: Namespace) -> list[bytes]:
    """The types in annotations, which a library may act on."""
    pieces = []
    for annotation in _definitions.annotations_of(owner):
        if not isinstance(annotation, str):
            pieces.append(made.encode(annotation, Mode.TOLERANT))
        if isinstance(annotation, str) or "ForwardRef" in str(annotation) or "['" in str(annotation):
            chains = sorted(_indirect.words(str(annotation)))
            named = (chain for chain in chains if _is_users_type(chain[0], made.watch.variable(namespace, chain[0])))
            pieces += _lookup.look_up_words(made, namespace, named)
    return pieces


def _is_users_type(name: str, value: object) -> bool:
    """Whether it is a class or a module of the user's, or an alias. A library's type under its own name is neither."""
    if isinstance(value, ModuleType):
        return _libraries.is_users_namespace(vars(value))
    if isinstance(value, type) and not _libraries.is_library_class(value):
        return True
    is_type = isinstance(value, type) or type(value).__module__ in ("typing", "typing_extensions", "types")
    is_own = name in (getattr(value, "__name__", None), getattr(value, "_name", None)) if is_type else False
    return is_type and (not is_own or type(value).__name__ in ("TypeAliasType", "NewType"))


def _cells(made: Fingerprint, function: FunctionType, facts: _code.Facts) -> list[bytes]:
    pieces = []
    for name, value in _definitions.cells(function):
        chains = [chain[1:] for chain in facts.cells if chain[0] == name]
        if name in facts.tallies and type(value) in TALLIES:
            encoded = b"+"
        elif isinstance(value, ModuleType) and chains:
            encoded = b"".join(_lookup.follow(made, value, chain) for chain in chains)
        else:
            subject = f"the variable `{name}` that `{function.__qualname__}` closes over"
            encoded = made.encode(value, Mode.STATE, subject)
        pieces.append(text(b"v", name) + framed(b"=", encoded))
    return pieces


def _extras(made: Fingerprint, function: FunctionType, facts: _code.Facts) -> list[bytes]:
    """Its defaults, and the attributes that it was given."""
    code, defaults = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[: code.co_argcount]
    given = {**dict(zip(reversed(names), reversed(defaults))), **(function.__kwdefaults__ or {})}
    pieces, ignored = [], made.setting.ignored.get(id(function), ())
    for name in sorted(given.keys() - ignored):
        subject = f"the default of the argument `{name}` of `{function.__qualname__}`"
        pieces.append(text(b"d", name) + made.encode(given[name], Mode.STATE, subject))
    for name, value in sorted(vars(function).items()):
        if made.reads(name, "__dict__") or not (name.startswith("_") or f".{name}" in facts.tallies):
            pieces.append(text(b".", name) + made.encode(value, Mode.STATE, f"`{function.__qualname__}.{name}`"))
    return pieces


def closure(made: Fingerprint, function: FunctionType) -> bytes:
    """For a function that a library has made."""
    made.note_unsteady()
    if "__wrapped__" in vars(function):
        return made.wrapper(function)
    held = list(_definitions.cells(function)), function.__defaults__, function.__kwdefaults__
    return made.encode(held, Mode.STATE)


def members(made: Fingerprint, kind: Any) -> bytes:
    made.watch.members(kind)
    pieces = [made.encode((type(kind), kind.__bases__), Mode.STATE)]
    # A class that says how its objects are keyed takes its data upon itself.
    usual = Mode.TOLERANT if hasattr(kind, "__cache_key__") else Mode.STATE
    for name, value in _definitions.members(kind):
        is_code = callable(value) or hasattr(type(value), "__get__")
        if (
            is_code
            or is_special(name)
            or not name.startswith("_")
            or shape_of(kind).library_bases
            or made.reads(name, "__dict__")
        ):
            mode = Mode.TOLERANT if name.startswith("_") and name.endswith("_") and not is_code else usual
            pieces.append(text(b".", name) + made.encode(value, mode, f"the attribute `{kind.__qualname__}.{name}`"))
    if made.reads("__doc__", "getdoc"):
        pieces.append(made.encode(kind.__doc__, Mode.STATE))
    pieces += _annotations(made, kind, getattr(sys.modules.get(kind.__module__), "__dict__", {}))
    if made.reads("__subclasses__"):
        pieces.append(made.encode(type.__subclasses__(kind), Mode.STATE))
    return b"".join(pieces)
