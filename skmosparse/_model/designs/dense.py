"""A design held as one transposed copy of a dense array."""

from __future__ import annotations

import numpy as np

from skmosparse._model.designs.base import Design, Index
from skmosparse._model.designs.columns import ColumnFacts
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices


class DenseDesign(Design):
    """A copy of the `rows` of `X`, or of all, whose columns have these `facts`."""

    def __init__(
        self, X: np.ndarray, rows: np.ndarray | None, facts: ColumnFacts, run: Run
    ) -> None:
        super().__init__(len(X if rows is None else rows), facts)
        n, p = self.n_rows, self.n_columns
        self._factors: np.ndarray | None = None
        self._stored = np.empty((p + 2, n), dtype=X.dtype)
        self._stored[p], self._stored[p + 1] = 1, 0
        # Centring float32 in place would round it, and a float64 copy would double its size.
        self._centred_in_place = X.dtype == np.float64
        self._offsets = np.append(self.centres, [0, 0])

        def copy(columns: slice) -> None:
            for part in slices(n, TILE // 2 // (columns.stop - columns.start)):
                self._stored[columns, part] = X[part if rows is None else rows[part], columns].T
                if self._centred_in_place:
                    self._stored[columns, part] -= self.centres[columns, None]
                    if facts.residues[columns].any():
                        self._stored[columns, part] -= facts.residues[columns, None]

        list(run.chunks(copy, slices(p, max(TILE // n, 64)), heavy=self.n_stored > 8 * TILE))

    def _read(self, columns: np.ndarray | slice, rows: np.ndarray | slice) -> np.ndarray:
        tile = self._stored[columns, rows]
        if self._centred_in_place:
            return tile
        tile = tile - self._offsets[columns, None]
        if self._factors is not None:
            tile *= self._factors[columns, None]
        return tile

    def _keep(self, columns: np.ndarray, padded: np.ndarray) -> None:
        self._stored, self._offsets = self._stored[padded], self._offsets[padded]
        self._factors = None if self._factors is None else self._factors[padded]
        self.n_stored = len(columns) * self.n_rows

    def _divide(self, units: np.ndarray) -> None:
        if self._centred_in_place:
            self._stored[: self.n_columns] /= units[:, None]
        else:
            self._factors = np.append(1 / units, [1, 1])

    def take(self, columns: np.ndarray, rows: Index = slice(None)) -> np.ndarray:
        if isinstance(rows, slice):
            return self._read(columns, rows)
        return np.array([self._read(slice(k, k + 1), rows)[0] for k in columns])

    def project(self, vectors: np.ndarray, run: Run, *, n_squared: int = 0) -> np.ndarray:
        row_parts, n_plain = slices(self.n_rows, 4096), len(vectors) - n_squared
        result = np.empty((len(vectors), self.n_columns))

        def add(some: slice, rows: slice, columns: slice, tile: np.ndarray) -> None:
            if rows.start:
                result[some, columns] += vectors[some, rows] @ tile
            else:
                np.matmul(vectors[some, rows], tile, out=result[some, columns])

        def product(columns: slice) -> None:
            for rows in row_parts:
                tile = self._read(columns, rows).T
                add(slice(n_plain), rows, columns, tile)
                if n_squared:
                    add(slice(n_plain, None), rows, columns, np.square(tile))

        column_parts = slices(self.n_columns, 2 * TILE // row_parts[0].stop)
        list(run.chunks(product, column_parts, heavy=self.n_stored > 8 * TILE))
        return result
