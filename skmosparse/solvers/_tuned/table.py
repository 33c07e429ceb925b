"""The table of minimisers that both phases fill in: a row a support, a column a rung."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._steps.minimise import significance
from skmosparse.solvers._tuned import tuning


class Nodes(NamedTuple):
    """What the table keeps of a batch of minimisers."""

    value: np.ndarray
    second: np.ndarray
    #: The derivative of `second`, which is ``f_2``, in log(alpha).
    rate: np.ndarray
    #: ``alpha / (alpha + λ)`` for the λ with which the path goes as ``1 / (alpha + λ)``, or zero.
    shrinkage: np.ndarray
    x: np.ndarray
    tangent: np.ndarray


class Table:
    """Minimisers of ``f_1 + alpha * f_2``. It holds numbers, and solves nothing.

    Attributes
    ----------
    supports : ndarray of shape (capacity, n_blocks)
    value, second, rate, shrinkage : ndarray of shape (capacity, n_rungs)
        As in `Nodes`. The value is infinite where there is no node.
    tried : ndarray of bool of shape (capacity, n_rungs)
        Nodes, and pairs that were given up on.
    stalled : bool
        Whether Newton's method ran out of steps at some node.
    """

    def __init__(
        self, alphas: np.ndarray, at_zero: float, n_blocks: int, point_shape: tuple[int, int]
    ) -> None:
        self.alphas, self.at_zero, self.n_blocks = alphas, at_zero, n_blocks
        self.stride = np.log(alphas[1] / alphas[0])
        self.stalled = False
        shape = 128, len(alphas)
        self.supports = np.zeros((shape[0], n_blocks), dtype=np.intp)
        self.value = np.full(shape, np.inf)
        self.second, self.rate, self.shrinkage = np.zeros((3, *shape))
        self.tried = np.zeros(shape, dtype=bool)
        self._numbers: dict[bytes, int] = {}
        self._n_nodes = 0
        self._slots = np.zeros(shape, dtype=np.intp)
        self._points = np.zeros((256, 2, *point_shape))

    def __len__(self) -> int:
        return len(self._numbers)

    def number(self, supports: np.ndarray) -> np.ndarray:
        """The rows of sorted `supports`, made if they are new."""
        known = self._numbers
        numbers = np.array(
            [known.setdefault(row.tobytes(), len(known)) for row in supports], dtype=np.intp
        )
        if len(known) > len(self.value):
            self.value = _grown(self.value, len(known), np.inf)
            for name in ("supports", "second", "rate", "shrinkage", "tried", "_slots"):
                setattr(self, name, _grown(getattr(self, name), len(known), 0))
        self.supports[numbers] = supports
        return numbers

    def enter(self, numbers: np.ndarray, rungs: np.ndarray, nodes: Nodes) -> None:
        where = numbers, rungs
        self.value[where], self.second[where], self.rate[where], self.shrinkage[where] = nodes[:4]
        self._slots[where] = slots = self._n_nodes + np.arange(len(numbers))
        self._n_nodes += len(slots)
        if self._n_nodes > len(self._points):
            self._points = _grown(self._points, self._n_nodes, 0)
        height = nodes.x.shape[1]
        self._points[slots, 0, :height], self._points[slots, 1, :height] = nodes.x, nodes.tangent

    def solved(self) -> np.ndarray:
        """Which pairs are nodes."""
        return np.isfinite(self.value[: len(self)])

    def points(self, numbers: np.ndarray, rungs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The minimiser at each node and its tangent, padded to the widest layout there is."""
        both = self._points[self._slots[numbers, rungs]]
        return both[:, 0], both[:, 1]

    def predict(self, numbers: np.ndarray, rungs: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Step along the tangent, from nodes to other rungs."""
        x, tangent = self.points(numbers, rungs)
        change = self.alphas[targets] / self.alphas[rungs] - 1
        return x + (change / (1 + self.shrinkage[numbers, rungs] * change))[:, None, None] * tangent

    def significance(self, values: np.ndarray) -> np.ndarray:
        return significance(values, self.at_zero)

    def leaders(self, rungs: np.ndarray) -> np.ndarray:
        """The best support at each of `rungs`; of tied ones, the first found."""
        values = self.value[: len(self), rungs]
        least = values.min(axis=0)
        return (values <= least + tuning.TIE * self.significance(least)).argmax(axis=0)

    def dents(self, rungs: np.ndarray) -> np.ndarray:
        """How far a support may trail at each of `rungs`, and yet win above or below it.

        Where the leader changes, the front has a dent. A support can win inside it and lead at
        no weight, but it must beat, at each of the two rungs, the leader of the other. The rows
        are for the rung above and the rung below, and zero where a dent is too shallow to matter.
        """
        own = self.leaders(rungs)
        other = np.stack([np.append(own[0], own[:-1]), np.append(own[1:], own[-1])])
        trail = self.value[other, rungs] - self.value[own, rungs]
        apart = self.second[other, rungs] - self.second[own, rungs]
        rate = -np.maximum(self.rate[other, rungs], self.rate[own, rungs])
        deep = self.alphas[rungs] * apart**2 > 8 * rate * tuning.SHALLOW_DENT * self.at_zero
        # A dent can reach beyond the two rungs, hence the half again.
        return np.where(deep & np.isfinite(trail), 1.5 * trail, 0)

    def slopes(self, numbers: np.ndarray, rungs: np.ndarray) -> np.ndarray:
        """The derivative of ``f_1`` in log(alpha) at each node."""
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


def _grown(table: np.ndarray, length: int, fill: float) -> np.ndarray:
    larger = np.full((2 * length, *table.shape[1:]), fill, dtype=table.dtype)
    larger[: len(table)] = table
    return larger
