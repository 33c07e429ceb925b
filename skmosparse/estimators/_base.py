"""What both estimators share: validate, build a problem, run SFSD, and pick a point."""

from __future__ import annotations

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from skmosparse._runtime import Deadline, Run, progress_bar
from skmosparse._warn import warn
from skmosparse.certify import Certificate
from skmosparse.estimators._callbacks import fit_task, step_reporter, with_callbacks
from skmosparse.estimators._certification import certify, training_record
from skmosparse.estimators._cross_validation import cross_validate, make_splits, splitter_params
from skmosparse.estimators._fitted_front import FittedFront
from skmosparse.estimators._selection import CV_RULES, check_selection
from skmosparse.estimators._validation import Data, check_flag, pinned_indices, unchanged_on_error
from skmosparse.problems._linear_model import LinearModelProblem
from skmosparse.solvers._sfsd import Settings, make_seed, solve, warn_of_early_stop
from skmosparse.solvers._tuned.finish import refit_front

E = TypeVar("E", bound="SparseParetoEstimator")


class SparseParetoEstimator(FittedFront, metaclass=ABCMeta):
    """Fitting. `FittedFront` has all that comes after it."""

    _problem_class: type[LinearModelProblem]
    #: The name of the scorer that `_held_out_score` agrees with.
    _loss_scorer: str

    def __init__(
        self,
        s: int = 10,
        *,
        n_points: int = 100,
        selection: str | Callable[[Any], int] = "ric",
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        fit_intercept: bool = True,
        feature_groups: ArrayLike | None = None,
        always_include: ArrayLike | None = None,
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
        self.feature_groups = feature_groups
        self.always_include = always_include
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
        with unchanged_on_error(self):
            settings, deadline = self._settings(), Deadline.after(self.max_time, "max_time")
            seed, for_splitter = make_seed(self.random_state), splitter_params(self, params)
            data = self._validate_training_data(X, y, sample_weight, reset=True)
            splits = make_splits(self, data, for_splitter) if self.selection in CV_RULES else []
            if not splits and params.get("groups") is not None:
                warn(f"groups is ignored: selection={self.selection!r} does not cross-validate.")
            with (
                progress_bar(self.verbose, type(self).__name__) as advance,
                fit_task(self, X, y, sample_weight, max_subtasks=None) as context,
                Run(deadline, self.n_jobs, step_reporter(self, context, advance)).active() as run,
            ):
                # The final model matters most, and gets the time of two folds.
                with run.for_share(2 / (2 + len(splits) / run.n_workers)):
                    reasons = [self._fit_final(data, settings, seed, run)]
                self._fold_scores = None
                if splits:
                    self._fold_scores, more = cross_validate(
                        self, data, splits, settings, seed, run
                    )
                    reasons += more
                self._choose(self.selection)
            warn_of_early_stop(reasons, deadline)
        return self

    def certify(
        self,
        X: Any,
        y: ArrayLike,
        *,
        points: Literal["best", "all"] | ArrayLike = "best",
        time_limit: float | None = 10,
        sample_weight: ArrayLike | None = None,
    ) -> Certificate:
        """Prove how far points of the front can be from the best possible.

        For each point, branch and bound finds a lower bound on the training loss of every model
        with at most `s` features and a norm no larger than the point's. This estimator is not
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

        Returns
        -------
        skmosparse.certify.Certificate
            The bounds and gaps, and a copy of this estimator with any better points found.

        Raises
        ------
        ValueError
            If the data, or a parameter that defines the problem, is not as it was in the fit.
        """
        return certify(self, X, y, points, time_limit, sample_weight)

    def _settings(self) -> Settings:
        check_selection(self.selection)
        check_flag(self.fit_intercept, "fit_intercept")
        return Settings(
            self.s,
            self.init,
            self.descent,
            self.n_points,
            self.n_starts,
            None,
            self.tol,
            self.max_iter,
        )

    @abstractmethod
    def _validate_training_data(
        self, X: Any, y: Any, sample_weight: Any, *, reset: bool
    ) -> Data: ...

    def _note_targets(self, data: Data) -> None:
        """Keep what predictions need to know of the training targets."""

    def _make_problem(self, data: Data) -> LinearModelProblem:
        with config_context(assume_finite=True):
            return self._problem_class(
                data.X,
                data.y,
                fit_intercept=self.fit_intercept,
                sample_weight=data.weights,
                feature_groups=self.feature_groups,
                always_include=pinned_indices(
                    self.always_include, getattr(self, "feature_names_in_", None)
                ),
            )

    def _fit_final(self, data: Data, settings: Settings, seed: int, run: Run) -> str:
        """Fit the front that the user gets. Unlike a fold's, it may be certified later."""
        problem = self._make_problem(data)
        self._training = training_record(self, data, problem)
        return self._fit_front(problem, data, settings, seed, run)

    def _fit_front(
        self, problem: LinearModelProblem, data: Data, settings: Settings, seed: int, run: Run
    ) -> str:
        """Find and keep the front of `data`. Return why the run stopped."""
        front = solve(problem, settings, seed, run)
        exact = (
            front if front._ridge else refit_front(problem, front._points, settings.n_points, run)
        )
        self._note_targets(data)
        self._keep_front(exact, data.n_observations)
        self.n_iter_ = front.n_iter
        return front.stop_reason

    def _bare_copy(self: E) -> E:
        """A copy to fit to a fold. Unlike `clone`, it leaves behind what may not pickle."""
        bare = copy.copy(self)
        kept = {*self.get_params(deep=False), "n_features_in_"}
        bare.__dict__ = {name: value for name, value in vars(self).items() if name in kept}
        names = getattr(self, "feature_names_in_", None)
        bare.always_include = pinned_indices(self.always_include, names)
        bare.cv, bare.selection = None, "min_loss"
        return bare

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
