"""What a column's own values say of it: whether it varies, and whether it has far outliers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

#: An entry is far if it lies this many typical deviations from its column's median.
FAR = 50
#: Far entries are outliers if the column's variance is this many times that of its other entries.
_DOMINANT = 30
_N_PROBED = 15
#: The fractional parts of its multiples are spread evenly, and follow no period in the rows.
GOLDEN = 0.6180339887498949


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
    #: A row for each of `columns`, which holds each far entry less the bulk's mean.
    excess: sparse.csr_array

    @classmethod
    def join(cls, parts: list[Outliers], n_rows: int) -> Outliers:
        found = [part for part in parts if len(part.columns)]
        if not found:
            return cls(
                np.zeros(0, np.intp), np.zeros(0), np.zeros(0), sparse.csr_array((0, n_rows))
            )
        columns, means, variances, excess = zip(*found, strict=True)
        return cls(
            np.concatenate(columns),
            np.concatenate(means),
            np.concatenate(variances),
            sparse.csr_array(sparse.vstack(excess)),
        )


def dense_outliers(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, weights: np.ndarray
) -> list[Outliers]:
    """Look for outliers in the rows of `values`, each of which runs from `low` to `high`."""
    # Two cheap tests spare nearly every column the sort.
    suspects, centres, reach = find_suspects(values[:, probed_rows(values.shape[1])], low, high)
    if not len(suspects):
        return []
    found = []
    for place in suspects[vote_margins(values[suspects], centres, reach, weights) > 0]:
        column = values[place]
        found += _split(int(place), column, weighted_median(column, weights), weights)
    return found


def probed_rows(n_rows: int) -> np.ndarray:
    return (np.arange(_N_PROBED) * GOLDEN % 1 * n_rows).astype(np.intp)


def find_suspects(
    probes: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns that reach far beyond their few `probes`; their centres; and that reach."""
    lower, centres, upper = np.sort(probes, axis=1)[:, [4, 7, 10]].T
    reach = np.maximum(high - centres, centres - low)
    suspects = np.flatnonzero(reach > FAR / 4 * (upper - lower))
    return suspects, centres[suspects], reach[suspects]


def vote_margins(
    values: np.ndarray, centres: np.ndarray, reach: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """In each row of `values`, by how much the entries near its centre outweigh the others."""
    deviations = np.abs(values - centres[:, None])
    near = deviations < 2 * reach[:, None] / FAR
    return (near & (deviations > 0)) @ weights - ~near @ weights


def hides_bulk(bulk_variance: Any, mean_square: Any) -> Any:
    """Whether a column's mean square about its median is nearly all that of its far entries."""
    return (bulk_variance > 0) & (_DOMINANT * bulk_variance < mean_square)


def sparse_outliers(
    values: sparse.csr_array, wanted: np.ndarray, reach: np.ndarray, weights: np.ndarray
) -> list[Outliers]:
    """Look for outliers in the `wanted` rows of `values`: mostly zeros, the rest up to `reach`."""
    counts, sizes = np.diff(values.indptr), np.abs(values.data)
    near = sizes < np.repeat(reach / FAR, counts)
    votes = sparse.csr_array(
        (np.where(near, 1.0, -1.0), values.indices, values.indptr), values.shape
    )
    found = []
    for column in np.flatnonzero(wanted & (votes @ weights > 0)):
        stored = slice(*values.indptr[column : column + 2])
        found += _split(int(column), values.data[stored], 0.0, weights, values.indices[stored])
    return found


def _split(
    column: int,
    values: np.ndarray,
    median: float,
    weights: np.ndarray,
    rows: np.ndarray | None = None,
) -> list[Outliers]:
    """The column's outliers, if it has any. It has `values` in `rows`, and `median` elsewhere."""
    rows = np.arange(len(weights)) if rows is None else rows
    own, deviations = weights[rows], values - median
    off_centre = deviations != 0
    typical = weighted_median(np.abs(deviations[off_centre]), own[off_centre])
    far = np.abs(deviations) > FAR * typical
    bulk = np.where(far, 0, own) / (1 - own[far].sum())
    shift = bulk @ deviations
    variance = bulk @ np.square(deviations) - shift**2
    if not hides_bulk(variance, own @ np.square(deviations)):
        return []
    entries = deviations[far] - shift, rows[far], [0, far.sum()]
    excess = sparse.csr_array(entries, shape=(1, len(weights)))
    return [Outliers(np.array([column]), np.array([median + shift]), np.array([variance]), excess)]


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    if weights.min() == weights.max():
        return float(np.sort(values)[(len(values) - 1) // 2])
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    # The margin keeps rounding from choosing between the two middle values.
    return float(values[order[np.searchsorted(totals, (0.5 - 1e-9) * totals[-1])]])
