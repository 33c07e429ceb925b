"""MOSPD, then MOIHT."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.interface import Objectives
from skmosparse._runtime.deadline import Deadline
from skmosparse._steps.dominance import dominates
from skmosparse._steps.feasible import check_feasible, check_problem
from skmosparse.problems._base import Problem
from skmosparse.solvers._paper.moiht import Moiht
from skmosparse.solvers._paper.mospd import Mospd
from skmosparse.solvers._paper.solution import Outcome, Solution, report


def mohyb(
    problem: Problem,
    x0: ArrayLike,
    s: int,
    *,
    tau0: float = 1.0,
    tau_factor: float = 1.5,
    eps0: float = 1e-2,
    eps_factor: float = 0.9,
    gap_tol: float = 1e-3,
    L: float | None = None,
    backend: Literal["native", "gurobi"] = "native",
    tol: float = 1e-7,
    max_iter: int = 10_000,
    max_time: float | None = None,
) -> Solution:
    """Explore with :func:`mospd`, then go on to an L-stationary point with :func:`moiht`.

    If `x0` dominates the point so reached, MOIHT runs from `x0` instead.

    Parameters
    ----------
    problem : Problem
        The objectives.
    x0 : array-like of shape (n,)
        A point with at most `s` non-zeros.
    s : int
        The most non-zeros allowed.
    tau0, tau_factor, eps0, eps_factor, gap_tol : float
        As in :func:`mospd`.
    L : float, optional
        As in :func:`moiht`.
    backend : {"native", "gurobi"}, default="native"
        As in :func:`moiht`.
    tol : float, default=1e-7
        Stop when ``max(L, 1)·θ_L(x) ≥ −tol``.
    max_iter : int, default=10000
        The most steps in each run of either method.
    max_time : float, optional
        The most seconds in all.

    Returns
    -------
    Solution
        The last point, with the steps of both methods counted. It has converged if MOIHT has;
        otherwise a ``ConvergenceWarning`` is raised.
    """
    model, s = check_problem(problem, s)
    x = check_feasible(model, x0, s, "x0")
    method = Mohyb(
        Mospd(tau0, tau_factor, eps0, eps_factor, gap_tol, max_iter),
        Moiht(L, backend, tol, max_iter),
    )
    return report(model, method.solve(model, x, s, Deadline.after(max_time, "max_time")), "mohyb")


@dataclass(frozen=True)
class Mohyb:
    first: Mospd
    second: Moiht

    def solve(self, problem: Objectives, x: np.ndarray, s: int, deadline: Deadline) -> Outcome:
        explored = self.first.explore(problem, x, s, deadline)
        n_iter = explored.n_iter
        if np.isfinite(problem.objectives(explored.x)).all():
            refined = self.second.solve(problem, explored.x, s, deadline)
            n_iter += refined.n_iter
            if not dominates(problem.objectives(x), problem.objectives(refined.x)):
                return refined._replace(n_iter=n_iter)
        # MOSPD left for a worse support. MOIHT alone never raises an objective.
        refined = self.second.solve(problem, x, s, deadline)
        return refined._replace(n_iter=n_iter + refined.n_iter)
