"""Exact prices of swaps and additions in quadratic models.

A model is ``base − linear·z + ½ zᵀ hessian z``. On a support J, with ``A = hessian[J, J]⁻¹``, its
minimiser is ``w = A linear[J]``. For an outside variable j let ``B = A hessian[J, j]``, ``g`` be
the downhill gradient and ``S`` the Schur complement. Dropping i, adding j and refitting gains

    ½ (g + u v)² / (S + u²) − ½ v²,    u = B_i / √A_ii,    v = w_i / √A_ii.

Supports may end in null blocks, numbered `n_blocks`. For blocks the same holds with matrices,
and a matrix square root of ``A_ii``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from skmosparse._model.batches import diagonals, inner, invert, solve

#: A Schur complement under this share of its diagonal entry is rounding error.
LEAST_SCHUR = 1e-13
#: A variable that the others explain to one part in so many is all but their combination.
_COLLINEAR = 3000


class Prices(NamedTuple):
    """The value of each support in its model, and twice the gain of each move from it.

    A move that cannot be made gains minus infinity.
    """

    values: np.ndarray
    swaps: np.ndarray  # (batch, dropped, added)
    additions: np.ndarray  # (batch, added)
    removals: np.ndarray  # (batch, dropped)

    def without_impossible(self, supports: np.ndarray) -> Prices:
        width = self.additions.shape[1]
        if (null := supports == width).any():
            self.swaps[null] = self.removals[null] = -np.inf
            rows, places = np.nonzero(~null)
            inside = supports[rows, places]
        else:
            rows, inside = np.arange(len(supports))[:, None], supports
        self.swaps[rows, :, inside] = self.additions[rows, inside] = -np.inf
        return self


def entrant_gains(slopes: np.ndarray, curvatures: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Twice the gain of the best step from zero that keeps within `bounds`."""
    steps = np.minimum(np.maximum(slopes / curvatures, bounds[0]), bounds[1])
    return steps * (2 * slopes - steps * curvatures)


