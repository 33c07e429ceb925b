"""Least squares and Huber's regression with at most ``s`` features."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin

from skmosparse._model.losses.base import Family
from skmosparse._model.losses.squared import Squared
from skmosparse._responses.base import Response, Targets
from skmosparse._responses.quantities import Quantities, RobustQuantities
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._bounds import Bounds
from skmosparse.estimators._docs import with_shared_docs
from skmosparse.estimators._predicting import from_scores
from skmosparse.estimators._state import link_of


class Regressor(RegressorMixin, SparseParetoEstimator):
    """What the estimators share whose scores are their predictions."""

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


@with_shared_docs
class SparseParetoLinearRegression(MultiOutputMixin, Regressor):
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


@with_shared_docs
class SparseParetoHuberRegression(Regressor):
    """Huber's regression with at most `s` features, for a target with outliers.

    {method}

    The loss is half the square of a residual up to ``epsilon * scale_``, and grows in a straight
    line beyond that, so that no far value of `y` can pull hard. See :doc:`/losses`.

    Parameters
    ----------
    {parameters}
    epsilon : float, default=1.35
        Where the loss turns straight, in units of `scale_`. Less resists outliers better. With
        normal noise the default is 95% as efficient as least squares.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The chosen model's coefficients: the change in the prediction for one unit of each column.
        They are zero for the features that it leaves out.
    intercept_ : float
        The chosen model's intercept.
    scale_ : float
        A robust standard deviation of the residuals, which all sizes, points and folds share.
    {attributes}

    See Also
    --------
    {see also}
    sklearn.linear_model.HuberRegressor : A like loss, on all the features.

    References
    ----------
    {references}

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 8))
    >>> y = X[:, 1] - X[:, 4] + rng.normal(size=200)
    >>> y[:3] = -9999
    >>> SparseParetoHuberRegression().fit(X, y).support_.nonzero()[0].tolist()
    [1, 4]
    """

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = "auto",
        *,
        epsilon: float = 1.35,
        n_points: int = 100,
        selection: str | Callable[[Any], int] = "auto",
        size_tolerance: float = 0.0,
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        feature_groups: ArrayLike | Callable[[str], Any] | None = None,
        always_include: ArrayLike | None = None,
        adjust_for: ArrayLike | None = None,
        bounds: Bounds = None,
        sample_weight_kind: Literal["auto", "repeats", "relative"] = "auto",
        init: str | ArrayLike = "swap",
        descent: str = "newton",
        n_starts: int | Literal["auto"] = "auto",
        max_time: float | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        verbose: int = 0,
    ) -> None:
        super().__init__(**self._shared(locals()))
        self.epsilon = epsilon

    def _response(self, targets: Targets) -> RobustQuantities:
        return RobustQuantities(targets=targets, epsilon=self.epsilon)

    @property
    def scale_(self) -> float:
        """A robust standard deviation of the residuals."""
        return link_of(self).family.scale
