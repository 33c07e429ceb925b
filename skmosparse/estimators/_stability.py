"""Feature selection by how often halves of the rows choose each feature."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from skmosparse._choosing.error_bound import least_threshold, most_chosen
from skmosparse._choosing.halves import draw_halves
from skmosparse._choosing.pvalues import combine, pvalues_of
from skmosparse._model.blocks import Blocks
from skmosparse._model.build import Spec, build_model
from skmosparse._model.rows import Rows
from skmosparse._responses.labels import matched_sets
from skmosparse._responses.survival import NoEventsError
from skmosparse._runtime.checks import check_count, check_positive
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.progress import progress_bar
from skmosparse._runtime.run import Run
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._encoding import EncodingModel
from skmosparse.estimators._fitting import fit_estimator
from skmosparse.estimators._pickling import PublicPickle
from skmosparse.estimators._problem import read_problem, settings_of
from skmosparse.estimators._routing import own_requests
from skmosparse.estimators._selector import LazySelectorMixin
from skmosparse.estimators._validation import check_sizes
from skmosparse.solvers._settings import make_seed

#: A half's front serves only to choose its features, which a few points do as well as many.
_MOST_POINTS = 10


class SparseParetoStabilitySelector(
    PublicPickle, MetaEstimatorMixin, LazySelectorMixin, BaseEstimator
):
    """Keep the features that most halves of the rows choose, with a bound on the false ones.

    This is stability selection on complementary pairs (Shah and Samworth, 2013). See
    :doc:`/explaining` for what its promises assume.

    Parameters
    ----------
    estimator : skmosparse estimator or additive model
        A clone is fitted to each half, by a quicker search than its own. An integer `s` should
        exceed the number of features that you expect to matter.
    max_false : float, default=1.0
        The most false features to keep, on average. A group of `feature_groups` counts once.
    threshold : float, optional
        The least frequency to keep, above 0 and up to 1. If given, `max_false` is not used.
    n_pairs : int, default=50
        How many times to split the rows in two.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    random_state : int, RandomState or None, default=0
        Seeds the splits.
    verbose : int, default=0
        If not zero, show a progress bar.

    Attributes
    ----------
    frequencies_ : ndarray of shape (n_features,)
        The share of the halves that chose each feature, or its group. It is 1 for those of
        `always_include` and `adjust_for`.
    threshold_ : float
        Features with at least this frequency are kept.
    pvalues_ : ndarray of shape (n_features,)
        For the hypothesis that a feature or its group adds nothing to the others, from tests of
        each half's features on the other half (Meinshausen, Meier and Bühlmann, 2009). They are
        already corrected for the number of features. Those of `adjust_for` are NaN.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    SparseParetoSelector : Keeps the features of one fit to all the rows.
    skmosparse.plotting.StabilityDisplay : Draws the frequencies against the threshold.

    References
    ----------
    R. D. Shah and R. J. Samworth (2013), "Variable selection with error control: another look at
    stability selection", Journal of the Royal Statistical Society B, 75(1), 55-80.

    N. Meinshausen, L. Meier and P. Bühlmann (2009), "p-Values for high-dimensional regression",
    Journal of the American Statistical Association, 104(488), 1671-1681.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skmosparse import SparseParetoLinearRegression
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> selector = SparseParetoStabilitySelector(SparseParetoLinearRegression(s=2), n_pairs=10)
    >>> selector.fit(X, y).get_feature_names_out().tolist()
    ['bmi', 's5']
    """

    # With routing on, rows that belong together must not be parted for want of a request.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        estimator: Any,
        *,
        max_false: float = 1.0,
        threshold: float | None = None,
        n_pairs: int = 50,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.max_false = max_false
        self.threshold = threshold
        self.n_pairs = n_pairs
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: Any, y: ArrayLike, *, groups: ArrayLike | None = None, **params: Any
    ) -> SparseParetoStabilitySelector:
        """Fit the estimator to each half of every split.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Classes are shared evenly between the halves.
        groups : array-like of shape (n_samples,), optional
            Rows with the same label stay in the same half, and may depend on one another. Without
            it, so do small `strata`, such as matched sets.
        **params : dict
            For the estimator's `fit`, such as ``sample_weight``, ``offset`` or ``strata``.

        Returns
        -------
        self
            If the fit fails, the selector stays as it was.

        Raises
        ------
        ValueError
            If no threshold can promise `max_false`. The message says which `s` would.
        """
        self._check_parameters()
        X, y, groups, params = gathered(X, y, groups, params)
        if get_config()["enable_metadata_routing"]:
            params = dict(process_routing(self, "fit", **params).estimator.fit)
        weights, reader = params.pop("sample_weight", None), clone(self.estimator)
        if isinstance(reader, EncodingModel):
            # Knots and levels do not follow the targets, so all halves may share them.
            by_row = params | {"groups": groups}
            inner, numbers, owners = reader._encoded(X, y, weights, by_row)  # noqa: SLF001
            found = self._on_halves(inner, numbers, y, weights, groups, params)
            firsts: Any = np.unique(owners, return_index=True)[1]
        else:
            found, firsts = self._on_halves(reader, X, y, weights, groups, params), slice(None)
        self.frequencies_, self.pvalues_ = found.frequencies[firsts], found.pvalues[firsts]
        self.n_features_in_, self.threshold_ = reader.n_features_in_, found.threshold
        if hasattr(reader, "feature_names_in_"):
            self.feature_names_in_ = reader.feature_names_in_
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def _on_halves(
        self, reader: Any, X: Any, y: Any, weights: Any, groups: Any, params: dict[str, Any]
    ) -> _Verdict:
        """`reader` is an unfitted estimator, which is left with the width and the names of `X`."""
        estimator, seed = _for_halves(reader), make_seed(self.random_state)
        settings_of(reader)
        problem, _ = read_problem(reader, X, y, weights, params | {"groups": groups})
        header, rows, response, spec, _ = problem
        assert isinstance(rows, Rows)
        n_rows, labels = len(rows.y), response.labels(rows)
        classes = np.unique(labels.of(rows.y), return_inverse=True)[1] if labels.stratify else None
        row_groups = matched_sets(params.get("strata"), n_rows) if groups is None else rows.groups
        estimator.set_params(sample_weight_kind="repeats" if spec.repeats else "relative")
        # The halves get the validated table, which has no names.
        bounds = None if spec.bounds is None else dict(enumerate(spec.bounds.T))
        estimator.set_params(always_include=spec.pinned, bounds=bounds)
        estimator.set_params(adjust_for=spec.covariates)
        estimator.set_params(feature_groups=header.group_labels(estimator.feature_groups))
        halves = draw_halves(rows.weights, classes, row_groups, self.n_pairs, seed)
        with (
            progress_bar(self.verbose, type(self).__name__) as advance,
            Run(None, self.n_jobs, advance).active() as run,
        ):
            blocks, sizes = build_model(spec, rows, run).blocks, check_sizes(estimator.s)
            # What cannot be promised is refused before the work. Under "auto", the bound is for at
            # most as many features as still allow the promise.
            most = int(np.max(sizes)) if sizes != "auto" else self._most_features(blocks)
            threshold = self._threshold(most, blocks)
            job = _Job(estimator, spec, y, params, row_groups, most)
            pairs = run.tasks(
                _fit_pair, (*rows[:4], job), [(half,) for half in halves], step="pair"
            )
        found = [each for pair in pairs for each in pair]
        if sizes == "auto":
            threshold = self._threshold(min(max(len(each.chosen) for each in found), most), blocks)
        frequencies, pvalues = _tally(found, spec)
        return _Verdict(frequencies[spec.groups], pvalues[spec.groups], threshold)

    def _check_parameters(self) -> None:
        inner = self.estimator
        if isinstance(inner, EncodingModel):
            inner = inner.estimator
        if not isinstance(inner, SparseParetoEstimator):
            raise TypeError(
                "estimator must be a skmosparse estimator that can be fitted again, such as "
                f"SparseParetoLinearRegression, got {self.estimator!r}. It needs no pipeline, "
                "since it scales the columns within each half itself."
            )
        if isinstance(inner.cv, Iterable):
            raise ValueError(
                "The estimator's cv lists splits of all the rows, which do not suit a half. "
                "Pass a splitter or a number of folds."
            )
        check_count(self.n_pairs, "n_pairs")
        check_positive(self.max_false, "max_false")
        if self.threshold is not None and check_positive(self.threshold, "threshold") > 1:
            raise ValueError(f"threshold is a frequency, at most 1, got {self.threshold!r}.")

    def _most_features(self, blocks: Blocks) -> int:
        if self.threshold is not None:
            return blocks.n_pinned + len(blocks)
        return blocks.n_pinned + max(most_chosen(len(blocks), self.n_pairs, self.max_false), 1)

    def _threshold(self, s: int, blocks: Blocks) -> float:
        if self.threshold is not None:
            return float(self.threshold)
        threshold = least_threshold(
            blocks.n_to_choose(s), len(blocks), self.n_pairs, self.max_false
        )
        if threshold is not None:
            return threshold
        most = most_chosen(len(blocks), self.n_pairs, self.max_false)
        cure = f"Use s={most + blocks.n_pinned} or less" if most else "Nor can it with any other s"
        raise ValueError(
            f"No threshold can promise max_false={self.max_false} with s={s} and {len(blocks)} "
            f"feature(s) to choose from. {cure}. You can also raise max_false or n_pairs, or set "
            "threshold."
        )

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.frequencies_ >= self.threshold_

    def get_metadata_routing(self) -> MetadataRouter:
        """Take ``groups``, and route other metadata from `fit` to the estimator's.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
        """
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(own_requests(self))
        return router.add(estimator=self.estimator, method_mapping=mapping)


class _Job(NamedTuple):
    """What every pair of halves does. It must pickle."""

    estimator: Any
    spec: Spec
    #: The targets as the user gave them.
    y: Any
    params: dict[str, Any]
    row_groups: np.ndarray | None
    #: The most that the bound allows for.
    most_features: int


class _Verdict(NamedTuple):
    frequencies: np.ndarray
    pvalues: np.ndarray
    threshold: float


class _Half(NamedTuple):
    """The groups of columns that a half chose, and their p-values on the other half."""

    chosen: np.ndarray
    pvalues: np.ndarray


def _for_halves(estimator: Any) -> Any:
    """A copy that searches less hard. A hundred fits average out what one of them misses."""
    light, sizes = clone(estimator), check_sizes(estimator.s)
    n_points = min(check_count(light.n_points, "n_points", minimum=2), _MOST_POINTS)
    n_starts = 1 if light.n_starts == "auto" else light.n_starts
    if light.selection == "auto" and sizes != "auto" and np.size(sizes) == 1:
        light.set_params(selection=_with_a_second_chance, cv=None)
    return light.set_params(n_points=n_points, n_starts=n_starts, verbose=0)


def _with_a_second_chance(model: Any) -> int:
    """Choose by the default rule or, if that finds only noise in this half, by RIC.

    Half the rows may be too few for a weak signal to pass the default test. Yet a half must be free
    to choose nothing: if all had to hold features, then on a table of noise they would agree on
    more false ones than the bound allows.
    """
    return model.best_index_ or model.select("ric").best_index_


def _fit_pair(
    X: Any, y: np.ndarray, weights: np.ndarray, counts: np.ndarray, job: _Job, first: np.ndarray
) -> list[_Half]:
    # Weighting the rows spares a copy of X, and keeps a class that a half lacks.
    halves = [Rows(X, y, weights * own, counts * own, job.row_groups) for own in (first, ~first)]
    with Run().active() as run:
        choices, found = [_choose(job, half, run) for half in halves], []
        for chosen, others, their_choice in zip(choices, halves[::-1], choices[::-1], strict=True):
            if chosen is None:
                chosen = np.unique(job.spec.groups[job.spec.pinned])
            pvalues = np.ones(len(chosen))
            if their_choice is not None:
                pvalues = np.minimum(len(chosen) * pvalues_of(job.spec, others, chosen, run), 1)
            found.append(_Half(chosen, pvalues))
    return found


def _choose(job: _Job, half: Rows, run: Run) -> np.ndarray | None:
    """The groups of columns that a half holds, or None if it has no event to learn from."""
    groups, fitted = job.spec.groups, clone(job.estimator)
    params = job.params | ({} if job.row_groups is None else {"groups": job.row_groups})
    try:
        fit_estimator(fitted, half.X, job.y, half.sample_weight, params, "support")
    except NoEventsError:
        return None
    pinned, widths = groups[job.spec.pinned], np.bincount(groups)
    chosen = np.union1d(groups[fitted.support_], pinned)
    chosen = np.setdiff1d(chosen, groups[list(job.spec.covariates)])
    # The bound on false features needs only that noise is held no more often than by a random draw
    # of k among p groups. But the search favours wide groups, even of noise, and a half may choose
    # more than k. Such a feature counts only if its p-value is at most k / p, as that of noise is
    # just so often.
    in_doubt = (widths[chosen] > widths.min()) | (len(chosen) > job.most_features)
    if (in_doubt := in_doubt & ~np.isin(chosen, pinned)).any():
        level = (min(len(chosen), job.most_features) - len(np.unique(pinned))) / len(widths)
        chosen = chosen[~in_doubt | (pvalues_of(job.spec, half, chosen, run) <= level)]
    return chosen


def _tally(halves: list[_Half], spec: Spec) -> tuple[np.ndarray, np.ndarray]:
    """The frequency and the p-value of each group of columns."""
    chosen, own = (np.concatenate(field) for field in zip(*halves, strict=True))
    counts = np.bincount(chosen, minlength=spec.groups.max() + 1)
    pvalues = np.ones(len(counts))
    for group in np.flatnonzero(counts):
        pvalues[group] = combine(own[chosen == group], len(halves))
    adjusting = spec.groups[list(spec.covariates)]
    counts[adjusting], pvalues[adjusting] = len(halves), np.nan
    return counts / len(halves), pvalues
