"""The rows of a linear model. It reaches them only by sums over partitions, wherever those lie.

A *pass* is a function ``(partition, run, *arguments)`` whose result has no entry for each row. It
must pickle, and so is never a closure.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from skmosparse._model.designs.base import Design
from skmosparse._model.designs.view import ViewDesign
from skmosparse._model.losses.base import Loss, MovedLoss
from skmosparse._model.subsample import Subsample
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import Spread, added

R = TypeVar("R")


class Ties(NamedTuple):
    """What the rows of a partition stand for, where they are not all single and independent."""

    repeats: np.ndarray | None = None
    groups: np.ndarray | None = None


class Partition(NamedTuple):
    """Rows, whose columns are centred and whose weights are scaled as those of the whole table."""

    design: Design
    loss: Loss
    ties: Ties
    subsample: Subsample | None
    #: The number of rows before it, and in the whole table.
    start: int
    n_all: int


class Partitions(ABC):
    """All the partitions of one table.

    Attributes
    ----------
    design : Design
    loss : Loss
        If the rows are elsewhere, these two have none, and hold only what is true of them all.
    most_rows : int
        The rows of the largest partition.
    """

    design: Design
    loss: Loss
    most_rows: int

    @abstractmethod
    def reduce(
        self, merge: Callable[[list[R]], R], function: Callable[..., R], run: Run, *arguments: Any
    ) -> R:
        """Make one pass, and `merge` lists of the partitions' results, and of its own."""

    def total(self, function: Callable[..., Any], run: Run, *arguments: Any) -> Any:
        """Make one pass, and add up each of the terms that it returns."""
        return self.reduce(added, function, run, *arguments)

    @abstractmethod
    def subset(self, columns: np.ndarray) -> Partitions:
        """See `Design.subset`."""

    @abstractmethod
    def moved(self, columns: np.ndarray, coefficients: np.ndarray) -> Partitions:
        """The same rows, with scores counted from one model's: (n_outputs, len(columns))."""


class OnePartition(Partitions):
    """All the rows, in this process."""

    def __init__(
        self, design: Design, loss: Loss, ties: Ties, subsample: Subsample | None = None
    ) -> None:
        self.design, self.loss, self.most_rows = design, loss, design.n_rows
        self._partition = Partition(design, loss, ties, subsample, 0, design.n_rows)

    def reduce(
        self, merge: Callable[[list[R]], R], function: Callable[..., R], run: Run, *arguments: Any
    ) -> R:
        return function(self._partition, run, *arguments)

    def subset(self, columns: np.ndarray) -> Partitions:
        return OnePartition(self.design.subset(columns), self.loss, self._partition.ties)

    def moved(self, columns: np.ndarray, coefficients: np.ndarray) -> Partitions:
        loss = MovedLoss(self.loss, coefficients @ self.design.take(columns))
        return OnePartition(self.design, loss, self._partition.ties, self._partition.subsample)


class Share(NamedTuple):
    """What stays on a worker beside its partition of ``X``."""

    kept: np.ndarray | None
    loss: Loss
    ties: Ties
    excess: sparse.csr_array
    start: int
    subsample: Subsample | None = None


class SpreadPartitions(Partitions):
    """Partitions that Dask holds, each with a `Share`. A pass is one round trip."""

    design: ViewDesign

    def __init__(self, spread: Spread, design: ViewDesign, loss: Loss, most_rows: int) -> None:
        self._spread, self.design, self.loss = spread, design, loss
        self.most_rows = most_rows

    def reduce(
        self, merge: Callable[[list[R]], R], function: Callable[..., R], run: Run, *arguments: Any
    ) -> R:
        return self._spread.reduce(merge, partial(_on_share, function, self.design, arguments))

    def subset(self, columns: np.ndarray) -> Partitions:
        return SpreadPartitions(
            self._spread, self.design.subset(columns), self.loss, self.most_rows
        )

    def moved(self, columns: np.ndarray, coefficients: np.ndarray) -> Partitions:
        spread = self._spread.changed(partial(_moved_share, self.design, columns, coefficients))
        return SpreadPartitions(spread, self.design, copy(self.loss), self.most_rows)


def _moved_share(
    whole: ViewDesign, columns: np.ndarray, coefficients: np.ndarray, X: np.ndarray, share: Share
) -> Share:
    values = whole.over(X, share.kept, share.excess).take(columns)
    return share._replace(loss=MovedLoss(share.loss, coefficients @ values))


def _on_share(
    function: Callable[..., R],
    whole: ViewDesign,
    arguments: tuple[Any, ...],
    X: np.ndarray,
    share: Share,
) -> R:
    design = whole.over(X, share.kept, share.excess)
    with Run().active() as run:
        partition = Partition(
            design, share.loss, share.ties, share.subsample, share.start, whole.n_rows
        )
        return function(partition, run, *arguments)
