"""A two-class model that a person can add up by hand."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from copy import copy
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._fitted.describing import reading_table, unused_table
from skmosparse._fitted.schemas import Layout
from skmosparse._fitted.summary import Summary, Table, facts_table, in_digits
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.run import Run
from skmosparse._tables.header import Header
from skmosparse._tables.table import Reader
from skmosparse._tables.table import Table as LaterTable
from skmosparse.additive._options import kept_lists, read_monotonic
from skmosparse.estimators import _leaving
from skmosparse.estimators._pickling import PublicPickle
from skmosparse.estimators._predicting import from_scores
from skmosparse.estimators._validation import unchanged_on_error
from skmosparse.scorecard._card import CARD_FIT, Points, migrated
from skmosparse.scorecard._fitting import fit_card

S = TypeVar("S", bound="SparseParetoScorecard")

#: A summary gives more totals than this in ranges.
_MOST_TOTALS = 60


class SparseParetoScorecard(ClassifierMixin, PublicPickle, BaseEstimator):
    """A card of at most `s` yes-or-no conditions, whose whole points add up to a risk.

    It reads a raw table as `SparseParetoAdditiveModel` does, and finds the thresholds itself. The
    risk is that of ``classes_[1]``. See :doc:`/scorecards`.

    Parameters
    ----------
    s : int, sequence of int or "auto", default=5
        The most conditions. Given several sizes, or "auto", the fit chooses how many.
    max_points : int, default=5
        The most points for one condition.
    categorical : "from_dtype" or list of str or int, default="from_dtype"
        Columns whose values are to be levels just as they are: numeric codes, or text that would
        otherwise be read as numbers or dates, or have its spellings merged.
    monotonic : dict, optional
        From a column's name or position to 1 if the risk may only rise with it, or -1 if it may
        only fall.
    special_values : dict, optional
        From a column to its codes, such as ``[-999, -998]``. Each may get a condition of its own,
        outside the thresholds and outside `monotonic`.
    thresholds : dict, optional
        From a column to the only thresholds that the card may use for it.
    handle_unknown : {"warn", "error", "ignore"}, default="warn"
        What to do about a level or a gap in later rows that the fit gave no reason to expect. Some
        new levels are expected in a column that had rare ones. If most rows of a batch have such a
        value, and at least five do, "warn" raises an error too.
    sample_weight_kind : {"auto", "repeats", "relative"}, default="auto"
        What `sample_weight` says about the amount of data, as for the other estimators.
    random_state : int, RandomState or None, default=0
        Seeds the search's restarts.

    Attributes
    ----------
    conditions_ : list of str
        The card's questions, in the order of the table's columns. There are none if the data look
        like noise.
    points_ : ndarray of int of shape (n_conditions,)
        What each condition adds to the total if it holds. All are positive.
    intercept_, scale_ : float
        The log-odds of a total are ``intercept_ + scale_ * total``.
    alpha_ : float
        The ridge penalty that the default rule chose. The card minimises the mean log loss plus
        ``alpha_/2·‖scale_ * points_‖²``.
    support_ : ndarray of bool of shape (n_features,)
        The columns that the conditions ask about.
    classes_ : ndarray of shape (2,)
        The two labels.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    SparseParetoAdditiveModel : Curves in place of steps, which predict better.

    Examples
    --------
    >>> import pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> frame = pd.DataFrame({"age": rng.integers(20, 90, 2000), "smokes": rng.random(2000) < 0.3})
    >>> y = 2 * (frame["age"] > 60) + frame["smokes"] - 2 > rng.logistic(size=2000)
    >>> SparseParetoScorecard(s=2).fit(frame, y).conditions_
    ['age > 60', 'smokes is True']
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    _layouts: ClassVar[Mapping[str, Layout]] = {"_card": CARD_FIT}
    _migrated = staticmethod(migrated)

    conditions_: list[str]
    points_: np.ndarray
    intercept_: float
    scale_: float
    alpha_: float
    support_: np.ndarray
    classes_: np.ndarray
    n_features_in_: int
    feature_names_in_: np.ndarray

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = 5,
        *,
        max_points: int = 5,
        categorical: Literal["from_dtype"] | ArrayLike = "from_dtype",
        monotonic: Mapping[Any, int] | None = None,
        special_values: Mapping[Any, Any] | None = None,
        thresholds: Mapping[Any, Any] | None = None,
        handle_unknown: Literal["warn", "error", "ignore"] = "warn",
        sample_weight_kind: Literal["auto", "repeats", "relative"] = "auto",
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.s = s
        self.max_points = max_points
        self.categorical = categorical
        self.monotonic = monotonic
        self.special_values = special_values
        self.thresholds = thresholds
        self.handle_unknown = handle_unknown
        self.sample_weight_kind = sample_weight_kind
        self.random_state = random_state

    def fit(
        self: S,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> S:
        """Choose the conditions and their points.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
            Two classes.
        sample_weight : array-like of shape (n_samples,), optional
        groups : array-like of shape (n_samples,), optional
            Rows with the same label may depend on one another, as one subject's visits do.

        Returns
        -------
        self
            If the fit fails, the card stays as it was.
        """
        X, y, sample_weight, groups = gathered(X, y, sample_weight, groups)
        with unchanged_on_error(self), Run().active():
            self._card = fit_card(self, X, y, sample_weight, groups)
        return self

    def _chosen(self) -> ChosenModel[Points]:
        check_is_fitted(self)
        return self._card.chosen(self)

    def _reader(self) -> Reader:
        fate = "They get the points that summary() states for them."
        return Reader.of(self, self._card.header, self._card.schema, fate)

    def predict_points(self, X: Any) -> np.ndarray:
        """Return each row's total: the points of the conditions that it meets.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of int of shape (n_samples,)
        """
        chosen = self._chosen()
        totals = chosen.totals(LaterTable(self._reader(), X))
        return totals[:, 0].astype(np.asarray(self.points_).dtype)

    def decision_function(self, X: Any) -> np.ndarray:
        """Return each row's log-odds of ``classes_[1]``."""
        return from_scores(self, gathered(X)[0], "decision_function")

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Return the logarithm of each class's probability."""
        return from_scores(self, gathered(X)[0], "predict_log_proba")

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's probability. The second is the risk of the row's total."""
        return from_scores(self, gathered(X)[0], "predict_proba")

    def predict(self, X: Any) -> np.ndarray:
        """Return the more probable class of each row."""
        return from_scores(self, gathered(X)[0], "predict")

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the share of the rows whose class is predicted rightly."""
        return from_scores(self, X, "score", y, sample_weight)

    def risk_table(self) -> dict[str, np.ndarray]:
        """Describe every total that a row can reach, for ``pandas.DataFrame`` or ``polars``.

        Returns
        -------
        dict
            "points", the total; its "risk"; and the training "rows" with that total and the
            "events" among them. With weights, the last two are sums of weights.
        """
        totals = np.zeros(1, dtype=int)
        for term in self._chosen().terms:
            totals = np.unique(totals[:, None] + term.possible())
        rows, events = self._card.counts[:, totals]
        risks = expit(totals * self.scale_ + self.intercept_)
        return {"points": totals, "risk": risks, "rows": rows, "events": events}

    def summary(self, *, feature_names: Collection[str] | None = None) -> Summary:
        """Return the card, with the risk for each total, or for ranges of very many totals.

        Parameters
        ----------
        feature_names : sequence of str, optional
            A name for each column of `X`, in place of those seen in `fit`.

        Returns
        -------
        object
            It prints as text, and shows as HTML in a notebook.
        """
        risks = _risks_in_words(self.risk_table())
        chosen, conditions = self._chosen().named(feature_names), self.conditions_
        header = chosen.header
        if feature_names is not None:
            conditions = [k.in_words(header.shown([k.column])[0]) for k in self._card.conditions]
        lines = list(zip(conditions, map(str, self.points_), strict=True))
        card: list[str | Table] = [
            "Add up the points of the conditions that hold.",
            Table(["condition", "points"], lines),
            "These values get the points below, in place of their column's conditions.",
            Table(["value", "points"], self._lines_for_other_values(header)),
        ]
        title = f"{type(self).__name__} for the risk of {self.classes_.tolist()[1]!r}"
        counted = "training weight" if (self._card.counts % 1).any() else "training rows"
        by_total = Table(["total", "risk", counted, "events"], risks, n_words=0)
        facts = facts_table(self._card.facts)
        unused = unused_table(self._card.unused, self._card.header, feature_names)
        notes = [table for table in (reading_table(chosen), unused) if table.rows]
        return Summary(title, [facts, *notes, *(card if lines else []), by_total])

    def _lines_for_other_values(self, header: Header) -> list[tuple[str, str]]:
        lines = []
        for term in self._chosen().terms:
            (name,) = header.shown(term.columns)
            field = self._card.schema[term.columns[0]]
            is_new = field is not None and field.n_gaps == 0
            lines.append((f"{name} is missing{' (never, in training)' * is_new}", term.for_a_gap))
            is_flag = field is not None and list(map(type, field.levels)) == [bool, bool]
            if term.conditions[0].kind == "level" and not is_flag:
                lines.append((f"{name} has a level that is rare or new", term.for_another_level))
        return [(words, str(points)) for words, points in lines]

    def compact(self: S) -> S:
        """Return a fitted copy whose only inputs are the columns that the card asks about.

        From a frame it takes them by name, and ignores any others.
        """
        chosen, twin = self._chosen(), copy(self)
        header, kept = chosen.header, chosen.columns
        columns, signs = header.kept_columns(kept), read_monotonic(self.monotonic, header)[kept]
        card = self._card.compacted(kept)
        twin.monotonic = {columns[k]: int(signs[k]) for k in signs.nonzero()[0]} or None
        twin.categorical = [
            k
            for k, field in zip(columns, card.schema, strict=True)
            if field and field.kind == "level" and not field.aliases
        ]
        twin.conditions_, twin.points_ = list(self.conditions_), self.points_.copy()
        twin.__dict__ |= {
            **card.header.attributes(),
            **kept_lists(self, ["special_values", "thresholds"], header, kept),
            "support_": self.support_[kept],
            "_card": card,
        }
        return twin

    to_dict, to_sql = _leaving.to_dict, _leaving.to_sql

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.classifier_tags.multi_class = True, False
        tags.input_tags.categorical = True
        return tags


def _risks_in_words(table: dict[str, np.ndarray]) -> list[list[str]]:
    n_totals, lines = len(table["points"]), []
    for own in np.array_split(np.arange(n_totals), n_totals if n_totals <= _MOST_TOTALS else 20):
        ends = np.unique(own[[0, -1]])
        totals, risks = map(str, table["points"][ends]), map(_percent, table["risk"][ends])
        counts = (in_digits(table[name][own].sum()) for name in ("rows", "events"))
        lines.append([" to ".join(totals), " to ".join(risks), *counts])
    return lines


def _percent(risk: float) -> str:
    """With two figures of a risk that is near 0, or of what it lacks of 100%."""
    if (nearest := min(risk, 1 - risk)) >= 0.00095:
        return f"{risk:.1%}"
    if nearest < 1e-8:
        return "<0.000001%" if risk < 0.5 else ">99.999999%"
    return f"{risk:.{-1 - int(np.floor(np.log10(nearest)))}%}"
