"""Moves a chosen threshold to where the rows say that it should be, and keeps it round."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._tables.columns import Column
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse.additive._levels import Evidence
from skmosparse.scorecard._conditions import Condition, Wishes, between
from skmosparse.scorecard._points import Card, CardSearch

#: Thresholds within this much log-likelihood of the best are as good, as in a 95% interval, and the
#: roundest of them is taken. A threshold moves only to gain twice as much, since the best of very
#: many is about this far ahead by chance.
AS_GOOD = 2.0


class Likelihood(NamedTuple):
    y: np.ndarray
    evidence: Evidence
    n_observations: float

    def by_row(self, scores: np.ndarray) -> np.ndarray:
        weights = self.evidence.weights * (self.n_observations / self.evidence.weights.sum())
        return weights * (self.y * scores - np.logaddexp(0, scores))


def refined(
    card: Card,
    conditions: list[Condition],
    asked: dict[int, Column],
    wishes: list[Wishes],
    likelihood: Likelihood,
    limits: np.ndarray,
    alpha: float,
) -> tuple[Card, list[Condition]]:
    """Move each threshold in turn, and then find the points anew, while that gains."""
    limits, (y, evidence, _) = limits[:, card.support], likelihood
    while conditions:
        moved, met = list(conditions), np.array([k.met(asked[k.column]) for k in conditions], float)
        for k, condition in enumerate(conditions):
            column, step = asked[condition.column], card.scale * card.points[k]
            without = card.scale * card.points @ met + card.intercept - step * met[k]
            gains = likelihood.by_row(without + step) - likelihood.by_row(without)
            found = _moved(condition, column, wishes[condition.column], gains, evidence.counts)
            if found not in moved:
                moved[k], met[k] = found, found.met(column)
        if moved == conditions:
            break
        rival = CardSearch(met.T, y, evidence.weights, limits, alpha).best([np.arange(len(met))], 0)
        if rival.value >= card.value:
            break
        card = rival
        conditions = [moved[k] for k in rival.support]
        limits = limits[:, rival.support]
    return card, conditions


def _moved(
    condition: Condition, column: Column, wishes: Wishes, gains: np.ndarray, counts: np.ndarray
) -> Condition:
    """`gains` has what each row would add to the log-likelihood by meeting the `condition`."""
    if condition.threshold is None or wishes.thresholds is not None:
        return condition
    rows = ~column.without(wishes.specials).gaps & (counts > 0)
    values, places = np.unique(column.values[rows], return_inverse=True)

    def beyond_each_cut(by_row: np.ndarray) -> np.ndarray:
        return np.cumsum(np.bincount(places, by_row[rows])[::-1])[::-1][1:]

    n_beyond = beyond_each_cut(counts)
    has_rows = np.minimum(n_beyond, counts[rows].sum() - n_beyond) >= LEAST_ROWS
    fits = np.where(has_rows, beyond_each_cut(gains), -np.inf)
    if not has_rows.any() or fits.max() < gains[rows] @ condition.met(column)[rows] + 2 * AS_GOOD:
        return condition
    best, worse = fits.argmax(), np.flatnonzero(fits < fits.max() - AS_GOOD)
    first = worse[worse < best].max(initial=-1) + 1
    last = worse[worse > best].min(initial=len(fits))
    threshold = between(column, values[first], values[last])
    return condition.beyond(threshold, wishes.specials, column.precision)
