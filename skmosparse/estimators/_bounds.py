"""From the `bounds` parameter to an interval for each column."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from skmosparse._tables.header import Header

Bounds = Sequence[Any] | np.ndarray | Mapping[Any, tuple[Any, Any]] | None


def check_bounds(bounds: Bounds, header: Header) -> np.ndarray | None:
    """The lower and the upper bounds, of shape (2, n_columns), or None if none is finite."""
    if bounds is None:
        return None
    n_columns, names = header.width, header.names
    if isinstance(bounds, Mapping):
        table = _pair((None, None), n_columns)
        for column, pair in zip(_columns(bounds, header), bounds.values(), strict=True):
            table[:, column] = _pair(pair, 1)[:, 0]
    elif _lists_pairs(bounds, n_columns):
        table = np.hstack([_pair(pair, 1) for pair in bounds])
    else:
        table = _pair(bounds, n_columns, header)
    if len(wrong := np.flatnonzero(~_holds_zero(table))):
        feature = wrong[0] if names is None else repr(names[wrong[0]])
        raise ValueError(
            "Every interval in bounds must hold zero, the value of a feature that is left out, but "
            f"feature {feature} has {tuple(table[:, wrong[0]].tolist())}."
        )
    return table if np.isfinite(table).any() else None


def _holds_zero(table: np.ndarray) -> np.ndarray:
    return (table[0] <= 0) & (table[1] >= 0)


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list | np.ndarray) and np.iterable(value) and len(value) == 2


def _lists_pairs(bounds: Any, n_columns: int) -> bool:
    """Whether `bounds` is SciPy's ``(low, high)`` for each feature, and not ``(lower, upper)``."""
    if not (isinstance(bounds, tuple | list | np.ndarray) and np.iterable(bounds)):
        return False
    if len(bounds) != n_columns or not all(map(_is_pair, bounds)):
        return False
    if n_columns != 2:
        return True
    # With two features both readings have the same shape. Usually only one gives intervals that
    # hold zero, and that one is meant.
    as_sides, as_pairs = _pair(bounds, 2), np.hstack([_pair(pair, 1) for pair in bounds])
    if not _holds_zero(as_pairs).all() or np.array_equal(as_sides, as_pairs):
        return False
    if not _holds_zero(as_sides).all():
        return True
    # A tuple of two lists is (lower, upper), unless that would fix a feature at zero.
    of_lists = isinstance(bounds, tuple) and not any(isinstance(each, tuple) for each in bounds)
    if of_lists and as_sides.any(axis=0).all():
        return False
    raise ValueError(
        f"With two features, bounds={bounds!r} may be (lower, upper) or a (low, high) for each "
        "feature. Pass a dict from feature to (low, high)."
    )


def _columns(features: Mapping[Any, Any], header: Header) -> list[int]:
    columns, n_columns = header.positions(features, "bounds"), header.width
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


def _pair(pair: Any, n_columns: int, header: Header | None = None) -> np.ndarray:
    if not _is_pair(pair):
        raise ValueError(
            "bounds must be (lower, upper), a list of such a pair for each feature, or a dict from "
            f"feature to pair, got {pair!r}."
        )
    lower, upper = ((header or Header(n_columns)).by_column(side, "bounds") for side in pair)
    return np.array([_side(lower, -np.inf, n_columns), _side(upper, np.inf, n_columns)])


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
