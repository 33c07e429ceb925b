"""Passes that multiply vectors by all the columns. Their terms add over partitions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from skmosparse._model.anchor_passes import go_by_anchors, screening_by_anchors
from skmosparse._model.batches import products
from skmosparse._model.designs.base import Design
from skmosparse._model.partitions import Partition
from skmosparse._model.passes import row_tiles
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import added
from skmosparse._runtime.tiles import TILE, slices


def screening_sums(
    partition: Partition, run: Run, columns: np.ndarray, coefficients: np.ndarray
) -> list[np.ndarray]:
    """Each model's Hessian, and the products from which `ScreeningTerms` are cut.

    Those are, model by model, the Hessian's rows and the gradients; and then all the diagonals.
    """
    (size, n_outputs, width), loss = coefficients.shape, partition.loss
    height = width + n_outputs
    if go_by_anchors(partition.design, loss, columns):
        sample = partition.subsample and partition.subsample.with_factors(loss)
        return screening_by_anchors(partition.design, loss, columns, coefficients, sample)

    def sums(stretch: slice, design: Design) -> list[np.ndarray]:
        vectors = np.empty((size * (height + 1), design.n_rows))
        plain, curvatures = vectors[:-size].reshape(size, height, -1), vectors[-size:]
        held, places = design.holding(columns)

        def fill(rows: slice) -> np.ndarray:
            values = held.take(places, rows)
            _, plain[:, width:, rows], curvatures[:, rows] = loss.derivatives(
                coefficients @ values, slice(stretch.start + rows.start, stretch.start + rows.stop)
            )
            weighted = np.multiply(values, curvatures[:, None, rows], out=plain[:, :width, rows])
            return products(weighted, values)

        parts = row_tiles(loss, design.n_rows, 2 * TILE // (size * height))
        hessian = sum(run.chunks(fill, parts, heavy=len(parts) > 2), np.zeros(()))
        return [hessian, design.project(vectors, run, n_squared=size)]

    if not loss.is_row_sum:
        return sums(slice(0, partition.design.n_rows), partition.design)
    return _by_stretch(sums, partition.design, size * (height + 1))


def residual_slopes(
    partition: Partition,
    run: Run,
    columns: np.ndarray,
    coefficients: np.ndarray,
    onto: np.ndarray | None,
) -> list[np.ndarray]:
    """For each model: its gradient in the columns `onto`, or in all; the part of that which each
    column's outliers make; and the rows' mean curvature.
    """
    design, (size, n_outputs, width) = partition.design, coefficients.shape
    held, places = design.holding(columns)
    scores = np.empty((size, n_outputs, design.n_rows))
    for rows in slices(design.n_rows, 8 * TILE // max(width, 1)):
        for own, layout, result in zip(coefficients, places, scores, strict=True):
            result[:, rows] = own @ held.take(layout, rows)
    _, residuals, curvatures = partition.loss.derivatives(scores, slice(None))
    residuals = residuals.reshape(-1, design.n_rows)
    slopes = (design if onto is None else design.subset(onto)).project(residuals, run)
    outliers = design.outliers
    excess = (outliers.excess @ residuals.T).T if len(outliers.columns) else slopes[:, :0]
    return [slopes, excess, curvatures.sum(axis=1, keepdims=True)]


def slopes_at_zero(partition: Partition, run: Run) -> list[np.ndarray]:
    """The baseline's gradient in all columns."""
    return [partition.design.project(partition.loss.of_empty_model()[1][0], run)]


def gram_row_sums(partition: Partition, run: Run, columns: np.ndarray) -> list[np.ndarray]:
    """The weighted products of `columns` with all."""

    def sums(rows: slice, design: Design) -> list[np.ndarray]:
        return [design.project(design.take(columns) * partition.loss.weights[rows], run)]

    return _by_stretch(sums, partition.design, len(columns))


def random_projections(partition: Partition, run: Run, count: int) -> list[np.ndarray]:
    """The columns along `count` random directions, which do not depend on the partitions."""

    def sums(rows: slice, design: Design) -> list[np.ndarray]:
        found, roots = np.empty((count, design.n_columns)), np.sqrt(partition.loss.weights[rows])
        for part in slices(count, 32 * TILE // design.n_rows):
            directions = np.empty((part.stop - part.start, design.n_rows))
            for number, direction in enumerate(directions, part.start):
                n_before = number * partition.n_all + partition.start + rows.start
                random_from(n_before).random(out=direction)
            directions -= 0.5
            directions *= roots
            found[part] = design.project(directions, run)
        return [found]

    return _by_stretch(sums, partition.design, count)


def random_from(n_draws: int) -> np.random.Generator:
    """One fixed stream of random numbers, after so many draws."""
    return np.random.Generator(np.random.PCG64(0).advance(n_draws))


def _by_stretch(
    sums: Callable[[slice, Design], list[np.ndarray]], design: Design, height: int
) -> list[np.ndarray]:
    first, *others = design.stretches(height)
    totals = sums(*first)
    for each in others:
        totals = list(added([totals, sums(*each)]))
    return totals
