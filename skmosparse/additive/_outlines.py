"""From a training column and the user's wishes to its anchors, and from those to its basis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from skmosparse._runtime.warn import warn
from skmosparse._tables.columns import Column, in_order
from skmosparse._tables.cycles import PERIODS, phases
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse.additive._knots import (
    ROWS_TO_A_PIECE,
    Distribution,
    knots_around,
    knots_of,
    warn_of_codes,
)
from skmosparse.additive._levels import Evidence, check_has_order, common_levels
from skmosparse.additive._options import as_values
from skmosparse.additive._terms import OTHER, Basis, Tally

#: A curve usually has `_PIECES` straight pieces. Covariates share what the rows can afford, but
#: each gets at least `_LEAST_COVARIATE_PIECES`.
_PIECES, _LEAST_COVARIATE_PIECES = 12, 3
#: Those of a cycle: half months, quarters of days, and hours.
_CYCLE_PIECES = {"year": 24, "week": 28, "day": 24}
#: The variance of a curve's departures from its trends, beside theirs.
_BENDING = 0.25


class Shape(NamedTuple):
    """What the user asks of a column's term."""

    curved: bool
    monotonic: bool = False
    #: If not, no column of the basis may be a combination of the others.
    penalised: bool = True
    #: Whether it is to be in every model, even if its levels are those of the rows' groups.
    required: bool = False
    #: Whether the user lists it as categorical.
    listed: bool = False
    #: As the user gave them. With None, the knots are learnt. `cycles` may be "auto".
    specials: Sequence[Any] = ()
    knots: Sequence[Any] | None = None
    cycles: Sequence[str] = ()


class Room(NamedTuple):
    """How wide the terms may be."""

    n_covariates: int
    #: Whether they must be narrow, for a model to stay within the limit on coefficients.
    is_tight: bool
    #: The table's rows for each row that is seen: over 1 if these are a sample of it.
    magnified: float = 1

    def n_pieces(self, n_rows: float, shape: Shape) -> int:
        most, afforded = _PIECES, n_rows // ROWS_TO_A_PIECE
        if not self.is_tight:
            most = max(most, round((self.magnified * n_rows) ** 0.25))
        if not shape.penalised:
            # A correlated column would be chosen for whatever a covariate's curve cannot follow. So
            # covariates get more pieces than the columns that compete with them.
            most = max(most, round(min(n_rows**0.5, 200) / self.n_covariates))
            shared = 0 if self.is_tight else afforded // self.n_covariates
            most = min(most, max(int(shared), _LEAST_COVARIATE_PIECES))
        return int(np.clip(afforded, 1, most))


class Outline(NamedTuple):
    """A basis with only its anchors, which may have been learnt from a sample of the rows."""

    blank: Basis
    shape: Shape
    #: The levels that have rows enough to learn from.
    common: Sequence[Any] = ()

    def completed(self, tally: Tally, bending: float = _BENDING) -> Basis:
        blank, shape, common = self
        mass, n_anchors = tally.shares.sum(), len(blank.anchors)
        term = blank._replace(shares=tally.shares / mass, between=tally.between / mass)
        if term.kind == "level":
            parts = [_level_basis(term, shape, common)]
        elif term.cycle is None:
            parts = [_curve_basis(term, shape, bending)]
        else:
            parts = [_cycle_basis(term, shape)]
        n_rising = parts[0].shape[1] * shape.monotonic
        # Each code, the gaps and the pooled levels get a flag, centred over the rows of the anchors
        # before it and its own. That keeps the flags uncorrelated. A cycle gets none.
        counted = np.arange(len(term.shares)) < n_anchors
        for anchor in range(n_anchors, len(counted)) if term.cycle is None else ():
            if tally.counts[anchor] >= LEAST_ROWS:
                counted[anchor], flag = True, np.arange(len(counted))[:, None] == anchor
                parts.append(_centred(flag, term.shares, counted))
        basis = np.hstack(parts)
        if (variance := term.variances(basis).sum()) <= 0:
            return term
        return term._replace(matrix=basis / np.sqrt(variance), n_rising=n_rising)


