"""What a design must know of dense columns, found by a few sums over partitions of rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from skmosparse._model.designs.base import Centring
from skmosparse._model.designs.columns import ColumnFacts, Outliers, Place, weighted_tiles
from skmosparse._model.designs.outliers import Far, excess_of, find_far, probed_rows
from skmosparse._model.rows import AnyRows, Rows


def survey_whole(rows: Rows, centring: Centring) -> ColumnFacts:
    """For a table that is in one partition, here."""
    place, n_rows = Place(0, rows.weights.sum()), np.count_nonzero(rows.weights)
    facts, far = survey(rows, [place], int(n_rows), centring)
    return facts._replace(outliers=facts.outliers._replace(excess=excess_of(rows, far)))


def survey(
    rows: AnyRows, places: list[Place], n_rows: int, centring: Centring
) -> tuple[ColumnFacts, Far]:
    """The facts, whose outliers have no rows, and the rule by which `excess_of` finds those."""
    may_be_far = np.ones(rows.n_columns, dtype=bool)
    if rows.is_anchored:
        may_be_far = np.any(rows.each(_is_beyond_anchors), axis=0)
    if not may_be_far.any():
        none_far = Far(np.zeros(0, np.intp), *np.zeros((4, 0)))
        return _survey_by_anchors(rows, places, centring), none_far
    low, high, rough, probes = rows.reduce(_merge_ranges, _ranges, probed_rows(n_rows), own=places)
    with np.errstate(over="ignore", invalid="ignore"):
        far = find_far(rows, places, n_rows, probes, (low, high), may_be_far)
        # The second pass removes the rounding error of the first mean.
        error, squares = rows.total(_moments, rough, own=places)
        means, variances = rough + error, np.maximum(squares - error**2, 0)
        centres, residues = np.array([means, error - (means - rough)]) * (centring != "none")
        if centring == "bulk":
            centres[far.columns], residues[far.columns] = far.bulk_means, 0
        residues[residues**2 <= 1e-20 * variances] = 0
    no_rows = sparse.csr_array((len(far.columns), 0))
    outliers = far.as_outliers(no_rows)
    return ColumnFacts(low, high, means, variances, centres, residues, outliers), far


def _is_beyond_anchors(rows: Rows) -> np.ndarray:
    """For each column, whether some row lies beyond its term's ends. Only then can it be far."""
    fractions = (term.fractions for term in rows.X.terms)
    is_beyond = [k is not None and (k.min() < 0 or k.max() > 1) for k in fractions]
    return np.repeat(is_beyond, np.diff(rows.X.starts))


def _survey_by_anchors(rows: AnyRows, places: list[Place], centring: Centring) -> ColumnFacts:
    low, high, means, squares = rows.reduce(_merge_ranges, _anchors_ranges, own=places)
    variances = np.maximum(squares - means**2, 0)
    # Rows that all lie at one point between two anchors do not vary, though the anchors do.
    high = np.where(variances > 1e-14 * squares, high, low)
    centres, residues = means * (centring != "none"), np.zeros(len(means))
    return ColumnFacts(low, high, means, variances, centres, residues, Outliers.none(0))


def _anchors_ranges(rows: Rows, place: Place) -> Sequence[np.ndarray]:
    """Each column's extremes at the anchors, and its shares of the mean and the mean square."""
    found, weights = [], rows.weights / place.mass
    for term in rows.X.terms:
        shares, between = term.shares(weights)
        reached, basis = (shares > 0)[:, None], term.basis
        squares = shares @ basis**2 - between[:-1] @ np.diff(basis, axis=0) ** 2
        low = basis.min(0, initial=np.inf, where=reached)
        high = basis.max(0, initial=-np.inf, where=reached)
        found.append([low, high, shares @ basis, squares])
    return list(np.hstack(found))


def _ranges(rows: Rows, probed: np.ndarray, place: Place) -> Sequence[np.ndarray]:
    """Each column's extremes, its share of the mean, and its values in the `probed` rows."""
    low, high = np.full(rows.n_columns, np.inf), np.full(rows.n_columns, -np.inf)
    means, probes = np.zeros(rows.n_columns), np.zeros((len(probed), rows.n_columns))
    for start, values, weights in weighted_tiles(rows, place):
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
        for _, values, weights in weighted_tiles(rows, place):
            values = values - centres
            sums[0] += weights @ values
            sums[1] += weights @ np.square(values, out=values)
    return sums
