"""Sums over the rows that are still at risk, in time that is linear in the rows after one sort.

Rows are laid out by stratum and falling time, so that a risk set is a running sum. Strata of about
one size are padded to equal length and summed together, which never subtracts one from another.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from skmosparse._model.blocks import count_off

#: Sums are kept in units of ``exp(level)``. The level moves in such steps, so that none underflows.
_STEP = 250.0


class RiskSets:
    """A *slot* of the layout holds a row or padding. A *tie* is the events of one time.

    Attributes
    ----------
    rows, weights, events : ndarray of shape (n_slots,)
        Each slot's row, its weight (zero for padding), and that weight if it is an event.
    slots : ndarray of shape (n_rows,)
    event_slots : ndarray
        In order, with those of each tie together from its entry in `tie_starts`.
    tie_ends : ndarray of shape (n_ties,)
        The last slot at risk in each tie.
    """

    def __init__(
        self, times: np.ndarray, events: np.ndarray, strata: np.ndarray, weights: np.ndarray
    ) -> None:
        _, strata, sizes = np.unique(strata, return_inverse=True, return_counts=True)
        classes = np.frexp(sizes)[1]
        lengths = np.array(
            [sizes[classes == each].max(initial=0) for each in range(classes.max() + 1)]
        )[classes]
        by_length = np.argsort(lengths, kind="stable")
        order = np.lexsort((-times, np.argsort(by_length)[strata]))
        owners, places = count_off(sizes[by_length])
        firsts = np.cumsum(lengths[by_length]) - lengths[by_length]
        self.slots = np.empty(len(times), dtype=np.intp)
        self.slots[order] = used = firsts[owners] + places
        distinct, counts = np.unique(lengths, return_counts=True)
        ends = np.cumsum(distinct * counts)
        self._buckets = list(zip(map(slice, ends - distinct * counts, ends), distinct, strict=True))

        # Padding repeats its stratum's last row, so that it raises no running maximum.
        filled = np.zeros(ends[-1], dtype=np.intp)
        filled[used] = np.arange(len(used))
        self.rows = order[np.maximum.accumulate(filled)]
        self.weights = np.zeros(ends[-1])
        self.weights[self.slots] = weights
        self.events = self.weights * events[self.rows]
        is_last = np.append((np.diff(times[order]) != 0) | (np.diff(owners) != 0), True)
        self._last_of_time = np.arange(ends[-1])
        self._last_of_time[used] = used[is_last][np.cumsum(is_last) - is_last]
        self.event_slots = np.flatnonzero(self.events)
        self.tie_ends, self.tie_starts = np.unique(
            self._last_of_time[self.event_slots], return_index=True
        )

    def risks(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``weight·exp(score − level)`` for (batch, n_slots), and the levels."""
        levels = np.empty_like(scores)
        for span, length in self._buckets:
            own = scores[:, span].reshape(len(scores), -1, length)
            level = top = own.max(axis=2, keepdims=True)
            if (top - own[:, :, :1]).max() > _STEP:
                so_far = np.maximum.accumulate(own, axis=2).reshape(len(scores), -1)
                so_far = so_far[:, self._last_of_time[span] - span.start].reshape(own.shape)
                level = np.maximum(top - _STEP * np.floor((top - so_far) / _STEP), so_far)
            levels[:, span] = np.broadcast_to(level, own.shape).reshape(len(scores), -1)
        return self.weights * np.exp(np.maximum(scores - levels, -2 * _STEP)), levels

    def running_sums(
        self, values: np.ndarray, levels: np.ndarray, backwards: bool = False
    ) -> np.ndarray:
        """Sum (batch, width, n_slots) within each stratum, in place.

        Forwards the units are ``exp(level)``, and backwards ``exp(−level)``.
        """
        for span, length in self._buckets:
            own = values[:, :, span].reshape(*values.shape[:2], -1, length)
            level = levels[:, span].reshape(len(levels), 1, -1, length)
            view, level = (own[..., ::-1], -level[..., ::-1]) if backwards else (own, level)
            cuts = []
            if (level[..., 0] != level[..., -1]).any():
                cuts = (np.flatnonzero(np.diff(level).any(axis=(0, 1, 2))) + 1).tolist()
            for start, stop in pairwise([0, *cuts, length]):
                if start:
                    view[..., start] += view[..., start - 1] * np.exp(
                        level[..., start - 1] - level[..., start]
                    )
                np.cumsum(view[..., start:stop], axis=3, out=view[..., start:stop])
            if not np.may_share_memory(own, values):
                values[:, :, span] = own.reshape(*values.shape[:2], -1)
        return values

    def tie_sums(self, values: np.ndarray) -> np.ndarray:
        """Sum over each tie's events, along the last axis."""
        return np.add.reduceat(values.take(self.event_slots, axis=-1), self.tie_starts, axis=-1)
