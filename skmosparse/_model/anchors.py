"""A table of numbers that is never built: each term's columns follow from where a row lies.

A term has a few *anchors*, and a small basis with a row for each. A row of the table lies at one
anchor of each term, or between two. So the table is ``A @ B``, where ``A`` has at most two entries
for each row and term, and ``B`` has the bases along its diagonal. Sums over the rows are made by
anchor, and only then multiplied by the bases.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._runtime.tiles import TILE, slices

#: The rows that are summed at once: enough to outweigh clearing and adding a matrix of anchors.
_STRETCH = 2**15


def stretches_of(n_rows: int, n_vectors: int = 1) -> list[slice]:
    """Shorter ones, if so many vectors of each are to stay in cache."""
    return slices(n_rows, min(_STRETCH, max(TILE // n_vectors, 4096)))


class Placed(NamedTuple):
    """One term, on some rows."""

    basis: np.ndarray  # (n_anchors, width)
    #: Each row's anchor, and how far it lies from there towards the next. None if all are on one.
    lower: np.ndarray
    fractions: np.ndarray | None = None

    def on(self, rows: Any) -> Placed:
        fractions = None if self.fractions is None else self.fractions[rows]
        return Placed(self.basis, self.lower[rows], fractions)

    def shares(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weight at each anchor, and its sum of a row's share there times that at the next."""
        size, lower = len(self.basis), self.lower.astype(np.intp)
        if self.fractions is None:
            return np.bincount(lower, weights, size), np.zeros(size)
        moved, stayed = weights * self.fractions, 1 - self.fractions
        shares = np.bincount(lower, weights * stayed, size) + np.bincount(lower + 1, moved, size)
        return shares, np.bincount(lower, moved * stayed, size)

    def merged(self) -> Placed:
        """The same values, with one anchor for all levels that have the same row of the basis."""
        if self.fractions is not None or len(self.basis) <= self.basis.shape[1] + 4:
            return self
        distinct, places = np.unique(self.basis, axis=0, return_inverse=True)
        return Placed(distinct, places.ravel().astype(self.lower.dtype)[self.lower])

    def values(self) -> np.ndarray:
        """Its columns, as rows."""
        values = self.basis.T.take(self.lower, axis=1)
        if self.fractions is not None:
            slopes = np.diff(self.basis, axis=0).T.take(self.lower, axis=1)
            values += np.multiply(slopes, self.fractions, out=slopes)
        return values


class AnchoredTable:
    """It stands in for ``X``, with those of an array's methods that a fit and a prediction use."""

    dtype, ndim = np.dtype(float), 2
    __array_ufunc__ = None  # so that ``array @ table`` comes here, and does not build the table

    def __init__(self, terms: Sequence[Placed]) -> None:
        self.terms = terms
        self.starts = np.cumsum([0, *(term.basis.shape[1] for term in terms)])
        self.shape = len(terms[0].lower), int(self.starts[-1])
        self.size = self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        """Rows alone give another such table, and ``[rows, columns]`` an array."""
        if not isinstance(index, tuple):
            return AnchoredTable([term.on(index) for term in self.terms])
        distinct, order = np.unique(np.arange(self.shape[1])[index[1]], return_inverse=True)
        values = [term.on(index[0]).values() for term in self.holding(distinct)]
        if not values:
            return np.zeros((len(self[index[0]]), 0))
        is_in_order = len(order) == len(distinct) and (np.diff(order) > 0).all()
        return np.concatenate(values)[slice(None) if is_in_order else order].T

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:, :], dtype)

    def __matmul__(self, coefs: np.ndarray) -> np.ndarray:
        """For one vector."""
        return self.times(np.arange(self.shape[1]), coefs[None])[:, 0]

    def owners(self, columns: np.ndarray) -> np.ndarray:
        """The term of each column."""
        return np.searchsorted(self.starts, columns, "right") - 1

    def holding(self, columns: np.ndarray) -> list[Placed]:
        """The terms of sorted `columns`, each with no others in its basis."""
        owners, found = self.owners(columns), []
        for k in np.unique(owners).tolist():
            own = columns[owners == k] - self.starts[k]
            found.append(self.terms[k]._replace(basis=self.terms[k].basis[:, own]))
        return found

    def times(self, columns: np.ndarray, coefs: np.ndarray) -> np.ndarray:
        """``X[:, columns] @ coefs.T``, for sorted `columns`."""
        if not len(columns):
            return np.zeros((len(self), len(coefs)))
        terms = Terms(self.holding(columns))
        heights = terms.heights(coefs)
        return np.hstack([terms.on(rows).scores(heights) for rows in stretches_of(len(self))]).T

    def __rmatmul__(self, vectors: np.ndarray) -> np.ndarray:
        terms = Terms(self.terms)
        sums = (terms.on(rows).sums(vectors[..., rows]) for rows in stretches_of(len(self)))
        return terms.by_column(sum(sums, np.zeros(())))


