"""The training rows as the final fit reads them: a column at a time, and with fine anchors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from skmosparse._choosing.candidates import effective_size
from skmosparse._choosing.far_targets import without_gross_errors
from skmosparse._model.anchors import Placed
from skmosparse._model.losses.base import Loss
from skmosparse._model.rows import Rows
from skmosparse._model.smoothing.blocks import Blocks, Cells
from skmosparse._model.smoothing.fit import Sample
from skmosparse._model.smoothing.passes import Partition
from skmosparse._responses.base import Response
from skmosparse._runtime.run import Run
from skmosparse._tables.columns import Column
from skmosparse._tables.schema import LEAST_ROWS, Field
from skmosparse._tables.training import TrainingTable
from skmosparse.additive._components import Component, Key, codes_of, components_of
from skmosparse.additive._curve import Term
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._levels import Evidence, names_the_groups
from skmosparse.additive._options import Options
from skmosparse.additive._outlines import Outline, Room, outlines_of
from skmosparse.additive._terms import Basis, Tally
from skmosparse.estimators._state import fit_of, link_of

#: Components of no column. The last two take up what rows share, and are left out of predictions.
INTERCEPT, GROUPS, STRATA = (Key((), kind) for kind in ("intercept", "groups", "strata"))


#: A table, what the user asks of its columns, and how the search saw them.
Raw = tuple[TrainingTable, Options, Encoding]


class Problem(NamedTuple):
    """All that is known of a fit before its rows are read finely."""

    table: TrainingTable
    options: Options
    encoding: Encoding
    link: Response
    #: With the search's numeric columns as their ``X``.
    rows: Rows
    repeats: bool
    #: As in `Room` and in `Sample`.
    magnified: float
    excess: float
    #: What rows that were left out add to the loss, which stays comparable with the search's.
    loss_left_out: float

    @classmethod
    def of(cls, search: Any, raw: Raw, rows: Rows, repeats: bool, magnified: float = 1) -> Problem:
        fit, link, excess, left_out = fit_of(search), link_of(search), 1.0, 0.0
        # No term takes up the dependence that the search measured within a user's folds.
        if fit.candidates.by_users_folds and fit.candidates.noise and rows.groups is None:
            excess = fit.candidates.noise.mean_excess
        if fit.targets.scale is not None:  # a robust loss must not fit gross errors
            point = fit.front.at(np.array([fit.pick.point]))
            rows = without_gross_errors(rows, point)
            (left,) = link.family.mean_losses(rows.y, rows.weights, point.scores(rows.X))
            left_out = point.objectives[0, 0] - left
        return cls(*raw, link, rows, repeats, magnified, excess, left_out)


def partition_of(
    components: Mapping[Key, Component],
    column: Callable[[int], Column],
    rows: Rows,
    loss: Loss,
    repeats: bool,
    link: Response,
) -> Partition:
    """Of `rows` that all have weight."""
    ones = np.ones(len(rows.y))
    labels: dict[Key, Any] = {INTERCEPT: 0 * ones, GROUPS: rows.groups}
    labels[STRATA] = link.decode(rows.y)[1].get("strata")
    column = cache(column)

    def cells(stretch: slice) -> list[Cells]:
        def on_stretch(k: int) -> Column:
            return column(k)._replace(values=column(k).values[stretch])

        return [
            each.cells(on_stretch)
            if key.columns
            else Cells.whole(labels[key][stretch], ones[stretch])
            for key, each in components.items()
        ]

    blocks = Blocks([each.block for each in components.values()])
    return Partition(blocks, cells, loss, Evidence.of(rows.sample_weight, repeats).counts)


def with_weight(rows: Rows) -> Rows:
    kept = rows.weights > 0
    groups = None if rows.groups is None else rows.groups[kept]
    return Rows(None, rows.y[kept], rows.weights[kept], rows.sample_weight[kept], groups)


class Training:
    """It holds the rows that have weight, and serves as a table of those."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem = problem
        self.options = problem.options
        self.link = problem.link
        self.run = run
        self._kept = None if problem.rows.weights.all() else problem.rows.weights > 0
        self.rows = rows = with_weight(problem.rows)
        self.evidence = Evidence.of(rows.sample_weight, problem.repeats, rows.groups)
        self.loss = self.link.family.loss(rows.y, rows.weights / rows.weights.sum(), True)
        self.n_observations = effective_size(rows, problem.repeats)
        self.shape = len(rows.y), problem.table.header.width
        self.usable = frozenset(k for k, field in enumerate(problem.encoding.schema) if field)
        self._columns: dict[int, Column] = {}
        self._components: dict[int, dict[Key, Component]] = {}

    def read(self, k: int) -> Column:
        column = self.problem.table.read(k, self.options.as_levels[k])
        return column if self._kept is None else column.on_rows(self._kept)

    def column(self, column: int) -> Column:
        """`read`, for a column that will be needed again."""
        if column not in self._columns:
            self._columns[column] = self.read(column)
        return self._columns[column]

    def narrow(self, k: int) -> Placed:
        """The column's term as the search saw it."""
        placed = self.problem.rows.X.terms[self.problem.encoding.first(k)]
        return placed if self._kept is None else placed.on(self._kept)

    def outlines(self, k: int, column: Column, evidence: Evidence) -> list[Outline]:
        room = Room(True, self.options.n_covariates, self.problem.magnified)
        found = outlines_of(column, k, self.options.shape(k), evidence, room)
        return [] if isinstance(found, str) else found

    def census(self, k: int) -> tuple[Column, Evidence]:
        """Rows from which to learn the column's anchors."""
        return self.column(k), self.evidence

    def tally(self, blank: Basis) -> Tally:
        return Tally.of(blank.placed(self.column(blank.column)), self.evidence)

    def components(self, k: int) -> dict[Key, Component]:
        if k not in self._components:
            outlines = self.outlines(k, *self.census(k)) if k in self.usable else []
            found = (components_of(each, self.tally(each.blank)) for each in outlines)
            self._components[k] = {key: each[key] for each in found for key in each}
        return self._components[k]

    def codes(self, k: int) -> Component | None:
        if (main := self.components(k).get(Key((k,), "main"))) is None:
            return None
        return codes_of(self.column(k), main.sides[0], self.options.shape(k), self.evidence)

    def field(self, k: int, terms: Iterable[Term]) -> Field | None:
        """That of the search, with all the levels that these finished `terms` tell apart."""
        field = self.problem.encoding.schema[k]
        if field is None or field.kind != "level" or self.options.signs[k]:
            return field
        sides = {id(side): side for term in terms for side in term.sides if side.column == k}
        if not sides:
            return field
        levels = [level for side in sides.values() for level in (*side.anchors, *side.specials)]
        column, evidence = self.census(k)
        counts = column.totals(evidence.counts)
        found = Field.of(column, evidence.counts, list(dict.fromkeys([*field.levels, *levels])), 0)
        return found._replace(n_rare=float(counts[counts < LEAST_ROWS].sum()))

    def shared(self, n_groups: int | None = None) -> dict[Key, Component]:
        """The components of no column."""
        groups, strata = self.rows.groups, self.link.decode(self.rows.y)[1].get("strata")
        sizes = {INTERCEPT: 1}
        if strata is not None and strata.any():
            sizes[STRATA] = int(strata.max()) + 1
        if groups is not None and 1 < len(np.unique(groups)) < self.evidence.counts.sum():
            required = (self.column(k) for k in self.options.required if k in self.usable)
            if not any(k.kind == "level" and names_the_groups(k, self.evidence) for k in required):
                sizes[GROUPS] = n_groups or groups.max() + 1
        return {
            key: Component.of_levels((), np.arange(size), np.ones(size), key != GROUPS)
            for key, size in sizes.items()
        }

    def sample(self, components: Mapping[Key, Component]) -> Sample:
        partition = partition_of(
            components, self.column, self.rows, self.loss, self.problem.repeats, self.link
        )

        def total(function: Callable[..., Sequence[Any]], *arguments: Any) -> Sequence[Any]:
            return function(partition, self.run, *arguments)

        return Sample(total, self.link.family, self.loss, self.n_observations, self.problem.excess)
