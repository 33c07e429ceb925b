"""How far the chosen coefficients may be from the truth, if the chosen features are taken as given.

Read as a prior, the penalty gives them the covariance ``φ·(H + αI)⁻¹``, where ``φ`` is the noise
that the default rule measures. Bands from it allow for the shrinkage as well as for the noise, and
cover a true curve at about their level, on average over the rows (Wahba, 1983; Nychka, 1988).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from skmosparse._choosing.candidates import effective_size
from skmosparse._choosing.measuring import known_scale
from skmosparse._choosing.sandwich import measure
from skmosparse._model.rows import Rows
from skmosparse._runtime.run import Run
from skmosparse.estimators._problem import Data, training_model
from skmosparse.estimators._state import fit_of


def deviates(estimator: Any, data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Some sorted columns, and moves of their coefficients, (n_moves, n_outputs, len(columns)).

    The variance of any linear function of the coefficients is the sum of its squares over the
    moves. Other columns' coefficients are taken to be zero for certain.
    """
    fit = fit_of(estimator)
    chosen = fit.front.at(np.array([fit.pick.point]))
    with Run().active() as run:
        model, rows, spec = training_model(estimator, data, run)
        point = model.from_user(replace(chosen, alphas=np.nan_to_num(chosen.alphas, posinf=0)))
        is_real = point.columns < model.n_columns
        if not is_real.any():
            return np.zeros(0, np.intp), np.zeros((0, chosen.coefs.shape[1], 0))
        scale = known_scale(spec.family, effective_size(rows, spec.repeats))
        (noise,) = measure(model, [point], scale, run)
        x = point.coefficients.T.reshape(1, -1, model.n_parallel)
        (hessian,) = model.expand(point.columns[None], x, np.array([point.alpha]), run).hessian
    curvatures, axes = np.linalg.eigh(hessian)
    axes /= np.sqrt(np.maximum(curvatures, np.finfo(float).eps * curvatures[-1]))
    columns = point.columns[is_real]
    moves = axes.T.reshape(len(axes), -1, model.n_coupled).transpose(0, 2, 1)[:, :, is_real]
    if model.n_parallel > 1:
        moves = moves * np.sqrt(noise.n_outputs * _shares_of_noise(chosen, rows))[:, None]
    # A group's columns share their mean excess, since a single one's is noisy.
    groups = np.unique(spec.groups[columns], return_inverse=True)[1]
    excess = (np.bincount(groups, noise.excess[is_real]) / np.bincount(groups))[groups]
    moves = moves * np.sqrt(noise.scale * excess) / model.design.units[columns]
    # The rule shrinks more than this prior would, since it aims at prediction. Without the
    # resulting bias as one more move, bands miss the peaks of strong curves.
    pull = axes @ (axes.T @ (point.alpha * model.second(point.columns[None], x)[1][0]))
    shrinkage = model.by_output(pull[None])[:, :, is_real] / model.design.units[columns]
    moves = np.concatenate([moves, shrinkage])
    moves = model.loss.for_user(moves, np.zeros(moves.shape[:2]))[0]
    order = np.argsort(columns)
    return columns[order], moves[:, :, order]


def _shares_of_noise(chosen: Any, rows: Rows) -> np.ndarray:
    """Of several targets, which share one Hessian."""
    squares = np.square(chosen.scores(rows.X)[0] - rows.y.T) @ rows.weights
    return squares / max(squares.sum(), 1e-300)
