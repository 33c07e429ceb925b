"""Tasks on the Dask cluster that the user has given to joblib.

joblib's own backend leaves tasks running after Ctrl-C, fails if the worker that holds the data is
lost, and sends an argument again with each task unless it looks large. So its client is used
directly.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import chain, zip_longest
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np
from sklearn import config_context, get_config

from skmosparse._runtime.deadline import Deadline, abandon_copies

R = TypeVar("R")

#: How often data may be lost with a worker before the cluster counts as broken.
_MOST_LOSSES = 5


def in_dask_task() -> bool:
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return True


class Cluster:
    """Runs at most `n_slots` tasks at once, for one call whose deadline is `deadline`."""

    def __init__(self, backend: Any, n_slots: int, deadline: Deadline) -> None:
        self._client, self._options = backend.client, backend.submit_kwargs
        self._n_slots, self._name = n_slots, deadline.name_for_copies()
        #: For each function, its last shared arguments and their futures.
        self._sent: dict[Callable[..., Any], tuple[tuple[Any, ...], list[Any]]] = {}

    def outcomes(
        self,
        function: Callable[..., R],
        shared: tuple[Any, ...],
        arguments: Sequence[tuple[Any, ...]],
    ) -> Iterator[tuple[int, R]]:
        """Yield each task's number and result, as it ends."""
        left, n_losses = dict(enumerate(arguments)), 0
        while left:
            try:
                for number, result in self._attempt(function, shared, dict(left)):
                    del left[number]
                    yield number, result
            except _Lost as error:
                self._sent.pop(function, None)
                if (n_losses := n_losses + 1) == _MOST_LOSSES:
                    raise RuntimeError(
                        f"The Dask cluster lost or cancelled this fit's tasks {n_losses} times. "
                        "Its workers may be short of memory."
                    ) from error

    def _attempt(
        self,
        function: Callable[..., R],
        shared: tuple[Any, ...],
        waiting: dict[int, tuple[Any, ...]],
    ) -> Iterator[tuple[int, R]]:
        from distributed import as_completed

        running: dict[Any, tuple[int, list[str] | None]] = {}
        ended = as_completed(loop=self._client.loop)

        def start(place: list[str] | None) -> None:
            number = next(iter(waiting))
            future = self._client.submit(
                _Task(function, waiting.pop(number), get_config()),
                *sent,
                key=f"{function.__name__.strip('_')}-{uuid4().hex}",
                **{"workers": place, "allow_other_workers": place is not None} | self._options,
            )
            running[future] = number, place
            ended.add(future)

        try:
            sent = self._send(function, shared)
            for place in self._places()[: len(waiting)]:
                start(place)
            for future in ended:
                result, (number, place) = future.result(), running.pop(future)
                if waiting:
                    start(place)
                yield number, result
        except CancelledError as error:
            self._cancel(list(running))
            raise _Lost from error
        except BaseException:
            self._cancel(list(running))
            # Dask cannot stop a task that has begun, so the task must stop itself.
            with suppress(Exception):
                self._client.run(abandon_copies, self._name, on_error="ignore")
            raise

    def _cancel(self, futures: list[Any]) -> None:
        with suppress(Exception):  # the cluster may be gone, and its error would hide the first
            self._client.cancel(futures)

    def _send(self, function: Callable[..., Any], shared: tuple[Any, ...]) -> list[Any]:
        before, futures = self._sent.get(function, ((), []))
        if list(map(id, before)) != list(map(id, shared)):
            try:
                futures = [self._scatter(each) for each in shared]
            except OSError as error:  # the worker was lost while it took them
                raise _Lost from error
            self._sent[function] = shared, futures
        return futures

    def _scatter(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return self._client.scatter(value, hash=False)
        return self._client.scatter([value], hash=False)[0]  # a bare tuple would be taken apart

    def _places(self) -> list[list[str] | None]:
        """A worker for each slot. Left alone, Dask would queue all tasks beside the data."""
        if {"workers", "resources"} & set(self._options):
            return [None] * self._n_slots
        threads = [[[worker]] * count for worker, count in self._client.nthreads().items()]
        in_turn = filter(None, chain.from_iterable(zip_longest(*threads)))
        return [*in_turn][: self._n_slots] or [None]


class _Lost(Exception):
    """Data that were sent to a worker have gone with it."""


class _Task:
    """A call that Dask does not look into, under the caller's scikit-learn configuration."""

    def __init__(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], config: dict[str, Any]
    ) -> None:
        self._function, self._arguments, self._config = function, arguments, config

    def __call__(self, *shared: Any) -> Any:
        try:
            with config_context(**self._config):
                return self._function(*shared, *self._arguments)
        except KeyboardInterrupt:
            # This is how an abandoned task leaves, and Dask would close the worker for it.
            raise RuntimeError("The fit was interrupted.") from None
