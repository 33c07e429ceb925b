"""Frames and arrays of any library, a column at a time. Nothing else knows their types."""

from __future__ import annotations

import importlib
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies
from sklearn.utils import _safe_indexing, check_array

from skmosparse._runtime.gathering import gathered

#: From here on, floats cannot tell neighbouring whole numbers apart.
EXACT_WHOLE = 2**53
#: Types of pandas and Polars, with the kinds of NumPy's type that hold them without loss.
_PLAIN_TYPES = {"str": "O", "string": "O", "String": "O", "Float": "f", "Int": "i", "UInt": "u"}


class Entries(NamedTuple):
    """One column as its library holds it."""

    #: Those that are no gap by the library's own mask, which may leave NaN, NaT or None. Whole
    #: numbers would turn into floats if they stood beside the gaps.
    values: np.ndarray
    #: Which rows those are, or None for all.
    present: np.ndarray | None = None
    #: Whether its type is a categorical one.
    declared: bool = False
    #: The categories, if they have an order.
    order: np.ndarray | None = None
    #: The name of its time zone, if its type has one. The values are then in UTC.
    zone: str = ""


def labels_of(X: Any) -> list[Any] | None:
    """The names of the columns of a frame, or of a structured array.

    narwhals would refuse repeated names among the columns that a compact model does not read.
    """
    if isinstance(X, np.ndarray):
        return list(X.dtype.names) if X.dtype.names and X.ndim == 1 else None
    if dependencies.is_pyarrow_table(X):  # whose `columns` are the data
        return list(X.column_names)
    labels = getattr(X, "columns", None)
    return None if labels is None else labels.tolist() if hasattr(labels, "tolist") else [*labels]


def column_of(frame: Any, place: int) -> Any:
    """Of a frame of any library, or of a structured array."""
    if isinstance(frame, np.ndarray):
        return frame[(frame.dtype.names or ())[place]]
    return (
        frame.column(place)
        if dependencies.is_pyarrow_table(frame)
        else _safe_indexing(frame, place, axis=1)
    )


def with_columns(X: Any, columns: list[int]) -> Any:
    """A table of the same type, with just these columns. `_safe_indexing` takes no lazy one."""
    if (labels := labels_of(X)) is None:
        return X[:, columns]
    if dependencies.is_pyarrow_table(X):
        return X.select(columns)
    return X.iloc[:, columns] if hasattr(X, "iloc") else X[[labels[k] for k in columns]]


def in_library(X: Any, library: str, names: np.ndarray) -> Any:
    """A table as a frame of "pandas" or "polars", whose columns keep their types."""
    if not isinstance(X, np.ndarray):
        frame = nw.from_native(X, eager_only=True)
        frame = frame.rename(dict(zip(frame.columns, names, strict=True)))
        return frame.to_pandas() if library == "pandas" else frame.to_polars()
    arrays = [X[name] for name in X.dtype.names] if X.dtype.names else X.T
    # A list has None for what is masked, and lets the library find the type of objects.
    columns = [k.tolist() if k.dtype == object or np.ma.isMaskedArray(k) else k for k in arrays]
    make = importlib.import_module(library).DataFrame
    return make(dict(zip(names, columns, strict=True))) if columns else make(X)


class Frame:
    """Any table, in memory. `n_least` is the fewest columns that it may have.

    Of a frame, `picking` may give the positions of the only columns that count.
    """

    def __init__(
        self, X: Any, n_least: int = 1, picking: Callable[[Any], list[int] | None] | None = None
    ) -> None:
        (X,) = gathered(X)
        self.labels = labels = labels_of(X)
        if labels is None:
            X = _as_array(X, n_least)
        elif picking and (picked := picking(labels)) is not None:
            self.labels = [labels[k] for k in picked]
        counts = Counter(labels or ())
        if repeated := [name for name in dict.fromkeys(self.labels or ()) if counts[name] > 1]:
            raise ValueError(f"X has several columns named {repeated}. Give each its own name.")
        self.native = X
        self.shape = (len(X), X.shape[1] if self.labels is None else len(self.labels))
        if self.shape[1] < n_least:
            raise ValueError("X has no columns.")
        if not self.shape[0]:
            raise ValueError("X has no rows.")

    def entries(self, column: int) -> Entries:
        if self.labels is None:
            return _of_array(self.native[:, column])
        native = self.native[self.labels[column]]
        if isinstance(native, np.ndarray):
            return _of_array(native)
        # Wrapping a column takes longer than predicting a row, and most types need no translation.
        dtype = getattr(native, "dtype", None)
        if isinstance(dtype, np.dtype):
            return Entries(native.to_numpy())
        kinds = _PLAIN_TYPES.get(str(dtype).rstrip("0123456789"))
        if kinds and "128" not in str(dtype) and (values := native.to_numpy()).dtype.kind in kinds:
            return Entries(values)
        try:
            return _of_series(nw.from_native(_in_a_common_type(native), series_only=True))
        except Exception as error:  # each library has errors of its own
            raise TypeError(
                f"Column {self.labels[column]!r} has the type {dtype or native.type}, which cannot "
                "be read. Convert it to numbers, text, booleans or times."
            ) from error


