"""From the columns that the search chose to a finished model of each size."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from skmosparse._model.smoothing.fit import Effort
from skmosparse.additive._additions import OF_COLUMN, Additions
from skmosparse.additive._final import FinalFit
from skmosparse.additive._finished import Finals, Finished
from skmosparse.additive._training import Training

#: For choosing terms, for the model that predicts, and for a change of a column or two.
ROUGH, THOROUGH, QUICK = Effort(12, 1.0, 1.0), Effort(12, 0.3, 1e-4), Effort(2, 1.0, 0.5)
#: The times that the residuals are searched for more terms.
_N_ROUNDS = 3
#: The evidence that a column of the search's needs in order to stay, if the size is ours to choose.
_TO_STAY = 2.0

Columns = frozenset[int]


class Searched(NamedTuple):
    """What the search found, by the table's columns."""

    #: Each size's columns, and those of the point that was picked, whose `size` is 0 if it has none.
    supports: Mapping[int, Columns]
    picked: Columns
    size: int
    #: Whether the default rule chose the size, and whether any rule chose the columns.
    may_drop: bool
    may_add: bool


def finish(
    training: Training,
    searched: Searched,
    groups: np.ndarray | None,
    whole: Callable[[Columns], Training],
) -> tuple[Finals, Training]:
    """Terms are chosen on `training`, and fitted on the `whole` table, given the columns to read."""
    options, sizes = training.options, list(searched.supports)
    final, columns = FinalFit(training, holds_levels=True), searched.picked
    if training.loss.at_zero:  # a sample may lack the rare class
        columns = _choose(final, searched, groups)
    n_features = len(options.features(columns))
    best = n_features and sizes[bisect_left(sizes, n_features)]
    if n_features and not searched.may_drop:
        best = max(best, searched.size)
    others = {
        size: own
        for size, own in searched.supports.items()
        if size != best and (best or options.features(own))
    }
    training = whole(every := columns.union(*others.values()))
    if not every or not training.loss.at_zero:
        return Finals(), training
    final = FinalFit(training, start=final)
    final.use(every)
    final.settle(columns, THOROUGH)
    models, settled = {best: final.finished()}, copy(final.fit)
    for some in (
        sorted((k for k in others if k < best), reverse=True),
        [k for k in others if k > best],
    ):
        final.fit, final.columns, last = copy(settled), columns, models[best]
        for size in some:
            if training.run.deadline.passed():
                break
            models[size] = last = _of_size(final, size, others[size], last)
    ordered = sorted(models)
    return Finals(
        tuple(ordered), tuple(map(models.get, ordered)), searched.size, best, best
    ), training


def _choose(final: FinalFit, searched: Searched, groups: np.ndarray | None) -> Columns:
    training, options, limit = final.training, final.training.options, max(searched.supports)
    additions, columns, suggested = Additions(final, groups), searched.picked, {}
    outsiders = {k for k in range(training.shape[1]) if training.is_usable(k) and searched.may_add}
    for n_left in reversed(range(_N_ROUNDS + 1)):
        final.use(columns, suggested)
        final.settle(columns, ROUGH)
        outsiders -= columns
        worths = _prune(final, limit, searched.picked, searched.may_drop)
        columns = final.columns
        if not n_left or training.run.deadline.passed():
            break
        # Under a limit, a further column must take the place of the weakest.
        least = (
            min(worths.values(), default=np.inf) / 2
            if len(options.features(columns)) >= limit
            else 0
        )
        if not (found := additions.find(columns, outsiders, least)):
            break
        arrived = [k for key in found for k in key.columns if k not in columns]
        columns = options.whole_features(
            [*columns, *arrived, *np.flatnonzero(options.is_required)] if arrived else columns
        )
        suggested = {key: share for key, share in found.items() if key in final.additions}
    return columns


def _prune(
    final: FinalFit, limit: int, favoured: Collection[int], may_drop: bool
) -> dict[Columns, float]:
    """Drop the weakest feature while there are too many, or it is too weak. Return the others'.

    Those that the search did not choose are at a handicap.
    """
    options = final.training.options
    while True:
        features = options.features(final.columns)
        worths = {
            each: final.evidence(each) - OF_COLUMN * each.isdisjoint(favoured)
            for each in features
            if not options.is_required[min(each)]
        }
        weak = [
            k
            for k in worths
            if len(features) > limit
            or (worths[k] < _TO_STAY and (may_drop or k.isdisjoint(favoured)))
        ]
        if not weak:
            return worths
        final.settle(final.columns - min(weak, key=worths.__getitem__), QUICK, keeps_hessian=True)


def _of_size(final: FinalFit, size: int, support: Columns, last: Finished) -> Finished:
    """From the `last` size's model, whose columns vie with the search's for this size."""
    former = final.columns
    if not support <= former:
        final.settle(former | support, QUICK, keeps_hessian=True)
    if len(final.training.options.features(final.columns)) > size:
        _prune(final, size, support, may_drop=False)
    return last if final.columns == former else final.finished()
