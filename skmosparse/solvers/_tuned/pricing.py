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

from skmosparse._model.batches import diagonals, inner, invert, solve
from skmosparse._model.blocks import join_ranges, widened

#: A Schur complement under this share of its diagonal entry is rounding error.
_LEAST_SCHUR = 1e-13


class Prices(NamedTuple):
    """The value of each support in its model, and twice the gain of each move from it.

    A move that cannot be made gains minus infinity.
    """

    values: np.ndarray
    swaps: np.ndarray  # (batch, dropped, added)
    additions: np.ndarray  # (batch, added)
    removals: np.ndarray  # (batch, dropped)

    def without_impossible(self, supports: np.ndarray) -> Prices:
        null = supports == self.additions.shape[1]
        rows, places = np.nonzero(~null)
        inside = supports[rows, places]
        self.swaps[rows, :, inside] = self.additions[rows, inside] = -np.inf
        self.swaps[null] = self.removals[null] = -np.inf
        return self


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
    schur = np.maximum(diagonal - np.einsum("bij,bij->bj", cross, u), _LEAST_SCHUR * diagonal)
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
        floor = _LEAST_SCHUR * schur
        factor = np.zeros((len(rows), size, self.n_blocks))
        chosen = np.empty((len(rows), size), dtype=np.intp)
        for k in range(size):
            gains = np.einsum("bjt,bjt->bj", downhill, downhill) / schur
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

    def price(self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray) -> Prices:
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
        inverse = np.linalg.inv(hessian)
        w = inverse @ linear
        downhill = self.linear[which] - cross.transpose(0, 2, 1) @ w
        diagonal = diagonals(self.hessian)[which] + shifts[:, None]
        gains = move_gains(inverse, cross, diagonal, w, downhill)
        return Prices(self.base[which] - inner(linear, w) / 2, *gains).without_impossible(supports)


@dataclass
class BlockModels:
    """Models whose blocks hold `sizes` variables each, one after another."""

    hessian: np.ndarray
    linear: np.ndarray
    base: np.ndarray
    sizes: np.ndarray

    @property
    def n_blocks(self) -> int:
        return self.sizes.shape[1]

    def grow(self, given: np.ndarray, size: int) -> np.ndarray:
        chosen = widened(given.copy(), size, self.n_blocks)
        for model, support in enumerate(chosen):
            for k in np.flatnonzero(support == self.n_blocks):
                gains = self._price_one(model, support[:k], 0.0, swap=False)[1][0]
                gains[support[:k]] = -np.inf
                support[k] = gains.argmax()
        return chosen

    def price(self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray) -> Prices:
        size, s = supports.shape
        found = Prices(
            np.zeros(size),
            np.zeros((size, s, self.n_blocks)),
            np.zeros((size, self.n_blocks)),
            np.zeros((size, s)),
        )
        for k, support in enumerate(supports):
            real = support < self.n_blocks
            found.values[k], found.swaps[k, real] = self._price_one(
                which[k], support[real], shifts[k]
            )
        return found.without_impossible(supports)

    def _price_one(
        self, model: int, support: np.ndarray, shift: float, swap: bool = True
    ) -> tuple[float, np.ndarray]:
        hessian, linear, sizes = self.hessian[model], self.linear[model], self.sizes[model]
        starts, own = np.cumsum(sizes) - sizes, sizes[support]
        inside = join_ranges(starts[None, support], own[None], -1)[0]
        cross = hessian[inside]
        inverse = invert(cross[:, inside] + shift * np.eye(len(inside)))
        w, through = inverse @ linear[inside], inverse @ cross
        downhill = linear - cross.T @ w

        # With no swap, one block of zeros stands for dropping nothing.
        shape = (len(support), own.max()) if swap else (1, 1)
        u, v = np.zeros((*shape, len(hessian))), np.zeros((*shape, w.shape[1]))
        for size in np.unique(own) if swap else ():
            blocks = np.flatnonzero(own == size)
            places = (np.cumsum(own) - own)[blocks, None] + np.arange(size)
            whiten = _inverse_root(inverse[places[:, :, None], places[:, None, :]])
            u[blocks, :size], v[blocks, :size] = whiten @ through[places], whiten @ w[places]

        gains = np.zeros((len(u), len(sizes)))
        outside = np.ones(len(sizes), dtype=bool)
        outside[support] = False
        for size in np.unique(sizes[outside]):
            blocks = np.flatnonzero(outside & (sizes == size))
            places = starts[blocks, None] + np.arange(size)
            whole = hessian[places[:, :, None], places[:, None, :]]
            schur = whole - cross.T[places] @ through.T[places].transpose(0, 2, 1)
            own_curvature = diagonals(schur)
            own_curvature[...] = np.maximum(own_curvature + shift, _LEAST_SCHUR * diagonals(whole))
            coupling = u.transpose(0, 2, 1)[:, places]
            slope = downhill[places] + coupling @ v[:, None]
            curvature = schur + coupling @ coupling.transpose(0, 1, 3, 2)
            diagonals(curvature)[...] *= 1 + _LEAST_SCHUR
            gains[:, blocks] = (slope * solve(curvature, slope)).sum(axis=(2, 3))
        gains -= np.square(v).sum(axis=(1, 2))[:, None]
        return self.base[model] - np.vdot(linear[inside], w) / 2, gains


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    """W with ``WᵀW`` the inverse. Unlike Cholesky's method this survives rounding to indefinite."""
    scales = 1 / np.sqrt(np.abs(diagonals(matrices)))
    values, vectors = np.linalg.eigh(matrices * scales[:, :, None] * scales[:, None, :])
    roots = np.sqrt(np.maximum(values, 1e-15))
    return vectors.transpose(0, 2, 1) * scales[:, None, :] / roots[:, :, None]


Models = SingleModels | BlockModels
