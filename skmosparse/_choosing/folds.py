"""Cross-validation of fronts.

Each fold searches for its own supports: reusing those of the full data would leak the held-out
rows into the choice of features. A point is scored by each fold's best model of its size within its
norm. The penalty could not identify it, since that is not monotone along a front.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from skmosparse._choosing.candidates import HeldOut
from skmosparse._model.build import Spec, build_model
from skmosparse._model.losses.base import Family
from skmosparse._model.records import RidgeFront, Rows
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.pieces import PIECE, slices
from skmosparse._runtime.run import Run
from skmosparse._runtime.warn import warn
from skmosparse.solvers._settings import Settings
from skmosparse.solvers._sizes import Leaders, SeparateFits, SizeSearch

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

    def __call__(
        self, front: RidgeFront, held_out: Rows, y_train: np.ndarray, run: Run
    ) -> np.ndarray:
        # As in scikit-learn, class weights belong to the loss and never reach a scorer.
        rows = held_out._replace(weights=held_out.sample_weight)
        return _as_scores(self.family, front, _held_out_losses(self.family, front, rows, y_train))


class Job(NamedTuple):
    """What the final fit and every fold do. It must pickle."""

    spec: Spec
    settings: Settings
    seed: int
    #: Whether the sizes share one table.
    shared: bool
    #: The default is minus the held-out loss.
    scorer: Scorer | None


class Curve(NamedTuple):
    """One fold's scores and losses, of shape (2, k), along its front of one size."""

    norms: np.ndarray
    values: np.ndarray
    #: Whether the next point lies on the same path.
    smooth: np.ndarray

    def within(self, norms: np.ndarray) -> np.ndarray:
        """The values of the best model within each of `norms`. Paths are never mixed."""
        last = np.searchsorted(self.norms, norms, "right") - 1
        between = [np.interp(norms, self.norms, row) for row in self.values]
        return np.where(self.smooth[last], between, self.values[:, last])


class Folds:
    """The folds' curves, for the sizes that have been added so far."""

    def __init__(self, job: Job, rows: Rows, splits: list[Split]) -> None:
        self._job, self._rows, self._splits = job, rows, splits
        self._curves: list[dict[int, Curve]] = [{} for _ in splits]
        self._leaders: list[Leaders | None] = [None] * len(splits)
        self._defined = np.ones(len(splits), dtype=bool)
        self.stop_reasons: list[str] = []

    def add(self, sizes: Sequence[int], run: Run) -> None:
        tasks = []
        for k, (split, leaders) in enumerate(zip(self._splits, self._leaders, strict=True)):
            turns_left = -(-(len(self._splits) - k) // run.n_workers)
            tasks.append((split, sizes, leaders, run.deadline, 1 / turns_left))
        found = run.tasks(
            _score_fold, (*self._rows, self._job), tasks, step="fold", prefer="threads"
        )
        for k, (curves, self._leaders[k], reasons) in enumerate(found):
            self._curves[k].update(zip(sizes, curves, strict=True))
            self._defined[k] &= all(np.isfinite(curve.values[0]).all() for curve in curves)
            self.stop_reasons += reasons
        if not self._defined.any():
            self.report_lost()

    def report_lost(self) -> None:
        cause = "scores that are undefined or not finite"
        report_lost_folds(len(self._splits), int(self._defined.sum()), cause)

    def held_out(self, size: int, front: RidgeFront) -> HeldOut:
        norms = np.sqrt(2 * front.objectives[:, 1])
        values = [self._curves[k][size].within(norms) for k in np.flatnonzero(self._defined)]
        scores, losses = np.stack(values, axis=1)
        return HeldOut(scores, np.nan_to_num(losses))


def _score_fold(
    X: Any,
    y: np.ndarray,
    weights: np.ndarray,
    sample_weight: np.ndarray,
    job: Job,
    split: Split,
    sizes: Sequence[int],
    leaders: Leaders | None,
    deadline: Deadline,
    share_of_time: float,
) -> tuple[list[Curve], Leaders | None, list[str]]:
    (train, test), family = split, job.spec.family
    with Run(deadline.share(share_of_time)).active() as run:
        # Weighting the rows spares a copy of X. An index may repeat, as in a bootstrap.
        shares = weights * np.bincount(train, minlength=len(y))
        model = build_model(job.spec, Rows(X, y, shares, shares), run, quiet=True)
        search: SizeSearch | SeparateFits
        if job.shared:
            search = SizeSearch(model, job.settings, job.seed, run, for_fold=True)
            fronts, leaders = search.rough(sizes, leaders)
        else:
            search = SeparateFits(model, job.settings, job.seed, run)
            fronts = search.coarse(sizes)
        held_out, curves = Rows(X[test], y[test], weights[test], sample_weight[test]), []
        for front in fronts:
            if job.scorer is not None:
                front = _with_a_point_near_zero(front)
            if family.is_row_sum:
                losses = _held_out_losses(family, front, held_out, y[train])
            else:
                losses = _added_losses(family, front, Rows(X, y, weights, sample_weight), split)
            if job.scorer is None:
                scores = _as_scores(family, front, losses)
            else:
                scores = job.scorer(front, held_out, y[train], run)
            in_use = front.in_use
            smooth = np.append((in_use[1:] >= in_use[:-1]).all(axis=1), False)
            curves.append(
                Curve(np.sqrt(2 * front.objectives[:, 1]), np.array([scores, losses]), smooth)
            )
        return curves, leaders, search.stop_reasons


def _with_a_point_near_zero(front: RidgeFront) -> RidgeFront:
    """A score of ranks jumps as soon as the model is not empty, which no line can follow."""
    if len(front) < 2:
        return front
    longer, share = front.at(np.r_[0, 1, 1 : len(front)]), 1e-4
    longer.coefs[1] *= share
    longer.objectives[1, 1] *= share**2
    longer.intercepts[1] = longer.intercepts[0] + share * (
        longer.intercepts[1] - longer.intercepts[0]
    )
    return longer


def _held_out_losses(
    family: Family, front: RidgeFront, rows: Rows, y_train: np.ndarray
) -> np.ndarray:
    weights = rows.weights * family.scorable(y_train, rows.y)
    if not weights.any():
        return np.full(len(front), np.nan)
    return mean_losses(family, front, rows.X, rows.y, weights)


def _added_losses(family: Family, front: RidgeFront, rows: Rows, split: Split) -> np.ndarray:
    """What the held-out rows add to the training rows' loss (Verweij and van Houwelingen, 1993).

    A partial likelihood of the held-out rows alone would rest on a few tiny risk sets.
    """
    train, test = (rows.weights * np.bincount(part, minlength=len(rows.y)) for part in split)
    both, alone = (
        each.sum() * mean_losses(family, front, rows.X, rows.y, each)
        for each in (train + test, train)
    )
    return (both - alone) / test.sum()


def _as_scores(family: Family, front: RidgeFront, losses: np.ndarray) -> np.ndarray:
    return -family.score_unit(front.coefs.shape[1]) * losses


def mean_losses(
    family: Family, front: RidgeFront, X: Any, y: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The loss of every point on any rows, in the units of its objectives."""
    if len(front) * len(y) * front.coefs.shape[1] <= 16 * PIECE:
        return family.mean_losses(y, weights, front.scores(X))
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
