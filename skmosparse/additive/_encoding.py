"""The record of how a raw table becomes numbers, and the terms that a fit to those gives."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Container, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._model.anchors import AnchoredTable, Placed
from skmosparse._model.records import RidgeFront
from skmosparse._tables.header import Header
from skmosparse._tables.table import Reader, Schema, Table
from skmosparse.additive._curve import Curve
from skmosparse.additive._terms import Basis
from skmosparse.estimators._state import link_of


class Encoding(NamedTuple):
    header: Header
    schema: Schema
    #: In the table's order. Each column has one, and then those of its cycles.
    bases: tuple[Basis, ...]
    #: Each column's label in the estimator's `feature_groups`, or None if it has none.
    labels: list[Any] | None
    #: The columns that could not be used, and why, by their names.
    unused: dict[str, str]

    @property
    def widths(self) -> list[int]:
        return [basis.matrix.shape[1] for basis in self.bases]

    @property
    def owners(self) -> np.ndarray:
        """The table's column that each numeric one is made from."""
        return np.repeat([basis.column for basis in self.bases], self.widths).astype(np.intp)

    @property
    def starts(self) -> np.ndarray:
        """The first numeric column of each of the table's."""
        return self.owners.searchsorted(np.arange(self.header.width))

    @property
    def feature_labels(self) -> Any:
        """For each column, the label of its group, or else its name."""
        return self.labels or self.header.shown(range(self.header.width))

    def first(self, column: int) -> int:
        """The place among the `bases` of a column's own, which its cycles follow."""
        return bisect_left(self.bases, column, key=attrgetter("column"))

    def reader(self, model: Any) -> Reader:
        fate = "They get the average term, zero, unless they are levels and rare ones have a term."
        return Reader.of(model, self.header, self.schema, fate)

    def numbers(self, n_rows: int, placed: Sequence[Placed | None]) -> AnchoredTable:
        """All the bases side by side, with zeros for those whose rows are not `placed`."""
        nowhere = np.broadcast_to(np.uint8(0), n_rows)
        return AnchoredTable(
            [
                Placed(np.zeros_like(basis.matrix[:1]), nowhere)
                if own is None
                else own._replace(basis=basis.matrix).merged()
                for basis, own in zip(self.bases, placed, strict=True)
            ]
        )

    def read(self, table: Table, columns: Container[int]) -> AnchoredTable:
        """The `numbers` of these columns of a later table."""
        placed = [
            basis.read(table) if basis.column in columns and basis.matrix.any() else None
            for basis in self.bases
        ]
        return self.numbers(table.shape[0], placed)

    def of_block(self, X: Any) -> AnchoredTable:
        """The `numbers` of some of the training rows."""
        return self.read(Table(Reader(self.header, self.schema), X), range(self.header.width))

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

    def chosen(self, estimator: Any) -> ChosenModel[Curve]:
        """The point of the front at which `estimator` is."""
        coefs = np.split(np.atleast_2d(estimator.coef_).T, np.cumsum(self.widths))[:-1]
        is_used, pairs = self.by_column(estimator.support_), zip(self.bases, coefs, strict=True)
        terms = [Curve(k, k.matrix @ coef) for k, coef in pairs if is_used[k.column]]
        intercept = np.ravel(estimator.intercept_)
        return ChosenModel(self.header, link_of(estimator), intercept, terms, schema=self.schema)

    def compacted(self, kept: np.ndarray) -> Encoding:
        bases = (basis.among(kept) for basis in self.bases if basis.column in kept)
        schema = (self.schema[k] for k in kept)
        labels = self.labels and [self.labels[k] for k in kept]
        return Encoding(
            self.header.compacted(kept), tuple(schema), tuple(bases), labels, self.unused
        )
