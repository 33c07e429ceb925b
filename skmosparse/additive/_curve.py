"""A fitted term of one column, and what can be said of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skmosparse._tables.table import Table
from skmosparse.additive._terms import Basis


class Curve(NamedTuple):
    """Its heights at the knots, or at the levels."""

    basis: Basis
    heights: np.ndarray  # (size, n_outputs)

    @property
    def columns(self) -> tuple[int, ...]:
        return self.basis.columns

    @property
    def sides(self) -> tuple[Basis, ...]:
        return (self.basis,)

    def among(self, kept: np.ndarray) -> Curve:
        return self._replace(basis=self.basis.among(kept))

    def at(self, table: Table) -> np.ndarray:
        if not self.basis.matrix.any():  # an identifier in a chosen group is never read
            return np.zeros((table.shape[0], self.heights.shape[1]))
        return self.basis.read(table)._replace(basis=self.heights).values().T

    def described(self, names: Mapping[int, str]) -> list[dict[str, Any]]:
        return described_table([self.basis], self.heights, names) * bool(self.basis.matrix.any())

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
        basis, n_anchors = self.basis, len(self.basis.anchors)
        listed = basis.listed()
        table = {"value": basis.values_at(listed), **by_output(self.heights, None, listed)}
        table |= {"share": basis.shares[listed], **by_output(self.heights, errors, listed)}
        if basis.cycle:
            table["cycle"] = [basis.cycle] * len(listed)
        elif basis.specials:
            table["special"] = np.array(listed) >= n_anchors
        return table


def described_table(
    sides: Sequence[Basis], heights: np.ndarray, names: Mapping[int, str]
) -> list[dict[str, Any]]:
    term = {
        "type": "table",
        "columns": [names[side.column] for side in sides],
        "axes": [side.described() for side in sides],
        "heights": heights.reshape(*(len(side.matrix) for side in sides), -1).tolist(),
    }
    return [term]


def by_output(heights: np.ndarray, errors: np.ndarray | None, listed: Any) -> dict[str, Any]:
    """A table's "term" at the `listed` anchors, and its band. Several outputs make lists."""
    found = {"term": heights}
    if errors is not None:
        found |= {"lower": heights - errors, "upper": heights + errors}
    is_single = heights.shape[1] == 1
    return {k: own[listed, 0] if is_single else own[listed].tolist() for k, own in found.items()}
