"""Phase one, ``init="swap"``: search for the best supports at each rung of a ladder.

The search goes in rounds, all rungs together. A round builds a quadratic model around one support
at each rung, searches the model, where a swap costs microseconds, and refits the supports that it
expects to do well. Rungs then try their neighbours' leaders.
"""

from __future__ import annotations

import math

import numpy as np

from skmosparse._runtime import Deadline
from skmosparse.problems._design import slices
from skmosparse.solvers._tuned.corrector import approach, significance
from skmosparse.solvers._tuned.paths import TIE, Paths
from skmosparse.solvers._tuned.proposals import Effort, Proposals, descend_in_parallel, propose
from skmosparse.solvers._tuned.schedule import Schedule
from skmosparse.solvers._tuned.screening import FEW_VARIABLES, working_size
from skmosparse.solvers._tuned.walk import Chains
from skmosparse.solvers._tuned.workspace import Workspace

#: Runners-up within this share of the leader's significance are kept for phase two.
_MARGIN = 1e-3
#: The same for other problems than a ridge, on which more supports win only inside dents.
_WIDE_MARGIN = 0.05
_MAX_MODEL_ENTRIES = 2**23
#: Up to so many variables, a Hessian costs no more than a few gradients.
_CHEAP_HESSIAN = 24


def auto_starts(paths: Paths) -> int:
    """From 5 to 13: more where starts are cheap, or local optima many."""
    doublings = math.ceil(math.log2(max(len(paths.problem._blocks) / FEW_VARIABLES, 1)))
    return min(5 + 4 * (paths.n_blocks <= 4) + 2 * doublings, 13)


def swap_search(
    paths: Paths, n_starts: int, seed: np.random.SeedSequence, deadline: Deadline
) -> bool:
    """Fill `paths` with good supports. Return whether the deadline cut the search short."""
    if paths.n_blocks in (0, len(paths.problem._blocks)):
        paths.solve_everywhere(np.arange(paths.n_blocks)[None])
        return False
    schedule = Schedule(paths, patience=n_starts - 1)
    search = _Search(paths, schedule, np.random.default_rng(seed))
    for batch in search.batches(np.arange(len(paths.searched))):
        search.start(batch)
    paths.run.step("start")
    while not deadline.passed():
        work = schedule.plan()
        if not len(work):
            return False
        for batch in search.batches(work):
            if not deadline.passed():
                search.improve(*batch.T)
        if not deadline.passed():
            search.share()
        paths.run.step("search")
    return True


