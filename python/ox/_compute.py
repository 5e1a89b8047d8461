"""Computing one call, and checking that its key still fits. This runs wherever the function does."""

from __future__ import annotations

import contextlib
import importlib
import io
import os
import pickle
import sys
import time
from collections.abc import Iterable, Sequence
from typing import Any, Callable, NamedTuple

from . import _claims, _definitions, _file, _keys, _live, _unloaded
from ._calls import Call, Function
from ._errors import UnkeyableError, hinted
from ._fingerprint import Known, Part, Setting
from ._keys import Key, Memo, Subject
from ._refs import ResultRef

# This tells one interpreter from another, but for a fork.
_TOKEN = os.urandom(8)


class Outcome(NamedTuple):
    value: Any
    duration_ms: int
    # Why the value must not be cached.
    doubt: str | None = None
    # An argument that was not the same afterwards.
    changed_argument: str | None = None
    # Whether it has looked at the path of one of its files.
    has_seen_paths: bool = False


def keys_of(
    calls: Sequence[Call],
    options: tuple[Part, ...],
    setting: Setting,
    details: frozenset[str] = frozenset(),
    may_wait: bool = True,
) -> list[Key]:
    """The calls are all of one function."""
    function = calls[0].function
    if function.chosen_name:
        options = (*options, ("option", "name", function.chosen_name))
    if function.ignore:
        setting = setting._replace(ignored={id(function.callable): function.ignore})
    subject = Subject(function.name, function.callable, options, setting, Known(details))
    memo = Memo() if details or setting.unfilled or setting.as_unloaded else function.memo
    return _keys.keys(subject, [call.arguments() for call in calls], memo, may_wait)


def compute(
    work: Callable[[], Any], key: Key | None = None, key_again: Callable[[Key | None], Key] | None = None
) -> Outcome:
    """`key_again` keys the call as it is by then: in the `view` of the key that it is given, if any."""
    outdated = _keys.outdated_memo(key) if key else None
    mentions = {path: _file.mentions.get(path) for path in (key.files if key else ())}
    count, start = len(sys.modules), time.perf_counter()
    with _live.watching() as uses:
        value = work()
        value = value.load() if type(value) is ResultRef else value
    duration_ms = round((time.perf_counter() - start) * 1000)
    if key is None or key_again is None:
        return Outcome(value, duration_ms)
    new_modules = list(sys.modules)[count:] if len(sys.modules) > count else []
    has_seen_paths = any(_file.mentions.get(path) != before for path, before in mentions.items())
    try:
        after = key_again(key)
    except UnkeyableError as error:
        return Outcome(value, duration_ms, f"afterwards, ox {error}")
    doubt = outdated or uses.doubt(key.files) or _keys.doubt(key, after, new_modules)
    if key.found.unloaded and not doubt:
        with contextlib.suppress(UnkeyableError):
            _keys.alias(key, key_again(None))
    return Outcome(value, duration_ms, doubt, key.changed_argument(after), has_seen_paths)


def _stamps(paths: Iterable[str]) -> dict[str, object]:
    """What tells whether another process gets to the same files by these paths."""
    stamps: dict[str, object] = {}
    for path in paths:
        with contextlib.suppress(OSError):
            stat = os.stat(path)
            stamps[path] = stat.st_ino, stat.st_size, stat.st_mtime_ns
    return stamps


class OtherCode(Exception):
    """A worker has other code, globals or files than the process that keyed the call."""


