"""How much a column of noise would gain, measured from the rows of a fitted model.

Let ``r`` be the loss's weighted derivative in each row's score, ``h`` its weighted curvature, and
``z`` a column that is made orthogonal to the model's others under ``h``. If ``z`` is noise, adding
it lowers twice the loss by about ``φ·χ²₁``, where

    φ = Σ (z·r)² / Σ h·z²

This is the sandwich variance. It needs no dispersion and no count of rows. The terms ``z·r`` of a
group of rows are added before they are squared, and each square is divided by one minus its
leverage, since a fit takes that share of the noise out of its own residuals. That cannot bring back
the residual of a row which one column fits alone, so the φ of a column that rests on fewer than two
rows grows without bound as they come down to one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, fdtrc

from skmosparse._model.anchor_passes import go_by_anchors
from skmosparse._model.anchors import stretches_of
from skmosparse._model.batches import diagonals, invert, solve
from skmosparse._model.linear import LinearModel, Point
from skmosparse._model.losses.base import Loss, RowTerms
from skmosparse._model.partitions import Partition
from skmosparse._model.passes import row_tiles, sum_over_rows
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import added
from skmosparse._runtime.tiles import TILE

#: Added to a Hessian's diagonal, relative to it, so that dependent columns leave it regular.
_REGULAR = 1e-6
#: A row that the model interpolates has no residual, and must not divide by zero.
_LEAST_FREE = 1e-4
#: Beyond this an F test is a χ² test, and some versions of SciPy get the former wrong.
_MOST_DOF = 1e9


class Sandwich(NamedTuple):
    """The noise about one model."""

    #: φ for a column that is unrelated to the sizes of the residuals, and to the groups of rows.
    scale: float
    #: For each place in the model's layout: that column's own φ over `scale`, and at least 1.
    excess: np.ndarray
    #: The degrees of freedom of the estimate.
    dof: float
    #: The outputs that can vary freely, where targets that move together count as fewer.
    n_outputs: float
    #: For each place: Wald's estimate of the loss that its feature or group saves, and that
    #: feature's degrees of freedom. A group's columns share both evenly.
    gains: np.ndarray = np.zeros(0)
    freedom: np.ndarray = np.zeros(0)
    #: For each place: the rows or groups that its `excess` in effect rests on.
    n_rows: np.ndarray = np.zeros(0)

    def chance(self, gain: float, width: float, excess: float) -> float:
        """That `width` columns of noise would lower the loss by `gain`."""
        if self.dof <= 0 or gain <= 0 or width <= 0:
            return 1.0
        statistic, n_free = 2 * gain / (self.scale * excess), width * self.n_outputs
        if self.dof > _MOST_DOF:
            return float(chdtrc(n_free, statistic))
        return float(fdtrc(n_free, self.dof * self.n_outputs, statistic / n_free))


class _RowSums(NamedTuple):
    """Sums over rows. The last four count each row less its leverage."""

    #: For each column: ``Σ (z·r)²``, and ``Σ (h·z²)²``, which nears the square of ``Σ h·z²`` as the
    #: column comes to rest on one row.
    squares: np.ndarray
    peaks: np.ndarray
    #: Of the residuals of each pair of outputs.
    products: np.ndarray
    #: The variance that the likelihood expects of the weighted residuals, and their curvature.
    expected: np.ndarray
    curvature: np.ndarray
    n_left: np.ndarray
    #: Without the rows that are `Loss.is_blank`.
    n_telling: np.ndarray


class _Sums(NamedTuple):
    """What one partition finds at one point."""

    by_row: _RowSums
    #: The groups that it holds rows of, and its sums of their first three `RowTerms`, stacked.
    groups: np.ndarray = np.zeros(0, np.intp)
    by_group: np.ndarray = np.zeros((0, 0))


def measure(
    model: LinearModel, points: Sequence[Point], known_scale: float | None, run: Run
) -> list[Sandwich]:
    """In two passes for all `points`. A likelihood with no dispersion has a `known_scale`."""
    totals = model.partitions.total(_losses_and_hessians, run, points)
    losses, hessians, inverses = totals[::2], totals[1::2], []
    for point, hessian in zip(points, hessians, strict=True):
        regular = hessian.copy()
        diagonals(regular)[...] *= 1 + _REGULAR
        model.penalty.add_curvature(regular, point.columns[None], np.array([point.alpha]))
        diagonals(regular)[...] += 1e-300
        inverses.append(invert(regular)[0])
    found = model.partitions.reduce(_merged, _sums, run, points, inverses)
    return [
        _sandwich(model, point, known_scale, loss[0], hessian[0], inverse, sums)
        for point, loss, hessian, inverse, sums in zip(
            points, losses, hessians, inverses, found, strict=True
        )
    ]


def _by_feature(
    model: LinearModel, point: Point, hessian: np.ndarray, inverse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `gains` and the `freedom` of a `Sandwich`."""
    labels, w = np.append(model.blocks.labels, -1)[point.columns], point.coefficients
    gains, freedom = np.square(w).sum(axis=0) / inverse.diagonal() / 2, (inverse * hessian).sum(1)
    distinct, widths = np.unique(labels, return_counts=True)
    for own in (np.flatnonzero(labels == label) for label in distinct[widths > 1]):
        saved = w[:, own].T * solve(inverse[np.ix_(own, own)], w[:, own].T)
        gains[own], freedom[own] = saved.sum() / 2 / len(own), freedom[own].mean()
    return gains, freedom


