"""Confidence intervals for the chosen features, from rows that had no say in choosing them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._choosing.intervals import intervals_of
from skmosparse._fitted.describing import renamed
from skmosparse._fitted.fit import Fit
from skmosparse._fitted.sketches import shares_rows
from skmosparse._model.rows import Rows
from skmosparse._responses.base import Response
from skmosparse._responses.labels import matched_sets
from skmosparse._runtime.checks import check_level
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.run import Run
from skmosparse._runtime.warn import warn
from skmosparse.estimators._explaining import by_feature
from skmosparse.estimators._predicting import numeric_table
from skmosparse.estimators._problem import Data, Features, training_spec
from skmosparse.estimators._state import fit_of, link_of
from skmosparse.estimators._weights import observed, read_rows


def interval_table(
    self: Any,
    X: Any,
    y: ArrayLike,
    *,
    level: float = 0.95,
    feature_names: Collection[str] | None = None,
    sample_weight: ArrayLike | None = None,
    **params: ArrayLike | None,
) -> dict[str, Any]:
    """Refit the chosen features on rows that were set aside, and give confidence intervals.

    The refit has no penalty and no `bounds`. Its sandwich variances allow for overdispersion,
    unequal variances, weights and ``groups``. This estimator is not changed. See
    :doc:`/explaining`.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
    y : array-like
        Rows that the model was not fitted on, and of other groups than those.
    level : float, default=0.95
        The chance that each interval covers its coefficient.
    feature_names : sequence of str, optional
        A name for each column of `X`, in place of those seen in `fit`.
    sample_weight : array-like of shape (n_samples,), optional
    **params : dict
        These rows' ``groups``, ``offset``, ``strata`` or ``entry``.

    Returns
    -------
    dict
        Columns for ``pandas.DataFrame`` or ``polars``, with a row for each chosen feature, group
        or covariate.

        - "feature", and with `feature_groups` "columns": as in `feature_table`.
        - "coef", "lower", "upper": the coefficient and its interval, for one unit of the column.
          They are lists where `feature_table` has lists. If these rows cannot determine a
          coefficient, it is NaN between infinite bounds, with a warning.
        - "pvalue": for the test that all the feature's coefficients are zero.

    Raises
    ------
    ValueError
        If the model was fitted on some of these rows.
    """
    fit, level = fit_of(self), check_level(level)
    rows, repeats = _rows_aside(self, (X, y, sample_weight, params))
    spec = replace(training_spec(self), repeats=repeats)
    features, columns = Features.of(self, fit.header, spec), np.flatnonzero(self.support_)
    coef = lower = upper = np.atleast_2d(self.coef_)
    pvalues = np.zeros(0)
    if len(columns):
        _refuse_training_rows(fit, link_of(self), rows)
        with Run().active() as run:
            chosen = np.unique(spec.groups[columns])
            coef, lower, upper, pvalues = intervals_of(spec, rows, chosen, level, run)
    if len(unknown := np.flatnonzero(np.isinf(upper).any(axis=0))):
        warn(
            f"These rows cannot bound the coefficients of "
            f"{fit.header.named(feature_names).shown(unknown).tolist()}. Here such a column is "
            "constant or collinear, rests on one row or group, or separates the outcomes. Set "
            "more rows aside, or merge rare levels."
        )
    figures = {"coef": coef, "lower": lower, "upper": upper}
    table = by_feature(self, features, features.holding(columns), **figures)
    return renamed(table | {"pvalue": pvalues}, fit.header, feature_names)


def _rows_aside(estimator: Any, data: Data) -> tuple[Rows, bool]:
    """As a fit would read them, and whether their weights are repeats."""
    link, (X, y, sample_weight, by_row) = link_of(estimator), gathered(*data)
    link.require_given(**link.checked({k: by_row[k] for k in by_row.keys() - {"groups"}}))
    given = read_rows(link, numeric_table(estimator, X), y, sample_weight, by_row)
    rows, _, repeats, _ = observed(
        given, link, estimator.sample_weight_kind, y, by_row, reset=False
    )
    assert isinstance(rows, Rows)
    if (classes := link.targets.classes) is not None:
        lacking = np.delete(classes, rows.y[rows.weights > 0])
        if len(lacking) > (len(classes) - 2) * link.has_one_output(rows):
            raise ValueError(f"y has no row of the classes {lacking.tolist()}. Set some aside.")
    strata = by_row.get("strata")
    if strata is not None and (sets := matched_sets(strata, len(rows.y))) is not None:
        groups = np.arange(len(sets)) if rows.groups is None else rows.groups
        if np.unique([groups, sets], axis=1).shape[1] == len(np.unique(groups)):  # they are nested
            rows = rows._replace(groups=sets)
    return rows, repeats


def _refuse_training_rows(fit: Fit, link: Response, rows: Rows) -> None:
    # The same loss gives the whole table away, even where single rows cannot be told apart.
    point = fit.front.at(np.array([fit.pick.point]))
    (loss,) = link.family.mean_losses(rows.y, rows.weights, point.scores(rows.X))
    is_same = np.isclose(loss, point.objectives[0, 0], rtol=1e-9, atol=0)
    if is_same or (fit.training.sketch is not None and shares_rows(fit.training.sketch, rows)):
        raise ValueError(
            "The model was fitted on some or all of these rows. Rows that chose the features give "
            "intervals that are too far from zero. Split the rows first, fit on one part, and pass "
            "the other part here."
        )
    if fit.training.sketch is None:
        warn(
            "This model cannot recognise its training rows, since an earlier release saved it, or "
            "it was made compact after select. The intervals hold if none of them is here."
        )
