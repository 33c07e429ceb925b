"""A loss of linear scores against half the squared norm: all that does not depend on the loss."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, inner, products
from skmosparse._model.blocks import Blocks
from skmosparse._model.designs.base import Design
from skmosparse._model.entrants import Entrants
from skmosparse._model.interface import Expansion, Model, Pairs, RidgeModel, ScreeningTerms
from skmosparse._model.losses.base import Loss
from skmosparse._model.passes import row_pieces, sparse_sums, sum_over_rows
from skmosparse._model.sample import RowSample
from skmosparse._runtime.pieces import PIECE
from skmosparse._runtime.run import Run

#: Beyond this mean square, or below its reciprocal, penalties and norms would overflow.
GREATEST_SQUARE = 1e150
#: With so many coefficients, a Hessian costs several gradients.
_DEAR_HESSIAN = 64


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
    sample : RowSample or None
        Of very many rows, the few that give the curvature by which swaps are ranked.
    """

    def __init__(
        self,
        design: Design,
        loss: Loss,
        blocks: Blocks,
        bounds: np.ndarray | None = None,
        sample: RowSample | None = None,
    ) -> None:
        self.sample, self._users_bounds = sample, bounds
        if bounds is not None:
            self.bounds = np.hstack([bounds * design.units, [[-np.inf] * 2, [np.inf] * 2]])
        self.design, self.loss, self.blocks = design, loss, blocks
        self.usable, self.free_intercept = blocks.usable, blocks.has_intercept
        self.n_columns, self.is_quadratic = design.n_columns, loss.is_quadratic
        self.n_coupled, self.n_parallel = loss.n_coupled, loss.n_parallel
        # Evaluated as every other point is, so that rounding cannot make zero look worse than it.
        self.at_zero = loss.value(np.zeros((1, self.n_outputs, design.n_rows)), slice(None))[0]
        self.balance = self._find_balance()
        self._entrants = Entrants(design, loss, self.usable, self.balance)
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
        return _with_ridge(Expansion(value, gradient, hessian), x, ridge)

    def expand_along(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> Expansion:
        if self.sample is not None and self.n_coupled == 1:
            return self.approximate(columns, x, alphas, run)
        if self.is_quadratic or x.shape[1] < _DEAR_HESSIAN or len(x) < 3:
            return self.expand(columns, x, alphas, run)
        # Hessians are formed at the ends of each support's stretch, and at every fifth point.
        changes = np.concatenate([[True], np.diff(columns, axis=0).any(axis=1), [True]])
        formed = np.flatnonzero(changes[:-1] | changes[1:] | (np.arange(len(x)) % 5 == 0))
        known = self._expand_loss(columns[formed], x[formed], run).hessian
        before, shares = np.divmod(np.interp(np.arange(len(x)), formed, np.arange(len(formed))), 1)
        hessian = known[before.astype(np.intp)]
        for k in np.flatnonzero(shares):
            hessian[k] += shares[k] * (known[int(before[k]) + 1] - hessian[k])
        diagonals(hessian)[...] += alphas[:, None] * self.penalised(columns)
        return Expansion(*self.slope(columns, x, alphas, run), hessian)

    def approximate(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> Expansion:
        if self.is_quadratic:
            return self.expand(columns, x, alphas, run)
        # A search starts from the same point at every penalty.
        alike = not x.any() and (columns == columns[0]).all()
        count = 1 if alike else len(x)
        terms = self._approximate_loss(columns[:count], x[:count].transpose(0, 2, 1), run)
        value, gradient, hessian = (
            term.repeat(len(x), axis=0) if alike else term for term in terms
        )
        return _with_ridge(
            Expansion(value, gradient, hessian), x, alphas[:, None] * (columns != self.n_columns)
        )

    def _approximate_loss(
        self, columns: np.ndarray, coefficients: np.ndarray, run: Run
    ) -> list[np.ndarray]:
        if (found := sparse_sums(self.design, self.loss, columns, coefficients)) is not None:
            return found
        if self.sample is None:
            return sum_over_rows(self.design, self.loss, columns, coefficients, 2, run, True)
        exact = sum_over_rows(self.design, self.loss, columns, coefficients, 1, run)
        return [*exact, self.sample.hessians(columns, coefficients, run)]

    def for_user(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefs, at_origin = self.by_output(x), np.append(-self.design.means, [1, 0])[columns]
        intercepts = self.loss.empty_intercept + (coefs @ at_origin[:, :, None])[:, :, 0]
        units = np.append(self.design.units, [1, 1])[columns]
        coefs = coefs / units[:, None, :]
        if self._users_bounds is not None:
            # A change of units must not round a coefficient past its bound.
            coefs = np.clip(
                coefs, *np.pad(self._users_bounds, ((0, 0), (0, 2)))[:, columns[:, None, :]]
            )
        return self.loss.for_user(coefs, intercepts)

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
        if self.bounds is not None:
            return None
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
        if self.is_quadratic or not len(self.design.outliers.columns):
            return columns[:, :0]
        return self._entrants.hidden(columns, self.by_output(x), alphas, run)

    def correlated_pairs(self, run: Run) -> Pairs:
        return self._entrants.pairs(run)

    def shortlist(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, also: np.ndarray, run: Run
    ) -> tuple[Model, np.ndarray]:
        if not self._entrants.many:
            return super().shortlist(columns, x, alphas, also, run)
        kept = np.union1d(self._entrants.shortlist(columns, self.by_output(x), alphas, run), also)
        blocks = Blocks(np.arange(len(kept)), self.usable[kept], kept[:0], self.free_intercept)
        return LinearModel(self.design.subset(kept), self.loss, blocks), kept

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

        held, places = design.holding(columns)

        def fill(rows: slice) -> np.ndarray:
            values = held.take(places, rows)
            _, plain[:, width:, rows], curvatures[:, rows] = self.loss.derivatives(
                coefficients @ values, rows
            )
            weighted = np.multiply(values, curvatures[:, None, rows], out=plain[:, :width, rows])
            return products(weighted, values)

        parts = row_pieces(self.loss, 2 * PIECE // (size * height))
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


def _with_ridge(at: Expansion, x: np.ndarray, ridge: np.ndarray) -> Expansion:
    pull = ridge[:, :, None] * x
    diagonals(at.hessian)[...] += ridge
    return Expansion(at.value + inner(pull, x) / 2, at.gradient + pull, at.hessian)
