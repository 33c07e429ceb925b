"""A fitted front: how it is stored, read, scored and chosen from.

The fitted state is plain arrays and Python values, so that pickles outlive changes to the code.
Coefficients are kept only for the columns that some point uses.
"""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from skmosparse._choosing.folds import mean_losses
from skmosparse._choosing.rules import Candidates, apply_rule
from skmosparse._model.inputs import check_weights
from skmosparse._model.losses.base import Family
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.checks import check_index
from skmosparse._runtime.memory import check_fits_in_memory
from skmosparse.estimators._callbacks import CallbackSupportMixin
from skmosparse.estimators._pickling import PublicPickle
from skmosparse.estimators._scoring import score_points
from skmosparse.estimators._validation import validate_table

F = TypeVar("F", bound="FittedFront")

#: The layout of the fitted state. Raise it with each change, and migrate in `__setstate__`.
FORMAT_VERSION = 1
_MOST_LISTED = 2**22


class FittedFront(PublicPickle, CallbackSupportMixin, BaseEstimator):
    selection: Any
    coef_: np.ndarray
    intercept_: Any
    support_: np.ndarray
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
    def _encode(self, y: Any) -> np.ndarray:
        """Held-out targets, in the family's form."""

    def _set_coefficients(self, coef: np.ndarray, intercept: np.ndarray) -> None:
        """Set `coef_` and `intercept_` from shapes (n_outputs, n_features) and (n_outputs,)."""
        self.coef_, self.intercept_ = (
            (coef[0], intercept[0]) if len(coef) == 1 else (coef, intercept)
        )

    @property
    def _candidates(self) -> Candidates:
        intercepts = self.pareto_intercepts_.reshape(self._coefs.shape[:2])
        by_point = intercepts, self.pareto_objectives_, self.pareto_alphas_, self._freedom
        front = RidgeFront(self._columns, self._coefs, *by_point)
        sample = self.n_features_in_, self._n_observations, self._family.unknown_variance
        return Candidates(front, *sample, self._fold_scores)

    def _adopt(self, candidates: Candidates, rule: Any, index: int | None = None) -> None:
        """Become a fitted model of these candidates: at `index`, or else at the rule's choice."""
        front = candidates.front
        self._columns, self._coefs, self._freedom = front.columns, front.coefs, front.freedom
        self._n_observations, self._fold_scores = candidates.n_observations, candidates.fold_scores
        self._format_version = FORMAT_VERSION
        self.pareto_objectives_, self.pareto_alphas_ = front.objectives.copy(), front.alphas.copy()
        intercepts = front.intercepts.copy()
        self.pareto_intercepts_ = intercepts[:, 0] if intercepts.shape[1] == 1 else intercepts
        if rule is None:
            self.pareto_scores_ = self.pareto_scores_.copy()
        else:
            # A callable sees a whole fitted estimator, at the default rule's point.
            self.pareto_scores_, best = apply_rule(
                rule if isinstance(rule, str) else "ric", candidates
            )
            self._move_to(best)
        if callable(rule):
            best = check_index(rule(self), len(front), "The result of selection")
            self.pareto_scores_ = (np.arange(len(front)) == best).astype(float)
            self._move_to(best)
        if index is not None:
            self._move_to(index)

    def _adopted(self: F, candidates: Candidates, rule: Any, index: int | None = None) -> F:
        """A copy that shares its parameters with this estimator, but none of its public arrays."""
        twin = copy.copy(self)
        for name in ("classes_", "feature_names_in_"):
            if hasattr(self, name):
                setattr(twin, name, getattr(self, name).copy())
        twin._adopt(candidates, rule, index)
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("_format_version", FORMAT_VERSION) > FORMAT_VERSION:
            raise ValueError("This model was saved by a later skmosparse. Upgrade to load it.")
        super().__setstate__(state)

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
        wide[..., self._columns] = narrow
        return wide

    @property
    def pareto_coefs_(self) -> np.ndarray:
        """The coefficients of every point. They are stored by support and expanded on access."""
        check_is_fitted(self)
        coefs = self._coefs[:, 0] if self._coefs.shape[1] == 1 else self._coefs
        cure = "Read one point at a time with select(index).coef_, or use front_table()."
        check_fits_in_memory((*coefs.shape[:-1], self.n_features_in_), "pareto_coefs_", cure)
        return self._widen(coefs)

    @property
    def pareto_supports_(self) -> np.ndarray:
        """Which features every point uses."""
        check_is_fitted(self)
        return self._widen(self._candidates.front.in_use)

    def _move_to(self, index: int) -> None:
        coef = self._widen(self._coefs[index])
        self.best_index_, self.support_ = int(index), np.count_nonzero(coef, axis=0) > 0
        self._set_coefficients(coef, np.array(self.pareto_intercepts_[index], ndmin=1))

    def select(self: F, choice: SupportsIndex | str) -> F:
        """Return a fitted copy at another point of the front, without refitting.

        Parameters
        ----------
        choice : int or str
            An index into the front, or one of "ric", "bic", "aic", "knee" and "min_loss".
            A model that was cross-validated also accepts "cv" and "cv_1se".

        Returns
        -------
        estimator
        """
        check_is_fitted(self)
        if not isinstance(choice, str):
            index = check_index(choice, len(self._coefs), "choice, unless a rule's name,")
            return self._adopted(self._candidates, None, index)
        twin = self._adopted(self._candidates, choice)
        twin.selection = choice
        return twin

    def score_front(
        self,
        X: Any,
        y: ArrayLike,
        *,
        scoring: str | Callable[..., float] | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> np.ndarray:
        """Score every point of the front.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        scoring : str or callable, optional
            A scikit-learn scorer. The default is the `score` method.
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        ndarray of shape (k,)
            Greater is better.
        """
        check_is_fitted(self)
        points = map(self.select, range(len(self._coefs)))
        return score_points(points, X, y, scoring, sample_weight)

    def _held_out_losses(self, X: Any, y: Any, sample_weight: Any) -> np.ndarray:
        """The loss of every point on other data, in the units of `pareto_objectives_`."""
        X, y = validate_table(self, X, reset=False), self._encode(y)
        check_consistent_length(X, y)
        weights = check_weights(sample_weight, len(y))
        return mean_losses(self._family, self._candidates.front, X, y, weights)

    def front_table(self) -> dict[str, Any]:
        """Describe the front as columns, for ``pandas.DataFrame`` or ``polars.DataFrame``.

        Returns
        -------
        dict
            "loss", "norm" (which is ``‖w‖``), "alpha", "score", and "features": a list of
            names for each point.
        """
        check_is_fitted(self)
        names = column_names(self, self._columns)
        return {
            "loss": self.pareto_objectives_[:, 0].copy(),
            "norm": np.sqrt(2 * self.pareto_objectives_[:, 1]),
            "alpha": self.pareto_alphas_.copy(),
            "score": self.pareto_scores_.copy(),
            "features": [names[used].tolist() for used in self._candidates.front.in_use],
        }

    def _linear_scores(self, X: Any) -> np.ndarray:
        """``X @ coef_.T + intercept_`` from the used columns alone, flat for one output."""
        check_is_fitted(self)
        X, coef = validate_table(self, X, reset=False), np.atleast_2d(self.coef_)
        used = np.flatnonzero(coef.any(axis=0))
        scores = X[:, used] @ coef[:, used].T + self.intercept_
        return scores[:, 0] if len(coef) == 1 else scores


def column_names(model: FittedFront, columns: np.ndarray) -> np.ndarray:
    if hasattr(model, "feature_names_in_"):
        return model.feature_names_in_[columns]
    return np.array([f"x{column}" for column in columns], dtype=object)


def front_of(model: FittedFront) -> RidgeFront:
    """For the displays, which must not expand the coefficients of a wide model."""
    return model._candidates.front


def held_out_losses(model: FittedFront, X: Any, y: Any, sample_weight: Any) -> np.ndarray:
    return model._held_out_losses(X, y, sample_weight)


def predictor(kind: type[F], attributes: dict[str, Any], front: RidgeFront) -> F:
    """A new estimator that predicts by the first point of `front`, to hand to a scorer."""
    model = kind()
    for name, value in attributes.items():
        setattr(model, name, value)
    model._adopt(Candidates(front, model.n_features_in_, 1, False), "min_loss", 0)
    return model
