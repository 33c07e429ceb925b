"""Sums over the rows at risk, where a row may enter late.

The usual way takes the rows that have not entered from those that have not left. One huge risk then
drowns all others in its rounding error, at times when it is not even at risk. Here nothing is ever
subtracted. The ties are the leaves of a binary tree, and the stretch of them at which a row is at
risk is cut into a few whole *nodes*. A risk set is then the rows of the nodes above its tie.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from skmosparse._model.losses.risk_sets import Risks, RiskSets

#: The least exponent, which keeps clear of subnormal numbers. They are very slow.
_FLOOR = -300.0


class IntervalSets(RiskSets):
    """A row is at risk after its entry, and up to and at its time. Its slot is its own place."""

    def __init__(
        self,
        entries: np.ndarray,
        times: np.ndarray,
        events: np.ndarray,
        strata: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self.rows = self.slots = np.arange(len(times))
        self._weights, self.events = weights, weights * events
        # One rising key for the stratum and then the time.
        ranks = np.unique([entries, times], return_inverse=True)[1].reshape(2, -1)
        starts, stops = ranks + 2 * len(times) * np.unique(strata, return_inverse=True)[1]
        happened = np.flatnonzero(self.events)
        self.event_slots = happened[np.argsort(stops[happened], kind="stable")]
        ties, self.tie_starts = np.unique(stops[self.event_slots], return_index=True)

        firsts, ends = np.searchsorted(ties, [starts, stops], "right")
        nodes, rows = _nodes_of(firsts, ends, len(ties))
        used, nodes = np.unique(nodes, return_inverse=True)
        self._members = _pattern(nodes, rows, (len(used), len(times)))
        leaves = len(ties) + np.arange(len(ties))
        ancestors = leaves[:, None] >> np.arange(len(ties).bit_length() + 1)
        below, depths = np.nonzero(np.isin(ancestors, used))
        above = np.searchsorted(used, ancestors[below, depths])
        self._ancestors = _pattern(below, above, (len(ties), len(used)))

    def risks(self, scores: np.ndarray) -> Risks:
        levels, at_risk = np.zeros((2, len(scores), len(self.tie_starts)))
        stages = []
        for k, own in enumerate(scores):
            to_nodes, of_nodes = _scaled(self._members, own)
            to_nodes.data *= self._weights[to_nodes.indices]
            to_ties, levels[k] = _scaled(self._ancestors, of_nodes)
            at_risk[k] = to_ties @ to_nodes.sum(axis=1)
            stages.append((to_nodes, to_ties))
        exponents = scores[:, self.event_slots] - levels[:, self.tie_of_event]
        of_events = self._weights[self.event_slots] * np.exp(np.maximum(exponents, _FLOOR))
        return Risks(levels, at_risk, of_events, stages)

    def over_sets(self, risks: Risks, values: np.ndarray) -> np.ndarray:
        pairs = zip(risks.inner, values, strict=True)
        return np.array([(to_ties @ (to_nodes @ own.T)).T for (to_nodes, to_ties), own in pairs])

    def over_ties(self, risks: Risks, values: np.ndarray) -> np.ndarray:
        pairs = zip(risks.inner, values, strict=True)
        return np.array([own @ to_ties @ to_nodes for (to_nodes, to_ties), own in pairs])


def _nodes_of(firsts: np.ndarray, ends: np.ndarray, n_leaves: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut each stretch ``first:end`` of the leaves into nodes. Return those, and their stretches.

    Node k has the children 2k and 2k + 1, and the leaves are numbered from `n_leaves`.
    """
    low, high, nodes, owners = firsts + n_leaves, ends + n_leaves, [firsts[:0]], [firsts[:0]]
    while (going := low < high).any():
        for edge, node in ((low, low), (high, high - 1)):
            owners.append(sticks_out := np.flatnonzero(going & (edge % 2 == 1)))
            nodes.append(node[sticks_out])
        low, high = np.where(going, (low + 1) // 2, 0), high // 2 * going
    return np.concatenate(nodes), np.concatenate(owners)


def _pattern(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _scaled(pattern: sparse.csr_array, logs: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The exponential of each column's log, over the greatest in its row; and that greatest log."""
    own = logs[pattern.indices]
    greatest = np.maximum.reduceat(own, pattern.indptr[:-1])
    own -= greatest.repeat(np.diff(pattern.indptr))
    entries = np.exp(np.maximum(own, _FLOOR, out=own), out=own)
    return sparse.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape), greatest
