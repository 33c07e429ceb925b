"""A fitted front: how it is stored, read, scored and chosen from.

The fitted state is plain arrays and Python values, so that pickles outlive changes to the code.
Coefficients are kept only for the columns that some point uses.
"""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from skmosparse._memory import check_fits_in_memory
from skmosparse.estimators._callbacks import CallbackSupportMixin
from skmosparse.estimators._scoring import score_points
from skmosparse.estimators._selection import apply_rule, check_index
from skmosparse.estimators._validation import validate_table
from skmosparse.front import Front
from skmosparse.problems._inputs import check_weights

F = TypeVar("F", bound="FittedFront")

#: The layout of the fitted state. Raise it with each change, and migrate in `__setstate__`.
FORMAT_VERSION = 1


class FittedFront(CallbackSupportMixin, BaseEstimator):
    selection: Any
    coef_: np.ndarray
    intercept_: Any
    #: Held-out scores, of shape (n_folds, k), if the fit cross-validated.
    _fold_scores: np.ndarray | None

    def _keep_front(self, front: Front, n_observations: float) -> None:
        assert front._ridge is not None
        alphas, intercepts, freedom = front._ridge
        points, n_outputs = front._points, intercepts.shape[1]
        columns, outputs = np.divmod(points.indices, n_outputs)
        self._columns, places = np.unique(columns, return_inverse=True)
        self._coefs = np.zeros((len(front), n_outputs, len(self._columns)))
        self._coefs[np.repeat(np.arange(len(front)), np.diff(points.indptr)), outputs, places] = (
            points.data
        )
        self._freedom, self._n_observations = freedom, n_observations
        self._format_version = FORMAT_VERSION
        self.pareto_objectives_, self.pareto_alphas_ = front.objectives, alphas
        self.pareto_intercepts_ = intercepts[:, 0] if n_outputs == 1 else intercepts

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("_format_version", FORMAT_VERSION) > FORMAT_VERSION:
            raise ValueError("This model was saved by a later skmosparse. Upgrade to load it.")
        super().__setstate__(state)

    def _widen(self, narrow: np.ndarray) -> np.ndarray:
        wide = np.zeros((*narrow.shape[:-1], self.n_features_in_), dtype=narrow.dtype)
        wide[..., self._columns] = narrow
        return wide

    @property
    def _in_use(self) -> np.ndarray:
        """Which of `_columns` each point uses."""
        return np.count_nonzero(self._coefs, axis=1) > 0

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
        return self._widen(self._in_use)

    @abstractmethod
    def _set_coefficients(self, coef: np.ndarray, intercept: np.ndarray) -> None:
        """Set `coef_` and `intercept_` from shapes (n_outputs, n_features) and (n_outputs,)."""

    @abstractmethod
    def _deviance(self) -> np.ndarray:
        """The training deviance of every point, up to a constant."""

    @abstractmethod
    def _held_out_score(self, X: Any, y: np.ndarray, weights: np.ndarray) -> float:
        """Minus the chosen point's loss on validated data, as scikit-learn's scorer has it."""

    def _move_to(self, index: int) -> None:
        coef = self._widen(self._coefs[index])
        self.best_index_, self.support_ = int(index), coef.any(axis=0)
        self._set_coefficients(coef, np.array(self.pareto_intercepts_[index], ndmin=1))

    def _choose(self, rule: str | Callable[[Any], int]) -> None:
        # A callable sees a whole fitted estimator, at the default rule's point.
        self.pareto_scores_, index = apply_rule(rule if isinstance(rule, str) else "ric", self)
        self._move_to(index)
        if callable(rule):
            index = check_index(rule(self), len(self._coefs), "The result of selection")
            self.pareto_scores_ = (np.arange(len(self._coefs)) == index).astype(float)
            self._move_to(index)

    def _copy(self: F) -> F:
        """A copy that shares its parameters with this estimator, but none of its fitted arrays."""
        twin, params = copy.copy(self), self.get_params(deep=False)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and name not in params:
                setattr(twin, name, value.copy())
        return twin

    def _each_point(self: F, indices: Iterable[int]) -> Iterable[F]:
        for index in indices:
            view = copy.copy(self)
            view._move_to(index)
            yield view

    def select(self: F, choice: int | str) -> F:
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
        twin = self._copy()
        if isinstance(choice, str):
            twin._choose(choice)
            twin.selection = choice
        else:
            twin._move_to(check_index(choice, len(self._coefs), "choice, unless a rule's name,"))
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
        return score_points(self._each_point(range(len(self._coefs))), X, y, scoring, sample_weight)

    def _held_out_losses(self, X: Any, y: Any, sample_weight: Any) -> np.ndarray:
        """The loss of every point on other data, in the units of `pareto_objectives_`."""
        X, y = validate_table(self, X, reset=False), np.asarray(y)
        check_consistent_length(X, y)
        weights = check_weights(sample_weight, len(y))
        points = self._each_point(range(len(self._coefs)))
        return -self._loss_per_score() * np.array(
            [p._held_out_score(X, y, weights) for p in points]
        )

    def _loss_per_score(self) -> float:
        return 1.0

    def front_table(self) -> dict[str, Any]:
        """Describe the front as columns, for ``pandas.DataFrame`` or ``polars.DataFrame``.

        Returns
        -------
        dict
            "loss", "norm" (which is ``‖w‖``), "alpha", "score", and "features": a list of
            names for each point.
        """
        check_is_fitted(self)
        names = self._column_names()
        return {
            "loss": self.pareto_objectives_[:, 0].copy(),
            "norm": np.sqrt(2 * self.pareto_objectives_[:, 1]),
            "alpha": self.pareto_alphas_.copy(),
            "score": self.pareto_scores_.copy(),
            "features": [names[used].tolist() for used in self._in_use],
        }

    def _column_names(self) -> np.ndarray:
        """The names of the columns that some point uses."""
        if hasattr(self, "feature_names_in_"):
            return self.feature_names_in_[self._columns]
        return np.array([f"x{column}" for column in self._columns], dtype=object)

    def _linear_scores(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._scores_of_valid(validate_table(self, X, reset=False))

    def _scores_of_valid(self, X: Any) -> np.ndarray:
        """``X @ coef_.T + intercept_`` from the used columns alone, flat for one output."""
        coef = np.atleast_2d(self.coef_)
        used = np.flatnonzero(coef.any(axis=0))
        scores = X[:, used] @ coef[:, used].T + self.intercept_
        return scores[:, 0] if len(coef) == 1 else scores
