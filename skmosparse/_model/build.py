"""From rows and a description of the allowed models to a `LinearModel`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skmosparse._model.blocks import Blocks
from skmosparse._model.designs.base import Centring, Design
from skmosparse._model.designs.columns import varies
from skmosparse._model.designs.dense import DenseDesign
from skmosparse._model.designs.sparse import SparseDesign
from skmosparse._model.least_squares import LeastSquaresModel, warn_of_shared_outliers
from skmosparse._model.linear import GREATEST_SQUARE, LinearModel
from skmosparse._model.losses.base import Family
from skmosparse._model.losses.squared import SquaredLoss
from skmosparse._model.records import Rows
from skmosparse._model.sample import MANY_ROWS, RowSample, draw_rows
from skmosparse._runtime.run import Run
from skmosparse._runtime.warn import warn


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


def build_model(
    spec: Spec, rows: Rows, run: Run, *, with_round_off: bool = False, quiet: bool = False
) -> LinearModel:
    """Copy the rows that have weight.

    A proof needs the columns that vary by round-off too. A fold is `quiet`, since the whole fit
    has already warned of its data.
    """
    y, weights = rows.y, rows.weights
    kept = None if weights.all() else np.flatnonzero(weights)
    if kept is not None:
        y, weights = y[kept], weights[kept]
    weights = weights / weights.sum()
    loss = spec.family.loss(y, weights, spec.fit_intercept)
    free_intercept = spec.fit_intercept and loss.needs_intercept
    centring: Centring = "bulk" if free_intercept else "mean" if spec.fit_intercept else "none"
    design = _make_design(rows.X, kept, weights, centring, run)
    if not spec.fit_intercept:
        usable = (design.low != 0) | (design.high != 0)
    elif with_round_off:
        usable = design.high > design.low
    else:
        usable = varies(design.low, design.high, rows.X.dtype)
    too_small = _check_magnitudes(design, usable, quiet)
    if not with_round_off:
        usable &= ~too_small
    if spec.standardize:
        scalable = varies(design.low, design.high, rows.X.dtype) & ~too_small
        design.rescale(np.sqrt(np.where(scalable, design.moments(weights, centring, run)[1], 1)))
    if spec.bounds is not None:
        usable &= spec.bounds.any(axis=0)
    blocks = Blocks(spec.groups, usable & (loss.at_zero > 0), spec.pinned, free_intercept)
    if isinstance(loss, SquaredLoss):
        if not quiet:
            warn_of_shared_outliers(design)
        return LeastSquaresModel(design, loss, blocks, spec.bounds, run)
    if design.n_rows < MANY_ROWS or not (loss.at_zero and loss.is_row_sum):
        return LinearModel(design, loss, blocks, spec.bounds)
    return LinearModel(design, loss, blocks, spec.bounds, RowSample(design, loss, *draw_rows(loss)))


def _make_design(
    X: Any, kept: np.ndarray | None, weights: np.ndarray, centring: Centring, run: Run
) -> Design:
    if not sparse.issparse(X):
        return DenseDesign(X, kept, weights, centring, run)
    # Values whose squares overflow are refused afterwards.
    with np.errstate(over="ignore", invalid="ignore"):
        return SparseDesign(X, kept, weights, centring)


def _check_magnitudes(design: Design, usable: np.ndarray, quiet: bool) -> np.ndarray:
    """Refuse columns that are too large to square, and mark those that are too small."""
    if not design.squares.max() < GREATEST_SQUARE:
        raise ValueError("X has values too large to square safely. Rescale it.")
    too_small = usable & (design.squares < 1 / GREATEST_SQUARE)
    if too_small.any() and not quiet:
        warn(
            f"Columns {np.flatnonzero(too_small)[:10].tolist()} of X have values too small to "
            "square safely, and are left out. Rescale them."
        )
    return too_small
