"""The rows of Dask's collections, in blocks or all in one place.

Values by row are always computed in one graph: a shuffle or a query may order its rows differently
each time.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from itertools import compress
from operator import methodcaller
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_polars_lazyframe
from scipy import sparse

from skmosparse._runtime.ordering import (
    collected_in_order,
    frame_queries,
    has_rows,
    in_order_of,
    is_dask,
    is_frame,
)
from skmosparse._runtime.warn import warn

_IN_MEMORY = ("builtins", "numpy", "pandas")
_MANY_BYTES = 2**28
_GLIMPSED_ROWS = 256


def partitions_of(collection: Any) -> list[Any]:
    """Delayed partitions of whole rows. Optimising would give ``X`` and ``y`` a query each."""
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph

    if not is_frame(collection):
        if any(len(sizes) > 1 for sizes in collection.chunks[1:]):
            if np.isnan(collection.shape[1:]).any():
                collection = collection.copy().compute_chunk_sizes()
            collection = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
        return list(np.ravel(collection.to_delayed(optimize_graph=False)))
    blocks = collection.to_delayed(optimize_graph=False)
    # Slicing a frame makes aliases under the wrong key, on which Dask's array optimiser fails.
    tasks = {
        key: task.key if hasattr(task, "target") and task.key != key else task
        for key, task in dict(blocks[0].dask).items()
    }
    (layer,) = blocks[0].__dask_layers__()
    graph = HighLevelGraph.from_collections(layer, tasks)
    return [Delayed(block.key, graph, layer=layer) for block in blocks]


def joined(blocks: Sequence[Any]) -> Any:
    """One block of the same kind. An empty one may have columns of any type."""
    filled = [block for block in blocks if np.shape(block)[:1] != (0,)] or blocks[:1]
    if len(filled) == 1:
        return filled[0]
    if hasattr(filled[0], "iloc"):
        from dask.dataframe.dispatch import concat

        return concat(filled)  # unlike pandas' own, it unites the partitions' categories
    if sparse.issparse(filled[0]):
        return sparse.vstack(filled)
    return (np.ma if any(map(np.ma.isMaskedArray, filled)) else np).concatenate(filled)


def gathered(*values: Any) -> list[Any]:
    """Bring here whatever is lazy among a table and its values by row, which may be in dicts."""
    flat = _flattened(values)
    if all(_package(each) in _IN_MEMORY for each in flat):
        return list(values)
    flat = list(map(_as_known_frame, flat))
    if any(map(is_polars_lazyframe, flat)):
        has_others = sum(is_polars_lazyframe(each) or has_rows(each) for each in flat) > 1
        collect = collected_in_order if has_others else methodcaller("collect")
        flat = [collect(each) if is_polars_lazyframe(each) else each for each in flat]
    if any(map(is_dask, flat)):
        flat = _computed([flat[0], *in_order_of(flat[0], flat[1:])])
    return _nested(flat, values)


def _package(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _as_known_frame(value: Any) -> Any:
    """A frame of pandas, Polars, pyarrow or Dask, if it is one that narwhals reads."""
    if (package := _package(value)) == "narwhals":
        return _as_known_frame(value.to_native())
    if package == "pyarrow" and type(value).__name__ == "RecordBatch":
        return sys.modules["pyarrow"].Table.from_batches([value])
    is_other = package not in (*_IN_MEMORY, "polars") and not is_dask(value)
    if is_other and isinstance(nw.from_native(value, pass_through=True), nw.LazyFrame):
        raise TypeError(
            f"A {type(value).__name__} is a query, whose rows have no fixed order. Fetch it as a "
            "frame of pandas, Polars or pyarrow, and take X and y from that."
        )
    return value


def beside(X: Any, *values: Any) -> list[Any]:
    """`in_order_of`, for values that may be in dicts. Nothing is gathered."""
    return _nested(in_order_of(X, _flattened(values)), values)


def _is_named(values: object) -> bool:
    """SciPy's DOK matrices are dicts too."""
    return isinstance(values, dict) and not sparse.issparse(values)


def _flattened(values: Sequence[Any]) -> list[Any]:
    return [v for each in values for v in (each.values() if _is_named(each) else [each])]


def _nested(flat: list[Any], like: Sequence[Any]) -> list[Any]:
    rest = iter(flat)
    return [{k: next(rest) for k in each} if _is_named(each) else next(rest) for each in like]


def _computed(values: list[Any]) -> list[Any]:
    import dask

    lazy = {id(each): each for each in values if is_dask(each)}
    warned = warn_if_large([each for each in lazy.values() if not is_frame(each)])
    check_one_order(*lazy.values())
    blocks = dask.compute(*map(partitions_of, lazy.values()), optimize_graph=False)
    found = dict(zip(lazy, map(joined, blocks), strict=True))
    if not warned:  # a frame's size is known only now
        warn_if_large(list(found.values()))
    return [found.get(id(each), each) for each in values]


def warn_if_large(tables: list[Any]) -> bool:
    n_bytes = 8 * np.nansum([each.size for each in tables], dtype=float)
    if n_bytes > _MANY_BYTES:
        warn(
            f"This call needs the rows in one place, and gathers about {n_bytes / 2**30:.2f} GiB "
            "from Dask into this process. Pass a sample of the rows, or compute() them first."
        )
    return bool(n_bytes > _MANY_BYTES)


def check_one_order(*collections: Any) -> None:
    """Each array that is made from a frame runs the frame's query anew, even in one graph."""
    from dask import delayed

    queries = list(map(frame_queries, collections))
    for collection in compress(collections, queries) if len(set(queries)) > 1 else []:
        block = partitions_of(collection)[0]
        delayed(if_unchanged)(block, delayed(glimpse)(block).compute(), False).compute()


def glimpse(block: Any) -> tuple[int, np.ndarray]:
    """The number of rows, and a trace of some scattered ones."""
    n_rows = block.shape[0]
    rows = np.linspace(0, n_rows - 1, min(n_rows, _GLIMPSED_ROWS)).astype(np.intp)
    some = np.asarray(getattr(block, "iloc", block)[rows])
    if some.dtype.kind not in "biuf":
        return n_rows, np.array(list(map(str, some.tolist())), dtype=object)
    if some.ndim == 2:
        with np.errstate(all="ignore"):
            some = some @ np.random.default_rng(0).random(some.shape[1])
    return n_rows, np.where(np.isfinite(some), some, 0.0)


def if_unchanged(block: Any, seen: tuple[int, np.ndarray], wanted: bool = True) -> Any:
    """The block, if it is `wanted`, unless its rows are no longer those that were `seen`."""
    (n_rows, now), before = glimpse(block), seen[1]
    if n_rows != seen[0] or object in (now.dtype, before.dtype) or not n_rows:
        same = n_rows == seen[0] and np.array_equal(now, before)
    else:
        same = np.allclose(now, before, 1e-12, 1e-9 * np.ptp(before))
    if not same:
        raise ValueError(
            "A partition of the data has changed between two passes, as it can after a merge or a "
            "shuffle. Call persist() on the frame, and then take X and y from it."
        )
    return block if wanted else None
