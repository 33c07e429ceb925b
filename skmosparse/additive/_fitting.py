"""Fitting an additive model: learn each column's term, and fit the estimator to their bases."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, is_classifier
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skmosparse._model.inputs import number_groups
from skmosparse._runtime.checks import check_flag
from skmosparse._runtime.gathering import gathered
from skmosparse.additive._options import read_columns, read_evidence
from skmosparse.additive._reading import RawTable
from skmosparse.additive._terms import Shape, Term, learn_term
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._callbacks import CallbackSupportMixin, fit_task, subtask, with_callbacks
from skmosparse.estimators._encoding import Encoded, EncodingModel, unfitted
from skmosparse.estimators._fitted_front import column_names
from skmosparse.estimators._pickling import PublicPickle, from_plain, to_plain
from skmosparse.estimators._validation import (
    group_labels,
    listed_columns,
    named_columns,
    unchanged_on_error,
    warn_of_numbered_columns,
)

A = TypeVar("A", bound="AdditiveFit")

#: What any of the estimators asks for in `score`.
_SCORED_WITH = ("offset", "strata", "entry")


class AdditiveFit(PublicPickle, CallbackSupportMixin, MetaEstimatorMixin, EncodingModel):
    # Before scikit-learn 1.8, the default scorer reads this and not `get_metadata_routing`.
    __metadata_request__score: ClassVar[dict[str, bool]] = dict.fromkeys(_SCORED_WITH, True)

    estimator_: Any
    n_features_in_: int
    feature_names_in_: np.ndarray
    _terms: list[Term]
    #: Each column's label in the estimator's `feature_groups`, or None if it has none.
    _labels: list[Any] | None

    def __init__(
        self,
        estimator: Any,
        *,
        curves: bool = True,
        categorical: Literal["from_dtype"] | ArrayLike = "from_dtype",
        monotonic: Mapping[Any, int] | None = None,
    ) -> None:
        self.estimator = estimator
        self.curves = curves
        self.categorical = categorical
        self.monotonic = monotonic

    @with_callbacks
    def fit(
        self: A, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> A:
        """Learn each column's knots or levels, and fit a clone of the estimator.

        Parameters
        ----------
        X : pandas frame, Polars frame or array-like of shape (n_samples, n_features)
        y : array-like
            As the estimator takes it.
        sample_weight : array-like of shape (n_samples,), optional
        **params : dict
            For the estimator's `fit`: ``groups``, ``offset``, ``strata`` or ``entry``.

        Returns
        -------
        self
            If the fit fails, the model stays as it was.
        """
        X, y, sample_weight, params = gathered(X, y, sample_weight, params)
        with unchanged_on_error(self), fit_task(self, X, y, sample_weight, 1) as context:
            estimator, numbers, _ = self._encoded(X, y, sample_weight, params)
            with subtask(self, context, estimator):
                estimator.fit(numbers, y, sample_weight, **params)
            self.estimator_ = estimator
        return self

    def _encoded(self, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]) -> Encoded:
        self._check_parameters()
        estimator, table = unfitted(self.estimator), RawTable(self, X, reset=True)
        n_columns, names = self.n_features_in_, getattr(self, "feature_names_in_", None)
        warn_of_numbered_columns(estimator, X)
        as_levels, signs = read_columns(self, X)
        if signs.any() and _has_several_outputs(estimator, y):
            raise ValueError("monotonic needs one target or two classes, but y has more.")
        labels = group_labels(estimator.feature_groups, names)
        groups = number_groups(labels, n_columns)
        pinned, adjusting = (
            listed_columns(getattr(estimator, option), n_columns, names, option)
            for option in ("always_include", "adjust_for")
        )
        penalised = ~np.isin(groups, groups[adjusting])
        evidence = read_evidence(estimator, table.n_rows, y, sample_weight, params)
        self._labels = None if labels is None else np.asarray(labels, dtype=object).tolist()
        required = np.isin(groups, groups[[*pinned, *adjusting]])
        self._terms = [
            learn_term(
                table.column(place, as_levels[place]),
                Shape(self.curves, bool(signs[place]), penalised[place], required[place]),
                evidence,
            )
            for place in range(n_columns)
        ]
        owners, starts = self._owners, self._starts
        labels = self._labels or column_names(self, np.arange(n_columns))
        estimator.set_params(
            standardize=False,
            feature_groups=[labels[owner] for owner in owners],
            always_include=starts[pinned].tolist() or None,
            adjust_for=starts[adjusting].tolist() or None,
            bounds=self._bounds(signs),
        )
        return Encoded(estimator, self._numbers(table, range(n_columns)), owners)

    def _check_parameters(self) -> None:
        estimator = self.estimator
        if not isinstance(estimator, SparseParetoEstimator):
            raise TypeError(
                "estimator must be a skmosparse estimator, such as SparseParetoLogisticRegression "
                f"or SparseParetoLinearRegression, got {estimator!r}."
            )
        check_flag(self.curves, "curves")
        refused = {
            "bounds, since a term is no one coefficient: use monotonic": estimator.bounds
            is not None,
            "fit_intercept=False, since every term is centred": not estimator.fit_intercept,
            'an init but "swap"': not (
                isinstance(estimator.init, str) and estimator.init == "swap"
            ),
        }
        for option, in_use in refused.items():
            if in_use:
                raise ValueError(f"{type(self).__name__} does not work with {option}.")

    def _bounds(self, signs: np.ndarray) -> dict[int, tuple[float | None, float | None]] | None:
        bounds: dict[int, tuple[float | None, float | None]] = {
            int(start + place): (0, None) if sign > 0 else (None, 0)
            for term, start, sign in zip(self._terms, self._starts, signs, strict=True)
            for place in range(term.n_rising)
        }
        return bounds or None

    @property
    def _owners(self) -> np.ndarray:
        """The table's column that each numeric one is made from."""
        widths = [term.basis.shape[1] for term in self._terms]
        return np.repeat(np.arange(len(widths)), widths)

    @property
    def _starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self._owners, prepend=-1))

    def _numbers(self, table: RawTable, wanted: Sequence[int]) -> np.ndarray:
        """The bases of the `wanted` columns, side by side."""
        terms = [self._terms[place] for place in wanted]
        ends = np.cumsum([0, *(term.basis.shape[1] for term in terms)])
        numbers = np.zeros((table.n_rows, ends[-1]), order="F")
        for place, term, start, end in zip(wanted, terms, ends[:-1], ends[1:], strict=True):
            if term.basis.any():
                column = table.column(place, as_levels=term.kind == "level")
                numbers[:, start:end] = term.at(column, term.basis)
        return numbers

    def _all_numbers(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._numbers(self._table(X), range(self.n_features_in_))

    def _table(self, X: Any) -> RawTable:
        return RawTable(self, named_columns(self, X) if self.estimator_._is_compact else X, False)

    def _around(self: A, estimator: Any) -> A:
        """A copy of this model with another fit of the same numeric columns."""
        twin = object.__new__(type(self))
        twin.__dict__ = vars(self) | {"estimator": copy(self.estimator), "estimator_": estimator}
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return to_plain(super().__getstate__(), records="_terms")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(from_plain(state, records=("_terms", Term)))

    def get_metadata_routing(self) -> Any:
        """Ask for the values by row that the estimator asks for, and for any that are set here.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRequest
        """
        own = super().get_metadata_routing()
        for name in _SCORED_WITH:
            if own.score.requests.get(name) is True:
                del own.score.requests[name]  # the estimator knows whether it applies
        inner = BaseEstimator.get_metadata_routing(self.estimator)
        for method in ("fit", "predict", "score"):
            requests = getattr(own, method)
            for name, alias in getattr(inner, method).requests.items():
                if requests.requests.get(name) is None:
                    requests.add_request(param=name, alias=alias)
        return own

    def __sklearn_tags__(self) -> Tags:
        if not isinstance(self.estimator, SparseParetoEstimator):
            return super().__sklearn_tags__()  # `fit` says what is wrong
        tags = deepcopy(get_tags(self.estimator))
        tags.input_tags.sparse, tags.input_tags.allow_nan = False, True
        return tags


def _has_several_outputs(estimator: Any, y: Any) -> bool:
    if is_classifier(estimator):
        return len(set(np.ravel(y).tolist())) > 2
    return bool(get_tags(estimator).target_tags.multi_output and np.shape(y)[1:] > (1,))
