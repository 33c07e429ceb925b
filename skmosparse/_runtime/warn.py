"""Warnings that point at the user's line, however many frames lie in between."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FORWARDED = ContextVar("forwarded", default=False)
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)
_TOLD: ContextVar[set[str] | None] = ContextVar("told", default=None)


@contextmanager
def forwarded_warnings() -> Iterator[None]:
    """Within it, a warning on one of Dask's workers reaches the user's process too."""
    token = _FORWARDED.set(True)
    try:
        yield
    finally:
        _FORWARDED.reset(token)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect our messages, for work that may be done again. The process's filters stay as set."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


@contextmanager
def told_once() -> Iterator[None]:
    """Two fits to the same rows have the same things to say of them."""
    token = _TOLD.set(set())
    try:
        yield
    finally:
        _TOLD.reset(token)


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
