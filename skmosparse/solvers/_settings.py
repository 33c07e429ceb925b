"""The arguments of a run, checked, and the warning when it ends early."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from skmosparse._runtime.checks import check_count, check_positive
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.warn import warn
from skmosparse.solvers._paper.descent_options import DescentOptions
from skmosparse.solvers._starts import PAPER_STARTS

_INITS = ("swap", *PAPER_STARTS)
_DESCENTS = ("newton", "steepest", "paper")
_STALLED = (
    "The descent stalled: some points are not stationary, yet no step lowers the objectives as "
    "their gradients predict. An objective has a kink or noise there, or is very ill-conditioned, "
    "and more iterations would not help. The front is feasible, but may not be the best in reach."
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked arguments of `sfsd` that say what to compute."""

    s: int
    init: Any
    descent: str | None
    n_points: int
    n_starts: int | Literal["auto"]
    tol: float | None
    max_iter: int | None
    init_options: Mapping[str, Any] | None = None
    descent_options: Mapping[str, Any] | None = None

    @property
    def given_starts(self) -> int | None:
        return None if self.n_starts == "auto" else int(self.n_starts)

    def ends_normally(self, reason: str) -> bool:
        """The algorithm as printed has no test of its own, and is meant to run to `max_iter`."""
        return reason == "converged" or (reason == "max_iter" and self.descent == "paper")

    def __post_init__(self) -> None:
        check_count(self.s, "s")
        check_count(self.n_points, "n_points", minimum=2)
        if self.n_starts != "auto":
            check_count(self.n_starts, 'n_starts, unless "auto",')
        if self.tol is not None:
            check_positive(self.tol, "tol")
        if self.max_iter is not None:
            check_count(self.max_iter, "max_iter")
        if isinstance(self.init, str) and self.init not in _INITS:
            raise ValueError(f"init must be one of {_INITS} or an array, got {self.init!r}.")
        if self.descent not in (None, *_DESCENTS):
            raise ValueError(f"descent must be one of {_DESCENTS}, got {self.descent!r}.")
        DescentOptions.of(self.descent_options)
        if self.descent_options and self.descent != "paper":
            raise ValueError(
                f'Only descent="paper" takes descent_options, got descent={self.descent!r}.'
            )


def make_seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31 - 1))
    return check_count(random_state, "random_state", minimum=0)


def warn_of_early_stop(reasons: Iterable[str], deadline: Deadline) -> None:
    for reason in sorted(set(reasons) - {"converged"}):
        cause = "a callback's request" if deadline.end == -np.inf else reason
        message = (
            f"The search stopped early, at {cause}. The front is feasible, but may be incomplete "
            "or not the best within reach."
        )
        warn(_STALLED if reason == "stalled" else message, ConvergenceWarning)
