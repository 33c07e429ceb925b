"""The mean negative log partial likelihood of Cox's model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.batches import products
from skmosparse._model.blocks import count_off
from skmosparse._model.losses.base import Family, Index, Loss, RowTerms, Triple
from skmosparse._model.losses.risk_sets import RiskSets

#: The columns of `y`. A row with a whole weight stands for so many `COUNT`s, and otherwise for one.
TIME, EVENT, STRATUM, COUNT = range(4)


@dataclass(frozen=True)
class Cox(Family):
    """`y` has the columns `TIME`, `EVENT`, `STRATUM` and `COUNT`."""

    efron: bool
    is_row_sum = has_greatest_curvature = False

    def loss(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> Loss:
        return CoxLoss(y, weights, self.efron)

    def parameters(self) -> dict[str, Any]:
        return {"ties": "efron" if self.efron else "breslow"}

    def mean_losses(self, y: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
        kept = weights > 0
        return super().mean_losses(y[kept], weights[kept], scores[:, :, kept])


class _Pass(NamedTuple):
    """What the value, the gradient and the Hessian share. Arrays are by slot, tie or term."""

    value: np.ndarray
    risks: np.ndarray
    levels: np.ndarray
    at_risk: np.ndarray
    #: Each term's denominator, as a share of its tie's `at_risk`.
    shares: np.ndarray


class CoxLoss(Loss):
    """Breslow's likelihood has a *term* for each tie. Efron's has one for each event in it, from
    whose risk set a growing fraction of the tie is taken out.
    """

    is_row_sum = needs_intercept = False
    greatest_curvature = np.inf

    def __init__(self, y: np.ndarray, weights: np.ndarray, efron: bool) -> None:
        self.weights, self.empty_intercept = weights, np.zeros(1)
        self._sets = sets = RiskSets(y[:, TIME], y[:, EVENT], y[:, STRATUM], weights)
        self.curvature_at_zero = float(sets.events.sum())
        counts = y[sets.rows, COUNT]
        n_terms = (
            sets.tie_sums(counts).astype(np.intp) if efron else np.ones(len(sets.tie_ends), np.intp)
        )
        self._ties, places = count_off(n_terms)
        self._term_starts = np.cumsum(n_terms) - n_terms
        self._fractions = places / n_terms[self._ties]
        self._tie_weights = sets.tie_sums(sets.events)
        self._term_weights = (self._tie_weights / n_terms)[self._ties]
        self._tied = bool(self._fractions.any())
        self._tie_of_event = (
            np.searchsorted(sets.tie_starts, np.arange(len(sets.event_slots)), "right") - 1
        )
        # With this, risk sets count rows rather than shares of the weight, as the textbook's do.
        own = sets.event_slots
        self._constant = -sets.events[own] @ np.log(sets.events[own] / counts[own])
        at_zero = float(self.value(np.zeros((1, 1, len(y))), slice(None))[0])
        self.at_zero = at_zero if at_zero > 1e-12 * self.curvature_at_zero else 0.0

    def for_user(self, coefs: np.ndarray, intercepts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return coefs, np.zeros_like(intercepts)

    def _pass(self, scores: np.ndarray) -> _Pass:
        sets = self._sets
        scores = scores[:, 0].take(sets.rows, axis=1)
        risks, levels = sets.risks(scores)
        at_risk = sets.running_sums(risks[:, None].copy(), levels)[:, 0].take(sets.tie_ends, axis=1)
        value = (
            np.log(at_risk) @ self._tie_weights + (levels - scores) @ sets.events + self._constant
        )
        shares = np.ones((1, len(self._ties)))
        if self._tied:
            shares = 1 - self._fractions * (sets.tie_sums(risks) / at_risk).take(self._ties, axis=1)
            value += np.log(shares) @ self._term_weights
        return _Pass(value, risks, levels, at_risk, shares)

    def _by_tie(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(self._term_weights * terms, self._term_starts, axis=1)

    def _expected(self, at: _Pass) -> np.ndarray:
        """The events that the model expects of each slot."""
        sets, hazards = self._sets, np.zeros_like(at.risks)
        hazards[:, sets.tie_ends] = self._by_tie(1 / at.shares) / at.at_risk
        hazards = sets.running_sums(hazards[:, None], at.levels, backwards=True)[:, 0]
        if self._tied:
            spared = self._by_tie(self._fractions / at.shares) / at.at_risk
            hazards[:, sets.event_slots] -= spared.take(self._tie_of_event, axis=1)
        return hazards * at.risks

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        return self._pass(scores).value

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        at, sets = self._pass(scores), self._sets
        expected = self._expected(at).take(sets.slots, axis=1)
        return at.value, (expected - sets.events[sets.slots])[:, None, :], expected

    def row_terms(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> RowTerms:
        """A row's share is its score residual. Ties are taken as Breslow takes them."""
        at, sets = self._pass(scores[None]), self._sets
        values = np.vstack([values, np.ones(values.shape[1])]).take(sets.rows, axis=1)
        sums = sets.running_sums(values[None] * at.risks, at.levels)[0]
        means, steps = sums[:, sets.tie_ends] / at.at_risk, np.zeros((1, *values.shape))
        steps[0][:, sets.tie_ends] = means * self._tie_weights / at.at_risk
        # What each slot is expected to add to the sum of the events' means; and last, to the
        # events.
        expected = sets.running_sums(steps, at.levels, backwards=True)[0] * at.risks
        leans = values * expected[-1] - expected
        shares = leans - values * sets.events
        shares[:, sets.event_slots] += sets.events[sets.event_slots] * means[:, self._tie_of_event]
        terms = shares[:-1], leans[:-1], expected[-1:], expected[-1:] - sets.events
        return RowTerms(*(each[:, sets.slots] for each in terms))

    def expand(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> Triple:
        at, sets = self._pass(scores), self._sets
        expected, values = self._expected(at)[:, None, :], values.take(sets.rows, axis=2)
        gradient, hessian = (
            products(values, expected - sets.events),
            products(values * expected, values),
        )
        values *= at.risks[:, None, :]
        within = sets.tie_sums(values) / at.at_risk[:, None, :] if self._tied else None
        means = sets.running_sums(values, at.levels).take(sets.tie_ends, axis=2)
        means /= at.at_risk[:, None, :]
        if within is None:
            return at.value, gradient, hessian - products(means * self._tie_weights, means)
        a, b, c = (self._by_tie(self._fractions**k / at.shares**2)[:, None, :] for k in range(3))
        hessian -= products(a * means - b * within, means) + products(
            c * within - b * means, within
        )
        return at.value, gradient, hessian
