"""Two corrections of held-out scores, for luck.

Each size's folds search for their own supports, and with few rows some size is always lucky. The
best raw score would then go to a model with too few features and too little penalty.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from skmosparse._choosing.candidates import HeldOut
from skmosparse._model.records import RidgeFront

#: A neighbour's weight where the folds see no difference: three sizes then count alike.
_WEIGHT = 1 / 3
#: That weight falls as a Gaussian of the difference, with a width of so many standard errors.
_WIDTH = 2


def neighbours(size: int, sizes: Sequence[int]) -> list[int]:
    """The sizes next to this one among rising `sizes`, unless they are far from it."""
    place = sizes.index(size)
    beside = [*sizes[max(place - 1, 0) : place], *sizes[place + 1 : place + 2]]
    return [other for other in beside if abs(other - size) <= max(size / 3, 1)]


def pool(own: np.ndarray, others: Sequence[np.ndarray]) -> np.ndarray:
    """Move scores towards those of `others` at the same norms. The first axis is the folds.

    Real gains change smoothly with the size, or else by steps that every fold sees.
    """
    pooled = own.copy()
    for other in others if len(own) > 1 else ():
        differences = other - own
        unit = np.abs(differences).max(axis=0)
        scaled = differences / np.where(unit > 0, unit, 1)
        squared_errors = scaled.var(axis=0, ddof=1) / len(own) + 1e-100
        evidence = scaled.mean(axis=0) ** 2 / squared_errors
        pooled += _WEIGHT * np.exp(-evidence / (2 * _WIDTH**2)) * differences
    return pooled


def with_one_mistake(
    held_out: HeldOut, front: RidgeFront, spreads: np.ndarray, n_observations: float
) -> HeldOut:
    """Charge the scores for one more row, whose class is wrong at the point's typical margin.

    If no held-out row happens to be wrong, their loss falls for ever as the norm grows. As in
    Laplace's rule of succession, so few rows cannot show that none ever will be.
    """
    margins = np.sqrt(np.square(front.coefs * spreads[front.columns]).sum(axis=(1, 2)))
    return held_out._replace(scores=held_out.scores - margins / n_observations)
