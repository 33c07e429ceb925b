"""A weighted subsample of very many rows, whose curvature stands in for that of all.

It ranks swaps, and steers the search's Newton steps. Values and gradients always come from every
row, so that an error in a predicted gain is a small share of that gain. The points of a front are
solved without it.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skmosparse._model.anchor_passes import go_by_anchors, sums_by_anchors
from skmosparse._model.batches import diagonals
from skmosparse._model.designs.base import Design
from skmosparse._model.losses.base import Loss
from skmosparse._runtime.run import Run

#: With fewer rows than this there is no subsample, and weights equal repeats exactly.
_MANY_ROWS = 75_000
_SUBSAMPLE_SIZE = 12_500


def needs_subsample(loss: Loss, n_rows: int) -> bool:
    return n_rows >= _MANY_ROWS and bool(loss.at_zero) and loss.is_row_sum and not loss.is_quadratic


def residual_sizes(loss: Loss) -> np.ndarray:
    return np.abs(loss.of_empty_model()[1][0]).sum(axis=0)


class Stretch(NamedTuple):
    """A partition's part of the unit interval, over which the chances of all rows are laid out."""

    start: float
    stop: float
    #: The sum of `residual_sizes` over all partitions.
    residual: float

    @classmethod
    def of_partitions(cls, weights: np.ndarray, residuals: np.ndarray) -> list[Stretch]:
        ends = np.cumsum(weights + residuals / residuals.sum()) / 2
        return [cls(*pair, residuals.sum()) for pair in pairwise([0, *ends[:-1], 1])]


class Subsample(NamedTuple):
    """Distinct rows of one partition, and their weights. All partitions' sum to about one."""

    rows: np.ndarray
    weights: np.ndarray

    def with_factors(self, loss: Loss) -> tuple[np.ndarray, np.ndarray]:
        """Its rows, and what to multiply their own weights by."""
        return self.rows, self.weights / loss.weights[self.rows]

    def sums(
        self, design: Design, loss: Loss, columns: np.ndarray, coefficients: np.ndarray, run: Run
    ) -> list[np.ndarray]:
        """This partition's share of the terms that `subsample_hessians` needs."""
        distinct, places = np.unique(columns, return_inverse=True)
        places, (size, width) = places.reshape(columns.shape), columns.shape
        if not len(self.rows):
            return [np.zeros(shape) for shape in ((size, width, width), size, (size, width), ())]
        _, factors = self.with_factors(loss)
        if go_by_anchors(design, loss, columns):
            return self._by_anchors(design, loss, columns, coefficients, factors, run)
        values = design.take(distinct, self.rows)

        def hessian(k: int) -> tuple[np.ndarray, float]:
            own = values[places[k]]
            curvatures = loss.derivatives(coefficients[[k]] @ own, self.rows)[2][0] * factors
            own *= np.sqrt(curvatures)
            return own @ own.T, curvatures.sum()

        found = zip(*run.chunks(hessian, range(size), heavy=True), strict=True)
        squares = np.einsum("ij,ij,j->i", values, values, self.weights)
        return [*map(np.array, found), squares[places], self.weights.sum()]

    def _by_anchors(
        self,
        design: Design,
        loss: Loss,
        columns: np.ndarray,
        coefficients: np.ndarray,
        factors: np.ndarray,
        run: Run,
    ) -> list[np.ndarray]:
        # With a column of ones, the Hessian's corner is the whole curvature.
        wider = np.pad(columns, ((0, 0), (0, 1)), constant_values=design.n_columns)
        padded, sample = np.pad(coefficients, ((0, 0), (0, 0), (0, 1))), (self.rows, factors)
        hessians = sums_by_anchors(design, loss, wider, padded, 2, True, run, sample)[2]
        distinct, places = np.unique(columns, return_inverse=True)
        terms = design.terms_of(distinct)
        (squares,) = terms.squares(terms.on(self.rows), self.weights[None])
        seen = squares[places.reshape(columns.shape)]
        return [hessians[:, :-1, :-1], hessians[:, -1, -1], seen, self.weights.sum()]


def draw_rows(loss: Loss, stretch: Stretch | None = None) -> Subsample:
    """Half are drawn by weight, and half by residual, which finds rare events."""
    residuals = residual_sizes(loss)
    start, stop, residual = stretch or Stretch(0, 1, residuals.sum())
    chances = (loss.weights + residuals / residual) / 2
    # One draw from each of equal intervals, so that sorted rows are no harm.
    jitter = np.random.default_rng(0).random(_SUBSAMPLE_SIZE)
    draws = (np.arange(_SUBSAMPLE_SIZE) + jitter) / _SUBSAMPLE_SIZE
    own = draws[(start <= draws) & (draws < stop)] - start
    rows, counts = np.unique(np.searchsorted(np.cumsum(chances)[:-1], own), return_counts=True)
    return Subsample(rows, counts * loss.weights[rows] / chances[rows] / _SUBSAMPLE_SIZE)


def subsample_hessians(sums: Sequence[np.ndarray], squares: np.ndarray) -> np.ndarray:
    """The loss's Hessians, from the outputs' mean curvature, on columns with these `squares`."""
    hessians, curvatures, seen = (term / sums[-1] for term in sums[:-1])
    # A rare column may have no entry in the subsample, and must not look free of curvature.
    diagonals(hessians)[...] += curvatures[:, None] * np.maximum(0.8 * squares - seen, 0)
    return hessians
