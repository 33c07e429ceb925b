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
    (encoding, _, estimator, paired), chosen = stages, stages.chosen()
    fit, facts = fit_of(estimator), facts_of(estimator)
    if paired is not None:
        facts = {k: own for k, own in facts.items() if k not in ("Empty model", "No feature added")}
        refit = facts_of(paired.estimator)
        n_held = len(set(chosen.columns) - set(encoding.owners[fit.covariates]))
        if (
            not fit.pick.point and not fit.header.is_compact
        ):  # the listed pairs' columns matter only together
            facts["Features"] = facts["Features"].replace("0", str(n_held), 1)
        facts |= {k: refit[k] for k in ("Training loss", "Ridge penalty")}
        facts["Pairs"] = f"{len(paired.grids)}, refitted together with the columns' own terms"
    header, rows, covariates = ["column", "term", "effect"], [], encoding.owners[fit.covariates]
    if chosen.link.ratio_name:
        header += [chosen.link.ratio_name, "between"]
    for term in chosen.terms:
        name = chosen.header.marked(term.columns, covariates)
        difference, between = term.contrast()
        ratio = np.exp(min(difference, GREATEST_LOG))
        cells = [" × ".join(name), term.in_words(), f"{term.effect:.3g}", f"{ratio:.3g}", between]
        rows.append(cells[: len(header)])
    title, table = f"{title} of {type(estimator).__name__}", Table(header, rows, n_words=2)
    return summarised(title, fit_of(stages.last), facts, table, unused_table(encoding.unused))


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
