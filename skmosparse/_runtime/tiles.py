"""Cutting array work into tiles. They never depend on the number of workers."""

from __future__ import annotations

import math

#: Entries in a tile of work: enough to hide the cost of a call, few enough to stay in cache.
TILE = 2**17


def slices(length: int, step: int) -> list[slice]:
    """Cut ``range(length)`` into nearly equal slices of at most `step`."""
    count = max(-(-length // max(step, 1)), 1)
    return [slice(i * length // count, (i + 1) * length // count) for i in range(count)]


def coarse_to_fine(count: int) -> list[int]:
    """``range(count)`` from the middle, in an order of which every beginning is spread out."""
    return sorted(range(count), key=lambda k: -math.gcd(k - count // 2, 2**30))
