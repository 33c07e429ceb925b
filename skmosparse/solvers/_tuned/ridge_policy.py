"""The policy for a loss against the norm, whose front starts at the baseline."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import best_few
from skmosparse._model.interface import RidgeModel
from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.envelope import Samples
from skmosparse.solvers._tuned.ladder import ridge_ladder
from skmosparse.solvers._tuned.policy import Policy, Steps
from skmosparse.solvers._tuned.spacing import along_ridge_paths, near_nodes
from skmosparse.solvers._tuned.table import Table
from skmosparse.solvers._tuned.tuning import FAINT_GAIN, NEAR_ENVELOPE, TIE


class RidgePolicy(Policy):
    margin, shifts = tuning.RIDGE_MARGIN, tuning.RIDGE_SHIFTS

    def __init__(self, model: RidgeModel, thorough: bool, for_fold: bool = False) -> None:
        self.ladder = ridge_ladder(model, thorough, for_fold)
        self._searched = self.ladder.searched
        self._thorough, self._at_zero, self._exact = thorough, model.at_zero, model.is_quadratic
        self._negligible = model.at_zero * (tuning.PERFECT_FIT if self._exact else tuning.SEPARATED)

    def shrinkage(self, second: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return np.minimum(-rate / (2 * second + 1e-300), 1)

    def dent_margins(self, table: Table, leaders: np.ndarray) -> np.ndarray:
        return self._dents(table, self._searched, leaders).max(axis=0)

    def _dents(self, table: Table, rungs: np.ndarray, leaders: np.ndarray) -> np.ndarray:
        return table.dents(rungs, leaders) if self._thorough else np.zeros((2, len(rungs)))

    def n_detours(self, n_blocks: int, patience: int) -> int:
        return tuning.DETOUR_BUDGET // n_blocks

    def worth_searching(self, table: Table, leaders: np.ndarray) -> np.ndarray:
        best = table.value[leaders, self._searched]
        saturated = table.slopes(leaders, self._searched) < tuning.SATURATED * table.significance(
            best
        )
        alike = leaders[1:] == leaders[:-1]
        amid_alike = np.append(alike[:-1] & alike[1:], False)
        return np.append(True, (best[:-1] > self._negligible) & ~(saturated[:-1] & amid_alike))

    def first_steps(self, table: Table, size: int, most: int) -> Steps:
        """The nodes whose paths may touch the envelope before the next rung."""
        searched, rows = self._searched[table.reached(self._searched, size)], table.of_size(size)
        index, places = np.nonzero(np.isfinite(table.value[rows[:, None], searched]))
        numbers, rungs, leaders = rows[index], searched[places], table.leaders(searched, size)
        above, move = _compare_parabolas(table, numbers, places, searched, leaders)
        near = above <= NEAR_ENVELOPE
        trail = table.value[numbers, rungs] - table.value[leaders, searched][places]
        in_dent = trail < self._dents(table, searched, leaders)[:, places]
        up = in_dent[0] | (near & (move <= 0)).any(axis=1)
        down = in_dent[1] | (near & (move >= 0)).any(axis=1)
        few = _few_at_each_rung(rungs, above.min(axis=1), up | down, most)
        steps = Steps.of(numbers, rungs, up & few, down & few)
        return steps._replace(directions=steps.directions * self._moving(table, *steps[:2]))

    def next_steps(self, table: Table, points: Samples, above: np.ndarray) -> Steps:
        numbers, rungs, scale = points.numbers, points.rungs, table.significance(points.first)
        near, gains = above <= NEAR_ENVELOPE * scale, self._at_zero - points.first
        # Above the searched rungs, paths are all but straight and no longer change places.
        leading = (above <= tuning.ON_ENVELOPE * scale) & (gains > FAINT_GAIN * gains.max())
        up = np.where(rungs > self._searched[0], near, leading)
        # The loss that a path has left to gain is at most about its slope in log(alpha).
        slopes = table.slopes(numbers, rungs)
        down = near & (above <= 2 * slopes + TIE * scale) & (points.first > self._negligible)
        moving = self._moving(table, numbers, rungs) & _few_at_each_rung(
            rungs, above, up | down, tuning.MOST_AT_A_RUNG
        )
        return Steps.of(numbers, rungs, up & moving, down & moving)

    def _moving(self, table: Table, numbers: np.ndarray, rungs: np.ndarray) -> np.ndarray:
        """Which nodes have not yet come to the end of their paths."""
        scale = table.significance(table.value[numbers, rungs])
        return (rungs < self.ladder.last_close) | (table.slopes(numbers, rungs) > TIE * scale)

    def across(self, second: np.ndarray) -> np.ndarray:
        return np.sqrt(second)

    def pick(self, line: Samples, n_points: int) -> Samples:
        # The baseline takes one of the points.
        return along_ridge_paths(self._trimmed(line), n_points - 1)

    def pick_few(self, line: Samples, n_points: int) -> Samples:
        return near_nodes(self._trimmed(line), n_points - 1, self._at_zero)

    def _trimmed(self, line: Samples) -> Samples:
        """Leave out what is as good as the baseline, and what follows a separation."""
        gains = self._at_zero - line.first
        kept = (line.rungs >= self._searched[0]) | (gains >= FAINT_GAIN * gains[-1])
        if not self._exact:
            kept[1:] &= line.first[:-1] > self._negligible
        return line.at(kept)


def _compare_parabolas(
    table: Table, numbers: np.ndarray, places: np.ndarray, searched: np.ndarray, leaders: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each node's path is above the best of its rung at nearby norms, and those norms.

    Along a ridge path ``1 / ‖w‖`` is nearly linear in alpha, which makes the loss nearly a
    parabola in ``‖w‖``. The norms are returned as moves from each node's own.
    """
    rungs = searched[places]
    alpha, second = table.alphas[rungs, None], table.second[numbers, rungs, None]
    norm, leading = np.sqrt(2 * second), np.sqrt(2 * table.second[leaders, searched])
    beside = np.append(leading[0] / 8, leading[:-1]), np.append(leading[1:], 2 * leading[-1])
    way = np.linspace(0, 0.7, 8)
    levels = np.hstack([leading[:, None] ** (1 - way) * side[:, None] ** way for side in beside])

    rate = np.maximum(-table.rate[numbers, rungs, None], 1e-30 * second + 1e-300)
    bend = alpha * np.maximum(2 * second / rate - 1, 1e-9)
    move = np.minimum(levels[places] - norm, alpha * norm / bend)
    at_node = table.value[numbers, rungs, None] - alpha * second
    losses = at_node - move * (alpha * norm - bend * move / 2)
    least = np.full(levels.shape, np.inf)
    np.minimum.at(least, places, losses)
    return (losses - least[places]) / table.significance(least)[places], move


def _few_at_each_rung(
    rungs: np.ndarray, above: np.ndarray, wanted: np.ndarray, most: int
) -> np.ndarray:
    """The nearest of the `wanted` nodes."""
    few, index = np.zeros_like(wanted), np.flatnonzero(wanted)
    few[index[best_few(rungs[index], above[index], most)]] = True
    return few
