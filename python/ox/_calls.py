"""A function with its options, and one call of it with its arguments bound to their names."""

from __future__ import annotations

import functools
import inspect
import weakref
from collections.abc import Iterable
from types import FunctionType, MethodType
from typing import Any, Callable, TypeVar

from . import _code, _definitions, _libraries
from ._errors import UsageError, hinted
from ._keys import Memo
from ._refs import loaded

F = TypeVar("F", bound=Callable[..., Any])

DEFAULT_DEPTH = 16
STARRED = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)

# For each function: its code and its defaults, and the signature that they give.
_signatures: weakref.WeakKeyDictionary[FunctionType, tuple[object, object, object, inspect.Signature]]
_signatures = weakref.WeakKeyDictionary()


def check_depth(depth: int | None) -> int | None:
    if depth is not None and (type(depth) is not int or depth < 0):
        raise UsageError(hinted(f"`serialization_depth` is {depth!r}", "give a number of levels, such as 16"))
    return depth


class Function:
    """Partials, bound methods and this package's own decorators are taken off, so that their arguments get names."""

    def __init__(
        self,
        given: Callable[..., Any],
        name: str | None = None,
        ignore: Iterable[str] = (),
        depth: int | None = None,
        is_cached: bool = True,
    ) -> None:
        if isinstance(given, (classmethod, staticmethod, property)):
            kind = type(given).__name__
            raise UsageError(hinted(f"expected a function, but got a `{kind}`", f"put `@{kind}` above this decorator"))
        if not callable(given):
            hint = "give options by name, and a function without calling it"
            raise UsageError(hinted(f"expected a function, but got a value of type `{type(given).__name__}`", hint))
        self.chosen_name, self.depth, self.is_cached = name, check_depth(depth), is_cached
        self.ignore = frozenset([ignore] if isinstance(ignore, str) else ignore)
        self.args: tuple[Any, ...] = ()
        self.kwargs: dict[str, Any] = {}
        self.callable: Any = given
        self.memo = Memo()
        while self._unwrap():
            pass
        own_name = getattr(self.callable, "__qualname__", None) or type(self.callable).__name__
        self.name: str = self.chosen_name or own_name.rpartition("<locals>.")[2]
        if getattr(self.callable, "__code__", None) and self.callable.__code__.co_flags & DEFERRING:
            hint = "cache a plain function that gives the finished value, such as a list"
            raise UsageError(
                hinted(f"`{self.name}` is a generator or a coroutine, whose result cannot be stored", hint)
            )
        _libraries.adopt(self.callable)
        if ignore:
            self._check_ignored()

    def _unwrap(self) -> bool:
        outer = self.callable
        marker = _definitions.marker(outer)
        if marker is not None:
            self.chosen_name = self.chosen_name or marker.chosen_name
            self.depth = marker.depth if self.depth is None else self.depth
            self.ignore, self.is_cached = self.ignore | marker.ignore, self.is_cached and marker.is_cached
            inner, args, kwargs = marker.callable, marker.args, marker.kwargs
        elif type(outer) is FunctionType:
            return False
        elif type(outer) is functools.partial:
            inner, args, kwargs = outer.func, outer.args, outer.keywords
        elif type(outer) is MethodType:
            inner, args, kwargs = outer.__func__, (outer.__self__,), {}
        else:
            inner, args, kwargs = inspect.getattr_static(type(outer), "__call__", None), (outer,), {}
            if type(inner) is not FunctionType or not _libraries.is_users_function(inner):
                return False
        self.callable, self.args, self.kwargs = inner, (*args, *self.args), {**kwargs, **self.kwargs}
        return True

    def _check_ignored(self) -> None:
        parameters = self.signature()[0].parameters
        unknown = sorted(map(str, self.ignore - parameters.keys()))
        if unknown and not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            hint = f"`ignore` takes names among: {', '.join(parameters)}"
            raise UsageError(hinted(f"`{self.name}` has no argument `{unknown[0]}`", hint))

    def signature(self) -> tuple[inspect.Signature, bool]:
        """Its signature, and whether that is certain. A wrapper may pass on other arguments than it got."""
        function = self.callable
        if type(function) is not FunctionType or vars(function).keys() & {"__wrapped__", "__signature__"}:
            try:
                return inspect.signature(function), False
            except (TypeError, ValueError):
                return ANYTHING, False
        known = _signatures.get(function)
        code, defaults, keywords = function.__code__, function.__defaults__, function.__kwdefaults__
        if not known or known[0] is not code or known[1] is not defaults or known[2] is not keywords:
            known = _signatures[function] = code, defaults, keywords, _signature(function)
        return known[3], _libraries.is_users_function(function)

    def source(self) -> str:
        function = inspect.unwrap(self.callable)
        if type(function) is not FunctionType or not _libraries.is_users_function(function):
            return ""
        return _code.facts(function).source

    def mark(self, wrapper: F, given: Callable[..., Any]) -> F:
        """Makes `wrapper` pass for the function that was given. As a real function, any executor can pickle it."""
        functools.update_wrapper(wrapper, given, updated=())
        vars(wrapper)["_ox"] = self
        return wrapper


_remembered = functools.lru_cache(maxsize=256)(lambda given, is_cached: Function(given, is_cached=is_cached))


def submitted(given: Callable[..., Any], is_cached: bool) -> Function:
    """A plain function is remembered, and its memo with it. A closure could keep large values alive."""
    is_plain = type(given) is FunctionType and not given.__closure__ and "<" not in given.__qualname__
    return _remembered(given, is_cached) if is_plain else Function(given, is_cached=is_cached)


DEFERRING = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
ANYTHING = inspect.signature(lambda *args, **kwargs: None)


def _signature(function: FunctionType) -> inspect.Signature:
    """It has no annotations, which Python may not be able to evaluate."""
    bare = FunctionType(function.__code__, {}, None, function.__defaults__, function.__closure__)
    bare.__kwdefaults__ = function.__kwdefaults__
    return inspect.signature(bare)


class Call:
    # Whether later calls get the same objects, as in a pipeline.
    shares_arguments = False

    def __init__(self, function: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.function = function
        self.args = (*function.args, *args) if function.args else args
        self.kwargs = {**function.kwargs, **kwargs} if function.kwargs else kwargs

    def arguments(self) -> dict[str, Any]:
        """Those that count, by name."""
        function = self.function
        signature, is_certain = function.signature()
        try:
            bound = signature.bind(*self.args, **self.kwargs)
        except TypeError as error:
            if is_certain:
                raise TypeError(f"{function.name}(): {error}") from None
            signature, bound = ANYTHING, ANYTHING.bind(*self.args, **self.kwargs)
        if is_certain:
            bound.apply_defaults()
        named = bound.arguments
        if function.ignore:
            named = {name: value for name, value in named.items() if name not in function.ignore}
            for name in named:
                if signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD:
                    named[name] = {key: value for key, value in named[name].items() if key not in function.ignore}
        if not is_certain:
            named["(by position)"] = len(self.args)
        return named

    def with_values(self, change: Callable[[Any], Any]) -> Call:
        """The same call, with each argument changed."""
        other = Call.__new__(Call)
        other.function, other.shares_arguments = self.function, self.shares_arguments
        other.args, other.kwargs = tuple(map(change, self.args)), {name: change(it) for name, it in self.kwargs.items()}
        return other

    def invoke(self, has_refs: bool = True) -> Any:
        call = self.with_values(loaded) if has_refs or self.function.ignore else self
        return call.function.callable(*call.args, **call.kwargs)
