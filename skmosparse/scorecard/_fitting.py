"""One fit of a card: offer conditions to a logistic front, and round its best supports."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._fitted.describing import how_chosen, rows_by_class, why_empty
from skmosparse._model.anchors import AnchoredTable, Placed
from skmosparse._model.rows import Rows
from skmosparse._runtime.checks import check_count
from skmosparse._tables.columns import Column
from skmosparse._tables.schema import LEAST_ROWS, Field
from skmosparse._tables.training import TrainingTable
from skmosparse.additive._levels import places_of
from skmosparse.additive._options import as_values, read_columns, read_evidence, read_lists
from skmosparse.estimators._classifier import SparseParetoLogisticRegression
from skmosparse.estimators._fitting import fit_estimator
from skmosparse.estimators._state import fit_of
from skmosparse.scorecard._card import CardFit, Points, Unforeseen
from skmosparse.scorecard._conditions import Condition, Wishes, offer_for
from skmosparse.scorecard._points import Card, CardSearch
from skmosparse.scorecard._refining import AS_GOOD, Likelihood, refined

#: The front serves only for its supports and its penalty. So many of the supports are rounded.
_N_POINTS, _N_SUPPORTS = 40, 6


def fit_card(model: Any, X: Any, y: Any, sample_weight: Any, groups: Any) -> CardFit:
    """It also gives `model` its public attributes."""
    most = check_count(model.max_points, "max_points")
    front = SparseParetoLogisticRegression(
        model.s,
        n_points=_N_POINTS,
        standardize=False,
        sample_weight_kind=model.sample_weight_kind,
        random_state=model.random_state,
    )
    table = TrainingTable(model, X)
    as_levels, directions = read_columns(model, table.header, X)
    evidence, seen = read_evidence(front, table, as_levels, y, sample_weight, {"groups": groups})
    rows, response = seen.rows, seen.response
    assert isinstance(rows, Rows)
    if not response.has_one_output(rows):
        raise ValueError(
            f"Only binary classification is supported by {type(model).__name__}, but y has "
            f"{rows.y.max() + 1} classes. Use SparseParetoAdditiveModel."
        )
    specials = read_lists(model.special_values, table.header, X, "special_values")
    thresholds = read_lists(model.thresholds, table.header, X, "thresholds")
    offers, wishes, unused = [], [], {}
    for k in range(table.header.width):
        column = table.read(k, as_levels[k])
        codes = as_values(specials.get(k, ()), column, "special_values")
        given = as_values(thresholds[k], column, "thresholds") if k in thresholds else None
        wishes.append(Wishes(int(directions[k]), k in specials, codes, given))
        if isinstance(offer := offer_for(column, k, wishes[k], evidence), str):
            unused[column.name] = offer
        else:
            offers.append(offer)
    candidates = [condition for offer in offers for condition in offer.conditions]
    # With no condition, a constant one gives the empty card.
    constant = Placed(np.zeros((1, 1)), np.zeros(len(rows.y), np.uint8))
    met = AnchoredTable([offer.met for offer in offers] or [constant])
    signs = np.array([sign for offer in offers for sign in offer.signs] or [0])
    limits = most * np.array([np.where(signs > 0, 0, -1), np.where(signs < 0, 0, 1)])
    front.bounds = {int(k): (0, None) if signs[k] > 0 else (None, 0) for k in signs.nonzero()[0]}
    # The conditions are too coarse to show copies, or to tell them from rows that merely agree.
    front.sample_weight_kind = "relative" if seen.n_copies else front.sample_weight_kind
    fit_estimator(front, met, rows.y, evidence.weights, {"groups": evidence.groups}, "point")
    card = _best_card(front, met, rows.y, evidence.weights, limits)

    offered = [candidates[k] for k in card.support]
    asked = {k: table.read(k, as_levels[k]) for k in {each.column for each in offered}}
    model.alpha_ = float(front.pareto_alphas_[front.best_index_])
    likelihood = Likelihood(rows.y, evidence, fit_of(front).candidates.summary.n_observations)
    card, offered = refined(card, offered, asked, wishes, likelihood, limits, model.alpha_)
    conditions, model.points_ = _with_positive_points(card, offered, asked, evidence.weights > 0)
    columns = [each.column for each in conditions]
    model.classes_, model.scale_ = response.targets.classes, float(card.scale)
    model.intercept_ = float(card.intercept + card.scale * card.points[card.points < 0].sum())
    model.support_ = np.isin(np.arange(table.header.width), columns)
    model.conditions_ = list(map(Condition.in_words, conditions, table.header.shown(columns)))

    schema = tuple(
        _field(asked[k], conditions, k, evidence.counts, wishes[k]) if k in columns else None
        for k in range(table.header.width)
    )
    facts = _facts(front, len(columns), len(candidates))
    by_class = np.bincount(rows.y, evidence.counts * (evidence.weights > 0))
    facts["Classes"] = rows_by_class(model.classes_, by_class)
    fit = CardFit(table.header, schema, conditions, np.zeros(0), facts, unused)
    fit = fit._replace(unforeseen=_unforeseen(fit.chosen(model), asked, likelihood))
    n_totals = model.points_.sum() + 1
    terms = (term.of(asked[term.columns[0]]) for term in fit.chosen(model).terms)
    totals = sum(terms, np.zeros(len(rows.y), dtype=int))
    counts = [np.bincount(totals, evidence.weights * k, n_totals) for k in (1, rows.y)]
    return fit._replace(counts=np.array(counts))


def _unforeseen(
    card: ChosenModel[Points], asked: dict[int, Column], likelihood: Likelihood
) -> tuple[Unforeseen, ...]:
    """Gaps keep the conditions' words if the fit had enough of them. So do rare and new levels, if
    the rare ones fit clearly better by those words than by the column's average.
    """
    weights, counts = likelihood.evidence[:2]
    columns = [asked[term.columns[0]] for term in card.terms]
    by_words = list(map(Points.of, card.terms, columns))
    scores, found = card.scale * np.sum(by_words, axis=0) + card.intercept, []
    for term, column, points in zip(card.terms, columns, by_words, strict=True):
        field, shares = card.schema[term.columns[0]], [k.met(column) for k in term.conditions]
        assert field is not None
        are_gaps_new = bool(counts @ column.gaps < LEAST_ROWS)
        own = Unforeseen(are_gaps_new, places_of(field.levels), shares @ weights / weights.sum())
        change = term._replace(unforeseen=own._replace(gaps=False)).of(column) - points
        lost = (likelihood.by_row(scores) - likelihood.by_row(scores + card.scale * change)).sum()
        found.append(own._replace(known_levels={}) if lost > AS_GOOD else own)
    return tuple(found)


def _field(
    column: Column, conditions: Iterable[Condition], k: int, counts: np.ndarray, wishes: Wishes
) -> Field:
    """The card knows the levels that are common, those that it names, and all of an order."""
    levels: list[Any] = []
    ordered: list[Any] = []
    if column.kind == "level":
        common = list(compress(column.levels, column.totals(counts) >= LEAST_ROWS))
        named = [level for each in conditions if each.column == k for level in each.levels]
        ordered = list(column.without(wishes.specials).order or ()) if wishes.sign else []
        levels = list(dict.fromkeys([*(ordered or common + named), *wishes.specials]))
    return Field.of(column, counts, levels, len(ordered))


def _with_positive_points(
    card: Card, conditions: list[Condition], asked: dict[int, Column], counted_rows: np.ndarray
) -> tuple[tuple[Condition, ...], np.ndarray]:
    """Word each condition so that its points are positive, and put them in order."""
    lines = []
    for condition, points in zip(conditions, card.points.tolist(), strict=True):
        if points < 0:
            condition = condition.opposite(asked[condition.column].on_rows(counted_rows))
        lines.append((condition, abs(points)))
    lines.sort(key=lambda line: (line[0].column, line[0].threshold is None, line[0].threshold))
    return tuple(line[0] for line in lines), np.array([line[1] for line in lines], dtype=int)


def _best_card(
    front: Any, met: AnchoredTable, y: np.ndarray, weights: np.ndarray, limits: np.ndarray
) -> Card:
    """At the penalty of the `front`'s chosen point, from the supports that do best there."""
    if not front.best_index_:
        none = np.zeros(0, dtype=int)
        return Card(front.pareto_objectives_[0, 0], none, none, 0.0, front.intercept_[0])
    alpha = front.pareto_alphas_[front.best_index_]
    masks = front.pareto_supports_[1:][np.argsort(front.pareto_objectives_[1:] @ [1, alpha])]
    firsts = np.sort(np.unique(masks, axis=0, return_index=True)[1])[:_N_SUPPORTS]
    search = CardSearch(met, y, weights, limits, alpha)
    return search.best(map(np.flatnonzero, masks[firsts]), front.s_)


def _facts(front: Any, n_conditions: int, n_candidates: int) -> dict[str, str]:
    facts = {
        "Conditions": f"{n_conditions} of {n_candidates:,}",
        "Chosen": how_chosen(fit_of(front)),
    }
    return facts | ({} if front.best_index_ else {"Empty card": why_empty(fit_of(front))})
