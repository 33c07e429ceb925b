"""The final fit: the fine terms of some columns and their pairs, each part with its own penalty."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import siegelslopes

from skmosparse._fitted.chosen import Term
from skmosparse._model.losses.base import Triple
from skmosparse._model.smoothing.fit import Effort, Estimates, Sample, SmoothFit, in_order
from skmosparse._model.smoothing.passes import Partition
from skmosparse._runtime.run import Run
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse.additive._components import Component, Key
from skmosparse.additive._curve import Curve, Surface
from skmosparse.additive._finished import Finished
from skmosparse.additive._options import Shape
from skmosparse.additive._terms import OTHER, Basis, cells_on
from skmosparse.additive._training import GROUPS, INTERCEPT, Training

#: The level of a date's curve after its last knot is read from this share of its span.
_RECENT = 0.25
#: The evidence that a column's rare levels need in order to keep a height each.
_OF_RARE_LEVELS = 6.0


class _Layout(NamedTuple):
    """Of a finished term."""

    sides: tuple[Basis, ...]
    #: From each component's coefficients to its heights.
    maps: list[sparse.csr_array]
    #: For a pair, the products of the training rows' shares in its cells.
    gram: sparse.csr_array | None


class FinalFit:
    """It fits any of the columns that it has been told to `use`, with their `additions`.

    Under `holds_levels`, every level of a covariate is free, however few rows it has. A penalty
    would leave some of its effect for a mere proxy to explain.
    """

    fit: SmoothFit[Key]
    _sample: Sample

    def __init__(self, training: Training, holds_levels: bool = False) -> None:
        self.training, self._holds_levels = training, holds_levels
        self.additions: dict[Key, Component] = {}
        self._shared = training.shared()
        self._layouts: dict[tuple[Key, ...], _Layout] = {}

    def use(self, columns: Collection[int], start: Estimates[Key] | None = None) -> None:
        if hasattr(self, "fit"):
            del self.fit, self._sample  # which frees their memory first
        components = dict(self._shared)
        for k in sorted(columns):
            components |= self.training.components(k)
        components |= {key: self.additions[key] for key in _within(self.additions, columns)}
        blocks = in_order({key: each.block for key, each in components.items()})
        held = np.flatnonzero(self.training.options.is_covariate & self._holds_levels)
        for key, block in blocks.items():
            if len(key.columns) == 1 and key.columns[0] in held and block.basis is None:
                blocks[key] = block._replace(flat=np.ones_like(block.flat))
        self.components = {key: components[key] for key in blocks}
        self._sample = self.training.sample(self.components)
        self.fit = SmoothFit(blocks, self._sample, self.training.run, start)

    def settle(self, columns: Collection[int], effort: Effort, keeps_hessian: bool = False) -> None:
        self.columns = frozenset(columns)
        self.fit.settle(self.keys, effort, keeps_hessian)

    @property
    def keys(self) -> list[Key]:
        """The components of the columns that were last fitted."""
        return _within(self.components, self.columns)

    def evidence(self, columns: Collection[int]) -> float:
        """For all the terms that read one of these columns."""
        keys = [key for key in self.keys if not set(key.columns).isdisjoint(columns)]
        return self.fit.evidence(self.fit.among(keys))

    def for_new_rows(self) -> tuple[np.ndarray, float]:
        """The coefficients and the loss without the groups' effects."""
        if GROUPS in self.keys:
            return self.fit.averaged_over([GROUPS], INTERCEPT)
        return self.fit.coefs, self.fit.loss

    def derivatives(self, coefs: np.ndarray) -> Sequence[np.ndarray]:
        """Those of the loss in each row's scores. The rows must be in memory."""
        return self._sample.total(_derivatives, coefs)

    def finished(self) -> Finished:
        (coefs, loss), training = self.for_new_rows(), self.training
        intercept = training.loss.empty_intercept + coefs[:, self.fit.spans[INTERCEPT].start]
        curves, surfaces = [], []
        for keys in self.by_term().values():
            sides, maps, gram = self._layout(keys)
            by_key = zip(keys, maps, strict=True)
            heights = np.sum([each @ coefs[:, self.fit.spans[key]].T for key, each in by_key], 0)
            if gram is None:
                centred = sides[0].centred(heights, sides[0].matrix[:, 0] > 0)
                curves.append(Curve(sides[0], self.for_user(centred.T)))
                intercept += (heights - centred)[sides[0].matrix.argmax()]
            else:
                shares = gram.sum(axis=0)
                centred = self.for_user((heights - shares @ heights).T)
                effect = float(np.sqrt(max(np.vdot(centred, gram @ centred), 0)))
                surfaces.append(Surface(sides, keys[0].kind, centred, shares, effect))
                intercept += shares @ heights
        (intercept,) = training.loss.for_user(np.zeros((1, len(coefs), 0)), intercept[None])[1]
        encoding = training.problem.encoding
        for k in self.columns:
            if not training.components(k):
                basis = encoding.bases[encoding.first(k)]
                curves.append(Curve.zero(basis, len(intercept)))
        curves.sort(key=attrgetter("columns"))
        surfaces.sort(key=lambda each: list(self.additions).index(Key(each.columns, each.kind)))
        hazards = training.link.hazards_of([self._scores([*curves, *surfaces])], training.rows)
        curves = [_with_future(k, training.options.shape(k.basis.column)) for k in curves]
        optimism = float(self.fit.freedom @ self.fit.scales[:, 0])
        loss += training.problem.loss_left_out
        return Finished(tuple(curves), tuple(surfaces), intercept, hazards, loss, optimism)

    def by_term(self) -> dict[tuple[tuple[int, ...], str | None], tuple[Key, ...]]:
        """The components of each term, by its columns and its cycle."""
        found: dict[tuple[tuple[int, ...], str | None], tuple[Key, ...]] = defaultdict(tuple)
        for key in sorted(self.keys, key=lambda key: (key.kind != "main", key.kind == "codes")):
            if key.columns:
                found[key.columns, self.components[key].sides[0].cycle] += (key,)
        return found

    def for_user(self, heights: np.ndarray) -> np.ndarray:
        """From (n_outputs, size) in the loss's outputs to (size, n_outputs) in the user's."""
        return self.training.loss.for_user(heights[None], np.zeros((1, len(heights))))[0][0].T

    def _scores(self, terms: Sequence[Term]) -> Iterator[np.ndarray]:
        """Lazily, since few losses ask for them."""
        blank = np.zeros((self.training.shape[0], self.training.loss.n_outputs))
        yield sum((term.at(self.training) for term in terms), blank).T[None]

    def _layout(self, keys: tuple[Key, ...]) -> _Layout:
        if keys in self._layouts:
            return self._layouts[keys]
        training, components = self.training, [self.components[key] for key in keys]
        (basis, *paired), weights, gram = components[0].sides, training.evidence.weights, None
        if keys[-1].kind == "codes":
            specials = (*basis.specials, *components[-1].sides[0].specials)
            basis = Basis.blank(basis.column, basis.kind, basis.anchors, basis.flat, specials)
            basis = basis.tallied(training.tally(basis))
        elif not paired and basis.kind == "level":
            basis = self._pooled(keys[0])
        maps = [each.at_entries([basis, *paired]) for each in components]
        if paired:
            cells = cells_on([basis, *paired], training.column)
            gram = cells.gram(weights / weights.sum(), maps[0].shape[0])
        else:
            has_term = np.any([abs(each).sum(axis=1) for each in maps], axis=0, keepdims=True).T
            has_term[: len(basis.anchors)] = has_term.any()
            has_term[OTHER] &= basis.kind == "level"
            basis = basis._replace(matrix=has_term.astype(float))
        return self._layouts.setdefault(keys, _Layout((basis, *paired), maps, gram))

    def _pooled(self, key: Key) -> Basis:
        """A column's levels, less the rare ones if nothing shows that those differ.

        A saved model then holds no needless text, such as names that occur once.
        """
        training, component = self.training, self.components[key]
        (basis,), shape = component.sides, training.options.shape(*key.columns)
        is_rare = training.tally(basis).counts[: len(basis.anchors)] < LEAST_ROWS
        if shape.monotonic or not shape.penalised or is_rare.all() or not is_rare.any():
            return basis
        among = np.zeros(self.fit.coefs.shape[1], dtype=bool)
        among[self.fit.spans[key]][: len(is_rare)] = is_rare
        if self.fit.evidence(among) > _OF_RARE_LEVELS:
            return basis
        common = list(compress(basis.anchors, ~is_rare))
        pooled = Basis.blank(basis.column, "level", common, basis.flat, basis.specials)
        return pooled._replace(is_ordered=basis.is_ordered).tallied(training.tally(pooled))


