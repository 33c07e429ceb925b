"""Whether a column of text holds numbers or times, and the reading of one that does."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np

from skmosparse._tables.columns import TYPES, Column, Kind, kind_of
from skmosparse._tables.notation import Notation, unit_of
from skmosparse._tables.spellings import parsed

#: Other words may be levels, but these only ever say that there is no value.
_GAP = re.compile(r"[\W_]*(n[./]?a|nan|nat|null|none|nil|missing|unknown)?[\W_]*|#.*[!?]", re.I)
_VALUE = re.compile(r"^(?!#div).*\d|^\W*inf(inity)?\s*$", re.I | re.DOTALL)
_CODE = re.compile(r"\s*([a-z].*|\d+[a-z]+\s*)", re.I)
#: A leading zero, or more digits than a float holds.
_CODE_OF_DIGITS = re.compile(r"\s*(0\d+|\d{16,})\s*")
#: So many distinct values lose little as levels. So many are enough to shortlist the notations.
_FEW, _SAMPLED = 30, 500
#: Where these are written, the comma parts thousands.
_WITH_A_POINT = ("$", "us$", "usd", "£", "gbp", "¥", "₹")
_CURES: dict[Kind, str] = {
    "number": "Convert it, for example with read_csv's decimal= and thousands=",
    "date": "Convert it, for example with pd.to_datetime and its format=",
    "time": "Convert it to datetime.time",
}


def as_written(column: Column, is_counted: np.ndarray) -> Column:
    """A training column of text as the numbers or times that it holds, if it does.

    The rows that are not counted have no say.
    """
    levels = list(compress(column.levels, column.totals(is_counted) > 0))
    texts = [each for each in levels if isinstance(each, str)]
    others = [each for each in levels if not isinstance(each, str)]
    has_value = list(map(bool, map(_VALUE.search, texts)))
    cells = list(compress(texts, has_value))
    words = sorted({k.strip().lower() for k, own in zip(texts, has_value, strict=True) if not own})
    n_words, n_values = sum(not _GAP.fullmatch(each) for each in words), len(cells) + len(others)
    is_few = n_values <= min(_FEW, is_counted.sum() / 2)
    if n_values <= n_words or (is_few and n_words > 1):
        return column
    kinds = [kind_of(others)] if others else list(_CURES)
    readings = _best_readings(cells, [kind for kind in kinds if kind in _CURES], len(others))
    if not readings:
        return column
    (notation, (values, zones)), *rivals = readings.items()
    odd = list(compress(cells, np.isnan(values)))
    are_codes = len(odd) >= 5 and 2 * sum(map(bool, map(_CODE.fullmatch, odd))) > len(odd)
    if are_codes or (odd and is_few) or any(map(_CODE_OF_DIGITS.fullmatch, cells)):
        return column
    cure = "or list it in categorical to keep its text as levels."
    if odd:
        raise ValueError(
            f"Column {column.name!r} holds {notation.in_words()}, but also {min(odd)!r}, which is "
            f"not written as the rest are. Mend or blank such cells, {cure}"
        )
    for rival, (found, _) in rivals if notation.unit not in _WITH_A_POINT else []:
        if differing := list(compress(cells, found != values)):
            raise ValueError(
                f"Column {column.name!r} has cells such as {min(differing)!r}, and may hold "
                f"{notation.in_words()}, or {rival.in_words()}. {_CURES[notation.kind]}, "
                f"{cure}"
            )
    if notation.kind == "number" and not notation.decimal:
        has_point = notation.unit in _WITH_A_POINT or any("." in each for each in cells)
        notation = notation._replace(decimal="." * has_point)
    notation = notation._replace(gaps=tuple(words))
    if len(texts) < len(column.levels):  # some are yet to be read
        return read_as(column, notation.kind, notation)[0]
    by_level = np.full(len(column.levels) + 1, np.nan)
    by_level[np.flatnonzero(has_value)] = values
    return Column(
        column.name, notation.kind, by_level[column.values], zones=zones, notation=notation
    )


def _best_readings(
    cells: list[str], kinds: Sequence[Kind], n_read: int
) -> dict[Notation, tuple[np.ndarray, frozenset[str]]]:
    """Those that read most `cells`, if that is at least half, with `n_read` that are no text."""
    sample = cells[:: len(cells) // _SAMPLED + 1]
    units = [unit for unit, _ in Counter(filter(None, map(unit_of, sample))).most_common(1)]
    notations = [Notation("number", mark, k) for k in ("", *units) for mark in ("", ".", ",")]
    notations += [*(Notation("date", order=k) for k in ("", "dmy", "mdy", "ymd")), Notation("time")]
    n_odd = {k: np.isnan(k.read(sample)[0]).sum() for k in notations if k.kind in kinds}
    if not n_odd or 2 * (least := min(n_odd.values())) > len(sample) + n_read:
        return {}
    found = {}
    for notation in (k for k in n_odd if n_odd[k] == least):
        found[notation] = values, _ = notation.read(cells)
        if not (notation.decimal or notation.order or np.isnan(values).any()):
            return {notation: found[notation]}  # there is nothing to choose
    least = min(np.isnan(values).sum() for values, _ in found.values())
    return {k: each for k, each in found.items() if np.isnan(each[0]).sum() == least}


def read_as(column: Column, kind: Kind, notation: Notation | None) -> tuple[Column, list[int]]:
    """Levels as quantities of this `kind`; and the indices of those that became gaps unforeseen."""
    if notation is None:
        read = column.with_levels([parsed(each, kind) for each in column.levels])
        column = read._replace(zones=column.zones or read.zones)
    levels, values = column.levels, np.full(len(column.levels) + 1, np.nan)
    zones, known = column.zones, () if notation is None else notation.gaps
    if typed := [k for k, each in enumerate(levels) if isinstance(each, TYPES[kind])]:
        listed = Column(column.name, "level", np.arange(len(typed)), [levels[k] for k in typed])
        values[typed] = listed.as_quantities(kind).values
    texts = [k for k, each in enumerate(levels) if isinstance(each, str)]
    if texts and kind in _CURES:
        values[texts], written = (notation or Notation(kind)).read([levels[k] for k in texts])
        zones |= written
    strays = [
        k
        for k in np.flatnonzero(np.isnan(values[:-1])).tolist()
        if not (_GAP.fullmatch(text := str(levels[k]).strip().lower()) or text in known)
    ]
    return Column(column.name, kind, values[column.values], zones=zones, notation=notation), strays


def is_word(level: object) -> bool:
    """Whether it is text that does not even try to be a value."""
    return isinstance(level, str) and not _VALUE.search(level)
