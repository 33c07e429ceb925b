"""One column's term of an additive model: the numeric columns that it becomes.

A term is fixed by its heights at some *anchors*: the levels of a column, or the knots of a curve,
between which it is straight. So its basis is a small table, with a row for each anchor. Every basis
has a mean of zero over the training rows, which makes zero the average term, and a total variance
of one, so that the penalty favours no column for its units or its width.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.anchors import Placed
from skmosparse._runtime.warn import warn
from skmosparse._tables.columns import Column, Kind, in_order
from skmosparse._tables.schema import LEAST_ROWS, Field
from skmosparse.additive._levels import Evidence, common_levels, level_places

#: The straight pieces of a curve; and of one that has no penalty to keep it smooth.
_PIECES, _UNPENALISED_PIECES = 12, 3
#: With fewer rows than this to a piece, a few curves could pass through every row.
_ROWS_TO_A_PIECE = 15
#: A curve is flat over this share of the values at either end, so that outliers cannot steer it.
_TAIL = 0.005
#: The variance of a curve's departures from a straight line, beside the line's.
_BENDING = 0.25


class Shape(NamedTuple):
    """What the user asks of a term."""

    curved: bool
    monotonic: bool
    #: If not, no column of the basis may be a combination of the others.
    penalised: bool
    #: Whether it is to be in every model, even if its levels are those of the rows' groups.
    required: bool


class Basis(NamedTuple):
    """Arrays by anchor have two more entries: for a gap, and for a level that is not known."""

    kind: Kind
    anchors: Any
    #: Whether it stays level beyond its knots.
    flat: bool
    matrix: np.ndarray  # (n_anchors + 2, width)
    #: The first so many columns of the basis rise from each anchor to the next, if it is monotonic.
    n_rising: int
    #: The training weight at each anchor. A row between two knots is shared between them.
    shares: np.ndarray
    #: From each anchor to the next, the weighted sum of the product of a row's two shares.
    between: np.ndarray

    @classmethod
    def blank(cls, kind: Kind, anchors: Any, flat: bool) -> Basis:
        size = len(anchors) + 2
        return cls(kind, anchors, flat, np.zeros((size, 1)), 0, *np.zeros((2, size)))

    @property
    def has_gap(self) -> bool:
        return bool(self.matrix[-2].any())

    def variances(self, by_anchor: np.ndarray) -> np.ndarray:
        """Over the training rows, for each column of `by_anchor`, whose mean must be zero."""
        return self.shares @ by_anchor**2 - self.between[:-1] @ np.diff(by_anchor, axis=0) ** 2

    def placed(self, column: Column) -> Placed:
        small = np.min_scalar_type(len(self.matrix))
        if self.kind == "level":
            return Placed(self.matrix, level_places(column, self.anchors).astype(small))
        knots, values, gaps = self.anchors, column.values, column.gaps
        if len(knots) == 1:
            return Placed(self.matrix, gaps.astype(small))
        values = values.clip(knots[0], knots[-1]) if self.flat else values
        lower = knots[1:-1].searchsorted(values, "right")
        fractions = (values - knots[lower]) / (knots[1:] - knots[:-1])[lower]
        lower[gaps], fractions[gaps] = len(knots), 0
        return Placed(self.matrix, lower.astype(small), fractions)


class Tally(NamedTuple):
    """Sums over rows, by anchor: `Basis.shares` and `between` before scaling, and of the counts."""

    shares: np.ndarray
    between: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, placed: Placed, weights: np.ndarray, counts: np.ndarray) -> Tally:
        return cls(*placed.shares(weights), np.bincount(placed.lower, counts, len(placed.basis)))


class Outline(NamedTuple):
    """A basis with only its anchors, which may have been learnt from a sample of the rows."""

    blank: Basis
    shape: Shape
    #: The levels that have rows enough to learn from.
    common: list[Any]

    @classmethod
    def of(cls, column: Column, shape: Shape, evidence: Evidence) -> Outline | None:
        """None if the column has neither a level nor a value to learn from."""
        common: list[Any] = []
        if column.kind == "level":
            common = _levels_to_learn(column, shape, evidence)
            # A rare level must keep its place in the order, where zero might be out of line.
            anchors: Any = list(column.order or ()) if shape.monotonic and common else common
        else:
            anchors = quantiles(column, evidence.weights, _n_pieces(column, shape, evidence))
        blank = Basis.blank(column.kind, anchors, shape.curved)
        return cls(blank, shape, common) if len(anchors) else None

    def completed(self, tally: Tally) -> Basis:
        blank, shape, common = self
        mass, size = tally.shares.sum(), len(tally.shares)
        term = blank._replace(shares=tally.shares / mass, between=tally.between / mass)
        is_level = term.kind == "level"
        basis = _level_basis(term, shape, common) if is_level else _curve_basis(term, shape)
        n_rising = basis.shape[1] * shape.monotonic
        if tally.counts[-2] >= LEAST_ROWS:
            flag = np.append(np.zeros(size - 2), [1, 0])[:, None]
            basis = np.hstack([basis, _centred(flag, term.shares[:-1])])
        if not basis.shape[1]:
            return term
        return term._replace(matrix=basis / np.sqrt(term.variances(basis).sum()), n_rising=n_rising)


class Learnt(NamedTuple):
    """What a fit has made of one column."""

    outline: Outline
    field: Field
    placed: Placed
    tally: Tally


def _levels_to_learn(column: Column, shape: Shape, evidence: Evidence) -> list[Any]:
    if shape.monotonic:
        check_has_order(column)
    levels = common_levels(column, evidence._replace(groups=None) if shape.required else evidence)
    if shape.required and not levels:
        warn(
            f"Column {column.name!r} is to be in every model, but gets no term: most of its rows "
            f"have a level with under {LEAST_ROWS} rows, as an identifier's do. Merge its levels, "
            "or leave it out."
        )
    return levels


def check_has_order(column: Column) -> None:
    if column.order is None:
        raise ValueError(
            f"monotonic names {column.name!r}, whose levels have no order. Make it an ordered "
            "categorical, or a number."
        )


def _n_pieces(column: Column, shape: Shape, evidence: Evidence) -> int:
    most = 1 if not shape.curved else _PIECES if shape.penalised else _UNPENALISED_PIECES
    return int(np.clip(evidence.counts[~column.gaps].sum() // _ROWS_TO_A_PIECE, 1, most))


def quantiles(column: Column, weights: np.ndarray, n_pieces: int) -> np.ndarray:
    """Distinct values of the column, which cut it into about so many pieces.

    Half of the weight is spread evenly over the distinct values, so that a value which most rows
    have does not take up most of the knots.
    """
    known = ~column.gaps & (weights > 0)
    values, weights = column.values[known], weights[known]
    if len(weights) and np.ptp(weights):
        distinct, places = np.unique(values, return_inverse=True)
        totals = np.bincount(places, weights)
    else:  # a plain sort, which is much the quicker
        distinct, totals = np.unique(values, return_counts=True)
    if len(distinct) <= n_pieces + 1:
        return distinct
    below = np.cumsum(totals / totals.sum() + 1 / len(totals)) / 2
    levels = np.linspace(_TAIL, 1 - _TAIL, n_pieces + 1)
    # The margin keeps rounding from choosing between two values.
    return np.unique(distinct[np.searchsorted(below, levels - 1e-9)])


def _centred(by_anchor: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """With a mean of zero over the first anchors, which have these `shares`, and zero elsewhere."""
    own, centred = by_anchor[: len(shares)], np.zeros_like(by_anchor)
    centred[: len(shares)] = own - shares @ own / shares.sum()
    return centred


def _steps(term: Basis, places: Sequence[int]) -> np.ndarray:
    """A column for each of these anchors but the first. It rises from 0 to 1 on the way there."""
    reached = np.arange(len(term.shares))[:, None] >= np.array(places[1:], dtype=np.intp)
    return _centred(reached.astype(float), term.shares[:-2])


def _level_basis(term: Basis, shape: Shape, common: list[Any]) -> np.ndarray:
    if shape.monotonic:
        return _steps(term, [term.anchors.index(level) for level in common])
    # The columns are sorted, so that not even rounding depends on the levels' order.
    places = [term.anchors.index(level) for level in in_order(term.anchors)]
    flags = _centred(np.eye(len(term.shares))[:, places], term.shares[:-2])
    return flags if shape.penalised and len(places) > 2 else flags[:, 1:]


def _curve_basis(term: Basis, shape: Shape) -> np.ndarray:
    """A straight line, and ramps that cost more norm. The penalty then sets the smoothness."""
    ramps, knots = _steps(term, range(len(term.anchors))), term.anchors
    if len(knots) < 2 or not shape.penalised:
        return ramps
    line = ramps @ np.diff(knots)[:, None] / np.ptp(knots)
    line /= np.sqrt(term.variances(line))
    if len(knots) == 2:
        return line
    return np.hstack([line, ramps * np.sqrt(_BENDING / term.variances(ramps).sum())])
