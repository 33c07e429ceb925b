"""Each column's weighted mean and variance, whatever it was centred on."""

from __future__ import annotations

import numpy as np

from skmosparse._model.designs.base import Centring
from skmosparse._model.pieces import Piece, Pieces
from skmosparse._runtime.run import Run


def mean_shifts(pieces: Pieces, centring: Centring, run: Run) -> np.ndarray:
    """How far each column's mean lies from what was taken from it."""
    design = pieces.design
    if centring == "none":
        return pieces.total(_sums, run)[0]
    shifts = np.zeros(design.n_columns)
    if centring == "bulk" and len(design.outliers.columns):
        shifts[design.outliers.columns] = pieces.total(_outliers_sums, run)[0]
    return shifts


def column_variances(pieces: Pieces, centring: Centring, run: Run) -> np.ndarray:
    shifts, squares = mean_shifts(pieces, centring, run), pieces.design.squares
    variances = squares - shifts**2
    if len(cancelled := np.flatnonzero(variances < 1e-6 * squares)):
        variances[cancelled] = pieces.total(_squares_about, run, cancelled, shifts[cancelled])[0]
    return variances


def _sums(piece: Piece, run: Run) -> list[np.ndarray]:
    return [piece.design.project(piece.loss.weights[None], run)[0]]


def _outliers_sums(piece: Piece, run: Run) -> list[np.ndarray]:
    return [piece.design.outliers.excess @ piece.loss.weights]


def _squares_about(
    piece: Piece, run: Run, columns: np.ndarray, centres: np.ndarray
) -> list[np.ndarray]:
    pairs = zip(columns[:, None], centres, strict=True)
    squares = (np.square(piece.design.take(column)[0] - centre) for column, centre in pairs)
    return [np.array([each @ piece.loss.weights for each in squares])]
