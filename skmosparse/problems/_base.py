"""What every solver may ask of a problem: values and gradients."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from skmosparse.problems._second_order import SecondOrderProblem


class Problem(ABC):
    """Smooth objectives ``f_1, ..., f_m`` of ``n`` variables, to be minimised together.

    This is the type that solvers accept. For objectives of your own, use
    :class:`FunctionProblem`.

    Attributes
    ----------
    n_variables : int
    n_objectives : int
    """

    n_variables: int
    n_objectives: int

    @abstractmethod
    def objectives(self, x: ArrayLike) -> np.ndarray:
        """Return the objectives at `x`, of shape (n_objectives,)."""

    @abstractmethod
    def jacobian(self, x: ArrayLike) -> np.ndarray:
        """Return the gradients at `x` as rows, of shape (n_objectives, n_variables)."""

    @property
    def lipschitz(self) -> np.ndarray | None:
        """A Lipschitz constant of each gradient, or None if they are not known."""
        return None

    @property
    def _counts_variables(self) -> bool:
        """Whether `s` counts single variables, none of them pinned, as it does in the paper."""
        return True

    @property
    def _usable(self) -> np.ndarray:
        """The variables that a start may make non-zero. Constant columns are not among them."""
        return np.arange(self.n_variables)

    def _restrict(self, variables: np.ndarray) -> Problem:
        """The same objectives as functions of `variables` alone, with the others at zero."""
        return _Restricted(self, variables)

    def _second_order(self) -> SecondOrderProblem | None:
        """This problem as the tuned solvers see it, or None if they cannot serve it."""
        return None

    def _check_point(self, x: ArrayLike) -> np.ndarray:
        point = np.asarray(x, dtype=float)
        if point.shape != (self.n_variables,):
            raise ValueError(f"x must have shape ({self.n_variables},), got {point.shape}.")
        return point


class _Restricted(Problem):
    def __init__(self, whole: Problem, variables: np.ndarray) -> None:
        self._whole, self._variables = whole, variables
        self.n_variables, self.n_objectives = len(variables), whole.n_objectives

    def _embed(self, x: ArrayLike) -> np.ndarray:
        point = np.zeros(self._whole.n_variables)
        point[self._variables] = x
        return point

    def objectives(self, x: ArrayLike) -> np.ndarray:
        return self._whole.objectives(self._embed(x))

    def jacobian(self, x: ArrayLike) -> np.ndarray:
        return self._whole.jacobian(self._embed(x))[:, self._variables]

    @property
    def lipschitz(self) -> np.ndarray | None:
        return self._whole.lipschitz
