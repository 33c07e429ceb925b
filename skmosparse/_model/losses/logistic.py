"""The logistic loss, of two classes or more."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import entr, log_expit, log_softmax

from skmosparse._model.batches import diagonals, products
from skmosparse._model.losses.base import (
    NEGLIGIBLE_SCORE,
    Bend,
    Index,
    Loss,
    RowSumFamily,
    Triple,
)
from skmosparse._runtime.tiles import slices

_WORTH_PAIRING = 7


@dataclass(frozen=True)
class Logistic(RowSumFamily):
    """`y` holds labels from 0 to ``n_classes − 1``. Two classes have one output, more one each."""

    n_classes: int
    has_classes = has_balanced_planes = True

    def tally(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weight of each class."""
        return np.bincount(y, weights, minlength=self.n_classes)

    def merged(self, tallies: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return shares @ tallies

    def share(
        self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool, tally: np.ndarray
    ) -> Loss:
        present = tally > 0
        labels, n_present = y if present.all() else (np.cumsum(present) - 1)[y], present.sum()
        shares = tally[present] if fit_intercept else np.full(n_present, 1 / n_present)
        loss: _ClassLoss
        if n_present == 1:
            loss = _CertainLoss(labels, weights)
        elif self.n_classes == 2:
            return BinaryLoss(labels, weights, shares)
        else:
            loss = MultinomialLoss(labels, weights, shares)
        loss.present = present
        return loss

    def mean_losses(self, y: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
        if self.n_classes == 2:
            logs = log_expit(scores[:, 0] * (2 * y - 1))
        else:
            logs = log_softmax(scores, axis=1)[:, y, np.arange(len(y))]
        return -logs @ weights / weights.sum()

    def scorable(self, y: np.ndarray, empty_intercepts: np.ndarray) -> np.ndarray:
        if self.n_classes == 2:
            return super().scorable(y, empty_intercepts)
        # A class that was never seen costs every model the same huge loss.
        return empty_intercepts[y] != NEGLIGIBLE_SCORE


class _ClassLoss(Loss):
    """Subclasses take `shares`: the empty model's probability of each label."""

    labels: np.ndarray
    #: Which of the user's classes have weight, and so are among `labels`.
    present: np.ndarray

    def for_user(self, coefs: np.ndarray, intercepts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The scores of the classes that are present sum to zero, so one is at least zero.
        all_coefs = np.zeros((len(coefs), len(self.present), coefs.shape[2]))
        all_intercepts = np.full(all_coefs.shape[:2], NEGLIGIBLE_SCORE)
        all_coefs[:, self.present], all_intercepts[:, self.present] = coefs, intercepts
        if len(self.present) == 2:
            return np.diff(all_coefs, axis=1), np.diff(all_intercepts, axis=1)
        return all_coefs, all_intercepts


class BinaryLoss(_ClassLoss):
    """The mean logistic loss of labels 0 and 1."""

    greatest_curvature = 0.25

    def __init__(self, labels: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> None:
        self.weights, self.labels = weights, labels
        self.empty_intercept = np.log(shares[1:] / shares[0])
        self.at_zero, self.curvature_at_zero = float(entr(shares).sum()), shares.prod()
        self._flip = 1.0 - 2.0 * labels
        self._flipped_weights = self._flip * weights

    def for_user(self, coefs: np.ndarray, intercepts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return coefs, intercepts

    def _odds(self, scores: np.ndarray, rows: Index) -> Triple:
        """The loss, the odds of the wrong label, and the chance of the right one.

        This is far quicker than logaddexp and expit.
        """
        logits = scores[:, 0]
        logits += self.empty_intercept
        logits *= self._flip[rows]
        beyond = 0.0
        if logits.max() > 300:
            beyond = np.maximum(logits - 300, 0) @ self.weights[rows]
            np.minimum(logits, 300, out=logits)
        # The floor keeps clear of subnormal numbers, which are very slow.
        odds = np.exp(np.maximum(logits, -300, out=logits), out=logits)
        total, weights = odds + 1, self.weights[rows]
        right, lost = np.reciprocal(total), 1 - total
        # What the sum has lost to rounding makes this log1p, in half of NumPy's time.
        lost += odds
        lost *= right
        lost += np.log(total, out=total)
        return lost @ weights + beyond, odds, right

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        return self._odds(scores, rows)[0]

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        value, odds, right = self._odds(scores, rows)
        wrong = np.multiply(odds, right, out=odds)
        right *= wrong
        right *= self.weights[rows]
        wrong *= self._flipped_weights[rows]
        return value, wrong[:, None, :], right


class _CertainLoss(_ClassLoss):
    """One class with weight, which the empty model predicts with no loss."""

    at_zero = curvature_at_zero = greatest_curvature = 0.0

    def __init__(self, labels: np.ndarray, weights: np.ndarray) -> None:
        self.weights, self.labels, self.empty_intercept = weights, labels, np.zeros(1)

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        return np.zeros(len(scores))

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        return np.zeros(len(scores)), np.zeros_like(scores), np.zeros_like(scores[:, 0])


class MultinomialLoss(_ClassLoss):
    """The mean cross-entropy of labels 0 to K − 1, with a score for every class."""

    greatest_curvature = 0.5

    def __init__(self, labels: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> None:
        self.weights, self.labels = weights, labels
        self.n_coupled = size = len(shares)
        self.empty_intercept = np.log(shares) - np.log(shares).mean()
        self.at_zero = float(entr(shares).sum())
        self.curvature_at_zero = float(1 - shares @ shares) / (size - 1)

    def from_user(self, by_output: np.ndarray) -> np.ndarray:
        return by_output[self.present]

    def _own(self, rows: Index, n_rows: int) -> np.ndarray:
        """Where each row's label lies among flattened scores."""
        return self.labels[rows] * n_rows + np.arange(n_rows)

    def _probabilities(self, scores: np.ndarray, rows: Index) -> tuple[np.ndarray, np.ndarray]:
        """The loss and the probabilities, from odds against the label, which stay accurate."""
        scores, own = np.ascontiguousarray(scores), self._own(rows, scores.shape[2])
        flat, beyond = scores.reshape(len(scores), -1), np.zeros(1)
        scores += self.empty_intercept[:, None]
        scores -= flat.take(own, axis=1)[:, None, :]
        if scores.max() > 150:
            beyond = np.maximum(scores.max(axis=1) - 150, 0)
            scores -= beyond[:, None, :]
        odds = np.exp(np.maximum(scores, -150, out=scores), out=scores)
        flat[:, own] = 0
        against = odds.sum(axis=1)
        flat[:, own] = 1
        odds *= np.reciprocal(1 + against)[:, None, :]
        return (np.log1p(against) + beyond) @ self.weights[rows], odds

    def _residuals(self, probabilities: np.ndarray, rows: Index) -> np.ndarray:
        residuals, own = probabilities * self.weights[rows], self._own(rows, probabilities.shape[2])
        flat = residuals.reshape(len(residuals), -1)
        flat[:, own] = 0
        flat[:, own] = -residuals.sum(axis=1)
        return residuals

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        return self._probabilities(scores, rows)[0]

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        return self._derivatives(*self._probabilities(scores, rows), rows)

    def linearised(self, scores: np.ndarray) -> tuple[Triple, Bend]:
        value, shares = self._probabilities(scores, slice(None))

        def bend(moves: np.ndarray) -> np.ndarray:
            return self.weights * shares * (moves - (shares * moves).sum(axis=1, keepdims=True))

        return self._derivatives(value, shares, slice(None)), bend

    def _derivatives(self, value: np.ndarray, shares: np.ndarray, rows: Index) -> Triple:
        spread = np.einsum("bkr,bkr->br", shares, 1 - shares) / (self.n_coupled - 1)
        return value, self._residuals(shares, rows), spread * self.weights[rows]

    def expand(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> Triple:
        value, shares = self._probabilities(scores, rows)
        (batch, width, n_rows), size = values.shape, self.n_coupled
        gradient = products(values, self._residuals(shares, rows))
        values *= np.sqrt(self.weights[rows])
        if min(size, width) < _WORTH_PAIRING:
            joint = (values[:, :, None, :] * shares[:, None]).reshape(batch, width * size, n_rows)
            hessian = products(joint, joint)
        else:
            # An entry is symmetric in its columns and in its classes, which halves the work again.
            distinct = _sums_of_pairs(values, shares)
            hessian = distinct.reshape(batch, -1).take(_pair_entries(width, size), axis=1)
        return value, gradient, _balanced(hessian, size)

    def by_pairs(self, scores: np.ndarray, rows: Index) -> Triple:
        value, shares = self._probabilities(scores, rows)
        pairs = _pair_products(shares, slice(0, self.n_coupled), with_squares=False)
        return value, self._residuals(shares, rows), pairs * self.weights[rows]

    def from_pairs(self, products: np.ndarray) -> np.ndarray:
        size, width = self.n_coupled, products.shape[2]
        by_classes = products[:, _pair_entries(1, size)].transpose(0, 3, 1, 4, 2)
        return _balanced(np.ascontiguousarray(by_classes).reshape(-1, *[width * size] * 2), size)


def _balanced(products: np.ndarray, n_classes: int) -> np.ndarray:
    """Hessians, in place, from the products under each pair of different classes' shares."""
    hessian, width = np.negative(products, out=products), products.shape[1] // n_classes
    # The terms of one class with itself balance those with the others. Summing them avoids both
    # another product and the cancellation in p − p² for confident rows.
    by_class = hessian.reshape(-1, width, n_classes, width, n_classes).transpose(0, 1, 3, 2, 4)
    diagonals(by_class)[...] = 0
    diagonals(by_class)[...] = -np.einsum("bijkl->bijk", by_class)
    return hessian


def _sums_of_pairs(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Over the rows, each pair of columns j ≤ i times each pair of classes l < k."""
    by_class = _pair_products(shares, slice(0, shares.shape[1]), with_squares=False)
    # Fewer columns at a time make thin products, and more make pairs that leave the cache.
    by_column = (
        _pair_products(values, part, with_squares=True) for part in slices(values.shape[1], 16)
    )
    return np.concatenate([products(pairs, by_class) for pairs in by_column], axis=1)


def _pair_products(rows: np.ndarray, part: slice, with_squares: bool) -> np.ndarray:
    """For (batch, k, n), each row in `part` times each of the rows before it."""
    places = np.arange(rows.shape[1])[part]
    counts = places + with_squares
    pairs = np.empty((len(rows), counts.sum(), rows.shape[2]))
    for place, count, end in zip(places, counts, np.cumsum(counts), strict=True):
        np.multiply(rows[:, :count], rows[:, place, None], out=pairs[:, end - count : end])
    return pairs


@lru_cache(maxsize=4)
def _pair_entries(width: int, n_classes: int) -> np.ndarray:
    """Where each entry of a Hessian lies among the products of pairs of columns and of classes.

    A class has no pair with itself, and gets an arbitrary entry.
    """
    low, high = np.sort(np.indices((width, width)), axis=0)
    by_column = (high * (high + 1) // 2 + low) * (n_classes * (n_classes - 1) // 2)
    low, high = np.sort(np.indices((n_classes, n_classes)), axis=0)
    by_class = np.where(low < high, high * (high - 1) // 2 + low, 0)
    return (by_column[:, None, :, None] + by_class[:, None, :]).reshape(width * n_classes, -1)
