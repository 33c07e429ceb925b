"""The best intercepts for given scores."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, inner, solve_by_lu
from skmosparse._model.interface import Expansion
from skmosparse._model.losses.base import Loss
from skmosparse._model.newton.loop import iterate

_TOL, _MAX_STEPS = 1e-12, 200


def best_intercepts(loss: Loss, scores: np.ndarray) -> np.ndarray:
    """Minimise over what is added to each output's scores, of shape (batch, n_outputs, 1)."""
    rule = _Intercepts(loss, scores)
    iterate(rule, rule.best.copy(), np.inf, _MAX_STEPS)
    return rule.best - rule.best.mean(axis=1, keepdims=True) if loss.n_outputs > 1 else rule.best


class _Intercepts:
    def __init__(self, loss: Loss, scores: np.ndarray) -> None:
        self._loss, self._scores, self._reach = loss, scores, np.abs(scores).max(axis=(1, 2)) + 1
        self.best = np.zeros((*scores.shape[:2], 1))

    def expand(self, active: np.ndarray, x: np.ndarray) -> Expansion:
        ones = np.ones((len(x), 1, self._scores.shape[2]))
        value, slope, hessian = self._loss.expand(ones, self._scores[active] + x, slice(None))
        return Expansion(value, slope.reshape(x.shape), hessian)

    def slack(self, active: np.ndarray, value: np.ndarray) -> np.ndarray:
        return _TOL * np.abs(value)

    def step(
        self, active: np.ndarray, x: np.ndarray, at: Expansion, accepted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # Damping by the slope bounds the step where saturated scores leave no curvature.
        damping = np.abs(at.gradient).max(axis=(1, 2)) / self._reach[active]
        damping += _TOL * diagonals(at.hessian).sum(axis=1) + 1e-300
        diagonals(at.hessian)[...] += damping[:, None]
        step = solve_by_lu(at.hessian, at.gradient)
        self.best[active[accepted]] = (x - step)[accepted]
        return x - step, ~accepted | (inner(at.gradient, step) > _TOL * at.value)
