"""Cross-validation of a front.

Each fold searches for its own supports: reusing those of the full data would leak the held-out
rows into the choice of features. Fold fronts are matched to the final one by ``alpha``.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from skmosparse._model.build import Spec, build_model
from skmosparse._model.losses.base import Family
from skmosparse._model.records import RidgeFront, Rows
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.pieces import PIECE, slices
from skmosparse._runtime.run import Run
from skmosparse._runtime.warn import warn
from skmosparse.solvers._driver import fit_front
from skmosparse.solvers._settings import Settings

#: The rows to train on, and those to test on.
Split = tuple[np.ndarray, np.ndarray]


class Scorer(Protocol):
    def __call__(
        self, front: RidgeFront, held_out: Rows, y_train: np.ndarray, run: Run
    ) -> np.ndarray:
        """A score for each point: greater is better, and NaN is undefined."""


class LossScorer(NamedTuple):
    """Minus the held-out loss, in the unit of scikit-learn's scorer for it."""

    family: Family
    #: Whether class weights count, as well as sample weights.
    by_class_too: bool

    def __call__(
        self, front: RidgeFront, held_out: Rows, y_train: np.ndarray, run: Run
    ) -> np.ndarray:
        weights = held_out.weights if self.by_class_too else held_out.sample_weight
        weights = weights * self.family.scorable(y_train, held_out.y)
        if not weights.any():
            return np.full(len(front), np.nan)
        losses = mean_losses(self.family, front, held_out.X, held_out.y, weights)
        return -self.family.score_unit(front.coefs.shape[1]) * losses


class FoldJob(NamedTuple):
    """What every fold does. It must pickle."""

    spec: Spec
    settings: Settings
    seed: int
    scorer: Scorer


def cross_validate(
    job: FoldJob, rows: Rows, splits: list[Split], alphas: np.ndarray, run: Run
) -> tuple[np.ndarray, list[str]]:
    """The held-out scores at `alphas`, (n_folds, k), and why each fold's run stopped."""
    tasks = []
    for k, split in enumerate(splits):
        turns_left = -(-(len(splits) - k) // run.n_workers)
        tasks.append((*rows, split, job, alphas, run.deadline, 1 / turns_left))
    found, reasons = zip(*run.tasks(_score_fold, tasks, step="fold", prefer="threads"), strict=True)
    scores = np.array(found)
    scores = scores[np.isfinite(scores).all(axis=1)]
    report_lost_folds(len(splits), len(scores), "scores that are undefined or not finite")
    return scores, list(reasons)


def _score_fold(
    X: Any,
    y: np.ndarray,
    weights: np.ndarray,
    sample_weight: np.ndarray,
    split: Split,
    job: FoldJob,
    alphas: np.ndarray,
    deadline: Deadline,
    share_of_time: float,
) -> tuple[np.ndarray, str]:
    train, test = split
    with Run(deadline.share(share_of_time)).active() as run:
        # Weighting the rows spares a copy of X. An index may repeat, as in a bootstrap.
        shares = weights * np.bincount(train, minlength=len(y))
        model = build_model(job.spec, Rows(X, y, shares, shares), run)
        front, _, reason = fit_front(model, job.settings, job.seed, run)
        losses, halves = front.objectives.T
        matches = np.append(0, (losses + alphas[1:, None] * halves).argmin(axis=1))
        distinct, places = np.unique(matches, return_inverse=True)
        held_out = Rows(X[test], y[test], weights[test], sample_weight[test])
        return job.scorer(front.at(distinct), held_out, y[train], run)[places], reason


def mean_losses(
    family: Family, front: RidgeFront, X: Any, y: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The loss of every point on any rows, in the units of its objectives."""
    narrow = X[:, front.columns]
    front = replace(front, columns=np.arange(len(front.columns)))
    parts = slices(len(front), 16 * PIECE // (len(y) * front.coefs.shape[1]))
    return np.concatenate(
        [family.mean_losses(y, weights, front.at(part).scores(narrow)) for part in parts]
    )


def report_lost_folds(n_folds: int, n_usable: int, cause: str) -> None:
    if not n_usable:
        raise ValueError(f"Every fold has {cause}. Change cv or scoring, or use selection='ric'.")
    if n_usable < n_folds:
        message = f"{n_folds - n_usable} of {n_folds} folds have {cause}, and are left out."
        warn(message)
