"""Weighted losses as functions of scores.

Scores have shape (batch, n_outputs, rows) and are counted from `empty_intercept`, or by
a `MovedLoss` from a fitted baseline. A loss may overwrite the arrays that it is given.
Each result is the share of `rows` in the whole mean.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.batches import products

Index = slice | np.ndarray
Triple = tuple[np.ndarray, np.ndarray, np.ndarray]
#: From moves of shape (1, n_coupled, rows) to a batch's Hessians in the scores times those.
Bend = Callable[[np.ndarray], np.ndarray]
#: The score of what never happens: a class with no weight, or counts that are all zero. Its
#: exponential is below the precision of a float.
NEGLIGIBLE_SCORE = -37.0
#: A little above this, an exponential overflows.
GREATEST_LOG = 700.0


class RowTerms(NamedTuple):
    """Each row's share, along the last axis, of a model's derivatives."""

    gradients: np.ndarray  # (width * n_outputs, rows)
    #: The derivative of the gradient in the row's score: its columns times its curvature.
    leans: np.ndarray  # (width, rows)
    curvatures: np.ndarray  # (1, rows)
    residuals: np.ndarray  # (n_outputs, rows)


class Loss(ABC):
    """A convex loss of each row's scores. The table's `weights` are positive, and sum to one."""

    n_coupled = 1
    n_parallel = 1
    is_quadratic = False
    #: Whether it can fall for ever as the scores grow.
    can_separate = True
    #: If not, `rows` is always all of them, and the rows' curvatures only bound the Hessian.
    is_row_sum = True
    #: Whether, beside centred columns, the best intercept moves with the coefficients.
    needs_intercept = True
    #: The noise of the ordinary rows, if far ones make the loss's value say nothing of it.
    bulk_variance: float | None = None
    weights: np.ndarray
    #: The intercept of the empty model, for each output.
    empty_intercept: np.ndarray
    at_zero: float
    #: A row's mean curvature in its score, in the empty model and at the most.
    curvature_at_zero: float
    greatest_curvature: float

    @property
    def n_outputs(self) -> int:
        return self.n_coupled * self.n_parallel

    def zero_scores(self) -> np.ndarray:
        return np.zeros((1, self.n_outputs, len(self.weights)))

    def of_empty_model(self) -> Triple:
        return self.derivatives(self.zero_scores(), slice(None))

    def note_empty_model(self, value: float, curvature: float) -> None:
        """Take the empty model's figures, summed over all partitions of the rows."""
        self.at_zero, self.curvature_at_zero = float(value), float(curvature)

    @abstractmethod
    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        """The loss, of shape (batch,)."""

    @abstractmethod
    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        """The loss, its gradient in the scores, and each row's curvature, (batch, rows).

        For coupled outputs the curvature is their mean.
        """

    def linearised(self, scores: np.ndarray) -> tuple[Triple, Bend]:
        """The `derivatives` on all rows, and how the gradient changes along moves of the scores."""
        found = self.derivatives(scores, slice(None))
        return found, lambda moves: found[2][:, None] * moves

    def expand(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> Triple:
        """The loss, and its gradient and Hessian in the coefficients of (batch, width, rows)."""
        value, residuals, curvatures = self.derivatives(scores, rows)
        gradient = products(values, residuals)
        # BLAS's symmetric product does half the arithmetic, but only wide matrices gain by it.
        if values.shape[1] <= 13:
            return value, gradient, products(values * curvatures[:, None, :], values)
        values *= np.sqrt(curvatures)[:, None, :]
        return value, gradient, products(values, values)

    def by_pairs(self, scores: np.ndarray, rows: Index) -> Triple:
        """For coupled outputs: `derivatives`, with each row's weight for each pair of outputs."""
        raise NotImplementedError

    def from_pairs(self, products: np.ndarray) -> np.ndarray:
        """Hessians, from the columns' products under those: (batch, n_pairs, width, width)."""
        raise NotImplementedError

    def row_terms(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> RowTerms:
        """For one model, on `values` of shape (width, rows)."""
        _, (residuals,), (curvatures,) = self.derivatives(scores[None], rows)
        gradients = (values[:, None] * residuals).reshape(-1, len(curvatures))
        return RowTerms(gradients, values * curvatures, curvatures[None], residuals)

    def is_blank(self, rows: Index) -> np.ndarray | bool:
        """Which rows a fit can match as well as it likes, with no leverage to show for it."""
        return False

    def for_user(self, coefs: np.ndarray, intercepts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From this loss's outputs, on the second axis, to the user's."""
        return coefs, intercepts

    def from_user(self, by_output: np.ndarray) -> np.ndarray:
        """The reverse of `for_user`, with the outputs on the first axis."""
        return by_output


class MovedLoss(Loss):
    """Another loss, whose scores are counted from `origin`, of shape (n_outputs, n_rows)."""

    def __init__(self, loss: Loss, origin: np.ndarray) -> None:
        self._loss, self._origin, self.bulk_variance = loss, origin, loss.bulk_variance
        for name in ("weights", "empty_intercept", "curvature_at_zero", "greatest_curvature"):
            setattr(self, name, getattr(loss, name))
        for name in ("n_coupled", "n_parallel", "is_quadratic", "is_row_sum", "can_separate"):
            setattr(self, name, getattr(loss, name))

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        return self._loss.value(scores + self._origin[:, rows], rows)

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        return self._loss.derivatives(scores + self._origin[:, rows], rows)

    def linearised(self, scores: np.ndarray) -> tuple[Triple, Bend]:
        return self._loss.linearised(scores + self._origin)

    def expand(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> Triple:
        return self._loss.expand(values, scores + self._origin[:, rows], rows)

    def by_pairs(self, scores: np.ndarray, rows: Index) -> Triple:
        return self._loss.by_pairs(scores + self._origin[:, rows], rows)

    def from_pairs(self, products: np.ndarray) -> np.ndarray:
        return self._loss.from_pairs(products)

    def for_user(self, coefs: np.ndarray, intercepts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._loss.for_user(coefs, intercepts)

    def from_user(self, by_output: np.ndarray) -> np.ndarray:
        return self._loss.from_user(by_output)

    def is_blank(self, rows: Index) -> np.ndarray | bool:
        return self._loss.is_blank(rows)

    def row_terms(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> RowTerms:
        return self._loss.row_terms(values, scores + self._origin[:, rows], rows)


class Family(ABC):
    """A kind of loss, before it has seen any rows. It must pickle, to reach the folds' workers."""

    #: Whether the noise has a variance of its own, so that criteria take the loss's logarithm.
    unknown_variance = False
    #: Whether the noise is an unknown multiple of the likelihood's.
    has_dispersion = False
    #: The paper's methods need a `greatest_curvature` that is finite.
    has_greatest_curvature = True
    #: Whether its rows may lie in partitions. Only a `RowSumFamily` says so.
    is_row_sum = False
    #: Whether the tangent planes of `certify` are proven for it, beside unpenalised columns.
    has_balanced_planes = False
    #: Whether the targets are classes, so that a model's scores are margins.
    has_classes = False

    @abstractmethod
    def loss(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> Loss:
        """The loss of rows whose `weights` are positive and sum to one."""

    def mean_losses(self, y: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The loss of whole scores, (k, n_outputs, n_rows), on any rows. It may overwrite them."""
        if not (kept := weights > 0).all():
            y, weights, scores = y[kept], weights[kept], scores[:, :, kept]
        return self.loss(y, weights / weights.sum(), False).value(scores, slice(None))

    def parameters(self) -> dict[str, Any]:
        """The estimator's parameters that define the loss."""
        return {}

    def exactly_curved(self) -> Family:
        """The same, without any curvature that is there only to steady Newton's method."""
        return self

    def as_scored(self) -> Family:
        """The one whose loss scikit-learn's scorer reports."""
        return self

    def score_unit(self, n_outputs: int) -> float:
        """The multiple of the loss that scikit-learn's scorer for it reports."""
        return 1.0

    def scorable(self, y: np.ndarray, empty_intercepts: np.ndarray) -> np.ndarray:
        """Which held-out rows can tell apart the points of a front with this empty model."""
        return np.ones(len(y), dtype=bool)


class RowSumFamily(Family):
    """A family whose rows may lie in partitions, which need only a small *tally* of one another."""

    is_row_sum = True

    @abstractmethod
    def tally(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """All that the empty model needs to know of rows whose `weights` sum to one."""

    @abstractmethod
    def merged(self, tallies: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The tally of partitions together, from theirs and their `shares` of the weight."""

    @abstractmethod
    def share(
        self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool, tally: np.ndarray
    ) -> Loss:
        """The part that some rows, or none, make of the loss of all those in `tally`."""

    def loss(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> Loss:
        return self.share(y, weights, fit_intercept, self.tally(y, weights))
