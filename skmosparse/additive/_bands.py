"""The tables of an additive model's terms, with bands if the training data are given."""

from __future__ import annotations

from functools import cache
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtri

from skmosparse.additive._curve import Curve
from skmosparse.additive._grids import Grid, Surface
from skmosparse.additive._stages import Stages
from skmosparse.additive._terms import Basis
from skmosparse.estimators._problem import Data
from skmosparse.estimators._uncertainty import deviates


def shape_tables(
    stages: Stages, features: Any, data: Data, level: float
) -> list[tuple[Curve | Surface, dict[str, Any]]]:
    """The terms of the user's columns and pairs, in that order, each with its table."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level!r}.")
    if (data[0] is None) != (data[1] is None):
        raise ValueError("A band needs both X and y.")
    bands, found = _Bands(stages, data), []
    for feature in features:
        named = feature if isinstance(feature, tuple | list) else [feature]
        columns = [int(stages.encoding.header.listed([each], "column")[0]) for each in named]
        for term in _terms_of(stages, tuple(sorted(columns))):
            table = term.table(None if data[0] is None else ndtri((1 + level) / 2) * bands.of(term))
            if columns != sorted(columns):
                table |= {"value": table["second_value"], "second_value": table["value"]}
            found.append((term, table))
    return found


def _terms_of(stages: Stages, columns: tuple[int, ...]) -> list[Any]:
    if terms := [term for term in stages.chosen().terms if term.columns == columns]:
        return terms
    if len(columns) != 1:
        names = tuple(stages.encoding.header.shown(columns))
        raise ValueError(f"The model has no term for {names}. Its terms_ lists those that it has.")
    return stages.encoding.curves(stages.first, columns)


class _Bands:
    def __init__(self, stages: Stages, data: Data) -> None:
        X, (encoding, reader, first, self._paired) = data[0], stages
        self._bases, paired = encoding.bases, self._paired
        self._of_first = cache(lambda: deviates(first, (stages.numbers(X), *data[1:])))
        if paired is not None:
            self._of_last = cache(
                lambda: deviates(paired.estimator, (paired.numbers(reader, X), *data[1:]))
            )

    def of(self, term: Curve | Surface) -> np.ndarray:
        """The standard errors of its heights."""
        if isinstance(term, Surface):
            return np.linalg.norm(self._in_refit(term.grid), axis=0).T
        key = term.basis.column, term.basis.cycle
        (basis,) = (each for each in self._bases if (each.column, each.cycle) == key)
        # The refit with pairs gives a wide term one coefficient, which says nothing of its shape.
        # Such a term keeps the band of the first fit.
        if (
            self._paired is not None
            and basis.matrix.shape == term.basis.matrix.shape
            and any(each is term.basis for each in self._paired.bases)
        ):
            return _errors(basis, self._in_refit(term.basis))
        return _errors(basis, _moves_of(basis, self._bases, *self._of_first()))

    def _in_refit(self, part: Basis | Grid) -> np.ndarray:
        assert self._paired is not None
        return _moves_of(part, self._paired.parts, *self._of_last())


def _moves_of(part: Basis | Grid, parts: Any, used: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """From the `deviates` of a fit to all these `parts`, to those of one part's heights."""
    position = next(k for k, each in enumerate(parts) if each is part)
    own = sum(each.matrix.shape[1] for each in parts[:position]) + np.arange(part.matrix.shape[1])
    return moves[:, :, np.isin(used, own)] @ part.matrix[:, np.isin(own, used)].T


def _errors(basis: Basis, moves: np.ndarray) -> np.ndarray:
    """The standard errors at the anchors, from the heights' (n_moves, n_outputs, size) `deviates`.

    A band is drawn straight between knots, where their errors partly cancel. So a curve's are
    scaled to have the right mean square over the rows.
    """
    errors = np.linalg.norm(moves, axis=0).T
    if basis.between.any() and len(basis.anchors) > 2:
        drawn = basis.variances(errors)
        exact = np.array([basis.variances(own).sum() for own in moves.transpose(1, 2, 0)])
        # The ratio is 2/3 if neighbouring knots err independently. If they err in opposite
        # directions it is less, but a band so narrow would be wrong at the knots themselves.
        errors[: len(basis.anchors)] *= np.sqrt(np.maximum(exact / (drawn + 1e-300), 2 / 3))
    return errors
