"""Cross-validation of fronts.

Each fold searches for its own supports: reusing those of the full data would leak the held-out
rows into the choice of features. A point is scored by each fold's best model of its size within its
norm. The penalty could not identify it, since that is not monotone along a front.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from skmosparse._choosing.candidates import HeldOut
from skmosparse._choosing.held_out import added_losses, tested_losses
from skmosparse._model.build import Spec, build_model
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run
from skmosparse._runtime.warn import warn
from skmosparse.solvers._settings import Settings
from skmosparse.solvers._sizes import RungBests, SeparateFits, SizeSearch

#: What is wanted of a fit: every point, the best supports near the chosen one, or a good support.
Purpose = Literal["front", "point", "support"]


class Split(NamedTuple):
    """For each partition, a function that counts how often each row is trained and tested on."""

    counters: Sequence[Callable[[Rows], Sequence[np.ndarray]]]

    def sides(self, rows: AnyRows) -> list[AnyRows]:
        """All the rows twice, at other weights, which spares a copy of ``X``."""
        return [rows.changed(_repeated, side, own=self.counters) for side in (0, 1)]


def _repeated(rows: Rows, side: int, counter: Callable[[Rows], Sequence[np.ndarray]]) -> Rows:
    counts = counter(rows)[side]
    weights, same = rows.weights * counts, rows.sample_weight is rows.weights
    return Rows(rows.X, rows.y, weights, weights if same else rows.sample_weight * counts)


def grouped_by_fold(rows: AnyRows, splits: Sequence[Split]) -> AnyRows:
    """Rows that a `cv` holds out together may depend on one another, as neighbours in time do."""
    return rows.changed(_numbered, own=list(zip(*(each.counters for each in splits), strict=True)))


def _numbered(rows: Rows, counters: Sequence[Callable[[Rows], Sequence[np.ndarray]]]) -> Rows:
    groups = np.zeros(len(rows.y), dtype=np.intp)
    for number, counter in enumerate(counters, 1):
        groups[counter(rows)[1] > 0] = number
    return rows._replace(groups=groups)


class Scorer(Protocol):
    def __call__(self, front: RidgeFront, train: Rows, held_out: Rows, run: Run) -> np.ndarray:
        """A score for each point: greater is better, and NaN is undefined."""


class Job(NamedTuple):
    """What the final fit and every fold do. It must pickle."""

    spec: Spec
    settings: Settings
    seed: int
    #: Whether the sizes share one table.
    shared: bool
    #: The default is minus the held-out loss. "loss" is scikit-learn's scorer of that, which never
    #: sees the class weights.
    scorer: Scorer | Literal["loss"] | None
    #: Whether the folds are from a `cv` that the user gave.
    users_folds: bool
    purpose: Purpose = "front"


class Curve(NamedTuple):
    """One fold's scores and losses, of shape (2, k), along its front of one size."""

    norms: np.ndarray
    values: np.ndarray
    #: Whether the next point lies on the same path.
    smooth: np.ndarray

    @classmethod
    def of(cls, front: RidgeFront, scores: np.ndarray, losses: np.ndarray) -> Curve:
        in_use = front.in_use
        smooth = np.append((in_use[1:] >= in_use[:-1]).all(axis=1), False)
        return cls(front.norms, np.array([scores, losses]), smooth)

    def within(self, norms: np.ndarray) -> np.ndarray:
        """The values of the best model within each of `norms`. Paths are never mixed."""
        last = np.searchsorted(self.norms, norms, "right") - 1
        between = [np.interp(norms, self.norms, row) for row in self.values]
        return np.where(self.smooth[last], between, self.values[:, last])


class _Scored(NamedTuple):
    curves: list[Curve]
    incumbents: RungBests | None
    stop_reasons: list[str]


