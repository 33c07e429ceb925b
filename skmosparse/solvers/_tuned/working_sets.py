"""Working sets: the blocks that a surrogate takes in, when there are too many for all."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skmosparse._model.batches import diagonals, invert, largest
from skmosparse._model.interface import Model
from skmosparse._model.newton.loop import JITTER
from skmosparse._model.screening.base import Pairs, Screening, ScreeningTerms
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE, slices
from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.pricing.gains import entrant_gains, move_gains, schur_complements


def working_size(model: Model, s: int) -> int:
    """How many blocks a surrogate holds in a search among supports of `s` blocks."""
    blocks, n_columns = model.blocks, len(model.blocks.members)
    if n_columns <= tuning.FEW_VARIABLES:
        return len(blocks)
    spare = max(tuning.SPARE_VARIABLES * len(blocks) // n_columns, s, tuning.LEAST_SPARE_BLOCKS)
    return min(s + spare, len(blocks))


class WorkingSets:
    """Ranks all of a model's columns as entrants."""

    def __init__(self, model: Model, run: Run, with_spares: bool = True) -> None:
        self._model, self._run, self._with_spares = model, run, with_spares

    @cached_property
    def _pairs(self) -> Pairs:
        return self._model.screening.correlated_pairs(self._run)

    @cached_property
    def duplicates(self) -> np.ndarray | None:
        """Equal columns are interchangeable only if no bounds tell them apart."""
        return self._model.screening.duplicates(self._run) if self._model.bounds is None else None

    def around(
        self,
        supports: np.ndarray,
        required: np.ndarray,
        x: np.ndarray,
        alphas: np.ndarray,
        hidden: np.ndarray,
        s: int,
    ) -> np.ndarray:
        """The `required` blocks, the `hidden` columns, and what promises most at each support."""
        model, blocks = self._model, self._model.blocks
        if not self._with_spares:
            owners = blocks.owners[hidden[hidden != blocks.padding]]
            return np.tile(np.setdiff1d(np.append(required, owners), blocks.null), (len(x), 1))
        # The supports of several sizes may fill the usual room between them.
        distinct = np.diff(np.sort(required, axis=1), append=blocks.null) > 0
        n_required = int(distinct.sum(axis=1).max())
        size = min(max(working_size(model, s), n_required + tuning.LEAST_SPARE_BLOCKS), len(blocks))
        if size == len(blocks):
            return np.tile(np.arange(size), (len(x), 1))
        columns, found = blocks.layout(supports), []
        also = np.concatenate([hidden[hidden != blocks.padding], self._pairs.columns.ravel()])
        narrow, kept = model.screening.shortlist(columns, x, alphas, also, self._run)
        listed, owners = np.unique(np.append(blocks.owners[kept], required), return_inverse=True)
        # Of duplicated columns the first must get in, whatever the rounding.
        handicap, owners = 1e-6 * listed / len(blocks), owners[: len(kept)]
        size = min(size, int(np.count_nonzero(listed != blocks.null)))
        for k, by_column in enumerate(self._promises(narrow, kept, columns, x, alphas)):
            by_column[np.searchsorted(kept, hidden[k][hidden[k] != blocks.padding])] = 1e300
            promise = np.bincount(owners, by_column, len(listed))
            promise -= handicap * np.abs(promise)
            promise[np.searchsorted(listed, required[k])] = np.inf
            found.append(listed[largest(promise[: np.searchsorted(listed, blocks.null)], size)])
        return np.array(found)

    def _promises(
        self,
        narrow: Screening,
        kept: np.ndarray,
        columns: np.ndarray,
        x: np.ndarray,
        alphas: np.ndarray,
    ) -> Iterator[np.ndarray]:
        """For each point, the promise of the `kept` columns, which are all that `narrow` has."""
        columns = np.searchsorted(np.append(kept, self._model.n_columns + np.arange(2)), columns)
        pairs = self._pairs._replace(columns=np.searchsorted(kept, self._pairs.columns))
        for part in slices(len(x), narrow.batch_size(columns.shape[1])):
            terms = narrow.terms(columns[part], x[part], alphas[part], self._run)
            bounds = None if self._model.bounds is None else self._model.bounds[:, kept]
            w = x[part].reshape(*columns[part].shape, self._model.n_outputs)
            gains = self._gains(terms, bounds, w, columns[part] <= narrow.n_columns)
            _admit_pairs(gains, terms, pairs, alphas[part])
            yield from gains

    def _gains(
        self, terms: ScreeningTerms, bounds: np.ndarray | None, w: np.ndarray, real: np.ndarray
    ) -> np.ndarray:
        """For each column, the gain of its best swap; or of adding it, where blocks are groups.

        `w` is (batch, width, n_outputs), and `real` marks the places that are not padding.
        """
        (gradient, diagonal, cross, hessian), blocks = terms, self._model.blocks
        diagonals(hessian)[...] *= 1 + JITTER
        inverse, n_fixed = invert(hessian, self._run), len(blocks.fixed)
        droppable = real[:, n_fixed:, None]

        def gains(part: slice) -> np.ndarray:
            rows, own, downhill = cross[:, :, part], diagonal[:, part] + 1e-280, -gradient[:, part]
            room = None if bounds is None else bounds[:, None, part]
            if not (blocks.single and droppable.any(axis=1).all()):
                return entrant_gains(downhill, schur_complements(own, rows, inverse @ rows), room)
            swaps = move_gains(inverse, rows, own, w, downhill, room)[0][:, n_fixed:]
            swaps[~droppable[:, :, 0]] = -np.inf
            return swaps.max(axis=1)

        parts = slices(diagonal.shape[1], max(TILE // 2 // max(w[:, :, 0].size, 1), 256))
        return np.hstack(list(self._run.chunks(gains, parts, heavy=len(parts) > 8)))


def _admit_pairs(
    gains: np.ndarray, terms: ScreeningTerms, pairs: Pairs, alphas: np.ndarray
) -> None:
    """Put first the correlated pairs whose difference promises more than any one column does."""
    if not len(pairs.correlations):
        return
    (first, second), rho = pairs.columns, pairs.correlations
    curvatures = np.maximum(terms.diagonal[:, pairs.columns] - alphas[:, None, None], 1e-300)
    slopes = terms.gradient[:, pairs.columns] / np.sqrt(curvatures)[..., None]
    ridge = (alphas[:, None, None] / np.maximum(curvatures, 1e-30 * alphas[:, None, None])).sum(
        axis=1
    )
    together = np.square(slopes[:, 0] - rho[:, None] * slopes[:, 1]).sum(axis=2) / (
        1 - rho**2 + ridge + JITTER
    )
    alone = (np.square(terms.gradient).sum(axis=2) / terms.diagonal).max(axis=1, keepdims=True)
    best = np.argsort(-together, axis=1, kind="stable")[:, : tuning.MOST_PAIRS]
    rows, ranks = np.nonzero(np.take_along_axis(together, best, axis=1) > alone)
    gains[rows, first[best[rows, ranks]]] = gains[rows, second[best[rows, ranks]]] = 1e299


def first_gains(model: Model, run: Run) -> np.ndarray:
    """What each column gains within its bounds on entering the baseline, if penalised."""
    assert model.bounds is not None
    columns = model.blocks.unpenalised[None]
    at = model.screening.terms(
        columns, np.zeros((*columns.shape, 1)), np.array(model.balance[1:]), run
    )
    return entrant_gains(-at.gradient[0], at.diagonal[0], model.bounds[:, :-2])


def stays_empty(model: Model, n_blocks: int, run: Run) -> bool:
    """Whether no support of `n_blocks` free blocks can leave the baseline."""
    blocks = model.blocks
    if model.bounds is None:
        return not (n_blocks or len(blocks.pinned_columns))
    allowed = np.append(blocks.pinned_columns, blocks.members[: None if n_blocks else 0])
    return not (first_gains(model, run)[allowed] > 1e-20 * model.at_zero).any()
