"""Surrogates whose blocks are groups of variables.

Pricing every swap of groups exactly takes a small solve for each, so it is done only at the origin.
Descents then run on a surrogate in which each group is one direction: its coefficients if it is in
the origin, and otherwise those of its best swap. That can only understate a support's gain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmosparse._model.batches import diagonals, inverse_roots, invert, solve
from skmosparse._model.blocks import count_off
from skmosparse.solvers._tuned.pricing.columns import ColumnSurrogates
from skmosparse.solvers._tuned.pricing.gains import LEAST_SCHUR, Prices


@dataclass
class GroupSurrogates:
    """Surrogates whose blocks hold `sizes` variables each, one after another."""

    hessian: np.ndarray
    linear: np.ndarray
    base: np.ndarray
    sizes: np.ndarray  # (n_surrogates, n_blocks)

    @property
    def n_blocks(self) -> int:
        return self.sizes.shape[1]

    def around(
        self, which: np.ndarray, supports: np.ndarray
    ) -> tuple[ColumnSurrogates, np.ndarray]:
        (count, s), width = supports.shape, self.n_blocks
        prices = Prices(
            values=np.zeros(count),
            swaps=np.zeros((count, s, width)),
            additions=np.zeros((count, width)),
            removals=np.zeros((count, s)),
        )
        hessians, linears = [], []
        for k, (number, support) in enumerate(zip(which, supports, strict=True)):
            real = support < width
            prices.values[k], gains, prices.removals[k, real], moves = self._price_one(
                number, support[real]
            )
            prices.swaps[k, real], prices.additions[k] = gains[:-1], gains[-1]
            basis = self._basis(number, moves)
            hessian = basis.T @ self.hessian[number] @ basis
            # Along dependent columns, rounding can leave a group no curvature, or a negative one.
            least = LEAST_SCHUR * np.abs(diagonals(self.hessian[number])) @ basis**2
            diagonals(hessian)[...] = np.maximum(np.abs(diagonals(hessian)), least)
            hessians.append(hessian)
            linears.append(basis.T @ self.linear[number])
        exact = prices.without_impossible(supports)
        return _Collapsed(self, which, hessians, linears, exact), np.arange(count)

    def values(self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The exact value of each support."""
        keys = np.column_stack([which, shifts, supports])
        _, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        found = []
        for k in firsts:
            inside = self._variables(which[k], supports[k][supports[k] < self.n_blocks])
            hessian = self.hessian[which[k]][inside[:, None], inside]
            linear = self.linear[which[k], inside]
            diagonals(hessian)[...] += shifts[k]
            found.append(
                self.base[which[k]] - np.vdot(linear, solve(hessian[None], linear[None])) / 2
            )
        return np.array(found)[places.ravel()]

    def _variables(self, number: int, support: np.ndarray) -> np.ndarray:
        sizes = self.sizes[number]
        owners, places = count_off(sizes[support])
        return (np.cumsum(sizes) - sizes)[support][owners] + places

    def _basis(self, number: int, moves: np.ndarray) -> np.ndarray:
        """A unit vector in each block, along the leading direction of its `moves`."""
        owners = np.repeat(np.arange(self.n_blocks), self.sizes[number])
        moves, starts = moves[: len(owners)], np.flatnonzero(np.diff(owners, prepend=-1))
        strongest = np.add.reduceat(np.square(moves), starts).argmax(axis=1)
        direction = moves[np.arange(len(owners)), strongest[owners]]
        direction /= np.maximum.reduceat(np.abs(direction), starts)[owners] + 1e-300
        direction += 1e-9  # for a block with nothing to gain
        basis = np.zeros((len(self.hessian[number]), self.n_blocks))
        basis[np.arange(len(owners)), owners] = direction
        return basis / np.linalg.norm(basis, axis=0)

    def _price_one(
        self, number: int, support: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The value, and twice the gains: of swaps and then additions, (s + 1, n_blocks), and of
        removals. Last, each variable's value in its group's best move, (n_variables, n_outputs).
        """
        hessian, linear, sizes = self.hessian[number], self.linear[number], self.sizes[number]
        starts = np.cumsum(sizes) - sizes
        own = sizes[support]
        inside = self._variables(number, support)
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
            whiten = inverse_roots(inverse[places[:, :, None], places[:, None, :]])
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
        return self.base[number] - np.vdot(linear[inside], w) / 2, gains, -costs[:-1], moves


class _Collapsed(ColumnSurrogates):
    """One direction a group, around each of some supports of the surrogates `sources`."""

    def __init__(
        self,
        groups: GroupSurrogates,
        sources: np.ndarray,
        hessians: list[np.ndarray],
        linears: list[np.ndarray],
        exact: Prices,
    ) -> None:
        super().__init__(np.array(hessians), np.array(linears), groups.base[sources])
        self._groups, self._sources, self._exact = groups, sources, exact

    def price_origins(self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray) -> Prices:
        prices, plain = self.price(which, supports, shifts), shifts == 0
        for field, exact in zip(prices, self._exact, strict=True):
            field[plain] = exact[which[plain]]
        return prices

    def exact_values(
        self, which: np.ndarray, supports: np.ndarray, shifts: np.ndarray, priced: np.ndarray
    ) -> np.ndarray:
        return self._groups.values(self._sources[which], supports, shifts)
