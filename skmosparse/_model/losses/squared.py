"""Half the mean squared error."""

from __future__ import annotations

import numpy as np

from skmosparse._model.designs.columns import varies
from skmosparse._model.losses.base import Index, Loss, RowSumFamily, Triple


class Squared(RowSumFamily):
    """`y` holds one number a row, or one for each target."""

    unknown_variance = has_balanced_planes = True

    def __init__(self, units: np.ndarray | None = None) -> None:
        """Each target's errors are measured in its entry of `units`, if there are any."""
        self.units = np.ones(1) if units is None else units

    def tally(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of each target: its mean, that mean's rounding error, and its extremes."""
        targets = np.array(y.reshape(len(y), -1).T, dtype=float, order="C")
        if np.abs(targets).max() > 1e75:
            raise ValueError("y has values too large to square safely. Rescale it.")
        means = targets @ weights
        errors = (targets - means[:, None]) @ weights
        return np.array([means, errors, targets.min(axis=1), targets.max(axis=1)])

    def merged(self, tallies: np.ndarray, shares: np.ndarray) -> np.ndarray:
        own, errors, low, high = tallies.transpose(1, 0, 2)
        means = shares @ own
        return np.array([means, shares @ (own - means + errors), low.min(axis=0), high.max(axis=0)])

    def share(
        self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool, tally: np.ndarray
    ) -> Loss:
        means, errors, low, high = tally
        targets = np.array(y.reshape(len(y), len(means)).T, dtype=float, order="C")
        if not fit_intercept:
            return SquaredLoss(targets, weights, np.zeros(len(means)), self.units)
        targets -= means[:, None]
        targets -= errors[:, None]
        targets[~varies(low, high, y.dtype)] = 0
        return SquaredLoss(targets, weights, means + errors, self.units)

    def mean_losses(self, y: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
        scores /= self.units[:, None]
        return super().mean_losses(y, weights, scores)

    def as_scored(self) -> Squared:
        return self if len(self.units) == 1 else Squared()

    def score_unit(self, n_outputs: int) -> float:
        return 2 / n_outputs


class SquaredLoss(Loss):
    """Half the mean squared error, summed over the targets."""

    is_quadratic, needs_intercept, can_separate = True, False, False
    curvature_at_zero = greatest_curvature = 1.0

    def __init__(
        self, targets: np.ndarray, weights: np.ndarray, centres: np.ndarray, units: np.ndarray
    ) -> None:
        """`targets` has a row for each, from which its entry in `centres` has been taken."""
        self.targets, self.weights, self._units = targets / units[:, None], weights, units
        self.empty_intercept, self.n_parallel = centres / units, len(targets)
        self.at_zero = float((self.targets**2 @ weights).sum()) / 2

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        scores -= self.targets[:, rows]
        return (np.square(scores, out=scores) @ self.weights[rows]).sum(axis=1) / 2

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        weights = self.weights[rows]
        residuals = (scores - self.targets[:, rows]) * weights
        return self.value(scores, rows), residuals, np.tile(weights, (len(scores), 1))

    def for_user(self, coefs: np.ndarray, intercepts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return coefs * self._units[:, None], intercepts * self._units

    def from_user(self, by_output: np.ndarray) -> np.ndarray:
        return (by_output.T / self._units).T
