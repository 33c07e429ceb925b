"""Counts and costs with at most ``s`` features."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from skmosparse._responses.amounts import Amounts
from skmosparse._responses.base import Targets
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._bounds import Bounds
from skmosparse.estimators._docs import with_shared_docs
from skmosparse.estimators._predicting import from_scores

L = TypeVar("L", bound="LogLinkRegression")


class LogLinkRegression(RegressorMixin, SparseParetoEstimator):
    """What the Poisson and Tweedie estimators share."""

    # An offset that is given is always meant.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"offset": True}
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"offset": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"offset": True}

    def _response(self, targets: Targets) -> Amounts:
        return Amounts(targets=targets, power=1)

    def fit(
        self: L,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> L:
        """Find the front, and choose a point on it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            It may be a memory map, or a Dask array or frame: see :doc:`/large`.
        y : array-like of shape (n_samples,)
            Not negative, and positive for Gamma.
        sample_weight : array-like of shape (n_samples,), optional
            A weight of 0 drops a row. `sample_weight_kind` says what the others mean.
        offset : array-like of shape (n_samples,), optional
            Added to the logarithm of each row's mean: the logarithm of its exposure, say.
        groups : array-like of shape (n_samples,), optional
            Rows with the same label may depend on one another, as one subject's visits do. The
            choice of a model allows for that, and the folds keep such rows together.
        **params : dict
            Other metadata for the `cv` splitter.

        Returns
        -------
        self
            If the fit fails, the estimator stays as it was.
        """
        return super().fit(X, y, sample_weight, offset=offset, groups=groups, **params)

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> np.ndarray:
        """Predict the mean with the chosen point.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        offset : array-like of shape (n_samples,), optional
            Needed if the model was fitted with one. Zero gives the mean for one unit of exposure.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return from_scores(self, X, "predict", offset=offset)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return D², the share of the deviance that the chosen point explains.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
        offset : array-like of shape (n_samples,), optional

        Returns
        -------
        float
            1 is perfect. 0 is as good as the offset with the best intercept for these rows.
        """
        return from_scores(self, X, "score", y, sample_weight, offset=offset)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


@with_shared_docs
class SparseParetoPoissonRegression(LogLinkRegression):
    """Poisson regression with at most `s` features, for counts and rates.

    {method}

    The predicted mean is ``exp(X @ coef_ + intercept_ + offset)``, and the loss is half the mean
    Poisson deviance. Pass the logarithm of each row's exposure to `fit` as ``offset``. The choice
    of features allows for overdispersion. See :doc:`/losses`.

    Parameters
    ----------
    {parameters, with the default solvers}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The chosen model's coefficients, which are zero for the features that it leaves out. One
        unit of a column multiplies the mean by the exponential of its coefficient.
    intercept_ : float
        The chosen model's intercept, on the scale of the mean's logarithm.
    {attributes}

    See Also
    --------
    {see also}
    sklearn.linear_model.PoissonRegressor : The same loss and penalty, on all the features.

    References
    ----------
    {references}

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.normal(size=(500, 8)), rng.uniform(0.1, 2, 500)
    >>> claims = rng.poisson(years * np.exp(X[:, 1] - X[:, 4] / 2))
    >>> model = SparseParetoPoissonRegression(s=2).fit(X, claims, offset=np.log(years))
    >>> model.support_.nonzero()[0].tolist()
    [1, 4]
    """


@with_shared_docs
class SparseParetoTweedieRegression(LogLinkRegression):
    """Tweedie or Gamma regression with at most `s` features, for costs and other amounts.

    {method}

    The predicted mean is ``exp(X @ coef_ + intercept_ + offset)``, and the loss is half the mean
    Tweedie deviance. See :doc:`/losses`.

    Parameters
    ----------
    {parameters, with the default solvers}
    power : float, default=1.5
        The variance grows as the mean to this power: from 1 (Poisson) to 2 (Gamma). Between them
        `y` may be zero or any positive amount, like a policy's total cost.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The chosen model's coefficients, which are zero for the features that it leaves out. One
        unit of a column multiplies the mean by the exponential of its coefficient.
    intercept_ : float
        The chosen model's intercept, on the scale of the mean's logarithm.
    {attributes}

    See Also
    --------
    {see also}
    sklearn.linear_model.TweedieRegressor : The same loss and penalty, on all the features.

    References
    ----------
    {references}

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 8))
    >>> costs = rng.gamma(2, 100 * np.exp(X[:, 0] + X[:, 5] / 2))
    >>> SparseParetoTweedieRegression(s=2, power=2).fit(X, costs).support_.nonzero()[0].tolist()
    [0, 5]
    """

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = "auto",
        *,
        power: float = 1.5,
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
        self.power = power

    def _response(self, targets: Targets) -> Amounts:
        return Amounts(targets=targets, power=self.power)
