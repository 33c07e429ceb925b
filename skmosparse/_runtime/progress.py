"""The progress bar."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral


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
