"""The limit on dense arrays that are built from sparse results."""

from __future__ import annotations

import math

MAX_DENSE_BYTES = 2**32


def check_fits_in_memory(shape: tuple[int, ...], name: str, cure: str) -> None:
    """Refuse a float64 array so large that filling it could get the process killed."""
    size = 8 * math.prod(shape)
    if size > MAX_DENSE_BYTES:
        raise MemoryError(
            f"{name} would be a dense array of shape {shape} and {size / 2**30:.1f} GiB, "
            f"above the limit of {MAX_DENSE_BYTES / 2**30:.0f} GiB. {cure}"
        )
