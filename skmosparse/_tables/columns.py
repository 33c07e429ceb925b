"""A column as numbers, times or levels, in a form that is the same for every library."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import compress, count
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.inputs import is_missing
from skmosparse._tables.frames import Entries
from skmosparse._tables.notation import Kind as Kind
from skmosparse._tables.notation import Notation

#: Times are held as seconds from these.
ORIGINS = {
    "date": np.datetime64(0, "s"),
    "duration": np.timedelta64(0, "s"),
    "time": np.timedelta64(0, "s"),
}
SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
TYPES: dict[Kind, tuple[type, ...]] = {
    "date": (datetime.datetime,),
    "duration": (datetime.timedelta,),
    "time": (datetime.time,),
    "number": (Real, Decimal),
}


class Column(NamedTuple):
    name: str
    kind: Kind
    #: Floats, with NaN for a gap. For levels, each row's index among them, with -1 for a gap.
    values: np.ndarray
    levels: Sequence[Any] = ()
    #: The levels in their own order, if they have one. It may list some that no row has.
    order: Sequence[Any] | None = None
    #: Whether the levels are plain text, which nobody has declared to be categories.
    is_text: bool = False
    #: The type that numbers were rounded to.
    precision: type[np.floating[Any]] = np.float64
    #: The time zones that its dates came in, with "" for none. They are held in UTC.
    zones: frozenset[str] = frozenset()
    #: How its numbers or times were written, if they came as text.
    notation: Notation | None = None
    #: Other spellings that its rows had, each with the level that it is now.
    aliases: tuple[tuple[str, str], ...] = ()

    @property
    def gaps(self) -> np.ndarray:
        return self.values < 0 if self.kind == "level" else np.isnan(self.values)

    def equals(self, value: Any) -> np.ndarray:
        """Which rows have this level, or this number in the column's own precision."""
        if self.kind != "level":
            return self.values == float(self.precision(value))
        return np.append([each == value for each in self.levels], False).astype(bool)[self.values]

    def without(self, values: Sequence[Any]) -> Column:
        """With gaps in place of these values."""
        if not values:
            return self
        rows = np.any(list(map(self.equals, values)), axis=0)
        if self.kind != "level":
            return self._replace(values=np.where(rows, np.nan, self.values))
        order = self.order and [each for each in self.order if each not in values]
        return self._replace(values=np.where(rows, -1, self.values), order=order)

    def totals(self, counts: np.ndarray) -> np.ndarray:
        """The sum of `counts` over the rows of each level."""
        return np.bincount(self.values + 1, counts, len(self.levels) + 1)[1:]

    def on_rows(self, rows: np.ndarray) -> Column:
        """Without the other rows, and without the levels that only those have."""
        if self.kind != "level":
            return self._replace(values=self.values[rows])
        is_kept = self.totals(rows) > 0
        levels = list(compress(self.levels, is_kept))
        codes = np.append(np.cumsum(is_kept) - 1, -1)[self.values[rows]]
        return self._replace(values=codes, levels=levels)

    def merged(self, aliases: tuple[tuple[str, str], ...]) -> Column:
        meant = dict(aliases)
        column = self._replace(levels=[meant.get(k, k) for k in self.levels], aliases=aliases)
        return _with_distinct_levels(column)

    def as_quantities(self, kind: Kind) -> Column:
        """From levels that are all of this kind."""
        distinct = _quantities(self.name, _as_array(self.levels, kind)).values
        return Column(self.name, kind, np.append(distinct, np.nan)[self.values], zones=self.zones)

    def with_levels(self, given: Sequence[Any]) -> Column:
        """With one of these, of any library's type, in place of each of its levels."""
        dates = (each for each in given if isinstance(each, datetime.date | np.datetime64))
        zones = frozenset(str(getattr(each, "tzinfo", None) or "") for each in dates)
        return self._replace(levels=list(map(in_utc, map(plain_value, given))), zones=zones)


def read_column(name: str, entries: Entries, as_levels: bool) -> Column:
    """Unless it is to be read `as_levels`, it has the one kind that all its values are of."""
    values, is_levels = entries.values, as_levels or entries.declared
    if values.ndim != 1 or values.dtype.kind in "cV":
        raise _not_single_values(name)
    if values.dtype.kind in "iufmM" and not is_levels:
        column = _quantities(name, values)
    else:
        column = _factorised(name, values)
        if (kind := kind_of(column.levels)) != "level":
            quantities = column.as_quantities(kind)  # which refuses infinity
            column = column if is_levels else quantities
    if column.kind == "level":
        has_text = any(isinstance(each, str | bytes) for each in column.levels)
        order: Sequence[Any] | None = None if has_text else in_order(column.levels)
        if entries.order is not None:
            order = _factorised(name, entries.order).levels
        column = column._replace(order=order, is_text=not is_levels)
    if entries.zone:
        column = column._replace(zones=frozenset([entries.zone]))
    if entries.present is None:
        return column
    gap = -1 if column.kind == "level" else np.nan
    filled = np.full(len(entries.present), gap, column.values.dtype)
    filled[entries.present] = column.values
    return column._replace(values=filled)


