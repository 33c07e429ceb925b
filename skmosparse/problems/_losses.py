"""Weighted losses as functions of scores.

Scores have shape (batch, n_outputs, rows) and are counted from the empty model's, `offset`. A loss
may overwrite the arrays that it is given. Each result is the share of `rows` in the whole mean.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import entr

from skmosparse.problems._columns import varies
from skmosparse.problems._second_order import diagonals

Triple = tuple[np.ndarray, np.ndarray, np.ndarray]


def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """``a[k] @ b[k].T`` for each k. Unlike matmul, dot releases the GIL for a small result."""
    if len(a) == 1:
        return np.dot(a[0], b[0].T)[None]
    return a @ b.transpose(0, 2, 1)


class Loss(ABC):
    """A convex loss of each row's scores. `weights` are positive and sum to one."""

    n_coupled = 1
    n_parallel = 1
    is_quadratic = False
    weights: np.ndarray
    #: Each row's class, for the losses that need an intercept of their own.
    labels: np.ndarray
    offset: np.ndarray
    at_zero: float
    curvature_at_zero: float
    greatest_curvature: float

    @abstractmethod
    def value(self, scores: np.ndarray, rows: slice) -> np.ndarray:
        """The loss, of shape (batch,)."""

    @abstractmethod
    def derivatives(self, scores: np.ndarray, rows: slice) -> Triple:
        """The loss, its gradient in the scores, and each row's curvature, (batch, rows).

        For coupled outputs the curvature is their mean.
        """

    def expand(self, values: np.ndarray, scores: np.ndarray, rows: slice) -> Triple:
        """The loss, and its gradient and Hessian in the coefficients of (batch, width, rows)."""
        value, residuals, curvatures = self.derivatives(scores, rows)
        gradient = products(values, residuals)
        # BLAS's symmetric product does half the arithmetic, but only wide matrices gain by it.
        if values.shape[1] <= 13:
            return value, gradient, products(values * curvatures[:, None, :], values)
        values *= np.sqrt(curvatures)[:, None, :]
        return value, gradient, products(values, values)

    def intercept_reach(self) -> tuple[float, float]:
        """How far a classifier's intercepts can lie from `offset`: ``a + b·rms(scores)``.

        This holds for any model that is no worse than the empty one. By Jensen's inequality each
        class costs at least its share times the margin by which its mean scores lose, and those
        means are at most ``rms / √share``.
        """
        rarest = float(np.bincount(self.labels, self.weights).min())
        return np.abs(self.offset).max() + self.at_zero / rarest, np.sqrt(2 / rarest)

    def best_intercept(self, scores: np.ndarray) -> np.ndarray:
        """Minimise over what is added to each output's row of `scores`, by damped Newton steps."""
        size, n_rows = scores.shape
        reach = np.abs(scores).max() + 1
        intercept, step, least = np.zeros(size), np.zeros(size), np.inf
        for _ in range(200):
            shifted = (scores + (intercept - step)[:, None])[None]
            value, gradient, hessian = self.expand(np.ones((1, 1, n_rows)), shifted, slice(None))
            if value[0] > least * (1 + 1e-12):
                step /= 2
                continue
            intercept, least, slope = intercept - step, value[0], gradient.ravel()
            # Damping by the slope bounds the step where saturated scores leave no curvature.
            damping = np.abs(slope).max() / reach + 1e-12 * np.trace(hessian[0]) + 1e-300
            step = np.linalg.solve(hessian[0] + damping * np.eye(size), slope)
            if slope @ step <= 1e-12 * least:
                break
        best = intercept - step
        return best - best.mean() if size > 1 else best


class SquaredLoss(Loss):
    """Half the mean squared error, summed over the targets."""

    is_quadratic = True
    curvature_at_zero = greatest_curvature = 1.0

    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        self.weights, self.n_parallel = weights, y.shape[1]
        self.targets = np.array(y.T, dtype=float, order="C")
        self.offset = np.zeros(self.n_parallel)
        for _ in range(2 if fit_intercept else 0):
            mean = self.targets @ weights
            self.targets -= mean[:, None]
            self.offset += mean
        if fit_intercept:
            self.targets[
                ~varies(y.min(axis=0).astype(float), y.max(axis=0).astype(float), y.dtype)
            ] = 0
        self.at_zero = float((self.targets**2 @ weights).sum()) / 2

    def value(self, scores: np.ndarray, rows: slice) -> np.ndarray:
        scores -= self.targets[:, rows]
        return (np.square(scores, out=scores) @ self.weights[rows]).sum(axis=1) / 2

    def derivatives(self, scores: np.ndarray, rows: slice) -> Triple:
        weights = self.weights[rows]
        residuals = (scores - self.targets[:, rows]) * weights
        return self.value(scores, rows), residuals, np.tile(weights, (len(scores), 1))


