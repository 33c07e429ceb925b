"""A fitted term of one column, and what can be said of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skmosparse._fitted.summary import counted
from skmosparse._tables.table import Table
from skmosparse.additive._terms import GAP, OTHER, Basis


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

    def in_words(self) -> str:
        basis, n_anchors = self.basis, len(self.basis.anchors)
        if basis.cycle is not None:
            return f"cycle of a {basis.cycle}"
        if basis.kind == "level":
            words = counted(n_anchors, "level")
        else:
            slopes = np.diff(self.heights[:n_anchors], axis=0)
            trends = {(True, False): "rising ", (False, True): "falling "}
            trend = trends.get((bool((slopes > 0).any()), bool((slopes < 0).any())), "")
            words = trend + {1: "one value", 2: "line"}.get(n_anchors, "curve")
        others = {
            counted(len(basis.specials), "code"): basis.specials,
            "rare ones": basis.has_term(OTHER),
            "gaps": basis.has_term(GAP),
        }
        if not (present := [name for name, is_there in others.items() if is_there]):
            return words
        return f"{', '.join([words, *present[:-1]])}, and {present[-1]}"

    def contrast(self) -> tuple[float, str]:
        """A typical difference that the first output's term makes, and between what."""
        heights, shares = self.heights[:, 0], self.basis.shares
        if self.has_two_values:
            first, second = self.basis.values_at([0, 1])
            shown = (f"{k:g}" if isinstance(k, float) else str(k) for k in (second, first))
            return heights[1] - heights[0], " against ".join(shown)
        if self.basis.between.any():  # a knot's rows lie on both sides of it
            knots, steps = np.arange(len(self.basis.anchors)), np.linspace(-0.45, 0.45, 10)
            spread = np.interp(np.add.outer(knots, steps), knots, heights[knots]).ravel()
            heights = np.append(spread, heights[len(knots) :])
            shares = np.append(shares[knots].repeat(len(steps)) / len(steps), shares[len(knots) :])
        return between_quartiles(heights, shares)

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


def between_quartiles(heights: np.ndarray, shares: np.ndarray) -> tuple[float, str]:
    order = np.argsort(heights)
    low, high = heights[order][np.searchsorted(np.cumsum(shares[order]), [0.25, 0.75])]
    return high - low, "quartiles"


def by_output(heights: np.ndarray, errors: np.ndarray | None, listed: Any) -> dict[str, Any]:
    """A table's "term" at the `listed` anchors, and its band. Several outputs make lists."""
    found = {"term": heights}
    if errors is not None:
        found |= {"lower": heights - errors, "upper": heights + errors}
    is_single = heights.shape[1] == 1
    return {k: own[listed, 0] if is_single else own[listed].tolist() for k, own in found.items()}
