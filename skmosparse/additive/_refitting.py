"""A model's final fit again, from its training data, for what a saved model does not keep."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.run import Run
from skmosparse._tables.training import TrainingTable
from skmosparse.additive._additions import Additions
from skmosparse.additive._candidates import Residuals
from skmosparse.additive._components import Key
from skmosparse.additive._final import FinalFit
from skmosparse.additive._finishing import ROUGH, THOROUGH, Columns
from skmosparse.additive._options import Options
from skmosparse.additive._state import chosen_of, encoding_of, numbers_of
from skmosparse.additive._training import Problem, Training
from skmosparse.estimators._problem import Data, training_model


def refitted(model: Any, data: Data, run: Run) -> tuple[FinalFit, Additions]:
    """With the terms that `model` has."""
    X, y, sample_weight, params = gathered(*data)
    estimator, encoding, chosen = model.estimator_, encoding_of(model), chosen_of(model)
    _, rows, spec = training_model(estimator, (numbers_of(model, X), y, sample_weight, params), run)
    table = TrainingTable(copy(model), encoding.header.own_columns(X)).following(encoding.schema)
    options = Options.of(model, encoding.header, X)
    problem = Problem.of(estimator, (table, options, encoding), rows, spec.repeats)
    final, columns = FinalFit(Training(problem, run)), frozenset(chosen.columns.tolist())
    final.use(columns)
    final.settle(columns, ROUGH)
    additions = Additions(final)
    for term in chosen.terms:
        (k, *paired), sides = term.columns, term.sides
        has_codes = not paired and len(sides[0].specials) > len(options.specials.get(k, ()))
        if paired or has_codes:
            key = Key(term.columns, term.kind if paired else "codes")
            if component := additions.component(key):
                final.additions[key] = component
    if final.additions:
        final.use(columns, final.fit.estimates())
    final.settle(columns, THOROUGH)
    return final, additions


def costs(
    model: Any, data: Data, features: list[Columns]
) -> tuple[np.ndarray, list[int | None], np.ndarray]:
    """For each feature: the rise in loss without it, its best substitute, and the rise with that.

    A feature's pairs leave with it.
    """
    with Run().active() as run:
        final, additions = refitted(model, data, run)
        training, columns, loss = final.training, final.columns, final.for_new_rows()[1]
        outsiders = sorted(training.usable - columns)
        dropped, swapped = np.full((2, len(features)), np.nan)
        substitutes: list[int | None] = [None] * len(features)
        settled = copy(final.fit)
        for place, feature in enumerate(features):
            if not training.options.is_covariate[min(feature)]:
                final.fit = copy(settled)
                final.settle(columns - feature, ROUGH, keeps_hessian=True)
                dropped[place] = final.for_new_rows()[1]
                substitutes[place] = _best(additions, outsiders, Residuals.of(final, None))
        found = {
            place: training.options.whole_features([k])
            for place, k in enumerate(substitutes)
            if k is not None
        }
        final.use(every := columns.union(*found.values()), settled.estimates())
        final.settle(every, ROUGH)
        settled = copy(final.fit)
        for place, substitute in found.items():
            final.fit = copy(settled)
            final.settle(columns - features[place] | substitute, ROUGH, keeps_hessian=True)
            swapped[place] = final.for_new_rows()[1]
    return np.maximum(dropped - loss, 0), substitutes, swapped - loss


def _best(additions: Additions, outsiders: list[int], residuals: Residuals) -> int | None:
    scale = residuals.scale()
    offers = (offer for k in outsiders for offer in additions.of_column(k, residuals, -np.inf))
    best = max(offers, key=lambda offer: offer.candidate.judge(residuals, scale), default=None)
    return best and best.key.columns[0]
