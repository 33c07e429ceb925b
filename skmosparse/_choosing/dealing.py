"""Folds that follow from each row's rank in its class, so that each partition deals its own."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmosparse._model.blocks import count_off
from skmosparse._model.digests import random_integers
from skmosparse._model.rows import AnyRows, Rows


class Labels(NamedTuple):
    """What a splitter sees of a family's ``y``, and whether folds share its values evenly."""

    of: Callable[[np.ndarray], np.ndarray]
    stratify: bool


class Census(NamedTuple):
    """The rows with weight in each stratum: each class, or one for all."""

    labels: Labels
    #: In sorted order.
    strata: np.ndarray
    #: Of shape (n_partitions, n_strata).
    counts: np.ndarray
    #: Where each stratum starts, if they are laid end to end in the order of their first rows.
    starts: np.ndarray

    @classmethod
    def of(cls, rows: AnyRows, labels: Labels) -> Census:
        found = rows.each(_count_strata, labels)
        strata, firsts = np.unique(np.concatenate([own for own, _ in found]), return_index=True)
        counts = np.zeros((len(found), len(strata)), dtype=np.int64)
        for row, (own, sizes) in zip(counts, found, strict=True):
            row[np.searchsorted(strata, own)] = sizes
        order, starts = np.argsort(firsts), np.empty(len(strata), dtype=np.int64)
        sizes = counts.sum(axis=0)[order]
        starts[order] = np.cumsum(sizes) - sizes
        return cls(labels, strata, counts, starts)

    @property
    def sizes(self) -> np.ndarray:
        return self.counts.sum(axis=0)

    def dealers(self, n_folds: int, seed: int | None) -> list[Dealer]:
        """One for each partition. With no `seed`, the folds are those of ``(Stratified)KFold``."""
        common = self.labels, self.strata, self.sizes, self.starts, n_folds, seed
        return [Dealer(*common, before) for before in self.counts.cumsum(axis=0) - self.counts]


def _strata(rows: Rows, labels: Labels) -> np.ndarray:
    kept = rows.weights > 0
    if labels.stratify:
        return labels.of(rows.y[kept])
    return np.zeros(np.count_nonzero(kept), dtype=np.int8)


def _count_strata(rows: Rows, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
    """In the order of their first rows."""
    strata, firsts, sizes = np.unique(_strata(rows, labels), return_index=True, return_counts=True)
    return strata[np.argsort(firsts)], sizes[np.argsort(firsts)]


class Dealer(NamedTuple):
    """Shares each stratum evenly between the folds, to within one row."""

    labels: Labels
    strata: np.ndarray
    sizes: np.ndarray
    starts: np.ndarray
    n_folds: int
    seed: int | None
    #: The rows of each stratum in the partitions before this one.
    before: np.ndarray

    def folds(self, rows: Rows) -> np.ndarray:
        """The fold in which each row is held out, or -1 if it has no weight."""
        codes = np.searchsorted(self.strata, _strata(rows, self.labels))
        order, ranks = np.argsort(codes, kind="stable"), np.empty(len(codes), dtype=np.int64)
        ranks[order] = count_off(np.bincount(codes))[1]
        ranks += self.before[codes]
        folds = np.full(len(rows.weights), -1)
        deal = self._in_runs if self.seed is None else self._shuffled
        folds[rows.weights > 0] = deal(codes, ranks) % self.n_folds
        return folds

    def sides(self, fold: int, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        folds = self.folds(rows)
        return (folds >= 0) & (folds != fold), folds == fold

    def _in_runs(self, codes: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """Each fold takes in one run as many rows as it would if they were dealt in turn."""

        def dealt(n_rows: np.ndarray) -> np.ndarray:
            return (n_rows[:, None] + np.arange(self.n_folds)[::-1]) // self.n_folds

        runs = dealt(self.starts + self.sizes) - dealt(self.starts)
        ends = np.cumsum(runs[np.argsort(self.starts)])
        return np.searchsorted(ends, self.starts[codes] + ranks, "right")

    def _shuffled(self, codes: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """Dealt in turn, with each round in a random order of its own."""
        assert self.seed is not None
        starts = self.starts[codes]
        own, first = random_integers(starts + ranks, self.seed), ranks - ranks % self.n_folds
        places, sizes = starts + first, self.sizes[codes]
        for seat in range(self.n_folds):
            comes_earlier = random_integers(starts + first + seat, self.seed) < own
            places += (first + seat < sizes) & comes_earlier
        return places
