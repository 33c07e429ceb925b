"""The passes of `passes`, for a design that knows its terms."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from skmosparse._model.anchors import Terms, stretches_of
from skmosparse._model.designs.base import Design
from skmosparse._model.losses.base import Loss
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import slices

#: With fewer columns than this to a term, reading them costs less than sorting rows by anchor.
_LEAST_WIDTH = 3
#: The most vectors of a stretch of rows that are held at once.
_MOST_VECTORS = 16
#: Some rows, and what to multiply their curvatures by.
Sample = tuple[np.ndarray, np.ndarray]


def go_by_anchors(design: Design, loss: Loss, columns: np.ndarray) -> bool:
    """Whether that is possible for these layouts, and quicker."""
    if not loss.is_row_sum or (terms := design.term_numbers(columns)) is None:
        return False
    n_terms = np.count_nonzero(np.diff(np.sort(terms, axis=1), prepend=-1))
    return bool(np.count_nonzero(terms >= 0) > _LEAST_WIDTH * n_terms)


def sums_by_anchors(
    design: Design,
    loss: Loss,
    columns: np.ndarray,
    coefficients: np.ndarray,
    order: int,
    shared_curvature: bool,
    run: Run,
    sample: Sample | None = None,
) -> list[np.ndarray]:
    """As `sum_over_rows`. With a `sample` of rows and factors, only the Hessians are of use."""
    paired = order == 2 and loss.n_coupled > 1 and not shared_curvature
    n_vectors = loss.n_coupled * (loss.n_coupled - 1) // 2 if paired else loss.n_outputs
    totals: list[np.ndarray] = []
    for members in _batches(design, columns, _MOST_VECTORS // n_vectors, by_terms=order == 2):
        found = _batch_sums(
            design, loss, columns[members], coefficients[members], order, paired, run, sample
        )
        totals = totals or [np.empty((len(columns), *each.shape[1:])) for each in found]
        for total, each in zip(totals, found, strict=True):
            total[members] = each
    return totals


def _batch_sums(
    design: Design,
    loss: Loss,
    columns: np.ndarray,
    coefficients: np.ndarray,
    order: int,
    paired: bool,
    run: Run,
    sample: Sample | None,
) -> list[np.ndarray]:
    terms, places, heights = _spread(design, columns, coefficients)

    def stretch(part: slice) -> list[np.ndarray]:
        rows = part if sample is None else sample[0][part]
        shares = terms.on(rows)
        scores = shares.scores(heights)
        if order == 0:
            return [loss.value(scores, rows)]
        value, residuals, weights = (loss.by_pairs if paired else loss.derivatives)(scores, rows)
        if order == 1:
            return [value, shares.sums(residuals)]
        weights = weights.reshape(-1, weights.shape[-1])
        weights = weights if sample is None else weights * sample[1][part]
        return [value, shares.sums(residuals), shares.half_products(weights)]

    n_rows = design.n_rows if sample is None else len(sample[0])
    parts = stretches_of(n_rows, 1 if order == 2 else len(columns) * loss.n_outputs)
    by_stretch = run.chunks(stretch, parts, heavy=len(parts) > 2)
    found = next(by_stretch)
    for others in by_stretch:
        for total, each in zip(found, others, strict=True):
            total += each
    if order >= 1:
        gradients = terms.by_column(found[1]).transpose(0, 2, 1)
        found[1] = gradients[np.arange(len(columns))[:, None], places]
    if order == 2:
        products = terms.products(found[2]).reshape(len(columns), -1, terms.width, terms.width)
        pairs = zip(products, places, strict=True)
        products = np.array([own.take(at, axis=1).take(at, axis=2) for own, at in pairs])
        found[2] = loss.from_pairs(products) if paired else products[:, 0]
    return found


def _batches(
    design: Design, columns: np.ndarray, size: int, by_terms: bool
) -> Iterator[np.ndarray]:
    """A Hessian's cost grows as the square of the terms, so that its batch has the same ones."""
    alike: dict[bytes, list[int]] = {}
    numbers = design.term_numbers(columns)
    assert numbers is not None
    for member, terms in enumerate(numbers):
        alike.setdefault(np.unique(terms).tobytes() if by_terms else b"", []).append(member)
    for members in alike.values():
        yield from (np.array(members[part]) for part in slices(len(members), size))


def screening_by_anchors(
    design: Design,
    loss: Loss,
    columns: np.ndarray,
    coefficients: np.ndarray,
    sample: Sample | None,
) -> list[np.ndarray]:
    """As `screening_sums`. With a `sample`, the products of two columns come from its rows."""
    (size, n_outputs, width), n_all = coefficients.shape, design.n_columns + 2
    every = design.terms_of(np.arange(n_all))
    cross, slopes = np.empty((size, width, n_all)), np.empty((size, n_outputs, n_all))
    diagonal = np.empty((size, n_all))
    for members in _batches(design, columns, _MOST_VECTORS // n_outputs, by_terms=True):
        terms, places, heights = _spread(design, columns[members], coefficients[members])
        sums, squares = np.zeros(()), np.zeros(())
        products = np.zeros((len(members), terms.n_anchors, every.n_anchors))
        for rows in stretches_of(design.n_rows):
            own, others = terms.on(rows), every.on(rows)
            _, residuals, curvatures = loss.derivatives(own.scores(heights), rows)
            sums = sums + others.sums(residuals)
            if sample is None:
                squares = squares + every.squares(others, curvatures)
                products += own.products_with(others, curvatures)
        if sample is not None and len(sample[0]):
            own, others = terms.on(sample[0]), every.on(sample[0])
            curvatures = loss.derivatives(own.scores(heights), sample[0])[2] * sample[1]
            # A rare column may have no entry in the sample, and must not look free of curvature.
            least = 0.8 * np.outer(curvatures.sum(axis=1), np.append(design.squares, [1, 0]))
            squares = np.maximum(every.squares(others, curvatures), least)
            products = own.products_with(others, curvatures)
        by_column = terms.by_column(every.by_column(products).transpose(0, 2, 1)).transpose(0, 2, 1)
        cross[members] = by_column[np.arange(len(members))[:, None], places]
        slopes[members], diagonal[members] = every.by_column(sums), squares
    hessian = np.take_along_axis(cross, columns[:, None, :], axis=2)
    return [hessian, np.vstack([*np.hstack([cross, slopes]), diagonal])[:, :-2]]


def _spread(
    design: Design, columns: np.ndarray, coefficients: np.ndarray
) -> tuple[Terms, np.ndarray, np.ndarray]:
    """The terms of a batch, where each layout's columns lie among theirs, and its heights."""
    distinct, places = np.unique(columns, return_inverse=True)
    terms, places = design.terms_of(distinct), places.reshape(columns.shape)
    spread = np.zeros((len(columns), len(distinct), coefficients.shape[1]))
    np.add.at(spread, (np.arange(len(columns))[:, None], places), coefficients.transpose(0, 2, 1))
    return terms, places, terms.heights(spread.transpose(0, 2, 1))
