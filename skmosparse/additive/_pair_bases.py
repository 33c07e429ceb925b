"""The three kinds of term that a pair of columns can have."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.anchors import Placed
from skmosparse._model.smoothing.blocks import Block
from skmosparse._tables.columns import Column
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse.additive._components import Component, Key, curve_shapes
from skmosparse.additive._final import FinalFit
from skmosparse.additive._knots import ROWS_TO_A_PIECE, Distribution
from skmosparse.additive._levels import Evidence, common_levels, level_counts
from skmosparse.additive._outlines import ramps, scaled
from skmosparse.additive._terms import GAP, Basis, Tally, on_grid, rows_on
from skmosparse.solvers._tuned.corrector import MAX_COEFFICIENTS

#: The most pieces or levels on one side of a smooth pair.
_MOST_PIECES, _MOST_LEVELS = 12, 30
#: A pair's term is flat over this share of a column's rows, at either end.
_TAIL = 0.01
#: Directions with under this share of the greatest variance rest on a few rows, and are left out.
_LEAST_VARIANCE, _MOST_DIRECTIONS = 0.001, 48
#: The coefficients that smooth pairs share, for all outputs together, and the least for each.
ROOM, _LEAST_DIRECTIONS = 1500, 16
#: The most entries in a table of heights that has one for every two values.
_MOST_CELLS = 50_000


class Side(NamedTuple):
    """A column's part in any pair."""

    #: Coarse anchors, with smooth shapes on them, and where the rows lie.
    basis: Basis
    placed: Placed
    #: The anchors of its own term.
    fine: Basis

    @classmethod
    def of(cls, final: FinalFit, k: int) -> Side:
        training, key = final.training, Key((k,), "main")
        column, evidence, main = training.column(k), training.evidence, training.components(k)[key]
        (fine,), weights = main.sides, evidence.weights
        basis = _blank(fine, _coarse_anchors(fine, column, evidence))
        placed = basis.placed(column)
        tally = Tally.of(placed, evidence)
        basis = basis.tallied(tally)
        if not (matrix := curve_shapes(basis, tally.counts)).size:
            return cls(basis._replace(matrix=matrix), placed._replace(basis=matrix), fine)
        places = on_grid([placed])
        if key in final.keys:
            # The column's fitted term joins the shapes, averaged onto these coarser anchors.
            heights = main.block.heights(final.fit.coefs[:, final.fit.spans[key]])
            by_row = main.cells(training.column).matrix(main.block.n_cells) @ heights.T
            sums = places.matrix(len(matrix)).T @ (weights[:, None] * by_row)
            means = sums / (tally.shares[:, None] + 1e-300)
            fitted = basis.centred(means, tally.shares > 0)
            matrix = np.hstack([matrix, fitted / np.sqrt(basis.variances(fitted).sum() or 1)])
        turn, variances = _leading(matrix.T @ (places.gram(weights, len(matrix)) @ matrix), 0)
        matrix = matrix @ turn / np.sqrt(variances.sum() / weights.sum())
        return cls(basis._replace(matrix=matrix), placed._replace(basis=matrix), fine)

    @property
    def has_many_levels(self) -> bool:
        return self.fine.kind == "level" and len(self.fine.anchors) > _MOST_LEVELS


def _blank(like: Basis, anchors: np.ndarray | list[object]) -> Basis:
    return Basis.blank(like.column, like.kind, anchors, True, like.specials)


def _coarse_anchors(fine: Basis, column: Column, evidence: Evidence) -> np.ndarray | list[object]:
    column = column.without(fine.specials)
    if fine.kind == "level":
        return common_levels(level_counts(column, evidence), _MOST_LEVELS)
    distribution = Distribution.of(column, evidence)
    if len(fine.anchors) < 2 or len(distribution.values) < 2:
        return fine.anchors[:1]
    n_pieces = int(np.clip(np.sqrt(distribution.n_rows / ROWS_TO_A_PIECE), 2, _MOST_PIECES))
    return distribution.values[distribution.quantiles(np.linspace(_TAIL, 1 - _TAIL, n_pieces + 1))]


