"""Put the better models that a search has found into a front."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from skmosparse._runtime import Run
from skmosparse.certify._incumbents import Model
from skmosparse.front import Front, _RidgeDetails
from skmosparse.problems._linear_model import LinearModelProblem
from skmosparse.solvers._tuned.envelope import falling
from skmosparse.solvers._tuned.finish import finish


def repair(
    problem: LinearModelProblem, front: Front, models: list[Model], run: Run
) -> tuple[Front, np.ndarray]:
    """The front with `models` in place of the points that they dominate.

    Also returns each point's index in `front`, or -1 if it is new. Old points stay as they were.
    """
    columns = problem._blocks.layout(np.array([model.support for model in models]))
    starts = np.zeros((len(models), columns.shape[1] * problem._n_coupled, problem._n_parallel))
    for start, model in zip(starts, models, strict=True):
        start[: len(model.x)] = model.x[: len(start)]
    new = finish(problem, columns, np.array([model.alpha for model in models]), starts, run)
    assert front._ridge is not None and new._ridge is not None

    # A new point must displace an old one, or the front could outgrow its limit. Where the norm
    # has stopped binding, several points find the same model, and one copy is enough.
    dominates = np.all(new.objectives[:, None] <= front.objectives[1:], axis=2)
    useful = np.unique(np.nonzero(dominates)[0])
    losses = new.objectives[useful, 0]
    useful = useful[falling(losses, 1e-9 * losses)]
    objectives = np.vstack([front.objectives, new.objectives])
    order = np.append(np.arange(len(front)), len(front) + useful)
    order = order[np.lexsort(objectives[order].T)]
    order = order[falling(objectives[order, 0])]

    points = sparse.csr_array(sparse.vstack([front._points, new._points]))[order]
    details = (np.concatenate(pair)[order] for pair in zip(front._ridge, new._ridge, strict=True))
    merged = Front(
        points, objectives[order], front.n_iter, front.stop_reason, _RidgeDetails(*details)
    )
    return merged, np.where(order < len(front), order, -1)