def _sandwich(
    model: LinearModel,
    point: Point,
    known_scale: float | None,
    loss: float,
    hessian: np.ndarray,
    inverse: np.ndarray,
    sums: _Sums,
) -> Sandwich:
    squares, peaks, products, expected, curvature, n_left, n_telling = sums.by_row
    n_outputs, total = max(model.n_coupled - 1.0, 1.0), np.trace(products) + 1e-300
    if model.n_parallel > 1:
        n_outputs = 1 / max(np.square(products / total).sum(), 1 / model.n_parallel)
    dof = float(n_telling) if known_scale is None else np.inf
    # A few heavy rows can decide the sandwich, so it may never say less than the likelihood does.
    by_likelihood = 2 * loss / (n_outputs * max(float(n_left), 1))
    if (variance := model.loss.bulk_variance) is not None:
        by_likelihood = min(by_likelihood, variance / max(float(n_left), 1))
    if known_scale is not None:
        by_likelihood = float(expected / curvature) if expected > 0 else known_scale
    scale = max(total / (n_outputs * curvature + 1e-300), by_likelihood)
    if is_grouped := len(sums.groups) and dof > 0:
        gradients, leans, curvatures = np.split(sums.by_group, [-len(inverse) - 1, -1])
        terms = RowTerms(gradients, leans, curvatures, residuals=np.zeros(0))
        free, squares, peaks = _by_column(terms, inverse, 1.0, model.is_quadratic)
    curvatures = np.abs(((inverse @ hessian) * inverse).sum(axis=1)) + 1e-150
    own = np.maximum(squares / (n_outputs * curvatures) / scale, 1)
    if is_grouped:
        # The groups' number matters as far as the columns vary between groups, or as far as their
        # noise is owed to what a group's rows share, as neighbours in time do.
        leverage = (1 - free).sum() - (model.free_intercept or model.is_quadratic)
        between = leverage / max(len(inverse) - model.free_intercept, 1)
        shared = (
            np.mean(1 - 1 / own[model.free_intercept :]) if len(own) > model.free_intercept else 0
        )
        dof = 1 / (1 / dof + max(between, shared) ** 2 / max(free.sum(), 1) + 1e-300)
    if known_scale is None:
        own /= np.clip(2 * (1 - peaks / curvatures**2), _LEAST_FREE, 1)
    n_rows = 1 / np.maximum(peaks / curvatures**2, 1 / _MOST_DOF)
    gains, freedom = _by_feature(model, point, hessian, inverse)
    return Sandwich(float(scale), own, float(dof), float(n_outputs), gains, freedom, n_rows)


def _losses_and_hessians(
    partition: Partition, run: Run, points: Sequence[Point]
) -> list[np.ndarray]:
    """In turn. Classes share one Hessian, from their mean curvature."""
    found = []
    for columns, coefficients, _ in points:
        value, _, hessian = sum_over_rows(
            partition, run, columns[None], coefficients[None], 2, shared_curvature=True
        )
        found += [value, hessian]
    return found


def _sums(
    partition: Partition, run: Run, points: Sequence[Point], inverses: Sequence[np.ndarray]
) -> list[_Sums]:
    def of_point(k: int) -> _Sums:
        return _merged_sums(list(_by_tile(partition, points[k], inverses[k])))

    return list(
        run.chunks(of_point, range(len(points)), heavy=partition.design.n_stored > 8 * TILE)
    )


