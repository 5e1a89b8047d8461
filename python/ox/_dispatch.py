"""Handing calls to an executor. One thread looks them up, hands them over and stores what comes back."""

from __future__ import annotations

import atexit
import collections
import concurrent.futures as futures
import contextlib
import functools
import os
import queue
import threading
import time
from typing import Any, Callable

from . import _claims
from ._calls import Call
from ._compute import OtherCode, Outcome, Task, parcel, perform
from ._errors import Error, hinted, place_of_caller, warn, warn_at
from ._keys import Key
from ._refs import ResultRef, State, refs_in, snapshot
from ._runner import Runner

# So many calls are with the executor at once. Each has its inputs in memory, and holds a lock.
MOST_AT_ONCE = 256


class Job:
    def __init__(self, call: Call, key: Key | None, awaited: int) -> None:
        self.call, self.key, self.awaited = call, key, awaited
        self.future: futures.Future[State] = futures.Future()
        self.ref: ResultRef[Any] = ResultRef(call.function.name, None, self.future)
        # Whether the key was made before all inputs were known.
        self.is_provisional = bool(key and key.with_refs)
        self.claim = _claims.Claim()
        self.task: Task | None = None
        self.handed: futures.Future[Outcome] | None = None
        self.start = 0.0
        self.place = place_of_caller()


