"""The penalty at which a ridge fit has a given norm, for a batch of fits."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, inner, solve

MAX_PENALTIES = 100
#: The most by which a step multiplies or divides a penalty, since the norm is flat at the bounds.
_LONGEST_STEP = 1e3
_NARROWEST_BRACKET = 1e-8


class PenaltySearch:
    """Newton's method on ``1 / ‖w‖``, which is concave and nearly linear in the penalty.

    The caller solves at `alphas`, and passes the fits to `missed` and then to `step`. `members`
    index the batch. Where the norm does not bind, the search ends at the `least` penalty.
    """

    def __init__(self, alphas: np.ndarray, radii: np.ndarray, least: np.ndarray) -> None:
        self.alphas, self._radii, self._least = np.maximum(alphas, least), radii, least
        self._low, self._high = np.zeros(len(alphas)), np.full(len(alphas), np.inf)
        self.norms = radii.copy()

    def missed(
        self, members: np.ndarray, norms: np.ndarray, tolerance: np.ndarray | float
    ) -> np.ndarray:
        """Which `norms` are off by more than the share `tolerance`, and could come nearer."""
        self.norms[members], excess = norms, norms / self._radii[members] - 1
        self._low[members[excess > 0]] = self.alphas[members[excess > 0]]
        self._high[members[excess <= 0]] = self.alphas[members[excess <= 0]]
        floor = np.maximum(self._low[members] * (1 + _NARROWEST_BRACKET), self._least[members])
        return (np.abs(excess) > tolerance) & (self._high[members] > floor)

    def step(self, members: np.ndarray, w: np.ndarray, hessian: np.ndarray) -> None:
        """`w` and the penalised `hessian` are without the coefficients that bounds hold."""
        alphas, norms = self.alphas[members], self.norms[members]
        low, high = self._low[members], self._high[members]
        unit = w / np.maximum(norms, 1e-300)[:, None, None]
        # How fast the norm's logarithm falls. No curvature exceeds the trace, whatever rounding
        # has done to a nearly singular solve.
        slowest = (inner(unit, unit) + 1e-12) / diagonals(hessian).sum(axis=1)
        fall = np.maximum(inner(unit, solve(hessian, unit)), slowest)
        aimed = alphas + (norms / self._radii[members] - 1) / fall
        aimed = np.clip(aimed, alphas / _LONGEST_STEP, alphas * _LONGEST_STEP)
        astray = (low > 0) & np.isfinite(high) & ~((low < aimed) & (aimed < high))
        aimed[astray] = np.sqrt(low[astray] * high[astray])
        self.alphas[members] = np.maximum(aimed, self._least[members])
