"""Quadratic objectives, and a convex pair of them as a `Model`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from skmosparse._model.batches import inner, submatrices
from skmosparse._model.blocks import Blocks
from skmosparse._model.interface import Expansion, Model, Objectives
from skmosparse._model.screening.base import Screening, ScreeningTerms
from skmosparse._runtime.run import Run


class Quadratics(Objectives):
    """``½ xᵀ Q[j] x − c[j]ᵀ x``, for symmetric matrices."""

    def __init__(self, Q: np.ndarray, c: np.ndarray) -> None:
        self.Q, self.c = Q, c
        self.n_objectives, self.n_variables = c.shape

    def objectives(self, x: np.ndarray) -> np.ndarray:
        return (self.Q @ x / 2 - self.c) @ x

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.Q @ x - self.c

    @cached_property
    def _eigenvalues(self) -> np.ndarray:
        return np.linalg.eigvalsh(self.Q)

    @property
    def lipschitz(self) -> np.ndarray:
        return np.abs(self._eigenvalues).max(axis=1)

    def restrict(self, variables: np.ndarray) -> Quadratics:
        return Quadratics(self.Q[:, variables][:, :, variables], self.c[:, variables])

    def second_order(self) -> Model | None:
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


class _PairScreening(Screening):
    def __init__(self, problem: Quadratics) -> None:
        self._Q, self._c, self.n_columns = problem.Q, problem.c, problem.n_variables

    def terms(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> ScreeningTerms:
        weights = alphas[:, None]
        cross = self._Q[0][columns] + weights[:, None] * self._Q[1][columns]
        linear = self._c[0] + weights * self._c[1]
        return ScreeningTerms(
            gradient=cross.transpose(0, 2, 1) @ x - linear[:, :, None],
            diagonal=np.diag(self._Q[0]) + weights * np.diag(self._Q[1]),
            cross=cross,
            hessian=np.take_along_axis(cross, columns[:, None, :], axis=2),
        )


class _ConvexPair(Model):
    is_quadratic = True
    at_zero = 0.0

    def __init__(self, problem: Quadratics) -> None:
        self._Q, self._c, self.screening = problem.Q, problem.c, _PairScreening(problem)
        self.n_columns = n = problem.n_variables
        diagonal = np.einsum("jii->ji", self._Q)
        usable = diagonal.any(axis=0) | self._c.any(axis=0)
        self.blocks = Blocks(np.arange(n), usable, np.arange(0), intercept=False)
        curved = (diagonal > 1e-10 * problem.lipschitz[:, None]).all(axis=0)
        ratios = np.append(diagonal[0, curved] / diagonal[1, curved], np.divide(*problem.lipschitz))
        self.balance = ratios.min(), ratios.max()

    def _one(self, j: int, columns: np.ndarray, x: np.ndarray) -> Expansion:
        hessian, linear = submatrices(self._Q[j], columns), self._c[j][columns, None]
        gradient = hessian @ x - linear
        return Expansion(inner(gradient - linear, x) / 2, gradient, hessian)

    def expand(self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run) -> Expansion:
        first, second = self._one(0, columns, x), self._one(1, columns, x)
        weights = alphas[:, None, None]
        return Expansion(
            first.value + alphas * second.value,
            first.gradient + weights * second.gradient,
            first.hessian + weights * second.hessian,
        )

    def first(self, columns: np.ndarray, x: np.ndarray, run: Run) -> np.ndarray:
        return self._one(0, columns, x).value

    def second(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._one(1, columns, x)[:2]
