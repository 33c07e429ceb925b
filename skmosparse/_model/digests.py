"""Hashes that tell equal rows from others, however a table is stored or partitioned."""

from __future__ import annotations

from hashlib import blake2b
from typing import TypeAlias

import numpy as np
from scipy import sparse

from skmosparse._model.anchors import AnchoredTable
from skmosparse._model.rows import stretches
from skmosparse._runtime.tiles import TILE, slices

Matrix: TypeAlias = np.ndarray | sparse.sparray | sparse.spmatrix | AnchoredTable
#: Cutting rows out of a table of anchors costs a call for each term, however few they are.
_LEAST_ANCHORED = 1024


def random_integers(numbers: np.ndarray, seed: int) -> np.ndarray:
    """A different one for each of `numbers`, by SplitMix64's mixing function."""
    (key,) = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    mixed = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + key
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed


def as_values(X: Matrix) -> np.ndarray | sparse.csr_array:
    """A few rows as floats. A table of anchors gives each row's position in each term."""
    if isinstance(X, AnchoredTable):
        positions = [k.lower + (0.0 if k.fractions is None else k.fractions) for k in X.terms]
        return np.column_stack(positions).astype(float)
    if isinstance(X, np.ndarray):
        return np.asarray(X, dtype=float)
    rows = sparse.csr_array(X, dtype=float, copy=True)
    rows.sum_duplicates()
    return rows


def row_digests(X: Matrix) -> np.ndarray:
    width = len(X.terms) if isinstance(X, AnchoredTable) else X.shape[1]
    keys = random_integers(np.arange(width), 0) | np.uint64(1)
    step = max(TILE // 4 // width, _LEAST_ANCHORED * isinstance(X, AnchoredTable))
    parts = stretches(X) if sparse.issparse(X) else slices(X.shape[0], step)
    return np.concatenate([_digests(as_values(X[part]), keys) for part in parts])


def target_digests(y: np.ndarray) -> np.ndarray:
    if y.dtype.kind in "biuf":
        return row_digests(y.reshape(len(y), -1))
    labels, places = np.unique(y, return_inverse=True)
    hashes = (blake2b(str(k).encode(errors="replace"), digest_size=8).digest() for k in labels)
    return np.frombuffer(b"".join(hashes), np.uint64)[places]


def _digests(values: np.ndarray | sparse.csr_array, keys: np.ndarray) -> np.ndarray:
    if isinstance(values, np.ndarray):
        return _mixed(values, keys).sum(axis=1)
    sums = np.append(np.uint64(0), np.cumsum(_mixed(values.data, keys[values.indices])))
    return np.diff(sums[values.indptr])


def _mixed(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Zero stays zero, so that the entries which a sparse row leaves out add nothing."""
    bits = (values + 0.0).view(np.uint64)  # the sum turns -0.0 into 0.0
    bits ^= bits >> np.uint64(32)
    bits *= keys
    bits ^= bits >> np.uint64(29)
    return bits
