"""Several objectives as one, whose minimum lies at a chosen place on their front."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.interface import Objectives

# A weighted sum, the limit at 0, misses every concave part of a front. The greatest excess, the
# limit at infinity, reaches all of it but has kinks.
SHARPNESS = 20.0


class Goal(NamedTuple):
    """To lower a smooth maximum of the objectives' excesses over `target`, in units of `extents`.

    An objective whose target is infinite does not count.
    """

    target: np.ndarray
    extents: np.ndarray

    def level(self, values: np.ndarray) -> float:
        if not np.isfinite(values).all():
            return np.inf
        excess = (values - self.target) / self.extents
        return float(np.logaddexp.reduce(SHARPNESS * excess)) / SHARPNESS

    def shares(self, values: np.ndarray) -> np.ndarray:
        """The level's derivatives in the excesses. They sum to one."""
        excess = (values - self.target) / self.extents
        shares = np.exp(SHARPNESS * (excess - excess.max()))
        return shares / shares.sum()


class Level(Objectives):
    """A goal's level, as a problem of one objective."""

    n_objectives = 1

    def __init__(self, problem: Objectives, goal: Goal) -> None:
        self._problem, self._goal, self.n_variables = problem, goal, problem.n_variables
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def _values(self, x: np.ndarray) -> np.ndarray:
        # A gradient is asked for where a value has just been.
        if self._last is None or self._last[0] is not x:
            self._last = x, self._problem.objectives(x)
        return self._last[1]

    def objectives(self, x: np.ndarray) -> np.ndarray:
        return np.array([self._goal.level(self._values(x))])

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        weights = self._goal.shares(self._values(x)) / self._goal.extents
        return weights[None] @ self._problem.jacobian(x)
