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


def plain_model(model: Any, chosen: ChosenModel[Any]) -> Any:
    family = chosen.link.family
    if type(family) not in _COUNTERPARTS:
        raise NotImplementedError(
            f"scikit-learn has no model for the loss of {type(model).__name__}, so to_sklearn "
            "cannot export it. Use to_sql or to_dict."
        )
    if not model.n_features_in_:
        return _constant(chosen)
    plain = _COUNTERPARTS[type(family)](family).set_params(fit_intercept=model.fit_intercept)
    for name in _FITTED:
        if hasattr(model, name):
            setattr(plain, name, copy(getattr(model, name)))
    return plain


def _constant(chosen: ChosenModel[Any]) -> Any:
    """For a compact model that is empty. scikit-learn's linear models need a column."""
    link, scores = chosen.link, chosen.scores(np.zeros((1, 0)))
    if isinstance(link, Classes):
        (shares,) = link.predict_proba(scores)
        return DummyClassifier().fit(shares[:, None], link.classes, sample_weight=shares)
    return DummyRegressor().fit([[0]], replace(link, scored_with={"offset": 0}).predict(scores))
