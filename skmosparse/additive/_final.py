"""The final fit: the fine terms of some columns and their pairs, each part with its own penalty."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from scipy import sparse
from scipy.stats import siegelslopes

from skmosparse._model.losses.base import Triple
from skmosparse._model.smoothing.fit import Effort, SmoothFit, in_order
from skmosparse._model.smoothing.passes import Partition
from skmosparse._runtime.run import Run
from skmosparse.additive._components import Component, Key
from skmosparse.additive._curve import Curve
from skmosparse.additive._finished import Finished
from skmosparse.additive._grids import Surface
from skmosparse.additive._terms import OTHER, Basis, on_grid
from skmosparse.additive._training import GROUPS, INTERCEPT, Training

#: The level of a date's curve after its last knot is read from this share of its span.
_RECENT = 0.25


class FinalFit:
    """It fits any of the columns that it has been told to `use`, with their `additions`.

    Under `holds_levels`, every level of a covariate is free, however few rows it has. A penalty
    would leave some of its effect for a mere proxy to explain.
    """

    def __init__(
        self, training: Training, holds_levels: bool = False, start: FinalFit | None = None
    ) -> None:
        self.training, self._holds_levels = training, holds_levels
        self.additions: dict[Key, Component] = {} if start is None else dict(start.additions)
        self._shared, self.fit = training.shared(), start and start.fit
        self._maps: dict[tuple[Key, ...], tuple[tuple[Basis, ...], list[sparse.csr_array]]] = {}

    def use(self, columns: Collection[int], suggested: Mapping[Key, float] = {}) -> None:
        components = self._shared | {
            key: each for k in sorted(columns) for key, each in self.training.components(k).items()
        }
        components |= {key: self.additions[key] for key in _within(self.additions, columns)}
        blocks = in_order({key: each.block for key, each in components.items()})
        for key, block in blocks.items():
            if (
                self._holds_levels
                and len(key.columns) == 1
                and block.basis is None
                and self.training.options.is_covariate[key.columns]
            ):
                blocks[key] = block._replace(flat=np.ones_like(block.flat))
        self.components = {key: components[key] for key in blocks}
        self._sample = self.training.sample(self.components)
        self.fit = SmoothFit(blocks, self._sample, self.training.run, self.fit)
        for key, share in suggested.items():
            self.fit.suggest(key, share)

    def settle(self, columns: Collection[int], effort: Effort, keeps_hessian: bool = False) -> None:
        self.columns = frozenset(columns)
        self.fit.settle(self.keys, effort, keeps_hessian)

    @property
    def keys(self) -> list[Key]:
        """The components of the columns that were last fitted."""
        return _within(self.components, self.columns)

    def evidence(self, columns: Collection[int]) -> float:
        """For all the terms that read one of these columns."""
        return self.fit.evidence(
            [key for key in self.keys if not set(key.columns).isdisjoint(columns)]
        )

    def for_new_rows(self) -> tuple[np.ndarray, float]:
        """The coefficients and the loss without the groups' effects."""
        if GROUPS in self.keys:
            return self.fit.averaged_over([GROUPS], INTERCEPT)
        return self.fit.coefs, self.fit.loss

    def derivatives(self, coefs: np.ndarray) -> Triple:
        """Those of the loss in each row's scores. The rows must be in memory."""
        return self._sample.total(_derivatives, coefs)

    def finished(self) -> Finished:
        (coefs, loss), training = self.for_new_rows(), self.training
        intercept, terms = (
            self._sample.loss.empty_intercept + coefs[:, self.fit.spans[INTERCEPT].start],
            [],
        )
        for keys in self.by_term().values():
            term, mean = self._term(keys, coefs)
            terms.append(term)
            intercept = intercept + mean
        blank, n_outputs = (
            self._sample.loss.for_user(np.zeros((1, len(coefs), 0)), intercept[None])[1][0],
            len(coefs),
        )
        for k in self.columns:
            if not training.components(k):
                basis = training.problem.encoding.bases[training.problem.encoding.firsts[k]]
                terms.append(Curve(basis, np.zeros((len(basis.matrix), len(blank)))))
        curves = sorted((k for k in terms if isinstance(k, Curve)), key=lambda curve: curve.columns)
        curves = [
            _with_future(k)
            if k.basis.kind == "date" and training.options.shape(k.basis.column).is_free
            else k
            for k in curves
        ]
        surfaces = sorted(
            (k for k in terms if isinstance(k, Surface)),
            key=lambda k: list(self.additions).index(Key(k.columns, k.kind)),
        )
        scores = (
            sum((k.at(training) for k in terms), np.zeros((training.shape[0], len(blank)))).T[None]
            for _ in [0]
        )
        hazards = training.link.hazards_of([scores], training.rows)
        optimism = float(self.fit.freedom @ self.fit.scales[:, 0])
        loss += training.problem.loss_left_out
        return Finished(tuple(curves), tuple(surfaces), blank, hazards, loss, optimism)

    def by_term(self) -> dict[tuple[tuple[int, ...], str | None], tuple[Key, ...]]:
        """The components of each term, by its columns and its cycle."""
        found = defaultdict(tuple)
        for key in sorted(self.keys, key=lambda key: key.kind in ("rare", "codes")):
            if key.columns:
                found[key.columns, self.components[key].sides[0].cycle] += (key,)
        return found

    def for_user(self, heights: np.ndarray) -> np.ndarray:
        """From (n_outputs, size) in the loss's outputs to (size, n_outputs) in the user's."""
        return self._sample.loss.for_user(heights[None], np.zeros((1, len(heights))))[0][0].T

    def _term(self, keys: tuple[Key, ...], coefs: np.ndarray) -> tuple[Curve | Surface, np.ndarray]:
        """It is centred. Its former mean, in the loss's outputs, comes with it."""
        if keys not in self._maps:
            self._maps[keys] = self._mapped(keys)
        sides, maps, grid = self._maps[keys]
        heights = sum(
            each @ coefs[:, self.fit.spans[key]].T for key, each in zip(keys, maps, strict=True)
        )
        if grid is None:
            (basis,) = sides
            centred = basis.centred(heights, basis.matrix[:, 0] > 0)
            return Curve(basis, self.for_user(centred.T)), (heights - centred)[
                basis.matrix.argmax()
            ]
        shares = grid.sum(axis=0)
        mean = shares @ heights
        centred = self.for_user((heights - mean).T)
        effect = float(np.sqrt(max(np.vdot(centred, grid @ centred), 0)))
        return Surface(sides, keys[0].kind, centred, shares, effect), mean

    def _mapped(
        self, keys: tuple[Key, ...]
    ) -> tuple[tuple[Basis, ...], list[sparse.csr_array], sparse.csr_array | None]:
        training, components = self.training, [self.components[key] for key in keys]
        sides = components[0].sides
        if len(sides) == 2:
            rows = on_grid([side.placed(training.column(side.column)) for side in sides]).matrix(
                len(sides[0].matrix) * len(sides[1].matrix)
            )
            weights = training.evidence.weights / training.evidence.weights.sum()
            return sides, [components[0].at_entries(sides)], weighted_gram(rows, weights)
        (basis,) = sides
        if keys[-1].kind == "codes":
            specials = (*basis.specials, *components[-1].sides[0].specials)
            basis = Basis.blank(basis.column, basis.kind, basis.anchors, basis.flat, specials)
            basis = basis.tallied(training.tally(basis))
        maps = [each.at_entries([basis]) for each in components]
        has_term = sum(abs(each).sum(axis=1) for each in maps) > 0
        has_term[: len(basis.anchors)] = has_term.any()
        has_term[OTHER] &= basis.kind == "level"
        return (basis._replace(matrix=has_term[:, None].astype(float)),), maps, None


