"""What each feature of a point is worth: the loss without it, and with its best substitute."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.minimise import significance
from skmosparse._runtime.run import Run
from skmosparse.certify._refits import Additions, Limit, blocks_with

#: Substitutes whose losses are this close are tied, and the first column among them is named.
_TIE = 1e-9


class Worth(NamedTuple):
    dropped_loss: float
    #: The first column of the best substitute. With no block left to try, None and a loss of NaN.
    substitute: int | None
    swapped_loss: float


def worth_of_each(
    model: LinearModel, features: list[np.ndarray], limit: Limit, run: Run
) -> list[Worth]:
    """Refit within `limit` without each of a point's `features`, which are arrays of columns."""
    in_use, blocks = np.zeros(model.n_columns, dtype=bool), model.blocks
    in_use[np.concatenate(features)] = True
    in_use[blocks.covariates] = False
    outside, found = np.flatnonzero(~blocks_with(model, in_use)), []
    for feature in features:
        if np.isin(feature, blocks.covariates).any():  # it is in every model
            found.append(Worth(np.nan, None, np.nan))
            continue
        rest = np.setdiff1d(np.flatnonzero(in_use & model.usable), feature)
        base = np.append(blocks.unpenalised, rest)
        additions = Additions(model, base, limit, run)
        if not len(outside):
            found.append(Worth(additions.loss, None, np.nan))
            continue
        losses, cutoff = np.full(len(blocks), np.inf), np.inf
        for batch in additions.batches(outside):
            losses[batch] = additions.losses(batch, cutoff)
            cutoff = losses.min() + _TIE * significance(losses.min(), model.at_zero)
        best = int(np.argmax(losses <= cutoff))
        found.append(Worth(additions.loss, int(blocks.members[blocks.starts[best]]), losses[best]))
    return found
