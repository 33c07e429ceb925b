"""The rules that choose a point on a fitted front."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from skmosparse.estimators._fitted_front import FittedFront

CV_RULES = ("cv", "cv_1se")
RULES = ("ric", "bic", "aic", "knee", "min_loss", *CV_RULES)


def check_selection(rule: Any) -> None:
    if not callable(rule) and not (isinstance(rule, str) and rule in RULES):
        raise ValueError(f"selection must be one of {RULES} or a callable, got {rule!r}.")


def check_index(index: Any, size: int, name: str) -> int:
    """Return `index` into a front of `size` points, counted from the start."""
    if isinstance(index, bool) or not isinstance(index, Integral):
        raise ValueError(f"{name} must be an integer index, got {index!r}.")
    if not -size <= int(index) < size:
        raise ValueError(f"Index {index} is out of range for a front of {size} points.")
    return int(index) % size


def apply_rule(rule: str, model: FittedFront) -> tuple[np.ndarray, int]:
    """The rule's value at every point, greater being better, and the index that it chooses."""
    check_selection(rule)
    if rule in CV_RULES:
        return _by_folds(rule, model._fold_scores)
    if rule == "min_loss":
        scores = -model.pareto_objectives_[:, 0]
    elif rule == "knee":
        # The distance below the chord between the ends, in a unit square.
        shifted = model.pareto_objectives_ - model.pareto_objectives_.min(axis=0)
        spans = shifted.max(axis=0)
        scores = (1 - (shifted / np.where(spans > 0, spans, 1)).sum(axis=1)) / np.sqrt(2)
    else:
        price = {
            "ric": max(2 * np.log(model.n_features_in_), 2),
            "bic": np.log(model._n_observations),
            "aic": 2,
        }[rule]
        scores = -(model._deviance() + price * model._freedom)
    return scores, int(scores.argmax())


def _by_folds(rule: str, fold_scores: np.ndarray | None) -> tuple[np.ndarray, int]:
    if fold_scores is None:
        raise ValueError(
            f"{rule!r} needs data. Fit with selection={rule!r}, or choose on held-out data with "
            "select(score_front(X, y).argmax())."
        )
    scores = fold_scores.mean(axis=0)
    best = int(scores.argmax())
    if rule == "cv" or len(fold_scores) < 2:
        return scores, best
    error = fold_scores[:, best].std(ddof=1) / np.sqrt(len(fold_scores))
    return scores, int((scores >= scores[best] - error).argmax())
