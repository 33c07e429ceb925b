"""Prices in quadratic models whose variables have bounds.

A support's value is exact. A swap's gain is for the entrant within its own bounds, the free
variables refitted whatever theirs, and those at a bound staying there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmosparse._model.batches import diagonals
from skmosparse._steps.box import minimise_in_box, without
from skmosparse.solvers._tuned.pricing import LEAST_SCHUR, Prices, SingleModels, entrant_gains


@dataclass
class BoundedModels(SingleModels):
    #: Of shape (2, n_models, n_blocks).
    bounds: np.ndarray

    def _addition_gains(self, downhill: np.ndarray, schur: np.ndarray) -> np.ndarray:
        return entrant_gains(downhill[:, :, 0], schur, self.bounds)

    def price(self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray) -> Prices:
        cross, hessian, linear = self._on_supports(which, supports, shifts)
        inside, bounds = np.minimum(supports, self.n_blocks - 1), self.bounds[:, which]
        own = self.bounds[:, which[:, None], inside]
        inverse = np.linalg.inv(hessian)
        w, held = (inverse @ linear)[:, :, 0], np.zeros(supports.shape, dtype=bool)
        if (out := ((w < own[0]) | (w > own[1])).any(axis=1)).any():
            guess = np.clip(w[out], *own[:, out])
            w[out], held[out] = minimise_in_box(hessian[out], linear[out, :, 0], own[:, out], guess)
            inverse[out] = np.linalg.inv(without(hessian[out], held[out])) * ~held[out, :, None]
        downhill = self.linear[which, :, 0] - (w[:, None] @ cross)[:, 0]
        pull = linear[:, :, 0] - (hessian @ w[:, :, None])[:, :, 0]
        diagonal, through = diagonals(self.hessian)[which] + shifts[:, None], inverse @ cross
        schur = np.maximum(
            diagonal - np.einsum("bij,bij->bj", cross, through), LEAST_SCHUR * diagonal
        )

        pivots = np.where(held, 1, np.abs(diagonals(inverse)))
        costs, slopes = w * w / pivots, through * (w / pivots)[:, :, None]
        if (pushed := held & (w != 0)).any():
            # Dropping a variable from its bound moves it by a known step, which the others follow.
            left = diagonals(hessian - hessian @ inverse @ hessian)
            costs[pushed] = (w * (2 * pull + w * left))[pushed]
            slopes[pushed] = (w[:, :, None] * (cross - hessian @ through))[pushed]
        slopes += downhill[:, None, :]
        through *= through
        through /= pivots[:, :, None]
        through += schur[:, None, :]
        swaps = entrant_gains(slopes, through, bounds[:, :, None, :])
        swaps -= costs[:, :, None]
        values = self.base[which] - ((linear[:, :, 0] + pull) * w).sum(axis=1) / 2
        additions = entrant_gains(downhill, schur, bounds)
        return Prices(values, swaps, additions, -costs).without_impossible(supports)
