"""Where a curve may bend."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.designs.columns import varies
from skmosparse._tables.columns import Column, as_times
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse.additive._levels import Evidence

#: With fewer rows than this to a piece, a few curves could pass through every row.
ROWS_TO_A_PIECE = 15
#: Outliers are looked for in this share of the rows, at either end.
_TAIL = 0.005
#: No more values than this are taken for a family of codes, such as -999, -998 and -997.
_MOST_CODES = 5


class Distribution(NamedTuple):
    """A column's distinct values, rising. Those that differ only by round-off count as one."""

    values: np.ndarray
    weights: np.ndarray
    #: The rows at each value, and then those of each of the evidence's `outcomes`.
    counts: np.ndarray  # (1 + n_outcomes, n_values)

    @classmethod
    def of(cls, column: Column, evidence: Evidence) -> Distribution:
        known = ~column.gaps & (evidence.weights > 0)
        values = column.values[known]
        if evidence.outcomes is None and (evidence.weights == 1).all():
            distinct, totals = np.unique(values, return_counts=True)  # which is much the quicker
            sums = np.array([totals, totals], dtype=float)
        else:
            distinct, places = np.unique(values, return_inverse=True)
            outcomes = [] if evidence.outcomes is None else evidence.outcomes * evidence.counts
            by_row = [evidence.weights, evidence.counts, *outcomes]
            sums = np.array([np.bincount(places, each[known]) for each in by_row])
        # Only the few neighbours that are very close need the full test.
        reach = np.abs(distinct).max(initial=0) * 4 * float(np.finfo(column.precision).eps)
        close = np.flatnonzero(np.diff(distinct) <= reach)
        if len(same := close[~varies(distinct[close], distinct[close + 1], column.precision)]):
            firsts = np.delete(np.arange(len(distinct)), same + 1)
            distinct, sums = distinct[firsts], np.add.reduceat(sums, firsts, axis=1)
        return cls(distinct, sums[0], sums[1:])

    @property
    def n_rows(self) -> float:
        return float(self.counts[0].sum())

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Their places among the values, or all places if there are no more of those than levels.

        Half of the weight is spread evenly over the distinct values, so that a value which most
        rows have does not take up most of the quantiles.
        """
        if len(self.values) <= len(levels):
            return np.arange(len(self.values))
        below = np.cumsum(self.weights / self.weights.sum() + 1 / len(self.values)) / 2
        # The margin keeps rounding from choosing between two values.
        return np.unique(np.searchsorted(below, levels - 1e-9))

    def quartiles(self) -> tuple[float, float] | None:
        """The outer two. If one value is both, the other is the median of the remaining rows."""
        if len(self.values) < 2:
            return None
        below = np.cumsum(self.weights) / self.weights.sum()
        low, high = np.searchsorted(below, [0.25 - 1e-9, 0.75 - 1e-9])
        if low == high:
            rest = np.cumsum(self.weights * (np.arange(len(below)) != low))
            low, high = sorted([low, np.searchsorted(rest, rest[-1] / 2)])
        return float(self.values[low]), float(self.values[high])

    def beside_common_values(self, n_pieces: int) -> np.ndarray:
        """The places of the values that stand out from their neighbours, and of the neighbours."""
        weights = self.weights
        is_common = (4 * n_pieces * weights >= weights.sum()) & (self.counts[0] >= ROWS_TO_A_PIECE)
        around = np.flatnonzero(is_common)[:, None] + np.array([-1, 0, 1])
        around = around.clip(0, len(weights) - 1)
        around = around[weights[around[:, 1]] > 2 * weights[around].min(axis=1)]
        # Rounded amounts have very many such values. Each adds three knots, so only the commonest
        # are taken, until the curve has twice its usual knots.
        return around[
            np.argsort(-weights[around[:, 1]], kind="stable")[: -(-n_pieces // 3)]
        ].ravel()

    def clipped(self) -> Distribution:
        """With the rows that lie far from the rest moved to the nearest of the others."""
        values, weights, counts = self
        last = _last_near(values, counts[0])
        first = len(values) - 1 - _last_near(-values[::-1], counts[0, ::-1])
        if (first, last) == (0, len(values) - 1):
            return self
        starts = np.r_[0, first + 1 : last + 1]
        merged = (np.add.reduceat(each, starts, axis=-1) for each in (weights, counts))
        return Distribution(values[first : last + 1], *merged)


def _last_near(values: np.ndarray, counts: np.ndarray) -> int:
    """The place of the greatest value that is no outlier.

    An outlier lies beyond a leap: it is much further from the median than the value before it. A
    heavy tail leaps by itself, so the leap must exceed the tail's own `growth`, which is the ratio
    of two quantiles' distances from the median.
    """
    below = np.cumsum(counts)
    tail = min(max(_TAIL * below[-1], LEAST_ROWS - 1), below[-1] / 20)
    middle, inner, outer = below.searchsorted(
        below[-1] - np.array([below[-1] / 2, 10 * tail, tail])
    )
    distances = values[outer:] - values[middle]
    if distances[0] <= 0:
        return len(values) - 1
    growth = distances[0] / max(values[inner] - values[middle], distances[0] / 10)
    is_far = distances[1:] > 1.25 * growth * distances[:-1]
    return int(outer + is_far.argmax()) if is_far.any() else len(values) - 1


def towards_the_ends(n_pieces: int) -> np.ndarray:
    """Levels from 0 to 1 that lie closer in the tails, where values are far apart."""
    return np.sin(np.linspace(0, np.pi / 2, n_pieces + 1)) ** 2


def knots_of(distribution: Distribution, n_pieces: int) -> np.ndarray:
    if len(distribution.values) < 2:
        return distribution.values
    bulk = distribution.clipped()
    places = bulk.quantiles(towards_the_ends(n_pieces))
    if n_pieces > 1:
        places = np.union1d(places, bulk.beside_common_values(n_pieces))
    return bulk.values[_with_enough_rows(places, bulk.counts)]


def knots_around(phases: Distribution, n_pieces: int, period: float) -> np.ndarray:
    """Those of a cycle. The last is the first again, one period later."""
    knots = phases.values
    if len(knots) > n_pieces:
        knots = np.arange(n_pieces) * period / n_pieces
    places, firsts = np.unique(phases.values.searchsorted(knots), return_index=True)
    kept = _with_enough_rows(places[places < len(phases.values)], phases.counts)
    knots = knots[firsts[np.isin(places, kept)]]
    return np.append(knots, knots[0] + period) if len(knots) > 1 else np.zeros(0)


def _with_enough_rows(places: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Drop knots until each has enough rows, of every outcome, between its two neighbours.

    An end stays, and the knot beside it goes, so that a thin tail continues the piece before it.
    """
    sums = np.hstack([np.zeros((len(counts), 1)), np.cumsum(counts, axis=1)])
    while len(places) > 2:
        starts, ends = np.append(0, places[:-1] + 1), np.append(places[1:], counts.shape[1])
        if (least := (sums[:, ends] - sums[:, starts]).min(axis=0)).min() >= LEAST_ROWS:
            break
        places = np.delete(places, np.clip(least.argmin(), 1, len(places) - 2))
    return places


def refuse_codes(column: Column, distribution: Distribution) -> None:
    """Under `monotonic`, a code such as -999 would be held to the trend of real values."""
    values, counts = distribution.values, distribution.counts[0]
    if len(values) < 4:
        return
    cut = int(np.diff(values).argmax()) + 1
    few, rest = sorted([slice(cut), slice(cut, None)], key=lambda side: len(values[side]))
    is_apart = values[cut] - values[cut - 1] > np.ptp(values[rest])
    if is_apart and len(values[few]) <= _MOST_CODES and counts[few].max() >= LEAST_ROWS:
        codes = values[few] if column.kind == "number" else as_times(values[few], column.kind)
        raise ValueError(
            f"Column {column.name!r} has {', '.join(map(str, codes))} in {counts[few].sum():,.0f} "
            "rows, far from its other values, and monotonic would hold those rows to the trend. If "
            f"that is a code, list it in special_values. If not, pass special_values="
            f"{{{column.name!r}: []}}."
        )
