"""The anchors of a column, or of one cycle of it, and the numeric columns that the search sees.

A term is fixed by its heights at some *anchors*: the levels of a column, or the knots of a curve,
between which it is straight. So its basis is a small table, with a row for each anchor. Every basis
has a mean of zero over the training rows, which makes zero the average term, and a total variance
of one, so that the penalty favours no column for its units or its width.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.anchors import Placed
from skmosparse._model.smoothing.blocks import Cells
from skmosparse._tables.columns import Column, Kind, as_plain_levels, as_times
from skmosparse._tables.cycles import PERIODS, STARTS, fixed_offset, phases
from skmosparse._tables.table import Table
from skmosparse.additive._levels import Evidence, level_places, places_of

#: Arrays by anchor end with an entry for a gap, and one for all levels that are not listed.
GAP, OTHER = -2, -1
#: What a table calls the rare and the new levels of a column of text, which share a term.
POOLED = "(other)"


class _Parts(NamedTuple):
    """Arrays by anchor have entries for the `anchors`, the `specials`, `GAP` and `OTHER`."""

    column: int
    kind: Kind
    anchors: Any
    #: Whether it stays level beyond its knots.
    flat: bool
    #: (size, width). In a finished model, one column that marks the entries which have a term.
    matrix: np.ndarray
    #: The first so many columns of the basis rise from each anchor to the next, if it is monotonic.
    n_rising: int
    #: The training weight at each anchor. A row between two knots is shared between them.
    shares: np.ndarray
    #: From each anchor to the next, the weighted sum of the product of a row's two shares.
    between: np.ndarray
    #: The values that lie outside the curve or the order, or that have a height beside it.
    specials: tuple[Any, ...] = ()
    #: Whether its levels have an order of their own.
    is_ordered: bool = False
    #: If it has one, the knots are seconds into this cycle, by the clocks of this time zone.
    cycle: str | None = None
    zone: str = ""
    #: The values that a summary compares. Only the search's basis of a column of numbers has them.
    quartiles: tuple[float, float] | None = None


class Basis(_Parts):
    """Its look-ups are made once, so that one row is quick however many levels or codes it has."""

    @cached_property
    def _places(self) -> dict[Any, int]:
        return places_of([*self.anchors, *self.specials])

    @cached_property
    def _sorted_specials(self) -> tuple[np.ndarray, np.ndarray]:
        return np.sort(np.array(self.specials, float)), np.argsort(self.specials)

    @classmethod
    def blank(
        cls, column: int, kind: Kind, anchors: Any, flat: bool, specials: tuple[Any, ...] = ()
    ) -> Basis:
        size = len(anchors) + len(specials) + 2
        shares, between = np.zeros((2, size))
        return cls(column, kind, anchors, flat, np.zeros((size, 1)), 0, shares, between, specials)

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.column,)

    def among(self, kept: np.ndarray) -> Basis:
        """For a table of just these sorted columns, which include its own."""
        return self._replace(column=int(kept.searchsorted(self.column)))

    def has_term(self, anchor: int) -> bool:
        return bool(self.matrix[anchor].any())

    def listed(self) -> list[int]:
        """The entries that a table shows."""
        listed = list(range(len(self.anchors) + (0 if self.cycle else len(self.specials))))
        # Among codes, a word would make a column of mixed types, which Polars refuses.
        if self.has_term(OTHER) and all(isinstance(each, str) for each in self.anchors):
            listed.append(OTHER)
        return listed + [GAP] * self.has_term(GAP)

    def values_at(self, entries: list[int]) -> Any:
        """In the column's own units."""
        every = [*self.anchors, *self.specials, None, POOLED]
        values = [every[k] for k in entries]
        if self.kind == "level":
            return values
        numbers, kind = np.array(values, dtype=float), "duration" if self.cycle else self.kind
        return numbers if kind == "number" else as_times(numbers, kind)

    def described(self) -> dict[str, Any]:
        """As one of the "axes" of a term of `to_dict`."""
        if self.kind == "level":
            return {"levels": as_plain_levels([*self.anchors, *self.specials])}
        cycle = self.cycle and {
            "name": self.cycle,
            "period": PERIODS[self.cycle],
            "start": STARTS[self.cycle] - (fixed_offset(self.zone) or 0),
            "zone": self.zone if fixed_offset(self.zone) is None else None,
        }
        knots, specials = self.anchors.tolist(), list(self.specials)
        return {"knots": knots, "flat": bool(self.flat), "specials": specials, "cycle": cycle}

    def variances(self, by_anchor: np.ndarray) -> np.ndarray:
        """Over the training rows, for each column of `by_anchor`, whose mean must be zero."""
        return self.shares @ by_anchor**2 - self.between[:-1] @ np.diff(by_anchor, axis=0) ** 2

    def read(self, table: Table) -> Placed:
        return self.placed(table.column(self.column))

    def placed(self, column: Column) -> Placed:
        size, knots, values = len(self.matrix), self.anchors, column.values
        small = np.min_scalar_type(size)
        if self.kind == "level":
            return Placed(self.matrix, level_places(column, self._places).astype(small))
        lower, fractions = np.zeros(len(values), small), None
        if self.cycle is not None:
            values = phases(values, self.cycle, self.zone)
            values = values + PERIODS[self.cycle] * (values < knots[0])
        if len(knots) > 1:
            values = values.clip(knots[0], knots[-1]) if self.flat else values
            below = knots[1:-1].searchsorted(values, "right")
            fractions = (values - knots[below]) / (knots[1:] - knots[:-1])[below]
            lower = below.astype(small)
        apart = np.where(column.gaps, len(knots) + len(self.specials), self._codes(column))
        lower[apart >= 0] = apart[apart >= 0]
        if fractions is not None:
            fractions[apart >= 0] = 0
        return Placed(self.matrix, lower, fractions)

    def _codes(self, column: Column) -> np.ndarray | int:
        """The entry of each row that has one of the `specials`, and -1 for the others."""
        if not self.specials:
            return -1
        codes, order = self._sorted_specials
        codes = codes.astype(column.precision, copy=False)
        nearest = codes.searchsorted(column.values).clip(max=len(codes) - 1)
        return np.where(codes[nearest] == column.values, len(self.anchors) + order[nearest], -1)

    def entries_in(self, other: Basis) -> sparse.csr_array:
        """The shares that each of its entries has in those of another basis of the column."""
        listed = [*self.anchors, *self.specials]
        if self.kind == "level":
            codes = np.r_[: len(listed), -1, len(listed)]
            placed = other.placed(Column("", "level", codes, [*listed, object()]))
            return on_grid([placed]).matrix(len(other.matrix))
        n_knots, other = len(self.anchors), other._replace(zone="")
        knots = Column("", self.kind, self.anchors + STARTS.get(self.cycle or "", 0))
        rest = Column("", self.kind, np.array([*listed[n_knots:], np.nan, np.nan]))
        # A knot may lie at a code, whose height is not the curve's.
        parts = other._replace(specials=()).placed(knots), other.placed(rest)
        return sparse.vstack([on_grid([k]).matrix(len(other.matrix)) for k in parts], format="csr")

    def tallied(self, tally: Tally) -> Basis:
        mass = tally.shares.sum()
        return self._replace(shares=tally.shares / mass, between=tally.between / mass)

    def centred(self, by_anchor: np.ndarray, counted: np.ndarray | None = None) -> np.ndarray:
        """With a mean of zero over the `counted` entries, or the anchors, and zero elsewhere."""
        counted = np.arange(len(self.shares)) < len(self.anchors) if counted is None else counted
        shares = self.shares * counted
        return (by_anchor - shares @ by_anchor / max(shares.sum(), 1e-300)) * counted[:, None]


