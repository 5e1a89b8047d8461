"""What the encoding knows of classes: which have a value, and how their objects are taken apart."""

from __future__ import annotations

import functools
import sys
import types
import typing
import weakref
from typing import Any, Callable

from . import _arrays, _libraries

# Classes that give an object no state.
BARE_BASES = ("builtins.object", "abc.ABC", "typing.Generic", "typing.Protocol")
# What threads and processes coordinate by. It holds no data.
COORDINATORS = frozenset(
    """
    _thread.lock _thread.RLock threading.Condition threading.Semaphore threading.Barrier
    multiprocessing.synchronize.SemLock multiprocessing.synchronize.Condition concurrent.futures._base.Executor
    """.split()  # noqa: SIM905
)
# By package: the attributes in which its objects keep addresses, or remember what follows from their other attributes.
INCIDENTAL = {
    "matplotlib": ("_lut", "_isinit"),
    "networkx": ("__networkx_cache__",),
    "pandas": ("_cache",),
    "scipy": ("_has_canonical_format", "_has_sorted_indices"),
    "sklearn": ("_stop_words_id",),
    "statsmodels": ("_cache",),
    "xarray": ("_cache",),
}
GENERATORS = ("Random", "RandomState", "Generator", "SeedSequence")


def dotted(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


# For types that are only what they hold.
HOLDERS: dict[type, Callable[[Any], object]] = {
    types.MethodType: lambda method: (method.__func__, unless_shared(method.__self__)),
    functools.partial: lambda partial: (partial.func, partial.args, partial.keywords),
    functools.partialmethod: lambda partial: (partial.func, partial.args, partial.keywords),
    functools.cached_property: lambda attribute: attribute.func,
    functools.singledispatchmethod: lambda method: method.dispatcher,
    property: lambda attribute: (attribute.fget, attribute.fset, attribute.fdel),
    staticmethod: lambda method: method.__func__,
    classmethod: lambda method: method.__func__,
    types.MappingProxyType: dict,
    type({}.keys()): list,
    type({}.values()): list,
    type({}.items()): list,
    bytearray: bytes,
    memoryview: lambda view: (view.format, view.shape, view.tobytes()),
    weakref.ref: lambda reference: reference(),
    types.MemberDescriptorType: lambda slot: slot.__name__,
    types.GetSetDescriptorType: lambda slot: slot.__name__,
}
# The same for classes that are known by name, and their subclasses.
NAMED_HOLDERS: dict[str, Callable[[Any], object]] = {
    "pathlib.PurePath": str,
    "pathlib._local.PurePath": str,
    "logging.Logger": lambda logger: logger.name,
    # What else these hold follows from that, and has addresses in it.
    "pydantic.type_adapter.TypeAdapter": lambda adapter: (adapter._type, adapter._config),
    "pydantic._internal._validate_call.ValidateCallWrapper": lambda wrapper: (
        (wrapper.function, typing.get_type_hints(wrapper.function, include_extras=True)),
        (wrapper.validate_return, wrapper.config_wrapper.config_dict),
    ),
    "typing.ForwardRef": lambda reference: reference.__forward_arg__,
    "annotationlib.ForwardRef": lambda reference: reference.__forward_arg__,
    "typing.TypeAliasType": lambda alias: alias.__value__,
    "loguru._logger.Logger": lambda _: None,
    "threading.Event": lambda event: event.is_set(),
    "_thread._local": lambda local: local.__dict__,
    "_contextvars.ContextVar": lambda variable: sys.modules["_contextvars"].copy_context().get(variable),
    "collections._tuplegetter": lambda getter: getter.__reduce__()[1][0],
    "_collections._tuplegetter": lambda getter: getter.__reduce__()[1][0],
}


def unless_shared(owner: object) -> object:
    """`random.random` is a method of the library's own generator, whose state no call is keyed on."""
    for module, name in ("random", "_inst"), ("numpy.random.mtrand", "_rand"):
        if getattr(sys.modules.get(module), name, None) is owner:
            return module
    return owner


def _slots(kind: type) -> list[tuple[str, Any]]:
    found = (item for base in kind.__mro__ if "__slots__" in vars(base) for item in vars(base).items())
    return [(name, slot) for name, slot in found if type(slot) is types.MemberDescriptorType]


class Shape:
    """How the objects of one class are taken apart."""

    def __init__(self, kind: type) -> None:
        names = [dotted(base) for base in kind.__mro__]
        titles = [(str(base.__module__).partition(".")[0], base.__name__) for base in kind.__mro__]
        reducers = [NAMED_HOLDERS.get(name) or _arrays.REDUCERS.get(title) for name, title in zip(names, titles)]
        self.reducer = HOLDERS.get(kind) or next(filter(None, reducers), None)
        self.collect = next((_arrays.LAZY[title] for title in titles if title in _arrays.LAZY), None)
        self.coordinates = not COORDINATORS.isdisjoint(names)
        # Only its library can tell what such an object's state is.
        bases = [base for base, name in zip(kind.__mro__, names) if name not in BARE_BASES]
        self.library_bases = [base for base in bases if not _libraries.is_users_module(base.__module__)]
        self.is_users = kind not in self.library_bases and kind is not object
        self.is_generator = any(name in GENERATORS for _, name in titles)
        self.is_iterator = hasattr(kind, "__next__") and not hasattr(kind, "getvalue") and not self.is_users
        lazy = [
            (base, name) for base in bases for name, it in vars(base).items() if type(it) is functools.cached_property
        ]
        self.lazy = [name for base, name in lazy if base not in self.library_bases]
        self.incidental = {name for base, name in lazy if base in self.library_bases}
        self.incidental.update(name for package, _ in titles for name in INCIDENTAL.get(package, ()))
        self.is_event = "threading.Event" in names
        self.is_mock = "unittest.mock.NonCallableMock" in names
        self.is_proxy = any(name == "ObjectProxy" for _, name in titles)
        self.slots = _slots(kind) if self.is_users else []
        # Containers, dataclasses and the standard library's values are no level of depth.
        is_standard = all(_libraries.is_standard(base.__module__) for base in bases)
        is_container = issubclass(kind, (tuple, list, dict, set)) or hasattr(kind, "__dataclass_fields__")
        self.is_level = not is_container and (not is_standard or kind.__name__.endswith("Namespace"))


shape_of: Callable[[Any], Shape] = functools.lru_cache(maxsize=4096)(Shape)
