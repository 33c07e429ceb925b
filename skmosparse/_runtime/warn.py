"""Warnings that point at the user's line, however many frames lie in between."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FORWARDED = ContextVar("forwarded", default=False)


@contextmanager
def forwarded_warnings() -> Iterator[None]:
    """Within it, a warning on one of Dask's workers reaches the user's process too."""
    token = _FORWARDED.set(True)
    try:
        yield
    finally:
        _FORWARDED.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("skmosparse.", "sklearn.callback", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    module = sys.modules.get("distributed", warnings) if _FORWARDED.get() else warnings
    module.warn(message, category, stacklevel=level)
