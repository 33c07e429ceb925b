"""An estimator's descriptions of a fit, in terms of the raw table's columns."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtri

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._fitted.describing import summarised
from skmosparse._fitted.summary import Summary, Table, unused_table
from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse.additive._curve import Curve
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._terms import Basis
from skmosparse.estimators._problem import Data
from skmosparse.estimators._state import facts_of, fit_of
from skmosparse.estimators._uncertainty import deviates


def summary(title: str, encoding: Encoding, estimator: Any) -> Summary:
    chosen, fit = encoding.chosen(estimator), fit_of(estimator)
    header, rows, covariates = ["column", "term", "effect"], [], encoding.owners[fit.covariates]
    if chosen.link.ratio_name:
        header += [chosen.link.ratio_name, "between"]
    for term in chosen.terms:
        name, (difference, between) = (
            chosen.header.marked(term.columns, covariates),
            term.contrast(),
        )
        ratio = np.exp(min(difference, GREATEST_LOG))
        cells = [" × ".join(name), term.in_words(), f"{term.effect:.3g}", f"{ratio:.3g}", between]
        rows.append(cells[: len(header)])
    title, table = f"{title} of {type(estimator).__name__}", Table(header, rows, n_words=2)
    return summarised(title, fit, facts_of(estimator), table, unused_table(encoding.unused))


def shape_tables(
    encoding: Encoding, estimator: Any, columns: Any, data: Data | None, level: float
) -> list[tuple[Curve, dict[str, Any]]]:
    """The terms of these columns, and their tables: with bands, if there are training `data`."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level!r}.")
    terms = encoding.curves(estimator, columns)
    if data is None:
        return [(term, term.table()) for term in terms]
    used, moves = deviates(estimator, data)
    found, width = [], ndtri((1 + level) / 2)
    numeric = encoding.by_basis(np.arange(sum(encoding.widths)), columns)
    for term, (basis, own) in zip(terms, numeric, strict=True):
        at_anchors = moves[:, :, np.isin(used, own)] @ basis.matrix[:, np.isin(own, used)].T
        found.append((term, term.table(width * _errors(basis, at_anchors))))
    return found


def _errors(basis: Basis, moves: np.ndarray) -> np.ndarray:
    """The standard errors at the anchors, from the heights' (n_moves, n_outputs, size) `deviates`.

    A band is drawn straight between knots, where their errors partly cancel. So a curve's are
    scaled to have the right mean square over the rows.
    """
    errors = np.linalg.norm(moves, axis=0).T
    if basis.between.any() and len(basis.anchors) > 2:
        drawn = basis.variances(errors)
        exact = np.array([basis.variances(own).sum() for own in moves.transpose(1, 2, 0)])
        # Independent errors leave two thirds. Where they oppose, the knots' own must still show.
        errors[: len(basis.anchors)] *= np.sqrt(np.maximum(exact / (drawn + 1e-300), 2 / 3))
    return errors


def by_raw_columns(
    table: dict[str, Any], chosen: ChosenModel[Curve], labels: list[Any] | None
) -> dict[str, Any]:
    """The estimator's `feature_table`, with each term's effect in place of its coefficients."""
    dropped = ["coef"] if labels else ["coef", "columns"]
    table = {name: column for name, column in table.items() if name not in dropped}
    squares = [sum(k.effect**2 for k in chosen.terms if k.columns == (j,)) for j in chosen.columns]
    effects = np.sqrt(squares)
    if not labels:
        return table | {"effect": effects}
    members = [[labels[k] == label for k in chosen.columns] for label in table["feature"]]
    return table | {
        "columns": [chosen.header.shown(chosen.columns[own]).tolist() for own in members],
        "effect": [effects[own].tolist() for own in members],
    }
