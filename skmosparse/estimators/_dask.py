"""Dask arrays and frames as the estimators' input. Dask is imported only once one has arrived."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import validate_data

from skmosparse._model.anchors import AnchoredTable
from skmosparse._model.durations import refuse_times_and_masks
from skmosparse._model.inputs import check_some_weight, read_weights
from skmosparse._model.rows import Rows, SpreadRows, precision_of
from skmosparse._responses.base import Response
from skmosparse._runtime.gathering import beside, check_one_order, joined, partitions_of
from skmosparse._runtime.ordering import is_dask, is_frame
from skmosparse._runtime.spread import Engine, Spread, adopt_together
from skmosparse.estimators._validation import validate_table


def is_lazy_table(X: Any) -> bool:
    """Whether Dask holds ``X``, and knows enough of its columns to leave it there."""
    return is_dask(X) and (is_frame(X) or not np.isnan(X.shape[1:]).any())


def no_rows_of(collection: Any) -> Any:
    """An empty partition of the same type, by the name that Dask documents for it."""
    meta = collection._meta  # noqa: SLF001
    is_table = isinstance(meta, np.ndarray) and meta.ndim == 2 and is_lazy_table(collection)
    return np.empty((0, collection.shape[1]), meta.dtype) if is_table else meta


def has_dense_partitions(X: Any) -> bool:
    return is_lazy_table(X) and not sparse.issparse(no_rows_of(X))


def read_partitions(
    model: Any,
    response: Response,
    engine: Engine,
    X: Any,
    by_row: dict[str, Any],
    here: dict[str, Any],
) -> tuple[SpreadRows, dict[str, Any]]:
    """Validate training data where it lies, and note its columns on `model`.

    `by_row` has ``y`` and its kin. The values in `here` are computed with them, and are returned.
    """
    from dask import delayed

    check_columns(model, X, reset=True)
    if by_row["y"] is None:
        raise ValueError(
            f"{type(model).__name__} requires y to be passed, but the target y is None."
        )
    for name in sorted(set(by_row) - ({"y"} if is_classifier(model) else set())):
        if _is_lazy_by_row(by_row[name]):
            refuse_times_and_masks(no_rows_of(by_row[name]), name)
    checked = [delayed(_checked_table, pure=True)(each) for each in partitions_of(X)]
    tables, lengths, columns, brought = aligned(engine, X, checked, by_row, here)
    states = engine.map(
        partial(_read_partition, response, tuple(by_row)), lengths, *columns.values()
    )
    spread = Spread(engine, tables, engine.keep(states))
    types, greatest_weights, are_anchored = zip(*spread.each(_describe), strict=True)
    check_some_weight(np.array(greatest_weights))
    # A frame's partitions may differ in type, and the coarsest says what is round-off.
    precision = min(map(precision_of, types), key=lambda each: each.itemsize)
    return SpreadRows(spread, model.n_features_in_, precision, all(are_anchored)), here | brought


def aligned(
    engine: Engine, X: Any, blocks: list[Any], by_row: dict[str, Any], here: dict[str, Any]
) -> tuple[list[Any], list[int], dict[str, list[Any]], dict[str, Any]]:
    """Compute the delayed `blocks` of `X` in one graph with the other values.

    Return the blocks that have rows; their lengths; each value `by_row`, cut to match them; and
    those of the values in `here` that Dask held.
    """
    by_row, here = beside(X, by_row, here)
    lazy = {name: value for name, value in (here | by_row).items() if _is_lazy_by_row(value)}
    check_one_order(X, *lazy.values())
    (tables, lengths), *found = adopt_together(engine, [blocks, *map(partitions_of, lazy.values())])
    if not sum(lengths):
        raise ValueError("X has no rows.")
    held, filled, columns = dict(zip(lazy, found, strict=True)), np.flatnonzero(lengths), {}
    for name, value in by_row.items():
        if name in held:
            _check_length(name, sum(held[name].lengths), lengths)
        parts = held[name].cut(engine, lengths) if name in held else _cut(name, [value], lengths)
        columns[name] = [parts[k] for k in filled]
    brought = {name: joined(engine.gather(held[name].handles)) for name in here if name in held}
    return [tables[k] for k in filled], [lengths[k] for k in filled], columns, brought


def check_columns(model: Any, X: Any, *, reset: bool) -> None:
    """Note or check the number and the names of the columns, and compute nothing."""
    if is_frame(X) and X.ndim == 2:
        import pandas as pd

        no_rows = pd.DataFrame(columns=X.columns)
    elif X.ndim != 2:
        raise ValueError(f"X must have two dimensions, rows and columns, but has {X.ndim}.")
    elif np.isnan(X.shape[1]):
        raise ValueError("X has an unknown number of columns. Call X.compute_chunk_sizes().")
    else:
        no_rows = np.empty((0, X.shape[1]))
    validate_data(model, no_rows, reset=reset, skip_check_array=True)
    refuse_times_and_masks(no_rows_of(X), "X")  # before any work


def map_rows(
    first: Callable[[Any], np.ndarray],
    then: Callable[..., np.ndarray],
    X: Any,
    no_scores: np.ndarray,
    **by_row: Any,
) -> Any:
    """A lazy Dask array of ``then(first(table), **values)`` on each partition.

    `no_scores` is what `first` gives for no rows.
    """
    import dask.array as da
    from dask import delayed

    (by_row,) = beside(X, by_row)
    scores = [delayed(first, pure=False)(each) for each in partitions_of(X)]
    lengths = [np.nan] * len(scores) if is_frame(X) else X.chunks[0]
    columns = [_lazy_partitions(name, value, X, scores, lengths) for name, value in by_row.items()]
    like = then(no_scores)
    finish = delayed(partial(_with_values, then, tuple(by_row)), pure=False)
    partitions = [
        da.from_delayed(finish(*own), (length, *like.shape[1:]), meta=like)
        for length, *own in zip(lengths, scores, *columns, strict=True)
    ]
    return da.concatenate(partitions)


def _lazy_partitions(
    name: str, value: Any, X: Any, scores: list[Any], lengths: Sequence[float]
) -> list[Any]:
    """A value by row, in the partitions of ``X``. Nothing is computed."""
    from dask import delayed

    if not _is_lazy_by_row(value):
        if not (np.isnan(lengths).any() and np.ndim(value)):
            return _cut(name, [value], lengths)
        blocks = [np.asanyarray(value)]
    elif not is_frame(value) and not np.isnan([*value.shape, *lengths]).any():
        _check_length(name, len(value), lengths)
        return partitions_of(value.rechunk({0: tuple(lengths)}))
    elif len(blocks := partitions_of(value)) == len(scores) and _of_one_source(X, value):
        return blocks
    partitions = delayed(partial(_cut, name))(blocks, [delayed(len)(each) for each in scores])
    return [partitions[k] for k in range(len(scores))]


def _of_one_source(X: Any, value: Any) -> bool:
    """Other arrays of unknown lengths may have as many partitions, but not the same ones."""
    if is_frame(X) or is_frame(value):
        return is_frame(X) and is_frame(value)
    return not set(X.dask.layers).isdisjoint(value.dask.layers)


def _is_lazy_by_row(value: Any) -> bool:
    return is_dask(value) and value.ndim > 0


def _cut(name: str, blocks: list[Any], lengths: Sequence[float]) -> list[Any]:
    """Values in memory, in partitions of these `lengths`. One value for all rows is repeated."""
    if not np.ndim(blocks[0]):
        return blocks * len(lengths)
    values = np.asanyarray(joined(blocks))
    _check_length(name, len(values), lengths)
    return [values[start:stop] for start, stop in pairwise(np.cumsum([0, *lengths]))]


def _check_length(name: str, n_rows: int, lengths: Sequence[float]) -> None:
    if n_rows != sum(lengths):
        raise ValueError(f"X has {sum(lengths)} rows, but {name} has {n_rows}.")


def _numeric(block: Any) -> Any:
    if not block.shape[0]:  # an empty partition of a frame may have columns of any type
        return np.zeros(block.shape)
    return validate_table(BaseEstimator(), block, reset=True)


def _checked_table(block: Any) -> np.ndarray:
    if sparse.issparse(block):
        raise ValueError("X has sparse partitions, but Dask says dense. Give it a sparse meta.")
    return _numeric(block)


def _describe(table: np.ndarray, rows: Rows) -> tuple[np.dtype, float, bool]:
    return table.dtype, rows.weights.max(), isinstance(table, AnchoredTable)


def _read_partition(response: Response, names: tuple[str, ...], n_rows: int, *values: Any) -> Rows:
    by_row = dict(zip(names, values, strict=True))
    weights = read_weights(by_row.pop("sample_weight"), n_rows)
    return Rows(None, response.read(by_row.pop("y"), **by_row), weights, weights)


def on_numbers(function: Callable[[Any], np.ndarray], block: Any) -> np.ndarray:
    return function(_numeric(block))


def _with_values(
    then: Callable[..., np.ndarray], names: tuple[str, ...], scores: np.ndarray, *values: Any
) -> np.ndarray:
    for name, value in zip(names, values, strict=True):
        if np.ndim(value) and len(value) != len(scores):
            raise ValueError(
                f"A partition of X has {len(scores)} rows, but that of {name} has {len(value)}. "
                "Give them the same partitions."
            )
    return then(scores, **dict(zip(names, values, strict=True)))
