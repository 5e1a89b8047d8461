"""Running a pipeline's nodes. A row holds one item's values by name; a cached value is there as its ref."""

from __future__ import annotations

import copy
import functools
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from . import _compute, _file, _keys
from ._backend import Ended
from ._calls import Call
from ._client import Client
from ._errors import Error, UnkeyableError, hinted
from ._fingerprint import Known
from ._keys import Key, Memo, Subject
from ._progress import Progress
from ._refs import ResultRef, State, Stored, loaded
from ._runner import Unstorable
from ._wiring import Graph, Inherit, Nested, Row, Step

# So many items of a map are looked up at once.
BATCH = 500
# Under this name a row has the outputs of nested pipelines that are hidden. No output can be called so.
UNSEEN = ""


class Scope(NamedTuple):
    """What a pipeline hands down to its nodes."""

    cache: Client | None
    depth: int | None
    shows_progress: bool

    def within(self, graph: Graph) -> Scope:
        cache = self.cache if isinstance(graph.cache, Inherit) else graph.cache
        return self._replace(cache=cache, depth=self.depth if graph.depth is None else graph.depth)

    def caches(self, step: Step) -> bool:
        return self.cache is not None and self.cache._runner.is_cached(step.function)

    def adapt(self, step: Step) -> Step:
        """The step, with this depth unless it has its own."""
        if self.depth is None or step.function.depth is not None:
            return step
        step = copy.copy(step)
        step.function = copy.copy(step.function)
        step.function.depth = self.depth
        return step


class Column(list):  # type: ignore[type-arg]
    """One output of a map, for each item."""


def plain(value: Any) -> Any:
    """A value as a node gets it. It may still hold refs."""
    return [plain(item) for item in value] if type(value) is Column else value


def value_of(value: Any) -> Any:
    if type(value) is Column:
        return [value_of(item) for item in value]
    return value.load() if type(value) is ResultRef else value


def wait(value: Any) -> None:
    """Raises if a call behind the value has failed."""
    if type(value) is Column:
        for item in value:
            wait(item)
    elif type(value) is ResultRef:
        value._settled()


def _is_done(value: Any) -> bool:
    return all(map(_is_done, value)) if type(value) is Column else type(value) is not ResultRef or value.done()


def run(graph: Graph, row: Row, scope: Scope) -> Row:
    """Adds the outputs that the row lacks. `scope` is the graph's own."""
    for node in graph.nodes:
        exposed = graph.exposed[node]
        if isinstance(node, Nested):
            inputs = {name: row[name] for name in node.inputs if name in row}
            outputs = _run_nested(node, inputs, scope.within(node.graph))
            row.update((name, outputs[own]) for own, name in exposed.items())
            hidden = [value for own, value in outputs.items() if own not in exposed and own not in node.takes]
            row[UNSEEN] = Column([*row.get(UNSEEN, ()), *hidden])
        elif node.outputs[0] not in row:
            row[node.outputs[0]] = _run_step(scope.adapt(node), row, scope)
    return row


def _call(step: Step, row: Row) -> Call:
    call = Call(step.function, *step.arguments(row)).with_values(plain)
    call.shares_arguments = True
    return call


def _run_step(step: Step, row: Row, scope: Scope) -> Any:
    if scope.cache is None or not scope.caches(step):
        args, kwargs = step.arguments(row)
        return step.given(
            *(loaded(plain(each)) for each in args), **{name: loaded(plain(it)) for name, it in kwargs.items()}
        )
    call = _call(step, row)
    try:
        return scope.cache._submit(call)
    except Unstorable as error:
        return scope.cache._runner.salvage(call, error)


def run_each(graph: Graph, rows: list[Row], scope: Scope, wants_values: bool) -> Row:
    """Gives each output as a column."""
    unfinished = []
    with Progress(graph.name, len(rows), scope.shows_progress) as progress:
        for start in range(0, len(rows), BATCH):
            batch = rows[start : start + BATCH]
            _look_ahead(graph, batch, scope, wants_values)
            for row in batch:
                run(graph, row, scope)
                if all(_is_done(row[name]) for name in graph.outputs):
                    progress.advance()
                else:
                    unfinished.append(row)
        for row in unfinished:
            wait(Column(row[name] for name in graph.outputs))
            progress.advance()
    unseen = Column(row[UNSEEN] for row in rows if UNSEEN in row)
    return {**{name: Column(row[name] for row in rows) for name in graph.outputs}, UNSEEN: unseen}


