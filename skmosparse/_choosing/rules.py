"""The rules that choose a point on a fitted front."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skmosparse._model.records import RidgeFront, Rows

CV_RULES = ("cv", "cv_1se")
RULES = ("ric", "bic", "aic", "knee", "min_loss", *CV_RULES)


@dataclass(frozen=True, eq=False)
class Candidates:
    """A front, with all that the rules need to know to choose among its points."""

    front: RidgeFront
    n_features: int
    n_observations: float
    #: Whether the noise has a variance of its own, which each point's loss estimates.
    unknown_variance: bool
    #: Held-out scores, of shape (n_folds, k), if the fit cross-validated.
    fold_scores: np.ndarray | None = None

    def repaired(self, front: RidgeFront, origins: np.ndarray) -> Candidates:
        """With another front, whose points were at `origins` in this one, or are new if -1."""
        if self.fold_scores is None:
            return replace(self, front=front)
        # Folds score a penalty, not a support, so a new point takes the nearest penalty's scores.
        matches = origins.copy()
        for new in np.flatnonzero(origins < 0):
            matches[new] = 1 + np.abs(np.log(front.alphas[new] / self.front.alphas[1:])).argmin()
        return replace(self, front=front, fold_scores=self.fold_scores[:, matches])


def count_observations(rows: Rows) -> float:
    """Weights are frequencies. Ones that were scaled down still count once for each row."""
    kept = rows.weights > 0
    return float(max(kept.sum(), rows.weights.sum(), rows.sample_weight[kept].sum()))


def check_selection(rule: Any) -> None:
    if not callable(rule) and not (isinstance(rule, str) and rule in RULES):
        raise ValueError(f"selection must be one of {RULES} or a callable, got {rule!r}.")


def apply_rule(rule: str, candidates: Candidates) -> tuple[np.ndarray, int]:
    """The rule's value at every point, greater being better, and the index that it chooses."""
    check_selection(rule)
    front = candidates.front
    if rule in CV_RULES:
        return _by_folds(rule, candidates.fold_scores)
    if rule == "min_loss":
        scores = -front.objectives[:, 0]
    elif rule == "knee":
        # The distance below the chord between the ends, in a unit square.
        shifted = front.objectives - front.objectives.min(axis=0)
        spans = shifted.max(axis=0)
        scores = (1 - (shifted / np.where(spans > 0, spans, 1)).sum(axis=1)) / np.sqrt(2)
    else:
        price = {
            "ric": max(2 * np.log(candidates.n_features), 2),
            "bic": np.log(candidates.n_observations),
            "aic": 2,
        }[rule]
        scores = -(_deviance(candidates) + price * front.freedom)
    return scores, int(scores.argmax())


def _deviance(candidates: Candidates) -> np.ndarray:
    """The training deviance of every point, up to a constant."""
    losses, n_outputs = candidates.front.objectives[:, 0], candidates.front.coefs.shape[1]
    if not candidates.unknown_variance:
        return 2 * candidates.n_observations * losses
    variances = np.maximum(2 * losses / n_outputs, np.finfo(float).tiny)
    return candidates.n_observations * n_outputs * np.log(variances)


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
