"""What every design offers.

A design shows the columns of ``X`` as rows, in float64 and less their centres, a tile at a time.
Two more columns follow the ``p`` real ones: ones for the intercept, and zeros for padding.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import Literal, Protocol, TypeVar

import numpy as np
from scipy import sparse

from skmosparse._model.anchors import Terms
from skmosparse._model.designs.columns import ColumnFacts, Outliers
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices

#: What to subtract from each column: nothing, its mean, or the mean of its bulk. With a free
#: intercept all give the same fits, but a mean that outliers have moved leaves the other rows
#: nearly constant, and so collinear with the intercept.
Centring = Literal["none", "mean", "bulk"]
Index = slice | np.ndarray
D = TypeVar("D", bound="Design")
#: The figures that a design has for each column, and the power of its unit that they are in.
_BY_COLUMN = {"low": 1, "high": 1, "means": 1, "centres": 1, "variances": 2, "squares": 2}


class Columns(Protocol):
    n_rows: int

    def take(self, columns: np.ndarray, rows: slice = ...) -> np.ndarray: ...


class Design(ABC):
    """The rows of ``X`` that carry weight.

    Attributes
    ----------
    low, high, means, variances, centres, outliers
        As in `ColumnFacts`.
    squares : ndarray of shape (p,)
        The weighted mean square of each centred column.
    units : ndarray of shape (p,)
        What each column of ``X`` was divided by. All the other attributes are in these units.
    n_stored : int
        The number of entries that are stored.
    """

    def __init__(self, n_rows: int, facts: ColumnFacts) -> None:
        self.low, self.high, self.means, self.variances, self.centres, _, self.outliers = facts
        with np.errstate(over="ignore", invalid="ignore"):  # such values are refused afterwards
            self.squares = self.variances + np.square(self.means - self.centres)
        self.n_rows, self.n_columns = n_rows, len(self.centres)
        self.n_stored, self.units = n_rows * self.n_columns, np.ones(self.n_columns)

    @abstractmethod
    def take(self, columns: np.ndarray, rows: Index = slice(None)) -> np.ndarray:
        """A new array of shape ``(*columns.shape, n_rows)``. Scattered `rows` must be sorted."""

    @abstractmethod
    def project(self, vectors: np.ndarray, run: Run, *, n_squared: int = 0) -> np.ndarray:
        """Multiply (k, n_rows) by the columns to (k, p); the last `n_squared` by their squares."""

    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        """Add up the columns, by each row of (k, p), to (k, n_rows)."""
        used = np.flatnonzero(coefficients.any(axis=0))
        parts = (used[part] for part in slices(len(used), TILE // self.n_rows))
        return sum((coefficients[:, part] @ self.take(part) for part in parts), np.zeros(()))

    @abstractmethod
    def _divide(self, units: np.ndarray) -> None:
        """Divide what is stored of each column."""

    def rescale(self, units: np.ndarray) -> None:
        """Measure each column in its own unit from now on."""
        self._divide(units)
        self.units = units
        for name, power in _BY_COLUMN.items():
            setattr(self, name, getattr(self, name) / units**power)
        columns, means, variances, densities, excess = self.outliers
        own = units[columns]
        excess = sparse.csr_array(excess / own[:, None]) if len(own) else excess
        self.outliers = Outliers(columns, means / own, variances / own**2, densities, excess)

    def pair_products(self, pairs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted product of the two columns of each of (2, n_pairs)."""
        found, row_parts = np.zeros(pairs.shape[1]), slices(self.n_rows, 4096)
        for rows in row_parts:
            for part in slices(len(found), TILE // row_parts[0].stop):
                found[part] += self.take(pairs[:, part], rows).prod(axis=0) @ weights[rows]
        return found

    def subset(self: D, columns: np.ndarray) -> D:
        """A design of some sorted columns alone, which only screening may use."""
        few = copy.copy(self)
        few.n_columns, few.outliers = len(columns), Outliers.none(self.n_rows)
        for name in ("units", *_BY_COLUMN):
            setattr(few, name, getattr(self, name)[columns])
        few._keep(columns, np.append(columns, self.n_columns + np.arange(2)))  # noqa: SLF001
        return few

    @abstractmethod
    def _keep(self, columns: np.ndarray, padded: np.ndarray) -> None:
        """Store only `columns`, which `padded` follows by the two extra ones."""

    def as_sparse(self, columns: np.ndarray) -> tuple[sparse.csr_array, np.ndarray] | None:
        """These columns as sparse rows, and what to take from each, if that would be quicker."""
        return None

    def term_numbers(self, columns: np.ndarray) -> np.ndarray | None:
        """The term of each column, with -1 for the extra ones, if the design knows its terms."""
        return None

    def terms_of(self, columns: np.ndarray) -> Terms:
        """Distinct sorted columns by their anchors, if it does."""
        raise NotImplementedError

    def holding(self, columns: np.ndarray) -> tuple[Columns, np.ndarray]:
        """What to `take` these columns from many times over, and their numbers there."""
        return self, columns

    def stretches(self, height: int) -> list[tuple[slice, Design]]:
        """Designs of stretches of the rows, short enough to hold `height` vectors of each."""
        return [(slice(0, self.n_rows), self)]

    def screening_room(self, height: int, in_stretches: bool) -> int:
        """For how many models there is room, if each projects `height` vectors."""
        room = min(max(self.n_stored // 4, 2**18), 2**24)
        return room // (height * (self.n_columns + self.n_rows))

    def gram(self, weights: np.ndarray, run: Run) -> np.ndarray:
        """The weighted products of all columns, the two extra ones included."""
        columns, roots = np.arange(self.n_columns + 2), np.sqrt(weights)

        def product(rows: slice) -> np.ndarray:
            tile = self.take(columns, rows)
            tile *= roots[rows]
            return tile @ tile.T

        tiles = slices(self.n_rows, max(TILE // len(columns), 1024))
        return sum(run.chunks(product, tiles, heavy=self.n_stored > 8 * TILE), np.zeros(()))