def outlines_of(
    column: Column, position: int, shape: Shape, evidence: Evidence, room: Room
) -> list[Outline] | str:
    """The column's own, and then those of its cycles; or else why it can have none."""
    specials = as_values(shape.specials, column, "special_values")
    plain = column.without(specials)
    if shape.penalised:
        evidence = evidence._replace(outcomes=None)
    if column.kind != "date" and shape.cycles and shape.cycles != "auto":
        raise ValueError(f"cycles names {column.name!r}, which holds {column.kind}s and not dates.")
    if column.kind == "level":
        found = _of_levels(plain, position, shape, evidence, room, specials)
        return found if isinstance(found, str) else [found]
    distribution = Distribution.of(plain, evidence)
    if not len(distribution.values):
        if not specials:
            return "it has only gaps"
        # There is no curve to lie outside of.
        specials, distribution = (), Distribution.of(column, evidence)
        shape = shape._replace(monotonic=False, cycles=(), knots=None)
        if not len(distribution.values):
            return "it has only gaps"
    if shape.monotonic:
        warn_of_codes(column, distribution)
    knots = _knots(column, distribution, shape, room)
    is_flat = shape.curved if shape.knots is None else bool(len(shape.knots)) and shape.curved
    blank = Basis.blank(position, column.kind, knots, is_flat, specials)
    steps = np.diff(distribution.values)
    return [Outline(blank, shape), *_of_cycles(plain, blank, steps, shape, evidence)]


def _knots(column: Column, distribution: Distribution, shape: Shape, room: Room) -> np.ndarray:
    if shape.knots is None:
        n_pieces = room.n_pieces(distribution.n_rows, shape) if shape.curved else 1
        return knots_of(distribution, n_pieces, not room.is_tight)
    low, high = distribution.values[[0, -1]]
    given = np.array(as_values(shape.knots, column, "knots"), dtype=float)
    return np.unique([low, *given[(low < given) & (given < high)], high])