def on_grid(sides: Sequence[Placed]) -> Cells:
    """Where the rows lie on the grid of these sides' anchors, numbered along the last one first."""
    n_rows = len(sides[0].lower)
    lower, offsets, shares = np.zeros(n_rows, np.int32), np.zeros(1, np.int32), [np.ones(n_rows)]
    for side in sides:
        lower = lower * len(side.basis) + side.lower.astype(np.int32)
        offsets = offsets * len(side.basis)
        if side.fractions is not None:
            offsets = np.append(offsets, offsets + 1)
            moved = [each * side.fractions for each in shares]
            shares = [*map(np.subtract, shares, moved), *moved]
    return Cells(lower, offsets, np.column_stack(shares))


def cells_on(sides: Sequence[Basis], column: Callable[[int], Column]) -> Cells:
    """`on_grid`, for a table with these columns."""
    return on_grid([side.placed(column(side.column)) for side in sides])


def rows_on(sides: Sequence[Basis], column: Callable[[int], Column]) -> sparse.csr_array:
    """Each row's shares in the cells of that grid."""
    return cells_on(sides, column).matrix(prod(len(side.matrix) for side in sides))


class Tally(NamedTuple):
    """Sums over rows, by anchor: `Basis.shares` and `between` before scaling, and of the counts."""

    shares: np.ndarray
    between: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, placed: Placed, evidence: Evidence) -> Tally:
        counts = np.bincount(placed.lower, evidence.counts, len(placed.basis))
        return cls(*placed.shares(evidence.weights), counts)
