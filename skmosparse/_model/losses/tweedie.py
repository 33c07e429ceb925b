"""Half the mean Tweedie deviance under a log link: Poisson at power 1, and Gamma at power 2."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from skmosparse._model.losses.base import (
    NEGLIGIBLE_SCORE,
    Index,
    Loss,
    RowSumFamily,
    Triple,
)

#: Exponentials go on as straight lines from here, far above any loss of interest.
_CAP = 200.0


@dataclass(frozen=True)
class Tweedie(RowSumFamily):
    """`y` has two columns: the target and the offset."""

    power: float
    has_dispersion = has_balanced_planes = True
    has_greatest_curvature = False

    def tally(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The logarithms of two sums, whose ratio gives the best intercept; the greatest offset."""
        target, offset = y.T
        seen = logsumexp((1 - self.power) * offset, b=weights * target) if target.any() else -np.inf
        return np.array([seen, logsumexp((2 - self.power) * offset, b=weights), offset.max()])

    def merged(self, tallies: np.ndarray, shares: np.ndarray) -> np.ndarray:
        sums = np.logaddexp.reduce(tallies[:, :2] + np.log(shares)[:, None])
        return np.append(sums, tallies[:, 2].max())

    def share(
        self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool, tally: np.ndarray
    ) -> Loss:
        (seen, expected, greatest_offset), (target, offset) = tally, y.T
        if seen == -np.inf and fit_intercept:
            intercept = NEGLIGIBLE_SCORE - greatest_offset
            return TweedieLoss(target, offset, self.power, weights, intercept, all_zero=True)
        intercept = seen - expected if fit_intercept else 0.0
        if seen > -np.inf and np.abs(intercept + offset).max(initial=0) > _CAP / 2:
            raise ValueError(
                "y or offset is too extreme for a log link. The offset is a logarithm: pass "
                "np.log(exposure)."
            )
        return TweedieLoss(target, offset, self.power, weights, intercept)

    def mean_losses(self, y: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
        logs = np.clip(scores[:, 0] + y[:, 1], -_CAP, _CAP)
        return half_deviances(y[:, 0], logs, self.power) @ weights / weights.sum()

    def parameters(self) -> dict[str, Any]:
        return {"power": self.power}

    def score_unit(self, n_outputs: int) -> float:
        return 2.0


def half_deviances(y: np.ndarray, log_means: np.ndarray, power: float) -> np.ndarray:
    positive = y > 0
    gaps = log_means - np.log(np.where(positive, y, 1))
    found = y ** (2 - power) * (_rise(2 - power, gaps)[0] - _rise(1 - power, gaps)[0])
    if positive.all():
        return found
    return np.where(positive, found, np.exp((2 - power) * log_means) / (2 - power))


def _rise(rate: float, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """``(exp(rate·scores) − 1) / rate``, and its derivative."""
    if rate == 0:
        return scores, 1.0
    exponents = rate * scores
    slopes = np.exp(np.clip(exponents, -_CAP, _CAP))
    rise = slopes - 1 if abs(rate) > 0.01 else np.expm1(np.minimum(exponents, _CAP))
    if exponents.max(initial=0) > _CAP:
        rise += slopes * np.maximum(exponents - _CAP, 0)
    return rise / rate, slopes


class TweedieLoss(Loss):
    """Each row's loss is that of the empty model, plus two exponentials of its score."""

    greatest_curvature, can_separate = np.inf, False

    def __init__(
        self,
        y: np.ndarray,
        offset: np.ndarray,
        power: float,
        weights: np.ndarray,
        intercept: float,
        all_zero: bool = False,
    ) -> None:
        self.weights, self._rates, self._all_zero = weights, (2 - power, 1 - power), all_zero
        self.empty_intercept, logs = np.array([intercept]), np.maximum(intercept + offset, -_CAP)
        self._empty = weights * half_deviances(y, logs, power)
        self._rising = weights * np.exp((2 - power) * logs)
        self._falling = weights * y * np.exp((1 - power) * logs)
        curvature = (2 - power) * self._rising.sum() + (power - 1) * self._falling.sum()
        self.note_empty_model(self._empty.sum(), curvature)

    def note_empty_model(self, value: float, curvature: float) -> None:
        # Where the empty model fits up to rounding, there is nothing to explain.
        exact = self._all_zero or value < 1e-14 * curvature
        super().note_empty_model(0 if exact else value, curvature)

    def is_blank(self, rows: Index) -> np.ndarray:
        return self._falling[rows] == 0

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        return self.derivatives(scores, rows)[0]

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        rising, falling = self._rising[rows], self._falling[rows]
        (up, up_slope), (down, down_slope) = (_rise(rate, scores[:, 0]) for rate in self._rates)
        value = self._empty[rows].sum() + up @ rising - down @ falling
        first, second = rising * up_slope, falling * down_slope
        return value, (first - second)[:, None, :], self._rates[0] * first - self._rates[1] * second
