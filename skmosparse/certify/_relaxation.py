"""What the search needs of a method that finds good planes for many nodes at once.

The planes are taken near the least loss on each node's convex hull: see `_ball`. At small norms
this is the perspective relaxation. At large ones the hull holds the fit on all the blocks that a
node allows, and the bound becomes that fit's loss.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from skmosparse._model.linear import LinearModel
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices
from skmosparse.certify._nodes import Nodes
from skmosparse.certify._planes import Balance, Planes, Tangents, allowed

#: A node that cannot be cut off is left when it has at most this share of its gap left to gain.
_PATIENCE = 0.25


def worth_more_steps(bounds: np.ndarray, estimates: np.ndarray, cutoff: float) -> np.ndarray:
    """`estimates` are where the bounds could get to. A Lagrangian makes a good one, being much
    nearer to the least loss on the hull than its bound is."""
    lacking = cutoff - bounds
    return ~((lacking <= 0) | (np.abs(estimates - bounds) <= _PATIENCE * lacking))


class Relaxed(NamedTuple):
    """A plane for each node, and what its gradient and its point say of the blocks."""

    planes: Planes
    pinned_energy: np.ndarray  # (batch,)
    energy: np.ndarray  # (batch, n_blocks), the squared gradient
    #: How much the relaxed model rests on each block, which is the one to branch on first.
    usage: np.ndarray  # (batch, n_blocks)
    #: For the two `branches` by that usage.
    starts: np.ndarray  # (batch, 2, any)

    def at(self, index: np.ndarray) -> Relaxed:
        planes = Planes(self.planes.height[index], self.planes.tilt[index])
        return Relaxed(planes, *(field[index] for field in self[1:]))


class Relaxation(Protocol):
    #: A row of `Nodes.starts` for the root.
    first_start: np.ndarray

    @property
    def batch_size(self) -> int:
        """Enough nodes to hide the cost of a call, few enough for their arrays to stay in cache."""

    def solve(self, nodes: Nodes, radius: float, cutoff: float) -> Relaxed | None:
        """Planes that are high at `radius`, or None if the time ran out first.

        It may leave better starts in `nodes`.
        """


class Touch(NamedTuple):
    """The loss and its gradient at a batch of points, and their planes on all the columns."""

    value: np.ndarray
    gradient: np.ndarray
    relaxed: Relaxed


def touch(
    model: LinearModel, tangents: Tangents, columns: np.ndarray, x: np.ndarray, run: Run
) -> Touch:
    """At the coefficients `x` on the layouts `columns`, in three passes over the rows."""
    design, blocks, (size, n_outputs) = model.design, model.blocks, (len(x), model.n_outputs)
    distinct, places = np.unique(columns, return_inverse=True)
    members, places = np.arange(size)[:, None], places.reshape(columns.shape)
    spread = np.zeros((size, n_outputs, len(distinct)))
    spread[members, :, places] = model.by_output(x).transpose(0, 2, 1)
    tiles = slices(design.n_rows, max(4 * TILE // max(len(distinct), 1), 256))
    flat = spread.reshape(size * n_outputs, len(distinct))
    take = lru_cache(1)(lambda k: design.take(distinct, tiles[k]))  # one tile is read only once
    scores = np.hstack([flat @ take(k) for k in range(len(tiles))])
    (value, residuals, curvatures), bend = model.loss.linearised(
        scores.reshape(size, n_outputs, -1)
    )
    flat = residuals.reshape(size * n_outputs, -1)
    gradient = sum(flat[:, tiles[k]] @ take(k).T for k in reversed(range(len(tiles))))
    gradient = np.reshape(gradient, spread.shape)[members, :, places].reshape(x.shape)

    balance: Balance | None = None
    if n_free := tangents.n_free:
        free = design.take(blocks.unpenalised)
        each_class = np.eye(model.n_coupled)[:, None, :, None]
        bends = np.stack([bend(own * column) for column in free for own in each_class], axis=1)
        hessian = (bends.reshape(-1, design.n_rows) @ free.T).reshape(size, n_free, -1, len(free))
        hessian = hessian.transpose(0, 1, 3, 2).reshape(size, n_free, n_free)
        model.keep_class_sums(hessian)
        model.penalty.add_curvature(hessian, columns[:, : len(free)], np.zeros(size))
        sharpest = model.n_coupled * (curvatures / model.loss.weights).max(axis=1)
        balance = tangents.balance(hessian, gradient[:, :n_free], sharpest)
        flat = flat - (balance.step.transpose(0, 2, 1) @ bends.reshape(size, n_free, -1)).reshape(
            flat.shape
        )
    slopes = design.project(flat, run).reshape(size, n_outputs, -1)
    energy = np.square(allowed(model, -slopes, slice(model.n_columns))).sum(axis=1)
    own = np.pad(slopes, ((0, 0), (0, 0), (0, 2)))[members, :, columns].transpose(0, 2, 1)
    planes = tangents.at(columns, model.by_output(x), value, own, balance)
    by_block = blocks.totals(energy)
    pinned = energy[:, blocks.pinned_columns].sum(axis=1)
    return Touch(
        value,
        gradient,
        Relaxed(planes, pinned, by_block, np.zeros_like(by_block), np.zeros((size, 2, 0))),
    )


def at_baseline(model: LinearModel, tangents: Tangents, run: Run) -> Relaxed:
    columns = np.append(model.blocks.unpenalised, model.blocks.padding)[None]
    x = np.zeros((1, columns.size * model.n_coupled, model.n_parallel))
    return touch(model, tangents, columns, x, run).relaxed
