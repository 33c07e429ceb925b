"""Phase two, ``descent="newton"``: follow supports along their own fronts, then place points.

In the paper's terms the common descent step is a Newton corrector, and the partial descent step a
tangent predictor. Supports meet only in the envelope.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skmosparse._runtime.run import Run
from skmosparse.front import StopReason
from skmosparse.solvers._tuned.corrector import Corrector
from skmosparse.solvers._tuned.envelope import PathPoints, cells, excess, falling, trace
from skmosparse.solvers._tuned.finish import Guesses
from skmosparse.solvers._tuned.grid import Grid
from skmosparse.solvers._tuned.policy import Policy, Steps
from skmosparse.solvers._tuned.ridge_policy import RidgePolicy
from skmosparse.solvers._tuned.spacing import fine_levels
from skmosparse.solvers._tuned.tuning import MOST_IN_A_SKETCH, SKETCH_DETAIL, TIE


@dataclass(frozen=True)
class Followed:
    guesses: Guesses
    n_iter: int
    stop_reason: StopReason


def follow(
    corrector: Corrector, policy: Policy, size: int, n_points: int, max_iter: int, run: Run
) -> Followed:
    """Trace the envelope of the grid's supports of one size, and place points on it."""
    grid = corrector.grid
    steps, attempted = (
        policy.first_steps(grid, size, policy.most_followed(size)),
        np.isfinite(grid.value),
    )
    chosen = np.unique(steps.numbers)
    reason: StopReason = "converged"
    n_iter = 0
    while True:
        n_iter += 1
        if not run.deadline.passed():
            _advance(corrector, policy, steps, attempted)
        corrector.trace_kinks(chosen)
        points = cells(grid, chosen)
        above = excess(grid, chosen, points)
        steps = policy.next_steps(grid, points, above)
        run.step("descent")
        if attempted[steps.numbers, grid.clip(steps.rungs + steps.directions)].all():
            break
        if run.deadline.passed() or n_iter == max_iter:
            reason = "max_time" if run.deadline.passed() else "max_iter"
            break

    line = corners = points.at(above <= TIE * grid.significance(points.first))
    if reason != "max_time":
        levels = fine_levels(corners, policy.across(corners.second), n_points)
        line = trace(grid, chosen, corners, levels)
    if reason == "converged" and grid.stalled:
        reason = "max_iter"
    return Followed(_guesses(corrector, policy.pick(line, n_points)), n_iter, reason)


def sketch(
    corrector: Corrector, policy: RidgePolicy, sizes: Sequence[int], n_points: int, run: Run
) -> list[Guesses]:
    """A coarse front for each size, after one step of following that all take together."""
    grid, guesses = corrector.grid, []
    firsts = [policy.first_steps(grid, size, MOST_IN_A_SKETCH) for size in sizes]
    if not run.deadline.passed():
        steps = Steps(*map(np.concatenate, zip(*firsts, strict=True)))
        _advance(corrector, policy, steps, np.isfinite(grid.value))
    for first in firsts:
        chosen = np.unique(first.numbers)
        corrector.trace_kinks(chosen)
        points = cells(grid, chosen)
        points = points.at(falling(points.first))
        levels = fine_levels(points, policy.across(points.second), SKETCH_DETAIL, least=2)
        guesses.append(
            _guesses(corrector, policy.pick_few(trace(grid, chosen, points, levels), n_points))
        )
    return guesses


def _guesses(corrector: Corrector, picks: PathPoints) -> Guesses:
    grid = corrector.grid
    alphas = grid.alphas[picks.rungs] * np.exp(grid.stride * picks.fractions)
    return Guesses(corrector.layout(picks.numbers), alphas, _interpolate(grid, picks))


def _advance(corrector: Corrector, policy: Policy, steps: Steps, attempted: np.ndarray) -> None:
    grid, (numbers, rungs, directions) = corrector.grid, steps
    targets = grid.clip(rungs + directions)
    # Beyond the rungs that were searched closely few supports are left, and they go on a while.
    far = (rungs < policy.ladder.searched[0]) | (rungs > policy.ladder.last_close)
    far &= ~attempted[numbers, targets]
    numbers, rungs = np.append(numbers, numbers[far]), np.append(rungs, rungs[far])
    targets = np.append(targets, grid.clip(targets + directions)[far])
    new = grid.distinct(numbers, targets, ~attempted[numbers, targets])
    if len(new):
        numbers, rungs, targets = numbers[new], rungs[new], targets[new]
        attempted[numbers, targets] = True
        corrector.solve(numbers, targets, grid.predict(numbers, rungs, grid.alphas[targets]))


def _interpolate(grid: Grid, points: PathPoints) -> np.ndarray:
    """The cubic through the cells on either side of each sample, and along their tangents.

    It runs through ``x · (alpha + λ)``, which varies far less than ``x``.
    """
    x0, tangent0 = grid.points(points.numbers, points.rungs)
    x1, tangent1 = grid.points(points.numbers, points.rungs + (points.fractions > 0))
    f, ratio = points.fractions[:, None, None], np.exp(grid.stride)
    shrinkage = grid.shrinkage[points.numbers, points.rungs, None, None]
    factor = 1 + shrinkage * (ratio - 1)
    slope0, slope1 = tangent0 + shrinkage * x0, factor * tangent1 + shrinkage * ratio * x1
    lean = grid.stride * f * (1 - f) * ((1 - f) * slope0 - f * slope1)
    cubic = x0 + f * f * (3 - 2 * f) * (factor * x1 - x0) + lean
    return cubic / (1 + shrinkage * (ratio**f - 1))
