"""A quick look at many sizes, to find the one that deserves the whole search.

Each band of sizes grows from the size below it, by greedy additions and swaps in one surrogate. The
first sizes are tried all along the ladder, and later ones only at the penalties that can win.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.minimise import approach
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import slices
from skmosparse.solvers._driver import Fitted, final_stop, fit_front
from skmosparse.solvers._settings import Settings
from skmosparse.solvers._tuned.corrector import Corrector, check_size, is_wide
from skmosparse.solvers._tuned.finish import (
    Guesses,
    best_of_both,
    empty_front,
    finish_ridge,
    joined_guesses,
)
from skmosparse.solvers._tuned.follow import follow
from skmosparse.solvers._tuned.ladder import focused, ridge_ladder
from skmosparse.solvers._tuned.ridge_policy import RidgePolicy
from skmosparse.solvers._tuned.swap import SwapSearch, bands, grow_band
from skmosparse.solvers._tuned.tuning import (
    CHEAP_HESSIAN,
    FEW_VARIABLES,
    MAX_MODEL_ENTRIES,
    RIDGE_RATIO,
    SEARCH_SHARE,
    SMALL_SUPPORT,
    focused_effort,
)
from skmosparse.solvers._tuned.working_sets import WorkingSets, stays_empty, working_size
from skmosparse.solvers._tuned.workspace import Workspace


class Scout:
    """It has the methods of `SizeSearch`. Its coarse fronts are exact points on good supports."""

    def __init__(self, model: LinearModel, settings: Settings, seed: int, run: Run) -> None:
        self._model, self._settings, self._seed, self._run = model, settings, seed, run
        self._sets, ladder = WorkingSets(model, run), ridge_ladder(model, False, for_fold=True)
        self._rungs, self._alphas = ladder.alphas, ladder.alphas[ladder.searched]
        # The rule tests a size at its least loss, so the lightest penalty is always solved. Classes
        # that can separate have no least loss.
        self._lightest = np.zeros(0) if model.loss.can_separate else self._alphas[-1:]
        self._fronts = {-1: empty_front(model)}
        self.stop_reasons: list[str] = []

    def aim(self, alpha: float) -> None:
        """From now on, try only the rung that is nearest to this penalty, and those beside it."""
        rung = int(np.abs(np.log(self._rungs / alpha)).argmin())
        self._alphas = np.union1d(self._rungs[max(rung - 1, 0) : rung + 2], self._lightest)[::-1]

    def in_doubt(self, chosen: int) -> set[int]:
        """The sizes that a whole search may lift above the `chosen` one.

        Among very many columns the surrogates of small supports are the least reliable, and such
        supports are cheap to search.
        """
        blocks = self._model.blocks
        is_small = blocks.n_to_choose(chosen) <= SMALL_SUPPORT
        return {chosen + 1} if is_small and len(blocks) > FEW_VARIABLES else set()

    def coarse(self, sizes: Sequence[int]) -> list[RidgeFront]:
        model, counts = self._model, [self._model.blocks.n_to_choose(size) for size in sizes]
        check_size(model, counts[-1])
        wanted = [count for count in counts if not stays_empty(model, min(count, 1), self._run)]
        for band in bands(sorted(set(wanted))):
            # Steps by a subsample's Hessian come as close, and its figures do to rank the sizes.
            subsampled = model.subsampled and model.blocks.widest(band[-1]) > CHEAP_HESSIAN
            stop = final_stop(self._settings)._replace(subsampled=subsampled)
            fronts, reason = finish_ridge(model, self._guesses(band), stop, self._run)
            self._fronts.update(zip(band, fronts, strict=True))
            self.stop_reasons.append(reason)
            self._run.step("start")
        return [self._fronts.get(count, self._fronts[-1]) for count in counts]

    def recentred(self, size: int, alpha: float) -> RidgeFront:
        """The coarse front, after more swaps in a surrogate about its point at this penalty."""
        count = self._model.blocks.n_to_choose(size)
        alphas, front = np.array([alpha]), self._fronts[count]
        supports, x = self._starts(count, alphas)
        (guesses,) = self._grown([count], alphas, supports, x)
        if np.isin(guesses.columns, self._model.blocks.layout(supports)).all():
            return front
        (found,), _ = finish_ridge(self._model, [guesses], final_stop(self._settings), self._run)
        return best_of_both(front, found)

    def fine(self, size: int, keep: RidgeFront) -> Fitted:
        """A whole front, with the coarse point `keep` if that is better and has room."""
        model, settings = self._model, replace(self._settings, s=size)
        count = model.blocks.n_to_choose(size)
        if count and keep.objectives[0, 1]:
            found = self._around(count, float(keep.alphas[0]))
        else:
            found = fit_front(model, settings, self._seed, self._run)
        self.stop_reasons.append(found.stop_reason)
        front = best_of_both(found.front, keep)
        if len(front) > self._settings.n_points:
            # The point that is nearest to the new one makes way for it.
            distances = np.abs(found.front.norms[1:] - keep.norms[0])
            others = np.delete(np.arange(len(found.front)), 1 + distances.argmin())
            front = best_of_both(found.front.at(others), keep)
        return found._replace(front=front)

    def _around(self, count: int, alpha: float) -> Fitted:
        """The search goes on from the coarse front, with restarts only near the penalty `alpha`."""
        model, settings, run = self._model, self._settings, self._run
        # Near separation a wide support takes many Newton steps, and no rule chooses such a point.
        least = alpha / RIDGE_RATIO**2 if model.loss.can_separate and is_wide(model, count) else 0
        policy = RidgePolicy(model, False, focused(ridge_ladder(model, False), alpha, least))
        corrector, rungs = Corrector(model, policy, run), policy.ladder.searched
        supports, x = self._starts(count, self._rungs[rungs])
        is_whole = (supports != model.blocks.null).all(axis=1)  # a bound may hold a block at zero
        if is_whole.any():
            corrector.solve(corrector.grid.number(supports[is_whole]), rungs[is_whole], x[is_whole])
        entropy = np.random.SeedSequence(self._seed)
        search = SwapSearch(model, corrector, policy, entropy, run, self._sets)
        effort, stop = focused_effort(model, count, settings.given_starts), final_stop(settings)
        if search.search([count], effort, run.deadline.share(SEARCH_SHARE)):
            self.stop_reasons.append("max_time")
        found = follow(corrector, policy, count, settings.n_points, stop.max_iter, run)
        (front,), reason = finish_ridge(model, [found.guesses], stop, run)
        self.stop_reasons.append(found.stop_reason)
        return Fitted(front, found.n_iter, reason)

    def _guesses(self, band: list[int]) -> list[Guesses]:
        model, alphas = self._model, self._alphas
        if not band[-1]:  # only the pinned columns
            layouts = model.blocks.layout(np.zeros((len(alphas), 0), dtype=np.intp))
            return [Guesses(layouts, alphas, np.zeros((len(alphas), 0, 1)))]
        supports, x = self._starts(max(k for k in self._fronts if k < band[0]), alphas)
        # Each penalty has a surrogate of its own, with a copy to price by. Wide ones take turns.
        height = model.blocks.widest(working_size(model, band[-1]))
        parts = [
            self._grown(band, alphas[own], supports[own], x[own])
            for own in slices(len(alphas), MAX_MODEL_ENTRIES // (2 * height**2))
        ]
        return [joined_guesses(model, own) for own in zip(*parts, strict=True)]

    def _grown(
        self, band: list[int], alphas: np.ndarray, supports: np.ndarray, x: np.ndarray
    ) -> list[Guesses]:
        model, run = self._model, self._run
        space = Workspace(
            model, self._sets, band[-1], supports, x, required=supports, alphas=alphas, run=run
        )
        lightest = alphas == self._alphas[-1]
        which, local = grow_band(model, self._sets, space, supports, band, lightest, run, True)
        guesses = []
        for place in range(len(band)):
            own, chosen = which[place :: len(band)], local[place :: len(band)]
            layouts = model.blocks.layout(space.supports(own, chosen))
            starts, _, hessians = space.minimisers(own, chosen)
            if starts.shape[1] > CHEAP_HESSIAN and not model.is_quadratic and model.bounds is None:
                never = np.full(len(own), np.inf)
                starts = approach(model, layouts, alphas[own], starts, hessians, never, run)[0]
            guesses.append(Guesses(layouts, alphas[own], starts))
        return guesses

    def _starts(self, count: int, alphas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each penalty, the support and coefficients of the nearest fit of `count` blocks."""
        model, blocks, front = self._model, self._model.blocks, self._fronts[count]
        logs = np.minimum(np.log(front.alphas), 1e3)
        nearest = np.abs(logs - np.log(alphas)[:, None]).argmin(axis=1)
        supports = np.full((len(nearest), max(count, 0)), blocks.null)
        points = [model.from_user(front.at(slice(k, k + 1))) for k in nearest]
        for support, point in zip(supports, points, strict=True):
            held = np.setdiff1d(
                blocks.owners[point.columns[point.columns < model.n_columns]], blocks.null
            )
            support[: len(held)] = held
        layouts = blocks.layout(supports)
        x = np.array(
            [
                (layout[:, None] == point.columns) @ point.coefficients.T
                for layout, point in zip(layouts, points, strict=True)
            ]
        )
        return supports, x.reshape(len(x), layouts.shape[1] * model.n_coupled, model.n_parallel)
