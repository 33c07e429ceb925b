"""A problem's own units, measured around the origin, so that a search needs none of the user's."""

from __future__ import annotations

import numpy as np

from skmosparse._model.interface import Objectives
from skmosparse._runtime.deadline import Deadline
from skmosparse._steps.feasible import project
from skmosparse.solvers._paper.line_search import coordinate_curvatures, norm, starting_values

_DISTANCES = 2.0 ** np.arange(-70, 71)
_RANDOM_RAYS = 8
# A slope that grows by this much in one doubling of the distance is on its way to overflow.
_EXPLOSIVE = 1e3
# Shares of an objective's value at the origin.
_SLIGHT = 1e-4
_ROUND_OFF = 1e-12


class Rescaled(Objectives):
    """The same objectives, of variables that count in `lengths`."""

    def __init__(self, whole: Objectives, lengths: np.ndarray) -> None:
        self._whole, self.lengths = whole, lengths
        self.n_variables, self.n_objectives = whole.n_variables, whole.n_objectives

    def objectives(self, x: np.ndarray) -> np.ndarray:
        return self._whole.objectives(x * self.lengths)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._whole.jacobian(x * self.lengths) * self.lengths

    def restrict(self, variables: np.ndarray) -> Rescaled:
        return Rescaled(self._whole.restrict(variables), self.lengths[variables])


def in_own_units(
    problem: Objectives, s: int, rng: np.random.Generator, deadline: Deadline
) -> tuple[Rescaled, np.ndarray]:
    """Rescale the variables so that all curve alike, and the objectives turn at a norm of about 1.

    Also return the diagonal of each objective's Hessian at the origin, in those units.
    """
    lengths = np.ones(problem.n_variables)
    # The first finite differences are taken blind. The second round has the first's units.
    for _ in range(2):
        curvatures = coordinate_curvatures(Rescaled(problem, lengths), deadline)
        factors = _relative_lengths(curvatures)
        factors *= _reach(Rescaled(problem, lengths * factors), s, rng)
        lengths = lengths * factors
    return Rescaled(problem, lengths), curvatures * factors**2


def _relative_lengths(curvatures: np.ndarray) -> np.ndarray:
    """One length for each variable, up to a common factor."""
    curvatures = curvatures[curvatures.any(axis=1)]
    if not len(curvatures):
        return np.ones(curvatures.shape[1])
    # Between two objectives, the ratio of curvatures is free of the variable's unit.
    pivot = curvatures[np.count_nonzero(curvatures, axis=1).argmax()]
    total = np.zeros(len(pivot))
    for row in curvatures:
        both = (row > 0) & (pivot > 0)
        total += row / (
            np.median(row[both] / pivot[both]) if both.any() else row.max() / pivot.max()
        )
    typical = np.median(total[total > 0])
    return np.sqrt(typical / np.where(total > 0, total, typical))


def _reach(problem: Objectives, s: int, rng: np.random.Generator) -> float:
    """How far from the origin the objectives stop behaving as they do at it."""
    origin, every = np.zeros(problem.n_variables), np.arange(problem.n_objectives)
    at_origin = starting_values(problem, origin)
    reach, gains = 0.0, np.zeros(len(every))
    for j, gradient in enumerate(problem.jacobian(origin)):
        if norm(ray := -project(gradient, s)) > 0:
            turn = _turn(problem, at_origin, ray, every[[j]], falling=True)
            reach, gains[j] = max(reach, turn), turn * norm(ray)
    if (gains > _SLIGHT * np.abs(at_origin)).any():
        return reach
    # The origin is all but stationary for every objective, so its gradients say little. The rays
    # are dense, since variables may act only together.
    rays = rng.normal(size=(_RANDOM_RAYS, len(origin)))
    turns = [turn for ray in rays if (turn := _turn(problem, at_origin, ray, every, falling=False))]
    return max(reach, float(np.quantile(turns, 0.75)) if turns else 0.0) or 1.0


def _turn(
    problem: Objectives, at_origin: np.ndarray, ray: np.ndarray, watched: np.ndarray, falling: bool
) -> float:
    """The distance at which a watched slope has lost half of its greatest size, or else zero.

    It is approached from below, so that the objectives are never asked about points far beyond.
    If `falling`, the ray should lead downhill for the watched objective, and only that counts.
    """
    ray = ray / norm(ray)
    last, peaks = np.zeros((2, problem.n_objectives))
    for distance in _DISTANCES:
        change = problem.objectives(distance * ray) - at_origin
        if not np.isfinite(change).all():
            return distance / 2
        slopes = problem.jacobian(distance * ray) @ ray
        real = np.abs(change) > _ROUND_OFF * np.abs(at_origin)
        steeper = slopes < peaks if falling else np.abs(slopes) > np.abs(peaks)
        peaks = np.where(steeper, slopes, peaks)
        for j in watched[real[watched]]:
            before, now = np.sign(peaks[j]) * np.array([last[j], slopes[j]])
            if before >= abs(peaks[j]) / 2 > now:
                return distance / 2 * (1 + (before - abs(peaks[j]) / 2) / (before - now))
        if falling and (slopes[watched] >= 0).all():
            return 0.0  # the gradient was round-off
        if (real & (last > 0) & (slopes > _EXPLOSIVE * last) & (change > np.abs(at_origin))).any():
            return distance / 2
        last = slopes
    return 0.0
