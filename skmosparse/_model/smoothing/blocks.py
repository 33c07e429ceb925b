"""Blocks of coefficients, their priors, and where the rows lie in them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.anchors import in_rows

#: More levels than this are not held in a dense Hessian.
_WIDE = 200


class Block(NamedTuple):
    """Coefficients that give a height to each of some cells, such as knots or levels.

    A coefficient's prior variance is the sum over the block's parts of the part's variance times
    the part's spectrum there.
    """

    #: (n_cells, width), or None if each cell has a coefficient to itself.
    basis: np.ndarray | None
    spectra: np.ndarray  # (n_parts, width)
    #: The coefficients that are all but unpenalised.
    flat: np.ndarray
    #: The first so many must not be negative.
    n_rising: int = 0

    @property
    def n_cells(self) -> int:
        return len(self.flat if self.basis is None else self.basis)

    @property
    def is_wide(self) -> bool:
        return self.basis is None and len(self.flat) > _WIDE

    def heights(self, coefs: np.ndarray) -> np.ndarray:
        return coefs if self.basis is None else coefs @ self.basis.T

    def by_coefficient(self, sums: np.ndarray) -> np.ndarray:
        """From sums by cell, along the last axis."""
        return sums if self.basis is None else sums @ self.basis


class Cells(NamedTuple):
    """Each row has `shares` in the cells that lie at `offsets` from its `lower` one."""

    lower: np.ndarray
    offsets: np.ndarray
    shares: np.ndarray  # (n_rows, len(offsets))

    @classmethod
    def whole(cls, cells: np.ndarray, values: np.ndarray) -> Cells:
        return cls(cells, np.zeros(1, np.int32), values[:, None])

    def matrix(self, n_cells: int) -> sparse.csr_array:
        return in_rows(self.shares, self.lower[:, None].astype(np.int32) + self.offsets, n_cells)

    def gram(self, weights: np.ndarray, n_cells: int) -> sparse.csr_array:
        """``matrixᵀ·diag(weights)·matrix``. Rows with the same lower cell are summed first."""
        count, lower = len(self.offsets), self.lower[:, None].astype(np.int32)
        by_lower = in_rows(
            self.shares, lower * count + np.arange(count, dtype=np.int32), n_cells * count
        )
        sums = (by_lower.T @ (weights[:, None] * self.shares)).reshape(n_cells, count, count)
        cells, first, second = places = np.nonzero(sums)
        where = cells + self.offsets[first], cells + self.offsets[second]
        return sparse.csr_array((sums[places], where), shape=(n_cells, n_cells))


def spans(lengths: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *lengths]).tolist())]


class Blocks:
    """Blocks side by side. The wide ones must come last."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.all = blocks
        self.cells = spans([block.n_cells for block in blocks])
        self.coefs = spans([len(block.flat) for block in blocks])
        self.n_narrow = sum(not block.is_wide for block in blocks)
        self.narrow_width = self.coefs[self.n_narrow - 1].stop

    def heights(self, coefs: np.ndarray) -> np.ndarray:
        return np.hstack(
            [k.heights(coefs[:, at]) for k, at in zip(self.all, self.coefs, strict=True)]
        )

    def by_coefficient(
        self, sums: np.ndarray, first: int = 0, stop: int | None = None
    ) -> np.ndarray:
        """From sums over the cells of these blocks."""
        start = self.cells[first].start
        pairs = zip(self.all[first:stop], self.cells[first:stop], strict=True)
        return np.hstack(
            [k.by_coefficient(sums[:, at.start - start : at.stop - start]) for k, at in pairs]
        )
