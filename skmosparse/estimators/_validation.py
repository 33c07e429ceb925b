"""Checks of the estimators' input that scikit-learn does not make, or words too briefly."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from sklearn.utils import assert_all_finite
from sklearn.utils.validation import validate_data

from skmosparse._model.anchors import AnchoredTable
from skmosparse._model.durations import is_table, odd_columns, refuse_times_and_masks
from skmosparse._model.rows import stretches
from skmosparse._runtime.checks import check_count, check_index
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.memory import is_mapped
from skmosparse._tables.header import refuse_ambiguous_numbers

#: How NumPy, pandas and scikit-learn say that a value is no number.
_NOT_A_NUMBER = (
    "could not convert",
    "Cannot cast",
    "cannot convert",
    "float() argument",
    "a sequence",
)
_RAW_TABLES = "To fit a table as it comes, wrap the estimator in SparseParetoAdditiveModel."


class _NotNumericError(ValueError, TypeError):
    """scikit-learn's conventions ask for the one for text, and the other for objects."""


def validate_table(model: Any, X: Any, *, reset: bool) -> Any:
    """`validate_data`, with errors that name the cause and the cure."""
    (X,) = gathered(X)
    if isinstance(X, AnchoredTable):  # made of a table that has been checked
        validate_data(model, np.empty((0, X.shape[1])), reset=reset, skip_check_array=True)
        return X
    if isinstance(X, np.ndarray) and np.ma.is_masked(X):
        raise ValueError(f"X has masked entries. {_RAW_TABLES} Or fill them in.")
    # Converting a memory map would copy it. Its numbers are converted as they are read.
    in_place = is_mapped(X) and X.dtype.kind in "biuf"
    # On a whole map, the check for NaN can fall back on masks as large as that map.
    by_stretch = in_place and X.ndim == 2
    options = {
        "accept_sparse": ["csr", "csc"],
        "dtype": None if in_place else [np.float64, np.float32],
        "ensure_all_finite": not by_stretch,
    }
    try:
        if by_stretch:
            for part in stretches(X):
                assert_all_finite(np.asarray(X[part], dtype=float), input_name="X")
        valid = validate_data(model, X, reset=reset, **options)
    except Exception as error:  # Polars has errors of its own
        if "X contains NaN" in str(error):
            raise ValueError(
                f"Input X contains NaN. {_RAW_TABLES} Or fill in the gaps, for example with "
                "SimpleImputer. If only unused columns have gaps, predict with compact()."
            ) from error
        promotion = isinstance(error, np.exceptions.DTypePromotionError)
        if not (promotion or any(sign in str(error) for sign in _NOT_A_NUMBER)):
            raise
        odd = [X.columns[place] for place in odd_columns(X)] if is_table(X) else []
        where = f" in the columns {odd[:10]}" if odd else ""
        raise _NotNumericError(
            f"The data must be numeric, but holds text, dates or other objects{where}. "
            f"{_RAW_TABLES} Or convert dates and times to numbers, and encode the rest, for "
            f"example with OneHotEncoder in a ColumnTransformer. ({str(error)[:200]})"
        ) from error
    refuse_times_and_masks(X, "X")
    return valid


def check_sizes(s: Any) -> int | tuple[int, ...] | Literal["auto"]:
    """Return `s` as an integer, as distinct rising integers, or as "auto"."""
    if isinstance(s, str) and s == "auto":
        return "auto"
    if isinstance(s, Iterator):
        raise ValueError("s must not be a generator, which can be read only once. Pass a list.")
    if isinstance(s, str) or not np.iterable(s):
        try:
            return check_count(s, "s")
        except ValueError as error:
            raise ValueError(f'{error} It may also be a sequence of those, or "auto".') from None
    if not (sizes := {check_count(size, "Each size in s") for size in s}):
        raise ValueError('s is empty. Pass at least one size, or "auto".')
    return tuple(sorted(sizes))


def check_points(points: Any, size: int, best: int) -> np.ndarray:
    """The indices that `certify` is asked about, in a front of `size` points."""
    if isinstance(points, str):
        if points not in ("best", "all"):
            raise ValueError(f'points must be "best", "all" or indices, got {points!r}.')
        return np.arange(size) if points == "all" else np.array([best])
    entries = np.atleast_1d(np.asarray(points, dtype=object))
    if not len(entries):
        raise ValueError('points is empty. Pass "best", "all" or at least one index.')
    return np.array([check_index(entry, size, "Each entry of points") for entry in entries])


def check_numbered_columns(model: Any, X: Any) -> None:
    options = {"always_include": model.always_include, "adjust_for": model.adjust_for}
    bounded = model.bounds if isinstance(model.bounds, Mapping) else None
    refuse_ambiguous_numbers(X, options | {"bounds": bounded})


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
