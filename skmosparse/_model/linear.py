"""A loss of linear scores against half the squared norm: all that does not depend on the loss."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, inner, products
from skmosparse._model.blocks import Blocks
from skmosparse._model.designs.base import Design
from skmosparse._model.interface import Expansion, RidgeModel, ScreeningTerms
from skmosparse._model.losses.base import Loss
from skmosparse._model.passes import sum_over_rows
from skmosparse._runtime.pieces import PIECE, slices
from skmosparse._runtime.run import Run

#: Beyond this mean square, or below its reciprocal, penalties and norms would overflow.
GREATEST_SQUARE = 1e150
#: The most columns with outliers that one quadratic model looks behind.
_MOST_HIDDEN = 8


class LinearModel(RidgeModel):
    """``(loss(Xw + b), ½‖w‖²)``, with scores taken about the empty model's.

    Attributes
    ----------
    design : Design
    loss : Loss
    usable : ndarray of bool of shape (n_columns,)
        The columns that a support may hold.
    free_intercept : bool
        Whether layouts start with the intercept's column.
    """

    def __init__(self, design: Design, loss: Loss, blocks: Blocks) -> None:
        self.design, self.loss, self.blocks = design, loss, blocks
        self.usable, self.free_intercept = blocks.usable, blocks.has_intercept
        self.n_columns, self.is_quadratic = design.n_columns, loss.is_quadratic
        self.n_coupled, self.n_parallel = loss.n_coupled, loss.n_parallel
        # Evaluated as every other point is, so that rounding cannot make zero look worse than it.
        self.at_zero = loss.value(np.zeros((1, self.n_outputs, design.n_rows)), slice(None))[0]
        self.balance = self._find_balance()
        reach = np.maximum(design.high - design.means, design.means - design.low)
        self._reach, self._outliers_reach = np.append(reach, [1, 0]), np.zeros(len(reach) + 2)
        self._outliers_reach[design.outliers.columns] = reach[design.outliers.columns]

    def _find_balance(self) -> tuple[float, float]:
        design, usable = self.design, self.usable
        if not usable.any():
            return 1.0, 1.0
        bulks = design.outliers.bulk_variances[usable[design.outliers.columns]]
        # The ladder reaches well below the least curvature, which covers a slightly lower bulk.
        least = min(design.squares[usable].min(), 100 * bulks.min(initial=np.inf))
        curvature = self.loss.curvature_at_zero
        return curvature * max(least, 1 / GREATEST_SQUARE), curvature * design.squares[usable].max()

    def by_output(self, x: np.ndarray) -> np.ndarray:
        """Coefficients as (batch, n_outputs, width), ready to multiply columns."""
        return x.reshape(len(x), x.shape[1] // self.n_coupled, self.n_outputs).transpose(0, 2, 1)

    def penalised(self, columns: np.ndarray) -> np.ndarray:
        mask = columns != self.n_columns
        return mask if self.n_coupled == 1 else np.repeat(mask, self.n_coupled, axis=1)

    def second(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradient = x * self.penalised(columns)[:, :, None] if self.free_intercept else x
        return inner(gradient, gradient) / 2, gradient

    def _pass(self, columns: np.ndarray, x: np.ndarray, order: int, run: Run) -> list[np.ndarray]:
        return sum_over_rows(self.design, self.loss, columns, self.by_output(x), order, run)

    def first(self, columns: np.ndarray, x: np.ndarray, run: Run) -> np.ndarray:
        return self._pass(columns, x, 0, run)[0]

    def slope(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = self._pass(columns, x, 1, run)
        second, pull = self.second(columns, x)
        return value + alphas * second, gradient.reshape(x.shape) + alphas[:, None, None] * pull

    def _expand_loss(self, columns: np.ndarray, x: np.ndarray, run: Run) -> Expansion:
        value, gradient, hessian = self._pass(columns, x, 2, run)
        if self.free_intercept and self.n_coupled > 1:
            # Raising all intercepts alike changes nothing. Curvature that way keeps their sum.
            hessian[:, : self.n_coupled, : self.n_coupled] += hessian[:, :1, :1].copy()
        return Expansion(value, gradient.reshape(x.shape), hessian)

    def expand(self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run) -> Expansion:
        if len(x) > 1 and not x.any() and (columns == columns[0]).all():
            # A search starts from the same point at every penalty.
            once = self._expand_loss(columns[:1], x[:1], run)
            value, gradient, hessian = (term.repeat(len(x), axis=0) for term in once)
        else:
            value, gradient, hessian = self._expand_loss(columns, x, run)
        ridge = alphas[:, None] * self.penalised(columns)
        pull = ridge[:, :, None] * x
        diagonals(hessian)[...] += ridge
        return Expansion(value + inner(pull, x) / 2, gradient + pull, hessian)

    def for_user(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefs, at_origin = self.by_output(x), np.append(-self.design.means, [1, 0])[columns]
        intercepts = self.loss.empty_intercept + (coefs @ at_origin[:, :, None])[:, :, 0]
        units = np.append(self.design.units, [1, 1])[columns]
        return self.loss.for_user(coefs / units[:, None, :], intercepts)

    def typical_squares(self, columns: np.ndarray) -> np.ndarray:
        squares, outliers = np.append(self.design.squares, [1, 1]), self.design.outliers
        squares[outliers.columns] = outliers.bulk_variances
        logs = np.log(np.maximum(squares[columns], 1 / GREATEST_SQUARE))
        return np.exp(logs.sum(axis=1) / np.maximum((columns < self.n_columns).sum(axis=1), 1))

    def greatest_correlation(self, run: Run) -> float:
        """The greatest squared correlation of a column with a residual of the empty model."""
        design, weights = self.design, self.loss.weights
        zero = np.zeros((1, self.n_outputs, design.n_rows))
        weighted = self.loss.derivatives(zero, slice(None))[1][0]
        variances = np.maximum((weighted**2 / weights).sum(axis=1), 1e-300)
        slopes = design.project(weighted, run)[:, self.usable] / np.sqrt(variances[:, None])
        squares = np.maximum(design.squares[self.usable], 1 / GREATEST_SQUARE)
        return float(np.max(slopes**2 / squares, initial=0))

    def duplicates(self, run: Run) -> np.ndarray | None:
        blocks = self.blocks
        labels = self.design.duplicates(run)[blocks.members[blocks.starts]]
        labels[blocks.sizes > 1] = self.n_columns + np.flatnonzero(blocks.sizes > 1)
        return labels if np.bincount(labels).max() > 1 else None

    def score_change(self, columns: np.ndarray, step: np.ndarray, strict: bool) -> np.ndarray:
        if not (strict or len(self.design.outliers.columns)):
            return np.zeros(len(step))
        reach = (self._reach if strict else self._outliers_reach)[columns]
        return (np.abs(self.by_output(step)).max(axis=1) * reach).sum(axis=1)

    def hidden_columns(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray:
        outliers = self.design.outliers
        if self.is_quadratic or not len(outliers.columns):
            return columns[:, :0]
        parts = slices(len(x), self.screening_batch(columns.shape[1]))
        promise = np.vstack([self._hidden_promise(columns[k], x[k], alphas[k], run) for k in parts])
        best = np.argsort(-promise, axis=1, kind="stable")[:, :_MOST_HIDDEN]
        wanted = np.take_along_axis(promise, best, axis=1) > 0
        return np.where(wanted, outliers.columns[best], self.blocks.padding)[:, wanted.any(axis=0)]

    def _hidden_promise(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray:
        """The gain of adding each outlying column's bulk, or zero unless it rivals the best."""
        design, outliers, shape = self.design, self.design.outliers, (len(x), self.n_outputs, -1)
        _, residuals, curvatures = self.loss.derivatives(
            self.by_output(x) @ design.take(columns), slice(None)
        )
        residuals, bend = (
            residuals.reshape(-1, design.n_rows),
            curvatures.sum(axis=1, keepdims=True),
        )
        slopes = design.project(residuals, run)
        bulk_slopes = slopes[:, outliers.columns] - (outliers.excess @ residuals.T).T
        outside = np.tile(np.append(self.usable, [False, False]), (len(x), 1))
        np.put_along_axis(outside, columns, False, axis=1)
        seen = np.square(slopes).reshape(shape).sum(axis=1) / (
            bend * design.squares + alphas[:, None]
        )
        seen *= outside[:, :-2]
        promise = np.square(bulk_slopes).reshape(shape).sum(axis=1)
        promise *= outside[:, outliers.columns] / (bend * outliers.bulk_variances + alphas[:, None])
        enough = np.maximum(seen.max(axis=1, keepdims=True) / 4, 2 * seen[:, outliers.columns])
        return promise * (promise > enough)

    def screening_batch(self, width: int) -> int:
        design = self.design
        entries = (width + self.n_outputs + 1) * (design.n_columns + design.n_rows)
        return min(max(design.n_stored // 4, 2**18), 2**24) // entries

    def screening_terms(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> ScreeningTerms:
        design, (size, width) = self.design, columns.shape
        coefficients, height = self.by_output(x), width + self.n_outputs
        vectors = np.empty((size * (height + 1), design.n_rows))
        plain, curvatures = vectors[:-size].reshape(size, height, -1), vectors[-size:]

        def fill(rows: slice) -> np.ndarray:
            values = design.take(columns, rows)
            _, plain[:, width:, rows], curvatures[:, rows] = self.loss.derivatives(
                coefficients @ values, rows
            )
            weighted = np.multiply(values, curvatures[:, None, rows], out=plain[:, :width, rows])
            return products(weighted, values)

        parts = slices(design.n_rows, 2 * PIECE // (size * height))
        hessian = sum(run.chunks(fill, parts, heavy=len(parts) > 2), np.zeros(()))
        diagonals(hessian)[...] += alphas[:, None] * (columns != self.n_columns)
        projected = design.project(vectors, run, n_squared=size)
        by_support = projected[:-size].reshape(size, height, -1)
        return ScreeningTerms(
            gradient=by_support[:, width:].transpose(0, 2, 1),
            diagonal=projected[-size:] + alphas[:, None],
            cross=by_support[:, :width],
            hessian=hessian,
        )
