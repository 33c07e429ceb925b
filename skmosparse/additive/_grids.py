"""The term of a pair of columns: a table of heights on a grid of both columns' anchors."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.anchors import Placed, in_rows
from skmosparse._tables.table import Table
from skmosparse.additive._curve import between_quartiles, by_output, described_table
from skmosparse.additive._terms import Basis


def on_grid(first: Placed, second: Placed) -> sparse.csr_array:
    """Each row's shares in the cells about it. Cells are numbered along the second side first."""
    width = len(second.basis)
    corners = list(product(_sides_of(first), _sides_of(second)))
    cells = np.column_stack([one * width + other for (one, _), (other, _) in corners])
    shares = np.column_stack([one * other for (_, one), (_, other) in corners])
    return in_rows(shares, cells, len(first.basis) * width)


def _sides_of(placed: Placed) -> list[tuple[np.ndarray, np.ndarray]]:
    lower = placed.lower.astype(np.intp)
    if placed.fractions is None:
        return [(lower, np.ones(len(lower)))]
    return [(lower, 1 - placed.fractions), (lower + 1, placed.fractions)]


class Grid(NamedTuple):
    """A pair's basis. Over the training rows its columns are centred, and uncorrelated."""

    sides: tuple[Basis, ...]
    matrix: np.ndarray  # (n_cells, width)
    variances: np.ndarray
    #: The training weight at each cell.
    shares: np.ndarray

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(side.column for side in self.sides)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(side.matrix) for side in self.sides)

    def read(self, table: Table) -> sparse.csr_array:
        return on_grid(*(side.read(table) for side in self.sides))


class Surface(NamedTuple):
    """A pair's fitted term."""

    grid: Grid
    heights: np.ndarray  # (n_cells, n_outputs)
    #: Its standard deviation over the training rows.
    effect: float

    @classmethod
    def of(cls, grid: Grid, coef: np.ndarray) -> Surface:
        return cls(grid, grid.matrix @ coef.T, float(np.sqrt((coef**2 @ grid.variances).sum())))

    @property
    def columns(self) -> tuple[int, ...]:
        return self.grid.columns

    def at(self, table: Table) -> np.ndarray:
        return self.grid.read(table) @ self.heights

    def described(self, names: Mapping[int, str]) -> list[dict[str, Any]]:
        return described_table(self.grid.sides, self.heights, names)

    def in_words(self) -> str:
        return "pair, on {} by {}".format(*(len(side.listed()) for side in self.grid.sides))

    def contrast(self) -> tuple[float, str]:
        return between_quartiles(self.heights[:, 0], self.grid.shares)

    def table(self, errors: np.ndarray | None = None) -> dict[str, Any]:
        first, second = self.grid.sides
        rows, columns = map(list, zip(*product(first.listed(), second.listed()), strict=True))
        cells = np.ravel_multi_index((rows, columns), self.grid.shape, mode="wrap")
        table = {"value": first.values_at(rows), "second_value": second.values_at(columns)}
        table |= by_output(self.heights, None, cells) | {"share": self.grid.shares[cells]}
        return table | by_output(self.heights, errors, cells)
