"""A far value in ``X``, such as a code for missing data, can make a strong column useless."""

from __future__ import annotations

import numpy as np

from skmosparse._model.linear import LinearModel
from skmosparse._model.partitions import Partition
from skmosparse._model.passes import sum_over_rows
from skmosparse._model.projections import residual_slopes
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.run import Run

#: A bulk is clearly strong if it would gain this share of the loss that is left, and so many times
#: what noise would. That is over five standard errors, which no search among columns explains.
_SHARE, _TIMES_NOISE = 0.01, 30
#: A long tail has entries between each two of these shares of the way to its farthest value. Codes
#: leave a gap, even if there are two.
_BANDS = np.array([0.02, 0.1, 0.5])


def hidden_by_far_values(
    model: LinearModel, fit: RidgeFront, scale: float, or_shrunk: bool, run: Run
) -> dict[int, float]:
    """The columns whose bulk would improve a `fit` of one point, but for their far values.

    Each comes with its farthest value. `scale` is that of the noise. With `or_shrunk`, those
    that the fit holds count too, as do those whose far values cost nothing.
    """
    design, loss = model.design, fit.objectives[0, 0]
    far, means, variances, *_ = design.outliers
    if not len(far):
        return {}
    columns, coefficients, alpha = model.from_user(fit)
    slopes, excess, bend = model.partitions.total(
        residual_slopes, run, columns[None], coefficients[None], None
    )
    slopes = slopes[:, far] - excess
    steps = -slopes / (bend * (variances + np.square(means) * (design.centres[far] == 0)) + 1e-300)
    gains = -(slopes * steps).sum(axis=0) / 2
    is_strong = gains > max(_SHARE * loss, _TIMES_NOISE * scale * model.n_outputs / 2)
    is_strong |= or_shrunk & np.isin(far, fit.columns[fit.in_use[0]])
    found = {}
    for k in np.flatnonzero(is_strong & model.usable[far]):
        extremes = np.array([design.low[far[k]], design.high[far[k]]])
        value = extremes[np.abs(extremes - means[k]).argmax()]
        (n_between,) = model.partitions.total(_count_between, run, far[k], means[k], value)
        # A far value that agrees with its row's class adds no loss along the bulk's own step.
        moved = np.append(columns, far[k])[None], np.c_[coefficients, steps[:, k]][None]
        (reached,), *_ = model.partitions.total(sum_over_rows, run, *moved, 0)
        penalty = alpha / 2 * np.square(steps[:, k]).sum()
        if not n_between.all() and (or_shrunk or reached + penalty > loss):
            found[int(far[k])] = value * design.units[far[k]]
    return found


def _count_between(
    partition: Partition, run: Run, column: int, mean: float, value: float
) -> list[np.ndarray]:
    """The entries in each of the `_BANDS` on the way from a bulk's `mean` to a far `value`."""
    (entries,) = partition.design.take(np.array([column])) + partition.design.centres[column]
    return [np.histogram((entries - mean) / (value - mean), _BANDS)[0]]
