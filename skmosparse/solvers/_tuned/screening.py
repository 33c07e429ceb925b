"""Working sets: the blocks that a quadratic model takes in, when there are too many for all."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, invert
from skmosparse._model.interface import Model
from skmosparse._runtime.pieces import PIECE, slices
from skmosparse._runtime.run import Run
from skmosparse._steps.newton import JITTER
from skmosparse.solvers._tuned.pricing import move_gains
from skmosparse.solvers._tuned.tuning import FEW_VARIABLES, LEAST_SPARE_BLOCKS, SPARE_VARIABLES


def working_size(model: Model, s: int) -> int:
    """How many blocks a model holds in a search among supports of `s` blocks."""
    blocks = model.blocks
    n_variables = len(blocks.members) * model.n_coupled
    if n_variables <= FEW_VARIABLES:
        return len(blocks)
    return min(
        s + max(SPARE_VARIABLES * len(blocks) // n_variables, s, LEAST_SPARE_BLOCKS), len(blocks)
    )


def working_sets(
    model: Model,
    supports: np.ndarray,
    required: np.ndarray,
    x: np.ndarray,
    alphas: np.ndarray,
    hidden: np.ndarray,
    size: int,
    run: Run,
) -> np.ndarray:
    """The `required` blocks, the `hidden` columns, and what promises most at each support."""
    blocks = model.blocks
    # The supports of several sizes may fill the usual room between them.
    n_required = (np.diff(np.sort(required, axis=1), append=blocks.null) > 0).sum(axis=1).max()
    size = min(max(size, n_required + LEAST_SPARE_BLOCKS), len(blocks))
    if size == len(blocks):
        return np.tile(np.arange(size), (len(x), 1))
    columns = blocks.layout(supports)
    x = x[:, : columns.shape[1] * model.n_coupled]
    # Of duplicated columns the first must get in, whatever the rounding.
    handicap = np.linspace(0, 1e-6, len(blocks))

    def screen(part: slice) -> np.ndarray:
        by_column = _promise(model, columns[part], x[part], alphas[part], run)
        rows, places = np.nonzero(hidden[part] != blocks.padding)
        by_column[rows, hidden[part][rows, places]] = 1e300
        promise = blocks.totals(by_column)
        promise -= handicap * np.abs(promise)
        rows, places = np.nonzero(required[part] != blocks.null)
        promise[rows, required[part][rows, places]] = np.inf
        return np.sort(np.argpartition(promise, -size, axis=1)[:, -size:], axis=1)

    parts = slices(len(x), model.screening_batch(columns.shape[1]))
    return np.vstack([screen(part) for part in parts])


def _promise(
    model: Model, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
) -> np.ndarray:
    """For each column, the gain of its best swap; or of adding it, where blocks are groups."""
    gradient, diagonal, cross, hessian = model.screening_terms(columns, x, alphas, run)
    diagonals(hessian)[...] *= 1 + JITTER
    inverse, n_fixed = invert(hessian, run), len(model.blocks.fixed)
    w = x.reshape(*columns.shape, gradient.shape[2])

    def gains(part: slice) -> np.ndarray:
        rows, own, slope = cross[:, :, part], diagonal[:, part], gradient[:, part]
        if model.blocks.single and columns.shape[1] > n_fixed:
            return move_gains(inverse, rows, own, w, -slope)[0][:, n_fixed:].max(axis=1)
        schur = own - np.einsum("bij,bij->bj", rows, inverse @ rows)
        return np.square(slope).sum(axis=2) / np.maximum(schur, JITTER * own + 1e-300)

    parts = slices(diagonal.shape[1], max(PIECE // max(columns.size, 1), 256))
    return np.hstack(list(run.chunks(gains, parts, heavy=len(parts) > 4)))
