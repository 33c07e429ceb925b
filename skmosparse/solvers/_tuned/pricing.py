"""Exact prices of swaps and additions in quadratic models.

A model is ``base − linear·z + ½ zᵀ hessian z``. On a support J, with ``A = hessian[J, J]⁻¹``, its
minimiser is ``w = A linear[J]``. For an outside variable j let ``B = A hessian[J, j]``, ``g`` be
the downhill gradient and ``S`` the Schur complement. Dropping i, adding j and refitting gains

    ½ (g + u v)² / (S + u²) − ½ v²,    u = B_i / √A_ii,    v = w_i / √A_ii.

For blocks the same holds with matrices, and a matrix square root of ``A_ii``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmosparse._model.batches import diagonals, inner, invert, solve
from skmosparse._model.blocks import join_ranges

#: A Schur complement under this share of its diagonal entry is rounding error.
_LEAST_SCHUR = 1e-13


def swap_gains(
    inverse: np.ndarray,
    cross: np.ndarray,
    diagonal: np.ndarray,
    w: np.ndarray,
    downhill: np.ndarray,
) -> np.ndarray:
    """Twice the gain of each swap of single variables, of shape (batch, dropped, added)."""
    roots = 1 / np.sqrt(np.abs(diagonals(inverse)))[:, :, None]
    u = inverse @ cross
    schur = np.maximum(diagonal - np.einsum("bij,bij->bj", cross, u), _LEAST_SCHUR * diagonal)
    u *= roots
    v = w * roots
    if w.shape[2] == 1:
        loss = v * v
        gains = u * v
        gains += downhill.transpose(0, 2, 1)
        gains *= gains
    else:
        loss = np.square(v).sum(axis=2, keepdims=True)
        gains = u * (u * loss + 2 * v @ downhill.transpose(0, 2, 1))
        gains += np.square(downhill).sum(axis=2)[:, None, :]
    u *= u
    u += schur[:, None, :]
    gains /= u
    gains -= loss
    return gains


@dataclass
class SingleModels:
    """Models in which every block is one variable."""

    hessian: np.ndarray
    linear: np.ndarray
    base: np.ndarray

    @property
    def n_blocks(self) -> int:
        return self.hessian.shape[1]

    def grow(self, size: int) -> np.ndarray:
        """Choose `size` blocks for each model, greedily, by extending a Cholesky factor."""
        rows = np.arange(len(self.base))
        downhill, schur = self.linear.copy(), diagonals(self.hessian).copy()
        floor = _LEAST_SCHUR * schur
        factor = np.zeros((len(rows), size, self.n_blocks))
        chosen = np.empty((len(rows), size), dtype=np.intp)
        for k in range(size):
            gains = np.einsum("bjt,bjt->bj", downhill, downhill) / schur
            gains[rows[:, None], chosen[:, :k]] = -1
            chosen[:, k] = best = gains.argmax(axis=1)
            root = np.sqrt(schur[rows, best])[:, None]
            explained = (factor[rows, None, :k, best] @ factor[:, :k])[:, 0]
            factor[:, k] = row = (self.hessian[rows, best] - explained) / root
            downhill -= row[:, :, None] * (downhill[rows, best] / root)[:, None, :]
            schur = np.maximum(schur - row * row, floor)
        return chosen

    def price(
        self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The value of each support in its model, and twice the gain of each swap."""
        width = self.n_blocks
        rows = which[:, None] * width + supports
        cross = self.hessian.reshape(-1, width).take(rows, axis=0)
        hessian = self.hessian.take(rows[:, :, None] * width + supports[:, None, :])
        diagonals(hessian)[...] += shifts[:, None]
        inverse = np.linalg.inv(hessian)
        linear = self.linear[which[:, None], supports]
        w = inverse @ linear
        downhill = self.linear[which] - cross.transpose(0, 2, 1) @ w
        gains = swap_gains(
            inverse, cross, diagonals(self.hessian)[which] + shifts[:, None], w, downhill
        )
        return self.base[which] - inner(linear, w) / 2, gains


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

    def grow(self, size: int) -> np.ndarray:
        chosen = np.empty((len(self.base), size), dtype=np.intp)
        for model, support in enumerate(chosen):
            for k in range(size):
                gains = self._price_one(model, support[:k], 0.0, swap=False)[1][0]
                gains[support[:k]] = -np.inf
                support[k] = gains.argmax()
        return chosen

    def price(
        self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        values, gains = zip(*map(self._price_one, which, supports, shifts), strict=True)
        return np.array(values), np.array(gains)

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
