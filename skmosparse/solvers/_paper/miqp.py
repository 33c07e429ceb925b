"""A weighted sum of quadratics, minimised globally as a mixed-integer program."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.interface import Objectives
from skmosparse._model.quadratics import Quadratics
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.memory import check_fits_in_memory
from skmosparse._steps.feasible import check_problem
from skmosparse._steps.gurobi import best_quadratic_support
from skmosparse.problems._base import Problem
from skmosparse.solvers._paper.line_search import curvature_along
from skmosparse.solvers._paper.scalarisation import check_weights
from skmosparse.solvers._paper.solution import AT_MAX_TIME, Outcome, Solution, report

_USE_GSS = "Use gss (init='gss' in sfsd), which takes any objectives that are bounded below."


def miqp(
    problem: Problem, s: int, *, weights: ArrayLike | None = None, max_time: float | None = None
) -> Solution:
    """Minimise a weighted sum of quadratic objectives globally, with Gurobi.

    With positive weights the result is Pareto optimal. This needs ``gurobipy``; :func:`gss` is the
    alternative that needs no licence.

    Parameters
    ----------
    problem : QuadraticProblem or LeastSquaresProblem
        The weighted sum of its objectives must be convex.
    s : int
        The most non-zeros allowed.
    weights : array-like of shape (m,), optional
        Non-negative, and equal by default. The paper's ``f_1 + λ f_2`` is ``[1, λ]``.
    max_time : float, optional
        The most seconds.

    Returns
    -------
    Solution
        The minimiser, with ``n_iter = 1``. If time runs out, it is the best point found, and a
        ``ConvergenceWarning`` is raised.

    Raises
    ------
    ImportError
        If gurobipy is not installed.
    RuntimeError
        If the problem is too large for the licence, or Gurobi fails.
    """
    model, s = check_problem(problem, s)
    shares = check_weights(weights, model.n_objectives)
    deadline = Deadline.after(max_time, "max_time")
    return report(model, solve_miqp(*quadratic_terms(model), s, shares, deadline), "miqp")


def check_quadratic(problem: Objectives) -> None:
    if not isinstance(problem, Quadratics):
        second_order = problem.second_order()
        if second_order is None or not second_order.is_quadratic:
            raise ValueError(
                "miqp needs quadratic objectives, as QuadraticProblem and LeastSquaresProblem "
                f"have. {_USE_GSS}"
            )


def quadratic_terms(
    problem: Objectives, variables: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """`Q` and `c` of a quadratic problem, on all of its variables or only on some."""
    check_quadratic(problem)
    n = problem.n_variables
    variables = np.arange(n) if variables is None else variables
    if isinstance(problem, Quadratics):
        return problem.Q[:, variables][:, :, variables], problem.c[:, variables]
    shape = (problem.n_objectives, len(variables), len(variables))
    check_fits_in_memory(shape, "The Hessians for miqp", _USE_GSS)
    Q, at_zero = np.empty(shape), problem.jacobian(np.zeros(n))
    for row, i in enumerate(variables):
        axis = np.zeros(n)
        axis[i] = 1.0
        # Any step is exact but for round-off, which a step that dwarfs the gradient avoids.
        rough = np.abs(curvature_along(problem, np.zeros(n), at_zero, axis)[:, i])
        step = (np.abs(at_zero).max(axis=1) / np.where(rough > 0, rough, np.inf)).max() or 1.0
        Q[:, row] = (problem.jacobian(step * axis) - at_zero)[:, variables] / step
    return (Q + Q.transpose(0, 2, 1)) / 2, -at_zero[:, variables]


def solve_miqp(
    Q: np.ndarray, c: np.ndarray, s: int, weights: np.ndarray, deadline: Deadline
) -> Outcome:
    hessian, linear = np.tensordot(weights, Q, 1), weights @ c
    # Gurobi's tolerances are absolute, so give it a unit diagonal and a unit linear term.
    units = np.sqrt(np.abs(hessian.diagonal()))
    units[units == 0] = 1.0
    hessian, linear = hessian / units / units[:, None], linear / units
    size = np.abs(linear).max() or 1.0
    linear = linear / size

    curvatures, axes = np.linalg.eigh(hessian)
    if curvatures[0] < -1e-9 * max(curvatures[-1], 0):
        raise ValueError(f"miqp needs the weighted sum of the objectives to be convex. {_USE_GSS}")
    bounds = np.full(len(linear), np.inf)
    if curvatures[0] > 1e-8 * curvatures[-1]:
        # The minimiser is no worse than zero, so it lies in this box around that level set.
        inverse = axes / curvatures @ axes.T
        centre = inverse @ linear
        bounds = np.abs(centre) + np.sqrt(centre @ linear * inverse.diagonal())

    support, exact = best_quadratic_support(hessian, linear, s, bounds, deadline)
    x = np.zeros(len(linear))
    if len(support):
        x[support] = np.linalg.lstsq(hessian[support][:, support], linear[support], rcond=None)[0]
    return Outcome(x * size / units, 1, None if exact else AT_MAX_TIME)
