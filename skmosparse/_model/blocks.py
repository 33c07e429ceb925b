"""What ``s`` counts: blocks of columns, some of which may be pinned in."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


class Blocks:
    """The blocks that a search chooses among, and the columns that every support has.

    A support is a sorted row of block numbers. Its *layout* is the row of its columns: the fixed
    ones, then each block's in turn, then `padding` up to the width of the batch. In a batch of
    several sizes the smaller supports end in `null`, a block with no columns.

    Parameters
    ----------
    labels : ndarray of int of shape (n_columns,)
        The block of each column.
    usable : ndarray of bool of shape (n_columns,)
        Other columns are left out, and so are blocks with no usable column.
    pinned : ndarray of int
        Columns whose blocks are in every support.
    intercept : bool
        Whether every layout starts with the intercept's column, number ``n_columns``.
    covariates : sequence of int
        Columns that follow it. Like it they have no penalty, and they belong to no block.
    """

    def __init__(
        self,
        labels: np.ndarray,
        usable: np.ndarray,
        pinned: np.ndarray,
        intercept: bool,
        covariates: ArrayLike = (),
    ) -> None:
        n_columns = len(labels)
        in_pinned_block = np.isin(labels, labels[pinned])
        is_covariate = np.isin(np.arange(n_columns), covariates)
        self.labels = labels
        self.usable, self.has_intercept, self.padding = usable, intercept, n_columns + 1
        #: Whether every column is a block of its own, and none is pinned.
        self.plain = labels.max() + 1 == n_columns and not (len(pinned) or is_covariate.any())
        self.n_pinned = len(np.unique(labels[pinned]))
        self.covariates = np.flatnonzero(is_covariate & usable)
        self.unpenalised = np.append(np.full(int(intercept), n_columns), self.covariates)
        self.pinned_columns = np.flatnonzero(in_pinned_block & usable & ~is_covariate)
        self.fixed = np.append(self.unpenalised, self.pinned_columns)
        free = np.flatnonzero(usable & ~in_pinned_block & ~is_covariate)
        self.members = free[np.argsort(labels[free], kind="stable")]
        self.starts = np.flatnonzero(np.diff(labels[self.members], prepend=-1))
        self.sizes = np.diff(self.starts, append=len(free))
        self.single, self.null = len(self.sizes) == len(free), len(self.sizes)
        #: The block of each column; null for those that are fixed or left out.
        self.owners = np.full(n_columns, self.null)
        self.owners[self.members] = np.repeat(np.arange(self.null), self.sizes)
        self._members = np.append(self.members, self.padding)
        self._starts, self._sizes = np.append(self.starts, 0), np.append(self.sizes, 0)

    def __len__(self) -> int:
        return len(self.sizes)

    def subset(self, kept: np.ndarray) -> Blocks:
        """For screening: each of the sorted columns `kept`, which hold the covariates, alone."""
        covariates = np.searchsorted(kept, self.covariates)
        return Blocks(
            np.arange(len(kept)), self.usable[kept], kept[:0], self.has_intercept, covariates
        )

    def n_to_choose(self, s: int) -> int:
        """How many blocks a support has besides the pinned ones."""
        if self.n_pinned > s:
            raise ValueError(
                f"always_include pins {self.n_pinned} features or groups, more than s={s}. "
                "They count towards s: raise s, or pin fewer."
            )
        return min(int(s) - self.n_pinned, len(self))

    def layout(self, supports: np.ndarray) -> np.ndarray:
        """The columns of each support: (batch, n_blocks) to (batch, width)."""
        if self.single:
            width = np.count_nonzero(supports.min(axis=0, initial=self.null) < self.null)
            return prepend(self.fixed, self._members[supports[:, :width]])
        places = join_ranges(self._starts[supports], self._sizes[supports], -1)
        return prepend(self.fixed, self._members[places])

    def widest(self, n_blocks: int) -> int:
        """The width of the widest layout of so many blocks."""
        free = n_blocks if self.single else np.sort(self.sizes)[::-1][:n_blocks].sum()
        return len(self.fixed) + int(free)

    def totals(self, by_column: np.ndarray) -> np.ndarray:
        """Sum over each block, along the last axis."""
        values = by_column[..., self.members]
        return values if self.single else np.add.reduceat(values, self.starts, axis=-1)


def count_off(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For ``counts[k]`` items of each k in turn: every item's k, and its place among those."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def join_ranges(starts: np.ndarray, sizes: np.ndarray, fill: int) -> np.ndarray:
    """In each row, the ranges ``start : start + size`` one after another, then `fill`."""
    lengths = sizes.sum(axis=1)
    joined = np.full((len(starts), lengths.max(initial=0)), fill)
    owners, places = count_off(sizes.ravel())
    joined[np.arange(joined.shape[1]) < lengths[:, None]] = starts.ravel()[owners] + places
    return joined


def prepend(head: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Put the same `head` before every row."""
    if not len(head):
        return rows
    joined = np.empty((len(rows), len(head) + rows.shape[1]), dtype=np.intp)
    joined[:, : len(head)] = head
    joined[:, len(head) :] = rows
    return joined


def variables_of(columns: np.ndarray, width: int) -> np.ndarray:
    """The variables of each row of columns, where each column holds `width` of them."""
    if width == 1:
        return columns
    variables = columns[..., None] * width + np.arange(width)
    return variables.reshape(*columns.shape[:-1], columns.shape[-1] * width)


def widened(rows: np.ndarray, width: int, fill: int) -> np.ndarray:
    """Pad `rows` to at least `width` columns."""
    if rows.shape[1] >= width:
        return rows
    wider = np.full((len(rows), width), fill, dtype=rows.dtype)
    wider[:, : rows.shape[1]] = rows
    return wider
