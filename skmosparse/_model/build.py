"""From rows and a description of the allowed models to a `LinearModel`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmosparse._model.baseline import from_baseline
from skmosparse._model.blocks import Blocks
from skmosparse._model.designs.base import Design
from skmosparse._model.designs.columns import varies
from skmosparse._model.least_squares import LeastSquaresModel, refuse_shared_outliers
from skmosparse._model.linear import GREATEST_SQUARE, LinearModel
from skmosparse._model.losses.base import Family
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._model.storage import one_partition, spread_partitions
from skmosparse._runtime.run import Run

#: Far values swamp a column if they raise its standard deviation so many times. The long tails of
#: real columns seldom raise it tenfold.
_SWAMPED = 30
#: In a column that is all but constant, the few other entries are no bulk to measure by.
_LEAST_DENSITY = 0.01


@dataclass(frozen=True, eq=False)
class Spec:
    """Which models may be fitted, whatever the rows."""

    family: Family
    fit_intercept: bool
    #: The block of each column, numbered from 0.
    groups: np.ndarray
    #: The columns that are in every support.
    pinned: np.ndarray
    #: Whether to measure the norm in the columns' standard deviations.
    standardize: bool = False
    #: The least and the greatest value of each coefficient, of shape (2, n_columns).
    bounds: np.ndarray | None = None
    #: Whether the sample weights count repeated rows, and are not merely relative.
    repeats: bool = True
    #: The columns that are in every model, the baseline too, and have no penalty.
    covariates: tuple[int, ...] = ()
    #: The columns that are in none.
    barred: tuple[int, ...] = ()
    #: Whether to standardise a column that far values swamp by the deviation of its other rows.
    by_bulk: bool = False


def build_model(
    spec: Spec, rows: AnyRows, run: Run, *, with_round_off: bool = False, quiet: bool = False
) -> LinearModel:
    """The model of the rows that have weight.

    A proof needs the columns that vary by round-off too. A fold is `quiet`, since the whole fit
    has already checked its data.
    """
    if isinstance(rows, Rows):
        partitions = one_partition(rows, spec.family, spec.fit_intercept, spec.repeats, run)
    else:
        partitions = spread_partitions(rows, spec.family, spec.fit_intercept, spec.repeats)
    design, loss = partitions.design, partitions.loss
    if not spec.fit_intercept:
        usable = (design.low != 0) | (design.high != 0)
    elif with_round_off:
        usable = design.high > design.low
    else:
        usable = varies(design.low, design.high, rows.precision)
    too_small = _check_magnitudes(design, usable, quiet or with_round_off)
    if not with_round_off:
        usable &= ~too_small
    if spec.standardize and not rows.is_anchored:  # a term's columns are scaled as a whole
        scalable = varies(design.low, design.high, rows.precision) & ~too_small
        variances = _without_swamping(design) if spec.by_bulk else design.variances
        design.rescale(np.sqrt(np.where(scalable, variances, 1)))
    if spec.bounds is not None:
        usable &= spec.bounds.any(axis=0)
    usable &= loss.at_zero > 0
    usable[list(spec.barred)] = False
    free_intercept = spec.fit_intercept and loss.needs_intercept
    blocks = Blocks(spec.groups, usable, spec.pinned, free_intercept, spec.covariates)
    baseline = None
    if len(blocks.covariates):
        unmoved = LinearModel(partitions, blocks, spec.bounds)
        partitions, baseline = from_baseline(unmoved, run)
        if partitions.loss.at_zero < unmoved.negligible * unmoved.at_zero:  # nothing is left
            usable = np.isin(np.arange(len(usable)), blocks.covariates)
            blocks = Blocks(spec.groups, usable, spec.pinned, free_intercept, spec.covariates)
    if not loss.is_quadratic:
        return LinearModel(partitions, blocks, spec.bounds, baseline)
    if not quiet:
        refuse_shared_outliers(partitions, run)
    return LeastSquaresModel(partitions, blocks, spec.bounds, baseline, run)


def _without_swamping(design: Design) -> np.ndarray:
    """A far value that agrees with its row's outcome adds no loss, and must add no penalty."""
    variances, (far, _, of_bulks, densities, _) = design.variances.copy(), design.outliers
    is_swamped = (variances[far] > _SWAMPED**2 * of_bulks) & (of_bulks > 1 / GREATEST_SQUARE)
    is_swamped &= densities > _LEAST_DENSITY
    variances[far[is_swamped]] = of_bulks[is_swamped]
    return variances


def _check_magnitudes(design: Design, usable: np.ndarray, quiet: bool) -> np.ndarray:
    """Refuse columns that are too large or too small to square. If `quiet`, mark the latter."""
    if not design.squares.max() < GREATEST_SQUARE:
        raise ValueError("X has values too large to square safely. Rescale it.")
    too_small = usable & (design.squares < 1 / GREATEST_SQUARE)
    if too_small.any() and not quiet:
        raise ValueError(
            f"Columns {np.flatnonzero(too_small)[:10].tolist()} of X have values too small to "
            "square safely. Rescale them, or leave them out."
        )
    return too_small
