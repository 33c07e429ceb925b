"""Quadratic objectives."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.quadratics import Quadratics
from skmosparse.problems._base import ModelledProblem


class QuadraticProblem(ModelledProblem):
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

    _model: Quadratics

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
        super().__init__(Quadratics(self.Q, self.c))

    @property
    def lipschitz(self) -> np.ndarray:
        """A Lipschitz constant of each gradient."""
        return self._model.lipschitz
