"""Linear algebra on batches of small matrices. Given a run, large batches use its threads."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from skmosparse._runtime.pieces import PIECE, slices
from skmosparse._runtime.run import Run


def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """``a[k] @ b[k].T`` for each k. Unlike matmul, dot releases the GIL for a small result."""
    if len(a) == 1:
        return np.dot(a[0], b[0].T)[None]
    return a @ b.transpose(0, 2, 1)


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


def solve(matrices: np.ndarray, vectors: np.ndarray, run: Run | None = None) -> np.ndarray:
    """Solve positive definite systems, whatever the units of their variables."""
    if (scales := _to_unit_diagonal(matrices)) is None:
        return _threaded(np.linalg.solve, run, matrices, vectors)
    return scales * _threaded(
        np.linalg.solve, run, matrices * scales * scales.swapaxes(-1, -2), scales * vectors
    )


def invert(matrices: np.ndarray, run: Run | None = None) -> np.ndarray:
    """Invert positive definite matrices, whatever the units of their variables."""
    if (scales := _to_unit_diagonal(matrices)) is None:
        return _threaded(np.linalg.inv, run, matrices)
    both = scales * scales.swapaxes(-1, -2)
    return _threaded(np.linalg.inv, run, matrices * both) * both


def _threaded(
    routine: Callable[..., np.ndarray], run: Run | None, *stacks: np.ndarray
) -> np.ndarray:
    if run is None or stacks[0].ndim != 3 or stacks[0].size < PIECE:
        return routine(*stacks)
    parts = slices(len(stacks[0]), PIECE // 2 // stacks[0][0].size)
    found = run.chunks(lambda part: routine(*(s[part] for s in stacks)), parts, True)
    return np.concatenate(list(found))


def _to_unit_diagonal(matrices: np.ndarray) -> np.ndarray | None:
    """Scales for the rows, or None if the diagonal is too even to mislead the pivoting."""
    diagonal = matrices.diagonal(0, -2, -1)
    if not diagonal.size or diagonal.max() < 1e10 * diagonal.min():
        return None
    return 1 / np.sqrt(np.abs(diagonal) + 1e-300)[..., None]
