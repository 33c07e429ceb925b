"""Multi-objective steepest descent on one support."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.batches import largest
from skmosparse._model.interface import Objectives
from skmosparse._runtime.checks import check_count, check_positive
from skmosparse._runtime.deadline import Deadline
from skmosparse._steps.feasible import check_feasible, check_problem
from skmosparse._steps.l_step import feasible_direction
from skmosparse._steps.simplex import steepest_direction
from skmosparse.problems._base import Problem
from skmosparse.solvers._paper.line_search import armijo, starting_values
from skmosparse.solvers._paper.solution import (
    AT_MAX_ITER,
    AT_MAX_TIME,
    STALLED,
    Outcome,
    Solution,
    report,
)

# Any super support is valid, so the search for the steepest one need not be finished.
_COMPLETION_NODES = 200


def mosd(
    problem: Problem,
    x0: ArrayLike,
    s: int,
    *,
    tol: float = 1e-7,
    max_iter: int = 10_000,
    max_time: float | None = None,
) -> Solution:
    """Refine a point by multi-objective steepest descent, without changing its support.

    Each step follows the direction that minimises ``max_j ∇f_j(x)ᵀd + ½‖d‖²`` on the support, with
    an Armijo search. The result satisfies the MOLZ conditions.

    Parameters
    ----------
    problem : Problem
        The objectives.
    x0 : array-like of shape (n,)
        A point with at most `s` non-zeros. If it has fewer, its support is first completed with
        the variables of the steepest feasible direction.
    s : int
        The most non-zeros allowed.
    tol : float, default=1e-7
        Stop when the minimum above is at least ``−tol``.
    max_iter : int, default=10000
        The most steps.
    max_time : float, optional
        The most seconds.

    Returns
    -------
    Solution
        The last point. An early stop also raises a ``ConvergenceWarning``.
    """
    model, s = check_problem(problem, s)
    x = check_feasible(model, x0, s, "x0")
    method = Mosd(tol=tol, max_iter=max_iter)
    return report(model, method.solve(model, x, s, Deadline.after(max_time, "max_time")), "mosd")


@dataclass(frozen=True)
class Mosd:
    tol: float = 1e-7
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        check_positive(self.tol, "tol")
        check_count(self.max_iter, "max_iter")

    def solve(self, problem: Objectives, x: np.ndarray, s: int, deadline: Deadline) -> Outcome:
        support = super_support(problem, x, s)
        outcome = self._descend(problem.restrict(support), x[support], deadline)
        point = np.zeros(len(x))
        point[support] = outcome.x
        return outcome._replace(x=point)

    def _descend(self, problem: Objectives, x: np.ndarray, deadline: Deadline) -> Outcome:
        values, step, n_iter = starting_values(problem, x), 1.0, 0
        while True:
            direction, theta = steepest_direction(problem.jacobian(x))
            if theta >= -self.tol:
                return Outcome(x, n_iter)
            if n_iter == self.max_iter or deadline.passed():
                return Outcome(x, n_iter, AT_MAX_ITER if n_iter == self.max_iter else AT_MAX_TIME)
            found = armijo(problem.objectives, x, values, direction, theta, min(1.0, 2 * step))
            if found is None:
                return Outcome(x, n_iter, STALLED)
            step, x, values = found
            n_iter += 1


def super_support(problem: Objectives, x: np.ndarray, s: int) -> np.ndarray:
    """The `s` sorted variables on which to descend from `x`, its non-zeros among them."""
    if np.count_nonzero(x) >= s:
        return np.flatnonzero(x)
    jacobian = problem.jacobian(x)
    steepest = feasible_direction(jacobian, x, s, _COMPLETION_NODES)
    # At a stationary point any variables will do: take those that matter most to one objective.
    sizes = np.abs(jacobian).max(axis=1, keepdims=True)
    scores = (np.abs(jacobian) / np.where(sizes > 0, sizes, 1.0)).max(axis=0)
    scores[(x != 0) | (steepest.point != 0)] = np.inf
    return largest(scores, s)
