"""Dask arrays and frames as the estimators' input. Dask is imported only once one has arrived."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress, pairwise
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from skmosparse._model.inputs import check_some_weight, read_weights
from skmosparse._model.rows import Rows, SpreadRows, precision_of
from skmosparse._runtime.spread import Engine, Spread, is_dask
from skmosparse.estimators._validation import Reader, validate_table


def is_frame(collection: Any) -> bool:
    """Or a series. Its own attributes would not tell, since they include its columns."""
    return not hasattr(type(collection), "rechunk")


def computed(*values: Any) -> list[Any]:
    """Bring values by row to this process, if Dask holds them."""
    if not any(map(is_dask, values)):
        return list(values)
    import dask

    # In one graph, since a merge or a shuffle may order its rows differently each time.
    lazy = [_blocks(each) if is_dask(each) else [] for each in values]
    found = dask.compute(*lazy, optimize_graph=False)
    return [
        np.concatenate([np.asarray(piece) for piece in pieces if len(piece)]) if pieces else value
        for value, pieces in zip(values, found, strict=True)
    ]


def read_pieces(
    model: Any, read: Reader, engine: Engine, X: Any, y: Any, **by_row: Any
) -> SpreadRows:
    """Validate training data where it lies, and note its columns on `model`."""
    from dask import delayed

    check_columns(model, X, reset=True)
    if y is None:
        raise ValueError(
            f"{type(model).__name__} requires y to be passed, but the target y is None."
        )
    spread = Spread.of(engine, [delayed(_checked_table, pure=True)(each) for each in _blocks(X)])
    lengths, types = zip(*spread.each(_describe), strict=True)
    if not sum(lengths):
        raise ValueError("X has no rows.")
    values, filled = _by_piece(lengths, {"y": y, **by_row}), [length > 0 for length in lengths]
    spread = spread.only(filled).with_states(
        list(compress(values, filled)), partial(_read_piece, read)
    )
    # A frame's pieces may differ in type, and the coarsest says what is round-off.
    precision = min(map(precision_of, types), key=lambda each: each.itemsize)
    rows = SpreadRows(spread, model.n_features_in_, precision)
    check_some_weight(np.array(rows.each(_greatest_weight)))
    return rows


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


def map_rows(function: Callable[..., np.ndarray], X: Any, **by_row: Any) -> Any:
    """A lazy Dask array of ``function(table, **values)`` on each piece."""
    import dask.array as da
    from dask import delayed

    blocks = _blocks(X)
    lengths = [np.nan] * len(blocks) if is_frame(X) else X.chunks[0]
    if np.isnan(lengths).any() and any(map(_needs_cutting, by_row.values())):
        lengths = delayed(list)([delayed(len)(each) for each in blocks]).compute()
    like = function(np.zeros((0, X.shape[1])))
    lazy, values = delayed(partial(_on_block, function), pure=False), _by_piece(lengths, by_row)
    pieces = [
        da.from_delayed(lazy(block, own), (length, *like.shape[1:]), meta=like)
        for block, own, length in zip(blocks, values, lengths, strict=True)
    ]
    return da.concatenate(pieces)


def _blocks(collection: Any) -> list[Any]:
    """Delayed pieces of whole rows."""
    if is_frame(collection):
        # Optimising may merge a frame's partitions, and differently for X and for y.
        return list(collection.to_delayed(optimize_graph=False))
    whole_rows = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
    return list(whole_rows.to_delayed(optimize_graph=False).ravel())


def _needs_cutting(value: Any) -> bool:
    return not is_dask(value) and np.ndim(value) > 0


def _by_piece(lengths: Sequence[float], by_row: dict[str, Any]) -> list[Any]:
    """For each piece of ``X``, a delayed dict of its values."""
    from dask import delayed

    columns = {name: _pieces_of(name, value, lengths) for name, value in by_row.items()}
    return [
        delayed(dict)(**{name: pieces[k] for name, pieces in columns.items()})
        for k in range(len(lengths))
    ]


def _pieces_of(name: str, value: Any, lengths: Sequence[float]) -> list[Any]:
    if is_dask(value):
        if not is_frame(value) and not np.isnan([*value.shape, *lengths]).any():
            _check_length(name, value.shape[0] if value.ndim else 0, lengths)
            value = value.rechunk({0: tuple(lengths)})
        if len(blocks := _blocks(value)) != len(lengths):
            raise ValueError(
                f"{name} is in {len(blocks)} pieces and X in {len(lengths)}. Give them the same."
            )
        return blocks
    if not _needs_cutting(value):
        return [value] * len(lengths)
    values = np.asarray(value)
    _check_length(name, len(values), lengths)
    return [values[start:stop] for start, stop in pairwise(np.cumsum([0, *lengths]))]


def _check_length(name: str, n_rows: int, lengths: Sequence[float]) -> None:
    if n_rows != sum(lengths):
        raise ValueError(f"X has {sum(lengths)} rows, but {name} has {n_rows}.")


def _check_piece(table: Any, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if np.ndim(value) and len(value) != table.shape[0]:
            raise ValueError(
                f"A piece of X has {table.shape[0]} rows, but that of {name} has {len(value)}. "
                "Give them the same pieces."
            )


def _numeric(block: Any) -> Any:
    if not block.shape[0]:  # an empty piece of a frame may have columns of any type
        return np.zeros(block.shape)
    return validate_table(BaseEstimator(), block, reset=True)


def _checked_table(block: Any) -> np.ndarray:
    if sparse.issparse(block):
        raise ValueError("fit takes a Dask array only if its pieces are dense, but X's are sparse.")
    return _numeric(block)


def _describe(table: np.ndarray, _: None) -> tuple[int, np.dtype]:
    return len(table), table.dtype


def _read_piece(read: Reader, table: np.ndarray, values: dict[str, Any]) -> Rows:
    _check_piece(table, values)
    by_row = dict(values)
    weights = read_weights(by_row.pop("sample_weight"), len(table))
    # The table has been checked, so that one column of zeros can stand in for it.
    _, y = read(BaseEstimator(), np.zeros((len(table), 1)), by_row.pop("y"), True, **by_row)
    return Rows(None, y, weights, weights)


def _greatest_weight(rows: Rows) -> float:
    return rows.weights.max()


def _on_block(function: Callable[..., np.ndarray], block: Any, values: dict[str, Any]) -> Any:
    _check_piece(block, values)
    return function(_numeric(block), **values)
