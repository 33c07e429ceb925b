"""An additive model of a raw table, with the estimators' methods in the table's own terms."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmosparse._fitted.describing import renamed
from skmosparse._fitted.schemas import Layout
from skmosparse._fitted.summary import Summary
from skmosparse._responses.grades import Grades
from skmosparse._tables.table import Reader, Table
from skmosparse.additive import _copies, _explaining
from skmosparse.additive._bands import shape_tables
from skmosparse.additive._docs import ADDITIVE_MODEL
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._export import plain_pipeline
from skmosparse.additive._finished import Finals
from skmosparse.additive._fitting import encoded, fit_model
from skmosparse.additive._saving import ENCODING, FINALS, migrated
from skmosparse.additive._state import chosen_of, encoding_of, finals_of, numbers_of, refuse_pairs
from skmosparse.certify._alternatives import Alternatives, wrapped
from skmosparse.certify._certificate import Certificate
from skmosparse.estimators import _leaving
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._callbacks import CallbackSupportMixin, fit_task, with_callbacks
from skmosparse.estimators._dask import has_dense_partitions
from skmosparse.estimators._encoding import Encoded, EncodingModel
from skmosparse.estimators._pickling import PublicPickle
from skmosparse.estimators._predicting import from_scores, lazily
from skmosparse.estimators._routing import own_requests
from skmosparse.estimators._state import fit_of
from skmosparse.estimators._validation import unchanged_on_error

M = TypeVar("M", bound="SparseParetoAdditiveModel")

#: What any of the estimators asks for in `score`.
_SCORED_WITH = ("offset", "strata", "entry")
_PROVE_WITHOUT = "It covers the search's coarse curves: fit with interactions=None."


def _estimator_has(name: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self.estimator), name)


def _of_estimator(name: str) -> Any:
    """A fitted attribute that means the same for the table as for its numeric columns."""

    def read(self: Any) -> Any:
        check_is_fitted(self)
        return getattr(self.estimator_, name)

    return property(read, doc="That of `estimator_`.")


def _on_raw_tables(name: str, returns: str) -> Any:
    def method(self: SparseParetoAdditiveModel, X: Any, **params: Any) -> np.ndarray:
        return from_scores(self, X, name, **params)

    method.__name__, method.__qualname__ = name, f"SparseParetoAdditiveModel.{name}"
    method.__doc__ = f"Return {returns}, as the estimator's ``{name}`` does."
    return available_if(_estimator_has(name))(method)


class SparseParetoAdditiveModel(
    PublicPickle, CallbackSupportMixin, MetaEstimatorMixin, EncodingModel
):
    __doc__ = ADDITIVE_MODEL

    # Before scikit-learn 1.8, the default scorer reads this and not `get_metadata_routing`.
    __metadata_request__score: ClassVar[dict[str, bool]] = dict.fromkeys(_SCORED_WITH, True)
    _layouts: ClassVar[Mapping[str, Layout]] = {"_encoding": ENCODING, "_finals": FINALS}
    _migrated = staticmethod(migrated)

    estimator_: Any
    n_features_in_: int
    feature_names_in_: np.ndarray
    _encoding: Encoding
    _finals: Finals

    best_index_ = _of_estimator("best_index_")
    n_iter_ = _of_estimator("n_iter_")
    pareto_objectives_ = _of_estimator("pareto_objectives_")
    pareto_alphas_ = _of_estimator("pareto_alphas_")
    pareto_scores_ = _of_estimator("pareto_scores_")
    classes_ = _of_estimator("classes_")
    order_ = _of_estimator("order_")
    scale_ = _of_estimator("scale_")
    unique_times_ = _of_estimator("unique_times_")

    decision_function = _on_raw_tables("decision_function", "each row's score")
    predict_proba = _on_raw_tables("predict_proba", "each class's probability")
    predict_log_proba = _on_raw_tables("predict_log_proba", "each class's log-probability")
    predict_survival_function = _on_raw_tables("predict_survival_function", "survival curves")
    predict_cumulative_hazard_function = _on_raw_tables(
        "predict_cumulative_hazard_function", "cumulative hazards"
    )
    predict_median = _on_raw_tables("predict_median", "median survival times")

    def __init__(
        self,
        estimator: Any,
        *,
        curves: bool = True,
        categorical: Literal["from_dtype"] | ArrayLike = "from_dtype",
        monotonic: Mapping[Any, int] | None = None,
        special_values: Mapping[Any, Any] | None = None,
        knots: Mapping[Any, Any] | None = None,
        cycles: Literal["auto"] | Mapping[Any, Any] | None = "auto",
        interactions: Literal["auto"] | int | Sequence[Sequence[Any]] | None = None,
        handle_unknown: Literal["warn", "error", "ignore"] = "warn",
    ) -> None:
        self.estimator = estimator
        self.curves = curves
        self.categorical = categorical
        self.monotonic = monotonic
        self.special_values = special_values
        self.knots = knots
        self.cycles = cycles
        self.interactions = interactions
        self.handle_unknown = handle_unknown

    @with_callbacks
    def fit(
        self: M, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> M:
        """Choose columns with a clone of the estimator, and then fit their terms finely.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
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
        with unchanged_on_error(self), fit_task(self, X, y, sample_weight, 1) as context:
            fitted = fit_model(self, (X, y, sample_weight, params), context)
            self._encoding, self.estimator_, self._finals = fitted
        return self

    def _encoded(self, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]) -> Encoded:
        with encoded(self, (X, y, sample_weight, params), False) as prepared:
            return Encoded(prepared.estimator, prepared.data[0], prepared.encoding.owners)

    _chosen = chosen_of

    def _reader(self) -> Reader:
        return self._encoding.reader(self)

    @property
    def s_(self) -> int:
        """The chosen size."""
        finals = finals_of(self)
        return (finals.current and finals.size) or self.estimator_.s_

    @property
    def intercept_(self) -> Any:
        """The score of a row whose terms are all average."""
        intercept = self._chosen().intercept.copy()
        return intercept if np.ndim(self.estimator_.intercept_) else intercept[0]

    @property
    def thresholds_(self) -> np.ndarray:
        """For ordered classes, the scores that part each from the next."""
        if not isinstance(link := self._chosen().link, Grades):
            raise AttributeError("Only a model of ordered classes has thresholds_.")
        return link.thresholds

    @property
    def terms_(self) -> list[tuple[Any, ...]]:
        """The columns of each column of `contributions`."""
        chosen = self._chosen()
        names = range(chosen.header.width) if chosen.header.names is None else chosen.header.names
        return [tuple(names[k] for k in columns) for columns in chosen.features]

    @property
    def support_(self) -> np.ndarray:
        """Which of the table's columns the model uses."""
        return np.isin(np.arange(encoding_of(self).header.width), self._chosen().columns)

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each column's share of the terms' effects."""
        return _explaining.importances(self._chosen())

    @property
    def pareto_supports_(self) -> np.ndarray:
        """Which of the table's columns every point uses."""
        return encoding_of(self).by_column(self.estimator_.pareto_supports_)

    def predict(self, X: Any, **params: Any) -> np.ndarray:
        """Predict with the finished model, as the estimator does.

        Only the chosen columns are read.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
        **params : dict
            For the estimator's `predict`, such as ``offset``.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        return from_scores(self, X, "predict", **params)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> float:
        """Return the estimator's own score: accuracy, R², D² or concordance.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
        y : array-like
        sample_weight : array-like of shape (n_samples,), optional
        **params : dict
            For the estimator's `score`: ``offset``, ``strata`` or ``entry``.

        Returns
        -------
        float
        """
        return from_scores(self, X, "score", y, sample_weight, **params)

    def contributions(self, X: Any) -> np.ndarray:
        """Return each term in each row's score.

        With `intercept_` they add up to the score: the prediction for least squares, the
        `decision_function` for classes, what `thresholds_` part for ordered ones, and otherwise the
        logarithm of the mean or the hazard. Each term has a mean of zero over the training rows.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_terms) or (n_samples, n_terms, n_outputs)
            In the order of `terms_`.
        """
        chosen = self._chosen()
        if not has_dense_partitions(X):
            return chosen.contributions(Table(self._reader(), X))
        like = np.zeros((0, len(chosen.features), *chosen.no_scores.shape[1:]))
        return lazily(self, X, chosen.contributions, like)

    def shape_table(
        self,
        column: str | int | tuple[Any, ...],
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        level: float = 0.95,
        cycle: Literal["year", "week", "day"] | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> dict[str, Any]:
        """Describe one column's curve or levels, for ``pandas.DataFrame`` or ``polars``.

        Parameters
        ----------
        column : str, int or tuple
            Its name or its position, or one of `terms_`. An unchosen column has a term of zero.
        X, y : optional
            The data that the model was fitted on, for a band.
        level : float, default=0.95
            How much of the true curve the band should cover. It takes the chosen columns as given.
        cycle : {"year", "week", "day"}, optional
            Describe this cycle of a column of dates, and not its trend.
        sample_weight : array-like of shape (n_samples,), optional
        **params : dict
            As `fit` was given them: ``groups``, ``offset``, ``strata`` or ``entry``.

        Returns
        -------
        dict
            - "value": the levels, or the knots in the column's own units. A curve is straight
              between its knots, and a date's last knot gives the level of later dates. Then come
              any `special_values` and integer codes, which a column "special" marks;
              "(other)", if rare levels of text share a term; and None, NaN or NaT, if gaps have
              one. A cycle's values are times since 1 January, Monday or midnight.
            - "second_value": for a pair, that of its second column. There is a row for each cell.
            - "term": what the value adds to the score, or a list of that for each class or target.
            - "share": the share of the training weight at the level, or near the knot.
            - "lower", "upper": the band, with `X` and `y`.
        """
        found = shape_tables(self, [column], (X, y, sample_weight, params), level)
        tables = {table.get("cycle", [None])[0]: table for _, table in found}
        if cycle not in tables:
            raise ValueError(f"{column!r} has no cycle {cycle!r}. It has {list(tables)[1:]}.")
        return tables[cycle]

    def select(
        self: M,
        choice: SupportsIndex | str | None = None,
        *,
        s: SupportsIndex | None = None,
        size_tolerance: float | None = None,
    ) -> M:
        """Return a fitted copy at another point or size, as the estimator's `select` does.

        A size, a rule or a tolerance gives that size's finished model, with its pairs. An index
        gives a point of the front as the search saw it, with coarse terms, and is refused if that
        would lose a pair.
        """
        return _copies.selected(self, choice, s, size_tolerance)

    def front_table(self, *, feature_names: Collection[str] | None = None) -> dict[str, Any]:
        """Describe the front as the estimator's `front_table` does, by the table's columns."""
        features = encoding_of(self).names_in(fit_of(self.estimator_).front)
        table = self.estimator_.front_table() | {"features": features}
        return renamed(table, self._encoding.header, feature_names)

    def size_table(self, *, feature_names: Collection[str] | None = None) -> dict[str, Any]:
        """Describe the sizes as the estimator's `size_table` does, by the table's columns.

        The features and the loss are those of each size's finished model.
        """
        return renamed(_explaining.size_table(self), self._encoding.header, feature_names)

    def score_front(self, X: Any, y: ArrayLike, **options: Any) -> np.ndarray:
        """Score every point of the front, as the search saw it: coarsely, and with no pairs."""
        numbers = numbers_of(self, X, on_front=True)
        return self.estimator_.score_front(numbers, y, **options)

    def feature_table(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        feature_names: Collection[str] | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> dict[str, Any]:
        """Describe the chosen columns, as the estimator's `feature_table` does.

        There is no "coef": see `shape_table`. "effect" is the standard deviation of the column's
        term over the training rows, with half of the variance of each of its pairs, or a list of
        that for a group's columns. A column that is dropped or swapped takes its pairs with it.
        """
        table = _explaining.feature_table(self, (X, y, sample_weight, params))
        return renamed(table, self._encoding.header, feature_names)

    def certify(self, X: Any, y: ArrayLike, **options: Any) -> Certificate:
        """Prove how far points can be from the best, as the estimator's `certify` does.

        The proof is about the front, with the search's coarse terms. A model with pairs is refused.
        """
        refuse_pairs(self, "certify", _PROVE_WITHOUT)
        numbers = numbers_of(self, X)
        found = self.estimator_.certify(numbers, y, **options)
        is_same = np.array_equal(found.estimator.support_, self.estimator_.support_)
        kept = {"_finals": self._finals} if is_same else {}
        return replace(found, estimator=_copies.around(self, found.estimator, **kept))

    def alternatives(self, X: Any, y: ArrayLike, **options: Any) -> Alternatives:
        """Find other columns that fit about as well, as the estimator's `alternatives` does."""
        refuse_pairs(self, "alternatives", _PROVE_WITHOUT)
        numbers = numbers_of(self, X)
        if self.estimator_.bounds is not None:
            raise ValueError(
                "alternatives does not work with monotonic, under which many supports are the same "
                "model. feature_table(X, y) shows the best swaps."
            )
        search, names = copy(self.estimator_), options.pop("feature_names", None)
        if names is not None and self._encoding.labels is None:
            search.feature_groups = self._encoding.header.named(names).shown(self._encoding.owners)
        found = search.alternatives(numbers, y, **options)
        # The copy is safe from a later fit of this model.
        wrap = partial(_copies.around, _copies.around(self, None))
        return wrapped(found, self._encoding.by_column(found.supports), wrap)

    def summary(self, *, feature_names: Collection[str] | None = None) -> Summary:
        """Describe the chosen model, for a person to read.

        Returns
        -------
        object
            As the estimator's `summary`. Each column's line says whether its curve rises, falls or
            turns, and how far it spans. It compares two stated values: the column's quartiles, or a
            level and the commonest. The columns that could not be used follow, with the reasons.
        """
        return _explaining.summary(self, feature_names)

    def compact(self: M) -> M:
        """Return a fitted copy whose only inputs are the chosen columns, in their order.

        It is as the estimator's `compact`: from a frame it takes its columns by name, and ignores
        any others.
        """
        return _copies.compact(self)

    def to_sklearn(self, *, offset: float | None = None) -> Pipeline:
        """Return a fitted pipeline of scikit-learn's own parts that predicts as this model does.

        It loads without skmosparse, takes the same frames, and reads other spellings of a level
        as this model does. It refuses numbers where there were times, and never warns of
        unknown values. Like all of scikit-learn, it ignores the mask of an array. Its last step
        is the estimator's `to_sklearn`, so that there is none for Cox's model, for pairs, nor
        for numbers or dates that were read from text. ONNX cannot express its steps. In those
        cases, use `to_dict`, or `to_sql` where it applies.
        """
        refuse_pairs(self, "to_sklearn", "Use to_sql or to_dict.")
        last = self.estimator_.to_sklearn(offset=offset)
        last.intercept_ = self.intercept_ + (offset or 0)
        return plain_pipeline(self._chosen(), self._encoding.schema, last)

    to_dict, to_sql = _leaving.to_dict, _leaving.to_sql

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
        inner = own_requests(self.estimator)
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
        tags.input_tags.categorical = True
        return tags
