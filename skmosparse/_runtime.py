"""How a run spends the machine: its deadline, its workers and its progress reports."""

from __future__ import annotations

import math
import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain
from numbers import Integral
from typing import Any, Literal, TypeVar

import numpy as np
from joblib import cpu_count
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from skmosparse._blas import limit_worker_thread, single_threaded_blas
from skmosparse._checks import check_positive

T = TypeVar("T")
R = TypeVar("R")

# glibc hands freed megabyte-sized temporaries back to the system, and faults them in again at
# every use, until it has once seen a larger block freed. That costs up to a third of a small fit.
# This block is never touched, so it takes no memory.
np.empty(2**21)


class Deadline:
    """The time at which to stop. It reads the wall clock, so that it holds in other processes."""

    def __init__(self, seconds: float | None = None, within: Deadline | None = None) -> None:
        self.end = math.inf if seconds is None else time.time() + seconds
        #: Set after Ctrl-C or an error, to stop the threads that share this deadline.
        self.abandoned = False
        self._within = within

    @classmethod
    def after(cls, seconds: float | None, name: str) -> Deadline:
        """The deadline that a user's argument asks for."""
        if seconds is None or seconds == math.inf:
            return cls()
        return cls(check_positive(seconds, name, allow_zero=True))

    def leave_if_abandoned(self) -> None:
        if self.abandoned:
            raise KeyboardInterrupt
        if self._within is not None:
            self._within.leave_if_abandoned()

    def remaining(self) -> float:
        return max(self.end - time.time(), 0.0)

    def passed(self) -> bool:
        self.leave_if_abandoned()
        return time.time() >= self.end or (self._within is not None and self._within.passed())

    def share(self, fraction: float) -> Deadline:
        """An earlier deadline, after `fraction` of the time that is left."""
        return Deadline(fraction * self.remaining(), within=self)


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
        backend, _ = get_active_backend(prefer="threads")
        # Inside another parallel loop the workers are busy, though Dask would offer them all.
        nested = bool(backend.nesting_level) or _in_dask_task()
        if n_jobs is None:
            n_jobs = 1 if nested else get_active_backend()[1] or 1
        self.n_workers = 1 if n_jobs == 1 else backend.effective_n_jobs(n_jobs)
        #: Whether the user has asked joblib for workers outside this process, such as Dask's.
        self.has_backend = self.n_workers > 1 and not (
            nested or getattr(backend, "uses_threads", False)
        )
        self._threads: ThreadPoolExecutor | None = None

    def step(self, name: str) -> None:
        if self._on_step is not None and self._on_step(name):
            self.deadline.end = self._whole.end = -math.inf

    @contextmanager
    def for_share(self, fraction: float) -> Iterator[None]:
        """Bring the deadline forward for a while, to leave time for what follows."""
        self.deadline = self._whole.share(fraction)
        try:
            yield
        finally:
            self.deadline = self._whole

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
        with single_threaded_blas():
            if self.n_workers > 1:
                self._threads = ThreadPoolExecutor(
                    min(self.n_workers, cpu_count()), initializer=limit_worker_thread
                )
            token = _active_run.set(self)
            try:
                yield self
            except BaseException:
                self.deadline.abandoned = True
                raise
            finally:
                _active_run.reset(token)
                if self._threads is not None:
                    self._threads.shutdown(cancel_futures=True)
                    self._threads = None


_active_run: ContextVar[Run] = ContextVar("skmosparse_run")


def current_run() -> Run:
    """The run that is active in this thread, for public constructors, which cannot be given it."""
    return _active_run.get(None) or Run()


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


@contextmanager
def progress_bar(verbose: int, label: str) -> Iterator[Callable[[str], None] | None]:
    """Yield a function that counts named steps on a bar, or None if there is to be no bar."""
    if not isinstance(verbose, Integral):
        raise ValueError(f"verbose must be an integer, got {verbose!r}.")
    if not verbose:
        yield None
        return
    with warnings.catch_warnings():
        # In a notebook without ipywidgets it warns, and then falls back on a text bar.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm
    with tqdm(desc=label, unit="step") as bar:

        def advance(name: str) -> None:
            bar.set_postfix_str(name, refresh=False)
            bar.update()

        yield advance
