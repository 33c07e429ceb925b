"""The term of a pair of columns: a table of heights on a grid of both columns' anchors."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from skmosparse._tables.table import Table
from skmosparse.additive._curve import by_output, described_table
from skmosparse.additive._terms import Basis, rows_on


class Surface(NamedTuple):
    """A pair's fitted term. Its cells are numbered along the second side first."""

    sides: tuple[Basis, ...]
    #: How it was made: "smooth", "slopes" or "cells".
    kind: str
    heights: np.ndarray  # (n_cells, n_outputs)
    #: The training weight at each cell, and the term's standard deviation over the training rows.
    shares: np.ndarray
    effect: float

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(side.column for side in self.sides)

    def among(self, kept: np.ndarray) -> Surface:
        return self._replace(sides=tuple(side.among(kept) for side in self.sides))

    def at(self, table: Table) -> np.ndarray:
        return rows_on(self.sides, table.column) @ self.heights

    def described(self, names: Mapping[int, str]) -> list[dict[str, Any]]:
        return described_table(self.sides, self.heights, names)

    def table(self, errors: np.ndarray | None = None) -> dict[str, Any]:
        first, second = self.sides
        rows, columns = map(list, zip(*product(first.listed(), second.listed()), strict=True))
        shape = len(first.matrix), len(second.matrix)
        cells = np.ravel_multi_index((rows, columns), shape, mode="wrap")
        table = {"value": first.values_at(rows), "second_value": second.values_at(columns)}
        table |= by_output(self.heights, None, cells) | {"share": self.shares[cells]}
        return table | by_output(self.heights, errors, cells)
