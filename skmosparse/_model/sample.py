"""A weighted sample of very many rows, whose curvature stands in for that of all.

It only ranks swaps. Values and gradients always come from every row, so that an error in a swap's
predicted gain is a small share of that gain, and every support that is kept is solved exactly.
"""

from __future__ import annotations

import numpy as np

from skmosparse._model.designs.base import Design
from skmosparse._model.losses.base import Loss
from skmosparse._runtime.run import Run

#: With fewer rows than this there is no sample, and weights equal repeats exactly.
MANY_ROWS = 150_000
_SAMPLE_SIZE = 25_000


def draw_rows(loss: Loss) -> tuple[np.ndarray, np.ndarray]:
    """Distinct rows and their weights. Half are drawn by residual, which finds rare events."""
    n_rows = len(loss.weights)
    zero = np.zeros((1, loss.n_coupled * loss.n_parallel, n_rows))
    residuals = np.abs(loss.derivatives(zero, slice(None))[1][0]).sum(axis=0)
    chances = (loss.weights + residuals / residuals.sum()) / 2
    # One draw from each of equal stretches, so that sorted rows are no harm.
    draws = (np.arange(_SAMPLE_SIZE) + np.random.default_rng(0).random(_SAMPLE_SIZE)) / _SAMPLE_SIZE
    rows, counts = np.unique(np.searchsorted(np.cumsum(chances)[:-1], draws), return_counts=True)
    weights = counts * loss.weights[rows] / chances[rows]
    return rows, weights / weights.sum()


class RowSample:
    """The `rows` of a design and a loss, at other `weights`."""

    def __init__(self, design: Design, loss: Loss, rows: np.ndarray, weights: np.ndarray) -> None:
        self._design, self._loss = design, loss
        self._rows, self._factors = rows, weights / loss.weights[rows]
        self._weights = weights

    def hessians(self, columns: np.ndarray, coefficients: np.ndarray, run: Run) -> np.ndarray:
        """The loss's Hessian for each layout, from the outputs' mean curvature."""
        distinct, places = np.unique(columns, return_inverse=True)
        values = self._design.take_rows(distinct, self._rows)
        # A rare column may have no entry in the sample, and must not look free of curvature.
        squares = np.append(self._design.squares, [1, 0])[distinct]
        lacking = np.maximum(0.8 * squares - np.square(values) @ self._weights, 0)

        def hessian(k: int) -> np.ndarray:
            own = places.reshape(columns.shape)[k]
            piece = values[own]
            curvatures = (
                self._loss.derivatives(coefficients[[k]] @ piece, self._rows)[2][0] * self._factors
            )
            piece *= np.sqrt(curvatures)
            return piece @ piece.T + np.diag(curvatures.sum() * lacking[own])

        return np.array(list(run.chunks(hessian, range(len(columns)), heavy=True)))
