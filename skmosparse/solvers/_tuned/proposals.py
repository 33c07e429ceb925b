"""Supports that the quadratic models of a workspace expect to do well."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._runtime.pieces import PIECE
from skmosparse._runtime.run import Run
from skmosparse.solvers._tuned.block_pricing import BlockModels, Models
from skmosparse.solvers._tuned.pricing import SingleModels
from skmosparse.solvers._tuned.walk import Chains, damage, descend, swapped


class Origins(NamedTuple):
    """Local supports to search from, and how hard."""

    #: The model of each.
    which: np.ndarray
    supports: np.ndarray
    #: What to add to the penalty, a row for each origin, which starts with zero. So a support that
    #: wins only between two rungs of the ladder is found too.
    shifts: np.ndarray
    n_restarts: np.ndarray
    #: That of the restarts: see `Chains`.
    stamina: int
    #: The least gain worth a swap.
    ties: np.ndarray
    #: Whether to try a pair in place of the two cheapest blocks.
    pairs: np.ndarray
    #: Whether supports of one more block, and of one fewer, are wanted too.
    larger: np.ndarray
    smaller: np.ndarray


class Proposals(NamedTuple):
    """Sorted local supports, each with its origin and its predicted gain on that origin."""

    origins: np.ndarray
    supports: np.ndarray
    gains: np.ndarray
    #: The place of a single swap among its origin's, best first; -1 for the end of a descent.
    ranks: np.ndarray

    def at(self, index: np.ndarray) -> Proposals:
        return Proposals(*(field[index] for field in self))


def propose(
    models: Models, origins: Origins, n_neighbours: int, rng: np.random.Generator, run: Run
) -> Proposals:
    """The best single swaps, and the ends of descents from the origins and from altered copies."""
    (count, n_views), width = origins.shifts.shape, models.n_blocks
    owners, shifts = np.arange(count).repeat(n_views), origins.shifts.ravel()
    which, supports, ties = origins.which[owners], origins.supports[owners], origins.ties[owners]
    plain, singles = np.arange(0, len(which), n_views), models
    if isinstance(singles, BlockModels):
        (singles, exact), which = singles.collapse(origins.which, origins.supports), owners
    prices = singles.price(which, supports, shifts)
    if isinstance(models, BlockModels):
        for field, own in zip(prices, exact, strict=True):
            field[plain] = own
    flat, promise = prices.swaps.reshape(len(which), -1), prices.swaps.max(axis=1)

    moves, ranks = _best_moves(prices.swaps[plain], promise[plain], n_neighbours)
    near = plain.repeat(len(ranks))
    neighbours = np.sort(swapped(supports[near], moves.ravel(), width), axis=1)
    found = Proposals(
        owners[near], neighbours, flat[near, moves.ravel()] / 2, np.tile(ranks, count)
    )
    found = found.at(np.isfinite(found.gains))

    # Each start is a view of an origin, and a support near it.
    gaining = np.flatnonzero(promise.max(axis=1) > ties)
    up, down = plain[origins.larger], plain[origins.smaller]
    grown, shrunk = supports[up], supports[down]
    grown[:, -1] = prices.additions[up].argmax(axis=1)
    shrunk[np.arange(len(down)), prices.removals[down].argmax(axis=1)] = width
    paired = plain[origins.pairs]
    with_pairs = (
        singles.with_a_pair(which[paired], supports[paired]) if len(paired) else supports[:0]
    )
    views = np.concatenate([gaining, up, down, paired])
    starts = np.vstack(
        [swapped(supports[gaining], flat[gaining].argmax(axis=1), width), grown, shrunk, with_pairs]
    )
    if len(views) > len(gaining):
        # Sizes are often nested, so that one origin grows or shrinks into another.
        keys = np.column_stack(
            [which[np.append(plain, views)], np.sort(np.vstack([origins.supports, starts]), axis=1)]
        )
        known = {row.tobytes() for row in keys[:count]}
        new = [row.tobytes() not in known for row in keys[count:]]
        views, starts = views[new], starts[new]
    barred_until = np.zeros((len(views), width), dtype=np.intp)
    if n_restarts := origins.n_restarts.sum():
        again = plain.repeat(origins.n_restarts) + rng.integers(n_views, size=n_restarts)
        damaged, barred = damage(supports[again], promise[again], rng)
        views, starts = np.append(views, again), np.vstack([starts, damaged])
        barred_until = np.vstack([barred_until, barred])
    if not len(views):
        return found
    stamina = origins.stamina * (np.arange(len(views)) >= len(views) - n_restarts)
    chains = Chains(which[views], shifts[views], starts, barred_until, ties[views], stamina)
    ends, values = descend_in_parallel(singles, chains, run)
    gains = prices.values[views] - values
    if isinstance(models, BlockModels):
        both = (
            np.tile(origins.which[owners[views]], 2),
            np.vstack([supports[views], ends]),
            np.tile(shifts[views], 2),
        )
        gains = np.subtract(*models.values(*both).reshape(2, -1))
    descents = Proposals(owners[views], ends, gains, np.full(len(views), -1))
    return Proposals(*map(np.concatenate, zip(found, descents, strict=True)))


def first_supports(
    models: Models, given: np.ndarray, sizes: list[int], tie: float, eliminate: np.ndarray, run: Run
) -> tuple[np.ndarray, np.ndarray]:
    """Supports of each size in each model, grown from its `given` one, and their models.

    The models to `eliminate` in also get those of backward elimination.
    """
    everyone = np.arange(len(given))
    singles = models.collapse(everyone, given)[0] if isinstance(models, BlockModels) else models
    eliminated = {
        k: order[: sizes[-1]] for k in eliminate if (order := singles.by_elimination(k)) is not None
    }
    orders = [singles.grow(given, sizes[-1]), *eliminated.values()]
    which = np.array([*everyone, *eliminated]).repeat(len(sizes))
    wanted = np.arange(sizes[-1]) < np.resize(sizes, len(which))[:, None]
    starts = np.where(wanted, np.vstack(orders).repeat(len(sizes), axis=0), singles.n_blocks)
    barred_until = np.zeros((len(which), singles.n_blocks), dtype=np.intp)
    chains = Chains(
        which,
        np.zeros(len(which)),
        starts,
        barred_until,
        np.full(len(which), tie),
        np.zeros(len(which), dtype=np.intp),
    )
    return which, descend_in_parallel(singles, chains, run)[0]


def descend_in_parallel(
    models: SingleModels, chains: Chains, run: Run
) -> tuple[np.ndarray, np.ndarray]:
    """Chains never interact, so that dealing them out to workers changes nothing."""
    size, width = len(chains.which), models.hessian.shape[1]
    entries = chains.supports.size * width
    entries *= 1 + chains.supports.shape[1] // 32  # for the inverses
    n_parts = -(-entries // (2 * PIECE))
    if n_parts > 2 or run.has_backend:
        n_parts = -(-n_parts // run.n_workers) * run.n_workers
    n_parts = min(n_parts, size)
    if n_parts == 1:
        return descend(models, chains)
    parts = [np.arange(k, size, n_parts) for k in range(n_parts)]
    tasks = [(Chains(*(field[part] for field in chains)),) for part in parts]
    found = run.array_tasks(descend, (models,), tasks)
    ends, values = map(np.concatenate, zip(*found, strict=True))
    back = np.argsort(np.concatenate(parts))
    return ends[back], values[back]


def _best_moves(
    gains: np.ndarray, promise: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The best swaps, and then the best for each of the best entrants, which adds variety."""
    size, s, width = gains.shape
    rows, flat = np.arange(size)[:, None], gains.reshape(size, -1)
    n_swaps, n_entrants = min(count, s * width), min(count, width)
    best = np.argpartition(flat, -n_swaps, axis=1)[:, -n_swaps:]
    best = best[rows, np.lexsort((best, -flat[rows, best]))]
    entrants = np.argsort(-promise, axis=1, kind="stable")[:, :n_entrants]
    varied = gains[rows, :, entrants].argmax(axis=2) * width + entrants
    return np.hstack([best, varied]), np.append(np.arange(n_swaps), np.arange(n_entrants))
