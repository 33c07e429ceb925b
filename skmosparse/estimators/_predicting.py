"""Any model's answers for a table: at once, or lazily if Dask holds it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skmosparse._responses.amounts import Amounts, means
from skmosparse._responses.survival import Survival
from skmosparse._runtime.gathering import beside, gathered
from skmosparse._runtime.warn import forwarded_warnings
from skmosparse._tables.table import Reader, Table
from skmosparse.estimators._dask import (
    check_columns,
    has_dense_partitions,
    is_lazy_table,
    map_rows,
    no_rows_of,
    on_numbers,
)
from skmosparse.estimators._state import fit_of
from skmosparse.estimators._validation import validate_table

#: The link's methods that answer row by row. The others get all the scores in one place.
_LAZY = ("predict", "decision_function", "predict_proba", "predict_log_proba")


def from_scores(model: Any, X: Any, method: str | None = None, *others: Any, **by_row: Any) -> Any:
    """The rows' scores, or what the link's `method` makes of them and of the other values.

    `model` has a ``_chosen()`` model, and a ``_reader()`` if it takes raw tables.
    """
    chosen, reader = model._chosen(), _reader_of(model)  # noqa: SLF001
    link = chosen.link
    then = np.asarray if method is None else getattr(link, method)
    if isinstance(link, Survival) and "times" in by_row:  # these are the same for all rows
        then = partial(then, times=by_row.pop("times"))
    if not (is_lazy_table(X) if reader is None else has_dense_partitions(X)):
        X, *arguments, by_row = gathered(X, *others, by_row)
        table = numeric_table(model, X) if reader is None else Table(reader, X)
        return then(chosen.scores(table), *arguments, **by_row)
    if method is not None and method not in _LAZY:
        scores, *arguments, by_row = gathered(from_scores(model, X), *beside(X, *others, by_row))
        return then(scores, *arguments, **by_row)
    if method and isinstance(link, Amounts):  # a missing offset is refused here, not on a worker
        then = means
        by_row = {"offset": link.offset_to_predict_with(link.checked(by_row).get("offset"))}
    then(chosen.no_scores, **dict.fromkeys(by_row))  # which refuses an unknown argument
    return lazily(model, X, chosen.scores, chosen.no_scores, then, **by_row)


def _reader_of(model: Any) -> Reader | None:
    return model._reader() if hasattr(model, "_reader") else None  # noqa: SLF001


def lazily(
    model: Any,
    X: Any,
    first: Callable[[Any], np.ndarray],
    like: np.ndarray,
    then: Callable[..., np.ndarray] = np.asarray,
    **by_row: Any,
) -> Any:
    """``then(first(table), **by_row)`` as a Dask array. `first` gives `like` for no rows."""
    if (reader := _reader_of(model)) is None:
        X = fit_of(model).header.own_columns(X)
        check_columns(model, X, reset=False)
        return map_rows(partial(on_numbers, first), then, X, like, **by_row)
    if reader.header.width:
        reader.header.check(reader.header.own_columns(no_rows_of(X)), reader.owner)
    return map_rows(partial(_on_raw_block, reader, first, like), then, X, like, **by_row)


def _on_raw_block(
    reader: Reader, first: Callable[[Any], np.ndarray], like: np.ndarray, block: Any
) -> np.ndarray:
    with forwarded_warnings():
        return first(Table(reader, block)) if len(block) else like


def numeric_table(model: Any, X: Any) -> Any:
    """The columns that a fitted model takes, validated."""
    header = fit_of(model).header
    if not header.width:  # a compact model that is empty needs only the rows' number
        return np.zeros((np.shape(X)[0], 0))
    return validate_table(model, header.own_columns(X), reset=False)
