"""The result of a run of :func:`skmosparse.solvers.sfsd`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import sparse

from skmosparse._runtime.memory import check_fits_in_memory

__all__ = ["Front"]

StopReason = Literal["converged", "max_iter", "max_time", "stalled"]


@dataclass(frozen=True, eq=False)
class Front:
    """Mutually non-dominated points, by rising last objective.

    Solvers make fronts: the constructor is not public.

    Attributes
    ----------
    objectives : ndarray of shape (k, m)
        The objectives at each point.
    n_iter : int
        Iterations of the second phase.
    stop_reason : {"converged", "max_iter", "max_time", "stalled"}
        Why the run ended. "stalled" means that a point is not stationary, yet no step lowers the
        objectives as their gradients predict.
    """

    _points: sparse.csr_array = field(repr=False)
    objectives: np.ndarray = field(repr=False)
    n_iter: int
    stop_reason: StopReason

    def __len__(self) -> int:
        return len(self.objectives)

    @property
    def x(self) -> np.ndarray:
        """The points, of shape (k, n). They are stored by support and expanded on access."""
        check_fits_in_memory(self._points.shape, "Front.x", "Ask for fewer points.")
        return self._points.toarray()

    @property
    def supports(self) -> np.ndarray:
        """Where each point is non-zero: a boolean array of shape (k, n)."""
        return (self._points != 0).toarray()

    @property
    def converged(self) -> bool:
        """Whether the run ended by its own test rather than at a limit or in a stall."""
        return self.stop_reason == "converged"
