"""Numbers, dates and times of day as people write them.

Python's `re` reads them as quickly as narwhals does through pandas, and the same in any library.
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np

#: A "time" is a time of day.
Kind = Literal["number", "date", "duration", "time", "level"]

_SIGNS = "$¢£¤¥฿\u20a0-\u20c0"
_CURRENCY = re.compile(
    rf"[a-z]{{0,3}}[{_SIGNS}]|usd|eur|gbp|chf|jpy|cny|inr|[cn][az]d|aud|[sn][eo]k|dkk|pln|rs\.?|kr\.?"
)
_UNIT = rf"(?:[^\W\d_]|[%‰°/\"{_SIGNS}])+[23.]?"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})(?:[a-z]*(?:ary|ch|il|ust|ber)|[ety])?\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
#: The century of the other years of two digits is anyone's guess.
_YEAR = r"(?P<y>\d{4}|[0-37-9]\d)"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+|(?<=\d)t$|[,\s]+(?:at)?$")
#: Dates that can be read in one way, and then those that need an order of day, month and year.
_DATES = {
    "": [
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<y>[12]\d{3})[-/](?P<m>\d\d)",
        r"(?P<m>\d\d)/(?P<y>[12]\d{3})",
        rf"{_DAY}[-/.\s]*{_MONTH}[-/,\s]*{_YEAR}",
        rf"{_MONTH}[-/\s]*{_DAY}[-/,\s]+{_YEAR}",
        rf"{_MONTH}[-/,\s]*(?P<y>\d{{4}})",
    ],
    "dmy": [rf"(?P<d>\d\d?)[-/.](?P<m>\d\d?)[-/.]{_YEAR}"],
    "mdy": [rf"(?P<m>\d\d?)[-/.](?P<d>\d\d?)[-/.]{_YEAR}"],
    "ymd": [rf"{_YEAR}[-/.](?P<m>\d\d)[-/.](?P<d>\d\d)"],
}
_VERSION = re.compile(r"(\d\.\d\d?|\d\d\.\d)\.\d\d")
_CLOCK = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d{1,6})?)\d*)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?"
)


class Notation(NamedTuple):
    """How a column's text is written. With the defaults, only what has one meaning is read."""

    kind: Kind
    #: The decimal mark. The other of the point and the comma may then part the thousands.
    decimal: str = ""
    #: The currency, the percent sign or the unit, in lower case.
    unit: str = ""
    #: Of the day, the month and the year, where all are in figures: "dmy", "mdy" or "ymd".
    order: str = ""
    #: The words that stood for gaps in the fit.
    gaps: tuple[str, ...] = ()

    def read(self, texts: Sequence[str]) -> tuple[np.ndarray, frozenset[str]]:
        """Numbers or seconds, with NaN for other text; and the dates' zones, with "" for none."""
        cells, zones = (each.strip().lower() for each in texts), set[str]()
        if self.kind == "number":
            pattern = _number_pattern(self.decimal, bool(self.unit))
            values = [_number(pattern.fullmatch(k), self.decimal, self.unit) for k in cells]
        elif self.kind == "date":
            values = [_moment(k, self.order, zones) for k in cells]
        else:
            values = [math.nan if zone else seconds for seconds, zone in map(_clock, cells)]
        return np.where(np.isfinite(values), values, np.nan), frozenset(zones)

    def in_words(self) -> str:
        mark = {".": " with a decimal point", ",": " with a decimal comma"}.get(self.decimal, "")
        first = {"dmy": "day", "mdy": "month", "ymd": "year"}.get(self.order)
        words = "times of day" if self.kind == "time" else f"{self.kind}s"
        words += f" in {self.unit}" * bool(self.unit) + mark + f", {first} first" * bool(first)
        listed = ", ".join(map(repr, self.gaps[:3])) + " and others" * (len(self.gaps) > 3)
        return words + f"; gaps for {listed}" * bool(listed)


