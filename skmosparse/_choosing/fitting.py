"""From rows to candidates: fit the sizes, cross-validate them, and trace the chosen one finely."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from skmosparse._choosing import tuning
from skmosparse._choosing.auto import prior_of
from skmosparse._choosing.candidates import (
    Candidates,
    Choice,
    HeldOut,
    TrainingSummary,
    effective_size,
)
from skmosparse._choosing.criteria import on_measured_scale
from skmosparse._choosing.folds import Folds, Job, Split
from skmosparse._choosing.measuring import SizeTrials, known_scale
from skmosparse._choosing.rules import choose
from skmosparse._model.build import Spec, build_model
from skmosparse._model.digests import row_digests, target_digests
from skmosparse._model.linear import LinearModel
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._runtime.run import Run
from skmosparse.solvers._scout import Scout
from skmosparse.solvers._settings import Settings
from skmosparse.solvers._sizes import SeparateFits, SizeSearch, shares_work
from skmosparse.solvers._tuned.corrector import MAX_COEFFICIENTS, is_wide, n_coefficients
from skmosparse.solvers._tuned.finish import best_of_both

Sizes = int | tuple[int, ...] | Literal["auto"]


class Found(NamedTuple):
    candidates: Candidates
    n_iter: int
    stop_reasons: list[str]


def find_candidates(
    model: LinearModel,
    job: Job,
    s: Sizes,
    rule: str,
    tolerance: float,
    rows: AnyRows,
    splits: Sequence[Split],
    run: Run,
) -> Found:
    kind: type[Scout | SizeSearch | SeparateFits] = SizeSearch if job.shared else SeparateFits
    is_focused = s == "auto" or (isinstance(s, int) and job.purpose != "front")
    if shares_work(job.settings) and is_focused and rule == "auto" and not splits:
        kind = Scout
    search = kind(model, job.settings, job.seed, run)
    fitting = _Fitting(model, search, job, rule, rows, splits, not isinstance(s, int), run)
    fitting.look_at(s)
    if kind is Scout and job.purpose == "support" and not tolerance:
        return fitting.finish_roughly()
    return fitting.finish(tolerance)


def quick_choice(rows: AnyRows, spec: Spec, s: Sizes, run: Run) -> tuple[RidgeFront, float]:
    """The default rule's point after a quick look at the sizes, and the rows that it counted."""
    settings = Settings(
        s=1, init="swap", descent="newton", n_points=2, n_starts=1, tol=None, max_iter=None
    )
    job = Job(spec, settings, seed=0, shared=True, scorer=None, users_folds=False)
    model = build_model(spec, rows, run, quiet=True)
    search = Scout(model, settings, job.seed, run)
    fitting = _Fitting(model, search, job, "auto", rows, [], False, run)
    fitting.look_at(s)
    candidates = fitting.candidates()
    _, indices, k = choose("auto", candidates)
    return candidates.fronts[k].at(np.array([indices[k]])), candidates.summary.n_observations


