"""The mean log loss of proportional odds, at the best thresholds for the scores.

A row's chance of being in class k or below is ``σ(θ_k − score)``. Its chance of being in class k is
then ``σ(θ_k − score) · σ(score − θ_{k−1}) · (1 − exp(θ_{k−1} − θ_k))``. So the loss is that of
binary *comparisons*, one with each threshold beside a row's class, plus a barrier on each gap
between thresholds. Minimising the thresholds out leaves it convex in the scores.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from skmosparse._model.batches import diagonals, inner, products, solve
from skmosparse._model.interface import Expansion
from skmosparse._model.losses.base import GREATEST_LOG, Bend, Family, Index, Loss, RowTerms, Triple
from skmosparse._model.losses.logistic import BinaryLoss
from skmosparse._model.losses.squared import SquaredLoss
from skmosparse._model.newton.loop import JITTER, iterate

_TOL, _MAX_STEPS = 1e-10, 200


@dataclass(frozen=True)
class Ordinal(Family):
    """`y` holds labels from 0, and `ranks` has the place of each in the classes' order."""

    ranks: tuple[int, ...]
    has_classes = True

    def loss(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> Loss:
        present, ranks = np.unique(np.take(self.ranks, y), return_inverse=True)
        if len(present) == 1:  # there is nothing to explain
            return SquaredLoss(np.zeros((1, len(y))), weights, np.zeros(1), np.ones(1))
        return OrdinalLoss(ranks, weights)

    def log_steps(self, y: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Of the best cumulative odds at a score of zero, from each class to the next."""
        kept, logs = weights > 0, np.zeros((len(scores), 1))
        loss = self.loss(y[kept], weights[kept] / weights.sum(), True)
        if isinstance(loss, OrdinalLoss):
            gaps = loss.best_gaps(scores[:, :, kept])
            logs = gaps.cumsum(axis=1)
            logs[:, 1:] += np.log(-np.expm1(-gaps[:, 1:]))
        # A class with no weight gets no step, and the highest with any gets an endless one.
        ends = [logs.min(axis=1) - GREATEST_LOG, logs.max(axis=1) + GREATEST_LOG]
        logs = np.column_stack([ends[0], logs[:, : len(np.unique(y[kept])) - 1], ends[1]])
        is_present = np.isin(np.arange(len(self.ranks)), np.take(self.ranks, y[kept]))
        return logs[:, (is_present * is_present.cumsum())[:-1]]


class _Pass(NamedTuple):
    """The loss and its derivatives in the gaps; each comparison's derivatives in its score."""

    in_gaps: Expansion
    slopes: np.ndarray
    curvatures: np.ndarray


class OrdinalLoss(Loss):
    """The thresholds are held as *gaps*: the first of them, and then the rise to each of the rest.

    That keeps the two around a rare class apart, however close they are.
    """

    is_row_sum = needs_intercept = False
    greatest_curvature = 0.5

    def __init__(self, ranks: np.ndarray, weights: np.ndarray) -> None:
        self.weights, self.empty_intercept, self._ranks = weights, np.zeros(1), ranks
        self._shares = shares = np.bincount(ranks, weights)
        below, above = shares.cumsum()[:-1], shares[::-1].cumsum()[-2::-1]
        rises = np.log1p(shares[1:-1] / below[:-1]) + np.log1p(shares[1:-1] / above[1:])
        self._empty_gaps = np.append(np.log(below[0] / above[0]), rises)
        self.at_zero = float(entr(shares).sum())
        self.curvature_at_zero = float((below * above) @ (shares[:-1] + shares[1:]))
        # Comparisons lie by threshold. The lowest and the highest class each lack one.
        thresholds = np.append(ranks, ranks - 1)
        real = np.flatnonzero((thresholds >= 0) & (thresholds < len(below)))
        order = real[np.argsort(thresholds[real], kind="stable")]
        is_above, self._rows = np.divmod(order, len(ranks))
        self._counts = np.bincount(thresholds[real])
        self._comparisons = BinaryLoss(is_above, weights[self._rows], np.full(2, 0.5))
        self._places = np.full(len(thresholds), len(order))
        self._places[order] = np.arange(len(order))

    def for_user(self, coefs: np.ndarray, intercepts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return coefs, np.zeros_like(intercepts)

    def _by_row(self, terms: np.ndarray) -> np.ndarray:
        padded = np.concatenate([terms, np.zeros((*terms.shape[:-1], 1))], axis=-1)
        upper, lower = self._places.reshape(2, -1)
        return padded.take(upper, axis=-1) + padded.take(lower, axis=-1)

    def _by_gap(self, terms: np.ndarray) -> np.ndarray:
        """Sums over the comparisons whose thresholds each gap moves."""
        sums = np.add.reduceat(terms, self._counts.cumsum() - self._counts, axis=-1)
        return sums[..., ::-1].cumsum(axis=-1)[..., ::-1]

    def _thresholds(self, gaps: np.ndarray) -> np.ndarray:
        return gaps.cumsum(axis=-1).repeat(self._counts, axis=-1)

    def at_gaps(self, compared: np.ndarray, gaps: np.ndarray) -> _Pass:
        """`compared` has the score of each comparison."""
        margins = (compared - self._thresholds(gaps))[:, None]
        value, slopes, curvatures = self._comparisons.derivatives(margins, slice(None))
        gradient, places = -self._by_gap(slopes[:, 0]), np.arange(gaps.shape[1])
        hessian = self._by_gap(curvatures)[:, np.maximum.outer(places, places)]
        shares, chances = self._shares[1:-1], -np.expm1(-gaps[:, 1:])
        pushes = shares * np.exp(-gaps[:, 1:]) / chances
        gradient[:, 1:] -= pushes
        diagonals(hessian)[:, 1:] += pushes / chances
        diagonals(hessian)[...] *= 1 + JITTER
        in_gaps = Expansion(value - np.log(chances) @ shares, gradient[:, :, None], hessian)
        return _Pass(in_gaps, slopes[:, 0], curvatures)

    def best_gaps(self, scores: np.ndarray) -> np.ndarray:
        means = scores[:, 0] @ self.weights
        centred = scores[:, 0] - means[:, None]
        # Normal scores would spread the thresholds by about this factor.
        start = np.outer(np.hypot(1, 0.73 * np.abs(centred) @ self.weights), self._empty_gaps)
        rule = _Gaps(self, centred.take(self._rows, axis=1), start)
        iterate(rule, start[:, :, None].copy(), np.inf, _MAX_STEPS)
        rule.best[:, 0] += means
        return rule.best

    def _pass(self, scores: np.ndarray) -> _Pass:
        return self.at_gaps(scores[:, 0].take(self._rows, axis=1), self.best_gaps(scores))

    def _following(self, at: _Pass, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How moves of the scores pull on the gaps, and how far the best gaps follow them."""
        pulls = self._by_gap(moves.take(self._rows, axis=2) * at.curvatures[:, None])
        return pulls, solve(at.in_gaps.hessian, pulls.transpose(0, 2, 1)).transpose(0, 2, 1)

    def _bent(self, at: _Pass, moves: np.ndarray) -> np.ndarray:
        margins = moves.take(self._rows, axis=2) - self._thresholds(self._following(at, moves)[1])
        return self._by_row(margins * at.curvatures[:, None])

    def _derivatives(self, at: _Pass) -> Triple:
        return at.in_gaps.value, self._by_row(at.slopes)[:, None], self._by_row(at.curvatures)

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        return self._pass(scores).in_gaps.value

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        return self._derivatives(self._pass(scores))

    def linearised(self, scores: np.ndarray) -> tuple[Triple, Bend]:
        at = self._pass(scores)
        return self._derivatives(at), lambda moves: self._bent(at, moves)

    def expand(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> Triple:
        at = self._pass(scores)
        value, residuals, curvatures = self._derivatives(at)
        hessian = products(values * curvatures[:, None], values)
        return value, products(values, residuals), hessian - products(*self._following(at, values))

    def row_terms(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> RowTerms:
        """A row's share is its efficient score, which allows for the thresholds' following."""
        gaps = self.best_gaps(scores[None])
        at = self.at_gaps(scores.take(self._rows, axis=1), gaps)
        _, (residuals,), curvatures = self._derivatives(at)
        (following,) = self._following(at, values[None])[1]
        pushes = following[:, 1:] * np.exp(-gaps[:, 1:]) / -np.expm1(-gaps[:, 1:])
        gradients = values * residuals - self._by_row(self._thresholds(following) * at.slopes)
        gradients -= np.pad(pushes, ((0, 0), (1, 1)))[:, self._ranks] * self.weights
        return RowTerms(gradients, self._bent(at, values[None])[0], curvatures, residuals)


class _Gaps:
    """The rule by which Newton's method finds the best gaps."""

    def __init__(self, loss: OrdinalLoss, compared: np.ndarray, start: np.ndarray) -> None:
        self._loss, self._compared, self.best = loss, compared, start
        self._reach = np.abs(compared).max(axis=1) + 10

    def expand(self, active: np.ndarray, x: np.ndarray) -> Expansion:
        return self._loss.at_gaps(self._compared[active], x[:, :, 0]).in_gaps

    def slack(self, active: np.ndarray, value: np.ndarray) -> np.ndarray:
        return _TOL * value

    def step(
        self, active: np.ndarray, x: np.ndarray, at: Expansion, accepted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # Damping by the slope bounds the step where saturated scores leave no curvature.
        diagonals(at.hessian)[...] += np.abs(at.gradient[:, :, 0]) / self._reach[active, None]
        step = solve(at.hessian, at.gradient)
        going = ~accepted | (inner(at.gradient, step) > _TOL * at.value)
        # No gap may close by more than nine tenths.
        step /= (step[:, 1:] / x[:, 1:] / 0.9).max(axis=1, keepdims=True, initial=1)
        self.best[active[accepted]] = (x - step)[accepted, :, 0]
        return x - step, going
