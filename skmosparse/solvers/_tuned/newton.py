"""Phase two, ``descent="newton"``: follow supports along their own fronts, then place points.

In the paper's terms the common descent step is a Newton corrector, and the partial descent step a
tangent predictor. Supports meet only in the envelope.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmosparse.front import Front, _StopReason
from skmosparse.solvers._tuned.corrector import significance
from skmosparse.solvers._tuned.envelope import Samples, excess, nodes, trace
from skmosparse.solvers._tuned.finish import finish
from skmosparse.solvers._tuned.paths import TIE, Paths
from skmosparse.solvers._tuned.spacing import fine_levels, spread_evenly

#: A support is followed while it is within this share of the envelope's significance.
_NEAR = 5e-4
_MOST_AT_A_RUNG = 24
#: A point with less than this share of the whole gain is as good as the empty model.
_FAINT = 2e-3


class _Steps(NamedTuple):
    """Nodes to step from, and how many rungs to go down the ladder: up if negative."""

    numbers: np.ndarray
    rungs: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, numbers: np.ndarray, rungs: np.ndarray, up: np.ndarray, down: np.ndarray) -> _Steps:
        source = np.append(np.flatnonzero(up), np.flatnonzero(down))
        return cls(numbers[source], rungs[source], np.repeat([-1, 1], [up.sum(), down.sum()]))


def newton_front(paths: Paths, *, n_points: int, tol: float, max_iter: int) -> Front:
    """Trace the envelope of the supports in `paths`."""
    problem, run = paths.problem, paths.run
    steps = _rivals(paths) if problem._is_ridge else _everyone(paths)
    followed = np.zeros((len(paths), 1), dtype=bool)
    followed[steps.numbers] = True
    attempted = np.isfinite(paths.value[: len(paths)])
    reason: _StopReason = "converged"
    n_iter = 0
    while True:
        n_iter += 1
        if not run.deadline.passed():
            _advance(paths, steps, attempted)
        chosen = np.isfinite(paths.value[: len(paths)]) & followed
        points = nodes(paths, chosen)
        above = excess(paths, chosen, points)
        steps = _next_steps(paths, points, above)
        run.step("descent")
        if attempted[steps.numbers, paths.clip(steps.rungs + steps.directions)].all():
            break
        if run.deadline.passed() or n_iter == max_iter:
            reason = "max_time" if run.deadline.passed() else "max_iter"
            break

    line = corners = points.at(above <= TIE * significance(problem, points.first))
    if reason != "max_time":
        line = trace(paths, chosen, corners, fine_levels(corners, n_points, problem._is_ridge))
    if problem._is_ridge:
        line = _trimmed(paths, line)
    # A ridge's front starts with the empty model, which takes one of the points.
    picks = line.at(spread_evenly(line, n_points - problem._is_ridge, problem._is_ridge))
    alphas = paths.alphas[picks.rungs] * np.exp(paths.stride * picks.fractions)
    columns = paths.layout(picks.numbers)
    starts = _interpolate(paths, picks)[:, : columns.shape[1] * problem._n_coupled]
    front = finish(problem, columns, alphas, starts, run, tol=tol, max_iter=max_iter)
    if reason == "converged":
        reason = "max_iter" if paths.stalled else front.stop_reason
    return replace(front, n_iter=n_iter, stop_reason=reason)


def _trimmed(paths: Paths, line: Samples) -> Samples:
    """Leave out what is as good as the empty model, and what follows a separation of classes."""
    gains = paths.problem._at_zero[0] - line.first
    kept = (line.rungs >= paths.searched[0]) | (gains >= _FAINT * gains[-1])
    if not paths.problem._is_quadratic:
        kept[1:] &= line.first[:-1] > paths.negligible
    return line.at(kept)


def _advance(paths: Paths, steps: _Steps, attempted: np.ndarray) -> None:
    numbers, rungs, directions = steps
    targets = paths.clip(rungs + directions)
    # Beyond the rungs that were searched closely few supports are left, and they go on a while.
    far = (rungs < paths.searched[0]) | (rungs > paths.last_close)
    far &= ~attempted[numbers, targets]
    numbers, rungs = np.append(numbers, numbers[far]), np.append(rungs, rungs[far])
    targets = np.append(targets, paths.clip(targets + directions)[far])
    new = paths.distinct(numbers, targets, ~attempted[numbers, targets])
    if len(new):
        numbers, rungs, targets = numbers[new], rungs[new], targets[new]
        attempted[numbers, targets] = True
        paths.solve(numbers, targets, paths.predict(numbers, rungs, targets))


def _next_steps(paths: Paths, points: Samples, above: np.ndarray) -> _Steps:
    """Step on from the nodes that are near the envelope, until the front's ends."""
    problem, numbers, rungs = paths.problem, points.numbers, points.rungs
    if not problem._is_ridge:
        near = above <= 10 * _NEAR * np.ptp(points.first[above <= 0])
        return _Steps.of(numbers, rungs, near, near)
    scale = significance(problem, points.first)
    near, gains = above <= _NEAR * scale, problem._at_zero[0] - points.first
    # Above the searched rungs, paths are all but straight and no longer change places.
    leading = (above <= 0.1 * _NEAR * scale) & (gains > _FAINT * gains.max())
    up = np.where(rungs > paths.searched[0], near, leading)
    # The loss that a path has left to gain is at most about its slope in log(alpha).
    slopes = paths.slopes(numbers, rungs)
    down = near & (above <= 2 * slopes + TIE * scale) & (points.first > paths.negligible)
    moving = _moving(paths, numbers, rungs) & _few_at_each_rung(rungs, above, up | down)
    return _Steps.of(numbers, rungs, up & moving, down & moving)


