"""A linear model at one point at a time, with its intercept minimised out."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from skmosparse._model.interface import Objectives
from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.intercepts import best_intercepts
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE


class ProfiledObjectives(Objectives):
    """``(loss, ½‖w‖²)``, with ``x`` the rows of ``w`` one after another."""

    n_objectives = 2

    def __init__(self, model: LinearModel) -> None:
        self._model, self._design, self._loss = model, model.design, model.loss
        self.n_variables = model.n_columns * model.n_outputs
        self.counts_variables = model.n_outputs == 1 and model.blocks.plain

    def objectives(self, x: np.ndarray) -> np.ndarray:
        w = self._coefficients(x)
        return self.objectives_from(self._design.combine(w), w)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        w = self._coefficients(x)
        gradient = self._design.project(self.residuals_from(self._design.combine(w)), Run())
        return np.stack([gradient.T.ravel(), w.T.ravel()])

    def intercept(self, x: np.ndarray) -> np.ndarray:
        w = self._coefficients(x)
        centred = self._best_intercept(self._design.combine(w))[:, 0]
        return self._loss.empty_intercept + centred - w @ self._design.centres

    def objectives_from(self, scores: np.ndarray, w: np.ndarray) -> np.ndarray:
        loss = self._loss.value((scores + self._best_intercept(scores))[None], slice(None))
        return np.array([loss[0], np.vdot(w, w) / 2])

    def residuals_from(self, scores: np.ndarray) -> np.ndarray:
        shifted = (scores + self._best_intercept(scores))[None]
        return self._loss.derivatives(shifted, slice(None))[1][0]

    def _coefficients(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(-1, self._model.n_outputs).T

    def _best_intercept(self, scores: np.ndarray) -> np.ndarray:
        if not self._model.free_intercept:
            return np.zeros((len(scores), 1))
        return best_intercepts(self._loss, scores[None])[0]

    @cached_property
    def lipschitz(self) -> np.ndarray | None:
        design, size = self._design, self._design.n_columns
        if np.isinf(self._loss.greatest_curvature):
            return None

        def times_gram(v: np.ndarray) -> np.ndarray:
            return design.project(design.combine(v.reshape(1, -1)) * self._loss.weights, Run())[0]

        greatest = design.squares.sum()
        if size > 1 and greatest > 0:
            operator = LinearOperator((size, size), matvec=times_gram, dtype=float)
            start = np.random.default_rng(0).normal(size=size)
            greatest = eigsh(operator, k=1, v0=start, return_eigenvectors=False)[0]
        return np.array([self._loss.greatest_curvature * greatest, 1.0])

    @property
    def usable(self) -> np.ndarray:
        return np.flatnonzero(np.repeat(self._model.usable, self._model.n_outputs))

    def restrict(self, variables: np.ndarray) -> Objectives:
        dense_size = len(variables) * self._design.n_rows
        if self._model.n_outputs > 1 or dense_size > max(self._design.n_stored, 8 * TILE):
            return super().restrict(variables)
        return _OnColumns(self, self._design.take(np.asarray(variables)))

    def second_order(self) -> LinearModel:
        return self._model


class _OnColumns(Objectives):
    """One output on a few columns, whose values it holds ready."""

    n_objectives = 2

    def __init__(self, whole: ProfiledObjectives, values: np.ndarray) -> None:
        self._whole, self._values, self.n_variables = whole, values, len(values)

    def objectives(self, x: np.ndarray) -> np.ndarray:
        return self._whole.objectives_from(x[None] @ self._values, x)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return np.stack([self._values @ self._whole.residuals_from(x[None] @ self._values)[0], x])

    @property
    def lipschitz(self) -> np.ndarray | None:
        return self._whole.lipschitz
