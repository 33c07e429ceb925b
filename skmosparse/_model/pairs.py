"""Strongly correlated pairs of columns, found by hashing and so with no p × p matrix.

A column's signs along random directions agree with another's as often as the angle between them
allows. Columns that agree on all the signs of some small set are compared in full.
"""

from __future__ import annotations

import numpy as np

from skmosparse._model.designs.base import Design
from skmosparse._model.interface import Pairs
from skmosparse._runtime.pieces import PIECE, slices
from skmosparse._runtime.run import Run

#: Below this correlation, a column shows enough of a pair's gain by itself.
_STRONG = 0.95
#: A correlation of 0.99 is missed about once in 300 times, and one of 0.95 about once in 6.
_N_DIRECTIONS, _N_HASHES = 40, 8


def correlated_pairs(design: Design, weights: np.ndarray, usable: np.ndarray, run: Run) -> Pairs:
    """Pairs among the `usable` columns of `design`, leaving out exact duplicates."""
    columns, rng = np.flatnonzero(usable), np.random.default_rng(0)
    signatures = np.empty((len(columns), _N_DIRECTIONS))
    for part in slices(_N_DIRECTIONS, 32 * PIECE // design.n_rows):
        directions = (rng.random((part.stop - part.start, design.n_rows)) - 0.5) * np.sqrt(weights)
        signatures[:, part] = design.project(directions, run)[:, columns].T
    signatures /= np.linalg.norm(signatures, axis=1, keepdims=True) + 1e-300
    signs, n_bits, found = signatures > 0, len(columns).bit_length() + 2, []
    for _ in range(_N_HASHES):
        bits = signs[:, rng.permutation(_N_DIRECTIONS)[:n_bits]]
        # A column and its negative get the same code.
        codes = (bits ^ bits[:, :1]) @ 2.0 ** np.arange(n_bits)
        order = np.argsort(codes + np.abs(signatures[:, rng.integers(_N_DIRECTIONS)]))
        alike = np.flatnonzero(np.diff(codes[order]) == 0)
        first, second = order[alike], order[alike + 1]
        close = (
            np.abs(np.einsum("ij,ij->i", signatures[first], signatures[second])) > _STRONG - 0.03
        )
        found.append(
            np.minimum(first, second)[close] * len(columns) + np.maximum(first, second)[close]
        )
    pairs = np.array(np.divmod(np.unique(np.concatenate(found)), len(columns)))
    pairs = columns[pairs]
    correlations = design.pair_products(pairs, weights) / np.sqrt(design.squares[pairs]).prod(
        axis=0
    )
    kept = (np.abs(correlations) > _STRONG) & (np.abs(correlations) < 1 - 1e-14)
    return Pairs(pairs[:, kept], correlations[kept])
