"""Intervals for the coefficients of an unpenalised fit, from their sandwich variances.

As in `sandwich`, each row's or group's squared score is divided by one minus its leverage (HC2).
The quantile is Student's, with a degree of freedom for each row or group that a column in effect
rests on, after Bell and McCaffrey (2002).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from skmosparse._choosing.pvalues import DEPENDENT, narrow_model, pvalues_of
from skmosparse._choosing.sandwich import free_shares, sums_by_group
from skmosparse._model.baseline import undetermined
from skmosparse._model.build import Spec
from skmosparse._model.linear import LinearModel
from skmosparse._model.rows import Rows
from skmosparse._runtime.run import Run

#: With fewer degrees of freedom, one row or group decides, and its noise is unknown.
_LEAST_DOF = 0.5


class Intervals(NamedTuple):
    """The first three have shape (n_outputs, n_columns), and are zero for unchosen columns."""

    coefs: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: One for each chosen group of columns.
    pvalues: np.ndarray


def intervals_of(spec: Spec, rows: Rows, chosen: np.ndarray, level: float, run: Run) -> Intervals:
    """For the `chosen` groups of columns. A coefficient that the rows do not determine is NaN."""
    columns = np.flatnonzero(np.isin(spec.groups, chosen))
    model = _unpenalised(spec, rows, columns, run)
    collinear, separating = undetermined(model, run)
    if len(references := _references(model, spec.groups[columns], collinear)):
        columns = np.delete(columns, references)
        model = _unpenalised(spec, rows, columns, run)
        collinear, separating = undetermined(model, run)
    layout, usable = model.blocks.unpenalised, model.blocks.covariates
    x = np.zeros((1, len(layout) * model.n_coupled, model.n_parallel))
    fitted = model.for_user(layout[None], x)[0][0]
    coefs, errors = np.zeros((2, len(fitted), len(spec.groups)))
    coefs[:, columns], dofs = np.nan, np.ones(len(spec.groups))
    if len(usable):
        found = fitted, *_errors(model, spec, rows, x, run)
        for wide, narrow in zip((coefs, errors, dofs), found, strict=True):
            wide[..., columns[usable]] = narrow[..., -len(usable) :]
    coefs[:, columns[np.append(collinear, separating)]] = np.nan
    is_known = ~np.isnan(coefs) & (dofs >= _LEAST_DOF)
    margins = errors * stdtrit(np.maximum(dofs, _LEAST_DOF), (1 + level) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has no errors
        by_wald = np.where(is_known, 2 * stdtr(dofs, -np.abs(coefs) / errors), np.nan)
    _, firsts, widths = np.unique(spec.groups, return_index=True, return_counts=True)
    pvalues = by_wald[0, firsts[chosen]]
    if (is_joint := widths[chosen] * len(coefs) > 1).any():
        pvalues[is_joint] = pvalues_of(replace(spec, covariates=()), rows, chosen, run)[is_joint]
    lower, upper = (np.where(is_known, coefs + k * margins, k * np.inf) for k in (-1, 1))
    return Intervals(coefs, lower, upper, pvalues)


def _unpenalised(spec: Spec, rows: Rows, columns: np.ndarray, run: Run) -> LinearModel:
    """With all the `columns` as covariates, its baseline is the fit."""
    return narrow_model(replace(spec, covariates=tuple(columns)), rows, np.zeros(0, int), run)


def _references(model: LinearModel, groups: np.ndarray, collinear: np.ndarray) -> list[int]:
    """The commonest level of each group that has a column for every one of its levels."""
    shares, found = model.design.means * model.design.units, []
    for group in np.unique(groups[collinear]):
        levels = collinear[groups[collinear] == group]
        if len(levels) > 1 and np.isclose(shares[levels].sum(), 1):
            found.append(levels[shares[levels].argmax()])
    return found


def _errors(
    model: LinearModel, spec: Spec, rows: Rows, x: np.ndarray, run: Run
) -> tuple[np.ndarray, np.ndarray]:
    """The baseline's standard errors, in the user's units, and their degrees of freedom."""
    layout, kept = model.blocks.unpenalised, rows.weights > 0
    assert model.baseline is not None
    values = model.design.take(layout)
    loss = spec.family.exactly_curved().loss(rows.y[kept], model.loss.weights, spec.fit_intercept)
    terms = loss.row_terms(values, model.baseline @ values, slice(None))
    inverse = bread = _inverse(terms.leans @ values.T)
    if model.n_coupled > 1:  # their leverages can share one curvature, but not their variances
        bread = _inverse(model.expand(layout[None], x, np.zeros(1), run).hessian[0])
    counts = rows.sample_weight[kept] if spec.repeats else np.ones(kept.sum())
    influences = (bread @ terms.gradients.reshape(len(bread), -1)).reshape(-1, len(counts))
    # What each row adds to the variance of each coefficient, if the model is right.
    shares = np.square(inverse @ terms.leans) / (terms.curvatures + 1e-300)
    parts = [influences, shares, terms.leans, terms.curvatures]
    if rows.groups is not None:
        parts = [sums_by_group(rows.groups[kept], each)[1] for each in parts]
        counts = np.ones(parts[0].shape[1])
    influences, shares, leans, (curvatures,) = parts
    leverages = (leans * (inverse @ leans)).sum(axis=0) / (curvatures + 1e-300)
    if spec.fit_intercept and not model.free_intercept:  # it has a leverage all the same
        leverages += curvatures / curvatures.sum()
    free = free_shares(leverages, counts)
    errors = np.sqrt(np.square(influences) @ (1 / (counts * free))).reshape(len(layout), -1).T
    n_rows = np.square(shares.sum(axis=1)) / (np.square(shares) @ (1 / counts) + 1e-300)
    errors = model.loss.for_user(errors[None], np.zeros((1, len(errors))))[0][0]
    return errors / np.append(model.design.units, 1)[layout], np.minimum(n_rows - 1, counts @ free)


def _inverse(hessian: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(hessian, DEPENDENT, hermitian=True)
