"""The least loss on single supports within a norm, by Newton's method on many of them at once.

Each iterate's tangent plane is a bound, so a support is dropped as soon as it cannot win.
"""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, inner, solve
from skmosparse._model.interface import Expansion
from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.box import minimise_in_box, without
from skmosparse._model.newton.loop import JITTER, iterate
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import slices
from skmosparse.certify._incumbents import Fit, Incumbents
from skmosparse.certify._penalty_search import MAX_PENALTIES, PenaltySearch
from skmosparse.certify._planes import Planes, Tangents, with_multipliers
from skmosparse.certify._refits import batch_size

_MAX_STEPS = 200
#: Aiming just inside the norm keeps a better model inside it when the front is solved afresh.
_INSIDE = 1 - 1e-7
_FEW_PAIRS = 256


class Leaves:
    """Bounds single supports, and offers those that win to `best`."""

    def __init__(self, model: LinearModel, tangents: Tangents, best: Incumbents, run: Run) -> None:
        self._model, self._tangents, self._best, self._run = model, tangents, best, run

    def settle(
        self, supports: np.ndarray, bounds: np.ndarray, points: np.ndarray, wanted: np.ndarray
    ) -> None:
        """Raise `bounds`, (n_supports, n_points), until those at `wanted` are cut off or exact."""
        waiting = np.broadcast_to(wanted, bounds.shape).copy()
        while not self._run.deadline.passed():
            waiting &= bounds < self._best.cutoffs[points]
            counts = waiting.sum(axis=1)
            if not counts.any():
                return
            if counts.sum() <= _FEW_PAIRS:
                rows, places = np.nonzero(waiting)
            else:
                # The plane at a middle norm often settles the norms on both sides too.
                rows = np.flatnonzero(counts)
                places = (2 * waiting[rows].cumsum(axis=1) > counts[rows, None]).argmax(axis=1)
            planes, energy = self.solve(supports[rows], points[places])
            waiting[rows, places] = False
            found, starts = planes.bounds(energy, self._best.radii[points]), _run_starts(rows)
            rows = rows[starts]
            bounds[rows] = np.maximum(bounds[rows], np.maximum.reduceat(found, starts))

    def solve(self, supports: np.ndarray, points: np.ndarray) -> tuple[Planes, np.ndarray]:
        """The best plane found for each support at its point, and the plane's energy."""
        model, found = self._model, np.zeros((3, len(supports)))
        height = model.blocks.widest(supports.shape[1]) * model.n_outputs
        for part in slices(len(supports), batch_size(model, height)):
            if part.stop > part.start and not self._run.deadline.passed():
                rule = _WithinNorm(
                    model, self._tangents, self._best, supports[part], points[part], self._run
                )
                found[:, part] = rule.planes()
        return Planes(found[0], found[1]), found[2]


