"""The columns of a pandas frame, a Polars frame or an array, in a form that is the same for all."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skmosparse._model.inputs import is_missing
from skmosparse._runtime.durations import column_of, is_table
from skmosparse._runtime.gathering import gathered
from skmosparse._tables.header import Header

Kind = Literal["number", "date", "duration", "level"]
#: Times are held as seconds from these.
ORIGINS = {"date": np.datetime64(0, "s"), "duration": np.timedelta64(0, "s")}
SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
_TYPES: dict[Kind, tuple[type, ...]] = {
    "date": (datetime.date, np.datetime64),
    "duration": (datetime.timedelta, np.timedelta64),
    "number": (Real, Decimal),
}


class Column(NamedTuple):
    name: str
    kind: Kind
    #: Floats, with NaN for a gap. For levels, each row's place among them, with -1 for a gap.
    values: np.ndarray
    levels: Sequence[Any] = ()
    #: The levels in their own order, if they have one. It may list some that no row has.
    order: Sequence[Any] | None = None
    #: Whether the levels are plain text, which nobody has declared to be categories.
    is_text: bool = False
    #: The type that numbers were rounded to.
    precision: type[np.floating[Any]] = np.float64

    @property
    def gaps(self) -> np.ndarray:
        return self.values < 0 if self.kind == "level" else np.isnan(self.values)


class RawTable:
    """A frame or an array whose columns are those of `header`."""

    def __init__(self, header: Header, X: Any) -> None:
        self.header, self._X, self.shape = header, X, (X.shape[0], header.width)

    @classmethod
    def for_fit(cls, model: Any, X: Any) -> RawTable:
        """It notes the width and the names of `X` on `model`."""
        X = _frame_or_array(X, n_least=1)
        if not X.shape[1]:
            raise ValueError("X has no columns.")
        validate_data(model, X, reset=True, skip_check_array=True)
        return cls(Header.of(model, X), X)

    @classmethod
    def for_model(cls, model: Any, header: Header, X: Any) -> RawTable:
        """It holds `X` to the columns that `model` was fitted on."""
        X = _frame_or_array(header.own_columns(X), n_least=min(header.width, 1))
        if header.width:
            validate_data(model, X, reset=False, skip_check_array=True)
        return cls(header, X)

    def column(self, place: int, as_levels: bool = False, rows: Any = slice(None)) -> Column:
        (name,) = self.header.shown([place])
        given = column_of(self._X, place)
        dtype = given.dtype
        if getattr(dtype, "tz", None) is not None:
            given = given.dt.tz_convert(None)
        array = given.to_numpy() if hasattr(given, "to_numpy") else given
        if array.ndim != 1 or array.dtype.kind in "cV":
            raise _not_single_values(name)
        array = array[rows]
        declared = str(dtype).lower().startswith(("categor", "enum", "dictionary"))
        if array.dtype.kind in "iufmM" and not (as_levels or declared):
            return _quantities(name, array)
        levels, codes = _factorised(name, array)
        kind = kind_of(levels)
        if kind != "level":
            distinct = _quantities(name, _as_array(levels, kind))
            if not (as_levels or declared):
                return distinct._replace(values=np.append(distinct.values, np.nan)[codes])
        order = None
        if getattr(dtype, "ordered", str(dtype).startswith("Enum")) and hasattr(
            dtype, "categories"
        ):
            order = _factorised(name, dtype.categories.to_numpy())[0]
        elif not any(isinstance(each, str | bytes) for each in levels):
            order = in_order(levels)
        return Column(name, "level", codes, levels, order, not (as_levels or declared))


def _frame_or_array(X: Any, n_least: int) -> Any:
    (X,) = gathered(X)
    if is_table(X):
        _check_frame(X)
        return X
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # which keeps numbers from turning into text
    return check_array(X, dtype=None, ensure_all_finite=False, ensure_min_features=n_least)


def _check_frame(frame: Any) -> None:
    if repeated := [name for name, count in Counter(frame.columns).items() if count > 1]:
        raise ValueError(f"X has several columns named {repeated}. Give each its own name.")
    if not frame.shape[0]:
        raise ValueError("X has no rows.")


def _not_single_values(name: str) -> TypeError:
    return TypeError(
        f"Column {name!r} holds lists or other objects. Each entry of the argument must be a "
        "string, a real number, a boolean, a time or a gap."
    )


def _quantities(name: str, array: np.ndarray) -> Column:
    if array.dtype.kind in "mM":
        kind: Kind = "date" if array.dtype.kind == "M" else "duration"
        seconds = (_in_microseconds(array) - ORIGINS[kind]) / np.timedelta64(1, "s")
        return Column(name, kind, seconds)
    values = array.astype(float)
    if np.isinf(values).any():
        raise ValueError(f"Column {name!r} holds infinity. Replace it by a number, or by a gap.")
    return Column(
        name, "number", values, precision=np.float32 if array.dtype == np.float32 else np.float64
    )


def _in_microseconds(times: np.ndarray) -> np.ndarray:
    """The finest unit that Python's own times have."""
    return times.astype(f"{times.dtype.kind}8[us]")


