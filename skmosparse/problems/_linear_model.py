"""A loss of linear scores against half the squared norm: all that does not depend on the loss."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, eigsh
from sklearn.utils import check_array

from skmosparse._runtime import Run, current_run
from skmosparse._warn import warn
from skmosparse.problems._base import Problem
from skmosparse.problems._blocks import Blocks
from skmosparse.problems._columns import varies
from skmosparse.problems._design import PIECE, Centring, make_design, slices
from skmosparse.problems._inputs import check_pinned, check_weights, number_groups
from skmosparse.problems._losses import Loss, products
from skmosparse.problems._passes import sum_over_rows
from skmosparse.problems._second_order import (
    Expansion,
    Outlook,
    SecondOrderProblem,
    diagonals,
    inner,
)

_SERIAL = Run()
#: Beyond this mean square, or below its reciprocal, penalties and norms would overflow.
_GREATEST_SQUARE = 1e150
#: The most columns with outliers that one quadratic model looks behind.
_MOST_GUESTS = 8


class LinearModelProblem(SecondOrderProblem):
    """``(loss(Xw + b), ½‖w‖²)``, with ``x`` the rows of ``w`` one after another.

    Scores are taken about the empty model and columns about their means, so that all-zero
    coefficients, the intercept's included, are the empty model.
    """

    _is_ridge = True

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        fit_intercept: bool = False,
        sample_weight: ArrayLike | None = None,
        feature_groups: ArrayLike | None = None,
        always_include: ArrayLike | None = None,
    ) -> None:
        X = check_array(
            X, accept_sparse=["csr", "csc"], dtype=[np.float64, np.float32], input_name="X"
        )
        targets = np.asarray(y)
        if targets.shape[:1] != X.shape[:1]:
            raise ValueError(f"X has {X.shape[0]} rows, but y has shape {targets.shape}.")
        n_columns = X.shape[1]
        labels = number_groups(feature_groups, n_columns)
        pinned = check_pinned(always_include, n_columns)
        weights = check_weights(sample_weight, len(targets))
        rows = None if weights.all() else np.flatnonzero(weights)
        if rows is not None:
            weights, targets = weights[rows], targets[rows]
        self._weights = weights / weights.sum()
        self._fit_intercept = fit_intercept
        self._loss = loss = self._make_loss(targets)
        # With centred columns a quadratic loss has its best intercept at zero, whatever w is.
        self._free_intercept = fit_intercept and not loss.is_quadratic
        centring: Centring = "bulk" if self._free_intercept else "mean" if fit_intercept else "none"
        self._design = design = make_design(X, rows, self._weights, centring, current_run())
        if not design.squares.max() < _GREATEST_SQUARE:
            raise ValueError("X has values too large to square safely. Rescale it.")

        self._n_coupled, self._n_parallel = loss.n_coupled, loss.n_parallel
        self._is_quadratic = loss.is_quadratic
        self.n_variables = n_columns * self._n_outputs
        self._reach = np.maximum(design.high - design.means, design.means - design.low)
        self._not_constant = design.high > design.low if fit_intercept else self._reach > 0
        varying = varies(design.low, design.high, X.dtype) if fit_intercept else self._not_constant
        too_small = varying & (design.squares < 1 / _GREATEST_SQUARE)
        if too_small.any():
            warn(
                f"Columns {np.flatnonzero(too_small)[:10].tolist()} of X have values too small to "
                "square safely, and are left out. Rescale them."
            )
        self._informative = varying & ~too_small & (loss.at_zero > 0)
        self._labels, self._pinned = labels, pinned
        self._blocks = Blocks(labels, self._informative, pinned, self._free_intercept)
        self._grouped = labels.max() + 1 < n_columns
        # Evaluated as every other point is, so that rounding cannot make zero look worse than it.
        zero = np.zeros((1, self._n_outputs, design.n_rows))
        self._at_zero = np.append(loss.value(zero, slice(None)), 0)
        self._balance = self._find_balance()
        self._warn_of_columns()

    def _warn_of_columns(self) -> None:
        """Say what this loss cannot resolve in the design."""

    def _find_balance(self) -> tuple[float, float]:
        design, usable = self._design, self._informative
        if not usable.any():
            return 1.0, 1.0
        bulks = design.outliers.bulk_variances[usable[design.outliers.columns]]
        # The ladder reaches well below the least curvature, which covers a slightly lower bulk.
        least = min(design.squares[usable].min(), 100 * bulks.min(initial=np.inf))
        curvature = self._loss.curvature_at_zero
        return curvature * max(least, 1 / _GREATEST_SQUARE), curvature * design.squares[
            usable
        ].max()

    def _admit_round_off(self) -> None:
        """Let supports hold every column that is not exactly constant, as a proof must."""
        self._blocks = Blocks(self._labels, self._not_constant, self._pinned, self._free_intercept)

    @abstractmethod
    def _make_loss(self, y: np.ndarray) -> Loss: ...

    # First order, at one point, with the intercept minimised out.

    def objectives(self, x: ArrayLike) -> np.ndarray:
        w = self._coefficients(x)
        return self._objectives_from(self._design.combine(w), w)

    def jacobian(self, x: ArrayLike) -> np.ndarray:
        w = self._coefficients(x)
        gradient = self._design.project(self._residuals_from(self._design.combine(w)), _SERIAL)
        return np.stack([gradient.T.ravel(), w.T.ravel()])

    def intercept(self, x: ArrayLike) -> np.ndarray:
        """Return the best intercept for `x`, of shape (n_outputs,); zero if none is fitted."""
        w = self._coefficients(x)
        centred = self._best_intercept(self._design.combine(w))[:, 0]
        return self._loss.offset + centred - w @ self._design.means

    def _coefficients(self, x: ArrayLike) -> np.ndarray:
        return self._check_point(x).reshape(-1, self._n_outputs).T

    def _best_intercept(self, scores: np.ndarray) -> np.ndarray:
        if not self._free_intercept:
            return np.zeros((len(scores), 1))
        return self._loss.best_intercept(scores)[:, None]

    def _objectives_from(self, scores: np.ndarray, w: np.ndarray) -> np.ndarray:
        loss = self._loss.value((scores + self._best_intercept(scores))[None], slice(None))
        return np.array([loss[0], np.vdot(w, w) / 2])

    def _residuals_from(self, scores: np.ndarray) -> np.ndarray:
        shifted = (scores + self._best_intercept(scores))[None]
        return self._loss.derivatives(shifted, slice(None))[1][0]

    @cached_property
    def lipschitz(self) -> np.ndarray:
        design, size = self._design, self._n_columns

        def times_gram(v: np.ndarray) -> np.ndarray:
            return design.project(design.combine(v.reshape(1, -1)) * self._weights, _SERIAL)[0]

        greatest = design.squares.sum()
        if size > 1 and greatest > 0:
            operator = LinearOperator((size, size), matvec=times_gram, dtype=float)
            start = np.random.default_rng(0).normal(size=size)
            greatest = eigsh(operator, k=1, v0=start, return_eigenvectors=False)[0]
        return np.array([self._loss.greatest_curvature * greatest, 1.0])

    @property
    def _counts_variables(self) -> bool:
        return self._n_outputs == 1 and not self._grouped and not self._blocks.n_pinned

    @property
    def _usable(self) -> np.ndarray:
        return np.flatnonzero(np.repeat(self._informative, self._n_outputs))

    def _restrict(self, variables: np.ndarray) -> Problem:
        dense_size = len(variables) * self._design.n_rows
        if self._n_outputs > 1 or dense_size > max(self._design.n_stored, 8 * PIECE):
            return super()._restrict(variables)
        return _OnColumns(self, variables)

    # Second order, on batches.

    def _second_order(self) -> SecondOrderProblem:
        return self

    def _by_output(self, x: np.ndarray) -> np.ndarray:
        """Coefficients as (batch, n_outputs, width), ready to multiply columns."""
        return x.reshape(len(x), x.shape[1] // self._n_coupled, self._n_outputs).transpose(0, 2, 1)

    def _penalised(self, columns: np.ndarray) -> np.ndarray:
        mask = columns != self._n_columns
        return mask if self._n_coupled == 1 else np.repeat(mask, self._n_coupled, axis=1)

    def _second(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradient = x * self._penalised(columns)[:, :, None] if self._free_intercept else x
        return inner(gradient, gradient) / 2, gradient

    def _pass(self, columns: np.ndarray, x: np.ndarray, order: int, run: Run) -> list[np.ndarray]:
        return sum_over_rows(self._design, self._loss, columns, self._by_output(x), order, run)

    def _first(self, columns: np.ndarray, x: np.ndarray, run: Run) -> np.ndarray:
        return self._pass(columns, x, 0, run)[0]

    def _slope(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = self._pass(columns, x, 1, run)
        second, pull = self._second(columns, x)
        return value + alphas * second, gradient.reshape(x.shape) + alphas[:, None, None] * pull

    def _expand_loss(self, columns: np.ndarray, x: np.ndarray, run: Run) -> Expansion:
        value, gradient, hessian = self._pass(columns, x, 2, run)
        if self._free_intercept and self._n_coupled > 1:
            # Raising all intercepts alike changes nothing. Curvature that way keeps their sum.
            hessian[:, : self._n_coupled, : self._n_coupled] += hessian[:, :1, :1].copy()
        return Expansion(value, gradient.reshape(x.shape), hessian)

    def _expand(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> Expansion:
        if len(x) > 1 and not x.any() and (columns == columns[0]).all():
            # A search starts from the same point at every penalty.
            once = self._expand_loss(columns[:1], x[:1], run)
            value, gradient, hessian = (term.repeat(len(x), axis=0) for term in once)
        else:
            value, gradient, hessian = self._expand_loss(columns, x, run)
        ridge = alphas[:, None] * self._penalised(columns)
        pull = ridge[:, :, None] * x
        diagonals(hessian)[...] += ridge
        return Expansion(value + inner(pull, x) / 2, gradient + pull, hessian)

    def _intercepts(self, columns: np.ndarray, x: np.ndarray) -> np.ndarray:
        at_origin = np.append(-self._design.means, [1, 0])[columns]
        return self._loss.offset + (self._by_output(x) @ at_origin[:, :, None])[:, :, 0]

    def _twins(self, run: Run) -> np.ndarray | None:
        blocks = self._blocks
        labels = self._design.twins(run)[blocks.members[blocks.starts]]
        labels[blocks.sizes > 1] = self._n_columns + np.flatnonzero(blocks.sizes > 1)
        return labels if np.bincount(labels).max() > 1 else None

    def _score_change(self, columns: np.ndarray, step: np.ndarray, strict: bool) -> np.ndarray:
        outlying = self._design.outliers.columns
        if not (strict or len(outlying)):
            return np.zeros(len(step))
        reach = np.append(self._reach, [1, 0])[columns]
        if not strict:
            reach *= np.isin(columns, outlying)
        return (np.abs(self._by_output(step)).max(axis=1) * reach).sum(axis=1)

    def _guests(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray:
        design, outliers = self._design, self._design.outliers
        if self._is_quadratic or not len(outliers.columns):
            return columns[:, :0]
        absent = np.array([~np.isin(outliers.columns, layout) for layout in columns])
        promise = 1.0 * (absent & self._informative[outliers.columns])
        for k in range(len(x) if len(outliers.columns) > _MOST_GUESTS else 0):
            scores = self._by_output(x[[k]]) @ design.take(columns[[k]])
            _, (residuals,), curvatures = self._loss.derivatives(scores, slice(None))
            slopes = design.project(residuals, run).T[outliers.columns]
            slopes -= outliers.excess @ residuals.T
            bend = curvatures.sum() * outliers.bulk_variances + alphas[k]
            promise[k] *= np.square(slopes).sum(axis=1) / bend
        best = np.argsort(-promise, axis=1, kind="stable")[:, :_MOST_GUESTS]
        wanted = np.take_along_axis(promise, best, axis=1) > 0
        return np.where(wanted, outliers.columns[best], self._blocks.padding)[:, wanted.any(axis=0)]

    def _outlook_batch(self, width: int) -> int:
        design = self._design
        entries = (width + self._n_outputs + 1) * (design.n_columns + design.n_rows)
        return min(max(design.n_stored // 4, 2**18), 2**24) // entries

    def _outlook(self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run) -> Outlook:
        design, (size, width) = self._design, columns.shape
        coefficients, height = self._by_output(x), width + self._n_outputs
        vectors = np.empty((size * (height + 1), design.n_rows))
        plain, curvatures = vectors[:-size].reshape(size, height, -1), vectors[-size:]

        def fill(rows: slice) -> np.ndarray:
            values = design.take(columns, rows)
            _, plain[:, width:, rows], curvatures[:, rows] = self._loss.derivatives(
                coefficients @ values, rows
            )
            weighted = np.multiply(values, curvatures[:, None, rows], out=plain[:, :width, rows])
            return products(weighted, values)

        parts = slices(design.n_rows, 2 * PIECE // (size * height))
        hessian = sum(run.chunks(fill, parts, heavy=len(parts) > 2), np.zeros(()))
        diagonals(hessian)[...] += alphas[:, None] * (columns != self._n_columns)
        projected = design.project(vectors, run, n_squared=size)
        by_support = projected[:-size].reshape(size, height, -1)
        return Outlook(
            gradient=by_support[:, width:].transpose(0, 2, 1),
            diagonal=projected[-size:] + alphas[:, None],
            cross=by_support[:, :width],
            hessian=hessian,
        )


class _OnColumns(Problem):
    """A linear model with one output on a few columns, which it holds ready."""

    n_objectives = 2

    def __init__(self, whole: LinearModelProblem, columns: np.ndarray) -> None:
        self._whole, self.n_variables = whole, len(columns)
        self._values = whole._design.take(np.asarray(columns))

    def objectives(self, x: ArrayLike) -> np.ndarray:
        w = self._check_point(x)
        return self._whole._objectives_from(w[None] @ self._values, w)

    def jacobian(self, x: ArrayLike) -> np.ndarray:
        w = self._check_point(x)
        return np.stack([self._values @ self._whole._residuals_from(w[None] @ self._values)[0], w])

    @property
    def lipschitz(self) -> np.ndarray:
        return self._whole.lipschitz
