"""Phase one, ``init="swap"``: search for the best supports at each rung of a ladder.

The search goes in rounds, all rungs together. A round builds a surrogate around one support
at each rung, searches the surrogate, where a swap costs microseconds, and refits the supports that
it expects to do well. Rungs then try their neighbours' incumbents.

Nearby sizes are searched together, as a *band*. They share each surrogate, and each proposes
supports to the sizes beside it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skmosparse._model.blocks import widened
from skmosparse._model.interface import Model
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import coarse_to_fine, slices
from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.corrector import Corrector, n_coefficients
from skmosparse.solvers._tuned.policy import Policy
from skmosparse.solvers._tuned.proposals import (
    Origins,
    first_supports,
    propose,
)
from skmosparse.solvers._tuned.refit import Refitter, Trials
from skmosparse.solvers._tuned.schedule import Schedule
from skmosparse.solvers._tuned.tuning import TIE, Effort
from skmosparse.solvers._tuned.working_sets import WorkingSets, first_gains, working_size
from skmosparse.solvers._tuned.workspace import Workspace


def bands(sizes: Sequence[int]) -> list[list[int]]:
    """Split rising `sizes` into runs that can share their surrogates."""
    found: list[list[int]] = []
    for size in sizes:
        if found and size <= tuning.band_end(found[-1][0]):
            found[-1].append(size)
        else:
            found.append([size])
    return found


class _Work(NamedTuple):
    """Centres to search from. Those of one `group` are at one place, and share a surrogate."""

    groups: np.ndarray
    sizes: np.ndarray
    places: np.ndarray
    centres: np.ndarray
    restarts: np.ndarray


class SwapSearch:
    """Fills the corrector's grid with good supports. A *place* indexes the searched rungs."""

    def __init__(
        self,
        model: Model,
        corrector: Corrector,
        policy: Policy,
        seed: np.random.SeedSequence,
        run: Run,
        working_sets: WorkingSets | None = None,
    ) -> None:
        self._model, self._corrector, self._grid = model, corrector, corrector.grid
        self._policy, self._rungs = policy, policy.ladder.searched
        self._rng, self._run = np.random.default_rng(seed), run
        self._working_sets = working_sets or WorkingSets(model, run)
        self._schedules: dict[int, Schedule] = {}

    def search(self, band: list[int], effort: Effort, deadline: Deadline) -> bool:
        """Search one band of sizes. Return whether `deadline` cut that short."""
        for size in {0, len(self._model.blocks)}.intersection(band):
            if not self._grid.reached(self._rungs, size).all():
                self._corrector.solve_everywhere(np.arange(size)[None])
        band = [size for size in band if 0 < size < len(self._model.blocks)]
        if not band:
            return False
        at_once = min(
            self._surrogates_at_once(band[-1]),
            tuning.MAX_MODEL_ENTRIES // n_coefficients(self._model, band[-1]) ** 2,
        )
        batches = slices(len(self._rungs), at_once)
        for k in coarse_to_fine(len(batches)):
            if not all(self._grid.reached(self._rungs[batches[k]], size).all() for size in band):
                self._start(band, self._rungs[batches[k]])
            if deadline.passed():
                break
        self._run.step("start")
        if self._model.bounds is not None:
            self._fill_gaps(band)
        self._schedules |= {size: Schedule(self._grid, self._policy, size, effort) for size in band}
        refitter = Refitter(self._model, self._corrector, effort, band[-1], self._run)
        self._n_rounds = 0
        while not deadline.passed():
            self._n_rounds += 1
            if self._n_rounds > effort.max_rounds:
                return False
            work = self._plan(band)
            if not len(work.groups):
                return False
            for part in slices(work.groups[-1] + 1, self._surrogates_at_once(band[-1])):
                if not deadline.passed():
                    some = slice(*np.searchsorted(work.groups, [part.start, part.stop]))
                    self._improve(_Work(*(field[some] for field in work)), effort, refitter)
            if not deadline.passed():
                self._share(
                    [size for size in self._schedules if band[0] - 1 <= size <= band[-1] + 1]
                )
            self._run.step("search")
        return True

    def _surrogates_at_once(self, size: int) -> int:
        height = self._model.blocks.widest(working_size(self._model, size))
        return tuning.MAX_MODEL_ENTRIES // height**2

    def _start(self, band: list[int], rungs: np.ndarray) -> None:
        """Grow the incumbents of the next smaller size, or the baseline, and swap."""
        grid, model, count = self._grid, self._model, len(rungs)
        sizes = grid.sizes[: len(grid)]
        below = int(sizes[sizes < band[0]].max(initial=0))
        if below and grid.reached(rungs, below).all():
            incumbents = grid.incumbents(rungs, below)
            supports, x = grid.supports[incumbents, :below], grid.points(incumbents, rungs)[0]
        else:
            supports = np.zeros((count, 0), dtype=np.intp)
            x = np.zeros((count, n_coefficients(model, 0), model.n_parallel))
        space = self._workspace(band[-1], supports, x, supports, rungs)
        lightest = rungs == self._rungs[-1]
        which, local = grow_band(
            model, self._working_sets, space, supports, band, lightest, self._run
        )
        numbers = grid.number(space.supports(which, local))
        new = grid.distinct(numbers, rungs[which], np.ones(len(which), dtype=bool))
        self._corrector.solve(
            numbers[new], rungs[which[new]], space.minimisers(which[new], local[new])[0]
        )

    def _fill_gaps(self, band: list[int]) -> None:
        """Where bounds left a start at zero, take the blocks that do best within them there."""
        for size in band:
            if not self._grid.reached(self._rungs, size).all():
                order = np.argsort(-self._model.blocks.totals(first_gains(self._model, self._run)))
                self._corrector.solve_everywhere(np.sort(order[:size])[None])

    def _plan(self, band: list[int]) -> _Work:
        rows = []
        for size in band:
            turns = [0] * len(self._rungs)
            for place, centre, restarts in self._schedules[size].plan():
                rows.append((turns[place] * len(turns) + place, size, place, centre, restarts))
                turns[place] += 1
        work = _Work(*np.array(sorted(rows), dtype=np.intp).reshape(-1, 5).T)
        return work._replace(groups=np.unique(work.groups, return_inverse=True)[1])

    def _share(self, sizes: list[int]) -> None:
        """Try each rung's incumbent at the rungs on either side, and pass on those that win."""
        grid, rungs, count = self._grid, self._rungs, len(self._rungs)
        places, beside = np.r_[: count - 1, 1:count], np.r_[1:count, : count - 1]
        sources, targets = np.tile(rungs[places], len(sizes)), np.tile(rungs[beside], len(sizes))
        for _ in range(tuning.SHARING_STEPS):
            numbers = np.concatenate([grid.incumbents(rungs, size)[places] for size in sizes])
            new = grid.distinct(numbers, targets, np.isinf(grid.value[numbers, targets]))
            if not len(new):
                break
            starts = grid.predict(numbers[new], sources[new], grid.alphas[targets[new]])
            self._corrector.solve(numbers[new], targets[new], starts)

    def _workspace(
        self,
        size: int,
        supports: np.ndarray,
        x: np.ndarray,
        required: np.ndarray,
        rungs: np.ndarray,
    ) -> Workspace:
        model, sets, alphas = self._model, self._working_sets, self._grid.alphas[rungs]
        return Workspace(
            model, sets, size, supports, x, required=required, alphas=alphas, run=self._run
        )

    def _workspace_for(self, work: _Work, which: np.ndarray, width: int) -> Workspace:
        """A surrogate for each group, around its centre of middling size."""
        grid, counts = self._grid, np.bincount(which)
        firsts = np.cumsum(counts) - counts
        members = firsts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        required = grid.supports[work.centres[members], :width].reshape(len(counts), -1)
        middle = firsts + counts // 2
        centres, rungs = work.centres[middle], self._rungs[work.places[middle]]
        supports, x = grid.supports[centres, :width], grid.points(centres, rungs)[0]
        return self._workspace(width, supports, x, required, rungs)

    def _pair_due(self, rungs: np.ndarray) -> np.ndarray:
        """A pair that matters only together shows best at the least penalty."""
        return (rungs == self._rungs[-1]) & (self._n_rounds <= tuning.PAIR_ROUNDS)

    def _improve(self, work: _Work, effort: Effort, refitter: Refitter) -> None:
        """Search the surrogate around each centre, and refit what it proposes."""
        grid, rungs, schedules = self._grid, self._rungs[work.places], self._schedules
        which, width = work.groups - work.groups[0], work.sizes.max()
        space = self._workspace_for(work, which, width)
        n_blocks, searched = space.surrogates.n_blocks, np.zeros(width + 2, dtype=bool)
        searched[[size for size in schedules if size < len(searched)]] = True
        larger, smaller = searched[work.sizes + 1], searched[work.sizes - 1]
        supports = widened(grid.supports[work.centres, :width], width + larger.any(), grid.null)
        values = grid.value[work.centres, rungs]
        shifts = self._policy.shifts if effort.between_rungs else (0,)
        origins = Origins(
            which=which,
            supports=space.local(which, supports),
            shifts=grid.alphas[rungs, None] * shifts,
            n_restarts=work.restarts,
            stamina=effort.stamina,
            ties=TIE * grid.significance(values),
            pairs=self._pair_due(rungs) & (work.sizes > 1) & (work.sizes < n_blocks),
            larger=larger,
            smaller=smaller,
        )
        found = propose(space.surrogates, origins, effort.n_neighbours, self._rng, self._run)
        which, places = which[found.origins], work.places[found.origins]
        local = space.first_duplicates(which, found.supports, self._working_sets.duplicates)
        sizes = (local < n_blocks).sum(axis=1)
        back = (found.ranks < 0) & (local == origins.supports[found.origins]).all(axis=1)

        best, dents = np.zeros((2, width + 2, len(self._rungs)))
        for size in np.unique(sizes).tolist():
            schedules[size].note_returns(places[back & (sizes == size)])
            best[size] = grid.value[grid.incumbents(self._rungs, size), self._rungs]
            dents[size] = schedules[size].dents
        least = best[sizes, places]
        scale = grid.significance(least)
        margins = (
            np.maximum(self._policy.margin * scale, dents[sizes, places]) * effort.between_rungs
        )
        trials = Trials(
            which=which,
            local=local,
            sizes=sizes,
            rungs=self._rungs[places],
            leads=least - (values[found.origins] - found.gains),
            leading=least,
            central=(np.bincount(origins.which) == 1)[which],
            ranks=found.ranks,
            margins=margins,
            scale=scale,
        )
        refitter.refit(space, trials)


def grow_band(
    model: Model,
    sets: WorkingSets,
    space: Workspace,
    supports: np.ndarray,
    band: list[int],
    lightest: np.ndarray,
    run: Run,
    with_pairs: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The `first_supports` from each surrogate's row of `supports`, with no later duplicate.

    If `supports` are empty, the surrogates in the mask `lightest` also try elimination.
    A search that goes no further asks all to try pairs, too.
    """
    given, tie = space.local(np.arange(len(supports)), supports), tuning.LEAST_SWAP * model.at_zero
    eliminate = np.flatnonzero(lightest & (not supports.size))
    which, local = first_supports(space.surrogates, given, band, tie, eliminate, with_pairs, run)
    return which, space.first_duplicates(which, local, sets.duplicates)