class BinaryLoss(Loss):
    """The mean logistic loss of labels 0 and 1."""

    greatest_curvature = 0.25

    def __init__(self, labels: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        shares = np.bincount(labels, weights) if fit_intercept else np.full(2, 0.5)
        self.weights, self.labels = weights, labels
        self.offset = np.log(shares[1:] / shares[0])
        self.at_zero, self.curvature_at_zero = float(entr(shares).sum()), shares.prod()
        self._flip = 1.0 - 2.0 * labels
        self._flipped_weights = self._flip * weights

    def _odds(self, scores: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """The loss, and the odds of the wrong label: far quicker than logaddexp and expit."""
        logits = scores[:, 0]
        logits += self.offset
        logits *= self._flip[rows]
        beyond = 0.0
        if logits.max() > 300:
            beyond = np.maximum(logits - 300, 0) @ self.weights[rows]
            np.minimum(logits, 300, out=logits)
        # The floor keeps clear of subnormal numbers, which are very slow.
        odds = np.exp(np.maximum(logits, -300, out=logits), out=logits)
        return np.log1p(odds) @ self.weights[rows] + beyond, odds

    def value(self, scores: np.ndarray, rows: slice) -> np.ndarray:
        return self._odds(scores, rows)[0]

    def derivatives(self, scores: np.ndarray, rows: slice) -> Triple:
        value, odds = self._odds(scores, rows)
        right = np.reciprocal(odds + 1)
        wrong = np.multiply(odds, right, out=odds)
        right *= wrong
        right *= self.weights[rows]
        wrong *= self._flipped_weights[rows]
        return value, wrong[:, None, :], right


class MultinomialLoss(Loss):
    """The mean cross-entropy of labels 0 to K − 1, with a score for every class."""

    greatest_curvature = 0.5

    def __init__(self, labels: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        self.weights, self.labels = weights, labels
        self.n_coupled = size = int(labels.max()) + 1
        shares = np.bincount(labels, weights) if fit_intercept else np.full(size, 1 / size)
        self.offset = np.log(shares) - np.log(shares).mean()
        self.at_zero = float(entr(shares).sum())
        self.curvature_at_zero = float(1 - shares @ shares) / (size - 1)

    def _probabilities(self, scores: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """The loss and the probabilities, from odds against the label, which stay accurate."""
        own = slice(None), self.labels[rows], np.arange(scores.shape[2])
        scores += self.offset[:, None]
        scores -= scores[own][:, None, :]
        beyond = np.maximum(scores.max(axis=1) - 150, 0)
        scores -= beyond[:, None, :]
        odds = np.exp(np.maximum(scores, -150, out=scores), out=scores)
        odds[own] = 0
        against = odds.sum(axis=1)
        odds[own] = 1
        odds /= 1 + against[:, None, :]
        return (np.log1p(against) + beyond) @ self.weights[rows], odds

    def _residuals(self, probabilities: np.ndarray, rows: slice) -> np.ndarray:
        own = slice(None), self.labels[rows], np.arange(probabilities.shape[2])
        residuals = probabilities * self.weights[rows]
        residuals[own] = 0
        residuals[own] = -residuals.sum(axis=1)
        return residuals

    def value(self, scores: np.ndarray, rows: slice) -> np.ndarray:
        return self._probabilities(scores, rows)[0]

    def derivatives(self, scores: np.ndarray, rows: slice) -> Triple:
        value, shares = self._probabilities(scores, rows)
        spread = (shares * (1 - shares)).sum(axis=1) / (self.n_coupled - 1)
        return value, self._residuals(shares, rows), spread * self.weights[rows]

    def expand(self, values: np.ndarray, scores: np.ndarray, rows: slice) -> Triple:
        value, shares = self._probabilities(scores, rows)
        (batch, width, n_rows), size = values.shape, self.n_coupled
        gradient = products(values, self._residuals(shares, rows))
        values *= np.sqrt(self.weights[rows])
        joint = (values[:, :, None, :] * shares[:, None]).reshape(batch, width * size, n_rows)
        hessian = -products(joint, joint)
        # The terms of one class with itself balance those with the others. Summing them avoids
        # both another product and the cancellation in p − p² for confident rows.
        by_class = hessian.reshape(batch, width, size, width, size).transpose(0, 1, 3, 2, 4)
        diagonals(by_class)[...] = 0
        diagonals(by_class)[...] = -by_class.sum(axis=4)
        return value, gradient, hessian
