"""Validated training data: in one partition here, or in many that Dask holds.

Both kinds have the same few methods, which call ``function(rows, *arguments)`` on each partition,
and then pass it the partition's entry in `own`, if that is given. Code that uses only these serves
both.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from skmosparse._model.anchors import AnchoredTable
from skmosparse._runtime.blas import single_threaded_blas
from skmosparse._runtime.spread import Spread, added
from skmosparse._runtime.tiles import TILE, slices

R = TypeVar("R")
Own = Sequence[Any] | None


class Rows(NamedTuple):
    """One partition."""

    X: Any
    #: All that the loss needs to know of each row, in the form that its `Family` states.
    y: np.ndarray
    #: Sample weights times class weights.
    weights: np.ndarray
    sample_weight: np.ndarray
    #: Rows with the same number here may depend on one another.
    groups: np.ndarray | None = None

    @property
    def n_columns(self) -> int:
        return self.X.shape[1]

    @property
    def precision(self) -> np.dtype:
        return precision_of(self.X.dtype)

    @property
    def is_anchored(self) -> bool:
        return isinstance(self.X, AnchoredTable)

    def each(self, function: Callable[..., R], *arguments: Any, own: Own = None) -> list[R]:
        """A tiny result from every partition."""
        return [function(self, *arguments, *(own or ()))]

    def reduce(
        self,
        merge: Callable[[list[R]], R],
        function: Callable[..., R],
        *arguments: Any,
        own: Own = None,
    ) -> R:
        return merge(self.each(function, *arguments, own=own))

    def total(self, function: Callable[..., Any], *arguments: Any, own: Own = None) -> Any:
        """The sum of each of the terms that `function` returns."""
        return self.reduce(added, function, *arguments, own=own)

    def changed(self, function: Callable[..., Rows], *arguments: Any, own: Own = None) -> Rows:
        """The rows that `function` makes of these, with the same `X`."""
        return self.each(function, *arguments, own=own)[0]


@dataclass(frozen=True, eq=False)
class SpreadRows:
    """Many partitions, whose states are their `Rows` without ``X``."""

    spread: Spread
    n_columns: int
    precision: np.dtype
    is_anchored: bool = False

    def each(self, function: Callable[..., R], *arguments: Any, own: Own = None) -> list[R]:
        return self.spread.each(partial(_on_partition, function, arguments), own)

    def reduce(
        self,
        merge: Callable[[list[R]], R],
        function: Callable[..., R],
        *arguments: Any,
        own: Own = None,
    ) -> R:
        return self.spread.reduce(merge, partial(_on_partition, function, arguments), own)

    def total(self, function: Callable[..., Any], *arguments: Any, own: Own = None) -> Any:
        return self.reduce(added, function, *arguments, own=own)

    def changed(
        self, function: Callable[..., Rows], *arguments: Any, own: Own = None
    ) -> SpreadRows:
        spread = self.derived(partial(_without_X, function), *arguments, own=own)
        return replace(self, spread=spread)

    def derived(self, function: Callable[..., Any], *arguments: Any, own: Own = None) -> Spread:
        """The same table, beside states of another kind."""
        return self.spread.changed(partial(_on_partition, function, arguments), own)

    def only(self, wanted: Sequence[bool]) -> SpreadRows:
        return replace(self, spread=self.spread.only(wanted))


AnyRows = Rows | SpreadRows


def _on_partition(
    function: Callable[..., R], arguments: tuple[Any, ...], X: np.ndarray, state: Rows, *own: Any
) -> R:
    with single_threaded_blas():
        return function(state._replace(X=X), *arguments, *own)


def _without_X(function: Callable[..., Rows], *arguments: Any) -> Rows:
    return function(*arguments)._replace(X=None)


def precision_of(dtype: np.dtype) -> np.dtype:
    """The type whose round-off values of this type are taken to have."""
    return np.dtype(np.float32 if dtype == np.float32 else np.float64)


def stretches(X: Any, n_rows: int | None = None) -> list[slice]:
    """Cut `n_rows` rows of `X`, or all, into stretches that are small enough to copy."""
    # Cutting rows out of sparse columns costs a pass over them all.
    entries = 32 * TILE if sparse.issparse(X) else 4 * TILE
    return slices(X.shape[0] if n_rows is None else n_rows, X.shape[0] * entries // max(X.size, 1))


def row_by_row(X: Any, columns: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """`times_columns`, with equal results for equal rows. BLAS rounds a row by its place."""
    if sparse.issparse(X) or isinstance(X, AnchoredTable):
        return times_columns(X, columns, coefs)
    tiles = (X[part][:, None, columns] for part in slices(len(X), TILE // max(coefs.size, 1)))
    return np.concatenate([np.multiply(tile, coefs, order="C").sum(axis=2) for tile in tiles])


def times_columns(X: Any, columns: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """``X[:, columns] @ coefs.T``, with no copy of whole columns."""
    if isinstance(X, AnchoredTable):
        return X.times(columns, coefs)
    if sparse.issparse(X):
        return X[:, columns] @ coefs.T
    parts = slices(len(X), 4 * TILE // max(len(columns), 1))
    return np.concatenate([X[part][:, columns] @ coefs.T for part in parts])
