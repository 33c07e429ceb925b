"""Beck and Eldar's greedy sparse-simplex method, on a weighted sum of the objectives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.batches import largest
from skmosparse._model.interface import Objectives
from skmosparse._runtime.checks import check_count, check_positive
from skmosparse._runtime.deadline import Deadline
from skmosparse._steps.feasible import check_feasible, check_problem
from skmosparse.problems._base import Problem
from skmosparse.solvers._paper.line_search import coordinate_curvatures, starting_values
from skmosparse.solvers._paper.quasi_newton import minimise_greatest
from skmosparse.solvers._paper.scalarisation import check_weights
from skmosparse.solvers._paper.solution import (
    AT_MAX_ITER,
    AT_MAX_TIME,
    STALLED,
    Outcome,
    Solution,
    report,
)

# Moves are searched in batches, the most promising first, until a batch holds one that helps.
_BATCH = 4
_MAX_MOVES = 32
_PARABOLAS = 8


def gss(
    problem: Problem,
    x0: ArrayLike,
    s: int,
    *,
    weights: ArrayLike | None = None,
    tol: float = 1e-7,
    max_iter: int = 10_000,
    max_time: float | None = None,
) -> Solution:
    """Minimise a weighted sum of the objectives by the greedy sparse-simplex method.

    Each move sets one zero variable to its best value and, if the support is full, sets another
    to zero. The sum is then minimised on the new support. Moves are ranked by a parabola along
    each variable and the first 32 are searched, so for convex quadratics in up to 1000 variables
    the result is a coordinate-wise minimum. It need not be the global one.

    Parameters
    ----------
    problem : Problem
        The objectives.
    x0 : array-like of shape (n,)
        A point with at most `s` non-zeros. The paper starts at zero.
    s : int
        The most non-zeros allowed.
    weights : array-like of shape (m,), optional
        Non-negative, and equal by default. The paper's ``f_1 + λ f_2`` is ``[1, λ]``.
    tol : float, default=1e-7
        Stop when no move gains more than this share of the gain since `x0`.
    max_iter : int, default=10000
        The most moves.
    max_time : float, optional
        The most seconds.

    Returns
    -------
    Solution
        The last point. An early stop also raises a ``ConvergenceWarning``.
    """
    model, s = check_problem(problem, s)
    x = check_feasible(model, x0, s, "x0")
    shares = check_weights(weights, model.n_objectives)
    method, deadline = Gss(tol=tol, max_iter=max_iter), Deadline.after(max_time, "max_time")
    curvatures = coordinate_curvatures(model, deadline)
    return report(model, method.solve(model, x, s, shares, curvatures, deadline), "gss")


@dataclass(frozen=True)
class Gss:
    tol: float = 1e-7
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        check_positive(self.tol, "tol")
        check_count(self.max_iter, "max_iter")

    def solve(
        self,
        problem: Objectives,
        x: np.ndarray,
        s: int,
        weights: np.ndarray,
        curvatures: np.ndarray,
        deadline: Deadline,
    ) -> Outcome:
        total = _WeightedSum(problem, weights, curvatures)
        starting_values(problem, x)
        first, n_iter = total.at(x), 0
        while True:
            x, unfinished = total.refit(x, deadline)
            value = total.at(x)
            negligible = self.tol * (first - value) + 1e-13 * abs(value)
            if deadline.passed():
                return Outcome(x, n_iter, AT_MAX_TIME)
            moved, promised = total.best_move(x, s, value - negligible)
            if moved is None:
                # Either shows a fall that the gradients predict and the values deny.
                stalled = max(unfinished, promised) > 1e3 * negligible + 1e-9 * abs(value)
                return Outcome(x, n_iter, STALLED if stalled else None)
            if n_iter == self.max_iter:
                return Outcome(x, n_iter, AT_MAX_ITER)
            x, n_iter = moved, n_iter + 1


class _WeightedSum:
    def __init__(self, problem: Objectives, weights: np.ndarray, curvatures: np.ndarray) -> None:
        self.problem, self.weights, self.curvatures = problem, weights, curvatures
        diagonal = weights @ curvatures
        self.diagonal = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)

    def at(self, x: np.ndarray) -> float:
        values = self.problem.objectives(x)
        return float(self.weights @ values) if np.isfinite(values).all() else np.inf

    def refit(self, x: np.ndarray, deadline: Deadline) -> tuple[np.ndarray, float]:
        """Minimise on the support of `x`. Also return the fall that was still predicted."""
        support = np.flatnonzero(x)
        if len(support) == 0:
            return x, 0.0
        restricted = self.problem.restrict(support)
        values, curvatures = restricted.objectives(x[support]), self.curvatures[:, support]
        path = minimise_greatest(
            restricted, x[support], values, self.weights[None], curvatures, deadline
        )
        point = np.zeros(len(x))
        point[support] = path.points[-1]
        return point, path.remaining

    def best_move(self, x: np.ndarray, s: int, target: float) -> tuple[np.ndarray | None, float]:
        """The best point below `target` that one move reaches, or None.

        Also return the fall that the best addition to an incomplete support promised.
        """
        support, outside = np.flatnonzero(x), np.flatnonzero(x == 0)
        moves, promised = [], 0.0
        for dropped in support.tolist() if len(support) == s else [None]:
            value = self.at(base := _without(x, dropped))
            if value == np.inf:
                continue
            slopes = (self.weights @ self.problem.jacobian(base))[outside]
            falls = slopes**2 / (2 * self.diagonal[outside])
            moves += [
                (value - falls[k], dropped, int(outside[k]), value, slopes[k])
                for k in largest(falls, _MAX_MOVES).tolist()
            ]
            if dropped is None:
                promised = float(falls.max())
        moves.sort(key=lambda move: move[0])

        best = None
        for count, (_, dropped, added, value, slope) in enumerate(moves[:_MAX_MOVES], start=1):
            point, reached = self._along(_without(x, dropped), added, value, slope)
            if reached < target:
                best, target = point, reached
            if best is not None and count % _BATCH == 0:
                break
        return best, promised

    def _along(
        self, x: np.ndarray, variable: int, value: float, slope: float
    ) -> tuple[np.ndarray, float]:
        """Minimise over one zero variable of `x`, by parabolas with the known slope at zero."""
        best, least = 0.0, value
        step = -slope / self.diagonal[variable]
        for _ in range(_PARABOLAS if slope else 0):
            x[variable] = step
            reached = self.at(x)
            if reached < least:
                best, least = step, reached
            bend = reached - value - slope * step
            factor = min(max(-slope * step / (2 * bend), 0.01), 4.0) if bend > 0 else 4.0
            if abs(factor - 1) < 0.01:
                break
            step *= factor
        x[variable] = best
        return x, least


def _without(x: np.ndarray, variable: int | None) -> np.ndarray:
    point = x.copy()
    if variable is not None:
        point[variable] = 0.0
    return point