class _Fitting:
    def __init__(
        self,
        model: LinearModel,
        search: Scout | SizeSearch | SeparateFits,
        job: Job,
        rule: str,
        rows: AnyRows,
        splits: Sequence[Split],
        several: bool,
        run: Run,
    ) -> None:
        self._model, self._rule, self._several, self._run = model, rule, several, run
        self._search = search
        self._folds, self._n_folds = Folds(job, rows, splits) if splits else None, len(splits)
        family, repeats = job.spec.family, job.spec.repeats
        self._job, self._rows = job, rows
        self._summary = TrainingSummary.of(model, job.spec, effective_size(rows, repeats))
        self._trials = SizeTrials(model, family, self._summary, run)
        grouped, uneven = np.any(rows.each(_grouped_and_uneven), axis=0)
        # AIC and its kin use the measured noise only where the likelihood cannot state it.
        # Otherwise they are exactly the textbook's.
        self._needs_scale = (
            grouped
            or family.has_dispersion
            or model.loss.bulk_variance is not None
            or (family.unknown_variance and uneven and not repeats)
        )
        self._fronts: dict[int, RidgeFront] = {}
        self._stop_reasons: list[str] = []
        self._has_grown = False

    def look_at(self, s: Sizes) -> None:
        if s == "auto":
            self.grow()
        else:
            self.add([s] if isinstance(s, int) else s)

    def add(self, sizes: Sequence[int]) -> None:
        run = self._run
        # The final model gets the time of two folds.
        with run.for_share(1 - tuning.TIME_TO_TRACE if self._several else 1):
            with run.for_share(2 / (2 + self._n_folds / run.n_workers)):
                fronts = dict(zip(sizes, self._search.coarse(sizes), strict=True))
            if self._folds is not None:
                self._folds.add(sizes, run)
        self._fronts |= fronts
        self._trials.add(fronts)

    def grow(self) -> None:
        """Add sizes until the best is well below the largest, or there can be no more."""
        self._has_grown = True
        steps, most = [max(self._summary.n_pinned, 1)], self._most()
        while steps[-1] < most:
            steps.append(min(steps[-1] + max(int(tuning.STEP * steps[-1]), 1), most))
        n_least = tuning.FIRST_SIZES
        # Where points are dear, the smallest sizes first show at which penalties to try the rest.
        model = self._model
        is_dear = model.subsampled or not model.blocks.single or is_wide(model, min(n_least, most))
        is_dear &= isinstance(self._search, Scout)
        n_tried, n_wanted = 0, 2 if is_dear else n_least
        while n_tried < min(n_wanted, len(steps)):
            if n_tried and self._run.deadline.passed():
                self._stop_reasons.append("max_time")
                return
            self.add(steps[n_tried:n_wanted])
            candidates, choice, best = self._best_so_far()
            if (index := choice.indices[choice.size_index]) and isinstance(self._search, Scout):
                self._search.aim(candidates.fronts[choice.size_index].alphas[index])
            self._run.report(f"up to size {max(self._fronts)}, best so far {best}")
            # A doubtful feature can hold the choice back, while larger sizes still pass the test.
            reach = max(best, candidates.noise.size if candidates.noise else 0)
            n_tried, n_wanted = n_wanted, bisect_left(steps, reach + tuning.PATIENCE) + 1
            if n_tried < n_least:
                n_wanted = min(2 * n_tried + 1, n_least)
        while between := self._beside(best, by_halves=is_dear):
            self.add(between)
            *_, best = self._best_so_far()

    def _best_so_far(self) -> tuple[Candidates, Choice, int]:
        """The default rule's choice, and the largest size that it or the user's rule asks for."""
        candidates = self.candidates()
        choice = choose("auto", candidates)
        best = max(candidates.sizes[choice.size_index], self._size_by_own_rule(candidates))
        return candidates, choice, best

    def _beside(self, size: int, by_halves: bool) -> list[int]:
        """The sizes that were skipped on either side of this one, or the middle of a long gap."""
        above = min((each for each in self._fronts if each > size), default=size)
        found: set[int] = set()
        for gap in (self._skipped_below(size), self._skipped_below(above)):
            found.update([gap[len(gap) // 2]] if by_halves and len(gap) > 2 else gap)
        return sorted(found)

    def _skipped_below(self, size: int) -> range:
        return range(max((own for own in self._fronts if own < size), default=size) + 1, size)

    def _most(self) -> int:
        """The largest size that the columns, the rows and Newton's method allow."""
        model, summary = self._model, self._summary
        n_rows = max(model.design.n_rows, round(summary.n_observations))  # repeats count
        if known_scale(self._job.spec.family, n_rows) is None and isinstance(self._rows, Rows):
            # Any support that is as large as the distinct rows fits them exactly, and leaves no
            # noise to judge it by. Rounding would choose among all such.
            n_distinct = _n_distinct(self._rows, summary.n_blocks)
            n_rows = n_distinct if n_distinct < summary.n_blocks else n_rows
        n_blocks = min(summary.n_blocks, max(n_rows - 2, 1))
        fitting = bisect_right(
            range(n_blocks + 1), MAX_COEFFICIENTS, key=partial(n_coefficients, model)
        )
        return max(summary.n_pinned + fitting - 1, summary.n_pinned, 1)

    def _size_by_own_rule(self, candidates: Candidates) -> int:
        """What a rule that weighs sizes in its own way asks for, or else zero."""
        if self._rule in ("auto", "knee", "min_loss"):
            return 0
        rule = "cv" if self._rule == "cv_1se" else self._rule
        own = candidates.sizes[choose(rule, candidates).size_index]
        return min(own, int(self._summary.n_observations) // tuning.ROWS_TO_A_FEATURE)

    def finish_roughly(self) -> Found:
        """With no restarts and no whole front, for a caller that wants only the chosen support."""
        assert isinstance(self._search, Scout)
        _, indices, k = choose(self._rule, candidates := self.candidates())
        size, alpha = candidates.sizes[k], candidates.fronts[k].alphas[indices[k]]
        if indices[k] and size > self._summary.n_pinned:
            self._fronts[size] = self._search.recentred(size, alpha)
        return Found(self.candidates(), 0, self._stop_reasons + self._search.stop_reasons)

    def finish(self, tolerance: float) -> Found:
        traced: dict[int, int] = {}
        coarse_scores: dict[int, float] = {}
        wanted = set(self._fronts) if len(self._fronts) <= tuning.FEW_SIZES else set()
        while True:
            candidates = self.candidates()
            choice = choose(self._rule, candidates)
            chosen = candidates.sizes[choice.size_index]
            if choice.indices[choice.size_index] and isinstance(self._search, Scout):
                scores = {
                    size: each[k]
                    for size, each, k in zip(candidates.sizes, *choice[:2], strict=True)
                }
                coarse_scores = coarse_scores or scores
                wanted |= self._search.in_doubt(chosen) & set(self._fronts)
                wanted |= _likely_rival(coarse_scores, chosen, scores[chosen])
            # The best size is settled first, since the tolerance is a share of its gain.
            if not (wanted := (wanted | {chosen}) - set(traced)):
                choice = choose(self._rule, candidates, tolerance)
                chosen = candidates.sizes[choice.size_index]
                if self._skipped_below(chosen) and tolerance and self._has_grown:
                    self.add(self._skipped_below(chosen))
                    continue
                if not (wanted := {chosen} - set(traced)):
                    break
            for size in sorted(wanted):
                size_index = candidates.sizes.index(size)
                best = candidates.fronts[size_index].at(np.array([choice.indices[size_index]]))
                self._fronts[size], traced[size], _ = self._search.fine(size, best)
        reasons = self._stop_reasons + self._search.stop_reasons
        if self._folds is not None:
            self._folds.report_lost()
            reasons += self._folds.stop_reasons
        return Found(candidates, traced[chosen], reasons)

    def candidates(self) -> Candidates:
        sizes, summary, noise = tuple(sorted(self._fronts)), self._summary, self._trials.noise()
        fronts: list[RidgeFront] = []
        variance = self._model.loss.bulk_variance
        for size in sizes:
            front = self._fronts[size]
            if variance and self._several and size > noise.size:
                # To gain more than the ordinary rows lose, and yet fail the test, is to have found
                # columns that happen to fit a few far rows.
                front = front.at(front.objectives[:, 0] >= noise.loss - variance / 2)
            fronts.append(_no_worse_than(front, fronts))
        if self._needs_scale and noise.excess:
            summary = on_measured_scale(summary, noise)
        found = Candidates(sizes, tuple(fronts), summary, None, self._several, noise)
        if self._folds is None:
            return found
        held_out = tuple(map(partial(self._held_out, found), sizes, fronts))
        if variance and self._job.scorer is None:
            held_out = _steadied(held_out, variance / np.sqrt(2 * summary.n_observations))
        return replace(found, held_out=held_out, by_users_folds=self._job.users_folds)

    def _held_out(self, candidates: Candidates, size: int, front: RidgeFront) -> HeldOut:
        assert self._folds is not None and candidates.noise is not None
        found, job = self._folds.held_out(size, front), self._job
        if job.users_folds or not (self._several and job.spec.family.has_classes):
            return found
        # If no held-out row happens to be wrong, their loss falls for ever as the norm grows.
        charge = prior_of(front, candidates) * candidates.noise.scale / 2
        if job.scorer is None:
            return found._replace(scores=found.scores - charge)
        return found._replace(losses=found.losses + charge)  # which settle a scorer's ties


def _likely_rival(coarse_scores: dict[int, float], chosen: int, score: float) -> set[int]:
    """The size that would win if its search gained as much for each feature as the chosen one's."""
    gain = (score - coarse_scores.get(chosen, score)) / chosen
    return {max(coarse_scores, key=lambda k: coarse_scores[k] + k * gain)} if gain > 0 else set()


def _steadied(held_out: tuple[HeldOut, ...], error: float) -> tuple[HeldOut, ...]:
    """With the folds' scores drawn together, until the best has at most this standard error.

    A far row costs every model alike. How many a fold happens to hold says nothing of the choice.
    """
    scores = np.hstack([each.scores for each in held_out])
    best = scores[:, [scores.mean(axis=0).argmax()]]
    found = best.std() / np.sqrt(max(len(best) - 1, 1))
    shifts = (best - best.mean()) * (1 - error / max(found, error))
    return tuple(each._replace(scores=each.scores - shifts) for each in held_out)


def _n_distinct(rows: Rows, enough: int) -> int:
    """The rows that have weight and differ in ``X`` or ``y``, or any count from `enough` up."""
    targets = rows.y.reshape(len(rows.y), -1)[rows.weights > 0]
    if (count := len(np.unique(targets[:, 0]))) >= enough:
        return count
    return len(np.unique((row_digests(rows.X) ^ target_digests(rows.y) >> 1)[rows.weights > 0]))


def _grouped_and_uneven(rows: Rows) -> tuple[bool, bool]:
    return rows.groups is not None, bool(((rows.weights != 1) & (rows.weights > 0)).any())


def _no_worse_than(front: RidgeFront, smaller: list[RidgeFront]) -> RidgeFront:
    """Replace each point that one of a smaller size dominates, as a local search can leave some."""
    for other in reversed(smaller):
        within = np.searchsorted(other.objectives[:, 1], front.objectives[:, 1], "right") - 1
        beaten = other.objectives[within, 0] < front.objectives[:, 0]
        if beaten.any():
            better = other.at(np.unique(within[beaten]))
            front = best_of_both(front.at(np.flatnonzero(~beaten)), better)
    return front
