"""Put the better models that a search has found into a front."""

from __future__ import annotations

import numpy as np

from skmosparse._model.linear import LinearModel
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.run import Run
from skmosparse.certify._incumbents import Fit
from skmosparse.solvers._tuned.envelope import falling
from skmosparse.solvers._tuned.finish import DEFAULT_STOP, Guesses, finish_ridge


def repair(model: LinearModel, front: RidgeFront, fits: list[Fit]) -> tuple[RidgeFront, np.ndarray]:
    """The front with `fits` in place of the points that they dominate.

    Also returns each point's index in `front`, or -1 if it is new. Old points stay as they were.
    """
    columns = model.blocks.layout(np.array([fit.support for fit in fits]))
    starts = np.zeros((len(fits), columns.shape[1] * model.n_coupled, model.n_parallel))
    for start, fit in zip(starts, fits, strict=True):
        start[: len(fit.x)] = fit.x[: len(start)]
    guesses = Guesses(columns, np.array([fit.alpha for fit in fits]), starts)
    # What was found is refitted whatever the time limit.
    (new,), _ = finish_ridge(model, [guesses], DEFAULT_STOP, Run())

    # A new point must displace an old one, or the front could outgrow its limit. Where the norm
    # has stopped binding, several points find the same model, and one copy is enough.
    dominates = np.all(new.objectives[:, None] <= front.objectives[1:], axis=2)
    useful = np.unique(np.nonzero(dominates)[0])
    losses = new.objectives[useful, 0]
    useful = useful[falling(losses, 1e-9 * losses)]
    both = front.followed_by(new)
    order = np.append(np.arange(len(front)), len(front) + useful)
    order = order[np.lexsort(both.objectives[order].T)]
    order = order[falling(both.objectives[order, 0])]
    return both.at(order), np.where(order < len(front), order, -1)
