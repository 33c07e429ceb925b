"""Round thresholds, whose printed form is exactly the value that is applied."""

from __future__ import annotations

from decimal import Context, Decimal, localcontext
from math import ceil
from typing import NamedTuple

import numpy as np

from skmosparse._tables.columns import SECONDS_IN, Kind, as_times, unit_of_durations

#: Outside these powers of ten, a number is written with an exponent.
_PLAIN_DIGITS = range(-6, 16)


class Threshold(NamedTuple):
    value: float
    text: str


def round_threshold(low: float, high: float, kind: Kind) -> Threshold:
    """The roundest that parts `low` from `high`.

    A number is asked whether it is above it, and a date whether it is at least that.
    """
    if kind == "date":
        return _round_date(low, high)
    if kind == "time":  # as a date on the first of all days
        value, text = _round_date(low, high)
        return Threshold(value, text.partition(" ")[2])
    unit, size = "", 1
    if kind == "duration":
        unit = unit_of_durations(max(abs(low), abs(high)))
        unit, size = f" {unit}", SECONDS_IN[unit]
    # The caller's own context may have too few digits to tell two floats apart.
    with localcontext(Context(prec=28)):
        number = _roundest(Decimal(repr(low)) / size, Decimal(repr(high)) / size).normalize()
        text = f"{number:f}" if number.adjusted() in _PLAIN_DIGITS else f"{number:e}"
        return Threshold(float(number * size), text + unit)


def exactly(value: float, kind: Kind) -> Threshold:
    if kind in ("date", "time"):
        return round_threshold(value - 1e-3, value, kind)
    return Threshold(value, round_threshold(value, float(np.nextafter(value, np.inf)), kind).text)


def _roundest(low: Decimal, high: Decimal) -> Decimal:
    """In ``[low, high)``, the least multiple of the largest step: 1 or 5 times a power of ten."""
    if low <= 0 < high:
        return Decimal(0)
    step = Decimal(10) ** max(abs(low), abs(high)).adjusted()
    while True:
        for each in (step, step / 2):
            multiple = ceil(low / each) * each
            # Beside its neighbour among the floats, a number just under `high` rounds up to it.
            if multiple <= low or float(multiple) < float(high):
                return multiple
        step /= 10


def _round_date(low: float, high: float) -> Threshold:
    """The start of a year, or else of a month, a day and so on, in ``(low, high]``."""
    first, last = as_times(np.array([low, high]), "date")
    starts = (last.astype(f"M8[{unit}]") for unit in ("Y", "M", "D", "h", "m", "s"))
    start = next((each for each in starts if each > first), last).astype("M8[us]")
    text = np.datetime_as_string(start, unit="auto").replace("T", " ")
    return Threshold(float((start - np.datetime64(0, "s")) / np.timedelta64(1, "s")), str(text))
