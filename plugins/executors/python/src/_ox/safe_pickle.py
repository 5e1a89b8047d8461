"""The `safe-pickle` codec, which loads only the types on a list."""

from __future__ import annotations

import pickle
from typing import IO, Any

from .formats import Codec

ALLOWED = {
    "builtins": "bool bytearray bytes complex dict float frozenset int list range set slice str tuple",
    "collections": "Counter OrderedDict defaultdict deque",
    "datetime": "date datetime time timedelta timezone",
    "decimal": "Decimal",
    "fractions": "Fraction",
    "numpy": "dtype ndarray",
    "numpy.core.multiarray": "_reconstruct scalar",
    "numpy._core.multiarray": "_reconstruct scalar",
    "numpy.core.numeric": "_frombuffer",
    "numpy._core.numeric": "_frombuffer",
}

IN_A_RULE = 'add `with = { allow_types = ["NAME"] }` to the rule'


def codec(more: list[str], remedy: str = IN_A_RULE) -> Codec:
    """`more` has names such as `models.Forest`, and `sklearn.*` for the classes of a whole package."""
    names = {f"{module}.{name}" for module, names in ALLOWED.items() for name in names.split()}
    names.update(name.replace(":", ".") for name in more)
    packages = tuple(name[:-1] for name in more if name.endswith(".*"))

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            if f"{module}.{name}" in names:
                return super().find_class(module, name)
            if f"{module}.".startswith(packages):
                found = super().find_class(module, name)
                # Not a function of the package, and not a class that it only imports.
                if isinstance(found, type) and f"{found.__module__}.".startswith(packages):
                    return found
            hint = remedy.replace("NAME", f"{module}.{name}")
            raise pickle.UnpicklingError(f"`{module}.{name}` is not an allowed type\nhint: if you trust it, {hint}")

    def load(file: IO[bytes]) -> Any:
        return Unpickler(file).load()

    return Codec(load, pickle.dump)
