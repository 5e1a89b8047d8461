"""What a library finds of the user's by itself: a variable that a query names, or a method added to its classes."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from types import FunctionType
from typing import Any

from . import _libraries
from ._rules.names import FORMULA, WORDS, Chain

# Code that uses one of these may hand a library some text, whose names the library looks up in that code's module.
ASKERS = frozenset(
    "query eval evaluate sql execute SQLContext from_formula ols wls glm logit mixedlm dmatrix dmatrices".split()  # noqa: SIM905
)
SQL = re.compile(r"\b(from|join)\s", re.IGNORECASE)
PRIVATE = re.compile(r"(?<!\w)_\w+")
# A longer text is data.
LONGEST_TEXT = 20_000

# These go through all attributes of an object.
INSPECTORS = re.compile(
    r"(_?pickle|cloudpickle|dill|joblib|torch|yaml)(\..*)?\.(dumps?|save|hash|Pickler)|inspect\.getmembers.*"
)
# These run code on other threads or in other processes.
WORKERS = (
    "concurrent",
    "multiprocessing",
    "threading.Thread",
    "joblib.Parallel",
    "joblib.parallel",
    "dask",
    "distributed",
)
LIVE = ("ox.File", "ox.run", "ox.load", "ox._workflow.run", "ox._workflow.load")

TABLE_LIBRARIES = ("pandas", "polars", "pyarrow", "numpy", "duckdb", "_duckdb")

# The classes to which libraries invite their users to add methods, by module.
EXTENSIBLE = {
    "pandas": ("DataFrame", "Series", "Index"),
    "polars": ("DataFrame", "LazyFrame", "Series", "Expr"),
    "xarray": ("DataArray", "Dataset"),
}


def words(text: str) -> set[Chain]:
    return {tuple(filter(None, word.split("."))) for word in WORDS.findall(text)}


def is_formula(text: str) -> bool:
    """Whether any variable that it names may be looked up. Otherwise only a table may."""
    return bool(FORMULA.search(text))


def is_table(value: object) -> bool:
    return str(type(value).__module__).partition(".")[0] in TABLE_LIBRARIES and not callable(value)


def extensible_classes() -> Iterator[type]:
    for module, names in EXTENSIBLE.items():
        namespace = getattr(sys.modules.get(module), "__dict__", {})
        yield from (namespace[name] for name in names if name in namespace)


def users_part(member: Any) -> object:
    """What the user wrote of a member of a library's class, if anything: a function, or an accessor's class."""
    held = [member]
    if isinstance(member, (property, staticmethod, classmethod)):
        held = [member.fget if isinstance(member, property) else member.__func__]
    elif type(member) is not FunctionType and hasattr(type(member), "__get__"):
        held = list(getattr(member, "__dict__", {}).values())
    for each in held:
        if type(each) is FunctionType and _libraries.is_patch(each):
            return each
        if isinstance(each, type) and each.__module__ in sys.modules and _libraries.is_users_module(each.__module__):
            return each
    return None
