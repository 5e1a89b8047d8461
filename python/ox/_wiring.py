"""The nodes of a pipeline, and how their names connect them. Nothing runs here."""

from __future__ import annotations

import enum
import itertools
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import TYPE_CHECKING, Any, Callable, NamedTuple, TypeVar, Union, overload

from . import _definitions, _live
from ._calls import STARRED, Function
from ._errors import UsageError, hinted
from ._refs import ResultRef

if TYPE_CHECKING:
    from ._client import Client

F = TypeVar("F", bound=Callable[..., Any])
Row = dict[str, Any]

MOST_ITEMS = 10_000_000


class Inherit(enum.Enum):
    INHERIT = "the cache of the pipeline around it"


@overload
def node(function: F, /, *, output_name: str | None = None, cache: bool = True) -> F: ...


@overload
def node(
    *,
    output_name: str | None = None,
    cache: bool = True,
    ignore: Iterable[str] = (),
    serialization_depth: int | None = None,
) -> Callable[[F], F]: ...


def node(
    function: Callable[..., Any] | None = None,
    /,
    *,
    output_name: str | None = None,
    cache: bool = True,
    ignore: Iterable[str] = (),
    serialization_depth: int | None = None,
) -> Any:
    """Makes a function a step of pipelines. Its output has its own name, unless it is given another."""
    if output_name is not None and (not isinstance(output_name, str) or not output_name):
        raise UsageError(hinted(f"`output_name` is {output_name!r}", "a node has one output, whose name is a text"))

    def decorate(given: Callable[..., Any]) -> Any:
        own = Function(given, None, ignore, serialization_depth, cache)

        def step(*args: Any, **kwargs: Any) -> Any:
            if not own.is_cached:
                _live.note_source(f"`{own.name}`")
            return given(*args, **kwargs)

        own.mark(step, given)
        vars(step)["output_name"] = output_name or own.name.rpartition(".")[2]
        return step

    return decorate if function is None else decorate(function)


class Step:
    """A function as a node."""

    def __init__(self, given: Callable[..., Any]) -> None:
        inner: Any = getattr(given, "__func__", given)
        if not isinstance(getattr(inner, "output_name", None), str):
            hint = "decorate it with `@ox.node(output_name=…)`, or pass a pipeline or its `as_node()`"
            raise UsageError(hinted(f"{given!r} is no node", hint))
        # A decorator around the node hides it from `Function`, but has copied its attributes.
        marker = vars(inner).get("_ox") if _definitions.marker(inner) is None else None
        options = (marker.ignore, marker.depth, marker.is_cached) if marker else ()
        self.given, self.function = given, Function(given, None, *options)
        self.name, self.outputs = self.function.name, (inner.output_name,)
        parameters = list(self.function.signature()[0].parameters.values())[len(self.function.args) :]
        named = [each for each in parameters if each.kind not in STARRED]
        self._by_position = [(each.name, each.default) for each in named if each.kind is each.POSITIONAL_ONLY]
        self.inputs = tuple(each.name for each in named)
        self.required = (
            frozenset(each.name for each in named if each.default is each.empty) - self.function.kwargs.keys()
        )

    def arguments(self, row: Row) -> tuple[tuple[Any, ...], dict[str, Any]]:
        named = {name: row[name] for name in self.inputs if name in row}
        return tuple(named.pop(name, default) for name, default in self._by_position), named


class Spread(NamedTuple):
    """How inputs that are lists become items."""

    names: tuple[str, ...]
    mode: str

    @classmethod
    def of(cls, map_over: str | Iterable[str], mode: str, inputs: Iterable[str]) -> Spread:
        names, known = (map_over,) if isinstance(map_over, str) else tuple(map_over), list(inputs)
        if mode not in ("zip", "product"):
            raise UsageError(hinted(f"`map_mode` is {mode!r}", 'use "zip" or "product"'))
        if not names or len(set(names)) < len(names):
            raise UsageError(hinted(f"`map_over` is {map_over!r}", "name one or more inputs, each once"))
        _check_known("`map_over`", names, "input", known)
        return cls(names, mode)

    def rows(self, inputs: Row) -> list[Row]:
        columns = [_items(name, inputs) for name in self.names]
        count = 1
        for column in columns:
            count = count * len(column) if self.mode == "product" else len(column)
        if self.mode == "zip" and any(len(column) != count for column in columns):
            lengths = ", ".join(f"`{name}` has {len(column)}" for name, column in zip(self.names, columns))
            raise UsageError(
                hinted(f"the lists to map over differ in length: {lengths}", 'for all pairs, use `map_mode="product"`')
            )
        if count > MOST_ITEMS:
            raise UsageError(
                hinted(f"the map has {count:,} items, and the limit is {MOST_ITEMS:,}", "let each item be a batch")
            )
        items = zip(*columns) if self.mode == "zip" else itertools.product(*columns)
        return [{**inputs, **dict(zip(self.names, item))} for item in items]


