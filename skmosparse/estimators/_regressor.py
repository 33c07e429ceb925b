"""Least squares with at most ``s`` features."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils import check_array

from skmosparse._model.inputs import check_weights
from skmosparse._model.losses.base import Family
from skmosparse._model.losses.squared import Squared
from skmosparse._model.records import Rows
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._docs import with_shared_docs
from skmosparse.estimators._validation import validate_table


@with_shared_docs
class SparseParetoLinearRegression(MultiOutputMixin, RegressorMixin, SparseParetoEstimator):
    """Least squares with at most `s` features, along the whole front of loss against norm.

    One fit minimises ``(½ mean squared error, ½‖w‖²)`` subject to ``‖w‖₀ ≤ s``, and then chooses
    a point to predict with. Several targets share the features, and their losses add up. The norm
    depends on the features' scales, so standardise them first or set `standardize`.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> SparseParetoLinearRegression(s=2).fit(X, y).support_.nonzero()[0].tolist()
    [2, 8]
    """

    _loss_scorer = "neg_mean_squared_error"

    def _read_rows(self, X: Any, y: Any, sample_weight: Any, *, reset: bool, **params: Any) -> Rows:
        if sparse.issparse(y):
            raise ValueError("y must be dense. Call y.toarray().")
        X, y = validate_table(self, X, y, reset=reset, multi_output=True)
        if y.dtype.kind != "f":
            try:
                y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
            except ValueError as error:
                raise ValueError(f"y must hold numbers, not class labels: {error}") from error
        weights = check_weights(sample_weight, len(y))
        return Rows(X, y, weights, weights)

    @property
    def _family(self) -> Family:
        return Squared()

    def _has_one_output(self, rows: Rows) -> bool:
        return rows.y.size == len(rows.y)

    def _encode(self, y: Any, **params: Any) -> np.ndarray:
        return check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")

    def predict(self, X: Any) -> np.ndarray:
        """Predict with the chosen point.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        return self._linear_scores(X)
