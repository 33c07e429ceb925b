"""From the columns that the search chose to a finished model of each size."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from skmosparse._model.smoothing.fit import Effort
from skmosparse._runtime.warn import warn
from skmosparse.additive._additions import OF_COLUMN, OF_TERM, Additions
from skmosparse.additive._final import FinalFit
from skmosparse.additive._finished import Finals, Finished
from skmosparse.additive._training import Training

#: For choosing terms, for the model that predicts, and for a change of a column or two.
ROUGH, THOROUGH, QUICK = Effort(12, 1.0, 1.0), Effort(12, 0.3, 1e-4), Effort(2, 1.0, 0.5)
#: The times that the residuals are searched for more terms.
_N_ROUNDS = 3

Columns = frozenset[int]


class Searched(NamedTuple):
    """What the search found, by the table's columns."""

    #: Each size's columns, and those of the picked point, whose `size` is 0 if it has none.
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
    """Terms are chosen on `training`, and fitted on the `whole` table of the given columns."""
    options, sizes = training.options, list(searched.supports)
    first, columns, start = FinalFit(training, holds_levels=True), searched.picked, None
    if training.loss.at_zero:  # a sample may lack the rare class
        _choose(first, searched, groups)
        if searched.may_drop:
            _drop_all_if_noise(first)
        columns, start = first.columns, first.fit.estimates()
    for pair in options.interactions if isinstance(options.interactions, list) else ():
        if not training.run.deadline.passed() and all(k.columns != pair for k in first.additions):
            warn(
                f"In interactions, {tuple(training.problem.table.header.shown(pair))} gets no "
                "term, since the rows show no more than either column explains alone."
            )
    best = len(options.features(columns))
    if best:
        best = max(sizes[bisect_left(sizes, best)], 0 if searched.may_drop else searched.size)
    supports = {size: each for size, each in searched.supports.items() if size != best}
    supports = {size: each for size, each in supports.items() if best or options.features(each)}
    training = whole(every := columns.union(*supports.values()))
    if not every or not training.loss.at_zero:
        return Finals(), training
    final = FinalFit(training)
    final.additions = first.additions
    del first
    final.use(every, start)
    final.settle(columns, THOROUGH)
    models, settled = {best: final.finished()}, final.fit
    for some in ([k for k in supports if k < best], [k for k in supports if k > best]):
        final.fit, final.columns = copy(settled), columns
        models |= _by_elimination(final, {k: supports[k] for k in reversed(some)})
    ordered, finished = zip(*sorted(models.items()), strict=True)
    return Finals(ordered, finished, searched.size, best, best), training


def _choose(final: FinalFit, searched: Searched, groups: np.ndarray | None) -> None:
    training, options, limit = final.training, final.training.options, max(searched.supports)
    additions, columns = Additions(final, groups), searched.picked
    outsiders = training.usable if searched.may_add else frozenset()
    final.use(columns)
    for n_left in reversed(range(_N_ROUNDS + 1)):
        final.settle(columns, ROUGH)
        _drop_idle_pairs(final)
        worths = _prune(final, limit, searched.picked, searched.may_drop)
        # A column that is dropped at once may yet come back by its codes or by a pair.
        outsiders -= final.columns if n_left == _N_ROUNDS else columns
        if not n_left or training.run.deadline.passed():
            return
        # At the limit, a further column must take the place of the weakest.
        is_full = len(options.features(final.columns)) >= limit
        least = min(worths.values(), default=np.inf) / 2 if is_full else 0
        if not (found := additions.find(final.columns, outsiders, least)):
            return
        columns = final.columns.union(*(key.columns for key in found))
        if columns > final.columns:
            columns = options.whole_features([*columns, *options.required])
        final.use(columns, final.fit.estimates())
        for key in found.keys() & final.additions.keys():
            final.fit.suggest(key, found[key])


def _drop_idle_pairs(final: FinalFit) -> None:
    """Under a curved link, a missing pair makes others seem to matter until it has been fitted."""
    if isinstance(final.training.options.interactions, list):
        return
    pairs = [key for key in final.keys if len(key.columns) == 2]
    if idle := [key for key in pairs if final.fit.evidence(final.fit.among([key])) < OF_TERM]:
        for key in idle:
            del final.additions[key], final.components[key]
        final.settle(final.columns, QUICK, keeps_hessian=True)


def _drop_all_if_noise(final: FinalFit) -> None:
    """The best of many columns of noise has some evidence, so the model pays for their number."""
    required = frozenset(final.training.options.required)
    chosen = final.columns - required
    if chosen and final.evidence(chosen) < 2 * np.log(final.training.shape[1] - len(required)):
        final.settle(final.columns & required, QUICK, keeps_hessian=True)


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
            if len(features) > limit or (worths[k] < 0 and (may_drop or k.isdisjoint(favoured)))
        ]
        if not weak:
            return worths
        final.settle(final.columns - min(weak, key=worths.__getitem__), QUICK, keeps_hessian=True)


def _by_elimination(final: FinalFit, supports: Mapping[int, Columns]) -> dict[int, Finished]:
    """For falling sizes. The search's columns for each vie with those that are left, once."""
    options, tried, models = final.training.options, final.columns, {}
    worths: dict[Columns, float] = {}
    for size, support in supports.items():
        if final.training.run.deadline.passed():
            break
        if not support <= tried:
            final.settle(final.columns | (support - tried), QUICK, keeps_hessian=True)
            tried, worths = tried | support, {}
        while len(features := options.features(final.columns)) > size:
            free = [each for each in features if not options.is_required[min(each)]]
            weakest = _weakest(final, free, support, worths)
            final.settle(final.columns - weakest, QUICK, keeps_hessian=True)
        models[size] = final.finished()
    return models


def _weakest(
    final: FinalFit, features: list[Columns], favoured: Columns, known: dict[Columns, float]
) -> Columns:
    """Evidence seldom falls as others leave, so only the least that is `known` is renewed."""

    def worth(feature: Columns) -> float:
        return known.get(feature, -np.inf) - OF_COLUMN * feature.isdisjoint(favoured)

    renewed = set()
    while (weakest := min(features, key=worth)) not in renewed:
        known[weakest] = final.evidence(weakest)
        renewed.add(weakest)
    return weakest
