"""From approximate points on their supports to a `Front`."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from skmosparse._runtime import Run
from skmosparse.front import Front, _RidgeDetails
from skmosparse.problems._blocks import prepend, spread
from skmosparse.problems._second_order import SecondOrderProblem
from skmosparse.solvers._tuned.corrector import minimise
from skmosparse.solvers._tuned.envelope import falling

DEFAULT_TOL = 1e-6
DEFAULT_MAX_ITER = 100


def finish(
    problem: SecondOrderProblem,
    columns: np.ndarray,
    alphas: np.ndarray,
    starts: np.ndarray,
    run: Run,
    *,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
) -> Front:
    """Solve each point at its weight, evaluate it afresh, and keep those that none dominates.

    A ridge's front also gets the empty model.
    """
    x, freedom, objectives, converged = starts, np.zeros(0), np.zeros((0, 2)), True
    if len(starts):
        found = minimise(
            problem, columns, alphas, starts, run, tol=tol, max_iter=max_iter, final=True
        )
        x, freedom, converged = found.x, found.freedom, bool(found.converged.all())
        objectives = np.c_[problem._first(columns, x, run), problem._second(columns, x)[0]]
    if problem._is_ridge:
        columns = np.vstack([np.full(columns.shape[1], problem._blocks.padding), columns])
        x = np.concatenate([np.zeros((1, *x.shape[1:])), x])
        objectives = np.vstack([problem._at_zero, objectives])
        alphas, freedom = np.append(np.inf, alphas), np.append(0, freedom)

    order = np.lexsort(objectives.T)
    # A gain within rounding error would not survive a user's recomputation.
    order = order[falling(objectives[order, 0], 1e-13 * np.abs(objectives[order, 0]))]
    columns, x, n_outputs = columns[order], x[order], problem._n_outputs
    variables, values = spread(columns, n_outputs), x.reshape(len(order), -1)
    real = (variables < problem.n_variables) & (values != 0)
    points = sparse.csr_array(
        (values[real], variables[real], np.append(0, np.cumsum(real.sum(axis=1)))),
        shape=(len(order), problem.n_variables),
    )
    details = None
    if problem._is_ridge:
        details = _RidgeDetails(alphas[order], problem._intercepts(columns, x), freedom[order])
    return Front(points, objectives[order], 1, "converged" if converged else "max_iter", details)


def empty_front(problem: SecondOrderProblem, run: Run) -> Front:
    """The front of a ridge problem in which no column can lower the loss."""
    nothing = np.zeros((0, 0), dtype=np.intp)
    return finish(problem, nothing, np.zeros(0), np.zeros((0, 0, problem._n_parallel)), run)


def refit_front(
    problem: SecondOrderProblem, points: sparse.csr_array, n_points: int, run: Run
) -> Front:
    """Turn nearly stationary points of a ridge problem into exact ones, at the same weights."""
    blocks, n_outputs = problem._blocks, problem._n_outputs
    # The empty model is added later. If it was not among the points, the nearest makes room.
    kept = np.flatnonzero(np.diff(points.indptr))[1 - n_points :]
    rows = [points[[k]].toarray().reshape(-1, n_outputs) for k in kept]
    if not rows:
        return empty_front(problem, run)
    supports = [np.flatnonzero(w.any(axis=1)) for w in rows]
    columns = np.full((len(rows), max(map(len, supports))), blocks.padding)
    x, alphas = np.zeros((*columns.shape, n_outputs)), np.empty(len(rows))
    for k, (w, support) in enumerate(zip(rows, supports, strict=True)):
        columns[k, : len(support)], x[k, : len(support)] = support, w[support]
        on_support = problem._restrict(spread(support, n_outputs))
        gradient, point = on_support.jacobian(w[support].ravel())
        alphas[k] = -(gradient @ point) / (point @ point)
    intercept = blocks.fixed[blocks.fixed == problem._n_columns]
    x = np.pad(x, ((0, 0), (len(intercept), 0), (0, 0))).reshape(len(x), -1, problem._n_parallel)
    alphas = np.maximum(alphas, 1e-9 * problem._balance[0])
    return finish(problem, prepend(intercept, columns), alphas, x, run)
