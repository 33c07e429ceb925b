"""Multi-objective sparse penalty decomposition."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.interface import Objectives
from skmosparse._runtime.checks import check_count, check_positive
from skmosparse._runtime.deadline import Deadline
from skmosparse._steps.dominance import dominates
from skmosparse._steps.feasible import check_feasible, check_problem, project
from skmosparse._steps.simplex import steepest_direction
from skmosparse.problems._base import Problem
from skmosparse.solvers._paper.line_search import armijo, norm, starting_values
from skmosparse.solvers._paper.mosd import Mosd
from skmosparse.solvers._paper.solution import (
    AT_MAX_ITER,
    AT_MAX_TIME,
    STALLED,
    Outcome,
    Solution,
    report,
)

MAX_PENALTY_GROWTH = 1e12
_AT_MAX_PENALTY = "the penalty reached its cap of 1e12 times tau0. Raise tau0 or gap_tol"
# One penalty may take at most this share of max_iter, so that a run that is cut short has still
# been drawn towards the feasible set.
_ROUND_SHARE = 0.1


def mospd(
    problem: Problem,
    x0: ArrayLike,
    s: int,
    *,
    tau0: float = 1.0,
    tau_factor: float = 1.5,
    eps0: float = 1e-2,
    eps_factor: float = 0.9,
    gap_tol: float = 1e-3,
    max_iter: int = 10_000,
    max_time: float | None = None,
) -> Solution:
    """Find a sparse point by multi-objective sparse penalty decomposition.

    A dense point ``x`` and a sparse point ``y`` are tied by adding ``τ/2·‖x − y‖²`` to every
    objective. Common descent in ``x`` alternates with setting ``y`` to the `s` largest entries of
    ``x``, until ``x`` is stationary to within ε. Then τ grows and ε shrinks. The defaults are the
    paper's for quadratics; for logistic regression it has ``tau_factor=1.3, eps0=1e-5``.

    The MOLZ conditions hold only in the limit: the result is stationary to about the last ε.
    :func:`mosd` refines it, and :func:`mohyb` goes on to an L-stationary point. If `x0`
    dominates the result, :func:`mosd` runs from `x0` instead, with `eps0` as its tolerance.

    Parameters
    ----------
    problem : Problem
        The objectives.
    x0 : array-like of shape (n,)
        A point with at most `s` non-zeros.
    s : int
        The most non-zeros allowed.
    tau0 : float, default=1.0
        The first penalty. A large one ties the run to the support of `x0`. The penalty is capped
        at 1e12 times this.
    tau_factor : float, default=1.5
        The penalty's growth each round, above 1.
    eps0 : float, default=1e-2
        The first ε.
    eps_factor : float, default=0.9
        Multiplies ε each round; at most 1.
    gap_tol : float, default=1e-3
        Stop when a round ends with ``‖x − y‖ ≤ gap_tol``.
    max_iter : int, default=10000
        The most descent steps in all. One round may take a tenth of them.
    max_time : float, optional
        The most seconds.

    Returns
    -------
    Solution
        The last sparse point ``y``. An early stop also raises a ``ConvergenceWarning``.
    """
    model, s = check_problem(problem, s)
    x = check_feasible(model, x0, s, "x0")
    method = Mospd(tau0, tau_factor, eps0, eps_factor, gap_tol, max_iter)
    return report(model, method.solve(model, x, s, Deadline.after(max_time, "max_time")), "mospd")


@dataclass(frozen=True)
class Mospd:
    tau0: float = 1.0
    tau_factor: float = 1.5
    eps0: float = 1e-2
    eps_factor: float = 0.9
    gap_tol: float = 1e-3
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        for name in ("tau0", "tau_factor", "eps0", "eps_factor", "gap_tol"):
            check_positive(getattr(self, name), name)
        if self.tau_factor <= 1:
            raise ValueError(f"tau_factor must be above 1, got {self.tau_factor!r}.")
        if self.eps_factor > 1:
            raise ValueError(f"eps_factor must be at most 1, got {self.eps_factor!r}.")
        check_count(self.max_iter, "max_iter")

    def solve(self, problem: Objectives, x: np.ndarray, s: int, deadline: Deadline) -> Outcome:
        explored = self.explore(problem, x, s, deadline)
        reached = problem.objectives(explored.x)
        if np.isfinite(reached).all() and not dominates(problem.objectives(x), reached):
            return explored
        if explored.failure is not None:
            return explored._replace(x=x)
        kept = Mosd(self.eps0, self.max_iter).solve(problem, x, s, deadline)
        return kept._replace(n_iter=explored.n_iter + kept.n_iter)

    def explore(self, problem: Objectives, x: np.ndarray, s: int, deadline: Deadline) -> Outcome:
        """The method as published. Its projections can raise every objective."""
        starting_values(problem, x)
        tau, eps, n_iter = float(self.tau0), float(self.eps0), 0
        # A round can take no step, so the rounds need a bound of their own.
        for _ in range(self.max_iter):
            budget = min(max(int(_ROUND_SHARE * self.max_iter), 1), self.max_iter - n_iter)
            x, n_steps, failure = _alternate(problem, x, s, tau, eps, budget, deadline)
            y, n_iter = project(x, s), n_iter + n_steps
            closed = norm(x - y) <= self.gap_tol
            if failure == AT_MAX_TIME or (closed and failure != AT_MAX_ITER):
                return Outcome(y, n_iter, failure)
            if n_iter == self.max_iter:
                break
            if not closed:
                tau, eps = tau * self.tau_factor, eps * self.eps_factor
            if tau > MAX_PENALTY_GROWTH * self.tau0:
                return Outcome(y, n_iter, _AT_MAX_PENALTY)
        return Outcome(y, n_iter, AT_MAX_ITER)


def _alternate(
    problem: Objectives,
    x: np.ndarray,
    s: int,
    tau: float,
    eps: float,
    budget: int,
    deadline: Deadline,
) -> Outcome:
    """Descend and project in turn, until `x` is stationary for its own projection."""
    y, jacobian = project(x, s), problem.jacobian(x)
    values = _penalised(problem, y, tau, x)
    step, n_steps = 1.0, 0
    while True:
        direction, theta = steepest_direction(jacobian + tau * (x - y))
        if theta >= -eps:
            y = project(x, s)
            direction, theta = steepest_direction(jacobian + tau * (x - y))
            if theta >= -eps:
                return Outcome(x, n_steps)
            values = _penalised(problem, y, tau, x)
        if deadline.passed():
            return Outcome(x, n_steps, AT_MAX_TIME)
        if n_steps == budget:
            return Outcome(x, n_steps, AT_MAX_ITER)
        objectives = partial(_penalised, problem, y, tau)
        found = armijo(objectives, x, values, direction, theta, min(1.0, 2 * step))
        if found is None:
            return Outcome(x, n_steps, STALLED)
        step, x, values = found
        jacobian, n_steps = problem.jacobian(x), n_steps + 1


def _penalised(problem: Objectives, y: np.ndarray, tau: float, x: np.ndarray) -> np.ndarray:
    gap = x - y
    return problem.objectives(x) + tau / 2 * (gap @ gap)
