"""Plain scikit-learn models that predict as a chosen point does."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    TweedieRegressor,
)

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._model.losses.base import Family
from skmosparse._model.losses.huber import Huber
from skmosparse._model.losses.logistic import Logistic
from skmosparse._model.losses.squared import Squared
from skmosparse._model.losses.tweedie import Tweedie
from skmosparse._responses.classes import Classes
from skmosparse.estimators._leaving import checked_offset
from skmosparse.estimators._state import chosen_of


def _with_log_link(family: Tweedie) -> Any:
    tweedie = TweedieRegressor(power=family.power, link="log")
    # These set up their link in `fit`.
    return (PoissonRegressor() if family.power == 1 else tweedie).fit([[0.0], [1.0]], [1.0, 1.0])


#: A model with each family's link. A subclass may have another, and needs its own entry.
_COUNTERPARTS: dict[type[Family], Callable[[Any], Any]] = {
    Squared: lambda family: LinearRegression(),
    Huber: lambda family: LinearRegression(),
    Logistic: lambda family: LogisticRegression(),
    Tweedie: _with_log_link,
}
_FITTED = ("coef_", "intercept_", "classes_", "n_features_in_", "feature_names_in_")


def to_sklearn(self: Any, *, offset: float | None = None) -> Any:
    """Return a plain fitted scikit-learn model that predicts as the chosen point does.

    It loads without skmosparse, and exporters such as skl2onnx know it. It takes all the
    columns of `X`. Fitting it again would give an ordinary dense model.

    Parameters
    ----------
    offset : float, optional
        For counts and costs: one value for all rows, which joins the intercept. It is needed after
        a fit with an offset, and 0 gives rates.

    Returns
    -------
    estimator
        A ``LinearRegression``, ``LogisticRegression``, ``PoissonRegressor`` or
        ``TweedieRegressor``.

    Raises
    ------
    NotImplementedError
        If scikit-learn has no model for this loss. Use `to_sql` or `to_dict`.
    """
    chosen = chosen_of(self)
    family = chosen.link.family
    if type(family) not in _COUNTERPARTS:
        raise NotImplementedError(
            f"scikit-learn has no model for the loss of {type(self).__name__}, so to_sklearn "
            "cannot export it. Use to_sql or to_dict."
        )
    if offset is None and chosen.link.targets.given:
        raise ValueError(
            "The model was fitted with offset=, which scikit-learn's models do not take. Pass one "
            "offset for all rows, or offset=0 for rates. to_sql can read it from a column."
        )
    if isinstance(shift := checked_offset(chosen.link, offset), str):
        raise ValueError(f"offset must be one number, got {offset!r}. Only to_sql takes a column.")
    if not self.n_features_in_:
        return _constant(replace(chosen, intercept=chosen.intercept + (shift or 0)))
    plain = _COUNTERPARTS[type(family)](family).set_params(fit_intercept=self.fit_intercept)
    for name in _FITTED:
        if hasattr(self, name):
            setattr(plain, name, copy(getattr(self, name)))
    if shift:
        plain.intercept_ += shift
    return plain


def _constant(chosen: ChosenModel[Any]) -> Any:
    """For a compact model that is empty. scikit-learn's linear models need a column."""
    link, scores = chosen.link, chosen.scores(np.zeros((1, 0)))
    if isinstance(link, Classes):
        (shares,) = link.predict_proba(scores)
        return DummyClassifier().fit(shares[:, None], link.classes, sample_weight=shares)
    return DummyRegressor().fit([[0]], replace(link, scored_with={"offset": 0}).predict(scores))
