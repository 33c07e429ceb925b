"""Which levels of a column have rows enough to learn from."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from skmosparse._tables.columns import Column, in_order
from skmosparse._tables.schema import LEAST_ROWS

ONLY_GAPS = "it has only gaps"
#: Without a common level, a column identifies rows unless this share of them have company.
_LEAST_REPEATED = 0.25


class Evidence(NamedTuple):
    """By row: its weight, the number of rows that it stands for, and its group if it has one."""

    weights: np.ndarray
    counts: np.ndarray
    groups: np.ndarray | None
    #: As `Response.outcomes` gives them, where some term has no penalty.
    outcomes: np.ndarray | None = None

    @classmethod
    def of(cls, weights: np.ndarray, repeats: bool, groups: np.ndarray | None = None) -> Evidence:
        """Unless the weights are `repeats`, a row that has any counts once."""
        return cls(weights, weights if repeats else (weights > 0).astype(float), groups)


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
    counts = column.totals(evidence.counts * (evidence.weights > 0))
    if not counts.any():
        return ONLY_GAPS
    if counts.max() < LEAST_ROWS and counts[counts > 1].sum() < _LEAST_REPEATED * counts.sum():
        return "hardly any level has a second row"
    if names_the_groups(column, evidence):
        return "its levels identify the groups, or parts of them"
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


def places_of(levels: Iterable[Any]) -> dict[Any, int]:
    return {level: place for place, level in enumerate(levels)}


def level_places(column: Column, levels: Collection[Any]) -> np.ndarray:
    """Each row's place among `levels`, after which come a gap's and any other level's.

    Where one row must be quick, pass the `places_of` the levels.
    """
    places, gap = levels if isinstance(levels, dict) else places_of(levels), len(levels)
    return np.array([*(places.get(each, gap + 1) for each in column.levels), gap])[column.values]
