"""What a design must know of its columns, found by a few sums over pieces of rows.

The results are those of the dense design, but for the medians that outliers are measured from. Of
more than `_MOST_SORTED` rows, those come from a scattered sample.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.designs.base import Centring
from skmosparse._model.designs.columns import (
    FAR,
    GOLDEN,
    Outliers,
    find_suspects,
    hides_bulk,
    probed_rows,
    vote_margins,
    weighted_median,
)
from skmosparse._model.designs.view import ViewDesign
from skmosparse._model.rows import AnyRows, Rows, stretches
from skmosparse._runtime.pieces import PIECE, slices

_MOST_SORTED = 2**14


class Place(NamedTuple):
    """Where a piece lies in the table."""

    #: The number of rows with weight before it.
    start: int
    #: The weight of all pieces together.
    mass: float


class Far(NamedTuple):
    """In each of `columns`, an outlier is an entry beyond its limit from the median."""

    columns: np.ndarray
    medians: np.ndarray
    limits: np.ndarray
    bulk_means: np.ndarray
    bulk_variances: np.ndarray


def survey(
    rows: AnyRows, places: list[Place], n_rows: int, centring: Centring
) -> tuple[ViewDesign, Far]:
    """A design with no rows, and the rule by which `excess_of` finds a piece's outliers."""
    low, high, means, probes = rows.reduce(_merge_ranges, _ranges, probed_rows(n_rows), own=places)
    with np.errstate(over="ignore", invalid="ignore"):
        far = _find_outliers(rows, places, n_rows, *find_suspects(probes.T, low, high))
        centres = np.zeros_like(means) if centring == "none" else means
        if centring == "bulk":
            centres[far.columns] = far.bulk_means
        error, squares = rows.total(_moments, centres, own=places)
        # This removes the rounding error of the first mean.
        means = centres if centring == "none" else centres + error
        if centring == "bulk":
            means[far.columns] = far.bulk_means
        moved = means - centres
        squares = np.maximum(squares - moved * (2 * error - moved), 0)
    no_rows = sparse.csr_array((len(far.columns), 0))
    outliers = Outliers(far.columns, far.bulk_means, far.bulk_variances, no_rows)
    return ViewDesign(n_rows, means, squares, (low, high), outliers), far


def excess_of(rows: Rows, far: Far) -> sparse.csr_array:
    """`Outliers.excess` for one piece."""
    if not len(far.columns):
        return sparse.csr_array((0, np.count_nonzero(rows.weights)))
    parts = [
        sparse.csr_array((values - far.bulk_means) * (np.abs(values - far.medians) > far.limits))
        for _, values, _ in _tiles(rows, Place(0, 1), far.columns)
    ]
    return sparse.csr_array(sparse.vstack(parts).T)


def _tiles(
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


def _ranges(rows: Rows, probed: np.ndarray, place: Place) -> Sequence[np.ndarray]:
    """Each column's extremes, its share of the mean, and its values in the `probed` rows."""
    low, high = np.full(rows.n_columns, np.inf), np.full(rows.n_columns, -np.inf)
    means, probes = np.zeros(rows.n_columns), np.zeros((len(probed), rows.n_columns))
    for start, values, weights in _tiles(rows, place):
        np.minimum(low, values.min(axis=0), out=low)
        np.maximum(high, values.max(axis=0), out=high)
        means += weights @ values
        here = (start <= probed) & (probed < start + len(values))
        probes[here] = values[probed[here] - start]
    return low, high, means, probes


def _merge_ranges(found: list[Sequence[np.ndarray]]) -> Sequence[np.ndarray]:
    low, high, means, probes = map(np.array, zip(*found, strict=True))
    return low.min(axis=0), high.max(axis=0), means.sum(axis=0), probes.sum(axis=0)


def _moments(rows: Rows, centres: np.ndarray, place: Place) -> np.ndarray:
    sums = np.zeros((2, len(centres)))
    with np.errstate(over="ignore", invalid="ignore"):  # such values are refused afterwards
        for _, values, weights in _tiles(rows, place):
            values = values - centres
            sums[0] += weights @ values
            sums[1] += weights @ np.square(values, out=values)
    return sums


def _find_outliers(
    rows: AnyRows,
    places: list[Place],
    n_rows: int,
    columns: np.ndarray,
    centres: np.ndarray,
    reach: np.ndarray,
) -> Far:
    """Among suspect `columns`, whose entries lie within `reach` of rough `centres`."""
    n_off_centre = np.zeros(0)
    if len(columns):
        margins, n_off_centre = rows.total(_votes, columns, centres, reach, own=places)
        columns, n_off_centre = columns[margins > 0], n_off_centre[margins > 0]
    if not len(columns):
        return Far(columns, *np.zeros((4, 0)))

    def medians_of(about: np.ndarray, counts: np.ndarray) -> np.ndarray:
        found: list[float] = []
        for part in slices(len(columns), 4 * PIECE // min(n_rows, _MOST_SORTED)):
            arguments = columns[part], about[part], _MOST_SORTED / counts[part]
            owners, values, weights = rows.reduce(_joined, _sampled, *arguments, own=places)
            order = np.argsort(owners, kind="stable")
            for own in np.split(order, np.searchsorted(owners[order], range(1, len(about[part])))):
                found.append(weighted_median(values[own], weights[own]) if len(own) else np.inf)
        return np.array(found)

    medians = medians_of(np.full(len(columns), np.nan), np.full(len(columns), n_rows))
    limits = FAR * medians_of(medians, n_off_centre)
    mass, first, second, whole = rows.total(_bulk_sums, columns, medians, limits, own=places)
    shifts = first / mass
    variances = second / mass - shifts**2
    found = Far(columns, medians, limits, medians + shifts, variances)
    return Far(*(field[hides_bulk(variances, whole)] for field in found))


def _votes(
    rows: Rows, columns: np.ndarray, centres: np.ndarray, reach: np.ndarray, place: Place
) -> np.ndarray:
    sums = np.zeros((2, len(columns)))
    for _, values, weights in _tiles(rows, place, columns):
        sums[0] += vote_margins(values.T, centres, reach, weights)
        sums[1] += np.count_nonzero(values != centres, axis=0)
    return sums


def _sampled(
    rows: Rows, columns: np.ndarray, medians: np.ndarray, shares: np.ndarray, place: Place
) -> Sequence[np.ndarray]:
    """A share of each column's distances from its median, less zeros; or, if NaN, of its values."""
    found = []
    for start, values, weights in _tiles(rows, place, columns):
        lots = np.arange(start, start + len(values)) * GOLDEN % 1
        drawn, owners = np.nonzero((lots[:, None] < shares) & (values != medians))
        own, about = values[drawn, owners], medians[owners]
        found.append((owners, np.where(np.isnan(about), own, np.abs(own - about)), weights[drawn]))
    return _joined(found)


def _joined(found: Sequence[Sequence[Any]]) -> Sequence[np.ndarray]:
    return [np.concatenate(field) for field in zip(*found, strict=True)]


def _bulk_sums(
    rows: Rows, columns: np.ndarray, medians: np.ndarray, limits: np.ndarray, place: Place
) -> np.ndarray:
    """About each median: the bulk's weight, sum and sum of squares, and that of all entries."""
    sums = np.zeros((4, len(columns)))
    with np.errstate(over="ignore", invalid="ignore"):
        for _, values, weights in _tiles(rows, place, columns):
            deviations = values - medians
            bulk, squares = np.abs(deviations) <= limits, np.square(deviations)
            sums += [weights @ each for each in (bulk, bulk * deviations, bulk * squares, squares)]
    return sums
