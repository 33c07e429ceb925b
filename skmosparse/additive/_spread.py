"""A raw table that Dask holds: its fit and its predictions, with the rows left on the workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from skmosparse._model.inputs import read_weights
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.gathering import joined, partitions_of
from skmosparse._runtime.ordering import has_rows
from skmosparse._runtime.spread import Engine, added, engine_for
from skmosparse._runtime.warn import forwarded_warnings
from skmosparse._tables.frames import labels_of
from skmosparse._tables.table import Reader, Table
from skmosparse.additive._terms import Basis, Tally
from skmosparse.estimators._dask import aligned, map_rows
from skmosparse.estimators._problem import Data

#: Knots and levels are learnt from one row in `_ONE_IN`, within these limits on the sample.
_ONE_IN, _LEAST_SAMPLE, _MOST_SAMPLE = 8, 10_000, 50_000
_BY_ROW = ("y", "sample_weight", "offset", "groups")


@contextmanager
def spread_table(data: Data) -> Iterator[SpreadTable]:
    with engine_for(data[0], Deadline.after(None, "")) as engine:
        assert engine is not None
        yield SpreadTable(engine, data)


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
            return joined(self._engine.gather(self._engine.map(_some_rows, blocks, local)))

        self._sampled = {name: drawn(blocks) for name, blocks in self._columns.items()}
        return _as_data(drawn(self._tables), self._given | self._sampled)

    def tallies(self, reader: Reader, blanks: list[Basis], repeats: bool) -> list[Tally]:
        """Those of all the rows. Weights count as rows if they are `repeats`."""
        weights = self._columns.get(
            "sample_weight", [self._given["sample_weight"]] * len(self._tables)
        )
        function = partial(_tallies, reader, blanks, repeats)
        found = self._engine.gather(self._engine.map(function, self._tables, weights))
        return [Tally(*added(list(own))) for own in zip(*found, strict=True)]

    def numbers(self, function: Callable[[Any], Any], width: int) -> Data:
        """Dask arrays, with what `function` makes of each block. No pass then reads text again."""
        engine = self._engine
        blocks = engine.keep(engine.map(function, self._tables))
        X = self._as_array(blocks, np.zeros((0, width)))
        lazy = {
            name: self._as_array(engine.keep(engine.map(np.asanyarray, self._columns[name])), own)
            for name, own in self._sampled.items()
        }
        return _as_data(X, self._given | lazy)

    def _as_array(self, blocks: list[Any], like: Any) -> Any:
        import dask.array as da

        meta = np.asarray(like)[:0]
        pairs = zip(blocks, self._lengths, strict=True)
        return da.concatenate(
            [da.from_delayed(k, (n, *meta.shape[1:]), meta=meta) for k, n in pairs]
        )


def _as_data(X: Any, values: dict[str, Any]) -> Data:
    return X, values.pop("y"), values.pop("sample_weight"), values


def _some_rows(block: Any, rows: np.ndarray) -> Any:
    return getattr(block, "iloc", block)[rows]


def _tallies(
    reader: Reader, blanks: list[Basis], repeats: bool, block: Any, sample_weight: Any
) -> list[Tally]:
    table = Table(reader, block)
    weights = read_weights(sample_weight, table.shape[0])
    counts = weights if repeats else (weights > 0).astype(float)
    return [Tally.of(blank.read(table), weights, counts) for blank in blanks]


def lazily(
    reader: Reader,
    first: Callable[[Any], np.ndarray],
    like: np.ndarray,
    then: Callable[..., np.ndarray],
    X: Any,
    **by_row: Any,
) -> Any:
    """``then(first(table), **by_row)`` as a Dask array. `first` gives `like` for no rows."""
    header, labels = reader.header, labels_of(X)
    if header.width and header.picked_from(labels) is None:
        header.check(labels, X.shape[1], reader.owner)
    return map_rows(partial(_on_block, reader, first, like), then, X, like, **by_row)


def _on_block(
    reader: Reader, first: Callable[[Any], np.ndarray], like: np.ndarray, block: Any
) -> np.ndarray:
    with forwarded_warnings():
        return first(Table(reader, block)) if len(block) else like
