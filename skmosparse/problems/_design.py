"""The design matrix: the one module that knows whether ``X`` is dense or sparse.

A design shows the columns of ``X`` as rows, in float64 and less their means, a piece at a time.
Two more columns follow the ``p`` real ones: ones for the intercept, and zeros for padding.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np
from scipy import sparse

from skmosparse._runtime import Run
from skmosparse.problems._columns import Outliers, dense_outliers, sparse_outliers

#: What to take from each column: nothing, its mean, or its mean without its outliers. Beside a free
#: intercept any will do, but only the last keeps a bulk apart from the column of ones.
Centring = Literal["none", "mean", "bulk"]

#: Entries in a piece of work: enough to hide the cost of a call, few enough to stay in cache.
PIECE = 2**17


def slices(length: int, step: int) -> list[slice]:
    """Cut ``range(length)`` into nearly equal slices of at most `step`."""
    count = max(-(-length // max(step, 1)), 1)
    return [slice(i * length // count, (i + 1) * length // count) for i in range(count)]


class Design(ABC):
    """The rows of ``X`` that carry weight.

    Attributes
    ----------
    means : ndarray of shape (p,)
        What was taken from each column: see `Centring`.
    squares : ndarray of shape (p,)
        The weighted mean square of each column after that.
    low, high : ndarray of shape (p,)
        The extremes of each column before that.
    outliers : Outliers
    n_stored : int
        The number of entries in memory.
    """

    n_rows: int
    n_columns: int
    n_stored: int
    means: np.ndarray
    squares: np.ndarray
    low: np.ndarray
    high: np.ndarray
    outliers: Outliers

    @abstractmethod
    def take(self, columns: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """A new dense array of shape ``(*columns.shape, n_rows)``."""

    @abstractmethod
    def project(self, vectors: np.ndarray, run: Run, *, n_squared: int = 0) -> np.ndarray:
        """Multiply (k, n_rows) by the columns to (k, p); the last `n_squared` by their squares."""

    @abstractmethod
    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        """Add up the columns, by each row of (k, p), to (k, n_rows)."""

    def twins(self, run: Run) -> np.ndarray:
        """A label for each column, which it shares with those that equal it or its negative."""
        probes = np.random.default_rng(0).random((2, self.n_rows)) - 0.5
        first, second = self.project(probes, run)
        order = np.argsort(np.abs(first))
        keys = np.stack([np.abs(first), second * np.sign(first)])[:, order]
        slack = 1e-12 * np.sqrt(self.squares[order[1:]] * self.n_rows)
        labels = np.zeros(self.n_columns, dtype=np.intp)
        labels[order[1:]] = np.cumsum((np.abs(np.diff(keys)) > slack).any(axis=0))
        return labels

    def gram(self, weights: np.ndarray, run: Run) -> np.ndarray:
        """The weighted products of all columns, the two extra ones included."""
        columns, roots = np.arange(self.n_columns + 2), np.sqrt(weights)

        def product(rows: slice) -> np.ndarray:
            piece = self.take(columns, rows)
            piece *= roots[rows]
            return piece @ piece.T

        pieces = slices(self.n_rows, max(PIECE // len(columns), 1024))
        return sum(run.chunks(product, pieces, heavy=self.n_stored > 8 * PIECE), np.zeros(()))


def make_design(
    X: Any, rows: np.ndarray | None, weights: np.ndarray, centring: Centring, run: Run
) -> Design:
    """Copy `rows` of a float array or sparse matrix (None for all); `weights` sum to one."""
    if not sparse.issparse(X):
        return _Dense(X, rows, weights, centring, run)
    # The caller refuses values whose squares overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        return _Sparse(X, rows, weights, centring)


def _centre(
    values: np.ndarray, weights: np.ndarray, centring: Centring, outliers: list[Outliers]
) -> np.ndarray:
    """Centre the rows of `values` in place, and return what was taken from each."""
    taken = np.zeros(len(values))
    # The second pass removes the rounding error of the first mean.
    for _ in range(0 if centring == "none" else 2):
        means = np.dot(values, weights)
        for each in outliers if centring == "bulk" else ():
            means[each.columns] = each.bulk_means - taken[each.columns]
        values -= means[:, None]
        taken += means
    return taken


class _Dense(Design):
    def __init__(
        self,
        X: np.ndarray,
        rows: np.ndarray | None,
        weights: np.ndarray,
        centring: Centring,
        run: Run,
    ) -> None:
        self.n_rows, self.n_columns = n, p = len(weights), X.shape[1]
        self.n_stored = n * p
        self._stored = np.empty((p + 2, n), dtype=X.dtype)
        self._stored[p], self._stored[p + 1] = 1, 0
        # Centring float32 in place would round it, and a float64 copy would double its size.
        self._centred_in_place = X.dtype == np.float64
        self._offsets = np.zeros(p + 2)
        self.means, self.squares = self._offsets[:p], np.empty(p)

        def copy(columns: slice) -> None:
            for part in slices(n, PIECE // 2 // (columns.stop - columns.start)):
                self._stored[columns, part] = X[part if rows is None else rows[part], columns].T

        def measure(columns: slice) -> list[Outliers]:
            piece = self._stored[columns].astype(float, copy=False)
            self.low[columns], self.high[columns] = extremes = piece.min(axis=1), piece.max(axis=1)
            with np.errstate(over="ignore", invalid="ignore"):
                found = dense_outliers(piece, *extremes, weights)
                self.means[columns] = _centre(piece, weights, centring, found)
                self.squares[columns] = np.dot(np.square(piece), weights)
            return [each._replace(columns=each.columns + columns.start) for each in found]

        self.low, self.high = np.empty((2, p))
        heavy = self.n_stored > 8 * PIECE
        list(run.chunks(copy, slices(p, max(PIECE // n, 64)), heavy))
        found = run.chunks(measure, slices(p, PIECE // n), heavy)
        self.outliers = Outliers.join([each for some in found for each in some], n)

    def _read(self, columns: np.ndarray | slice, rows: slice) -> np.ndarray:
        piece = self._stored[columns, rows]
        return piece if self._centred_in_place else piece - self._offsets[columns, None]

    def take(self, columns: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        return self._read(columns, rows)

    def project(self, vectors: np.ndarray, run: Run, *, n_squared: int = 0) -> np.ndarray:
        row_parts, n_plain = slices(self.n_rows, 4096), len(vectors) - n_squared
        result = np.zeros((len(vectors), self.n_columns))

        def product(where: tuple[slice, slice]) -> np.ndarray:
            piece, rows = self._read(*where).T, where[1]
            plain = vectors[:n_plain, rows] @ piece
            return (
                np.vstack([plain, vectors[n_plain:, rows] @ np.square(piece)])
                if n_squared
                else plain
            )

        column_parts = slices(self.n_columns, 2 * PIECE // row_parts[0].stop)
        pieces = [(columns, rows) for columns in column_parts for rows in row_parts]
        found = run.chunks(product, pieces, heavy=self.n_stored > 8 * PIECE)
        for (columns, _), term in zip(pieces, found, strict=True):
            result[:, columns] += term
        return result

    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(coefficients.any(axis=0))
        parts = (used[part] for part in slices(len(used), PIECE // self.n_rows))
        return sum((coefficients[:, part] @ self.take(part) for part in parts), np.zeros(()))


class _Sparse(Design):
    """Most columns are stored as they are, and a product subtracts their means afterwards.

    That would cancel in a column whose mean dwarfs its spread. Such a column has few zeros, or
    zeros of no weight, so it is stored in full and centred in place.
    """

    def __init__(
        self, X: Any, rows: np.ndarray | None, weights: np.ndarray, centring: Centring
    ) -> None:
        self.n_rows, self.n_columns = n, p = len(weights), X.shape[1]
        kept = X if rows is None else sparse.csr_array(X)[rows]
        stored = sparse.csr_array(kept.T, dtype=float, copy=True)
        stored.sum_duplicates()
        stored.eliminate_zeros()
        self.low, self.high = (
            stored.min(axis=1).toarray().ravel(),
            stored.max(axis=1).toarray().ravel(),
        )
        filled = (2 * np.diff(stored.indptr) >= n) | (stored.astype(bool) @ weights > 1 - 1e-6)
        found = sparse_outliers(stored, ~filled, np.maximum(self.high, -self.low), weights)
        offsets = np.zeros(p) if centring == "none" else np.where(filled, 0, stored @ weights)
        for each in found if centring == "bulk" else ():
            offsets[each.columns] = each.bulk_means
        self.means = offsets.copy()
        if filled.any():
            full = np.flatnonzero(filled)
            stored = _with_zeros_stored(stored, filled)
            for part in slices(len(full), PIECE // n):
                columns = full[part]
                places = stored.indptr[columns, None] + np.arange(n)
                piece, extremes = stored.data[places], (self.low[columns], self.high[columns])
                more = dense_outliers(piece, *extremes, weights)
                self.means[columns] = _centre(piece, weights, centring, more)
                stored.data[places] = piece
                found += [each._replace(columns=columns[each.columns]) for each in more]
        self.outliers = Outliers.join(sorted(found, key=lambda each: each.columns[0]), n)
        self._columns, self.n_stored, counts = stored, stored.nnz, np.diff(stored.indptr)
        self._offsets = np.append(offsets, [-1.0, 0.0])
        self._padded = sparse.csr_array(
            (stored.data, stored.indices, np.pad(stored.indptr, (0, 2), "edge")), shape=(p + 2, n)
        )
        self._squared = sparse.csr_array(
            (
                stored.data * (stored.data - 2 * np.repeat(offsets, counts)),
                stored.indices,
                stored.indptr,
            ),
            shape=(p, n),
        )
        self.squares = np.maximum(self.project(weights[None], Run(), n_squared=1)[0], 0)

    def take(self, columns: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        distinct, places = np.unique(columns, return_inverse=True)
        piece = self._padded[distinct][:, rows].toarray()
        piece -= self._offsets[distinct, None]
        return piece[places.reshape(columns.shape)]

    def project(self, vectors: np.ndarray, run: Run, *, n_squared: int = 0) -> np.ndarray:
        offsets, n_plain = self._offsets[: self.n_columns], len(vectors) - n_squared
        result = np.empty((len(vectors), self.n_columns))

        def product(part: slice) -> None:
            plain = part.stop <= n_plain
            matrix, shift = (self._columns, -offsets) if plain else (self._squared, offsets**2)
            result[part] = (matrix @ vectors[part].T).T
            result[part] += vectors[part].sum(axis=1, keepdims=True) * shift

        parts = [*slices(n_plain, 8), slice(n_plain, len(vectors))]
        list(run.chunks(product, [p for p in parts if p.start < p.stop], self.n_stored > PIECE))
        return result

    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        shifts = coefficients @ self._offsets[: self.n_columns]
        return coefficients @ self._columns - shifts[:, None]


def _with_zeros_stored(matrix: sparse.csr_array, chosen: np.ndarray) -> sparse.csr_array:
    """The same matrix, with every entry of the `chosen` rows stored."""
    counts, length = np.diff(matrix.indptr), matrix.shape[1]
    if (counts[chosen] == length).all():
        return matrix
    rows, places = np.flatnonzero(chosen), np.arange(length)
    entries = matrix.tocoo()
    data = np.append(entries.data, np.zeros(len(rows) * length))
    where = (
        np.append(entries.row, rows.repeat(length)),
        np.append(entries.col, np.tile(places, len(rows))),
    )
    return sparse.csr_array((data, where), shape=matrix.shape)
