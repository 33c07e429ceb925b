"""Warnings that point at the user's line, however many frames lie in between."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_FORWARDED = ContextVar("forwarded", default=False)
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)
_TOLD: ContextVar[set[str] | None] = ContextVar("told", default=None)


@contextmanager
def _set(variable: ContextVar[Any], value: T) -> Iterator[T]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def forwarded_warnings() -> AbstractContextManager[bool]:
    """Within it, a warning on one of Dask's workers reaches the user's process too."""
    return _set(_FORWARDED, True)


def held_warnings() -> AbstractContextManager[list[str]]:
    """Collect our messages, for work that may be done again. The process's filters stay as set."""
    return _set(_HELD, [])


def told_once() -> AbstractContextManager[set[str]]:
    """Two fits to the same rows have the same things to say of them."""
    return _set(_TOLD, set())


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    if (told := _TOLD.get()) is not None:
        if message in told:
            return
        told.add(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("skmosparse.", "sklearn.callback", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    module = sys.modules.get("distributed", warnings) if _FORWARDED.get() else warnings
    module.warn(message, category, stacklevel=level)
