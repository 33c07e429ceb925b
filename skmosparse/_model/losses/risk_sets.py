"""Sums over the rows that are still at risk, in time that is linear in the rows after one sort.

Rows are laid out by stratum and falling time, so that a risk set is a running sum. Strata of about
one size are padded to equal length and summed together, which never subtracts one from another.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.blocks import count_off

#: Sums are kept in units of ``exp(level)``. The level moves in such steps, so that none underflows.
_STEP = 250.0


class Risks(NamedTuple):
    """The rows' weighted risks under a batch of models. Each tie's are in units of its own."""

    #: The logarithm of that unit, and the sum over the tie's risk set: (batch, n_ties).
    levels: np.ndarray
    at_risk: np.ndarray
    #: Each event's own risk, in the unit of its tie.
    of_events: np.ndarray
    #: What the kind of sets needs for its sums.
    inner: Any


class RiskSets(ABC):
    """A *slot* of the layout holds a row or padding. A *tie* is the events of one time.

    Attributes
    ----------
    rows, events : ndarray of shape (n_slots,)
        Each slot's row, and its weight if it is an event.
    slots : ndarray of shape (n_rows,)
    event_slots : ndarray
        In order, with those of each tie together from its entry in `tie_starts`.
    """

    rows: np.ndarray
    events: np.ndarray
    slots: np.ndarray
    event_slots: np.ndarray
    tie_starts: np.ndarray

    @abstractmethod
    def risks(self, scores: np.ndarray) -> Risks:
        """At `scores` of shape (batch, n_slots)."""

    @abstractmethod
    def over_sets(self, risks: Risks, values: np.ndarray) -> np.ndarray:
        """Sum risk times `values`, (batch, width, n_slots), over each tie's risk set."""

    @abstractmethod
    def over_ties(self, risks: Risks, values: np.ndarray) -> np.ndarray:
        """Its transpose: for each slot, over the ties at which it is at risk."""

    @property
    def tie_of_event(self) -> np.ndarray:
        return count_off(np.diff(self.tie_starts, append=len(self.event_slots)))[0]

    def tie_sums(self, by_event: np.ndarray) -> np.ndarray:
        """Sum over each tie's events, along the last axis."""
        return np.add.reduceat(by_event, self.tie_starts, axis=-1)


class NestedSets(RiskSets):
    """Where every row is at risk from the start."""

    def __init__(
        self, times: np.ndarray, events: np.ndarray, strata: np.ndarray, weights: np.ndarray
    ) -> None:
        _, strata, sizes = np.unique(strata, return_inverse=True, return_counts=True)
        classes = np.frexp(sizes)[1]
        longest = [sizes[classes == each].max(initial=0) for each in range(classes.max() + 1)]
        lengths = np.array(longest)[classes]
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
        self._weights = np.zeros(ends[-1])
        self._weights[self.slots] = weights
        self.events = self._weights * events[self.rows]
        is_last = np.append((np.diff(times[order]) != 0) | (np.diff(owners) != 0), True)
        self._last_of_time = np.arange(ends[-1])
        self._last_of_time[used] = used[is_last][np.cumsum(is_last) - is_last]
        self.event_slots = np.flatnonzero(self.events)
        # The last slot at risk in each tie.
        self._tie_ends, self.tie_starts = np.unique(
            self._last_of_time[self.event_slots], return_index=True
        )

    def risks(self, scores: np.ndarray) -> Risks:
        levels = np.empty_like(scores)
        for span, length in self._buckets:
            own = scores[:, span].reshape(len(scores), -1, length)
            level = top = own.max(axis=2, keepdims=True)
            if (top - own[:, :, :1]).max() > _STEP:
                so_far = np.maximum.accumulate(own, axis=2).reshape(len(scores), -1)
                so_far = so_far[:, self._last_of_time[span] - span.start].reshape(own.shape)
                level = np.maximum(top - _STEP * np.floor((top - so_far) / _STEP), so_far)
            levels[:, span] = np.broadcast_to(level, own.shape).reshape(len(scores), -1)
        own = self._weights * np.exp(np.maximum(scores - levels, -2 * _STEP))
        at_risk = self._running_sums(own[:, None].copy(), levels)[:, 0]
        return Risks(
            levels=levels.take(self._tie_ends, axis=1),
            at_risk=at_risk.take(self._tie_ends, axis=1),
            of_events=own.take(self.event_slots, axis=1),
            inner=(own[:, None], levels),
        )

    def over_sets(self, risks: Risks, values: np.ndarray) -> np.ndarray:
        own, levels = risks.inner
        return self._running_sums(values * own, levels).take(self._tie_ends, axis=2)

    def over_ties(self, risks: Risks, values: np.ndarray) -> np.ndarray:
        (own, levels), by_slot = risks.inner, np.zeros((*values.shape[:2], len(self.rows)))
        by_slot[:, :, self._tie_ends] = values
        return self._running_sums(by_slot, levels, backwards=True) * own

    def _running_sums(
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
                    change_of_unit = np.exp(level[..., start - 1] - level[..., start])
                    view[..., start] += view[..., start - 1] * change_of_unit
                np.cumsum(view[..., start:stop], axis=3, out=view[..., start:stop])
            if not np.may_share_memory(own, values):
                values[:, :, span] = own.reshape(*values.shape[:2], -1)
        return values