class Terms:
    """Some terms side by side, which go between their anchors and their columns."""

    def __init__(self, terms: Sequence[Placed]) -> None:
        self._terms = terms
        ends = np.cumsum([(0, 0), *(term.basis.shape for term in terms)], axis=0).tolist()
        self.n_anchors, self.width = ends[-1]
        self._blocks = [
            (slice(first[0], last[0]), slice(first[1], last[1]), term.basis)
            for first, last, term in zip(ends, ends[1:], terms, strict=False)
        ]

    def on(self, rows: slice | np.ndarray) -> Shares:
        return Shares([term.on(rows) for term in self._terms])

    def heights(self, coefs: np.ndarray) -> np.ndarray:
        """From (..., width) to what those coefficients give at each anchor."""
        found = np.empty((*coefs.shape[:-1], self.n_anchors))
        for anchors, columns, basis in self._blocks:
            np.matmul(coefs[..., columns], basis.T, out=found[..., anchors])
        return found

    def by_column(self, sums: np.ndarray) -> np.ndarray:
        """From sums by anchor, along the last axis, to those of the columns."""
        found = np.empty((*sums.shape[:-1], self.width))
        for anchors, columns, basis in self._blocks:
            np.matmul(sums[..., anchors], basis, out=found[..., columns])
        return found

    def products(self, halves: np.ndarray) -> np.ndarray:
        """From `Shares.half_products` to the weighted products of the columns."""
        left = np.zeros((len(halves), self.width, self.n_anchors))
        for anchors, columns, basis in self._blocks:
            later = slice(anchors.start, None)
            np.matmul(basis.T, halves[:, anchors, later], out=left[:, columns, later])
        found = np.zeros((len(halves), self.width, self.width))
        for anchors, columns, basis in self._blocks:
            earlier = slice(columns.stop)
            np.matmul(left[:, earlier, anchors], basis, out=found[:, earlier, columns])
        return found + found.transpose(0, 2, 1)

    def squares(self, shares: Shares, weights: np.ndarray) -> np.ndarray:
        """The weighted sums of the squared columns, for each of (k, n_rows)."""
        sums, between = shares.sums(weights), shares.between(weights)
        found = np.empty((len(weights), self.width))
        for anchors, columns, basis in self._blocks:
            steps = np.diff(basis, axis=0, append=basis[-1:])
            found[:, columns] = sums[:, anchors] @ basis**2 - between[:, anchors] @ steps**2
        return found


