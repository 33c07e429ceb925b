"""The three kinds of term that a pair of columns can have."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.anchors import Placed
from skmosparse._model.smoothing.blocks import Block
from skmosparse._tables.columns import Column
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse.additive._components import Component, Key, curve_shapes
from skmosparse.additive._final import FinalFit, weighted_gram
from skmosparse.additive._knots import ROWS_TO_A_PIECE, Distribution
from skmosparse.additive._levels import Evidence
from skmosparse.additive._terms import GAP, Basis, Tally, on_grid

#: The most pieces or levels on one side of a smooth pair.
_MOST_PIECES, _MOST_LEVELS = 12, 30
#: A pair's term is flat over this share of a column's rows, at either end.
_TAIL = 0.01
#: Directions with under this share of the greatest variance rest on a few rows, and are left out.
_LEAST_VARIANCE, _MOST_DIRECTIONS = 0.001, 48
#: The most entries in a table of heights that has one for every two values.
_MOST_CELLS = 50_000


class Side(NamedTuple):
    """A column's part in any pair."""

    #: Coarse anchors, with smooth shapes on them, and where the rows lie.
    basis: Basis
    placed: Placed
    #: An anchor at every level or value, if those are few enough; and a straight line.
    exact: Basis | None
    line: Basis | None

    @classmethod
    def of(cls, final: FinalFit, k: int) -> Side:
        training, key = final.training, Key((k,), "main")
        column, evidence, main = training.column(k), training.evidence, training.components(k)[key]
        (fine,) = main.sides
        coarse, exact, line = _anchors(fine, column, evidence)
        placed = coarse.placed(column)
        tally = Tally.of(placed, evidence.weights, evidence.counts)
        basis = coarse.tallied(tally)
        matrix = curve_shapes(basis, tally.counts)
        if key in final.keys and matrix.size:
            # The column's fitted term joins the shapes, averaged onto these coarser anchors.
            heights = main.block.heights(final.fit.coefs[:, final.fit.spans[key]])
            by_row = main.cells(training.column).matrix(main.block.n_cells) @ heights.T
            sums = np.array([placed.shares(evidence.weights * each)[0] for each in by_row.T]).T
            fitted = basis.centred(
                sums / np.maximum(tally.shares, 1e-300)[:, None], tally.shares > 0
            )
            matrix = np.hstack([matrix, fitted / np.sqrt(basis.variances(fitted).sum() or 1)])
        if matrix.size:
            gram = weighted_gram(
                on_grid([placed]).matrix(len(matrix)), evidence.weights / evidence.weights.sum()
            )
            turn, variances = _leading(matrix.T @ (gram @ matrix), 0)
            matrix = matrix @ turn / np.sqrt(variances.sum())
        return cls(basis._replace(matrix=matrix), placed._replace(basis=matrix), exact, line)

    @property
    def has_many_levels(self) -> bool:
        return self.basis.kind == "level" and len(self.exact.anchors) > _MOST_LEVELS


def _anchors(
    fine: Basis, column: Column, evidence: Evidence
) -> tuple[Basis, Basis | None, Basis | None]:
    def blank(anchors: np.ndarray | list[object]) -> Basis:
        return Basis.blank(fine.column, fine.kind, anchors, True, fine.specials)

    if fine.kind == "level":
        shares = fine.shares[: len(fine.anchors)]
        commonest = np.argsort(-shares, kind="stable")[:_MOST_LEVELS]
        is_common = shares[commonest] * evidence.counts.sum() >= LEAST_ROWS - 0.5
        return (
            blank([fine.anchors[k] for k in np.sort(commonest[is_common])]),
            blank(fine.anchors),
            None,
        )
    distribution = Distribution.of(column.without(fine.specials), evidence)
    if len(fine.anchors) < 2 or len(distribution.values) < 2:
        return blank(fine.anchors[:1]), None, None
    n_pieces = int(np.clip(np.sqrt(distribution.n_rows / ROWS_TO_A_PIECE), 2, _MOST_PIECES))
    knots = distribution.values[distribution.quantiles(np.linspace(_TAIL, 1 - _TAIL, n_pieces + 1))]
    exact = None if fine.between.any() else blank(fine.anchors)
    return blank(knots), exact, blank(knots[[0, -1]]) if len(knots) > 1 else None


