"""The policy for two convex quadratics, whose front may be dented all along."""

from __future__ import annotations

import numpy as np

from skmosparse._model.interface import Model
from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.envelope import Samples
from skmosparse.solvers._tuned.ladder import pair_ladder
from skmosparse.solvers._tuned.policy import Policy, Steps
from skmosparse.solvers._tuned.spacing import lengths_within_supports, spread_evenly
from skmosparse.solvers._tuned.table import Table


class PairPolicy(Policy):
    margin, shifts = tuning.PAIR_MARGIN, (0,)

    def __init__(self, model: Model, thorough: bool) -> None:
        self.ladder, self._thorough = pair_ladder(model), thorough

    def shrinkage(self, second: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return np.zeros(len(second))

    def dent_margins(self, table: Table, leaders: np.ndarray) -> np.ndarray:
        return (
            table.dents(self.ladder.searched, leaders).max(axis=0)
            * tuning.PAIR_DENT_RUNGS
            * self._thorough
        )

    def n_detours(self, n_blocks: int, patience: int) -> int:
        return patience

    def worth_searching(self, table: Table, leaders: np.ndarray) -> np.ndarray:
        return np.ones(len(leaders), dtype=bool)

    def first_steps(self, table: Table, size: int, most: int) -> Steps:
        rows = table.of_size(size)
        index, rungs = np.nonzero(np.isfinite(table.value[rows]))
        return Steps(rows[index], rungs, np.zeros_like(rungs))

    def next_steps(self, table: Table, points: Samples, above: np.ndarray) -> Steps:
        near = above <= tuning.PAIR_NEAR_ENVELOPE * np.ptp(points.first[above <= 0])
        return Steps.of(points.numbers, points.rungs, near, near)

    def across(self, second: np.ndarray) -> np.ndarray:
        return second

    def pick(self, line: Samples, n_points: int) -> Samples:
        return line.at(spread_evenly(line, lengths_within_supports(line, line.second), n_points))
