"""The convex hull of a node's models of norm at most ``r``, and steps towards it.

With ``z_j`` = 1 for blocks that are in, and ``0 ≤ z_j ≤ 1`` summing to the slots for free ones, the
hull is ``min over z of Σ ‖w_j‖² / z_j ≤ r²``: a ball of the k-support norm. Projecting on it
multiplies block j by ``z_j / (z_j + mu)``, where ``z_j = clip(‖x_j‖ / level − mu, 0, 1)``.
"""

from __future__ import annotations

import numpy as np

_LEAST_MU = 1e-9


def shrinkage(
    sizes: np.ndarray,
    free: np.ndarray,
    inside: np.ndarray,
    slots: np.ndarray,
    mu: np.ndarray,
    radius: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The factor for each block, of norm `sizes`, at the multipliers `mu`; and better multipliers.

    All but `slots` and `mu`, which are (batch, 1), have shape (batch, n_blocks).
    """
    candidates = sizes * free
    level = _level(candidates, slots, mu)
    z = np.minimum(candidates, level * (1 + mu)) / level - mu
    np.maximum(z, inside, out=z)
    weights = sizes / (z + mu)
    norm = np.sqrt(np.einsum("bj,bj,bj->b", weights, weights, z))[:, None]
    # 1 / norm is nearly proportional to mu plus the mean z of the blocks in use.
    mean = z.sum(axis=1, keepdims=True) / np.maximum((z > 0).sum(axis=1, keepdims=True), 1)
    better = np.maximum((mu + mean) * norm / radius - mean, np.maximum(mu / 2, _LEAST_MU))
    return z / (z + mu), better


def share_level(sizes: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Free blocks of these `sizes` have their least norm at ``z = min(size / level, 1)``."""
    tails = np.cumsum(np.sort(sizes, axis=1), axis=1)[:, ::-1][:, : int(slots.max())]
    room = slots - np.arange(tails.shape[1])
    levels = np.where(room > 0, tails / np.maximum(room, 1), np.inf)
    return np.maximum(levels.min(axis=1, keepdims=True), 1e-300)


def _level(candidates: np.ndarray, slots: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """The level at which ``z`` sums to the slots, by counting the blocks that reach ``z = 1``."""
    ranked = np.sort(candidates, axis=1)[:, ::-1]
    totals, counts = np.cumsum(ranked, axis=1), np.arange(1, ranked.shape[1] + 1)
    level = (totals / (slots + counts * mu)).max(axis=1, keepdims=True)
    top, capped = ranked[:, : int(slots.max()) - 1], np.zeros_like(slots)
    while True:
        reaching = np.minimum((top > level * (1 + mu)).sum(axis=1, keepdims=True), slots - 1)
        rows = np.flatnonzero(reaching > capped)
        if not len(rows):
            return np.maximum(level, 1e-300)
        capped[rows] = count = reaching[rows]
        rest = totals[rows] - totals[rows[:, None], count.astype(np.intp) - 1]
        room = slots[rows] - count + np.maximum(counts - count, 0) * mu[rows]
        level[rows] = (rest / room).max(axis=1, keepdims=True)
