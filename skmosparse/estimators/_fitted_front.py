"""A fitted front: how it is stored, read, scored and chosen from.

Coefficients are kept only for the columns that some point uses.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from types import MappingProxyType
from typing import Any, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from skmosparse._choosing.candidates import Candidates, TrainingSummary
from skmosparse._choosing.held_out import mean_losses
from skmosparse._choosing.rules import choose, default_rule
from skmosparse._model.inputs import check_weights
from skmosparse._model.losses.base import Family
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import row_by_row
from skmosparse._runtime.checks import check_count, check_index
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.memory import check_fits_in_memory
from skmosparse._runtime.warn import warn
from skmosparse.estimators._callbacks import CallbackSupportMixin
from skmosparse.estimators._dask import check_columns, is_lazy_table, map_rows
from skmosparse.estimators._pickling import PublicPickle, from_plain, to_plain
from skmosparse.estimators._scoring import score_points
from skmosparse.estimators._validation import validate_table

F = TypeVar("F", bound="FittedFront")

_MOST_LISTED = 2**22


class FittedFront(PublicPickle, CallbackSupportMixin, BaseEstimator):
    #: The names of the other values by row that the loss takes, such as an offset.
    _row_params: tuple[str, ...] = ()
    #: Those of the rows that a scorer is about to predict. It has no way to pass them itself.
    _scored_params: Mapping[str, Any] = MappingProxyType({})

    selection: Any
    _candidates: Candidates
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

    @property
    @abstractmethod
    def _family(self) -> Family:
        """The kind of loss. It may depend on what `fit` has noted of the targets."""

    @abstractmethod
    def _encode(self, y: Any, **params: Any) -> np.ndarray:
        """Held-out targets, in the family's form."""

    def _checked(self, params: dict[str, Any]) -> dict[str, Any]:
        if unknown := sorted(set(params) - set(self._row_params)):
            raise TypeError(f"{type(self).__name__} does not take {' or '.join(unknown)}.")
        return params

    def _given(self, name: str, value: Any) -> Any:
        return self._scored_params.get(name) if value is None else value

    @property
    def _fitted_params(self) -> tuple[str, ...]:
        """Those of `_row_params` that `fit` was given."""
        return ()

    def _warn_if_scored_without(self, **params: Any) -> None:
        for name in self._fitted_params:
            if self._given(name, params.get(name)) is None:
                warn(
                    f"The model was fitted with {name}=, but is scored without one, which is "
                    f"misleading. Pass {name}, as zeros if you mean none. In a search, keep the "
                    "default scoring, and call sklearn.set_config(enable_metadata_routing=True)."
                )

    def _for_scorer(self: F, params: dict[str, Any]) -> F:
        self._scored_params = params
        return self

    def _set_coefficients(self, coef: np.ndarray, intercept: np.ndarray) -> None:
        """Set `coef_` and `intercept_` from shapes (n_outputs, n_features) and (n_outputs,)."""
        self.coef_, self.intercept_ = (
            (coef[0], intercept[0]) if len(coef) == 1 else (coef, intercept)
        )

    @property
    def _rule(self) -> Any:
        """What chooses among the points that this model keeps."""
        return self.selection

    @property
    def _place(self) -> int:
        return self._candidates.sizes.index(self.s_)

    @property
    def _front(self) -> RidgeFront:
        return self._candidates.fronts[self._place]

    def _adopt(
        self, candidates: Candidates, rule: Any, s: int | None = None, index: int | None = None
    ) -> None:
        """Become a fitted model: at `s` and `index`, or the rule's choice for either."""
        choice = choose(default_rule(candidates) if callable(rule) else rule, candidates)
        place = choice.place if s is None else candidates.sizes.index(s)
        self._candidates, self.s_, front = (
            candidates,
            candidates.sizes[place],
            candidates.fronts[place],
        )
        self._best_by_size = np.array(choice.indices)
        self._score_by_size = np.array(
            [own[k] for own, k in zip(choice.scores, choice.indices, strict=True)]
        )
        self.pareto_objectives_, self.pareto_alphas_ = front.objectives.copy(), front.alphas.copy()
        intercepts = front.intercepts.copy()
        self.pareto_intercepts_ = intercepts[:, 0] if intercepts.shape[1] == 1 else intercepts
        self.pareto_scores_ = choice.scores[place]
        self._move_to(choice.indices[place])
        if callable(rule):
            # It sees a whole fitted estimator, at the default rule's point.
            best = check_index(rule(self), len(front), "The result of selection")
            self.pareto_scores_ = (np.arange(len(front)) == best).astype(float)
            self._best_by_size[place] = best
            self._move_to(best)
        if index is not None:
            self._move_to(index)

    def _copy(self: F) -> F:
        """A copy that shares its parameters with this estimator, but none of its public arrays."""
        twin, params = object.__new__(type(self)), self.get_params(deep=False)
        for name, value in vars(self).items():
            is_own_array = isinstance(value, np.ndarray) and name not in params
            setattr(twin, name, value.copy() if is_own_array else value)
        return twin

    def _adopted(self: F, candidates: Candidates, rule: Any, s: int | None, index: int | None) -> F:
        twin = self._copy()
        twin._adopt(candidates, rule, s, index)
        return twin

    def _at(self: F, index: int) -> F:
        twin = self._copy()
        twin._move_to(index)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return to_plain(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(from_plain(state))

    def __dir__(self) -> Iterable[str]:
        # scikit-learn reads every attribute to list it, and a notebook's display reads all that
        # are listed. So those that are built on access are left out where they would be large.
        built = ["pareto_coefs_", "pareto_supports_"]
        names = [name for name in object.__dir__(self) if name not in built and hasattr(self, name)]
        if hasattr(self, "coef_") and len(self.pareto_alphas_) * self.coef_.size <= _MOST_LISTED:
            names += built
        return names

    def _widen(self, narrow: np.ndarray) -> np.ndarray:
        wide = np.zeros((*narrow.shape[:-1], self.n_features_in_), dtype=narrow.dtype)
        wide[..., self._front.columns] = narrow
        return wide

    @property
    def pareto_coefs_(self) -> np.ndarray:
        """The coefficients of every point. They are stored by support and expanded on access."""
        check_is_fitted(self)
        coefs = self._front.coefs[:, 0] if self._front.coefs.shape[1] == 1 else self._front.coefs
        cure = "Read one point at a time with select(index).coef_, or use front_table()."
        check_fits_in_memory((*coefs.shape[:-1], self.n_features_in_), "pareto_coefs_", cure)
        return self._widen(coefs)

    @property
    def pareto_supports_(self) -> np.ndarray:
        """Which features every point uses."""
        check_is_fitted(self)
        supports = self._widen(self._front.in_use)
        supports[:, list(self._candidates.summary.covariates)] = True
        return supports

    def _move_to(self, index: int) -> None:
        coef = self._widen(self._front.coefs[index])
        self.best_index_, self.support_ = int(index), np.count_nonzero(coef, axis=0) > 0
        self.support_[list(self._candidates.summary.covariates)] = True
        self._set_coefficients(coef, np.array(self.pareto_intercepts_[index], ndmin=1))

    def select(
        self: F, choice: SupportsIndex | str | None = None, *, s: SupportsIndex | None = None
    ) -> F:
        """Return a fitted copy at another point or size, without refitting.

        Parameters
        ----------
        choice : int or str, optional
            An index into the front, or the name of a rule: see `selection`. "cv" and "cv_1se" need
            a model that was cross-validated. The default is the model's own rule.
        s : int, optional
            One of the sizes that were fitted. The default is `s_` for an index, and otherwise the
            size that the rule chooses.

        Returns
        -------
        estimator
        """
        check_is_fitted(self)
        sizes = self._candidates.sizes
        size = None if s is None else check_count(s, "s")
        if size is not None and size not in sizes:
            raise ValueError(f"s={size} was not fitted. The sizes are {list(sizes)}.")
        if choice is None or isinstance(choice, str):
            twin = self._adopted(
                self._candidates, self._rule if choice is None else choice, size, None
            )
            twin.selection = self.selection if choice is None else choice
            return twin
        front = self._candidates.fronts[sizes.index(size or self.s_)]
        index = check_index(choice, len(front), "choice, unless a rule's name,")
        if size in (None, self.s_):
            return self._at(index)
        return self._adopted(self._candidates, self._rule, size, index)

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
        check_is_fitted(self)
        self._checked(params)
        if scoring is not None:
            X, y, sample_weight, params = gathered(X, y, sample_weight, params)
            self._warn_if_scored_without(**params)
        points = (type(self)._for_scorer(self._at(k), params) for k in range(len(self._front)))
        return score_points(points, X, y, scoring, sample_weight)

    def _held_out_losses(self, X: Any, y: Any, sample_weight: Any, **params: Any) -> np.ndarray:
        """The loss of every point on other data, in the units of `pareto_objectives_`."""
        self._warn_if_scored_without(**params)
        X, y = self._validated(self._own_columns(X)), self._encode(y, **self._checked(params))
        check_consistent_length(X, y)
        weights = check_weights(sample_weight, len(y))
        return mean_losses(self._family, self._front, X, y, weights)

    def front_table(self) -> dict[str, Any]:
        """Describe the front as columns, for ``pandas.DataFrame`` or ``polars.DataFrame``.

        Returns
        -------
        dict
            "loss", "norm", "alpha", "score", and "features": a list of names for each point. The
            norm is ``‖w‖``, of the standardised columns if `standardize` is set.
        """
        check_is_fitted(self)
        return self._table(self._front, self.pareto_scores_)

    def size_table(self) -> dict[str, Any]:
        """Describe each size by the point that the rule chooses on its front.

        Returns
        -------
        dict
            "s", and then the columns of `front_table`. If the fit was cross-validated,
            "held_out_mean" and "held_out_se" follow: the mean over the folds of the point's
            score, and its standard error. The score is minus the held-out loss (minus the mean
            squared error or deviance, for quantities), unless `scoring` says otherwise.
        """
        check_is_fitted(self)
        table = self._table(self._best_of_each_size(), self._score_by_size)
        if (held_out := self._candidates.held_out) is not None:
            pairs = zip(held_out, self._best_by_size, strict=True)
            scores = np.array([each.scores[:, k] for each, k in pairs])
            table["held_out_mean"], n_folds = scores.mean(axis=1), scores.shape[1]
            table["held_out_se"] = scores.std(axis=1) / np.sqrt(n_folds - 1 or np.nan)
        return {"s": np.array(self._candidates.sizes), **table}

    def _best_of_each_size(self) -> RidgeFront:
        pairs = zip(self._candidates.fronts, self._best_by_size, strict=True)
        return reduce(RidgeFront.followed_by, (front.at(np.array([k])) for front, k in pairs))

    def _table(self, points: RidgeFront, scores: np.ndarray) -> dict[str, Any]:
        names = column_names(self, points.columns)
        return {
            "loss": points.objectives[:, 0].copy(),
            "norm": points.norms,
            "alpha": points.alphas.copy(),
            "score": scores.copy(),
            "features": [names[used].tolist() for used in points.in_use],
        }

    def _linear_scores(
        self, X: Any, then: Callable[..., np.ndarray] = np.asarray, **by_row: Any
    ) -> Any:
        """``then(X @ coef_.T + intercept_, **by_row)``, lazily for Dask. `then` must pickle."""
        check_is_fitted(self)
        X, coef = self._own_columns(X), np.atleast_2d(self.coef_)
        used = np.flatnonzero(coef.any(axis=0))
        scores = partial(_scores, used, coef[:, used], np.array(self.intercept_))
        if is_lazy_table(X):
            check_columns(self, X, reset=False)
            return map_rows(scores, then, X, **by_row)
        X, by_row = gathered(X, by_row)
        return then(scores(self._validated(X)), **by_row)

    def _own_columns(self, X: Any) -> Any:
        """Those of a table that the model takes, which are all unless it is compact."""
        return X

    def _validated(self, X: Any) -> Any:
        if not self.n_features_in_:  # a compact model that is empty needs only the rows' number
            return np.zeros((np.shape(X)[0], 0))
        return validate_table(self, X, reset=False)


def _scores(columns: np.ndarray, coef: np.ndarray, intercept: np.ndarray, X: Any) -> np.ndarray:
    scores = row_by_row(X, columns, coef) + intercept
    return scores[:, 0] if len(coef) == 1 else scores


def column_names(model: Any, columns: np.ndarray) -> np.ndarray:
    if hasattr(model, "feature_names_in_"):
        return model.feature_names_in_[columns]
    return np.array([f"x{column}" for column in columns], dtype=object)


def front_of(model: FittedFront) -> RidgeFront:
    """For the displays, which must not expand the coefficients of a wide model."""
    return model._front


def norm_units(model: Any) -> np.ndarray | None:
    """What the front's coefficients are multiplied by in the norm, if they are standardised."""
    units = getattr(model, "estimator_", model)._training["units"]
    return None if units is None else units[model._front.columns]


def rule_name(model: Any) -> str:
    """The rule that scored the sizes."""
    model = getattr(model, "estimator_", model)
    return default_rule(model._candidates) if callable(model._rule) else model._rule


def best_of_each_size(model: FittedFront) -> RidgeFront:
    return model._best_of_each_size()


def held_out_losses(
    model: FittedFront, X: Any, y: Any, sample_weight: Any, **params: Any
) -> np.ndarray:
    given = {name: value for name, value in params.items() if value is not None}
    return model._held_out_losses(X, y, sample_weight, **given)


def predictor(
    kind: type[F], attributes: dict[str, Any], front: RidgeFront, params: dict[str, Any]
) -> F:
    """A new estimator that predicts by the first point of `front`, to hand to a scorer."""
    model = kind()
    for name, value in attributes.items():
        setattr(model, name, value)
    summary = TrainingSummary(
        model.n_features_in_, n_blocks=0, n_pinned=0, n_observations=1, n_outputs=1, dispersion=1
    )
    model._adopt(
        Candidates((1,), (front,), summary, held_out=None, several=False), "min_loss", index=0
    )
    return model._for_scorer(params)
