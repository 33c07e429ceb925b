"""A loss of linear scores against half the squared norm: all that does not depend on the loss."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmosparse._model.batches import are_all_at_zero, by_output, diagonals
from skmosparse._model.blocks import Blocks, widened
from skmosparse._model.interface import PERFECT_FIT, SEPARATED, Expansion, RidgeModel
from skmosparse._model.partitions import Partition, Partitions
from skmosparse._model.passes import approximate_sums, sum_over_rows
from skmosparse._model.penalty import Penalty
from skmosparse._model.records import RidgeFront
from skmosparse._model.screening.linear import LinearScreening
from skmosparse._model.subsample import needs_subsample, subsample_hessians
from skmosparse._runtime.run import Run

#: Beyond this mean square, or below its reciprocal, penalties and norms would overflow.
GREATEST_SQUARE = 1e150


class Point(NamedTuple):
    """One ridge fit, in a model's own terms."""

    columns: np.ndarray  # (width,), a layout with no padding
    coefficients: np.ndarray  # (n_outputs, width)
    alpha: float


class LinearModel(RidgeModel):
    """``(loss(Xw + b), ½‖w‖²)``, with scores taken about the baseline's.

    Parameters
    ----------
    bounds : ndarray of shape (2, n_columns), optional
        In the user's units.
    baseline : ndarray of shape (n_outputs, n_unpenalised), optional
        The coefficients from which the loss of `partitions` counts its scores, if it has been
        moved.

    Attributes
    ----------
    partitions : Partitions
    design : Design
    loss : Loss
        Those of `partitions`.
    usable : ndarray of bool of shape (n_columns,)
        The columns that a support may hold.
    free_intercept : bool
        Whether layouts start with the intercept's column.
    """

    def __init__(
        self,
        partitions: Partitions,
        blocks: Blocks,
        bounds: np.ndarray | None = None,
        baseline: np.ndarray | None = None,
    ) -> None:
        design, loss = partitions.design, partitions.loss
        self.partitions, self._users_bounds, self.baseline = partitions, bounds, baseline
        if bounds is not None:
            self.bounds = np.hstack([bounds * design.units, [[-np.inf] * 2, [np.inf] * 2]])
            self.bounds[:, blocks.unpenalised] -= 0 if baseline is None else baseline
        self.design, self.loss, self.blocks = design, loss, blocks
        self.usable, self.free_intercept = blocks.usable, blocks.has_intercept
        self.n_columns, self.is_quadratic = design.n_columns, loss.is_quadratic
        self.n_coupled, self.n_parallel = loss.n_coupled, loss.n_parallel
        self.negligible = SEPARATED if loss.can_separate else PERFECT_FIT
        self.subsampled = loss.n_coupled == 1 and needs_subsample(loss, design.n_rows)
        self.balance = self._find_balance()
        self.penalty = Penalty(partitions, blocks)
        self.screening = LinearScreening(partitions, blocks, self.balance)
        reach = np.maximum(design.high - design.centres, design.centres - design.low)
        self._reach, self._outliers_reach = np.append(reach, [1, 0]), np.zeros(len(reach) + 2)
        self._outliers_reach[design.outliers.columns] = reach[design.outliers.columns]
        self._squares_within = np.full(design.n_columns, np.nan)

    @cached_property
    def at_zero(self) -> float:  # type: ignore[override]
        """Evaluated as every other point is, so that rounding cannot make zero look worse."""
        return self.partitions.total(_value_at_zero, Run())[0]

    def _find_balance(self) -> tuple[float, float]:
        design, usable = self.design, self.usable.copy()
        usable[self.blocks.covariates] = False
        if not usable.any():
            return 1.0, 1.0
        bulks = design.outliers.bulk_variances[usable[design.outliers.columns]]
        # Without its outliers a column curves far less. The ladder of penalties goes well below
        # `least` anyway, so only a bulk that is 100 times flatter needs to lower it.
        least = min(design.squares[usable].min(), 100 * bulks.min(initial=np.inf))
        curvature = self.loss.curvature_at_zero
        return curvature * max(least, 1 / GREATEST_SQUARE), curvature * design.squares[usable].max()

    def by_output(self, x: np.ndarray) -> np.ndarray:
        """Coefficients as (batch, n_outputs, width), ready to multiply columns."""
        return by_output(x, self.n_outputs)

    def _pass(self, columns: np.ndarray, x: np.ndarray, order: int, run: Run) -> list[np.ndarray]:
        return self.partitions.total(sum_over_rows, run, columns, self.by_output(x), order)

    def first(self, columns: np.ndarray, x: np.ndarray, run: Run) -> np.ndarray:
        return self._pass(columns, x, 0, run)[0]

    def slope(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = self._pass(columns, x, 1, run)
        return self.penalty.added_to(value, gradient, columns, x, alphas)

    def _expand_loss(self, columns: np.ndarray, x: np.ndarray, run: Run) -> Expansion:
        value, gradient, hessian = self._pass(columns, x, 2, run)
        self.keep_class_sums(hessian)
        return Expansion(value, gradient.reshape(x.shape), hessian)

    def keep_class_sums(self, hessians: np.ndarray) -> None:
        """Raising a free coefficient alike in all classes changes nothing. Curve that way."""
        if (n_classes := self.n_coupled) > 1:
            for place in range(len(self.blocks.unpenalised)):
                own = slice(place * n_classes, (place + 1) * n_classes)
                hessians[:, own, own] += diagonals(hessians)[:, own].max(axis=1)[:, None, None]

    def _penalised(
        self,
        expand_loss: Callable[[np.ndarray, np.ndarray, Run], Expansion],
        columns: np.ndarray,
        x: np.ndarray,
        alphas: np.ndarray,
        run: Run,
    ) -> Expansion:
        if are_all_at_zero(columns, x):
            once = expand_loss(columns[:1], x[:1], run)
            value, gradient, hessian = (term.repeat(len(x), axis=0) for term in once)
        else:
            value, gradient, hessian = expand_loss(columns, x, run)
        self.penalty.add_curvature(hessian, columns, alphas)
        return Expansion(*self.penalty.added_to(value, gradient, columns, x, alphas), hessian)

    def expand(self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run) -> Expansion:
        return self._penalised(self._expand_loss, columns, x, alphas, run)

    def approximate(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> Expansion:
        expand_loss = self._expand_loss if self.is_quadratic else self._approximate_loss
        return self._penalised(expand_loss, columns, x, alphas, run)

    def _approximate_loss(self, columns: np.ndarray, x: np.ndarray, run: Run) -> Expansion:
        value, gradient, *rest = self.partitions.total(
            approximate_sums, run, columns, self.by_output(x)
        )
        if len(rest) == 1:
            return Expansion(value, gradient, *rest)
        squares = np.append(self.design.squares, [1, 0])[columns]
        return Expansion(value, gradient, subsample_hessians(rest, squares))

    def for_user(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefs, at_origin = self.by_output(x), np.append(-self.design.centres, [1, 0])[columns]
        if self.baseline is not None:
            coefs = coefs + widened(self.baseline, columns.shape[1], 0)
        intercepts = self.loss.empty_intercept + (coefs @ at_origin[:, :, None])[:, :, 0]
        units = np.append(self.design.units, [1, 1])[columns]
        coefs = coefs / units[:, None, :]
        if self._users_bounds is not None:
            # A change of units must not round a coefficient past its bound.
            lower, upper = np.pad(self._users_bounds, ((0, 0), (0, 2)))[:, columns[:, None, :]]
            coefs = np.clip(coefs, lower, upper)
        return self.loss.for_user(coefs, intercepts)

    def from_user(self, fit: RidgeFront) -> Point:
        """The reverse of `for_user`, for a front of one point."""
        design, blocks = self.design, self.blocks
        real = np.append(blocks.covariates, np.setdiff1d(fit.columns, blocks.covariates))
        used = np.sort(real)
        coefs = fit.coefs_on(used)[0][:, np.searchsorted(used, real)] * design.units[real]
        coefs = self.loss.from_user(coefs)
        if self.free_intercept:
            intercepts = self.loss.from_user(fit.intercepts[0]) - self.loss.empty_intercept
            coefs = np.column_stack([intercepts + coefs @ design.centres[real], coefs])
            real = np.append(self.n_columns, real)
        if self.baseline is not None:
            coefs -= widened(self.baseline, len(real), 0)
        return Point(real, coefs, float(fit.alphas[0]))

    def typical_squares(self, columns: np.ndarray) -> np.ndarray:
        squares, outliers = np.append(self.design.squares, [1, 1]), self.design.outliers
        if not self.loss.is_row_sum and columns.size:
            # Only the spread within risk sets counts, and not that between strata.
            within, used = self._squares_within, np.unique(columns[columns < self.n_columns])
            if len(new := used[np.isnan(within[used]), None]):
                hessians = self._pass(new, np.zeros((*new.shape, 1)), 2, Run())[2]
                within[new] = hessians[:, 0] / self.loss.curvature_at_zero
            squares[used] = within[used]
        squares[outliers.columns] = np.minimum(squares[outliers.columns], outliers.bulk_variances)
        columns, blocks = columns[:, len(self.blocks.unpenalised) :], self.blocks
        logs = np.log(np.maximum(squares[columns], 1 / GREATEST_SQUARE))
        counted = columns < self.n_columns
        if not blocks.single:
            # A group counts as its most variable column. Others may be small on purpose.
            labels = np.append(blocks.labels, [0, 0])[columns]
            members = (
                np.arange(len(columns))[:, None],
                np.unique(labels, return_inverse=True)[1].reshape(labels.shape),
            )
            greatest = np.full((len(columns), members[1].max(initial=0) + 1), -np.inf)
            np.maximum.at(greatest, members, np.where(counted, logs, -np.inf))
            logs, counted = greatest, np.isfinite(greatest)
        return np.exp(np.where(counted, logs, 0).sum(axis=1) / np.maximum(counted.sum(axis=1), 1))

    def score_change(self, columns: np.ndarray, step: np.ndarray, strict: bool) -> np.ndarray:
        if not (strict or len(self.design.outliers.columns)):
            return np.zeros(len(step))
        reach = (self._reach if strict else self._outliers_reach)[columns]
        return (np.abs(self.by_output(step)).max(axis=1) * reach).sum(axis=1)


def _value_at_zero(partition: Partition, run: Run) -> np.ndarray:
    return partition.loss.value(partition.loss.zero_scores(), slice(None))
