"""The gain of each move from a support, in closed form.

A surrogate is ``base − linear·z + ½ zᵀ hessian z``. On a support J, with ``A = hessian[J, J]⁻¹``,
its minimiser is ``w = A linear[J]``. For an outside variable j let ``B = A hessian[J, j]``, ``g``
be the downhill gradient and ``S`` the Schur complement. Dropping i, adding j and refitting gains

    ½ (g + u v)² / (S + u²) − ½ v²,    u = B_i / √A_ii,    v = w_i / √A_ii.

For groups the same holds with matrices, and a matrix square root of ``A_ii``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.batches import diagonals

#: A Schur complement under this share of its diagonal entry is rounding error.
LEAST_SCHUR = 1e-13


class Prices(NamedTuple):
    """The value of each support in its surrogate, and twice the gain of each move from it.

    A move that cannot be made gains minus infinity.
    """

    values: np.ndarray
    swaps: np.ndarray  # (batch, dropped, added)
    additions: np.ndarray  # (batch, added)
    removals: np.ndarray  # (batch, dropped)

    def without_impossible(self, supports: np.ndarray) -> Prices:
        width = self.additions.shape[1]
        if (null := supports == width).any():
            self.swaps[null] = self.removals[null] = -np.inf
            rows, places = np.nonzero(~null)
            inside = supports[rows, places]
        else:
            rows, inside = np.arange(len(supports))[:, None], supports
        self.swaps[rows, :, inside] = self.additions[rows, inside] = -np.inf
        return self


class Held(NamedTuple):
    """The members that a bound holds. Dropping one is a known step, and has its own terms."""

    mask: np.ndarray  # (batch, s)
    #: For each of them, what stands for ``v²``, and for ``u v`` with every entrant.
    costs: np.ndarray
    pulls: np.ndarray


def entrant_gains(
    slopes: np.ndarray, curvatures: np.ndarray, bounds: np.ndarray | None
) -> np.ndarray:
    """Twice the gain of the best step from zero. `slopes` has a last axis for the outputs."""
    if bounds is None:
        return np.einsum("...t,...t->...", slopes, slopes) / curvatures
    steps = np.minimum(np.maximum(slopes[..., 0] / curvatures, bounds[0]), bounds[1])
    return steps * (2 * slopes[..., 0] - steps * curvatures)


def schur_complements(diagonal: np.ndarray, cross: np.ndarray, through: np.ndarray) -> np.ndarray:
    """``S`` for every variable, from the Hessian's rows `cross` and from ``B``."""
    return np.maximum(diagonal - np.einsum("bij,bij->bj", cross, through), LEAST_SCHUR * diagonal)


def move_gains(
    inverse: np.ndarray,
    cross: np.ndarray,
    diagonal: np.ndarray,
    w: np.ndarray,
    downhill: np.ndarray,
    bounds: np.ndarray | None = None,
    held: Held | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Twice the gain of each swap, addition and removal of single variables.

    For supports of s among p variables, `inverse` is (batch, s, s), `cross` (batch, s, p),
    `diagonal` (batch, p), `w` (batch, s, n_outputs), `downhill` (batch, p, n_outputs), and the
    entrants' `bounds` (2, batch, p). This is the search's inner loop, so it works in place.
    """
    pivots = np.abs(diagonals(inverse))
    roots = 1 / np.sqrt(pivots if held is None else np.where(held.mask, 1, pivots))[:, :, None]
    u = inverse @ cross
    schur = schur_complements(diagonal, cross, u)
    u *= roots
    v = w * roots
    costs = np.square(v).sum(axis=2, keepdims=True)
    if w.shape[2] > 1:
        # The square is multiplied out, which spares an array with an axis for the outputs too.
        swaps = u * (u * costs + 2 * v @ downhill.transpose(0, 2, 1))
        swaps += np.einsum("bjt,bjt->bj", downhill, downhill)[:, None, :]
        swaps /= u * u + schur[:, None, :]
    else:
        slopes = u * v
        if held is not None:
            costs[held.mask, 0], slopes[held.mask] = held.costs, held.pulls
        slopes += downhill.transpose(0, 2, 1)
        curvatures = np.square(u, out=u)
        curvatures += schur[:, None, :]
        if bounds is None:
            swaps = np.square(slopes, out=slopes)
            swaps /= curvatures
        else:
            swaps = entrant_gains(slopes[..., None], curvatures, bounds[:, :, None, :])
    swaps -= costs
    return swaps, entrant_gains(downhill, schur, bounds), -costs[:, :, 0]
