"""Where the swap search works next, and when it is done.

A *place* indexes the rungs that are searched. A *centre* is a support to build a surrogate around:
at first a place's incumbent, and then its runners-up in turn, which leads out of local optima.
"""

from __future__ import annotations

import numpy as np

from skmosparse.solvers._tuned.grid import Grid
from skmosparse.solvers._tuned.policy import Policy
from skmosparse.solvers._tuned.tuning import TIE, Effort


class Schedule:
    """The work on one size. A place rests once its incumbent has survived the effort's restarts.

    Attributes
    ----------
    dents : ndarray of shape (n_places,)
        How far a support may trail at each place and still matter to the front.
    """

    def __init__(self, grid: Grid, policy: Policy, size: int, effort: Effort) -> None:
        self._grid, self._policy, self._size, self._effort = grid, policy, size, effort
        count = len(policy.ladder.searched)
        self.dents = np.zeros(count)
        self._incumbents = np.full(count, -1)
        self._centres: list[set[int]] = [set() for _ in range(count)]
        self._restarts_left = np.zeros(count, dtype=np.intp)
        self._detours_left = np.full(count, policy.n_detours(size, effort.patience))

    def plan(self) -> list[tuple[int, int, int]]:
        """The next round's work: each a place, a centre, and the restarts to make from it."""
        self._rows = self._grid.of_size(self._size)
        incumbents, work = self._grid.incumbents(self._policy.ladder.searched, self._size), []
        for place in self._due(incumbents).tolist():
            centre = self._next_centre(place)
            restarts = min(int(self._restarts_left[place]), self._effort.wave)
            self._restarts_left[place] -= restarts
            work.append(
                (place, int(self._incumbents[place]) if centre is None else centre, restarts)
            )
        self.dents = self._policy.dent_margins(self._grid, incumbents)
        # The supports that win inside a dent are often neighbours of a runner-up alone.
        for place in np.flatnonzero(self.dents * (self._incumbents >= 0)).tolist():
            while self._detours_left[place]:
                if (centre := self._next_centre(place, within=self.dents[place])) is None:
                    break
                self._detours_left[place] -= 1
                work.append((place, centre, 0))
        return work

    def note_returns(self, places: np.ndarray) -> None:
        """A restart that finds its way back suggests that there is little else: count it twice."""
        np.subtract.at(self._restarts_left, places, 1)

    def _due(self, incumbents: np.ndarray) -> np.ndarray:
        """The places that have a new incumbent or restarts left, and are worth the work."""
        fresh = incumbents != self._incumbents
        self._restarts_left[fresh] = self._effort.patience
        alike = incumbents[1:] == incumbents[:-1]
        amid_alike = np.concatenate([[False], alike[:-1] & alike[1:], [False]])
        # An incumbent that holds the rungs on both sides is tested there too.
        self._restarts_left[fresh & amid_alike] = (self._effort.patience + 1) // 2
        self._restarts_left[~self._policy.ladder.rugged] = 0
        due = fresh | (self._restarts_left > 0)
        due &= self._policy.worth_searching(self._grid, incumbents)
        if self._policy.ladder.is_focused:
            due &= self._policy.ladder.rugged | (self._incumbents < 0)
        if not self._effort.patience:
            # With no restarts to make, one surrogate of a support serves the rungs beside it too.
            for place in np.flatnonzero(due).tolist():
                beside = self._centres[max(place - 1, 0) : place + 2]
                served = any(incumbents[place] in used for used in beside)
                due[place] = not served and not (amid_alike[place] and due[place - 1])
        self._incumbents[due] = incumbents[due]
        return np.flatnonzero(due)

    def _next_centre(self, place: int, within: float = np.inf) -> int | None:
        """The best support that has not had its turn, if it is `within` reach of the incumbent."""
        grid, used = self._grid, self._centres[place]
        centre = incumbent = int(self._incumbents[place])
        if incumbent in used:
            values = grid.value[:, self._policy.ladder.searched[place]].copy()
            ceiling = values[incumbent] + within
            values[list(used)] = np.inf
            values = values[self._rows]
            least = values.min()
            if not least < ceiling:
                return None
            centre = int(self._rows[np.argmax(values <= least + TIE * grid.significance(least))])
        used.add(centre)
        return centre
