"""Phase one, ``init="swap"``: search for the best supports at each rung of a ladder.

The search goes in rounds, all rungs together. A round builds a quadratic model around one support
at each rung, searches the model, where a swap costs microseconds, and refits the supports that it
expects to do well. Rungs then try their neighbours' leaders.
"""

from __future__ import annotations

import numpy as np

from skmosparse._model.interface import Model
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.pieces import coarse_to_fine, slices
from skmosparse._runtime.run import Run
from skmosparse._steps.minimise import approach
from skmosparse.solvers._tuned.corrector import Corrector
from skmosparse.solvers._tuned.ladder import Ladder
from skmosparse.solvers._tuned.proposals import Budget, Proposals, descend_in_parallel, propose
from skmosparse.solvers._tuned.schedule import Schedule
from skmosparse.solvers._tuned.screening import working_size
from skmosparse.solvers._tuned.tuning import CHEAP_HESSIAN, MAX_MODEL_ENTRIES, TIE, Effort
from skmosparse.solvers._tuned.walk import Chains
from skmosparse.solvers._tuned.workspace import Workspace


def swap_search(
    model: Model,
    corrector: Corrector,
    ladder: Ladder,
    effort: Effort,
    seed: np.random.SeedSequence,
    run: Run,
    deadline: Deadline,
) -> bool:
    """Fill the table with good supports. Return whether `deadline` cut the search short."""
    n_blocks = corrector.table.n_blocks
    if n_blocks in (0, len(model.blocks)):
        corrector.solve_everywhere(np.arange(n_blocks)[None])
        return False
    search = _Search(model, corrector, ladder, effort, np.random.default_rng(seed), run)
    batches = search.batches(np.arange(len(ladder.searched)))
    for k in coarse_to_fine(len(batches)):
        search.start(batches[k])
        if deadline.passed():
            break
    run.step("start")
    while not deadline.passed():
        work = search.schedule.plan()
        if not len(work):
            return False
        for batch in search.batches(work):
            if not deadline.passed():
                search.improve(*batch.T)
        if not deadline.passed():
            search.share()
        run.step("search")
    return True


