"""Where the swap search works next, and when it is done.

A *place* indexes the rungs that are searched. A *centre* is a support to build a surrogate around: at
first a place's leader, and then its runners-up in turn, which leads out of local optima.
"""

from __future__ import annotations

import numpy as np

from skmosparse.solvers._tuned.policy import Policy
from skmosparse.solvers._tuned.table import Table
from skmosparse.solvers._tuned.tuning import TIE, Effort


class Schedule:
    """The work on one size. A place rests once its leader has survived the effort's restarts.

    Attributes
    ----------
    dents : ndarray of shape (n_places,)
        How far a support may trail at each place and still matter to the front.
    """

    def __init__(self, table: Table, policy: Policy, size: int, effort: Effort) -> None:
        self._table, self._policy, self._size, self._effort = table, policy, size, effort
        count = len(policy.ladder.searched)
        self.dents = np.zeros(count)
        self._leaders = np.full(count, -1)
        self._centres: list[set[int]] = [set() for _ in range(count)]
        self._restarts_left = np.zeros(count, dtype=np.intp)
        self._detours_left = np.full(count, policy.n_detours(size, effort.patience))

    def plan(self) -> list[tuple[int, int, int]]:
        """The next round's work: each a place, a centre, and the restarts to make from it."""
        self._rows = self._table.of_size(self._size)
        leaders, work = self._table.leaders(self._policy.ladder.searched, self._size), []
        for place in self._due(leaders).tolist():
            centre = self._next_centre(place)
            restarts = min(int(self._restarts_left[place]), self._effort.wave)
            self._restarts_left[place] -= restarts
            work.append((place, int(self._leaders[place]) if centre is None else centre, restarts))
        self.dents = self._policy.dent_margins(self._table, leaders)
        # The supports that win inside a dent are often neighbours of a runner-up alone.
        for place in np.flatnonzero(self.dents * (self._leaders >= 0)).tolist():
            while self._detours_left[place]:
                if (centre := self._next_centre(place, within=self.dents[place])) is None:
                    break
                self._detours_left[place] -= 1
                work.append((place, centre, 0))
        return work

    def note_returns(self, places: np.ndarray) -> None:
        """A restart that finds its way back suggests that there is little else: count it twice."""
        np.subtract.at(self._restarts_left, places, 1)

    def _due(self, leaders: np.ndarray) -> np.ndarray:
        """The places that have a new leader or restarts left, and are worth the work."""
        fresh = leaders != self._leaders
        self._restarts_left[fresh] = self._effort.patience
        alike = leaders[1:] == leaders[:-1]
        amid_alike = np.concatenate([[False], alike[:-1] & alike[1:], [False]])
        # A leader that holds the rungs on both sides is tested there too.
        self._restarts_left[fresh & amid_alike] = (self._effort.patience + 1) // 2
        self._restarts_left[~self._policy.ladder.rugged] = 0
        due = fresh | (self._restarts_left > 0)
        due &= self._policy.worth_searching(self._table, leaders)
        if not self._effort.patience:
            # With no restarts to make, one surrogate of a support serves the rungs beside it too.
            for place in np.flatnonzero(due).tolist():
                beside = self._centres[max(place - 1, 0) : place + 2]
                served = any(leaders[place] in used for used in beside)
                due[place] = not served and not (amid_alike[place] and due[place - 1])
        self._leaders[due] = leaders[due]
        return np.flatnonzero(due)

    def _next_centre(self, place: int, within: float = np.inf) -> int | None:
        """The best support that has not had its turn, if it trails the leader by less than this."""
        table, used = self._table, self._centres[place]
        centre = leader = int(self._leaders[place])
        if leader in used:
            values = table.value[:, self._policy.ladder.searched[place]].copy()
            ceiling = values[leader] + within
            values[list(used)] = np.inf
            values = values[self._rows]
            least = values.min()
            if not least < ceiling:
                return None
            centre = int(self._rows[np.argmax(values <= least + TIE * table.significance(least))])
        used.add(centre)
        return centre
