"""Equal and strongly correlated columns, found by hashing and so with no p × p matrix.

A column's signs along random directions agree with another's as often as the angle between them
allows. Columns that agree on all the signs of some small set are compared in full.
"""

from __future__ import annotations

import numpy as np

from skmosparse._model.partitions import Partition, Partitions
from skmosparse._model.projections import random_from, random_projections
from skmosparse._model.screening.base import Pairs
from skmosparse._runtime.run import Run

#: Below this correlation, a column shows enough of a pair's gain by itself.
_STRONG = 0.95
#: A correlation of 0.99 is missed about once in 300 times, and one of 0.95 about once in 6.
_N_DIRECTIONS, _N_HASHES = 40, 8


def duplicate_labels(partitions: Partitions, run: Run) -> np.ndarray:
    """A label for each column, which it shares with those that equal it or its negative."""
    ((first, second),) = partitions.total(random_projections, run, 2)
    order = np.argsort(np.abs(first))
    keys = np.stack([np.abs(first), second * np.sign(first)])[:, order]
    slack = 1e-12 * np.sqrt(partitions.design.squares[order[1:]])
    labels = np.zeros(len(order), dtype=np.intp)
    labels[order[1:]] = np.cumsum((np.abs(np.diff(keys)) > slack).any(axis=0))
    return labels


def correlated_pairs(partitions: Partitions, usable: np.ndarray, run: Run) -> Pairs:
    """Pairs among the `usable` columns, leaving out exact duplicates."""
    design, columns = partitions.design, np.flatnonzero(usable)
    signatures = partitions.total(random_projections, run, _N_DIRECTIONS)[0].T[columns]
    rng = random_from(_N_DIRECTIONS * design.n_rows)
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
    if not pairs.size:
        return Pairs.none()
    pairs = columns[pairs]
    (products,) = partitions.total(_products, run, pairs)
    correlations = products / np.sqrt(design.squares[pairs]).prod(axis=0)
    kept = (np.abs(correlations) > _STRONG) & (np.abs(correlations) < 1 - 1e-14)
    return Pairs(pairs[:, kept], correlations[kept])


def _products(partition: Partition, run: Run, pairs: np.ndarray) -> list[np.ndarray]:
    return [partition.design.pair_products(pairs, partition.loss.weights)]
