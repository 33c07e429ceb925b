"""Algorithm 2 of the paper, line by line, in its own notation.

A point never meets one of another super support ``J``, so each ``J`` keeps its own share of the
set ``X``, in its own variables. The one addition is that of the paper's experiments: only the
least crowded points search along partial directions.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from skmosparse._model.interface import Objectives
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run
from skmosparse._steps.dominance import non_dominated
from skmosparse._steps.simplex import steepest_direction
from skmosparse.front import Front, StopReason
from skmosparse.solvers._paper.crowding import least_crowded
from skmosparse.solvers._paper.descent_options import DescentOptions
from skmosparse.solvers._paper.line_search import check_jacobian, starting_values
from skmosparse.solvers._paper.spanned import as_rows, origin_alone, thinned

# Without any limit the set would grow until memory ran out.
_MAX_ITER = 20
# A search that fails with less than this share of an objective at stake has met round-off.
_ROUND_OFF = 1e-8
_TIE = 1e-13


def printed_front(
    problem: Objectives,
    seeds: list[tuple[np.ndarray, np.ndarray]],
    options: DescentOptions,
    *,
    n_points: int,
    tol: float | None,
    max_iter: int | None,
    run: Run,
) -> Front:
    """Run from `seeds`, each a sorted super support and the point's values on it."""
    seeds = [(J, x) for J, x in seeds if len(J)]
    if not seeds:
        return origin_alone(problem)
    by_support: dict[tuple[int, ...], _Subspace] = {}
    for J, x in seeds:
        if tuple(J) not in by_support:
            by_support[tuple(J)] = _Subspace(problem, J, options, tol or 0.0)
        by_support[tuple(J)].initialise(x)
    subspaces = list(by_support.values())

    limit = max_iter or (np.inf if run.deadline.end < np.inf else _MAX_ITER)
    reason: StopReason = "max_iter"
    k = 0
    while k < limit and reason == "max_iter":
        moved = [X.iterate(run.deadline) for X in subspaces]
        k += 1
        if run.deadline.passed():
            reason = "max_time"
        elif not any(moved):  # every further iteration would be the same
            reason = "stalled" if any(X.stalled for X in subspaces) else "converged"
        run.step("descent")

    # Only now are the points of different supports compared.
    points = [(X.J, y.x) for X in subspaces for y in X.points]
    values = np.vstack([X.values for X in subspaces])
    front = np.flatnonzero(non_dominated(values))
    extent = np.ptp(values[front], axis=0)
    kept = front[thinned(values[front], np.where(extent > 0, extent, 1.0), n_points)]
    return Front(as_rows([points[i] for i in kept], problem.n_variables), values[kept], k, reason)


@dataclass(eq=False)
class _Point:
    x: np.ndarray
    F: np.ndarray
    jacobian: np.ndarray
    in_set: bool = True
    settled: bool = False  # its common step was zero, and would be so again


class _Subspace:
    """The points of ``X`` whose super support is `J`."""

    def __init__(self, problem: Objectives, J: np.ndarray, options: DescentOptions, tol: float):
        self.problem, self.J, self.options, self.tol = problem.restrict(J), J, options, tol
        m = problem.n_objectives
        self.subsets = [list(each) for k in range(1, m + 1) for each in combinations(range(m), k)]
        self.points: list[_Point] = []
        self.values = np.empty((0, m))
        self.stalled = False

    def initialise(self, x: np.ndarray) -> None:
        F = starting_values(self.problem, x)
        if self.undominated(F):
            self.insert(x, F)

    def iterate(self, deadline: Deadline) -> bool:
        """The body of the while loop. Return whether the set changed."""
        before = list(self.points)
        explores = least_crowded(self.values, self.options.crowding_quantile)
        for x_c, explore in zip(before, explores, strict=True):
            if deadline.passed():
                break
            if x_c.in_set:
                z = self.common_step(x_c)
                for subset in self.subsets if explore else []:
                    if z.in_set:
                        self.partial_step(z, subset)
        return self.points != before

    def common_step(self, x_c: _Point) -> _Point:
        """Armijo's search along ``d_J``."""
        if x_c.settled:
            return x_c
        d, theta = steepest_direction(x_c.jacobian)
        for alpha in self.step_lengths(theta, x_c.F):
            z = x_c.x + alpha * d
            F = self.problem.objectives(z)
            if (self.options.gamma * alpha * theta >= F - x_c.F).all():
                return self.insert(z, F)
        x_c.settled = True
        if -theta > max(self.tol, _ROUND_OFF * np.abs(x_c.F).max()) and not self.stalled:
            check_jacobian(self.problem, x_c.x)
            self.stalled = True
        return x_c

    def partial_step(self, z: _Point, subset: list[int]) -> None:
        """The longest step along ``d_J^I``, for ``I = subset``, that no point of ``J`` covers."""
        d, theta = steepest_direction(z.jacobian[subset])
        for alpha in self.step_lengths(theta, z.F[subset]):
            z_hat = z.x + alpha * d
            F = self.problem.objectives(z_hat)
            if np.isfinite(F).all() and self.undominated(F):
                self.insert(z_hat, F)
                return

    def step_lengths(self, theta: float, F: np.ndarray) -> Iterator[float]:
        """``α₀δʰ`` for h = 0, 1, ... if θ < 0, until the fall in `F` is lost in round-off."""
        alpha = self.options.alpha0
        while theta < -self.tol and (F + alpha * theta < F).any():
            yield alpha
            alpha *= self.options.delta

    def undominated(self, F: np.ndarray) -> bool:
        # Two subsets can share a direction. Round-off must not pass the same point off as new.
        return bool((self.values > F + _TIE * np.abs(F)).any(axis=1).all())

    def insert(self, x: np.ndarray, F: np.ndarray) -> _Point:
        """Add a point to the set, and remove those that it dominates."""
        beaten = (self.values >= F).all(axis=1)
        for position in np.flatnonzero(beaten)[::-1]:
            self.points.pop(position).in_set = False
        self.points.append(_Point(x, F, self.problem.jacobian(x)))
        self.values = np.vstack([self.values[~beaten], F])
        return self.points[-1]
