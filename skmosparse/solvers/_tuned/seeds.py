"""Bridges between the grid and the paper's forms: points on supports, and whole points."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from skmosparse._model.blocks import prepend, variables_of
from skmosparse._model.interface import Model, Objectives, RidgeModel
from skmosparse.solvers._tuned.envelope import cells
from skmosparse.solvers._tuned.finish import NO_GUESSES, Guesses
from skmosparse.solvers._tuned.grid import Grid

#: The variables of a support, and their values.
Seed = tuple[np.ndarray, np.ndarray]


def supports_of_seeds(model: Model, n_blocks: int, seeds: list[Seed]) -> np.ndarray:
    """The distinct supports of `seeds`. Blocks must be single variables."""
    outside = (~np.isin(model.blocks.members, variables) for variables, _ in seeds)
    return np.unique(
        [np.sort(np.argsort(each, kind="stable")[:n_blocks]) for each in outside], axis=0
    )


def leading_seeds(model: Model, grid: Grid, rungs: np.ndarray, size: int) -> list[Seed]:
    """Every cell of each support that leads at one of `rungs`."""
    found = cells(grid, np.unique(grid.incumbents(rungs[grid.reached(rungs, size)], size)))
    layouts = variables_of(model.blocks.layout(grid.supports[found.numbers]), model.n_outputs)
    seeds = []
    for variables, x in zip(layouts, grid.points(found.numbers, found.rungs)[0], strict=True):
        n_real = np.count_nonzero(variables < model.n_columns * model.n_outputs)
        order = np.argsort(variables)[:n_real]
        seeds.append((variables[order], x.ravel()[order]))
    return seeds


def guesses_from_points(
    objectives: Objectives, model: RidgeModel, points: sparse.csr_array
) -> Guesses:
    """Nearly stationary points, none of them zero, at the weights that make them so."""
    blocks, n_outputs = model.blocks, model.n_outputs
    rows = [points[[k]].toarray().reshape(-1, n_outputs) for k in range(points.shape[0])]
    if not rows:
        return NO_GUESSES
    supports = [np.flatnonzero(w.any(axis=1)) for w in rows]
    columns = np.full((len(rows), max(map(len, supports))), blocks.padding)
    x, alphas = np.zeros((*columns.shape, n_outputs)), np.empty(len(rows))
    for k, (w, support) in enumerate(zip(rows, supports, strict=True)):
        columns[k, : len(support)], x[k, : len(support)] = support, w[support]
        on_support = objectives.restrict(variables_of(support, n_outputs))
        gradient, point = on_support.jacobian(w[support].ravel())
        alphas[k] = -(gradient @ point) / (point @ point)
    intercept = blocks.unpenalised
    x = np.pad(x, ((0, 0), (len(intercept), 0), (0, 0))).reshape(len(x), -1, model.n_parallel)
    return Guesses(prepend(intercept, columns), np.maximum(alphas, 1e-9 * model.balance[0]), x)
