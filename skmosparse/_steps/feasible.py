"""The paper's feasible set: points with at most `s` non-zeros."""

from __future__ import annotations

from collections.abc import Set

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.batches import largest
from skmosparse._model.interface import Objectives
from skmosparse._runtime.checks import check_count
from skmosparse.problems._base import Problem, objectives_of


def check_problem(problem: Problem, s: int) -> tuple[Objectives, int]:
    """Check that the paper's methods apply. Return the objectives, and `s` cut to their size."""
    model = objectives_of(problem)
    if not model.counts_variables:
        raise ValueError(
            "The paper's methods and conditions count single variables, but this problem has "
            "groups, pinned features or several outputs. "
            "Use sfsd with init='swap' and descent='newton'."
        )
    return model, min(check_count(s, "s"), model.n_variables)


def check_feasible(problem: Objectives, x: ArrayLike, s: int, name: str) -> np.ndarray:
    """Return a copy of `x` as floats, if it is a finite point with at most `s` non-zeros."""
    if np.iscomplexobj(x):
        raise ValueError(f"{name} must be real, got complex numbers.")
    point = np.array(x, dtype=float)
    if point.shape != (problem.n_variables,):
        raise ValueError(f"{name} must have shape ({problem.n_variables},), got {point.shape}.")
    if not np.isfinite(point).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    if np.count_nonzero(point) > s:
        raise ValueError(
            f"{name} has {np.count_nonzero(point)} non-zeros, more than s={s}. "
            f"Set all but {s} of its entries to zero."
        )
    return point


def check_indices(indices: ArrayLike, size: int, name: str) -> np.ndarray:
    """Return the positions that a mask or distinct indices choose, if there is at least one."""
    chosen = np.asarray(sorted(indices) if isinstance(indices, Set) else indices)
    if chosen.dtype == bool and chosen.shape == (size,):
        chosen = np.flatnonzero(chosen)
    if (
        chosen.dtype.kind not in "iu"
        or chosen.ndim != 1
        or not 0 < len(chosen) == len(np.unique(chosen))
        or not 0 <= chosen.min() <= chosen.max() < size
    ):
        raise ValueError(
            f"{name} must be one or more distinct indices from 0 to {size - 1}, or a boolean mask "
            f"of length {size}, got {indices!r}."
        )
    return chosen


def project(x: np.ndarray, s: int) -> np.ndarray:
    """The nearest feasible point: `x` with all but its `s` largest entries set to zero."""
    kept = largest(np.abs(x), s)
    nearest = np.zeros(len(x))
    nearest[kept] = x[kept]
    return nearest
