"""From options that name a table's columns, and values by row, to what its terms need."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone

from skmosparse._model.inputs import check_weights
from skmosparse.additive._levels import Evidence
from skmosparse.estimators._problem import read_problem
from skmosparse.estimators._validation import by_column, listed_columns, warn_of_numbers_in
from skmosparse.estimators._weights import number_rows

#: The estimators' options that name columns.
NAMING = ("feature_groups", "always_include", "adjust_for", "bounds")


def read_columns(model: Any, X: Any) -> tuple[np.ndarray, np.ndarray]:
    """The `categorical` and `monotonic` of a model that has noted the columns of `X`."""
    known = model.n_features_in_, getattr(model, "feature_names_in_", None)
    signed = model.monotonic if isinstance(model.monotonic, Mapping) else None
    warn_of_numbers_in(X, {"categorical": model.categorical, "monotonic": signed})
    return _read_categorical(model.categorical, *known), read_monotonic(model.monotonic, *known)


def _read_categorical(given: Any, n_columns: int, names: np.ndarray | None) -> np.ndarray:
    """Which columns are to be read as levels, whatever their type."""
    if given is None or (isinstance(given, str) and given == "from_dtype"):
        return np.zeros(n_columns, dtype=bool)
    if np.shape(given) == (n_columns,) and np.asarray(given).dtype == bool:
        return np.asarray(given)
    return np.isin(np.arange(n_columns), listed_columns(given, n_columns, names, "categorical"))


def read_monotonic(given: Any, n_columns: int, names: np.ndarray | None) -> np.ndarray:
    """Each column's direction: 1, -1, or 0 if it is free."""
    if not (given is None or isinstance(given, Mapping)):
        if np.shape(by_place := by_column(given, names, "monotonic")) != (n_columns,):
            raise ValueError(f"monotonic must be a dict from column to 1 or -1, got {given!r}.")
        given = {place: each or 0 for place, each in enumerate(by_place)}
    signs = np.zeros(n_columns, dtype=int)
    for column, sign in (given or {}).items():
        if not isinstance(sign, Real) or sign not in (-1, 0, 1):
            raise ValueError(f"monotonic must give {column!r} 1, -1 or 0, got {sign!r}.")
        signs[listed_columns([column], n_columns, names, "monotonic")] = sign
    return signs


def read_evidence(
    estimator: Any, n_rows: int, y: Any, sample_weight: Any, params: dict[str, Any]
) -> Evidence:
    """Weights count as rows just when the `estimator` will read them so."""
    weights = check_weights(sample_weight, n_rows)
    counts = (weights > 0).astype(float)
    if (weights != counts).any():
        reader = clone(estimator).set_params(**dict.fromkeys(NAMING))
        if read_problem(reader, np.zeros((n_rows, 1)), y, weights, params)[1].repeats:
            counts = weights
    groups = params.get("groups")
    return Evidence(weights, counts, None if groups is None else number_rows(groups, n_rows))
