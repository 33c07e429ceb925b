"""The supports that are nearly as good as the best, within the norm of one point.

The search is that of a certificate. Only its cut-off differs: it is the loss that a support needs
to make the list, so every support that the search discards is proven not to belong there.
"""

from __future__ import annotations

from heapq import nsmallest
from typing import NamedTuple

import numpy as np

from skmosparse._model.linear import LinearModel
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.run import Run
from skmosparse.certify._incumbents import Fit, Incumbents
from skmosparse.certify._refits import Additions, Limit, blocks_with, refit
from skmosparse.certify._search import lower_bounds
from skmosparse.solvers._tuned.finish import DEFAULT_STOP, Guesses, finish_ridge

#: The search sees a front of two points: the empty model, and then the one that was chosen.
_POINT = 1
#: The share of the time in which to try single swaps, which fill the list and lower its cut-off.
_SHARE_FOR_SWAPS = 0.3


class NearBest(NamedTuple):
    #: For each support, best first, a front that ends in its model.
    fronts: list[RidgeFront]
    complete: bool


class _Shortlist(Incumbents):
    """The best `length` supports so far, among those within the share `within` of the best."""

    def __init__(
        self,
        model: LinearModel,
        front: RidgeFront,
        index: int,
        within: float,
        length: int,
        run: Run,
    ) -> None:
        super().__init__(front.objectives[[0, index]], front.alphas[[0, index]])
        self._model, self._limit, self._run = model, Limit.of(front, index), run
        self._within, self._length = within, length
        self._listed: dict[tuple[int, ...], float] = {}
        self._refitted: set[tuple[int, ...]] = set()
        # Every support that the search solves to the end is to be offered.
        self.losses[_POINT] = self.cutoffs[_POINT] = np.inf

    @property
    def supports(self) -> np.ndarray:
        return np.array(list(self._listed), dtype=np.intp)

    def add(self, supports: np.ndarray, losses: np.ndarray) -> None:
        listed, tolerance = self._listed, self.tolerances[_POINT]
        for support, loss in zip(np.sort(supports).tolist(), losses, strict=True):
            listed[tuple(support)] = min(loss, listed.get(tuple(support), np.inf))
        ceiling = min(listed.values()) * (1 + self._within) + tolerance
        best = nsmallest(self._length, listed, key=listed.__getitem__)
        self._listed = {key: listed[key] for key in best if listed[key] <= ceiling}
        if len(self._listed) == self._length:
            # A tie with the last is of no interest, and there may be thousands.
            ceiling = listed[best[-1]] - tolerance
        self.cutoffs[_POINT] = min(ceiling, self.cutoffs[_POINT])

    def offer(self, point: int, loss: float, fit: Fit) -> None:
        self.add(fit.support[None], np.array([loss]))

    def survived(self, supports: np.ndarray) -> None:
        # The search may give up on a support that it can neither cut off nor solve.
        new = [key for key in map(tuple, np.sort(supports).tolist()) if key not in self._refitted]
        if new and not self._run.deadline.passed():
            self.solve(np.array(new))

    def solve(self, supports: np.ndarray) -> None:
        self._refitted.update(map(tuple, np.sort(supports).tolist()))
        columns = self._model.blocks.layout(supports)
        self.add(supports, refit(self._model, columns, self._limit, Run()).losses)


def near_best(
    model: LinearModel, s: int, front: RidgeFront, index: int, within: float, length: int, run: Run
) -> NearBest:
    """List up to `length` supports of size `s`, within the norm of the point `index`."""
    if index == 0:  # nothing but the empty model has norm zero
        return NearBest([front.at(np.array([0]))], True)
    in_use, n_blocks = np.zeros(model.n_columns, dtype=bool), model.blocks.n_to_choose(s)
    in_use[front.columns] = front.in_use[index]
    # A point with fewer blocks than its size allows is no worse with any others added.
    chosen, outside = np.split(np.argsort(~blocks_with(model, in_use), kind="stable"), [n_blocks])
    shortlist, limit = _Shortlist(model, front, index, within, length, run), Limit.of(front, index)
    shortlist.solve(chosen[None])
    complete = not (len(chosen) and len(outside))
    if not complete:
        with run.for_share(_SHARE_FOR_SWAPS):
            _try_swaps(model, chosen, outside, limit, shortlist, run)
        lower_bounds(model, n_blocks, shortlist, np.array([_POINT]), run)
        complete = not run.deadline.passed()
    return NearBest(_finish(model, shortlist.supports, limit), complete)


def _try_swaps(
    model: LinearModel,
    chosen: np.ndarray,
    outside: np.ndarray,
    limit: Limit,
    shortlist: _Shortlist,
    run: Run,
) -> None:
    for place in range(len(chosen)):
        if run.deadline.passed():
            return
        rest, turn = np.delete(chosen, place), run.deadline.share(1 / (len(chosen) - place))
        additions = Additions(model, model.blocks.layout(rest[None])[0], limit, Run())
        for batch in additions.batches(outside):
            supports = np.column_stack([np.tile(rest, (len(batch), 1)), batch])
            shortlist.add(supports, additions.losses(batch, shortlist.cutoffs[_POINT]))
            if turn.passed():
                break


def _finish(model: LinearModel, supports: np.ndarray, limit: Limit) -> list[RidgeFront]:
    """Solve what was found exactly, whatever the time limit."""
    columns = model.blocks.layout(supports)
    _, alphas, x = refit(model, columns, limit, Run())
    guesses = [Guesses(columns[[k]], alphas[[k]], x[[k]]) for k in range(len(columns))]
    fronts, _ = finish_ridge(model, guesses, DEFAULT_STOP, Run())
    return sorted(fronts, key=lambda front: front.objectives[-1, 0])
