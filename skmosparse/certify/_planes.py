"""Tangent planes of the loss, as lower bounds at every norm at once.

A convex loss lies above its tangent plane at any ``(w, b)``. With ``g`` the gradient in ``w``,
every model ``v`` on a support ``S`` with ``‖v‖ ≤ r`` therefore has

    loss(v) ≥ height − r·‖g_S‖,    height = loss(w, b) − gᵀw.

This is weak duality at the residuals ``u`` of ``(w, b)``, with the best ``alpha`` put in: `height`
is ``−loss*(u)``. Residuals sum to zero only at the best intercept, and what is left of their sum
is charged at the farthest that an intercept can lie. Rounding error is charged too.

A plane that ignores bounds on the coefficients is valid, but low. Two functions here raise it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.batches import inner
from skmosparse._model.linear import LinearModel


class Planes(NamedTuple):
    """A batch of planes, without their gradients. `tilt` is what the charges add to ``‖g_S‖``."""

    height: np.ndarray
    tilt: np.ndarray

    def bounds(self, energy: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The least loss, (batch, n_radii), on supports where ``‖g_S‖² ≤ energy``."""
        return self.height[:, None] - (np.sqrt(energy) + self.tilt)[:, None] * radii


class Tangents:
    """Makes planes that hold for the supports of `n_blocks` free blocks."""

    def __init__(self, model: LinearModel, n_blocks: int) -> None:
        self._model, squares = model, model.design.squares
        width = model.blocks.widest(n_blocks)
        #: The relative error allowed to a sum over rows and columns. Errors add up like a random
        #: walk, and this is many times their spread.
        self.rounding = np.finfo(float).eps * (4 * np.sqrt(model.design.n_rows) + width + 16)
        self._spreads = np.append(np.sqrt(squares), [1.0, 0.0])
        # No model of unit norm has scores of a greater root mean square.
        self._stretch = np.sqrt(np.sort(squares)[::-1][:width].sum())
        self._squares = np.append(squares, [0.0, 0.0])
        reach = model.loss.intercept_reach() if model.free_intercept else (0.0, 0.0)
        if reach is None:
            raise ValueError("This loss has no bound on its intercept, and cannot be certified.")
        self._reach = reach

    def at(
        self, columns: np.ndarray, x: np.ndarray, value: np.ndarray, gradient: np.ndarray
    ) -> Planes:
        """The planes at `x`, which like `gradient` has shape (batch, n_outputs, width).

        `columns` is one layout, or a batch of the only layouts that the planes need to hold for.
        The intercept, if it is free, comes first.
        """
        loss = self._model.loss
        scores = (np.abs(x) * self._spreads[columns][..., None, :]).sum(axis=(1, 2))
        scores += np.sqrt(2 * loss.at_zero)
        # A Gram matrix gives residuals as differences of terms as large as the scores.
        residuals = scores if loss.is_quadratic else np.sqrt(2 * value)
        error = self.rounding * residuals
        imbalance = error.copy()
        if self._model.free_intercept:
            imbalance += np.abs(gradient[:, :, 0]).sum(axis=1)
        height = value - np.einsum("btw,btw->b", gradient, x)
        height -= error * (scores + residuals) + imbalance * self._reach[0]
        stretch = (
            self._stretch if columns.ndim == 1 else np.sqrt(self._squares[columns].sum(axis=1))
        )
        return Planes(height, (error + imbalance * self._reach[1]) * stretch)


def with_multipliers(
    value: np.ndarray, gradient: np.ndarray, x: np.ndarray, alphas: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The value and gradient of a Lagrangian, which is at most the loss within the `bounds`.

    Each coefficient that presses on a bound gets the multiplier that would make it stationary.
    """
    pressure = gradient + alphas[:, None, None] * x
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
