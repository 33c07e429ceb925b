"""The record of how a raw table becomes numbers, and the terms that a fit to those gives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._fitted.migrations import following_their_columns, header_of_format_3
from skmosparse._fitted.schemas import FIELD, HEADER, Layout
from skmosparse._fitted.summary import counted
from skmosparse._model.anchors import AnchoredTable, Placed
from skmosparse._model.records import RidgeFront
from skmosparse._tables.columns import as_times
from skmosparse._tables.header import Header
from skmosparse._tables.schema import LEAST_ROWS, Field
from skmosparse._tables.table import Reader, Schema, Table
from skmosparse.additive._terms import Basis
from skmosparse.estimators._state import fit_of, link_of


class Curve(NamedTuple):
    """One column's term: its heights at the knots, or at the levels."""

    columns: tuple[int]
    basis: Basis
    heights: np.ndarray  # (n_anchors + 2, n_outputs)

    def at(self, table: Table) -> np.ndarray:
        if not self.basis.matrix.any():  # an identifier in a chosen group is never read
            return np.zeros((table.shape[0], self.heights.shape[1]))
        return (
            self.basis.placed(table.column(self.columns[0]))._replace(basis=self.heights).values().T
        )

    @property
    def effect(self) -> float:
        """Its standard deviation over the training rows."""
        return float(np.sqrt(max(self.basis.variances(self.heights).sum(), 0)))

    def in_words(self) -> str:
        n_anchors = len(self.basis.anchors)
        if self.basis.kind == "level":
            words = counted(n_anchors, "level")
        else:
            slopes = np.diff(self.heights[:-2], axis=0)
            trends = {(True, False): "rising ", (False, True): "falling "}
            trend = trends.get((bool((slopes > 0).any()), bool((slopes < 0).any())), "")
            words = trend + {1: "one value", 2: "line"}.get(n_anchors, "curve")
        return words + (", and gaps" if self.basis.has_gap else "")

    def table(self) -> dict[str, Any]:
        basis, heights = self.basis, self.heights
        n_rows = len(basis.anchors) + basis.has_gap
        values: Any = [*basis.anchors, None][:n_rows]
        if basis.kind != "level":
            values = np.array(values, dtype=float)
            values = values if basis.kind == "number" else as_times(values, basis.kind)
        return {
            "value": values,
            "term": heights[:n_rows, 0] if heights.shape[1] == 1 else heights[:n_rows].tolist(),
            "share": basis.shares[:n_rows].copy(),
        }


class Encoding(NamedTuple):
    header: Header
    schema: Schema
    #: One for each of the table's columns.
    bases: tuple[Basis, ...]
    #: Each column's label in the estimator's `feature_groups`, or None if it has none.
    labels: list[Any] | None

    @property
    def widths(self) -> list[int]:
        return [basis.matrix.shape[1] for basis in self.bases]

    @property
    def owners(self) -> np.ndarray:
        """The table's column that each numeric one is made from."""
        return np.repeat(np.arange(len(self.bases)), self.widths)

    @property
    def starts(self) -> np.ndarray:
        """The first numeric column of each of the table's."""
        return np.cumsum([0, *self.widths])[:-1]

    def reader(self, model: Any) -> Reader:
        return Reader.of(model, self.header, self.schema, "They get the average term, zero.")

    def numbers(self, n_rows: int, placed: Mapping[int, Placed]) -> AnchoredTable:
        """All the bases side by side, with zeros for the columns whose rows are not `placed`."""
        nowhere = np.broadcast_to(np.uint8(0), n_rows)
        return AnchoredTable(
            [
                placed[k]._replace(basis=basis.matrix)
                if k in placed
                else Placed(np.zeros_like(basis.matrix[:1]), nowhere)
                for k, basis in enumerate(self.bases)
            ]
        )

    def read(self, table: Table, columns: Iterable[int]) -> AnchoredTable:
        """The `numbers` of these columns of a later table."""
        wanted = (k for k in columns if self.bases[k].matrix.any())
        return self.numbers(
            table.shape[0], {k: self.bases[k].placed(table.column(k)) for k in wanted}
        )

    def by_column(self, used: np.ndarray) -> np.ndarray:
        """From masks of the numeric columns, along the last axis, to those of the table's."""
        return np.logical_or.reduceat(used, self.starts, axis=-1)

    def merged(self, front: RidgeFront) -> RidgeFront:
        """With one coefficient for each of the table's columns: the norm of its term's."""
        columns, starts = np.unique(self.owners[front.columns], return_index=True)
        squares = np.add.reduceat(np.square(front.coefs).sum(axis=1, keepdims=True), starts, axis=2)
        return replace(front, columns=columns, coefs=np.sqrt(squares))

    def names_in(self, front: RidgeFront) -> list[list[str]]:
        """The table's columns that each point uses."""
        points = self.merged(front)
        names = self.header.shown(points.columns)
        return [names[used].tolist() for used in points.in_use]

    def curves(self, estimator: Any, columns: Any) -> list[Curve]:
        """The terms of these columns, by an `estimator` that was fitted to the numbers."""
        coef, ends = np.atleast_2d(estimator.coef_).T, np.cumsum([0, *self.widths])
        return [
            Curve((k,), self.bases[k], self.bases[k].matrix @ coef[ends[k] : ends[k + 1]])
            for k in map(int, columns)
        ]

    def chosen(self, estimator: Any) -> ChosenModel[Curve]:
        terms = self.curves(estimator, np.flatnonzero(self.by_column(estimator.support_)))
        return ChosenModel(self.header, link_of(estimator), np.ravel(estimator.intercept_), terms)

    def compacted(self, kept: np.ndarray) -> Encoding:
        schema, bases = tuple(self.schema[k] for k in kept), tuple(self.bases[k] for k in kept)
        labels = self.labels and [self.labels[k] for k in kept]
        return Encoding(self.header.compacted(kept), schema, bases, labels)


_BASIS = Layout(Basis, "kind anchors flat matrix n_rising shares between")
ENCODING = Layout(
    Encoding,
    "labels",
    header=HEADER,
    schema=FIELD,
    bases=_BASIS,
)


def from_format_3(state: dict[str, Any], version: int) -> dict[str, Any]:
    state = {"handle_unknown": "warn", **state}
    if "estimator_" not in state:  # it was never fitted
        return state
    fit = fit_of(state["estimator_"])
    if is_compact := fit.header.is_compact:
        state |= following_their_columns(state, ["categorical", "monotonic"], state)
        options = vars(state["estimator"])
        options |= following_their_columns(options, ["always_include", "adjust_for"], state)
    bases = [each | {"matrix": each["basis"]} for each in state.pop("_terms")]
    n_rows = fit.candidates.summary.n_observations
    state["_encoding"] = {
        "header": header_of_format_3(state, is_compact),
        "schema": FIELD.saved([_inferred(basis, n_rows) for basis in _BASIS.loaded(bases)]),
        "bases": bases,
        "labels": state.pop("_labels"),
    }
    return state


def _inferred(basis: Basis, n_rows: float) -> Field:
    n_gaps, n_rare = (n_rows * basis.shares[-2:]).tolist()
    counts = n_rows, n_rare, max(n_gaps, LEAST_ROWS * basis.has_gap)
    levels = basis.anchors if basis.kind == "level" else []
    return Field.inferred(basis.kind, levels, basis.n_rising > 0, counts)
