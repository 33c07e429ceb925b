"""Scoring many points of one front."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from sklearn.metrics import get_scorer
from sklearn.utils import check_consistent_length

from skmosparse._choosing.candidates import Candidates, TrainingSummary
from skmosparse._choosing.held_out import mean_losses
from skmosparse._fitted.fit import Fit, Pick
from skmosparse._fitted.training import Training
from skmosparse._model.anchors import AnchoredTable
from skmosparse._model.inputs import check_weights
from skmosparse._model.records import RidgeFront, scores_of
from skmosparse._model.rows import Rows
from skmosparse._responses.base import Response, Targets
from skmosparse._responses.grades import Grades
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.run import Run
from skmosparse._tables.header import Header
from skmosparse.estimators._predicting import numeric_table
from skmosparse.estimators._problem import Problem
from skmosparse.estimators._state import adopt, chosen_of, fit_of, link_of, moved_to, with_fit


def score_front(
    estimator: Any, X: Any, y: Any, scoring: Any, sample_weight: Any, by_row: dict[str, Any]
) -> np.ndarray:
    fit, link = fit_of(estimator), link_of(estimator)
    link.checked(by_row)
    if scoring is not None:
        X, y, sample_weight, by_row = gathered(X, y, sample_weight, by_row)
        link.require_given(**by_row)
    fit = replace(fit, scored_with=by_row)
    points = (with_fit(estimator, fit.at(k)) for k in range(len(fit.front)))
    return score_points(points, X, y, scoring, sample_weight)


def held_out_losses(
    estimator: Any, X: Any, y: Any, sample_weight: Any, by_row: dict[str, Any]
) -> np.ndarray:
    """The loss of every point on other data, in the units of `pareto_objectives_`."""
    link, given = link_of(estimator), {k: own for k, own in by_row.items() if own is not None}
    link.require_given(**given)
    X, y = numeric_table(estimator, X), link.encode(y, **link.checked(given))
    check_consistent_length(X, y)
    weights = check_weights(sample_weight, len(y))
    if isinstance(link, Grades):  # the family's loss would fit thresholds to these rows
        points = (moved_to(estimator, k) for k in range(len(estimator.pareto_alphas_)))
        logs = (link_of(each).predict_log_proba(chosen_of(each).scores(X)) for each in points)
        return -np.array([np.average(each[np.arange(len(y)), y], weights=weights) for each in logs])
    return mean_losses(link.family, fit_of(estimator).front, X, y, weights)


def make_scorer(scoring: Any, weighted: bool) -> Callable[..., float]:
    if scoring is None:
        return lambda model, X, y, **weights: model.score(X, y, **weights)
    if not (isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring must be one scorer or its name, got {scoring!r}.")
    scorer = get_scorer(scoring)
    if weighted and not _accepts_weights(scorer):
        raise ValueError(
            f"The rows have weights, so scoring must accept sample_weight, "
            f"and {scoring!r} does not."
        )
    return scorer


def needs_weights(scoring: Any, sample_weight: np.ndarray, were_given: bool) -> bool:
    """Whether a fold's scorer gets weights. Those of 0 and 1 need none: folds omit the zeros.

    If only copies have made them, a scorer that takes none counts each distinct row once.
    """
    scorer = make_scorer(scoring, weighted=were_given and not np.isin(sample_weight, (0, 1)).all())
    return bool((sample_weight != 1).any()) and _accepts_weights(scorer)


def _accepts_weights(scorer: Callable[..., float]) -> bool:
    # scikit-learn's scorers all take keywords, and pass them on to a metric that may not.
    metric = getattr(scorer, "_score_func", scorer)
    return any(
        name == "sample_weight" or parameter.kind is parameter.VAR_KEYWORD
        for name, parameter in inspect.signature(metric).parameters.items()
    )


def score_points(models: Iterable[Any], X: Any, y: Any, scoring: Any, weights: Any) -> np.ndarray:
    scorer = make_scorer(scoring, weights is not None)
    if callable(scoring) and isinstance(X, AnchoredTable):
        X = np.asarray(X)  # a function of the user's may do anything with it
    extra = {} if weights is None else {"sample_weight": weights}
    return np.array([scorer(model, X, y, **extra) for model in models], dtype=float)


def fold_scorer(
    estimator: Any, problem: Problem, sample_weight: object
) -> FoldScorer | Literal["loss"] | None:
    if estimator.scoring is None:
        return None
    if estimator.scoring == problem.response.loss_scorer:
        return "loss"
    assert isinstance(problem.rows, Rows)
    weighted = needs_weights(
        estimator.scoring, problem.rows.sample_weight, sample_weight is not None
    )
    # The splitter and the rule may not pickle, and a scorer has no use for them.
    parameters = estimator.get_params(deep=False) | {"cv": None, "selection": "auto"}
    return FoldScorer(type(estimator), parameters, problem.response, weighted)


class FoldScorer(NamedTuple):
    """The user's scorer, for the points of a fold's front. It must pickle."""

    kind: type
    parameters: dict[str, Any]
    response: Response
    weighted: bool

    def __call__(self, front: RidgeFront, train: Rows, held_out: Rows, run: Run) -> np.ndarray:
        (y, by_row), classes = self.response.decode(held_out.y), self.response.targets.classes
        # As in scikit-learn, class weights belong to the loss and never reach a scorer.
        weights = held_out.sample_weight if self.weighted else None
        points = (
            run.unless_abandoned(self._at(front.at(slice(k, k + 1)), train, by_row))
            for k in range(len(front))
        )
        try:
            return score_points(points, held_out.X, y, self.parameters["scoring"], weights)
        except ValueError:
            # Scorers of probabilities refuse a fold that lacks a rare class.
            if classes is None or len(np.unique(y)) == len(classes):
                raise
            return np.full(len(front), np.nan)

    def _at(self, point: RidgeFront, train: Rows, by_row: dict[str, Any]) -> Any:
        """A new estimator that predicts by this point, for rows with these other values."""
        width, response = train.n_columns, self.response
        summary = TrainingSummary(width, 0, 0, n_observations=1, n_outputs=1, dispersion=1)
        candidates = Candidates((1,), (point,), summary, held_out=None, several=False)
        targets = Targets(classes=response.targets.classes, ranks=response.targets.ranks)
        pick = Pick.by_rule("min_loss", candidates)
        fit = Fit(Header(width), targets, candidates, pick, Training({}), 0, scored_with=by_row)
        if targets.ranks:  # it needs thresholds to predict at all
            fit = replace(fit, hazards=response.hazards_of(scores_of([point], train), train))
        estimator = self.kind()
        vars(estimator).update(self.parameters)
        adopt(estimator, fit)
        return estimator
