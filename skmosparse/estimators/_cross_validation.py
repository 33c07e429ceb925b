"""Cross-validation of a front.

Each fold searches for its own supports: reusing those of the full data would leak the held-out
rows into the choice of features. Fold fronts are matched to the final one by ``alpha``.
"""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import check_consistent_length
from sklearn.utils.metadata_routing import process_routing

from skmosparse._runtime import Deadline, Run
from skmosparse._warn import warn
from skmosparse.estimators._scoring import make_scorer, score_points
from skmosparse.estimators._validation import Data
from skmosparse.solvers._sfsd import Settings

if TYPE_CHECKING:
    from skmosparse.estimators._base import SparseParetoEstimator

Split = tuple[np.ndarray, np.ndarray]


def splitter_params(model: SparseParetoEstimator, params: dict[str, Any]) -> dict[str, Any]:
    if params and get_config()["enable_metadata_routing"]:
        return dict(process_routing(model, "fit", **params).splitter.split)
    if unknown := sorted(set(params) - {"groups"}):
        raise TypeError(f"fit got unexpected keyword arguments: {unknown}.")
    return params


def make_splits(model: SparseParetoEstimator, data: Data, params: dict[str, Any]) -> list[Split]:
    """The folds that can be fitted and scored, without their weightless rows."""
    make_scorer(model.scoring, weighted=bool((data.sample_weight != 1).any()))
    check_consistent_length(data.y, params.get("groups"))
    rows = np.arange(len(data.y))
    if model.cv is None or isinstance(model.cv, Integral):
        # These folds are ours to make, so that a weightless row can be just like a dropped one.
        rows = np.flatnonzero(data.weights)
        params = {
            name: value if value is None else np.asarray(value)[rows]
            for name, value in params.items()
        }
    splitter = check_cv(model.cv, data.y[rows], classifier=is_classifier(model))
    X = data.X if len(rows) == len(data.y) else rows[:, None]
    splits = [
        tuple(rows[part][data.weights[rows[part]] > 0] for part in split)
        for split in splitter.split(X, data.y[rows], **params)
    ]
    if not splits:
        raise ValueError("cv gave no folds. A generator can be used only once: pass a list.")
    least = 2 if is_classifier(model) else 1
    usable = [
        (train, test)
        for train, test in splits
        if len(test) and len(np.unique(data.y[train])) >= least
    ]
    _report_lost_folds(len(splits), len(usable), "one class to train on, or no row to test on")
    return usable


def cross_validate(
    model: SparseParetoEstimator,
    data: Data,
    splits: list[Split],
    settings: Settings,
    seed: int,
    run: Run,
) -> tuple[np.ndarray, list[str]]:
    """The held-out scores of the model's points, (n_folds, k), and why each fold's run stopped."""
    job, tasks = (model._bare_copy(), model.pareto_alphas_, settings, seed, run.deadline), []
    for k, split in enumerate(splits):
        turns_left = -(-(len(splits) - k) // run.n_workers)
        tasks.append((*data, split, *job, 1 / turns_left))
    found, reasons = zip(*run.tasks(_score_fold, tasks, step="fold", prefer="threads"), strict=True)
    scores = np.array(found)
    scores = scores[np.isfinite(scores).all(axis=1)]
    _report_lost_folds(len(splits), len(scores), "scores that are undefined or not finite")
    return scores, list(reasons)


def _score_fold(
    X: Any,
    y: np.ndarray,
    weights: np.ndarray,
    sample_weight: np.ndarray,
    split: Split,
    template: SparseParetoEstimator,
    alphas: np.ndarray,
    settings: Settings,
    seed: int,
    deadline: Deadline,
    share_of_time: float,
) -> tuple[np.ndarray, str]:
    model, (train, test) = template._bare_copy(), split
    with Run(deadline.share(share_of_time)).active() as run:
        # Weighting the rows spares a copy of X. An index may repeat, as in a bootstrap.
        shares = weights * np.bincount(train, minlength=len(y))
        data = Data(X, y, shares, shares)
        reason = model._fit_front(model._make_problem(data), data, settings, seed, run)
        losses, halves = model.pareto_objectives_.T
        matches = np.append(0, (losses + alphas[1:, None] * halves).argmin(axis=1))
        distinct, places = np.unique(matches, return_inverse=True)
        points, held_out = (
            map(run.unless_abandoned, model._each_point(distinct)),
            (X[test], y[test]),
        )
        if model.scoring in (None, model._loss_scorer):
            # As in scikit-learn, class weights belong to the loss and never reach a scorer.
            given = (weights if model.scoring is None else sample_weight)[test]
            return np.array([p._held_out_score(*held_out, given) for p in points])[places], reason
        try:
            uneven = sample_weight[test] if (sample_weight != 1).any() else None
            return score_points(points, *held_out, model.scoring, uneven)[places], reason
        except ValueError:
            # Scorers of probabilities refuse a fold that lacks a rare class on either side.
            if not is_classifier(model) or np.array_equal(np.unique(y[test]), model.classes_):
                raise
            return np.full(len(alphas), np.nan), reason


def _report_lost_folds(n_folds: int, n_usable: int, cause: str) -> None:
    if not n_usable:
        raise ValueError(f"Every fold has {cause}. Change cv or scoring, or use selection='ric'.")
    if n_usable < n_folds:
        message = f"{n_folds - n_usable} of {n_folds} folds have {cause}, and are left out."
        warn(message)
