"""The ridge penalty. Nothing else knows which coefficients it spares."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, inner
from skmosparse._model.blocks import Blocks
from skmosparse._model.partitions import Partitions

#: Added to each covariate's curvature, relative to it. This moves no minimiser, but stops Newton's
#: method where covariates are collinear, or where the loss would fall for ever along them.
DAMPING = 1e-11


class Penalty:
    """``alpha/2·‖w‖²`` on all but the unpenalised columns, for batches of layouts.

    Padding counts too, which keeps its coefficient at zero and a Hessian regular.
    """

    def __init__(self, partitions: Partitions, blocks: Blocks) -> None:
        design, covariates = partitions.design, blocks.covariates
        self._counts = np.ones(design.n_columns + 2, dtype=bool)
        self._counts[blocks.unpenalised] = False
        self._covariates = slice(int(blocks.has_intercept), len(blocks.unpenalised))
        self._damping = DAMPING * partitions.loss.curvature_at_zero * design.squares[covariates]

    def counts(self, columns: np.ndarray, height: int) -> np.ndarray:
        """Which coefficients are penalised, if each layout has `height` of them."""
        mask, width = self._counts[columns], columns.shape[1]
        return mask if height == width else np.repeat(mask, height // width, axis=1)

    def half_squares(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``½‖w‖²`` at each point, and its gradient."""
        w = x * self.counts(columns, x.shape[1])[:, :, None]
        return inner(w, w) / 2, w

    def added_to(
        self,
        value: np.ndarray,
        gradient: np.ndarray,
        columns: np.ndarray,
        x: np.ndarray,
        alphas: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A loss's value and gradient, with the penalty's."""
        halves, w = self.half_squares(columns, x)
        return value + alphas * halves, gradient.reshape(x.shape) + alphas[:, None, None] * w

    def add_curvature(self, hessians: np.ndarray, columns: np.ndarray, alphas: np.ndarray) -> None:
        diagonals(hessians)[...] += alphas[:, None] * self.counts(columns, hessians.shape[1])
        if len(self._damping):
            by_column = diagonals(hessians).reshape(*columns.shape, -1)
            by_column[:, self._covariates] += self._damping[:, None]

    def curvatures(
        self, alphas: np.ndarray | float, columns: np.ndarray | slice = slice(-2)
    ) -> np.ndarray:
        """What each of `alphas` adds along `columns`, by default all the real ones."""
        return np.multiply.outer(alphas, self._counts[columns])