def _look_ahead(graph: Graph, rows: list[Row], scope: Scope, wants_values: bool) -> None:
    """Fills in the outputs that are cached, node by node. It computes nothing, so the items still run in turn."""
    taken = {name for node in graph.nodes for name in node.inputs}
    for node in graph.nodes:
        if scope.cache is None or isinstance(node, Nested) or not scope.caches(node):
            continue
        made = [name for name in node.inputs if name in graph.outputs]
        ready = [row for row in rows if all(name in row for name in made)]
        step, runner = scope.adapt(node), scope.cache._runner
        calls = [_call(step, row) for row in ready]
        try:
            keys = runner.keys(calls) if calls else []
        except UnkeyableError:
            # The item at fault says so in its turn.
            continue
        # Only the last outputs are likely to be asked for.
        answers = runner.find(calls, keys, wants_values and node.outputs[0] not in taken) if keys else []
        for row, call, (key, found) in zip(ready, calls, answers):
            if found.stored:
                row[node.outputs[0]] = ResultRef(step.name, runner.hit(call, key, found))


def _inside(node: Nested, inputs: Row, scope: Scope) -> Row:
    def inner(row: Row) -> Row:
        return {own: row[name] for own, name in node.takes.items() if name in row}

    if node.spread is None:
        return run(node.graph, inner(inputs), scope)
    return run_each(node.graph, [inner(row) for row in node.spread.rows(inputs)], scope, wants_values=False)


def _steps(graph: Graph, scope: Scope) -> Iterator[tuple[Step, Scope]]:
    for node in graph.nodes:
        if isinstance(node, Nested):
            yield from _steps(node.graph, scope.within(node.graph))
        else:
            yield scope.adapt(node), scope


def _run_nested(node: Nested, inputs: Row, scope: Scope) -> Row:
    steps = list(_steps(node.graph, scope))
    if scope.cache is None or not all(own.caches(step) for step, own in steps):
        return _inside(node, inputs, scope)
    # An iterator could be neither keyed nor gone through twice.
    spread = {
        name: list(inputs[name])
        for name in (node.spread.names if node.spread else ())
        if isinstance(inputs.get(name), Iterator)
    }
    return Whole(node, {**inputs, **spread}, scope, steps).outputs()


def structure(graph: Graph) -> list[object]:
    """All that a pipeline's outputs depend on, beside its inputs."""
    described: list[object] = []
    for node in graph.nodes:
        if isinstance(node, Nested):
            described.append(
                (structure(node.graph), node.takes, graph.exposed[node], node.spread and tuple(node.spread))
            )
        else:
            own = node.function
            # A node that is not cached shows that by its decorator.
            function = own.callable if own.is_cached else node.given
            described.append((function, own.args, own.kwargs, sorted(own.ignore), node.inputs, node.outputs))
    return described


def _keyed_inputs(node: Step | Nested) -> set[str]:
    """The inputs that it is keyed on, or that any node inside it is."""
    if isinstance(node, Step):
        return set(node.inputs) - node.function.ignore
    inside = {name for inner in node.graph.nodes for name in _keyed_inputs(inner)}
    mapped = node.spread.names if node.spread else ()
    return {outer for own, outer in node.takes.items() if own in inside}.union(mapped)


