"""The relaxation of least squares, by ADMM.

All that tells nodes apart is in the projection, so one factorisation of the working set serves
every node and norm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._model.least_squares import LeastSquaresModel
from skmosparse._runtime.run import Run
from skmosparse.certify._ball import shrinkage
from skmosparse.certify._nodes import FREE, IN, Nodes, most_energy
from skmosparse.certify._planes import Planes, Tangents, allowed
from skmosparse.certify._relaxation import Relaxed, worth_more_steps
from skmosparse.certify._working_set import WorkingSet

#: With more columns than this, the solver works on those with the steepest gradients.
_MAX_COLUMNS = 256
_STEPS_BETWEEN_BOUNDS = 6
_MAX_BOUNDS = 12
_OVERRELAXATION = 1.6
_RHO = 1.5


class _Iterates(NamedTuple):
    """ADMM's state: `w` lowers the loss, `v` keeps to the hull, and `pull` draws them together."""

    w: np.ndarray
    v: np.ndarray
    pull: np.ndarray
    alpha: np.ndarray

    def at(self, index: np.ndarray) -> _Iterates:
        return _Iterates(*(field[index] for field in self))


class Admm:
    """Each batch starts from where the last one's weakest node ended. There are no covariates."""

    first_start = np.zeros(0)

    def __init__(
        self, model: LeastSquaresModel, tangents: Tangents, n_blocks: int, run: Run
    ) -> None:
        self._model, self._tangents, self._run = model, tangents, run
        self._width = max(_MAX_COLUMNS, 2 * model.blocks.widest(n_blocks))
        self._pinned = model.blocks.pinned_columns
        self._set: WorkingSet | None = None
        self._last_pull = model.gram.linear[:-2].T[None].copy()
        self._last_w = np.zeros_like(self._last_pull)
        downhill = allowed(model, self._last_pull[0], slice(model.n_columns))
        self._interest = model.blocks.totals(np.square(downhill).sum(axis=0))

    @property
    def batch_size(self) -> int:
        model = self._model
        entries = max(min(len(model.blocks.members), self._width), model.n_columns // 32, 32)
        if len(model.blocks.members) > self._width:
            entries = max(entries, model.design.n_rows // 4)
        return max(2**15 // (entries * model.n_outputs), 1)

    def solve(self, nodes: Nodes, radius: float, cutoff: float) -> Relaxed | None:
        blocks, found, no_starts = self._model.blocks, None, np.zeros((nodes.size, 2, 0))
        for _ in range(4):
            working = self._working_set(nodes)
            if self._run.deadline.passed():
                break
            planes, units, bounds, at = self._admm(working, nodes, radius, cutoff)
            n_pinned = len(working.sizes) - len(working.blocks)
            usage = np.zeros(nodes.states.shape)
            usage[:, working.blocks] = working.unit_energies(at.v)[:, n_pinned:]
            self._remember(working, at, int(bounds.argmin()))
            if len(working.blocks) == len(blocks):
                return Relaxed(
                    planes, units[:, :n_pinned].sum(axis=1), units[:, n_pinned:], usage, no_starts
                )

            by_column = working.column_energies(at.w)
            pinned, energy = by_column[:, self._pinned].sum(axis=1), blocks.totals(by_column)
            found = Relaxed(planes, pinned, energy, usage, no_starts)
            most = pinned + most_energy(energy, nodes.states, nodes.slots)
            shares = energy * (nodes.states >= FREE) / np.maximum(most, 1e-300)[:, None]
            self._interest = shares.max(axis=0) + usage.any(axis=0) * np.median(shares.max(axis=1))
            # Go round again only if blocks outside the working set spoil the bounds.
            whole = planes.bounds(most, np.array([radius]))[:, 0]
            if np.mean((bounds > whole) & worth_more_steps(whole, bounds, cutoff)) < 0.5:
                break
        return found

    def _working_set(self, nodes: Nodes) -> WorkingSet:
        sizes = self._model.blocks.sizes
        order = np.lexsort((-self._interest, ~(nodes.states == IN).any(axis=0)))
        chosen = np.sort(order[np.cumsum(sizes[order]) <= self._width])
        if self._set is None or not np.array_equal(self._set.blocks, chosen):
            self._set = WorkingSet(self._model, chosen, self._run)
        return self._set

    def _remember(self, working: WorkingSet, at: _Iterates, node: int) -> None:
        self._last_w[...] = self._last_pull[...] = 0
        self._last_w[0][:, working.columns] = at.v[node]
        self._last_pull[0][:, working.columns] = at.pull[node]

    def _admm(
        self, working: WorkingSet, nodes: Nodes, radius: float, cutoff: float
    ) -> tuple[Planes, np.ndarray, np.ndarray, _Iterates]:
        """Each node's best plane, its energy by unit, its bound on `working`, and its iterate."""
        size, n_units = nodes.size, len(working.sizes)
        states = np.full((size, n_units), IN, dtype=np.int8)
        states[:, n_units - len(working.blocks) :] = nodes.states[:, working.blocks]
        w, pull = self._last_w[:, :, working.columns], self._last_pull[:, :, working.columns]
        energy = working.unit_energies(pull).repeat(size, axis=0)
        alpha = np.sqrt(most_energy(energy, states, nodes.slots))[:, None] / radius
        alpha = np.maximum(alpha, 1e-9 * working.typical_curvature)
        w, pull = w.repeat(size, axis=0), pull.repeat(size, axis=0)
        now = _Iterates(w, w, pull, alpha)
        kept = _Iterates(*(field.copy() for field in now))
        planes, bounds = Planes(np.zeros(size), np.zeros(size)), np.full(size, -np.inf)
        energy[...], active = 0, np.arange(size)
        for _ in range(_MAX_BOUNDS):
            now = self._steps(working, now, states[active], nodes.slots[active], radius)
            value, gradient = working.evaluate(now.w)
            units = working.unit_energies(allowed(self._model, -gradient, working.columns))
            new = self._tangents.at(working.columns, now.w, value, gradient)
            most = most_energy(units, states[active], nodes.slots[active])
            bound = new.bounds(most, np.array([radius]))[:, 0]
            higher = bound > bounds[active]
            stores = (bounds, energy, *planes, *kept)
            for store, field in zip(stores, (bound, units, *new, *now), strict=True):
                store[active[higher]] = field[higher]

            estimate = value + np.einsum("btw,btw->b", now.pull, now.w - now.v)
            going = worth_more_steps(bounds[active], estimate, cutoff)
            active, now = active[going], now.at(going)
            if not len(active) or self._run.deadline.passed():
                break
        return planes, energy, bounds, kept

    def _steps(
        self,
        working: WorkingSet,
        now: _Iterates,
        states: np.ndarray,
        slots: np.ndarray,
        radius: float,
    ) -> _Iterates:
        w, v, pull, alpha = now
        free, inside = (states == FREE).astype(float), (states == IN).astype(float)
        curvature, room = working.typical_curvature, slots[:, None].astype(float)
        rho = _RHO * np.sqrt((alpha + 1e-4 * curvature) * (alpha + curvature))
        mu, weight = alpha / rho, rho[:, :, None]
        for _ in range(_STEPS_BETWEEN_BOUNDS):
            if self._run.deadline.passed():
                break
            gradient = working.evaluate(w)[1]
            w = w - working.precondition(gradient + pull + weight * (w - v), weight)
            x = v + _OVERRELAXATION * (w - v) + pull / weight
            signed = allowed(self._model, x, working.columns)
            sizes = np.sqrt(working.unit_energies(signed))
            factors, mu = shrinkage(sizes, free, inside, room, mu, radius)
            v = signed * working.by_column(factors)
            pull = weight * (x - v)
        return _Iterates(w, v, pull, mu * rho)