def _leading(covariance: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The directions that hold enough variance, the greatest first, and their variances."""
    variances, directions = np.linalg.eigh(covariance)
    enough = max(_LEAST_VARIANCE * variances[-1], least)
    kept = np.flatnonzero(variances > enough)[::-1][:_MOST_DIRECTIONS]
    return directions[:, kept], variances[kept]


def smooth(first: Side, second: Side, final: FinalFit) -> Component | None:
    """Products of both columns' shapes, less what either explains alone. None if that is all."""
    evidence, bases = final.training.evidence, (first.basis, second.basis)
    (n_first, _), (n_second, _) = (basis.matrix.shape for basis in bases)
    if not all(basis.matrix.size for basis in bases):
        return None
    rows = on_grid([first.placed, second.placed]).matrix(n_first * n_second)
    gram = weighted_gram(rows, evidence.weights / evidence.weights.sum())
    # A cell with few rows gets nearly no term, so that nothing is made up where there are none.
    touching = evidence.counts.repeat(rows.nnz // rows.shape[0]) * (rows.data > 0)
    n_near = np.bincount(rows.indices, touching, rows.shape[1])
    trust = np.minimum(n_near / LEAST_ROWS, 1)[:, None] ** 2
    sizes = np.kron(*(basis.variances(basis.matrix) for basis in bases))
    of_first, of_second = np.divmod(
        np.argsort(-sizes, kind="stable")[: 2 * _MOST_DIRECTIONS], bases[1].matrix.shape[1]
    )
    products = trust * (bases[0].matrix[:, None, of_first] * bases[1].matrix[:, of_second]).reshape(
        len(trust), -1
    )
    alone = np.hstack(
        [np.eye(n_first).repeat(n_second, 0), np.tile(np.eye(n_second), (n_first, 1))]
    )
    margins = (gram @ alone).T
    system = margins @ (trust * alone)
    explained = np.linalg.lstsq(system, margins @ products, rcond=1e-10)[0]
    pure = products - (trust * alone) @ explained
    turn, variances = _leading(pure.T @ (gram @ pure), 1e-5)
    if not (width := len(variances)):
        return None
    block = Block(
        pure @ turn / np.sqrt(variances.sum()), np.ones((1, width)), np.zeros(width, dtype=bool)
    )
    return Component(
        tuple(basis._replace(matrix=basis.matrix.any(axis=1, keepdims=True)) for basis in bases),
        block,
    )


def slopes(first: Side, second: Side, final: FinalFit) -> Component | None:
    """A slope in a number for each of a column's many levels."""
    levels, number = (first, second) if first.has_many_levels else (second, first)
    if not levels.has_many_levels or number.line is None:
        return None
    line = number.line.tallied(final.training.tally(number.line))
    rise = line.centred(np.arange(len(line.matrix))[:, None] == 1)
    if not (variance := line.variances(rise)[0]) > 0:
        return None
    entries = np.arange(len(levels.exact.matrix))
    cells, factors = (
        entries.repeat(len(rise)).reshape(len(entries), -1),
        np.outer(entries < len(levels.exact.anchors), rise / np.sqrt(variance)),
    )
    if levels is first:
        return Component.of_levels((levels.exact, line), cells.ravel(), factors.ravel())
    return Component.of_levels((line, levels.exact), cells.T.ravel(), factors.T.ravel())


def cells(first: Side, second: Side, final: FinalFit) -> Component | None:
    """A coefficient for every two values that occur together, if one column has many levels."""
    if not (first.exact and second.exact and (first.has_many_levels or second.has_many_levels)):
        return None
    sides = first.exact, second.exact
    if (size := len(sides[0].matrix) * len(sides[1].matrix)) > _MOST_CELLS:
        return None
    rows = on_grid([side.placed(final.training.column(side.column)) for side in sides]).matrix(size)
    are_listed = np.outer(
        *(np.arange(len(side.matrix)) < len(side.matrix) + GAP for side in sides)
    ).ravel()
    return Component.of_levels(sides, np.arange(size), (rows.sum(axis=0) > 0) & are_listed)


KINDS = {"smooth": smooth, "slopes": slopes, "cells": cells}
