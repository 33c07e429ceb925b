"""Waiting for the tasks that a failed call has left on other libraries' threads."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, TypeVar

R = TypeVar("R")


class Gate:
    """No call through it outlives its ``with`` block in this process.

    joblib and Dask raise a task's error at once. The other tasks would run on, and restore the
    BLAS limit after the user had set another.
    """

    def __init__(self) -> None:
        self._changed, self._n_inside, self._is_open = threading.Condition(), 0, True

    def call(self, function: Callable[..., R], *arguments: Any) -> R:
        with self._changed:
            if not self._is_open:
                raise CancelledError
            self._n_inside += 1
        try:
            return function(*arguments)
        finally:
            with self._changed:
                self._n_inside -= 1
                self._changed.notify_all()

    def __enter__(self) -> Gate:
        return self

    def __exit__(self, *error: object) -> None:
        with self._changed:
            self._is_open = False
            self._changed.wait_for(lambda: not self._n_inside)

    def __reduce__(self) -> tuple[Any, ...]:
        return Gate, ()
