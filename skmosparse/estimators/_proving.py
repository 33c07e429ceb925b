"""What branch and bound can prove of a fitted front."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skmosparse._choosing.auto import retested
from skmosparse._choosing.rules import can_choose
from skmosparse._model.linear import LinearModel
from skmosparse._model.records import scores_of
from skmosparse._model.rows import Rows
from skmosparse._runtime.checks import check_count, check_positive
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run
from skmosparse._runtime.warn import warn
from skmosparse.certify._alternatives import Alternatives
from skmosparse.certify._certificate import Certificate, make_certificate
from skmosparse.certify._proof import Proof, prove
from skmosparse.certify._shortlist import near_best
from skmosparse.estimators._problem import Data, Features, training_model, training_spec
from skmosparse.estimators._state import chosen_by, fit_of, link_of, moved_to, with_fit
from skmosparse.estimators._validation import check_points


def certify(estimator: Any, data: Data, points: Any, time_limit: float | None) -> Certificate:
    fit, deadline = fit_of(estimator), Deadline.after(time_limit, "time_limit")
    indices = check_points(points, len(fit.front), fit.pick.point)
    with Run(deadline).active() as run:
        model, rows = _bounded_model(estimator, data, run)
        proof = prove(model, fit.size, fit.front, indices, run)
    improved = _after(estimator, proof, rows)
    return make_certificate(indices, fit.front.objectives[:, 0], proof.bounds, improved)


def _bounded_model(estimator: Any, data: Data, run: Run) -> tuple[LinearModel, Rows]:
    model, rows, _ = training_model(estimator, data, run)
    family = link_of(estimator).family
    if len(model.blocks.unpenalised) and not family.has_balanced_planes:
        raise NotImplementedError(
            f"No lower bound is proven for the loss {type(family).__name__} beside an intercept or "
            "adjust_for, so that certify and alternatives could be wrong."
        )
    return model, rows


def _after(estimator: Any, proof: Proof, rows: Rows) -> Any:
    """A copy with the proof's front: at the rule's point, unless `select` had moved it."""
    fit = fit_of(estimator)
    if (proof.origins >= 0).all():
        return with_fit(estimator, fit)
    size_index = fit.pick.size_index
    repaired = fit.candidates.repaired(size_index, proof.front, proof.origins)
    candidates = retested(repaired, size_index)
    hazards = link_of(estimator).hazards_of(scores_of(candidates.fronts, rows), rows)
    rule = estimator.selection if callable(estimator.selection) else fit.pick.rule
    is_answerable = can_choose("auto" if callable(rule) else rule, candidates)
    rule = rule if is_answerable else "min_loss"
    twin = chosen_by(
        estimator, replace(fit, candidates=candidates, hazards=hazards), rule, fit.size
    )
    if fit.pick.is_best_of_its_size and is_answerable:
        return twin
    within = proof.front.objectives[:, 1] <= fit.front.objectives[fit.pick.point, 1]
    return moved_to(twin, np.flatnonzero(within)[-1])


def alternatives(
    estimator: Any,
    data: Data,
    within: float,
    limit: int,
    time_limit: float | None,
    feature_names: Collection[str] | None,
) -> Alternatives:
    fit, spec, link = fit_of(estimator), training_spec(estimator), link_of(estimator)
    if spec.bounds is not None:
        raise ValueError(
            "alternatives does not work with bounds, under which many supports are the same "
            "model. feature_table(X, y) shows the best swaps."
        )
    features = Features.of(estimator, fit.header, spec)
    if feature_names is not None and estimator.feature_groups is None:
        features = Features.of(estimator, fit.header.named(feature_names), spec)
    within = check_positive(within, "within", allow_zero=True)
    limit, deadline = check_count(limit, "limit"), Deadline.after(time_limit, "time_limit")
    with Run(deadline).active() as run:
        model, rows = _bounded_model(estimator, data, run)
        fronts, complete = near_best(model, fit.size, fit.front, fit.pick.point, within, limit, run)
    if not complete:
        warn("alternatives stopped at time_limit, and may have missed some supports.")
    supports = np.zeros((len(fronts), fit.header.width), dtype=bool)
    for support, front in zip(supports, fronts, strict=True):
        support[front.columns] = True
    fits = [
        fit.ending_in(front, link.hazards_of(scores_of([front], rows), rows)) for front in fronts
    ]
    # The copy is safe from a later fit of this estimator.
    template = with_fit(estimator, fit, selection="min_loss")
    return Alternatives(
        supports=supports,
        losses=np.array([front.objectives[-1, 0] for front in fronts]),
        complete=complete,
        _features=[features.names(front.columns) for front in fronts],
        _chosen=features.names(np.flatnonzero(estimator.support_)),
        _empty_loss=fit.front.objectives[0, 0],
        _fits=fits,
        _make=partial(with_fit, template),
    )
