"""Which levels of a column have rows enough to learn from, and which look like mistakes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skmosparse._runtime.warn import warn
from skmosparse._tables.columns import Column, in_order
from skmosparse._tables.schema import LEAST_ROWS

#: Each level is a coefficient, and a fit's time grows as the cube of their number. A column with
#: more than `_MOST_LEVELS` keeps only its `_HEAD` commonest: on real flights, twice as many
#: aircraft took six times as long and predicted worse.
_MOST_LEVELS, _HEAD = 512, 255
_NUMBER_OR_DATE = re.compile(
    r"[-+(]?[$€£¥]?[-+]?\.?\d[\d.,' ]*(e[-+]?\d+)? ?[%$€£)]?|\d{4}-\d\d-\d\d([ t].*)?",
    re.IGNORECASE,
)
#: So many levels are enough to tell what a column holds.
_LOOKED_AT = 1000


class Evidence(NamedTuple):
    """By row: its weight, the number of rows that it stands for, and its group if it has one."""

    weights: np.ndarray
    counts: np.ndarray
    groups: np.ndarray | None
    #: As `Response.outcomes` gives them, where some term has no penalty.
    outcomes: np.ndarray | None = None


def common_levels(
    column: Column, evidence: Evidence, is_listed: bool, is_tight: bool = False
) -> list[Any] | str:
    """The levels to give a term, in order; or else why there are none, as for an identifier."""
    if column.is_text:
        _warn_of_numbers(column)
    known = ~column.gaps & (evidence.weights > 0)
    codes = column.values[known]
    counts = np.bincount(codes, evidence.counts[known], len(column.levels))
    if not len(common := np.flatnonzero(counts >= LEAST_ROWS).tolist()):
        return f"no level has {LEAST_ROWS} rows" if len(codes) else "it has only gaps"
    if _names_the_groups(column, known, evidence):
        if is_listed:
            warn(
                f"Column {column.name!r} gets no term, since its levels are the fit's groups, and "
                "say nothing of another group. To give it one anyway, name it in always_include."
            )
        return "its levels identify the groups, or parts of them"
    _warn_of_spellings(column)
    rows = {column.levels[code]: counts[code] for code in common}
    kept = in_order(list(rows)) if column.order is None else [k for k in column.order if k in rows]
    if len(kept) > (_HEAD if is_tight else _MOST_LEVELS):
        commonest = set(sorted(in_order(kept), key=lambda level: -rows[level])[:_HEAD])
        kept = [level for level in kept if level in commonest]
        warn(
            f"Column {column.name!r} has too many levels. Only the {_HEAD} most common get a "
            "term of their own, and the others share one. Merge some, or use TargetEncoder first."
        )
    return kept


def _names_the_groups(column: Column, known: np.ndarray, evidence: Evidence) -> bool:
    """Whether each level lies within one group of rows, as a subject's identifier does.

    Declared categories are an identifier only if they are the groups themselves.
    """
    if evidence.groups is None or not evidence.groups.any():
        return False
    codes, groups = column.values[known], evidence.groups[known]
    n_pairs = len(np.unique(codes * (evidence.groups.max() + 1) + groups))
    return n_pairs == len(np.unique(codes)) and (
        column.is_text or n_pairs == len(np.unique(groups))
    )


def check_has_order(column: Column) -> None:
    if column.order is None:
        raise ValueError(
            f"monotonic names {column.name!r}, whose levels have no order. Make it an ordered "
            "categorical, or a number."
        )


def _warn_of_numbers(column: Column) -> None:
    texts = [each for each in column.levels[:_LOOKED_AT] if isinstance(each, str)]
    numbers = [each for each in texts if _NUMBER_OR_DATE.fullmatch(each.strip())]
    n_words = len(texts) - len(numbers)
    if texts and 2 * n_words < len(column.levels[:_LOOKED_AT]):
        warn(
            f"Column {column.name!r} is read as text, for entries such as "
            f"{(numbers or texts)[0]!r}, but mostly holds numbers or dates. Convert it to get a "
            "curve, or list it in categorical if they are codes."
        )


def _warn_of_spellings(column: Column) -> None:
    spellings = defaultdict(list)
    for level in column.levels:
        if isinstance(level, str):
            spellings["".join(level.casefold().split())].append(level)
    if alike := [each for each in spellings.values() if len(each) > 1]:
        warn(
            f"Column {column.name!r} has levels that differ only in case or spacing, such as "
            f"{alike[0]}. Each gets its own term: merge them if they mean the same."
        )


def level_places(column: Column, levels: Sequence[Any]) -> np.ndarray:
    """Each row's place among `levels`, after which come a gap's and any other level's."""
    places, gap = {level: place for place, level in enumerate(levels)}, len(levels)
    return np.array([*(places.get(each, gap + 1) for each in column.levels), gap])[column.values]
