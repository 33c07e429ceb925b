"""What the tuned solvers ask of a problem with two convex objectives.

They minimise ``f_1 + alpha * f_2`` on many supports at once, since one NumPy call on a batch costs
little more than one on a single small matrix. A batch is

- `columns`, of shape (batch, width): layouts, as `Blocks` makes them;
- `x`, of shape (batch, width * n_coupled, n_parallel): coefficients, column by column;
- `alphas`, of shape (batch,).

A column holds several coefficients if there are several outputs. *Coupled* outputs (classes) each
have their own rows of the Hessian. *Parallel* outputs (regression targets) share one Hessian.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmosparse._runtime import Run, current_run
from skmosparse.problems._base import Problem
from skmosparse.problems._blocks import Blocks
from skmosparse.problems._design import PIECE, slices


class Expansion(NamedTuple):
    """``f_1 + alpha * f_2`` to second order, at each point of a batch."""

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


class Outlook(NamedTuple):
    """What ranks all ``p`` columns as additions to each support. It may be approximate."""

    gradient: np.ndarray  # (batch, p, n_outputs)
    diagonal: np.ndarray  # (batch, p), of the Hessian
    cross: np.ndarray  # (batch, width, p), the Hessian's rows for the support
    hessian: np.ndarray  # (batch, width, width), on the support


class SecondOrderProblem(Problem):
    """Two convex objectives that offer Hessians on supports."""

    n_objectives = 2
    _blocks: Blocks
    _n_coupled = 1
    _n_parallel = 1
    #: Whether an expansion is exact.
    _is_quadratic: bool
    #: Whether ``f_2`` is half the squared norm, so that the front starts at zero.
    _is_ridge: bool
    #: The objectives at zero.
    _at_zero: np.ndarray
    #: The least and the greatest `alpha` at which the objectives curve alike along a column.
    _balance: tuple[float, float]

    @abstractmethod
    def _expand(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> Expansion: ...

    @abstractmethod
    def _outlook(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> Outlook: ...

    @abstractmethod
    def _first(self, columns: np.ndarray, x: np.ndarray, run: Run) -> np.ndarray:
        """``f_1`` at each point, free of the cancellation that an expansion may suffer."""

    @abstractmethod
    def _second(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``f_2`` at each point, and its gradient."""

    def _slope(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> tuple[np.ndarray, np.ndarray]:
        """An expansion without its Hessian."""
        return self._expand(columns, x, alphas, run)[:2]

    def _intercepts(self, columns: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The intercepts that go with each point, of shape (batch, n_outputs)."""
        return np.zeros((len(x), self._n_outputs))

    def _twins(self, run: Run) -> np.ndarray | None:
        """A label for each block that only interchangeable blocks share, or None if none do."""
        return None

    def _score_change(self, columns: np.ndarray, step: np.ndarray, strict: bool) -> np.ndarray:
        """A bound on how far each step moves any score: through outliers alone, unless `strict`."""
        return np.zeros(len(step))

    def _guests(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray:
        """For each point, other columns whose worth outliers may hide; then padding."""
        return columns[:, :0]

    def _exact_minimisers(
        self, columns: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray | None:
        """Minimisers that do not rest on an ill-conditioned Hessian, if there is a way to them."""
        return None

    def _outlook_batch(self, width: int) -> int:
        """How many supports of this width to ask `_outlook` about at once, to bound its memory."""
        return 2**22 // ((width + 1) * self.n_variables)

    @property
    def _n_outputs(self) -> int:
        return self._n_coupled * self._n_parallel

    @property
    def _n_columns(self) -> int:
        return self.n_variables // self._n_outputs


def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The inner product of each pair in two batches of coefficients."""
    return np.einsum("bkt,bkt->b", a, b)


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """A writable view of each matrix's diagonal."""
    view = matrices.diagonal(0, -2, -1)
    view.flags.writeable = matrices.flags.writeable
    return view


def submatrices(matrix: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """``matrix[np.ix_(row, row)]`` for each row of `indices`."""
    return matrix.take(indices[:, :, None] * len(matrix) + indices[:, None, :])


def solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve positive definite systems, whatever the units of their variables."""
    if (scales := _to_unit_diagonal(matrices)) is None:
        return _threaded(np.linalg.solve, matrices, vectors)
    return scales * _threaded(
        np.linalg.solve, matrices * scales * scales.swapaxes(-1, -2), scales * vectors
    )


def invert(matrices: np.ndarray) -> np.ndarray:
    """Invert positive definite matrices, whatever the units of their variables."""
    if (scales := _to_unit_diagonal(matrices)) is None:
        return _threaded(np.linalg.inv, matrices)
    both = scales * scales.swapaxes(-1, -2)
    return _threaded(np.linalg.inv, matrices * both) * both


def _threaded(routine: Callable[..., np.ndarray], *stacks: np.ndarray) -> np.ndarray:
    if stacks[0].ndim != 3 or stacks[0].size < PIECE:
        return routine(*stacks)
    parts = slices(len(stacks[0]), PIECE // 2 // stacks[0][0].size)
    found = current_run().chunks(lambda part: routine(*(s[part] for s in stacks)), parts, True)
    return np.concatenate(list(found))


def _to_unit_diagonal(matrices: np.ndarray) -> np.ndarray | None:
    """Scales for the rows, or None if the diagonal is too even to mislead the pivoting."""
    diagonal = matrices.diagonal(0, -2, -1)
    if not diagonal.size or diagonal.max() < 1e10 * diagonal.min():
        return None
    return 1 / np.sqrt(np.abs(diagonal) + 1e-300)[..., None]
