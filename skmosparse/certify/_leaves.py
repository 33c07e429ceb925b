"""The least loss on single supports within a norm, by Newton's method on many of them at once.

Each iterate's tangent plane is a bound, so a support is dropped as soon as it cannot win.
"""

from __future__ import annotations

import numpy as np

from skmosparse._runtime import Run
from skmosparse.certify._incumbents import Incumbents, Model
from skmosparse.certify._planes import Planes, Tangents
from skmosparse.problems._design import slices
from skmosparse.problems._linear_model import LinearModelProblem
from skmosparse.problems._second_order import diagonals, inner, solve
from skmosparse.solvers._tuned.corrector import JITTER

_MAX_STEPS = 200
#: Aiming just inside the norm keeps a better model inside it when the front is solved afresh.
_INSIDE = 1 - 1e-7
#: Entries of the design that one Newton step may read, so that the deadline is checked often.
_MAX_ENTRIES = 2**22
_FEW_PAIRS = 256


class Leaves:
    """Bounds single supports, and offers those that win to `best`."""

    def __init__(
        self, problem: LinearModelProblem, tangents: Tangents, best: Incumbents, run: Run
    ) -> None:
        self._problem, self._tangents, self._best, self._run = problem, tangents, best, run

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
        problem, found = self._problem, np.zeros((3, len(supports)))
        height = problem._blocks.widest(supports.shape[1]) * problem._n_outputs
        step = _MAX_ENTRIES // (height * max(problem._design.n_rows, height))
        for part in slices(len(supports), step):
            if part.stop > part.start and not self._run.deadline.passed():
                self._newton(supports[part], points[part], found[:, part])
        return Planes(found[0], found[1]), found[2]

    def _newton(self, supports: np.ndarray, points: np.ndarray, found: np.ndarray) -> None:
        problem, best, size = self._problem, self._best, len(supports)
        columns = problem._blocks.layout(supports)
        penalised = problem._penalised(columns).astype(float)
        radii, alphas = best.radii[points], best.alphas[points]
        least_alphas = best.least_alphas(points)
        x = np.zeros((size, penalised.shape[1], problem._n_parallel))
        accepted, losses, bounds = x.copy(), np.full(size, np.inf), np.zeros(size)
        active = np.arange(size)
        for steps_left in range(_MAX_STEPS)[::-1]:
            at, layout, radius = x[active], columns[active], radii[active]
            value, gradient, hessian = problem._expand(layout, at, np.zeros(len(at)), self._run)
            planes = self._tangents.at(
                layout, problem._by_output(at), value, problem._by_output(gradient)
            )
            energy = inner(gradient * penalised[active, :, None], gradient)
            bound = planes.height - radius * (np.sqrt(energy) + planes.tilt)
            higher = bound > bounds[active]
            found[:, active[higher]] = np.array([*planes, energy])[:, higher]
            bounds[active[higher]] = bound[higher]

            hopeful = bounds[active] < best.cutoffs[points[active]]
            worse = value > losses[active] + best.tolerances[points[active]] / 10
            back, on = active[hopeful & worse], hopeful & ~worse
            x[back] = accepted[back] + 0.3 * (x[back] - accepted[back])
            active, at, value, radius = active[on], at[on], value[on], radius[on]
            accepted[active], losses[active] = at, value
            x[active], alphas[active] = _step_within_ball(
                at,
                gradient[on],
                hessian[on],
                penalised[active],
                _INSIDE * radius,
                alphas[active],
                least_alphas[active],
            )
            move = _relative_move(at, x[active], penalised[active])
            tight = value - bounds[active] <= best.tolerances[points[active]] / 2
            # Rounding can keep a bound from becoming tight. Then it stays as it is.
            done = (tight & (move <= 1e-5)) | (move <= 1e-14) | (steps_left == 0)
            winners = active[done & (value < best.losses[points[active]])]
            for each in winners[np.argsort(losses[winners])]:
                model = Model(supports[each].copy(), alphas[each], x[each].copy())
                best.offer(int(points[each]), losses[each], model)
            active = np.append(active[~done], back)
            if not len(active) or self._run.deadline.passed():
                return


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
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise each quadratic model within its norm. Return the minimisers and their penalties.

    ``1 / ‖w‖`` is concave and nearly linear in alpha, so Newton's method finds alpha in few steps.
    """
    alphas, new, norms = np.maximum(alphas, least_alphas), x.copy(), radii.copy()
    diagonals(hessian)[...] *= 1 + JITTER
    # An intercept has no curvature left once every score has saturated.
    diagonals(hessian)[...] += 1e-100
    active = np.arange(len(x))
    for _ in range(30):
        mask, alpha, radius = penalised[active, :, None], alphas[active], radii[active]
        ridge, matrix = alpha[:, None, None] * mask, hessian[active]
        diagonals(matrix)[...] += ridge[:, :, 0]
        at = x[active]
        new[active] = at = at - solve(matrix, gradient[active] + ridge * at)
        w = at * mask
        norms[active] = norm = np.sqrt(inner(w, w))
        # The early, long steps are not worth an exact penalty.
        move = (at - x[active]) * mask
        slack = np.clip(inner(move, move) / radius**2, 1e-8, 1) / 20
        going = np.abs(norm / radius - 1) > slack
        going &= (norm > radius) | (alpha > least_alphas[active])
        if not going.any():
            break
        active, w, norm = active[going], w[going], norm[going]
        w /= np.maximum(norm, 1e-300)[:, None, None]
        fall = inner(w, solve(matrix[going], w))
        # No curvature exceeds the trace, whatever rounding has done to a nearly singular solve.
        fall = np.maximum(fall, 1 / diagonals(matrix[going]).sum(axis=1))
        change = (norm / radius[going] - 1) / fall
        alphas[active] = np.maximum(alpha[going] + change, least_alphas[active])
    # Scaling a converged point by even a hair would spoil its gradient in columns of large values.
    shrink = radii / np.where(norms > radii * (1 + 1e-8), norms, radii)
    # The intercept goes along, since it may be there to balance a large coefficient.
    return new * shrink[:, None, None], alphas


def _run_starts(owners: np.ndarray) -> np.ndarray:
    """Where each run of equal, non-negative entries starts."""
    return np.flatnonzero(np.diff(owners, prepend=-1))
