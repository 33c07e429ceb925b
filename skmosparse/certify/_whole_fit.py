"""The fit on all the columns, whose loss bounds every node."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, inner, solve
from skmosparse._model.interface import Expansion
from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.loop import JITTER, iterate
from skmosparse._runtime.run import Run
from skmosparse.certify._planes import Tangents
from skmosparse.certify._relaxation import Relaxed, touch

_MOST_VARIABLES, _MAX_STEPS, _TOL = 1024, 50, 1e-12


def towards_the_whole_fit(
    model: LinearModel, tangents: Tangents, useless: float, run: Run
) -> list[Relaxed]:
    """The planes along Newton's way to that fit.

    It is not worth going on below the loss `useless`, nor starting where that fit could be perfect.
    """
    columns = model.blocks.layout(np.arange(len(model.blocks))[None])
    height = columns.shape[1] * model.n_coupled
    if height > min(model.design.n_rows / 2, _MOST_VARIABLES) or run.deadline.passed():
        return []
    rule = _WholeFit(model, tangents, columns, useless, run)
    iterate(rule, np.zeros((1, height, model.n_parallel)), model.at_zero, _MAX_STEPS)
    return rule.found


class _WholeFit:
    def __init__(
        self, model: LinearModel, tangents: Tangents, columns: np.ndarray, useless: float, run: Run
    ) -> None:
        self._model, self._tangents, self._columns = model, tangents, columns
        self._useless, self._run = useless, run
        self.found: list[Relaxed] = []

    def expand(self, active: np.ndarray, x: np.ndarray) -> Expansion:
        return self._model.expand(self._columns, x, np.zeros(1), self._run)

    def slack(self, active: np.ndarray, value: np.ndarray) -> np.ndarray:
        return _TOL * np.abs(value)

    def step(
        self, active: np.ndarray, x: np.ndarray, at: Expansion, accepted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        diagonals(at.hessian)[...] = diagonals(at.hessian) * (1 + JITTER) + 1e-100
        step = solve(at.hessian, at.gradient)
        value, _, relaxed = touch(self._model, self._tangents, self._columns, x - step, self._run)
        self.found.append(relaxed)
        going = (value > self._useless) & (inner(step, at.gradient) > _TOL * at.value)
        return x - step, going & (not self._run.deadline.passed())
