"""What a fitted model can say of each of its chosen features."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from skmosparse._fitted import describing
from skmosparse._fitted.summary import Summary
from skmosparse._fitted.training import deviations
from skmosparse._runtime.run import Run
from skmosparse.certify._refits import Limit
from skmosparse.certify._worth import Worth, worth_of_each
from skmosparse.estimators._problem import Features, training_model, training_spec
from skmosparse.estimators._state import chosen_of, fit_of


def summary(estimator: Any, feature_names: Collection[str] | None) -> Summary:
    fit, chosen = fit_of(estimator), chosen_of(estimator).named(feature_names)
    labels = fit.header.group_labels(estimator.feature_groups)
    fit = replace(fit, header=chosen.header)
    on_errors = "interval_table gives valid ones, from rows that were set aside."
    return describing.summarised(
        type(estimator).__name__,
        describing.facts_of(fit, chosen.link, labels),
        describing.coefficient_table(fit, chosen),
        describing.thresholds_table(chosen.link),
        *describing.advice_on_spreads(fit),
        on_errors=on_errors if fit.pick.point else None,
    )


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
    in_use = front.in_use[1:] if len(front) > 1 else front.in_use
    held = (in_use[:, np.isin(front.columns, own)].any(axis=1) for own in chosen)
    table = by_feature(estimator, features, chosen, coef=coef, effect=coef * spreads)
    return table | {"front_share": np.array([points.mean() for points in held])}


def by_feature(
    estimator: Any, features: Features, chosen: list[np.ndarray], **figures: np.ndarray
) -> dict[str, Any]:
    """A table with a row for each `chosen` feature, from figures by output and by column."""
    is_grouped = estimator.feature_groups is not None
    table: dict[str, Any] = {"feature": [features.labels[each[0]] for each in chosen]}
    if is_grouped:
        table["columns"] = [fit_of(estimator).header.shown(each).tolist() for each in chosen]
    for name, values in figures.items():
        by_column = values[0] if len(values) == 1 else values
        cells = [by_column[..., each if is_grouped else each[0]].tolist() for each in chosen]
        table[name] = cells if is_grouped or len(values) > 1 else np.array(cells)
    return table
