"""The deadline and the workers of one call. Whatever needs them is passed the `Run`."""

from __future__ import annotations

import math
import multiprocessing
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import chain
from numbers import Integral
from typing import Any, Literal, TypeVar

from joblib import cpu_count
from joblib.parallel import (
    LokyBackend,
    MultiprocessingBackend,
    ThreadingBackend,
    get_active_backend,
)
from sklearn.utils.parallel import Parallel, delayed

from skmosparse._runtime.allocator import reusing_memory
from skmosparse._runtime.blas import limit_worker_thread, single_threaded_blas
from skmosparse._runtime.cluster import Cluster, in_dask_task
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.gate import Gate
from skmosparse._runtime.maps import OnlyHereError, Parcel

T = TypeVar("T")
R = TypeVar("R")


class Run:
    """The resources of one call of a solver. Results never depend on the number of workers.

    Parameters
    ----------
    deadline : Deadline, optional
    n_jobs : int, optional
        As in joblib.
    on_step : callable, optional
        Called in the caller's thread with the name of each finished step. If it returns true,
        the run winds up as it does at its deadline.
    on_report : callable, optional
        Called likewise with a few words on how far the work has come.

    Attributes
    ----------
    n_workers : int
    has_backend : bool
        Whether the user has asked joblib for workers outside this process, such as Dask's.
    """

    def __init__(
        self,
        deadline: Deadline | None = None,
        n_jobs: int | None = 1,
        on_step: Callable[[str], bool | None] | None = None,
        on_report: Callable[[str], None] | None = None,
    ) -> None:
        self.deadline = self._whole = deadline or Deadline()
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}.")
        self._on_step, self._on_report = on_step, on_report
        self.n_workers, self.has_backend = (1, False) if n_jobs == 1 else _find_workers(n_jobs)
        self._cluster: Cluster | None = None
        if self.has_backend and _is_dask(backend := get_active_backend()[0]):
            self._cluster = Cluster(backend, self.n_workers, self._whole)
        self._threads: ThreadPoolExecutor | None = None

    @property
    def n_threads(self) -> int:
        """The workers of `chunks`."""
        return min(self.n_workers, cpu_count())

    def step(self, name: str) -> None:
        if self._on_step is not None and self._on_step(name):
            self.deadline.end = self._whole.end = -math.inf

    def report(self, status: str) -> None:
        if self._on_report is not None:
            self._on_report(status)

    @contextmanager
    def for_share(self, fraction: float) -> Iterator[None]:
        """Bring the deadline forward for a while, to leave time for what follows."""
        outer = self.deadline
        self.deadline = outer.share(fraction)
        try:
            yield
        finally:
            self.deadline = outer

    def tasks(
        self,
        function: Callable[..., R],
        shared: tuple[Any, ...],
        arguments: Sequence[tuple[Any, ...]],
        *,
        step: str | None = None,
        prefer: Literal["threads"] | None = None,
    ) -> list[R]:
        """Call ``function(*shared, *each)`` for each of `arguments`, and keep their order.

        A cluster gets `shared` once, also for later calls, so that it must not change.
        """
        results = {}
        with closing(self._outcomes(function, shared, arguments, prefer)) as outcomes:
            for number, result in outcomes:
                results[number] = result
                if step is not None:
                    self.step(step)
        return [results[number] for number in range(len(arguments))]

    def _outcomes(
        self,
        function: Callable[..., R],
        shared: tuple[Any, ...],
        arguments: Sequence[tuple[Any, ...]],
        prefer: Literal["threads"] | None,
    ) -> Generator[tuple[int, R], None, None]:
        if self.n_workers == 1:
            yield from enumerate(function(*shared, *each) for each in arguments)
        elif self._cluster is not None:
            yield from self._cluster.outcomes(function, shared, arguments)
        else:
            parallel, sent = _parallel(self.n_workers, prefer, shared)
            with Gate() as gate:
                calls = (delayed(gate.call)(_call, function, sent, each) for each in arguments)
                try:
                    yield from enumerate(parallel(calls))
                except BaseException:
                    self._whole.abandoned = True
                    raise

    def array_tasks(
        self,
        function: Callable[..., R],
        shared: tuple[Any, ...],
        arguments: Sequence[tuple[Any, ...]],
    ) -> list[R]:
        """`tasks`, for work that releases the GIL: on threads unless the user chose otherwise."""
        if self.has_backend:
            return self.tasks(function, shared, arguments)
        return list(self.chunks(lambda each: function(*shared, *each), arguments, heavy=True))

    def unless_abandoned(self, item: T) -> T:
        self.deadline.leave_if_abandoned()
        return item

    def chunks(self, function: Callable[[T], R], items: Sequence[T], heavy: bool) -> Iterator[R]:
        """Map over tiles of one array operation, on threads if the tiles are `heavy`.

        This happens hundreds of times in a fit, and joblib takes 10 ms to notice a result.
        `function` must not call this method again: it would wait on its own pool.
        """

        def guarded(item: T) -> R:
            return function(self.unless_abandoned(item))

        if self._threads is None or not heavy or len(items) < 2:
            return map(guarded, items)
        # Every result that is handed over wakes this thread to contend for the GIL.
        size = min(-(-len(items) // (4 * self.n_workers)), 16)
        bundles = [items[start : start + size] for start in range(0, len(items), size)]
        return chain.from_iterable(self._threads.map(lambda few: list(map(guarded, few)), bundles))

    @contextmanager
    def active(self) -> Iterator[Run]:
        """Hold the threads of this run, and abandon their work if the caller leaves early."""
        with reusing_memory(), single_threaded_blas():
            if self.n_workers > 1:
                self._threads = ThreadPoolExecutor(self.n_threads, initializer=limit_worker_thread)
            try:
                yield self
            except BaseException:
                self.deadline.abandoned = True
                raise
            finally:
                if self._threads is not None:
                    self._threads.shutdown(cancel_futures=True)
                    self._threads = None


def _find_workers(n_jobs: int | None) -> tuple[int, bool]:
    if in_dask_task():
        # joblib would offer the whole cluster, whose workers are busy with the outer loop.
        return ThreadingBackend().effective_n_jobs(n_jobs or 1), False
    backend, _ = get_active_backend(prefer="threads")
    nested = bool(backend.nesting_level)
    if n_jobs is None:
        n_jobs = 1 if nested else get_active_backend()[1] or backend.default_n_jobs
    n_workers = 1 if n_jobs == 1 else backend.effective_n_jobs(n_jobs)
    return n_workers, n_workers > 1 and not (nested or getattr(backend, "uses_threads", False))


def _is_dask(backend: Any) -> bool:
    return hasattr(backend, "client") and hasattr(backend, "submit_kwargs")


def _parallel(
    n_workers: int, prefer: Literal["threads"] | None, shared: tuple[Any, ...]
) -> tuple[Parallel, Any]:
    """joblib's workers, and the `shared` arguments in a form that reaches them unharmed."""
    threads = Parallel(n_workers, backend="threading", return_as="generator")
    if in_dask_task():
        return threads, shared
    if multiprocessing.current_process().daemon:
        prefer = "threads"  # a pool's worker may not start processes
    backend, _ = get_active_backend(prefer=prefer)
    return_as = "generator" if backend.supports_return_generator else "list"
    in_processes = isinstance(backend, LokyBackend | MultiprocessingBackend)
    try:
        sent = Parcel(shared) if in_processes else shared
    except OnlyHereError:
        return threads, shared
    return Parallel(n_workers, prefer=prefer, return_as=return_as), sent


def _call(function: Callable[..., R], shared: Any, own: tuple[Any, ...]) -> R:
    # joblib calls in this process after all if it cannot start others.
    return function(*(shared.value if isinstance(shared, Parcel) else shared), *own)