class Whole:
    """A nested pipeline as one call. Its value only lists the results inside, each of which is loaded on demand."""

    def __init__(self, node: Nested, inputs: Row, scope: Scope, steps: list[tuple[Step, Scope]]) -> None:
        assert scope.cache
        self._node, self._inputs, self._scope, self._runner = node, inputs, scope, scope.cache._runner
        self._runners = list({id(own.cache): own.cache._runner for _, own in steps if own.cache}.values())
        depth = max(
            [own.cache._runner.setting(step.function.depth).depth for step, own in steps if own.cache], default=0
        )
        ignored = {id(step.function.callable): step.function.ignore for step, _ in steps}
        stores = [(own.cache._runner.options, self._runners.index(own.cache._runner)) for _, own in steps if own.cache]
        root = structure(node.graph), node.takes, node.spread and tuple(node.spread), stores
        # A value inside may depend on the path of a file or take over a private attribute, so those count.
        setting = self._runner.setting(depth)._replace(ignored=ignored)
        self._subject = Subject(
            node.name, root, (("option", "kind", "pipeline"),), setting, Known(frozenset({"name", "__dict__"}))
        )
        counted = _keyed_inputs(node)
        self._arguments = {name: plain(value) for name, value in inputs.items() if name in counted}

    def _key(self, earlier: Key | None = None) -> Key:
        setting = earlier.view(self._subject.setting) if earlier else self._subject.setting
        return _keys.keys(self._subject._replace(setting=setting), [self._arguments], Memo())[0]

    def outputs(self) -> Row:
        try:
            key = self._key()
        except UnkeyableError:
            # Its nodes may each be keyed, as when only one reads a private attribute. If not, they say what is wrong.
            return _inside(self._node, self._inputs, self._scope)
        for path in key.files:
            _file.mention(path)
        backend = self._runner.backend
        found = backend.find([key], with_values=True)[0]
        listing = found.data or (found.stored and _read(backend.read(found.stored)))
        if listing:
            self._runner.hits += 1
            again = functools.lru_cache(maxsize=1)(functools.partial(self._again, key))
            return {name: self._ref(listed, again, (name,)) for name, listed in json.loads(listing).items()}
        inputs = [ref._settled() for ref in key.refs]
        outcome = _compute.compute(self._run, key, self._key)
        outputs: Row = outcome.value
        try:
            self._listed(outputs.get(UNSEEN, Column()))
            listed = {name: self._listed(outputs[name]) for name in self._node.graph.outputs}
        except LookupError:
            return outputs
        if not outcome.doubt and not outcome.changed_argument and inputs == [ref._settled() for ref in key.refs]:
            backend.save(
                Ended(self._node.name, key.parts(), "", outcome.duration_ms), "", json.dumps(listed).encode(), True
            )
        return outputs

    def _run(self) -> Row:
        outputs = _inside(self._node, self._inputs, self._scope)
        wait(Column(outputs.values()))
        return outputs

    def _again(self, earlier: Key) -> Row:
        changed = earlier.changed(self._key(earlier))
        if changed:
            message = f"the cache has lost a value of `{self._node.name}`, and `{changed}` has changed since that run"
            raise Error(hinted(message, "run the pipeline again"))
        return self._run()

    def _listed(self, value: Any) -> object:
        """Raises `LookupError` for a value that is not cached, or that stands for something else, as a file does."""
        if type(value) is Column:
            return [self._listed(item) for item in value]
        state = value._settled() if type(value) is ResultRef else None
        if state is None or state.runner not in self._runners or not state.stored.read_notes().content:
            raise LookupError
        return {"name": value._name, "store": self._runners.index(state.runner), "stored": state.stored}

    def _ref(self, listed: Any, again: Any, way: tuple[Any, ...]) -> Any:
        if isinstance(listed, list):
            return Column(self._ref(item, again, (*way, at)) for at, item in enumerate(listed))
        runner, stored = self._runners[listed["store"]], Stored(*listed["stored"])

        def fresh() -> ResultRef[Any]:
            found = functools.reduce(lambda outer, step: outer[step], way, again())
            if type(found) is not ResultRef:
                raise Error(hinted(f"the cache has lost a value of `{listed['name']}`", "run the pipeline again"))
            return found

        return ResultRef(
            listed["name"], State(stored, "cached", functools.partial(runner.read, stored, None), fresh, runner)
        )


def _read(found: bytes | str | None) -> bytes | None:
    if not isinstance(found, str):
        return found
    try:
        with open(found, "rb") as file:
            return file.read()
    except OSError:
        return None