class Folds:
    """The folds' curves, for the sizes that have been added so far."""

    def __init__(self, job: Job, rows: AnyRows, splits: Sequence[Split]) -> None:
        self._job, self._rows, self._splits = job, rows, splits
        self._curves: list[dict[int, Curve]] = [{} for _ in splits]
        self._incumbents: list[RungBests | None] = [None] * len(splits)
        self._defined = np.ones(len(splits), dtype=bool)
        self.stop_reasons: list[str] = []

    def add(self, sizes: Sequence[int], run: Run) -> None:
        tasks, at_once = [], run.n_workers if isinstance(self._rows, Rows) else run.n_threads
        for k, (split, incumbents) in enumerate(zip(self._splits, self._incumbents, strict=True)):
            turns_left = -(-(len(self._splits) - k) // at_once)
            tasks.append((split, sizes, incumbents, run.deadline, 1 / turns_left))
        for k, (curves, incumbents, reasons) in enumerate(self._score(tasks, run)):
            self._incumbents[k] = incumbents
            self._curves[k].update(zip(sizes, curves, strict=True))
            self._defined[k] &= all(np.isfinite(curve.values[0]).all() for curve in curves)
            self.stop_reasons += reasons
        if not self._defined.any():
            self.report_lost()

    def _score(self, tasks: list[tuple[Any, ...]], run: Run) -> Iterator[_Scored]:
        rows, job = self._rows, self._job
        if isinstance(rows, Rows):
            yield from run.tasks(
                _score_fold_in_memory, (*rows[:4], job), tasks, step="fold", prefer="threads"
            )
            return
        # These searches stay here, and send their passes to the rows.
        for found in run.chunks(lambda task: _score_fold(rows, job, *task), tasks, heavy=True):
            run.step("fold")
            yield found

    def report_lost(self) -> None:
        cause = "scores that are undefined or not finite"
        report_lost_folds(len(self._splits), int(self._defined.sum()), cause)

    def held_out(self, size: int, front: RidgeFront) -> HeldOut:
        curves = [self._curves[k][size] for k in np.flatnonzero(self._defined)]
        found = np.nan_to_num([curve.within(front.norms) for curve in curves])
        return HeldOut(*found.transpose(1, 0, 2))


def _score_fold_in_memory(
    X: Any, y: np.ndarray, weights: np.ndarray, sample_weight: np.ndarray, *arguments: Any
) -> _Scored:
    """A cluster is sent each array by itself."""
    return _score_fold(Rows(X, y, weights, sample_weight), *arguments)


def _score_fold(
    rows: AnyRows,
    job: Job,
    split: Split,
    sizes: Sequence[int],
    incumbents: RungBests | None,
    deadline: Deadline,
    share_of_time: float,
) -> _Scored:
    family, (train, test) = job.spec.family, split.sides(rows)
    with Run(deadline.share(share_of_time)).active() as run:
        model = build_model(job.spec, train, run, quiet=True)
        search: SizeSearch | SeparateFits
        if job.shared:
            search = SizeSearch(model, job.settings, job.seed, run, for_fold=True)
            fronts, incumbents = search.rough(sizes, incumbents)
        else:
            search = SeparateFits(model, job.settings, job.seed, run)
            fronts = search.coarse(sizes)
        if job.scorer is not None:
            fronts = list(map(_with_a_point_near_zero, fronts))
        if family.is_row_sum:
            losses = tested_losses(family, fronts, test)
        else:
            assert isinstance(train, Rows) and isinstance(test, Rows)
            losses = [added_losses(family, front, train, test) for front in fronts]
        if callable(job.scorer):
            assert isinstance(rows, Rows) and isinstance(train, Rows)
            # An index may repeat, as in a bootstrap.
            tested = np.repeat(np.arange(len(rows.y)), split.counters[0](rows)[1])
            for_scorer = Rows(*(each[tested] for each in rows[:4]))
            scores = [job.scorer(front, train, for_scorer, run) for front in fronts]
        else:
            plain = losses
            if job.scorer:
                plain = tested_losses(family.as_scored(), fronts, test, by_class=False)
            scores = [-family.score_unit(fronts[0].coefs.shape[1]) * each for each in plain]
        return _Scored(list(map(Curve.of, fronts, scores, losses)), incumbents, search.stop_reasons)


def _with_a_point_near_zero(front: RidgeFront) -> RidgeFront:
    """A score of ranks jumps as soon as the model is not empty, which no line can follow."""
    if len(front) < 2:
        return front
    longer, share = front.at(np.r_[0, 1, 1 : len(front)]), 1e-4
    longer.objectives[1, 1] *= share**2
    for values in (longer.coefs, longer.intercepts):
        values[1] = values[0] + share * (values[1] - values[0])
    return longer


def report_lost_folds(n_folds: int, n_usable: int, cause: str) -> None:
    if not n_usable:
        raise ValueError(f"Every fold has {cause}. Change cv or scoring, or use selection='ric'.")
    if n_usable < n_folds:
        warn(f"{n_folds - n_usable} of {n_folds} folds have {cause}, and are left out.")
