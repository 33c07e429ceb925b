"""The lower envelope of the supports' paths, compared at equal ``f_2``.

Between two cells of a support, the least value ``V`` is interpolated by a quintic in
``t = log(alpha)``: its first two derivatives follow from ``f_2`` and its rate. The least ``f_1`` at
``f_2 = c`` is then ``max over t of V(t) − alpha·c``, so an error in locating t enters only squared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.blocks import count_off
from skmosparse.solvers._tuned.grid import Grid
from skmosparse.solvers._tuned.tuning import TIE

# From the values and first two derivatives at 0 and 1 to the coefficients of 1, τ, ..., τ⁵.
_QUINTIC = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [0, 0, 0.5, 0, 0, 0],
        [-10, -6, -1.5, 10, -4, 0.5],
        [15, 8, 1.5, -15, 7, -1],
        [-6, -3, -0.5, 6, -3, 0.5],
    ]
)


class PathPoints(NamedTuple):
    """Points on paths: each lies `fraction` of the way from a cell to the next lower rung."""

    numbers: np.ndarray
    rungs: np.ndarray
    fractions: np.ndarray
    first: np.ndarray
    second: np.ndarray

    def at(self, index: np.ndarray) -> PathPoints:
        return PathPoints(*(field[index] for field in self))


def cells(grid: Grid, chosen: np.ndarray) -> PathPoints:
    """The cells of the `chosen` rows of the grid, by rising ``f_2``."""
    index, rungs = np.nonzero(np.isfinite(grid.value[chosen]))
    numbers = chosen[index]
    first, second = grid.first(numbers, rungs), grid.second[numbers, rungs]
    found = PathPoints(numbers, rungs, np.zeros(len(rungs)), first, second)
    return found.at(np.argsort(second, kind="stable"))


def crossings(grid: Grid, chosen: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, PathPoints]:
    """Where the `chosen` rows' arcs between adjacent cells meet sorted `levels`, and which."""
    numbers, rungs = grid.arcs(chosen)
    ends = numbers, rungs + np.array([[0], [1]])
    alpha, value, second = grid.alphas[ends[1]], grid.value[ends], grid.second[ends]
    stride = grid.stride
    rate = np.minimum(grid.rate[ends], -1e-300)
    # Taking alpha times the first f_2 out of V leaves less to interpolate.
    slope = alpha * (second - second[0])
    known = [value - alpha * second[0], stride * slope, stride**2 * (slope + alpha * rate)]
    polynomial = _QUINTIC @ np.array([each[end] for end in (0, 1) for each in known])

    low, high = np.searchsorted(levels, second[0], "right"), np.searchsorted(levels, second[1])
    arc, places = count_off(np.maximum(high - low, 0))
    level = low[arc] + places
    rise, alpha = levels[level] - second[0, arc], alpha[0, arc]
    c0, c1, c2, c3, c4, c5 = polynomial[:, arc]

    # The first guess is exact if the rate changes exponentially, as it does at both ends.
    growth = np.clip(np.log(-rate[1]) - np.log(-rate[0]), -30, 30)
    growth = np.where(np.abs(growth) < 1e-6, 1e-6, growth)
    span = (second[1] - second[0])[arc]
    tau = np.log1p(rise / span * np.expm1(growth)[arc]) / growth[arc]
    cost = stride * alpha * rise * np.exp(stride * tau)
    climb = c1 + tau * (2 * c2 + tau * (3 * c3 + tau * (4 * c4 + tau * 5 * c5))) - cost
    bend = stride * cost - 2 * c2 - tau * (6 * c3 + tau * (12 * c4 + tau * 20 * c5))
    tau = np.clip(tau + climb / np.maximum(bend, 10 * np.abs(climb) + 1e-300), 0, 1)
    first = c0 + tau * (c1 + tau * (c2 + tau * (c3 + tau * (c4 + tau * c5))))
    first -= alpha * rise * np.exp(stride * tau)
    found = PathPoints(numbers[arc], rungs[arc], tau, first, levels[level])
    for (number, rung), (firsts, seconds) in grid.kinked.items():
        own = (found.numbers == number) & (found.rungs == rung)
        found.first[own] = np.interp(found.second[own], seconds, firsts)
        found.fractions[own] = np.interp(found.second[own], seconds, np.linspace(0, 1, len(firsts)))
    return level, found


def excess(grid: Grid, chosen: np.ndarray, points: PathPoints) -> np.ndarray:
    """How far each of the sorted `points` lies above the best that has no greater ``f_2``."""
    level, found = crossings(grid, chosen, points.second)
    least = points.first.copy()
    np.minimum.at(least, level, found.first)
    return points.first - np.minimum.accumulate(least)


def trace(grid: Grid, chosen: np.ndarray, corners: PathPoints, levels: np.ndarray) -> PathPoints:
    """The envelope at sorted `levels`, which include those of the cells `corners`."""
    level, found = crossings(grid, chosen, levels)
    level = np.append(level, np.searchsorted(levels, corners.second))
    found = PathPoints(*map(np.concatenate, zip(found, corners, strict=True)))
    least = np.full(len(levels), np.inf)
    np.minimum.at(least, level, found.first)
    ceiling = least + TIE * grid.significance(least)
    tied = np.flatnonzero(found.first <= ceiling[level])
    # Of tied supports, the first found wins everywhere.
    tied = tied[np.lexsort((found.numbers[tied], level[tied]))]
    found = found.at(tied[np.diff(level[tied], prepend=-1) > 0])
    return found.at(falling(found.first))


def falling(values: np.ndarray, by: np.ndarray | float = 0.0) -> np.ndarray:
    """Mark each value that is more than `by` below all before it."""
    return values + by < np.append(np.inf, np.minimum.accumulate(values)[:-1])
