"""A two-class model that a person can add up by hand."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from itertools import groupby
from operator import attrgetter
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmosparse._runtime.checks import check_count
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.run import Run
from skmosparse.additive._levels import Evidence
from skmosparse.additive._options import read_columns, read_evidence, read_monotonic
from skmosparse.additive._reading import RawTable
from skmosparse.estimators._classifier import SparseParetoLogisticRegression
from skmosparse.estimators._fitted_front import column_names
from skmosparse.estimators._pickling import PublicPickle, from_plain, to_plain
from skmosparse.estimators._problem import read_problem
from skmosparse.estimators._summary import Summary, Table, facts_table
from skmosparse.estimators._validation import named_columns, unchanged_on_error
from skmosparse.scorecard._conditions import Candidate, Condition, candidates_of, every_case
from skmosparse.scorecard._points import Card, CardSearch

S = TypeVar("S", bound="SparseParetoScorecard")

#: The front serves only for its supports and its penalty. So many of the supports are rounded.
_N_POINTS, _N_SUPPORTS = 40, 6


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
        Columns of numeric codes that are to be read as levels, as text and categoricals always are.
    monotonic : dict, optional
        From a column's name or position to 1 if the risk may only rise with it, or -1 if it may
        only fall.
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
    n_features_in_: int
    feature_names_in_: np.ndarray

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = 5,
        *,
        max_points: int = 5,
        categorical: Literal["from_dtype"] | ArrayLike = "from_dtype",
        monotonic: Mapping[Any, int] | None = None,
        sample_weight_kind: Literal["auto", "repeats", "relative"] = "auto",
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.s = s
        self.max_points = max_points
        self.categorical = categorical
        self.monotonic = monotonic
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
        X : pandas frame, Polars frame or array-like of shape (n_samples, n_features)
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
        most = check_count(self.max_points, "max_points")
        X, y, sample_weight, groups = gathered(X, y, sample_weight, groups)
        front = SparseParetoLogisticRegression(
            self.s,
            n_points=_N_POINTS,
            sample_weight_kind=self.sample_weight_kind,
            random_state=self.random_state,
        )
        with unchanged_on_error(self), Run().active():
            table = RawTable(self, X, reset=True)
            reader = copy(front)
            labels = read_problem(reader, np.zeros((table.n_rows, 1)), y, None, {})[0].y
            if len(reader.classes_) > 2:
                raise ValueError(
                    f"Only binary classification is supported by {type(self).__name__}, but y has "
                    f"{len(reader.classes_)} classes. Use SparseParetoAdditiveModel."
                )
            evidence = read_evidence(front, table.n_rows, y, sample_weight, {"groups": groups})
            candidates = list(self._candidates(table, X, evidence))
            width = len(candidates) or 1  # with no condition, a constant one gives the empty card
            met, signs = np.zeros((table.n_rows, width), order="F"), np.zeros(width)
            for place, each in enumerate(candidates):
                met[:, place], signs[place] = each.met, each.sign
            limits = most * np.array([np.where(signs > 0, 0, -1), np.where(signs < 0, 0, 1)])
            front.bounds = {
                int(k): (0, None) if signs[k] > 0 else (None, 0) for k in signs.nonzero()[0]
            }
            front.fit(met, labels, sample_weight, groups=groups)
            card = _best_card(front, met, labels, evidence.weights, limits)
            self.classes_ = reader.classes_
            self.alpha_ = float(front.pareto_alphas_[front.best_index_])
            conditions = [candidates[place].condition for place in card.support]
            self._write(card, conditions, table, evidence.weights > 0)
            totals, n_totals = self._totals(table), self.points_.sum() + 1
            self._counts = np.array(
                [np.bincount(totals, evidence.weights * k, n_totals) for k in (1, labels)]
            )
            self._facts = _facts(front, len(self.points_), len(candidates))
            self._is_compact = False
        return self

    def _candidates(self, table: RawTable, X: Any, evidence: Evidence) -> Iterator[Candidate]:
        as_levels, signs = read_columns(self, X)
        for place in range(self.n_features_in_):
            yield from candidates_of(
                table.column(place, as_levels[place]), place, signs[place], evidence
            )

    def _write(
        self, card: Card, conditions: list[Condition], table: RawTable, counted_rows: np.ndarray
    ) -> None:
        """Word each condition so that its points are positive, and put them in order."""
        lines = []
        for condition, points in zip(conditions, card.points.tolist(), strict=True):
            if points < 0:
                condition = condition.opposite(
                    table.column(condition.column, condition.kind == "level", counted_rows)
                )
            lines.append((condition, abs(points)))
        lines.sort(key=lambda line: (line[0].column, line[0].threshold is None, line[0].threshold))
        self._conditions = [condition for condition, _ in lines]
        self.points_ = np.array([points for _, points in lines], dtype=int)
        self.scale_ = float(card.scale)
        self.intercept_ = float(card.intercept + card.scale * card.points[card.points < 0].sum())
        columns = np.array([each.column for each in self._conditions], dtype=np.intp)
        self.support_ = np.isin(np.arange(self.n_features_in_), columns)
        self.conditions_ = list(
            map(Condition.in_words, self._conditions, column_names(self, columns))
        )

    def _by_column(self) -> Iterator[tuple[list[Condition], np.ndarray]]:
        """The conditions on each column, and their points."""
        start = 0
        for _, alike in groupby(self._conditions, attrgetter("column")):
            conditions = list(alike)
            yield conditions, self.points_[start : start + len(conditions)]
            start += len(conditions)

    def _totals(self, table: RawTable) -> np.ndarray:
        totals = np.zeros(table.n_rows, dtype=int)
        for conditions, points in self._by_column():
            column = table.column(conditions[0].column, conditions[0].kind == "level")
            totals += points @ [each.met(column) for each in conditions]
        return totals

    def predict_points(self, X: Any) -> np.ndarray:
        """Return each row's total: the points of the conditions that it meets.

        Parameters
        ----------
        X : pandas frame, Polars frame or array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of int of shape (n_samples,)
        """
        check_is_fitted(self)
        return self._totals(
            RawTable(self, named_columns(self, X) if self._is_compact else X, False)
        )

    def decision_function(self, X: Any) -> np.ndarray:
        """Return each row's log-odds of ``classes_[1]``."""
        return self.predict_points(X) * self.scale_ + self.intercept_

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Return the logarithm of each class's probability."""
        return log_expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's probability. The second is the risk of the row's total."""
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: Any) -> np.ndarray:
        """Return the more probable class of each row."""
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int)]

    def risk_table(self) -> dict[str, np.ndarray]:
        """Describe every total that a row can reach, for ``pandas.DataFrame`` or ``polars``.

        Returns
        -------
        dict
            "points", the total; its "risk"; and the training "rows" with that total and the
            "events" among them. With weights, the last two are sums of weights.
        """
        check_is_fitted(self)
        totals = np.zeros(1, dtype=int)
        for conditions, points in self._by_column():
            cases = every_case(conditions)
            totals = np.unique(totals[:, None] + points @ [each.met(cases) for each in conditions])
        rows, events = self._counts[:, totals]
        risks = expit(totals * self.scale_ + self.intercept_)
        return {"points": totals, "risk": risks, "rows": rows, "events": events}

    def summary(self) -> Summary:
        """Return the card, with the risk for each total.

        Returns
        -------
        object
            It prints as text, and shows as HTML in a notebook.
        """
        table = self.risk_table()
        risks = [
            (f"{total}", f"{risk:.1%}", f"{rows:,.0f}", f"{events:,.0f}")
            for total, risk, rows, events in zip(*table.values(), strict=True)
        ]
        lines = list(zip(self.conditions_, map(str, self.points_), strict=True))
        card: list[str | Table] = [
            "Add up the points of the conditions that hold. A missing value meets only those "
            "that say so.",
            Table(["condition", "points"], lines),
        ]
        title = f"{type(self).__name__} for the risk of {self.classes_.tolist()[1]!r}"
        by_total = Table(["total", "risk", "training rows", "events"], risks, n_words=0)
        return Summary(title, [facts_table(self._facts), *(card if lines else []), by_total])

    def compact(self: S) -> S:
        """Return a fitted copy whose only inputs are the columns that the card asks about.

        From a frame it takes them by name, and ignores any others.
        """
        check_is_fitted(self)
        twin, kept = copy(self), np.flatnonzero(self.support_)
        names = getattr(self, "feature_names_in_", None)
        signs = read_monotonic(self.monotonic, self.n_features_in_, names)[kept]
        twin._conditions = [
            k._replace(column=int(np.searchsorted(kept, k.column))) for k in self._conditions
        ]
        twin.monotonic = {place: sign for place, sign in enumerate(signs.tolist()) if sign} or None
        twin.categorical = sorted(
            {each.column for each in twin._conditions if each.kind == "level"}
        )
        twin.conditions_, twin.points_ = list(self.conditions_), self.points_.copy()
        twin.support_, twin.n_features_in_, twin._is_compact = self.support_[kept], len(kept), True
        if names is not None:
            twin.feature_names_in_ = names[kept]
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return to_plain(super().__getstate__(), records="_conditions")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(from_plain(state, records=("_conditions", Condition)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.classifier_tags.multi_class = True, False
        return tags


def _best_card(
    front: Any, met: np.ndarray, y: np.ndarray, weights: np.ndarray, limits: np.ndarray
) -> Card:
    """At the penalty of the `front`'s chosen point, from the supports that do best there."""
    if not front.best_index_:
        none = np.zeros(0, dtype=int)
        return Card(front.pareto_objectives_[0, 0], none, none, 0.0, front.intercept_[0])
    alpha = front.pareto_alphas_[front.best_index_]
    masks = front.pareto_supports_[1:][np.argsort(front.pareto_objectives_[1:] @ [1, alpha])]
    firsts = np.sort(np.unique(masks, axis=0, return_index=True)[1])[:_N_SUPPORTS]
    search = CardSearch(met, y, weights, limits, alpha)
    return search.best(map(np.flatnonzero, masks[firsts]), front.s_)


def _facts(front: Any, n_conditions: int, n_candidates: int) -> dict[str, str]:
    facts = {"Conditions": f"{n_conditions} of {n_candidates:,}", "Chosen": front._how_chosen()}
    return facts | ({} if front.best_index_ else {"Empty card": front._why_empty()})
