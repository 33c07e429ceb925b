"""Weights that turn the objectives into one."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

# Beyond this power of two, the lesser objective is lost in the round-off of the sum.
_MAX_EXPONENT = 50
# A few weights are spaced more widely, so that they still reach towards both ends of the front.
_MIN_EXPONENT = 10


def check_weights(weights: ArrayLike | None, m: int) -> np.ndarray:
    """Return weights that sum to one. None means equal weights."""
    array = np.ones(m) if weights is None else np.asarray(weights)
    if (
        array.dtype.kind not in "iuf"
        or array.shape != (m,)
        or not (np.isfinite(array) & (array >= 0)).all()
        or not array.any()
    ):
        raise ValueError(
            f"weights must be {m} finite non-negative numbers, one for each objective and not all "
            f"zero, got {weights!r}."
        )
    return array / array.sum(dtype=float)


def trade_off_weights(
    curvatures: np.ndarray, count: int, seed: np.random.SeedSequence
) -> np.ndarray:
    """Rows of weights, the most even first, so that a run cut short loses only the extremes.

    For two objectives their ratios are the paper's ``2^(i + ½)``. For more they are random.
    `curvatures` holds the diagonal of each objective's Hessian, and says what is even.
    """
    m = len(curvatures)
    if m == 1:
        return np.ones((1, 1))
    if m == 2:
        exponents = np.arange(count) - (count - 1) / 2
        exponents *= np.clip(count, 2 * _MIN_EXPONENT, 2 * _MAX_EXPONENT) / count
        ratios = 2.0 ** exponents[np.argsort(np.abs(exponents), kind="stable")]
        weights = np.column_stack([np.ones(count), ratios])
    else:
        drawn = np.random.default_rng(seed).dirichlet(np.full(m, 0.5), count)
        weights = np.vstack([np.ones(m), np.eye(m), drawn])[:count]
    typical = np.median(curvatures, axis=1)
    if (typical > 0).all():
        weights = weights / 2.0 ** np.round(np.log2(typical))
    return weights / weights.sum(axis=1, keepdims=True)
