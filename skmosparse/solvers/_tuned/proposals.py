"""Supports that the quadratic models of a workspace expect to do well."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._runtime.pieces import PIECE
from skmosparse._runtime.run import Run
from skmosparse.solvers._tuned.pricing import Models
from skmosparse.solvers._tuned.walk import Chains, damage, descend, swapped


class Proposals(NamedTuple):
    """Sorted local supports, each with its model and its predicted gain on that model's origin."""

    which: np.ndarray
    supports: np.ndarray
    gains: np.ndarray
    #: The place of a single swap among its origin's, best first; -1 for the end of a descent.
    ranks: np.ndarray


class Budget(NamedTuple):
    """How hard to search each model."""

    n_restarts: np.ndarray
    n_neighbours: int
    #: The least gain worth a swap.
    ties: np.ndarray


def propose(
    models: Models,
    origins: np.ndarray,
    shifts: np.ndarray,
    budget: Budget,
    rng: np.random.Generator,
    run: Run,
) -> Proposals:
    """The best single swaps, and the ends of descents from the origins and from damaged copies.

    Each model is seen at several penalties: `shifts` has a row for each, which starts with zero.
    So a support that wins only between two rungs of the ladder is found too.
    """
    n_restarts, n_neighbours, ties = budget
    n_models, n_views = shifts.shape
    which, view_shifts = np.arange(n_models).repeat(n_views), shifts.ravel()
    views, origins = np.arange(len(which)), origins[which]
    values, gains = models.price(which, origins, view_shifts)
    gains[views[:, None], :, origins] = -np.inf
    flat, promise = gains.reshape(len(which), -1), gains.max(axis=1)

    plain = views[::n_views]
    moves, ranks = _best_moves(gains[plain], promise[plain], n_neighbours)
    near = plain.repeat(len(ranks))
    supports = np.sort(swapped(origins[near], moves.ravel(), models.n_blocks), axis=1)
    found = Proposals(
        which[near], supports, flat[near, moves.ravel()] / 2, np.tile(ranks, n_models)
    )

    seen = np.flatnonzero(promise.max(axis=1) > ties[which])
    starts = swapped(origins[seen], flat[seen].argmax(axis=1), models.n_blocks)
    barred_until = np.zeros((len(seen), models.n_blocks), dtype=np.intp)
    if n_restarts.any():
        again = plain.repeat(n_restarts) + rng.integers(n_views, size=n_restarts.sum())
        damaged, banned = damage(origins[again], promise[again], rng)
        seen, starts = np.append(seen, again), np.vstack([starts, damaged])
        barred_until = np.vstack([barred_until, banned])
    if not len(seen):
        return found
    chains = Chains(which[seen], view_shifts[seen], starts, barred_until, ties[which[seen]])
    ends, end_values = descend_in_parallel(models, chains, run)
    descents = Proposals(which[seen], ends, values[seen] - end_values, np.full(len(seen), -1))
    return Proposals(*map(np.concatenate, zip(found, descents, strict=True)))


def descend_in_parallel(models: Models, chains: Chains, run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Chains never interact, so that dealing them out to workers changes nothing."""
    size, width = len(chains.which), models.hessian.shape[1]
    entries = chains.supports.size * width * width // models.n_blocks
    entries *= 1 + chains.supports.shape[1] // 32  # for the inverses
    n_parts = -(-entries // (2 * PIECE))
    if n_parts > 2 or run.has_backend:
        n_parts = -(-n_parts // run.n_workers) * run.n_workers
    n_parts = min(n_parts, size)
    if n_parts == 1:
        return descend(models, chains)
    parts = [np.arange(k, size, n_parts) for k in range(n_parts)]
    tasks = [(models, Chains(*(field[part] for field in chains))) for part in parts]
    ends, values = map(np.concatenate, zip(*run.array_tasks(descend, tasks), strict=True))
    back = np.argsort(np.concatenate(parts))
    return ends[back], values[back]


def _best_moves(
    gains: np.ndarray, promise: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The best swaps, and then the best for each of the best entrants, which adds variety."""
    size, s, width = gains.shape
    rows, flat = np.arange(size)[:, None], gains.reshape(size, -1)
    n_swaps, n_entrants = min(count, s * (width - s)), min(count, width - s)
    best = np.argpartition(flat, -n_swaps, axis=1)[:, -n_swaps:]
    best = best[rows, np.lexsort((best, -flat[rows, best]))]
    entrants = np.argsort(-promise, axis=1, kind="stable")[:, :n_entrants]
    varied = gains[rows, :, entrants].argmax(axis=2) * width + entrants
    return np.hstack([best, varied]), np.append(np.arange(n_swaps), np.arange(n_entrants))
