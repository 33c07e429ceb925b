"""The tables of an additive model's terms, with bands if the training data are given.

Read as priors, the final fit's penalties give its coefficients a covariance. Bands from that allow
for the shrinkage as well as for the noise, and cover a true curve at about their level, on average
over the rows (Wahba, 1983; Nychka, 1988).
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtri, softmax

from skmosparse._runtime.checks import check_level
from skmosparse._runtime.run import Run
from skmosparse.additive._curve import Curve, Term
from skmosparse.additive._final import FinalFit
from skmosparse.additive._refitting import refitted
from skmosparse.additive._state import chosen_of, encoding_of
from skmosparse.additive._terms import rows_on
from skmosparse.estimators._problem import Data


def shape_tables(
    model: Any, features: Iterable[Any], data: Data, level: float
) -> list[tuple[Term, dict[str, Any]]]:
    """The terms of the user's columns and pairs, in that order, each with its table."""
    level = check_level(level)
    if (data[0] is None) != (data[1] is None):
        raise ValueError("A band needs both X and y.")
    header, wanted = encoding_of(model).header, []
    for feature in features:
        named = feature if isinstance(feature, tuple | list) else [feature]
        columns = [int(header.listed([each], "column")[0]) for each in named]
        is_reversed = columns != sorted(columns)
        wanted += [(term, is_reversed) for term in _terms_of(model, tuple(sorted(columns)))]
    found = []
    errors = _errors(model, data, [term for term, _ in wanted]) if data[0] is not None else None
    for k, (term, is_reversed) in enumerate(wanted):
        table = term.table(None if errors is None else ndtri((1 + level) / 2) * errors[k])
        swapped = {"value": table.get("second_value"), "second_value": table["value"]}
        found.append((term, table | swapped if is_reversed else table))
    return found


def _terms_of(model: Any, columns: tuple[int, ...]) -> list[Term]:
    chosen = chosen_of(model)
    if terms := [term for term in chosen.terms if term.columns == columns]:
        return terms
    if len(columns) != 1:
        names = tuple(chosen.header.shown(columns))
        raise ValueError(f"The model has no term for {names}. Its terms_ lists those that it has.")
    bases = (basis for basis in encoding_of(model).bases if basis.columns == columns)
    return [Curve.zero(basis, len(chosen.intercept)) for basis in bases]


def _errors(model: Any, data: Data, terms: list[Term]) -> list[np.ndarray]:
    with Run().active() as run:
        final, _ = refitted(model, data, run)
        final.fit.invert(0)
        coefs = final.for_new_rows()[0]
        _, (slopes,), (curvatures,) = final.derivatives(final.fit.coefs)
        squares = np.square(slopes) / final.training.evidence.counts
        noise = squares / (squares.sum(axis=1, keepdims=True) + 1e-300)
        curvatures = curvatures / curvatures.sum()
        return [_errors_of(term, final, coefs, noise, curvatures) for term in terms]


def _errors_of(
    term: Term, final: FinalFit, coefs: np.ndarray, noise: np.ndarray, curvatures: np.ndarray
) -> np.ndarray:
    """The standard errors of its heights, given each row's share of the noise and the curvature.

    A point of the front has other heights than the final fit. That difference is part of its error.
    """
    if not (keys := final.by_term().get((term.columns, term.sides[0].cycle))):
        return np.zeros_like(term.heights)
    fit, every = final.fit, sparse.eye_array(coefs.shape[1], format="csr")
    first, *others = (
        final.components[k].at_entries(term.sides) @ every[fit.spans[k]] for k in keys
    )
    rows, placed = sum(others, first), rows_on(term.sides, final.training.column)
    mean, variances = term.shares @ rows, []
    for posterior, (scale,), squares in zip(
        fit.posteriors, fit.measured_scales, noise, strict=True
    ):
        with_mean = posterior.solve(mean)
        found = np.maximum(posterior.variances(rows) - 2 * rows @ with_mean + mean @ with_mean, 0)
        # The rows that decide this term may be noisier than the rest.
        leverages = placed @ found
        variances.append(
            found * scale * max(leverages @ squares / (leverages @ curvatures + 1e-300), 1)
        )
    errors = final.for_user(np.sqrt(_between_classes(np.array(variances), final)))
    missed = term.heights - final.for_user((rows @ coefs.T - coefs @ mean).T)
    has_term = term.basis.matrix.any(axis=1, keepdims=True) if isinstance(term, Curve) else True
    return np.hypot(errors, missed) * has_term


def _between_classes(variances: np.ndarray, final: FinalFit) -> np.ndarray:
    """From each class's variance with the others held still, to that of centred scores."""
    if (n_classes := final.training.loss.n_coupled) == 1:
        return variances
    free = variances * (1 - softmax(final.training.loss.empty_intercept))[:, None]
    return (1 - 2 / n_classes) * free + free.sum(axis=0) / n_classes**2
