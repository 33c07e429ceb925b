"""A design that copies nothing: it reads a dense array where it lies, a tile at a time."""

from __future__ import annotations

import copy
import threading

import numpy as np
from scipy import sparse

from skmosparse._model.designs.base import Columns, Design, Index
from skmosparse._model.designs.columns import ColumnFacts
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices

#: The most entries that are held at once beside the array, and their greatest share of it.
_MOST_HELD, _HELD_SHARE = 32 * TILE, 32


class ViewDesign(Design):
    """It starts with no rows, as what is true of the whole table, and `over` puts it on some."""

    _X: np.ndarray
    #: The rows of `_X` that carry weight, or None for all.
    _kept: np.ndarray | None

    def __init__(self, n_rows: int, facts: ColumnFacts) -> None:
        super().__init__(n_rows, facts)
        self._offsets, self._residues, self._scaled = self.centres, facts.residues, False
        #: The column of `_X` behind each of a subset's.
        self._sources: np.ndarray | None = None

    def over(self, X: np.ndarray, kept: np.ndarray | None, excess: sparse.csr_array) -> ViewDesign:
        """This design on the `kept` rows of `X`, whose outliers have `excess` in its own units."""
        part = self._on(X, kept)
        if len(columns := self.outliers.columns):
            scaled = sparse.csr_array(excess / self.units[columns, None])
            part.outliers = self.outliers._replace(excess=scaled)
        return part

    def _on(self, X: np.ndarray, kept: np.ndarray | None) -> ViewDesign:
        part = copy.copy(self)
        part._X, part._kept = X, kept  # noqa: SLF001
        part.n_rows = len(X if kept is None else kept)
        return part

    @property
    def _room(self) -> int:
        return min(max(self.n_stored // _HELD_SHARE, 2 * TILE), _MOST_HELD)

    def stretches(self, height: int) -> list[tuple[slice, Design]]:
        parts = slices(self.n_rows, max(self._room // max(height, 1), 1024))
        if self._kept is None:
            return [(rows, self._on(self._X[rows], None)) for rows in parts]
        return [(rows, self._on(self._X, self._kept[rows])) for rows in parts]

    def screening_room(self, height: int, in_stretches: bool) -> int:
        return self._room // (height * (self.n_columns + (0 if in_stretches else self.n_rows)))

    def _divide(self, units: np.ndarray) -> None:
        self._scaled = True

    def _keep(self, columns: np.ndarray, padded: np.ndarray) -> None:
        self._offsets, self._residues = self._offsets[columns], self._residues[columns]
        self._sources = columns if self._sources is None else self._sources[columns]

    def take(self, columns: np.ndarray, rows: Index = slice(None)) -> np.ndarray:
        flat = columns.ravel()
        real = np.minimum(flat, self.n_columns - 1)
        values = _columns_as_rows(
            self._X,
            real if self._sources is None else self._sources[real],
            rows if self._kept is None else self._kept[rows],
            self._offsets[real],
        )
        if self._residues[real].any():
            values -= self._residues[real, None]
        if self._scaled:
            values /= self.units[real, None]
        values[flat == self.n_columns], values[flat > self.n_columns] = 1, 0
        return values.reshape(*columns.shape, values.shape[1])

    def holding(self, columns: np.ndarray) -> tuple[Columns, np.ndarray]:
        distinct, places = np.unique(columns, return_inverse=True)
        if len(columns) == 1:
            return self, columns
        return _Window(self, distinct, self._room), places.reshape(columns.shape)

    def project(self, vectors: np.ndarray, run: Run, *, n_squared: int = 0) -> np.ndarray:
        result, n_plain = np.zeros((len(vectors), self.n_columns)), len(vectors) - n_squared
        # Tiles are wide, since a file is read soonest along its rows.
        row_parts = slices(self.n_rows, max(TILE // self.n_columns, 256))

        def product(columns: slice) -> None:
            for rows in row_parts:
                tile = self._tile(rows, columns)
                result[:n_plain, columns] += vectors[:n_plain, rows] @ tile
                if n_squared:
                    result[n_plain:, columns] += vectors[n_plain:, rows] @ np.square(tile, out=tile)

        column_parts = slices(self.n_columns, 2 * TILE // row_parts[0].stop)
        list(run.chunks(product, column_parts, heavy=self.n_stored > 8 * TILE))
        result[:n_plain] -= np.outer(vectors[:n_plain].sum(axis=1), self._residues)
        result[:n_plain] /= self.units
        result[n_plain:] /= self.units**2
        return result

    def _tile(self, rows: slice, columns: slice) -> np.ndarray:
        """Centred but not scaled, and laid out as `_X` is."""
        own = rows if self._kept is None else self._kept[rows]
        if self._sources is None:
            return np.subtract(self._X[own, columns], self._offsets[columns], dtype=float)
        return _columns_as_rows(self._X, self._sources[columns], own, self._offsets[columns]).T


class _Window:
    """Some columns of the rows that were last asked for, which the next model will want too."""

    def __init__(self, design: ViewDesign, columns: np.ndarray, room: int) -> None:
        self._design, self._columns, self._room = design, columns, room
        self.n_rows, self._last = design.n_rows, threading.local()

    def take(self, columns: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        if len(self._columns) * len(range(self.n_rows)[rows]) > self._room:
            return self._design.take(self._columns[columns], rows)
        last = self._last
        if getattr(last, "rows", None) != rows:
            last.rows, last.values = rows, self._design.take(self._columns, rows)
        return last.values[columns]


def _columns_as_rows(
    X: np.ndarray, columns: np.ndarray, rows: slice | np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """``(X[rows][:, columns] - offsets).T``, in float64. An array of `rows` must be sorted."""
    span = range(len(X))[rows] if isinstance(rows, slice) else rows
    values = np.empty((len(columns), len(span)))
    # Rows that lie apart in memory are read in tiles that stay in cache for all the columns.
    by_column = abs(X.strides[0]) <= abs(X.strides[1])
    step = TILE // (len(columns) or 1) if by_column else TILE // 2 // X.shape[1]
    for part in slices(len(span), max(step, 256)) if len(span) else []:
        own = span[part]
        tile = X[own[0] : own[-1] + 1].T
        if len(own) == tile.shape[1]:
            tile = tile[columns]
        elif 2 * len(own) > tile.shape[1]:
            tile = tile[columns].take(np.subtract(own, own[0]), axis=1)
        else:
            tile = X.T[columns[:, None], own]
        np.subtract(tile, offsets[:, None], out=values[:, part])
    return values
