"""Having glibc reuse the memory of temporaries, with no change to its settings.

Otherwise it hands freed megabyte-sized arrays back to the system, and faults them in again at every
use. `docs/performance.md` has what that costs.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from skmosparse._runtime.cluster import in_dask_task

#: glibc takes blocks of this size from its heap. Together they hold the temporaries of a pass.
_BLOCK_BYTES, _N_BLOCKS = 120_000, 256


@contextmanager
def reusing_memory() -> Iterator[None]:
    _free_one_large_block()
    # Dask sets this for its workers, and glibc's thresholds then no longer adapt.
    is_fixed = "MALLOC_TRIM_THRESHOLD_" in os.environ and in_dask_task()
    fence = _fenced_gap() if is_fixed else None
    yield
    del fence


@cache
def _free_one_large_block() -> None:
    """glibc then raises its thresholds. The block is never touched, and so takes no memory."""
    np.empty(2**21)


def _fenced_gap() -> np.ndarray:
    """The highest of many blocks. While it lives, the gap that the others leave is not trimmed."""
    blocks = [np.empty(_BLOCK_BYTES, np.uint8) for _ in range(_N_BLOCKS)]
    return max(blocks, key=lambda block: block.ctypes.data)
