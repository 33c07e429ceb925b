"""What the search could not see: codes, pairs, and columns that matter by a fine term or a pair.

Candidates enter one at a time while the best beats a charge for their number, and each takes its
part out of the residuals.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from heapq import nlargest
from itertools import chain, combinations, product, starmap
from math import comb
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtri

from skmosparse._model.anchors import Placed
from skmosparse._model.smoothing.blocks import Cells
from skmosparse.additive._candidates import Candidate, Residuals, agreement
from skmosparse.additive._components import Component, Key, codes_of
from skmosparse.additive._final import FinalFit
from skmosparse.additive._pair_bases import KINDS, ROOM, Side
from skmosparse.additive._terms import Tally, on_grid

#: So many pairs are judged in full: of chosen columns, and of a chosen one with another. They are
#: picked by the products of each column's first `_ROUGH_SHAPES` shapes.
_MOST_PAIRS, _MOST_OUTSIDERS, _ROUGH_SHAPES = 40, 4, 3
#: The chance that any candidate of many cells passes the test of `agreement` by luck.
_LEVEL = 0.01
#: Margins against false terms, in twice the log of a Bayes factor. A column costs the user more.
OF_TERM, OF_COLUMN = 1.0, 6.0

#: With fewer rows, a candidate's time goes to Python, and threads only hinder one another.
_MANY_ROWS = 10_000

T = TypeVar("T")


class _Offer(NamedTuple):
    key: Key
    #: None if it stands for the fine terms of a column that is not in the model.
    component: Component | None
    candidate: Candidate
    cells: Cells | None


class Additions:
    """It adds to the `final` fit. Rows with the same number in `groups` may be dependent."""

    def __init__(self, final: FinalFit, groups: np.ndarray | None = None) -> None:
        self._final, self._training, self._groups = final, final.training, groups
        self._wanted = final.training.options.interactions
        self._sides: dict[int, Side] = {}
        self._built: dict[Key, Component | None] = {}
        self._stretches: dict[int, list[tuple[str, np.ndarray]]] = {}

    def component(self, key: Key) -> Component | None:
        if key not in self._built:
            if key.kind == "codes":
                self._built[key] = self._training.codes(*key.columns)
            elif all(map(self._training.components, key.columns)):
                first, second = map(self._side, key.columns)
                self._built[key] = KINDS[key.kind](first, second, self._final)
        return self._built.get(key)

    def find(
        self, columns: frozenset[int], outsiders: Collection[int], least: float
    ) -> dict[Key, float]:
        """The terms that deserve a place, with a first variance for each as a share of the scale.

        After the first two, one that brings in any of the `outsiders` needs `least` evidence.
        """
        added, residuals = self._final.additions, Residuals.of(self._final, self._groups)
        keys = [Key((k,), "codes") for k in sorted(columns)]
        keys += starmap(Key, product(self._pairs(columns, outsiders, residuals), KINDS))
        keys = list(filter(self._is_open, keys))
        bar = -ndtri(_LEVEL / (len(keys) + 2 * len(outsiders) + 1))
        offers = self._in_time(lambda key: self._offer(key, residuals, bar), keys)
        offers += self._in_time(lambda k: self.of_column(k, residuals, bar), sorted(outsiders))
        found: dict[Key, float] = {}
        if self._training.run.deadline.passed():
            return found

        def charge(key: Key) -> float:
            is_pair = len(key.columns) == 2
            if isinstance(self._wanted, list) and key.columns in self._wanted:
                return -np.inf
            if not columns.issuperset(key.columns):
                n_rivals = len(outsiders) * (len(columns) if is_pair else 1)
                n_found = sum(not columns.issuperset(each.columns) for each in found)
                return max(2 * np.log(n_rivals) + OF_COLUMN, least if n_found >= 2 else 0)
            # Each pair is given the prior chance (found + 1) / (all pairs), so that the bar falls
            # as pairs prove common.
            n_pairs = comb(len(columns), 2) / (sum(len(each.columns) == 2 for each in added) + 1)
            return 2 * np.log(max(n_pairs if is_pair else len(columns), 1)) + OF_TERM

        scale = residuals.scale()
        strengths = [offer.candidate.judge(residuals, scale) for offer in offers]
        while able := [k for k, offer in enumerate(offers) if strengths[k] >= charge(offer.key)]:
            # Evidence seldom grows as others enter, so only the best is brought up to date.
            best = max(able, key=strengths.__getitem__)
            key, component, candidate, cells = offers[best]
            former, strengths[best] = strengths[best], candidate.judge(residuals, scale)
            if strengths[best] < former:
                continue
            del offers[best], strengths[best]
            is_sure = cells is None or agreement(cells, residuals) > bar
            if is_sure and key not in found and self._is_open(key):
                found[key], residuals = 1 / candidate.penalty, candidate.taken_from(residuals)
                scale = residuals.scale()
                if component is not None:
                    added[key] = component
        return found

    def _in_time(self, offer: Callable[[T], Iterable[_Offer]], items: Sequence[T]) -> list[_Offer]:
        run = self._training.run

        def unless_late(item: T) -> list[_Offer]:
            return [] if run.deadline.passed() else list(offer(item))

        return list(chain(*run.chunks(unless_late, items, self._training.shape[0] > _MANY_ROWS)))

    def of_column(self, k: int, residuals: Residuals, bar: float) -> Iterator[_Offer]:
        """A column's fine terms, as a level for each stretch of its rows or for each code."""
        if k not in self._stretches:
            self._stretches[k] = list(self._stretches_of(k))
        for kind, lower in self._stretches[k]:
            key, cells = Key((k,), kind), Cells.whole(lower, np.ones(len(lower)))
            if agreement(cells, residuals) > bar:
                candidate = Candidate(cells, int(lower.max()) + 1, None, residuals)
                component = self.component(key) if kind == "codes" else None
                yield _Offer(key, component, candidate, cells)

    def _stretches_of(self, k: int) -> Iterator[tuple[str, np.ndarray]]:
        column, evidence = self._training.read(k), self._training.evidence
        for blank, shape, _ in self._training.outlines(k, column, evidence):
            placed = blank.placed(column)
            is_nearer_next = False if placed.fractions is None else placed.fractions > 0.5
            yield "main", placed.lower + is_nearer_next
            curve = blank.tallied(Tally.of(placed, evidence))
            if not blank.cycle and (codes := codes_of(column, curve, shape, evidence)):
                yield "codes", codes.sides[0].placed(column).lower

    def _offer(self, key: Key, residuals: Residuals, bar: float) -> Iterator[_Offer]:
        if (component := self.component(key)) is None:
            return
        n_cells, basis = component.block.n_cells, component.block.basis
        if key.kind == "smooth":
            cells = on_grid([self._side(k).placed for k in key.columns])
            yield _Offer(key, component, Candidate(cells, n_cells, basis, residuals), None)
        elif agreement(cells := component.cells(self._training.column), residuals) > bar:
            yield _Offer(key, component, Candidate(cells, n_cells, None, residuals), cells)

    def _is_open(self, key: Key) -> bool:
        """A pair has one term, and pairs are limited in their number and their coefficients."""
        added = self._final.additions
        if any(key.columns == other.columns for other in added):
            return False
        if len(key.columns) < 2 or isinstance(self._wanted, list):
            return True
        width = sum(len(added[other].block.flat) for other in added if other.kind == "smooth")
        has_room = key.kind != "smooth" or width * self._training.loss.n_outputs < ROOM
        return has_room and sum(len(other.columns) == 2 for other in added) < self._wanted

    def _side(self, k: int) -> Side:
        if k not in self._sides:
            self._sides[k] = Side.of(self._final, k)
        return self._sides[k]

    def _may_pair(self, columns: Collection[int]) -> list[int]:
        signs = self._training.options.signs
        return [k for k in sorted(self._training.usable.intersection(columns)) if not signs[k]]

    def _pairs(
        self, columns: Collection[int], outsiders: Collection[int], residuals: Residuals
    ) -> list[tuple[int, ...]]:
        """By the squared t of the products of their leading shapes."""
        if isinstance(self._wanted, list) or not self._wanted:
            return [pair for pair in self._wanted or () if set(pair) <= set(columns)]
        if not (chosen := self._may_pair(columns)):
            return []
        leading = [_rough_shapes(self._side(k).placed) for k in chosen]
        shapes = np.vstack(leading)
        owners = np.repeat(np.eye(len(chosen)), list(map(len, leading)), axis=1)
        weighted = shapes * residuals.slopes.T[:, None]
        noise = shapes**2 * np.square(residuals.slopes).sum(axis=1)

        def promise(others: np.ndarray) -> np.ndarray:
            gains = np.square(weighted @ others.T).sum(axis=0)
            return owners @ (gains / (noise @ (others**2).T + 1e-300) - 1)

        among_chosen = promise(shapes) @ owners.T
        pairs: dict[tuple[int, ...], float] = {
            (chosen[i], chosen[j]): among_chosen[i, j]
            for i, j in combinations(range(len(chosen)), 2)
        }
        with_others: dict[tuple[int, ...], float] = {}
        for k in self._may_pair(outsiders):
            found = promise(_rough_shapes(self._training.narrow(k))).sum(axis=1)
            with_others[tuple(sorted((k, chosen[found.argmax()])))] = found.max()
        return self._best(pairs, _MOST_PAIRS) + self._best(with_others, _MOST_OUTSIDERS)

    def _best(self, promises: dict[tuple[int, ...], float], most: int) -> list[tuple[int, ...]]:
        open_pairs = (pair for pair in promises if self._is_open(Key(pair, "cells")))
        return nlargest(most, open_pairs, key=promises.__getitem__)


def _rough_shapes(placed: Placed) -> np.ndarray:
    return placed._replace(basis=placed.basis[:, :_ROUGH_SHAPES]).values()
