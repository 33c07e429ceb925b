"""Holding BLAS to one thread: it loses time on small products, and would alter their rounding.

A library's limit is either the whole process's or each thread's own (OpenMP builds, MKL), and which
depends on threadpoolctl's version too. So it is found by trial. A thread restores its own limits,
and the last thread to leave restores those of the process.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limits:
    def __init__(self) -> None:
        self._controller = ThreadpoolController().select(user_api="blas")
        self._is_per_thread: dict[Any, bool] = {}
        self._shared_originals: dict[Any, int] = {}
        self._n_users = 0

    def enter(self) -> dict[Any, int]:
        """Set every limit to one. Return what this thread must restore itself."""
        own = {}
        for library in self._controller.lib_controllers:
            original = library.get_num_threads()
            if original in (None, 1) or not self._limit(library):
                continue
            if self._is_per_thread[library]:
                own[library] = original
            else:
                self._shared_originals.setdefault(library, original)
        self._n_users += 1
        return own

    def leave(self, own: dict[Any, int]) -> None:
        self._n_users -= 1
        if not self._n_users:
            own, self._shared_originals = own | self._shared_originals, {}
        for library, original in own.items():
            self._set(library, original)

    def enter_for_good(self) -> None:
        for library, per_thread in self._is_per_thread.items():
            if per_thread:
                self._set(library, 1)

    def _limit(self, library: Any) -> bool:
        """Return whether the limit took. It does not while another thread controls OpenBLAS."""
        untried = library not in self._is_per_thread
        before = _seen_by_another_thread(library) if untried else None
        self._set(library, 1)
        if library.get_num_threads() != 1:
            return False
        if untried:
            self._is_per_thread[library] = _seen_by_another_thread(library) == before
        return True

    def _set(self, library: Any, n_threads: int) -> None:
        # From threadpoolctl 3.8, a thread that sets OpenBLAS's limit locks all others out until it
        # leaves its outermost `with` block. This block selects no library, and so restores none.
        with self._controller.select(user_api=[]).limit():
            library.set_num_threads(n_threads)


def _seen_by_another_thread(library: Any) -> int:
    with ThreadPoolExecutor(1) as other:
        return other.submit(library.get_num_threads).result()


_limits = cache(_Limits)
_lock = threading.Lock()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, for this thread's work."""
    with _lock:
        own = _limits().enter()
    try:
        yield
    finally:
        with _lock:
            _limits().leave(own)


def limit_worker_thread() -> None:
    """Start a thread of our own, which ends before the `single_threaded_blas` around it does."""
    with _lock:
        _limits().enter_for_good()
