"""Local search among the supports of surrogates, on many chains at once."""

from __future__ import annotations

from itertools import count
from typing import NamedTuple

import numpy as np

from skmosparse.solvers._tuned.pricing.columns import ColumnSurrogates
from skmosparse.solvers._tuned.tuning import MOST_DAMAGE, RANK_OFFSET, TABU_STEPS


class Chains(NamedTuple):
    """Supports to descend from, one a row."""

    #: The surrogate of each chain, and what is added to its ridge penalty.
    which: np.ndarray
    shifts: np.ndarray
    supports: np.ndarray
    #: The step from which each block may enter.
    barred_until: np.ndarray  # (n_chains, n_blocks)
    #: The least gain worth a swap.
    ties: np.ndarray
    #: How many swaps to make without a new best, before giving up.
    stamina: np.ndarray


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
        promise > -np.inf, rng.gumbel(size=promise.shape) - np.log(ranks + RANK_OFFSET), -np.inf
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


def descend(surrogates: ColumnSurrogates, chains: Chains) -> tuple[np.ndarray, np.ndarray]:
    """Take the best swap until none gains. Return the best sorted supports and their values.

    A chain with stamina is a tabu search: it then takes the swap that loses least, and keeps what
    it drops out for a while.
    """
    which, shifts, current, barred_until, ties, stamina = chains
    ends, end_values = current.copy(), np.full(len(which), np.inf)
    active, left = np.arange(len(which)), stamina
    for step in count():
        values, gains, _, _ = surrogates.price(which, current, shifts)
        # In an ill-conditioned surrogate a promised gain may be rounding error, so values decide.
        behind = values - end_values[active]
        fell = behind < -ties / 4
        ends[active[fell]], end_values[active[fell]] = current[fell], values[fell]
        left = np.where(fell, stamina, left - 1)
        for_a_record, by_entrant = ties + 2 * np.maximum(behind, 0), gains.max(axis=1)
        # A barred block may still enter if that gives a new best. Its gain is then counted as
        # barely enough for one, so that a free block with a real gain comes first.
        rows, blocks = np.nonzero(barred_until > step)
        sets_record = by_entrant[rows, blocks] > for_a_record[rows]
        by_entrant[rows, blocks] = np.where(sets_record, 1.01 * for_a_record[rows], -np.inf)
        best = by_entrant.max(axis=1)
        going = np.flatnonzero((best > np.where(left > 0, -np.inf, for_a_record)) & (left >= 0))
        if not len(going):
            break
        state = active, which, shifts, current, barred_until, ties, stamina, left
        active, which, shifts, current, barred_until, ties, stamina, left = (
            each[going] for each in state
        )
        rows, entrants = np.arange(len(going)), by_entrant[going].argmax(axis=1)
        places = gains[going, :, entrants].argmax(axis=1)
        barred_until[rows, current[rows, places]] = step + TABU_STEPS * (stamina > 0)
        current[rows, places] = entrants
    return np.sort(ends, axis=1), end_values
