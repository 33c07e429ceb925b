"""Memory maps, and the limit on dense arrays that are built from sparse results."""

from __future__ import annotations

import io
import math
import mmap
import pickle

import numpy as np

MAX_DENSE_BYTES = 2**32


def check_fits_in_memory(shape: tuple[int, ...], name: str, cure: str) -> None:
    """Refuse a float64 array so large that filling it could get the process killed."""
    size = 8 * math.prod(shape)
    if size > MAX_DENSE_BYTES:
        raise MemoryError(
            f"{name} would be a dense array of shape {shape} and {size / 2**30:.1f} GiB, "
            f"above the limit of {MAX_DENSE_BYTES / 2**30:.0f} GiB. {cure}"
        )


def is_mapped(X: object) -> bool:
    """Whether an array is a view of the user's file. Its class does not tell: a copy keeps that."""
    while isinstance(X, np.ndarray | memoryview):
        # joblib maps any large array for its workers, which must fit it as its owner would.
        if "joblib_memmapping_folder" in str(getattr(X, "filename", "")):
            return False
        X = X.obj if isinstance(X, memoryview) else X.base
    return isinstance(X, mmap.mmap)


def holds_a_map(value: object) -> bool:
    """Anywhere inside it. joblib's processes would misread a transposed or an edited one."""
    found = []

    class Walker(pickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            found.append(is_mapped(part))
            return 0 if isinstance(part, np.ndarray) or hasattr(part, "__name__") else None

    Walker(io.BytesIO()).dump(value)
    return any(found)
