"""Quadratic objectives."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._runtime import Run
from skmosparse.problems._base import Problem
from skmosparse.problems._blocks import Blocks
from skmosparse.problems._second_order import (
    Expansion,
    Outlook,
    SecondOrderProblem,
    inner,
    submatrices,
)


class QuadraticProblem(Problem):
    """The objectives ``f_j(x) = ½ xᵀ Q[j] x − c[j]ᵀ x``, convex or not.

    Parameters
    ----------
    Q : array-like of shape (m, n, n)
        Only the symmetric part of each matrix matters, and only that is kept.
    c : array-like of shape (m, n)

    Attributes
    ----------
    Q : ndarray of shape (m, n, n)
    c : ndarray of shape (m, n)

    Examples
    --------
    >>> problem = QuadraticProblem([[[2, 0], [0, 2]]], [[1, 0]])
    >>> problem.objectives([1, 1])
    array([1.])
    """

    def __init__(self, Q: ArrayLike, c: ArrayLike) -> None:
        matrices, vectors = np.asarray(Q, dtype=float), np.array(c, dtype=float)
        if vectors.ndim != 2 or not vectors.size:
            raise ValueError(f"c must have shape (m, n), got {vectors.shape}.")
        m, n = vectors.shape
        if matrices.shape != (m, n, n):
            raise ValueError(f"Q must have shape {(m, n, n)} to match c, got {matrices.shape}.")
        if not (np.isfinite(matrices).all() and np.isfinite(vectors).all()):
            raise ValueError("Q and c must not contain NaN or infinity.")
        self.Q, self.c = (matrices + matrices.transpose(0, 2, 1)) / 2, vectors
        self.n_objectives, self.n_variables = m, n

    def objectives(self, x: ArrayLike) -> np.ndarray:
        point = self._check_point(x)
        return (self.Q @ point / 2 - self.c) @ point

    def jacobian(self, x: ArrayLike) -> np.ndarray:
        return self.Q @ self._check_point(x) - self.c

    @cached_property
    def _eigenvalues(self) -> np.ndarray:
        return np.linalg.eigvalsh(self.Q)

    @property
    def lipschitz(self) -> np.ndarray:
        return np.abs(self._eigenvalues).max(axis=1)

    def _restrict(self, variables: np.ndarray) -> Problem:
        return QuadraticProblem(self.Q[:, variables][:, :, variables], self.c[:, variables])

    def _second_order(self) -> SecondOrderProblem | None:
        if self.n_objectives != 2:
            return None
        least, greatest = self._eigenvalues[:, 0], self.lipschitz
        if (least < -1e-10 * greatest).any() or not greatest.all():
            return None
        # Along a direction in which neither objective curves, no weighted sum has a minimum.
        values, vectors = np.linalg.eigh(self.Q[0] / greatest[0] + self.Q[1] / greatest[1])
        flat = np.abs(self.c @ vectors[:, values < 1e-13])
        if (flat > 1e-6 * np.linalg.norm(self.c, axis=1, keepdims=True)).any():
            return None
        return _ConvexPair(self)


class _ConvexPair(SecondOrderProblem):
    _is_quadratic = True
    _is_ridge = False

    def __init__(self, problem: QuadraticProblem) -> None:
        self._problem, self._Q, self._c = problem, problem.Q, problem.c
        self.n_variables = n = problem.n_variables
        self._at_zero = np.zeros(2)
        diagonal = np.einsum("jii->ji", self._Q)
        usable = diagonal.any(axis=0) | self._c.any(axis=0)
        self._blocks = Blocks(np.arange(n), usable, np.arange(0), intercept=False)
        curved = (diagonal > 1e-10 * problem.lipschitz[:, None]).all(axis=0)
        ratios = np.append(diagonal[0, curved] / diagonal[1, curved], np.divide(*problem.lipschitz))
        self._balance = ratios.min(), ratios.max()

    def objectives(self, x: ArrayLike) -> np.ndarray:
        return self._problem.objectives(x)

    def jacobian(self, x: ArrayLike) -> np.ndarray:
        return self._problem.jacobian(x)

    def _one(self, j: int, columns: np.ndarray, x: np.ndarray) -> Expansion:
        hessian, linear = submatrices(self._Q[j], columns), self._c[j][columns, None]
        gradient = hessian @ x - linear
        return Expansion(inner(gradient - linear, x) / 2, gradient, hessian)

    def _expand(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> Expansion:
        first, second = self._one(0, columns, x), self._one(1, columns, x)
        weights = alphas[:, None, None]
        return Expansion(
            first.value + alphas * second.value,
            first.gradient + weights * second.gradient,
            first.hessian + weights * second.hessian,
        )

    def _outlook(self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run) -> Outlook:
        weights = alphas[:, None]
        cross = self._Q[0][columns] + weights[:, None] * self._Q[1][columns]
        linear = self._c[0] + weights * self._c[1]
        return Outlook(
            gradient=cross.transpose(0, 2, 1) @ x - linear[:, :, None],
            diagonal=np.diag(self._Q[0]) + weights * np.diag(self._Q[1]),
            cross=cross,
            hessian=np.take_along_axis(cross, columns[:, None, :], axis=2),
        )

    def _first(self, columns: np.ndarray, x: np.ndarray, run: Run) -> np.ndarray:
        return self._one(0, columns, x).value

    def _second(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._one(1, columns, x)[:2]
