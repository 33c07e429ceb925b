"""Least squares with at most ``s`` features."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin

from skmosparse._model.losses.base import Family
from skmosparse._model.losses.squared import Squared
from skmosparse._responses.base import Response, Targets
from skmosparse._responses.quantities import Quantities
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._docs import with_shared_docs
from skmosparse.estimators._predicting import from_scores


@with_shared_docs
class SparseParetoLinearRegression(MultiOutputMixin, RegressorMixin, SparseParetoEstimator):
    """Least squares with at most `s` features.

    {method}

    The loss is half the mean squared error. Several targets share the same features, and their
    losses add up. With `standardize`, each of several is measured in its standard deviation.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The chosen model's coefficients: the change in the prediction for one unit of each column.
        They are zero for the features that it leaves out.
    intercept_ : float or ndarray of shape (n_targets,)
        The chosen model's intercept.
    {attributes}

    See Also
    --------
    {see also}
    sklearn.linear_model.LassoCV : The lasso, which sets no limit on the features.

    References
    ----------
    {references}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> model = SparseParetoLinearRegression().fit(X, y)
    >>> X.columns[model.support_].tolist()
    ['sex', 'bmi', 'bp', 's3', 's5']
    >>> X.columns[model.select(s=2).support_].tolist()
    ['bmi', 's5']
    """

    #: A subclass may name another loss of one number a row.
    _family: Family = Squared()

    def _response(self, targets: Targets) -> Response:
        return Quantities(targets=targets, loss=self._family, standardize=self.standardize)

    def predict(self, X: Any) -> np.ndarray:
        """Predict with the chosen point.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        return from_scores(self, X)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the R² of the chosen point.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        return from_scores(self, X, "score", y, sample_weight)
