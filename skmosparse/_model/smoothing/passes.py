"""The two sums over rows that a smoothing fit needs: its gradient, and its Hessian."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.anchors import in_rows, stretches_of
from skmosparse._model.losses.base import Loss
from skmosparse._model.smoothing.blocks import Blocks, Cells, spans
from skmosparse._runtime.run import Run


class _Stretch:
    def __init__(self, blocks: Blocks, cells: Sequence[Cells], rows: slice) -> None:
        self.rows, self._blocks = rows, blocks
        self._offsets = [each.offsets for each in cells]
        self._slots = spans(list(map(len, self._offsets)))
        firsts = (np.int32(span.start) for span in blocks.cells)
        self._cells = np.hstack(
            [
                k.lower[:, None].astype(np.int32) + (k.offsets + at)
                for k, at in zip(cells, firsts, strict=True)
            ]
        )
        self._shares = np.hstack([each.shares for each in cells])
        self.matrix = in_rows(self._shares, self._cells, blocks.cells[-1].stop)
        self.transposed = self.matrix.T

    def with_later_blocks(self, k: int, curvatures: np.ndarray) -> np.ndarray:
        """The products of the cells of block `k` with those of the narrow blocks from it on.

        A row's later cells are moved along to a set of columns that belongs to its lower cell here,
        so that one product with a vector makes all the sums.
        """
        blocks, slots = self._blocks, self._slots[k]
        first, size = blocks.cells[k].start, blocks.all[k].n_cells
        width = blocks.cells[blocks.n_narrow - 1].stop - first
        later = slice(slots.start, self._slots[blocks.n_narrow - 1].stop)
        moves = (self._cells[:, slots.start] - np.int32(first)) * np.int32(width) - np.int32(first)
        matrix = in_rows(
            self._shares[:, later], self._cells[:, later] + moves[:, None], size * width
        ).T
        found = np.zeros((len(curvatures), size, width))
        for sums, weights in zip(found, curvatures[:, self.rows], strict=True):
            by_slot = matrix @ (weights[:, None] * self._shares[:, slots])
            for offset, products in zip(self._offsets[k], by_slot.T, strict=True):
                sums[offset:] += products.reshape(size, width)[: size - offset]
        return found

    def add_products_with_wide(
        self, total: np.ndarray, wide: int, curvatures: np.ndarray, run: Run
    ) -> None:
        """Add those of the coefficients of a `wide` block with those of the narrow ones."""
        blocks, by_level = self._blocks, self._of_block(wide).T.tocsr()
        weighted = [by_level.multiply(each).tocsr() for each in curvatures[:, None, self.rows]]

        def add(k: int) -> None:
            narrow, basis, span = self._of_block(k), blocks.all[k].basis, blocks.coefs[k]
            for sums, levels in zip(total, weighted, strict=True):
                products = levels @ narrow
                sums[:, span] += products.toarray() if basis is None else products @ basis

        list(run.chunks(add, range(blocks.n_narrow), heavy=True))

    def _of_block(self, k: int) -> sparse.csr_array:
        slots, span = self._slots[k], self._blocks.cells[k]
        cells = self._cells[:, slots] - np.int32(span.start)
        return in_rows(self._shares[:, slots], cells, span.stop - span.start)

    def squares(self, k: int, curvatures: np.ndarray) -> np.ndarray:
        """The diagonal of a wide block, which has no other entries."""
        slot, span = self._slots[k].start, self._blocks.cells[k]
        cells, squares = self._cells[:, slot] - span.start, self._shares[:, slot] ** 2
        return np.array(
            [
                np.bincount(cells, squares * each, span.stop - span.start)
                for each in curvatures[:, self.rows]
            ]
        )


class Partition:
    """Rows that have weight. Each stands for so many independent rows as its entry in `counts`."""

    def __init__(
        self,
        blocks: Blocks,
        cells: Callable[[slice], Sequence[Cells]],
        loss: Loss,
        counts: np.ndarray,
    ) -> None:
        self.blocks, self.loss, self.counts = blocks, loss, counts
        self.stretches = [_Stretch(blocks, cells(rows), rows) for rows in stretches_of(len(counts))]

    def scores(self, coefs: np.ndarray, run: Run) -> np.ndarray:
        """Of shape (1, n_outputs, n_rows), as a loss takes them."""
        heights = np.ascontiguousarray(self.blocks.heights(coefs).T)
        found = run.chunks(lambda each: each.matrix @ heights, self.stretches, heavy=True)
        return np.ascontiguousarray(np.concatenate(list(found)).T)[None]


class Slope(NamedTuple):
    loss: float
    gradient: np.ndarray  # (n_outputs, width)
    #: Sums over the rows: of each output's squared residuals, of what the likelihood expects those
    #: to be, and of the curvatures.
    squares: np.ndarray
    expected: float
    curvature: float


def slope(partition: Partition, run: Run, coefs: np.ndarray) -> Slope:
    loss, counts = partition.loss, partition.counts
    (value,), (residuals,), (curvatures,) = loss.derivatives(
        partition.scores(coefs, run), slice(None)
    )
    sums = run.chunks(
        lambda each: each.transposed @ residuals[:, each.rows].T, partition.stretches, heavy=True
    )
    gradient = partition.blocks.by_coefficient(sum(sums, np.zeros(())).T)
    return Slope(
        value,
        gradient,
        residuals**2 @ (1 / counts),
        curvatures @ (loss.weights / counts),
        curvatures.sum(),
    )


class Hessian(NamedTuple):
    """For each output by itself, along the first axis."""

    narrow: np.ndarray
    #: The diagonal of the wide blocks, and the products of one of those with the narrow ones.
    diagonal: np.ndarray
    crossed: np.ndarray


def hessian(partition: Partition, run: Run, coefs: np.ndarray, eliminated: int | None) -> Hessian:
    """Of the narrow blocks, only the upper triangle is complete."""
    blocks, stretches = partition.blocks, partition.stretches
    curvatures = _curvatures(partition.loss, partition.scores(coefs, run))
    width = blocks.narrow_width
    narrow = np.zeros((len(coefs), width, width))
    crossed = np.zeros(
        (len(coefs), 0 if eliminated is None else blocks.all[eliminated].n_cells, width)
    )

    def fill(k: int) -> None:
        sums = sum((each.with_later_blocks(k, curvatures) for each in stretches), np.zeros(()))
        for matrix, by_cell in zip(narrow, sums, strict=True):
            left = blocks.all[k].by_coefficient(by_cell.T).T
            matrix[blocks.coefs[k], blocks.coefs[k].start :] = blocks.by_coefficient(
                left, k, blocks.n_narrow
            )

    list(run.chunks(fill, range(blocks.n_narrow), heavy=True))
    if eliminated is not None:
        for stretch in stretches:
            stretch.add_products_with_wide(crossed, eliminated, curvatures, run)
    wide = range(blocks.n_narrow, len(blocks.all))
    diagonals = [sum(each.squares(k, curvatures) for each in stretches) for k in wide]
    return Hessian(narrow, np.hstack([np.zeros((len(coefs), 0)), *diagonals]), crossed)


def _curvatures(loss: Loss, scores: np.ndarray) -> np.ndarray:
    """Each row's, in each output's score."""
    (_, _, shared), bend = loss.linearised(scores)
    if loss.n_coupled == 1:
        return shared.repeat(loss.n_outputs, axis=0)
    return np.array(
        [bend(unit[None, :, None])[0, k] for k, unit in enumerate(np.eye(loss.n_coupled))]
    )
