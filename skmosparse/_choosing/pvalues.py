"""P-values from many splits: Meinshausen, Meier and Bühlmann (2009).

Features that one half of the rows chose are tested on the other, which had no say in the choice.
Each test compares the unpenalised fits with and without one feature or group, in units of that
feature's sandwich variance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skmosparse._choosing.candidates import effective_size
from skmosparse._choosing.measuring import known_scale
from skmosparse._choosing.sandwich import measure
from skmosparse._model.batches import invert, solve_by_lu
from skmosparse._model.build import Spec, build_model
from skmosparse._model.interface import ROUNDED_FIT
from skmosparse._model.linear import LinearModel, Point
from skmosparse._model.newton.minimise import Minima, Stop, minimise
from skmosparse._model.rows import Rows
from skmosparse._runtime.run import Run

#: The least quantile that may stand for all the splits, as the paper advises.
_LEAST_QUANTILE = 0.05
#: A penalty, as a share of a column's curvature, that only keeps separable classes finite.
_FAINT_PENALTY = 1e-9
#: An eigenvalue under this share of the greatest is that of dependent columns.
DEPENDENT = 1e-10
_STOP = Stop(tol=1e-4, max_iter=300)


def pvalues_of(spec: Spec, rows: Rows, chosen: np.ndarray, run: Run) -> np.ndarray:
    """Test each of the `chosen` groups of columns beside the others, and any covariates."""
    pvalues, tested = np.ones(len(chosen)), np.isin(spec.groups, chosen)
    if len(chosen) and len(blocks := (model := narrow_model(spec, rows, chosen, run)).blocks):
        owners, n = np.searchsorted(chosen, spec.groups[tested]), effective_size(rows, spec.repeats)
        pvalues[owners[blocks.members[blocks.starts]]] = _tests(model, spec, n, run)
    return pvalues


def narrow_model(spec: Spec, rows: Rows, chosen: np.ndarray, run: Run) -> LinearModel:
    """That of the `chosen` groups' columns and then the covariates, with no constraint."""
    tested = np.flatnonzero(np.isin(spec.groups, chosen))
    rows = rows._replace(X=rows.X[:, [*tested, *spec.covariates]])
    owners = np.searchsorted(chosen, spec.groups[tested])
    narrow = replace(
        spec,
        groups=np.append(owners, np.full(len(spec.covariates), len(chosen))),
        pinned=spec.pinned[:0],
        standardize=True,
        by_bulk=False,
        bounds=None,
        barred=(),
        covariates=tuple(range(len(tested), rows.X.shape[1])),
    )
    return build_model(narrow, rows, run, quiet=True)


def _tests(model: LinearModel, spec: Spec, n: float, run: Run) -> list[float]:
    blocks, alpha = model.blocks, _FAINT_PENALTY * model.balance[0]
    layouts = blocks.layout(np.arange(len(blocks))[None]).repeat(len(blocks) + 1, axis=0)
    owners = np.repeat(np.arange(len(blocks)), blocks.sizes)
    layouts[1 + owners, len(blocks.fixed) + np.arange(len(owners))] = blocks.padding
    x = np.empty((len(layouts), layouts.shape[1] * model.n_coupled, model.n_parallel))
    ((_, full),) = minimise(model, layouts[:1], np.array([alpha]), None, _STOP, run)
    x[0], rest = full.x[0], layouts[1:]
    starts = None if model.is_quadratic else _without_each(model, full, rest, run)
    for part, found in minimise(model, rest, np.full(len(rest), alpha), starts, _STOP, run):
        x[1:][part] = found.x
    losses = np.maximum(model.first(layouts, x, run), ROUNDED_FIT * model.at_zero)
    ranks = _ranks(model, layouts, run)
    whole = Point(layouts[0], model.by_output(x)[0], alpha)
    (sandwich,) = measure(model, [whole], known_scale(spec.family, n), run)
    excess = np.bincount(owners, sandwich.excess[len(blocks.fixed) :]) / blocks.sizes
    gains = losses[1:] - losses[0]
    if not model.is_quadratic:
        # A likelihood ratio is too large where there are few rows for each coefficient.
        gains *= max(1 - ranks[0] / n, 0)
    return list(map(sandwich.chance, gains, ranks[0] - ranks[1:], excess))


def _without_each(model: LinearModel, full: Minima, layouts: np.ndarray, run: Run) -> np.ndarray:
    """A start for each layout: its minimiser by the `full` fit's expansion, if that beats zero."""
    dropped = (layouts == model.blocks.padding).repeat(model.n_coupled, axis=1)
    (inverse,), x = invert(full.hessian), full.x[0]
    moves = [inverse[:, k] @ solve_by_lu(inverse[k][:, k], x[k]) for k in dropped]
    starts = (x - np.array(moves)) * ~dropped[:, :, None]
    with np.errstate(over="ignore", invalid="ignore"):
        starts[~(model.first(layouts, starts, run) < model.at_zero)] = 0
    return starts


def _ranks(model: LinearModel, layouts: np.ndarray, run: Run) -> np.ndarray:
    """The independent columns of each layout. The first has all the columns of the others."""
    zero = np.zeros((1, layouts.shape[1], model.n_outputs))
    hessian = model.approximate(layouts[:1], zero, np.zeros(1), run).hessian[0]
    tolerance, kept = DEPENDENT * np.linalg.eigvalsh(hessian)[-1], layouts != model.blocks.padding
    return np.array([(np.linalg.eigvalsh(hessian[own][:, own]) > tolerance).sum() for own in kept])


def combine(pvalues: np.ndarray, n_splits: int) -> float:
    """One p-value from those of the splits that tested a feature. The other splits count as 1.

    It is the least of their quantiles, each over its level, with a charge for that choice.
    """
    levels = np.arange(1, len(pvalues) + 1) / n_splits
    ratios = (np.sort(pvalues) / levels)[levels > _LEAST_QUANTILE]
    return float(min((1 - np.log(_LEAST_QUANTILE)) * ratios.min(initial=1), 1))
