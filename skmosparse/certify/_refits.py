"""The least loss of given columns within a norm, by a search for the penalty that leads there.

At any penalty, the least ``loss + alpha/2·‖w‖²`` less ``alpha/2·r²`` is at most the least loss
within the norm ``r``. So a layout that cannot get under a cut-off is seldom solved twice. Unlike
`_leaves` this proves nothing about rounding, and asks of a loss only what a fit does.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmosparse._model.blocks import prepend, widened
from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.minimise import Stop, free_part, minimise, significance
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.run import Run
from skmosparse._runtime.warn import warn
from skmosparse.certify._penalty_search import MAX_PENALTIES, PenaltySearch

_STOP = Stop(tol=1e-10, max_iter=300, final=True)
#: How near, as a share, a norm must come to the limit.
_ON_THE_LIMIT = 1e-8
#: Where the norm does not bind, the penalty may cost this share of what is significant.
_NEGLIGIBLE = 1e-8
#: Entries of the design that one Newton step may read, so that the deadline is checked often.
_MAX_ENTRIES = 2**22
_FIRST_BATCH = 8


class Limit(NamedTuple):
    """The norm of a front's point, the penalty that led there, and the least one worth trying."""

    radius: float
    alpha: float
    least_alpha: float

    @classmethod
    def of(cls, front: RidgeFront, index: int) -> Limit:
        """The point must not be the empty model."""
        (loss, half), alpha = front.objectives[index], front.alphas[index]
        scale = significance(loss, front.objectives[0, 0])
        return cls(np.sqrt(2 * half), alpha, min(alpha, float(_NEGLIGIBLE * scale / half)))


class Refits(NamedTuple):
    """For each layout, its least loss, or infinity if it was cut off, and where that is reached."""

    losses: np.ndarray
    alphas: np.ndarray
    x: np.ndarray


def batch_size(model: LinearModel, height: int) -> int:
    """How many models of `height` coefficients to solve at once."""
    return max(_MAX_ENTRIES // (height * max(model.design.n_rows, height)), 1)


def refit(
    model: LinearModel,
    columns: np.ndarray,
    limit: Limit,
    run: Run,
    start: np.ndarray | None = None,
    cutoff: float = np.inf,
) -> Refits:
    """Solve each layout within the norm, all from the one `start` of shape (height, n_parallel)."""
    columns, radius = widened(columns, 1, model.blocks.padding), limit.radius
    size, active = len(columns), np.arange(len(columns))
    x = np.zeros((size, columns.shape[1] * model.n_coupled, model.n_parallel))
    if start is not None:
        x[:, : len(start)] = start
    search = PenaltySearch(*np.full((size, 3), [limit.alpha, radius, limit.least_alpha]).T)
    hopeful, converged = np.ones((2, size), dtype=bool)
    for _ in range(MAX_PENALTIES):
        alphas, going = search.alphas[active], np.zeros(len(active), dtype=bool)
        ceilings = cutoff + alphas / 2 * radius**2
        minima = minimise(model, columns[active], alphas, x[active], _STOP, run, ceilings)
        for part, found in minima:
            members, (halves, w) = active[part], model.second(columns[active[part]], found.x)
            x[members], converged[members] = found.x, found.converged
            hopeful[members] = found.value <= ceilings[part]
            missed = search.missed(members, np.sqrt(2 * halves), _ON_THE_LIMIT)
            going[part] = on = missed & hopeful[members]
            free, hessian = free_part(model, columns[members], found)
            search.step(members[on], (w * free[:, :, None])[on], hessian[on])
        if not len(active := active[going]):
            break
    if len(active) or not converged[hopeful].all():
        warn("A refit stopped before it converged. Its loss may be inexact.", ConvergenceWarning)
    losses = np.full(size, np.inf)
    if hopeful.any():
        losses[hopeful] = model.first(columns[hopeful], x[hopeful], run)
    return Refits(losses, search.alphas, x)


class Additions:
    """The models that add one block to the columns of a `base` layout.

    Attributes
    ----------
    loss : float
        The least loss of `base` itself.
    """

    def __init__(self, model: LinearModel, base: np.ndarray, limit: Limit, run: Run) -> None:
        self._model, self._base, self._limit, self._run = model, base, limit, run
        alone = refit(model, base[None], limit, run)
        self.loss, self._x = float(alone.losses[0]), alone.x[0, : len(base) * model.n_coupled]

    def batches(self, blocks: np.ndarray) -> Iterator[np.ndarray]:
        """The `blocks`, steepest first. Batches start small, so that cut-offs fall early."""
        model, design = self._model, self._model.design
        scores = model.by_output(self._x[None]) @ design.take(self._base[None])
        slopes = design.project(model.loss.derivatives(scores, slice(None))[1][0], self._run)
        bends = model.loss.curvature_at_zero * design.squares + model.penalty.curvatures(
            self._limit.alpha
        )
        appeal = model.blocks.totals(np.square(slopes).sum(axis=0) / np.maximum(bends, 1e-300))
        order = blocks[np.argsort(-appeal[blocks], kind="stable")]
        height = (len(self._base) + model.blocks.sizes.max(initial=1)) * model.n_outputs
        most = batch_size(model, height)
        size = min(_FIRST_BATCH, most)
        while len(order):
            yield order[:size]
            order, size = order[size:], min(4 * size, most)

    def losses(self, blocks: np.ndarray, cutoff: float) -> np.ndarray:
        """The least loss with each of `blocks`. It may be infinite where it exceeds `cutoff`."""
        known = self._model.blocks
        columns = prepend(self._base, known.layout(blocks[:, None])[:, len(known.fixed) :])
        return refit(self._model, columns, self._limit, self._run, self._x, cutoff).losses


def blocks_with(model: LinearModel, in_use: np.ndarray) -> np.ndarray:
    """Which of the free blocks have a column that is `in_use`."""
    return model.blocks.totals(in_use.astype(float)) > 0
