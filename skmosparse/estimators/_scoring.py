"""Scoring many points of one front."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from sklearn.metrics import get_scorer


def make_scorer(scoring: Any, weighted: bool) -> Callable[..., float]:
    if scoring is None:
        return lambda model, X, y, **weights: model.score(X, y, **weights)
    if not (isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring must be one scorer or its name, got {scoring!r}.")
    scorer = get_scorer(scoring)
    if weighted and not any(
        name == "sample_weight" or parameter.kind is parameter.VAR_KEYWORD
        for name, parameter in inspect.signature(scorer).parameters.items()
    ):
        raise ValueError("The rows have weights, so scoring must accept sample_weight.")
    return scorer


def score_points(models: Iterable[Any], X: Any, y: Any, scoring: Any, weights: Any) -> np.ndarray:
    scorer = make_scorer(scoring, weights is not None)
    extra = {} if weights is None else {"sample_weight": weights}
    return np.array([scorer(model, X, y, **extra) for model in models], dtype=float)
