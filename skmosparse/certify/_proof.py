"""From a front and its model to lower bounds, and to a better front if there is one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.linear import LinearModel
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.run import Run
from skmosparse.certify._incumbents import Incumbents
from skmosparse.certify._repair import repair
from skmosparse.certify._search import lower_bounds


class Proof(NamedTuple):
    bounds: np.ndarray
    front: RidgeFront
    #: Each point's index in the front that was given, or -1 if it is new.
    origins: np.ndarray


def prove(model: LinearModel, s: int, front: RidgeFront, indices: np.ndarray, run: Run) -> Proof:
    """Bound the loss within the norms of the points `indices`."""
    best = Incumbents(front.objectives, front.alphas)
    bounds = lower_bounds(model, model.blocks.n_to_choose(s), best, indices, run)
    if not best.found:
        return Proof(bounds, front, np.arange(len(front)))
    return Proof(bounds, *repair(model, front, list(best.found.values())))
