"""A raw table that Dask holds: its fit and its predictions, with the rows left on the workers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from skmosparse._choosing.candidates import effective_size
from skmosparse._model.inputs import read_weights
from skmosparse._model.losses.base import Loss, RowSumFamily
from skmosparse._model.rows import Rows, SpreadRows
from skmosparse._model.smoothing.fit import Sample
from skmosparse._model.smoothing.passes import Partition
from skmosparse._responses.base import Response
from skmosparse._runtime.gathering import joined, partitions_of
from skmosparse._runtime.ordering import has_rows
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import Engine, added
from skmosparse._tables.columns import Column, read_column
from skmosparse._tables.frames import Frame
from skmosparse._tables.schema import Field
from skmosparse._tables.spellings import aliases_of
from skmosparse._tables.table import Reader, Table
from skmosparse.additive._components import Component, Key
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._levels import Evidence, level_places
from skmosparse.additive._terms import Basis, Tally
from skmosparse.additive._training import Problem, Training, partition_of, with_weight
from skmosparse.estimators._dask import aligned
from skmosparse.estimators._encoding import unfitted
from skmosparse.estimators._problem import Data, read_problem

#: Knots and levels are learnt from one row in `_ONE_IN`, within these limits on the sample.
_ONE_IN, _LEAST_SAMPLE, _MOST_SAMPLE = 8, 10_000, 50_000
_BY_ROW = ("y", "sample_weight", "offset", "groups")


class SpreadTable:
    def __init__(self, engine: Engine, data: Data) -> None:
        X, y, sample_weight, params = data
        given = {"y": y, "sample_weight": sample_weight, **params}
        self._engine, self._given = engine, given
        # What has no entry for each row, such as a splitter's metadata, stays as it is.
        by_row = {k: given[k] for k in _BY_ROW if has_rows(given.get(k))}
        self._tables, self._lengths, self._columns, _ = aligned(
            engine, X, partitions_of(X), by_row, {}
        )

    @property
    def n_rows(self) -> int:
        return int(sum(self._lengths))

    def sample(self) -> Data:
        """Some rows, here. The draw is always the same, however the rows are partitioned."""
        ends = np.cumsum([0, *self._lengths])
        size = int(min(np.clip(ends[-1] // _ONE_IN, _LEAST_SAMPLE, _MOST_SAMPLE), ends[-1]))
        rows = np.sort(np.random.default_rng(0).choice(ends[-1], size, replace=False))
        parts = np.split(rows, np.searchsorted(rows, ends[1:-1]))
        local = [own - start for own, start in zip(parts, ends, strict=False)]

        def drawn(blocks: list[Any]) -> Any:
            return joined(self._engine.gather(self._engine.map(_safe_indexing, blocks, local)))

        self._sampled = {name: drawn(blocks) for name, blocks in self._columns.items()}
        return _as_data(drawn(self._tables), self._given | self._sampled)

    def tallies(self, reader: Reader, blanks: list[Basis], repeats: bool) -> list[Tally]:
        """Those of all the rows. Weights count as rows if they are `repeats`."""
        all_alike = [self._given["sample_weight"]] * len(self._tables)
        weights = self._columns.get("sample_weight", all_alike)
        function = partial(_tallies, reader, blanks, repeats)
        found = self._engine.gather(self._engine.map(function, self._tables, weights))
        return [Tally(*added(list(own))) for own in zip(*found, strict=True)]

    def numbers(self, encoding: Encoding) -> Data:
        """Dask arrays of the search's numeric columns. No pass then reads text again."""
        engine = self._engine
        blocks = engine.keep(engine.map(encoding.of_block, self._tables))
        X = self._as_array(blocks, np.zeros((0, sum(encoding.widths))))
        lazy = {
            name: self._as_array(engine.keep(engine.map(np.asanyarray, self._columns[name])), own)
            for name, own in self._sampled.items()
        }
        return _as_data(X, self._given | lazy)

    def training(
        self, problem: Problem, estimator: Any, numeric: Data, columns: Collection[int], run: Run
    ) -> Training:
        """All the rows, for a final fit of these columns. `problem` holds the sample."""
        whole, _ = read_problem(unfitted(estimator), *numeric, self._engine)
        assert isinstance(whole.rows, SpreadRows)
        rows = replace(whole.rows, spread=whole.rows.spread.beside(self._tables))
        return _OnWorkers(problem._replace(repeats=whole.spec.repeats), rows, columns, run)

    def _as_array(self, blocks: list[Any], like: Any) -> Any:
        import dask.array as da

        meta = np.asarray(like)[:0]
        pairs = zip(blocks, self._lengths, strict=True)
        return da.concatenate(
            [da.from_delayed(k, (n, *meta.shape[1:]), meta=meta) for k, n in pairs]
        )


