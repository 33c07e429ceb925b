"""The fronts of one linear model at several sizes, from one grid of minimisers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from skmosparse._model.linear import LinearModel
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.run import Run
from skmosparse.solvers._driver import Fitted, final_stop, fit_front
from skmosparse.solvers._settings import Settings
from skmosparse.solvers._tuned.corrector import Corrector, check_size, n_coefficients
from skmosparse.solvers._tuned.finish import (
    DEFAULT_STOP,
    NO_GUESSES,
    Guesses,
    best_of_both,
    empty_front,
    finish_ridge,
    unsolved_front,
)
from skmosparse.solvers._tuned.follow import Followed, follow, sketch
from skmosparse.solvers._tuned.ladder import ridge_ladder
from skmosparse.solvers._tuned.ridge_policy import RidgePolicy
from skmosparse.solvers._tuned.swap import SwapSearch, bands
from skmosparse.solvers._tuned.tuning import (
    CELL_TOL,
    ENOUGH_NEIGHBOURS,
    SEARCH_SHARE,
    Effort,
    fold_effort,
    shared_effort,
)
from skmosparse.solvers._tuned.working_sets import WorkingSets, stays_empty
from skmosparse.solvers._tuned.workspace import Workspace


class RungBests(NamedTuple):
    """The best support of one size at each searched rung, and its coefficients."""

    supports: np.ndarray
    x: np.ndarray


class SeparateFits:
    """One fit for each size: for a single size, or for the paper's phases, which share nothing.

    Attributes
    ----------
    stop_reasons : list of str
        Why each step of work so far has ended.
    """

    def __init__(self, model: LinearModel, settings: Settings, seed: int, run: Run) -> None:
        self._model, self._settings, self._seed, self._run = model, settings, seed, run
        self._fits: dict[int, Fitted] = {}
        self.stop_reasons: list[str] = []

    def coarse(self, sizes: Sequence[int]) -> list[RidgeFront]:
        """Fit rising `sizes`, which are values of ``s``."""
        for k, size in enumerate(sizes):
            with self._run.for_share(1 / (len(sizes) - k)):
                settings = replace(self._settings, s=size)
                self._fits[size] = fit_front(self._model, settings, self._seed, self._run)
            self.stop_reasons.append(self._fits[size].stop_reason)
        return [self._fits[size].front for size in sizes]

    def fine(self, size: int, keep: RidgeFront) -> Fitted:
        return self._fits[size]


class SizeSearch:
    """The same, from one grid. Sizes can be added later, and each helps those after it."""

    def __init__(
        self, model: LinearModel, settings: Settings, seed: int, run: Run, *, for_fold: bool = False
    ) -> None:
        self._model, self._settings, self._run, self._for_fold = model, settings, run, for_fold
        self._n_starts = settings.given_starts
        thorough = self._n_starts != 1 and not for_fold
        self._policy = RidgePolicy(model, thorough, ridge_ladder(model, thorough, for_fold))
        self._corrector = Corrector(model, self._policy, run)
        self._search = SwapSearch(
            model, self._corrector, self._policy, np.random.SeedSequence(seed), run
        )
        self._searched: set[int] = set()
        self._stays_empty = cache(lambda count: stays_empty(model, count, run))
        self.stop_reasons: list[str] = []

    def _add(self, sizes: Sequence[int]) -> None:
        model, known = self._model, self._searched
        counts = sorted(
            {count for size in sizes if (count := self._count(size)) is not None} - known
        )
        check_size(model, max(counts, default=0))
        known.update(counts)
        shared = sum(count - 1 in known for count in known) >= ENOUGH_NEIGHBOURS
        effort_of = fold_effort if self._for_fold else shared_effort if shared else Effort.of
        whole, all_bands = self._run.deadline.share(SEARCH_SHARE), bands(counts)
        for k, band in enumerate(all_bands):
            deadline = whole.share(band[-1] / sum(later[-1] or 1 for later in all_bands[k:]))
            if self._search.search(band, effort_of(model, band[0], self._n_starts), deadline):
                self.stop_reasons.append("max_time")

    def coarse(self, sizes: Sequence[int]) -> list[RidgeFront]:
        """Exact points on each size's envelope, but few."""
        self._add(sizes)
        n_points, fronts = self._settings.n_points, []
        for band in bands(sizes):
            found, reason = finish_ridge(
                self._model, self._sketch(band, n_points), final_stop(self._settings), self._run
            )
            fronts += found
            self.stop_reasons.append(reason)
        return fronts

    def rough(
        self, sizes: Sequence[int], resume: RungBests | None
    ) -> tuple[list[RidgeFront], RungBests | None]:
        """For a fold: each rung's incumbent, and its path halfway to the rungs on either side.

        The points have their norms alone. Also return where a search of larger sizes can `resume`.
        """
        grid, searched = self._corrector.grid, self._policy.ladder.searched
        if resume is not None:
            self._corrector.solve(grid.number(resume.supports), searched, resume.x)
        self._add(sizes)
        fronts, last = [], None
        for size in sizes:
            if (count := self._count(size)) is None:
                fronts.append(empty_front(self._model))
                continue
            rungs = searched[grid.reached(searched, count)]
            incumbents = grid.incumbents(rungs, count)
            if len(rungs) == len(searched):
                last = RungBests(
                    grid.supports[incumbents, :count], grid.points(incumbents, rungs)[0]
                )
            factors = np.tile([2, 1, 0.5], len(rungs))
            numbers, rungs = incumbents.repeat(3), rungs.repeat(3)
            alphas = grid.alphas[rungs] * factors
            guesses = Guesses(
                self._corrector.layout(numbers), alphas, grid.predict(numbers, rungs, alphas)
            )
            fronts.append(unsolved_front(self._model, guesses))
        return fronts, last

    def fine(self, size: int, keep: RidgeFront) -> Fitted:
        """The whole front of one size, with the coarse front's point `keep` if there is room."""
        count, stop = self._count(size), final_stop(self._settings)
        found = Followed(NO_GUESSES, 1, "converged")
        n_points = max(self._settings.n_points - 1, 2)
        if count is not None:
            found = follow(self._corrector, self._policy, count, n_points, stop.max_iter, self._run)
        (front,), reason = finish_ridge(self._model, [found.guesses], stop, self._run)
        self.stop_reasons += [found.stop_reason, reason]
        if len(front) < self._settings.n_points:
            front = best_of_both(front, keep)
        return Fitted(front, found.n_iter, reason)

    def _count(self, size: int) -> int | None:
        """The free blocks of a support of this size, or None if it gives the empty model."""
        count = self._model.blocks.n_to_choose(size)
        return None if self._stays_empty(min(count, 1)) else count

    def _sketch(self, sizes: Sequence[int], n_points: int) -> list[Guesses]:
        counts = [count for size in sizes if (count := self._count(size)) is not None]
        if not counts:
            return [NO_GUESSES] * len(sizes)
        found = sketch(self._corrector, self._policy, counts, n_points, self._run)
        return [NO_GUESSES] * (len(sizes) - len(counts)) + found