def _within(keys: Iterable[Key], columns: Collection[int]) -> list[Key]:
    return [key for key in keys if set(key.columns) <= set(columns)]


def _derivatives(partition: Partition, run: Run, coefs: np.ndarray) -> Triple:
    return partition.loss.derivatives(partition.scores(coefs, run), slice(None))


def _with_future(curve: Curve, shape: Shape) -> Curve:
    """A date's gets one more knot, at the end of a robust line through its recent part.

    So a trend or a lasting change sets the level of later dates, and a last busy spell does not.
    """
    basis, n_knots = curve.basis, len(curve.basis.anchors)
    if basis.kind != "date" or basis.cycle or n_knots < 3 or not shape.is_free:
        return curve
    # A last date such as 9999-12-31 is a code, and the future lies before it.
    if 2 * basis.anchors[-2] - basis.anchors[0] < basis.anchors[-1]:
        n_knots -= 1
        if basis.between[n_knots - 1] or n_knots < 3:
            return curve
    knots, recent = basis.anchors[:n_knots], np.linspace(-_RECENT, 0, 50)
    heights = [
        np.interp(knots[-1] + recent * np.ptp(knots), knots, each)
        for each in curve.heights[:n_knots].T
    ]
    levels = [
        np.clip(siegelslopes(each, recent).intercept, each.min(), each.max()) for each in heights
    ]
    longer = basis._replace(
        anchors=np.insert(basis.anchors, n_knots, 2 * knots[-1] - knots[-2]),
        matrix=np.insert(basis.matrix, n_knots, basis.matrix[0], axis=0),
        shares=np.insert(basis.shares, n_knots, 0),
        between=np.insert(basis.between, n_knots, 0),
    )
    return Curve(longer, np.insert(curve.heights, n_knots, levels, axis=0))
