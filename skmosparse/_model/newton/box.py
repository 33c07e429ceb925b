"""Positive definite quadratics within a box that holds zero, on a batch at once.

This is block principal pivoting: guess which variables are at their bounds, solve for the others,
and change the guess for all that contradict it. Changing only the last of them cannot cycle.
"""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, solve

_BOLD_STEPS = 6


def minimise_in_box(
    hessian: np.ndarray, linear: np.ndarray, bounds: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise ``½ xᵀ hessian x − linear·x``. Return x, and which variables are held at a bound.

    `linear` and x have shape (batch, width), and `bounds` (2, batch, width). `guess` is a point
    whose variables at their bounds are likely to stay there.
    """
    (lower, upper), x = bounds, np.zeros_like(linear)
    downhill = linear - (hessian @ guess[:, :, None])[:, :, 0]
    # -1 at the lower bound, 1 at the upper, and 0 between.
    sides = 1 * ((guess >= upper) & (downhill > 0)) - ((guess <= lower) & (downhill < 0))
    active = np.arange(len(x))
    for step in range(_BOLD_STEPS + 10 * linear.shape[1]):
        matrix = hessian[active]
        own = linear[active]
        side = sides[active]
        low = lower[active]
        high = upper[active]
        held = np.where(side > 0, high, np.where(side < 0, low, 0))
        rest = np.where(side == 0, own - (matrix @ held[:, :, None])[:, :, 0], 0)
        found = solve(without(matrix, side != 0), rest[:, :, None])[:, :, 0]
        x[active] = found = np.where(side == 0, found, held)
        downhill = own - (matrix @ found[:, :, None])[:, :, 0]
        inwards = side * downhill < -1e-12 * np.abs(own)
        wanted = np.where(side == 0, 1 * (found > high) - (found < low), side * ~inwards)
        wrong = wanted != side
        if step >= _BOLD_STEPS:
            wrong &= np.cumsum(wrong[:, ::-1], axis=1)[:, ::-1] == 1
        sides[active] = np.where(wrong, wanted, side)
        if not len(active := active[wrong.any(axis=1)]):
            break
    return np.clip(x, lower, upper), sides != 0


def without(hessian: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The Hessian with each `held` variable cut off from the others."""
    if not held.any():
        return hessian
    cut = hessian * ~(held[:, :, None] | held[:, None, :])
    diagonals(cut)[...] = diagonals(hessian)
    return cut


def at_bounds(x: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return (x <= bounds[0]) | (x >= bounds[1])
