"""`ox.Client`, and `ox.cache`, which shares one among the functions of a folder."""

from __future__ import annotations

import os
import sys
import weakref
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Callable, TypeVar, overload

from . import _claims, _live
from ._backend import Backend
from ._calls import Call, Function, check_depth, submitted
from ._child import Child, to_hex
from ._errors import Error, UsageError, hinted
from ._refs import ResultRef, State, Stored
from ._runner import Runner
from ._serializers import PickleSerializer, Serializer

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from datetime import timedelta

    from typing_extensions import Self

    from ._dispatch import Dispatcher
    from ._history import Diff, Entry, Named
    from ._store import Store

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


class Client:
    """Makes cached calls, and shows past ones. It uses the cache of the enclosing workspace, or else of this folder."""

    def __init__(
        self,
        store_dir: str | os.PathLike[str] | None = None,
        *,
        store: Store | None = None,
        executor: Executor | None = None,
        serializer: Serializer | None = None,
        serialization_depth: int | None = None,
    ) -> None:
        if store is not None and store_dir is not None:
            raise UsageError(hinted("a client cannot have both `store` and `store_dir`", "pass one of them"))
        if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
            raise UsageError(hinted(f"{executor!r} is no executor", "pass one such as `ThreadPoolExecutor()`"))
        settings = self._sharing()
        if store_dir is not None:
            settings["dir"] = to_hex(os.path.abspath(os.path.expanduser(store_dir)))
        self._open(os.getcwd(), settings, store, serializer, check_depth(serialization_depth))
        self._executor = executor

    def _sharing(self) -> dict[str, Any]:
        """The settings for a remote that win over the workspace's."""
        return {}

    def _open(
        self,
        folder: str,
        settings: dict[str, Any],
        store: Store | None,
        serializer: Serializer | None,
        depth: int | None,
    ) -> None:
        self._recipe = folder, settings, store, serializer, depth
        # A worker on another machine may lack the folder.
        child = Child(folder if os.path.isdir(folder) else os.getcwd(), settings)
        if store is None:
            backend = Backend(child)
        else:
            from ._store import StoreBackend

            backend = StoreBackend(child, store)
        self._runner = Runner(backend, PickleSerializer() if serializer is None else serializer, depth)
        self._executor = None
        self._dispatcher: Dispatcher | None = None

    def __getstate__(self) -> tuple[Any, ...]:
        """A copy in another process has no executor."""
        return self._recipe

    def __setstate__(self, recipe: tuple[Any, ...]) -> None:
        self._open(*recipe)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is KeyboardInterrupt and self._dispatcher:
            self._dispatcher.cancel()
        else:
            self.close()

    def close(self) -> None:
        """Waits for all calls and uploads. The client and its refs can still be used afterwards."""
        if self._dispatcher:
            try:
                self._dispatcher.wait()
            except KeyboardInterrupt:
                self._dispatcher.cancel()
                raise
        self._runner.backend.child.close()

    def _submit(self, call: Call) -> ResultRef[Any]:
        if not call.function.is_cached:
            _live.note_source(f"`{call.function.name}`")
        # A task that handed a call to its own executor could wait for it for ever.
        if self._executor is None or _claims.is_in_task() or (self._dispatcher and self._dispatcher.pid != os.getpid()):
            return self._runner.ref(call)
        if self._dispatcher is None:
            from ._dispatch import Dispatcher

            self._dispatcher = vars(self).setdefault("_first_dispatcher", Dispatcher(self._runner, self._executor))
        return self._dispatcher.submit(call)

    def submit(self, function: Callable[..., T], /, *args: Any, _cache: bool = True, **kwargs: Any) -> ResultRef[T]:
        """Calls the function unless its result is cached. With an executor, this does not wait for it."""
        return self._submit(Call(submitted(function, _cache), args, kwargs))

    @overload
    def task(self, function: Callable[..., T], /) -> Callable[..., ResultRef[T]]: ...

    @overload
    def task(
        self,
        /,
        *,
        cache: bool = True,
        name: str | None = None,
        ignore: Iterable[str] = (),
        serialization_depth: int | None = None,
    ) -> Callable[[Callable[..., T]], Callable[..., ResultRef[T]]]: ...

    def task(
        self,
        function: Callable[..., Any] | None = None,
        /,
        *,
        cache: bool = True,
        name: str | None = None,
        ignore: Iterable[str] = (),
        serialization_depth: int | None = None,
    ) -> Any:
        """Makes each call of a function a `submit`."""

        def decorate(given: Callable[..., Any]) -> Any:
            own = Function(given, name, ignore, serialization_depth, cache)

            def task(*args: Any, **kwargs: Any) -> ResultRef[Any]:
                return self._submit(Call(own, args, kwargs))

            return own.mark(task, given)

        return decorate if function is None else decorate(function)

    def log(self, function: Named | None = None, *, limit: int | None = 50, failed: bool | None = None) -> list[Entry]:
        """The calls that were computed or that failed, the latest first."""
        from . import _history

        name = None if function is None else _history.name_of(function)
        entries = self._runner.backend.entries(name, None, failed, sys.maxsize if limit is None else limit)
        return [_history.entry(fields) for fields in entries]

    def show(self, call: Named) -> Entry:
        """One call: by its ref, by the start of its key or hash, or the latest of a function."""
        from . import _history

        return _history.entry(_history.look_up(self._runner.backend, call))

    def history(self, call: Named, *, limit: int | None = None) -> list[Entry]:
        """All the cached results of that call's function, the latest first."""
        return self.log(self.show(call).name, limit=limit, failed=False)

    def diff(self, first: Named, second: Named | None = None) -> Diff:
        """How the second call differs from the first, or else how the first differs from its parent."""
        from . import _history

        return _history.diff(self._runner.backend, first, second)

    def get(self, call: Named) -> Any:
        """The value of a past call."""
        from . import _history

        if isinstance(call, ResultRef):
            return call.load()
        runner = self._runner
        fields = _history.look_up(runner.backend, call)
        title = f"the call {fields['key'][:16]} of `{fields['name']}`"
        if "error" in fields:
            raise Error(
                hinted(f"{title} failed: {fields['error'].splitlines()[0]}", "`client.show` gives its traceback")
            )
        if not fields.get("is_trusted", True):
            hint = "loading it runs its writer's code; to allow that, use `trusted_scopes` or `trusted_keys`"
            raise Error(hinted(f"{title} is from the scope `{fields['scope']}`, which is not trusted", hint))
        if list(runner.options[0]) not in map(list, fields["parts"]):
            raise Error(hinted(f"{title} was stored by another serializer", "use a client that has that serializer"))
        stored = Stored(fields["key"], fields["hash"], fields["size"], "")
        return ResultRef(fields["name"], State(stored, "cached", lambda: runner.read(stored, None))).load()

    def stats(self) -> dict[str, Any]:
        """The cache's `results`, `size`, `disk_size` and `max_size`; this client's `hits`, `misses` and `failures`."""
        runner = self._runner
        return {**runner.backend.stats(), "hits": runner.hits, "misses": runner.misses, "failures": runner.failures}

    def gc(
        self, *, max_size: int | str | None = None, older_than: timedelta | str | None = None, dry_run: bool = False
    ) -> dict[str, int]:
        """Shrinks the cache as `ox gc` does. Gives the number of results `evicted`, `size_before` and `size_after`."""
        if older_than is not None and not isinstance(older_than, str) and not hasattr(older_than, "total_seconds"):
            raise UsageError(hinted(f"`older_than` is {older_than!r}", 'give a `timedelta`, or a text such as "30d"'))
        age = older_than if older_than is None or isinstance(older_than, str) else f"{older_than.total_seconds():f}s"
        backend = self._runner.backend
        try:
            size, seconds = backend.child.ask(
                "measures", {"size": None if max_size is None else str(max_size), "age": age}
            )
        except Error as error:
            raise UsageError(str(error)) from None
        return backend.gc(size, seconds, dry_run)


_shared: weakref.WeakValueDictionary[object, Client] = weakref.WeakValueDictionary()


@overload
def cache(function: F, /, *, ignore: Iterable[str] = (), serialization_depth: int | None = None) -> F: ...


@overload
def cache(
    *, ignore: Iterable[str] = (), serialization_depth: int | None = None, client: Client | None = None
) -> Callable[[F], F]: ...


def cache(
    function: Callable[..., Any] | None = None,
    /,
    *,
    ignore: Iterable[str] = (),
    serialization_depth: int | None = None,
    client: Client | None = None,
) -> Any:
    """Makes a function return its cached value, unless its code, its globals or its arguments are new."""

    def decorate(given: F) -> F:
        own = Function(given, None, ignore, serialization_depth)
        place = os.getcwd(), os.environ.get("OX_CACHE_DIR"), os.environ.get("OX_CACHE_REMOTE")
        user = client or _shared.get(place) or _shared.setdefault(place, Client())

        def cached(*args: Any, **kwargs: Any) -> Any:
            return user._runner.value(Call(own, args, kwargs))

        return own.mark(cached, given)  # type: ignore[return-value]

    return decorate if function is None else decorate(function)
