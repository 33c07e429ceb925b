"""Survival times with at most ``s`` features."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags, check_consistent_length

from skmosparse._choosing.dealing import Labels
from skmosparse._model.inputs import are_repeats, as_floats, check_weights
from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse._model.losses.cox import COUNT, ENTRY, EVENT, TIME, Cox
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._runtime.durations import as_counts, converted
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.warn import warn
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._bounds import Bounds
from skmosparse.estimators._docs import with_shared_docs
from skmosparse.estimators._scoring import Decode
from skmosparse.estimators._survival import (
    NoEventsError,
    as_given,
    baseline_hazards,
    checked_entries,
    concordance,
    cumulative_baselines,
    entry_times,
    number_strata,
    times_and_events,
)
from skmosparse.estimators._validation import Reader, validate_table

C = TypeVar("C", bound="SparseParetoCoxRegression")

#: Efron's likelihood has a term for each repeat, so that larger whole weights count as others do.
_MOST_REPEATS = 50, 10**5
_FEW_CENSORED = 5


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
        The distinct times of the training rows, rising. Durations are counted in their own unit.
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

    _row_params = ("strata", "entry")
    _had_entry = False
    unique_times_: np.ndarray
    _baselines: dict[str, Any]
    _loss_name, _score_name = "mean negative log partial likelihood", "log of the hazard"
    #: The label of each stratum, or None for one that had no weight.
    _strata: list[Any] | None = None
    #: The NumPy type of the times in ``y``, unless they were plain numbers.
    _time_unit: str | None = None
    # Strata and entries that are given are always meant.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"strata": True, "entry": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"strata": True, "entry": True}

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = 10,
        *,
        ties: Literal["efron", "breslow"] = "efron",
        n_points: int = 100,
        selection: str | Callable[[Any], int] = "auto",
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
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
        self.ties = ties

    @property
    def _family(self) -> Cox:
        if not isinstance(self.ties, str) or self.ties not in ("efron", "breslow"):
            raise ValueError(f'ties must be "efron" or "breslow", got {self.ties!r}.')
        return Cox(efron=self.ties == "efron")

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

    @property
    def _reader(self) -> Reader:
        return _read_times

    def _read_rows(self, X: Any, y: Any, sample_weight: Any, *, reset: bool, **params: Any) -> Rows:
        rows = super()._read_rows(X, y, sample_weight, reset=reset, **params)
        coded, weights = rows.y, rows.weights
        if not weights @ coded[:, EVENT]:
            raise NoEventsError("y has no event with any weight: every row is censored.")
        for_each_row, in_any_case = _MOST_REPEATS
        few = weights.sum() <= max(for_each_row * len(weights), in_any_case)
        if few and are_repeats(weights) and self.sample_weight_kind != "relative":
            coded[:, COUNT] = np.maximum(weights, 1)
        unit = times_and_events(y)[2]
        if not reset:
            times = [TIME, *range(ENTRY, coded.shape[1])]
            coded[:, times] = self._in_fitted_unit(coded[:, times], unit, "y")
            return rows
        self._had_entry = params.get("entry") is not None
        if unit is not None and np.dtype(unit).kind == "M" and not self._had_entry:
            warn("y holds dates, so every row is at risk from 1970. Subtract each row's start.")
        self._fields, self._time_unit = getattr(getattr(y, "dtype", None), "names", None), unit
        labels, numbers = number_strata(params.get("strata"), len(coded))
        weighted = np.bincount(numbers, weights) > 0
        self._strata = labels and [each if weighted[k] else None for k, each in enumerate(labels)]
        return rows

    def _in_fitted_unit(self, counts: np.ndarray, unit: str | None, name: str) -> np.ndarray:
        if unit is not None and self._time_unit is not None:
            return converted(counts, unit, self._time_unit, name)
        if unit is not None:
            warn(
                f"The model does not know the unit of its times, so {name} is taken as plain "
                f"counts of {unit}. Pass numbers in the unit of the fit, or fit on durations."
            )
        return counts

    @property
    def _fitted_params(self) -> tuple[str, ...]:
        given = {"strata": self._strata is not None, "entry": self._had_entry}
        return tuple(name for name in given if given[name])

    def _encode(self, y: Any, **params: Any) -> np.ndarray:
        return _coded(y, params.get("strata"), params.get("entry"))

    @property
    def _decode(self) -> Decode:
        return partial(as_given, self._fields)

    def _labels(self, rows: AnyRows) -> Labels:
        assert isinstance(rows, Rows)
        return Labels(
            _events, stratify=bool((rows.y[rows.weights > 0, EVENT] == 0).sum() >= _FEW_CENSORED)
        )

    def _notes(self, fronts: Sequence[RidgeFront], rows: AnyRows) -> dict[str, Any]:
        assert isinstance(rows, Rows)
        times = np.unique(rows.y[rows.weights > 0, TIME])
        return {"unique_times_": times, "_baselines": baseline_hazards(fronts, rows)}

    def _keep_points(self, place: int, points: np.ndarray) -> None:
        self._baselines = self._baselines | {"logs": [self._baselines["logs"][place][points]]}

    @property
    def _ratio_name(self) -> str | None:
        return "hazard ratio"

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
        return self._linear_scores(X)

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
        scores, baselines = self._scores_and_baselines(X, strata, entry)
        counts, unit = as_counts(self.unique_times_ if times is None else times, "times")
        times = self._in_fitted_unit(np.atleast_1d(as_floats(counts, "times")), unit, "times")
        if times.ndim != 1 or np.isnan(times).any():
            raise ValueError("times must be a list of numbers, with no NaN.")
        logs = np.empty((len(scores), len(times)))
        for rows, steps, totals in baselines:
            logs[rows] = np.append(-np.inf, totals)[np.searchsorted(steps, times, "right")]
        return np.exp(np.minimum(logs + scores[:, None], GREATEST_LOG))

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
            Durations, or numbers in the unit of `unique_times_`, which is the default. A curve is
            flat after its stratum's last event.
        strata : array-like of shape (n_samples,) or (n_samples, n_strata_columns), optional
            Needed if the model was fitted with strata.
        entry : array-like of shape (n_samples,), optional
            If given, the chance is for a row that is known to have had no event up to this time.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        given = {"times": times, "strata": strata, "entry": entry}
        return np.exp(-self.predict_cumulative_hazard_function(X, **given))

    def predict_median(
        self, X: Any, *, strata: ArrayLike | None = None, entry: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the first time at which each row's chance of no event is at most a half.

        The arguments are those of `predict_survival_function`.

        Returns
        -------
        ndarray of shape (n_samples,)
            In the unit of `unique_times_`. It is infinite where the curve never gets so low.
        """
        scores, baselines = self._scores_and_baselines(X, strata, entry)
        medians, halfway = np.empty(len(scores)), np.log(np.log(2)) - scores
        for rows, steps, totals in baselines:
            medians[rows] = np.append(steps, np.inf)[np.searchsorted(totals, halfway[rows])]
        return medians

    def _scores_and_baselines(self, X: Any, strata: Any, entry: Any) -> tuple[np.ndarray, Any]:
        scores, strata, entry = gathered(
            self._linear_scores(X), self._given("strata", strata), entry
        )
        if not hasattr(self, "_baselines"):
            raise ValueError("A fold's model has no survival curves, so scoring cannot use them.")
        numbers, entries = self._fitted_strata(strata, len(scores)), np.full(len(scores), -np.inf)
        if entry is not None:
            entries = self._in_fitted_unit(*entry_times(entry, len(scores)), "entry")
        point = self._place, self.best_index_
        return scores, cumulative_baselines(self._baselines, point, numbers, entries)

    def _fitted_strata(self, strata: Any, n_rows: int) -> np.ndarray:
        labels, numbers = number_strata(strata, n_rows)
        if (labels is None) != (self._strata is None):
            raise ValueError("Pass strata if, and only if, the model was fitted with them.")
        if labels is None or self._strata is None:
            return numbers
        known = {label: number for number, label in enumerate(self._strata)}
        if unknown := [label for label in labels if label not in known]:
            raise ValueError(
                f"The strata {unknown} were not in the fit, or had no weight, and have no baseline."
            )
        return np.array([known[label] for label in labels])[numbers]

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
            If given, only rows of the same stratum are compared.
        entry : array-like of shape (n_samples,), optional
            If given, an event is compared only to the rows that had entered before it.

        Returns
        -------
        float
            1 is perfect, and 0.5 is chance. NaN, with a warning, if no pair can be ordered.
        """
        by_row = {"strata": self._given("strata", strata), "entry": self._given("entry", entry)}
        risks, y, sample_weight, by_row = gathered(self._linear_scores(X), y, sample_weight, by_row)
        self._warn_if_scored_without(**by_row)
        y = self._encode(y, **by_row)
        check_consistent_length(risks, y)
        return concordance(y, risks, check_weights(sample_weight, len(y)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _events(y: np.ndarray) -> np.ndarray:
    return y[:, EVENT].astype(np.intp)


def _read_times(
    model: Any, X: Any, y: Any, reset: bool, strata: Any = None, entry: Any = None
) -> tuple[Any, np.ndarray]:
    X, coded = validate_table(model, X, reset=reset), _coded(y, strata, entry)
    check_consistent_length(X, coded)
    return X, coded


def _coded(y: Any, strata: Any, entry: Any) -> np.ndarray:
    times, events, unit = times_and_events(y)
    columns = [times, events, number_strata(strata, len(times))[1], np.ones(len(times))]
    if entry is not None:
        columns.append(checked_entries(entry, times, unit))
    return np.column_stack(columns)