def shares_work(settings: Settings) -> bool:
    """Whether these phases can serve several sizes from one grid."""
    init = "swap" if settings.init is None else settings.init
    return isinstance(init, str) and init == "swap" and settings.descent in (None, "newton")


def parts_of(
    model: LinearModel, front: RidgeFront, counts: list[int], alpha: float, run: Run
) -> dict[int, RidgeFront]:
    """For each of rising `counts`, a greedy fit at `alpha` on so many of a front's blocks."""
    blocks = model.blocks
    known = np.setdiff1d(blocks.owners[front.columns], blocks.null)[None]
    if not (counts := [count for count in counts if count <= known.size]):
        return {}
    none, alphas = known[:, :0], np.array([alpha])
    x = np.zeros((1, n_coefficients(model, 0), model.n_parallel))
    sets = WorkingSets(model, run, with_spares=False)
    space = Workspace(model, sets, counts[-1], none, x, required=known, alphas=alphas, run=run)
    singles, which = space.surrogates.around(np.zeros(1, np.intp), none)
    order = space.supports(which, singles.grow(none, counts[-1]))
    supports = [np.sort(order[:, :count]) for count in counts]
    starts = [space.minimisers(which, space.local(which, each))[0] for each in supports]
    guesses = [
        Guesses(blocks.layout(k), alphas, at) for k, at in zip(supports, starts, strict=True)
    ]
    fronts, _ = finish_ridge(model, guesses, DEFAULT_STOP._replace(tol=CELL_TOL), Run())
    return {
        k: each.at(slice(1, 2)) for k, each in zip(counts, fronts, strict=True) if len(each) > 1
    }
