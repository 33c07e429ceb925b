"""The falling weights at which supports are solved, scaled to a model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.interface import Model, RidgeModel
from skmosparse.solvers._tuned import tuning


class Ladder(NamedTuple):
    """A *rung* is an index into `alphas`."""

    alphas: np.ndarray
    #: The rungs at which supports are searched for, and the last before they thin out.
    searched: np.ndarray
    last_close: int
    #: Which of the searched rungs are worth restarts.
    rugged: np.ndarray
    #: Whether the others are only the ends of a front whose point is known. They get one descent.
    is_focused: bool = False


def ridge_ladder(model: RidgeModel, thorough: bool, for_fold: bool = False) -> Ladder:
    (low, high), (top, bottom) = model.balance, tuning.RIDGE_ENDS
    alphas = _falling_weights(top * high, bottom * low, tuning.RIDGE_RATIO)
    top, bottom = tuning.RIDGE_SEARCHED
    close = np.flatnonzero((alphas < top * high) & (alphas > bottom * low))
    if thorough:
        searched = np.append(close, close[-1] + tuning.FAR_RUNGS)
    else:
        searched = np.r_[close[:-2], close[-1], close[-1] + tuning.FAR_RUNGS[-1]]
    if model.nearly_singular:
        searched = np.append(searched, len(alphas) - tuning.SINGULAR_RUNGS[0 if thorough else 1 :])
    if for_fold:
        searched = searched[alphas[searched] < tuning.FOLD_TOP * high]
    return Ladder(alphas, searched, close[-1], alphas[searched] <= tuning.HEAVY_PENALTY * high)


def focused(ladder: Ladder, alpha: float, least: float) -> Ladder:
    """With restarts at one penalty, and few other rungs. Paths still go below the `least`."""
    focus = int(np.abs(np.log(ladder.alphas / alpha)).argmin())
    others = ladder.searched[np.abs(ladder.searched - focus) > 1]
    others = others[::-1][:: tuning.FOCUSED_STRIDE]
    others = others[(others < focus) | (ladder.alphas[others] >= least)]
    searched = np.union1d(others, [focus, ladder.searched[0]])
    return Ladder(ladder.alphas, searched, ladder.last_close, searched == focus, True)


def pair_ladder(model: Model) -> Ladder:
    (low, high), (top, bottom) = model.balance, tuning.PAIR_ENDS
    alphas = _falling_weights(top * high, bottom * low, tuning.PAIR_RATIO)
    return Ladder(alphas, np.arange(len(alphas)), len(alphas) - 1, np.ones(len(alphas), dtype=bool))


def _falling_weights(top: float, bottom: float, ratio: float) -> np.ndarray:
    count = int((np.log(top) - np.log(bottom)) / np.log(ratio) + 1.001)
    return top * ratio ** -np.arange(count)
