"""The deadline and the workers of one call. Whatever needs them is passed the `Run`."""

from __future__ import annotations

import math
import multiprocessing
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import chain
from numbers import Integral
from typing import Any, Literal, TypeVar

import numpy as np
from joblib import cpu_count
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from skmosparse._runtime.blas import limit_worker_thread, single_threaded_blas
from skmosparse._runtime.deadline import Deadline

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
    ) -> None:
        self.deadline = self._whole = deadline or Deadline()
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}.")
        self._on_step = on_step
        self.n_workers, self.has_backend = (1, False) if n_jobs == 1 else _find_workers(n_jobs)
        self._threads: ThreadPoolExecutor | None = None

    def step(self, name: str) -> None:
        if self._on_step is not None and self._on_step(name):
            self.deadline.end = self._whole.end = -math.inf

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
        arguments: Sequence[tuple[Any, ...]],
        *,
        step: str | None = None,
        prefer: Literal["threads"] | None = None,
    ) -> list[R]:
        """Call `function` on each tuple of arguments through joblib, and keep their order.

        Pass large arrays as arguments of their own: Dask then sends each of them only once.
        """
        if self.n_workers == 1:
            outcomes = (function(*each) for each in arguments)
        else:
            if multiprocessing.current_process().daemon:
                prefer = "threads"  # a pool's worker may not start processes
            parallel = Parallel(self.n_workers, prefer=prefer, return_as=_result_form())
            outcomes = parallel(delayed(function)(*each) for each in arguments)
        results = []
        for outcome in outcomes:
            results.append(outcome)
            if step is not None:
                self.step(step)
        return results

    def array_tasks(
        self, function: Callable[..., R], arguments: Sequence[tuple[Any, ...]]
    ) -> list[R]:
        """`tasks`, for work that releases the GIL: on threads unless the user chose otherwise."""
        if self.has_backend:
            return self.tasks(function, arguments)
        return list(self.chunks(lambda each: function(*each), arguments, heavy=True))

    def unless_abandoned(self, item: T) -> T:
        self.deadline.leave_if_abandoned()
        return item

    def chunks(self, function: Callable[[T], R], items: Sequence[T], heavy: bool) -> Iterator[R]:
        """Map over pieces of one array operation, on threads if the pieces are `heavy`.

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
        _keep_freed_memory()
        with single_threaded_blas():
            if self.n_workers > 1:
                self._threads = ThreadPoolExecutor(
                    min(self.n_workers, cpu_count()), initializer=limit_worker_thread
                )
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
    backend, _ = get_active_backend(prefer="threads")
    # Inside another parallel loop the workers are busy, though Dask would offer them all.
    nested = bool(backend.nesting_level) or _in_dask_task()
    if n_jobs is None:
        n_jobs = 1 if nested else get_active_backend()[1] or 1
    n_workers = 1 if n_jobs == 1 else backend.effective_n_jobs(n_jobs)
    return n_workers, n_workers > 1 and not (nested or getattr(backend, "uses_threads", False))


def _in_dask_task() -> bool:
    """joblib's Dask backend does not count levels of nesting."""
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return True


def _result_form() -> str:
    backend, _ = get_active_backend()
    return "generator" if backend.supports_return_generator else "list"


@cache
def _keep_freed_memory() -> None:
    """Free one large block, which is never touched and so takes no memory.

    Until it has seen one, glibc hands freed megabyte-sized temporaries back to the system and
    faults them in again at every use. That costs up to a third of a small fit.
    """
    np.empty(2**21)
