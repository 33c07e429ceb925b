"""Checks of the estimators' input that scikit-learn does not make, or words too briefly."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from sklearn.utils import assert_all_finite
from sklearn.utils.validation import validate_data

from skmosparse._model.inputs import check_pinned, is_missing
from skmosparse._model.rows import is_mapped, stretches
from skmosparse._runtime.checks import check_count, check_index
from skmosparse._runtime.durations import as_counts, is_table, odd_columns, warn_of_times
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.warn import warn

#: ``(model, X, y, reset, **by_row)`` to a valid ``X`` and ``y``. It must pickle.
Reader = Callable[..., tuple[Any, np.ndarray]]


#: How NumPy, pandas and scikit-learn say that a value is no number.
_NOT_A_NUMBER = ("could not convert", "Cannot cast", "float() argument", "a sequence")
_RAW_TABLES = "To fit a table as it comes, wrap the estimator in SparseParetoAdditiveModel."


class _NotNumericError(ValueError, TypeError):
    """scikit-learn's conventions ask for the one for text, and the other for objects."""


def validate_table(model: Any, X: Any, *y: Any, reset: bool, **options: Any) -> Any:
    """`validate_data`, with errors that name the cause and the cure."""
    (X,) = gathered(X)
    # Converting a memory map would copy it. Its numbers are converted as they are read.
    in_place = is_mapped(X) and X.dtype.kind in "biuf"
    if in_place and X.ndim == 2:
        # On a whole array this check can fall back on masks as large as that array.
        for part in stretches(X):
            with _pointing_to_raw_tables():
                assert_all_finite(np.asarray(X[part], dtype=float), input_name="X")
        options["ensure_all_finite"] = False
    targets = np.asarray(y[0]) if y and y[0] is not None else np.zeros(0)
    if targets.dtype == object and any(map(is_missing, targets.flat)):
        raise ValueError("y contains missing values (NaN, None, NA or NaT). Drop those rows.")
    if targets.dtype.kind in "mM":
        as_counts(targets, "y")  # which refuses NaT
    dtype = None if in_place else [np.float64, np.float32]
    try:
        with _pointing_to_raw_tables():
            valid = validate_data(
                model, X, *y, reset=reset, accept_sparse=["csr", "csc"], dtype=dtype, **options
            )
    except (TypeError, ValueError) as error:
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
    warn_of_times(X, "X")
    return valid


@contextmanager
def _pointing_to_raw_tables() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if "X contains NaN" not in str(error):
            raise
        raise ValueError(
            f"Input X contains NaN. {_RAW_TABLES} Or fill in the gaps, for example with "
            "SimpleImputer. If only unused columns have gaps, predict with compact()."
        ) from error


def named_columns(model: Any, X: Any) -> Any:
    """Of a frame, the columns that the model has the names of."""
    if not (hasattr(model, "feature_names_in_") and hasattr(X, "columns")):
        return X
    names, present = model.feature_names_in_.tolist(), set(X.columns)
    if lacking := [name for name in names if name not in present]:
        raise ValueError(f"X lacks the columns {lacking}, which the model uses.")
    return X[names] if names else X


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


def by_column(values: Any, names: np.ndarray | None, parameter: str) -> Any:
    """A pandas Series in the order of the columns that its labels name, with None for the rest."""
    if not hasattr(values, "iloc") or values.ndim != 1:
        return values
    labels = values.index.tolist()
    if names is not None and len(set(labels) & set(names)) == len(labels):
        named = dict(zip(labels, values, strict=True))
        return np.fromiter(map(named.get, names), dtype=object, count=len(names))
    if labels != list(range(len(labels))):
        warn(
            f"{parameter} has a Series whose labels are not the string names of X's columns, so it "
            "is read by position. Give the columns those names, or pass the Series' to_numpy()."
        )
    return values.to_numpy()


def group_labels(feature_groups: Any, names: np.ndarray | None) -> Any:
    """Apply `feature_groups` to the columns' names, if it is a function."""
    if not callable(feature_groups):
        return by_column(feature_groups, names, "feature_groups")
    if names is None:
        raise ValueError(
            "feature_groups is a function of a column's name, but X has no column names. Pass a "
            "data frame; in a pipeline, call set_output(transform='pandas')."
        )
    return np.fromiter(map(feature_groups, names), dtype=object, count=len(names))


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


def warn_of_numbered_columns(model: Any, X: Any) -> None:
    options = {"always_include": model.always_include, "adjust_for": model.adjust_for}
    bounded = model.bounds if isinstance(model.bounds, Mapping) else None
    warn_of_numbers_in(X, options | {"bounds": bounded})


def warn_of_numbers_in(X: Any, options: dict[str, Any]) -> None:
    """A number that stands for a feature is a position, even if it is another column's name."""
    features = [(name, each) for name, given in options.items() for each in _entries(given)]
    if not (features and hasattr(X, "columns")):
        return
    places = {name: place for place, name in enumerate(X.columns) if isinstance(name, Real)}
    for parameter, entry in features:
        if (
            isinstance(entry, Integral)
            and not isinstance(entry, bool)
            and places.get(entry, entry) != entry
        ):
            warn(
                f"{parameter} takes {entry} as a position, but the column named {entry} is at "
                f"position {places[entry]}. To go by name, make the names strings: "
                "X.columns = X.columns.astype(str)."
            )


def _entries(features: Any) -> list[Any]:
    return [] if features is None else [features] if np.isscalar(features) else list(features)


def listed_columns(
    features: Any, n_columns: int, names: np.ndarray | None, parameter: str
) -> np.ndarray:
    """The distinct positions of `features`, which are names or positions."""
    return check_pinned(positions(features, names, parameter), n_columns, parameter)


def positions(features: Any, names: np.ndarray | None, parameter: str) -> list[Any]:
    """Replace the names among `features` by their columns' positions."""
    entries = _entries(features)
    wanted = [entry for entry in entries if isinstance(entry, str)]
    if wanted and names is None:
        raise ValueError(
            f"{parameter} names {wanted}, but X has no column names. Pass indices or a data "
            "frame; in a pipeline, call set_output(transform='pandas')."
        )
    places = {} if names is None else {name: place for place, name in enumerate(names)}
    if unknown := [name for name in wanted if name not in places]:
        raise ValueError(f"{parameter} names unknown features: {unknown}.")
    return [places[entry] if isinstance(entry, str) else entry for entry in entries]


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