def _few_at_each_rung(rungs: np.ndarray, above: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The nearest of the `wanted` nodes. On data of low rank, thousands of supports can tie."""
    order = np.flatnonzero(wanted)
    order = order[np.lexsort((above[order], rungs[order]))]
    places = np.arange(len(order)) - np.searchsorted(rungs[order], rungs[order])
    few = np.zeros_like(wanted)
    few[order[places < _MOST_AT_A_RUNG]] = True
    return few


def _moving(paths: Paths, numbers: np.ndarray, rungs: np.ndarray) -> np.ndarray:
    """Which nodes have not yet come to the end of their paths."""
    scale = significance(paths.problem, paths.value[numbers, rungs])
    return (rungs < paths.last_close) | (paths.slopes(numbers, rungs) > TIE * scale)


def _everyone(paths: Paths) -> _Steps:
    numbers, rungs = np.nonzero(np.isfinite(paths.value[: len(paths)]))
    return _Steps(numbers, rungs, np.zeros_like(rungs))


def _rivals(paths: Paths) -> _Steps:
    """The nodes whose paths may touch the envelope before the next rung.

    Along a ridge path ``1 / ‖w‖`` is nearly linear in alpha, which makes the loss nearly a
    parabola in ``‖w‖``. The nodes of a rung are compared by their parabolas, at equal norms.
    """
    searched, leaders = paths.searched, paths.leaders(paths.searched)
    numbers, places = np.nonzero(np.isfinite(paths.value[: len(paths), searched]))
    rungs = searched[places]
    alpha, second = paths.alphas[rungs, None], paths.second[numbers, rungs, None]
    norm, leading = np.sqrt(2 * second), np.sqrt(2 * paths.second[leaders, searched])
    beside = np.append(leading[0] / 8, leading[:-1]), np.append(leading[1:], 2 * leading[-1])
    way = np.linspace(0, 0.7, 8)
    levels = np.hstack([leading[:, None] ** (1 - way) * side[:, None] ** way for side in beside])

    rate = np.maximum(-paths.rate[numbers, rungs, None], 1e-30 * second + 1e-300)
    bend = alpha * np.maximum(2 * second / rate - 1, 1e-9)
    move = np.minimum(levels[places] - norm, alpha * norm / bend)
    losses = (
        paths.value[numbers, rungs, None] - alpha * second - move * (alpha * norm - bend * move / 2)
    )
    least = np.full(levels.shape, np.inf)
    np.minimum.at(least, places, losses)
    above = (losses - least[places]) / significance(paths.problem, least)[places]
    near = above <= _NEAR
    trail = paths.value[numbers, rungs] - paths.value[leaders, searched][places]
    in_dent = trail < paths.dents()[:, places]
    up = in_dent[0] | (near & (move <= 0)).any(axis=1)
    down = in_dent[1] | (near & (move >= 0)).any(axis=1)
    few = _few_at_each_rung(rungs, above.min(axis=1), up | down)
    # In the deep dents of small supports, one can win between nodes that are both far off.
    further = _Steps.of(numbers, rungs, *(in_dent & few & (trail > 0) & (paths.n_blocks <= 4)))
    further = further._replace(directions=2 * further.directions)
    steps = _Steps(*map(np.append, _Steps.of(numbers, rungs, up & few, down & few), further))
    return steps._replace(directions=steps.directions * _moving(paths, *steps[:2]))


def _interpolate(paths: Paths, samples: Samples) -> np.ndarray:
    """The cubic through the nodes on either side of each sample, and along their tangents.

    It runs through ``x · (alpha + λ)``, which varies far less than ``x``.
    """
    x0, tangent0 = paths.points(samples.numbers, samples.rungs)
    x1, tangent1 = paths.points(samples.numbers, samples.rungs + (samples.fractions > 0))
    f, ratio = samples.fractions[:, None, None], np.exp(paths.stride)
    shrinkage = paths.shrinkage(samples.numbers, samples.rungs)[:, None, None]
    factor = 1 + shrinkage * (ratio - 1)
    slope0, slope1 = tangent0 + shrinkage * x0, factor * tangent1 + shrinkage * ratio * x1
    lean = paths.stride * f * (1 - f) * ((1 - f) * slope0 - f * slope1)
    cubic = x0 + f * f * (3 - 2 * f) * (factor * x1 - x0) + lean
    return cubic / (1 + shrinkage * (ratio**f - 1))
