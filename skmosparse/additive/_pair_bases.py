"""The basis of a pair: products of two columns' smooth shapes, less what either explains alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.anchors import Placed
from skmosparse._tables.columns import Column
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse.additive._curve import Curve
from skmosparse.additive._grids import Grid
from skmosparse.additive._knots import ROWS_TO_A_PIECE, Distribution
from skmosparse.additive._levels import Evidence
from skmosparse.additive._outlines import Outline, Shape
from skmosparse.additive._terms import Basis, Tally

#: The most pieces or levels on one side of a grid.
_MOST_PIECES, _MOST_LEVELS = 12, 30
#: A pair's term is flat over this share of a column's rows, at either end.
_TAIL = 0.01
#: Directions with under this share of the greatest variance rest on a few rows, and are left out.
_LEAST_VARIANCE, _MOST_DIRECTIONS = 0.005, 36


class Side(NamedTuple):
    """A column's part in any pair. Its basis holds the column's own fitted term."""

    basis: Basis
    placed: Placed

    @classmethod
    def of(cls, term: Curve, column: Column, evidence: Evidence) -> Side:
        own = term.basis
        anchors = _coarse_anchors(own, column, evidence)
        blank = Basis.blank(own.column, own.kind, anchors, True, own.specials)
        placed = blank.placed(column)
        tally = Tally.of(placed, evidence.weights, evidence.counts)
        # An interaction is seldom straight, so bends are penalised no more than trends here.
        basis = Outline(blank, Shape(curved=True)).completed(tally, bending=1)
        # The column's own term joins the shapes, averaged onto these coarser anchors.
        by_row = own.placed(column)._replace(basis=term.heights).values()
        sums = np.array([placed.shares(evidence.weights * each)[0] for each in by_row]).T
        fitted = sums / np.maximum(tally.shares, 1e-300)[:, None]
        fitted -= (tally.shares > 0)[:, None] * (basis.shares @ fitted)
        matrix = np.hstack([basis.matrix, fitted / (Curve(basis, fitted).effect or 1)])
        values = placed._replace(basis=matrix).values()
        turn, variances = _leading((values * evidence.weights) @ values.T, 0)
        matrix = matrix @ turn / np.sqrt(variances.sum() / evidence.weights.sum() or 1)
        return cls(basis._replace(matrix=matrix), placed._replace(basis=matrix))


def _coarse_anchors(basis: Basis, column: Column, evidence: Evidence) -> np.ndarray | list[object]:
    if basis.kind == "level":
        commonest = np.argsort(-basis.shares[: len(basis.anchors)], kind="stable")[:_MOST_LEVELS]
        return [basis.anchors[k] for k in np.sort(commonest)]
    distribution = Distribution.of(column.without(basis.specials), evidence)
    if len(basis.anchors) < 2 or len(distribution.values) < 2:
        return basis.anchors[:1]
    n_pieces = int(np.clip(np.sqrt(distribution.n_rows / ROWS_TO_A_PIECE), 2, _MOST_PIECES))
    return distribution.values[distribution.quantiles(np.linspace(_TAIL, 1 - _TAIL, n_pieces + 1))]


def _leading(covariance: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The directions that hold enough variance, the greatest first, and their variances."""
    variances, directions = np.linalg.eigh(covariance)
    enough = max(_LEAST_VARIANCE * variances[-1], least)
    kept = np.flatnonzero(variances > enough)[::-1][:_MOST_DIRECTIONS]
    return directions[:, kept], variances[kept]


def grid_of(first: Side, second: Side, rows: sparse.csr_array, evidence: Evidence) -> Grid | None:
    """`rows` are the training rows on it. None if the two columns alone explain all of it."""
    bases, weights = (first.basis, second.basis), evidence.weights / evidence.weights.sum()
    (n_first, _), (n_second, _) = (basis.matrix.shape for basis in bases)
    if not all(basis.matrix.size for basis in bases):
        return None
    gram = weighted_gram(rows, weights)
    # A cell with few rows gets nearly no term, so that nothing is made up where there are none.
    touching = evidence.counts.repeat(rows.nnz // rows.shape[0]) * (rows.data > 0)
    n_near = np.bincount(rows.indices, touching, rows.shape[1])
    trust = np.minimum(n_near / LEAST_ROWS, 1)[:, None] ** 2
    products = trust * np.kron(*(basis.matrix for basis in bases))
    alone = np.hstack(
        [np.eye(n_first).repeat(n_second, 0), np.tile(np.eye(n_second), (n_first, 1))]
    )
    margins = (gram @ alone).T
    system = margins @ (trust * alone)
    explained = np.linalg.lstsq(system, margins @ products, rcond=1e-10)[0]
    pure = products - (trust * alone) @ explained
    turn, variances = _leading(pure.T @ (gram @ pure), _LEAST_VARIANCE**2)
    if not len(variances):
        return None
    return Grid(bases, pure @ turn, variances, weights @ rows)


def weighted_gram(rows: sparse.csr_array, weights: np.ndarray) -> sparse.csr_array:
    """``rowsᵀ·diag(weights)·rows``, for rows that all have as many entries."""
    scaled = rows.data * weights.repeat(rows.nnz // len(weights))
    return rows.T @ sparse.csr_array((scaled, rows.indices, rows.indptr), shape=rows.shape)