def weighted_gram(rows: sparse.csr_array, weights: np.ndarray) -> sparse.csr_array:
    """``rowsᵀ·diag(weights)·rows``, for rows that all have as many entries."""
    scaled = rows.data * weights.repeat(rows.nnz // len(weights))
    return rows.T @ sparse.csr_array((scaled, rows.indices, rows.indptr), shape=rows.shape)


def _within(keys: Iterable[Key], columns: Collection[int]) -> list[Key]:
    return [key for key in keys if set(key.columns) <= set(columns)]


def _derivatives(partition: Partition, run: Run, coefs: np.ndarray) -> Triple:
    return partition.loss.derivatives(partition.scores(coefs, run), slice(None))


def _with_future(curve: Curve) -> Curve:
    """With one more knot, at the end of a robust line through the curve's recent part.

    So a trend or a lasting change sets the level of later dates, and a last busy spell does not.
    """
    basis, n_knots = curve.basis, len(curve.basis.anchors)
    if basis.cycle or n_knots < 3:
        return curve
    knots, recent = basis.anchors, np.linspace(-_RECENT, 0, 50)
    heights = [
        np.interp(knots[-1] + recent * np.ptp(knots), knots, each)
        for each in curve.heights[:n_knots].T
    ]
    levels = [
        np.clip(siegelslopes(each, recent).intercept, each.min(), each.max()) for each in heights
    ]
    longer = basis._replace(
        anchors=np.append(knots, 2 * knots[-1] - knots[-2]),
        matrix=np.insert(basis.matrix, n_knots, basis.matrix[0], axis=0),
        shares=np.insert(basis.shares, n_knots, 0),
        between=np.insert(basis.between, n_knots, 0),
    )
    return Curve(longer, np.insert(curve.heights, n_knots, levels, axis=0))
