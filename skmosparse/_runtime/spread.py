"""A table that Dask holds in partitions of rows, and the round trips that compute on it.

Whatever stays on the workers is made by a task from the user's own graph, so that Dask can make it
again if a worker is lost. Results are merged in a fixed order, so that this changes no digit.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeVar
from weakref import WeakSet

import numpy as np
from sklearn.utils import _safe_indexing

from skmosparse._runtime.blas import single_threaded_blas
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.gathering import glimpse, if_unchanged, joined
from skmosparse._runtime.ordering import is_dask

R = TypeVar("R")

#: The most results that one task merges, or that come back to the caller.
_FAN_IN = 8


def in_dask_task() -> bool:
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return True


class _OnCluster:
    """Handles are futures."""

    def __init__(self, client: Any, deadline: Deadline) -> None:
        self._client, self._deadline = client, deadline
        self._futures: WeakSet[Any] = WeakSet()
        self._lock, self._released = threading.Lock(), False

    def adopt(self, lazy: list[Any]) -> list[Any]:
        return self._noted(self._client.compute(lazy))

    def map(self, function: Callable[..., Any], *handles: Sequence[Any]) -> list[Any]:
        return self._noted(self._client.map(function, *handles, pure=False))

    def _noted(self, futures: list[Any]) -> list[Any]:
        with self._lock:
            self._futures.update(futures)
        # A fold's thread can outlive the fit, if Ctrl-C came just as that thread was starting.
        if self._released:
            self.release()
            raise KeyboardInterrupt
        return futures

    def keep(self, handles: list[Any]) -> list[Any]:
        return handles

    def gather(self, handles: list[Any]) -> list[Any]:
        from distributed import TimeoutError

        # Ctrl-C reaches only the main thread, so that a fold's must look out for it.
        for future in handles:
            while not future.done():
                self._deadline.leave_if_abandoned()
                with suppress(TimeoutError):
                    future.exception(timeout=1)
        return self._client.gather(handles)

    def release(self) -> None:
        with self._lock:
            self._released = True
            for future in list(self._futures):
                future.release()


class _OnThisMachine:
    """Handles are ``delayed`` objects. Each pass reads the table anew, so that it is never held."""

    def __init__(self, scheduler: Any, deadline: Deadline) -> None:
        import dask

        self._dask, self._scheduler, self._deadline = dask, scheduler, deadline

    def adopt(self, lazy: list[Any]) -> list[Any]:
        return lazy

    def map(self, function: Callable[..., Any], *handles: Sequence[Any]) -> list[Any]:
        lazy = self._dask.delayed(partial(function), pure=False)
        return [lazy(*each) for each in zip(*handles, strict=True)]

    def keep(self, handles: list[Any]) -> list[Any]:
        return list(self._dask.persist(*handles, scheduler=self._scheduler))

    def gather(self, handles: list[Any]) -> list[Any]:
        self._deadline.leave_if_abandoned()
        return list(self._dask.compute(*handles, scheduler=self._scheduler))


Engine = _OnCluster | _OnThisMachine


@contextmanager
def engine_for(X: Any, deadline: Deadline) -> Iterator[Engine | None]:
    """What would compute `X`, for the length of one fit. None unless Dask holds it."""
    if not is_dask(X):
        yield None
        return
    from dask.base import get_scheduler

    scheduler = get_scheduler(collections=[X])
    client, distributed = getattr(scheduler, "__self__", None), sys.modules.get("distributed")
    if distributed is None or not isinstance(client, distributed.Client):
        with single_threaded_blas():
            yield _OnThisMachine(scheduler, deadline)
        return
    engine = _OnCluster(client, deadline)
    # A fit inside a task gives up its thread, which its own passes may need.
    with distributed.worker_client() if in_dask_task() else nullcontext():
        try:
            yield engine
        finally:
            engine.release()  # a traceback would keep the table on the workers


class Adopted(NamedTuple):
    """The partitions of one collection, where the engine holds them, and their numbers of rows."""

    handles: list[Any]
    lengths: list[int]

    def cut(self, engine: Engine, lengths: list[int]) -> list[Any]:
        """The same rows in partitions of other `lengths`."""
        if lengths == self.lengths:
            return self.handles
        starts, parts, spans = np.cumsum([0, *self.lengths]), [], []
        for start, stop in pairwise(np.cumsum([0, *lengths])):
            first = min(np.searchsorted(starts, start, "right"), len(self.handles)) - 1
            parts.append(self.handles[first : max(np.searchsorted(starts, stop), first + 1)])
            spans.append(_Call(_rows_between, (start - starts[first], stop - starts[first])))
        return engine.map(_apply, spans, parts)


def adopt_together(engine: Engine, collections: list[list[Any]]) -> list[Adopted]:
    """Compute the delayed blocks of several collections in one graph.

    Dask computes a block again in each pass, or when it has lost it. From now on that is an error
    if the rows come in another order, since they would not match the other collections'.
    """
    blocks = engine.adopt(list(chain.from_iterable(collections)))
    seen = engine.gather(engine.map(glimpse, blocks))
    checked = engine.map(_apply, [_Call(if_unchanged, (each,)) for each in seen], blocks)
    ends = pairwise(np.cumsum([0, *map(len, collections)]))
    return [Adopted(checked[a:b], [n_rows for n_rows, _ in seen[a:b]]) for a, b in ends]


def _apply(call: _Call, value: Any) -> Any:
    return call.function(value, *call.extra)


def _rows_between(blocks: list[Any], start: int, stop: int) -> Any:
    return _safe_indexing(joined(blocks), slice(start, stop))


class Spread:
    """Partitions of a table, each with a *state* beside it, which must not refer to the table.

    A function of a partition is called as ``function(table, state)``, and then with the partition's
    entry in `own`, if that is given.
    """

    def __init__(self, engine: Engine, tables: list[Any], states: list[Any]) -> None:
        self._engine, self._tables, self._states = engine, tables, states

    def only(self, wanted: Sequence[bool]) -> Spread:
        places = [place for place, is_wanted in enumerate(wanted) if is_wanted]
        return Spread(
            self._engine, [self._tables[k] for k in places], [self._states[k] for k in places]
        )

    def beside(self, tables: list[Any]) -> Spread:
        """The same states, beside other partitions of the same rows."""
        return Spread(self._engine, tables, self._states)

    def changed(self, function: Callable[..., Any], own: Sequence[Any] | None = None) -> Spread:
        """The same tables, beside what `function` returns. Nothing comes back."""
        return Spread(self._engine, self._tables, self._engine.keep(self._map(function, own)))

    def reduce(
        self,
        merge: Callable[[list[R]], R],
        function: Callable[..., R],
        own: Sequence[Any] | None = None,
    ) -> R:
        """One round trip. The workers `merge` lists of results until only a few are left."""
        found = self._map(function, own)
        while len(found) > _FAN_IN:
            groups = [found[start : start + _FAN_IN] for start in range(0, len(found), _FAN_IN)]
            found = self._engine.map(merge, groups)
        return merge(self._engine.gather(found))

    def each(self, function: Callable[..., R], own: Sequence[Any] | None = None) -> list[R]:
        """One round trip, for a tiny result from every partition."""
        return self.reduce(_chained, partial(_as_list, function), own)

    def _map(self, function: Callable[..., Any], own: Sequence[Any] | None) -> list[Any]:
        extras = [()] * len(self._tables) if own is None else [(each,) for each in own]
        calls = [_Call(function, each) for each in extras]
        return self._engine.map(skmosparse_pass, calls, self._tables, self._states)


class _Call:
    """Dask would search plain arguments for tasks and for the names of its results."""

    def __init__(self, function: Callable[..., Any], extra: tuple[Any, ...]) -> None:
        self.function, self.extra = function, extra


def skmosparse_pass(call: _Call, table: Any, state: Any) -> Any:
    """Dask's dashboard shows this name."""
    return call.function(table, state, *call.extra)


def _as_list(function: Callable[..., R], *arguments: Any) -> list[R]:
    return [function(*arguments)]


def _chained(lists: list[list[R]]) -> list[R]:
    return list(chain.from_iterable(lists))


def added(results: list[Sequence[Any]]) -> Sequence[Any]:
    """The usual merge: each term's sum over the results."""
    return [sum(rest, first) for first, *rest in zip(*results, strict=True)]
