"""The squared loss as a function of the columns that ADMM works on."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals
from skmosparse._model.least_squares import LeastSquaresModel
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices
from skmosparse.certify._planes import allowed


class WorkingSet:
    """Some blocks, and the pinned columns. Coefficients have shape (batch, n_outputs, width).

    Attributes
    ----------
    columns : ndarray of shape (width,)
    sizes : ndarray
        The columns of each *unit*: the pinned ones together, if there are any, then each block.
    """

    def __init__(self, model: LeastSquaresModel, blocks: np.ndarray, run: Run) -> None:
        self._model, self._run, self.blocks = model, run, blocks
        design, loss = model.design, model.loss
        self.columns = model.blocks.layout(blocks[None])[0]
        sizes = model.blocks.sizes[blocks]
        n_pinned = len(self.columns) - sizes.sum()
        self.sizes = np.append(n_pinned, sizes) if n_pinned else sizes
        self._starts = np.cumsum(self.sizes) - self.sizes
        self._rows = slices(design.n_rows, max(2 * TILE // len(self.columns), 256))

        self._gram = np.zeros((len(self.columns),) * 2)
        for rows in self._rows:
            # No bound is taken from this matrix after the deadline.
            if run.deadline.passed():
                break
            tile = design.take(self.columns, rows) * np.sqrt(loss.weights[rows])
            self._gram += tile @ tile.T
        values, self._axes = np.linalg.eigh(self._gram)
        self._curvatures = np.maximum(values, 0)
        self.typical_curvature = np.median(diagonals(self._gram))
        self._at_zero = -model.gram.linear[self.columns].T

    def unit_energies(self, x: np.ndarray) -> np.ndarray:
        """The sum of squares in each unit, of shape (batch, n_units)."""
        squares = np.square(x[:, 0]) if x.shape[1] == 1 else np.square(x).sum(axis=1)
        if len(self.sizes) == len(self.columns):
            return squares
        return np.add.reduceat(squares, self._starts, axis=1)

    def by_column(self, by_unit: np.ndarray) -> np.ndarray:
        if len(self.sizes) < len(self.columns):
            by_unit = np.repeat(by_unit, self.sizes, axis=1)
        return by_unit[:, None, :]

    def precondition(self, x: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """Solve with ``rho·I`` plus the Hessian."""
        return _times(_times(x, self._axes) / (self._curvatures + rho), self._axes.T)

    def evaluate(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loss and its gradient."""
        gradient = _times(w, self._gram) + self._at_zero
        gains = np.einsum("btw,btw->b", gradient + self._at_zero, w) / 2
        return self._model.loss.at_zero + gains, gradient

    def column_energies(self, w: np.ndarray) -> np.ndarray:
        """The squared gradient in every column of the design, of shape (batch, p)."""
        take = self._model.design.take
        scores = np.concatenate(
            [_times(w, take(self.columns, rows)) for rows in self._rows], axis=2
        )
        residuals = self._model.loss.derivatives(scores, slice(None))[1]
        flat = self._model.design.project(residuals.reshape(-1, residuals.shape[2]), self._run)
        flat = allowed(self._model, -flat, slice(self._model.n_columns))
        return np.square(flat).reshape(*w.shape[:2], -1).sum(axis=1)


def _times(x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``x @ matrix`` as one product, where NumPy would make one for each member of the batch."""
    return (x.reshape(-1, x.shape[2]) @ matrix).reshape(*x.shape[:2], -1)
