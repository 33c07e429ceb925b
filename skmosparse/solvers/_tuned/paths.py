"""The table of minimisers that both phases fill in: a row a support, a column a weight."""

from __future__ import annotations

import numpy as np

from skmosparse._runtime import Run
from skmosparse.problems._second_order import SecondOrderProblem, inner
from skmosparse.solvers._tuned.corrector import minimise, significance

#: Values closer than this share of their significance are tied.
TIE = 1e-7
#: The depth of a negligible dent, as a share of the empty model's loss.
_SHALLOW = 1e-4
MAX_COEFFICIENTS = 4096
_TOL = 1e-4
_MAX_NEWTON_STEPS = 300


def ladder(problem: SecondOrderProblem, thorough: bool) -> tuple[np.ndarray, np.ndarray, int]:
    """Falling weights, scaled to the problem; the rungs to search; the last before they thin."""
    low, high = problem._balance

    def falling(top: float, bottom: float, ratio: float) -> np.ndarray:
        return top * ratio ** -np.arange(
            int((np.log(top) - np.log(bottom)) / np.log(ratio) + 1.001)
        )

    if not problem._is_ridge:
        # Here the best support changes much faster than along a ridge path.
        alphas = falling(1e5 * high, 1e-5 * low, 1.5)
        return alphas, np.arange(len(alphas)), len(alphas) - 1
    alphas = falling(8192 * high, 1e-13 * low, 4.0)
    main = np.flatnonzero((alphas < 40 * high) & (alphas > 1e-4 * low))
    if not thorough:
        return alphas, np.append(main[:-2], main[-1] + np.array([0, 6])), main[-1]
    # Only nearly collinear or separating supports still gain from weights below those.
    return alphas, np.append(main, main[-1] + np.array([3, 6])), main[-1]


