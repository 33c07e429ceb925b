"""Quadratic models whose blocks are groups of variables.

Pricing every swap of groups exactly takes a small solve for each, so it is done only at the origin.
Descents then run on a model in which each group is one direction: its coefficients if it is in the
origin, and otherwise those of its best swap. That can only understate a support's gain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmosparse._model.batches import diagonals, invert, solve
from skmosparse._model.blocks import count_off
from skmosparse.solvers._tuned.pricing import LEAST_SCHUR, Prices, SingleModels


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

    def collapse(self, which: np.ndarray, supports: np.ndarray) -> tuple[SingleModels, Prices]:
        """A model of one direction a block around each support, and the exact prices there."""
        (count, s), width = supports.shape, self.n_blocks
        prices = Prices(
            np.zeros(count),
            np.zeros((count, s, width)),
            np.zeros((count, width)),
            np.zeros((count, s)),
        )
        hessians, linears = [], []
        for k, (model, support) in enumerate(zip(which, supports, strict=True)):
            real = support < width
            prices.values[k], gains, prices.removals[k, real], moves = self._price_one(
                model, support[real]
            )
            prices.swaps[k, real], prices.additions[k] = gains[:-1], gains[-1]
            basis = self._basis(model, moves)
            hessians.append(basis.T @ self.hessian[model] @ basis)
            linears.append(basis.T @ self.linear[model])
        singles = SingleModels(np.array(hessians), np.array(linears), self.base[which])
        return singles, prices.without_impossible(supports)

    def values(self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The exact value of each support."""
        keys = np.column_stack([which, shifts, supports])
        _, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        found = []
        for k in firsts:
            inside = self._variables(which[k], supports[k][supports[k] < self.n_blocks])
            hessian, linear = (
                self.hessian[which[k]][inside[:, None], inside],
                self.linear[which[k], inside],
            )
            diagonals(hessian)[...] += shifts[k]
            found.append(
                self.base[which[k]] - np.vdot(linear, solve(hessian[None], linear[None])) / 2
            )
        return np.array(found)[places.ravel()]

    def _variables(self, model: int, support: np.ndarray) -> np.ndarray:
        sizes = self.sizes[model]
        owners, places = count_off(sizes[support])
        return (np.cumsum(sizes) - sizes)[support][owners] + places

    def _basis(self, model: int, moves: np.ndarray) -> np.ndarray:
        """A unit vector in each block, along the leading direction of its `moves`."""
        owners = np.repeat(np.arange(self.n_blocks), self.sizes[model])
        moves, starts = moves[: len(owners)], np.flatnonzero(np.diff(owners, prepend=-1))
        strongest = np.add.reduceat(np.square(moves), starts).argmax(axis=1)
        direction = moves[np.arange(len(owners)), strongest[owners]]
        direction /= np.maximum.reduceat(np.abs(direction), starts)[owners] + 1e-300
        direction += 1e-9  # for a block with nothing to gain
        basis = np.zeros((len(self.hessian[model]), self.n_blocks))
        basis[np.arange(len(owners)), owners] = direction
        return basis / np.linalg.norm(basis, axis=0)

    def _price_one(
        self, model: int, support: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The value; twice the gains of swaps, then of additions; of removals; and the moves."""
        hessian, linear, sizes = self.hessian[model], self.linear[model], self.sizes[model]
        starts, own, inside = (
            np.cumsum(sizes) - sizes,
            sizes[support],
            self._variables(model, support),
        )
        cross = hessian[inside]
        inverse = invert(cross[None, :, inside])[0]
        w, through = inverse @ linear[inside], inverse @ cross
        downhill, moves = linear - cross.T @ w, np.zeros_like(linear)
        moves[inside] = w

        # A last block of zeros stands for dropping nothing.
        shape = len(support) + 1, own.max(initial=1)
        u, v = np.zeros((*shape, len(hessian))), np.zeros((*shape, w.shape[1]))
        for size in np.unique(own):
            blocks = np.flatnonzero(own == size)
            places = (np.cumsum(own) - own)[blocks, None] + np.arange(size)
            whiten = _inverse_root(inverse[places[:, :, None], places[:, None, :]])
            u[blocks, :size], v[blocks, :size] = whiten @ through[places], whiten @ w[places]
        costs = np.square(v).sum(axis=(1, 2))

        gains = np.zeros((len(u), len(sizes)))
        outside = np.ones(len(sizes), dtype=bool)
        outside[support] = False
        for size in np.unique(sizes[outside]):
            blocks = np.flatnonzero(outside & (sizes == size))
            places = starts[blocks, None] + np.arange(size)
            whole = hessian[places[:, :, None], places[:, None, :]]
            schur = whole - cross.T[places] @ through.T[places].transpose(0, 2, 1)
            diagonals(schur)[...] = np.maximum(diagonals(schur), LEAST_SCHUR * diagonals(whole))
            coupling = u.transpose(0, 2, 1)[:, places]
            slope = downhill[places] + coupling @ v[:, None]
            curvature = schur + coupling @ coupling.transpose(0, 1, 3, 2)
            diagonals(curvature)[...] *= 1 + LEAST_SCHUR
            steps = solve(curvature, slope)
            gains[:, blocks] = found = (slope * steps).sum(axis=(2, 3)) - costs[:, None]
            moves[places] = steps[
                found[: max(len(support), 1)].argmax(axis=0), np.arange(len(blocks))
            ]
        return self.base[model] - np.vdot(linear[inside], w) / 2, gains, -costs[:-1], moves


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    """W with ``WᵀW`` the inverse. Unlike Cholesky's method this survives rounding to indefinite."""
    scales = 1 / np.sqrt(np.abs(diagonals(matrices)))
    values, vectors = np.linalg.eigh(matrices * scales[:, :, None] * scales[:, None, :])
    roots = np.sqrt(np.maximum(values, 1e-15))
    return vectors.transpose(0, 2, 1) * scales[:, None, :] / roots[:, :, None]


Models = SingleModels | BlockModels
