"""The policy for a loss against the norm, whose front starts at the baseline."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import best_few
from skmosparse._model.interface import RidgeModel
from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.envelope import PathPoints
from skmosparse.solvers._tuned.grid import Grid
from skmosparse.solvers._tuned.ladder import Ladder, ridge_ladder
from skmosparse.solvers._tuned.policy import Policy, Steps
from skmosparse.solvers._tuned.spacing import along_ridge_paths, near_cells
from skmosparse.solvers._tuned.tuning import FAINT_GAIN, NEAR_ENVELOPE, TIE


class RidgePolicy(Policy):
    margin, shifts = tuning.RIDGE_MARGIN, tuning.RIDGE_SHIFTS

    def __init__(self, model: RidgeModel, thorough: bool, ladder: Ladder | None = None) -> None:
        self.ladder = ladder or ridge_ladder(model, thorough)
        self._searched = self.ladder.searched
        self._thorough, self._at_zero, self._exact = thorough, model.at_zero, model.is_quadratic
        self._negligible = model.at_zero * model.negligible

    def shrinkage(self, second: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return np.minimum(-rate / (2 * second + 1e-300), 1)

    def dent_margins(self, grid: Grid, incumbents: np.ndarray) -> np.ndarray:
        return self._dents(grid, self._searched, incumbents).max(axis=0)

    def _dents(self, grid: Grid, rungs: np.ndarray, incumbents: np.ndarray) -> np.ndarray:
        return grid.dents(rungs, incumbents) if self._thorough else np.zeros((2, len(rungs)))

    def n_detours(self, n_blocks: int, patience: int) -> int:
        return tuning.DETOUR_BUDGET // n_blocks

    def worth_searching(self, grid: Grid, incumbents: np.ndarray) -> np.ndarray:
        best = grid.value[incumbents, self._searched]
        saturated = grid.slopes(incumbents, self._searched) < tuning.SATURATED * grid.significance(
            best
        )
        alike = incumbents[1:] == incumbents[:-1]
        amid_alike = np.append(alike[:-1] & alike[1:], False)
        return np.append(True, (best[:-1] > self._negligible) & ~(saturated[:-1] & amid_alike))

    def first_steps(self, grid: Grid, size: int, most: int) -> Steps:
        """The cells whose paths may touch the envelope before the next rung."""
        searched, rows = self._searched[grid.reached(self._searched, size)], grid.of_size(size)
        index, places = np.nonzero(np.isfinite(grid.value[rows[:, None], searched]))
        numbers, rungs, incumbents = rows[index], searched[places], grid.incumbents(searched, size)
        above, move = _compare_parabolas(grid, numbers, places, searched, incumbents)
        near = above <= NEAR_ENVELOPE
        trail = grid.value[numbers, rungs] - grid.value[incumbents, searched][places]
        in_dent = trail < self._dents(grid, searched, incumbents)[:, places]
        up = in_dent[0] | (near & (move <= 0)).any(axis=1)
        down = in_dent[1] | (near & (move >= 0)).any(axis=1)
        few = _few_at_each_rung(rungs, above.min(axis=1), up | down, most)
        steps = Steps.of(numbers, rungs, up & few, down & few)
        return steps._replace(directions=steps.directions * self._moving(grid, *steps[:2]))

    def next_steps(self, grid: Grid, points: PathPoints, above: np.ndarray) -> Steps:
        numbers, rungs, scale = points.numbers, points.rungs, grid.significance(points.first)
        near, gains = above <= NEAR_ENVELOPE * scale, self._at_zero - points.first
        # Above the searched rungs, paths are all but straight and no longer change places.
        leading = (above <= tuning.ON_ENVELOPE * scale) & (gains > FAINT_GAIN * gains.max())
        up = np.where(rungs > self._searched[0], near, leading)
        # The loss that a path has left to gain is at most about its slope in log(alpha).
        slopes = grid.slopes(numbers, rungs)
        down = near & (above <= 2 * slopes + TIE * scale) & (points.first > self._negligible)
        most = self.most_followed(grid.sizes[numbers].max(initial=0))
        moving = self._moving(grid, numbers, rungs)
        moving &= _few_at_each_rung(rungs, above, up | down, most)
        return Steps.of(numbers, rungs, up & moving, down & moving)

    def _moving(self, grid: Grid, numbers: np.ndarray, rungs: np.ndarray) -> np.ndarray:
        """Which cells have not yet come to the end of their paths."""
        scale = grid.significance(grid.value[numbers, rungs])
        return (rungs < self.ladder.last_close) | (grid.slopes(numbers, rungs) > TIE * scale)

    def across(self, second: np.ndarray) -> np.ndarray:
        return np.sqrt(second)

    def pick(self, line: PathPoints, n_points: int) -> PathPoints:
        # The baseline takes one of the points.
        return along_ridge_paths(self._trimmed(line), n_points - 1)

    def pick_few(self, line: PathPoints, n_points: int) -> PathPoints:
        return near_cells(self._trimmed(line), n_points - 1, self._at_zero)

    def _trimmed(self, line: PathPoints) -> PathPoints:
        """Leave out what is as good as the baseline, and what follows a separation."""
        gains = self._at_zero - line.first
        kept = (line.rungs >= self._searched[0]) | (gains >= FAINT_GAIN * gains[-1])
        if not self._exact:
            kept[1:] &= line.first[:-1] > self._negligible
        return line.at(kept)


def _compare_parabolas(
    grid: Grid,
    numbers: np.ndarray,
    places: np.ndarray,
    searched: np.ndarray,
    incumbents: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """How far each cell's path is above the best of its rung at nearby norms, and those norms.

    Along a ridge path ``1 / ‖w‖`` is nearly linear in alpha, which makes the loss nearly a
    parabola in ``‖w‖``. The norms are returned as moves from each cell's own.
    """
    rungs = searched[places]
    alpha, second = grid.alphas[rungs, None], grid.second[numbers, rungs, None]
    norm, leading = np.sqrt(2 * second), np.sqrt(2 * grid.second[incumbents, searched])
    beside = np.append(leading[0] / 8, leading[:-1]), np.append(leading[1:], 2 * leading[-1])
    way = np.linspace(0, 0.7, 8)
    levels = np.hstack([leading[:, None] ** (1 - way) * side[:, None] ** way for side in beside])

    rate = np.maximum(-grid.rate[numbers, rungs, None], 1e-30 * second + 1e-300)
    bend = alpha * np.maximum(2 * second / rate - 1, 1e-9)
    move = np.minimum(levels[places] - norm, alpha * norm / bend)
    at_cell = grid.value[numbers, rungs, None] - alpha * second
    losses = at_cell - move * (alpha * norm - bend * move / 2)
    least = np.full(levels.shape, np.inf)
    np.minimum.at(least, places, losses)
    return (losses - least[places]) / grid.significance(least)[places], move


def _few_at_each_rung(
    rungs: np.ndarray, above: np.ndarray, wanted: np.ndarray, most: int
) -> np.ndarray:
    """The nearest of the `wanted` cells."""
    few, index = np.zeros_like(wanted), np.flatnonzero(wanted)
    few[index[best_few(rungs[index], above[index], most)]] = True
    return few
