"""The deadline and the workers of one call. Whatever needs them is passed the `Run`."""

from __future__ import annotations

import math
import multiprocessing
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain
from numbers import Integral
from typing import Any, Literal, TypeVar

from joblib import cpu_count
from joblib.parallel import ThreadingBackend, get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from skmosparse._runtime.blas import single_threaded_blas
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.memory import holds_a_map
from skmosparse._runtime.spread import in_dask_task

T = TypeVar("T")
R = TypeVar("R")
Arguments = tuple[Any, ...]
Prefer = Literal["threads"] | None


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
        shared: Arguments,
        arguments: Sequence[Arguments],
        *,
        step: str | None = None,
        prefer: Prefer = None,
    ) -> list[R]:
        """Call ``function(*shared, *each)`` for each of `arguments`, and keep their order."""
        results, outcomes = [], self._outcomes(function, shared, arguments, prefer)
        try:
            for result in outcomes:
                results.append(result)
                if step is not None:
                    self.step(step)
        except BaseException as error:
            self._whole.abandoned = True  # joblib cannot stop a task that a thread has begun
            outcomes.throw(error)  # it cancels the others, and raises the error again
        return results

    def _outcomes(
        self,
        function: Callable[..., R],
        shared: Arguments,
        arguments: Sequence[Arguments],
        prefer: Prefer,
    ) -> Generator[R, None, None]:
        if self.n_workers == 1:
            yield from (function(*shared, *each) for each in arguments)
            return
        if multiprocessing.current_process().daemon:
            prefer = "threads"  # a pool's worker may not start processes
        backend, _ = get_active_backend(prefer=prefer)
        if getattr(backend, "uses_threads", False) or in_dask_task() or holds_a_map(shared):
            backend = ThreadingBackend()
        return_as = "generator" if backend.supports_return_generator else "list"
        parallel = Parallel(self.n_workers, backend=backend, return_as=return_as)
        yield from parallel(delayed(function)(*shared, *each) for each in arguments)

    def unless_abandoned(self, item: T) -> T:
        self.deadline.leave_if_abandoned()
        return item

    def chunks(self, function: Callable[[T], R], items: Sequence[T], heavy: bool) -> Iterator[R]:
        """Map over tiles of one array operation, on threads if the tiles are `heavy`.

        This happens hundreds of times in a fit, and joblib takes 10 ms to notice a result, which is
        more than most of them take. So the threads are those of a plain pool.
        `function` must not call this method again: it would wait on its own pool.
        """

        def guarded(item: T) -> R:
            return function(self.unless_abandoned(item))

        def bundle(few: Sequence[T]) -> list[R]:
            with single_threaded_blas():  # some builds have a limit for each thread
                return list(map(guarded, few))

        if self._threads is None or not heavy or len(items) < 2:
            return map(guarded, items)
        # Every result that is handed over wakes this thread to contend for the GIL.
        size = min(-(-len(items) // (4 * self.n_workers)), 16)
        bundles = [items[start : start + size] for start in range(0, len(items), size)]
        return chain.from_iterable(self._threads.map(bundle, bundles))

    @contextmanager
    def active(self) -> Iterator[Run]:
        """Hold the threads of this run, and abandon their work if the caller leaves early."""
        with single_threaded_blas():
            if self.n_workers > 1:
                self._threads = ThreadPoolExecutor(self.n_threads)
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
