"""Half the mean squared error."""

from __future__ import annotations

import numpy as np

from skmosparse._model.designs.columns import varies
from skmosparse._model.losses.base import Family, Index, Loss, Triple


class Squared(Family):
    """`y` holds one number a row, or one for each target."""

    unknown_variance = True

    def loss(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> Loss:
        if float(np.abs(y).max()) > 1e75:
            raise ValueError("y has values too large to square safely. Rescale it.")
        return SquaredLoss(y.reshape(len(y), -1), weights, fit_intercept)

    def score_unit(self, n_outputs: int) -> float:
        return 2 / n_outputs


class SquaredLoss(Loss):
    """Half the mean squared error, summed over the targets."""

    is_quadratic, needs_intercept = True, False
    curvature_at_zero = greatest_curvature = 1.0

    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        self.weights, self.n_parallel = weights, y.shape[1]
        self.targets = np.array(y.T, dtype=float, order="C")
        self.empty_intercept = np.zeros(self.n_parallel)
        for _ in range(2 if fit_intercept else 0):
            mean = self.targets @ weights
            self.targets -= mean[:, None]
            self.empty_intercept += mean
        if fit_intercept:
            self.targets[
                ~varies(y.min(axis=0).astype(float), y.max(axis=0).astype(float), y.dtype)
            ] = 0
        self.at_zero = float((self.targets**2 @ weights).sum()) / 2

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        scores -= self.targets[:, rows]
        return (np.square(scores, out=scores) @ self.weights[rows]).sum(axis=1) / 2

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        weights = self.weights[rows]
        residuals = (scores - self.targets[:, rows]) * weights
        return self.value(scores, rows), residuals, np.tile(weights, (len(scores), 1))
