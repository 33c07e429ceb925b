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

#: Each level is a column of the numeric table, and a support's cost grows as their square.
_MOST_LEVELS = 255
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


def common_levels(column: Column, evidence: Evidence) -> list[Any]:
    """The levels to give a term, in order. An identifier or free text has none."""
    if column.is_text:
        _warn_of_numbers(column)
    known = ~column.gaps & (evidence.weights > 0)
    codes = column.values[known]
    counts = np.bincount(codes, evidence.counts[known], len(column.levels))
    common = counts >= LEAST_ROWS
    if 2 * counts[common].sum() < counts.sum() or _names_the_groups(codes, known, evidence):
        return []
    _warn_of_spellings(column)
    if common.sum() > _MOST_LEVELS:
        common = counts > np.sort(counts)[-_MOST_LEVELS - 1]
        warn(
            f"Column {column.name!r} has too many levels. Only the {common.sum()} most common get "
            "a term of their own. Merge some, or use TargetEncoder first."
        )
    kept = {column.levels[code] for code in np.flatnonzero(common).tolist()}
    return in_order(list(kept)) if column.order is None else [k for k in column.order if k in kept]


def _names_the_groups(codes: np.ndarray, known: np.ndarray, evidence: Evidence) -> bool:
    """Whether each level lies within one group of rows, as a subject's identifier does."""
    if evidence.groups is None or not evidence.groups.any():
        return False
    groups = evidence.groups[known]
    n_pairs = len(np.unique(codes * (evidence.groups.max() + 1) + groups))
    return n_pairs == len(np.unique(codes))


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
