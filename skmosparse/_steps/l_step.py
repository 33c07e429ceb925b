"""The step of MOIHT, solved exactly by branch and bound.

The step minimises ``max_j g_jᵀd + L/2·‖d‖²`` over ``‖x + d‖₀ ≤ s``. On one support that is a QP in
the weights λ of the objectives. For any λ, hard-thresholding ``x − Gᵀλ/L`` gives a lower bound over
all supports. If it picks the support that λ came from, that support is optimal: the usual case.
Otherwise Frank-Wolfe steps over mixtures of supports raise the bound, variables that cannot change
sides within the remaining gap are fixed, and the search branches on one that the mixture splits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from skmosparse._model.batches import largest
from skmosparse._runtime.deadline import Deadline
from skmosparse._steps.simplex import simplex_weights

MAX_NODES = 100_000
_BOUND_STEPS = 6


class Step(NamedTuple):
    """The point ``x + d``, and the value θ of `d`.

    If a limit ended the search, it is not `exact`, and θ is only an upper bound.
    """

    point: np.ndarray
    theta: float
    exact: bool


class _Dual(NamedTuple):
    """The dual function of a support, or of a mixture of supports."""

    gram: np.ndarray
    offsets: np.ndarray

    def at(self, weights: np.ndarray) -> float:
        return float(weights @ (self.offsets - 0.5 * (self.gram @ weights)))

    def maximiser(self) -> np.ndarray:
        return simplex_weights(self.gram, self.offsets)

    def mix(self, other: _Dual, share: float) -> _Dual:
        return _Dual(
            (1 - share) * self.gram + share * other.gram,
            (1 - share) * self.offsets + share * other.offsets,
        )


class _Node(NamedTuple):
    """The supports that hold all of `inside` and take the rest from `free`."""

    inside: np.ndarray
    free: np.ndarray
    weights: np.ndarray


def l_step(
    jacobian: np.ndarray, x: np.ndarray, s: int, L: float, deadline: Deadline | None = None
) -> Step:
    """Solve the problem that defines θ_L at the feasible point `x`."""
    search = _SupportSearch(jacobian, x, s, L, x.nonzero()[0])
    return search.run(np.arange(0), np.arange(len(x)), MAX_NODES, deadline)


def feasible_direction(
    jacobian: np.ndarray, x: np.ndarray, s: int, max_nodes: int = MAX_NODES
) -> Step:
    """Solve the problem that defines θ. The step's `point` is the direction itself."""
    support = x.nonzero()[0]
    search = _SupportSearch(jacobian, np.zeros(len(x)), s, 1.0, support)
    return search.run(support, np.flatnonzero(x == 0), max_nodes, None)


def step_on_support(jacobian: np.ndarray, x: np.ndarray, L: float, support: np.ndarray) -> Step:
    """The best step to a point that is zero outside `support`."""
    return _SupportSearch(jacobian, x, len(support), L, support).best_step(exact=True)


def search_too_long() -> RuntimeError:
    return RuntimeError(
        f"The exact search over supports passed its limit of {MAX_NODES:,} nodes. It grows quickly "
        "with the number of objectives and with the non-zeros that the point lacks: use fewer "
        "objectives, or a point with s non-zeros."
    )


class _SupportSearch:
    def __init__(
        self, jacobian: np.ndarray, x: np.ndarray, s: int, L: float, first: np.ndarray
    ) -> None:
        self.jacobian, self.x, self.s, self.L = jacobian, x, s, L
        self.nonzero = x.nonzero()[0]
        values = x[self.nonzero]
        self.drop_costs = values * (L / 2 * values - jacobian[:, self.nonzero])
        self.theta = np.inf
        self.offer(first, self.dual(first))

    def dual(self, support: np.ndarray) -> _Dual:
        dropped = np.ones(len(self.x))
        dropped[support] = 0.0
        columns = self.jacobian[:, support]
        return _Dual(columns @ columns.T / self.L, self.drop_costs @ dropped[self.nonzero])

    def offer(self, support: np.ndarray, dual: _Dual) -> None:
        """Keep `support` if it is the best so far."""
        weights = dual.maximiser()
        theta = dual.at(weights)
        if theta < self.theta:
            self.theta, self.support, self.weights = theta, support, weights
            # Bounds that reach the cutoff differ from theta by round-off at most.
            terms = float(weights @ np.sqrt(dual.gram.diagonal())) ** 2
            self.cutoff = theta - 1e-14 * terms - 1e-12 * abs(theta)

    def best_step(self, exact: bool) -> Step:
        point = np.zeros(len(self.x))
        gradient = self.weights @ self.jacobian[:, self.support]
        point[self.support] = self.x[self.support] - gradient / self.L
        return Step(point, min(self.theta, 0.0), exact)

    def run(
        self, inside: np.ndarray, free: np.ndarray, max_nodes: int, deadline: Deadline | None
    ) -> Step:
        stack = [_Node(inside, free, self.weights)]
        for _ in range(max_nodes):
            stack += self.expand(stack.pop())
            if not stack or (deadline is not None and deadline.passed()):
                break
        return self.best_step(exact=not stack)

    def expand(self, node: _Node) -> list[_Node]:
        """Bound a node, and return the children that it needs, the likelier one last."""
        inside, free, weights = node
        room = self.s - len(inside)
        if room == 0 or len(free) <= room:
            support = np.concatenate([inside, free[:room]])
            self.offer(support, self.dual(support))
            return []

        mixture, shares, bound = None, np.zeros(len(free)), -np.inf
        for _ in range(_BOUND_STEPS):
            gains = (self.L * self.x - weights @ self.jacobian)[free] ** 2 / (2 * self.L)
            top = largest(gains, room)
            support = np.concatenate([inside, free[top]])
            dual = self.dual(support)
            value = dual.at(weights)
            if value < self.cutoff:
                self.offer(support, dual)
            if value > bound:
                bound, best = value, (weights, gains, top)
            if bound >= self.cutoff:
                return []
            share = 1.0 if mixture is None else _best_share(mixture, dual)
            if share == 0:
                break
            mixture = dual if mixture is None else mixture.mix(dual, share)
            shares *= 1 - share
            shares[top] += share
            weights = mixture.maximiser()
        return _branch(node, shares, self.cutoff - bound, *best)


def _best_share(mixture: _Dual, new: _Dual) -> float:
    """The share of `new` that makes the mixture's maximum least."""

    def slope(share: float) -> float:
        weights = mixture.mix(new, share).maximiser()
        return new.at(weights) - mixture.at(weights)

    if slope(0.0) >= 0:
        return 0.0
    if slope(1.0) <= 0:
        return 1.0
    return float(brentq(slope, 0.0, 1.0, xtol=1e-3, disp=False))


def _branch(
    node: _Node,
    shares: np.ndarray,
    gap: float,
    weights: np.ndarray,
    gains: np.ndarray,
    top: np.ndarray,
) -> list[_Node]:
    chosen = np.zeros(len(gains), dtype=bool)
    chosen[top] = True
    # Moving a variable to the other side raises the bound by at least this much.
    prices = np.where(chosen, gains - gains[~chosen].max(), gains[chosen].min() - gains)
    undecided = prices < gap
    inside = np.concatenate([node.inside, node.free[chosen & ~undecided]])
    if not undecided.any():
        return []
    free, shares, prices = node.free[undecided], shares[undecided], prices[undecided]
    split = np.lexsort((prices, np.abs(shares - 0.5)))[0]
    rest = np.delete(free, split)
    children = [_Node(inside, rest, weights), _Node(np.append(inside, free[split]), rest, weights)]
    return children if shares[split] >= 0.5 else children[::-1]