def _items(name: str, inputs: Row) -> list[Any]:
    if name not in inputs:
        raise UsageError(hinted(f"the input `{name}` is missing, and is to be mapped over", "give it a list"))
    value = inputs[name].load() if type(inputs[name]) is ResultRef else inputs[name]
    if (
        isinstance(value, (str, bytes, Mapping, set, frozenset))
        or hasattr(value, "columns")
        or not isinstance(value, Iterable)
    ):
        hint = "give it a list, or something else that has its items in an order"
        raise UsageError(hinted(f"cannot map over `{name}`, which is of type `{type(value).__name__}`", hint))
    return list(value)


def _check_known(who: str, names: Iterable[str], what: str, known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise UsageError(
                hinted(f"{who} names `{name}`, which is no {what}", f"the {what}s are: {', '.join(known) or 'none'}")
            )


class Nested:
    """A pipeline as a node."""

    def __init__(
        self,
        graph: Graph,
        input_mapping: Mapping[str, str],
        output_mapping: Mapping[str, str],
        map_over: str | Iterable[str] | None,
        map_mode: str,
    ) -> None:
        _check_known("`input_mapping`", input_mapping.values(), "input", graph.inputs)
        _check_known("`output_mapping`", output_mapping, "output", graph.outputs)
        for title, mapping in ("input_mapping", input_mapping), ("output_mapping", output_mapping):
            if len(set(mapping.values())) < len(mapping):
                raise UsageError(hinted(f"`{title}` maps two names to one", "give each its own"))
        self.graph, self.name = graph, graph.name
        outer = {inner: outer for outer, inner in input_mapping.items()}
        # By their names inside: the names that its inputs and outputs have outside.
        self.takes = {name: outer.get(name, name) for name in graph.inputs}
        self.gives = {name: output_mapping.get(name, name) for name in graph.outputs}
        # The outputs that a mapping has passed over. They give way to others of the same name.
        self.unmapped = set(graph.outputs) - output_mapping.keys() if output_mapping else set()
        self.inputs = tuple(dict.fromkeys(self.takes.values()))
        self.required = frozenset(self.takes[name] for name in graph.required)
        self.spread = None
        if map_over is not None:
            spread = Spread.of(map_over, map_mode, self.inputs)
            self.spread, self.required = spread, self.required | set(spread.names)
        elif map_mode != "zip":
            raise UsageError(hinted("`map_mode` has no effect without `map_over`", "name the inputs to map over"))

    def __repr__(self) -> str:
        return f"<node of {self.name}>"


Node = Union[Step, Nested]


class Graph:
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    required: frozenset[str]

    def __init__(
        self, nodes: Sequence[Node], name: str | None, cache: Client | Inherit | None, depth: int | None
    ) -> None:
        self.name = name or f"pipeline({', '.join(each.name for each in nodes)})"
        self.cache, self.depth = cache, depth
        # For each node, by its own names: the names under which its outputs are seen here.
        self.exposed = _exposed(nodes)
        producers: dict[str, Node] = {}
        for each in nodes:
            for output in self.exposed[each].values():
                if output in producers:
                    message = f"both `{producers[output].name}` and `{each.name}` have the output `{output}`"
                    raise UsageError(hinted(message, "give one another `output_name`, or an `output_mapping`"))
                producers[output] = each
        self.nodes = _in_order(nodes, producers)
        self.outputs = tuple(producers)
        self.inputs = tuple(dict.fromkeys(name for each in nodes for name in each.inputs if name not in producers))
        self.required = frozenset(name for each in nodes for name in each.required if name not in producers)

    def check(self, inputs: Row) -> None:
        _check_known("`inputs`", inputs, "input", self.inputs)
        for each in self.nodes:
            for name in sorted((each.required & self.required) - inputs.keys()):
                raise UsageError(
                    hinted(f"the input `{name}` is missing, which `{each.name}` needs", "add it to `inputs`")
                )


def _exposed(nodes: Sequence[Node]) -> dict[Node, dict[str, str]]:
    gives = {each: each.gives if isinstance(each, Nested) else {each.outputs[0]: each.outputs[0]} for each in nodes}
    names = [name for each in nodes for name in gives[each].values()]
    return {
        each: {
            own: name
            for own, name in gives[each].items()
            if not (
                isinstance(each, Nested) and own in each.unmapped and (names.count(name) > 1 or name in each.inputs)
            )
        }
        for each in nodes
    }


def _in_order(nodes: Sequence[Node], producers: dict[str, Node]) -> list[Node]:
    """Each node comes after those whose outputs it takes, and otherwise where the user put it."""
    ordered: list[Node] = []
    waiting = list(nodes)
    while waiting:
        left: Set[Node] = set(waiting)
        ready = next((each for each in waiting if not any(producers.get(name) in left for name in each.inputs)), None)
        if ready is None:
            way = [waiting[0]]
            while way.count(way[-1]) < 2:
                way.append(next(producers[name] for name in way[-1].inputs if producers.get(name) in left))
            cycle = " → ".join(each.name for each in reversed(way[way.index(way[-1]) :]))
            raise UsageError(
                hinted(f"the nodes form a cycle: {cycle}", "an output cannot have the name of an input before it")
            )
        ordered.append(ready)
        waiting.remove(ready)
    return ordered
