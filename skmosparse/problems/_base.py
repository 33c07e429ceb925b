"""The public type of a problem, and the way from it to the solvers' own interface."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.interface import Objectives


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


class ModelledProblem(Problem):
    """A problem of this library, which has more to offer solvers than its public methods."""

    def __init__(self, model: Objectives) -> None:
        self._model = model
        self.n_variables, self.n_objectives = model.n_variables, model.n_objectives

    def objectives(self, x: ArrayLike) -> np.ndarray:
        """Return the objectives at `x`, of shape (n_objectives,)."""
        return self._model.objectives(check_point(x, self.n_variables))

    def jacobian(self, x: ArrayLike) -> np.ndarray:
        """Return the gradients at `x` as rows, of shape (n_objectives, n_variables)."""
        return self._model.jacobian(check_point(x, self.n_variables))


class _PublicMethods(Objectives):
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.n_variables, self.n_objectives = problem.n_variables, problem.n_objectives

    def objectives(self, x: np.ndarray) -> np.ndarray:
        return self._problem.objectives(x)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._problem.jacobian(x)

    @property
    def lipschitz(self) -> np.ndarray | None:
        return self._problem.lipschitz


def objectives_of(problem: Problem) -> Objectives:
    """The one way from a public problem to what solvers work on."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must come from skmosparse.problems, got {type(problem).__name__}. "
            "Wrap your own functions in FunctionProblem(fun, jac, n)."
        )
    if isinstance(problem, ModelledProblem):
        return problem._model  # noqa: SLF001
    return _PublicMethods(problem)


def check_point(x: ArrayLike, n_variables: int) -> np.ndarray:
    point = np.asarray(x, dtype=float)
    if point.shape != (n_variables,):
        raise ValueError(f"x must have shape ({n_variables},), got {point.shape}.")
    return point
