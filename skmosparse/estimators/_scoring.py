"""Scoring many points of one front."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import get_scorer

from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import Rows
from skmosparse._runtime.run import Run

#: From a family's ``y`` to the user's, and to the other values by row. It must pickle.
Decode = Callable[[np.ndarray], tuple[np.ndarray, dict[str, Any]]]


def as_it_is(y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    return y, {}


def as_classes(classes: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    return classes[y], {}


def make_scorer(scoring: Any, weighted: bool) -> Callable[..., float]:
    if scoring is None:
        return lambda model, X, y, **weights: model.score(X, y, **weights)
    if not (isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring must be one scorer or its name, got {scoring!r}.")
    scorer = get_scorer(scoring)
    if weighted and not _accepts_weights(scorer):
        raise ValueError(
            f"The rows have weights, so scoring must accept sample_weight, "
            f"and {scoring!r} does not."
        )
    return scorer


def needs_weights(scoring: Any, sample_weight: np.ndarray) -> bool:
    """Whether a fold's scorer gets weights. It can do without 0 and 1: no fold holds the former."""
    scorer = make_scorer(scoring, weighted=not np.isin(sample_weight, (0, 1)).all())
    return bool((sample_weight != 1).any()) and _accepts_weights(scorer)


def is_scoring() -> bool:
    """Whether scikit-learn is scoring a model. Its scorers have no way to say so."""
    return any(
        frame.f_code.co_name == "_score"
        and frame.f_globals.get("__name__", "").startswith("sklearn.")
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    )


def _accepts_weights(scorer: Callable[..., float]) -> bool:
    # scikit-learn's scorers all take keywords, and pass them on to a metric that may not.
    metric = getattr(scorer, "_score_func", scorer)
    return any(
        name == "sample_weight" or parameter.kind is parameter.VAR_KEYWORD
        for name, parameter in inspect.signature(metric).parameters.items()
    )


def score_points(models: Iterable[Any], X: Any, y: Any, scoring: Any, weights: Any) -> np.ndarray:
    scorer = make_scorer(scoring, weights is not None)
    extra = {} if weights is None else {"sample_weight": weights}
    return np.array([scorer(model, X, y, **extra) for model in models], dtype=float)


class FoldScorer(NamedTuple):
    """The user's scorer, for the points of a fold's front. It must pickle."""

    scoring: Any
    weighted: bool
    #: Makes a fitted estimator of a front's first point, for rows with such other values.
    predictor: Callable[[RidgeFront, dict[str, Any]], Any]
    decode: Decode
    classes: np.ndarray | None

    def __call__(self, front: RidgeFront, held_out: Rows, run: Run) -> np.ndarray:
        y, params = self.decode(held_out.y)
        # As in scikit-learn, class weights belong to the loss and never reach a scorer.
        weights = held_out.sample_weight if self.weighted else None
        try:
            points = (self.predictor(front.at(slice(k, k + 1)), params) for k in range(len(front)))
            return score_points(
                map(run.unless_abandoned, points), held_out.X, y, self.scoring, weights
            )
        except ValueError:
            # Scorers of probabilities refuse a fold that lacks a rare class.
            if self.classes is None or len(np.unique(y)) == len(self.classes):
                raise
            return np.full(len(front), np.nan)
