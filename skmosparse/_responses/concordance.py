"""Harrell's concordance."""

from __future__ import annotations

import numpy as np

from skmosparse._model.losses.cox import ENTRY, EVENT, STRATUM, TIME
from skmosparse._runtime.warn import warn


def concordance(y: np.ndarray, risks: np.ndarray, weights: np.ndarray) -> float:
    """Harrell's index, without listing the pairs.

    An event is compared to the rows that outlast it, among them those censored at its very time.
    Each such pair is counted at the highest bit in which the two rows' ranks in time differ.
    """
    if y.shape[1] > ENTRY:
        # A copy that is censored at the entry, with negative weight, takes back the earlier pairs.
        copies = y.copy()
        copies[:, TIME], copies[:, EVENT] = y[:, ENTRY], 0
        y, risks, weights = np.vstack([y, copies]), np.tile(risks, 2), np.append(weights, -weights)
    times = 2 * np.unique(y[:, TIME], return_inverse=True)[1] + (y[:, EVENT] == 0)
    ranks, strata = np.unique(risks, return_inverse=True)[1], y[:, STRATUM].astype(np.intp)
    n_bits, agreeing, pairs = int(times.max()).bit_length(), 0.0, 0.0
    for bit in range(n_bits):
        cells = np.unique((strata << n_bits | times) >> (bit + 1), return_inverse=True)[1] * len(y)
        later = (times >> bit & 1) == 1
        early, keys = ~later & (y[:, EVENT] == 1), (cells + ranks)[later]
        order = np.argsort(keys)
        totals = np.append(0, np.cumsum(weights[later][order]))
        first, below, up_to, last = (
            totals[np.searchsorted(keys[order], cells[early] + step)]
            for step in (0, ranks[early], ranks[early] + 1, len(y))
        )
        agreeing += weights[early] @ ((below + up_to) / 2 - first)
        pairs += weights[early] @ (last - first)
    if pairs <= 1e-12 * (weights @ weights):
        warn("Concordance is undefined: no row outlasts an event. The score is NaN.")
        return np.nan
    return float(agreeing / pairs)
