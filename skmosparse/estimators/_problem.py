"""From an estimator's parameters and a user's data to the problem that they state."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skmosparse._choosing.rules import check_selection
from skmosparse._fitted.training import (
    check_same_constraints,
    check_same_data,
    constraints,
    fingerprint,
)
from skmosparse._model.build import Spec, build_model
from skmosparse._model.inputs import number_groups
from skmosparse._model.linear import LinearModel
from skmosparse._model.losses.base import Family
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._responses.base import Response, Targets
from skmosparse._runtime.checks import check_flag
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import Engine
from skmosparse._tables.header import Header
from skmosparse.estimators._bounds import check_bounds
from skmosparse.estimators._dask import read_partitions
from skmosparse.estimators._predicting import numeric_table
from skmosparse.estimators._state import fit_of, link_of, response_for
from skmosparse.estimators._validation import check_numbered_columns, check_sizes, validate_table
from skmosparse.estimators._weights import check_weight_kind, observed, read_rows
from skmosparse.solvers._settings import Settings
from skmosparse.solvers._sizes import shares_work

#: ``X``, ``y``, the sample weights and the other values by row, as a user gives them.
Data = tuple[Any, Any, Any, dict[str, Any]]


class Problem(NamedTuple):
    header: Header
    rows: AnyRows
    response: Response
    spec: Spec
    n_copies: int


class Features(NamedTuple):
    """What ``s`` counts, as the user knows it: each column's group, and the group's label."""

    groups: np.ndarray
    labels: np.ndarray

    @classmethod
    def of(cls, estimator: Any, header: Header, spec: Spec) -> Features:
        labels = header.group_labels(estimator.feature_groups)
        labels = header.shown(range(header.width)) if labels is None else labels
        return cls(spec.groups, np.asarray(labels, dtype=object))

    def holding(self, columns: np.ndarray) -> list[np.ndarray]:
        """All the columns of each group that has one of `columns`."""
        return [np.flatnonzero(self.groups == group) for group in np.unique(self.groups[columns])]

    def names(self, columns: np.ndarray) -> list[Any]:
        firsts = np.unique(self.groups[columns], return_index=True)[1]
        return self.labels[columns[firsts]].tolist()


def settings_of(estimator: Any) -> Settings:
    check_selection(estimator.selection)
    check_weight_kind(estimator.sample_weight_kind)
    check_flag(estimator.fit_intercept, "fit_intercept")
    check_flag(estimator.standardize, "standardize")
    return Settings(
        s=1,  # each size takes its turn here
        init=estimator.init,
        descent=estimator.descent,
        n_points=estimator.n_points,
        n_starts=estimator.n_starts,
        tol=estimator.tol,
        max_iter=estimator.max_iter,
    )


def spec_of(estimator: Any, header: Header, family: Family) -> Spec:
    groups = number_groups(header.group_labels(estimator.feature_groups), header.width)
    pinned = header.listed(estimator.always_include, "always_include")
    adjusting = groups[header.listed(estimator.adjust_for, "adjust_for")]
    refuse_pinned_covariates(header, pinned[np.isin(groups[pinned], adjusting)])
    return Spec(
        family,
        estimator.fit_intercept,
        groups,
        pinned,
        standardize=estimator.standardize,
        bounds=check_bounds(estimator.bounds, header),
        covariates=tuple(np.flatnonzero(np.isin(groups, adjusting)).tolist()),
    )


def refuse_pinned_covariates(header: Header, both: np.ndarray) -> None:
    if len(both):
        raise ValueError(
            f"always_include and adjust_for both hold {header.shown(both).tolist()}, or "
            "their groups. Use adjust_for for no penalty, and always_include for the usual one."
        )


def read_problem(
    estimator: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    params: dict[str, Any],
    engine: Engine | None = None,
    deadline: Deadline | None = None,
) -> tuple[Problem, dict[str, Any]]:
    """Validate for a fit, on `engine` if Dask holds the rows. Also return the unused `params`."""
    check_numbered_columns(estimator, X)
    if estimator.scoring is not None and estimator.selection == "auto":
        raise ValueError(
            'selection="auto" goes by the loss, and cannot use scoring. To choose by '
            f'{estimator.scoring!r}, set selection="cv" or "cv_1se".'
        )
    response = response_for(estimator, Targets())
    by_row = {name: params.get(name) for name in response.by_row}
    others = {name: value for name, value in params.items() if name not in by_row}
    rows: AnyRows
    if engine is None:
        rows = read_rows(
            response, validate_table(estimator, X, reset=True), y, sample_weight, by_row
        )
    else:
        values = {"y": y, "sample_weight": sample_weight, **by_row}
        rows, others = read_partitions(estimator, response, engine, X, values, others)
    rows, response, repeats, n_copies = observed(
        rows, response, estimator.sample_weight_kind, y, by_row | others
    )
    header = Header.noted_on(estimator, X)
    spec = spec_of(estimator, header, response.family)
    if spec.bounds is not None and not response.has_one_output(rows):
        raise ValueError("bounds needs one target or two classes, but y has more.")
    needing_the_default = {
        "bounds": spec.bounds is not None,
        "adjust_for": bool(spec.covariates),
        type(estimator).__name__: not spec.family.has_greatest_curvature,
    }
    for what, in_use in needing_the_default.items():
        if in_use and not shares_work(settings_of(estimator)):
            raise ValueError(f'{what} works only with init="swap" and descent="newton".')
    spec = replace(spec, repeats=repeats)
    response = response.scaled(rows, spec, check_sizes(estimator.s), deadline or Deadline())
    spec = replace(spec, family=response.family, barred=response.targets.barred)
    return Problem(header, rows, response, spec, n_copies), others


def training_spec(estimator: Any) -> Spec:
    """That of a fitted estimator, unless its parameters have changed."""
    fit = fit_of(estimator)
    settings_of(estimator)
    spec = spec_of(estimator, fit.header, link_of(estimator).family)
    now = constraints(check_sizes(estimator.s), spec, estimator.feature_groups is not None)
    check_same_constraints(fit.training.constraints, now)
    # Only a fit that measured some column by its bulk has a unit far below that deviation.
    units, deviations = fit.training.units, fit.training.deviations
    by_bulk = units is not None and deviations is not None and bool((2 * units < deviations).any())
    return replace(spec, barred=fit.targets.barred, by_bulk=by_bulk)


def training_rows(estimator: Any, data: Data) -> tuple[Rows, bool]:
    """Data in memory as a fitted estimator read them, and whether their weights are repeats."""
    (X, y, sample_weight, by_row), response = data, link_of(estimator)
    given = read_rows(response, X, y, sample_weight, by_row)
    # Merging changes Cox's ties, so it must be just as it was in the fit.
    may_merge = fit_of(estimator).training.n_copies is not None
    rows, _, repeats, _ = observed(
        given, response, estimator.sample_weight_kind, y, by_row, reset=False, may_merge=may_merge
    )
    assert isinstance(rows, Rows)
    return rows, repeats


def training_model(estimator: Any, data: Data, run: Run) -> tuple[LinearModel, Rows, Spec]:
    """The fit's own problem again, unless the `data` are other than they were."""
    training = fit_of(estimator).training
    if training.fingerprint is None:
        raise ValueError(
            "A compact model has no other columns to compare with. Ask the whole model."
        )
    spec = training_spec(estimator)
    X, y, sample_weight, by_row = gathered(*data[:3], dict(data[3]))
    link_of(estimator).checked({name: by_row[name] for name in by_row.keys() - {"groups"}})
    rows, repeats = training_rows(
        estimator, (numeric_table(estimator, X), y, sample_weight, by_row)
    )
    spec = replace(spec, repeats=repeats)
    model, has_classes = build_model(spec, rows, run, with_round_off=True), spec.family.has_classes
    check_same_data(training.fingerprint, fingerprint(rows, model, has_classes), has_classes)
    return model, rows, spec
