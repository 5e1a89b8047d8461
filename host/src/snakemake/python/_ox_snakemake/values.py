"""The text that stands for a value in a key. Equal values give equal texts, in every run and every clone."""

from __future__ import annotations

import copyreg
import hashlib
import os
import sys
from types import BuiltinFunctionType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, Protocol

from .api import Evaluation
from .observe import is_snakemakes

LONGEST = 200
# All of the workflow can be reached from these classes of Snakemake's.
_BOUNDLESS = {"Workflow", "Rule", "Rules", "RuleProxy", "DAG", "StorageRegistry"}
_STATELESS = {"Checkpoints", "CheckpointsProxy", "Checkpoint", "Logger"}


class Code(Protocol):
    def code(self, value: Any) -> str:
        """The text for a function, a class or a module."""

    def opaque(self) -> None:
        """Is told that a value's content cannot be seen."""


def brief(text: str) -> str:
    return text if len(text) <= LONGEST else digest(text.encode("utf-8", "backslashreplace"))


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Encoder:
    def __init__(self, root: str, code: Code) -> None:
        self._root, self._code = root, code
        self._open: list[int] = []

    def without_root(self, text: str) -> str:
        return "<workspace>" if text == self._root else text.replace(self._root + "/", "<workspace>/")

    def text(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, bytes):
            return repr(value)
        if isinstance(value, str) and not getattr(value, "callable", None) and not self._is_users(value):
            return repr(self.without_root(str.__str__(value)))
        if id(value) in self._open:
            return f"<cycle {len(self._open) - self._open.index(id(value))}>"
        self._open.append(id(value))
        try:
            return self._compound(value)
        except Exception:
            self._code.opaque()
            return f"<{type(value).__qualname__}>"
        finally:
            self._open.pop()

    def _all(self, kind: str, values: Any) -> str:
        return brief(f"{kind}[{', '.join(map(self.text, values))}]")

    @staticmethod
    def _is_users(text: str) -> bool:
        return type(text) is not str and not is_snakemakes(type(text)) and type(text).__module__ != "numpy"

    def _compound(self, value: Any) -> str:
        kind, numpy, pandas = type(value), sys.modules.get("numpy"), sys.modules.get("pandas")
        if kind in (list, tuple):
            return self._all("" if kind is list else "tuple", value)
        if kind in (dict, MappingProxyType):
            return brief("{" + ", ".join(f"{self.text(key)}: {self.text(each)}" for key, each in value.items()) + "}")
        if kind in (set, frozenset):
            return brief("{" + ", ".join(sorted(map(self.text, value))) + "}")
        if isinstance(value, (FunctionType, type, ModuleType)):
            return self._code.code(value)
        if isinstance(value, MethodType) or (
            isinstance(value, BuiltinFunctionType) and not isinstance(value.__self__, (ModuleType, type(None)))
        ):
            return self._all("method", [value.__self__, getattr(value, "__func__", value.__name__)])
        if isinstance(value, (staticmethod, classmethod, property)):
            return self._all(kind.__name__, [getattr(value, name, None) for name in ("__func__", "fget", "fset")])
        if isinstance(value, str) and getattr(value, "callable", None):
            return self.text(value.callable)  # type: ignore[attr-defined]
        if isinstance(value, os.PathLike) and str(kind.__module__).startswith("pathlib"):
            return self._all("path", [os.fspath(value)])
        if value is os.environ or any(value is each for each in (sys.stdout, sys.stderr)):
            return kind.__name__
        if isinstance(value, Evaluation.containers().Namedlist):
            return self._all("named", Evaluation.names(value))
        if is_snakemakes(kind) and kind.__name__ in _BOUNDLESS | _STATELESS:
            if kind.__name__ in _BOUNDLESS:
                self._code.opaque()
            return kind.__name__
        if pandas and isinstance(value, (pandas.DataFrame, pandas.Series)):
            frame = value.to_frame() if isinstance(value, pandas.Series) else value
            axes = [[list(axis.names), axis.tolist()] for axis in frame.axes]
            types = [[repr(each), list(getattr(each, "categories", []))] for each in frame.dtypes]
            return self._all(kind.__name__, [types, axes, value.attrs, frame.to_numpy(object).tolist()])
        if numpy and isinstance(value, (numpy.ndarray, numpy.generic)) and kind.__module__ == "numpy":
            return self._all(kind.__name__, [str(value.dtype), value.shape, value.tolist()])
        if callable(value) and hasattr(value, "__wrapped__"):
            return self._all(kind.__name__, [value.__wrapped__])
        return self._reduced(value)

    def _reduced(self, value: Any) -> str:
        """An object counts by what it would be pickled as."""
        reducer = copyreg.dispatch_table.get(type(value))
        reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return f"{getattr(value, '__module__', '')}.{reduced}"
        return self._all("object", [list(each) if at in (3, 4) and each else each for at, each in enumerate(reduced)])
