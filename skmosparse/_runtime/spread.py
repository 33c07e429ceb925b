"""A table that Dask holds in pieces of rows, and the round trips that compute on it.

Whatever stays on the workers is made by a task from the user's own graph, so that Dask can make it
again if a worker is lost. Results are merged in a fixed order, so that this changes no digit.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeVar

R = TypeVar("R")

#: The most results that one task merges, or that come back to the caller.
_FAN_IN = 8


def is_dask(value: Any) -> bool:
    """Whether this is a Dask array, data frame or series. Dask itself need not be installed."""
    packages = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return bool(packages & {"dask", "dask_expr"}) and hasattr(value, "to_delayed")


class _OnCluster:
    """Handles are futures."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def adopt(self, lazy: list[Any]) -> list[Any]:
        return self._client.compute(lazy)

    def map(self, function: Callable[..., Any], *handles: Sequence[Any]) -> list[Any]:
        return self._client.map(function, *handles, pure=False)

    def keep(self, handles: list[Any]) -> list[Any]:
        return handles

    def gather(self, handles: list[Any]) -> list[Any]:
        try:
            return self._client.gather(handles)
        except BaseException:
            # After Ctrl-C a traceback may keep the futures alive, and so their tasks.
            self._client.cancel(handles)
            raise


class _OnThisMachine:
    """Handles are ``delayed`` objects. Each pass reads the table anew, so that it is never held."""

    def __init__(self, scheduler: Any) -> None:
        import dask

        self._dask, self._scheduler = dask, scheduler

    def adopt(self, lazy: list[Any]) -> list[Any]:
        return lazy

    def map(self, function: Callable[..., Any], *handles: Sequence[Any]) -> list[Any]:
        lazy = self._dask.delayed(function, pure=False)
        return [lazy(*each) for each in zip(*handles, strict=True)]

    def keep(self, handles: list[Any]) -> list[Any]:
        return list(self._dask.persist(*handles, scheduler=self._scheduler))

    def gather(self, handles: list[Any]) -> list[Any]:
        return list(self._dask.compute(*handles, scheduler=self._scheduler))


class Spread:
    """Pieces of a table, each with a *state* beside it, which must not refer to the table.

    A function of a piece is called as ``function(table, state)``, and then with the piece's entry
    in `own`, if that is given.
    """

    def __init__(
        self, engine: _OnCluster | _OnThisMachine, tables: list[Any], states: list[Any]
    ) -> None:
        self._engine, self._tables, self._states = engine, tables, states

    @classmethod
    def of(cls, collection: Any, tables: list[Any]) -> Spread:
        """Delayed `tables` with no state yet, on the scheduler that would compute `collection`."""
        from dask.base import get_scheduler

        scheduler = get_scheduler(collections=[collection])
        client, distributed = getattr(scheduler, "__self__", None), sys.modules.get("distributed")
        on_cluster = distributed is not None and isinstance(client, distributed.Client)
        engine = _OnCluster(client) if on_cluster else _OnThisMachine(scheduler)
        return cls(engine, engine.adopt(tables), [None] * len(tables))

    def with_states(self, states: list[Any]) -> Spread:
        """The same tables, beside these delayed states."""
        return Spread(self._engine, self._tables, self._engine.adopt(states))

    def only(self, wanted: Sequence[bool]) -> Spread:
        places = [place for place, is_wanted in enumerate(wanted) if is_wanted]
        return Spread(
            self._engine, [self._tables[k] for k in places], [self._states[k] for k in places]
        )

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
        """One round trip, for a tiny result from every piece."""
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
