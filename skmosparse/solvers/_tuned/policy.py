"""What the search asks of a kind of front: its margins, and where it ends."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.envelope import PathPoints
from skmosparse.solvers._tuned.grid import Grid
from skmosparse.solvers._tuned.ladder import Ladder


class Steps(NamedTuple):
    """Cells to step from, and how many rungs to go down the ladder: up if negative."""

    numbers: np.ndarray
    rungs: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, numbers: np.ndarray, rungs: np.ndarray, up: np.ndarray, down: np.ndarray) -> Steps:
        source = np.append(np.flatnonzero(up), np.flatnonzero(down))
        return cls(numbers[source], rungs[source], np.repeat([-1, 1], [up.sum(), down.sum()]))


class Policy(ABC):
    """What is worth searching and following on a `ladder`."""

    ladder: Ladder
    #: The share by which a runner-up may trail and be kept.
    margin: float
    #: Other penalties at which to search a surrogate, as shares of its own added to it.
    shifts: tuple[float, ...]

    # Phase one

    @abstractmethod
    def shrinkage(self, second: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """See `grid.Cells`."""

    @abstractmethod
    def dent_margins(self, grid: Grid, incumbents: np.ndarray) -> np.ndarray:
        """How far a support may trail at each searched rung, and still matter to the front."""

    @abstractmethod
    def n_detours(self, n_blocks: int, patience: int) -> int:
        """How many runners-up inside dents may be centres, at each rung."""

    @abstractmethod
    def worth_searching(self, grid: Grid, incumbents: np.ndarray) -> np.ndarray:
        """Which searched rungs can still add to the front."""

    # Phase two

    def most_followed(self, size: int) -> int:
        """The supports to follow from one rung. Larger ones have paths that differ less."""
        if self.ladder.is_focused:
            return tuning.MOST_IN_FOCUS
        return min(
            max(tuning.FOLLOWING_BUDGET // max(size, 1), tuning.MOST_IN_A_SKETCH),
            tuning.MOST_AT_A_RUNG,
        )

    @abstractmethod
    def first_steps(self, grid: Grid, size: int, most: int) -> Steps:
        """The cells whose supports are to be followed: about `most` at a rung, if many tie."""

    @abstractmethod
    def next_steps(self, grid: Grid, points: PathPoints, above: np.ndarray) -> Steps:
        """Step on from the cells that are near the envelope, until the front's ends."""

    @abstractmethod
    def across(self, second: np.ndarray) -> np.ndarray:
        """The axis of ``f_2`` on which distances along the front are measured."""

    @abstractmethod
    def pick(self, line: PathPoints, n_points: int) -> PathPoints:
        """Choose the points from a finely sampled envelope."""
