"""Between an estimator and the record of its fit. No other module touches that attribute."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, SupportsIndex, TypeVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmosparse._choosing.rules import can_choose, check_tolerance
from skmosparse._fitted import describing
from skmosparse._fitted.chosen import ChosenModel, Slopes
from skmosparse._fitted.fit import Fit, Pick
from skmosparse._responses.base import Response, Targets
from skmosparse._runtime.checks import check_count, check_index

E = TypeVar("E", bound=Any)
R = TypeVar("R", bound=Response, covariant=True)


def fit_of(model: Any) -> Fit:
    if "_fit" not in vars(model):
        check_is_fitted(model, "best_index_")
    return model._fit  # noqa: SLF001


class _Responding(Protocol[R]):
    def _response(self, targets: Targets) -> R: ...


def response_for(model: _Responding[R], targets: Targets) -> R:
    return model._response(targets)  # noqa: SLF001


def link_of(model: _Responding[R]) -> R:
    """The response of a fitted estimator, at its chosen point."""
    fit = fit_of(model)
    point = slice(fit.pick.point, fit.pick.point + 1)
    return replace(
        response_for(model, fit.targets._replace(classes=getattr(model, "classes_", None))),
        scored_with=fit.scored_with,
        hazards=fit.hazards and fit.hazards.of_points(fit.pick.size_index, point),
    )


def chosen_of(model: Any) -> ChosenModel[Slopes]:
    """It is made from `coef_` and `intercept_`, which a user may have rounded or shifted."""
    link, coef = link_of(model), np.atleast_2d(model.coef_)
    used = np.flatnonzero(coef.any(axis=0) | model.support_)
    slopes = Slopes(tuple(used.tolist()), coef[:, used])
    intercept = np.broadcast_to(model.intercept_, len(coef)).astype(float)
    return ChosenModel(fit_of(model).header, link, intercept, [slopes])


def facts_of(model: Any) -> dict[str, str]:
    fit = fit_of(model)
    return describing.facts_of(fit, link_of(model), fit.header.group_labels(model.feature_groups))


def adopt(model: Any, fit: Fit, function: Callable[[Any], int] | None = None) -> None:
    """Give `model` the record and the public attributes of `fit`, and let a `function` choose."""
    vars(model).update(_attributes(fit), _fit=fit)
    if function is not None:
        # It sees a whole fitted estimator, at the default rule's point.
        point = check_index(function(model), len(fit.front), "The result of selection")
        adopt(model, replace(fit, pick=fit.pick.overruled(point)))


def _attributes(fit: Fit) -> dict[str, Any]:
    """None of them shares an array with the record."""
    front, point, targets = fit.front, fit.pick.point, fit.targets
    coef, intercepts = fit.widened(front.coefs[point]), front.intercepts.copy()
    intercept = intercepts[point].copy()
    if len(coef) == 1:
        intercepts = intercepts[:, 0]
        if targets.classes is None or targets.ranks:  # as in scikit-learn, logistic keeps the axis
            coef, intercept = coef[0], intercept[0]
    times = None if targets.unique_times is None else targets.as_times(targets.unique_times)
    noted = {"classes_": targets.classes, "unique_times_": times}
    return {
        **fit.header.attributes(),
        **{name: value.copy() for name, value in noted.items() if value is not None},
        "coef_": coef,
        "intercept_": intercept,
        "support_": fit.supports(point),
        "s_": fit.size,
        "best_index_": point,
        "pareto_objectives_": front.objectives.copy(),
        "pareto_alphas_": front.alphas.copy(),
        "pareto_intercepts_": intercepts,
        "pareto_scores_": fit.pick.scores.copy(),
        "n_iter_": fit.n_iter,
    }


def with_fit(
    model: E, fit: Fit, function: Callable[[Any], int] | None = None, **parameters: Any
) -> E:
    """A copy of `model` that has this record, and shares all but these `parameters` with it."""
    twin = object.__new__(type(model))
    vars(twin).update(vars(model) | parameters)
    adopt(twin, fit, function)
    return twin


def chosen_by(model: E, fit: Fit, rule: Any, s: int | None, **parameters: Any) -> E:
    """A copy of `model` at the point of `fit` that a named rule or a function chooses."""
    function = rule if callable(rule) else None
    name = "auto" if function else rule
    pick = Pick.by_rule(name, fit.candidates, s, check_tolerance(model.size_tolerance))
    return with_fit(model, replace(fit, pick=pick), function, **parameters)


def moved_to(model: E, point: int) -> E:
    return with_fit(model, fit_of(model).at(point))


def selected(
    model: E, choice: SupportsIndex | str | None, s: SupportsIndex | None, tolerance: float | None
) -> E:
    fit = fit_of(model)
    if tolerance is not None:
        if s is not None or not (choice is None or isinstance(choice, str)):
            raise ValueError("size_tolerance chooses the size, so it cannot go with s or an index.")
        model = with_fit(model, fit, size_tolerance=tolerance)
    sizes, size = fit.candidates.sizes, None if s is None else check_count(s, "s")
    if size is not None and size not in sizes:
        raise ValueError(f"s={size} was not fitted. The sizes are {list(sizes)}.")
    if isinstance(choice, str):
        return chosen_by(model, fit, choice, size, selection=choice)
    # A compact model keeps just its own point and the empty one: `selection` is for refits.
    rule = "min_loss" if fit.header.is_compact else model.selection
    size_index = sizes.index(size or fit.size)
    n_points = len(fit.candidates.fronts[size_index])
    if tolerance is not None or can_choose("auto" if callable(rule) else rule, fit.candidates):
        if choice is None or size not in (None, fit.size):
            model = chosen_by(model, fit, rule, size)
    else:  # a model of an early format keeps what its own rule chose
        size_index = fit.pick.best_size_index if size is choice is None else size_index
        pick = fit.pick.at_size(size_index, len(fit.candidates.fronts[size_index]))
        model = with_fit(model, replace(fit, pick=pick))
    if choice is None:
        return model
    return moved_to(model, check_index(choice, n_points, "choice, unless a rule's name,"))
