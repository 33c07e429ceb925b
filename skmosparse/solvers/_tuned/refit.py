"""Which of a model's proposals are worth solving, and how far the models have been seen to err."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.interface import Model
from skmosparse._runtime.pieces import slices
from skmosparse._runtime.run import Run
from skmosparse._steps.minimise import approach
from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.corrector import Corrector, n_coefficients
from skmosparse.solvers._tuned.tuning import Effort
from skmosparse.solvers._tuned.workspace import Workspace


class Trials(NamedTuple):
    """Proposed local supports, each with its model and its rung."""

    which: np.ndarray
    local: np.ndarray
    sizes: np.ndarray
    rungs: np.ndarray
    #: By how much each is predicted to beat its leader.
    leads: np.ndarray
    #: The leader's value, and whether the model was built around the trial's own origin.
    leading: np.ndarray
    central: np.ndarray
    #: As in `Proposals`.
    ranks: np.ndarray
    #: How far it may trail and be kept, and the significance of the leader's value.
    margins: np.ndarray
    scale: np.ndarray

    def at(self, index: np.ndarray | slice) -> Trials:
        return Trials(*(field[index] for field in self))


class Refitter:
    """For a search of supports of up to `size` blocks."""

    def __init__(
        self, model: Model, corrector: Corrector, effort: Effort, size: int, run: Run
    ) -> None:
        self._model, self._corrector, self._table = model, corrector, corrector.table
        self._effort, self._run = effort, run
        self._height = n_coefficients(model, size)
        self._dear = self._height > tuning.CHEAP_HESSIAN
        self._errors = np.zeros((size + 2, len(self._table.alphas)))

    def refit(self, space: Workspace, trials: Trials) -> None:
        """Solve the trials that might come near their leaders. The worse a model, the more."""
        table, exact, effort = self._table, self._model.is_quadratic, self._effort
        errors = 2 * self._errors[trials.sizes, trials.rungs]
        wanted = trials.leads > -np.maximum(trials.margins, errors)
        if not exact:
            wanted |= (trials.ranks >= 0) & (trials.ranks < effort.n_sure)
        trials = trials.at(wanted)
        numbers = table.number(space.supports(trials.which, trials.local))
        new = table.untried(numbers, trials.rungs, preference=trials.leads)
        if not len(new):
            return
        trials, numbers = trials.at(new), numbers[new]
        if exact:
            self._corrector.solve(numbers, trials.rungs)
            return
        # Runners-up within the models' error are worth a turn as centres, if they are cheap.
        errors = self._errors[trials.sizes, trials.rungs]
        slack = trials.leads + np.maximum(trials.margins, errors / 10 if self._dear else errors)
        surprise = np.empty(len(new))
        for part in slices(len(new), tuning.MAX_MODEL_ENTRIES // self._height**2):
            surprise[part] = self._confirm(space, trials.at(part), numbers[part], slack[part])
        shortfall = effort.shortfall_weight * np.minimum(-surprise, 0.1 * trials.scale)
        np.maximum.at(self._errors, (trials.sizes, trials.rungs), np.maximum(surprise, shortfall))

    def _confirm(
        self, space: Workspace, trials: Trials, numbers: np.ndarray, slack: np.ndarray
    ) -> np.ndarray:
        """Solve supports that come within `slack` of their predictions. Return each surprise."""
        table, rungs = self._table, trials.rungs
        starts, predicted, hessians = space.minimisers(trials.which, trials.local)
        # Away from its centre a model is good only for differences.
        predicted = np.where(trials.central, predicted, trials.leading - trials.leads)
        cutoffs, values, kept = (
            predicted + slack,
            predicted.copy(),
            np.ones(len(starts), dtype=bool),
        )
        if self._dear:
            layouts, alphas = self._corrector.layout(numbers), table.alphas[rungs]
            starts, values, kept = approach(
                self._model, layouts, alphas, starts, hessians, cutoffs, self._run
            )
            table.tried[numbers, rungs] = True
        if kept.any():
            values[kept] = self._corrector.solve(
                numbers[kept], rungs[kept], starts[kept], cutoffs[kept]
            )
        return predicted - values
