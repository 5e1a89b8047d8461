"""The parts of a loaded class, function or module that say what it does, apart from those that Python derives."""

from __future__ import annotations

import enum
import importlib
import re
import sys
from collections.abc import Iterator
from types import FunctionType
from typing import Any

from ._errors import is_own

# These follow from the rest of a class, say where it was written, or are filled in as it is used.
DERIVED = frozenset(
    """
    __dict__ __weakref__ __module__ __qualname__ __doc__ __firstlineno__ __static_attributes__ __slotnames__
    __annotate__ __annotate_func__ __annotations_cache__ __orig_bases__ __parameters__ __type_params__ __signature__
    __abstractmethods__ __subclasshook__ __protocol_attrs__ __non_callable_proto_members__
    __dataclass_fields__ __dataclass_params__ _abc_impl
    __pydantic_core_schema__ __pydantic_validator__ __pydantic_serializer__ __pydantic_parent_namespace__
    __pydantic_setattr_handlers__ __pydantic_decorators__ __pydantic_generic_metadata__
    """.split()  # noqa: SIM905
)
FIELD = ("name", "type", "default", "default_factory", "init", "repr", "hash", "compare", "metadata", "kw_only")

# What IPython keeps among a notebook's variables.
NOTEBOOK = re.compile(r"In|Out|get_ipython|exit|quit|open|_+|_i+|_[iod]h|_i?\d+")

# A library's decorator keeps its own accounts under such names.
ACCOUNTS = re.compile(r"cache|hits|misses|stat(s|istics)|^_")


def is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def module_name(name: object) -> str:
    """`multiprocessing` gives the script another name in its workers."""
    return "__main__" if name == "__mp_main__" else str(name)


def find(module: object, qualified_name: str) -> Any:
    """What a loaded module has under this name, if anything."""
    found: Any = sys.modules.get(module) if isinstance(module, str) else None
    for name in qualified_name.split("."):
        found = getattr(found, "__dict__", {}).get(name)
        found = found.__func__ if isinstance(found, (staticmethod, classmethod)) else found
    return found


def load_name(module: str, name: str) -> Any:
    """The same, but imports the module if need be, as `pickle` would."""
    if module not in sys.modules:
        try:
            importlib.import_module(module)
        except ImportError:
            return None
    return find(module, name)


def marker(function: object) -> Any:
    """What one of this package's decorators has wrapped, if that is what the function is."""
    if type(function) is FunctionType and is_own(function.__globals__.get("__name__")):
        return vars(function).get("_ox")
    return None


def members(kind: Any) -> Iterator[tuple[str, object]]:
    own = vars(kind)
    is_enum, fields = issubclass(kind, enum.Enum), own.get("__dataclass_fields__")
    if is_enum:
        yield "__members__", [(name, member._value_, _public(member)) for name, member in kind.__members__.items()]
    if fields is not None:
        described = [[getattr(field, name, None) for name in FIELD] for field in fields.values()]
        yield "__fields__", [[_unless_missing(each) for each in field] for field in described]
        yield "__params__", repr(own.get("__dataclass_params__"))
    if "__pydantic_fields__" in own:
        # It is part of the model's schema.
        yield "__doc__", own.get("__doc__")
    for name, value in sorted(own.items(), key=lambda item: str(item[0])):
        is_function = type(value) is FunctionType
        if name in DERIVED or (name == "__annotations__" and (fields is not None or not value)):
            continue
        if is_enum and not is_function and (name in kind.__members__ or (name.startswith("_") and name.endswith("_"))):
            continue
        if fields is not None and is_function and is_special(name) and _is_generated(value):
            continue
        if name == "__hash__" and is_function and value.__code__.co_filename.startswith("<attrs generated"):
            # It holds a number that differs in each process.
            continue
        yield str(name), value


def annotations_of(owner: Any) -> list[object]:
    """Those of a class or a function. One that names what does not exist yet comes as text, or holds a `ForwardRef`."""
    if sys.version_info >= (3, 14):
        import annotationlib

        found = annotationlib.get_annotations(owner, format=annotationlib.Format.FORWARDREF)
    else:
        found = vars(owner).get("__annotations__") if isinstance(owner, type) else owner.__annotations__
    return list(found.values()) if isinstance(found, dict) else []


def _public(value: object) -> dict[str, object]:
    return {name: each for name, each in getattr(value, "__dict__", {}).items() if not name.startswith("_")}


def _unless_missing(value: object) -> object:
    return ... if type(value) is type(sys.modules["dataclasses"].MISSING) and "MISSING" in repr(value) else value


def _is_generated(method: FunctionType) -> bool:
    """Whether `dataclasses` is known to have written it. It then follows from the fields."""
    code = getattr(vars(method).get("__wrapped__", method), "__code__", None)
    return str(getattr(code, "co_qualname", "")).startswith("__create_fn__.")


def is_notebooks_own(namespace: dict[str, Any], name: str) -> bool:
    if "get_ipython" not in namespace or not NOTEBOOK.fullmatch(name):
        return False
    return getattr(namespace[name], "__globals__", None) is not namespace


def variables(namespace: dict[str, Any]) -> list[str]:
    """The names in a module that code may use without spelling them."""
    names = (name for name in list(namespace) if isinstance(name, str) and not is_notebooks_own(namespace, name))
    return sorted(name for name in names if name in ("__getattr__", "__all__") or not is_special(name))


def cells(function: FunctionType) -> Iterator[tuple[str, object]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        try:
            yield name, cell.cell_contents
        except ValueError:
            continue


def settings(wrapper: Any) -> list[tuple[str, object]]:
    """What a library's decorator holds beside the function."""
    own = vars(wrapper)
    if "registry" in own and "dispatch" in own:
        return [("registry", own["registry"])]
    if "py_func" in own:
        return [(name, own.get(name)) for name in ("targetoptions", "locals")]
    found = [*own.items(), *(cells(wrapper) if type(wrapper) is FunctionType else ())]
    return sorted((item for item in found if not ACCOUNTS.search(item[0])), key=lambda item: item[0])
