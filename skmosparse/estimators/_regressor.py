"""Least squares with at most ``s`` features."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import check_array

from skmosparse._model.losses.base import Family
from skmosparse._model.losses.squared import Squared
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._runtime.durations import warn_of_times
from skmosparse._runtime.gathering import gathered
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._docs import with_shared_docs
from skmosparse.estimators._validation import Reader, validate_table


@with_shared_docs
class SparseParetoLinearRegression(MultiOutputMixin, RegressorMixin, SparseParetoEstimator):
    """Least squares with at most `s` features.

    {method}

    The loss is half the mean squared error. Several targets share the same features, and their
    losses add up.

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
    >>> model = SparseParetoLinearRegression(s="auto", standardize=True).fit(X, y)
    >>> X.columns[model.support_].tolist()
    ['sex', 'bmi', 'bp', 's3', 's5']
    >>> X.columns[model.select(s=2).support_].tolist()
    ['bmi', 's5']
    """

    _loss_scorer, _loss_name = "neg_mean_squared_error", "half the mean squared error"
    _score_name = "prediction"

    @property
    def _reader(self) -> Reader:
        return _read_targets

    @property
    def _family(self) -> Family:
        return Squared()

    def _has_one_output(self, rows: AnyRows) -> bool:
        return all(rows.each(_has_one_target))

    def _encode(self, y: Any, **params: Any) -> np.ndarray:
        warn_of_times(y, "y")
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
        y, predicted, sample_weight = gathered(y, self.predict(X), sample_weight)
        warn_of_times(y, "y")
        warn_of_times(sample_weight, "sample_weight")
        return float(r2_score(y, predicted, sample_weight=sample_weight))


def _read_targets(model: Any, X: Any, y: Any, reset: bool) -> tuple[Any, np.ndarray]:
    if sparse.issparse(y):
        raise ValueError("y must be dense. Call y.toarray().")
    X, y = validate_table(model, X, y, reset=reset, multi_output=True)
    if y.dtype.kind != "f":
        warn_of_times(y, "y")
        try:
            y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        except (TypeError, ValueError) as error:
            raise ValueError(f"y must hold numbers, not class labels: {error}") from error
    return X, y


def _has_one_target(rows: Rows) -> bool:
    return rows.y.size == len(rows.y)
