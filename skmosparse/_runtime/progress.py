"""The progress bar."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any


class Progress:
    """Counts named steps on a bar."""

    def __init__(self, bar: Any, label: str) -> None:
        self._bar, self._label = bar, label

    def __call__(self, name: str) -> None:
        self._bar.set_postfix_str(name, refresh=False)
        self._bar.update()

    def report(self, status: str) -> None:
        self._bar.set_description_str(f"{self._label}, {status}")


@contextmanager
def progress_bar(verbose: int, label: str) -> Iterator[Progress | None]:
    """Yield None if there is to be no bar."""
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
        yield Progress(bar, label)
