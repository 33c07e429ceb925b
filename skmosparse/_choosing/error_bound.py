"""How many false features stability selection can keep: Shah and Samworth (2013), equation 8.

A feature is *false* if a half holds it no more often than it would a feature drawn at random. The
bound assumes that such a feature's count of halves has a −¼-concave distribution, and its count of
whole pairs a −½-concave one.
"""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np

#: The worst distribution is sought on a grid between two neighbouring ones, which differ little.
_GRID = 65


def expected_false(n_chosen: int, n_features: int, n_pairs: int) -> np.ndarray:
    """The bound for keeping the features that at least 1, 2, ..., ``2·n_pairs`` halves hold."""
    share = n_chosen / max(n_features, 1)
    by_halves = _tail_bounds(share, 2 * n_pairs, -1 / 4)
    # To be in `n_pairs + t` halves, a feature must be in both halves of `t` pairs.
    by_pairs = np.append(np.ones(n_pairs), _tail_bounds(share**2, n_pairs, -1 / 2))
    return n_features * np.minimum(by_halves, by_pairs)


def least_threshold(n_chosen: int, n_features: int, n_pairs: int, max_false: float) -> float | None:
    """The least frequency that promises `max_false`, or None if none does."""
    enough = np.flatnonzero(expected_false(n_chosen, n_features, n_pairs) <= max_false)
    return float((enough[0] + 1) / (2 * n_pairs)) if len(enough) else None


def most_chosen(n_features: int, n_pairs: int, max_false: float) -> int:
    """The most features that a half may hold, if some threshold is to promise `max_false`."""

    def fails(n_chosen: int) -> bool:
        return least_threshold(n_chosen, n_features, n_pairs, max_false) is None

    return bisect_left(range(1, n_features + 1), True, key=fails)


def _tail_bounds(share: float, n: int, r: float) -> np.ndarray:
    """The greatest chances that an r-concave count, of mean ``share·n``, reaches 1, 2, ..., n.

    The worst masses are proportional to ``(1 + i/scale)^(1/r)`` for counts `i` up to some `end`,
    with one more mass just beyond that makes up the mean.
    """
    if share == 0:
        return np.zeros(n)
    mean = share * n
    first = math.ceil(2 * mean - 1e-9 * mean) + 1
    if first > n:
        return np.ones(n)
    ends, bounds = np.arange(first, n + 1), np.zeros(n)
    scales = _scales_with_mean(mean, ends, r)
    for end, own, following in zip(ends, scales, np.append(scales[1:], scales[-1]), strict=True):
        counts = np.arange(end + 1)
        masses = (1 + counts / np.linspace(following, own, _GRID)[:, None]) ** (1 / r)
        beyond = masses @ (mean - counts) / (end + 1 - mean)
        tails = np.column_stack([masses, beyond])[:, ::-1].cumsum(axis=1)[:, ::-1]
        worst = (tails[:, 1 : n + 1] / tails[:, :1]).max(axis=0)
        bounds[: len(worst)] = np.maximum(bounds[: len(worst)], worst)
    bounds[: first - 1] = 1  # so near the mean, concavity promises nothing
    return bounds


def _scales_with_mean(mean: float, ends: np.ndarray, r: float) -> np.ndarray:
    """For each end, the scale that needs no mass beyond it, by bisection of the logarithm."""
    counts = np.arange(ends[-1] + 1)
    surplus = (counts - mean) * (counts <= ends[:, None])
    low, high = np.full(len(ends), -60.0), np.full(len(ends), 30.0)
    for _ in range(50):
        middle = (low + high) / 2
        masses = (1 + counts / np.exp(middle)[:, None]) ** (1 / r)
        too_flat = (masses * surplus).sum(axis=1) > 0
        low, high = np.where(too_flat, low, middle), np.where(too_flat, middle, high)
    return np.exp(high)
