"""Reading survival times, events and times of entry."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import _safe_indexing

from skmosparse._model.durations import as_counts, converted, is_table, refuse_masks
from skmosparse._model.inputs import as_floats

_FORMS = (
    "y must be two columns, the time and then the event; or a structured array with two fields, "
    "the event and then the time."
)
#: Times that differ by this share are the same time, as in R's survival package. Whole numbers
#: have had little arithmetic done to them, and may be exact counts of tiny units.
_ROUND_OFF, _ROUND_OFF_IF_WHOLE = 1.5e-8, 1e-12


class Times(NamedTuple):
    counts: np.ndarray
    #: The NumPy type that they count, if they were durations or dates.
    unit: str | None
    #: Whether they were rounded to float32.
    coarse: bool

    @classmethod
    def of(cls, values: Any, name: str) -> Times:
        given, unit = as_counts(values, name)
        return cls(as_floats(given, name), unit, given.dtype == np.float32)

    @property
    def are_dates(self) -> bool:
        return self.unit is not None and np.dtype(self.unit).kind == "M"


def times_and_events(y: Any) -> tuple[Times, np.ndarray]:
    if y is None:
        raise ValueError(
            f"Cox regression requires y to be passed, but the target y is None. {_FORMS}"
        )
    (given, unit), (events, event_unit) = (as_counts(each, "y") for each in _two_columns(y))
    if event_unit and not unit:
        raise ValueError(f"The time and the event seem to be in the wrong order. {_FORMS}")
    try:
        times, events = (np.asarray(column, dtype=float) for column in (given, events))
    except (TypeError, ValueError) as error:
        raise ValueError(f"The times and events in y must be numbers: {error}") from error
    if not (np.isfinite(times).all() and np.isfinite(events).all()):
        raise ValueError("y contains NaN or infinity. Drop those rows.")
    if not np.isin(events, (0, 1)).all():
        if np.isin(times, (0, 1)).all():
            raise ValueError(f"The time and the event seem to be in the wrong order. {_FORMS}")
        raise ValueError(f"Each event must be 1, or 0 if the row was censored. {_FORMS}")
    return Times(times, unit, given.dtype == np.float32), events


def _two_columns(y: Any) -> list[Any]:
    """The times and the events, each in its own type."""
    if is_table(y) and y.shape[1] == 2:
        return [_safe_indexing(y, k, axis=1) for k in (0, 1)]
    refuse_masks(y, "y")
    y = np.asarray(y)
    fields = y.dtype.names
    if (y.ndim, len(fields)) != (1, 2) if fields else (y.ndim, y.shape[-1:]) != (2, (2,)):
        raise ValueError(f"{_FORMS} It has shape {y.shape}.")
    return [y[field] for field in fields[::-1]] if fields else list(y.T)


def entry_times(entry: Any, n_rows: int) -> Times:
    entries = Times.of(entry, "entry")
    if entries.counts.shape not in ((), (n_rows,)):
        raise ValueError(f"entry must have shape ({n_rows},), got {entries.counts.shape}.")
    if not np.isfinite(entries.counts).all():
        raise ValueError(
            "entry contains NaN or infinity. A row that is there from the start has 0."
        )
    return entries._replace(counts=np.broadcast_to(entries.counts, n_rows))


def entries_before(entry: Any, times: Times) -> Times:
    """In the unit of the `times`, and before them."""
    entries, unit, coarse = entry_times(entry, len(times.counts))
    if unit is not None:
        if times.unit is None:
            raise ValueError(f"entry holds {unit}, but the times in y are plain numbers.")
        entries = converted(entries, unit, times.unit, "entry")
    elif times.unit is not None and entries.any():
        raise plain_numbers_error("entry", times.unit)
    if len(late := np.flatnonzero(entries >= times.counts)):
        row, others = late[0], f", and {len(late) - 1} more are as late" if len(late) > 1 else ""
        raise ValueError(
            f"entry must come before the row's time, but row {row} (counting from 0) enters at "
            f"{entries[row]:g} and ends at {times.counts[row]:g}{others}. Drop such rows."
        )
    return Times(entries, times.unit, coarse)


def plain_numbers_error(name: str, unit: str) -> ValueError:
    return ValueError(
        f"{name} holds plain numbers, which have no unit, but the times in y are {unit}. Give "
        f"{name} a type of time too, for example by pd.to_timedelta({name}, 'D')."
    )


def round_off(distinct: np.ndarray, coarse: bool) -> np.ndarray:
    """How far from each of these sorted times another may lie, and still mean the same time."""
    sizes, span = np.abs(distinct), np.ptp(distinct)
    # Years such as 2020.5 are large beside their differences. Negative times are differences.
    scales = np.minimum(sizes, span) if distinct[0] >= 0 else np.full(len(sizes), span)
    if (distinct == np.rint(distinct)).all():
        return _ROUND_OFF_IF_WHOLE * scales
    return _ROUND_OFF * scales + 2 * np.finfo(np.float32 if coarse else float).eps * sizes


def tied(*columns: Times) -> list[np.ndarray]:
    """The times, and any entries, with those that differ by round-off set to the least of them.

    Otherwise a stretch that ends at 3/12 + 1/12 overlaps the next, which starts at 4/12, and its
    subject is at risk twice.
    """
    distinct, ranks = np.unique([each.counts for each in columns], return_inverse=True)
    if not len(distinct):
        return [each.counts for each in columns]
    slack = round_off(distinct, any(each.coarse for each in columns))
    is_new = np.append(True, np.diff(distinct) > slack[1:])
    times, *entries = distinct[is_new][np.cumsum(is_new) - 1][ranks.reshape(len(columns), -1)]
    # A row that lasts only as long as round-off is still at risk at its own time.
    return [times, *(np.minimum(each, np.nextafter(times, -np.inf)) for each in entries)]


def snapped(times: np.ndarray, known: np.ndarray, coarse: bool) -> np.ndarray:
    """Times that fall short of a `known` one by round-off are moved up to it."""
    following = np.minimum(np.searchsorted(known, times), len(known) - 1)
    is_near = np.abs(known[following] - times) <= round_off(known, coarse)[following]
    return np.where(is_near, known[following], times)
