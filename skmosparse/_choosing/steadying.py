"""Two corrections of held-out scores, for luck.

Each size's folds search for their own supports, and with few rows some size is always lucky. The
best raw score would then go to a model with too few features and too little penalty.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from skmosparse._model.records import RidgeFront

#: The next size counts as much as a point's own where the folds see no difference. Its weight falls
#: as a Gaussian of the difference, with a width of so many standard errors.
_WIDTH = 2


def next_size(size: int, sizes: Iterable[int]) -> int | None:
    """The size above this one, unless that is far off."""
    return min((each for each in sizes if 0 < each - size <= max(size / 3, 1)), default=None)


def pool(own: np.ndarray, larger: np.ndarray) -> np.ndarray:
    """Move scores towards those of the next size at the same norms. The first axis is the folds.

    A real gain lasts when one more feature is added, and luck does not. Pooling with the size below
    as well would count against the true size, and so let in noise.
    """
    differences = larger - own
    unit = np.abs(differences).max(axis=0)
    scaled = differences / np.where(unit > 0, unit, 1)
    squared_errors = scaled.var(axis=0, ddof=1) / len(own) + 1e-100
    squared_t = scaled.mean(axis=0) ** 2 / squared_errors
    return own + np.exp(-squared_t / (2 * _WIDTH**2)) * differences / 2


def cost_of_one_mistake(
    front: RidgeFront, spreads: np.ndarray, n_observations: float
) -> np.ndarray:
    """What one more row adds to each point's loss, if its class is wrong at the typical margin.

    If no held-out row happens to be wrong, their loss falls for ever as the norm grows. As in
    Laplace's rule of succession, so few rows cannot show that none ever will be.
    """
    margins = np.sqrt(np.square(front.coefs * spreads[front.columns]).sum(axis=(1, 2)))
    return margins / n_observations
