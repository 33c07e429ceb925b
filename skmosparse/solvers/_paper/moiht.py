"""Multi-objective iterative hard thresholding: the paper's Algorithm 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.interface import Objectives
from skmosparse._runtime.checks import check_count, check_positive
from skmosparse._runtime.deadline import Deadline
from skmosparse._steps.feasible import check_feasible, check_problem
from skmosparse._steps.gurobi import step_solver
from skmosparse._steps.l_step import search_too_long
from skmosparse.problems._base import Problem
from skmosparse.solvers._paper.line_search import MAX_HALVINGS, estimate_curvatures, starting_values
from skmosparse.solvers._paper.solution import (
    AT_MAX_ITER,
    AT_MAX_TIME,
    STALLED,
    Outcome,
    Solution,
    report,
)

# The paper's ratio of L to the greatest Lipschitz constant.
_MARGIN = 1.1


def moiht(
    problem: Problem,
    x0: ArrayLike,
    s: int,
    *,
    L: float | None = None,
    backend: Literal["native", "gurobi"] = "native",
    tol: float = 1e-7,
    max_iter: int = 10_000,
    max_time: float | None = None,
) -> Solution:
    """Find an L-stationary point by multi-objective iterative hard thresholding.

    Each step minimises ``max_j ∇f_j(x)ᵀd + L/2·‖d‖²`` over ``‖x + d‖₀ ≤ s`` exactly, and lowers
    every objective. With one objective this is plain iterative hard thresholding.

    Parameters
    ----------
    problem : Problem
        The objectives.
    x0 : array-like of shape (n,)
        A point with at most `s` non-zeros.
    s : int
        The most non-zeros allowed.
    L : float, optional
        Should exceed the gradients' Lipschitz constants; a step that raises an objective is an
        error. By default it is 1.1 times the greatest of ``problem.lipschitz``. If those are not
        known, it starts at a measured curvature and doubles whenever a step shows it too small.
    backend : {"native", "gurobi"}, default="native"
        How the step is solved: by branch and bound in NumPy, or as the paper's mixed-integer
        program through gurobipy.
    tol : float, default=1e-7
        Stop when ``max(L, 1)·θ_L(x) ≥ −tol``.
    max_iter : int, default=10000
        The most steps.
    max_time : float, optional
        The most seconds.

    Returns
    -------
    Solution
        The last point. An early stop also raises a ``ConvergenceWarning``.

    Examples
    --------
    >>> import numpy as np
    >>> from skmosparse.problems import QuadraticProblem
    >>> problem = QuadraticProblem([np.eye(2), np.eye(2)], [[3, 2.5], [1, 0.5]])
    >>> moiht(problem, [0, 1], s=1).x.round(2).tolist()
    [1.0, 0.0]
    """
    model, s = check_problem(problem, s)
    x = check_feasible(model, x0, s, "x0")
    method = Moiht(L=L, backend=backend, tol=tol, max_iter=max_iter)
    return report(model, method.solve(model, x, s, Deadline.after(max_time, "max_time")), "moiht")


@dataclass(frozen=True)
class Moiht:
    L: float | None = None
    backend: str = "native"
    tol: float = 1e-7
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        if self.L is not None:
            check_positive(self.L, "L")
        step_solver(self.backend)
        check_positive(self.tol, "tol")
        check_count(self.max_iter, "max_iter")

    def solve(self, problem: Objectives, x: np.ndarray, s: int, deadline: Deadline) -> Outcome:
        solve_step = step_solver(self.backend)
        values, jacobian = starting_values(problem, x), problem.jacobian(x)
        L, backtracks = self._first_constant(problem, x, jacobian)
        sizes = np.abs(values)
        n_iter = n_doublings = 0
        while True:
            step = solve_step(jacobian, x, s, L, deadline)
            # Doubling L shrinks θ_L by itself, as a wrong Jacobian would make it do for ever.
            # So only an L that a step has borne out can end the run.
            if step.exact and max(L, 1) * step.theta >= -self.tol and n_doublings == 0:
                return Outcome(x, n_iter)
            noise = 1e-12 * np.maximum(sizes, np.abs(values))
            if n_doublings > 10 and -step.theta <= 100 * noise.min():
                return Outcome(x, n_iter, STALLED)
            if deadline.passed():
                return Outcome(x, n_iter, AT_MAX_TIME)
            if not step.exact:
                raise search_too_long()
            if n_iter == self.max_iter:
                return Outcome(x, n_iter, AT_MAX_ITER)

            new_values = problem.objectives(step.point)
            rise = new_values - values - noise
            if backtracks:
                move = step.point - x
                if (rise > jacobian @ move + L / _MARGIN / 2 * (move @ move)).any():
                    L, n_doublings = 2 * L, n_doublings + 1
                    if n_doublings > MAX_HALVINGS:
                        return Outcome(x, n_iter, STALLED)
                    continue
            elif (rise > 0).any():
                raise ValueError(
                    f"A step with L={L:.6g} raised an objective, so L is below a gradient's "
                    "Lipschitz constant, or the Jacobian is wrong. Give a larger L, or neither L "
                    "nor lipschitz, to find one by backtracking."
                )
            x, values, jacobian = step.point, new_values, problem.jacobian(step.point)
            n_iter, n_doublings = n_iter + 1, 0

    def _first_constant(
        self, problem: Objectives, x: np.ndarray, jacobian: np.ndarray
    ) -> tuple[float, bool]:
        """Return L, and whether it is only a guess."""
        if self.L is not None:
            return float(self.L), False
        known = problem.lipschitz
        if known is not None and known.max() > 0:
            return _MARGIN * float(known.max()), False
        return _MARGIN * float(estimate_curvatures(problem, x, jacobian).max()), True
