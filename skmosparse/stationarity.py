"""The paper's necessary conditions for Pareto optimality under ``‖x‖₀ ≤ s``.

From the strongest to the weakest: L-stationarity, Pareto-stationarity, and the multi-objective
Lu-Zhang (MOLZ) conditions. Each says that some measure θ ≤ 0 of the best possible step is zero.
As in the paper, `tol` bounds θ absolutely, so it depends on the scale of the objectives.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._runtime.checks import check_positive
from skmosparse._steps.feasible import check_feasible, check_problem
from skmosparse._steps.gurobi import step_solver
from skmosparse._steps.l_step import MAX_NODES, feasible_direction, search_too_long
from skmosparse._steps.simplex import simplex_weights, steepest_direction
from skmosparse.problems._base import Problem

__all__ = ["is_l_stationary", "is_pareto_stationary", "satisfies_molz", "theta_l"]


def theta_l(
    problem: Problem,
    x: ArrayLike,
    s: int,
    L: float,
    *,
    backend: Literal["native", "gurobi"] = "native",
) -> float:
    """Compute ``θ_L(x) = min max_j ∇f_j(x)ᵀd + L/2·‖d‖²`` over ``‖x + d‖₀ ≤ s``, exactly.

    Parameters
    ----------
    problem : Problem
        The objectives.
    x : array-like of shape (n,)
        A point with at most `s` non-zeros.
    s : int
        The most non-zeros allowed.
    L : float
        The curvature of the model, positive.
    backend : {"native", "gurobi"}, default="native"
        Branch and bound in NumPy, or the paper's mixed-integer program through gurobipy.

    Returns
    -------
    float
        At most zero, and zero where `x` is L-stationary.

    Raises
    ------
    RuntimeError
        If the search passes 100,000 nodes, or Gurobi fails.

    Examples
    --------
    >>> import numpy as np
    >>> from skmosparse.problems import QuadraticProblem
    >>> problem = QuadraticProblem([np.eye(2), np.eye(2)], [[3, 2.5], [1, 0.5]])
    >>> round(theta_l(problem, [0, 1], s=1, L=1.0), 6)
    -0.5
    """
    model, s = check_problem(problem, s)
    point = check_feasible(model, x, s, "x")
    step = step_solver(backend)(model.jacobian(point), point, s, check_positive(L, "L"))
    if not step.exact:
        raise search_too_long()
    return float(step.theta)


def is_l_stationary(problem: Problem, x: ArrayLike, s: int, L: float, *, tol: float = 1e-7) -> bool:
    """Test whether ``θ_L(x) = 0``: no step helps, not even one to another support.

    Every weakly Pareto optimal point passes if `L` exceeds the gradients' Lipschitz constants.
    The larger `L` is, the more other points pass too.

    Parameters
    ----------
    problem : Problem
        The objectives.
    x : array-like of shape (n,)
        A point with at most `s` non-zeros.
    s : int
        The most non-zeros allowed.
    L : float
        The curvature of the model, positive.
    tol : float, default=1e-7
        How far below zero ``max(L, 1)·θ_L`` may be. A large `L` shrinks θ_L at any point; with
        this factor, a point that passes also passes the weaker tests at the same `tol`.

    Returns
    -------
    bool
        Whether `x` is L-stationary.
    """
    tol = check_positive(tol, "tol", allow_zero=True)
    return bool(theta_l(problem, x, s, L) * max(L, 1) >= -tol)


def is_pareto_stationary(problem: Problem, x: ArrayLike, s: int, *, tol: float = 1e-7) -> bool:
    """Test whether no feasible direction lowers all the objectives.

    That is, whether ``min max_j ∇f_j(x)ᵀd + ½‖d‖² ≥ −tol`` on every set of `s` variables that
    holds the non-zeros of `x`.

    Parameters
    ----------
    problem : Problem
        The objectives.
    x : array-like of shape (n,)
        A point with at most `s` non-zeros.
    s : int
        The most non-zeros allowed.
    tol : float, default=1e-7
        How far below zero the minimum may be.

    Returns
    -------
    bool
        Whether `x` is Pareto-stationary.

    Raises
    ------
    RuntimeError
        If the search passes 100,000 nodes undecided.
    """
    model, s = check_problem(problem, s)
    point = check_feasible(model, x, s, "x")
    tol = check_positive(tol, "tol", allow_zero=True)
    step = feasible_direction(model.jacobian(point), point, s)
    if step.theta >= -tol and not step.exact:
        raise search_too_long()
    return step.theta >= -tol


def satisfies_molz(problem: Problem, x: ArrayLike, s: int, *, tol: float = 1e-7) -> bool:
    """Test the multi-objective Lu-Zhang conditions.

    They hold if ``min max_j ∇f_j(x)ᵀd + ½‖d‖² ≥ −tol`` on some set of `s` variables that holds the
    non-zeros of `x`. At a point with `s` non-zeros this is Pareto-stationarity.

    Parameters
    ----------
    problem : Problem
        The objectives.
    x : array-like of shape (n,)
        A point with at most `s` non-zeros.
    s : int
        The most non-zeros allowed.
    tol : float, default=1e-7
        How far below zero the minimum may be.

    Returns
    -------
    bool
        Whether the conditions hold at `x`.

    Raises
    ------
    RuntimeError
        If the search passes 100,000 nodes undecided.
    """
    model, s = check_problem(problem, s)
    point = check_feasible(model, x, s, "x")
    tol = check_positive(tol, "tol", allow_zero=True)
    jacobian = model.jacobian(point)

    # Adding a variable can only lower θ, so a set that fails has no superset that passes.
    stack = [(np.flatnonzero(point), np.flatnonzero(point == 0))]
    for _ in range(MAX_NODES):
        if not stack:
            return False
        inside, free = stack.pop()
        room, columns = s - len(inside), jacobian[:, inside]
        if len(free) < room or steepest_direction(columns)[1] < -tol:
            continue
        weights = simplex_weights(columns @ columns.T, np.zeros(len(jacobian)))
        free = free[np.argsort(np.abs(weights @ jacobian[:, free]), kind="stable")]
        if steepest_direction(jacobian[:, np.concatenate([inside, free[:room]])])[1] >= -tol:
            return True
        stack += [(inside, free[1:]), (np.append(inside, free[0]), free[1:])]
    raise search_too_long()
