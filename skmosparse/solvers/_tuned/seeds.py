"""Bridges between the table of paths and the paper's form of a start: points on supports."""

from __future__ import annotations

import numpy as np

from skmosparse.problems._blocks import spread
from skmosparse.solvers._tuned.envelope import nodes
from skmosparse.solvers._tuned.paths import Paths

#: The variables of a support, and their values.
Seed = tuple[np.ndarray, np.ndarray]


def enter_seeds(paths: Paths, seeds: list[Seed]) -> None:
    """Solve each seed's support at every searched rung. Blocks must be single variables."""
    members, supports = paths.problem._blocks.members, []
    for variables, _ in seeds:
        inside = np.isin(members, variables)
        supports.append(np.sort(np.argsort(~inside, kind="stable")[: paths.n_blocks]))
    paths.solve_everywhere(np.unique(supports, axis=0))


def leading_seeds(paths: Paths) -> list[Seed]:
    """Every node of each support that leads at some rung."""
    problem = paths.problem
    chosen = np.zeros(paths.value.shape, dtype=bool)
    chosen[paths.leaders(paths.searched)] = True
    found = nodes(paths, chosen & np.isfinite(paths.value))
    layouts = spread(paths.layout(found.numbers), problem._n_outputs)
    seeds = []
    for variables, x in zip(layouts, paths.points(found.numbers, found.rungs)[0], strict=True):
        order = np.argsort(variables)[: np.count_nonzero(variables < problem.n_variables)]
        seeds.append((variables[order], x.ravel()[order]))
    return seeds
