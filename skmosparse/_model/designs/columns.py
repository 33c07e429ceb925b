"""What a column's own values say of it: its range, its spread, and its far outliers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.rows import Rows, stretches


def varies(low: np.ndarray, high: np.ndarray, dtype: Any) -> np.ndarray:
    """Whether values from `low` to `high` differ by more than their own round-off."""
    eps, size = float(np.finfo(dtype).eps), np.maximum(np.abs(low), np.abs(high))
    exact_integers = (low % 1 == 0) & (high % 1 == 0) & (eps * size < 2)
    return high - low > np.where(exact_integers, 0, 4 * eps * size)


class Outliers(NamedTuple):
    """The columns in which a few far entries, such as missing-value codes, hide the *bulk*."""

    columns: np.ndarray
    bulk_means: np.ndarray
    bulk_variances: np.ndarray
    #: About the share of the rows at which each bulk is off its median.
    bulk_densities: np.ndarray
    #: A row for each of `columns`, which holds each far entry less the bulk's mean.
    excess: sparse.csr_array

    @classmethod
    def none(cls, n_rows: int) -> Outliers:
        return cls(
            np.zeros(0, np.intp),
            np.zeros(0),
            np.zeros(0),
            np.zeros(0),
            sparse.csr_array((0, n_rows)),
        )


class ColumnFacts(NamedTuple):
    """Each array has an entry for every column."""

    low: np.ndarray
    high: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    #: What is taken from the column: see `Centring`.
    centres: np.ndarray
    #: What is to be taken after that, where a mean is too large beside the spread to be exact.
    residues: np.ndarray
    outliers: Outliers


class Place(NamedTuple):
    """Where a partition lies in the table."""

    #: The number of rows with weight before it.
    start: int
    #: The weight of all partitions together.
    mass: float


def weighted_tiles(
    rows: Rows, place: Place, columns: np.ndarray | slice = slice(None)
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Stretches of the rows with weight: each one's first row in the table, values and weights."""
    start = place.start
    for part in stretches(rows.X):
        values, weights = rows.X[part][:, columns], rows.weights[part]
        if not weights.all():
            values, weights = values[weights > 0], weights[weights > 0]
        if len(weights):
            yield start, np.asarray(values, dtype=float), weights / place.mass
        start += len(weights)