class Paths:
    """Minimisers of ``f_1 + alpha * f_2``. A *node* is a solved pair of a support and a rung.

    Attributes
    ----------
    value, second, rate : ndarray of shape (capacity, n_rungs)
        At each node: the least value (inf where there is no node), ``f_2``, and the derivative
        of ``f_2`` in log(alpha).
    tried : ndarray of bool of shape (capacity, n_rungs)
        Nodes, and pairs that were given up on.
    thorough : bool
        If not, fewer of the low rungs are searched, and the dents are not.
    stalled : bool
        Whether Newton's method ran out of steps at some node.
    """

    def __init__(
        self, problem: SecondOrderProblem, n_blocks: int, run: Run, thorough: bool = True
    ) -> None:
        self.problem, self.run, self.n_blocks = problem, run, n_blocks
        self.alphas, self.searched, self.last_close = ladder(problem, thorough)
        self.thorough = thorough
        self.stride = np.log(self.alphas[1] / self.alphas[0])
        # Separable classes have no least loss, so there must be a loss that counts as none.
        self.negligible = (1e-9 if problem._is_quadratic else 1e-5) * problem._at_zero[0]
        self.stalled = False
        self._numbers: dict[bytes, int] = {}
        self._n_nodes = 0
        width, table = problem._blocks.widest(n_blocks), (128, len(self.alphas))
        if width * problem._n_coupled > MAX_COEFFICIENTS:
            raise ValueError(
                f"A model could have {width * problem._n_coupled} coefficients, and Newton's "
                f"method is limited to {MAX_COEFFICIENTS}. Lower s, or use smaller groups or "
                "fewer classes. If y is a quantity rather than a class, use regression."
            )
        self.supports = np.zeros((table[0], n_blocks), dtype=np.intp)
        self.value = np.full(table, np.inf)
        self.second, self.rate = np.zeros(table), np.zeros(table)
        self.tried = np.zeros(table, dtype=bool)
        self._slots = np.zeros(table, dtype=np.intp)
        self._points = np.zeros((256, 2, width * problem._n_coupled, problem._n_parallel))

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
            self.supports, self.second, self.rate, self.tried, self._slots = (
                _grown(table, len(known), 0)
                for table in (self.supports, self.second, self.rate, self.tried, self._slots)
            )
        self.supports[numbers] = supports
        return numbers

    def layout(self, numbers: np.ndarray) -> np.ndarray:
        return self.problem._blocks.layout(self.supports[numbers])

    def points(self, numbers: np.ndarray, rungs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The minimiser at each node and its tangent, padded to the widest layout there is."""
        both = self._points[self._slots[numbers, rungs]]
        return both[:, 0], both[:, 1]

    def predict(self, numbers: np.ndarray, rungs: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Step along the tangent, from nodes to other rungs."""
        x, tangent = self.points(numbers, rungs)
        change = self.alphas[targets] / self.alphas[rungs] - 1
        return x + (change / (1 + self.shrinkage(numbers, rungs) * change))[:, None, None] * tangent

    def shrinkage(self, numbers: np.ndarray, rungs: np.ndarray) -> np.ndarray:
        """``alpha / (alpha + λ)`` for the λ with which a ridge path goes as ``1 / (alpha + λ)``."""
        if not self.problem._is_ridge:
            return np.zeros(len(numbers))
        return np.minimum(
            -self.rate[numbers, rungs] / (2 * self.second[numbers, rungs] + 1e-300), 1
        )

    def leaders(self, rungs: np.ndarray) -> np.ndarray:
        """The best support at each of `rungs`; of tied ones, the first found."""
        values = self.value[: len(self), rungs]
        least = values.min(axis=0)
        return (values <= least + TIE * significance(self.problem, least)).argmax(axis=0)

    def dents(self) -> np.ndarray:
        """How far a support may trail at each searched rung, and yet win above or below it.

        Where the leader changes, the front has a dent. A support can win inside it and lead at
        no weight, but it must beat, at each of the two rungs, the leader of the other. The rows
        are for the rung above and the rung below, and zero where a dent is too shallow to matter.
        """
        rungs = self.searched
        if not self.thorough:
            return np.zeros((2, len(rungs)))
        own = self.leaders(rungs)
        other = np.stack([np.append(own[0], own[:-1]), np.append(own[1:], own[-1])])
        trail = self.value[other, rungs] - self.value[own, rungs]
        apart = self.second[other, rungs] - self.second[own, rungs]
        rate = -np.maximum(self.rate[other, rungs], self.rate[own, rungs])
        deep = self.alphas[rungs] * apart**2 > 8 * rate * _SHALLOW * self.problem._at_zero[0]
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

    def solve_everywhere(self, supports: np.ndarray) -> None:
        """Solve each support at every searched rung."""
        numbers = self.number(supports)
        self.solve(numbers.repeat(len(self.searched)), np.tile(self.searched, len(numbers)))

    def solve(
        self,
        numbers: np.ndarray,
        rungs: np.ndarray,
        starts: np.ndarray | None = None,
        cutoffs: np.ndarray | None = None,
    ) -> np.ndarray:
        """Make nodes of pairs, except those that cannot get under `cutoffs`. Return the values."""
        problem = self.problem
        columns = self.layout(numbers)
        height = columns.shape[1] * problem._n_coupled
        start = np.zeros((len(numbers), height, problem._n_parallel))
        if starts is not None:
            start[:, : starts.shape[1]] = starts[:, :height]
        found = minimise(
            problem,
            columns,
            self.alphas[rungs],
            start,
            self.run,
            tol=_TOL,
            max_iter=_MAX_NEWTON_STEPS,
            cutoffs=cutoffs,
        )
        self.tried[numbers, rungs] = True
        second, pull = problem._second(columns, found.x)
        # Without a cut-off the node is needed, and the best point reached must stand in for it.
        kept = found.converged | (cutoffs is None)
        self.stalled |= not found.converged[kept].all()
        nodes = numbers[kept], rungs[kept]
        self.value[nodes], self.second[nodes] = found.value[kept], second[kept]
        self.rate[nodes] = inner(pull, found.tangent)[kept]
        slots = self._n_nodes + np.arange(len(nodes[0]))
        self._n_nodes += len(slots)
        if self._n_nodes > len(self._points):
            self._points = _grown(self._points, self._n_nodes, 0)
        self._slots[nodes] = slots
        self._points[slots, 0, :height] = found.x[kept]
        self._points[slots, 1, :height] = found.tangent[kept]
        return found.value


def _grown(table: np.ndarray, length: int, fill: float) -> np.ndarray:
    larger = np.full((2 * length, *table.shape[1:]), fill, dtype=table.dtype)
    larger[: len(table)] = table
    return larger