class Shares:
    """``A`` on some rows: the share of each row that each anchor has."""

    def __init__(self, terms: Sequence[Placed]) -> None:
        self._terms = terms
        self.firsts = np.cumsum([0, *(len(term.basis) for term in terms)]).tolist()
        self.slots = np.cumsum([0, *(1 + (term.fractions is not None) for term in terms)]).tolist()
        shape = self.slots[-1], len(terms[0].lower)
        anchors, shares = np.empty(shape, np.int32), np.ones(shape)
        for term, first, slot in zip(terms, self.firsts, self.slots, strict=False):
            np.add(term.lower, first, out=anchors[slot], dtype=np.int32)
            if term.fractions is not None:
                anchors[slot + 1], shares[slot + 1] = anchors[slot] + 1, term.fractions
                shares[slot] -= term.fractions
        self.anchors, self.shares = anchors.T.copy(), shares.T.copy()
        self._matrix = in_rows(self.shares, self.anchors, self.firsts[-1])

    def scores(self, heights: np.ndarray) -> np.ndarray:
        """From (..., n_anchors) to (..., n_rows)."""
        found = self._matrix @ heights.reshape(-1, heights.shape[-1]).T
        return np.ascontiguousarray(found.T).reshape(*heights.shape[:-1], -1)

    def sums(self, vectors: np.ndarray) -> np.ndarray:
        """From (..., n_rows) to (..., n_anchors)."""
        found = self._matrix.T @ vectors.reshape(-1, vectors.shape[-1]).T
        return found.T.reshape(*vectors.shape[:-1], -1)

    def even_moments(self, heights: np.ndarray, *weights: np.ndarray) -> np.ndarray:
        """The sums of the `scores`' squares under the first `weights`, of their fourth powers under
        the second, and so on.
        """
        found, by_anchor = np.zeros((len(weights), len(heights))), heights.T.copy()
        for rows in slices(len(self.shares), TILE // len(heights)):
            powers = self._matrix[rows] @ by_anchor
            for total, own in zip(found, weights, strict=True):
                total += own[rows] @ np.square(powers, out=powers)
        return found

    def between(self, weights: np.ndarray) -> np.ndarray:
        """At each anchor, the weighted sum of a row's share there times that at the next."""
        both = self.shares * (1 - self.shares)
        both[:, [slot - 1 for slot in self.slots[1:]]] = 0
        return (in_rows(both, self.anchors, self.firsts[-1]).T @ weights.T).T

    def _beside(self, k: int, other: Shares, start: int) -> sparse.csr_array:
        """A row's shares in the terms of `other` from `start` on, moved along to the block of
        columns that belongs to its lower anchor in term `k` of these.
        """
        first, slot, term = other.firsts[start], other.slots[start], self._terms[k]
        width = other.firsts[-1] - first
        blocks = term.lower.astype(np.int32) * np.int32(width) - np.int32(first)
        cells = other.anchors[:, slot:] + blocks[:, None]
        return in_rows(other.shares[:, slot:], cells, len(term.basis) * width)

    def _products(self, k: int, other: Shares, start: int, by_row: np.ndarray) -> np.ndarray:
        """Of the anchors of term `k` with those of `other`, under weights (n_rows, batch)."""
        term, matrix = self._terms[k], self._beside(k, other, start).T
        shape = len(term.basis), -1, by_row.shape[1]
        sums = (matrix @ by_row).reshape(shape)
        if term.fractions is not None:
            moved = (matrix @ (by_row * term.fractions[:, None])).reshape(shape)
            sums -= moved
            sums[1:] += moved[:-1]
        return sums.transpose(2, 0, 1)

    def half_products(self, weights: np.ndarray) -> np.ndarray:
        """For each of (batch, n_rows), U with ``U + Uᵀ = Aᵀ·diag(weights)·A``."""
        found = np.zeros((len(weights), self.firsts[-1], self.firsts[-1]))
        by_row = np.ascontiguousarray(weights.T)
        for k, (first, last) in enumerate(pairwise(self.firsts)):
            found[:, first:last, first:] = self._products(k, self, k, by_row)
            found[:, first:last, first:last] /= 2
        return found

    def products_with(self, other: Shares, weights: np.ndarray) -> np.ndarray:
        """``Aᵀ·diag(weights)`` times the `other` one, for each of (batch, n_rows)."""
        by_row = np.ascontiguousarray(weights.T)
        return np.hstack([self._products(k, other, 0, by_row) for k in range(len(self._terms))])

    def forms(self, by_anchor: np.ndarray) -> np.ndarray:
        """``aᵀMa`` for each row ``a``, with a symmetric ``M``."""
        found = np.zeros(len(self.shares))
        for k, (first, last) in enumerate(pairwise(self.firsts)):
            matrix, block = self._beside(k, self, k), 2 * by_anchor[first:last, first:]
            block[:, : last - first] /= 2
            found += matrix @ block.ravel()
            if (fractions := self._terms[k].fractions) is not None:
                found += fractions * (matrix @ np.diff(block, axis=0, append=0).ravel())
        return found


def in_rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    """A sparse matrix with as many entries in every row."""
    n_rows, count = values.shape
    starts = np.arange(
        0, values.size + 1, count, dtype=np.int32 if values.size < 2**31 else np.intp
    )
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(n_rows, width))
