"""Logistic regression with at most ``s`` features."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from skmosparse._model.losses.base import Family
from skmosparse._model.losses.logistic import Logistic
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._runtime.durations import warn_of_times
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.warn import warn
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._bounds import Bounds
from skmosparse.estimators._docs import with_shared_docs
from skmosparse.estimators._problem import T
from skmosparse.estimators._scoring import Decode, as_classes
from skmosparse.estimators._training import other_data
from skmosparse.estimators._validation import Reader, validate_table


@with_shared_docs
class SparseParetoLogisticRegression(ClassifierMixin, SparseParetoEstimator):
    """Logistic regression with at most `s` features.

    {method}

    The loss is the mean log loss. With more than two classes it is multinomial, and all classes
    share the same features.

    Parameters
    ----------
    {parameters}
    class_weight : dict or "balanced", optional
        A weight for each class, which multiplies the sample weights. "balanced" gives every class
        the same total weight.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, in the order of the columns of `predict_proba`.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The chosen model's coefficients, which are zero for the features that it leaves out. With
        two classes, each is the change in the log-odds of ``classes_[1]`` for one unit of its
        column.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The chosen model's intercept.
    {attributes}

    See Also
    --------
    {see also}
    SparseParetoScorecard : Yes-or-no conditions with whole points, for two classes.
    sklearn.linear_model.LogisticRegressionCV : The lasso or ridge, with no limit on the features.

    References
    ----------
    {references}

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> model = SparseParetoLogisticRegression(s=3, standardize=True).fit(X, y)
    >>> X.columns[model.support_].tolist()
    ['worst radius', 'worst texture', 'worst concave points']
    >>> model.predict_proba(X[:1]).round(2)
    array([[1., 0.]])
    """

    classes_: np.ndarray
    _loss_scorer, _loss_name = "neg_log_loss", "mean log loss"
    _score_name = "log-odds"

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = 10,
        *,
        n_points: int = 100,
        selection: str | Callable[[Any], int] = "auto",
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        fit_intercept: bool = True,
        standardize: bool = False,
        class_weight: Mapping[Any, float] | Literal["balanced"] | None = None,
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
        super().__init__(**self._shared(locals()))
        self.class_weight = class_weight

    @property
    def _reader(self) -> Reader:
        return _read_labels

    def _prepared(self, rows: T, reset: bool, **params: Any) -> T:
        classes, sizes, totals = rows.reduce(_merge_classes, _count_classes)
        factors = None if self.class_weight is None else self._class_weights(classes, totals)
        weighted = (totals if factors is None else totals * factors) > 0
        if not weighted.any():
            raise ValueError("class_weight leaves no row with any weight.")
        if reset:
            _check_classes(classes, sizes)
            self.classes_ = classes
        # Models of format 1 left out the classes that had no weight.
        known = np.isin(classes, self.classes_)
        if weighted[~known].any():
            raise other_data(classifier=True)
        numbers = np.searchsorted(self.classes_, classes) * known
        return rows.changed(_with_numbers, classes, numbers, factors)

    def _class_weights(self, classes: np.ndarray, totals: np.ndarray) -> np.ndarray:
        if isinstance(self.class_weight, Mapping):
            labels = classes.tolist()
            unknown, unweighted = (
                set(self.class_weight) - set(labels),
                set(labels) - set(self.class_weight),
            )
            # A fold may lack a class, so that an unknown one alone is no mistake.
            if unknown and unweighted:
                raise ValueError(f"class_weight has {unknown}, but the classes are {labels}.")
            weights = np.array([self.class_weight.get(label, 1) for label in labels], dtype=float)
            if not (np.isfinite(weights) & (weights >= 0)).all():
                raise ValueError(
                    f"class_weight must be finite and not negative: {self.class_weight}."
                )
            return weights
        if not isinstance(self.class_weight, str) or self.class_weight != "balanced":
            raise ValueError(
                f'class_weight must be a dict or "balanced", got {self.class_weight!r}.'
            )
        return totals[totals > 0].mean() / np.where(totals > 0, totals, 1)

    @property
    def _family(self) -> Family:
        return Logistic(len(self.classes_))

    @property
    def _decode(self) -> Decode:
        return partial(as_classes, self.classes_)

    @property
    def _ratio_name(self) -> str | None:
        return "odds ratio" if len(self.classes_) == 2 else None

    def _facts(self) -> dict[str, str]:
        first, second = self.classes_.tolist()[:2]
        odds = {"Odds": f"of {second!r} against {first!r}"} if self._ratio_name else {}
        return super()._facts() | odds

    def _has_one_output(self, rows: AnyRows) -> bool:
        return len(self.classes_) == 2

    def _encode(self, y: Any, **params: Any) -> np.ndarray:
        labels = column_or_1d(y)
        if unknown := set(labels.tolist()) - set(self.classes_.tolist()):
            raise ValueError(f"y has labels that are not in classes_: {unknown}.")
        return np.searchsorted(self.classes_, labels)

    def _set_coefficients(self, coef: np.ndarray, intercept: np.ndarray) -> None:
        self.coef_, self.intercept_ = coef, intercept

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the linear scores of the chosen point.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, the log-odds of ``classes_[1]``.
        """
        return self._linear_scores(X)

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable class of each row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        return self._linear_scores(X, partial(_most_probable, self.classes_))

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Return the logarithm of each class's probability.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return self._linear_scores(X, _log_probabilities)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's probability, in the order of `classes_`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return np.exp(self.predict_log_proba(X))

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the accuracy of the chosen point.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        y, predicted, sample_weight = gathered(y, self.predict(X), sample_weight)
        warn_of_times(sample_weight, "sample_weight")
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))


def _read_labels(model: Any, X: Any, y: Any, reset: bool) -> tuple[Any, np.ndarray]:
    X, y = validate_table(model, X, y, reset=reset)
    # Integers are always valid labels. Only very many deserve this slow check's warning.
    if y.dtype.kind not in "biu" or int(y.max()) - int(y.min()) > 10:
        check_classification_targets(y)
    return X, y


def _count_classes(rows: Rows) -> tuple[np.ndarray, ...]:
    """The classes, and each one's rows and weight."""
    classes, labels = np.unique(rows.y, return_inverse=True)
    return classes, np.bincount(labels), np.bincount(labels, rows.sample_weight)


def _merge_classes(found: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    seen, sizes, totals = map(np.concatenate, zip(*found, strict=True))
    classes, places = np.unique(seen, return_inverse=True)
    return classes, np.bincount(places, sizes), np.bincount(places, totals)


def _with_numbers(
    rows: Rows, classes: np.ndarray, numbers: np.ndarray, factors: np.ndarray | None
) -> Rows:
    places = np.searchsorted(classes, rows.y)
    weights = rows.weights if factors is None else rows.weights * factors[places]
    return rows._replace(y=numbers[places], weights=weights)


def _check_classes(classes: np.ndarray, sizes: np.ndarray) -> None:
    if len(classes) < 2:
        raise ValueError("y has only one class; two are needed.")
    if classes.dtype.kind in "iuf" and len(classes) > 20:
        rare = np.quantile(sizes, 0.25) < 5
        if rare or len(classes) > 100:
            warn(
                f"y has {len(classes)} different numbers, and looks like a regression target. "
                "Each is fitted as a class, which is slow. For a quantity, use "
                "SparseParetoLinearRegression."
            )


def _most_probable(classes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return classes[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]


def _log_probabilities(scores: np.ndarray) -> np.ndarray:
    if scores.ndim == 1:
        return log_expit(np.column_stack([-scores, scores]))
    return log_softmax(scores, axis=1)
