"""Tangent planes of the loss, as lower bounds at every norm at once.

A convex loss lies above its tangent plane at any ``(w, b)``. With ``g`` the gradient in ``w``,
every model ``v`` on a support ``S`` with ``‖v‖ ≤ r`` therefore has

    loss(v) ≥ height − r·‖g_S‖,    height = loss(w, b) − gᵀw.

This is weak duality at the residuals ``u`` of ``(w, b)``, with the best ``alpha`` put in: `height`
is ``−loss*(u)``. Rounding error is charged too.

The intercept and the covariates have no limit, so the plane must be level along them. It is
*balanced* by the Newton step ``δ`` in those variables: ``g − H·δ`` takes the place of ``g``, and
``δᵀHδ`` comes off the height. That is weak duality at the residuals moved along their tangent. Each
loss is a sum of squares, of exponentials, or of logarithms of such sums. For the last two, the
conjugate rises by a Kullback–Leibler divergence, which is at most the χ² divergence ``δᵀHδ``, as
long as no exponential is moved below zero. That holds if the step moves no score by more than a
half.

A plane that ignores bounds on the coefficients is valid, but low. Two functions here raise it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.batches import diagonals, inner, invert
from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.loop import JITTER
from skmosparse._model.penalty import DAMPING

_LONGEST_MOVE = 0.5


class Planes(NamedTuple):
    """A batch of planes, without their gradients. `tilt` is what the charges add to ``‖g_S‖``."""

    height: np.ndarray
    tilt: np.ndarray

    def bounds(self, energy: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The least loss, (batch, n_radii), on supports where ``‖g_S‖² ≤ energy``."""
        return self.height[:, None] - (np.sqrt(energy) + self.tilt)[:, None] * radii


class Balance(NamedTuple):
    """For a batch of points, the Newton step in the unpenalised variables."""

    step: np.ndarray  # (batch, n_variables, n_parallel)
    #: ``δᵀHδ``, or infinity if the step is too long.
    cost: np.ndarray
    #: By how much the step multiplies a gradient's rounding error, and the error that it adds.
    amplification: np.ndarray
    error: np.ndarray


class Tangents:
    """Makes planes that hold for the supports of `n_blocks` free blocks."""

    def __init__(self, model: LinearModel, n_blocks: int) -> None:
        self._model, squares = model, model.design.squares
        width = model.blocks.widest(n_blocks)
        #: The relative error allowed to a sum over rows and columns. Errors add up like a random
        #: walk, and this is many times their spread.
        self.rounding = np.finfo(float).eps * (4 * np.sqrt(model.design.n_rows) + width + 16)
        self.spreads = np.append(np.sqrt(squares), [1.0, 0.0])
        self._squares = np.append(squares, [0.0, 0.0])
        self._squares[model.blocks.covariates] = 0
        # No model of unit norm has scores of a greater root mean square.
        self._stretch = np.sqrt(np.sort(self._squares)[::-1][:width].sum())
        #: How many of a layout's first variables are unpenalised.
        self.n_free = len(model.blocks.unpenalised) * model.n_coupled

    def balance(self, hessian: np.ndarray, gradient: np.ndarray, sharpest: np.ndarray) -> Balance:
        """From the derivatives in the unpenalised variables.

        No column's curvature may exceed `sharpest` times its mean square.
        """
        model, free = self._model, self._model.blocks.unpenalised
        regular = hessian.copy()
        diagonals(regular)[...] = np.maximum(diagonals(regular) * (1 + JITTER), 1e-100)
        inverse = invert(regular)
        step = inverse @ gradient
        cost, pivots = np.abs(inner(step, gradient)), np.abs(diagonals(inverse))
        squares = np.square(self.spreads[free]).repeat(model.n_coupled)
        amplification = 1 + np.sqrt(sharpest * self.n_free * (pivots @ squares))
        # Where the Hessian is damped, the step leaves this share of the gradient.
        left = np.minimum(10 * DAMPING * model.loss.curvature_at_zero * (pivots @ squares), 1)
        error = np.sqrt(sharpest * cost) * left
        if not model.is_quadratic:
            moves = model.score_change(np.tile(free, (len(step), 1)), step, strict=True)
            cost[~(moves <= _LONGEST_MOVE)] = np.inf
        return Balance(step, cost, amplification, error)

    def at(
        self,
        columns: np.ndarray,
        x: np.ndarray,
        value: np.ndarray,
        gradient: np.ndarray,
        balance: Balance | None = None,
        *,
        only_these: bool = False,
    ) -> Planes:
        """The planes at `x`, which like `gradient` has shape (batch, n_outputs, width).

        `columns` is one layout or a batch of them, and with `only_these` the planes need hold for
        no other. If there is a `balance`, the gradient must have been moved by it.
        """
        loss, n_free = self._model.loss, len(self._model.blocks.unpenalised)
        scores = (np.abs(x) * self.spreads[columns][..., None, :]).sum(axis=(1, 2))
        if np.isfinite(loss.greatest_curvature):
            scores += np.sqrt(2 * loss.at_zero)
            # A Gram matrix gives residuals as differences of terms as large as the scores.
            residuals = scores if loss.is_quadratic else np.sqrt(2 * value)
            terms = residuals * (scores + residuals)
        else:  # a residual is a difference of terms as large as the curvature
            scores += 1
            residuals = (loss.curvature_at_zero + np.abs(value)) * scores
            terms = 2 * residuals * scores
        height = value - np.einsum("btw,btw->b", gradient[:, :, n_free:], x[:, :, n_free:])
        height -= self.rounding * terms
        error = self.rounding * residuals
        if balance is not None:
            error = error * balance.amplification + balance.error
            height -= balance.cost + error * (scores + 1 - loss.is_quadratic)
        stretch = np.sqrt(self._squares[columns].sum(axis=1)) if only_these else self._stretch
        return Planes(height, error * stretch)


def with_multipliers(
    value: np.ndarray, gradient: np.ndarray, x: np.ndarray, ridge: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The value and gradient of a Lagrangian, which is at most the loss within the `bounds`.

    Each coefficient that presses on a bound gets the multiplier that would make it stationary
    under the penalty `ridge`.
    """
    pressure = gradient + ridge * x
    bound = np.where(pressure > 0, *bounds)
    near = np.abs(bound - x) <= 1e-3 * np.abs(x)
    multipliers = np.where(near, pressure, 0)
    return value + inner(multipliers, np.where(near, bound - x, 0)), gradient - multipliers


def allowed(model: LinearModel, moves: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
    """`moves` away from zero in `columns`, without those that take a forbidden sign."""
    if model.bounds is None:
        return moves
    lower, upper = model.bounds[:, columns]
    return moves * np.where(moves > 0, upper > 0, lower < 0)
