"""Whole points for a few conditions, and the scale that turns their total into log-odds.

A card's value is ``loss + alpha/2·‖scale × points‖²``, at its best scale and intercept. Around a
fit, a quadratic model with the linear term ``l`` and the Hessian ``H`` says that the points ``u``
gain ``(lᵀu)² / uᵀHu`` at their best scale. That ranks very many cards, and only the best are
solved.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from skmosparse._model.batches import diagonals, solve
from skmosparse._model.interface import Expansion
from skmosparse._model.newton.loop import iterate

#: The multiples of a support's ridge fit that are rounded, and the best of those that are improved.
_N_MULTIPLES, _N_DESCENTS = 40, 4
#: The best card has so many of its most promising swaps tried.
_N_SWAPS = 6
#: Values this close are tied, so that rounding never chooses between cards.
_TIE = 1e-9


class Card(NamedTuple):
    value: float
    #: Places among the conditions, and their points, of either sign.
    support: np.ndarray
    points: np.ndarray
    scale: float
    intercept: float


class CardSearch:
    """Among the columns of `met`, whose points lie within `limits`, of shape (2, n_conditions)."""

    def __init__(
        self, met: Any, y: np.ndarray, weights: np.ndarray, limits: np.ndarray, alpha: float
    ) -> None:
        self._met, self._y, self._weights = met, y, weights / weights.sum()
        self._limits, self._alpha = limits, alpha

    def best(self, supports: Iterable[np.ndarray], size: int) -> Card:
        """From the best of these `supports`, swap one condition for another while that gains."""
        best = self._best_of(supports)
        while swaps := self._swaps(best, size):
            rival = self._best_of(swaps)
            if rival.value >= best.value - _TIE:
                break
            best = rival
        return best

    def _best_of(self, supports: Iterable[np.ndarray]) -> Card:
        cards = [self._rounded(np.sort(support)) for support in supports]
        return cards[_first_least(np.array([card.value for card in cards]))]

    def _rounded(self, support: np.ndarray) -> Card:
        rows = _Patterns(self._met[:, support], self._y, self._weights)
        x, _, hessians = rows.fit(rows.met[None], self._alpha * np.ones((1, len(support))))
        hessian = _without_intercept(hessians[0])
        points = _whole_points_near(x[0, :-1], hessian, *self._limits[:, support])

        squares = np.maximum(np.square(points).sum(axis=1, keepdims=True), 1)
        x, values, _ = rows.fit((points @ rows.met.T)[:, :, None], self._alpha * squares)
        values[(x[:, 0] <= 0) & points.any(axis=1)] = np.inf  # a negative scale flips the signs
        k = _first_least(values)
        used = points[k] != 0
        return Card(values[k], support[used], points[k, used], *x[k])

    def _swaps(self, card: Card, size: int) -> list[np.ndarray]:
        """The supports that promise most, if one condition gives way to another with any points."""
        met, (_, support, points, scale, intercept) = self._met, card
        risks = expit(scale * met[:, support] @ points + intercept)
        bends = self._weights * risks * (1 - risks)
        totals = bends @ met
        cross = (met[:, support].T * bends) @ met - np.outer(totals[support], totals) / bends.sum()
        cross[np.arange(len(support)), support] += self._alpha
        diagonal = totals - totals**2 / bends.sum() + self._alpha
        linear = scale * points @ cross - (self._weights * (risks - self._y)) @ met
        linear[support] -= self._alpha * scale * points

        # Each row drops one condition, and a last one drops nothing, if there is room.
        kept = points * (1 - np.eye(len(support) + (len(support) < size), len(support)))
        images = kept @ cross
        low, high = self._limits
        # The axes below are the entrant's points, the row of `kept`, and the entrant.
        added = np.arange(low.min(), high.max() + 1)[:, None, None]
        slopes = (kept @ linear[support])[:, None] + added * linear
        kept_squares = (images[:, support] * kept).sum(axis=1)[:, None]
        squares = kept_squares + 2 * added * images + added**2 * diagonal
        allowed = (low <= added) & (added <= high) & (added != 0) & (slopes > 0)
        gains = np.where(allowed, slopes**2 / np.maximum(squares, 1e-300), 0).max(axis=0)
        gains[:, support] = 0
        n_tried = min(_N_SWAPS, np.count_nonzero(gains))
        best = np.argsort(-gains, axis=None, kind="stable")[:n_tried]
        return [
            np.append(support[kept[k] != 0], j)
            for k, j in zip(*np.unravel_index(best, gains.shape), strict=True)
        ]


class _Patterns:
    """The distinct rows of a few conditions, which are few however many rows there are."""

    def __init__(self, met: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
        packed = np.ascontiguousarray(np.packbits(met > 0, axis=1))
        n_bytes = packed.shape[1]
        # Small integers sort far more quickly than bytes do.
        keys = packed.view(f">u{n_bytes}" if n_bytes <= 2 else f"V{n_bytes}")[:, 0]
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        self.met = met[firsts]
        self._weights, self._events = np.bincount(places, weights), np.bincount(places, weights * y)

    def fit(
        self, columns: np.ndarray, ridge: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A batch of ridge fits on (batch, n_patterns, width), with the intercept last.

        Return their coefficients, their values and their Hessians.
        """
        self._columns = np.dstack([columns, np.ones(columns.shape[:2])])
        self._ridge = np.pad(ridge, ((0, 0), (0, 1)))[:, :, None]
        x, values = iterate(self, np.zeros_like(self._ridge), np.inf, 100)
        return x[:, :, 0], values, self.expand(np.arange(len(x)), x).hessian

    def expand(self, active: np.ndarray, x: np.ndarray) -> Expansion:
        columns, ridge = self._columns[active], self._ridge[active]
        scores = (columns @ x)[:, :, 0]
        risks, across = expit(scores), columns.transpose(0, 2, 1)
        value = np.logaddexp(0, scores) @ self._weights - scores @ self._events
        gradient = across @ (risks * self._weights - self._events)[:, :, None] + ridge * x
        hessian = across * (risks * (1 - risks) * self._weights)[:, None] @ columns
        diagonals(hessian)[...] += ridge[:, :, 0] + 1e-100
        return Expansion(value + (ridge * x**2).sum(axis=(1, 2)) / 2, gradient, hessian)

    def slack(self, active: np.ndarray, value: np.ndarray) -> np.ndarray:
        return 1e-12 * value

    def step(
        self, active: np.ndarray, x: np.ndarray, at: Expansion, accepted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        step = solve(at.hessian, at.gradient)
        return x - step, ~accepted | ((step * at.gradient).sum(axis=(1, 2)) > 1e-20)


def _first_least(values: np.ndarray) -> int:
    return int(np.argmax(values <= values.min() + _TIE))


def _whole_points_near(
    w: np.ndarray, hessian: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """A few promising rows of points, each in its lowest terms, for the ridge fit `w`."""
    sizes, linear = np.maximum(np.abs(w), 1e-12), hessian @ w
    most = max(-low.min(), high.max())
    multiples = np.geomspace(1 / sizes.max(), (most + 1) / np.median(sizes), _N_MULTIPLES)
    starts = np.unique(np.clip(np.rint(multiples[:, None] * w), low, high), axis=0)
    starts = starts[np.argsort(-_gains(starts, linear, hessian), kind="stable")[:_N_DESCENTS]]
    ends = np.vstack([_descended(each, linear, hessian, low, high) for each in starts]).astype(int)
    return np.unique(ends // np.maximum(np.gcd.reduce(ends, axis=1), 1)[:, None], axis=0)


def _without_intercept(hessian: np.ndarray) -> np.ndarray:
    return hessian[:-1, :-1] - np.outer(hessian[-1, :-1], hessian[-1, :-1]) / hessian[-1, -1]


def _gains(points: np.ndarray, linear: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    squares = ((points @ hessian) * points).sum(axis=1)
    return np.maximum(points @ linear, 0) ** 2 / np.maximum(squares, 1e-300)


def _descended(
    points: np.ndarray, linear: np.ndarray, hessian: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Move one or two conditions by a point, while that gains. Return the end, and its rivals."""
    singles = np.vstack([np.zeros(len(points)), np.eye(len(points)), -np.eye(len(points))])
    pairs = singles[np.array(np.triu_indices(len(singles)))].sum(axis=0)
    moves = np.vstack([singles[:1], pairs[pairs.any(axis=1)]])  # staying put comes first, once
    while True:
        near = points + moves
        near = near[((low <= near) & (near <= high)).all(axis=1)]
        gains = _gains(near, linear, hessian)
        if gains.max() <= gains[0] * (1 + _TIE):
            return near[np.argsort(-gains, kind="stable")[:_N_DESCENTS]]
        points = near[gains.argmax()]
