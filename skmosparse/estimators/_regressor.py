"""Least squares with at most ``s`` features."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils import check_array

from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._docs import public
from skmosparse.estimators._validation import Data, validate_table
from skmosparse.problems import LeastSquaresProblem
from skmosparse.problems._inputs import check_weights


@public
class SparseParetoLinearRegression(MultiOutputMixin, RegressorMixin, SparseParetoEstimator):
    """Least squares with at most `s` features, along the whole front of loss against norm.

    One fit minimises ``(½ mean squared error, ½‖w‖²)`` subject to ``‖w‖₀ ≤ s``, and then chooses
    a point to predict with. Several targets share the features, and their losses add up. The norm
    depends on the features' scales, so standardise them first.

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

    _problem_class = LeastSquaresProblem
    _loss_scorer = "neg_mean_squared_error"

    def _validate_training_data(self, X: Any, y: Any, sample_weight: Any, *, reset: bool) -> Data:
        if sparse.issparse(y):
            raise ValueError("y must be dense. Call y.toarray().")
        X, y = validate_table(self, X, y, reset=reset, multi_output=True)
        if y.dtype.kind != "f":
            try:
                y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
            except ValueError as error:
                raise ValueError(f"y must hold numbers, not class labels: {error}") from error
        weights = check_weights(sample_weight, len(y))
        return Data(X, y, weights, weights)

    def _set_coefficients(self, coef: np.ndarray, intercept: np.ndarray) -> None:
        self.coef_, self.intercept_ = (
            (coef[0], intercept[0]) if len(coef) == 1 else (coef, intercept)
        )

    def _deviance(self) -> np.ndarray:
        n_targets = self._coefs.shape[1]
        mse = np.maximum(2 * self.pareto_objectives_[:, 0] / n_targets, np.finfo(float).tiny)
        return self._n_observations * n_targets * np.log(mse)

    def _held_out_score(self, X: Any, y: np.ndarray, weights: np.ndarray) -> float:
        errors = self._scores_of_valid(X).reshape(len(y), -1) - y.reshape(len(y), -1)
        return -float(np.average(np.square(errors).mean(axis=1), weights=weights))

    def _loss_per_score(self) -> float:
        return self._coefs.shape[1] / 2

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
