"""Surrogates in which every block is one variable, and the greedy starts that they allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from skmosparse._model.batches import diagonals, inner, invert, invert_by_lu, solve
from skmosparse.solvers._tuned.pricing.gains import LEAST_SCHUR, Prices, entrant_gains, move_gains
from skmosparse.solvers._tuned.tuning import COLLINEAR


@dataclass
class ColumnSurrogates:
    """In each method, row k of `supports` lies in surrogate ``which[k]``, and ``shifts[k]`` is
    added to that surrogate's penalty.
    """

    hessian: np.ndarray  # (n_surrogates, n_blocks, n_blocks)
    linear: np.ndarray  # (n_surrogates, n_blocks, n_outputs)
    base: np.ndarray  # (n_surrogates,)
    bounds: np.ndarray | None = None  # (2, n_surrogates, n_blocks)

    @property
    def n_blocks(self) -> int:
        return self.hessian.shape[1]

    def around(
        self, which: np.ndarray, supports: np.ndarray
    ) -> tuple[ColumnSurrogates, np.ndarray]:
        return self, which

    def price_origins(self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray) -> Prices:
        """`price`, for the supports that were given to `around`."""
        return self.price(which, supports, shifts)

    def exact_values(
        self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray, priced: np.ndarray
    ) -> np.ndarray:
        """The values of supports that `price` has put at `priced`."""
        return priced

    def grow(self, given: np.ndarray, size: int) -> np.ndarray:
        """Add blocks to each surrogate's `given` ones, greedily, by extending a Cholesky factor."""
        rows = np.arange(len(self.base))
        downhill, schur = self.linear.copy(), diagonals(self.hessian).copy()
        floor = LEAST_SCHUR * schur
        factor = np.zeros((len(rows), size, self.n_blocks))
        chosen = np.empty((len(rows), size), dtype=np.intp)
        for k in range(size):
            gains = entrant_gains(downhill, schur, self.bounds)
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
        inverse = invert_by_lu(hessian)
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
        for number, support in zip(which, supports, strict=True):
            inside, hessian = support[support < width], self.hessian[number]
            through = solve(hessian[inside[:, None], inside], hessian[inside])
            schur = hessian - hessian[inside].T @ through
            roots = np.sqrt(np.maximum(schur.diagonal(), LEAST_SCHUR * hessian.diagonal()))
            slopes = (self.linear[number] - through.T @ self.linear[number, inside]) / roots[
                :, None
            ]
            cosines, energy = schur / roots / roots[:, None], np.square(slopes).sum(axis=1)
            gains = energy + energy[:, None] - 2 * cosines * (slopes @ slopes.T)
            gains /= np.maximum(1 - cosines**2, LEAST_SCHUR)
            gains[inside] = gains[:, inside] = diagonals(gains)[...] = -np.inf
            support[len(inside) : len(inside) + 2] = divmod(gains.argmax(), width)
        return supports

    def by_elimination(self, number: int) -> np.ndarray | None:
        """All variables, from the last that backward elimination drops to the first.

        Unlike growth, it keeps those that matter only together. None if no variable is so like
        the others that it could.
        """
        inverse = invert(self.hessian[[number]])[0]
        if (inverse.diagonal() * self.hessian[number].diagonal()).max() < COLLINEAR:
            return None
        # With the coefficients as its last rows, one update of this matrix drops a variable.
        both = np.asfortranarray(np.vstack([inverse, (inverse @ self.linear[number]).T]))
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