class Dispatcher:
    def __init__(self, runner: Runner, executor: futures.Executor) -> None:
        self._runner, self._executor = runner, executor
        self.pid = os.getpid()
        self._lock = threading.Lock()
        self._steps: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._open: set[Job] = set()
        self._failed: list[ResultRef[Any]] = []
        # Only the thread uses these: the jobs whose inputs are known, and those that somebody else is computing.
        self._ready: collections.deque[Job] = collections.deque()
        self._claimed: list[Job] = []
        self._handed = 0
        self._is_warm = False

    def submit(self, call: Call) -> ResultRef[Any]:
        key = None
        if self._runner.is_cached(call.function):
            # A loop may change one dict of settings between its calls. What is ignored may be there to be filled.
            call = call if call.function.ignore else call.with_values(snapshot)
            key = self._runner.keys([call], may_wait=False)[0]
        inputs = [
            *(key.refs if key else ()),
            *(refs_in((call.args, call.kwargs)) if not key or call.function.ignore else ()),
        ]
        awaited = {ref._future for ref in inputs if ref._future}
        job = Job(call, key, len(awaited) + 1)
        self._warm_up()
        with self._lock:
            self._open.add(job)
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, name="ox dispatcher")
                self._thread.start()
        arrive = functools.partial(self._arrive, job)
        for future in awaited:
            future.add_done_callback(lambda _: self._steps.put(arrive))
        self._steps.put(arrive)
        return job.ref

    def _warm_up(self) -> None:
        """Has a pool fork its workers now. Forked by the other thread, they could inherit half an import."""
        was_warm, self._is_warm = self._is_warm, True
        if not was_warm and type(self._executor).__module__ == "concurrent.futures.process":
            context = getattr(self._executor, "_mp_context", None)
            # A pool that refuses this refuses the call too, which then says so.
            with contextlib.suppress(RuntimeError):
                if context and context.get_start_method() == "fork":
                    self._executor.submit(int)

    def wait(self) -> None:
        """Waits for all calls, and warns of the failures that nobody has looked at."""
        if self.pid != os.getpid():
            return
        while thread := self._thread:
            thread.join()
        failed, self._failed = self._failed, []
        atexit.unregister(self.wait)
        # A dependent fails with the very exception of its input.
        errors = [(ref, ref._future.exception()) for ref in failed if ref._future]
        known = {id(error) for ref, error in errors if ref._is_seen}
        for ref, error in errors:
            if id(error) not in known:
                known.add(id(error))
                message = f"`{ref._name}` failed, and nothing asked for its result: {error!r}"
                warn(hinted(message, "`client.log()` has the traceback"))

    def cancel(self) -> None:
        """Drops the calls that have not begun. The others are stored when they end."""
        with self._lock:
            jobs = list(self._open)
        for job in jobs:
            (job.handed or job.future).cancel()

    def _work(self) -> None:
        _claims.set_in_task(True)
        next_look = 0.0
        while True:
            with self._lock:
                if not self._open:
                    self._thread = None
                    return
            can_start = bool(self._ready) and self._handed < MOST_AT_ONCE
            step = None
            with contextlib.suppress(queue.Empty):
                step = self._steps.get(not can_start, _claims.LONGEST_PAUSE if self._claimed else None)
            if step:
                step()
            elif can_start:
                self._step(self._start, self._ready.popleft())
            if self._claimed and time.monotonic() > next_look:
                self._ready += self._claimed
                self._claimed, next_look = [], time.monotonic() + _claims.LONGEST_PAUSE

    def _arrive(self, job: Job) -> None:
        job.awaited -= 1
        if not job.awaited:
            self._ready.append(job)

    def _step(self, step: Callable[[Job], State | None], job: Job) -> None:
        """Takes a job further, and ends it if that gives a result or fails."""
        error, state = None, None
        warn_at(job.place)
        try:
            if job.handed or not job.future.cancelled():
                state = step(job)
                if state is None:
                    return
        except BaseException as raised:
            error = raised
        job.claim.release()
        job.task = None
        if isinstance(error, futures.CancelledError):
            job.future.cancel()
        if job.future.set_running_or_notify_cancel():
            if state:
                job.future.set_result(state)
            else:
                if not self._failed:
                    # A client that is never closed warns as the program ends.
                    atexit.register(self.wait)
                self._failed.append(job.ref)
                job.future.set_exception(error)
        with self._lock:
            self._open.discard(job)

    def _start(self, job: Job) -> State | None:
        runner, call = self._runner, job.call
        if job.key:
            if job.is_provisional:
                job.key, job.is_provisional = self._final_key(call, job.key), False
            job.key, found = runner.find([call], [job.key])[0]
            if not found.stored:
                claim = runner.claim(found.key, is_lent=True)
                if claim is None:
                    self._claimed.append(job)
                    return None
                job.claim = claim
                job.key, found = runner.find([call], [job.key])[0]
            if found.stored:
                return runner.hit(call, job.key, found)
        ready, job.key = runner.with_inputs(call, job.key)
        job.task = Task(ready, job.key, runner.options, runner.setting(call.function.depth).depth)
        job.start = time.perf_counter()
        try:
            job.handed = self._executor.submit(perform, parcel(job.task, self._executor))
        except RuntimeError as error:
            if isinstance(error, futures.BrokenExecutor):
                raise
            # The executor was shut down while this call waited for its turn.
            return self._finish(job, job.task)
        self._handed += 1
        job.handed.add_done_callback(lambda _: self._steps.put(functools.partial(self._come_back, job)))
        return None

    def _final_key(self, call: Call, earlier: Key) -> Key:
        key = self._runner.key(call, earlier=earlier)
        changed = earlier.changed(key)
        if changed:
            message = (
                f"`{changed}` changed while `{call.function.name}` waited for its inputs, so it gets the new value"
            )
            warn(hinted(message, "change neither a global nor an argument while a call may be using it"))
        return key

    def _come_back(self, job: Job) -> None:
        self._handed -= 1
        assert job.handed
        self._step(functools.partial(self._finish, outcome_of=job.handed.result), job)

    def _finish(self, job: Job, outcome_of: Callable[[], Outcome]) -> State:
        runner, call, key = self._runner, job.call, job.key
        try:
            try:
                outcome = outcome_of()
            except OtherCode as difference:
                message = f"`{call.function.name}` runs in this process, since a worker differs: {difference}"
                warn(hinted(message, "start a new executor, or pass the value as an argument"))
                assert job.task
                outcome = job.task()
        except Exception as error:
            if not isinstance(error, futures.CancelledError):
                runner.log_failure(call, key, error, time.perf_counter() - job.start)
            raise
        for path, digest in key.files.items() if key else ():
            if _digest(runner, path) != digest:
                outcome = outcome._replace(doubt=hinted(f"`{path}` changed while it ran", "make the call again"))
        return runner.keep(call, key, outcome, wants_value=False)


def _digest(runner: Runner, path: str) -> str | None:
    try:
        return runner.backend.hash_file(path)
    except Error:
        return None
