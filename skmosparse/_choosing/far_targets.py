"""Targets with far values: a scale of the residuals that they do not move, and what they hide."""

from __future__ import annotations

from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from skmosparse._choosing.fitting import Sizes, quick_choice
from skmosparse._choosing.tuning import LEVEL
from skmosparse._model.build import Spec, build_model
from skmosparse._model.losses.squared import Squared
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._runtime.run import Run

#: The median absolute value of a standard normal variable.
_NORMAL_MEDIAN = 0.6744897501960817
#: A residual is far beyond so many scales.
_FAR = 3
#: The scale has settled once a fit leaves this share of it.
_SETTLED, _MOST_FITS = 0.9, 20
#: As a share of the spread of ``y``. An exact fit has no scale, and the loss would have corners.
_LEAST_SCALE = 1e-3


class Pilot(NamedTuple):
    """What a first look at the models has found for Huber's loss."""

    scale: float
    #: The columns that would only fit a few far rows.
    barred: tuple[int, ...] = ()


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    shares = weights[order].cumsum() / weights.sum()
    # At exactly a half it lies midway, whichever way the sums were rounded.
    return float(values[order[np.searchsorted(shares, [0.5 - 1e-12, 0.5 + 1e-12])]].mean())


def _without_a_majority(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights of the rows that show a spread. If half share one value, they show none."""
    others = weights * (y != weighted_median(y, weights))
    return others if 0 < others.sum() <= weights.sum() / 2 else weights


def median_and_spread(y: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """For normal values, they estimate the mean and the standard deviation."""
    median = weighted_median(y, weights)
    deviation = weighted_median(np.abs(y - median), _without_a_majority(y, weights))
    return median, deviation / _NORMAL_MEDIAN


def pilot(rows: Rows, spec: Spec, s: Sizes, run: Run) -> Pilot:
    """The scale is from the median absolute residual of quick least-squares fits.

    Each leaves out the rows that were far from the one before it, and the first from the median.
    """
    median, spread = median_and_spread(rows.y, rows.weights)
    if not spread:
        return Pilot(abs(median) or 1.0)
    fitted, scale = np.full(len(rows.y), median), spread
    spec, weights = replace(spec, family=Squared()), _without_a_majority(rows.y, rows.weights)
    for _ in range(_MOST_FITS):
        near = _only(rows, np.abs(rows.y - fitted) <= _FAR * scale)
        point, n_rows = quick_choice(near, spec, s, run)
        fitted, former = point.scores(rows.X)[0, 0], scale
        # A fit takes this share of the noise out of its own residuals.
        taken = min((2 * point.freedom[0] - point.variance[0]) / n_rows, 0.5)
        scale = weighted_median(np.abs(rows.y - fitted), weights) / _NORMAL_MEDIAN
        scale = max(scale / np.sqrt(1 - taken), _LEAST_SCALE * spread)
        if scale > _SETTLED * former or run.deadline.passed():
            break
    signs = np.sign(rows.y - fitted) * (np.abs(rows.y - fitted) > 2 * _FAR * scale)
    if rows.is_anchored or not signs.any() or np.array_equal(s, spec.groups.max() + 1):
        return Pilot(float(scale))
    wanted = [*point.columns, *spec.pinned, *spec.covariates]
    barred = np.setdiff1d(_resting_on(signs, rows, spec, run), wanted)
    return Pilot(float(scale), tuple(barred.tolist()))


def _resting_on(signs: np.ndarray, rows: Rows, spec: Spec, run: Run) -> np.ndarray:
    """The columns that vary largely in the far rows, and in no more of them than chance explains.

    A rare word in a row whose target is a code could fit that row, for a gain with no limit.
    """
    design, kept = build_model(spec, rows, run, quiet=True).design, rows.weights > 0
    far = (rows.weights * signs / rows.weights.sum())[kept]
    counts = rows.sample_weight[kept] if spec.repeats else 1
    vectors, share = np.array([far, abs(far), far**2 / counts]), abs(far).sum()
    pull, squares, noise = design.project(vectors, run, n_squared=2)
    # The exponent is in effect the number of rows in which a column is far, and to one side.
    is_chance = share ** (pull**2 / (noise + 1e-300)) > LEVEL / design.n_columns
    return np.flatnonzero(is_chance & (squares > (share + (1 - share) / 3) * design.squares))


def count_hiding(rows: AnyRows, spec: Spec, s: Sizes, run: Run) -> int:
    """The rows whose ``y`` is far, if they make most of its variance and hide some feature."""
    by_partition = rows.each(attrgetter("y"))
    weights = np.concatenate(rows.each(attrgetter("weights")))
    targets = np.concatenate(by_partition).reshape(len(weights), -1).astype(float)
    medians, spreads = np.transpose([median_and_spread(each, weights) for each in targets.T])
    # Twice as far, so that no ordinary value is blamed.
    is_near = (np.abs(targets - medians) <= 2 * _FAR * spreads).all(axis=1)
    squares = weights * np.square(targets - medians).sum(axis=1)
    if not 0 < 2 * squares @ is_near < squares.sum():
        return 0
    masks = np.split(is_near, np.cumsum(list(map(len, by_partition)))[:-1])
    point, _ = quick_choice(rows.changed(_only, own=masks), spec, s, run)
    return int(np.count_nonzero(weights[~is_near])) if point.norms[0] else 0


def without_gross_errors(rows: Rows, point: RidgeFront) -> Rows:
    """With no weight where a model misses ``y`` by far more than ``y`` itself varies.

    Huber's loss resists such a row only among others. The term of a rare level could fit it.
    """
    _, spread = median_and_spread(rows.y, rows.weights)
    is_near = np.abs(rows.y - point.scores(rows.X)[0, 0]) <= 2 * _FAR * spread
    return _only(rows, is_near) if rows.weights @ is_near else rows


def _only(rows: Rows, kept: np.ndarray) -> Rows:
    return rows._replace(weights=rows.weights * kept, sample_weight=rows.sample_weight * kept)
