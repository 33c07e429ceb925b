"""An estimator's descriptions of a fit, in terms of the raw table's columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._fitted.describing import summarised
from skmosparse._fitted.summary import Summary, Table, unused_table
from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse.additive._stages import Stages
from skmosparse.estimators._state import facts_of, fit_of


def summary(title: str, stages: Stages) -> Summary:
    (encoding, _, estimator, _), chosen = stages, stages.chosen()
    covariates = encoding.owners[fit_of(estimator).covariates]
    header, rows = ["column", "term", "effect"], []
    if chosen.link.ratio_name:
        header += [chosen.link.ratio_name, "between"]
    for term in chosen.terms:
        name = chosen.header.marked(term.columns, covariates)
        difference, between = term.contrast()
        ratio = np.exp(min(difference, GREATEST_LOG))
        cells = [" × ".join(name), term.in_words(), f"{term.effect:.3g}", f"{ratio:.3g}", between]
        rows.append(cells[: len(header)])
    title, table = f"{title} of {type(estimator).__name__}", Table(header, rows, n_words=2)
    facts = _facts(stages, np.setdiff1d(chosen.columns, covariates))
    return summarised(title, fit_of(stages.last), facts, table, unused_table(encoding.unused))


def _facts(stages: Stages, features: np.ndarray) -> dict[str, str]:
    """Those of the first fit, brought up to date by the refit with pairs."""
    facts, paired, labels = facts_of(stages.first), stages.paired, stages.encoding.labels
    if paired is None:
        return facts
    # The first fit is empty if the columns of the listed pairs matter only together.
    facts = {k: own for k, own in facts.items() if k not in ("Empty model", "No feature added")}
    n_chosen = len({labels[k] for k in features}) if labels else len(features)
    n_offered, refit = facts["Features"].split()[-1], facts_of(paired.estimator)
    return facts | {
        "Features": f"{n_chosen} of {n_offered}",
        "Training loss": refit["Training loss"],
        "Ridge penalty": refit["Ridge penalty"],
        "Pairs": f"{len(paired.grids)}, refitted together with the columns' own terms",
    }


def by_raw_columns(
    table: dict[str, Any], chosen: ChosenModel[Any], labels: list[Any] | None, columns: np.ndarray
) -> dict[str, Any]:
    """The estimator's `feature_table`, with the effects of its `columns` for its coefficients."""
    dropped = ["coef"] if labels else ["coef", "columns"]
    table = {name: column for name, column in table.items() if name not in dropped}
    effects = np.sqrt(
        [sum(k.effect**2 for k in chosen.terms if k.columns == (j,)) for j in columns]
    )
    if not labels:
        return table | {"effect": effects}
    members = [[labels[k] == label for k in columns] for label in table["feature"]]
    return table | {
        "columns": [chosen.header.shown(columns[own]).tolist() for own in members],
        "effect": [effects[own].tolist() for own in members],
    }