class _WithinNorm:
    """The rule of Newton's method for supports at the norms of `points`."""

    def __init__(
        self,
        model: LinearModel,
        tangents: Tangents,
        best: Incumbents,
        supports: np.ndarray,
        points: np.ndarray,
        run: Run,
    ) -> None:
        self._model, self._tangents, self._best, self._run = model, tangents, best, run
        self._supports, self._points = supports, points
        self._columns = model.blocks.layout(supports)
        height = self._columns.shape[1] * model.n_coupled
        self._penalised = model.penalty.counts(self._columns, height).astype(float)
        self._radii, self._alphas = best.radii[points], best.alphas[points]
        self._least_alphas = best.least_alphas(points)
        self._bounds, self._planes = np.zeros(len(points)), np.zeros((3, len(points)))
        self._steps_left = _MAX_STEPS

    def planes(self) -> np.ndarray:
        """The height, tilt and energy of each support's best plane."""
        start = np.zeros((*self._penalised.shape, self._model.n_parallel))
        iterate(self, start, np.inf, _MAX_STEPS)
        return self._planes

    def expand(self, active: np.ndarray, x: np.ndarray) -> Expansion:
        model, columns = self._model, self._columns[active]
        at = model.expand(columns, x, np.zeros(len(x)), self._run)
        value, gradient = at.value, at.gradient
        penalised, balance = self._penalised[active, :, None], None
        if model.bounds is not None:
            ridge = self._alphas[active, None, None] * penalised
            value, gradient = with_multipliers(
                value, gradient, x, ridge, model.bounds[:, columns, None]
            )
        if n_free := self._tangents.n_free:
            squares = np.square(self._tangents.spreads[columns]).repeat(model.n_coupled, axis=1)
            sharpest = (diagonals(at.hessian) / np.where(squares, squares, np.inf)).max(axis=1)
            edge = at.hessian[:, :, :n_free]
            balance = self._tangents.balance(edge[:, :n_free], gradient[:, :n_free], sharpest)
            gradient = gradient - edge @ balance.step
        planes = self._tangents.at(
            columns, model.by_output(x), value, model.by_output(gradient), balance, only_these=True
        )
        energy = inner(gradient * penalised, gradient)
        bound = planes.height - self._radii[active] * (np.sqrt(energy) + planes.tilt)
        higher = bound > self._bounds[active]
        self._planes[:, active[higher]] = np.array([*planes, energy])[:, higher]
        self._bounds[active[higher]] = bound[higher]
        return at

    def slack(self, active: np.ndarray, value: np.ndarray) -> np.ndarray:
        return self._best.tolerances[self._points[active]] / 10

    def step(
        self, active: np.ndarray, x: np.ndarray, at: Expansion, accepted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        best, following, bounds = self._best, x.copy(), self._model.bounds
        self._steps_left -= 1
        going = self._bounds[active] < best.cutoffs[self._points[active]]
        on = np.flatnonzero(going & accepted)
        members, values = active[on], at.value[on]
        points, penalised = self._points[members], self._penalised[members]
        alphas = self._alphas[members]
        following[on], self._alphas[members] = _step_within_ball(
            x[on],
            at.gradient[on],
            at.hessian[on],
            penalised,
            _INSIDE * self._radii[members],
            self._alphas[members],
            self._least_alphas[members],
            None if bounds is None else bounds[:, self._columns[members]],
        )
        move = _relative_move(x[on], following[on], penalised)
        if bounds is not None:  # the planes depend on the penalty too
            move = np.maximum(move, 1e-6 * np.abs(self._alphas[members] / alphas - 1))
        tight = values - self._bounds[members] <= best.tolerances[points] / 2
        # Rounding can keep a bound from becoming tight. Then it stays as it is.
        done = (tight & (move <= 1e-5)) | (move <= 1e-14) | (self._steps_left == 0)
        winners = np.flatnonzero(done & (values < best.losses[points]))
        for k in winners[np.argsort(values[winners])]:
            support, alpha = self._supports[members[k]].copy(), self._alphas[members[k]]
            best.offer(int(points[k]), values[k], Fit(support, alpha, following[on[k]].copy()))
        going[on[done]] = False
        return following, going & (not self._run.deadline.passed())


def _relative_move(old: np.ndarray, new: np.ndarray, penalised: np.ndarray) -> np.ndarray:
    """The greatest change in a coefficient, as a share of the largest, or in an intercept."""
    sizes = np.maximum(np.abs(old), np.abs(new)).max(axis=2)
    largest = (sizes * penalised).max(axis=1, keepdims=True) + 1e-300
    return (np.abs(new - old).max(axis=2) / np.where(penalised, largest, 1 + sizes)).max(axis=1)


def _step_within_ball(
    x: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    penalised: np.ndarray,
    radii: np.ndarray,
    alphas: np.ndarray,
    least_alphas: np.ndarray,
    bounds: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise each expansion within its norm. Return the minimisers and their penalties.

    `penalised` is (batch, height), with 1 for what counts in the norm, and `bounds` has both sides
    of that shape.
    """
    search, new, active = PenaltySearch(alphas, radii, least_alphas), x.copy(), np.arange(len(x))
    diagonals(hessian)[...] *= 1 + JITTER
    # An intercept has no curvature left once every score has saturated.
    diagonals(hessian)[...] += 1e-100
    for _ in range(MAX_PENALTIES):
        mask, matrix, at = penalised[active, :, None], hessian[active], x[active]
        ridge = search.alphas[active, None, None] * mask
        diagonals(matrix)[...] += ridge[:, :, 0]
        slope, held = gradient[active] + ridge * at, np.zeros(at.shape[:2], dtype=bool)
        if bounds is None:
            at = at - solve(matrix, slope)
        else:
            linear = (matrix @ at - slope)[:, :, 0]
            at, held = minimise_in_box(matrix, linear, bounds[:, active], at[:, :, 0])
            at, matrix = at[:, :, None], without(matrix, held)
        new[active], w = at, at * mask
        # The early, long steps are not worth an exact penalty.
        move = (at - x[active]) * mask
        slack = np.clip(inner(move, move) / radii[active] ** 2, 1e-8, 1) / 20
        going = search.missed(active, np.sqrt(inner(w, w)), slack)
        if not len(active := active[going]):
            break
        search.step(active, (w * ~held[:, :, None])[going], matrix[going])
    # Scaling a converged point by even a hair would spoil its gradient in columns of large values.
    shrink = radii / np.where(search.norms > radii * (1 + 1e-8), search.norms, radii)
    # The intercept goes along, since it may be there to balance a large coefficient.
    return new * shrink[:, None, None], search.alphas


def _run_starts(owners: np.ndarray) -> np.ndarray:
    """Where each run of equal, non-negative entries starts."""
    return np.flatnonzero(np.diff(owners, prepend=-1))
