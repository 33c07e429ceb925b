"""Survival times with at most ``s`` features."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from skmosparse._responses.base import Targets
from skmosparse._responses.survival import Survival
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._bounds import Bounds
from skmosparse.estimators._docs import with_shared_docs
from skmosparse.estimators._predicting import from_scores

C = TypeVar("C", bound="SparseParetoCoxRegression")


@with_shared_docs
class SparseParetoCoxRegression(SparseParetoEstimator):
    """Cox regression with at most `s` features, for times to an event that may be censored.

    {method}

    The loss is the mean negative log partial likelihood. `y` has two columns: the time, and then 1
    for an event or 0 for a censored row. `fit` also takes strata and times of late entry. See
    :doc:`/losses`.

    Parameters
    ----------
    {parameters, with the default solvers and no intercept}
    ties : {"efron", "breslow"}, default="efron"
        How the likelihood treats events at the same time. Efron's method is the more accurate.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The chosen model's coefficients, which are zero for the features that it leaves out. One
        unit of a column multiplies the hazard by the exponential of its coefficient.
    intercept_ : float
        Always zero: the baseline hazard takes its place.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times of the training rows, rising. They are NumPy's durations or dates if
        `y` held such, and dates with a time zone are in UTC.
    {attributes}

    See Also
    --------
    {see also}

    References
    ----------
    {references}

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 8))
    >>> lives = rng.exponential(np.exp(-X[:, 2] + X[:, 6]))
    >>> y = np.column_stack([np.minimum(lives, 2), lives < 2])
    >>> SparseParetoCoxRegression(s=2).fit(X, y).support_.nonzero()[0].tolist()
    [2, 6]
    """

    unique_times_: np.ndarray
    # Strata and entries that are given are always meant.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"strata": True, "entry": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"strata": True, "entry": True}

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = "auto",
        *,
        ties: Literal["efron", "breslow"] = "efron",
        n_points: int = 100,
        selection: str | Callable[[Any], int] = "auto",
        size_tolerance: float = 0.0,
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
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
        self.ties = ties

    def _response(self, targets: Targets) -> Survival:
        return Survival(targets=targets, ties=self.ties, sample_weight_kind=self.sample_weight_kind)

    def fit(
        self: C,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> C:
        """Find the front, and choose a point on it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples, 2), or structured array of shape (n_samples,)
            Two columns: the time, and then 1 for an event or 0 if the row was censored. Or two
            fields, in scikit-survival's order: the event, and then the time. The times are numbers
            or durations.
        sample_weight : array-like of shape (n_samples,), optional
            A weight of 0 drops a row. `sample_weight_kind` says what the others mean.
        strata : array-like of shape (n_samples,) or (n_samples, n_strata_columns), optional
            Rows with the same labels share a baseline hazard, and are compared only to each other.
            The columns of a frame go by name from then on.
        entry : array-like of shape (n_samples,), optional
            The time after which each row is at risk. For features that change over time, give a
            subject a row for each stretch, and its label in `groups`.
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
        return super().fit(X, y, sample_weight, strata=strata, entry=entry, groups=groups, **params)

    def predict(self, X: Any) -> np.ndarray:
        """Return the risk score ``X @ coef_``, the logarithm of each row's relative hazard.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            A greater score means an earlier event.
        """
        return from_scores(self, X)

    def predict_cumulative_hazard_function(
        self,
        X: Any,
        *,
        times: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return each row's hazard, summed up to each time, by Breslow's baseline.

        The arguments are those of `predict_survival_function`, whose logarithm is minus this.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        given = {"times": times, "strata": strata, "entry": entry}
        return from_scores(self, X, "predict_cumulative_hazard_function", **given)

    def predict_survival_function(
        self,
        X: Any,
        *,
        times: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return each row's chance of no event up to each time, by Breslow's baseline hazard.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        times : array-like of shape (n_times,), optional
            Numbers or durations, as the fit's times were. The default is `unique_times_`. A curve
            is flat after its stratum's last event.
        strata : array-like of shape (n_samples,) or (n_samples, n_strata_columns), optional
            Needed if the model was fitted with strata.
        entry : array-like of shape (n_samples,), optional
            If given, the chance is for a row that is known to have had no event up to this time.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        given = {"times": times, "strata": strata, "entry": entry}
        return from_scores(self, X, "predict_survival_function", **given)

    def predict_median(
        self, X: Any, *, strata: ArrayLike | None = None, entry: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the first time at which each row's chance of no event is at most a half.

        The arguments are those of `predict_survival_function`.

        Returns
        -------
        ndarray of shape (n_samples,)
            Of the type of `unique_times_`. Where the curve never gets so low, a number is infinite,
            and a duration or a date is NaT.
        """
        return from_scores(self, X, "predict_median", strata=strata, entry=entry)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's concordance: how often the row with the earlier event has more risk.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples, 2), or structured array of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            A pair of rows counts as the product of their weights.
        strata : array-like of shape (n_samples,) or (n_samples, n_strata_columns), optional
            Only rows of the same stratum are compared. Needed if the fit had strata.
        entry : array-like of shape (n_samples,), optional
            An event is compared only to the rows that had entered before it. Needed if the fit
            had entries.

        Returns
        -------
        float
            1 is perfect, and 0.5 is chance. NaN, with a warning, if no pair can be ordered.
        """
        return from_scores(self, X, "score", y, sample_weight, strata=strata, entry=entry)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
