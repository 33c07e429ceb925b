"""From rows to `Partitions`: a copy in memory, a view of a memory map, or Dask's partitions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.designs.anchored import AnchoredDesign
from skmosparse._model.designs.base import Centring, Design
from skmosparse._model.designs.columns import ColumnFacts, Place
from skmosparse._model.designs.dense import DenseDesign
from skmosparse._model.designs.outliers import Far, excess_of
from skmosparse._model.designs.sparse import SparseDesign
from skmosparse._model.designs.survey import survey, survey_whole
from skmosparse._model.designs.view import ViewDesign
from skmosparse._model.losses.base import Family, Loss, RowSumFamily
from skmosparse._model.partitions import OnePartition, Partitions, Share, SpreadPartitions, Ties
from skmosparse._model.rows import AnyRows, Rows, SpreadRows
from skmosparse._model.subsample import Stretch, draw_rows, needs_subsample, residual_sizes
from skmosparse._runtime.memory import is_mapped
from skmosparse._runtime.run import Run

#: A table of anchors with no more entries than this is quicker to use if they are all worked out.
_SMALL = 2**23


def _centring(loss: Loss, fit_intercept: bool) -> Centring:
    return "none" if not fit_intercept else "mean" if loss.is_quadratic else "bulk"


def one_partition(
    rows: Rows, family: Family, fit_intercept: bool, repeats: bool, run: Run
) -> Partitions:
    """The rows that have weight, copied or read where they lie."""
    kept, y, weights = _weighted(rows)
    loss = family.loss(y, weights / weights.sum(), fit_intercept)
    centring = _centring(loss, fit_intercept)
    design: Design
    if sparse.issparse(rows.X):
        with np.errstate(over="ignore", invalid="ignore"):  # such values are refused afterwards
            design = SparseDesign(rows.X, kept, loss.weights, centring)
    elif is_mapped(rows.X) or (rows.is_anchored and rows.X.size > _SMALL):
        facts = survey_whole(rows, centring)
        design = _view(rows, len(y), facts).over(rows.X, kept, facts.outliers.excess)
    else:
        design = DenseDesign(np.asarray(rows.X), kept, survey_whole(rows, centring), run)
    subsample = draw_rows(loss) if needs_subsample(loss, len(y)) else None
    return OnePartition(design, loss, _ties(rows, repeats), subsample)


def spread_partitions(
    rows: SpreadRows, family: Family, fit_intercept: bool, repeats: bool
) -> Partitions:
    assert isinstance(family, RowSumFamily)
    found = rows.each(_Outline.of, family)
    rows, outlines = rows.only([each is not None for each in found]), list(filter(None, found))
    counts, masses, tallies, no_rows = zip(*outlines, strict=True)
    n_rows, mass = sum(counts), sum(masses)
    shares = np.array(masses) / mass
    tally = family.merged(np.array(tallies), shares)
    loss = family.share(no_rows[0], np.zeros(0), fit_intercept, tally)
    places = [Place(int(start), mass) for start in np.cumsum(counts) - counts]
    facts, far = survey(rows, places, n_rows, _centring(loss, fit_intercept))
    spread = rows.derived(_make_share, family, fit_intercept, repeats, tally, far, own=places)

    values, curvatures, residuals = np.transpose(spread.each(_at_zero))
    loss.note_empty_model(values.sum(), curvatures.sum())
    if needs_subsample(loss, n_rows):
        spread = spread.changed(_with_subsample, Stretch.of_partitions(shares, residuals))
    return SpreadPartitions(spread, _view(rows, n_rows, facts), loss, max(counts))


def _view(rows: AnyRows, n_rows: int, facts: ColumnFacts) -> ViewDesign:
    return (AnchoredDesign if rows.is_anchored else ViewDesign)(n_rows, facts)


def _weighted(rows: Rows) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
    """Which rows have weight, or None if all do; and their targets and weights."""
    if rows.weights.all():
        return None, rows.y, rows.weights
    kept = np.flatnonzero(rows.weights)
    return kept, rows.y[kept], rows.weights[kept]


def _ties(rows: Rows, repeats: bool) -> Ties:
    kept = rows.weights > 0
    counted = repeats and ((rows.sample_weight != 1) & kept).any()
    return Ties(
        repeats=rows.sample_weight[kept] if counted else None,
        groups=None if rows.groups is None else rows.groups[kept],
    )


class _Outline(NamedTuple):
    """What the other partitions need to know of one that has weight."""

    n_rows: int
    mass: float
    tally: np.ndarray
    no_targets: np.ndarray

    @classmethod
    def of(cls, rows: Rows, family: RowSumFamily) -> _Outline | None:
        _, y, weights = _weighted(rows)
        if not len(y):
            return None
        return cls(len(y), weights.sum(), family.tally(y, weights / weights.sum()), y[:0].copy())


def _make_share(
    rows: Rows,
    family: RowSumFamily,
    fit_intercept: bool,
    repeats: bool,
    tally: np.ndarray,
    far: Far,
    place: Place,
) -> Share:
    kept, y, weights = _weighted(rows)
    loss = family.share(y, weights / place.mass, fit_intercept, tally)
    return Share(kept, loss, _ties(rows, repeats), excess_of(rows, far), place.start)


def _at_zero(X: Any, share: Share) -> tuple[float, float, float]:
    value, _, curvatures = share.loss.of_empty_model()
    return value[0], curvatures.sum(), residual_sizes(share.loss).sum()


def _with_subsample(X: Any, share: Share, stretch: Stretch) -> Share:
    return share._replace(subsample=draw_rows(share.loss, stretch))
