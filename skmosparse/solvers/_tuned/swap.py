"""Phase one, ``init="swap"``: search for the best supports at each rung of a ladder.

The search goes in rounds, all rungs together. A round builds a quadratic model around one support
at each rung, searches the model, where a swap costs microseconds, and refits the supports that it
expects to do well. Rungs then try their neighbours' leaders. A rung rests once its leader has
survived ``n_starts - 1`` restarts.
"""

from __future__ import annotations

import math

import numpy as np

from skmosparse._runtime import Deadline
from skmosparse.problems._design import slices
from skmosparse.problems._second_order import SecondOrderProblem
from skmosparse.solvers._tuned.corrector import significance
from skmosparse.solvers._tuned.paths import TIE, Paths
from skmosparse.solvers._tuned.proposals import Proposals, descend_in_parallel, propose
from skmosparse.solvers._tuned.screening import FEW_VARIABLES, working_size
from skmosparse.solvers._tuned.walk import Chains
from skmosparse.solvers._tuned.workspace import Workspace

#: Runners-up within this share of the leader's significance are kept for phase two.
_MARGIN = 1e-3
#: A rung is saturated if a factor of e in the penalty moves the loss by less than this share.
_SATURATED = 1e-3
_MAX_MODEL_ENTRIES = 2**23


def auto_starts(problem: SecondOrderProblem) -> int:
    """Seven, and up to 13 as the choice widens, since local optima multiply with it."""
    doublings = math.log2(max(len(problem._blocks) / FEW_VARIABLES, 1))
    return 7 + 2 * min(int(doublings), 3)


def swap_search(
    paths: Paths, n_starts: int, seed: np.random.SeedSequence, deadline: Deadline
) -> bool:
    """Fill `paths` with good supports. Return whether the deadline cut the search short."""
    if paths.n_blocks in (0, len(paths.problem._blocks)):
        paths.solve_everywhere(np.arange(paths.n_blocks)[None])
        return False
    search = _Search(paths, n_starts, np.random.default_rng(seed))
    for batch in search.batches(np.arange(len(paths.searched))):
        search.start(batch)
    paths.run.step("start")
    while not deadline.passed():
        search.share()
        work = search.plan()
        if not len(work):
            return False
        for batch in search.batches(work):
            if not deadline.passed():
                search.improve(*batch.T)
        paths.run.step("search")
    return True


