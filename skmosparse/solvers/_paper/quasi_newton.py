"""Finish on one support what steepest descent would take too long over, from gradients alone.

One routine minimises the greatest of a few weighted sums of the objectives, each measured from its
starting value. With one sum, that is BFGS. With one sum for each objective, it ends at a
Pareto-stationary point that dominates the start, whether or not the front is convex there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skmosparse._model.batches import largest
from skmosparse._model.interface import Objectives
from skmosparse._runtime.deadline import Deadline
from skmosparse._steps.simplex import simplex_weights
from skmosparse.solvers._paper.line_search import MAX_HALVINGS, SHRINK, SUFFICIENT_DECREASE, norm

_MAX_STEPS = 1000
_MEMORY = 250
_ROUND_OFF = 1e-14
_DIVERGED = 1e50


class Path(NamedTuple):
    """The points visited with their objectives, and the fall still predicted at the end."""

    points: list[np.ndarray]
    values: list[np.ndarray]
    remaining: float


class _InverseHessian:
    """BFGS as a diagonal matrix plus its updates, so that memory is linear in the size."""

    def __init__(self, curvatures: np.ndarray) -> None:
        self.moves, self.partners = np.empty((2, _MEMORY, len(curvatures)))
        self.restart(curvatures)

    def restart(self, curvatures: np.ndarray) -> None:
        self.diagonal = 1 / np.where(curvatures > 0, curvatures, curvatures.max() or 1.0)
        self.count = 0

    def times(self, rows: np.ndarray) -> np.ndarray:
        moves, partners = self.moves[: self.count], self.partners[: self.count]
        return self.diagonal * rows + (rows @ moves.T) @ partners + (rows @ partners.T) @ moves

    def update(self, move: np.ndarray, change: np.ndarray) -> None:
        curvature, expected = move @ change, move @ (move / self.diagonal)
        if curvature <= 1e-10 * math.sqrt(expected * (change @ (change * self.diagonal))):
            # Flat or concave along the move: start afresh with a longer step.
            self.diagonal, self.count = 4 * self.diagonal, 0
            return
        if self.count in (0, _MEMORY):
            self.diagonal, self.count = expected / curvature * self.diagonal, 0
        image = self.times(change)
        self.moves[self.count] = move
        self.partners[self.count] = (
            (1 + change @ image / curvature) / 2 * move - image
        ) / curvature
        self.count += 1


def minimise_greatest(
    problem: Objectives,
    x: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
    curvatures: np.ndarray,
    deadline: Deadline,
    *,
    enough: float = 0.0,
    stride: float = np.inf,
) -> Path:
    """Minimise ``max(sums @ (F(x) − values))`` down to round-off, or a predicted fall of `enough`.

    `sums` has a row of non-negative weights for each sum. `curvatures` guesses the diagonal of
    each objective's Hessian. Without it, variables on a small scale would look converged.
    No step is longer than `stride` times the larger of 1 and the point's norm.
    """
    diagonals = sums @ curvatures
    inverse = _InverseHessian(diagonals.mean(axis=0))
    points, history = [x], [values]
    levels, gradients = np.zeros(len(sums)), sums @ problem.jacobian(x)
    sizes = sums @ np.abs(values)

    def measure(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = problem.objectives(point)
        finite = np.isfinite(found).all()
        return found, (sums @ (found - values) if finite else np.full(len(sums), np.inf))

    remaining, fresh = np.inf, False
    for _ in range(_MAX_STEPS):
        images = inverse.times(gradients)
        gram, top = gradients @ images.T, levels.max()
        weights = simplex_weights(gram, levels - top)
        direction = -(weights @ images)
        fall = float(weights @ (top - levels - gradients @ direction))
        noise = max(_ROUND_OFF * (weights @ sizes - top), enough)
        if deadline.passed():
            break

        # Before any update the step is a guess, which must not leap far enough to overflow.
        reach = 1e3 * norm(x) if inverse.count == 0 and x.any() else np.inf
        reach = min(reach, stride * max(norm(x), 1.0))
        step = reach / norm(direction) if norm(direction) > reach else 1.0
        bend, accepted = None, False
        for _ in range(MAX_HALVINGS if fall > noise else 0):
            trial = x + step * (direction if bend is None else direction + step * bend)
            trial_values, trial_levels = measure(trial)
            accepted = trial_levels.max() - top <= -SUFFICIENT_DECREASE * step * fall
            if accepted or step * fall <= noise:
                break
            if bend is None and len(sums) > 1 and np.isfinite(trial_levels).all():
                # The sums curve differently, so a straight step leaves the valley where they are
                # equal. Bend it back: the second-order correction of SQP.
                excess = (trial_levels - levels - step * (gradients @ direction)) / step
                corrected = simplex_weights(gram, levels - top + excess)
                change = -(corrected @ images) - direction
                if norm(change) <= norm(direction):
                    bend = change / step
                    continue
            step *= SHRINK
        if not accepted:
            # The updates may be what stopped it, so the last word goes to a fresh start.
            remaining = min(remaining, abs(fall))
            if fresh:
                return Path(points, history, remaining)
            inverse.restart(weights @ diagonals)
            fresh = True
            continue
        if norm(trial) > _DIVERGED:
            raise _unbounded((weights @ sums) * (trial_values - values))
        new_gradients = sums @ problem.jacobian(trial)
        inverse.update(trial - x, weights @ (new_gradients - gradients))
        x, levels, gradients = trial, trial_levels, new_gradients
        points.append(x)
        history.append(trial_values)
        remaining, fresh = np.inf, False
    return Path(points, history, abs(fall))


def check_bounded(problem: Objectives, s: int, curvatures: np.ndarray, deadline: Deadline) -> None:
    """Raise if an objective falls without bound on the `s` variables where it starts steepest."""
    origin = np.zeros(problem.n_variables)
    values, jacobian = problem.objectives(origin), problem.jacobian(origin)
    if not np.isfinite(values).all():
        return
    for alone, gradient in zip(np.eye(len(values)), jacobian, strict=True):
        steep = largest(np.abs(gradient), s)
        restricted = problem.restrict(steep)
        minimise_greatest(
            restricted, origin[steep], values, alone[None], curvatures[:, steep], deadline
        )


def _unbounded(changes: np.ndarray) -> ValueError:
    which = f"Objective {changes.argmin()}" if len(changes) > 1 else "An objective"
    return ValueError(
        f"{which} keeps falling as x grows without bound, as a linear one does, so the front has "
        "no end, whatever the start. The objectives must be bounded below: add a penalty on x, or "
        "put the objective through an increasing function that has a floor."
    )
