"""Passes over a partition's rows, for a batch of linear models, in tiles that stay in cache."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from skmosparse._model.anchor_passes import go_by_anchors, sums_by_anchors
from skmosparse._model.batches import products
from skmosparse._model.designs.base import Columns, Design
from skmosparse._model.losses.base import Loss
from skmosparse._model.partitions import Partition
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices

Terms = tuple[np.ndarray, ...]
#: Beyond this cost the pairs no longer stay in cache.
_MOST_POOLED = 2500


def sum_over_rows(
    partition: Partition,
    run: Run,
    columns: np.ndarray,
    coefficients: np.ndarray,
    order: int,
    shared_curvature: bool = False,
) -> list[np.ndarray]:
    """The loss of each model, and its derivatives up to `order`.

    With `shared_curvature`, coupled outputs get one Hessian, from their mean curvature.

    `columns` has shape (batch, width), and `coefficients` (batch, n_outputs, width).
    """
    design, loss, (size, n_outputs, width) = partition.design, partition.loss, coefficients.shape
    if go_by_anchors(design, loss, columns):
        return sums_by_anchors(design, loss, columns, coefficients, order, shared_curvature, run)
    held, columns = design.holding(columns)
    is_batch = size >= (8 if order == 2 else 2)
    if n_outputs == 1 and loss.is_row_sum and is_batch and design.n_rows >= 1000:
        pool = _Pool(columns, order)
        if pool.pays:
            return pool.sum_over_rows(held, loss, coefficients, run)

    shared_curvature &= loss.n_coupled > 1
    expand = partial(Loss.expand, loss) if shared_curvature else loss.expand
    height = max(width * (loss.n_coupled if order == 2 and not shared_curvature else 1), n_outputs)
    row_parts = row_tiles(loss, design.n_rows, max(2 * TILE // height, 2048))
    batches = slices(size, TILE // (height * row_parts[0].stop))

    def tile(batch: slice, rows: slice) -> Terms:
        values = held.take(columns[batch], rows)
        scores = coefficients[batch] @ values
        if order == 0:
            return (loss.value(scores, rows),)
        if order == 2:
            return expand(values, scores, rows)
        value, residuals, _ = loss.derivatives(scores, rows)
        return value, products(values, residuals)

    return _add_up(tile, batches, row_parts, run)


def approximate_sums(
    partition: Partition, run: Run, columns: np.ndarray, coefficients: np.ndarray
) -> list[np.ndarray]:
    """Exact values and gradients; then a Hessian of shared curvature, or the subsample's terms."""
    if (found := _sparse_sums(partition.design, partition.loss, columns, coefficients)) is not None:
        return found
    if partition.subsample is None:
        return sum_over_rows(partition, run, columns, coefficients, 2, shared_curvature=True)
    exact = sum_over_rows(partition, run, columns, coefficients, 1)
    return exact + partition.subsample.sums(
        partition.design, partition.loss, columns, coefficients, run
    )


def row_tiles(loss: Loss, n_rows: int, step: int) -> list[slice]:
    return slices(n_rows, step if loss.is_row_sum else n_rows)


class _Pool:
    """Models that share most of their columns, served by a few large matrix products.

    Each distinct pair of columns is multiplied once, and all Hessians then come from one product
    with the curvatures. Besides being quicker, such products leave other threads free to run.
    """

    def __init__(self, columns: np.ndarray, order: int) -> None:
        (size, width), self.order = columns.shape, order
        self.distinct, places = np.unique(columns, return_inverse=True)
        self.places, count = places.reshape(columns.shape), len(self.distinct)
        self.pays = count <= min(6, 0.75 * size) * width and (
            order < 2 or width**2 / 2 < _MOST_POOLED
        )
        self.pairs = np.zeros((2, 0), dtype=np.intp)
        if self.pays and order == 2:
            a, b = self.places[:, :, None], self.places[:, None, :]
            codes = np.minimum(a, b) * count + np.maximum(a, b)
            used = np.zeros(count**2, dtype=bool)
            used[codes] = True
            self.pairs = np.array(np.divmod(np.flatnonzero(used), count))
            self.entries = (np.cumsum(used) - 1)[codes]
            # Forming a pair costs about as much as using it for 30 models.
            cost = self.pairs.shape[1] * (1 + 30 / size)
            self.pays = cost < min(width * (30 + 1.5 * width), _MOST_POOLED)

    def sum_over_rows(
        self, design: Columns, loss: Loss, coefficients: np.ndarray, run: Run
    ) -> list[np.ndarray]:
        members, count = np.arange(len(coefficients))[:, None], len(self.distinct)
        spread = np.zeros((len(members), count))
        spread[members, self.places] = coefficients[:, 0]

        def tile(batch: slice, rows: slice) -> Terms:
            values = design.take(self.distinct, rows)
            scores = (spread[batch] @ values)[:, None, :]
            if self.order == 0:
                return (loss.value(scores, rows),)
            value, residuals, curvatures = loss.derivatives(scores, rows)
            if self.order == 1:
                return value, np.dot(residuals[:, 0], values.T)
            paired = values[self.pairs[0]]
            paired *= values[self.pairs[1]]
            return value, np.dot(residuals[:, 0], values.T), np.dot(curvatures, paired.T)

        height = max(self.pairs.shape[1], count, 2 * len(members))
        row_parts = slices(design.n_rows, max(2 * TILE // height, 128))
        totals = _add_up(tile, [slice(0, len(members))], row_parts, run)[: self.order + 1]
        if self.order >= 1:
            totals[1] = totals[1][members, self.places, None]
        if self.order == 2:
            totals[2] = totals[2][members[:, None], self.entries]
        return totals


def _add_up(
    tile: Callable[[slice, slice], Terms], batches: list[slice], row_parts: list[slice], run: Run
) -> list[np.ndarray]:
    # Rows change slowest, so that a file is read through once.
    tiles = [(batch, rows) for rows in row_parts for batch in batches]
    if len(tiles) == 1:
        return list(tile(*tiles[0]))
    found = run.chunks(lambda where: tile(*where), tiles, heavy=len(tiles) > 3)
    totals: list[np.ndarray] = []
    for (batch, _), terms in zip(tiles, found, strict=True):
        totals = totals or [np.zeros((batches[-1].stop, *term.shape[1:])) for term in terms]
        for total, term in zip(totals, terms, strict=True):
            total[batch] += term
    return totals


def _sparse_sums(
    design: Design, loss: Loss, columns: np.ndarray, coefficients: np.ndarray
) -> list[np.ndarray] | None:
    """`sum_over_rows` to order 2 with shared curvature, if the columns are mostly zeros."""
    terms = []
    for layout, own in zip(columns, coefficients, strict=True):
        if not loss.is_row_sum or (stored := design.as_sparse(layout)) is None:
            return None
        values, offsets = stored
        scores = own @ values - (own @ offsets)[:, None]
        (value,), (residuals,), (curvatures,) = loss.derivatives(scores[None], slice(None))
        gradient = values @ residuals.T - offsets[:, None] * residuals.sum(axis=1)
        weighted = values.copy()
        weighted.data *= curvatures[values.indices]
        shifts = np.outer(values @ curvatures - curvatures.sum() / 2 * offsets, offsets)
        terms.append((value, gradient, (weighted @ values.T).toarray() - shifts - shifts.T))
    return [np.array(term) for term in zip(*terms, strict=True)]
