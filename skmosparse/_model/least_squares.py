"""The shortcuts of least squares."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from skmosparse._model.batches import diagonals, inner, submatrices
from skmosparse._model.blocks import Blocks
from skmosparse._model.designs.base import Design
from skmosparse._model.interface import Expansion, ScreeningTerms
from skmosparse._model.linear import LinearModel
from skmosparse._model.losses.squared import SquaredLoss
from skmosparse._runtime.pieces import PIECE, slices
from skmosparse._runtime.run import Run
from skmosparse._runtime.warn import warn

_MAX_GRAM_COLUMNS = 2500
#: The eigenvalues of so many columns cost little beside a fit.
_FEW_COLUMNS = 128
#: A bulk with less than this share of its column's mean square is lost in a Gram matrix.
_RESOLVED = 1e-13


class LeastSquaresModel(LinearModel):
    """The same results from ``XᵀX``, where that is cheaper than passes over the rows."""

    loss: SquaredLoss

    def __init__(
        self, design: Design, loss: SquaredLoss, blocks: Blocks, bounds: np.ndarray | None, run: Run
    ) -> None:
        super().__init__(design, loss, blocks, bounds)
        self._gram: np.ndarray | None = None
        columns = np.flatnonzero(self.usable & (design.squares > 0))
        if 1 < len(columns) <= _FEW_COLUMNS and (gram := self.whole_gram(run)) is not None:
            spreads = np.sqrt(design.squares[columns])
            values = np.linalg.eigvalsh(gram[columns][:, columns] / spreads / spreads[:, None])
            self.nearly_singular = bool(((values > 1e-14 * values[-1]) & (values < 1e-5)).any())

    @cached_property
    def linear(self) -> np.ndarray:
        """``Xᵀy``, with rows of zeros for the two extra columns."""
        linear = self.design.project(self.loss.targets * self.loss.weights, Run()).T
        return np.pad(linear, ((0, 2), (0, 0)))

    def whole_gram(self, run: Run) -> np.ndarray | None:
        """``XᵀX``, which spares all later passes, unless it would be large beside ``X``."""
        p = self.n_columns
        small = p <= _MAX_GRAM_COLUMNS and p * p <= max(self.design.n_stored / 3, 2**16)
        if small and self._gram is None:
            self._gram = self.design.gram(self.loss.weights, run)
        return self._gram

    def gram_rows(self, columns: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of ``XᵀX`` that a batch needs, and which of them is each column's."""
        distinct, places = np.unique(columns, return_inverse=True)
        rows = self.design.project(self.design.take(distinct) * self.loss.weights, run)
        return rows, places.reshape(columns.shape)

    def _expand_loss(self, columns: np.ndarray, x: np.ndarray, run: Run) -> Expansion:
        if (gram := self.whole_gram(run)) is None:
            return super()._expand_loss(columns, x, run)
        hessian, linear = submatrices(gram, columns), self.linear[columns]
        gradient = hessian @ x - linear
        return Expansion(self.loss.at_zero + inner(gradient - linear, x) / 2, gradient, hessian)

    def exact_minimisers(self, columns: np.ndarray, alphas: np.ndarray, run: Run) -> np.ndarray:
        """By QR factorisation, which does not square the columns' condition number."""
        width, n_targets = columns.shape[1], self.n_parallel
        layouts, owners = np.unique(columns, axis=0, return_inverse=True)
        factors = np.array([self._triangular_factor(layout) for layout in layouts])[owners.ravel()]
        ridges = np.sqrt(alphas)[:, None, None] * np.eye(width, width + n_targets)
        both = _upper(np.concatenate([factors, ridges], axis=1))[:, :width]
        x = np.linalg.solve(both[:, :, :width], both[:, :, width:])
        return x * (columns < self.n_columns)[:, :, None]

    def _triangular_factor(self, layout: np.ndarray) -> np.ndarray:
        """R of the weighted columns and targets."""
        size = len(layout) + self.n_parallel
        factor: np.ndarray = np.zeros((size, size))
        for rows in slices(self.design.n_rows, max(PIECE // size, 4 * size)):
            piece = np.vstack([self.design.take(layout, rows), self.loss.targets[:, rows]])
            piece *= np.sqrt(self.loss.weights[rows])
            factor = _upper(np.vstack([piece.T, factor]))
        return factor

    def screening_terms(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> ScreeningTerms:
        design = self.design
        if (gram := self.whole_gram(run)) is not None:
            cross = gram[columns, :-2]
        else:
            rows, places = self.gram_rows(columns, run)
            cross = rows[places]
        real = columns < self.n_columns
        hessian = np.take_along_axis(cross, (columns * real)[:, None, :], axis=2) * real[:, None, :]
        diagonals(hessian)[...] += alphas[:, None]
        gradient = cross.transpose(0, 2, 1) @ x - self.linear[:-2]
        return ScreeningTerms(gradient, design.squares + alphas[:, None], cross, hessian)


def _upper(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def warn_of_shared_outliers(design: Design) -> None:
    outliers = design.outliers
    lost = outliers.bulk_variances < _RESOLVED * design.squares[outliers.columns]
    rows, counts = np.unique(outliers.excess[np.flatnonzero(lost)].indices, return_counts=True)
    if len(rows) and counts.max() > 1:
        warn(
            "Some rows of X hold such extreme values in several columns that rounding hides "
            "the other rows, and the search may miss the best features. If those values are "
            "codes for missing data, impute them."
        )
