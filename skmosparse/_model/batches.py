"""Linear algebra on batches of small matrices. Given a run, large batches use its threads."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices

#: From this size, Cholesky's method on one matrix at a time beats LU on a whole batch.
_LARGE = 28
#: An eigenvalue under this, of a matrix with a unit diagonal, is rounding error.
_LEAST_EIGENVALUE = 1e-15


def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """``a[k] @ b[k].T`` for each k. Unlike matmul, dot releases the GIL for a small result."""
    if len(a) == 1:
        return np.dot(a[0], b[0].T)[None]
    return a @ b.transpose(0, 2, 1)


def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The inner product of each pair in two batches of coefficients."""
    return np.einsum("bkt,bkt->b", a, b)


def are_all_at_zero(columns: np.ndarray, x: np.ndarray) -> bool:
    """Whether a batch has one layout and no coefficient, as at the start of a search."""
    return len(x) > 1 and not x.any() and bool((columns == columns[0]).all())


def by_output(x: np.ndarray, n_outputs: int) -> np.ndarray:
    """A batch of coefficients as (batch, n_outputs, width), ready to multiply columns."""
    return x.reshape(len(x), x.shape[1] * x.shape[2] // n_outputs, n_outputs).transpose(0, 2, 1)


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
    return _threaded(_solve, run, matrices, vectors)


def invert(matrices: np.ndarray, run: Run | None = None) -> np.ndarray:
    """Invert positive definite matrices, whatever the units of their variables."""
    return _threaded(_invert, run, matrices)


def inverse_roots(matrices: np.ndarray) -> np.ndarray:
    """W with ``WᵀW`` the inverse, even where rounding has left a matrix singular or indefinite."""
    scales = 1 / np.sqrt(np.abs(diagonals(matrices)) + 1e-300)[..., None, :]
    values, vectors = np.linalg.eigh(matrices * scales * scales.swapaxes(-1, -2))
    roots = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
    return vectors.swapaxes(-1, -2) * scales / roots[..., None]


def whitened(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Z with ``ZᵀZ = vectorsᵀ·matrices⁻¹·vectors``, to take from a block of the same matrix.

    What is left stays positive definite. By way of an inverse it would not, if columns are nearly
    collinear, since that multiplies the rounding error by the condition number.
    """
    scales = 1 / np.sqrt(np.abs(diagonals(matrices)) + 1e-300)[..., None]
    try:
        factors = np.linalg.cholesky(matrices * scales * scales.swapaxes(-1, -2))
        return np.linalg.solve(factors, scales * vectors)
    except np.linalg.LinAlgError:
        return inverse_roots(matrices) @ vectors


def invert_by_lu(matrices: np.ndarray) -> np.ndarray:
    """For the search's inner loops, whose matrices are too small to repay the checks of `invert`.

    A penalty can be lost in the rounding of collinear columns, which leaves a matrix singular.
    """
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        roots = inverse_roots(matrices)
        return roots.swapaxes(-1, -2) @ roots


def solve_by_lu(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrices, vectors)
    except np.linalg.LinAlgError:
        roots = inverse_roots(matrices)
        return roots.swapaxes(-1, -2) @ (roots @ vectors)


def log_determinants(matrices: np.ndarray) -> np.ndarray:
    if (factors := _cholesky(matrices)) is None:
        return np.linalg.slogdet(matrices)[1]
    return _log_determinants(factors)


def inverses_and_log_determinants(matrices: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Large matrices are factorised once for both."""
    if (factors := _cholesky(matrices)) is None:
        return invert(matrices, run), log_determinants(matrices)
    return _inverses(factors), _log_determinants(factors)


def _log_determinants(factors: list[np.ndarray]) -> np.ndarray:
    return np.array([2 * np.log(factor.diagonal()).sum() for factor in factors])


def _inverses(factors: list[np.ndarray]) -> np.ndarray:
    found = np.empty((len(factors), *factors[0].shape))
    for factor, inverse in zip(factors, found, strict=True):
        half = lapack.dpotri(factor, lower=True)[0]  # its upper triangle stays zero
        np.add(half, half.T, out=inverse)
    diagonals(found)[...] /= 2
    return found


def _solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if (factors := _cholesky(matrices)) is not None:
        return np.array(
            [lapack.dpotrs(*pair, lower=True)[0] for pair in zip(factors, vectors, strict=True)]
        )
    if (scales := _to_unit_diagonal(matrices)) is None:
        return solve_by_lu(matrices, vectors)
    return scales * solve_by_lu(matrices * scales * scales.swapaxes(-1, -2), scales * vectors)


def _invert(matrices: np.ndarray) -> np.ndarray:
    if (factors := _cholesky(matrices)) is not None:
        return _inverses(factors)
    if (scales := _to_unit_diagonal(matrices)) is None:
        return invert_by_lu(matrices)
    both = scales * scales.swapaxes(-1, -2)
    return invert_by_lu(matrices * both) * both


def _cholesky(matrices: np.ndarray) -> list[np.ndarray] | None:
    """The factors of large matrices. None if they are small, or rounding left one indefinite."""
    if matrices.ndim != 3 or matrices.shape[1] < _LARGE or not len(matrices):
        return None
    found = [lapack.dpotrf(matrix.T, lower=True) for matrix in matrices]
    return None if any(failure for _, failure in found) else [factor for factor, _ in found]


def _threaded(
    routine: Callable[..., np.ndarray], run: Run | None, *stacks: np.ndarray
) -> np.ndarray:
    if run is None or stacks[0].ndim != 3 or stacks[0].size < TILE:
        return routine(*stacks)
    parts = slices(len(stacks[0]), TILE // 2 // stacks[0][0].size)
    found = run.chunks(lambda part: routine(*(s[part] for s in stacks)), parts, True)
    return np.concatenate(list(found))


def _to_unit_diagonal(matrices: np.ndarray) -> np.ndarray | None:
    """Scales for the rows, or None if the diagonal is too even to mislead the pivoting."""
    diagonal = matrices.diagonal(0, -2, -1)
    if not diagonal.size or diagonal.max() < 1e10 * diagonal.min():
        return None
    return 1 / np.sqrt(np.abs(diagonal) + 1e-300)[..., None]


def largest(scores: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` greatest scores, in order. Of equal scores the first win."""
    if count >= len(scores):
        return np.arange(len(scores))
    if count == 0:
        return np.arange(0)
    cut = np.partition(scores, -count)[-count]
    chosen = scores >= cut
    surplus = np.count_nonzero(chosen) - count
    if surplus:
        chosen[np.flatnonzero(scores == cut)[-surplus:]] = False
    return chosen.nonzero()[0]


def best_few(groups: np.ndarray, costs: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` least `costs` in each group."""
    order = np.lexsort((costs, groups))
    return order[np.arange(len(order)) - np.searchsorted(groups[order], groups[order]) < count]
