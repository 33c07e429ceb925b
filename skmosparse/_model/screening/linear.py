"""The screening of a linear model's columns, by passes over its rows."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from skmosparse._model.batches import are_all_at_zero, by_output, largest
from skmosparse._model.blocks import Blocks
from skmosparse._model.partitions import Partitions
from skmosparse._model.penalty import Penalty
from skmosparse._model.projections import residual_slopes, screening_sums
from skmosparse._model.screening.base import Pairs, Screening, ScreeningTerms
from skmosparse._model.screening.pairs import correlated_pairs, duplicate_labels
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices

#: With more than `_MANY_COLUMNS` columns, each point screens in full only a `_SHORTLIST` of them.
_MANY_COLUMNS, _SHORTLIST = 2**14, 512
#: The most columns with outliers that one surrogate looks behind.
_MOST_HIDDEN = 8
#: So many neighbouring rungs leave much the same unexplained.
_RUNGS_ALIKE = 4


class LinearScreening(Screening):
    def __init__(
        self, partitions: Partitions, blocks: Blocks, balance: tuple[float, float]
    ) -> None:
        self._partitions = partitions
        self._design = partitions.design
        self._n_outputs = partitions.loss.n_outputs
        self._blocks, self._usable, self._balance = blocks, blocks.usable, balance
        self.n_columns = partitions.design.n_columns
        self._penalty = Penalty(partitions, blocks)
        self._many = bool(self._usable.sum() > _MANY_COLUMNS)

    def terms(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> ScreeningTerms:
        (size, width), coefficients = columns.shape, by_output(x, self._n_outputs)
        count = 1 if are_all_at_zero(columns, x) else size
        hessian, projected = self._partitions.total(
            screening_sums, run, columns[:count], coefficients[:count]
        )
        hessian = hessian.repeat(size // count, axis=0)
        self._penalty.add_curvature(hessian, columns, alphas)
        by_support = projected[:-count].reshape(count, width + self._n_outputs, -1)
        by_support = np.broadcast_to(by_support, (size, *by_support.shape[1:]))
        return ScreeningTerms(
            gradient=by_support[:, width:].transpose(0, 2, 1),
            diagonal=projected[-count:] + self._penalty.curvatures(alphas),
            cross=by_support[:, :width],
            hessian=hessian,
        )

    def batch_size(self, width: int) -> int:
        height = width + self._n_outputs + 1
        return self._design.screening_room(height, self._partitions.loss.is_row_sum)

    def duplicates(self, run: Run) -> np.ndarray | None:
        blocks = self._blocks
        labels = duplicate_labels(self._partitions, run)[blocks.members[blocks.starts]]
        labels[blocks.sizes > 1] = self.n_columns + np.flatnonzero(blocks.sizes > 1)
        return labels if np.bincount(labels).max() > 1 else None

    def correlated_pairs(self, run: Run) -> Pairs:
        if not self._many:
            return correlated_pairs(self._partitions, self._usable, run)
        kept = largest(self._design.squares * self._usable, _MANY_COLUMNS)
        if self._design.n_columns < 4 * len(kept):  # a subset would copy much of the table
            return correlated_pairs(self._partitions, np.isin(range(len(self._usable)), kept), run)
        found = correlated_pairs(self._partitions.subset(kept), self._usable[kept], run)
        return found._replace(columns=kept[found.columns])

    def shortlist(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, also: np.ndarray, run: Run
    ) -> tuple[Screening, np.ndarray]:
        """A column can enter for what a support leaves unexplained, or in place of one like it."""
        if not self._many:
            return super().shortlist(columns, x, alphas, also, run)
        wanted = [columns[columns < self.n_columns], self._best_alone]
        coefficients = by_output(x, self._n_outputs)
        for part in slices(len(alphas), _RUNGS_ALIKE) if x.any() else []:
            middle = [(part.start + part.stop) // 2]
            ends = alphas[[part.start, part.stop - 1]]
            wanted += self._steepest(columns[middle], coefficients[middle], ends, run)
        kept = np.union1d(np.concatenate(wanted), also)
        narrow = LinearScreening(
            self._partitions.subset(kept), self._blocks.subset(kept), self._balance
        )
        return narrow, kept

    @cached_property
    def _best_alone(self) -> np.ndarray:
        low, high = self._balance
        empty = np.zeros((1, self._partitions.loss.n_outputs, 0))
        alphas = np.geomspace(1e-2 * low, 10 * high, 6)
        return np.concatenate(self._steepest(np.zeros((1, 0), np.intp), empty, alphas, Run()))

    def _steepest(
        self, columns: np.ndarray, coefficients: np.ndarray, alphas: np.ndarray, run: Run
    ) -> list[np.ndarray]:
        """At one point and each penalty, the columns that would gain most if uncorrelated."""
        slopes, _, (bend,) = self._partitions.total(
            residual_slopes, run, columns, coefficients, None
        )
        energy = np.square(slopes).sum(axis=0) * self._usable
        curvatures = bend * self._design.squares + self._penalty.curvatures(alphas)
        return [largest(energy / np.maximum(each, 1e-300), _SHORTLIST) for each in curvatures]

    def hidden_columns(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray:
        outlying, coefficients = self._design.outliers.columns, by_output(x, self._n_outputs)
        if self._partitions.loss.is_quadratic or not len(outlying):
            return super().hidden_columns(columns, x, alphas, run)
        entries = coefficients.shape[1] * (self._partitions.most_rows + len(self._rivals))
        parts = slices(len(alphas), 32 * TILE // entries)
        promise = np.vstack(
            [self._hidden_promise(columns[k], coefficients[k], alphas[k], run) for k in parts]
        )
        best = np.argsort(-promise, axis=1, kind="stable")[:, :_MOST_HIDDEN]
        wanted = np.take_along_axis(promise, best, axis=1) > 0
        return np.where(wanted, outlying[best], self._blocks.padding)[:, wanted.any(axis=0)]

    @cached_property
    def _rivals(self) -> np.ndarray:
        """The columns that those with outliers are compared with, which include them."""
        if not self._many:
            return np.arange(self._design.n_columns)
        return np.union1d(self._design.outliers.columns, self._best_alone)

    def _hidden_promise(
        self, columns: np.ndarray, coefficients: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray:
        """The gain of adding each outlying column's bulk, or zero unless it rivals the best."""
        kept, outliers = self._rivals, self._design.outliers
        own, shape = np.searchsorted(kept, outliers.columns), (*coefficients.shape[:2], -1)
        onto = kept if self._many else None
        slopes, excess, bend = self._partitions.total(
            residual_slopes, run, columns, coefficients, onto
        )
        bulk_slopes = slopes[:, own] - excess
        outside = np.tile(np.append(self._usable, [False, False]), (len(alphas), 1))
        np.put_along_axis(outside, columns, False, axis=1)
        seen = np.square(slopes).reshape(shape).sum(axis=1) * outside[:, kept]
        seen /= bend * self._design.squares[kept] + self._penalty.curvatures(alphas, kept) + 1e-300
        promise = np.square(bulk_slopes).reshape(shape).sum(axis=1) * outside[:, outliers.columns]
        promise /= bend * outliers.bulk_variances + self._penalty.curvatures(
            alphas, outliers.columns
        )
        enough = np.maximum(seen.max(axis=1, keepdims=True) / 4, 2 * seen[:, own])
        return promise * (promise > enough)