class _OnWorkers(Training):
    """Knots, codes and the shapes of pairs are the sample's. Levels and sums are the table's."""

    def __init__(
        self, problem: Problem, rows: SpreadRows, columns: Collection[int], run: Run
    ) -> None:
        super().__init__(problem, run)
        self._all = rows = rows.only(rows.each(_has_weight))
        self._counted = {}
        self._reader = Reader(problem.encoding.header, schema := list(problem.encoding.schema))
        for k in columns:
            if k not in self.usable or self.column(k).kind != "level":
                continue
            counts = sum(rows.each(_level_counts, k, problem.repeats), Counter())
            levels = [level for level in counts if level is not None]
            order = self.column(k).order
            order = order and list(dict.fromkeys([*order, *levels]))
            codes = np.r_[: len(levels), -1]
            column = self.column(k)._replace(values=codes, levels=levels, order=order)
            totals = np.array([counts[level] for level in (*levels, None)], dtype=float)
            if column.order is None and not self.options.as_levels[k]:
                column = _spelt_as(self.column(k), column, totals[:-1])
                levels = list(column.levels)
            self._counted[k] = column, Evidence(totals, totals, None)
            if not self.options.signs[k]:
                schema[k] = Field.of(column, totals, levels, 0)
        family = self.link.family
        assert isinstance(family, RowSumFamily)
        masses, tallies = map(np.array, zip(*rows.each(_mass_and_tally, family), strict=True))
        tally = family.merged(tallies, masses / masses.sum())
        self._loss_of = partial(_loss, family, masses.sum(), tally)
        self.loss = family.share(self.rows.y[:0], np.zeros(0), True, tally)
        self.loss.note_empty_model(*rows.total(_at_zero, self._loss_of))
        self.n_observations = effective_size(rows, problem.repeats)

    def census(self, k: int) -> tuple[Column, Evidence]:
        return self._counted.get(k) or super().census(k)

    def tally(self, blank: Basis) -> Tally:
        return Tally(*self._all.total(_tally, self._reader, blank, self.problem.repeats))

    def shared(self, n_groups: int | None = None) -> dict[Key, Component]:
        return super().shared(max(self._all.each(_n_groups)))

    def sample(self, components: Mapping[Key, Component]) -> Sample:
        spread = self._all.derived(
            _partition, components, self._reader, self.link, self.problem.repeats, self._loss_of
        )
        n_partitions = len(self._all.each(_has_weight))
        spread = spread.beside([None] * n_partitions)  # no pass reads text again

        def total(function: Callable[..., Sequence[Any]], *arguments: Any) -> Sequence[Any]:
            return spread.reduce(added, partial(_on_partition, function, arguments))

        return Sample(total, self.link.family, self.loss, self.n_observations, self.problem.excess)


def _spelt_as(sample: Column, whole: Column, totals: np.ndarray) -> Column:
    """The `whole` column's spellings are merged, but for those that the `sample` kept apart."""
    is_kept = level_places(whole, sample.levels)[:-1] < len(sample.levels)
    ranks = totals + totals.sum() * is_kept
    return whole.merged(aliases_of(whole.levels, ranks, lambda _, other: is_kept[other[0]]))


def _has_weight(rows: Rows) -> bool:
    return bool(rows.weights.any())


def _n_groups(rows: Rows) -> int:
    return 0 if rows.groups is None else int(rows.groups.max()) + 1


def _evidence(rows: Rows, repeats: bool) -> Evidence:
    return Evidence.of(rows.sample_weight * (rows.weights > 0), repeats)


def _level_counts(rows: Rows, k: int, repeats: bool) -> Counter[Any]:
    """With None for the gaps."""
    column = read_column("", Frame(rows.X).entries(k), True)
    counts = _evidence(rows, repeats).counts
    by_level = dict(zip(column.levels, column.totals(counts), strict=True))
    return Counter(by_level | {None: counts @ column.gaps})


def _mass_and_tally(rows: Rows, family: RowSumFamily) -> tuple[float, np.ndarray]:
    rows = with_weight(rows)
    return rows.weights.sum(), family.tally(rows.y, rows.weights / rows.weights.sum())


def _loss(family: RowSumFamily, mass: float, tally: np.ndarray, rows: Rows) -> Loss:
    """A partition's share of the loss, given the `mass` and the `tally` of all."""
    rows = with_weight(rows)
    return family.share(rows.y, rows.weights / mass, True, tally)


def _at_zero(rows: Rows, loss_of: Callable[[Rows], Loss]) -> tuple[float, float]:
    value, _, curvatures = loss_of(rows).of_empty_model()
    return value[0], curvatures.sum()


def _tally(rows: Rows, reader: Reader, blank: Basis, repeats: bool) -> Tally:
    return Tally.of(blank.read(Table(reader, rows.X)), _evidence(rows, repeats))


def _partition(
    rows: Rows,
    components: Mapping[Key, Component],
    reader: Reader,
    link: Response,
    repeats: bool,
    loss_of: Callable[[Rows], Loss],
) -> Partition:
    table = Table(reader, rows.X)

    def column(k: int) -> Column:
        return table.column(k).on_rows(rows.weights > 0)

    return partition_of(components, column, with_weight(rows), loss_of(rows), repeats, link)


def _on_partition(
    function: Callable[..., Sequence[Any]],
    arguments: tuple[Any, ...],
    _: None,
    partition: Partition,
) -> Sequence[Any]:
    with Run().active() as run:
        return function(partition, run, *arguments)


def _as_data(X: Any, values: dict[str, Any]) -> Data:
    return X, values.pop("y"), values.pop("sample_weight"), values


def _tallies(
    reader: Reader, blanks: list[Basis], repeats: bool, block: Any, sample_weight: Any
) -> list[Tally]:
    table = Table(reader, block)
    evidence = Evidence.of(read_weights(sample_weight, table.shape[0]), repeats)
    return [Tally.of(blank.read(table), evidence) for blank in blanks]
