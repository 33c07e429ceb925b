"""The result of a single-point solver, and why it stopped early."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmosparse._model.interface import Objectives
from skmosparse._runtime.warn import warn

AT_MAX_ITER = "it reached max_iter. Raise max_iter or the tolerance"
AT_MAX_TIME = "it reached max_time. Raise max_time"
STALLED = (
    "no step lowers the objectives as their gradients predict. Check the Jacobian; if it is "
    "right, the tolerance is below round-off at the objectives' scale"
)


@dataclass(frozen=True, eq=False)
class Solution:
    """One feasible point. Solvers make solutions: the constructor is not public.

    Attributes
    ----------
    x : ndarray of shape (n,)
        The point, with at most `s` non-zeros.
    objectives : ndarray of shape (m,)
        The objectives there.
    n_iter : int
        The steps taken.
    converged : bool
        Whether the solver ended by its own test. If not, it has also warned.
    """

    x: np.ndarray
    objectives: np.ndarray
    n_iter: int
    converged: bool


class Outcome(NamedTuple):
    """Where a solver's loop ended and, if that was early, why."""

    x: np.ndarray
    n_iter: int
    failure: str | None = None


def report(problem: Objectives, outcome: Outcome, solver: str) -> Solution:
    """Make the public result, with a warning to the solver's caller if it stopped early."""
    if outcome.failure is not None:
        message = f"{solver} did not converge: {outcome.failure}."
        warn(message, ConvergenceWarning)
    return Solution(
        outcome.x, problem.objectives(outcome.x), outcome.n_iter, outcome.failure is None
    )