class Task:
    """A call for an executor. It can be pickled, and checks that the worker would run what the key says."""

    def __init__(self, call: Call, key: Key | None, options: tuple[Part, ...], depth: int) -> None:
        function = call.function
        # Pickle finds a function by its name, under which there may be one of this package's decorators.
        named = _definitions.find(
            getattr(function.callable, "__module__", None), getattr(function.callable, "__qualname__", "")
        )
        marker = _definitions.marker(named)
        self._callable = named if marker and marker.callable is function.callable else function.callable
        self._own = function.chosen_name, function.ignore
        self._arguments = call.args, call.kwargs
        self._key = key and key._replace(refs=(), memoized=())
        self._stamps = _stamps(key.files if key else ())
        self._options, self._depth = options, depth
        self._home = _TOKEN, os.getpid()
        # Dask would take equal tasks for one.
        self._nonce = os.urandom(16)

    def is_abroad(self) -> bool:
        return self._home != (_TOKEN, os.getpid())

    def __call__(self) -> Outcome:
        was_in_task = _claims.is_in_task()
        _claims.set_in_task(True)
        try:
            return self._run()
        finally:
            _claims.set_in_task(was_in_task)

    def _run(self) -> Outcome:
        function, expected = Function(self._callable), self._key
        function.chosen_name, function.ignore = self._own
        function.args, function.kwargs = (), {}
        call = Call(function, *self._arguments)
        if expected is None:
            return compute(call.invoke)
        # The files are looked at again where the key was made.
        setting = Setting(self._depth, lambda path: expected.files.get(path, ""), {}, expected.found.facts)
        if self.is_abroad():
            unloaded = expected.code.unloaded.items()
            same = (name for name, (file, digest) in unloaded if _unloaded.is_loaded_as_read(name, file, digest))
            setting = setting._replace(as_unloaded=frozenset(same))

        def key(earlier: Key | None = None) -> Key:
            return keys_of([call], self._options, earlier.view(setting) if earlier else setting, expected.details)[0]

        if not self.is_abroad():
            before = key(expected)
            changed = expected.changed(before)
        else:
            seen = _stamps(expected.files)
            for path in (path for path, stamp in self._stamps.items() if seen.get(path) != stamp):
                raise OtherCode(f"`{path}` is another file there")
            before = self._compared(expected, key)
            changed = expected.changed_argument(before)
        outcome = compute(call.invoke, before, key)
        doubt, hint = (
            outcome.doubt,
            "change neither a global nor an argument while a call may be using it; work on a copy",
        )
        if changed:
            doubt = hinted(f"`{changed}` changed after it was submitted", hint)
        elif outcome.changed_argument and not doubt:
            doubt = hinted(f"`{outcome.changed_argument}` changed while it ran", hint)
        return outcome._replace(doubt=doubt)

    @staticmethod
    def _compared(expected: Key, key: Callable[[], Key]) -> Key:
        try:
            for name in sorted(expected.code.imported):
                importlib.import_module(name)
            own = key()
        except (ImportError, UnkeyableError) as error:
            raise OtherCode(str(error).partition("\n")[0]) from None
        theirs = {*expected.head, *expected.code.parts}
        differences = [sorted(theirs ^ {*own.head, *code.parts}) for code in (own.found, own.code)]
        if all(differences):
            raise OtherCode(f"`{differences[0][0][1]}` differs there")
        return own


class _Returned:
    """An outcome on its way back, with the classes of the script by name.

    `cloudpickle` would send them whole, and on arrival replace their methods by copies that have other globals.
    """

    class Pickler(pickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            is_scripts = isinstance(value, type) and value.__module__ == "__main__" and "<" not in value.__qualname__
            return (_definitions.find, ("__main__", value.__qualname__)) if is_scripts else NotImplemented

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    def __reduce__(self) -> tuple[object, ...]:
        file = io.BytesIO()
        try:
            self.Pickler(file, 5).dump(self._outcome)
        except (pickle.PicklingError, AttributeError, TypeError):
            return Outcome, tuple(self._outcome)
        return pickle.loads, (file.getvalue(),)


def parcel(task: Task, executor: object) -> Task | bytes:
    """What to hand to `perform`. Dask would load a task in this process too, with the harm that `_Returned` names."""
    if type(executor).__module__.partition(".")[0] != "distributed":
        return task
    packed: bytes = importlib.import_module("cloudpickle").dumps(task, 5)
    return packed


def perform(handed: Task | bytes) -> Any:
    """What the executor runs. Its future gives an `Outcome`."""
    task: Task = pickle.loads(handed) if isinstance(handed, bytes) else handed
    outcome = task()
    return _Returned(outcome) if task.is_abroad() and "cloudpickle" in sys.modules else outcome