def _most_directions(final: FinalFit) -> int:
    """Listed pairs all get a term, so that many of them get coarser ones."""
    if not isinstance(listed := final.training.options.interactions, list):
        return _MOST_DIRECTIONS
    n_surfaces = len(listed) * final.training.loss.n_outputs
    if n_surfaces * _LEAST_DIRECTIONS > MAX_COEFFICIENTS:
        raise ValueError(
            f"The {len(listed):,} pairs in interactions need {n_surfaces * _LEAST_DIRECTIONS:,} "
            f"coefficients, and the limit is {MAX_COEFFICIENTS:,}. List fewer, or use "
            'interactions="auto".'
        )
    return int(np.clip(ROOM // n_surfaces, _LEAST_DIRECTIONS, _MOST_DIRECTIONS))


def _leading(
    covariance: np.ndarray, least: float, most: int = _MOST_DIRECTIONS
) -> tuple[np.ndarray, np.ndarray]:
    """The directions that hold enough variance, the greatest first, and their variances."""
    variances, directions = np.linalg.eigh(covariance)
    enough = max(_LEAST_VARIANCE * variances[-1], least)
    kept = np.flatnonzero(variances > enough)[::-1][:most]
    return directions[:, kept], variances[kept]


def smooth(first: Side, second: Side, final: FinalFit) -> Component | None:
    """Products of both columns' shapes, less what either explains alone. None if that is all."""
    evidence, bases = final.training.evidence, (first.basis, second.basis)
    (n_first, _), (n_second, _) = (basis.matrix.shape for basis in bases)
    if not all(basis.matrix.size for basis in bases):
        return None
    places, n_cells = on_grid([first.placed, second.placed]), n_first * n_second
    gram = places.gram(evidence.weights / evidence.weights.sum(), n_cells)
    # A cell with few rows gets nearly no term, so that nothing is made up where there are none.
    n_near = evidence.counts @ places._replace(shares=np.sign(places.shares)).matrix(n_cells)
    trust = np.minimum(n_near / LEAST_ROWS, 1)[:, None] ** 2
    sizes = np.outer(*(basis.variances(basis.matrix) for basis in bases))
    i, j = np.unravel_index(np.argsort(-sizes, None, "stable")[: 2 * _MOST_DIRECTIONS], sizes.shape)
    products = (first.basis.matrix[:, None, i] * second.basis.matrix[:, j]).reshape(len(trust), -1)
    products *= trust
    alone = np.hstack(
        [np.eye(n_first).repeat(n_second, 0), np.tile(np.eye(n_second), (n_first, 1))]
    )
    margins = (gram @ alone).T
    system = margins @ (trust * alone)
    explained = np.linalg.lstsq(system, margins @ products, rcond=1e-10)[0]
    pure = products - (trust * alone) @ explained
    turn, variances = _leading(pure.T @ (gram @ pure), 1e-5, _most_directions(final))
    if not (width := len(variances)):
        return None
    matrix, is_flat = pure @ turn / np.sqrt(variances.sum()), np.zeros(width, dtype=bool)
    sides = (basis._replace(matrix=np.sign(abs(basis.matrix).sum(1))[:, None]) for basis in bases)
    return Component(tuple(sides), Block(matrix, np.ones((1, width)), is_flat))


def slopes(first: Side, second: Side, final: FinalFit) -> Component | None:
    """A slope in a number for each of a column's many levels."""
    levels, number = (first, second) if first.has_many_levels else (second, first)
    if not levels.has_many_levels or number.basis.kind == "level" or len(number.basis.anchors) < 2:
        return None
    line = _blank(number.basis, number.basis.anchors[[0, -1]])
    line = line.tallied(final.training.tally(line))
    rise = scaled(line, ramps(line, [0, 1])).T
    entries = np.arange(len(levels.fine.matrix))[:, None]
    cells, factors = np.broadcast_arrays(entries, (entries < len(levels.fine.anchors)) * rise)
    every = _blank(levels.fine, levels.fine.anchors)
    if levels is first:
        return Component.of_levels((every, line), cells.ravel(), factors.ravel())
    return Component.of_levels((line, every), cells.T.ravel(), factors.T.ravel())


def cells(first: Side, second: Side, final: FinalFit) -> Component | None:
    """A coefficient for every two values that occur together, if one column has many levels."""
    size = len(first.fine.matrix) * len(second.fine.matrix)
    if not (first.has_many_levels or second.has_many_levels) or size > _MOST_CELLS:
        return None
    if first.fine.between.any() or second.fine.between.any():
        return None
    sides = tuple(_blank(side.fine, side.fine.anchors) for side in (first, second))
    are_listed = np.outer(*(np.arange(len(k.matrix)) < len(k.matrix) + GAP for k in sides)).ravel()
    are_met = rows_on(sides, final.training.column).sum(axis=0) > 0
    return Component.of_levels(sides, np.arange(size), are_met & are_listed)


KINDS = {"smooth": smooth, "slopes": slopes, "cells": cells}
