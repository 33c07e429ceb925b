"""Logistic and ordinal regression with at most ``s`` features."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from skmosparse._responses.base import Targets
from skmosparse._responses.classes import Classes
from skmosparse._responses.grades import Grades
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._bounds import Bounds
from skmosparse.estimators._docs import with_shared_docs
from skmosparse.estimators._predicting import from_scores
from skmosparse.estimators._state import link_of


class Classifier(ClassifierMixin, SparseParetoEstimator):
    """What the logistic and the ordinal estimator share."""

    classes_: np.ndarray

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = "auto",
        *,
        n_points: int = 100,
        selection: str | Callable[[Any], int] = "auto",
        size_tolerance: float = 0.0,
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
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

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable class of each row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return from_scores(self, X, "predict")

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Return the logarithm of each class's probability.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return from_scores(self, X, "predict_log_proba")

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's probability, in the order of `classes_`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return from_scores(self, X, "predict_proba")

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
        return from_scores(self, X, "score", y, sample_weight)


@with_shared_docs
class SparseParetoLogisticRegression(Classifier):
    """Logistic regression with at most `s` features.

    {method}

    The loss is the mean log loss. With more than two classes it is multinomial, and all classes
    share the same features.

    Parameters
    ----------
    {parameters}
    {class_weight}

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
    >>> model = SparseParetoLogisticRegression(s=3).fit(X, y)
    >>> X.columns[model.support_].tolist()
    ['worst radius', 'worst texture', 'worst concave points']
    >>> model.predict_proba(X[:1]).round(2)
    array([[1., 0.]])
    """

    def _response(self, targets: Targets) -> Classes:
        return Classes(targets=targets, class_weight=self.class_weight)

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
        return from_scores(self, X)


@with_shared_docs
class SparseParetoOrdinalRegression(Classifier):
    """Proportional odds with at most `s` features, for ordered classes such as ratings.

    {method}

    The chance of being in class ``order_[k]`` or a lower one is
    ``expit(thresholds_[k] - X @ coef_)``, and the loss is the mean log loss. `y` is numbers, or an
    ordered categorical. The thresholds are the intercepts, so `fit_intercept` must stay true. See
    :doc:`/losses`.

    Parameters
    ----------
    {parameters}
    {class_weight}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels, in the order of the columns of `predict_proba`.
    order_ : ndarray of shape (n_classes,)
        The same labels, from the lowest class to the highest.
    thresholds_ : ndarray of shape (n_classes - 1,)
        The chosen model's rising scores that part each class in `order_` from the next.
    coef_ : ndarray of shape (n_features,)
        Its coefficients, which are zero for the features that it leaves out. Each is the change in
        the log-odds of a higher class for one unit of its column.
    intercept_ : float
        Zero.
    {attributes}

    See Also
    --------
    {see also}
    SparseParetoLogisticRegression : For classes with no order.

    References
    ----------
    {references}

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 8))
    >>> stars = 1 + np.digitize(X[:, 2] - X[:, 6] + rng.logistic(size=500), [-2, -1, 1, 2])
    >>> SparseParetoOrdinalRegression().fit(X, stars).support_.nonzero()[0].tolist()
    [2, 6]
    """

    def _response(self, targets: Targets) -> Grades:
        if not self.fit_intercept:
            raise ValueError("Ordered classes need thresholds, so fit_intercept=False cannot work.")
        return Grades(targets=targets, class_weight=self.class_weight)

    @property
    def order_(self) -> np.ndarray:
        """The labels, from the lowest class to the highest."""
        return link_of(self).order

    @property
    def thresholds_(self) -> np.ndarray:
        """The scores that part each class from the next."""
        return link_of(self).thresholds

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # on classes whose order means nothing
        return tags
