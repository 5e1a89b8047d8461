"""The way of a call: key it, look it up, claim it, compute it, store it."""

from __future__ import annotations

import functools
import json
import os
import pickle
import time
from collections.abc import Iterable, Sequence
from typing import Any

from . import _claims, _compute, _file, _keys, _live, _serializers
from ._backend import Backend, Ended, Found
from ._calls import DEFAULT_DEPTH, Call, Function
from ._compute import Outcome
from ._errors import Error, UnkeyableError, hinted, warn
from ._fingerprint import Part, Setting
from ._keys import Key
from ._refs import Lost, Notes, ResultRef, State, Stored, replace
from ._serializers import PickleSerializer, Serializer

LONGEST_ERROR = 8_000
# A ref keeps a serialized value of up to this size, which spares asking for it.
LARGEST_KEPT = 4 << 10


class Unstorable(Error):
    """A value could not be serialized or written."""

    def __init__(self, message: str, call: Call | None = None, outcome: Outcome | None = None) -> None:
        super().__init__(message)
        self.call, self.value = call, outcome and outcome.value

    def __reduce__(self) -> tuple[object, ...]:
        return Unstorable, self.args


class Runner:
    def __init__(self, backend: Backend, serializer: Serializer, depth: int | None) -> None:
        self.backend, self.serializer = backend, serializer
        self.depth = DEFAULT_DEPTH if depth is None else depth
        self.options: tuple[Part, ...] = (("option", "serializer", _serializers.identity(serializer)),)
        self.hits = self.misses = self.failures = 0
        self._setting = Setting(self.depth, backend.hash_file, {}, {})

    def is_cached(self, function: Function) -> bool:
        return function.is_cached and not self.backend.child.greeting["is_off"]

    def setting(self, depth: int | None) -> Setting:
        return self._setting if depth is None else self._setting._replace(depth=depth)

    def keys(self, calls: Sequence[Call], may_wait: bool = True) -> list[Key]:
        """The calls are all of one function."""
        return _compute.keys_of(calls, self.options, self.setting(calls[0].function.depth), may_wait=may_wait)

    def key(self, call: Call, details: Iterable[str] = (), earlier: Key | None = None) -> Key:
        setting = self.setting(call.function.depth)
        return _compute.keys_of(
            [call], self.options, earlier.view(setting) if earlier else setting, frozenset(details)
        )[0]

    def find(self, calls: Sequence[Call], keys: Sequence[Key], with_values: bool = False) -> list[tuple[Key, Found]]:
        """Gives each call's key with what is stored under it. That key may be more detailed than the one given."""
        answers = zip(calls, keys, self.backend.find(keys, with_values))
        return [self._in_detail(call, key, found, with_values) for call, key, found in answers]

    def _in_detail(self, call: Call, key: Key, found: Found, with_values: bool) -> tuple[Key, Found]:
        """A result may depend on details in which this call differs from the one that made it."""
        while found.stored and (key.files or key.abridged):
            notes = found.stored.read_notes()
            if "name" in (*notes.details, *key.details):
                # Should this be a call inside another, that one depends on the paths too.
                for path in key.files:
                    _file.mention(path)
            if key.details.issuperset(notes.details):
                break
            detailed = self.key(call, key.details.union(notes.details))
            if detailed.digest() == notes.detailed:
                break
            key, found = detailed, self.backend.find([detailed], with_values)[0]
        return key, found

    def hit(self, call: Call, key: Key, found: Found) -> State:
        assert found.stored
        self.hits += 1
        read = functools.partial(self.read, found.stored, found.data)
        return State(found.stored, "cached", read, functools.partial(self._again, call, key), self)

    def claim(self, key: str, is_lent: bool = False) -> _claims.Claim | None:
        for anew in False, True:
            try:
                return _claims.attempt(self.backend.lock_path(anew), key, is_lent)
            except OSError:
                continue
        return _claims.Claim()

    def resolve(self, call: Call, wants_value: bool = False) -> tuple[State, Outcome | None]:
        """Finds the call's result, or else computes it on this thread and gives the outcome too."""
        if not self.is_cached(call.function):
            # Arguments that do not fit are no failure of the function.
            call.arguments()
            return self._compute(call, None, wants_value)
        key, found = self.find([call], self.keys([call]), wants_value)[0]
        if found.stored:
            return self.hit(call, key, found), None
        claim = self.claim(found.key)
        if claim is None:
            claim = next(filter(None, (self.claim(found.key) for _ in _claims.pauses())))
        try:
            # Another thread or process may have computed it meanwhile.
            key, found = self.find([call], [key], wants_value)[0]
            return (self.hit(call, key, found), None) if found.stored else self._compute(call, key, wants_value)
        finally:
            claim.release()

    def ref(self, call: Call) -> ResultRef[Any]:
        return ResultRef(call.function.name, self.resolve(call)[0])

    def value(self, call: Call) -> Any:
        if not self.is_cached(call.function):
            return call.invoke()
        try:
            state, outcome = self.resolve(call, wants_value=True)
            if outcome is None:
                try:
                    return state.read()
                except Lost as lost:
                    lost.tell(call.function.name)
                state, outcome = self._compute(call, self.key(call), wants_value=True)
            # Any other serializer may change or refuse the value, and a hit must not differ from a miss.
            return outcome.value if type(self.serializer) is PickleSerializer else state.read()
        except Unstorable as error:
            return self.salvage(call, error)

    def salvage(self, call: Call, error: Unstorable) -> Any:
        """The value that could not be stored. It is raised again if a call inside this one failed to."""
        if error.call is not call:
            raise error
        warn(str(error))
        return error.value

    def with_inputs(self, call: Call, key: Key | None) -> tuple[Call, Key | None]:
        """Loads the call's inputs. One that has to be computed again may come out otherwise, and change the key."""
        if key and not key.refs:
            return call, key
        before = [ref._settled() for ref in key.refs] if key else []
        ready = call.with_values(lambda value: replace(value, ResultRef._holding))
        if key and any(state is not ref._settled() for state, ref in zip(before, key.refs)):
            key = self.key(call, key.details)
        return ready, key

    def _compute(
        self, call: Call, key: Key | None, wants_value: bool, keeps_data: bool = False
    ) -> tuple[State, Outcome]:
        ready, key = self.with_inputs(call, key)
        start = time.perf_counter()
        try:
            work = functools.partial(ready.invoke, key is None or bool(key.refs))
            outcome = _compute.compute(work, key, functools.partial(self.key, call, key.details if key else ()))
        except Exception as error:
            self.log_failure(call, key, error, time.perf_counter() - start)
            raise
        return self.keep(call, key, outcome, wants_value, keeps_data), outcome

    def _again(self, call: Call, earlier: Key) -> ResultRef[Any]:
        name, changed = call.function.name, earlier.changed(self.key(call, earlier.details, earlier))
        if changed:
            message = f"the cache has lost the value of `{name}`, and `{changed}` has changed since that call"
            raise Error(hinted(message, "make the call again"))
        key = self.key(call, earlier.details)
        return ResultRef(name, self._compute(call, key, wants_value=False, keeps_data=True)[0])

    def _ended(self, call: Call, key: Key | None, duration_ms: int) -> Ended:
        function = call.function
        if key:
            parts = key.parts()
        else:
            parts = [
                *_keys.BASE,
                *self.options,
                *_keys.rough(call.arguments()),
                ("code", "the function", function.name),
            ]
        return Ended(function.name, parts, function.source(), duration_ms)

    def log_failure(self, call: Call, key: Key | None, error: BaseException, seconds: float) -> None:
        import traceback

        self.failures += 1
        title = traceback.format_exception_only(type(error), error)[-1].strip()
        story = "".join(traceback.format_exception(type(error), error, error.__traceback__))
        try:
            self.backend.fail(
                self._ended(call, key, round(seconds * 1000)), f"{title[:1000]}\n\n{story[-LONGEST_ERROR:]}"
            )
        except Exception as trouble:
            # The function's own error is the one to raise.
            warn(f"cannot log the failure of `{call.function.name}`: {trouble}")

    def keep(self, call: Call, key: Key | None, outcome: Outcome, wants_value: bool, keeps_data: bool = False) -> State:
        """Stores an outcome. If the caller `wants_value` and no ref, nothing is noted for dependents."""
        if outcome.changed_argument and call.shares_arguments and not outcome.doubt:
            doubt = f"it changed its input `{outcome.changed_argument}`, which other nodes and items may get too"
            outcome = outcome._replace(doubt=hinted(doubt, "let it work on a copy"))
        name, is_reusable = call.function.name, key is not None and not outcome.doubt
        self.misses += 1
        try:
            data = self.serializer.dumps(outcome.value)
            data = data.encode() if isinstance(data, str) else bytes(data)
        except Exception as cause:
            message = f"the value of `{name}` is not cached, since it cannot be serialized: {cause}"
            raise Unstorable(
                hinted(message, "return plain data, or choose another `serializer`"), call, outcome
            ) from cause
        via = None if _serializers.is_faithful(self.serializer) else self.options[0][2]
        notes = Notes() if wants_value else _keys.notes(outcome.value, via)
        if key and is_reusable:
            notes = self._with_details(notes, call, key, outcome, data)
        noted = {field: value for field, value in notes._asdict().items() if value}
        try:
            saved = self.backend.save(
                self._ended(call, key, outcome.duration_ms), json.dumps(noted) if noted else "", data, is_reusable
            )
        except (OSError, Error) as cause:
            problem = hinted(str(cause), "make room for it") if isinstance(cause, OSError) else cause
            raise Unstorable(f"the value of `{name}` cannot be stored: {problem}", call, outcome) from cause
        why = saved.why
        if outcome.doubt:
            _live.note_source(f"`{name}`")
            why = f"it is not cached: {outcome.doubt.partition(chr(10))[0]}"
            warn(f"the value of `{name}` is not cached: {outcome.doubt}")
        elif outcome.changed_argument:
            message = f"`{name}` changed its argument `{outcome.changed_argument}`, which a hit will not do"
            warn(hinted(message, "let it work on a copy, and use the value that it returns"))
        runner = self if is_reusable and saved.is_kept else None
        if runner and key and len(data) > LARGEST_KEPT and not (keeps_data or wants_value):
            read, again = functools.partial(self.read, saved.stored, None), functools.partial(self._again, call, key)
            return State(saved.stored, why, read, again, runner)
        return State(saved.stored, why, functools.partial(self.serializer.loads, data), None, runner)

    def _with_details(self, notes: Notes, call: Call, key: Key, outcome: Outcome, data: bytes) -> Notes:
        """Notes what the value may depend on beyond its key."""
        names = (os.fsencode(os.path.basename(path)) for path in key.files)
        details = ["name"] * (outcome.has_seen_paths or any(name in data for name in names))
        if key.abridged:
            inside = notes if notes.content else _keys.notes(outcome.value, None)
            details += ["__dict__"] * (not inside.content or any(name in key.abridged for _, name in inside.names))
        if key.details.issuperset(details):
            return notes
        try:
            details = sorted({*details, *key.details})
            return notes._replace(details=tuple(details), detailed=self.key(call, details, key).digest())
        except UnkeyableError:
            # What has no key could not have been stored in the value either.
            return (
                notes
                if "name" not in details
                else notes._replace(details=("name",), detailed=self.key(call, ["name"]).digest())
            )

    def read(self, stored: Stored, data: bytes | str | None) -> Any:
        """Loads a stored value."""
        data = self.backend.read(stored) if data is None else data
        if data is None:
            raise Lost("is no longer in the cache")
        try:
            if isinstance(data, bytes):
                return self.serializer.loads(data)
            with open(data, "rb") as file:
                # This spares a copy of a large value.
                is_plain_pickle = type(self.serializer) is PickleSerializer
                return pickle.load(file) if is_plain_pickle else self.serializer.loads(file.read())
        except (MemoryError, _serializers.Refused):
            raise
        except Exception as cause:
            problem = f"cannot be loaded: {type(cause).__name__}: {cause}"
            raise Lost(problem) from cause
