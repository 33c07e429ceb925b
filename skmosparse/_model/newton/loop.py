"""The one damped Newton iteration, on many supports at once.

The loop keeps each member's best point, and backtracks from steps that fail. A `Rule` says what is
minimised, what the step is, and when a member is done: `minimise` has the rule of a penalty,
`intercepts` that of given scores, and certificates that of a limit on the norm.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from skmosparse._model.batches import inner
from skmosparse._model.interface import Expansion

#: Added to a Hessian's diagonal, relative to it, so that duplicated columns leave it regular.
JITTER = 1e-13

#: The error of a sum over many rows, as a share of it. Without this much slack, a start at zero
#: could seem worse than zero, and would backtrack for ever.
_ROUNDING = 1e-11


class Rule(Protocol):
    """`active` indexes the members of the batch that are still going."""

    def expand(self, active: np.ndarray, x: np.ndarray) -> Expansion: ...

    def slack(self, active: np.ndarray, value: np.ndarray) -> np.ndarray:
        """How far a value may exceed the least so far, and its point still be accepted."""

    def step(
        self, active: np.ndarray, x: np.ndarray, at: Expansion, accepted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next points, of which only the `accepted` are read, and which members go on."""


def iterate(
    rule: Rule, x: np.ndarray, at_zero: float, max_iter: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best points that were evaluated, and their values."""
    # Zero stands as the best point so far, so that a worse start backtracks towards it.
    best, slopes, least = np.zeros_like(x), np.zeros_like(x), np.full(len(x), at_zero)
    active = np.arange(len(x))
    for _ in range(max_iter):
        at = rule.expand(active, x)
        slack = rule.slack(active, at.value) + _ROUNDING * np.abs(least[active])
        accepted = at.value <= least[active] + slack
        improved = active[accepted]
        best[improved], least[improved] = x[accepted], at.value[accepted]
        slopes[improved] = at.gradient[accepted]
        following, going = rule.step(active, x, at, accepted)
        if len(improved) < len(active):
            failed = active[~accepted]
            move, rise = x[~accepted] - best[failed], at.value[~accepted] - least[failed]
            kept = _backtrack(
                rise, inner(slopes[failed], move), inner(at.gradient[~accepted], move)
            )
            # Up an exponential, the tangents meet too near the far end.
            kept = np.where(rise > 10 * np.abs(least[failed]), np.minimum(kept, 0.3), kept)
            following[~accepted] = best[failed] + kept[:, None, None] * move
        active, x = active[going], following[going]
        if not len(active):
            break
    return best, least


def _backtrack(rise: np.ndarray, first_slope: np.ndarray, last_slope: np.ndarray) -> np.ndarray:
    """The share to keep of a step that failed: up to where the tangents at its ends meet.

    A row whose curvature has faded is a wall that a step can overshoot by many powers of ten. The
    tangents meet just short of it.
    """
    meeting = (last_slope - rise) / np.maximum(last_slope - first_slope, 1e-300)
    return np.clip(np.where(first_slope < 0, 1, 0.5) * meeting, 1e-9, 0.9)