class _Search:
    """The steps of the search. A *place* indexes `rungs`, the rungs that are searched."""

    def __init__(
        self,
        model: Model,
        corrector: Corrector,
        ladder: Ladder,
        effort: Effort,
        rng: np.random.Generator,
        run: Run,
    ) -> None:
        self.model, self.corrector, self.table = model, corrector, corrector.table
        self.ladder, self.rungs, self.effort = ladder, ladder.searched, effort
        self.schedule, self.rng, self.run = Schedule(self.table, ladder, effort), rng, run
        self.duplicates = model.duplicates(run)
        self.height = model.blocks.widest(self.table.n_blocks) * model.n_coupled
        self.dear = self.height > CHEAP_HESSIAN
        #: How far the models at each place have been seen to err.
        self.errors = np.zeros(len(self.rungs))

    def _workspace(self, supports: np.ndarray, x: np.ndarray, rungs: np.ndarray) -> Workspace:
        alphas = self.table.alphas[rungs]
        return Workspace(self.model, self.table.n_blocks, supports, x, alphas, self.run)

    def batches(self, work: np.ndarray) -> list[np.ndarray]:
        """Split `work`, if its models would take too much memory together."""
        width = self.model.blocks.widest(working_size(self.model, self.table.n_blocks))
        at_once = MAX_MODEL_ENTRIES // (width * self.model.n_coupled) ** 2
        return [work[part] for part in slices(len(work), at_once)]

    def start(self, places: np.ndarray) -> None:
        """Grow a support at each rung, and swap, in the model around zero."""
        table, model, rungs, size = self.table, self.model, self.rungs[places], len(places)
        zero = np.zeros((size, len(model.blocks.fixed) * model.n_coupled, model.n_parallel))
        space = self._workspace(np.zeros((size, 0), dtype=np.intp), zero, rungs)
        which, models = np.arange(size), space.models
        barred_until = np.zeros((size, models.n_blocks), dtype=np.intp)
        ties = np.full(size, 1e-3 * TIE * model.at_zero)
        chains = Chains(which, np.zeros(size), models.grow(table.n_blocks), barred_until, ties)
        local, _ = descend_in_parallel(models, chains, self.run)
        local = space.first_duplicates(which, local, self.duplicates)
        numbers = table.number(space.working[which[:, None], local])
        self.corrector.solve(numbers, rungs, space.minimisers(which, local)[0])

    def share(self) -> None:
        """Try each rung's leader at the rungs on either side, and pass on those that win."""
        table, size = self.table, len(self.rungs)
        sources, targets = np.r_[: size - 1, 1:size], self.rungs[np.r_[1:size, : size - 1]]
        for _ in range(2):
            numbers = table.leaders(self.rungs)[sources]
            new = table.distinct(numbers, targets, np.isinf(table.value[numbers, targets]))
            if not len(new):
                break
            starts = table.predict(numbers[new], self.rungs[sources[new]], targets[new])
            self.corrector.solve(numbers[new], targets[new], starts)

    def improve(self, places: np.ndarray, centres: np.ndarray, restarts: np.ndarray) -> None:
        """Search the model around each centre, and refit what it proposes."""
        table, rungs = self.table, self.rungs[places]
        best = table.value[: len(table), rungs].min(axis=0)
        scale = table.significance(best)
        space = self._workspace(table.supports[centres], table.points(centres, rungs)[0], rungs)
        shifts = table.alphas[rungs, None] * self.ladder.shifts
        budget = Budget(restarts, self.effort.n_neighbours, TIE * scale)
        found = propose(space.models, space.origins, shifts, budget, self.rng, self.run)
        found = found._replace(
            supports=space.first_duplicates(found.which, found.supports, self.duplicates)
        )
        back = (found.ranks < 0) & (found.supports == space.origins[found.which]).all(axis=1)
        self.schedule.note_returns(places[found.which[back]])
        leads = found.gains + (best - table.value[centres, rungs])[found.which]
        margins = np.maximum(self.ladder.margin * scale, self.schedule.dents[places])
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
        table, exact, errors = self.table, self.model.is_quadratic, self.errors[places]
        wanted = found.gains > -np.maximum(margins, 2 * errors)[found.which]
        if not exact:
            wanted |= (found.ranks >= 0) & (found.ranks < self.effort.n_sure)
        which, local, leads = found.which[wanted], found.supports[wanted], found.gains[wanted]
        numbers = table.number(space.working[which[:, None], local])
        rungs = self.rungs[places[which]]
        new = table.untried(numbers, rungs, preference=leads)
        if not len(new):
            return
        if exact:
            self.corrector.solve(numbers[new], rungs[new])
            return
        # Runners-up within the models' error are worth a turn as centres, if they are cheap.
        allowance = np.maximum(margins, errors / 10 if self.dear else errors)
        which, slack = which[new], leads[new] + allowance[which[new]]
        surprise = self._confirm(space, which, local[new], numbers[new], rungs[new], slack)
        shortfall = self.effort.shortfall_weight * np.minimum(-surprise, 0.1 * scale[which])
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
        table, surprise = self.table, np.empty(len(which))
        for part in slices(len(which), MAX_MODEL_ENTRIES // self.height**2):
            starts, predicted, hessians = space.minimisers(which[part], local[part])
            pairs, cutoffs = (numbers[part], rungs[part]), predicted + slack[part]
            values, kept = predicted.copy(), np.ones(len(starts), dtype=bool)
            if self.dear:
                layouts, alphas = self.corrector.layout(pairs[0]), table.alphas[pairs[1]]
                starts, values, kept = approach(
                    self.model, layouts, alphas, starts, hessians, cutoffs, self.run
                )
                table.tried[pairs] = True
            if kept.any():
                values[kept] = self.corrector.solve(
                    pairs[0][kept], pairs[1][kept], starts[kept], cutoffs[kept]
                )
            surprise[part] = predicted - values
        return surprise