@cache
def _number_pattern(decimal: str, has_unit: bool) -> re.Pattern[str]:
    mark, thousands = re.escape(decimal or "."), {".": ",", ",": ".", "": ""}[decimal]
    # India's groups have two digits, but for the last.
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}\s'’]\d\d\d?)*[{thousands}\s'’]\d{{3}}"
    # A bare 1.200 has a decimal point, as read_csv takes it. With a unit, that is open.
    doubtful = r"(?![1-9]\d{0,2}\.\d{3}(?!\d))" * (has_unit and not decimal)
    return re.compile(
        rf"([-+−(]?)\s*({_CURRENCY.pattern})?\s*([-+−(]?){doubtful}"
        rf"((?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(e[-+]?\d+)?"
        rf"\s*({_UNIT}(?:\s{_UNIT})?)?([-)]?)"
    )


def _number(match: re.Match[str] | None, decimal: str, unit: str) -> float:
    if match is None:
        return math.nan
    lead, before, sign, digits, power, after, close = match.groups("")
    if (signs := lead + sign + close) not in ("", "+", "-", "−", "()"):
        return math.nan
    digits = (
        digits.replace(".", "").replace(",", ".") if decimal == "," else digits.replace(",", "")
    )
    try:
        value = float(digits + power)
    except ValueError:
        value = float(re.sub(r"[\s'’]", "", digits) + power)
    # Only money and zero mean the same without their unit: 500 is not 500k.
    if (found := _unit(before + after)) != unit and (
        found or (value and not _CURRENCY.fullmatch(unit))
    ):
        return math.nan
    return value if signs in "+" else -value


@lru_cache
def _unit(written: str) -> str:
    return re.sub(r"\s|\.$|(?<=[a-z]{2})s$", "", written)


def unit_of(text: str) -> str:
    """That of a number with either decimal mark. It is empty for other text."""
    matches = (_number_pattern(mark, True).fullmatch(text.strip().lower()) for mark in ".,")
    return next((_unit((k[2] or "") + (k[6] or "")) for k in matches if k), "")


def _moment(text: str, order: str, zones: set[str]) -> float:
    # Far fewer days and times of day are distinct than moments.
    colon = text.find(":")
    start = len(text) if colon < 2 else colon - 1 - text[colon - 2].isdigit()
    seconds, zone = _clock(text[start:] or "0:00")
    if not math.isnan(seconds := seconds + _midnight(text[:start], order)):
        zones.add(zone)
    return seconds


@lru_cache(2**16)
def _midnight(text: str, order: str) -> float:
    text = _WEEKDAY.sub("", text)
    matches = (re.fullmatch(each, text) for each in (*_DATES[""], *_DATES[order]))
    if not (match := next(filter(None, matches), None)) or _VERSION.fullmatch(text):
        return math.nan
    year, month, day = int(match["y"]), match["m"], int(match.groupdict().get("d", 1))
    year += (2000 if year < 40 else 1900) * (len(match["y"]) == 2)
    try:
        date = datetime.date(year, int(month) if month.isdigit() else _MONTHS.index(month) + 1, day)
    except ValueError:
        return math.nan
    return (date - datetime.date(1970, 1, 1)).total_seconds()


@lru_cache(2**17)
def _clock(text: str) -> tuple[float, str]:
    """The seconds since midnight, less the offset of the zone; and the zone's name."""
    if not (match := _CLOCK.fullmatch(text)) or int(match[1]) > (12 if match[4] else 23):
        return math.nan, ""
    hour, minute, second, half, utc, sign, ahead, and_minutes = match.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = int(f"{sign}1") * (60 * int(ahead or 0) + int(and_minutes or 0))
    zone = f"UTC{sign}{ahead}:{and_minutes or '00'}" if offset else "UTC" * bool(utc or sign)
    return 3600 * hours + 60 * (int(minute) - offset) + float(second or 0), zone
