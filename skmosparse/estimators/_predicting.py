"""A linear model's scores on a matrix of numbers, which may be sparse or lie in Dask."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skmosparse._runtime.gathering import beside, gathered
from skmosparse.estimators._dask import check_columns, is_lazy_table, map_rows, on_numbers
from skmosparse.estimators._state import chosen_of, fit_of, link_of
from skmosparse.estimators._validation import validate_table


def from_scores(
    model: Any, X: Any, then: Callable[..., np.ndarray] = np.asarray, **by_row: Any
) -> Any:
    """``then(scores, **by_row)``, lazily for Dask. `then` must pickle."""
    chosen = chosen_of(model)
    if is_lazy_table(X):
        X = chosen.header.own_columns(X)
        check_columns(model, X, reset=False)
        return map_rows(partial(on_numbers, chosen.scores), then, X, chosen.no_scores, **by_row)
    X, by_row = gathered(X, by_row)
    return then(chosen.scores(numeric_table(model, X)), **by_row)


def scores_here(model: Any, X: Any, *values: Any) -> list[Any]:
    """The rows' scores, and then these values by row, all in memory and in one order."""
    if is_lazy_table(X):
        return gathered(from_scores(model, X), *beside(X, *values))
    X, *others = gathered(X, *values)
    return [from_scores(model, X), *others]


def default_score(model: Any, X: Any, y: Any, sample_weight: Any, **by_row: Any) -> float:
    scores, y, sample_weight, by_row = scores_here(model, X, y, sample_weight, by_row)
    return link_of(model).score(scores, y, sample_weight, **by_row)


def numeric_table(model: Any, X: Any) -> Any:
    """The columns that a fitted model takes, validated."""
    header = fit_of(model).header
    if not header.width:  # a compact model that is empty needs only the rows' number
        return np.zeros((np.shape(X)[0], 0))
    return validate_table(model, header.own_columns(X), reset=False)