def _by_tile(partition: Partition, point: Point, inverse: np.ndarray) -> Iterator[_Sums]:
    design, loss, (repeats, groups) = partition.design, partition.loss, partition.ties
    if groups is None and go_by_anchors(design, loss, point.columns[None]):
        yield from _by_anchors(partition, point, inverse)
        return
    for rows in row_tiles(loss, design.n_rows, max(TILE // 2 // point.coefficients.size, 1024)):
        values = design.take(point.columns, rows)
        scores = point.coefficients @ values
        if groups is None and loss.is_row_sum:
            orthogonal = inverse @ values
            forms = np.einsum("ij,ij->j", values, orthogonal)
            yield _of_independent(
                partition, rows, scores, forms, partial(_even_moments, orthogonal)
            )
            continue
        terms = loss.row_terms(values, scores, rows)
        counts = np.ones(values.shape[1]) if repeats is None else repeats[rows]
        free, squares, peaks = _by_column(terms, inverse, counts, loss.is_quadratic)
        residuals, (curvatures,) = terms.residuals, terms.curvatures
        by_row = _RowSums(
            squares, peaks, *_scale_sums(loss, rows, residuals, curvatures, counts, free)
        )
        by_group = () if groups is None else sums_by_group(groups[rows], np.vstack(terms[:3]))
        yield _Sums(by_row, *by_group)


def _scale_sums(
    loss: Loss,
    rows: slice,
    residuals: np.ndarray,
    curvatures: np.ndarray,
    counts: np.ndarray,
    free: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The `_RowSums` that are the same for all columns."""
    return (
        (residuals / counts) @ residuals.T,
        (curvatures * free) @ (loss.weights[rows] / counts),
        curvatures @ free,
        counts @ free,
        counts @ (free - loss.is_blank(rows)),
    )


def _by_anchors(partition: Partition, point: Point, inverse: np.ndarray) -> Iterator[_Sums]:
    """A row's orthogonal columns come from its few anchors."""
    order = np.argsort(point.columns)
    terms = partition.design.terms_of(point.columns[order])
    heights, orthogonal = (terms.heights(each[:, order]) for each in (point.coefficients, inverse))
    by_anchor = terms.heights(orthogonal[order].T)
    for rows in stretches_of(partition.design.n_rows):
        shares = terms.on(rows)
        moments = partial(shares.even_moments, orthogonal)
        yield _of_independent(
            partition, rows, shares.scores(heights), shares.forms(by_anchor), moments
        )


def _of_independent(
    partition: Partition,
    rows: slice,
    scores: np.ndarray,
    forms: np.ndarray,
    even_moments: Callable[..., Iterable[np.ndarray]],
) -> _Sums:
    """`forms` has each row's ``xᵀH⁻¹x``, and `even_moments` sums the orthogonal columns' powers."""
    loss, repeats = partition.loss, partition.ties.repeats
    _, (residuals,), (curvatures,) = loss.derivatives(scores[None], rows)
    counts = np.ones(len(curvatures)) if repeats is None else repeats[rows]
    free = free_shares(curvatures * (forms + loss.is_quadratic), counts)
    squares, peaks = even_moments(
        np.square(residuals).sum(axis=0) / (counts * free),
        np.square(curvatures) / np.maximum(counts, 1),
    )
    others = _scale_sums(loss, rows, residuals, curvatures, counts, free)
    return _Sums(_RowSums(squares, peaks, *others))


def _even_moments(values: np.ndarray, *weights: np.ndarray) -> list[np.ndarray]:
    """The weighted sums of the squares, then of the fourth powers. It overwrites `values`."""
    return [np.square(values, out=values) @ each for each in weights]


def free_shares(leverages: np.ndarray, counts: np.ndarray | float) -> np.ndarray:
    """One minus the leverage of each repeat of a row, or of each group's mean."""
    return np.maximum(1 - leverages / np.maximum(counts, 1), _LEAST_FREE)


def _by_column(
    terms: RowTerms, inverse: np.ndarray, counts: np.ndarray | float, centred: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `free_shares` of rows or groups, and the first two `_RowSums`.

    A row of the inverse Hessian makes its column orthogonal to the others.
    """
    leans, curvatures = inverse @ terms.leans, terms.curvatures[0] + 1e-300
    leverages = (terms.leans * leans).sum(axis=0) / curvatures
    # Centred columns stand in for an intercept, which has a leverage too.
    free = free_shares(leverages + centred * curvatures, counts)
    orthogonal = inverse @ terms.gradients.reshape(len(inverse), -1)
    scores = orthogonal.reshape(len(inverse), -1, len(free))
    squares = (np.square(scores) @ (1 / (counts * free))).sum(axis=1)
    peaks = np.square(np.square(leans) / curvatures) / np.maximum(counts, 1)
    return free, squares, peaks.sum(axis=1)


def sums_by_group(groups: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, places = np.unique(groups, return_inverse=True)
    members = sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), places)))
    return distinct, terms @ members


def _merged_sums(parts: Sequence[_Sums]) -> _Sums:
    by_row, groups, by_group = zip(*parts, strict=True)
    merged = sums_by_group(np.concatenate(groups), np.hstack(by_group)) if len(groups[0]) else ()
    return _Sums(_RowSums(*added(list(by_row))), *merged)


def _merged(by_partition: list[list[_Sums]]) -> list[_Sums]:
    return [_merged_sums(parts) for parts in zip(*by_partition, strict=True)]