def _of_cycles(
    column: Column, trend: Basis, steps: np.ndarray, shape: Shape, evidence: Evidence
) -> Iterator[Outline]:
    wanted, zone = shape.cycles, max(column.zones, default="")
    if wanted == "auto":
        is_offered = column.kind == "date" and not shape.monotonic and len(steps)
        wanted = [k for k in PERIODS if is_offered and _spans_twice(steps, PERIODS[k])]
    for cycle in (k for k in PERIODS if k in wanted):
        within = column._replace(values=phases(column.values, cycle, zone))
        distribution = Distribution.of(within, evidence)
        n_pieces = int(np.clip(distribution.n_rows // ROWS_TO_A_PIECE, 3, _CYCLE_PIECES[cycle]))
        if len(knots := knots_around(distribution, n_pieces, PERIODS[cycle])):
            blank = Basis.blank(trend.column, "date", knots, False, trend.specials)
            yield Outline(blank._replace(cycle=cycle, zone=zone), shape)
        elif shape.cycles != "auto":
            warn(
                f"Column {column.name!r} gets no cycle of a {cycle}, within which it never varies."
            )


def _spans_twice(steps: np.ndarray, period: float) -> bool:
    """Whether dates with these `steps` between them cover two periods.

    The last date counts for a typical step, so that 14 daily dates are two weeks. No step counts
    for more than one period, so that a date such as 9999-12-31 cannot decide it.
    """
    return round((np.minimum(steps, period).sum() + np.median(steps)) / period, 1) >= 2


def _of_levels(
    column: Column,
    position: int,
    shape: Shape,
    evidence: Evidence,
    room: Room,
    specials: tuple[Any, ...],
) -> Outline | str:
    if shape.knots is not None:
        raise ValueError(f"knots names {column.name!r}, which holds levels and has no curve.")
    if shape.monotonic:
        check_has_order(column)
    if shape.required:
        evidence = evidence._replace(groups=None)
    common = common_levels(column, evidence, shape.listed, room.is_tight)
    if isinstance(common, str):
        if shape.required:
            warn(
                f"Column {column.name!r} is to be in every model, but gets no term: {common}. "
                "Merge its levels, or leave it out."
            )
        return common
    # A rare level must keep its place in the order, where the pooled term might be out of line.
    anchors = list(column.order or ()) if shape.monotonic else common
    blank = Basis.blank(position, "level", anchors, shape.curved, specials)
    return Outline(blank._replace(is_ordered=column.order is not None), shape, common)


def warn_of_pooled_covariate(name: str, tally: Tally) -> None:
    """Pooled levels are not adjusted for one by one, so a related column can gain by them.

    That gain becomes significant once they hold about the square root of the rows.
    """
    if tally.counts[OTHER] > max(np.sqrt(tally.counts.sum()), LEAST_ROWS):
        warn(
            f"In adjust_for, {tally.counts[OTHER]:,.0f} rows of {name!r} have levels that are too "
            "rare for a term of their own, and share one. So a column that is related to those "
            "levels may still be chosen. Merge them into larger ones, or drop those rows."
        )


def _centred(by_anchor: np.ndarray, shares: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """With a mean of zero over the `counted` anchors, and zero elsewhere."""
    own = shares * counted
    return (by_anchor - own @ by_anchor / max(own.sum(), 1e-300)) * counted[:, None]


def _on_anchors(term: Basis, by_anchor: np.ndarray) -> np.ndarray:
    return _centred(by_anchor, term.shares, np.arange(len(term.shares)) < len(term.anchors))


def _steps(term: Basis, places: Sequence[int]) -> np.ndarray:
    """A column for each of these anchors but the first. It rises from 0 to 1 on the way there."""
    reached = np.arange(len(term.shares))[:, None] >= np.array(places[1:], dtype=np.intp)
    return _on_anchors(term, reached)


def _level_basis(term: Basis, shape: Shape, common: Sequence[Any]) -> np.ndarray:
    places = {level: place for place, level in enumerate(term.anchors)}
    if shape.monotonic:
        return _steps(term, [places[level] for level in common])
    # The columns are sorted, so that not even rounding depends on the levels' order.
    flags = np.eye(len(term.shares))[:, [places[level] for level in in_order(term.anchors)]]
    return _on_anchors(term, flags if shape.penalised and len(places) > 2 else flags[:, 1:])


def _scaled(term: Basis, columns: np.ndarray, variance: float) -> np.ndarray:
    return columns * np.sqrt(variance / term.variances(columns).sum())


def _curve_basis(term: Basis, shape: Shape, bending: float) -> np.ndarray:
    """Two trends, and ramps that cost more norm. The penalty then sets the smoothness."""
    ramps, knots = _steps(term, range(len(term.anchors))), term.anchors
    if len(knots) < 2 or not shape.penalised:
        return ramps
    line = _scaled(term, ramps @ np.diff(knots)[:, None] / np.ptp(knots), 1)
    if len(knots) == 2:
        return line
    # In a skewed column a line is all tail, so there is also a trend in the rows' ranks.
    rises = term.shares[: len(knots) - 1] + term.shares[1 : len(knots)]
    trends = np.hstack([line, _scaled(term, ramps @ rises[:, None], 1)]) / np.sqrt(2)
    return np.hstack([trends, _scaled(term, ramps, bending)])


def _cycle_basis(term: Basis, shape: Shape) -> np.ndarray:
    """Ramps, each less its share of the way round, so that the curve ends where it began."""
    ramps = _steps(term, range(len(term.anchors)))
    closed = ramps - ramps.mean(axis=1, keepdims=True)
    return closed if shape.penalised else closed[:, 1:]
