"""The relaxation of any loss, by Newton's method on each node's own Hessian.

An *epoch* is a few steps from one Hessian, which BFGS keeps up to date. A node starts from what its
parent's quadratic model predicts for it.
"""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import inner
from skmosparse._model.linear import LinearModel
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import TILE
from skmosparse.certify._hulls import Hulls, LocalQuadratics, RidgeSteps
from skmosparse.certify._nodes import OUT, Nodes, branches, most_energy
from skmosparse.certify._planes import Planes, Tangents
from skmosparse.certify._relaxation import Relaxed, touch, worth_more_steps

#: With more than `_MAX_VARIABLES`, a node works on just a support and `_SPARE_VARIABLES` others.
_MAX_VARIABLES, _SPARE_VARIABLES = 160, 100
_MAX_EPOCHS, _STEPS_IN_AN_EPOCH = 4, 4
#: The least penalty, as a share of the least curvature of a column.
_LEAST_ALPHA = 1e-10
#: After a step that fails, the next is cut by this factor, and after one that gains it grows back.
_BACKTRACK = 4
#: Nodes whose widths lie within this factor form their Hessians together.
_ALIKE = 1.25


class Newton:
    """A start is a node's coefficients on all the columns, and then its penalty."""

    def __init__(
        self, model: LinearModel, tangents: Tangents, n_blocks: int, alpha: float, run: Run
    ) -> None:
        self._model, self._tangents, self._run, blocks = model, tangents, run, model.blocks
        self._width = len(blocks.members)
        if self._width * model.n_coupled > _MAX_VARIABLES:
            spare = max(_SPARE_VARIABLES // model.n_coupled, blocks.sizes.max())
            self._width = min(self._width, blocks.widest(n_blocks) + spare)
        self.first_start = np.append(np.zeros((model.n_columns + 2) * model.n_outputs), alpha)

    @property
    def batch_size(self) -> int:
        model = self._model
        by_row = model.design.n_rows * model.n_outputs * (1 + self._tangents.n_free // 4)
        by_hessian = ((self._width + len(model.blocks.fixed)) * model.n_coupled) ** 2
        return max(2 * TILE // max(by_row, by_hessian, len(self.first_start), 2048), 1)

    def solve(self, nodes: Nodes, radius: float, cutoff: float) -> Relaxed | None:
        batch = _Batch(self._model, self._tangents, nodes, radius, cutoff, self._run)
        for epoch in range(1, _MAX_EPOCHS + 1):
            if self._run.deadline.passed():
                return batch.best if epoch > 1 else None
            if len(members := np.flatnonzero(~batch.done)):
                working = self._working(
                    nodes.at(members), batch.coefs[members], batch.energy[members]
                )
                batch.epoch(members, working, is_last=epoch == _MAX_EPOCHS)
        nodes.starts[...] = _starts(batch.coefs, batch.alphas)
        return batch.best

    def _working(self, nodes: Nodes, coefs: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """The blocks that a node allows or, of too many, those most in use and the steepest."""
        blocks, allowed = self._model.blocks, nodes.states != OUT
        if self._width == len(blocks.members):
            return allowed
        usage = blocks.totals(np.square(coefs).sum(axis=2))
        ranks = np.minimum(_ranks(usage * allowed), _ranks(energy * allowed))
        order = np.lexsort((ranks, -nodes.states), axis=1)
        fitting = np.cumsum(blocks.sizes[order], axis=1) <= self._width
        np.put_along_axis(chosen := np.zeros_like(allowed), order, fitting, axis=1)
        return allowed & chosen


class _Batch:
    """The nodes of one call. *Members* are places among them."""

    def __init__(
        self,
        model: LinearModel,
        tangents: Tangents,
        nodes: Nodes,
        radius: float,
        cutoff: float,
        run: Run,
    ) -> None:
        self._model, self._tangents, self._nodes, self._run = model, tangents, nodes, run
        self._radius, self._cutoff, size = radius, cutoff, nodes.size
        self._least_alpha = _LEAST_ALPHA * model.balance[0]
        self._bounds, self._reach = np.full(size, -np.inf), np.ones(size)
        #: Each node's last model and penalty, and the energy of its last plane.
        self.coefs = nodes.starts[:, :-1].reshape(size, model.n_columns + 2, -1).copy()
        self.alphas = np.maximum(nodes.starts[:, -1], self._least_alpha)
        self.energy, self.done = np.zeros(nodes.states.shape), np.zeros(size, dtype=bool)
        self.best = Relaxed(
            planes=Planes(self._bounds.copy(), np.zeros(size)),
            pinned_energy=np.zeros(size),
            energy=self.energy.copy(),
            usage=self.energy.copy(),
            starts=np.stack([nodes.starts] * 2, axis=1),
        )

    def epoch(self, members: np.ndarray, working: np.ndarray, is_last: bool) -> None:
        hulls = Hulls.of(self._model, self._nodes.at(members), working)
        at = self._expanded(hulls.columns, self.coefs[members])
        steps = RidgeSteps(at.x, 0 * hulls.penalised, self.alphas[members], hulls.shares(at.x))
        for step in range(1, _STEPS_IN_AN_EPOCH + 1):
            steps = hulls.step(self._model, at, steps, self._radius, self._least_alpha)
            steps.x[...] = at.x + self._reach[members, None, None] * (steps.x - at.x)
            self._try(members, hulls, at, steps)
            is_over = step == _STEPS_IN_AN_EPOCH or self._run.deadline.passed()
            ending = self.done[members] | is_over
            if len(own := np.flatnonzero(ending & (self._bounds[members] < self._cutoff))):
                self._leave(members[own], hulls.at(own), at.at(own), steps.at(own), is_last)
            if not len(on := np.flatnonzero(~ending)):
                return
            members, hulls, at, steps = members[on], hulls.at(on), at.at(on), steps.at(on)

    def _expanded(self, columns: np.ndarray, coefs: np.ndarray) -> LocalQuadratics:
        """At `coefs`, or at zero where they are worse than that."""
        model, size = self._model, len(coefs)
        x = np.take_along_axis(coefs, columns[:, :, None], axis=1).reshape(
            size, -1, model.n_parallel
        )
        at = LocalQuadratics(
            x, np.empty(size), np.zeros_like(x), np.tile(np.eye(x.shape[1]), (size, 1, 1))
        )
        widths = (columns != model.blocks.padding).sum(axis=1)
        classes = np.ceil(np.log(widths) / np.log(_ALIKE))
        for each in np.unique(classes):
            own = np.flatnonzero(classes == each)
            width = widths[own].max()
            used = slice(width * model.n_coupled)
            found = model.expand(columns[own, :width], x[own, used], np.zeros(len(own)), self._run)
            at.value[own], at.gradient[own, used], at.hessian[own, used, used] = found
        if len(lost := np.flatnonzero(~(at.value <= model.at_zero) & x.any(axis=(1, 2)))):
            afresh = self._expanded(columns[lost], np.zeros_like(coefs[lost]))
            for store, field in zip(at, afresh, strict=True):
                store[lost] = field
        return at

    def _try(
        self, members: np.ndarray, hulls: Hulls, at: LocalQuadratics, steps: RidgeSteps
    ) -> None:
        """Take the planes at the steps, go to those that gain, and see which nodes are done."""
        nodes, best = self._nodes, self.best
        value, gradient, found = touch(
            self._model, self._tangents, hulls.columns, steps.x, self._run
        )
        most = most_energy(found.energy, nodes.states[members], nodes.slots[members])
        bounds = found.planes.bounds(found.pinned_energy + most, np.array([self._radius]))[:, 0]
        higher = bounds > self._bounds[members]
        stores = self._bounds, *best.planes, best.pinned_energy, best.energy
        fields = bounds, *found.planes, found.pinned_energy, found.energy
        for store, field in zip(stores, fields, strict=True):
            store[members[higher]] = field[higher]
        self.energy[members] = found.energy

        factors = np.where(_moved(at, steps, value, gradient), _BACKTRACK, 1 / _BACKTRACK)
        self._reach[members] = np.minimum(self._reach[members] * factors, 1)
        estimate = value + steps.alpha / 2 * (hulls.squared_norms(steps.x) - self._radius**2)
        self.done[members] = ~worth_more_steps(self._bounds[members], estimate, self._cutoff)

    def _leave(
        self,
        members: np.ndarray,
        hulls: Hulls,
        at: LocalQuadratics,
        steps: RidgeSteps,
        is_last: bool,
    ) -> None:
        """Keep the models of open nodes. For those that are done, get ready to branch."""
        self.coefs[members], self.alphas[members] = self._widened(hulls, at.x), steps.alpha
        if not len(own := np.flatnonzero(self.done[members] | is_last)):
            return
        members, hulls, at, steps = members[own], hulls.at(own), at.at(own), steps.at(own)
        self.best.usage[members] = usage = hulls.wald(at, steps.ridge, len(self._model.blocks))
        for side, children in enumerate(branches(self._nodes.at(members), usage)):
            coefs = self._widened(hulls, hulls.predicted(at, steps.ridge, children))
            self.best.starts[members, side] = _starts(coefs, steps.alpha)

    def _widened(self, hulls: Hulls, x: np.ndarray) -> np.ndarray:
        coefs = np.zeros((len(x), *self.coefs.shape[1:]))
        by_column = x.reshape(*hulls.columns.shape, -1)
        np.put_along_axis(coefs, hulls.columns[:, :, None], by_column, axis=1)
        return coefs


def _starts(coefs: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    return np.column_stack([coefs.reshape(len(coefs), -1), alphas])


def _ranks(scores: np.ndarray) -> np.ndarray:
    """From the greatest in each row. A score of zero comes last."""
    ranks = np.argsort(np.argsort(-scores, axis=1, kind="stable"), axis=1)
    return np.where(scores > 0, ranks, scores.shape[1])


def _moved(
    at: LocalQuadratics, steps: RidgeSteps, value: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """Move `at` to the steps that lower the penalised loss, and return which do."""
    ridge = steps.ridge[:, :, None]
    before = at.value + inner(ridge * at.x, at.x) / 2
    noise = 1e-12 * np.abs(before)
    gaining = value + inner(ridge * steps.x, steps.x) / 2 <= before + noise
    if at.x.shape[2] == 1:  # only squares have several targets, and their Hessian is exact
        move, change = steps.x - at.x, gradient - at.gradient
        image = at.hessian @ move
        bends = np.column_stack([inner(move, change), inner(move, image)])
        telling = gaining & (bends.min(axis=1) > noise)
        factors = np.array([1, -1]) / np.where(telling[:, None], bends, np.inf)
        both = np.dstack([change, image])
        at.hessian[...] += (both * factors[:, None]) @ both.transpose(0, 2, 1)
    for store, field in zip(at[:3], (steps.x, value, gradient), strict=True):
        store[gaining] = field[gaining]
    return gaining
