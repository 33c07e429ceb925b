"""Local search among the supports of quadratic models, on many chains at once."""

from __future__ import annotations

from itertools import count
from typing import NamedTuple

import numpy as np

from skmosparse.solvers._tuned.pricing import SingleModels
from skmosparse.solvers._tuned.tuning import MOST_DAMAGE


class Chains(NamedTuple):
    """Supports to descend from, one a row."""

    #: The model of each chain, and what is added to its ridge penalty.
    which: np.ndarray
    shifts: np.ndarray
    supports: np.ndarray
    #: The step from which each block may enter.
    barred_until: np.ndarray
    #: The least gain worth a swap.
    ties: np.ndarray


def swapped(supports: np.ndarray, moves: np.ndarray, n_blocks: int) -> np.ndarray:
    """Apply one move to each support: an index into its flattened (dropped, added) gains."""
    result = supports.copy()
    result[np.arange(len(moves)), moves // n_blocks] = moves % n_blocks
    return result


def damage(
    supports: np.ndarray, promise: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Replace from two blocks to half of each support, and keep the old ones out for a while.

    An outsider's chance falls with its rank by `promise`. Return the supports, and the step
    from which each block may enter.
    """
    (count, s), width = supports.shape, promise.shape[1]
    rows, null = np.arange(count)[:, None], supports == width
    sizes = s - null.sum(axis=1, keepdims=True)
    ranks = np.argsort(np.argsort(-promise, axis=1, kind="stable"), axis=1)
    keys = np.where(
        promise > -np.inf, rng.gumbel(size=promise.shape) - np.log(ranks + 3.0), -np.inf
    )
    most = np.minimum(np.minimum(sizes, width - sizes), np.clip((sizes + 1) // 2, 2, MOST_DAMAGE))
    counts = rng.integers(np.minimum(2, most), most + 1)
    replaced = np.arange(most.max()) < counts
    damaged = supports[rows, np.argsort(rng.random(supports.shape) + null, axis=1)]
    chains, places = np.nonzero(replaced)
    barred_until = np.zeros((count, width), dtype=np.intp)
    barred_until[chains, damaged[chains, places]] = counts[chains, 0]
    damaged[chains, places] = np.argsort(-keys, axis=1)[chains, places]
    return damaged, barred_until


def descend(models: SingleModels, chains: Chains) -> tuple[np.ndarray, np.ndarray]:
    """Take the best swap until none gains. Return the sorted supports and their values."""
    which, shifts, current, barred_until, ties = chains
    ends, end_values = current.copy(), np.full(len(which), np.inf)
    active = np.arange(len(which))
    for step in count():
        values, gains, _, _ = models.price(which[active], current, shifts[active])
        # In an ill-conditioned model a promised gain may be rounding error, which ends the chain.
        fell = values < end_values[active]
        ends[active[fell]], end_values[active[fell]] = current[fell], values[fell]
        rows = np.arange(len(active))
        by_entrant = gains.max(axis=1)
        by_entrant[by_entrant <= ties[active, None]] = 0
        # A block that is barred may still enter when nothing else gains.
        by_entrant[barred_until[active] > step] *= 1e-30
        entrants = by_entrant.argmax(axis=1)
        going = np.flatnonzero(by_entrant[rows, entrants] * fell)
        if not len(going):
            break
        active, current, entrants = active[going], current[going], entrants[going]
        current[rows[: len(going)], gains[going, :, entrants].argmax(axis=1)] = entrants
    return np.sort(ends, axis=1), end_values
