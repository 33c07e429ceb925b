"""The losses of a front's points on other rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skmosparse._model.losses.base import Family
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import AnyRows, Rows, stretches
from skmosparse._runtime.tiles import TILE, slices


def tested_losses(
    family: Family, fronts: Sequence[RidgeFront], test: AnyRows, *, by_class: bool = True
) -> list[np.ndarray]:
    """For fronts of one model, in one pass. Class weights count only if `by_class`."""
    weight, *sums = test.total(_loss_sums, family, fronts, by_class)
    return [each / weight if weight else np.full(len(each), np.nan) for each in sums]


def _loss_sums(
    rows: Rows, family: Family, fronts: Sequence[RidgeFront], by_class: bool
) -> list[Any]:
    weights = rows.weights if by_class else rows.sample_weight
    kept = np.flatnonzero((rows.weights > 0) & family.scorable(rows.y, fronts[0].intercepts[0]))
    sums = [np.zeros(len(front)) for front in fronts]
    for part in stretches(rows.X, len(kept)) if len(kept) else []:
        X, y, own = rows.X[kept[part]], rows.y[kept[part]], weights[kept[part]]
        for total, front in zip(sums, fronts, strict=True):
            total += own.sum() * mean_losses(family, front, X, y, own)
    return [weights[kept].sum(), *sums]


def added_losses(family: Family, front: RidgeFront, train: Rows, test: Rows) -> np.ndarray:
    """What the held-out rows add to the training rows' loss (Verweij and van Houwelingen, 1993).

    A partial likelihood of the held-out rows alone would rest on a few tiny risk sets.
    """
    both, alone = (
        each.sum() * mean_losses(family, front, train.X, train.y, each)
        for each in (train.weights + test.weights, train.weights)
    )
    return (both - alone) / test.weights.sum()


def mean_losses(
    family: Family, front: RidgeFront, X: Any, y: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The loss of every point on any rows, in the units of its objectives."""
    if len(front) * len(y) * front.coefs.shape[1] <= 16 * TILE:
        return family.mean_losses(y, weights, front.scores(X))
    narrow = X[:, front.columns]
    front = replace(front, columns=np.arange(len(front.columns)))
    parts = slices(len(front), 16 * TILE // (len(y) * front.coefs.shape[1]))
    return np.concatenate(
        [family.mean_losses(y, weights, front.at(part).scores(narrow)) for part in parts]
    )
