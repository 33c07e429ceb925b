"""An estimator's descriptions of a fit, in terms of the raw table's columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._fitted.describing import summarised
from skmosparse._fitted.summary import Summary, Table
from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse.additive._encoding import Curve, Encoding
from skmosparse.estimators._state import facts_of, fit_of


def summary(title: str, encoding: Encoding, estimator: Any) -> Summary:
    chosen, fit = encoding.chosen(estimator), fit_of(estimator)
    header, rows, covariates = ["column", "term", "effect"], [], encoding.owners[fit.covariates]
    if chosen.link.ratio_name:
        header.append(f"{chosen.link.ratio_name}, highest to lowest")
    names = chosen.header.marked(chosen.columns, covariates)
    for name, term in zip(names, chosen.terms, strict=True):
        ratio = np.exp(min(np.ptp(term.heights), GREATEST_LOG))
        rows.append([name, term.in_words(), f"{term.effect:.3g}", f"{ratio:.3g}"][: len(header)])
    title = f"{title} of {type(estimator).__name__}"
    return summarised(title, fit, facts_of(estimator), Table(header, rows, n_words=2))


def by_raw_columns(
    table: dict[str, Any], chosen: ChosenModel[Curve], labels: list[Any] | None
) -> dict[str, Any]:
    """The estimator's `feature_table`, with each term's effect in place of its coefficients."""
    dropped = ["coef"] if labels else ["coef", "columns"]
    table = {name: column for name, column in table.items() if name not in dropped}
    effects = np.array([term.effect for term in chosen.terms])
    if not labels:
        return table | {"effect": effects}
    members = [[labels[k] == label for k in chosen.columns] for label in table["feature"]]
    return table | {
        "columns": [chosen.header.shown(chosen.columns[own]).tolist() for own in members],
        "effect": [effects[own].tolist() for own in members],
    }
