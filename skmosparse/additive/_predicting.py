"""A fitted additive model's predictions, and each column's part in them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmosparse.additive._fitting import AdditiveFit
from skmosparse.additive._reading import as_times
from skmosparse.estimators._validation import listed_columns


def _estimator_has(name: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self.estimator), name)


def of_estimator(name: str) -> Any:
    """A fitted attribute that means the same for the table as for its numeric columns."""

    def read(self: AdditiveFit) -> Any:
        check_is_fitted(self)
        return getattr(self.estimator_, name)

    return property(read, doc="That of `estimator_`.")


def _on_raw_tables(name: str, returns: str) -> Any:
    def method(self: AdditivePredictions, X: Any, **params: Any) -> np.ndarray:
        estimator, numbers = self._chosen_numbers(X)
        return getattr(estimator, name)(numbers, **params)

    method.__name__, method.__qualname__ = name, f"SparseParetoAdditiveModel.{name}"
    method.__doc__ = f"Return {returns}, as the estimator's ``{name}`` does."
    return available_if(_estimator_has(name))(method)


class AdditivePredictions(AdditiveFit):
    classes_ = of_estimator("classes_")
    intercept_ = of_estimator("intercept_")
    unique_times_ = of_estimator("unique_times_")

    decision_function = _on_raw_tables("decision_function", "each row's score")
    predict_proba = _on_raw_tables("predict_proba", "each class's probability")
    predict_log_proba = _on_raw_tables("predict_log_proba", "each class's log-probability")
    predict_survival_function = _on_raw_tables("predict_survival_function", "survival curves")
    predict_cumulative_hazard_function = _on_raw_tables(
        "predict_cumulative_hazard_function", "cumulative hazards"
    )
    predict_median = _on_raw_tables("predict_median", "median survival times")

    @property
    def support_(self) -> np.ndarray:
        """Which of the table's columns the chosen point uses."""
        check_is_fitted(self)
        return self._by_column(self.estimator_.support_)

    @property
    def _chosen(self) -> list[int]:
        return np.flatnonzero(self.support_).tolist()

    def _by_column(self, used: np.ndarray) -> np.ndarray:
        """From masks of the numeric columns, along the last axis, to those of the table's."""
        return np.logical_or.reduceat(used, self._starts, axis=-1)

    def _chosen_numbers(self, X: Any) -> tuple[Any, np.ndarray]:
        """The chosen columns' bases, and an estimator that takes no others."""
        kept = np.flatnonzero(self.support_[self._owners])
        return self.estimator_._restricted(kept, {}), self._numbers(self._table(X), self._chosen)

    def predict(self, X: Any, **params: Any) -> np.ndarray:
        """Predict with the chosen point, as the estimator does.

        Only the chosen columns are read.

        Parameters
        ----------
        X : pandas frame, Polars frame or array-like of shape (n_samples, n_features)
        **params : dict
            For the estimator's `predict`, such as ``offset``.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        estimator, numbers = self._chosen_numbers(X)
        return estimator.predict(numbers, **params)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> float:
        """Return the estimator's own score: accuracy, R², D² or concordance.

        Parameters
        ----------
        X : pandas frame, Polars frame or array-like of shape (n_samples, n_features)
        y : array-like
        sample_weight : array-like of shape (n_samples,), optional
        **params : dict
            For the estimator's `score`: ``offset``, ``strata`` or ``entry``.

        Returns
        -------
        float
        """
        estimator, numbers = self._chosen_numbers(X)
        return estimator.score(numbers, y, sample_weight, **params)

    def _heights(self, place: int) -> np.ndarray:
        """A column's term at its anchors, for each output."""
        coef = np.atleast_2d(self.estimator_.coef_)[:, self._owners == place]
        return self._terms[place].basis @ coef.T

    def contributions(self, X: Any) -> np.ndarray:
        """Return each chosen column's term in each row's score.

        With `intercept_` they add up to the score: the prediction for least squares, the
        `decision_function` for classes, and otherwise the logarithm of the mean or the hazard.
        Each term has a mean of zero over the training rows.

        Parameters
        ----------
        X : pandas frame, Polars frame or array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_chosen) or (n_samples, n_chosen, n_outputs)
            The columns are in the table's order.
        """
        chosen, table = self._chosen, self._table(X)
        found = np.zeros((table.n_rows, len(chosen), np.size(self.intercept_)))
        for k, place in enumerate(chosen):
            term = self._terms[place]
            column = table.column(place, as_levels=term.kind == "level")
            found[:, k] = term.at(column, self._heights(place))
        return found[:, :, 0] if found.shape[2] == 1 else found

    def shape_table(self, column: str | int) -> dict[str, Any]:
        """Describe one column's curve or levels, for ``pandas.DataFrame`` or ``polars``.

        Parameters
        ----------
        column : str or int
            Its name or its position. One that was not chosen has a term of zero.

        Returns
        -------
        dict
            - "value": the levels, or the knots in the column's own units. A curve is straight
              between its knots. If gaps have a term, the last value is None, NaN or NaT.
            - "term": what the value adds to the score, or a list of that for each class or target.
            - "share": the share of the training weight at the level, or near the knot.
        """
        place = self._place_of(column)
        term, heights = self._terms[place], self._heights(place)
        n_rows = len(term.anchors) + term.has_gap
        values: Any = [*term.anchors, None][:n_rows]
        if term.kind != "level":
            values = np.array(values, dtype=float)
            values = values if term.kind == "number" else as_times(values, term.kind)
        return {
            "value": values,
            "term": heights[:n_rows, 0] if heights.shape[1] == 1 else heights[:n_rows].tolist(),
            "share": term.shares[:n_rows].copy(),
        }

    def _place_of(self, column: Any) -> int:
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", None)
        return int(listed_columns([column], self.n_features_in_, names, "column")[0])
