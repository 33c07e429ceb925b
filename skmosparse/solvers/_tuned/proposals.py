"""Supports that the surrogates of a workspace expect to do well."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE
from skmosparse.solvers._tuned.pricing.columns import ColumnSurrogates
from skmosparse.solvers._tuned.pricing.protocol import Surrogates
from skmosparse.solvers._tuned.walk import Chains, damage, descend, swapped


class Origins(NamedTuple):
    """Local supports to search from, and how hard."""

    #: The surrogate of each.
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
    surrogates: Surrogates, origins: Origins, n_neighbours: int, rng: np.random.Generator, run: Run
) -> Proposals:
    """The best single swaps, and the ends of descents from the origins and from altered copies.

    A *view* is an origin at one of its shifts. Each origin's first is its *plain* one.
    """
    (count, n_views), width = origins.shifts.shape, surrogates.n_blocks
    owners, shifts = np.arange(count).repeat(n_views), origins.shifts.ravel()
    singles, which = surrogates.around(origins.which, origins.supports)
    which, supports, ties = which[owners], origins.supports[owners], origins.ties[owners]
    plain = np.arange(0, len(which), n_views)
    prices = singles.price_origins(which, supports, shifts)
    flat, promise = prices.swaps.reshape(len(which), -1), prices.swaps.max(axis=1)
    found = _best_swaps(origins.supports, prices.swaps[plain], n_neighbours)

    # Each start is a view of an origin, and a support near it.
    gaining = np.flatnonzero(promise.max(axis=1) > ties)
    up, down, paired = plain[origins.larger], plain[origins.smaller], plain[origins.pairs]
    improved = swapped(supports[gaining], flat[gaining].argmax(axis=1), width)
    grown, shrunk = supports[up], supports[down]
    grown[:, -1] = prices.additions[up].argmax(axis=1)
    shrunk[np.arange(len(down)), prices.removals[down].argmax(axis=1)] = width
    with_pairs = (
        singles.with_a_pair(which[paired], supports[paired]) if len(paired) else supports[:0]
    )
    views = np.concatenate([gaining, up, down, paired])
    starts = np.vstack([improved, grown, shrunk, with_pairs])
    barred_until = np.zeros((len(views), width), dtype=np.intp)
    if n_restarts := origins.n_restarts.sum():
        again = plain.repeat(origins.n_restarts) + rng.integers(n_views, size=n_restarts)
        damaged, barred = damage(supports[again], promise[again], rng)
        views, starts = np.append(views, again), np.vstack([starts, damaged])
        barred_until = np.vstack([barred_until, barred])
    if not len(views):
        return found
    chains = Chains(
        which=which[views],
        shifts=shifts[views],
        supports=starts,
        barred_until=barred_until,
        ties=ties[views],
        stamina=origins.stamina * (np.arange(len(views)) >= len(views) - n_restarts),
    )
    ends, values = descend_in_parallel(singles, chains, run)
    gains = singles.exact_values(chains.which, supports[views], chains.shifts, prices.values[views])
    gains -= singles.exact_values(chains.which, ends, chains.shifts, values)
    descents = Proposals(owners[views], ends, gains, ranks=np.full(len(views), -1))
    return Proposals(*map(np.concatenate, zip(found, descents, strict=True)))


def first_supports(
    surrogates: Surrogates,
    given: np.ndarray,
    sizes: list[int],
    tie: float,
    eliminate: np.ndarray,
    with_pairs: bool,
    run: Run,
) -> tuple[np.ndarray, np.ndarray]:
    """Supports of each size in each surrogate, grown from its `given` one, and their surrogates.

    The surrogates to `eliminate` in also get those of backward elimination. `with_pairs`, all also
    try the best pair in place of each support's two cheapest blocks.
    """
    singles, everyone = surrogates.around(np.arange(len(given)), given)
    eliminated = {
        k: order[: sizes[-1]] for k in eliminate if (order := singles.by_elimination(k)) is not None
    }
    orders = [singles.grow(given, sizes[-1]), *eliminated.values()]
    which = np.array([*everyone, *eliminated]).repeat(len(sizes))
    wanted = np.arange(sizes[-1]) < np.resize(sizes, len(which))[:, None]
    chains = Chains(
        which=which,
        shifts=np.zeros(len(which)),
        supports=np.where(wanted, np.vstack(orders).repeat(len(sizes), axis=0), singles.n_blocks),
        barred_until=np.zeros((len(which), singles.n_blocks), dtype=np.intp),
        ties=np.full(len(which), tie),
        stamina=np.zeros(len(which), dtype=np.intp),
    )
    ends, values = descend_in_parallel(singles, chains, run)
    n_held = wanted.sum(axis=1)
    if len(own := np.flatnonzero(with_pairs & (n_held > 1) & (n_held < singles.n_blocks))):
        starts = singles.with_a_pair(which[own], ends[own])
        paired = Chains(*(field[own] for field in chains))._replace(supports=starts)
        others, own_values = descend_in_parallel(singles, paired, run)
        is_better = own_values < values[own] - tie
        ends[own[is_better]] = others[is_better]
    return which, ends


def descend_in_parallel(
    surrogates: ColumnSurrogates, chains: Chains, run: Run
) -> tuple[np.ndarray, np.ndarray]:
    """Chains never interact, so that dealing them out to workers changes nothing."""
    size, width = len(chains.which), surrogates.n_blocks
    entries = chains.supports.size * width
    entries *= 1 + chains.supports.shape[1] // 32  # for the inverses
    n_parts = -(-entries // (2 * TILE))
    if n_parts > 2 or run.has_backend:
        n_parts = -(-n_parts // run.n_workers) * run.n_workers
    n_parts = min(n_parts, size)
    if n_parts == 1:
        return descend(surrogates, chains)
    parts = [np.arange(k, size, n_parts) for k in range(n_parts)]
    tasks = [(Chains(*(field[part] for field in chains)),) for part in parts]
    if run.has_backend:
        found = run.tasks(descend, (surrogates,), tasks)
    else:
        found = list(run.chunks(lambda each: descend(surrogates, *each), tasks, heavy=True))
    ends, values = map(np.concatenate, zip(*found, strict=True))
    back = np.argsort(np.concatenate(parts))
    return ends[back], values[back]


def _best_swaps(supports: np.ndarray, gains: np.ndarray, count: int) -> Proposals:
    """The best swaps, and then the best for each of the best entrants, which adds variety."""
    size, s, width = gains.shape
    rows, flat = np.arange(size)[:, None], gains.reshape(size, -1)
    n_swaps, n_entrants = min(count, s * width), min(count, width)
    best = np.argpartition(flat, -n_swaps, axis=1)[:, -n_swaps:]
    best = best[rows, np.lexsort((best, -flat[rows, best]))]
    entrants = np.argsort(-gains.max(axis=1), axis=1, kind="stable")[:, :n_entrants]
    varied = gains[rows, :, entrants].argmax(axis=2) * width + entrants
    moves, ranks = np.hstack([best, varied]).ravel(), np.r_[:n_swaps, :n_entrants]
    origins = np.arange(size).repeat(len(ranks))
    neighbours = np.sort(swapped(supports[origins], moves, width), axis=1)
    found = Proposals(origins, neighbours, flat[origins, moves] / 2, np.tile(ranks, size))
    return found.at(np.isfinite(found.gains))
