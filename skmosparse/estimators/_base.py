"""The fit that the estimators share: read the rows, find the fronts, and pick a point."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from skmosparse._choosing.fitting import find_candidates
from skmosparse._choosing.folds import Job, Scorer, grouped_by_fold
from skmosparse._choosing.rules import COUNTING_RULES, CV_RULES
from skmosparse._model.baseline import undetermined
from skmosparse._model.build import Spec, build_model
from skmosparse._model.linear import LinearModel
from skmosparse._model.losses.base import RowSumFamily
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.progress import progress_bar
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import engine_for
from skmosparse._runtime.warn import warn
from skmosparse.estimators._callbacks import fit_task, step_reporter, with_callbacks
from skmosparse.estimators._dask import has_dense_partitions, read_partitions
from skmosparse.estimators._fitted_front import predictor
from skmosparse.estimators._scoring import FoldScorer, needs_weights
from skmosparse.estimators._serving import ServedFront
from skmosparse.estimators._splits import Folding, splitter_params
from skmosparse.estimators._training import (
    constraints,
    deviations,
    fingerprint,
)
from skmosparse.estimators._validation import (
    check_sizes,
    unchanged_on_error,
    warn_of_numbered_columns,
)
from skmosparse.estimators._weights import warn_of_large_repeats, with_groups
from skmosparse.solvers._settings import Settings, make_seed, warn_of_early_stop
from skmosparse.solvers._sizes import shares_work

E = TypeVar("E", bound="SparseParetoEstimator")


class SparseParetoEstimator(ServedFront):
    """Fitting. Its bases read the problem, and have all that comes after the fit."""

    #: The name of the scorer that reports minus the family's loss, if scikit-learn has one.
    _loss_scorer: str | None = None
    # Groups that are given are always meant.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    @with_callbacks
    def fit(
        self: E,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> E:
        """Find the front, and choose a point on it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            It may be a memory map, or a Dask array or frame: see :doc:`/large`.
        y : array-like of shape (n_samples,), or (n_samples, n_targets) for regression
        sample_weight : array-like of shape (n_samples,), optional
            A weight of 0 drops a row. `sample_weight_kind` says what the others mean.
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
        s, settings = check_sizes(self.s), self._settings()
        deadline, seed = Deadline.after(self.max_time, "max_time"), make_seed(self.random_state)
        params |= {} if groups is None else {"groups": groups}
        rule = "auto" if callable(self.selection) else self.selection
        if not (has_dense_partitions(X) and self._works_on_partitions(settings, rule)):
            X, y, sample_weight, params = gathered(X, y, sample_weight, params)
        with unchanged_on_error(self), engine_for(X, deadline) as engine:
            by_row = {name: params.pop(name, None) for name in self._row_params}
            warn_of_numbered_columns(self, X)
            rows: AnyRows
            if engine is None:
                rows = self._read_rows(X, y, sample_weight, reset=True, **by_row)
            else:
                values = {"y": y, "sample_weight": sample_weight, **by_row}
                rows, params = read_partitions(self, self._reader, engine, X, values, params)
                rows = self._prepared(rows, True, **by_row)
            rows, spec = with_groups(rows, params.get("groups")), self._spec_for_fit(rows, settings)
            if spec.repeats and self.sample_weight_kind == "auto" and rule in COUNTING_RULES:
                warn_of_large_repeats(rows)
            job = Job(
                spec=spec,
                settings=settings,
                seed=seed,
                shared=shares_work(settings)
                and (s == "auto" or (isinstance(s, tuple) and len(s) > 1)),
                scorer=self._scorer(rows) if rule in CV_RULES else None,
                users_folds=self.cv is not None,
            )
            folding = Folding(self.cv, self._labels(rows), splitter_params(self, params), seed)
            splits = folding.splits(rows, rule, several=not isinstance(s, int))
            with (
                progress_bar(self.verbose, type(self).__name__) as advance,
                fit_task(self, X, y, sample_weight, max_subtasks=None) as context,
                Run(
                    deadline,
                    self.n_jobs,
                    step_reporter(self, context, advance),
                    advance and advance.report,
                ).active() as run,
            ):
                by_fold = splits and job.users_folds and params.get("groups") is None
                model = build_model(spec, grouped_by_fold(rows, splits) if by_fold else rows, run)
                self._training: dict[str, Any] = {
                    "constraints": constraints(s, job.spec, self.feature_groups is not None),
                    "data": fingerprint(rows, model, is_classifier(self)),
                    "deviations": deviations(model),
                    "units": model.design.units.copy() if self.standardize else None,
                    "n_rows": model.design.n_rows,
                }
                self._warn_of_covariates(model, spec, run)
                found = find_candidates(model, job, s, rule, rows, splits, run)
                self.n_iter_ = found.n_iter
                self.__dict__ |= self._notes(found.candidates.fronts, rows)
                self._adopt(found.candidates, self.selection)
            warn_of_early_stop(found.stop_reasons, deadline)
        return self

    def _warn_of_covariates(self, model: LinearModel, spec: Spec, run: Run) -> None:
        if not spec.covariates:
            return
        collinear, separating = undetermined(model, run)
        constant = np.setdiff1d(spec.covariates, model.blocks.covariates)
        if len(collinear := np.union1d(collinear, constant)):
            warn(
                f"In adjust_for, {self._features().names(collinear)} are constant or collinear, so "
                "their coefficients are not determined. The predictions are. Leave some out."
            )
        if len(separating):
            warn(
                f"In adjust_for, {self._features().names(separating)} separate the outcomes of "
                "some rows perfectly, so their best coefficients are infinite. Large ones stand "
                "in. To shrink them, move them to always_include."
            )

    def _works_on_partitions(self, settings: Settings, rule: str) -> bool:
        """Whether the fit needs only sums over the rows."""
        is_row_sum = is_classifier(self) or isinstance(self._family, RowSumFamily)
        own_scoring = rule in CV_RULES and self.scoring not in (None, self._loss_scorer)
        return is_row_sum and shares_work(settings) and not own_scoring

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

    def get_metadata_routing(self) -> MetadataRouter:
        """Take ``groups``, and route metadata from `fit` to the `cv` splitter.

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
