"""From the `bounds` parameter to an interval for each column."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

Bounds = tuple[Any, Any] | Mapping[Any, tuple[Any, Any]] | None


def check_bounds(bounds: Bounds, n_columns: int, names: np.ndarray | None) -> np.ndarray | None:
    """The lower and the upper bounds, of shape (2, n_columns), or None if none is finite."""
    if bounds is None:
        return None
    if isinstance(bounds, Mapping):
        table = _pair((None, None), n_columns)
        for column, pair in zip(_columns(bounds, n_columns, names), bounds.values(), strict=True):
            table[:, column] = _pair(pair, 1)[:, 0]
    else:
        table = _pair(bounds, n_columns)
    if len(wrong := np.flatnonzero((table[0] > 0) | (table[1] < 0))):
        feature = wrong[0] if names is None else repr(names[wrong[0]])
        raise ValueError(
            "Every interval in bounds must hold zero, the value of a feature that is left out, but "
            f"feature {feature} has {tuple(table[:, wrong[0]].tolist())}."
        )
    return table if np.isfinite(table).any() else None


def _columns(features: Mapping[Any, Any], n_columns: int, names: np.ndarray | None) -> list[int]:
    if names is None and (wanted := [name for name in features if isinstance(name, str)]):
        raise ValueError(
            f"bounds names {wanted}, but X has no column names. Use indices or a data frame; in a "
            "pipeline, call set_output(transform='pandas')."
        )
    places = {} if names is None else {name: place for place, name in enumerate(names)}
    columns = [places.get(feature, feature) for feature in features]
    if unknown := [each for each in columns if not _is_index(each, n_columns)]:
        raise ValueError(
            f"bounds has unknown features: {unknown}. Use names, or indices below {n_columns}."
        )
    if len(set(columns)) < len(columns):
        raise ValueError("bounds has a feature twice, by its name and by its index.")
    return columns


def _is_index(value: Any, n_columns: int) -> bool:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    return is_whole and 0 <= int(value) < n_columns


def _pair(pair: Any, n_columns: int) -> np.ndarray:
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise ValueError(
            f"bounds must be (lower, upper), or a dict from feature to such a pair, got {pair!r}."
        )
    return np.array([_side(pair[0], -np.inf, n_columns), _side(pair[1], np.inf, n_columns)])


def _side(given: Any, unbounded: float, n_columns: int) -> np.ndarray:
    entries = np.asarray(given, dtype=object)
    if entries.shape not in ((), (n_columns,)):
        raise ValueError(
            f"Each side of bounds must be a number, None, or {n_columns} of those, got shape "
            f"{entries.shape}."
        )
    try:
        side = np.array([unbounded if each is None else float(each) for each in entries.flat])
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds must hold numbers or None: {error}") from error
    if np.isnan(side).any():
        raise ValueError("bounds must not hold NaN. None or infinity means no bound.")
    return np.broadcast_to(side, n_columns)
