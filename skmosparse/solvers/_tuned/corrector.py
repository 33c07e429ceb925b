"""Makes the grid's cells, by Newton's method."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import inner, solve
from skmosparse._model.interface import Model
from skmosparse._model.newton.minimise import WIDE, Stop, free_part, minimise
from skmosparse._runtime.run import Run
from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.grid import Cells, Grid
from skmosparse.solvers._tuned.kinks import trace_kinks
from skmosparse.solvers._tuned.policy import Policy

MAX_COEFFICIENTS = 4096


class TooWideError(ValueError):
    """A support could have more coefficients than Newton's method takes."""


def n_coefficients(model: Model, size: int) -> int:
    """The most that a support of `size` blocks can have."""
    return model.blocks.widest(size) * model.n_coupled


def is_wide(model: Model, size: int) -> bool:
    """Whether a Hessian of so many blocks can cost as much as many gradients."""
    return n_coefficients(model, size) > WIDE


def check_size(model: Model, size: int) -> None:
    if (height := n_coefficients(model, size)) > MAX_COEFFICIENTS:
        raise TooWideError(
            f"A model could have {height} coefficients, and Newton's "
            f"method is limited to {MAX_COEFFICIENTS}. Lower s, or use smaller groups or "
            "fewer classes. If y is a quantity rather than a class, use regression."
        )


class Corrector:
    """Solves pairs of a support and a rung, and enters them in its `grid`."""

    def __init__(self, model: Model, policy: Policy, run: Run) -> None:
        self._model, self._policy, self._run = model, policy, run
        self.grid = Grid(policy.ladder.alphas, model.at_zero, model.blocks.null, model.n_parallel)

    def layout(self, numbers: np.ndarray) -> np.ndarray:
        return self._model.blocks.layout(self.grid.supports[numbers])

    def solve_everywhere(self, supports: np.ndarray) -> None:
        """Solve each support at every searched rung."""
        numbers, rungs = self.grid.number(supports), self._policy.ladder.searched
        self.solve(numbers.repeat(len(rungs)), np.tile(rungs, len(numbers)))

    def trace_kinks(self, chosen: np.ndarray) -> None:
        if self._model.bounds is not None:
            trace_kinks(self._model, self.grid, chosen, self._run)

    def solve(
        self,
        numbers: np.ndarray,
        rungs: np.ndarray,
        starts: np.ndarray | None = None,
        cutoffs: np.ndarray | None = None,
    ) -> np.ndarray:
        """Make cells of pairs, except those that cannot get under `cutoffs`. Return the values."""
        model, grid, run = self._model, self.grid, self._run
        columns, alphas = self.layout(numbers), grid.alphas[rungs]
        grid.tried[numbers, rungs] = True
        values, stop = np.full(len(numbers), np.inf), Stop(tuning.CELL_TOL, tuning.MAX_CELL_STEPS)
        if model.subsampled and columns.shape[1] > tuning.CHEAP_HESSIAN:
            stop = stop._replace(tol=tuning.SUBSAMPLED_CELL_TOL, subsampled=True)
        for part, found in minimise(model, columns, alphas, starts, stop, run, cutoffs):
            values[part] = found.value
            # Without a cut-off the cell is needed, and the best point reached must stand in for it.
            kept = np.flatnonzero(found.converged | (cutoffs is None))
            grid.stalled |= not found.converged[kept].all()
            free, hessian = free_part(model, columns[part], found)
            if model.bounds is not None:
                # A support of forbidden signs alone is the baseline, and has no path.
                kept = kept[model.second(columns[part], found.x)[0][kept] > 0]
            x, index = found.x[kept], part.start + kept
            second, pull = model.second(columns[index], x)
            tangent = (
                solve(hessian[kept], pull * -alphas[index, None, None], run) * free[kept, :, None]
            )
            rate = inner(pull, tangent)
            cells = Cells(
                value=found.value[kept],
                second=second,
                rate=rate,
                shrinkage=self._policy.shrinkage(second, rate),
                x=x,
                tangent=tangent,
            )
            grid.enter(numbers[index], rungs[index], cells)
            if run.deadline.passed():
                break
        return values
