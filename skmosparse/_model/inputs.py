"""Checks of the arguments that describe rows and columns."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.durations import refuse_times_and_masks


def check_weights(sample_weight: ArrayLike | None, n_samples: int) -> np.ndarray:
    """One finite, non-negative weight a row, not all of them zero. Treat it as read-only."""
    weights = read_weights(sample_weight, n_samples)
    check_some_weight(weights)
    return weights


def read_weights(sample_weight: ArrayLike | None, n_samples: int) -> np.ndarray:
    """`check_weights` for one partition of the rows, in which all may be zero."""
    if sample_weight is None:
        return np.ones(n_samples)
    weights = as_floats(sample_weight, "sample_weight")
    if weights.ndim == 0:
        weights = np.full(n_samples, weights)
    if weights.shape != (n_samples,):
        raise ValueError(f"sample_weight must have shape ({n_samples},), got {weights.shape}.")
    if not np.isfinite(weights).all():
        raise ValueError("sample_weight must not contain NaN or infinity.")
    if (weights < 0).any():
        raise ValueError("sample_weight must not be negative. A weight of 0 drops a row.")
    return weights


def as_floats(values: ArrayLike, name: str) -> np.ndarray:
    refuse_times_and_masks(values, name)
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from error


def check_some_weight(weights: np.ndarray) -> None:
    if not weights.any():
        raise ValueError("Every sample weight is zero. At least one must be positive.")


def are_repeats(sample_weight: np.ndarray) -> bool:
    """Whole weights stand for repeated rows, unless some other weight is not whole."""
    return bool((sample_weight == np.rint(sample_weight)).all())


def is_missing(value: object) -> bool:
    """None, NaN, or pandas' NA, whose comparisons are neither true nor false."""
    equal = value == value
    return value is None or not (isinstance(equal, bool | np.bool_) and equal)


def number_groups(feature_groups: ArrayLike | None, n_columns: int) -> np.ndarray:
    """Number the groups from 0, in the order of their first columns."""
    if feature_groups is None:
        return np.arange(n_columns)
    labels = np.asarray(feature_groups, dtype=object)
    if labels.shape != (n_columns,):
        raise ValueError(
            f"feature_groups must hold one label for each of the {n_columns} columns, "
            f"got shape {labels.shape}."
        )
    if any(map(is_missing, labels)):
        raise ValueError("feature_groups has a missing label. Give a lone column its own label.")
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])


def check_pinned(
    given: ArrayLike | None, n_columns: int, parameter: str = "always_include"
) -> np.ndarray:
    """The distinct indices of the pinned columns."""
    indices = np.atleast_1d([] if given is None else given)
    if indices.size and (indices.ndim != 1 or indices.dtype.kind not in "iu"):
        raise ValueError(
            f"{parameter} must list columns, got {given!r}. For a mask, pass np.flatnonzero(mask)."
        )
    if ((indices < 0) | (indices >= n_columns)).any():
        raise ValueError(
            f"{parameter} must hold indices from 0 to {n_columns - 1}, got {indices.tolist()}."
        )
    return np.unique(indices).astype(np.intp)
