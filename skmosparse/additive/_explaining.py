"""An estimator's descriptions of a fit, in terms of the raw table's columns."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._fitted.describing import reading_table, summarised, thresholds_table, unused_table
from skmosparse._fitted.summary import Summary, Table, as_ratio
from skmosparse._model.inputs import number_groups
from skmosparse.additive._curve import Curve, Term
from skmosparse.additive._refitting import costs
from skmosparse.additive._state import chosen_of, encoding_of, finals_of, has_pairs, numbers_of
from skmosparse.additive._wording import contrast, shape_in_words, spans
from skmosparse.estimators._problem import Data
from skmosparse.estimators._state import facts_of, fit_of

_ON_ERRORS = "SparseParetoStabilitySelector gives p-values that allow for the search."


def summary(model: Any, feature_names: Collection[str] | None) -> Summary:
    encoding, chosen = encoding_of(model), chosen_of(model).named(feature_names)
    fit, ratio_name = fit_of(model.estimator_), chosen.link.ratio_name
    written = as_ratio if ratio_name else "{:+.3g}".format
    covariates, rows = encoding.owners[fit.covariates], []
    for term in chosen.terms:
        name = " × ".join(chosen.header.marked(term.columns, covariates))
        figure, between, span = "", "", spans(term).max()
        if isinstance(term, Curve):
            quartiles = encoding.bases[encoding.first(term.basis.column)].quartiles
            differences, between = contrast(term, quartiles)
            output = np.abs(differences).argmax()
            figure = written(differences[output])
            between += f", for {chosen.output_names[output]}" * (len(differences) > 1)
        span = f"{as_ratio(span)}-fold" if ratio_name else f"{span:.3g}"
        rows.append([name, shape_in_words(term), f"{term.effect:.3g}", figure, between, span])
    header = ["column", "term", "effect", ratio_name or "difference", "between", "span"]
    key = (
        f"The effect is a term's standard deviation, in the {chosen.link.score_name}. The "
        f"{header[3]} compares a column's quartiles, or a level with the commonest"
        f"{', without the pairs' * has_pairs(model)}. The span is from the term's lowest value to "
        "its highest."
    )
    unused = unused_table(encoding.unused, encoding.header, feature_names)
    others = thresholds_table(chosen.link), reading_table(chosen), unused
    title = f"{type(model).__name__} of {type(model.estimator_).__name__}"
    terms: list[str | Table] = [Table(header, rows, n_words=2), key] if rows else []
    on_errors = None if np.isin(chosen.columns, covariates).all() else _ON_ERRORS
    return summarised(title, facts(model), *terms, *others, on_errors=on_errors)


def facts(model: Any) -> dict[str, str]:
    """Those of the search, brought up to date by the final fit."""
    found = facts_of(model.estimator_)
    finished = finals_of(model).current
    fit = fit_of(model.estimator_)
    if fit.whole_facts is not None or (finished is None and not fit.pick.point):
        return found
    if finished is None:
        return found | {"Terms": "those of a point of the front, as the search saw them"}
    covariates = encoding_of(model).owners[fit.covariates]
    n_chosen = sum(min(each) not in covariates for each in _features(model).values())
    stale = ["Ridge penalty"]
    if n_chosen:
        stale += ["Empty model", "No feature added", "Far values"]
    found = {name: fact for name, fact in found.items() if name not in stale} | {
        "Features": f"{n_chosen} of {found['Features'].split()[-1]}",
        "Training loss": f"{finished.loss:.4g}, {found['Training loss'].partition(', ')[2]}",
    }
    if fit.pick.point and not n_chosen:
        found["No feature added" if len(covariates) else "Empty model"] = (
            "the final fit bears out none of the search's columns"
        )
    return found | ({"Pairs": str(len(finished.surfaces))} if finished.surfaces else {})


def _features(model: Any) -> dict[Any, frozenset[int]]:
    """The chosen columns, by the name or the label of what `s` counts."""
    encoding, columns = encoding_of(model), chosen_of(model).columns
    labels = encoding.feature_labels
    groups = number_groups(encoding.labels, len(labels))[columns]
    members = (columns[groups == group].tolist() for group in np.unique(groups))
    return {labels[each[0]]: frozenset(each) for each in members}


def variances(chosen: ChosenModel[Any]) -> np.ndarray:
    """Of each column's terms over the training rows. A pair's is split between its two."""
    found = np.zeros(chosen.header.width)
    for term in chosen.terms:
        found[list(term.columns)] += term.effect**2 / len(term.columns)
    return found


def importances(chosen: ChosenModel[Term]) -> np.ndarray:
    effects = np.sqrt(variances(chosen))
    return effects / (effects.sum() or 1)


def feature_table(model: Any, data: Data) -> dict[str, Any]:
    (X, y, sample_weight, params), encoding, features = data, encoding_of(model), _features(model)
    if (X is None) != (y is None) or (X is None and (sample_weight is not None or params)):
        raise ValueError("Pass both X and y, with any sample_weight, or no data at all.")
    members = [sorted(each) for each in features.values()]
    effects = np.sqrt(variances(chosen_of(model)))
    table: dict[str, Any] = {
        "feature": list(features),
        "effect": effects[[each[0] for each in members]],
    }
    if encoding.labels:
        table["columns"] = [encoding.header.shown(each).tolist() for each in members]
        table["effect"] = [effects[each].tolist() for each in members]
    supports = model.pareto_supports_[min(len(model.pareto_alphas_) - 1, 1) :]
    table["front_share"] = np.array([supports[:, each].any(axis=1).mean() for each in members])
    if X is None:
        return table
    if finals_of(model).current is None:
        numbers = numbers_of(model, X)
        found = model.estimator_.feature_table(numbers, y, sample_weight=sample_weight, **params)
        return table | {name: found[name] for name in ("drop_cost", "substitute", "swap_cost")}
    dropped, substitutes, swapped = costs(model, data, list(features.values()))
    labels = encoding.feature_labels
    names = [None if k is None else labels[k] for k in substitutes]
    return table | {"drop_cost": dropped, "substitute": names, "swap_cost": swapped}


def size_table(model: Any) -> dict[str, Any]:
    encoding, finals, fit = encoding_of(model), finals_of(model), fit_of(model.estimator_)
    table = model.estimator_.size_table() | {"features": encoding.names_in(fit.best_of_each_size())}
    for place, size in enumerate(fit.candidates.sizes):
        if finished := finals.of_size(size):
            table["features"][place] = encoding.header.shown(finished.columns).tolist()
            table["loss"][place] = finished.loss
    return table
