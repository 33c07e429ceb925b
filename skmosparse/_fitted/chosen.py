"""The record of a chosen model: an intercept, a link, and terms over tuples of columns."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from skmosparse._model.rows import row_by_row
from skmosparse._responses.base import Response
from skmosparse._tables.header import Header
from skmosparse._tables.table import Schema


class Term(Protocol):
    @property
    def columns(self) -> tuple[int, ...]:
        """The positions of the columns that it reads."""

    def at(self, table: Any) -> np.ndarray:
        """What it adds in each row, of shape (n_rows, n_outputs). No row depends on another."""

    def described(self, names: Mapping[int, str]) -> list[dict[str, Any]]:
        """As some of the "terms" of `to_dict`, given its columns' `names`."""


K = TypeVar("K", bound=Term, covariant=True)


class Slopes(NamedTuple):
    """The one term of a linear model, which reads a matrix of numbers."""

    columns: tuple[int, ...]
    coefs: np.ndarray  # (n_outputs, len(columns))

    def at(self, table: Any) -> np.ndarray:
        return row_by_row(table, np.array(self.columns, dtype=np.intp), self.coefs)

    def described(self, names: Mapping[int, str]) -> list[dict[str, Any]]:
        pairs = zip(self.columns, self.coefs.T.astype(float).tolist(), strict=True)
        return [{"type": "slope", "columns": [names[k]], "slopes": own} for k, own in pairs]


@dataclass(frozen=True, eq=False)
class ChosenModel(Generic[K]):
    """A row's score is ``intercept + scale × the sum of the terms``, and `link` answers from it."""

    header: Header
    link: Response
    intercept: np.ndarray  # (n_outputs,)
    terms: Sequence[K]
    #: Only a card has another, which keeps its points whole.
    scale: float = 1.0
    #: What the columns of a raw table held.
    schema: Schema = ()

    @property
    def columns(self) -> np.ndarray:
        """All that some term reads, in the table's order."""
        return np.unique(np.array([k for term in self.terms for k in term.columns], dtype=np.intp))

    @property
    def features(self) -> list[tuple[int, ...]]:
        """The terms' distinct tuples of columns. A column's cycles share its tuple."""
        return list(dict.fromkeys(term.columns for term in self.terms))

    @property
    def output_names(self) -> list[str]:
        n_outputs, classes = len(self.intercept), self.link.targets.classes
        if classes is None:
            return [f"target {k}" for k in range(n_outputs)]
        return list(map(str, classes[-n_outputs:]))

    @property
    def no_scores(self) -> np.ndarray:
        """Those of a table with no rows."""
        return _without_a_lone_output(np.zeros((0, len(self.intercept))))

    def named(self, feature_names: Collection[str] | None) -> ChosenModel[K]:
        header = self.header.named(feature_names)
        if feature_names is not None and len(set(header.shown(self.columns))) < len(self.columns):
            raise ValueError("feature_names gives two of the chosen columns the same name.")
        return replace(self, header=header)

    def totals(self, table: Any) -> np.ndarray:
        totals = np.zeros((table.shape[0], len(self.intercept)))
        for term in self.terms:
            totals += term.at(table)
        return totals

    def scores(self, table: Any) -> np.ndarray:
        return _without_a_lone_output(self.scale * self.totals(table) + self.intercept)

    def contributions(self, table: Any) -> np.ndarray:
        features = self.features
        found = np.zeros((table.shape[0], len(features), len(self.intercept)))
        for term in self.terms:
            found[:, features.index(term.columns)] += self.scale * term.at(table)
        return _without_a_lone_output(found)


def _without_a_lone_output(values: np.ndarray) -> np.ndarray:
    return values[..., 0] if values.shape[-1] == 1 else values
