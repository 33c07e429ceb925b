"""From rows to candidates: fit the sizes, cross-validate them, and trace the chosen one finely."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from skmosparse._choosing.candidates import Candidates, HeldOut, TrainingSummary
from skmosparse._choosing.criteria import deviance, looks_like_noise, with_dispersion
from skmosparse._choosing.folds import Folds, Job, Split
from skmosparse._choosing.rules import CV_RULES, choose
from skmosparse._choosing.steadying import cost_of_one_mistake
from skmosparse._model.linear import LinearModel
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import AnyRows
from skmosparse._runtime.run import Run
from skmosparse.solvers._sizes import SeparateFits, SizeSearch
from skmosparse.solvers._tuned.corrector import MAX_COEFFICIENTS, n_coefficients
from skmosparse.solvers._tuned.finish import best_of_both

#: The sizes that ``s="auto"`` tries first.
_FIRST_SIZES = 10
#: With no more sizes than this, all get whole fronts.
_FEW_SIZES = 4
#: Under a penalty, weak features lower the held-out deviance a little for ever. Larger sizes are
#: tried only while each feature lowers it by this much.
_LEAST_PAY = 0.5


class Outcome(NamedTuple):
    candidates: Candidates
    n_iter: int
    stop_reasons: list[str]


def find_candidates(
    model: LinearModel,
    job: Job,
    s: int | tuple[int, ...] | Literal["auto"],
    rule: str,
    rows: AnyRows,
    splits: Sequence[Split],
    run: Run,
) -> Outcome:
    fitting = _Fitting(model, job, rule, rows, splits, not isinstance(s, int), run)
    if s == "auto":
        fitting.grow()
    else:
        fitting.add([s] if isinstance(s, int) else s)
    return fitting.finish()


class _Fitting:
    def __init__(
        self,
        model: LinearModel,
        job: Job,
        rule: str,
        rows: AnyRows,
        splits: Sequence[Split],
        several: bool,
        run: Run,
    ) -> None:
        self._model, self._rule, self._several, self._run = model, rule, several, run
        self._search = (SizeSearch if job.shared else SeparateFits)(
            model, job.settings, job.seed, run
        )
        self._folds, self._n_folds = Folds(job, rows, splits) if splits else None, len(splits)
        self._sample = TrainingSummary.of(model, job.spec.family, rows, run)
        self._job, self._family, self._rows = job, job.spec.family, rows
        self._fronts: dict[int, RidgeFront] = {}
        self._stop_reasons: list[str] = []

    def add(self, sizes: Sequence[int]) -> None:
        run = self._run
        # Some time is kept to trace the chosen size. The final model gets the time of two folds.
        with run.for_share(0.9 if self._several else 1):
            with run.for_share(2 / (2 + self._n_folds / run.n_workers)):
                self._fronts.update(zip(sizes, self._search.coarse(sizes), strict=True))
            if self._folds is not None:
                self._folds.add(sizes, run)
        if self._family.has_dispersion:
            self._sample = with_dispersion(self._candidates(), self._family, self._rows)

    def grow(self) -> None:
        """Add sizes until the best is well below the largest, or there can be no more."""
        least, most = max(self._sample.n_pinned, 1), self._most()
        sizes = list(range(least, min(least + _FIRST_SIZES - 1, most) + 1))
        while True:
            self.add(sizes)
            best, largest = self._best_size(), sizes[-1]
            if largest == most or largest >= best + self._patience(best):
                break
            if self._run.deadline.passed():
                self._stop_reasons.append("max_time")
                return
            # Large sizes differ little from their neighbours, and most are skipped at first.
            stride, end = max(largest // 5, 1), min(largest * 3 // 2 + 1, most)
            sizes = [*range(largest + stride, end - stride // 2, stride), end]
        below = max((size for size in self._fronts if size < best), default=best)
        above = min((size for size in self._fronts if size > best), default=best)
        if skipped := [size for size in range(below, above) if size not in self._fronts]:
            self.add(skipped)

    def _patience(self, best: int) -> int:
        """How many sizes beyond the best must fail to beat it."""
        # Held-out scores alone are noisy, and nothing in them is against a larger size.
        return max(min(best + 6, 12) if self._rule in CV_RULES else 3, best // 4)

    def _most(self) -> int:
        """The largest size that the columns, the rows and Newton's method allow."""
        model, sample = self._model, self._sample
        n_blocks = min(sample.n_blocks, max(model.design.n_rows - 2, 1))
        fitting = bisect_right(
            range(n_blocks + 1), MAX_COEFFICIENTS, key=partial(n_coefficients, model)
        )
        return max(sample.n_pinned + fitting - 1, sample.n_pinned, 1)

    def _best_size(self) -> int:
        """The size up to which features have paid."""
        candidates = self._candidates()
        if self._rule in CV_RULES and self._job.scorer is None:
            assert candidates.held_out is not None
            unit = -self._family.score_unit(candidates.fronts[0].coefs.shape[1])
            losses = np.array(
                [each.scores.mean(axis=0).max() / unit for each in candidates.held_out]
            )
            costs = deviance(losses, self._sample) + _LEAST_PAY * np.array(candidates.sizes)
            return candidates.sizes[0 if looks_like_noise(candidates) else costs.argmin()]
        if self._rule in ("auto", "evidence", *CV_RULES):
            rule = "cv" if self._rule == "cv_1se" else self._rule
            return candidates.sizes[choose(rule, candidates).place]
        # The other rules could go on for ever: some by design, and the rest where rows are few.
        best = candidates.sizes[choose("evidence", candidates).place]
        if self._rule in ("knee", "min_loss"):
            return best
        own = candidates.sizes[choose(self._rule, candidates).place]
        return max(best, min(own, int(self._sample.n_observations) // 10))

    def finish(self) -> Outcome:
        traced: dict[int, int] = {}
        wanted = set(self._fronts) if len(self._fronts) <= _FEW_SIZES else set()
        while True:
            candidates = self._candidates()
            choice = choose(self._rule, candidates)
            chosen = candidates.sizes[choice.place]
            if not (wanted := (wanted | {chosen}) - set(traced)):
                break
            for size in sorted(wanted):
                place = candidates.sizes.index(size)
                best = candidates.fronts[place].at(np.array([choice.indices[place]]))
                self._fronts[size], traced[size], _ = self._search.fine(size, best)
        reasons = self._stop_reasons + self._search.stop_reasons
        if self._folds is not None:
            self._folds.report_lost()
            reasons += self._folds.stop_reasons
        return Outcome(candidates, traced[chosen], reasons)

    def _candidates(self) -> Candidates:
        sizes, held_out = tuple(sorted(self._fronts)), None
        fronts: list[RidgeFront] = []
        for size in sizes:
            fronts.append(_no_worse_than(self._fronts[size], fronts))
        if self._folds is not None:
            held_out = tuple(map(self._held_out, sizes, fronts))
        return Candidates(sizes, tuple(fronts), self._sample, held_out, self._several)

    def _held_out(self, size: int, front: RidgeFront) -> HeldOut:
        assert self._folds is not None
        found, job = self._folds.held_out(size, front), self._job
        if not (job.steadied and self._family.has_classes):
            return found
        spreads = np.sqrt(self._model.bulk_squares) * self._model.design.units
        charge = cost_of_one_mistake(front, spreads, self._sample.n_observations)
        if job.scorer is None:
            return found._replace(scores=found.scores - charge)
        return found._replace(losses=found.losses + charge)  # which settle a scorer's ties


def _no_worse_than(front: RidgeFront, smaller: list[RidgeFront]) -> RidgeFront:
    """Replace each point that one of a smaller size dominates, as a local search can leave some."""
    for other in reversed(smaller):
        within = np.searchsorted(other.objectives[:, 1], front.objectives[:, 1], "right") - 1
        beaten = other.objectives[within, 0] < front.objectives[:, 0]
        if beaten.any():
            better = other.at(np.unique(within[beaten]))
            front = best_of_both(front.at(np.flatnonzero(~beaten)), better)
    return front
