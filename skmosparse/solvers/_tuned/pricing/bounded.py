"""Surrogates whose variables have bounds.

A support's value is exact. A swap's gain is for the entrant within its own bounds, the free
variables refitted whatever theirs, and those at a bound staying there.
"""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, inner, invert_by_lu
from skmosparse._model.newton.box import minimise_in_box, without
from skmosparse.solvers._tuned.pricing.columns import ColumnSurrogates
from skmosparse.solvers._tuned.pricing.gains import Held, Prices, move_gains


class BoundedSurrogates(ColumnSurrogates):
    bounds: np.ndarray

    def price(self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray) -> Prices:
        cross, hessian, linear = self._on_supports(which, supports, shifts)
        own = self.bounds[:, which[:, None], np.minimum(supports, self.n_blocks - 1)]
        inverse = invert_by_lu(hessian)
        w, held = (inverse @ linear)[:, :, 0], np.zeros(supports.shape, dtype=bool)
        if (out := ((w < own[0]) | (w > own[1])).any(axis=1)).any():
            guess = np.clip(w[out], *own[:, out])
            w[out], held[out] = minimise_in_box(hessian[out], linear[out, :, 0], own[:, out], guess)
            inverse[out] = invert_by_lu(without(hessian[out], held[out])) * ~held[out, :, None]
        x = w[:, :, None]
        downhill, pressure = self.linear[which] - cross.transpose(0, 2, 1) @ x, linear - hessian @ x
        # The Hessian's rows for the held members, once the free ones have followed their move.
        follow = hessian @ inverse
        stiffness, coupling = diagonals(hessian - follow @ hessian), cross - follow @ cross
        costs = w * (2 * pressure[:, :, 0] + w * stiffness)
        terms = Held(held, costs=costs[held], pulls=x[held] * coupling[held])
        diagonal = diagonals(self.hessian)[which] + shifts[:, None]
        gains = move_gains(inverse, cross, diagonal, x, downhill, self.bounds[:, which], terms)
        values = self.base[which] - inner(linear + pressure, x) / 2
        return Prices(values, *gains).without_impossible(supports)
