"""All that solvers and certificates may ask of a problem.

`Objectives` offers values and gradients at one point, which is enough for the paper's methods.

`Model` serves the tuned solvers. They minimise ``f_1 + alpha * f_2`` on many supports at once,
since one NumPy call on a batch costs little more than one on one small matrix. A batch is

- `columns`, of shape (batch, width): layouts, as `Blocks` makes them;
- `x`, of shape (batch, width * n_coupled, n_parallel): coefficients, column by column;
- `alphas`, of shape (batch,).

A column holds several coefficients if there are several outputs. *Coupled* outputs (classes) each
have their own rows of the Hessian. *Parallel* outputs (regression targets) share one Hessian.

The heuristics that look at all of a model's columns are beside it, in its `screening`.

`RidgeModel` is a `Model` of a loss against ``½‖w‖²``. Nothing that these three return has an entry
for each row of the data. Certificates need the rows, and so take a `linear.LinearModel`, whose
`design` and `loss` they read too.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from skmosparse._model.blocks import Blocks
from skmosparse._model.penalty import Penalty
from skmosparse._model.screening.base import Screening
from skmosparse._runtime.run import Run

#: Shares of the baseline's loss that count as none. Separable classes have no least loss.
#: A search goes no further than these.
PERFECT_FIT, SEPARATED = 1e-9, 1e-5
#: The share under which a loss is no more than the rounding error of its own sum.
ROUNDED_FIT = 1e-12


class Objectives(ABC):
    """Smooth functions of `n_variables`."""

    n_variables: int
    n_objectives: int
    #: Whether `s` counts single variables, none of them pinned, as it does in the paper.
    counts_variables = True

    @abstractmethod
    def objectives(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def jacobian(self, x: np.ndarray) -> np.ndarray: ...

    @property
    def lipschitz(self) -> np.ndarray | None:
        """A Lipschitz constant of each gradient, or None if they are not known."""
        return None

    @property
    def usable(self) -> np.ndarray:
        """The variables that a start may make non-zero. Constant columns are not among them."""
        return np.arange(self.n_variables)

    def restrict(self, variables: np.ndarray) -> Objectives:
        """The same objectives as functions of a few `variables` alone, with the others at zero."""
        return Restricted(self, variables)

    def second_order(self) -> Model | None:
        """These objectives as the tuned solvers see them, or None if those cannot serve them."""
        return None


class Restricted(Objectives):
    """Some of the variables, however many, at the cost of evaluating all."""

    def __init__(self, whole: Objectives, variables: np.ndarray) -> None:
        self._whole, self._variables = whole, variables
        self.n_variables, self.n_objectives = len(variables), whole.n_objectives

    def _embed(self, x: np.ndarray) -> np.ndarray:
        point = np.zeros(self._whole.n_variables)
        point[self._variables] = x
        return point

    def objectives(self, x: np.ndarray) -> np.ndarray:
        return self._whole.objectives(self._embed(x))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._whole.jacobian(self._embed(x))[:, self._variables]

    @property
    def lipschitz(self) -> np.ndarray | None:
        return self._whole.lipschitz


class Expansion(NamedTuple):
    """``f_1 + alpha * f_2`` to second order, at each point of a batch."""

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


class Model(ABC):
    """Two convex objectives that offer Hessians on supports."""

    blocks: Blocks
    screening: Screening
    n_columns: int
    n_coupled = 1
    n_parallel = 1
    #: Whether an expansion is exact.
    is_quadratic: bool
    #: ``f_1`` at zero, where ``f_2`` is zero.
    at_zero: float
    #: The share of that which counts as no loss at all.
    negligible = PERFECT_FIT
    #: The least and the greatest `alpha` at which the objectives curve alike along a column.
    balance: tuple[float, float]
    #: With one output, each column's least and greatest coefficient: (2, n_columns + 2), to be
    #: indexed by layouts. Every interval holds zero.
    bounds: np.ndarray | None = None
    #: Whether `approximate` differs from `expand` only by a subsample's error in the Hessian.
    subsampled = False

    @property
    def n_outputs(self) -> int:
        return self.n_coupled * self.n_parallel

    @abstractmethod
    def expand(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> Expansion: ...

    def approximate(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> Expansion:
        """A cheaper expansion to rank swaps by, whose value and gradient are exact.

        Here all outputs are parallel: `x` has shape (batch, width, n_outputs).
        """
        return self.expand(columns, x, alphas, run)

    def slope(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> tuple[np.ndarray, np.ndarray]:
        """An expansion without its Hessian."""
        return self.expand(columns, x, alphas, run)[:2]

    @abstractmethod
    def first(self, columns: np.ndarray, x: np.ndarray, run: Run) -> np.ndarray:
        """``f_1`` at each point, free of the cancellation that an expansion may suffer."""

    @abstractmethod
    def second(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``f_2`` at each point, and its gradient."""

    def score_change(self, columns: np.ndarray, step: np.ndarray, strict: bool) -> np.ndarray:
        """A bound on how far each step moves any score: through outliers alone, unless `strict`."""
        return np.zeros(len(step))


class RidgeModel(Model):
    """A loss against half the squared norm.

    Coefficients are counted from the *baseline*: the best model on the unpenalised columns alone,
    which is the first point of every front. With only an intercept, that is the empty model.
    """

    penalty: Penalty
    #: Whether some columns are known to be all but, and yet not exactly, combinations of others.
    nearly_singular = False

    def second(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.penalty.half_squares(columns, x)

    @abstractmethod
    def for_user(self, columns: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients (batch, outputs, width) and intercepts that apply to the user's ``X``."""

    @abstractmethod
    def typical_squares(self, columns: np.ndarray) -> np.ndarray:
        """The geometric mean of the variances of each layout's columns, less their outliers."""

    def exact_minimisers(
        self, columns: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray | None:
        """Minimisers that do not rest on an ill-conditioned Hessian, if there is a way to them."""
        return None
