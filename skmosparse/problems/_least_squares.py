"""Least squares against the norm of its coefficients."""

from __future__ import annotations

import numpy as np
from sklearn.utils import check_array

from skmosparse._runtime import Run
from skmosparse.problems._linear_model import LinearModelProblem
from skmosparse.problems._losses import SquaredLoss
from skmosparse.problems._second_order import Expansion, Outlook, diagonals, inner, submatrices

_MAX_GRAM_COLUMNS = 2500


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
    _moments: tuple[np.ndarray, np.ndarray] | None = None

    def _make_loss(self, y: np.ndarray) -> SquaredLoss:
        y = check_array(y, ensure_2d=False, dtype=[np.float64, np.float32], input_name="y")
        if float(np.abs(y).max()) > 1e75:
            raise ValueError("y has values too large to square safely. Rescale it.")
        return SquaredLoss(y.reshape(len(y), -1), self._weights, self._fit_intercept)

    def _gram_and_linear(self, run: Run) -> tuple[np.ndarray, np.ndarray] | None:
        """``XᵀX`` and ``Xᵀy``, which spare all later passes, unless they would outweigh ``X``."""
        design, p = self._design, self._n_columns
        if (
            self._moments is None
            and p <= _MAX_GRAM_COLUMNS
            and p * p <= max(design.n_stored / 3, 2**16)
        ):
            linear = design.project(self._loss.targets * self._weights, run).T
            self._moments = design.gram(self._weights, run), np.vstack([linear, 0 * linear[[0, 0]]])
        return self._moments

    def _expand_loss(self, columns: np.ndarray, x: np.ndarray, run: Run) -> Expansion:
        if (moments := self._gram_and_linear(run)) is None:
            return super()._expand_loss(columns, x, run)
        hessian, linear = submatrices(moments[0], columns), moments[1][columns]
        gradient = hessian @ x - linear
        return Expansion(self._loss.at_zero + inner(gradient - linear, x) / 2, gradient, hessian)

    def _outlook(self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run) -> Outlook:
        if (moments := self._gram_and_linear(run)) is None:
            return super()._outlook(columns, x, alphas, run)
        cross, hessian = moments[0][columns, :-2], submatrices(moments[0], columns)
        diagonals(hessian)[...] += alphas[:, None]
        gradient = cross.transpose(0, 2, 1) @ x - moments[1][:-2]
        return Outlook(gradient, self._design.squares + alphas[:, None], cross, hessian)
