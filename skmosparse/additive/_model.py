"""An additive model of a raw table, with the estimators' methods in the table's own terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse._model.records import RidgeFront
from skmosparse.additive._export import plain_pipeline
from skmosparse.additive._predicting import AdditivePredictions, of_estimator
from skmosparse.certify._alternatives import Alternatives
from skmosparse.certify._certificate import Certificate
from skmosparse.estimators._fitted_front import column_names
from skmosparse.estimators._summary import Summary, Table, counted

M = TypeVar("M", bound="SparseParetoAdditiveModel")


class SparseParetoAdditiveModel(AdditivePredictions):
    """A model of at most `s` columns of a raw table, with a curve or a term by level for each.

    The table may hold numbers, text, categoricals, booleans, dates and durations, with gaps in any
    of them. It needs no imputing, encoding or scaling. The score is the sum of one term for each
    chosen column, and the penalty sets how smooth the curves are. See :doc:`/tables`.

    Parameters
    ----------
    estimator : skmosparse estimator
        It sets the loss, and makes this a classifier or a regressor. Its `s`, `always_include`,
        `adjust_for` and `feature_groups` refer to the table's own columns. Its `standardize` has
        no effect, and `bounds`, ``fit_intercept=False`` and another `init` are refused. A
        function given as `selection` gets `estimator_`, whose features are the numeric columns.
    curves : bool, default=True
        Whether numbers and times get curves, which are flat beyond the data, or straight lines.
    categorical : "from_dtype" or list of str or int, default="from_dtype"
        Columns of numeric codes that are to be read as levels, as text and categoricals always are.
    monotonic : dict, optional
        From a column's name or position to 1 if its term may only rise, or -1 if it may only fall.
        It needs one target or two classes, and levels must have an order.

    Attributes
    ----------
    support_ : ndarray of bool of shape (n_features,)
        The chosen columns.
    intercept_ : float or ndarray
        The score of a row whose terms are all average.
    s_ : int
        The chosen size. `best_index_` and the front's attributes are as the estimator's too, with
        `pareto_supports_` by the table's columns.
    estimator_ : estimator
        The fit to the numeric columns that the table's are turned into.
    classes_ : ndarray of shape (n_classes,)
        The labels, if the estimator is a classifier.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    skmosparse.plotting.ShapeDisplay : Draws the chosen columns' terms.
    SparseParetoScorecard : Whole points in place of curves, to be added up by hand.

    Examples
    --------
    >>> import pandas as pd
    >>> from skmosparse import SparseParetoLinearRegression
    >>> rng = np.random.default_rng(0)
    >>> frame = pd.DataFrame({"hour": rng.uniform(0, 24, 500), "noise": rng.normal(size=500)})
    >>> frame["shop"] = rng.choice(["north", "south", None], 500)
    >>> y = np.sin(frame["hour"] / 4) + (frame["shop"] == "north") + rng.normal(size=500) / 2
    >>> model = SparseParetoAdditiveModel(SparseParetoLinearRegression(s="auto")).fit(frame, y)
    >>> frame.columns[model.support_].tolist()
    ['hour', 'shop']
    """

    s_ = of_estimator("s_")
    best_index_ = of_estimator("best_index_")
    n_iter_ = of_estimator("n_iter_")
    pareto_objectives_ = of_estimator("pareto_objectives_")
    pareto_alphas_ = of_estimator("pareto_alphas_")
    pareto_scores_ = of_estimator("pareto_scores_")

    @property
    def pareto_supports_(self) -> np.ndarray:
        """Which of the table's columns every point uses."""
        check_is_fitted(self)
        return self._by_column(self.estimator_.pareto_supports_)

    def select(
        self: M, choice: SupportsIndex | str | None = None, *, s: SupportsIndex | None = None
    ) -> M:
        """Return a fitted copy at another point or size, as the estimator's `select` does."""
        check_is_fitted(self)
        return self._around(self.estimator_.select(choice, s=s))

    def front_table(self) -> dict[str, Any]:
        """Describe the front as the estimator's `front_table` does, by the table's columns."""
        check_is_fitted(self)
        return self.estimator_.front_table() | {"features": self._names_in(self._front)}

    def size_table(self) -> dict[str, Any]:
        """Describe the sizes as the estimator's `size_table` does, by the table's columns."""
        check_is_fitted(self)
        features = self._names_in(self._best_of_each_size())
        return self.estimator_.size_table() | {"features": features}

    def score_front(self, X: Any, y: ArrayLike, **options: Any) -> np.ndarray:
        """Score every point of the front, as the estimator's `score_front` does."""
        numbers = self._all_numbers(X)
        return self.estimator_.score_front(numbers, y, **options)

    def feature_table(
        self, X: Any = None, y: ArrayLike | None = None, **options: Any
    ) -> dict[str, Any]:
        """Describe the chosen columns, as the estimator's `feature_table` does.

        There is no "coef": see `shape_table`. "effect" is the standard deviation of the column's
        term over the training rows, or a list of that for a group's columns.
        """
        check_is_fitted(self)
        numbers = None if X is None else self._all_numbers(X)
        table, chosen = (
            self.estimator_.feature_table(numbers, y, **options),
            self._chosen,
        )
        del table["coef"]
        effects = np.array([self._effect(place) for place in chosen])
        if self._labels is None:
            del table["columns"]
            return table | {"effect": effects}
        members = [[self._labels[k] == label for k in chosen] for label in table["feature"]]
        return table | {
            "columns": [column_names(self, np.array(chosen)[own]).tolist() for own in members],
            "effect": [effects[own].tolist() for own in members],
        }

    def _effect(self, place: int) -> float:
        return float(np.sqrt(max(self._terms[place].variances(self._heights(place)).sum(), 0)))

    def certify(self, X: Any, y: ArrayLike, **options: Any) -> Certificate:
        """Prove how far points can be from the best, as the estimator's `certify` does.

        The proof is among the models with these knots and levels.
        """
        numbers = self._all_numbers(X)
        found = self.estimator_.certify(numbers, y, **options)
        return replace(found, estimator=self._around(found.estimator))

    def alternatives(self, X: Any, y: ArrayLike, **options: Any) -> Alternatives:
        """Find other columns that fit about as well, as the estimator's `alternatives` does."""
        numbers = self._all_numbers(X)
        if self.estimator_.bounds is not None:
            raise ValueError(
                "alternatives does not work with monotonic, under which many supports are the same "
                "model. feature_table(X, y) shows the best swaps."
            )
        # The copy is safe from a later fit of this model.
        found, twin = self.estimator_.alternatives(numbers, y, **options), self._around(None)
        builders: list[Callable[[], Any]] = [
            partial(_built, twin, each) for each in found._builders
        ]
        return replace(found, supports=self._by_column(found.supports), _builders=builders)

    def summary(self) -> Summary:
        """Describe the chosen model, for a person to read.

        Returns
        -------
        object
            As the estimator's `summary`. Each column's line has the standard deviation of its
            term, and the ratio of odds, rates or hazards between its highest and lowest values.
        """
        chosen, inner = self._chosen, self.estimator_
        header, rows = ["column", "term", "effect"], []
        header += [f"{inner._ratio_name}, highest to lowest"] if inner._ratio_name else []
        names = inner._marked(column_names(self, np.array(chosen, int)), self._starts[chosen])
        for name, place in zip(names, chosen, strict=True):
            ratio = np.exp(min(np.ptp(self._heights(place)), GREATEST_LOG))
            cells = [name, self._in_words(place), f"{self._effect(place):.3g}", f"{ratio:.3g}"]
            rows.append(cells[: len(header)])
        title = f"{type(self).__name__} of {type(inner).__name__}"
        return inner._summary(title, Table(header, rows, n_words=2))

    def _in_words(self, place: int) -> str:
        term, heights = self._terms[place], self._heights(place)
        if term.kind == "level":
            words = counted(len(term.anchors), "level")
        else:
            slopes = np.diff(heights[:-2], axis=0)
            trends = {(True, False): "rising ", (False, True): "falling "}
            trend = trends.get((bool((slopes > 0).any()), bool((slopes < 0).any())), "")
            words = trend + {1: "one value", 2: "line"}.get(len(term.anchors), "curve")
        return words + (", and gaps" if term.has_gap else "")

    def compact(self: M) -> M:
        """Return a fitted copy whose only inputs are the chosen columns, in their order.

        It is as the estimator's `compact`: from a frame it takes its columns by name, and ignores
        any others.
        """
        chosen = self._chosen
        inner, kept = self.estimator_, np.flatnonzero(self.support_[self._owners])
        twin = self._around(inner._restricted(kept, inner._kept_facts()))
        twin._terms, twin.n_features_in_ = [self._terms[k] for k in chosen], len(chosen)
        twin._labels = self._labels and [self._labels[k] for k in chosen]
        if hasattr(self, "feature_names_in_"):
            twin.feature_names_in_ = self.feature_names_in_[chosen]

        def listed(numeric: Any) -> list[int] | None:
            return np.unique(twin._owners[numeric]).tolist() if numeric else None

        small = twin.estimator_
        twin.categorical = [k for k, term in enumerate(twin._terms) if term.kind == "level"]
        bounds: Mapping[int, Any] = small.bounds or {}
        signs = {
            int(twin._owners[k]): 1 if low == 0 else -1
            for k, (low, high) in bounds.items()
            if 0 in (low, high)
        }
        twin.monotonic = signs or None
        twin.estimator = type(inner)(**small.get_params(deep=False)).set_params(
            feature_groups=twin._labels,
            always_include=listed(small.always_include),
            adjust_for=listed(small.adjust_for),
            bounds=None,
        )
        return twin

    def to_sklearn(self) -> Pipeline:
        """Return a fitted pipeline of scikit-learn's own parts that predicts as this model does.

        It loads without skmosparse, and takes the same table, though numbers and times with gaps
        must then have a numeric or a time type, and not ``object``. Its last step is the
        estimator's `to_sklearn`, so that there is none for Cox's model.
        """
        chosen = self._chosen
        last = self.estimator_.to_sklearn()
        terms = {int(place): (self._terms[place], self._heights(place)) for place in chosen}
        return plain_pipeline(self, terms, last)

    # What the displays read of an estimator, by the table's columns

    @property
    def _front(self) -> RidgeFront:
        return self._merged(self.estimator_._front)

    def _best_of_each_size(self) -> RidgeFront:
        return self._merged(self.estimator_._best_of_each_size())

    def _held_out_losses(self, X: Any, *args: Any, **params: Any) -> np.ndarray:
        return self.estimator_._held_out_losses(self._all_numbers(X), *args, **params)

    def _merged(self, front: RidgeFront) -> RidgeFront:
        """With one coefficient for each of the table's columns: the norm of its term's."""
        columns, starts = np.unique(self._owners[front.columns], return_index=True)
        squares = np.add.reduceat(np.square(front.coefs).sum(axis=1, keepdims=True), starts, axis=2)
        return replace(front, columns=columns, coefs=np.sqrt(squares))

    def _names_in(self, points: RidgeFront) -> list[list[str]]:
        names = column_names(self, points.columns)
        return [names[used].tolist() for used in points.in_use]


def _built(model: SparseParetoAdditiveModel, builder: Callable[[], Any]) -> Any:
    return model._around(builder())
