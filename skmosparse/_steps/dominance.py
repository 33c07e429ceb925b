"""Pareto dominance among rows of minimised objectives."""

from __future__ import annotations

import moocore
import numpy as np


def dominates(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether `first` is at least as good in every objective, and better in one."""
    return bool((first <= second).all() and (first < second).any())


def non_dominated(values: np.ndarray, *, keep_equal: bool = False) -> np.ndarray:
    """Mark the rows that no other dominates. Of equal rows, mark one unless `keep_equal`."""
    if values.shape[1] == 1:
        values = np.hstack([values, values])  # moocore 0.1.7 gets one column wrong
    return moocore.is_nondominated(np.ascontiguousarray(values), keep_weakly=keep_equal)
