"""`ox.Pipeline`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

from . import _flow
from ._calls import check_depth
from ._client import Client
from ._errors import UsageError, hinted
from ._wiring import Graph, Inherit, Nested, Node, Row, Spread, Step


class Outputs(Mapping[str, Any]):
    """A pipeline's values by name. Each is loaded when it is first asked for."""

    def __init__(self, row: Row) -> None:
        self._row = row
        self._loaded: Row = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._loaded:
            self._loaded[name] = _flow.value_of(self._row[name])
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._row

    def __iter__(self) -> Iterator[str]:
        return iter(self._row)

    def __len__(self) -> int:
        return len(self._row)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)

    def __cache_key__(self) -> object:
        return dict(self)


class Pipeline:
    """Nodes that are wired by name: a parameter gets the output, or else the input, that is called so.

    Nothing is cached without a `cache`. A nested pipeline has that of the one around it, unless it has its own or None.
    """

    def __init__(
        self,
        nodes: Iterable[object],
        cache: Client | Inherit | None = Inherit.INHERIT,
        *,
        name: str | None = None,
        serialization_depth: int | None = None,
    ) -> None:
        if not isinstance(cache, (Client, Inherit, type(None))):
            raise UsageError(
                hinted(f"{cache!r} is no cache", 'pass one such as `ox.DiskCache(path=".cache")`, or None')
            )
        self._graph = Graph([_node(each) for each in nodes], name, cache, check_depth(serialization_depth))

    def __repr__(self) -> str:
        return f"<Pipeline {', '.join(self._graph.inputs)} → {', '.join(self._graph.outputs)}>"

    def __cache_key__(self) -> object:
        return _flow.structure(self._graph)

    def run(self, inputs: Mapping[str, Any] | None = None, *, progress: bool = True) -> Mapping[str, Any]:
        """Gives each node's value, by its output's name."""
        row = dict(inputs or {})
        self._graph.check(row)
        return self._outputs(_flow.run(self._graph, row, self._scope(progress)))

    def map(
        self,
        inputs: Mapping[str, Any],
        map_over: str | Iterable[str],
        map_mode: Literal["zip", "product"] = "zip",
        *,
        progress: bool = True,
    ) -> Mapping[str, list[Any]]:
        """Runs once for each item of the inputs in `map_over`, and gives a list for each output."""
        spread, given = Spread.of(map_over, map_mode, self._graph.inputs), dict(inputs)
        self._graph.check(given)
        return self._outputs(_flow.run_each(self._graph, spread.rows(given), self._scope(progress), wants_values=True))

    def as_node(
        self,
        input_mapping: Mapping[str, str] | None = None,
        output_mapping: Mapping[str, str] | None = None,
        map_over: str | Iterable[str] | None = None,
        map_mode: Literal["zip", "product"] = "zip",
    ) -> Nested:
        """The pipeline as a node of another. Both mappings go the way of the data; `map_over` has the outer names."""
        return Nested(self._graph, input_mapping or {}, output_mapping or {}, map_over, map_mode)

    def _scope(self, shows_progress: bool) -> _flow.Scope:
        return _flow.Scope(None, None, shows_progress).within(self._graph)

    def _outputs(self, row: Row) -> Outputs:
        outputs = {name: row[name] for name in self._graph.outputs}
        _flow.wait(_flow.Column(outputs.values()))
        return Outputs(outputs)


def _node(given: Any) -> Node:
    return given if isinstance(given, Nested) else given.as_node() if isinstance(given, Pipeline) else Step(given)
