"""Checks of the estimators' input that scikit-learn does not make, or words too briefly."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import validate_data


class Data(NamedTuple):
    """Validated training data."""

    X: Any
    y: np.ndarray
    #: Sample weights times class weights.
    weights: np.ndarray
    #: The number of observations that the rows stand for.
    size: float


def count_observations(*weights: np.ndarray) -> float:
    """Weights are frequencies. Ones that were scaled down still count once for each row."""
    return float(
        max(np.count_nonzero(weights[-1]), *(each[weights[-1] > 0].sum() for each in weights))
    )


def validate_table(model: Any, X: Any, *y: Any, reset: bool, **options: Any) -> Any:
    """`validate_data`, with the cure for text in its error."""
    try:
        return validate_data(
            model,
            X,
            *y,
            reset=reset,
            accept_sparse=["csr", "csc"],
            dtype=[np.float64, np.float32],
            **options,
        )
    except ValueError as error:
        if "could not convert string" not in str(error) and "Cannot cast" not in str(error):
            raise
        raise ValueError(
            f"The data must be numeric, but holds text ({error}). Encode text columns first, "
            "for example with OneHotEncoder in a ColumnTransformer."
        ) from error


def check_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")


def pinned_indices(always_include: Any, names: np.ndarray | None) -> Any:
    """Replace the feature names in `always_include` by their indices."""
    if always_include is None:
        return None
    entries = [always_include] if np.isscalar(always_include) else list(always_include)
    wanted = [entry for entry in entries if isinstance(entry, str)]
    if not wanted:
        return entries
    if names is None:
        raise ValueError(
            f"always_include names {wanted}, but X has no column names. Pass indices or a data "
            "frame; in a pipeline, call set_output(transform='pandas')."
        )
    places = {name: place for place, name in enumerate(names)}
    if unknown := [name for name in wanted if name not in places]:
        raise ValueError(f"always_include names unknown features: {unknown}.")
    return [places.get(entry, entry) for entry in entries]


@contextmanager
def unchanged_on_error(model: Any) -> Iterator[None]:
    """Undo a failed fit. What scikit-learn attaches for callbacks stays, for it to tear down."""
    before = dict(vars(model))
    try:
        yield
    except BaseException:
        for name in set(vars(model)) - set(before):
            if "callback" not in name:
                delattr(model, name)
        vars(model).update(before)
        raise
