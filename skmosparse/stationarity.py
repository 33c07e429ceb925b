"""The paper's necessary conditions for Pareto optimality under ``‖x‖₀ ≤ s``.

From the strongest to the weakest: L-stationarity, Pareto-stationarity, and the multi-objective
Lu-Zhang (MOLZ) conditions. Each says that some measure θ ≤ 0 of the best possible step is zero.
As in the paper, `tol` bounds θ absolutely, so it depends on the scale of the objectives.

`steepest_direction` and `moiht_step` return the steps behind these measures, from which the
paper's methods, or variants of them, can be built.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._runtime.checks import check_positive
from skmosparse._steps import simplex
from skmosparse._steps.feasible import check_feasible, check_indices, check_problem
from skmosparse._steps.gurobi import step_solver
from skmosparse._steps.l_step import MAX_NODES, feasible_direction, search_too_long
from skmosparse.problems._base import Problem

__all__ = [
    "is_l_stationary",
    "is_pareto_stationary",
    "moiht_step",
    "satisfies_molz",
    "steepest_direction",
    "theta_l",
]


def steepest_direction(
    problem: Problem, x: ArrayLike, support: ArrayLike, *, objectives: ArrayLike | None = None
) -> tuple[np.ndarray, float]:
    """Minimise ``max_j ∇f_j(x)ᵀd + ½‖d‖²`` over the `d` that are zero outside `support`.

    Over all the objectives this is the paper's common direction ``d_J(x)``, with ``θ_J(x)``. Over
    a subset ``I`` of them it is the partial direction ``d_J^I(x)``, with ``θ_J^I(x)``.

    Parameters
    ----------
    problem : Problem
        The objectives.
    x : array-like of shape (n,)
        A point that is zero outside `support`.
    support : array-like of int, or of bool with shape (n,)
        The variables that may move, ``J``.
    objectives : array-like of int, or of bool with shape (m,), optional
        The objectives to lower, ``I``, counted from 0. By default, all.

    Returns
    -------
    direction : ndarray of shape (n,)
        The minimiser, which is unique.
    theta : float
        The minimum: at most zero, and zero where no direction lowers all those objectives.

    Examples
    --------
    >>> import numpy as np
    >>> from skmosparse.problems import QuadraticProblem
    >>> problem = QuadraticProblem([np.eye(2), np.eye(2)], [[3, 2.5], [1, 0.5]])
    >>> steepest_direction(problem, [0, 0], support=[0])
    (array([1., 0.]), -0.5)
    >>> steepest_direction(problem, [0, 0], support=[0], objectives=[0])
    (array([3., 0.]), -4.5)
    """
    model, n = check_problem(problem, 1)[0], problem.n_variables
    point, variables = check_feasible(model, x, n, "x"), check_indices(support, n, "support")
    if len(outside := np.setdiff1d(np.flatnonzero(point), variables)):
        raise ValueError(f"support must hold every non-zero of x, but lacks {outside.tolist()}.")
    jacobian = model.jacobian(point)
    if objectives is not None:
        jacobian = jacobian[check_indices(objectives, model.n_objectives, "objectives")]
    direction = np.zeros(n)
    direction[variables], theta = simplex.steepest_direction(jacobian[:, variables])
    return direction, theta


def moiht_step(
    problem: Problem,
    x: ArrayLike,
    s: int,
    L: float,
    *,
    backend: Literal["native", "gurobi"] = "native",
) -> tuple[np.ndarray, float]:
    """Find the step of MOIHT: a `d` that attains :func:`theta_l`, whose arguments it takes.

    Parameters
    ----------
    problem : Problem
    x : array-like of shape (n,)
    s : int
    L : float
    backend : {"native", "gurobi"}, default="native"

    Returns
    -------
    step : ndarray of shape (n,)
        ``x + step`` has at most `s` non-zeros. If several supports tie, it is on one of them.
    theta : float
        ``θ_L(x)``.

    Raises
    ------
    RuntimeError
        If the search passes 100,000 nodes, or Gurobi fails.

    Examples
    --------
    >>> import numpy as np
    >>> from skmosparse.problems import QuadraticProblem
    >>> problem = QuadraticProblem([np.eye(2), np.eye(2)], [[3, 2.5], [1, 0.5]])
    >>> moiht_step(problem, [0, 1], s=1, L=1.0)
    (array([ 1., -1.]), -0.5)
    """
    model, s = check_problem(problem, s)
    point = check_feasible(model, x, s, "x")
    step = step_solver(backend)(model.jacobian(point), point, s, check_positive(L, "L"))
    if not step.exact:
        raise search_too_long()
    return step.point - point, float(step.theta)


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
    return moiht_step(problem, x, s, L, backend=backend)[1]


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
        if len(free) < room or simplex.steepest_direction(columns)[1] < -tol:
            continue
        weights = simplex.simplex_weights(columns @ columns.T, np.zeros(len(jacobian)))
        free = free[np.argsort(np.abs(weights @ jacobian[:, free]), kind="stable")]
        filled = np.concatenate([inside, free[:room]])
        if simplex.steepest_direction(jacobian[:, filled])[1] >= -tol:
            return True
        stack += [(inside, free[1:]), (np.append(inside, free[0]), free[1:])]
    raise search_too_long()
