"""From a training column and the user's wishes to its anchors, and from those to its basis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from skmosparse._tables.columns import Column, in_order
from skmosparse._tables.cycles import PERIODS, phases
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse._tables.training import numbers_the_rows
from skmosparse.additive._knots import (
    ROWS_TO_A_PIECE,
    Distribution,
    knots_around,
    knots_of,
    refuse_codes,
)
from skmosparse.additive._levels import (
    ONLY_GAPS,
    Evidence,
    check_has_order,
    common_levels,
    level_counts,
    why_unusable,
)
from skmosparse.additive._options import Shape, as_values
from skmosparse.additive._terms import Basis, Tally

#: The search sees a curve of so many straight pieces, and so many of the commonest levels.
_PIECES, _LEVELS = 4, 16
#: Covariates share what the rows can afford, and so many levels. Each gets at least a few pieces.
_COVARIATE_PIECES, _LEAST_COVARIATE_PIECES, _COVARIATE_LEVELS = 12, 3, 512
#: What the final fit has at the least, if the rows afford it.
_LEAST_FINE_PIECES = 24
#: The search's pieces of a cycle: months, days, and stretches of three hours.
_CYCLE_PIECES = {"year": 12, "week": 7, "day": 8}
#: The variance of a curve's departures from its trends, beside theirs.
_BENDING = 0.25


class Room(NamedTuple):
    """How wide the terms may be: narrow for the search, or as fine as the rows allow."""

    is_fine: bool
    n_covariates: int = 1
    #: The table's rows for each row that is seen: over 1 if these are a sample of it.
    magnified: float = 1

    def n_pieces(self, n_rows: float, shape: Shape, cycle: str | None = None) -> int:
        most, afforded = _CYCLE_PIECES[cycle] if cycle else _PIECES, n_rows // ROWS_TO_A_PIECE
        if not shape.penalised:
            # A correlated column would be chosen for whatever a covariate's curve cannot follow. So
            # covariates get more pieces than the columns that compete with them.
            most = max(_COVARIATE_PIECES, round(min(n_rows**0.5, 200) / self.n_covariates))
            most = min(most, max(int(afforded // self.n_covariates), _LEAST_COVARIATE_PIECES))
        if self.is_fine:
            # At this rate, what straight pieces miss falls faster than the noise in their heights.
            most = max(
                most,
                _LEAST_FINE_PIECES,
                round((4 if cycle else 2) * (self.magnified * n_rows) ** (1 / 3)),
            )
        return int(np.clip(afforded, 3 if cycle else 1, most))

    def n_levels(self, shape: Shape) -> int:
        return _LEVELS if shape.penalised else max(_COVARIATE_LEVELS // self.n_covariates, _LEVELS)


class Outline(NamedTuple):
    """A basis with only its anchors, which may have been learnt from a sample of the rows."""

    blank: Basis
    shape: Shape
    #: For levels under `monotonic`, the places of those at which the term may take a step.
    steps: Sequence[int] = ()

    def completed(self, tally: Tally) -> Basis:
        """With the search's numeric columns."""
        blank, shape, steps = self
        term = blank.tallied(tally)
        if term.kind == "level":
            inner = ramps(term, steps) if shape.monotonic else _level_basis(term, shape)
        else:
            inner = _cycle_basis(term, shape) if term.cycle else _curve_basis(term, shape)
        basis = inner if term.cycle else np.hstack([inner, flags(term, tally.counts)])
        if (variance := term.variances(basis).sum()) <= 0:
            return term
        if shape.penalised and not shape.monotonic:
            # The same prior in no more columns than it has directions, the weightiest first.
            sizes, turn = np.linalg.eigh(basis.T @ (term.shares[:, None] * basis))
            basis = basis @ turn[:, sizes > 1e-12 * sizes[-1]][:, ::-1]
            # Beside round-off, a column's few true entries would pass for far outliers.
            basis[np.abs(basis) < 1e-10 * np.abs(basis).max(axis=0)] = 0
        return term._replace(
            matrix=basis / np.sqrt(variance), n_rising=inner.shape[1] * shape.monotonic
        )


def flags(term: Basis, counts: np.ndarray) -> np.ndarray:
    """A column for each code, for the gaps and for the pooled levels, if they have rows enough.

    Each is centred over the rows of the entries before it and its own, so that none is correlated.
    """
    entries, n_anchors = np.arange(len(counts)), len(term.anchors)
    has_term = (entries < n_anchors) | (counts >= LEAST_ROWS)
    found = [
        term.centred(entries[:, None] == k, has_term & (entries <= k))
        for k in entries[n_anchors:][has_term[n_anchors:]]
    ]
    return np.hstack([np.zeros((len(counts), 0)), *found])


def outlines_of(
    column: Column, position: int, shape: Shape, evidence: Evidence, room: Room
) -> list[Outline] | str:
    """The column's own, and then those of its cycles; or else why it can have none."""
    specials = as_values(shape.specials or (), column, "special_values")
    plain = column.without(specials)
    if shape.penalised or room.is_fine:
        evidence = evidence._replace(outcomes=None)
    if column.kind != "date" and shape.cycles and shape.cycles != "auto":
        raise ValueError(f"cycles names {column.name!r}, which holds {column.kind}s and not dates.")
    if column.kind == "level":
        found = _of_levels(plain, position, shape, evidence, room, specials)
        return found if isinstance(found, str) else [found]
    is_wanted = shape.required or shape.sign or shape.knots is not None or room.is_fine
    if not is_wanted and numbers_the_rows(column, evidence.counts > 0):
        return "it only numbers the rows"
    distribution = Distribution.of(plain, evidence)
    if not len(distribution.values):
        if not specials:
            return ONLY_GAPS
        # There is no curve to lie outside of.
        specials, distribution = (), Distribution.of(column, evidence)
        shape = shape._replace(sign=0, cycles=(), knots=None)
        if not len(distribution.values):
            return ONLY_GAPS
    if shape.monotonic and shape.specials is None and not room.is_fine:
        refuse_codes(column, distribution)
    knots = _knots(column, distribution, shape, room)
    is_flat = shape.curved if shape.knots is None else bool(len(shape.knots)) and shape.curved
    blank = Basis.blank(position, column.kind, knots, is_flat, specials)
    blank, steps = blank._replace(quartiles=distribution.quartiles()), np.diff(distribution.values)
    return [Outline(blank, shape), *_of_cycles(plain, blank, steps, shape, evidence, room)]


