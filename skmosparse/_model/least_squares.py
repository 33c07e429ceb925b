"""The shortcuts of least squares."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from skmosparse._model.batches import inner, submatrices
from skmosparse._model.blocks import Blocks
from skmosparse._model.designs.anchored import AnchoredDesign
from skmosparse._model.interface import Expansion
from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.minimise import WIDE
from skmosparse._model.partitions import Partition, Partitions
from skmosparse._model.projections import gram_row_sums, slopes_at_zero
from skmosparse._model.screening.base import ScreeningTerms
from skmosparse._model.screening.linear import LinearScreening
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices

_MAX_GRAM_COLUMNS = 2500
#: The eigenvalues of so many columns cost little beside a fit.
_FEW_COLUMNS = 128
#: A bulk with less than this share of its column's mean square is lost in a Gram matrix.
_RESOLVED = 1e-13
#: With less than this share, the matrix still ranks supports, but blurs the gains along a path.
_SHARP = 1e-8


class Gram:
    """``XᵀX`` and ``Xᵀy``, made when they are first needed."""

    def __init__(self, partitions: Partitions) -> None:
        self._partitions = partitions
        self._whole: np.ndarray | None = None

    @cached_property
    def linear(self) -> np.ndarray:
        """``Xᵀy``, with rows of zeros for the two extra columns."""
        (gradient,) = self._partitions.total(slopes_at_zero, Run())
        return np.pad(-gradient.T, ((0, 2), (0, 0)))

    def whole(self, run: Run) -> np.ndarray | None:
        """``XᵀX``, which spares all later passes, unless it would be large beside ``X``."""
        p, n_stored = self._partitions.design.n_columns, self._partitions.design.n_stored
        small = p <= _MAX_GRAM_COLUMNS and p * p <= max(n_stored / 3, 2**16)
        if small and self._whole is None:
            (self._whole,) = self._partitions.total(_gram, run)
        return self._whole

    def rows(self, columns: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]:
        """Rows of ``XᵀX`` for the real columns, and which of them is each of `columns`'."""
        if (whole := self.whole(run)) is not None:
            return whole[:, :-2], columns
        distinct, places = np.unique(columns, return_inverse=True)
        (rows,) = self._partitions.total(gram_row_sums, run, distinct)
        return rows, places.reshape(columns.shape)


class _GramScreening(LinearScreening):
    def __init__(
        self, gram: Gram, partitions: Partitions, blocks: Blocks, balance: tuple[float, float]
    ) -> None:
        super().__init__(partitions, blocks, balance)
        self._gram = gram

    def terms(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> ScreeningTerms:
        rows, places = self._gram.rows(columns, run)
        cross, real = rows[places], columns < self.n_columns
        hessian = np.take_along_axis(cross, (columns * real)[:, None, :], axis=2) * real[:, None, :]
        self._penalty.add_curvature(hessian, columns, alphas)
        gradient = cross.transpose(0, 2, 1) @ x - self._gram.linear[:-2]
        diagonal = self._design.squares + self._penalty.curvatures(alphas)
        return ScreeningTerms(gradient, diagonal, cross, hessian)


class LeastSquaresModel(LinearModel):
    """The same results from ``XᵀX``, where that is cheaper than passes over the rows."""

    def __init__(
        self,
        partitions: Partitions,
        blocks: Blocks,
        bounds: np.ndarray | None,
        baseline: np.ndarray | None,
        run: Run,
    ) -> None:
        super().__init__(partitions, blocks, bounds, baseline)
        design, self.gram = partitions.design, Gram(partitions)
        self.screening = _GramScreening(self.gram, partitions, blocks, self.balance)
        self._blurred = _has_shared_outliers(partitions, _SHARP, run)
        columns = np.flatnonzero(self.usable & (design.squares > 0))
        if 1 < len(columns) <= _FEW_COLUMNS and (gram := self.gram.whole(run)) is not None:
            spreads = np.sqrt(design.squares[columns])
            values = np.linalg.eigvalsh(gram[columns][:, columns] / spreads / spreads[:, None])
            self.nearly_singular = bool(((values > 1e-14 * values[-1]) & (values < 1e-5)).any())

    def _expand_loss(self, columns: np.ndarray, x: np.ndarray, run: Run) -> Expansion:
        if self._blurred or (gram := self.gram.whole(run)) is None:
            return super()._expand_loss(columns, x, run)
        hessian, linear = submatrices(gram, columns), self.gram.linear[columns]
        gradient = hessian @ x - linear
        return Expansion(self.loss.at_zero + inner(gradient - linear, x) / 2, gradient, hessian)

    def exact_minimisers(
        self, columns: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray | None:
        """By QR factorisation, which does not square the columns' condition number."""
        # A wide term's own columns depend on one another by design, which changes no score.
        if isinstance(self.design, AnchoredDesign) and columns.shape[1] > WIDE:
            return None
        width, n_targets = columns.shape[1], self.n_parallel
        layouts, owners = np.unique(columns, axis=0, return_inverse=True)
        by_layout = self.partitions.reduce(_stacked, _triangular_factors, run, layouts)
        factors = by_layout[owners.ravel()]
        ridges = np.zeros((len(columns), width, width + n_targets))
        self.penalty.add_curvature(ridges, columns, alphas)
        both = _upper(np.concatenate([factors, np.sqrt(ridges)], axis=1))[:, :width]
        x = np.linalg.solve(both[:, :, :width], both[:, :, width:])
        return x * (columns < self.n_columns)[:, :, None]


def _gram(partition: Partition, run: Run) -> list[np.ndarray]:
    return [partition.design.gram(partition.loss.weights, run)]


def _triangular_factors(partition: Partition, run: Run, layouts: np.ndarray) -> np.ndarray:
    """For each layout, R of the weighted columns and targets."""
    design, loss = partition.design, partition.loss
    targets = -loss.of_empty_model()[1][0] / loss.weights
    size = layouts.shape[1] + loss.n_parallel
    factors = np.zeros((len(layouts), size, size))
    for rows in slices(design.n_rows, max(TILE // size, 4 * size)):
        for layout, factor in zip(layouts, factors, strict=True):
            values = np.vstack([design.take(layout, rows), targets[:, rows]])
            values *= np.sqrt(loss.weights[rows])
            factor[...] = _upper(np.vstack([values.T, factor]))
    return factors


def _stacked(factors: list[np.ndarray]) -> np.ndarray:
    """R of rows together, from that of each part of them."""
    return _upper(np.concatenate(factors, axis=1))


def _upper(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _count_shared_rows(partition: Partition, run: Run, lost: np.ndarray) -> list[int]:
    counts = np.unique(partition.design.outliers.excess[lost].indices, return_counts=True)[1]
    return [int((counts > 1).sum())]


def _has_shared_outliers(partitions: Partitions, share: float, run: Run) -> bool:
    """Whether a row has outliers in several columns whose bulks hold less than `share`."""
    squares, outliers = partitions.design.squares, partitions.design.outliers
    lost = np.flatnonzero(outliers.bulk_variances < share * squares[outliers.columns])
    return len(lost) > 1 and bool(partitions.total(_count_shared_rows, run, lost)[0])


def refuse_shared_outliers(partitions: Partitions, run: Run) -> None:
    if _has_shared_outliers(partitions, _RESOLVED, run):
        raise ValueError(
            "Some rows of X hold such extreme values in several columns that rounding hides "
            "the other rows. If those values are codes for missing data, impute them, and "
            "otherwise drop those rows."
        )
