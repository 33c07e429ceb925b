"""Which pairs of the chosen columns deserve a term, judged on the additive model's residuals.

About that model the loss is taken to be quadratic. A pair's evidence is its marginal likelihood at
the best of a few priors, in units of its own sandwich variance. Pairs enter one at a time while the
best beats a charge for their number, and each takes its part out of the residuals.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmosparse.additive._grids import Grid, on_grid
from skmosparse.additive._levels import Evidence
from skmosparse.additive._options import Wanted
from skmosparse.additive._pair_bases import Side, grid_of, weighted_gram

#: Only `_MOST_CANDIDATES` pairs are judged in full. They are picked by the products of each
#: column's first `_ROUGH_SHAPES` shapes.
_MOST_CANDIDATES, _ROUGH_SHAPES = 40, 3
#: The penalties that are tried, as shares of a pair's greatest curvature.
_PENALTIES = np.logspace(0, -4, 9)[:, None]


class Residuals(NamedTuple):
    """The weighted loss's derivatives in each row's scores."""

    slopes: np.ndarray  # (n_rows, n_outputs)
    curvatures: np.ndarray
    #: The outputs that can vary freely, and the rows that the fit has left free to show noise.
    n_outputs: float
    n_free: float
    #: The least noise that a pair is judged against.
    least_scale: float


class Found(NamedTuple):
    grid: Grid
    #: That of each of its coefficients, by the best prior.
    variance: float


class _Candidate:
    def __init__(
        self, grid: Grid, rows: sparse.csr_array, residuals: Residuals, evidence: Evidence
    ) -> None:
        self.grid, self._rows, self._columns = grid, rows, rows.T
        hessian = grid.matrix.T @ (weighted_gram(rows, residuals.curvatures) @ grid.matrix)
        curvatures, turn = np.linalg.eigh(hessian)
        self._curvatures, self._axes = np.maximum(curvatures, 1e-300), grid.matrix @ turn
        # Its noise is a mean of the squared residuals, weighted to where its columns are large.
        leverages = rows @ np.square(grid.matrix).sum(axis=1)
        self._leverages = leverages / (leverages @ residuals.curvatures + 1e-300)
        self._dependence = 1.0
        if evidence.groups is not None:
            self._dependence = _dependence(rows @ grid.matrix, residuals.slopes, evidence)

    def judge(self, residuals: Residuals, squares: np.ndarray, least_scale: float) -> float:
        """Twice the logarithm of its Bayes factor. `squares` has each row's part of the noise."""
        scale = max(self._leverages @ squares, least_scale) * self._dependence
        self._slopes = self._axes.T @ (self._columns @ residuals.slopes)
        penalties = _PENALTIES * self._curvatures[-1]
        gains = np.square(self._slopes).sum(axis=1) / (self._curvatures + penalties) / scale
        costs = residuals.n_outputs * np.log1p(self._curvatures / penalties)
        evidence = (gains - costs).sum(axis=1)
        self._penalty = float(penalties[evidence.argmax(), 0])
        self.variance = scale / self._penalty
        return float(evidence.max())

    def taken_from(self, residuals: Residuals) -> Residuals:
        """After it has been judged."""
        bends = self._curvatures + self._penalty
        step = self._rows @ (self._axes @ (self._slopes / bends[:, None]))
        shares = self._curvatures / bends
        return residuals._replace(
            slopes=residuals.slopes - residuals.curvatures[:, None] * step,
            n_free=residuals.n_free - shares @ (2 - shares),
        )


def _dependence(values: np.ndarray, slopes: np.ndarray, evidence: Evidence) -> float:
    """How much noisier these columns' scores are, if those of a group's rows are added first."""
    assert evidence.groups is not None
    together = apart = 0.0
    for own in slopes.T:
        members = sparse.csr_array((own, (evidence.groups, np.arange(len(own)))))
        together += np.square(members @ values).sum()
        apart += np.square(own) / evidence.counts @ np.square(values).sum(axis=1)
    return max(together / (apart + 1e-300), 1)


def search(
    sides: Mapping[int, Side], wanted: Wanted, room: int, residuals: Residuals, evidence: Evidence
) -> list[Found]:
    """Among the pairs of these columns. Those that are not listed share `room` numeric columns."""
    every: list[tuple[int, ...]] = list(combinations(sides, 2))
    if isinstance(wanted, list):
        pairs, most = [pair for pair in wanted if pair in every], len(wanted)
    else:
        pairs, most = _promising(sides, every, residuals), wanted
    waiting = []
    for i, j in pairs:
        rows = on_grid(sides[i].placed, sides[j].placed)
        if (grid := grid_of(sides[i], sides[j], rows, evidence)) is not None:
            waiting.append(_Candidate(grid, rows, residuals, evidence))
    found: list[Found] = []
    while waiting and len(found) < most:
        unfitted = max(residuals.n_free, 1) / evidence.counts.sum()
        squares = np.square(residuals.slopes).sum(axis=1) / evidence.counts
        squares /= residuals.n_outputs * unfitted
        usual = max(squares.sum() / residuals.curvatures.sum(), residuals.least_scale)
        strengths = [each.judge(residuals, squares, usual) for each in waiting]
        best = waiting.pop(int(np.argmax(strengths)))
        room -= best.grid.matrix.shape[1]
        # Each of the pairs is given the prior chance (found + 1) / (all pairs), so that the bar
        # falls as pairs prove common. The last unit is a margin against false ones.
        charge = 2 * np.log(len(every) / (len(found) + 1)) + 1
        if not isinstance(wanted, list) and (max(strengths) < charge or (found and room < 0)):
            break
        found.append(Found(best.grid, best.variance))
        residuals = best.taken_from(residuals)
    return found


def _promising(
    sides: Mapping[int, Side], pairs: list[tuple[int, ...]], residuals: Residuals
) -> list[tuple[int, ...]]:
    """By the squared t of the products of their leading shapes, all from one matrix product."""
    if len(pairs) <= _MOST_CANDIDATES:
        return pairs
    leading = [
        side.placed._replace(basis=side.basis.matrix[:, :_ROUGH_SHAPES]) for side in sides.values()
    ]
    shapes = np.vstack([each.values() for each in leading])
    gains = sum(np.square((shapes * own) @ shapes.T) for own in residuals.slopes.T)
    noise = (shapes**2 * np.square(residuals.slopes).sum(axis=1)) @ (shapes**2).T
    owners = np.repeat(np.eye(len(sides)), [each.basis.shape[1] for each in leading], axis=1)
    promise = owners @ (gains / (noise + 1e-300) - 1) @ owners.T
    best = np.argsort(-promise[np.triu_indices(len(sides), 1)], kind="stable")[:_MOST_CANDIDATES]
    return [pairs[k] for k in np.sort(best)]
