"""Which levels of a column have rows enough to learn from, and which look like mistakes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skmosparse._runtime.warn import warn
from skmosparse._tables.columns import Column, in_order
from skmosparse._tables.schema import LEAST_ROWS

ONLY_GAPS = "it has only gaps"
#: Without a common level, a column identifies rows unless this share of them have company.
_LEAST_REPEATED = 0.25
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


def level_counts(column: Column, evidence: Evidence) -> dict[Any, float]:
    """The rows of each level that has any, in the levels' order."""
    totals = column.totals(evidence.counts * (evidence.weights > 0))
    rows = {
        level: count for level, count in zip(column.levels, totals.tolist(), strict=True) if count
    }
    return {
        k: rows[k]
        for k in (in_order(list(rows)) if column.order is None else column.order)
        if k in rows
    }


def common_levels(counts: Mapping[Any, float], most: int | None = None) -> list[Any]:
    """Those with rows enough to learn from by themselves, or the commonest `most` of them."""
    common = [level for level, count in counts.items() if count >= LEAST_ROWS]
    commonest = set(sorted(in_order(common), key=lambda level: -counts[level])[:most])
    return [level for level in common if level in commonest]


def why_unusable(column: Column, evidence: Evidence) -> str | None:
    """If its levels can say nothing of other rows, as an identifier's cannot."""
    if column.is_text:
        _warn_of_numbers(column)
    counts = column.totals(evidence.counts * (evidence.weights > 0))
    if not counts.any():
        return ONLY_GAPS
    if counts.max() < LEAST_ROWS and counts[counts > 1].sum() < _LEAST_REPEATED * counts.sum():
        return "hardly any level has a second row"
    if names_the_groups(column, evidence):
        return "its levels identify the groups, or parts of them"
    _warn_of_spellings(column)
    return None


def names_the_groups(column: Column, evidence: Evidence) -> bool:
    """Whether each level lies within one group of rows, as a subject's identifier does.

    Declared categories are an identifier only if they are the groups themselves.
    """
    if evidence.groups is None or not evidence.groups.any():
        return False
    known = ~column.gaps & (evidence.weights > 0)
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
