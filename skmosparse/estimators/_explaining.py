"""What a fitted model can say of each of its chosen features."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse._fitted.training import deviations
from skmosparse._runtime.run import Run
from skmosparse.certify._refits import Limit
from skmosparse.certify._worth import Worth, worth_of_each
from skmosparse.estimators._problem import Features, training_model, training_spec
from skmosparse.estimators._state import fit_of


def feature_table(
    estimator: Any, X: Any, y: Any, sample_weight: Any, by_row: dict[str, Any]
) -> dict[str, Any]:
    fit = fit_of(estimator)
    if (X is None) != (y is None) or (X is None and (sample_weight is not None or by_row)):
        raise ValueError("Pass both X and y, with any sample_weight, or no data at all.")
    features, point = Features.of(estimator, fit.header, training_spec(estimator)), fit.pick.point
    chosen = features.holding(np.flatnonzero(estimator.support_))
    if X is None:
        if fit.training.deviations is None:
            raise ValueError(
                "Effects need the columns' standard deviations, which release 0.1.0 did not "
                "keep. Pass the training data, or fit again."
            )
        return _described(estimator, features, chosen, fit.training.deviations)
    with Run().active() as run:
        model, _, _ = training_model(estimator, (X, y, sample_weight, by_row), run)
        table = _described(estimator, features, chosen, deviations(model))
        found = [Worth(np.nan, None, np.nan)] * len(chosen)
        if point:
            found = worth_of_each(model, chosen, Limit.of(fit.front, point), run)
    loss = fit.front.objectives[point, 0]
    return table | {
        # Only rounding can make fewer features fit better within the same norm.
        "drop_cost": np.maximum(np.array([each.dropped_loss for each in found]) - loss, 0),
        "substitute": [
            None if each.substitute is None else features.labels[each.substitute] for each in found
        ],
        "swap_cost": np.array([each.swapped_loss for each in found]) - loss,
    }


def _described(
    estimator: Any, features: Features, chosen: list[np.ndarray], spreads: np.ndarray
) -> dict[str, Any]:
    coef, front = np.atleast_2d(estimator.coef_), fit_of(estimator).front
    grouped, outputs = estimator.feature_groups is not None, 0 if len(coef) == 1 else slice(None)

    def by_feature(values: np.ndarray) -> Any:
        cells = [values[outputs][..., own if grouped else own[0]].tolist() for own in chosen]
        return cells if grouped or len(coef) > 1 else np.array(cells)

    table: dict[str, Any] = {"feature": [features.labels[own[0]] for own in chosen]}
    if grouped:
        table["columns"] = [fit_of(estimator).header.shown(own).tolist() for own in chosen]
    in_use = front.in_use[1:] if len(front) > 1 else front.in_use
    held = (in_use[:, np.isin(front.columns, own)].any(axis=1) for own in chosen)
    return table | {
        "coef": by_feature(coef),
        "effect": by_feature(coef * spreads),
        "front_share": np.array([points.mean() for points in held]),
    }
