"""Cheap looks at all of a linear model's columns, by their gradients and correlations alone.

Points are layouts with coefficients of shape (batch, n_outputs, width).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from skmosparse._model.batches import largest
from skmosparse._model.interface import Pairs
from skmosparse._model.pairs import correlated_pairs
from skmosparse._model.pieces import Pieces
from skmosparse._model.projections import residual_slopes
from skmosparse._runtime.pieces import PIECE, slices
from skmosparse._runtime.run import Run

#: Of more columns than the first number, each point screens in full only the second number.
_MANY_COLUMNS, _SHORTLIST = 2**14, 512
#: The most columns with outliers that one quadratic model looks behind.
_MOST_HIDDEN = 8


class Entrants:
    """Which columns deserve a closer look.

    Attributes
    ----------
    many : bool
        Whether there are too many to screen in full.
    """

    def __init__(self, pieces: Pieces, usable: np.ndarray, balance: tuple[float, float]) -> None:
        self._pieces, self._design = pieces, pieces.design
        self._usable, self._balance = usable, balance
        self.many = bool(usable.sum() > _MANY_COLUMNS)

    def pairs(self, run: Run) -> Pairs:
        if not self.many:
            return correlated_pairs(self._pieces, self._usable, run)
        kept = largest(self._design.squares * self._usable, _MANY_COLUMNS)
        if self._design.n_columns < 4 * len(kept):  # a subset would copy much of the table
            return correlated_pairs(self._pieces, np.isin(range(len(self._usable)), kept), run)
        found = correlated_pairs(self._pieces.subset(kept), self._usable[kept], run)
        return found._replace(columns=kept[found.columns])

    def shortlist(
        self, columns: np.ndarray, coefficients: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray:
        """A column can enter for what a support leaves unexplained, or in place of one like it."""
        wanted = [columns[columns < self._design.n_columns], self._best_alone]
        # Neighbouring rungs leave much the same unexplained.
        for part in slices(len(alphas), 4) if coefficients.any() else []:
            middle = [(part.start + part.stop) // 2]
            ends = alphas[[part.start, part.stop - 1]]
            wanted += self._steepest(columns[middle], coefficients[middle], ends, run)
        return np.concatenate(wanted)

    @cached_property
    def _best_alone(self) -> np.ndarray:
        low, high = self._balance
        empty = np.zeros((1, self._pieces.loss.n_outputs, 0))
        alphas = np.geomspace(1e-2 * low, 10 * high, 6)
        return np.concatenate(self._steepest(np.zeros((1, 0), np.intp), empty, alphas, Run()))

    def _steepest(
        self, columns: np.ndarray, coefficients: np.ndarray, alphas: np.ndarray, run: Run
    ) -> list[np.ndarray]:
        """At one point and each penalty, the columns that would gain most if uncorrelated."""
        slopes, _, (bend,) = self._pieces.total(residual_slopes, run, columns, coefficients, None)
        energy = np.square(slopes).sum(axis=0) * self._usable
        return [
            largest(energy / (bend * self._design.squares + alpha), _SHORTLIST) for alpha in alphas
        ]

    def hidden(
        self, columns: np.ndarray, coefficients: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray:
        """See `Model.hidden_columns`."""
        design, outlying = self._design, self._design.outliers.columns
        entries = coefficients.shape[1] * (self._pieces.most_rows + len(self._rivals))
        parts = slices(len(alphas), 32 * PIECE // entries)
        promise = np.vstack(
            [self._hidden_promise(columns[k], coefficients[k], alphas[k], run) for k in parts]
        )
        best = np.argsort(-promise, axis=1, kind="stable")[:, :_MOST_HIDDEN]
        wanted = np.take_along_axis(promise, best, axis=1) > 0
        return np.where(wanted, outlying[best], design.n_columns + 1)[:, wanted.any(axis=0)]

    @cached_property
    def _rivals(self) -> np.ndarray:
        """The columns that those with outliers are compared with, which include them."""
        if not self.many:
            return np.arange(self._design.n_columns)
        return np.union1d(self._design.outliers.columns, self._best_alone)

    def _hidden_promise(
        self, columns: np.ndarray, coefficients: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray:
        """The gain of adding each outlying column's bulk, or zero unless it rivals the best."""
        kept, outliers = self._rivals, self._design.outliers
        own, shape = np.searchsorted(kept, outliers.columns), (*coefficients.shape[:2], -1)
        onto = kept if self.many else None
        slopes, excess, bend = self._pieces.total(residual_slopes, run, columns, coefficients, onto)
        bulk_slopes = slopes[:, own] - excess
        outside = np.tile(np.append(self._usable, [False, False]), (len(alphas), 1))
        np.put_along_axis(outside, columns, False, axis=1)
        seen = np.square(slopes).reshape(shape).sum(axis=1) * outside[:, kept]
        seen /= bend * self._design.squares[kept] + alphas[:, None]
        promise = np.square(bulk_slopes).reshape(shape).sum(axis=1) * outside[:, outliers.columns]
        promise /= bend * outliers.bulk_variances + alphas[:, None]
        enough = np.maximum(seen.max(axis=1, keepdims=True) / 4, 2 * seen[:, own])
        return promise * (promise > enough)
