"""Where a date lies in the year, the week and the day."""

from __future__ import annotations

import datetime
from zoneinfo import ZoneInfo

import numpy as np

_DAY = 86_400
#: In seconds. The year is the calendar's mean one, so that a date's place varies by about a day.
PERIODS = {"year": 365.2425 * _DAY, "week": 7.0 * _DAY, "day": 1.0 * _DAY}
#: When each began, in seconds from 1970. A week begins on Monday.
STARTS = {"year": 0.0, "week": 4.0 * _DAY, "day": 0.0}
#: Python's dates end in the year 9999, and clocks long ago kept no common rules.
_KNOWN_CLOCKS = -(2.0**32), 2.0**37


def phases(seconds: np.ndarray, cycle: str, zone: str) -> np.ndarray:
    """The seconds since the cycle last began, by the clocks of `zone`."""
    return (_by_local_clocks(seconds, zone) - STARTS[cycle]) % PERIODS[cycle]


def fixed_offset(zone: str) -> float | None:
    """The seconds by which a zone such as "UTC+01:00" is ahead. None if it is a named place."""
    if not (offset := zone.removeprefix("UTC")):
        return 0.0
    if offset[0] not in "+-":
        return None
    return (
        datetime.datetime.strptime(offset, "%z").utcoffset() or datetime.timedelta()
    ).total_seconds()


def _by_local_clocks(seconds: np.ndarray, zone: str) -> np.ndarray:
    if (offset := fixed_offset(zone)) is not None:
        return seconds + offset
    try:
        clocks = ZoneInfo(zone)
    except (KeyError, ValueError) as error:
        raise ValueError(
            f"cycles follow local clocks, but the time zone {zone!r} is not known to Python's "
            "zoneinfo. Convert the dates to a zone such as 'Europe/Paris', or to none."
        ) from error

    def offsets(moments: np.ndarray) -> np.ndarray:
        distinct, places = np.unique(moments, return_inverse=True)
        ahead = [datetime.datetime.fromtimestamp(k, clocks).utcoffset() for k in distinct.tolist()]
        return (np.array(ahead, "m8[s]") / np.timedelta64(1, "s"))[places]

    # Asking is slow, so single moments are asked about only on the days when clocks change.
    moments = np.nan_to_num(seconds).clip(*_KNOWN_CLOCKS)
    midnights = moments // _DAY * _DAY
    found = offsets(midnights)
    changing = found != offsets(midnights + _DAY)
    found[changing] = offsets(moments[changing])
    return seconds + found
