"""P-values from many splits: Meinshausen, Meier and Bühlmann (2009).

Features that one half of the rows chose are tested on the other, which had no say in the choice.
Each test compares the unpenalised fits with and without one feature or group.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import betainc, chdtrc

from skmosparse._choosing.candidates import TrainingSummary
from skmosparse._choosing.criteria import dispersion_about
from skmosparse._model.build import Spec, build_model
from skmosparse._model.linear import LinearModel
from skmosparse._model.losses.base import Family
from skmosparse._model.newton.minimise import Stop, minimise
from skmosparse._model.rows import Rows
from skmosparse._runtime.run import Run
from skmosparse.solvers._tuned.finish import Guesses, finish_ridge

#: The least quantile that may stand for all the splits, as the paper advises.
_LEAST_QUANTILE = 0.05
#: A penalty, as a share of a column's curvature, that only keeps separable classes finite.
_FAINT_PENALTY = 1e-9
#: An eigenvalue under this share of the greatest is that of dependent columns.
_DEPENDENT = 1e-10
#: A loss under this share of the empty model's is a perfect fit, and the rest is rounding.
_PERFECT = 1e-12
_STOP = Stop(tol=1e-6, max_iter=300)


def held_out_pvalues(
    spec: Spec, rows: Rows, chosen: np.ndarray, row_groups: np.ndarray | None, run: Run
) -> np.ndarray:
    """Test each of the `chosen` groups of columns beside the others, with Bonferroni's factor."""
    if not len(chosen):
        return np.ones(0)
    columns = np.flatnonzero(np.isin(spec.groups, chosen))
    owners, rows = (
        np.searchsorted(chosen, spec.groups[columns]),
        rows._replace(X=rows.X[:, columns]),
    )
    narrow = replace(spec, groups=owners, pinned=spec.pinned[:0], standardize=True, bounds=None)
    model, pvalues = build_model(narrow, rows, run, quiet=True), np.ones(len(chosen))
    if len(blocks := model.blocks):
        sample = TrainingSummary.of(model, spec.family, rows, run)
        n = sample.n_observations
        if row_groups is not None:
            # The rows of a group may be all but copies, so that it counts as one.
            totals = np.bincount(row_groups, rows.weights / rows.weights.max())
            n = min(n, totals.sum() ** 2 / (totals @ totals))
        dispersion = sample.dispersion
        if spec.family.has_dispersion:
            dispersion = (
                _dispersion(model, spec.family, rows, run) * n / max(n - len(columns) - 1, 1)
            )
        pvalues[owners[blocks.members[blocks.starts]]] = _tests(model, n, dispersion, run)
    return np.minimum(pvalues * len(chosen), 1)


def _dispersion(model: LinearModel, family: Family, rows: Rows, run: Run) -> float:
    whole = model.blocks.layout(np.arange(len(model.blocks))[None])
    alphas = np.array([_FAINT_PENALTY * model.balance[0]])
    (front,), _ = finish_ridge(model, [Guesses(whole, alphas, np.zeros((1, 0, 1)))], _STOP, run)
    return dispersion_about(front.at(slice(-1, None)), family, rows)


def _tests(model: LinearModel, n: float, dispersion: float | None, run: Run) -> np.ndarray:
    """For each block, the F test if the variance is unknown, or else the likelihood ratio's."""
    blocks = model.blocks
    whole = blocks.layout(np.arange(len(blocks))[None])
    layouts = whole.repeat(len(blocks) + 1, axis=0)
    owners = np.repeat(np.arange(len(blocks)), blocks.sizes)
    layouts[1 + owners, len(blocks.fixed) + np.arange(len(owners))] = blocks.padding
    losses = np.maximum(_least_losses(model, layouts, run), _PERFECT * model.at_zero)
    ranks = _ranks(model, layouts, run)
    # Several targets count as one, which holds however they are correlated.
    freedom, n_free_outputs = ranks[0] - ranks[1:], max(model.n_coupled - 1, 1)
    # A quadratic loss has its intercept in the centring of the columns.
    # The classes' intercepts have one direction that changes nothing, and yet has curvature.
    n_idle = model.free_intercept and model.n_coupled > 1
    n_left = n - (ranks[0] - n_idle) // n_free_outputs - (not model.free_intercept)
    if n_left <= 0:
        return np.ones(len(blocks))
    full, dropped, counts = losses[0], np.maximum(losses[1:], losses[0]), np.maximum(freedom, 1)
    if dispersion is None:
        chances = betainc(n_left / 2, counts / 2, full / dropped)
    else:
        # With all of `n`, the ratio is too large where there are few rows for each coefficient.
        chances = chdtrc(counts, 2 * n_left * (dropped - full) / dispersion)
    return np.where(freedom > 0, chances, 1)


def _least_losses(model: LinearModel, layouts: np.ndarray, run: Run) -> np.ndarray:
    alphas, losses = (
        np.full(len(layouts), _FAINT_PENALTY * model.balance[0]),
        np.empty(len(layouts)),
    )
    for part, found in minimise(model, layouts, alphas, None, _STOP, run):
        losses[part] = model.first(layouts[part], found.x, run)
    return losses


def _ranks(model: LinearModel, layouts: np.ndarray, run: Run) -> np.ndarray:
    """The free coefficients of each layout. The first has all the columns of the others."""
    zero = np.zeros((1, layouts.shape[1] * model.n_coupled, model.n_parallel))
    hessian = model.expand(layouts[:1], zero, np.zeros(1), run).hessian[0]
    tolerance = _DEPENDENT * np.linalg.eigvalsh(hessian)[-1]
    kept = np.repeat(layouts != model.blocks.padding, model.n_coupled, axis=1)
    return np.array([(np.linalg.eigvalsh(hessian[own][:, own]) > tolerance).sum() for own in kept])


def combine(pvalues: np.ndarray, n_splits: int) -> float:
    """One p-value from those of the splits that tested a feature. The other splits count as 1.

    It is the least of their quantiles, each over its level, with a charge for that choice.
    """
    levels = np.arange(1, len(pvalues) + 1) / n_splits
    ratios = (np.sort(pvalues) / levels)[levels > _LEAST_QUANTILE]
    return float(min((1 - np.log(_LEAST_QUANTILE)) * ratios.min(initial=1), 1))
