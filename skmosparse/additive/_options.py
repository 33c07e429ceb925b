"""From options that name a table's columns, and values by row, to what its terms need."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_consistent_length

from skmosparse._model.inputs import check_weights
from skmosparse._model.rows import Rows
from skmosparse._responses.base import Targets
from skmosparse._responses.labels import number_rows
from skmosparse._tables.header import Header, warn_of_numbers_in
from skmosparse.additive._levels import Evidence
from skmosparse.estimators._problem import settings_of
from skmosparse.estimators._state import response_for
from skmosparse.estimators._weights import weights_are_repeats


def read_columns(model: Any, header: Header, X: Any) -> tuple[np.ndarray, np.ndarray]:
    """A model's `categorical` and `monotonic`, by column."""
    signed = model.monotonic if isinstance(model.monotonic, Mapping) else None
    warn_of_numbers_in(X, {"categorical": model.categorical, "monotonic": signed})
    return _read_categorical(model.categorical, header), read_monotonic(model.monotonic, header)


def _read_categorical(given: Any, header: Header) -> np.ndarray:
    """Which columns are to be read as levels, whatever their type."""
    if given is None or (isinstance(given, str) and given == "from_dtype"):
        return np.zeros(header.width, dtype=bool)
    if np.shape(given) == (header.width,) and np.asarray(given).dtype == bool:
        return np.asarray(given)
    return np.isin(np.arange(header.width), header.listed(given, "categorical"))


def read_monotonic(given: Any, header: Header) -> np.ndarray:
    """Each column's direction: 1, -1, or 0 if it is free."""
    if not (given is None or isinstance(given, Mapping)):
        if np.shape(listed := header.by_column(given, "monotonic")) != (header.width,):
            raise ValueError(f"monotonic must be a dict from column to 1 or -1, got {given!r}.")
        given = {column: each or 0 for column, each in enumerate(listed)}
    signs = np.zeros(header.width, dtype=int)
    for column, sign in (given or {}).items():
        if not isinstance(sign, Real) or sign not in (-1, 0, 1):
            raise ValueError(f"monotonic must give {column!r} 1, -1 or 0, got {sign!r}.")
        signs[header.listed([column], "monotonic")] = sign
    return signs


def read_evidence(
    estimator: Any, n_rows: int, y: Any, sample_weight: Any, params: dict[str, Any]
) -> Evidence:
    """Weights count as rows just when the `estimator` will read them so."""
    settings_of(estimator)
    weights, groups = check_weights(sample_weight, n_rows), params.get("groups")
    counts = (weights > 0).astype(float)
    if (weights != counts).any():
        response = response_for(estimator, Targets())
        coded = response.read(y, **{name: params.get(name) for name in response.by_row})
        check_consistent_length(coded, weights)
        rows = Rows(None, coded, weights, weights)
        if weights_are_repeats(estimator.sample_weight_kind, rows, response):
            counts = weights
    return Evidence(weights, counts, None if groups is None else number_rows(groups, n_rows))
