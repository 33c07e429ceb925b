"""Which proposals are worth solving, and how far the surrogates have been seen to err."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.batches import best_few
from skmosparse._model.interface import Model
from skmosparse._model.newton.minimise import approach
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import slices
from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.corrector import Corrector, n_coefficients
from skmosparse.solvers._tuned.tuning import Effort
from skmosparse.solvers._tuned.workspace import Workspace


class Trials(NamedTuple):
    """Proposed local supports, each with its surrogate and its rung."""

    which: np.ndarray
    local: np.ndarray
    sizes: np.ndarray
    rungs: np.ndarray
    #: By how much each is predicted to beat its incumbent.
    leads: np.ndarray
    #: The incumbent's value, and whether the surrogate was built around the trial's own origin.
    leading: np.ndarray
    central: np.ndarray
    #: As in `Proposals`.
    ranks: np.ndarray
    #: How far it may trail and be kept, and the significance of the incumbent's value.
    margins: np.ndarray
    scale: np.ndarray

    def at(self, index: np.ndarray | slice) -> Trials:
        return Trials(*(field[index] for field in self))


class Refitter:
    """For a search of supports of up to `size` blocks."""

    def __init__(
        self, model: Model, corrector: Corrector, effort: Effort, size: int, run: Run
    ) -> None:
        self._model, self._corrector, self._grid = model, corrector, corrector.grid
        self._effort, self._run = effort, run
        self._height = n_coefficients(model, size)
        self._bounded = model.bounds is not None
        self._exact = model.is_quadratic and not self._bounded
        self._dear = self._height > tuning.CHEAP_HESSIAN and not self._bounded
        self._most = tuning.most_refits(effort, self._height)
        self._errors = np.zeros((size + 2, len(self._grid.alphas)))

    def refit(self, space: Workspace, trials: Trials) -> None:
        """Solve the trials that might near their incumbents. The worse a surrogate, the more."""
        grid, model = self._grid, self._model
        wanted = self._worth_trying(trials)
        if model.n_coupled > 1:
            # The classes' curvatures differ the more, the more of the loss is explained.
            wanted |= (
                trials.leads
                > -tuning.CLASS_ERROR * (1 - trials.leading / model.at_zero) * trials.scale
            )
        if self._bounded:
            wanted &= _without_copies(trials)
        trials = trials.at(wanted)
        numbers = grid.number(space.supports(trials.which, trials.local))
        new = grid.untried(numbers, trials.rungs, preference=trials.leads)
        if self._exact:
            if len(new):
                self._corrector.solve(numbers[new], trials.rungs[new])
            return
        if model.n_coupled > 1:
            new = new[self._best_few(trials.at(new), tuning.MOST_RERANKED)]
        elif self._dear:
            new = new[self._best_few(trials.at(new), self._most)]
        new = new[np.argsort(trials.which[new], kind="stable")]
        for part in slices(len(new), tuning.MAX_MODEL_ENTRIES // self._height**2):
            if len(new) and not self._run.deadline.passed():
                self._confirm(space, trials.at(new[part]), numbers[new[part]])

    def _worth_trying(self, trials: Trials) -> np.ndarray:
        errors = self._errors[trials.sizes, trials.rungs]
        near = trials.leads > -np.maximum(trials.margins, tuning.ERROR_MARGIN * errors)
        if self._exact:
            return near
        return near | ((trials.ranks >= 0) & (trials.ranks < self._effort.n_sure))

    def _best_few(self, trials: Trials, count: int) -> np.ndarray:
        return best_few(trials.sizes * len(self._grid.alphas) + trials.rungs, -trials.leads, count)

    def _confirm(self, space: Workspace, trials: Trials, numbers: np.ndarray) -> None:
        """Solve the supports that can near their incumbents, and note the surrogates' errors."""
        if self._model.n_coupled > 1:
            # One curvature for all classes finds likely supports, but ranks them poorly.
            starts, predicted, hessians = space.coupled_minimisers(trials.which, trials.local)
            trials = trials._replace(
                leads=trials.leading - predicted, ranks=np.full(len(numbers), -1)
            )
            best = self._best_few(trials, self._most)
            best = best[self._worth_trying(trials.at(best))]
            trials = trials.at(best)
            numbers = numbers[best]
            starts = starts[best]
            hessians = hessians[best]
            predicted = predicted[best]
        else:
            starts, predicted, hessians = space.minimisers(trials.which, trials.local)
            # Away from its centre a surrogate is good only for differences, and these know no
            # bounds.
            predicted = np.where(
                trials.central & (not self._bounded), predicted, trials.leading - trials.leads
            )
        if not len(numbers):
            return
        grid, rungs, errors = self._grid, trials.rungs, self._errors[trials.sizes, trials.rungs]
        # Runners-up within the surrogates' error are worth a turn as centres, if they are cheap.
        cutoffs = (
            predicted
            + trials.leads
            + np.maximum(trials.margins, errors * (tuning.DEAR_ERROR_SHARE if self._dear else 1))
        )
        values, kept = predicted.copy(), np.ones(len(starts), dtype=bool)
        if self._dear:
            layouts, alphas = self._corrector.layout(numbers), grid.alphas[rungs]
            height = layouts.shape[1] * self._model.n_coupled
            starts, hessians = starts[:, :height], hessians[:, :height, :height]
            starts, values, kept = approach(
                self._model, layouts, alphas, starts, hessians, cutoffs, self._run
            )
            grid.tried[numbers, rungs] = True
        if kept.any():
            values[kept] = self._corrector.solve(
                numbers[kept], rungs[kept], starts[kept], cutoffs[kept]
            )
        surprise = predicted - values
        shortfall = self._effort.shortfall_weight * np.minimum(
            -surprise, tuning.MOST_SHORTFALL * trials.scale
        )
        np.maximum.at(self._errors, (trials.sizes, rungs), np.maximum(surprise, shortfall))


def _without_copies(trials: Trials) -> np.ndarray:
    """Supports that differ only in blocks held at zero are one model, and tie. Keep one of each."""
    leads = np.rint(np.clip(trials.leads / trials.scale, -1e6, 1e6) * 1e8)
    keys = np.column_stack([trials.which, trials.sizes, leads])
    kept = np.zeros(len(leads), dtype=bool)
    kept[np.unique(keys, axis=0, return_index=True)[1]] = True
    return kept & (leads != 0)
