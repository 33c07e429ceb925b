"""A loss of linear scores against half the squared norm: all that does not depend on the loss."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from skmosparse._model.batches import diagonals, inner
from skmosparse._model.blocks import Blocks
from skmosparse._model.entrants import Entrants
from skmosparse._model.interface import Expansion, Model, Pairs, RidgeModel, ScreeningTerms
from skmosparse._model.pairs import duplicate_labels
from skmosparse._model.passes import approximate_sums, sum_over_rows
from skmosparse._model.pieces import Piece, Pieces
from skmosparse._model.projections import empty_model_slopes, screening_sums
from skmosparse._model.sample import sample_hessians
from skmosparse._runtime.run import Run

#: Beyond this mean square, or below its reciprocal, penalties and norms would overflow.
GREATEST_SQUARE = 1e150
#: With so many coefficients, a Hessian costs several gradients.
_DEAR_HESSIAN = 64


class LinearModel(RidgeModel):
    """``(loss(Xw + b), ½‖w‖²)``, with scores taken about the empty model's.

    Attributes
    ----------
    pieces : Pieces
    design : Design
    loss : Loss
        Those of `pieces`.
    usable : ndarray of bool of shape (n_columns,)
        The columns that a support may hold.
    free_intercept : bool
        Whether layouts start with the intercept's column.
    """

    def __init__(self, pieces: Pieces, blocks: Blocks, bounds: np.ndarray | None = None) -> None:
        design, loss = pieces.design, pieces.loss
        self.pieces, self._users_bounds = pieces, bounds
        if bounds is not None:
            self.bounds = np.hstack([bounds * design.units, [[-np.inf] * 2, [np.inf] * 2]])
        self.design, self.loss, self.blocks = design, loss, blocks
        self.usable, self.free_intercept = blocks.usable, blocks.has_intercept
        self.n_columns, self.is_quadratic = design.n_columns, loss.is_quadratic
        self.n_coupled, self.n_parallel = loss.n_coupled, loss.n_parallel
        self.balance = self._find_balance()
        self._entrants = Entrants(pieces, self.usable, self.balance)
        reach = np.maximum(design.high - design.means, design.means - design.low)
        self._reach, self._outliers_reach = np.append(reach, [1, 0]), np.zeros(len(reach) + 2)
        self._outliers_reach[design.outliers.columns] = reach[design.outliers.columns]

    @cached_property
    def at_zero(self) -> float:  # type: ignore[override]
        """Evaluated as every other point is, so that rounding cannot make zero look worse."""
        return self.pieces.total(_value_at_zero, Run())[0]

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
        return self.pieces.total(sum_over_rows, run, columns, self.by_output(x), order)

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
        if self.pieces.sampled and self.n_coupled == 1:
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
        value, gradient, *rest = self.pieces.total(approximate_sums, run, columns, coefficients)
        if len(rest) == 1:
            return [value, gradient, *rest]
        squares = np.append(self.design.squares, [1, 0])[columns]
        return [value, gradient, sample_hessians(rest, squares)]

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

    @cached_property
    def bulk_squares(self) -> np.ndarray:
        """Each column's mean square, without its outliers."""
        squares, outliers = self.design.squares.copy(), self.design.outliers
        squares[outliers.columns] = outliers.bulk_variances
        return squares

    def typical_squares(self, columns: np.ndarray) -> np.ndarray:
        squares = np.append(self.bulk_squares, [1, 1])
        logs = np.log(np.maximum(squares[columns], 1 / GREATEST_SQUARE))
        return np.exp(logs.sum(axis=1) / np.maximum((columns < self.n_columns).sum(axis=1), 1))

    def greatest_correlation(self, run: Run) -> float:
        """The greatest squared correlation of a column with a residual of the empty model."""
        slopes, variances = self.pieces.total(empty_model_slopes, run)
        slopes = slopes[:, self.usable] / np.sqrt(np.maximum(variances, 1e-300))[:, None]
        squares = np.maximum(self.design.squares[self.usable], 1 / GREATEST_SQUARE)
        return float(np.max(slopes**2 / squares, initial=0))

    def duplicates(self, run: Run) -> np.ndarray | None:
        if self.bounds is not None:
            return None
        blocks = self.blocks
        labels = duplicate_labels(self.pieces, run)[blocks.members[blocks.starts]]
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
        return LinearModel(self.pieces.subset(kept), blocks), kept

    def screening_batch(self, width: int) -> int:
        return self.design.screening_room(width + self.n_outputs + 1, self.loss.is_row_sum)

    def screening_terms(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> ScreeningTerms:
        size, width = columns.shape
        hessian, projected = self.pieces.total(screening_sums, run, columns, self.by_output(x))
        diagonals(hessian)[...] += alphas[:, None] * (columns != self.n_columns)
        by_support = projected[:-size].reshape(size, width + self.n_outputs, -1)
        return ScreeningTerms(
            gradient=by_support[:, width:].transpose(0, 2, 1),
            diagonal=projected[-size:] + alphas[:, None],
            cross=by_support[:, :width],
            hessian=hessian,
        )


def _value_at_zero(piece: Piece, run: Run) -> np.ndarray:
    return piece.loss.value(piece.loss.zero_scores(), slice(None))


def _with_ridge(at: Expansion, x: np.ndarray, ridge: np.ndarray) -> Expansion:
    pull = ridge[:, :, None] * x
    diagonals(at.hessian)[...] += ridge
    return Expansion(at.value + inner(pull, x) / 2, at.gradient + pull, at.hessian)