class _Search:
    """The steps of the search. A *place* indexes `rungs`, the rungs that are searched."""

    def __init__(self, paths: Paths, schedule: Schedule, rng: np.random.Generator) -> None:
        self.paths, self.problem, self.rungs = paths, paths.problem, paths.searched
        self.schedule, self.rng = schedule, rng
        self.twins = self.problem._twins(paths.run)
        self.height = self.problem._blocks.widest(paths.n_blocks) * self.problem._n_coupled
        self.dear = self.height > _CHEAP_HESSIAN
        self.thorough = paths.thorough
        self.margin = _MARGIN if self.problem._is_ridge else _WIDE_MARGIN
        self.n_neighbours = 8 + schedule.wave if self.thorough else 3
        # So many are refitted whatever their models say. Small supports are cheap to refit, and
        # their models the least reliable.
        self.n_sure = max(2, 16 // paths.n_blocks) if self.thorough else 1
        #: How far the models at each place have been seen to err.
        self.errors = np.zeros(len(self.rungs))

    def batches(self, work: np.ndarray) -> list[np.ndarray]:
        """Split `work`, if its models would take too much memory together."""
        width = self.problem._blocks.widest(working_size(self.problem, self.paths.n_blocks))
        at_once = _MAX_MODEL_ENTRIES // (width * self.problem._n_coupled) ** 2
        return [work[part] for part in slices(len(work), at_once)]

    def start(self, places: np.ndarray) -> None:
        """Grow a support at each rung, and swap, in the model around zero."""
        paths, problem, rungs, size = self.paths, self.problem, self.rungs[places], len(places)
        zero = np.zeros(
            (size, len(problem._blocks.fixed) * problem._n_coupled, problem._n_parallel)
        )
        space = Workspace(paths, np.zeros((size, 0), dtype=np.intp), zero, rungs)
        which, models = np.arange(size), space.models
        embargo = np.zeros((size, models.n_blocks), dtype=np.intp)
        ties = np.full(size, 1e-3 * TIE * problem._at_zero[0])
        chains = Chains(which, np.zeros(size), models.grow(paths.n_blocks), embargo, ties)
        local, _ = descend_in_parallel(models, chains, paths.run)
        local = space.first_twins(which, local, self.twins)
        numbers = paths.number(space.working[which[:, None], local])
        paths.solve(numbers, rungs, space.minimisers(which, local)[0])

    def share(self) -> None:
        """Try each rung's leader at the rungs on either side, and pass on those that win."""
        paths, size = self.paths, len(self.rungs)
        sources, targets = np.r_[: size - 1, 1:size], self.rungs[np.r_[1:size, : size - 1]]
        for _ in range(2):
            numbers = paths.leaders(self.rungs)[sources]
            new = paths.distinct(numbers, targets, np.isinf(paths.value[numbers, targets]))
            if not len(new):
                break
            starts = paths.predict(numbers[new], self.rungs[sources[new]], targets[new])
            paths.solve(numbers[new], targets[new], starts)

    def improve(self, places: np.ndarray, centres: np.ndarray, restarts: np.ndarray) -> None:
        """Search the model around each centre, and refit what it proposes."""
        paths, problem, rungs = self.paths, self.problem, self.rungs[places]
        best = paths.value[: len(paths), rungs].min(axis=0)
        scale = significance(problem, best)
        space = Workspace(paths, paths.supports[centres], paths.points(centres, rungs)[0], rungs)
        # Halfway to the next rung on each side. Only a ridge's models can be shifted.
        shifts = paths.alphas[rungs, None] * ([0, -0.5, 1] if problem._is_ridge else [0])
        effort = Effort(restarts, self.n_neighbours, TIE * scale)
        found = propose(space.models, space.origins, shifts, effort, self.rng, paths.run)
        found = found._replace(supports=space.first_twins(found.which, found.supports, self.twins))
        back = (found.ranks < 0) & (found.supports == space.origins[found.which]).all(axis=1)
        self.schedule.note_returns(places[found.which[back]])
        leads = found.gains + (best - paths.value[centres, rungs])[found.which]
        margins = np.maximum(self.margin * scale, self.schedule.dents[places])
        self._refit(space, places, found._replace(gains=leads), margins, scale)

    def _refit(
        self,
        space: Workspace,
        places: np.ndarray,
        found: Proposals,
        margins: np.ndarray,
        scale: np.ndarray,
    ) -> None:
        """Solve the proposals that might come near the leader. The worse a model, the more."""
        paths, exact, errors = self.paths, self.problem._is_quadratic, self.errors[places]
        wanted = found.gains > -np.maximum(margins, 2 * errors)[found.which]
        if not exact:
            wanted |= (found.ranks >= 0) & (found.ranks < self.n_sure)
        which, local, leads = found.which[wanted], found.supports[wanted], found.gains[wanted]
        numbers = paths.number(space.working[which[:, None], local])
        rungs = self.rungs[places[which]]
        new = paths.untried(numbers, rungs, preference=leads)
        if not len(new):
            return
        if exact:
            paths.solve(numbers[new], rungs[new])
            return
        # Runners-up within the models' error are worth a turn as centres, if they are cheap.
        allowance = np.maximum(margins, errors / 10 if self.dear else errors)
        which, slack = which[new], leads[new] + allowance[which[new]]
        surprise = self._confirm(space, which, local[new], numbers[new], rungs[new], slack)
        # A support that beats its prediction suggests that others were passed over. One that
        # falls short says less, and counts only up to a point.
        shortfall = (0.3 if self.thorough else 0) * np.minimum(-surprise, 0.1 * scale[which])
        np.maximum.at(self.errors, places[which], np.maximum(surprise, shortfall))

    def _confirm(
        self,
        space: Workspace,
        which: np.ndarray,
        local: np.ndarray,
        numbers: np.ndarray,
        rungs: np.ndarray,
        slack: np.ndarray,
    ) -> np.ndarray:
        """Solve supports that come within `slack` of their predictions. Return each surprise."""
        paths, surprise = self.paths, np.empty(len(which))
        for part in slices(len(which), _MAX_MODEL_ENTRIES // self.height**2):
            starts, predicted, hessians = space.minimisers(which[part], local[part])
            pairs, cutoffs = (numbers[part], rungs[part]), predicted + slack[part]
            values, kept = predicted.copy(), np.ones(len(starts), dtype=bool)
            if self.dear:
                layouts, alphas = paths.layout(pairs[0]), paths.alphas[pairs[1]]
                starts, values, kept = approach(
                    self.problem, layouts, alphas, starts, hessians, cutoffs, paths.run
                )
                paths.tried[pairs] = True
            if kept.any():
                values[kept] = paths.solve(
                    pairs[0][kept], pairs[1][kept], starts[kept], cutoffs[kept]
                )
            surprise[part] = predicted - values
        return surprise
