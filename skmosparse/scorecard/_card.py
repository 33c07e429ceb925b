"""The record of a fitted card, and its terms."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._fitted.migrations import (
    following_their_columns,
    header_of_format_3,
    with_documented_options,
    with_text_as_it_came,
)
from skmosparse._fitted.schemas import FIELD, HEADER, Layout
from skmosparse._responses.base import Targets
from skmosparse._responses.classes import Classes
from skmosparse._tables.columns import Column
from skmosparse._tables.header import Header
from skmosparse._tables.schema import Field
from skmosparse._tables.table import Schema, Table
from skmosparse.scorecard._conditions import Condition, every_case


class Unforeseen(NamedTuple):
    """Which values of a column the training rows say too little of. They get its average points."""

    gaps: bool
    #: Any level but these, or none if this is empty. Each has its place, as for `level_places`.
    known_levels: dict[object, int]
    #: The share of the training weight that meets each of the column's conditions.
    shares: np.ndarray


class Points(NamedTuple):
    """One column's term: the points of its conditions that hold."""

    columns: tuple[int]
    conditions: tuple[Condition, ...]
    points: np.ndarray
    unforeseen: Unforeseen | None = None

    def at(self, table: Table) -> np.ndarray:
        return self.of(table.column(self.columns[0]))[:, None]

    def described(self, names: Mapping[int, str]) -> list[dict[str, Any]]:
        own = {"type": "condition", "columns": [names[self.columns[0]]]}
        return [own | each.described() | {"points": points} for each, points in self._lines()]

    def _lines(self) -> list[tuple[Condition, int]]:
        """The card's own, and those that bring an unforeseen value to the column's average."""
        lines = list(zip(self.conditions, self.points.tolist(), strict=True))
        if self.unforeseen is None:
            return lines
        blank, average = self.conditions[0][:2], self.average
        for_a_gap = sum(points * each.for_gaps for each, points in lines)
        for_another_level = sum(points * each.contrary for each, points in lines)
        if self.unforeseen.gaps and average != for_a_gap:
            lines.append((Condition(*blank, for_gaps=True), average - for_a_gap))
        if (known := self.unforeseen.known_levels) and average != for_another_level:
            lines.append((Condition(*blank, None, known, True), average - for_another_level))
        return lines

    @property
    def average(self) -> int:
        """The whole points nearest to the mean of the training rows."""
        assert self.unforeseen is not None
        return round(float(self.points @ self.unforeseen.shares))

    @property
    def for_a_gap(self) -> int:
        return sum(points * each.for_gaps for each, points in self._lines())

    @property
    def for_another_level(self) -> int:
        return sum(points * each.contrary for each, points in self._lines())

    def possible(self) -> np.ndarray:
        """All the sums that some value gets."""
        return self.of(every_case([each for each, _ in self._lines()]))

    def of(self, column: Column) -> np.ndarray:
        conditions, points = zip(*self._lines(), strict=True)
        return np.array(points) @ [each.met(column) for each in conditions]


class CardFit(NamedTuple):
    header: Header
    schema: Schema
    #: In the order of their columns.
    conditions: tuple[Condition, ...]
    #: For each total, the weight of the training rows, and that of the events among them.
    counts: np.ndarray
    #: What the summary says of the search.
    facts: dict[str, str]
    #: The columns that could not be used, and why, by their names.
    unused: dict[str, str]
    #: For each column that is asked about. In a card of format 4 or earlier there are none.
    unforeseen: tuple[Unforeseen, ...] = ()

    def chosen(self, card: Any) -> ChosenModel[Points]:
        """By the public attributes of `card`, which a user may have recalibrated."""
        terms, lines = [], zip(self.conditions, card.points_, strict=True)
        unforeseen = iter(self.unforeseen)
        for column, alike in groupby(lines, lambda line: line[0].column):
            conditions, points = zip(*alike, strict=True)
            terms.append(Points((column,), conditions, np.array(points), next(unforeseen, None)))
        link = Classes(targets=Targets(classes=card.classes_))
        return ChosenModel(
            self.header, link, np.ravel(card.intercept_), terms, card.scale_, self.schema
        )

    def compacted(self, kept: np.ndarray) -> CardFit:
        moved = (k._replace(column=int(kept.searchsorted(k.column))) for k in self.conditions)
        schema = tuple(self.schema[k] for k in kept)
        return self._replace(
            header=self.header.compacted(kept), schema=schema, conditions=tuple(moved)
        )


CARD_FIT = Layout(
    CardFit,
    "counts facts unused",
    header=HEADER,
    schema=FIELD,
    conditions=Layout(Condition, "column kind threshold levels contrary for_gaps exceptions"),
    unforeseen=Layout(Unforeseen, "gaps known_levels shares"),
)


def migrated(state: dict[str, Any], version: int) -> dict[str, Any]:
    state = with_documented_options(_from_format_3(state) if version < 4 else state)
    if "_card" not in state:  # it was never fitted
        return state
    return state | {"_card": with_text_as_it_came(state["_card"]) | {"unforeseen": []}}


def _from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    state = {"handle_unknown": "warn", "special_values": None, "thresholds": None, **state}
    if "_conditions" not in state:  # it was never fitted
        return state
    if is_compact := state.pop("_is_compact"):
        state |= following_their_columns(state, ["categorical", "monotonic"], state)
    fields = {name: state.pop(f"_{name}") for name in ("conditions", "counts", "facts")}
    fields |= {"conditions": [k | {"exceptions": ()} for k in fields["conditions"]], "unused": {}}
    schema: list[Field | None] = [None] * state["n_features_in_"]
    for column, alike in groupby(fields["conditions"], itemgetter("column")):
        conditions = list(alike)
        levels = list(dict.fromkeys(level for each in conditions for level in each["levels"]))
        schema[column] = Field.inferred(conditions[0]["kind"], levels)
    fields |= {"header": header_of_format_3(state, is_compact), "schema": FIELD.saved(schema)}
    return state | {"_card": fields}
