"""The result of ``certify``."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

#: A point counts as optimal if its gap is under this.
OPTIMAL_GAP = 1e-4
#: Below this share of the empty model's loss, rounding error would swamp a relative gap.
LEAST_SCALE = 1e-7


@dataclass(frozen=True, eq=False)
class Certificate:
    """How far some points of a fitted front can be from the best possible.

    The estimators' ``certify`` method makes certificates: the constructor is not public. All four
    arrays describe the points of the model that was certified, not those of `estimator`.

    Attributes
    ----------
    indices : ndarray of int of shape (n_certified,)
        The points, as indices into the model's front.
    lower_bounds : ndarray of shape (n_certified,)
        No model with at most ``s`` features, and a norm no larger than the point's, has a smaller
        training loss.
    gaps : ndarray of shape (n_certified,)
        ``(loss - lower_bound) / loss``. For a perfect fit, the divisor is kept from falling below
        1e-7 of the empty model's loss.
    optimal : ndarray of bool of shape (n_certified,)
        Whether the gap is under 1e-4. False means either that the time ran out or that a better
        model was found.
    estimator : estimator
        A fitted copy of the model, whose front has any better points that the search found.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skmosparse import SparseParetoLinearRegression
    >>> X, y = load_diabetes(return_X_y=True)
    >>> SparseParetoLinearRegression(s=3).fit(X, y).certify(X, y).optimal
    array([ True])
    """

    indices: np.ndarray
    lower_bounds: np.ndarray
    gaps: np.ndarray
    optimal: np.ndarray
    estimator: Any = field(repr=False)


def gap_scale(losses: np.ndarray, empty_loss: float) -> np.ndarray:
    """What a gap is a share of."""
    return np.maximum(losses, max(LEAST_SCALE * empty_loss, np.finfo(float).tiny))


def make_certificate(
    indices: np.ndarray, front_losses: np.ndarray, bounds: np.ndarray, estimator: Any
) -> Certificate:
    losses = front_losses[indices]
    gaps = (losses - bounds) / gap_scale(losses, front_losses[0])
    return Certificate(indices, bounds, gaps, gaps < OPTIMAL_GAP, estimator)
