"""The names of libraries through which code can get at the user's names without spelling them."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any, NamedTuple

from . import _libraries
from ._definitions import module_name
from ._rules.reach import NO_REFLECTION, REFLECTION, lineage

# The rest of `REFLECTION` may reach both.
OF_OWN_MODULE = ("builtins.eval", "builtins.exec", "builtins.globals")
OF_OTHER_MODULES = ("importlib", "pkgutil", "builtins.__import__")


class Scope(NamedTuple):
    own_module: bool
    other_modules: bool


@functools.lru_cache(maxsize=8192)
def scope(dotted: str) -> Scope:
    """What code may reach that uses this name."""
    steps = set() if dotted.startswith(NO_REFLECTION) else set(lineage(dotted))
    own, others = not steps.isdisjoint(OF_OWN_MODULE), not steps.isdisjoint(OF_OTHER_MODULES)
    is_any = not own and not others and not steps.isdisjoint(REFLECTION)
    return Scope(own or is_any, others or is_any)


def other_modules() -> Iterator[dict[str, Any]]:
    """The namespaces of the user's loaded modules. The script is none that code would import."""
    for name, module in sorted(sys.modules.copy().items()):
        is_file = isinstance(module, ModuleType) and "__file__" in vars(module)
        if is_file and module_name(name) != "__main__" and _libraries.is_users_module(name):
            yield vars(module)
