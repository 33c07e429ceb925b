"""The policy for two convex quadratics, whose front may be dented all along."""

from __future__ import annotations

import numpy as np

from skmosparse._model.interface import Model
from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.envelope import PathPoints
from skmosparse.solvers._tuned.grid import Grid
from skmosparse.solvers._tuned.ladder import pair_ladder
from skmosparse.solvers._tuned.policy import Policy, Steps
from skmosparse.solvers._tuned.spacing import lengths_within_supports, spread_evenly


class PairPolicy(Policy):
    margin, shifts = tuning.PAIR_MARGIN, (0,)

    def __init__(self, model: Model, thorough: bool) -> None:
        self.ladder, self._thorough = pair_ladder(model), thorough

    def shrinkage(self, second: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return np.zeros(len(second))

    def dent_margins(self, grid: Grid, incumbents: np.ndarray) -> np.ndarray:
        return (
            grid.dents(self.ladder.searched, incumbents).max(axis=0)
            * tuning.PAIR_DENT_RUNGS
            * self._thorough
        )

    def n_detours(self, n_blocks: int, patience: int) -> int:
        return patience

    def worth_searching(self, grid: Grid, incumbents: np.ndarray) -> np.ndarray:
        return np.ones(len(incumbents), dtype=bool)

    def first_steps(self, grid: Grid, size: int, most: int) -> Steps:
        rows = grid.of_size(size)
        index, rungs = np.nonzero(np.isfinite(grid.value[rows]))
        return Steps(rows[index], rungs, np.zeros_like(rungs))

    def next_steps(self, grid: Grid, points: PathPoints, above: np.ndarray) -> Steps:
        near = above <= tuning.PAIR_NEAR_ENVELOPE * np.ptp(points.first[above <= 0])
        return Steps.of(points.numbers, points.rungs, near, near)

    def across(self, second: np.ndarray) -> np.ndarray:
        return second

    def pick(self, line: PathPoints, n_points: int) -> PathPoints:
        return line.at(spread_evenly(line, lengths_within_supports(line, line.second), n_points))