def _knots(column: Column, distribution: Distribution, shape: Shape, room: Room) -> np.ndarray:
    if shape.knots is None:
        n_pieces = room.n_pieces(distribution.n_rows, shape) if shape.curved else 1
        return knots_of(distribution, n_pieces)
    low, high = (distribution.clipped() if len(shape.knots) else distribution).values[[0, -1]]
    given = np.array(as_values(shape.knots, column, "knots"), dtype=float)
    inside = (distribution.values[0] < given) & (given < distribution.values[-1])
    return np.unique([low, *given[inside], high])


def _of_cycles(
    column: Column, trend: Basis, steps: np.ndarray, shape: Shape, evidence: Evidence, room: Room
) -> Iterator[Outline]:
    wanted, zone = shape.cycles, max(column.zones, default="")
    if wanted == "auto":
        is_offered = column.kind == "date" and not shape.monotonic and len(steps)
        wanted = [k for k in PERIODS if is_offered and _spans_twice(steps, PERIODS[k])]
    for cycle in (k for k in PERIODS if k in wanted):
        within = column._replace(values=phases(column.values, cycle, zone))
        distribution = Distribution.of(within, evidence)
        n_pieces = room.n_pieces(distribution.n_rows, shape, cycle)
        if len(knots := knots_around(distribution, n_pieces, PERIODS[cycle])):
            blank = Basis.blank(trend.column, "date", knots, False, trend.specials)
            yield Outline(blank._replace(cycle=cycle, zone=zone), shape)


def _spans_twice(steps: np.ndarray, period: float) -> bool:
    """Whether dates with these `steps` between them cover two periods.

    The last date counts for a typical step, so that 14 daily dates are two weeks. No step counts
    for more than one period, and a leap to a date such as 9999-12-31 counts for nothing.
    """
    counted = np.minimum(steps, period) @ (2 * steps <= steps.sum())
    return round((counted + np.median(steps)) / period, 1) >= 2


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
    ungrouped = evidence._replace(groups=None) if shape.required else evidence
    if not room.is_fine and (reason := why_unusable(column, ungrouped)):
        return reason
    counts, steps = level_counts(column, evidence), np.zeros(0, int)
    anchors = list(counts) if room.is_fine else common_levels(counts, room.n_levels(shape))
    if shape.monotonic:
        # A rare level keeps its place in the order, where a pooled term might be out of line.
        anchors = list(column.order or ())
        rows = np.array([counts.get(level, 0) for level in anchors])
        ranks = Distribution(np.flatnonzero(rows), rows[rows > 0], rows[None, rows > 0])
        steps = knots_of(ranks, max(room.n_pieces(rows.sum(), shape), room.n_levels(shape) // 2))
    blank = Basis.blank(position, "level", anchors, shape.curved, specials)
    return Outline(blank._replace(is_ordered=column.order is not None), shape, steps.tolist())


def ramps(term: Basis, places: Sequence[int]) -> np.ndarray:
    """A column for each of these anchors but the first. It rises from 0 to 1 on the way there."""
    return term.centred(np.arange(len(term.shares))[:, None] >= np.array(places[1:], dtype=np.intp))


def _level_basis(term: Basis, shape: Shape) -> np.ndarray:
    places = {level: place for place, level in enumerate(term.anchors)}
    # The columns are sorted, so that not even rounding depends on the levels' order.
    marks = np.eye(len(term.shares))[:, [places[level] for level in in_order(term.anchors)]]
    return term.centred(marks if shape.penalised and len(places) > 2 else marks[:, 1:])


def scaled(term: Basis, columns: np.ndarray, variance: float = 1) -> np.ndarray:
    return columns * np.sqrt(variance / term.variances(columns).sum())


def trends(term: Basis) -> np.ndarray:
    """A line. In a skewed column that is all tail, so a curve also has a trend in the ranks."""
    knots = term.anchors
    pieces = ramps(term, range(len(knots)))
    rises = term.shares[: len(knots) - 1] + term.shares[1 : len(knots)]
    slopes = [np.diff(knots) / np.ptp(knots), rises][: len(knots) - 1]
    return np.hstack([scaled(term, pieces @ each[:, None], 1 / len(slopes)) for each in slopes])


def _curve_basis(term: Basis, shape: Shape) -> np.ndarray:
    """Trends, and ramps that cost more norm. The penalty then sets the smoothness."""
    pieces = ramps(term, range(len(term.anchors)))
    if len(term.anchors) < 2 or not shape.penalised:
        return pieces
    if len(term.anchors) == 2:
        return trends(term)
    return np.hstack([trends(term), scaled(term, pieces, _BENDING)])


def _cycle_basis(term: Basis, shape: Shape) -> np.ndarray:
    """Ramps, each less its share of the way round, so that the curve ends where it began."""
    pieces = ramps(term, range(len(term.anchors)))
    closed = pieces - pieces.mean(axis=1, keepdims=True)
    return closed if shape.penalised else closed[:, 1:]
