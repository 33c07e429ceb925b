"""Where the swap search works next, and when it is done.

A *place* indexes the rungs that are searched. A *centre* is a support to build a model around: at
first a place's leader, and then its runners-up in turn, which leads out of local optima.
"""

from __future__ import annotations

import math

import numpy as np

from skmosparse.solvers._tuned.corrector import significance
from skmosparse.solvers._tuned.paths import TIE, Paths

#: A rung is saturated if a factor of e in the penalty moves the loss by less than this share.
_SATURATED = 1e-3


class Schedule:
    """A place rests once its leader has survived `patience` restarts, made a `wave` at a time.

    Attributes
    ----------
    dents : ndarray of shape (n_places,)
        How far a support may trail at each place and still matter to the front.
    """

    def __init__(self, paths: Paths, patience: int) -> None:
        self._paths, self._ridge = paths, paths.problem._is_ridge
        self.patience = patience
        # An inexact model is good only near its centre, so that more centres beat more restarts.
        exact = paths.problem._is_quadratic
        self.wave = max(math.isqrt(2 * patience), 4) if exact else max(math.isqrt(patience), 3)
        size = len(paths.searched)
        self.dents = np.zeros(size)
        self._leaders = np.full(size, -1)
        self._centres: list[set[int]] = [set() for _ in range(size)]
        self._restarts_left = np.zeros(size, dtype=np.intp)
        # A ridge's dents grow shallow as its supports grow. Other fronts can be dented all along.
        self._detours_left = np.full(size, 9 // paths.n_blocks if self._ridge else patience)

    def plan(self) -> np.ndarray:
        """The next round's work: rows of a place, a centre, and the restarts to make from it."""
        work = []
        for place in self._due():
            centre = self._next_centre(place)
            restarts = min(int(self._restarts_left[place]), self.wave)
            self._restarts_left[place] -= restarts
            work.append((place, self._leaders[place] if centre is None else centre, restarts))
        # On the finer ladder of other fronts, one dent spans many rungs.
        self.dents = self._paths.dents().max(axis=0) * (1 if self._ridge else 10)
        # The supports that win inside a dent are often neighbours of a runner-up alone.
        for place in np.flatnonzero(self.dents * (self._leaders >= 0)).tolist():
            while self._detours_left[place]:
                if (centre := self._next_centre(place, within=self.dents[place])) is None:
                    break
                self._detours_left[place] -= 1
                work.append((place, centre, 0))
        return np.array(work, dtype=np.intp).reshape(-1, 3)

    def note_returns(self, places: np.ndarray) -> None:
        """A restart that finds its way back suggests that there is little else: count it twice."""
        np.subtract.at(self._restarts_left, places, 1)

    def _due(self) -> np.ndarray:
        """The places that have a new leader or restarts left, and are worth the work."""
        paths, rungs = self._paths, self._paths.searched
        leaders = paths.leaders(rungs)
        fresh = leaders != self._leaders
        self._restarts_left[fresh] = self.patience
        if self._ridge:
            # Under so heavy a penalty the blocks barely interact, and a descent finds the best.
            self._restarts_left[paths.alphas[rungs] > 20 * paths.problem._balance[1]] = 0
        due = fresh | (self._restarts_left > 0)
        alike = leaders[1:] == leaders[:-1]
        amid_alike = np.concatenate([[False], alike[:-1] & alike[1:], [False]])
        if self._ridge:
            best = paths.value[leaders, rungs]
            saturated = paths.slopes(leaders, rungs) < _SATURATED * significance(
                paths.problem, best
            )
            due[1:] &= (best[:-1] > paths.negligible) & ~(saturated[:-1] & amid_alike[1:])
        if not self.patience:
            # With no restarts to make, one model of a support serves the rungs beside it too.
            for place in np.flatnonzero(due).tolist():
                beside = self._centres[max(place - 1, 0) : place + 2]
                served = any(leaders[place] in used for used in beside)
                due[place] = not served and not (amid_alike[place] and due[place - 1])
        self._leaders[due] = leaders[due]
        return np.flatnonzero(due)

    def _next_centre(self, place: int, within: float = np.inf) -> int | None:
        """The best support that has not had its turn, if it trails the leader by less than this."""
        paths, used = self._paths, self._centres[place]
        centre = leader = int(self._leaders[place])
        if leader in used:
            values = paths.value[: len(paths), paths.searched[place]].copy()
            ceiling = values[leader] + within
            values[list(used)] = np.inf
            least = values.min()
            centre = int(np.argmax(values <= least + TIE * significance(paths.problem, least)))
            if not values[centre] < ceiling:
                return None
        used.add(centre)
        return centre
