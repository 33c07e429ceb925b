"""The grid of minimisers that both phases fill in: a row a support, a column a rung."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.blocks import widened
from skmosparse._model.newton.minimise import significance
from skmosparse.solvers._tuned import tuning


class Cells(NamedTuple):
    """What the grid keeps of a batch of minimisers."""

    value: np.ndarray
    second: np.ndarray
    #: The derivative of `second`, which is ``f_2``, in log(alpha).
    rate: np.ndarray
    #: ``alpha / (alpha + λ)`` for the λ with which the path goes as ``1 / (alpha + λ)``, or zero.
    shrinkage: np.ndarray
    x: np.ndarray
    tangent: np.ndarray


class Grid:
    """Minimisers of ``f_1 + alpha * f_2``. It holds numbers, and solves nothing.

    Attributes
    ----------
    supports : ndarray of shape (capacity, width)
        Of any `sizes`, padded with the null block.
    value, second, rate, shrinkage : ndarray of shape (capacity, n_rungs)
        As in `Cells`. The value is infinite where there is no cell.
    tried : ndarray of bool of shape (capacity, n_rungs)
        Cells, and pairs that were given up on.
    kinked : dict
        For an arc that crosses a kink, by its row and its upper rung: ``f_1`` and ``f_2`` at even
        steps along it, of shape (2, n_steps + 1).
    stalled : bool
        Whether Newton's method ran out of steps at some cell.
    """

    def __init__(self, alphas: np.ndarray, at_zero: float, null: int, n_parallel: int) -> None:
        self.alphas, self.at_zero, self.null = alphas, at_zero, null
        self.stride = np.log(alphas[1] / alphas[0])
        self.kinked: dict[tuple[int, int], np.ndarray] = {}
        self.stalled = False
        shape = 128, len(alphas)
        self.supports, self.sizes = np.zeros((shape[0], 0), np.intp), np.zeros(shape[0], np.intp)
        self.value = np.full(shape, np.inf)
        self.second, self.rate, self.shrinkage = np.zeros((3, *shape))
        self.tried = np.zeros(shape, dtype=bool)
        self._numbers: dict[bytes, int] = {}
        self._n_cells = 0
        self._slots = np.zeros(shape, dtype=np.intp)
        self._points = np.zeros((256, 2, 0, n_parallel))

    def __len__(self) -> int:
        return len(self._numbers)

    def number(self, supports: np.ndarray) -> np.ndarray:
        """The rows of sorted `supports`, made if they are new."""
        known, sizes = self._numbers, (supports < self.null).sum(axis=1)
        flat, length = supports.tobytes(), supports.itemsize * supports.shape[1]
        ends = enumerate((sizes * supports.itemsize).tolist())
        keys = [flat[k * length : k * length + end] for k, end in ends]
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], dtype=np.intp)
        if len(known) > len(self.value):
            self.value = _grown(self.value, len(known), np.inf)
            self.supports = _grown(self.supports, len(known), self.null)
            for name in ("sizes", "second", "rate", "shrinkage", "tried", "_slots"):
                setattr(self, name, _grown(getattr(self, name), len(known), 0))
        self.supports = widened(self.supports, supports.shape[1], self.null)
        self.supports[numbers, : supports.shape[1]], self.sizes[numbers] = supports, sizes
        return numbers

    def of_size(self, size: int) -> np.ndarray:
        """The rows of the supports of `size` blocks."""
        return np.flatnonzero(self.sizes[: len(self)] == size)

    def reached(self, rungs: np.ndarray, size: int) -> np.ndarray:
        """Which of `rungs` have a cell of this size: all that are searched, but for a deadline."""
        return np.isfinite(self.value[self.of_size(size)[:, None], rungs]).any(axis=0)

    def enter(self, numbers: np.ndarray, rungs: np.ndarray, cells: Cells) -> None:
        where = numbers, rungs
        self.value[where], self.second[where], self.rate[where], self.shrinkage[where] = cells[:4]
        self._slots[where] = slots = self._n_cells + np.arange(len(numbers))
        self._n_cells += len(slots)
        if self._n_cells > len(self._points):
            self._points = _grown(self._points, self._n_cells, 0)
        height = cells.x.shape[1]
        if (lacking := height - self._points.shape[2]) > 0:
            self._points = np.pad(self._points, ((0, 0), (0, 0), (0, lacking), (0, 0)))
        self._points[slots, 0, :height], self._points[slots, 1, :height] = cells.x, cells.tangent

    def points(self, numbers: np.ndarray, rungs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The minimiser at each cell and its tangent, padded to the widest layout there is."""
        both = self._points[self._slots[numbers, rungs]]
        return both[:, 0], both[:, 1]

    def first(self, numbers: np.ndarray, rungs: np.ndarray) -> np.ndarray:
        """``f_1`` at each cell."""
        return self.value[numbers, rungs] - self.alphas[rungs] * self.second[numbers, rungs]

    def arcs(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells of the `chosen` rows that have another at the next lower rung."""
        solved = np.isfinite(self.value[chosen])
        index, rungs = np.nonzero(solved[:, :-1] & solved[:, 1:])
        return chosen[index], rungs

    def predict(self, numbers: np.ndarray, rungs: np.ndarray, alphas: np.ndarray) -> np.ndarray:
        """Step along the tangent, from cells to other weights."""
        x, tangent = self.points(numbers, rungs)
        change = alphas / self.alphas[rungs] - 1
        return x + (change / (1 + self.shrinkage[numbers, rungs] * change))[:, None, None] * tangent

    def significance(self, values: np.ndarray) -> np.ndarray:
        return significance(values, self.at_zero)

    def incumbents(self, rungs: np.ndarray, size: int) -> np.ndarray:
        """The best support of this size at each of `rungs`; of tied ones, the first found."""
        rows = self.of_size(size)
        values = self.value[rows[:, None], rungs]
        least = values.min(axis=0)
        return rows[(values <= least + tuning.TIE * self.significance(least)).argmax(axis=0)]

    def dents(self, rungs: np.ndarray, own: np.ndarray) -> np.ndarray:
        """How far a support may trail `own`, the incumbents of `rungs`, and win above or below.

        Where the incumbent changes, the front has a dent. A support can win inside it and lead at
        no weight, but it must beat, at each of the two rungs, the incumbent of the other. The rows
        are for the rung above and the rung below, and zero where a dent is too shallow to matter.
        """
        other = np.stack([np.append(own[0], own[:-1]), np.append(own[1:], own[-1])])
        trail = self.value[other, rungs] - self.value[own, rungs]
        apart = self.second[other, rungs] - self.second[own, rungs]
        rate = -np.maximum(self.rate[other, rungs], self.rate[own, rungs])
        deep = self.alphas[rungs] * apart**2 > 8 * rate * tuning.SHALLOW_DENT * self.at_zero
        return np.where(deep & np.isfinite(trail), tuning.DENT_REACH * trail, 0)

    def slopes(self, numbers: np.ndarray, rungs: np.ndarray) -> np.ndarray:
        """The derivative of ``f_1`` in log(alpha) at each cell."""
        return -self.alphas[rungs] * self.rate[numbers, rungs]

    def clip(self, rungs: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(rungs, 0), len(self.alphas) - 1)

    def distinct(self, numbers: np.ndarray, rungs: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Where each distinct pair first occurs among those `wanted`."""
        index = np.flatnonzero(wanted)
        keys = numbers[index] * len(self.alphas) + rungs[index]
        return index[np.unique(keys, return_index=True)[1]]

    def untried(self, numbers: np.ndarray, rungs: np.ndarray, preference: np.ndarray) -> np.ndarray:
        """Where each pair that has not been tried occurs with its greatest `preference`."""
        order = np.argsort(-preference)
        numbers, rungs = numbers[order], rungs[order]
        return order[self.distinct(numbers, rungs, ~self.tried[numbers, rungs])]


def _grown(grid: np.ndarray, length: int, fill: float) -> np.ndarray:
    larger = np.full((2 * length, *grid.shape[1:]), fill, dtype=grid.dtype)
    larger[: len(grid)] = grid
    return larger
