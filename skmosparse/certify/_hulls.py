"""The convex hulls of a batch of nodes, and the least of a quadratic on each.

With the shares ``z`` of `_ball` fixed, a hull is an ellipsoid, and the least of a quadratic on it
is a ridge fit. A step alternates between that fit, the shares and the penalty.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.batches import diagonals, inner, invert, solve
from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.box import minimise_in_box, without
from skmosparse._model.newton.loop import JITTER
from skmosparse.certify._ball import share_level
from skmosparse.certify._nodes import FREE, IN, OUT, Nodes

_REWEIGHTINGS = 2
#: A share at zero could never grow again.
_LEAST_SHARE = 1e-4
#: Growing blocks get so many times the move that they would need if the others stood still.
_OVERRELAXATION = 2
#: The most by which one reweighting multiplies or divides the penalty.
_LONGEST_STEP = 4


class LocalQuadratics(NamedTuple):
    """The loss to second order at a batch of points."""

    x: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray

    def at(self, index: np.ndarray) -> LocalQuadratics:
        return LocalQuadratics(*(field[index] for field in self))

    @property
    def linear(self) -> np.ndarray:
        return self.hessian @ self.x - self.gradient

    def with_ridge(self, ridge: np.ndarray) -> np.ndarray:
        matrix = self.hessian.copy()
        diagonals(matrix)[...] = np.abs(diagonals(matrix)) * (1 + 10 * JITTER) + ridge + 1e-100
        return matrix


class RidgeSteps(NamedTuple):
    """Ridge fits, the penalty on each of their variables, and the multipliers to try next."""

    x: np.ndarray
    ridge: np.ndarray
    alpha: np.ndarray
    shares: np.ndarray

    def at(self, index: np.ndarray) -> RidgeSteps:
        return RidgeSteps(*(field[index] for field in self))


class Hulls(NamedTuple):
    """Each node's working blocks, which are its *units*, and their layout."""

    blocks: np.ndarray  # (batch, n_units), which ends in null blocks
    free: np.ndarray  # (batch, n_units)
    slots: np.ndarray  # (batch, 1)
    columns: np.ndarray  # (batch, width)
    #: The unit of each variable. Fixed ones and padding have the last.
    units: np.ndarray  # (batch, height)
    penalised: np.ndarray  # (batch, height)

    @classmethod
    def of(cls, model: LinearModel, nodes: Nodes, working: np.ndarray) -> Hulls:
        """On the blocks in the mask `working`."""
        null = model.blocks.null
        blocks = np.sort(np.where(working, np.arange(null), null), axis=1)
        blocks = _with_one_more(blocks[:, : working.sum(axis=1).max()], null)
        columns = model.blocks.layout(blocks)
        owners = np.append(model.blocks.owners, [null, null])[columns]
        starts = (np.diff(owners, axis=1, prepend=-1) != 0) & (owners != null)
        units = np.where(owners == null, blocks.shape[1], np.cumsum(starts, axis=1)) - 1
        return cls(
            blocks=blocks,
            free=_along(_with_one_more(nodes.states, IN), blocks) == FREE,
            slots=nodes.slots[:, None].astype(float),
            columns=columns,
            units=units.repeat(model.n_coupled, axis=1),
            penalised=model.penalty.counts(columns, columns.shape[1] * model.n_coupled),
        )

    def at(self, index: np.ndarray) -> Hulls:
        return Hulls(*(field[index] for field in self))

    def shares(self, x: np.ndarray) -> np.ndarray:
        """Those under which `x` has its least norm."""
        return self._shares_of(self._sizes(x))

    def squared_norms(self, x: np.ndarray) -> np.ndarray:
        return inner(self._weights(self.shares(x))[:, :, None] * x, x)

    def step(
        self,
        model: LinearModel,
        at: LocalQuadratics,
        last: RidgeSteps,
        radius: float,
        least_alpha: float,
    ) -> RidgeSteps:
        """Towards the least of each quadratic on its hull, from the multipliers of `last`."""
        (x, _, alpha, shares), linear, signs = last, at.linear, self._signs(model)
        for _ in range(_REWEIGHTINGS):
            weights = self._weights(shares)[:, :, None]
            ridge, earlier, pull = alpha[:, None] * weights[:, :, 0], x, weights * x
            matrix = at.with_ridge(ridge)
            if signs is None:
                x, image = np.split(solve(matrix, np.dstack([linear, pull])), 2, axis=2)
            else:
                start = np.clip(x[:, :, 0], signs[0], signs[1])
                x, held = minimise_in_box(matrix, linear[:, :, 0], signs, start)
                x, image = x[:, :, None], solve(without(matrix, held), pull * ~held[:, :, None])
            shares = self._next_shares(x, shares, alpha, at.hessian)
            # Newton's method on the norm's reciprocal, as in `PenaltySearch`.
            fall = inner(pull, image) / np.maximum(inner(pull, earlier), 1e-300)
            excess = np.sqrt(inner(weights * x, x)) / radius - 1
            aimed = alpha + excess / np.where(fall > 0, fall, 1 / alpha)
            alpha = np.clip(aimed, alpha / _LONGEST_STEP, alpha * _LONGEST_STEP)
            alpha = np.maximum(alpha, least_alpha)
        return RidgeSteps(x, ridge, alpha, shares)

    def wald(self, at: LocalQuadratics, ridge: np.ndarray, n_blocks: int) -> np.ndarray:
        """What leaving out each block would cost, once the others have made up for it."""
        variances = np.abs(diagonals(invert(at.with_ridge(ridge))))
        by_unit = self._totals(np.square(at.x).sum(axis=2) / variances)
        np.put_along_axis(costs := np.zeros((len(ridge), n_blocks + 1)), self.blocks, by_unit, 1)
        return costs[:, :-1]

    def predicted(self, at: LocalQuadratics, ridge: np.ndarray, children: Nodes) -> np.ndarray:
        """The ridge fits without the blocks that `children` leave out."""
        out = _along(_with_one_more(children.states, IN), _along(self.blocks, self.units)) == OUT
        return solve(without(at.with_ridge(ridge), out), at.linear * ~out[:, :, None])

    def _totals(self, by_variable: np.ndarray) -> np.ndarray:
        flat = self.units + self.blocks.shape[1] * np.arange(len(self.units))[:, None]
        totals = np.bincount(flat.ravel(), by_variable.ravel(), self.blocks.size)
        return totals.reshape(self.blocks.shape)

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        """The norm of each free block."""
        return np.sqrt(self._totals(np.square(x).sum(axis=2))) * self.free

    def _shares_of(self, sizes: np.ndarray) -> np.ndarray:
        level = share_level(sizes, self.slots)
        return np.where(self.free, np.maximum(np.minimum(sizes, level) / level, _LEAST_SHARE), 1)

    def _weights(self, shares: np.ndarray) -> np.ndarray:
        """What each variable's square counts for in the norm."""
        return self.penalised / _along(shares, self.units)

    def _next_shares(
        self, x: np.ndarray, shares: np.ndarray, alpha: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray:
        """Reweighting alone lets a small block grow only slowly, so each gets a gradient step."""
        sizes = self._sizes(x)
        level = share_level(sizes, self.slots)
        bends = self._totals(diagonals(hessian)) / np.maximum(self._totals(self.penalised), 1)
        slopes = np.maximum(alpha[:, None] * (sizes / shares - level), 0)
        growth = slopes / np.maximum(bends, alpha[:, None]) * (sizes < level)
        # Correlated blocks would overshoot if all grew at once.
        move = x * _along(growth / np.maximum(sizes, 1e-300), self.units)[:, :, None]
        apart, together = (growth**2 * bends).sum(axis=1), inner(move, hessian @ move)
        growth *= (_OVERRELAXATION * apart / np.maximum(together, apart + 1e-300))[:, None]
        return self._shares_of(np.minimum(sizes + growth, np.maximum(sizes, level)))

    def _signs(self, model: LinearModel) -> np.ndarray | None:
        """The bounds that hold a penalised coefficient to one sign. A plane gains by no others."""
        if model.bounds is None:
            return None
        at_zero = (model.bounds[:, self.columns] == 0) & self.penalised
        return np.where(at_zero, 0, np.array([-np.inf, np.inf])[:, None, None])


def _along(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    return rows[np.arange(len(rows))[:, None], places]


def _with_one_more(rows: np.ndarray, fill: int) -> np.ndarray:
    return np.column_stack([rows, np.full(len(rows), fill, rows.dtype)])
