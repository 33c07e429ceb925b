"""The fitted terms: a curve of one column, and a surface of a pair."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from skmosparse._tables.table import Table
from skmosparse.additive._terms import Basis, rows_on


class Curve(NamedTuple):
    """Its heights at the knots, or at the levels."""

    basis: Basis
    heights: np.ndarray  # (size, n_outputs)

    @classmethod
    def zero(cls, basis: Basis, n_outputs: int) -> Curve:
        return cls(basis, np.zeros((len(basis.matrix), n_outputs)))

    @property
    def columns(self) -> tuple[int, ...]:
        return self.basis.columns

    @property
    def sides(self) -> tuple[Basis, ...]:
        return (self.basis,)

    @property
    def shares(self) -> np.ndarray:
        return self.basis.shares

    def among(self, kept: np.ndarray) -> Curve:
        return self._replace(basis=self.basis.among(kept))

    def at(self, table: Table) -> np.ndarray:
        if not self.basis.matrix.any():  # an identifier in a chosen group is never read
            return np.zeros((table.shape[0], self.heights.shape[1]))
        return self.basis.read(table)._replace(basis=self.heights).values().T

    def described(self, names: Mapping[int, str]) -> list[dict[str, Any]]:
        return [_described(self, names)] if self.basis.matrix.any() else []

    @property
    def effect(self) -> float:
        """Its standard deviation over the training rows."""
        return float(np.sqrt(max(self.basis.variances(self.heights).sum(), 0)))

    @property
    def has_two_values(self) -> bool:
        """Whether the training rows all lay on one of two anchors, unless outside the curve."""
        basis = self.basis
        return len(basis.anchors) == 2 and bool(basis.shares[:2].all()) and not basis.between.any()

    def table(self, errors: np.ndarray | None = None) -> dict[str, Any]:
        """With the band that lies these `errors` from the heights."""
        basis, listed = self.basis, self.basis.listed()
        table = {"value": basis.values_at(listed), **_figures(self, listed, errors)}
        if basis.cycle:
            table["cycle"] = [basis.cycle] * len(listed)
        elif basis.specials:
            table["special"] = np.array(listed) >= len(basis.anchors)
        return table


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
        return [_described(self, names)]

    def table(self, errors: np.ndarray | None = None) -> dict[str, Any]:
        first, second = self.sides
        rows, columns = map(list, zip(*product(first.listed(), second.listed()), strict=True))
        shape = len(first.matrix), len(second.matrix)
        cells = np.ravel_multi_index((rows, columns), shape, mode="wrap")
        table = {"value": first.values_at(rows), "second_value": second.values_at(columns)}
        return table | _figures(self, cells, errors)


Term = Curve | Surface


def _described(term: Term, names: Mapping[int, str]) -> dict[str, Any]:
    return {
        "type": "table",
        "columns": [names[k] for k in term.columns],
        "axes": [side.described() for side in term.sides],
        "heights": term.heights.reshape(*(len(side.matrix) for side in term.sides), -1).tolist(),
    }


def _figures(term: Term, listed: Any, errors: np.ndarray | None) -> dict[str, Any]:
    """A table's figures at the `listed` entries. Several outputs make lists."""

    def shown(heights: np.ndarray) -> Any:
        return heights[listed, 0] if heights.shape[1] == 1 else heights[listed].tolist()

    found = {"term": shown(term.heights), "share": term.shares[listed]}
    if errors is not None:
        found |= {"lower": shown(term.heights - errors), "upper": shown(term.heights + errors)}
    return found
