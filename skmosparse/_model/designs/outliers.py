"""Finding far outliers, by a few sums over partitions of rows, however those are stored.

Two cheap tests spare nearly every column the rest: it must reach far beyond a few of its values,
and most of its entries must vote that they lie near its centre. Medians come from a scattered
sample, if there are more than `_MOST_SORTED` entries.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.designs.columns import Outliers, Place, weighted_tiles
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._runtime.tiles import TILE, slices

#: An entry is far if it lies this many typical deviations from its column's median.
FAR = 50
#: Far entries are outliers if the column's variance is this many times that of its other entries.
_DOMINANT = 30
_N_PROBED, _MOST_SORTED = 15, 2**14
#: The fractional parts of its multiples are spread evenly, and follow no period in the rows.
_GOLDEN = 0.6180339887498949


class Far(NamedTuple):
    """In each of `columns`, an outlier is an entry beyond its limit from the median."""

    columns: np.ndarray
    medians: np.ndarray
    limits: np.ndarray
    bulk_means: np.ndarray
    bulk_variances: np.ndarray

    def as_outliers(self, excess: sparse.csr_array) -> Outliers:
        densities = self.bulk_variances / (self.limits / FAR) ** 2
        return Outliers(self.columns, self.bulk_means, self.bulk_variances, densities, excess)


def probed_rows(n_rows: int) -> np.ndarray:
    return (np.arange(_N_PROBED) * _GOLDEN % 1 * n_rows).astype(np.intp)


def find_far(
    rows: AnyRows,
    places: list[Place],
    n_rows: int,
    probes: np.ndarray,
    extremes: tuple[np.ndarray, np.ndarray],
    among: np.ndarray,
) -> Far:
    """Among dense columns, from their values in the `probed_rows`: (n_probed, n_columns)."""
    lower, centres, upper = np.sort(probes, axis=0)[[4, 7, 10]]
    reach = np.maximum(extremes[1] - centres, centres - extremes[0])
    columns, counts = np.flatnonzero(among & (reach > FAR / 4 * (upper - lower))), np.zeros(0)
    if len(columns):
        margins, counts = rows.total(_votes, columns, centres[columns], reach[columns], own=places)
        columns, counts = columns[margins > 0], counts[margins > 0]
    no_centres, everywhere = np.full((len(columns), 2), [np.nan, n_rows]).T
    medians = _medians(rows, places, columns, no_centres, everywhere)
    return far_from(rows, places, columns, medians, counts)


def far_from(
    rows: AnyRows, places: list[Place], columns: np.ndarray, medians: np.ndarray, counts: np.ndarray
) -> Far:
    """Among `columns` that passed the vote, and have about `counts` entries off their medians."""
    if not len(columns):
        return Far(columns, *np.zeros((4, 0)))
    limits = FAR * _medians(rows, places, columns, medians, counts)
    lost, first, second, whole = rows.total(_bulk_sums, columns, medians, limits, own=places)
    shifts = first / (1 - lost)
    variances = second / (1 - lost) - shifts**2
    # A bulk that varies by round-off alone is constant, and hides nothing.
    bulk_varies = variances > (4 * np.finfo(float).eps * medians) ** 2
    hidden = bulk_varies & (_DOMINANT * variances < whole)
    fields = columns, medians, limits, medians + shifts, variances
    return Far(*(field[hidden] for field in fields))


def excess_of(rows: Rows, far: Far) -> sparse.csr_array:
    """`Outliers.excess` for one partition."""
    shape, found = (len(far.columns), np.count_nonzero(rows.weights)), []
    if not len(far.columns):
        return sparse.csr_array(shape)
    for numbers, owners, values, _ in _entries(rows, Place(0, 1), far.columns, far.medians):
        beyond = np.abs(values - far.medians[owners]) > far.limits[owners]
        found.append([each[beyond] for each in (values - far.bulk_means[owners], owners, numbers)])
    values, owners, numbers = _joined(found)
    return sparse.csr_array((values, (owners, numbers)), shape=shape)


def _entries(
    rows: Rows, place: Place, columns: np.ndarray, centres: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Those that are off their centres: their rows, places in `columns`, values and weights.

    Sparse rows must all have weight, and their centres must be zero.
    """
    if sparse.issparse(rows.X):
        stored = rows.X[:, columns].tocoo()
        yield stored.row, stored.col, stored.data, rows.weights[stored.row] / place.mass
        return
    for start, values, weights in weighted_tiles(rows, place, columns):
        numbers, owners = np.nonzero(values != centres)
        yield start + numbers, owners, values[numbers, owners], weights[numbers]


def _votes(
    rows: Rows, columns: np.ndarray, centres: np.ndarray, reach: np.ndarray, place: Place
) -> np.ndarray:
    """By how much the entries near each centre outweigh the others; and how many are off it."""
    sums = np.zeros((2, len(columns)))
    for _, values, weights in weighted_tiles(rows, place, columns):
        deviations = np.abs(values - centres)
        near, off_centre = deviations < 2 * reach / FAR, deviations > 0
        sums += weights @ (near & off_centre) - weights @ ~near, off_centre.sum(axis=0)
    return sums


def _medians(
    rows: AnyRows, places: list[Place], columns: np.ndarray, centres: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Of each column's distances from its centre, less zeros; or, if that is NaN, of its values."""
    found: list[float] = []
    step = 4 * TILE // int(min(counts.max(initial=1), _MOST_SORTED))
    for part in slices(len(columns), step) if len(columns) else []:
        arguments = columns[part], centres[part], _MOST_SORTED / counts[part]
        owners, values, weights = rows.reduce(_joined, _sampled, *arguments, own=places)
        order = np.lexsort((values, owners))
        for own in np.split(order, np.searchsorted(owners[order], range(1, len(centres[part])))):
            totals = np.cumsum(weights[own])
            # The margin keeps rounding from choosing between the two middle values.
            middle = own[totals >= (0.5 - 1e-9) * totals[-1:]]
            found.append(values[middle[0]] if len(own) else np.inf)
    return np.array(found)


def _sampled(
    rows: Rows, columns: np.ndarray, centres: np.ndarray, shares: np.ndarray, place: Place
) -> Sequence[np.ndarray]:
    found = []
    for numbers, owners, values, weights in _entries(rows, place, columns, centres):
        drawn = numbers * _GOLDEN % 1 < shares[owners]
        own, about = values[drawn], centres[owners[drawn]]
        distances = np.where(np.isnan(about), own, np.abs(own - about))
        found.append((owners[drawn], distances, weights[drawn]))
    return _joined(found)


def _joined(found: Sequence[Sequence[Any]]) -> Sequence[np.ndarray]:
    return [np.concatenate(field) for field in zip(*found, strict=True)]


def _bulk_sums(
    rows: Rows, columns: np.ndarray, medians: np.ndarray, limits: np.ndarray, place: Place
) -> np.ndarray:
    """About each median: the far weight; the bulk's sum and sum of squares; and that of all."""
    sums = np.zeros((4, len(columns)))
    with np.errstate(over="ignore", invalid="ignore"):
        for _, owners, values, weights in _entries(rows, place, columns, medians):
            deviations = values - medians[owners]
            bulk, squares = np.abs(deviations) <= limits[owners], np.square(deviations)
            terms = ~bulk, bulk * deviations, bulk * squares, squares
            sums += [np.bincount(owners, weights * each, len(columns)) for each in terms]
    return sums
