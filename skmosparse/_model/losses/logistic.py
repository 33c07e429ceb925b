"""The logistic loss, of two classes or more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import entr, log_expit, log_softmax

from skmosparse._model.batches import diagonals, products
from skmosparse._model.losses.base import Family, Loss, Triple


@dataclass(frozen=True)
class Logistic(Family):
    """`y` holds labels from 0 to ``n_classes − 1``. Two classes have one output, more one each."""

    n_classes: int

    def loss(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> Loss:
        return (BinaryLoss if self.n_classes == 2 else MultinomialLoss)(y, weights, fit_intercept)

    def mean_losses(self, y: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
        if self.n_classes == 2:
            logs = log_expit(scores[:, 0] * (2 * y - 1))
        else:
            logs = log_softmax(scores, axis=1)[:, y, np.arange(len(y))]
        return -logs @ weights / weights.sum()

    def scorable(self, y_train: np.ndarray, y_test: np.ndarray) -> np.ndarray:
        # A class that was never seen costs every model the same huge loss.
        return np.isin(y_test, y_train)


class _ClassLoss(Loss):
    labels: np.ndarray

    def intercept_reach(self) -> tuple[float, float]:
        # By Jensen's inequality each class costs at least its share times the margin by which its
        # mean scores lose, and those means are at most rms / √share.
        rarest = float(np.bincount(self.labels, self.weights).min())
        return np.abs(self.empty_intercept).max() + self.at_zero / rarest, np.sqrt(2 / rarest)


class BinaryLoss(_ClassLoss):
    """The mean logistic loss of labels 0 and 1."""

    greatest_curvature = 0.25

    def __init__(self, labels: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        shares = np.bincount(labels, weights) if fit_intercept else np.full(2, 0.5)
        self.weights, self.labels = weights, labels
        self.empty_intercept = np.log(shares[1:] / shares[0])
        self.at_zero, self.curvature_at_zero = float(entr(shares).sum()), shares.prod()
        self._flip = 1.0 - 2.0 * labels
        self._flipped_weights = self._flip * weights

    def _odds(self, scores: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """The loss, and the odds of the wrong label: far quicker than logaddexp and expit."""
        logits = scores[:, 0]
        logits += self.empty_intercept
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


class MultinomialLoss(_ClassLoss):
    """The mean cross-entropy of labels 0 to K − 1, with a score for every class."""

    greatest_curvature = 0.5

    def __init__(self, labels: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        self.weights, self.labels = weights, labels
        self.n_coupled = size = int(labels.max()) + 1
        shares = np.bincount(labels, weights) if fit_intercept else np.full(size, 1 / size)
        self.empty_intercept = np.log(shares) - np.log(shares).mean()
        self.at_zero = float(entr(shares).sum())
        self.curvature_at_zero = float(1 - shares @ shares) / (size - 1)

    def _probabilities(self, scores: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """The loss and the probabilities, from odds against the label, which stay accurate."""
        own = slice(None), self.labels[rows], np.arange(scores.shape[2])
        scores += self.empty_intercept[:, None]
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
