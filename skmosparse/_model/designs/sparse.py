"""A design that stays as sparse as ``X``."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from skmosparse._model.designs.base import Centring, Design, Index
from skmosparse._model.designs.columns import ColumnFacts, Outliers, Place
from skmosparse._model.designs.outliers import FAR, excess_of, far_from
from skmosparse._model.designs.survey import survey_whole
from skmosparse._model.rows import Rows
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices


class SparseDesign(Design):
    """Most columns are stored as they are, and a product subtracts their means afterwards.

    That would cancel in a column whose mean dwarfs its spread. Such a column has few zeros, or
    zeros of no weight, so it is stored in full and centred in place.
    """

    def __init__(
        self, X: Any, rows: np.ndarray | None, weights: np.ndarray, centring: Centring
    ) -> None:
        n, kept = len(weights), X if rows is None else sparse.csr_array(X)[rows]
        stored = sparse.csr_array(kept.T, dtype=float, copy=True)
        stored.sum_duplicates()
        stored.eliminate_zeros()
        low, high = stored.min(axis=1).toarray().ravel(), stored.max(axis=1).toarray().ravel()
        filled = (2 * np.diff(stored.indptr) >= n) | (stored.astype(bool) @ weights > 1 - 1e-6)
        table = Rows(stored.T, weights[:0], weights, weights)
        outliers = _far_from_zero(table, ~filled, np.maximum(high, -low))
        means = stored @ weights
        variances = stored.power(2) @ weights - means**2
        offsets = np.where(filled | (centring == "none"), 0, means)
        if centring == "bulk":
            offsets[outliers.columns] = outliers.bulk_means
        taken, ones = np.zeros((2, len(offsets))), sparse.csr_array(np.ones((1, n)))
        if len(full := np.flatnonzero(filled)):
            dense = survey_whole(table._replace(X=stored[full].toarray().T), centring)
            means[full], variances[full] = dense.means, dense.variances
            taken[:, full], more = (dense.centres, dense.residues), dense.outliers
            outliers = _joined(outliers, more._replace(columns=full[more.columns]))
            for each in taken:
                stored = stored - sparse.csr_array(each[:, None]) @ ones
        centres, variances = offsets + taken[0], np.maximum(variances, 0)
        super().__init__(n, ColumnFacts(low, high, means, variances, centres, taken[1], outliers))
        self._columns, self.n_stored = stored, stored.nnz
        self._prepare(offsets)

    def _keep(self, columns: np.ndarray, padded: np.ndarray) -> None:
        self._columns = self._columns[columns]
        self._prepare(self._offsets[columns])

    def _divide(self, units: np.ndarray) -> None:
        self._columns.data /= np.repeat(units, np.diff(self._columns.indptr))
        self._prepare(self._offsets[: self.n_columns] / units)

    def _prepare(self, offsets: np.ndarray) -> None:
        stored, counts, (p, n) = self._columns, np.diff(self._columns.indptr), self._columns.shape
        self._offsets = np.append(offsets, [-1.0, 0.0])
        self._padded = sparse.csr_array(
            (stored.data, stored.indices, np.pad(stored.indptr, (0, 2), "edge")), shape=(p + 2, n)
        )
        # (x − offset)² less offset², which is zero where x is. `project` adds the rest.
        squares = stored.data * (stored.data - 2 * np.repeat(offsets, counts))
        self._squared = sparse.csr_array((squares, stored.indices, stored.indptr), shape=(p, n))

    def take(self, columns: np.ndarray, rows: Index = slice(None)) -> np.ndarray:
        distinct, places = np.unique(columns, return_inverse=True)
        stored = self._padded[distinct]
        is_whole = isinstance(rows, slice) and len(range(self.n_rows)[rows]) == self.n_rows
        tile = (stored if is_whole else stored[:, rows]).toarray()
        tile -= self._offsets[distinct, None]
        return tile[places.reshape(columns.shape)]

    def as_sparse(self, columns: np.ndarray) -> tuple[sparse.csr_array, np.ndarray] | None:
        n_entries = (self._padded.indptr[columns + 1] - self._padded.indptr[columns]).sum()
        if len(columns) * self.n_rows < max(16 * n_entries, 4 * TILE):
            return None
        return self._padded[columns], self._offsets[columns]

    def project(self, vectors: np.ndarray, run: Run, *, n_squared: int = 0) -> np.ndarray:
        offsets, n_plain = self._offsets[: self.n_columns], len(vectors) - n_squared
        result = np.empty((len(vectors), self.n_columns))

        def product(part: slice) -> None:
            plain = part.stop <= n_plain
            matrix, shift = (self._columns, -offsets) if plain else (self._squared, offsets**2)
            result[part] = (matrix @ vectors[part].T).T
            result[part] += vectors[part].sum(axis=1, keepdims=True) * shift

        parts = [*slices(n_plain, 8), slice(n_plain, len(vectors))]
        list(run.chunks(product, [p for p in parts if p.start < p.stop], self.n_stored > TILE))
        return result

    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        shifts = coefficients @ self._offsets[: self.n_columns]
        return coefficients @ self._columns - shifts[:, None]


def _far_from_zero(rows: Rows, wanted: np.ndarray, reach: np.ndarray) -> Outliers:
    """The outliers of the `wanted` columns, which are mostly zeros, and the rest up to `reach`."""
    votes, counts = rows.X.copy(), np.diff(rows.X.indptr)
    votes.data = np.where(np.abs(votes.data) < np.repeat(reach / FAR, counts), 1.0, -1.0)
    columns = np.flatnonzero(wanted & (rows.weights @ votes > 0))
    far = far_from(rows, [Place(0, 1)], columns, np.zeros(len(columns)), counts[columns])
    return far.as_outliers(excess_of(rows, far))


def _joined(first: Outliers, second: Outliers) -> Outliers:
    order = np.argsort(np.append(first.columns, second.columns))
    columns, means, variances, densities = (np.append(first[k], second[k])[order] for k in range(4))
    excess = sparse.csr_array(sparse.vstack([first.excess, second.excess]))[order]
    return Outliers(columns, means, variances, densities, excess)
