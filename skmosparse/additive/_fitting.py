"""From an additive model's parameters and a raw table to an estimator's, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import get_tags

from skmosparse._model.inputs import number_groups
from skmosparse._runtime.checks import check_flag
from skmosparse._tables.schema import Field
from skmosparse._tables.table import TrainingTable
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._options import read_columns, read_evidence
from skmosparse.additive._terms import Shape, learn_basis
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._encoding import Encoded, unfitted
from skmosparse.estimators._validation import warn_of_numbered_columns


def encode(
    model: Any, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]
) -> tuple[Encoding, Encoded]:
    """Learn each column's basis, and note the table's width and names on `model`."""
    _check_parameters(model)
    estimator, table = unfitted(model.estimator), TrainingTable(model, X)
    header = table.header
    warn_of_numbered_columns(estimator, X)
    as_levels, signs = read_columns(model, header, X)
    if signs.any() and _has_several_outputs(estimator, y):
        raise ValueError("monotonic needs one target or two classes, but y has more.")
    labels = header.group_labels(estimator.feature_groups)
    groups = number_groups(labels, header.width)
    pinned = header.listed(estimator.always_include, "always_include")
    adjusting = header.listed(estimator.adjust_for, "adjust_for")
    penalised = ~np.isin(groups, groups[adjusting])
    required = np.isin(groups, groups[[*pinned, *adjusting]])
    evidence = read_evidence(estimator, table, y, sample_weight, params)[0]
    bases, schema = [], []
    for k in range(header.width):
        column, is_monotonic = table.read(k, as_levels[k]), bool(signs[k])
        shape = Shape(model.curves, is_monotonic, penalised[k], required[k])
        bases.append(basis := learn_basis(column, shape, evidence))
        levels = basis.anchors if basis.kind == "level" else []
        is_used = basis.matrix.any()
        schema.append(Field.of(column, evidence.counts, levels, is_monotonic) if is_used else None)
    listed = None if labels is None else np.array(labels, object).tolist()
    encoding = Encoding(header, tuple(schema), tuple(bases), listed)
    names, starts = encoding.labels or header.shown(range(header.width)), encoding.starts
    bounds = {
        int(start + k): (0, None) if sign > 0 else (None, 0)
        for basis, start, sign in zip(bases, starts, signs, strict=True)
        for k in range(basis.n_rising)
    }
    estimator.set_params(
        standardize=False,
        feature_groups=[names[owner] for owner in encoding.owners],
        always_include=starts[pinned].tolist() or None,
        adjust_for=starts[adjusting].tolist() or None,
        bounds=bounds or None,
    )
    used = ((k, table.read(k, as_levels[k])) for k, own in enumerate(schema) if own is not None)
    return encoding, Encoded(estimator, encoding.numbers(table.shape[0], used), encoding.owners)


def _check_parameters(model: Any) -> None:
    estimator = model.estimator
    if not isinstance(estimator, SparseParetoEstimator):
        raise TypeError(
            "estimator must be a skmosparse estimator, such as SparseParetoLogisticRegression "
            f"or SparseParetoLinearRegression, got {estimator!r}."
        )
    check_flag(model.curves, "curves")
    refused = {
        "bounds, since a term is no one coefficient: use monotonic": estimator.bounds is not None,
        "fit_intercept=False, since every term is centred": not estimator.fit_intercept,
        'an init but "swap"': not (isinstance(estimator.init, str) and estimator.init == "swap"),
    }
    for option, in_use in refused.items():
        if in_use:
            raise ValueError(f"{type(model).__name__} does not work with {option}.")


def _has_several_outputs(estimator: Any, y: Any) -> bool:
    if is_classifier(estimator):
        return len(set(np.ravel(y).tolist())) > 2
    return bool(get_tags(estimator).target_tags.multi_output and np.shape(y)[1:] > (1,))


def compact_parameters(small: Any, encoding: Encoding, columns: Sequence[int]) -> dict[str, Any]:
    """Those of a compact model, which calls its columns `columns`, and whose fit is `small`."""
    owners = encoding.owners

    def listed(numeric: Any) -> list[int] | None:
        return [columns[k] for k in np.unique(owners[numeric])] if numeric else None

    bounds: Mapping[int, Any] = small.bounds or {}
    signs = {
        columns[owners[k]]: 1 if pair[0] == 0 else -1 for k, pair in bounds.items() if 0 in pair
    }
    estimator = type(small)(**small.get_params(deep=False)).set_params(
        feature_groups=encoding.labels,
        always_include=listed(small.always_include),
        adjust_for=listed(small.adjust_for),
        bounds=None,
    )
    levels = [columns[k] for k, basis in enumerate(encoding.bases) if basis.kind == "level"]
    return {"estimator": estimator, "categorical": levels, "monotonic": signs or None}
