"""What the estimators share: validate, build a problem, run SFSD, and pick a point."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.validation import check_is_fitted

from skmosparse._choosing.candidates import Candidates
from skmosparse._choosing.fitting import find_candidates
from skmosparse._choosing.folds import Job, Scorer, Split, SpreadSplit
from skmosparse._choosing.rules import CV_RULES, check_selection
from skmosparse._model.build import Spec, build_model
from skmosparse._model.inputs import check_pinned, check_weights, number_groups
from skmosparse._model.linear import LinearModel
from skmosparse._model.losses.base import RowSumFamily
from skmosparse._model.rows import AnyRows, Rows, SpreadRows
from skmosparse._runtime.checks import check_flag
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.progress import progress_bar
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import engine_for
from skmosparse._runtime.warn import warn
from skmosparse.certify._certificate import Certificate, make_certificate
from skmosparse.certify._proof import Proof, prove
from skmosparse.estimators._bounds import Bounds, check_bounds
from skmosparse.estimators._callbacks import fit_task, step_reporter, with_callbacks
from skmosparse.estimators._dask import has_dense_pieces, read_pieces
from skmosparse.estimators._explaining import ExplainedFront
from skmosparse.estimators._fitted_front import predictor
from skmosparse.estimators._scoring import Decode, FoldScorer, as_it_is, needs_weights
from skmosparse.estimators._splits import (
    ShuffledFolds,
    make_splits,
    make_spread_splits,
    splitter_params,
    worth_folding,
)
from skmosparse.estimators._training import (
    check_same_constraints,
    check_same_data,
    constraints,
    deviations,
    fingerprint,
)
from skmosparse.estimators._validation import (
    Reader,
    check_points,
    check_sizes,
    group_labels,
    pinned_indices,
    unchanged_on_error,
    warn_of_numbered_columns,
)
from skmosparse.solvers._settings import Settings, make_seed, warn_of_early_stop
from skmosparse.solvers._sizes import shares_work

E = TypeVar("E", bound="SparseParetoEstimator")
T = TypeVar("T", Rows, SpreadRows)


class SparseParetoEstimator(ExplainedFront, metaclass=ABCMeta):
    """Fitting. `FittedFront` and `ExplainedFront` have all that comes after it."""

    #: The name of the scorer that reports minus the family's loss, if scikit-learn has one.
    _loss_scorer: str | None = None

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = 10,
        *,
        n_points: int = 100,
        selection: str | Callable[[Any], int] = "auto",
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        fit_intercept: bool = True,
        standardize: bool = False,
        feature_groups: ArrayLike | Callable[[str], Any] | None = None,
        always_include: ArrayLike | None = None,
        bounds: Bounds = None,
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
        self.s = s
        self.n_points = n_points
        self.selection = selection
        self.cv = cv
        self.scoring = scoring
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.feature_groups = feature_groups
        self.always_include = always_include
        self.bounds = bounds
        self.init = init
        self.descent = descent
        self.n_starts = n_starts
        self.max_time = max_time
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @with_callbacks
    def fit(
        self: E, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> E:
        """Find the front, and choose a point on it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            It may be a memory map, or a Dask array or frame: see :doc:`/large`.
        y : array-like of shape (n_samples,), or (n_samples, n_targets) for regression
        sample_weight : array-like of shape (n_samples,), optional
            A weight of 2 counts as a repeated row, and one of 0 as a dropped row.
        **params : dict
            Metadata for the `cv` splitter, such as ``groups``.

        Returns
        -------
        self
            If the fit fails, the estimator stays as it was.
        """
        s, settings = check_sizes(self.s), self._settings()
        deadline, seed = Deadline.after(self.max_time, "max_time"), make_seed(self.random_state)
        rule = "auto" if callable(self.selection) else self.selection
        if not (has_dense_pieces(X) and self._works_on_pieces(settings, rule)):
            X, y, sample_weight, params = gathered(X, y, sample_weight, params)
        with unchanged_on_error(self), engine_for(X, deadline) as engine:
            by_row = {name: params.pop(name, None) for name in self._row_params}
            for_splitter = splitter_params(self, params)
            warn_of_numbered_columns(self, X)
            rows: AnyRows
            if engine is None:
                rows = self._read_rows(X, y, sample_weight, reset=True, **by_row)
            else:
                values = {"y": y, "sample_weight": sample_weight, **by_row}
                rows, for_splitter = read_pieces(
                    self, self._reader, engine, X, values, for_splitter
                )
                rows = self._prepared(rows, True, **by_row)
            several = not isinstance(s, int)
            scorer = self._scorer(rows) if rule in CV_RULES else None
            spec = self._spec_for_fit(rows, settings)
            shared, steadied = several and shares_work(settings), several and self.cv is None
            job = Job(spec, settings, seed, shared, scorer, steadied)
            splits = self._splits(rows, rule, several, seed, for_splitter)
            if not splits and params.get("groups") is not None:
                warn(f"groups is ignored: selection={self.selection!r} does not cross-validate.")
            with (
                progress_bar(self.verbose, type(self).__name__) as advance,
                fit_task(self, X, y, sample_weight, max_subtasks=None) as context,
                Run(deadline, self.n_jobs, step_reporter(self, context, advance)).active() as run,
            ):
                model = build_model(job.spec, rows, run)
                self._training: dict[str, Any] = {
                    "constraints": constraints(s, job.spec, self.feature_groups is not None),
                    "data": fingerprint(rows, model, is_classifier(self), run),
                    "deviations": deviations(model, self.fit_intercept, run),
                    "units": model.design.units.copy() if self.standardize else None,
                }
                found = find_candidates(model, job, s, rule, rows, splits, run)
                self.n_iter_ = found.n_iter
                self._note(found.candidates, rows)
                self._adopt(found.candidates, self.selection)
            warn_of_early_stop(found.stop_reasons, deadline)
        return self

    def certify(
        self,
        X: Any,
        y: ArrayLike,
        *,
        points: Literal["best", "all"] | ArrayLike = "best",
        time_limit: float | None = 10,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Certificate:
        """Prove how far points of the front can be from the best possible.

        For each point, branch and bound finds a lower bound on the training loss of every model
        with at most `s_` features and a norm no larger than the point's. This estimator is not
        changed. See :doc:`/certificates`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), or (n_samples, n_targets) for regression
            The data that the model was fitted on. The rows may be in another order.
        points : "best", "all", int or array-like of int, default="best"
            The chosen point, every point, or indices into the front.
        time_limit : float or None, default=10
            Seconds for all the points together; None for no limit. At the limit the bounds are
            looser, but still valid.
        sample_weight : array-like of shape (n_samples,), optional
            The weights that the model was fitted with.
        **params : dict
            Any other values by row that `fit` was given.

        Returns
        -------
        skmosparse.certify.Certificate
            The bounds and gaps, and a copy of this estimator with any better points found.

        Raises
        ------
        ValueError
            If the data, or a parameter that defines the problem, is not as it was in the fit.
            Also for the Poisson, Tweedie and Cox losses, which have no certificates.
        """
        check_is_fitted(self)
        self._check_provable("certify")
        deadline = Deadline.after(time_limit, "time_limit")
        indices = check_points(points, len(self._front), self.best_index_)
        with Run(deadline).active() as run:
            model = self._training_model(X, y, sample_weight, run, **params)
            proof = prove(model, self.s_, self._front, indices, run)
        return make_certificate(
            indices, self.pareto_objectives_[:, 0], proof.bounds, self._after(proof)
        )

    def _after(self: E, proof: Proof) -> E:
        """A copy with the proof's front: at the rule's point, unless `select` had moved it."""
        if (proof.origins >= 0).all():
            return self._copy()
        place = self._place
        within = proof.front.objectives[:, 1] <= self.pareto_objectives_[self.best_index_, 1]
        index = (
            None if self.best_index_ == self._best_by_size[place] else np.flatnonzero(within)[-1]
        )
        candidates = self._candidates.repaired(place, proof.front, proof.origins)
        return self._adopted(candidates, self.selection, self.s_, index)

    def _settings(self) -> Settings:
        check_selection(self.selection)
        check_flag(self.fit_intercept, "fit_intercept")
        check_flag(self.standardize, "standardize")
        return Settings(
            1,  # each size takes its turn here
            self.init,
            self.descent,
            self.n_points,
            self.n_starts,
            None,
            self.tol,
            self.max_iter,
        )

    @property
    @abstractmethod
    def _reader(self) -> Reader:
        """What validates ``X`` and ``y``, whole or a piece at a time."""

    def _prepared(self, rows: T, reset: bool, **params: Any) -> T:
        """Finish what needs all pieces. On `reset`, keep what predictions need to know of them."""
        return rows

    def _read_rows(self, X: Any, y: Any, sample_weight: Any, *, reset: bool, **params: Any) -> Rows:
        X, y = self._reader(self, X, y, reset, **params)
        weights = check_weights(sample_weight, len(y))
        return self._prepared(Rows(X, y, weights, weights), reset, **params)

    def _works_on_pieces(self, settings: Settings, rule: str) -> bool:
        """Whether the fit needs only sums over the rows."""
        is_row_sum = is_classifier(self) or isinstance(self._family, RowSumFamily)
        own_scoring = rule in CV_RULES and self.scoring not in (None, self._loss_scorer)
        return is_row_sum and shares_work(settings) and not own_scoring

    def _note(self, candidates: Candidates, rows: AnyRows) -> None:
        """Keep what predictions need beside the fronts."""

    @property
    def _decode(self) -> Decode:
        return as_it_is

    def _labels(self, rows: Rows) -> tuple[np.ndarray, bool]:
        """What a splitter sees as ``y``, and whether to share its values evenly between folds."""
        return self._decode(rows.y)[0], is_classifier(self)

    def _has_one_output(self, rows: AnyRows) -> bool:
        return True

    def _spec(self) -> Spec:
        n_columns, names = self.n_features_in_, getattr(self, "feature_names_in_", None)
        groups = number_groups(group_labels(self.feature_groups, names), n_columns)
        pinned = check_pinned(pinned_indices(self.always_include, names), n_columns)
        bounds = check_bounds(self.bounds, n_columns, names)
        return Spec(self._family, self.fit_intercept, groups, pinned, self.standardize, bounds)

    def _spec_for_fit(self, rows: AnyRows, settings: Settings) -> Spec:
        """`_spec`, unless some options do not go together."""
        spec = self._spec()
        bounded = spec.bounds is not None
        if bounded and not self._has_one_output(rows):
            raise ValueError("bounds needs one target or two classes, but y has more.")
        if (bounded or not spec.family.has_greatest_curvature) and not shares_work(settings):
            what = "bounds" if bounded else type(self).__name__
            raise ValueError(f'{what} works only with init="swap" and descent="newton".')
        return spec

    def _splits(
        self, rows: AnyRows, rule: str, several: bool, seed: int, params: dict[str, Any]
    ) -> Sequence[Split | SpreadSplit]:
        """The folds, or none if the rule does without."""
        if not (rule in CV_RULES or (rule == "auto" and several)):
            return []
        cv = ShuffledFolds(seed, rule in CV_RULES) if self.cv is None and several else self.cv
        optional = rule == "auto" and self.cv is None
        if isinstance(rows, Rows):
            labels, stratify = self._labels(rows)
            if optional and not worth_folding(rows._replace(y=labels), stratify):
                return []
            return make_splits(cv, rows, labels, params, stratify)
        if optional and not worth_folding(rows, is_classifier(self)):
            return []
        return make_spread_splits(cv, rows, self._decode, params, is_classifier(self))

    def _scorer(self, rows: AnyRows) -> Scorer | Literal["loss"] | None:
        if self.scoring is None:
            return None
        if self.scoring == self._loss_scorer:
            return "loss"
        assert isinstance(rows, Rows)
        weighted = needs_weights(self.scoring, rows.sample_weight)
        # The splitter and the rule may not pickle, and a scorer has no use for them.
        known = {*self.get_params(deep=False), "n_features_in_", "classes_"} - {"cv", "selection"}
        attributes = {name: value for name, value in vars(self).items() if name in known}
        make = partial(predictor, type(self), attributes)
        return FoldScorer(self.scoring, weighted, make, self._decode, attributes.get("classes_"))

    def _training_spec(self) -> Spec:
        self._settings()
        spec = self._spec()
        now = constraints(check_sizes(self.s), spec, self.feature_groups is not None)
        check_same_constraints(self._training["constraints"], now)
        return spec

    def _training_model(
        self, X: Any, y: Any, sample_weight: Any, run: Run, **params: Any
    ) -> LinearModel:
        spec, classifier = self._training_spec(), is_classifier(self)
        X, y, sample_weight, params = gathered(X, y, sample_weight, self._checked(params))
        rows = self._read_rows(X, y, sample_weight, reset=False, **params)
        model = build_model(spec, rows, run, with_round_off=True)
        check_same_data(
            self._training["data"], fingerprint(rows, model, classifier, run), classifier
        )
        return model

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata, such as ``groups``, from `fit` to the `cv` splitter.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
        """
        mapping = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=self.cv, method_mapping=mapping)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def read_problem(
    model: SparseParetoEstimator, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]
) -> tuple[Rows, Spec, np.ndarray | None]:
    """Validate as `fit` does, and leave the columns' names and the classes on `model`.

    Also returns the numbered classes, if they are to be shared evenly between parts of the rows.
    """
    settings = model._settings()
    by_row = {name: params.get(name) for name in model._row_params}
    rows = model._read_rows(X, y, sample_weight, reset=True, **by_row)
    labels, stratify = model._labels(rows)
    classes = np.unique(labels, return_inverse=True)[1] if stratify else None
    return rows, model._spec_for_fit(rows, settings), classes
