"""Counts and costs with at most ``s`` features."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from numbers import Real
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d

from skmosparse._model.inputs import as_floats, check_weights
from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse._model.losses.tweedie import Tweedie
from skmosparse._runtime.durations import warn_of_times
from skmosparse._runtime.gathering import gathered
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._bounds import Bounds
from skmosparse.estimators._docs import with_shared_docs
from skmosparse.estimators._problem import T
from skmosparse.estimators._scoring import Decode, is_scoring
from skmosparse.estimators._validation import Reader, validate_table

L = TypeVar("L", bound="LogLinkRegression")


class LogLinkRegression(RegressorMixin, SparseParetoEstimator):
    """What the Poisson and Tweedie estimators share."""

    _row_params = ("offset",)
    _had_offset = False
    _loss_name, _score_name = "half the mean deviance", "log of the mean"
    # An offset that is given is always meant.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"offset": True}
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"offset": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"offset": True}

    @property
    def _family(self) -> Tweedie:
        return Tweedie(1.0)

    @property
    def _ratio_name(self) -> str | None:
        return "rate ratio"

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

    @property
    def _reader(self) -> Reader:
        return partial(_read_amounts, self._family.power)

    def _prepared(self, rows: T, reset: bool, **params: Any) -> T:
        if reset:
            self._had_offset = params.get("offset") is not None
        return rows

    @property
    def _fitted_params(self) -> tuple[str, ...]:
        return self._row_params if self._had_offset else ()

    def _encode(self, y: Any, **params: Any) -> np.ndarray:
        return _with_offset(self._family.power, y, params.get("offset"))

    @property
    def _decode(self) -> Decode:
        return _target_and_offset

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> np.ndarray:
        """Predict the mean with the chosen point.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        offset : array-like of shape (n_samples,), optional
            The default is zero, which gives the mean for one unit of exposure.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        if is_scoring():
            self._warn_if_scored_without(offset=offset)
        return self._linear_scores(X, _means, offset=self._given("offset", offset))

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
        given = self._linear_scores(X), y, sample_weight, self._given("offset", offset)
        logs, y, sample_weight, offset = gathered(*given)
        self._warn_if_scored_without(offset=offset)
        y = self._encode(y, offset=offset)
        check_consistent_length(logs, y)
        weights = check_weights(sample_weight, len(y))
        loss = self._family.mean_losses(y, weights, logs[None, None])[0]
        empty = self._family.loss(y[weights > 0], weights[weights > 0] / weights.sum(), True)
        if not empty.at_zero:  # as for R², when there is nothing to explain
            return float(loss <= 1e-12 * max(empty.curvature_at_zero, 1e-3))
        return float(1 - loss / empty.at_zero)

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

    _loss_scorer = "neg_mean_poisson_deviance"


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
        s: int | Iterable[int] | Literal["auto"] = 10,
        *,
        power: float = 1.5,
        n_points: int = 100,
        selection: str | Callable[[Any], int] = "auto",
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        fit_intercept: bool = True,
        standardize: bool = False,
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

    @property
    def _family(self) -> Tweedie:
        power = self.power
        if isinstance(power, bool) or not isinstance(power, Real) or not 1 <= power <= 2:
            raise ValueError(f"power must be from 1 (Poisson) to 2 (Gamma), got {power!r}.")
        return Tweedie(float(power))


def _read_amounts(
    power: float, model: Any, X: Any, y: Any, reset: bool, offset: Any = None
) -> tuple[Any, np.ndarray]:
    X, y = validate_table(model, X, y, reset=reset)
    return X, _with_offset(power, y, offset)


def _with_offset(power: float, y: Any, offset: Any) -> np.ndarray:
    warn_of_times(y, "y")
    try:
        y = check_array(column_or_1d(y), ensure_2d=False, dtype=np.float64, input_name="y")
    except (TypeError, ValueError) as error:
        raise ValueError(f"y must be one column of finite numbers: {error}") from error
    if (y < 0).any():
        raise ValueError(f"y must not be negative under a log link, but holds {y.min()}.")
    if power == 2 and not y.all():
        raise ValueError(
            "y has zeros, but Gamma regression (power=2) needs positive targets. Drop those "
            "rows, or use a power below 2."
        )
    return np.column_stack([y, _check_offset(offset, len(y))])


def _means(logs: np.ndarray, offset: Any = None) -> np.ndarray:
    return np.exp(np.minimum(logs + _check_offset(offset, len(logs)), GREATEST_LOG))


def _check_offset(offset: Any, n_rows: int) -> np.ndarray:
    if offset is None:
        return np.zeros(n_rows)
    values = as_floats(offset, "offset")
    if values.shape not in ((), (n_rows,)):
        raise ValueError(f"offset must have shape ({n_rows},), got {values.shape}.")
    if not np.isfinite(values).all():
        raise ValueError(
            "offset must be finite. The logarithm of a zero exposure is not: drop those rows."
        )
    return np.broadcast_to(values, n_rows)


def _target_and_offset(y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    return y[:, 0], {"offset": y[:, 1]}
