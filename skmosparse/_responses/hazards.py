"""Breslow's estimate of the baseline hazard."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from skmosparse._model.losses.cox import STRATUM, TIME, risk_sets
from skmosparse._model.rows import Rows


class Hazards(NamedTuple):
    """The steps in cumulative hazard at a risk score of zero, by rising stratum and time.

    Proportional odds has such a baseline too: its steps are in the cumulative odds, by rank.
    """

    strata: np.ndarray
    times: np.ndarray
    #: For each front, the logarithms of each point's steps.
    logs: list[np.ndarray]

    def of_points(self, size_index: int, points: np.ndarray | slice) -> Hazards:
        """Those of some points of one front."""
        return self._replace(logs=[self.logs[size_index][points]])

    def cumulative(
        self, strata: np.ndarray, entries: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For rows that share a baseline: those rows, its steps' times, and its log after each.

        It is that of the first point, and is summed from the rows' entry.
        """
        for stratum, members in _alike(strata):
            own = slice(*np.searchsorted(self.strata, [stratum, stratum + 1]))
            times, logs = self.times[own], self.logs[0][0, own]
            for first, some in _alike(np.searchsorted(times, entries[members], "right")):
                yield members[some], times[first:], np.logaddexp.accumulate(logs[first:])


def _alike(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(distinct, np.split(order, starts[1:]), strict=True)


def baseline_hazards(by_front: Iterable[Iterable[np.ndarray]], rows: Rows) -> Hazards:
    """For each front, from the scores of its points, in batches of shape (k, 1, n_rows)."""
    kept = np.flatnonzero(rows.weights)
    y = rows.y[kept]
    sets = risk_sets(y, rows.weights[kept])
    steps = y[sets.rows[sets.event_slots[sets.tie_starts]]]
    order = np.lexsort((steps[:, TIME], steps[:, STRATUM]))
    events = sets.tie_sums(sets.events[sets.event_slots])

    def logs(scores: np.ndarray) -> np.ndarray:
        risks = sets.risks(scores[:, 0].take(kept[sets.rows], axis=1))
        return (np.log(events / risks.at_risk) - risks.levels)[:, order]

    found = [np.vstack(list(map(logs, batches))) for batches in by_front]
    return Hazards(steps[order, STRATUM].astype(np.intp), steps[order, TIME], found)