def _not_single_values(name: str) -> TypeError:
    return TypeError(
        f"Column {name!r} holds lists or other objects. Each entry of the argument must be a "
        "string, a real number, a boolean, a time or a gap."
    )


def _quantities(name: str, array: np.ndarray) -> Column:
    if array.dtype.kind in "mM":
        kind: Kind = "date" if array.dtype.kind == "M" else "duration"
        seconds = (_in_microseconds(array) - ORIGINS[kind]) / np.timedelta64(1, "s")
        return Column(name, kind, seconds, zones=frozenset([""] if kind == "date" else []))
    values = np.asarray(array, dtype=float)
    if np.isinf(values).any():
        raise ValueError(f"Column {name!r} holds infinity. Replace it by a number, or by a gap.")
    is_coarse = array.dtype.kind == "f" and array.dtype.itemsize < 8
    return Column(name, "number", values, precision=array.dtype.type if is_coarse else np.float64)


def _factorised(name: str, array: np.ndarray) -> Column:
    """Its levels are in the order of their first rows."""
    entries = (_in_microseconds(array) if array.dtype.kind in "mM" else array).tolist()
    indices: dict[Any, int] = defaultdict(count().__next__)
    try:
        codes = np.fromiter(map(indices.__getitem__, entries), np.intp, len(entries))
    except TypeError as error:
        raise _not_single_values(name) from error
    is_level = np.array([type(k) is str or not is_missing(k) for k in indices], dtype=bool)
    codes = np.where(is_level, is_level.cumsum() - 1, -1)[codes]
    levels = list(compress(indices, is_level))
    column = Column(name, "level", codes, levels)
    if set(map(type, levels)) <= {str}:
        return column
    if any(isinstance(each, datetime.time) and each.tzinfo for each in levels):
        raise ValueError(
            f"Column {name!r} holds times of day with a time zone, which have no order without a "
            "date. Convert them to one zone, and drop it."
        )
    # Some are equal only in their plain form, as a date and its midnight are.
    return _with_distinct_levels(column.with_levels(levels))


def _with_distinct_levels(column: Column) -> Column:
    indices: dict[Any, int] = defaultdict(count().__next__)
    codes = np.array([*map(indices.__getitem__, column.levels), -1])
    return column._replace(values=codes[column.values], levels=list(indices))


def plain_value(value: Any) -> Any:
    """Python's own value, which is the same for a time in every library and resolution."""
    if isinstance(value, np.generic):
        value = (_in_microseconds(np.array(value)) if value.dtype.kind in "mM" else value).item()
    if hasattr(value, "to_timestamp"):  # a period stands for its start
        value = value.to_timestamp()
    if isinstance(value, datetime.datetime):
        utc = value if value.tzinfo is None else value.astimezone(datetime.timezone.utc)
        return datetime.datetime.combine(utc.date(), utc.timetz())
    if isinstance(value, datetime.date):
        return datetime.datetime.combine(value, datetime.time())
    if isinstance(value, datetime.timedelta):
        return datetime.timedelta(value.days, value.seconds, value.microseconds)
    return value


def in_utc(value: Any) -> Any:
    """A `plain_value` with no zone."""
    return value.replace(tzinfo=None) if isinstance(value, datetime.datetime) else value


def kind_of(levels: Sequence[Any]) -> Kind:
    types = set(map(type, levels))
    if types and types != {bool}:
        for kind, wanted in TYPES.items():
            if all(issubclass(each, wanted) for each in types):
                return kind
    return "level"


def as_plain_levels(levels: Iterable[Any]) -> list[Any]:
    """As JSON holds them: times as seconds, and what is no number or boolean as text."""

    def plain(level: Any) -> Any:
        level = in_utc(plain_value(level))
        if isinstance(level, str | int):
            return level
        if (kind := kind_of([level])) == "level":
            return str(level)
        return float(_quantities("", _as_array([level], kind)).values[0])

    return list(map(plain, levels))


def _as_array(values: Sequence[Any], kind: Kind) -> np.ndarray:
    if kind == "time":
        on_first_day = [f"1970-01-01T{k.replace(tzinfo=None)}" for k in values]
        return np.array(on_first_day, "M8[us]").view("m8[us]")
    return np.array(values, dtype={"number": "f8", "date": "M8[us]", "duration": "m8[us]"}[kind])


def _in_microseconds(times: np.ndarray) -> np.ndarray:
    """The finest unit that Python's own times have."""
    return times.astype(f"{times.dtype.kind}8[us]")


def unit_of_durations(seconds: float) -> str:
    """The unit in which to show durations up to this long."""
    return next((unit for unit, own in SECONDS_IN.items() if seconds >= 2 * own), "seconds")


def as_times(seconds: np.ndarray, kind: Kind) -> np.ndarray:
    """The reverse of reading a column of dates or durations. NaN becomes NaT."""
    return ORIGINS[kind] + np.rint(seconds * 1e6).astype("m8[us]")


def in_order(levels: Sequence[Any]) -> list[Any]:
    """Sorted, even if they are of several types."""
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=lambda each: (isinstance(each, str), str(each)))
