"""What the plain estimators share: their parameters, and short calls on the record of a fit."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from inspect import signature
from typing import Any, ClassVar, Literal, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from skmosparse._fitted import describing
from skmosparse._fitted.migrations import migrated
from skmosparse._fitted.schemas import FIT, Layout
from skmosparse._fitted.summary import Summary
from skmosparse._responses.base import Response, Targets
from skmosparse._runtime.memory import check_fits_in_memory
from skmosparse.certify._alternatives import Alternatives
from skmosparse.certify._certificate import Certificate
from skmosparse.estimators import (
    _compacting,
    _explaining,
    _export,
    _intervals,
    _leaving,
    _proving,
    _scoring,
)
from skmosparse.estimators._bounds import Bounds
from skmosparse.estimators._callbacks import CallbackSupportMixin, with_callbacks
from skmosparse.estimators._fitting import fit_estimator
from skmosparse.estimators._pickling import PublicPickle
from skmosparse.estimators._routing import own_requests
from skmosparse.estimators._state import chosen_of, fit_of, selected

E = TypeVar("E", bound="SparseParetoEstimator")

_MOST_LISTED = 2**22


class SparseParetoEstimator(PublicPickle, CallbackSupportMixin, BaseEstimator, metaclass=ABCMeta):
    """A subclass says what its targets are, by `_response`, and adds its ways to predict."""

    # Groups that are given are always meant.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    _layouts: ClassVar[Mapping[str, Layout]] = {"_fit": FIT}
    _migrated = staticmethod(migrated)

    coef_: np.ndarray
    intercept_: Any
    support_: np.ndarray
    s_: int
    best_index_: int
    pareto_objectives_: np.ndarray
    pareto_alphas_: np.ndarray
    pareto_intercepts_: np.ndarray
    pareto_scores_: np.ndarray
    n_iter_: int
    n_features_in_: int
    feature_names_in_: np.ndarray

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = "auto",
        *,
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
        self.s = s
        self.n_points = n_points
        self.selection = selection
        self.size_tolerance = size_tolerance
        self.cv = cv
        self.scoring = scoring
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.feature_groups = feature_groups
        self.always_include = always_include
        self.adjust_for = adjust_for
        self.bounds = bounds
        self.sample_weight_kind = sample_weight_kind
        self.init = init
        self.descent = descent
        self.n_starts = n_starts
        self.max_time = max_time
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @staticmethod
    def _shared(arguments: dict[str, Any]) -> dict[str, Any]:
        """Those of a subclass's `locals` that `__init__` takes here too."""
        known = set(signature(SparseParetoEstimator).parameters)
        return {name: value for name, value in arguments.items() if name in known}

    @abstractmethod
    def _response(self, targets: Targets) -> Response:
        """The kind of target, under the present parameters and what a fit has noted of it."""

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
        params |= {} if groups is None else {"groups": groups}
        fit_estimator(self, X, y, sample_weight, params)
        return self

    @property
    def pareto_coefs_(self) -> np.ndarray:
        """The coefficients of every point. They are stored by support and expanded on access."""
        fit = fit_of(self)
        coefs = fit.front.coefs[:, 0] if fit.front.coefs.shape[1] == 1 else fit.front.coefs
        cure = "Read one point at a time with select(index).coef_, or use front_table()."
        check_fits_in_memory((*coefs.shape[:-1], self.n_features_in_), "pareto_coefs_", cure)
        return fit.widened(coefs)

    @property
    def pareto_supports_(self) -> np.ndarray:
        """Which features every point uses."""
        return fit_of(self).supports()

    def select(
        self: E,
        choice: SupportsIndex | str | None = None,
        *,
        s: SupportsIndex | None = None,
        size_tolerance: float | None = None,
    ) -> E:
        """Return a fitted copy at another point or size, without refitting.

        Parameters
        ----------
        choice : int or str, optional
            An index into the front, or the name of a rule: see `selection`. "cv" and "cv_1se" need
            a model that was cross-validated. The default is the model's own rule.
        s : int, optional
            One of the sizes that were fitted. The default is `s_` for an index, and otherwise the
            size that the rule chooses.
        size_tolerance : float, optional
            In place of the model's own, for a rule's choice among the sizes.

        Returns
        -------
        estimator
        """
        return selected(self, choice, s, size_tolerance)

    def score_front(
        self,
        X: Any,
        y: ArrayLike,
        *,
        scoring: str | Callable[..., float] | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> np.ndarray:
        """Score every point of the front.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        scoring : str or callable, optional
            A scikit-learn scorer. The default is the `score` method.
        sample_weight : array-like of shape (n_samples,), optional
        **params : dict
            These rows' ``offset``, ``strata`` or ``entry``, for the estimators that take one.

        Returns
        -------
        ndarray of shape (k,)
            Greater is better.
        """
        return _scoring.score_front(self, X, y, scoring, sample_weight, params)

    def front_table(self, *, feature_names: Collection[str] | None = None) -> dict[str, Any]:
        """Describe the front as columns, for ``pandas.DataFrame`` or ``polars.DataFrame``.

        Parameters
        ----------
        feature_names : sequence of str, optional
            A name for each column of `X`, in place of those seen in `fit`.

        Returns
        -------
        dict
            "loss", "norm", "alpha", "score", and "features": a list of names for each point. The
            norm is ``‖w‖``, of the standardised columns if `standardize` is set.
        """
        return describing.front_table(fit_of(self), feature_names)

    def size_table(self, *, feature_names: Collection[str] | None = None) -> dict[str, Any]:
        """Describe each size by the point that the rule chooses on its front.

        Parameters
        ----------
        feature_names : sequence of str, optional
            A name for each column of `X`, in place of those seen in `fit`.

        Returns
        -------
        dict
            "s", and then the columns of `front_table`. If the fit was cross-validated,
            "held_out_mean" and "held_out_se" follow: the mean over the folds of the point's
            score, and its standard error. The score is minus the held-out loss (minus the mean
            squared error or deviance, for quantities), unless `scoring` says otherwise.
        """
        return describing.size_table(fit_of(self), feature_names)

    def feature_table(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        feature_names: Collection[str] | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> dict[str, Any]:
        """Describe the chosen features as columns, for ``pandas.DataFrame`` or ``polars``.

        There is one row for each chosen feature or group, in the order of the columns of `X`. See
        :doc:`/explaining`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features), optional
        y : array-like of shape (n_samples,) or (n_samples, n_targets), optional
            The data that the model was fitted on, for the last three columns.
        feature_names : sequence of str, optional
            A name for each column of `X`, in place of those seen in `fit`.
        sample_weight : array-like of shape (n_samples,), optional
            The weights that the model was fitted with.
        **params : dict
            Any other values by row that `fit` was given, such as ``groups`` or ``offset``.

        Returns
        -------
        dict
            - "feature": the name, or the group's label. With `feature_groups`, "columns" follows,
              and lists the names in each group.
            - "coef": the coefficient. It is a list over a group's columns, over several classes
              or targets, or over both, with the classes or targets outermost.
            - "effect": the same, for one standard deviation of the column.
            - "front_share": the share of the front's points that hold it, the empty model aside.
            - "drop_cost": the rise in training loss if it is dropped, and the rest are refitted
              within the chosen point's norm.
            - "substitute", "swap_cost": the unchosen feature or group that best takes its place,
              and the rise in loss then. None and NaN if there is no other.

            Covariates are never dropped, and have None and NaN in those three.

        Raises
        ------
        ValueError
            If the data, or a parameter that defines the problem, is not as it was in the fit.
        """
        table = _explaining.feature_table(self, X, y, sample_weight, params)
        return describing.renamed(table, fit_of(self).header, feature_names)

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
        """
        return _proving.certify(self, (X, y, sample_weight, params), points, time_limit)

    def alternatives(
        self,
        X: Any,
        y: ArrayLike,
        *,
        within: float = 0.01,
        limit: int = 20,
        time_limit: float | None = 10,
        feature_names: Collection[str] | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Alternatives:
        """Find the other sets of features that fit the training data about as well.

        Each support of size `s_` is judged by its least loss within the chosen point's norm. The
        branch and bound of `certify` proves that none is missed. See :doc:`/explaining`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The data that the model was fitted on. The rows may be in another order.
        within : float, default=0.01
            How far a loss may exceed the best, as a share of the best.
        limit : int, default=20
            The most supports to list, the best included.
        time_limit : float or None, default=10
            Seconds; None for no limit. At the limit it warns, and lists what it has found.
        feature_names : sequence of str, optional
            A name for each column of `X`, in place of those seen in `fit`.
        sample_weight : array-like of shape (n_samples,), optional
            The weights that the model was fitted with.
        **params : dict
            Any other values by row that `fit` was given.

        Returns
        -------
        skmosparse.certify.Alternatives

        Raises
        ------
        ValueError
            If the data, or a parameter that defines the problem, is not as it was in the fit.
            Also with `bounds`.
        """
        data = X, y, sample_weight, params
        return _proving.alternatives(self, data, within, limit, time_limit, feature_names)

    def summary(self, *, feature_names: Collection[str] | None = None) -> Summary:
        """Describe the chosen model, for a person to read.

        Parameters
        ----------
        feature_names : sequence of str, optional
            A name for each column of `X`, in place of those seen in `fit`.

        Returns
        -------
        object
            It prints as text, and shows as HTML in a notebook. It has the size and how that was
            chosen, the rows, those of each class or the events, and the losses. Each feature has a
            line with its coefficient and, if the loss has one, its odds, rate or hazard ratio: for
            a round step that suits the column, and for one standard deviation.
        """
        return _explaining.summary(self, feature_names)

    def compact(self: E) -> E:
        """Return a fitted copy whose only inputs are the chosen columns, in their order.

        It predicts exactly as this model does. From a frame it takes its columns by name, and
        ignores any others. It has no other point or size to `select`, and cannot `certify`.

        Returns
        -------
        estimator
        """
        return _compacting.compacted(self, chosen_of(self).columns)

    _chosen, to_dict, to_sql = chosen_of, _leaving.to_dict, _leaving.to_sql
    to_sklearn, interval_table = _export.to_sklearn, _intervals.interval_table

    def get_metadata_routing(self) -> MetadataRouter:
        """Take ``groups``, and route metadata from `fit` to the `cv` splitter.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
        """
        mapping = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(own_requests(self))
        return router.add(splitter=self.cv, method_mapping=mapping)

    def __dir__(self) -> Iterable[str]:
        # scikit-learn reads every attribute to list it, and a notebook's display reads all that
        # are listed. So those that are built on access are left out where they would be large.
        built = ["pareto_coefs_", "pareto_supports_"]
        names = [name for name in object.__dir__(self) if name not in built and hasattr(self, name)]
        if hasattr(self, "coef_") and len(self.pareto_alphas_) * self.coef_.size <= _MOST_LISTED:
            names += built
        return names

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
