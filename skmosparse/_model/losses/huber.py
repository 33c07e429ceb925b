"""Huber's loss: half the square of a small residual, and a straight line beyond a limit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from skmosparse._model.losses.base import Family, Index, Loss, Triple

#: Beyond the limit a row has no curvature. Where few rows are within it, Newton's steps would then
#: overshoot. So it gets up to this share of the curvature of the parabola that lies above its loss,
#: which moves no minimiser.
_FAINT = 0.2


@dataclass(frozen=True)
class Huber(Family):
    """`y` holds one number a row. The limit is `epsilon` times `scale`."""

    epsilon: float
    scale: float
    faint: float = _FAINT
    unknown_variance = True

    def loss(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> Loss:
        limit, centre = self.epsilon * self.scale, 0.0
        if fit_intercept:

            def pull(at: float) -> float:
                return np.clip(y - at, -limit, limit) @ weights

            centre = brentq(pull, y.min(), y.max(), xtol=1e-13 * self.scale, maxiter=1000)
        return HuberLoss(y, weights, centre, limit, self.scale, self.faint)

    def exactly_curved(self) -> Huber:
        return replace(self, faint=0.0)

    def parameters(self) -> dict[str, float]:
        return {"epsilon": self.epsilon}


class HuberLoss(Loss):
    greatest_curvature, can_separate = 1.0, False

    def __init__(
        self,
        y: np.ndarray,
        weights: np.ndarray,
        centre: float,
        limit: float,
        scale: float,
        faint: float,
    ) -> None:
        self.weights, self.empty_intercept = weights, np.array([centre])
        self._faint = faint
        self._targets, self._limit, self.bulk_variance = y - centre, limit, scale**2
        # By the parabolas above the loss, since hardly a row may be within the limit as yet.
        curvature = limit / np.maximum(np.abs(self._targets), limit) @ weights
        self.note_empty_model(self.value(self.zero_scores(), slice(None))[0], curvature)

    def _clipped(self, scores: np.ndarray, rows: Index) -> Triple:
        """The loss, the residuals, and those within the limit."""
        residuals = scores[:, 0] - self._targets[rows]
        clipped = np.clip(residuals, -self._limit, self._limit)
        return (clipped * (residuals - clipped / 2)) @ self.weights[rows], residuals, clipped

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        return self._clipped(scores, rows)[0]

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        value, residuals, clipped = self._clipped(scores, rows)
        above = self._limit / np.maximum(np.abs(residuals), self._limit)
        curvatures = (self._faint * above * (1 - above) + (above == 1)) * self.weights[rows]
        return value, (clipped * self.weights[rows])[:, None], curvatures