class _Search:
    """The state of the search. A *place* indexes `rungs`, the rungs that are searched."""

    def __init__(self, paths: Paths, n_starts: int, rng: np.random.Generator) -> None:
        self.paths, self.problem, self.rng = paths, paths.problem, rng
        self.rungs = paths.searched
        self.patience = n_starts - 1
        self.wave = math.ceil(math.sqrt(2 * self.patience))
        self.n_neighbours = 8 + self.wave if self.patience else 3
        # Refits of small supports are cheap, and their models the least reliable.
        self.n_sure = max(2, 16 // paths.n_blocks) if self.patience else 1
        size = len(self.rungs)
        self.leaders = np.full(size, -1)
        self.restarts_left = np.zeros(size, dtype=np.intp)
        #: How far the models at each rung have been seen to err.
        self.errors = np.zeros(size)
        self.dents = np.zeros(size)
        # A ridge's dents grow shallow as its supports grow. Other fronts can be dented all along.
        ridge = self.problem._is_ridge
        self.margin = _MARGIN if ridge else 50 * _MARGIN
        self.detours_left = np.full(size, 9 // paths.n_blocks if ridge else self.patience)
        self.centres: list[set[int]] = [set() for _ in range(size)]

    def batches(self, work: np.ndarray) -> list[np.ndarray]:
        """Split `work`, if its models would take too much memory together."""
        blocks = self.problem._blocks.widest(working_size(self.problem, self.paths.n_blocks))
        at_once = _MAX_MODEL_ENTRIES // (blocks * self.problem._n_coupled) ** 2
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

    def _due(self) -> np.ndarray:
        """The places that have a new leader or restarts left, and are worth the work."""
        paths, rungs = self.paths, self.rungs
        leaders = paths.leaders(rungs)
        fresh = leaders != self.leaders
        self.restarts_left[fresh] = self.patience
        due = fresh | (self.restarts_left > 0)
        if self.problem._is_ridge:
            best = paths.value[leaders, rungs]
            due[1:] &= best[:-1] > paths.negligible
            slopes = paths.slopes(leaders, rungs)
            saturated = slopes < _SATURATED * significance(self.problem, best)
            alike = leaders[1:] == leaders[:-1]
            due[1:-1] &= ~(saturated[:-2] & alike[:-1] & alike[1:])
        if not self.patience:
            # With no restarts to make, one model of a support serves the rungs beside it too.
            for place in np.flatnonzero(due):
                beside = self.centres[max(place - 1, 0) : place + 2]
                covered = (
                    place > 0
                    and due[place - 1]
                    and (leaders[place - 1 : place + 2] == leaders[place]).sum() == 3
                )
                due[place] = not covered and not any(leaders[place] in used for used in beside)
        self.leaders[due] = leaders[due]
        return np.flatnonzero(due)

    def plan(self) -> np.ndarray:
        """This round's work: rows of a place, the support to model there, and its restarts."""
        work = []
        for place in self._due():
            centre = self._next_centre(place)
            restarts = min(self.restarts_left[place], self.wave)
            self.restarts_left[place] -= restarts
            work.append((place, self.leaders[place] if centre is None else centre, restarts))
        if self.patience:
            self.dents = self.paths.dents().max(axis=0)
            if not self.problem._is_ridge:
                self.dents *= 10
        # The supports that win inside a dent are often neighbours of a runner-up alone.
        for place in np.flatnonzero(self.dents * (self.leaders >= 0)):
            while self.detours_left[place]:
                if (centre := self._next_centre(place, within=self.dents[place])) is None:
                    break
                self.detours_left[place] -= 1
                work.append((place, centre, 0))
        return np.array(work, dtype=np.intp).reshape(-1, 3)

    def improve(self, places: np.ndarray, centres: np.ndarray, restarts: np.ndarray) -> None:
        paths, problem, rungs = self.paths, self.problem, self.rungs[places]
        best = paths.value[self.leaders[places], rungs]
        scale = significance(problem, best)
        space = Workspace(paths, paths.supports[centres], paths.points(centres, rungs)[0], rungs)
        # Halfway to the next rung on each side. Only a ridge's models can be shifted.
        shifts = paths.alphas[rungs, None] * ([0, -0.5, 1] if problem._is_ridge else [0])
        found = propose(
            space.models, space.origins, shifts, TIE * scale, restarts, self.n_neighbours, self.rng, paths.run
        )  # fmt: skip
        # A restart that finds its way back suggests that there is little else, and counts twice.
        back = (found.ranks < 0) & (found.supports == space.origins[found.which]).all(axis=1)
        np.subtract.at(self.restarts_left, places[found.which[back]], 1)
        leads = found.gains + (best - paths.value[centres, rungs])[found.which]
        margins = np.maximum(self.margin * scale, self.dents[places])
        self._refit(space, places, found._replace(gains=leads), margins, scale)

    def _next_centre(self, place: int, within: float = np.inf) -> int | None:
        """The best support that has not had its turn, if it trails the leader by less than this."""
        used, leader = self.centres[place], int(self.leaders[place])
        centre = leader
        if leader in used:
            values = self.paths.value[: len(self.paths), self.rungs[place]].copy()
            ceiling = values[leader] + within
            values[list(used)] = np.inf
            centre = int(values.argmin())
            if not values[centre] < ceiling:
                return None
        used.add(centre)
        return centre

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
        numbers, rungs = (
            paths.number(space.working[which[:, None], local]),
            self.rungs[places[which]],
        )
        new = paths.untried(numbers, rungs, preference=leads)
        if not len(new):
            return
        if exact:
            paths.solve(numbers[new], rungs[new])
            return
        which = which[new]
        starts, predicted = space.minimisers(which, local[new])
        cutoffs = predicted + leads[new] + np.maximum(margins, errors)[which]
        surprise = predicted - paths.solve(numbers[new], rungs[new], starts, cutoffs)
        # A support that beats its prediction suggests that others were passed over. One that
        # falls short says less, and counts only up to a point.
        shortfall = bool(self.patience) * 0.3 * np.minimum(-surprise, 0.1 * scale[which])
        np.maximum.at(self.errors, places[which], np.maximum(surprise, shortfall))