def move_gains(
    inverse: np.ndarray,
    cross: np.ndarray,
    diagonal: np.ndarray,
    w: np.ndarray,
    downhill: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Twice the gain of each swap, addition and removal of single variables."""
    roots = 1 / np.sqrt(np.abs(diagonals(inverse)))[:, :, None]
    u = inverse @ cross
    schur = np.maximum(diagonal - np.einsum("bij,bij->bj", cross, u), LEAST_SCHUR * diagonal)
    u *= roots
    v, energy = w * roots, np.einsum("bjt,bjt->bj", downhill, downhill)
    if w.shape[2] == 1:
        loss = v * v
        gains = u * v
        gains += downhill.transpose(0, 2, 1)
        gains *= gains
    else:
        loss = np.square(v).sum(axis=2, keepdims=True)
        gains = u * (u * loss + 2 * v @ downhill.transpose(0, 2, 1))
        gains += energy[:, None, :]
    u *= u
    u += schur[:, None, :]
    gains /= u
    gains -= loss
    return gains, energy / schur, -loss[:, :, 0]


@dataclass
class SingleModels:
    """Models in which every block is one variable."""

    hessian: np.ndarray
    linear: np.ndarray
    base: np.ndarray

    @property
    def n_blocks(self) -> int:
        return self.hessian.shape[1]

    def grow(self, given: np.ndarray, size: int) -> np.ndarray:
        """Add blocks to each model's `given` ones, greedily, by extending a Cholesky factor."""
        rows = np.arange(len(self.base))
        downhill, schur = self.linear.copy(), diagonals(self.hessian).copy()
        floor = LEAST_SCHUR * schur
        factor = np.zeros((len(rows), size, self.n_blocks))
        chosen = np.empty((len(rows), size), dtype=np.intp)
        for k in range(size):
            gains = self._addition_gains(downhill, schur)
            gains[rows[:, None], chosen[:, :k]] = -1
            best = gains.argmax(axis=1)
            if k < given.shape[1]:
                best = np.where(given[:, k] < self.n_blocks, given[:, k], best)
            chosen[:, k] = best
            root = np.sqrt(schur[rows, best])[:, None]
            explained = (factor[rows, None, :k, best] @ factor[:, :k])[:, 0]
            factor[:, k] = row = (self.hessian[rows, best] - explained) / root
            downhill -= row[:, :, None] * (downhill[rows, best] / root)[:, None, :]
            schur = np.maximum(schur - row * row, floor)
        return chosen

    def _addition_gains(self, downhill: np.ndarray, schur: np.ndarray) -> np.ndarray:
        return np.einsum("bjt,bjt->bj", downhill, downhill) / schur

    def _on_supports(
        self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Hessian's rows for each support, and the Hessian and the linear term on it."""
        width = self.n_blocks
        null, inside = supports == width, np.minimum(supports, width - 1)
        rows = which[:, None] * width + inside
        cross = self.hessian.reshape(-1, width).take(rows, axis=0)
        hessian = self.hessian.take(rows[:, :, None] * width + inside[:, None, :])
        linear = self.linear[which[:, None], inside]
        diagonals(hessian)[...] += shifts[:, None]
        if null.any():
            cross[null] = linear[null] = hessian[null] = hessian.transpose(0, 2, 1)[null] = 0
            diagonals(hessian)[null] = 1
        return cross, hessian, linear

    def price(self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray) -> Prices:
        cross, hessian, linear = self._on_supports(which, supports, shifts)
        inverse = np.linalg.inv(hessian)
        w = inverse @ linear
        downhill = self.linear[which] - cross.transpose(0, 2, 1) @ w
        diagonal = diagonals(self.hessian)[which] + shifts[:, None]
        gains = move_gains(inverse, cross, diagonal, w, downhill)
        return Prices(self.base[which] - inner(linear, w) / 2, *gains).without_impossible(supports)

    def with_a_pair(self, which: np.ndarray, supports: np.ndarray) -> np.ndarray:
        """Each support less its two cheapest variables, and with the pair that then gains most."""
        supports, rows, width = supports.copy(), np.arange(len(which)), self.n_blocks
        for _ in range(2):
            removals = self.price(which, supports, np.zeros(len(which))).removals
            supports[rows, removals.argmax(axis=1)] = width
        supports.sort(axis=1)
        for model, support in zip(which, supports, strict=True):
            inside, hessian = support[support < width], self.hessian[model]
            through = solve(hessian[inside[:, None], inside], hessian[inside])
            schur = hessian - hessian[inside].T @ through
            roots = np.sqrt(np.maximum(schur.diagonal(), LEAST_SCHUR * hessian.diagonal()))
            slopes = (self.linear[model] - through.T @ self.linear[model, inside]) / roots[:, None]
            cosines, energy = schur / roots / roots[:, None], np.square(slopes).sum(axis=1)
            gains = energy + energy[:, None] - 2 * cosines * (slopes @ slopes.T)
            gains /= np.maximum(1 - cosines**2, LEAST_SCHUR)
            gains[inside] = gains[:, inside] = diagonals(gains)[...] = -np.inf
            support[len(inside) : len(inside) + 2] = divmod(gains.argmax(), width)
        return supports

    def by_elimination(self, model: int) -> np.ndarray | None:
        """All variables, from the last that backward elimination drops to the first.

        Unlike growth, it keeps those that matter only together. None if no variable is so like
        the others that it could.
        """
        inverse = invert(self.hessian[[model]])[0]
        if (inverse.diagonal() * self.hessian[model].diagonal()).max() < _COLLINEAR:
            return None
        # With the coefficients as its last rows, one update of this matrix drops a variable.
        both = np.asfortranarray(np.vstack([inverse, (inverse @ self.linear[model]).T]))
        w, pivots = both[self.n_blocks :], both.diagonal()
        barred, order = np.zeros(self.n_blocks), []
        for _ in range(self.n_blocks):
            costs = (w * w).sum(axis=0) / (np.abs(pivots) + barred + 1e-300) + 1e300 * barred
            order.append(dropped := int(costs.argmin()))
            column = both[:, dropped].copy()
            pivot = abs(column[dropped]) + 1e-300
            blas.dger(-1 / pivot, column, column[: self.n_blocks], a=both, overwrite_a=True)
            barred[dropped] = 1
        return np.array(order[::-1])
