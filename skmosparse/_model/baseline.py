"""The fit on the unpenalised columns alone, and the covariates that it cannot determine."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.minimise import Stop, minimise
from skmosparse._model.partitions import Partitions
from skmosparse._runtime.run import Run

#: A direction with less than this share of its columns' curvature is one of collinear columns.
_COLLINEAR = 1e-9
#: One that the baseline leaves with less than this share of it is on an endless slope.
_SATURATED = 1e-8
#: A column takes part in such a direction from this share of its length.
_TAKES_PART = 0.01


def from_baseline(model: LinearModel, run: Run) -> tuple[Partitions, np.ndarray]:
    """Fit the unpenalised columns alone. Return partitions that count from there, and that fit."""
    columns, stop = model.blocks.unpenalised, Stop(tol=1e-10, max_iter=300, final=True)
    ((_, found),) = minimise(model, columns[None], np.zeros(1), None, stop, run)
    (coefficients,) = model.by_output(found.x)
    partitions = model.partitions.moved(columns, coefficients)
    partitions.loss.at_zero = float(model.first(columns[None], found.x, run)[0])
    return partitions, coefficients


class Undetermined(NamedTuple):
    """Covariates whose coefficients have no one best value."""

    collinear: np.ndarray
    separating: np.ndarray


def undetermined(model: LinearModel, run: Run) -> Undetermined:
    blocks, n_classes = model.blocks, model.n_coupled
    if not len(blocks.covariates):
        return Undetermined(blocks.covariates, blocks.covariates)
    assert model.baseline is not None
    columns = np.tile(blocks.unpenalised, (2, 1))
    empty = -model.baseline.T.reshape(-1, model.n_parallel)
    hessians = model.expand(columns, np.array([empty, 0 * empty]), np.zeros(2), run).hessian
    squares = np.append(model.design.squares, 1)[blocks.unpenalised].repeat(n_classes)
    roots = np.sqrt(model.loss.curvature_at_zero * squares)
    at_empty, at_baseline = hessians / roots / roots[:, None]

    def taking_part(directions: np.ndarray) -> np.ndarray:
        shares = np.linalg.norm(directions, axis=1).reshape(-1, n_classes).max(axis=1)
        return np.intersect1d(blocks.unpenalised[shares > _TAKES_PART], blocks.covariates)

    values, axes = np.linalg.eigh(at_empty)
    firm = axes[:, values > _COLLINEAR]
    left, turned = np.linalg.eigh(firm.T @ at_baseline @ firm)
    saturated = firm @ turned[:, left < _SATURATED]
    return Undetermined(taking_part(axes[:, values <= _COLLINEAR]), taking_part(saturated))
