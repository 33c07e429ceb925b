"""The rows of a linear model. It reaches them only by sums over pieces, wherever those lie.

A *pass* is a function ``(piece, run, *arguments)`` whose result has no entry for each row. It must
pickle, and so is never a closure.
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
from skmosparse._model.sample import RowSample
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import Spread, added

R = TypeVar("R")


class Piece(NamedTuple):
    """Rows, whose columns are centred and whose weights are scaled as those of the whole table."""

    design: Design
    loss: Loss
    sample: RowSample | None
    #: The number of rows before it, and in the whole table.
    start: int
    n_all: int


class Pieces(ABC):
    """All the pieces of one table.

    Attributes
    ----------
    design : Design
    loss : Loss
        If the rows are elsewhere, these two have none, and hold only what is true of them all.
    most_rows : int
        The rows of the largest piece.
    sampled : bool
        Whether the pieces have a `RowSample`.
    """

    design: Design
    loss: Loss
    most_rows: int
    sampled: bool

    @abstractmethod
    def reduce(
        self, merge: Callable[[list[R]], R], function: Callable[..., R], run: Run, *arguments: Any
    ) -> R:
        """Make one pass, and `merge` lists of the pieces' results, and of its own."""

    def total(self, function: Callable[..., Any], run: Run, *arguments: Any) -> Any:
        """Make one pass, and add up each of the terms that it returns."""
        return self.reduce(added, function, run, *arguments)

    @abstractmethod
    def subset(self, columns: np.ndarray) -> Pieces:
        """See `Design.subset`."""

    @abstractmethod
    def moved(self, columns: np.ndarray, coefficients: np.ndarray) -> Pieces:
        """The same rows, with scores counted from one model's: (n_outputs, len(columns))."""


class OnePiece(Pieces):
    """All the rows, in this process."""

    def __init__(self, design: Design, loss: Loss, sample: RowSample | None = None) -> None:
        self.design, self.loss, self.sampled = design, loss, sample is not None
        self.most_rows = design.n_rows
        self._piece = Piece(design, loss, sample, 0, design.n_rows)

    def reduce(
        self, merge: Callable[[list[R]], R], function: Callable[..., R], run: Run, *arguments: Any
    ) -> R:
        return function(self._piece, run, *arguments)

    def subset(self, columns: np.ndarray) -> Pieces:
        return OnePiece(self.design.subset(columns), self.loss)

    def moved(self, columns: np.ndarray, coefficients: np.ndarray) -> Pieces:
        loss = MovedLoss(self.loss, coefficients @ self.design.take(columns))
        return OnePiece(self.design, loss, self._piece.sample)


class Share(NamedTuple):
    """What stays on a worker beside its piece of ``X``."""

    kept: np.ndarray | None
    loss: Loss
    excess: sparse.csr_array
    start: int
    sample: RowSample | None = None


class SpreadPieces(Pieces):
    """Pieces that Dask holds, each with a `Share`. A pass is one round trip."""

    design: ViewDesign

    def __init__(
        self, spread: Spread, design: ViewDesign, loss: Loss, most_rows: int, sampled: bool
    ) -> None:
        self._spread, self.design, self.loss = spread, design, loss
        self.most_rows, self.sampled = most_rows, sampled

    def reduce(
        self, merge: Callable[[list[R]], R], function: Callable[..., R], run: Run, *arguments: Any
    ) -> R:
        return self._spread.reduce(merge, partial(_on_share, function, self.design, arguments))

    def subset(self, columns: np.ndarray) -> Pieces:
        return SpreadPieces(
            self._spread, self.design.subset(columns), self.loss, self.most_rows, self.sampled
        )

    def moved(self, columns: np.ndarray, coefficients: np.ndarray) -> Pieces:
        spread = self._spread.changed(partial(_moved_share, self.design, columns, coefficients))
        return SpreadPieces(spread, self.design, copy(self.loss), self.most_rows, self.sampled)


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
        piece = Piece(design, share.loss, share.sample, share.start, whole.n_rows)
        return function(piece, run, *arguments)