def unit_of_durations(seconds: float) -> str:
    """The unit in which to show durations up to this long."""
    return next((unit for unit, own in SECONDS_IN.items() if seconds >= 2 * own), "seconds")


def as_times(seconds: np.ndarray, kind: Kind) -> np.ndarray:
    """The reverse of reading a column of dates or durations. NaN becomes NaT."""
    return ORIGINS[kind] + np.rint(seconds * 1e6).astype("m8[us]")


def _factorised(name: str, array: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The distinct values, as Python's own objects, and each row's place among them."""
    places: dict[Any, int] = {}
    entries = (_in_microseconds(array) if array.dtype.kind in "mM" else array).tolist()
    try:
        codes = np.array([places.setdefault(each, len(places)) for each in entries], dtype=np.intp)
    except TypeError as error:
        raise _not_single_values(name) from error
    present = np.array([not is_missing(each) for each in places], dtype=bool)
    levels = [_plain(each) for each, kept in zip(places, present, strict=True) if kept]
    if (kind := kind_of(levels)) in ORIGINS:
        levels = _as_array(levels, kind).tolist()  # a date does not equal its own midnight
    return levels, np.where(present, np.cumsum(present) - 1, -1)[codes]


def _plain(value: Any) -> Any:
    if not isinstance(value, np.generic):
        return value
    return (_in_microseconds(np.array(value)) if value.dtype.kind in "mM" else value).item()


def kind_of(levels: list[Any]) -> Kind:
    types = set(map(type, levels))
    if types != {bool}:
        for kind, wanted in _TYPES.items():
            if types and all(issubclass(each, wanted) for each in types):
                return kind
    return "level"


def _as_array(values: list[Any], kind: Kind) -> np.ndarray:
    if kind == "number":
        return np.array(values, dtype=float)
    if kind == "duration":
        return np.array(values, dtype="m8[us]")
    return np.array(list(map(_in_utc, values)), dtype="M8[us]")


def _in_utc(date: Any) -> Any:
    if getattr(date, "tzinfo", None) is None:
        return date
    return date.astimezone(datetime.timezone.utc).replace(tzinfo=None)


def in_order(levels: Sequence[Any]) -> list[Any]:
    """Sorted, even if they are of several types."""
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=lambda each: (isinstance(each, str), str(each)))


def quantities_of(column: Column, kind: Kind) -> np.ndarray:
    """The values of a column that held this `kind` in the fit."""
    if column.kind == kind:
        return column.values
    if column.gaps.all():
        return np.full(len(column.values), np.nan)
    if column.kind == "level" and all(isinstance(each, _TYPES[kind]) for each in column.levels):
        distinct = _quantities(column.name, _as_array(list(column.levels), kind))
        return np.append(distinct.values, np.nan)[column.values]
    now = "text or categories" if column.kind == "level" else f"{column.kind}s"
    raise ValueError(f"Column {column.name!r} held {kind}s in the fit, but now holds {now}.")
