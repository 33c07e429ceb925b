"""The yes-or-no questions that a card may ask of a column, and their wording."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.anchors import Placed
from skmosparse._tables.columns import Column, Kind
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse.additive._levels import Evidence, common_levels, level_places
from skmosparse.additive._terms import check_has_order, quantiles
from skmosparse.scorecard._thresholds import round_threshold

#: A number gets at most so many thresholds, spread over its quantiles.
_N_THRESHOLDS = 20
#: These are asked whether they have reached a threshold, and others whether they are above it.
_FROM_THEN_ON = ("date", "time")


class Condition(NamedTuple):
    """That a value is beyond a threshold, or among some levels; or else the contrary.

    With neither a threshold nor levels, no value is: so it asks only about gaps.
    """

    column: int
    kind: Kind
    #: A `Threshold` as a plain tuple, or None.
    threshold: tuple[float, str] | None = None
    levels: tuple[Any, ...] = ()
    contrary: bool = False
    #: Whether a gap meets it.
    for_gaps: bool = False

    def met(self, column: Column) -> np.ndarray:
        if self.threshold is not None:
            # A float32 that prints as the threshold must not count as above it.
            limit = float(column.precision(self.threshold[0]))
            holds = column.values >= limit if self.kind in _FROM_THEN_ON else column.values > limit
        elif self.levels:
            holds = level_places(column, self.levels) < len(self.levels)
        else:
            holds = np.zeros(len(column.values), dtype=bool)
        return np.where(column.gaps, self.for_gaps, holds != self.contrary)

    def opposite(self, column: Column) -> Condition:
        """What just the other rows of this training `column` meet, in its plainest form."""
        other = self._replace(
            contrary=not self.contrary, for_gaps=not self.for_gaps and bool(column.gaps.any())
        )
        known = column.levels if column.order is None else column.order
        if self.levels and len(known) <= 2 * len(self.levels):
            return other._replace(
                levels=tuple(k for k in known if k not in self.levels), contrary=False
            )
        return other

    def in_words(self, name: str) -> str:
        if self.threshold is not None:
            signs = (">=", "<") if self.kind in _FROM_THEN_ON else (">", "<=")
            words = f"{name} {signs[self.contrary]} {self.threshold[1]}"
        elif self.levels:
            listed = ", ".join(repr(k) if isinstance(k, str) else str(k) for k in self.levels)
            verbs = ("is", "is not") if len(self.levels) == 1 else ("is one of", "is none of")
            words = f"{name} {verbs[self.contrary]} {listed}"
        else:
            return f"{name} is {'not ' * self.contrary}missing"
        return words + (", or is missing" if self.for_gaps else "")


class Offer(NamedTuple):
    """The conditions on one column."""

    conditions: list[Condition]
    #: The sign that the points of each must have, or 0.
    signs: list[int]
    #: Whether each is met, for each kind of value that they tell apart; and the rows' kinds.
    met: Placed


def offer_for(column: Column, place: int, sign: int, evidence: Evidence) -> Offer | None:
    """Those that part the rows in a way of their own, with enough rows on either side."""
    if not (asked := list(_conditions(column, place, sign, evidence))):
        return None
    cases, rows = _cases_of(column, [condition for condition, _ in asked])
    counts = np.bincount(rows, evidence.counts, len(cases.values))
    found, seen = [], set()
    for condition, own_sign in asked:
        met = condition.met(cases)
        sides = (met ^ met[counts.argmax()])[counts > 0].tobytes()
        if sides not in seen and min(counts @ met, counts @ ~met) >= LEAST_ROWS:
            seen.add(sides)
            found.append((condition, own_sign, met))
    if not found:
        return None
    conditions, signs, table = map(list, zip(*found, strict=True))
    lower = rows.astype(np.min_scalar_type(len(counts)))
    return Offer(conditions, signs, Placed(np.array(table, dtype=float).T, lower))


def _cases_of(column: Column, conditions: Sequence[Condition]) -> tuple[Column, np.ndarray]:
    """`every_case`, and the one that stands for each row of `column`."""
    cases = every_case(conditions, column.precision)
    if column.kind == "level":
        return cases, level_places(column, cases.levels[:-1])
    limits = cases.values[1:-2]
    if column.kind in _FROM_THEN_ON:
        rows = np.searchsorted(limits, column.values, "right")
    else:
        rows = np.searchsorted(limits, column.values, "left") + 1
    return cases, np.where(column.gaps, len(cases.values) - 1, rows)


def _conditions(
    column: Column, place: int, sign: int, evidence: Evidence
) -> Iterator[tuple[Condition, int]]:
    blank = Condition(place, column.kind)
    asked: list[Condition]
    if column.kind == "level":
        if sign:
            check_has_order(column)
        if not (levels := common_levels(column, evidence)):
            return
        asked = [blank._replace(levels=(level,)) for level in levels]
        if sign and (order := column.order) is not None:
            asked = [blank._replace(levels=tuple(order[order.index(k) :])) for k in levels[1:]]
    else:
        exact = quantiles(column, evidence.weights, _N_THRESHOLDS)
        knots = [float(str(column.precision(each))) for each in exact]  # as they print
        thresholds = (round_threshold(*pair, column.kind) for pair in pairwise(knots))
        asked = [blank._replace(threshold=(each.value, each.text)) for each in thresholds]
    yield blank._replace(for_gaps=True), 0
    for condition in asked:
        yield condition, sign
    if evidence.counts @ column.gaps >= LEAST_ROWS and column.kind != "level":
        # Gaps may belong with either side.
        yield from ((condition._replace(for_gaps=True), sign) for condition in asked)


def every_case(conditions: Sequence[Condition], precision: Any = np.float64) -> Column:
    """A made-up column with each kind of value that `conditions` on one column can tell apart."""
    if (kind := conditions[0].kind) == "level":
        levels = list(dict.fromkeys(level for each in conditions for level in each.levels))
        return Column("", kind, np.r_[: len(levels), -1, len(levels)], [*levels, object()])
    limits = np.unique(np.array([k.threshold[0] for k in conditions if k.threshold], precision))
    values = np.concatenate([[-np.inf], limits, [np.inf, np.nan]])
    return Column("", kind, values, precision=precision)
