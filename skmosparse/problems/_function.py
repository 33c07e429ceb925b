"""Objectives given as Python functions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._runtime.checks import check_count
from skmosparse.problems._base import Problem, check_point


class FunctionProblem(Problem):
    """Any number of smooth objectives of your own, convex or not.

    Both functions are called once at the origin, which is always feasible, to count the
    objectives and to check the shapes. They get a copy of the point, and what they return is
    copied, so they may overwrite the one and reuse the other.

    Parameters
    ----------
    fun : callable
        Maps a point of shape (n,) to the objectives, of shape (m,). One objective may be a
        scalar. A value of ``+inf`` makes a line search step back; NaN and ``-inf`` are errors.
    jac : callable
        Maps a point to the gradients as rows, of shape (m, n), all finite. The gradient of one
        objective may have shape (n,).
    n : int
        The number of variables.
    lipschitz : float or array-like of shape (m,), optional
        Lipschitz constants of the gradients. Without them, MOIHT backtracks.

    Attributes
    ----------
    n_variables : int
    n_objectives : int

    Examples
    --------
    >>> import numpy as np
    >>> centres = np.array([[3, 2.5], [1, 0.5]])
    >>> problem = FunctionProblem(
    ...     lambda x: ((x - centres) ** 2).sum(axis=1) / 2, lambda x: x - centres, n=2
    ... )
    >>> problem.objectives([1, 0]).tolist()
    [5.125, 0.125]
    """

    def __init__(
        self,
        fun: Callable[[np.ndarray], ArrayLike],
        jac: Callable[[np.ndarray], ArrayLike],
        n: int,
        lipschitz: ArrayLike | None = None,
    ) -> None:
        for name, function in (("fun", fun), ("jac", jac)):
            if not callable(function):
                raise TypeError(f"{name} must be callable, got {function!r}.")
        self._fun, self._jac = fun, jac
        self.n_variables = check_count(n, "n")
        origin = np.zeros(self.n_variables)
        values = _call(fun, "fun", origin)
        if values.ndim > 1 or values.size == 0:
            raise ValueError(
                f"fun must return one value for each objective, got shape {values.shape}."
            )
        self.n_objectives = values.size
        self._checked_objectives(values, origin)
        self.jacobian(origin)
        self._lipschitz = None if lipschitz is None else self._checked_lipschitz(lipschitz)

    def objectives(self, x: ArrayLike) -> np.ndarray:
        """Return the objectives at `x`, of shape (n_objectives,)."""
        point = check_point(x, self.n_variables)
        return self._checked_objectives(_call(self._fun, "fun", point), point)

    def jacobian(self, x: ArrayLike) -> np.ndarray:
        """Return the gradients at `x` as rows, of shape (n_objectives, n_variables)."""
        point = check_point(x, self.n_variables)
        gradients = _call(self._jac, "jac", point)
        shape = (self.n_objectives, self.n_variables)
        if np.atleast_2d(gradients).shape != shape:
            raise ValueError(
                f"jac must return shape {shape}, one row for each objective, got {gradients.shape}."
            )
        if not np.isfinite(gradients).all():
            raise ValueError(f"jac returned NaN or infinity at x = {_brief(point)}.")
        return gradients.reshape(shape)

    @property
    def lipschitz(self) -> np.ndarray | None:
        """A Lipschitz constant of each gradient, or None if they were not given."""
        return None if self._lipschitz is None else self._lipschitz.copy()

    def _checked_objectives(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        if values.ndim > 1 or values.size != self.n_objectives:
            raise ValueError(
                f"fun must return shape ({self.n_objectives},) at every point, got {values.shape}."
            )
        if not (values > -np.inf).all():
            raise ValueError(
                f"fun returned NaN or -inf ({values}) at x = {_brief(x)}. The objectives must be "
                "defined everywhere and bounded below."
            )
        return values.reshape(self.n_objectives)

    def _checked_lipschitz(self, lipschitz: ArrayLike) -> np.ndarray:
        constants = np.asarray(lipschitz)
        if (
            constants.dtype.kind not in "iuf"
            or constants.shape not in ((), (self.n_objectives,))
            or not (np.isfinite(constants) & (constants >= 0)).all()
        ):
            raise ValueError(
                "lipschitz must be a finite non-negative number, or one for each of the "
                f"{self.n_objectives} objectives, got {lipschitz!r}."
            )
        return np.full(self.n_objectives, constants, dtype=float)


def _call(function: Callable[[np.ndarray], ArrayLike], name: str, x: np.ndarray) -> np.ndarray:
    result = function(x.copy())
    try:
        array = np.asarray(result)
    except ValueError as error:
        raise ValueError(f"{name} returned rows of different lengths.") from error
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must return a dense array of real numbers, got {result!r}.")
    return array.astype(float, order="C")


def _brief(x: np.ndarray) -> str:
    return np.array2string(x, precision=4, threshold=12)
