"""From approximate points on their supports to exact ones that none dominates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.batches import diagonals, invert
from skmosparse._model.interface import Model, RidgeModel
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.run import Run
from skmosparse._steps.minimise import Stop, minimise
from skmosparse.front import StopReason
from skmosparse.solvers._tuned.envelope import falling

DEFAULT_STOP = Stop(tol=1e-6, max_iter=100, strict=True)
#: Beyond this condition number, a Hessian gives too few digits of a minimiser.
_ILL_CONDITIONED = 1e9


class Guesses(NamedTuple):
    """Layouts, the weight at which to solve each, and where to start."""

    columns: np.ndarray
    alphas: np.ndarray
    starts: np.ndarray


NO_GUESSES = Guesses(np.zeros((0, 0), dtype=np.intp), np.zeros(0), np.zeros((0, 0, 1)))


def finish_pair(
    model: Model, guesses: Guesses, stop: Stop, run: Run
) -> tuple[sparse.csr_array, np.ndarray, StopReason]:
    """Return the points, their objectives, and whether Newton's method stopped early."""
    x, converged = np.empty((*guesses.columns.shape, 1)), True
    for part, found in minimise(model, *guesses, stop, run):
        x[part], converged = found.x, converged and bool(found.converged.all())
    objectives = _objectives(model, guesses.columns, x, run)
    order = _non_dominated(objectives)
    columns, values = guesses.columns[order], x[order, :, 0]
    rows, places = np.nonzero(values)
    shape = len(order), model.n_columns
    points = sparse.csr_array((values[rows, places], (rows, columns[rows, places])), shape=shape)
    return points, objectives[order], "converged" if converged else "max_iter"


def finish_ridge(
    model: RidgeModel, guesses: Guesses, stop: Stop, run: Run
) -> tuple[RidgeFront, StopReason]:
    """Return the front, with the empty model, and whether the work stopped early."""
    front, converged, n_left = _empty_front(model), True, len(guesses.alphas)
    if not n_left:
        return front, "converged"
    for part, found in minimise(model, *guesses, stop, run):
        columns, alphas, x = guesses.columns[part], guesses.alphas[part], found.x
        inverse_diagonal = diagonals(invert(found.hessian, run))
        shaky = np.abs(inverse_diagonal * diagonals(found.hessian)).max(axis=1) > _ILL_CONDITIONED
        if shaky.any():
            exact = model.exact_minimisers(columns[shaky], alphas[shaky], run)
            x[shaky] = x[shaky] if exact is None else exact
        shares = (1 - alphas[:, None] * inverse_diagonal) * model.penalised(columns)
        freedom = model.n_parallel * shares.sum(axis=1)
        objectives = _objectives(model, columns, x, run)
        front = front.followed_by(_as_front(model, columns, x, objectives, alphas, freedom))
        converged, n_left = converged and bool(found.converged.all()), n_left - len(x)
        if late := run.deadline.passed():
            break
    front = front.at(_non_dominated(front.objectives))
    if converged and not n_left:
        return front, "converged"
    return front, "max_time" if late else "max_iter"


def _empty_front(model: RidgeModel) -> RidgeFront:
    columns, x = np.zeros((1, 0), dtype=np.intp), np.zeros((1, 0, model.n_parallel))
    objectives = np.array([[model.at_zero, 0]])
    return _as_front(model, columns, x, objectives, np.array([np.inf]), np.zeros(1))


def _as_front(
    model: RidgeModel, columns: np.ndarray, x: np.ndarray, *by_point: np.ndarray
) -> RidgeFront:
    narrow, intercepts = model.for_user(columns, x)
    points, places = np.nonzero(columns < model.n_columns)
    used, where = np.unique(columns[points, places], return_inverse=True)
    coefs = np.zeros((*narrow.shape[:2], len(used)))
    coefs[points, :, where] = narrow[points, :, places]
    return RidgeFront(used, coefs, intercepts, *by_point)


def _objectives(model: Model, columns: np.ndarray, x: np.ndarray, run: Run) -> np.ndarray:
    return np.column_stack([model.first(columns, x, run), model.second(columns, x)[0]])


def _non_dominated(objectives: np.ndarray) -> np.ndarray:
    order = np.lexsort(objectives.T)
    # A gain within rounding error would not survive a user's recomputation.
    return order[falling(objectives[order, 0], 1e-13 * np.abs(objectives[order, 0]))]
