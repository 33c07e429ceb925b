"""Keeping values by row with their rows, where a lazy table may give those in another order."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from narwhals.dependencies import is_dask_dataframe, is_pandas_dataframe, is_pandas_series

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

_OTHER_ORDER = (
    "A Dask frame may hold its rows in another order than the values beside it: dd.from_pandas "
    "sorts by the index, for one. Take X and y from one Dask frame, or reset the index of each "
    "before you convert any."
)


def is_dask(value: object) -> bool:
    """Whether this is a Dask array, data frame or series. Dask itself need not be installed."""
    packages = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return hasattr(type(value), "to_delayed") and not {"dask", "dask_expr"}.isdisjoint(packages)


def is_frame(collection: object) -> bool:
    """Or a series. Its own attributes would not tell, since they include its columns."""
    return not hasattr(type(collection), "rechunk")


def frame_queries(collection: Any) -> frozenset[str]:
    """The layers that make a Dask array of a frame. Dask names them after ``frame.values``."""
    layers = [] if is_frame(collection) else map(str, collection.dask.layers)
    return frozenset(name for name in layers if "values" in name.split("-"))


def has_rows(value: object) -> bool:
    is_text_or_option = isinstance(value, str | dict)
    return getattr(value, "ndim", 1) > 0 and hasattr(value, "__len__") and not is_text_or_option


def in_order_of(X: Any, values: list[Any]) -> list[Any]:
    """The `values` by row. Beside a Dask frame, those of pandas go by their labels.

    A Dask frame's rows may have been sorted or shuffled, while a value in memory keeps its order.
    """
    frames = [each for each in (X, *values) if is_dask(each) and is_frame(each)]
    in_memory = [each for each in (X, *values) if has_rows(each) and not is_dask(each)]
    was_sorted = any(map(_was_sorted, frames))
    if was_sorted and any(map(_keeps_its_order, filter(is_dask, (X, *values)))):
        raise ValueError(_OTHER_ORDER)
    if not (frames and in_memory):
        return values
    labels: pd.Index = frames[0].index.compute() if any(map(_is_pandas, in_memory)) else None
    looked_up = {}
    for value in in_memory:
        if not (was_sorted or (_is_pandas(value) and _are_reordered(labels, value.index))):
            continue
        if not (_is_pandas(value) and is_dask_dataframe(X) and _match(labels, value.index)) or (
            # Rows that are numbered afresh may or may not be the ones that had those numbers.
            not was_sorted and np.array_equal(labels, np.arange(len(value)))
        ):
            raise ValueError(_OTHER_ORDER)
        looked_up[id(value)] = X.map_partitions(_Lookup(value), meta=value.iloc[:0])
    return [looked_up.get(id(each), each) for each in values]


class _Lookup:
    """Dask would cut a plain argument into partitions of its own."""

    def __init__(self, values: pd.Series | pd.DataFrame) -> None:
        self._values = values

    def __call__(self, partition: pd.DataFrame) -> pd.Series | pd.DataFrame:
        return self._values.loc[partition.index]


def _is_pandas(value: object) -> bool:
    return is_pandas_series(value) or is_pandas_dataframe(value)


def _was_sorted(frame: Any) -> bool:
    """Whether it comes from ``dd.from_pandas``, and that changed the order of the rows."""
    sources = (step for step in frame.expr.walk() if type(step).__name__ == "FromPandas")
    return any(
        source.operand("sort") and not source.operand("frame").index.is_monotonic_increasing
        for source in sources
    )


def _keeps_its_order(collection: Any) -> bool:
    """Whether it is an unsorted frame, or an array from ``da.from_array`` and no frame."""
    if is_frame(collection):
        return not _was_sorted(collection)
    is_from_memory = any(str(name).startswith("array-") for name in collection.dask.layers)
    return is_from_memory and collection.ndim > 0 and not frame_queries(collection)


def _are_reordered(first: pd.Index, second: pd.Index) -> bool:
    return len(first) == len(second) and not first.equals(second) and second.isin(first).all()


def _match(first: pd.Index, second: pd.Index) -> bool:
    is_unique = first.is_unique and second.is_unique
    return is_unique and len(first) == len(second) and first.isin(second).all()


def collected_in_order(query: pl.LazyFrame) -> pl.DataFrame:
    """For a lazy frame of Polars whose rows must match those of another value."""
    frame = query.collect()
    if not frame.equals(query.collect()):
        raise ValueError(
            "A lazy frame gives other rows each time, as it can after a join or a group_by, so "
            "they cannot be matched with the values beside it. Call collect() once, and take X "
            "and y from the result."
        )
    return frame
