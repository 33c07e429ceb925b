"""Least squares against the norm of its coefficients."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from sklearn.utils import check_array

from skmosparse._runtime import Run
from skmosparse._warn import warn
from skmosparse.problems._design import PIECE, slices
from skmosparse.problems._linear_model import LinearModelProblem
from skmosparse.problems._losses import SquaredLoss
from skmosparse.problems._second_order import Expansion, Outlook, diagonals, inner, submatrices

_MAX_GRAM_COLUMNS = 2500
#: A bulk with less than this share of its column's mean square is lost in a Gram matrix.
_RESOLVED = 1e-13


class LeastSquaresProblem(LinearModelProblem):
    """Half the weighted mean squared error, and ``½‖w‖²``.

    With several targets the loss is summed over them, ``x.reshape(n_features, n_targets)`` is
    ``w``, and `s` counts its rows.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
    fit_intercept : bool, default=False
        Whether the loss is the least over an unpenalised intercept, which is no part of ``x``.
    sample_weight : array-like of shape (n_samples,), optional
    feature_groups : array-like of shape (n_features,), optional
        Columns with the same label enter together, and count once towards `s`.
    always_include : array-like of int, optional
        Columns that are in every support, and count towards `s`.
    """

    _loss: SquaredLoss
    _gram: np.ndarray | None = None

    def _make_loss(self, y: np.ndarray) -> SquaredLoss:
        y = check_array(y, ensure_2d=False, dtype=[np.float64, np.float32], input_name="y")
        if float(np.abs(y).max()) > 1e75:
            raise ValueError("y has values too large to square safely. Rescale it.")
        return SquaredLoss(y.reshape(len(y), -1), self._weights, self._fit_intercept)

    def _warn_of_columns(self) -> None:
        outliers = self._design.outliers
        lost = outliers.bulk_variances < _RESOLVED * self._design.squares[outliers.columns]
        rows, counts = np.unique(outliers.excess[np.flatnonzero(lost)].indices, return_counts=True)
        if len(rows) and counts.max() > 1:
            warn(
                "Some rows of X hold such extreme values in several columns that rounding hides "
                "the other rows, and the search may miss the best features. If those values are "
                "codes for missing data, impute them."
            )

    @cached_property
    def _linear(self) -> np.ndarray:
        """``Xᵀy``, with rows of zeros for the two extra columns."""
        linear = self._design.project(self._loss.targets * self._weights, Run()).T
        return np.pad(linear, ((0, 2), (0, 0)))

    def _whole_gram(self, run: Run) -> np.ndarray | None:
        """``XᵀX``, which spares all later passes, unless it would be large beside ``X``."""
        p = self._n_columns
        small = p <= _MAX_GRAM_COLUMNS and p * p <= max(self._design.n_stored / 3, 2**16)
        if small and self._gram is None:
            self._gram = self._design.gram(self._weights, run)
        return self._gram

    def _gram_rows(self, columns: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of ``XᵀX`` that a batch needs, and which of them is each column's."""
        distinct, places = np.unique(columns, return_inverse=True)
        rows = self._design.project(self._design.take(distinct) * self._weights, run)
        return rows, places.reshape(columns.shape)

    def _expand_loss(self, columns: np.ndarray, x: np.ndarray, run: Run) -> Expansion:
        if (gram := self._whole_gram(run)) is None:
            return super()._expand_loss(columns, x, run)
        hessian, linear = submatrices(gram, columns), self._linear[columns]
        gradient = hessian @ x - linear
        return Expansion(self._loss.at_zero + inner(gradient - linear, x) / 2, gradient, hessian)

    def _exact_minimisers(self, columns: np.ndarray, alphas: np.ndarray, run: Run) -> np.ndarray:
        """By QR factorisation, which does not square the columns' condition number."""
        width, n_targets = columns.shape[1], self._n_parallel
        layouts, owners = np.unique(columns, axis=0, return_inverse=True)
        factors = np.array([self._triangular_factor(layout) for layout in layouts])[owners.ravel()]
        ridges = np.sqrt(alphas)[:, None, None] * np.eye(width, width + n_targets)
        both = _upper(np.concatenate([factors, ridges], axis=1))[:, :width]
        x = np.linalg.solve(both[:, :, :width], both[:, :, width:])
        return x * (columns < self._n_columns)[:, :, None]

    def _triangular_factor(self, layout: np.ndarray) -> np.ndarray:
        """R of the weighted columns and targets."""
        size = len(layout) + self._n_parallel
        factor: np.ndarray = np.zeros((size, size))
        for rows in slices(self._design.n_rows, max(PIECE // size, 4 * size)):
            piece = np.vstack([self._design.take(layout, rows), self._loss.targets[:, rows]])
            piece *= np.sqrt(self._weights[rows])
            factor = _upper(np.vstack([piece.T, factor]))
        return factor

    def _outlook(self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run) -> Outlook:
        design = self._design
        if (gram := self._whole_gram(run)) is not None:
            cross = gram[columns, :-2]
        else:
            rows, places = self._gram_rows(columns, run)
            cross = rows[places]
        real = columns < self._n_columns
        hessian = np.take_along_axis(cross, (columns * real)[:, None, :], axis=2) * real[:, None, :]
        diagonals(hessian)[...] += alphas[:, None]
        gradient = cross.transpose(0, 2, 1) @ x - self._linear[:-2]
        return Outlook(gradient, design.squares + alphas[:, None], cross, hessian)


def _upper(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrices, mode="r"))
