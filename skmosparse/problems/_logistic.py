"""Logistic regression against the norm of its coefficients."""

from __future__ import annotations

import numpy as np
from sklearn.utils import assert_all_finite

from skmosparse.problems._linear_model import LinearModelProblem
from skmosparse.problems._losses import BinaryLoss, Loss, MultinomialLoss


class LogisticProblem(LinearModelProblem):
    """The weighted mean logistic loss, and ``½‖w‖²``.

    With two classes ``x`` is ``w``, and positive scores favour the greater label. With more, the
    loss is multinomial, ``x.reshape(n_features, n_classes)`` is ``w``, and `s` counts its rows.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
        Class labels.
    fit_intercept : bool, default=False
        Whether the loss is the least over an unpenalised intercept, which is no part of ``x``.
    sample_weight : array-like of shape (n_samples,), optional
    feature_groups : array-like of shape (n_features,), optional
        Columns with the same label enter together, and count once towards `s`.
    always_include : array-like of int, optional
        Columns that are in every support, and count towards `s`.
    """

    def _make_loss(self, y: np.ndarray) -> Loss:
        if y.ndim != 1:
            raise ValueError(f"y must hold one label a row, got shape {y.shape}.")
        assert_all_finite(y, input_name="y")
        classes, labels = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise ValueError("y has only one class among the rows with weight; two are needed.")
        if y.dtype.kind == "f" and (classes % 1).any():
            raise ValueError("y is continuous, not class labels. Use LeastSquaresProblem.")
        loss = BinaryLoss if len(classes) == 2 else MultinomialLoss
        return loss(labels, self._weights, self._fit_intercept)
