"""The mean negative log partial likelihood of Cox's model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.batches import products
from skmosparse._model.blocks import count_off
from skmosparse._model.losses.base import Bend, Family, Index, Loss, RowTerms, Triple
from skmosparse._model.losses.late_entry import IntervalSets
from skmosparse._model.losses.risk_sets import NestedSets, Risks, RiskSets

#: The columns of `y`. A row with a whole weight stands for so many `COUNT`s, and otherwise for one.
#: `ENTRY` is there only if it was given.
TIME, EVENT, STRATUM, COUNT, ENTRY = range(5)


def risk_sets(y: np.ndarray, weights: np.ndarray) -> RiskSets:
    shared = y[:, TIME], y[:, EVENT], y[:, STRATUM], weights
    return IntervalSets(y[:, ENTRY], *shared) if y.shape[1] > ENTRY else NestedSets(*shared)


@dataclass(frozen=True)
class Cox(Family):
    """`y` has the columns `TIME`, `EVENT`, `STRATUM`, `COUNT` and maybe `ENTRY`."""

    efron: bool
    has_greatest_curvature = False
    has_balanced_planes = True

    def loss(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> Loss:
        return CoxLoss(y, weights, self.efron)

    def parameters(self) -> dict[str, Any]:
        return {"ties": "efron" if self.efron else "breslow"}


class _Pass(NamedTuple):
    """What the value, the gradient and the Hessian share."""

    value: np.ndarray
    risks: Risks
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
        self._sets = sets = risk_sets(y, weights)
        self._event_weights = sets.events[sets.event_slots]
        self.curvature_at_zero = float(sets.events.sum())
        counts = y[sets.rows[sets.event_slots], COUNT]
        n_terms = sets.tie_sums(counts).astype(np.intp) if efron else np.ones_like(sets.tie_starts)
        self._ties, places = count_off(n_terms)
        self._term_starts = np.cumsum(n_terms) - n_terms
        self._fractions = places / n_terms[self._ties]
        self._tie_weights = sets.tie_sums(self._event_weights)
        self._term_weights = (self._tie_weights / n_terms)[self._ties]
        self._tied, self._tie_of_event = bool(self._fractions.any()), sets.tie_of_event
        # With this, risk sets count rows rather than shares of the weight, as the textbook's do.
        self._constant = -self._event_weights @ np.log(self._event_weights / counts)
        at_zero = float(self.value(np.zeros((1, 1, len(y))), slice(None))[0])
        self.at_zero = at_zero if at_zero > 1e-12 * self.curvature_at_zero else 0.0

    def for_user(self, coefs: np.ndarray, intercepts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return coefs, np.zeros_like(intercepts)

    def _pass(self, scores: np.ndarray) -> _Pass:
        sets = self._sets
        scores = scores[:, 0].take(sets.rows, axis=1)
        risks = sets.risks(scores)
        of_events = scores.take(sets.event_slots, axis=1)
        below = risks.levels.take(self._tie_of_event, axis=1) - of_events
        value = np.log(risks.at_risk) @ self._tie_weights + below @ self._event_weights
        value += self._constant
        shares = np.ones((1, len(self._ties)))
        if self._tied:
            tied = sets.tie_sums(risks.of_events) / risks.at_risk
            shares = 1 - self._fractions * tied.take(self._ties, axis=1)
            value += np.log(shares) @ self._term_weights
        return _Pass(value, risks, shares)

    def _by_tie(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(self._term_weights * terms, self._term_starts, axis=1)

    def _expected(self, at: _Pass) -> np.ndarray:
        """The events that the model expects of each slot."""
        sets, risks = self._sets, at.risks
        hazards = self._by_tie(1 / at.shares) / risks.at_risk
        expected = sets.over_ties(risks, hazards[:, None])[:, 0]
        if self._tied:
            spared = self._by_tie(self._fractions / at.shares) / risks.at_risk
            expected[:, sets.event_slots] -= (
                spared.take(self._tie_of_event, axis=1) * risks.of_events
            )
        return expected

    def value(self, scores: np.ndarray, rows: Index) -> np.ndarray:
        return self._pass(scores).value

    def derivatives(self, scores: np.ndarray, rows: Index) -> Triple:
        return self.linearised(scores)[0]

    def linearised(self, scores: np.ndarray) -> tuple[Triple, Bend]:
        at, sets = self._pass(scores), self._sets
        expected = self._expected(at).take(sets.slots, axis=1)

        def bend(moves: np.ndarray) -> np.ndarray:
            values = moves.take(sets.rows, axis=2).repeat(len(expected), axis=0)
            (_, of_sets), *tied = self._means(at, values)
            at_risk = at.risks.at_risk[:, None]
            shared = sets.over_ties(at.risks, of_sets / at_risk)
            for _, of_ties in tied:
                by_event = (of_ties / at_risk).take(self._tie_of_event, axis=2)
                shared[:, :, sets.event_slots] += by_event * at.risks.of_events[:, None]
            return expected[:, None] * moves - shared.take(sets.slots, axis=2)

        return (at.value, (expected - sets.events[sets.slots])[:, None, :], expected), bend

    def row_terms(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> RowTerms:
        """A row's share is its score residual."""
        at, sets = self._pass(scores[None]), self._sets
        (_, (residuals,), expected), bend = self.linearised(scores[None])
        (leans,), values = bend(values[None]), values.take(sets.rows, axis=1)
        # An event is compared with the mean over the terms of its tie.
        parts = zip(self._means(at, values[None]), (1, -self._fractions), strict=False)
        means = sum(each[0] * self._by_tie(k / at.shares) for (each, _), k in parts)
        observed = values * sets.events
        observed[:, sets.event_slots] -= (
            self._event_weights * (means / self._tie_weights)[:, self._tie_of_event]
        )
        return RowTerms(leans - observed[:, sets.slots], leans, expected, residuals)

    def expand(self, values: np.ndarray, scores: np.ndarray, rows: Index) -> Triple:
        at, sets = self._pass(scores), self._sets
        expected, values = self._expected(at)[:, None, :], values.take(sets.rows, axis=2)
        gradient = products(values, expected - sets.events)
        by_tie = self._means(at, values)
        values *= np.sqrt(np.maximum(expected, 0))
        hessian = products(values, values)
        for means, weighted in by_tie:
            hessian -= products(weighted, means)
        return at.value, gradient, hessian

    def _means(self, at: _Pass, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The means of `values` over each risk set and, under Efron's ties, the tie's own part.

        Each comes with what it is multiplied by in the Hessian.
        """
        sets, at_risk = self._sets, at.risks.at_risk[:, None, :]
        means = sets.over_sets(at.risks, values) / at_risk
        if not self._tied:
            return [(means, means * self._tie_weights)]
        of_events = values.take(sets.event_slots, axis=2) * at.risks.of_events[:, None, :]
        within = sets.tie_sums(of_events) / at_risk
        a, b, c = (self._by_tie(self._fractions**k / at.shares**2)[:, None, :] for k in range(3))
        return [(means, a * means - b * within), (within, c * within - b * means)]
