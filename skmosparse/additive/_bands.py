"""The tables of an additive model's terms, with bands if the training data are given.

Read as priors, the final fit's penalties give its coefficients a covariance. Bands from that allow
for the shrinkage as well as for the noise, and cover a true curve at about their level, on average
over the rows (Wahba, 1983; Nychka, 1988).
"""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtri, softmax

from skmosparse._runtime.run import Run
from skmosparse.additive._curve import Curve
from skmosparse.additive._final import FinalFit
from skmosparse.additive._grids import Surface
from skmosparse.additive._refitting import refitted
from skmosparse.additive._state import chosen_of, encoding_of
from skmosparse.additive._terms import on_grid
from skmosparse.estimators._problem import Data

Term = Curve | Surface


def shape_tables(
    model: Any, features: Iterable[Any], data: Data, level: float
) -> list[tuple[Term, dict[str, Any]]]:
    """The terms of the user's columns and pairs, in that order, each with its table."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level!r}.")
    if (data[0] is None) != (data[1] is None):
        raise ValueError("A band needs both X and y.")
    header, wanted = encoding_of(model).header, []
    for feature in features:
        named = feature if isinstance(feature, tuple | list) else [feature]
        columns = [int(header.listed([each], "column")[0]) for each in named]
        wanted += [
            (term, columns != sorted(columns)) for term in _terms_of(model, tuple(sorted(columns)))
        ]
    if data[0] is None:
        tables = [term.table() for term, _ in wanted]
    else:
        with Run().active() as run:
            final, _ = refitted(model, data, run)
            final.fit.invert(0)
            tables = [
                term.table(ndtri((1 + level) / 2) * errors)
                for (term, _), errors in zip(
                    wanted, _errors(final, [k for k, _ in wanted]), strict=True
                )
            ]
    for table, (_, is_reversed) in zip(tables, wanted, strict=True):
        if is_reversed:
            table |= {"value": table["second_value"], "second_value": table["value"]}
    return [(term, table) for (term, _), table in zip(wanted, tables, strict=True)]


def _terms_of(model: Any, columns: tuple[int, ...]) -> list[Term]:
    chosen = chosen_of(model)
    if terms := [term for term in chosen.terms if term.columns == columns]:
        return terms
    if len(columns) != 1:
        names = tuple(chosen.header.shown(columns))
        raise ValueError(f"The model has no term for {names}. Its terms_ lists those that it has.")
    bases = (basis for basis in encoding_of(model).bases if basis.columns == columns)
    return [Curve(basis, np.zeros((len(basis.matrix), len(chosen.intercept)))) for basis in bases]


def _errors(final: FinalFit, terms: list[Term]) -> Iterable[np.ndarray]:
    """The standard errors of these terms' heights.

    A point of the front has other heights than the final fit. That difference is part of its error.
    """
    fit, training, (coefs, _) = final.fit, final.training, final.for_new_rows()
    _, (slopes,), (curvatures,) = final.derivatives(fit.coefs)
    squares = np.square(slopes) / training.evidence.counts
    for term in terms:
        if not (keys := final.by_term().get((term.columns, term.sides[0].cycle))):
            yield np.zeros_like(term.heights)
            continue
        rows = sum(
            final.components[key].at_entries(term.sides)
            @ sparse.eye_array(
                len(final.components[key].block.flat), coefs.shape[1], k=fit.spans[key].start
            )
            for key in keys
        ).tocsr()
        shares = term.basis.shares if isinstance(term, Curve) else term.shares
        mean, variances = shares @ rows, []
        placed = on_grid([side.placed(training.column(side.column)) for side in term.sides]).matrix(
            len(shares)
        )
        for posterior, scale, noise in zip(fit.posteriors, fit.scales[:, 0], squares, strict=True):
            with_mean = posterior.solve(mean)
            found = np.maximum(
                posterior.variances(rows) - 2 * rows @ with_mean + mean @ with_mean, 0
            )
            # The rows that decide this term may be noisier than the rest.
            leverages = placed @ found
            excess = (
                (leverages @ noise)
                * curvatures.sum()
                / ((leverages @ curvatures) * noise.sum() + 1e-300)
            )
            variances.append(found * scale * max(excess, 1))
        errors = np.sqrt(_between_classes(np.array(variances), final))
        missed = term.heights - final.for_user((rows @ coefs.T - coefs @ mean).T)
        has_term = term.basis.matrix.any(axis=1, keepdims=True) if isinstance(term, Curve) else True
        yield np.hypot(final.for_user(errors), missed) * has_term


def _between_classes(variances: np.ndarray, final: FinalFit) -> np.ndarray:
    """From each class's variance with the others held still, to that of scores which sum to zero."""
    if (n_classes := final.training.loss.n_coupled) == 1:
        return variances
    free = variances * (1 - softmax(final.training.loss.empty_intercept))[:, None]
    return (1 - 2 / n_classes) * free + free.sum(axis=0) / n_classes**2