def _as_array(X: Any, n_least: int) -> np.ndarray:
    if isinstance(X, list | tuple):
        guess = np.asarray(X)
        is_rounded = guess.dtype.kind == "f" and (np.abs(guess) >= EXACT_WHOLE).any()
        # As objects, numbers turn neither into text nor into floats.
        X = np.array(X, dtype=object) if is_rounded or guess.dtype.kind in "US" else guess
    checked = check_array(X, dtype=None, ensure_all_finite=False, ensure_min_features=n_least)
    return X if np.ma.isMaskedArray(X) else checked


def _of_array(values: Any) -> Entries:
    if values.ndim == 1 and np.ma.is_masked(values):
        return Entries(values.compressed(), ~values.mask)
    return Entries(np.asarray(values))


def _in_a_common_type(native: Any) -> Any:
    """Arrow cannot decode a dictionary of views, nor can Polars give NumPy its widest integers."""
    if dependencies.is_polars_series(native) and str(native.dtype).endswith("Int128"):
        return type(native)(native.to_list(), dtype=dependencies.get_polars().Object)
    arrow = dependencies.get_pyarrow()
    is_encoded = dependencies.is_pyarrow_chunked_array(native) and arrow.types.is_dictionary(
        native.type
    )
    if is_encoded and str(native.type.value_type) == "string_view":
        return native.cast(arrow.dictionary(arrow.int32(), arrow.string(), native.type.ordered))
    return native


def _of_series(series: Any) -> Entries:
    dtype, present = series.dtype, None
    declared = isinstance(dtype, nw.Categorical | nw.Enum)
    order = _order_of(series) if declared else None
    if zone := dtype.time_zone if isinstance(dtype, nw.Datetime) else None:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if (declared or dtype.is_integer()) and series.null_count():
        series, present = series.drop_nulls(), ~series.is_null().to_numpy()
    if declared and dependencies.is_pyarrow_chunked_array(native := series.to_native()):
        series = nw.from_native(native.cast(native.type.value_type), series_only=True)
    values = series.to_numpy()
    if isinstance(dtype, nw.Time) and values.dtype != object:  # some versions of Polars give counts
        values = np.array(series.to_list(), dtype=object)
    return Entries(values, present, declared, order, zone or "")


def declared_order(y: Any) -> list[Any] | None:
    """The categories of a lone column, from the lowest, if its type gives them an order."""
    if labels := labels_of(y):
        y = y[labels[0]]
    if getattr(getattr(y, "dtype", None), "ordered", False):  # pandas, in a Series or not
        return np.asarray(y.dtype.categories).tolist()
    if dependencies.get_pyarrow() and isinstance(y, dependencies.get_pyarrow().Array):
        y = dependencies.get_pyarrow().chunked_array([y])
    series = nw.from_native(y, series_only=True, pass_through=True)
    if not (isinstance(series, nw.Series) and isinstance(series.dtype, nw.Categorical | nw.Enum)):
        return None
    return None if (order := _order_of(series)) is None else order.tolist()


def _order_of(series: Any) -> np.ndarray | None:
    native = series.to_native()
    if series.dtype == nw.Enum:
        return native.dtype.categories.to_numpy()
    # narwhals does not report the order of Arrow's dictionaries in pandas.
    arrow = (
        native.array.__arrow_array__()
        if hasattr(getattr(native, "dtype", None), "pyarrow_dtype")
        else native
    )
    if not (dependencies.is_pyarrow_chunked_array(arrow) and arrow.type.ordered):
        return None
    return arrow.unify_dictionaries().chunk(0).dictionary.to_numpy(zero_copy_only=False)
