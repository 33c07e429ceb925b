"""The yes-or-no questions that a card may ask of a column, and their wording."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.anchors import Placed
from skmosparse._tables.columns import Column, Kind, as_plain_levels
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse._tables.training import numbers_the_rows
from skmosparse.additive._knots import Distribution, refuse_codes, towards_the_ends
from skmosparse.additive._levels import (
    Evidence,
    check_has_order,
    common_levels,
    level_counts,
    level_places,
    why_unusable,
)
from skmosparse.scorecard._thresholds import Threshold, exactly, round_threshold

#: A number is offered about so many thresholds. Those that are chosen are then refined.
_N_THRESHOLDS = 20
#: A card has few conditions, which the rarest of very many levels would never earn.
_MOST_LEVELS = 512
#: These are asked whether they have reached a threshold, and others whether they are above it.
_FROM_THEN_ON = ("date", "time")


class Condition(NamedTuple):
    """That a value is beyond a threshold, or among some levels; or else the contrary.

    With neither a threshold nor levels, no value is: so it asks only about gaps and `exceptions`.
    """

    column: int
    kind: Kind
    #: A `Threshold` as a plain tuple, or None.
    threshold: tuple[float, str] | None = None
    levels: Collection[Any] = ()
    contrary: bool = False
    #: Whether a gap meets it.
    for_gaps: bool = False
    #: The special values, each with its text, for which the answer is the reverse.
    exceptions: tuple[tuple[float, str], ...] = ()

    @property
    def operator(self) -> str:
        """That of its threshold."""
        return ((">=", "<") if self.kind in _FROM_THEN_ON else (">", "<="))[self.contrary]

    def met(self, column: Column) -> np.ndarray:
        if self.threshold is not None:
            # A float32 that prints as the threshold must not count as above it.
            limit = float(column.precision(self.threshold[0]))
            holds = column.values >= limit if self.kind in _FROM_THEN_ON else column.values > limit
        elif self.levels:
            holds = level_places(column, self.levels) < len(self.levels)
        else:
            holds = np.zeros(len(column.values), dtype=bool)
        for value, _ in self.exceptions:
            holds ^= column.equals(value)
        return np.where(column.gaps, self.for_gaps, holds != self.contrary)

    def exceptions_that(self, meet: bool) -> list[tuple[float, str]]:
        values = Column("", self.kind, np.array([value for value, _ in self.exceptions]))
        return list(compress(self.exceptions, self.met(values) == meet)) if self.exceptions else []

    def beyond(self, threshold: Threshold, specials: Sequence[float], precision: Any) -> Condition:
        """Whether a value is beyond this `threshold`, as no special value is."""
        plain = self._replace(threshold=(threshold.value, threshold.text), exceptions=())
        codes = Column(
            "", self.kind, np.array(specials, precision).astype(float), precision=precision
        )
        beyond = compress(specials, plain._replace(contrary=False).met(codes))
        return plain._replace(exceptions=tuple((k, exactly(k, self.kind).text) for k in beyond))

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

    def described(self) -> dict[str, Any]:
        exceptions = [value for value, _ in self.exceptions]
        if self.threshold is not None:
            asked: dict[str, Any] = {"operator": self.operator, "value": self.threshold[0]}
        else:
            listed, exceptions = [*exceptions, *as_plain_levels(self.levels)], []
            asked = {"operator": "not in" if self.contrary else "in", "value": listed}
        return asked | {"exceptions": exceptions, "if_missing": bool(self.for_gaps)}

    def in_words(self, name: str) -> str:
        also, but = ([text for _, text in self.exceptions_that(meet)] for meet in (True, False))
        if self.threshold is not None:
            words = f"{name} {self.operator} {self.threshold[1]}"
            words += f", but not {' or '.join(but)}" * bool(but)
            words += f", or is {' or '.join(also)}" * bool(also)
        elif (
            listed := also + but + [repr(k) if isinstance(k, str) else str(k) for k in self.levels]
        ):
            verbs = ("is", "is not") if len(listed) == 1 else ("is one of", "is none of")
            words = f"{name} {verbs[self.contrary]} {', '.join(listed)}"
        else:
            return f"{name} is {'not ' * self.contrary}missing"
        return words + (", or is missing" if self.for_gaps else "")


class Wishes(NamedTuple):
    """What the user says of one column."""

    sign: int
    #: Whether `special_values` names it, if only to say that it has none.
    has_listed_codes: bool
    specials: tuple[Any, ...]
    thresholds: tuple[float, ...] | None


class Offer(NamedTuple):
    """The conditions on one column."""

    conditions: list[Condition]
    #: The sign that the points of each must have, or 0.
    signs: list[int]
    #: Whether each is met, for each kind of value that they tell apart; and the rows' kinds.
    met: Placed


def offer_for(column: Column, place: int, wishes: Wishes, evidence: Evidence) -> Offer | str:
    """Those that part the rows in a way of their own, or else why there are none."""
    if (
        not wishes.sign
        and wishes.thresholds is None
        and numbers_the_rows(column, evidence.counts > 0)
    ):
        return "it only numbers the rows"
    if isinstance(asked := _conditions(column, place, wishes, evidence), str):
        return asked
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
        return f"no condition has {LEAST_ROWS} rows on either side"
    conditions, signs, table = map(list, zip(*found, strict=True))
    lower = rows.astype(np.min_scalar_type(len(counts)))
    return Offer(conditions, signs, Placed(np.array(table, dtype=float).T, lower))


def _cases_of(column: Column, conditions: Sequence[Condition]) -> tuple[Column, np.ndarray]:
    """`every_case`, and the one that stands for each row of `column`."""
    cases = every_case(conditions, column.precision)
    if column.kind == "level":
        return cases, level_places(column, cases.levels[:-1])
    n_codes = len(_codes(conditions))
    limits = cases.values[1 : -2 - n_codes]
    if column.kind in _FROM_THEN_ON:
        rows = np.searchsorted(limits, column.values, "right")
    else:
        rows = np.searchsorted(limits, column.values, "left") + 1
    rows[column.gaps] = len(limits) + 2
    for case, code in enumerate(_codes(conditions), len(limits) + 3):
        rows[column.equals(code)] = case
    return cases, rows


def _conditions(
    column: Column, place: int, wishes: Wishes, evidence: Evidence
) -> list[tuple[Condition, int]] | str:
    """With the sign that the points of each must have."""
    (sign, _, specials, _), blank = wishes, Condition(place, column.kind)
    plain = column.without(specials)
    if column.kind != "level":
        thresholds = _thresholds(plain, wishes, evidence)
        asked = [blank.beyond(each, specials, column.precision) for each in thresholds]
        if evidence.counts @ column.gaps >= LEAST_ROWS:  # gaps may belong with either side
            asked += [condition._replace(for_gaps=True) for condition in asked]
        codes = [blank._replace(exceptions=((k, exactly(k, column.kind).text),)) for k in specials]
    else:
        if wishes.thresholds is not None:
            raise ValueError(f"thresholds names {column.name!r}, which holds levels.")
        if sign:
            check_has_order(column)
        if reason := why_unusable(plain, evidence):
            return reason
        if not (levels := common_levels(level_counts(plain, evidence), _MOST_LEVELS)):
            return f"no level has {LEAST_ROWS} rows"
        asked = [blank._replace(levels=(level,)) for level in levels]
        if sign and (order := plain.order) is not None:
            asked = [blank._replace(levels=tuple(order[order.index(k) :])) for k in levels[1:]]
        codes = [blank._replace(levels=(level,)) for level in specials]
    free = [blank._replace(for_gaps=True), *codes]
    return [(each, 0) for each in free] + [(each, sign) for each in asked]


def _thresholds(column: Column, wishes: Wishes, evidence: Evidence) -> list[Threshold]:
    distribution = Distribution.of(column, evidence)
    if wishes.sign and not wishes.has_listed_codes:
        refuse_codes(column, distribution)
    if wishes.thresholds is not None:
        return [exactly(each, column.kind) for each in sorted(wishes.thresholds)]
    if len(distribution.values) < 2:
        return []
    places = np.union1d(
        distribution.quantiles(towards_the_ends(_N_THRESHOLDS)),
        distribution.beside_common_values(_N_THRESHOLDS),
    )
    # In the outermost stretches, the roundest threshold might leave too few rows beyond it.
    below = np.cumsum(distribution.counts[0])
    ends = below.searchsorted([LEAST_ROWS, below[-1] - LEAST_ROWS + 1])
    places = np.unique(places.clip(*np.sort(ends.clip(max=len(below) - 1))))
    return [between(column, *pair) for pair in pairwise(distribution.values[places])]


def between(column: Column, low: float, high: float) -> Threshold:
    """The roundest that parts two of this column's values, as they print."""
    low, high = (float(str(column.precision(each))) for each in (low, high))
    return round_threshold(low, high, column.kind)


def _codes(conditions: Sequence[Condition]) -> list[float]:
    return sorted({value for each in conditions for value, _ in each.exceptions})


def every_case(conditions: Sequence[Condition], precision: Any = np.float64) -> Column:
    """A made-up column with each kind of value that `conditions` on one column can tell apart."""
    if (kind := conditions[0].kind) == "level":
        levels = list(dict.fromkeys(level for each in conditions for level in each.levels))
        return Column("", kind, np.r_[: len(levels), -1, len(levels)], [*levels, object()])
    limits = np.unique(np.array([k.threshold[0] for k in conditions if k.threshold], precision))
    codes = np.array(_codes(conditions), precision)
    # Each threshold is the sample of the values on its own side. If it is also a special value, its
    # neighbour among the floats takes its place.
    side = precision(np.inf if kind in _FROM_THEN_ON else -np.inf)
    limits = np.where(np.isin(limits, codes), np.nextafter(limits, side), limits)
    values = np.concatenate([[-np.inf], limits, [np.inf, np.nan], codes])
    return Column("", kind, values, precision=precision)
