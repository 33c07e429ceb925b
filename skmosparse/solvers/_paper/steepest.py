"""Sparse front steepest descent: the paper's Algorithm 2, made to end by itself at any scale.

Each iteration gives every point a common descent step on its support. The least crowded points
then look for new ones along the descent directions of subsets of the objectives. Points dominate
one another only within a support until the end.

The paper runs until its time is up. Here a run has converged when every point is stationary, and
every gap between neighbours is either narrow enough for `n_points` or cannot hold a point of the
overall front. All lengths are shares of that front's extent, so no scale is assumed.
"""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import combinations

import numpy as np

from skmosparse._model.interface import Objectives
from skmosparse._runtime.run import Run
from skmosparse._steps.dominance import dominates, non_dominated
from skmosparse.front import Front, StopReason
from skmosparse.solvers._paper.crowding import CROWDING_QUANTILE, crowding_distances
from skmosparse.solvers._paper.line_search import SHRINK, check_jacobian, norm
from skmosparse.solvers._paper.spanned import as_rows, origin_alone, thinned
from skmosparse.solvers._paper.support_points import SupportPoint, SupportPoints

_TOL = 1e-6
_MAX_ITER = 1000
# However few points are asked for, supports cannot be told apart on a coarser grid than this.
_LEAST_POINTS = 50
# A new point must lie this share of the resolution from the others of its support.
_SEPARATION = 0.3
_PARTIAL_HALVINGS = 30


def steepest_front(
    problem: Objectives,
    seeds: list[tuple[np.ndarray, np.ndarray]],
    *,
    n_points: int,
    tol: float | None,
    max_iter: int | None,
    run: Run,
) -> Front:
    """Span the front from `seeds`, each a sorted super support and the point's values on it.

    A gain below `tol` times the front's extent is negligible.
    """
    seeds = [(variables, x) for variables, x in seeds if len(variables)]
    if not seeds:
        return origin_alone(problem)

    search = _FrontSearch(problem, seeds, n_points, _TOL if tol is None else tol, run)
    search.reach_ends()
    reason: StopReason = "max_iter"
    n_iter = 0
    while n_iter < (_MAX_ITER if max_iter is None else max_iter) and not run.deadline.passed():
        busy = search.iterate() or search.refine_front() or search.challenge_front()
        busy = busy or search.try_origin()
        n_iter += 1
        finished = not busy and not run.deadline.passed()
        run.step("descent")
        if finished:
            reason = "converged"
            break
    if reason != "converged":
        search.refine_front()
        if run.deadline.passed():
            reason = "max_time"
    return search.result(n_iter, reason)


class _FrontSearch:
    def __init__(
        self,
        problem: Objectives,
        seeds: list[tuple[np.ndarray, np.ndarray]],
        n_points: int,
        tol: float,
        run: Run,
    ) -> None:
        self.problem, self.n_points, self.tol, self.deadline = problem, n_points, tol, run.deadline
        by_variables: dict[tuple[int, ...], SupportPoints] = {}
        for variables, x in seeds:
            key = tuple(variables.tolist())
            if key not in by_variables:
                by_variables[key] = SupportPoints(problem, variables, tol)
            by_variables[key].add_seed(np.array(x, dtype=float))
        self.supports = list(by_variables.values())

        m = problem.n_objectives
        self.subsets = [list(each) for k in range(1, m) for each in combinations(range(m), k)]
        # A front has m − 1 dimensions and, scaled, a diagonal of at least √2.
        self.resolution = math.sqrt(2) * max(n_points, _LEAST_POINTS) ** (-1 / max(m - 1, 1))
        self.tried: dict[SupportPoints, set[tuple]] = defaultdict(set)
        self.scales = np.full(m, np.inf)
        self.survey()

    def survey(self) -> None:
        """Find the overall front and its extent."""
        values = np.concatenate([support.values for support in self.supports], axis=1)
        self.on_front = non_dominated(values.T)
        self.front = np.ascontiguousarray(values[:, self.on_front])
        # The floor keeps round-off from passing for a front, where one point is best in all.
        floor = 1e-8 * np.abs(self.front).max(axis=1) + 1e-12 * np.ptp(values, axis=1)
        extent = np.maximum(np.ptp(self.front, axis=1), np.maximum(floor, 1e-100))
        # The scales follow the extent only in jumps, since a change reopens every gap.
        if (np.abs(np.log(self.scales / extent)) > 0.1).any():
            self.scales = extent
            self.tried.clear()
            for support in self.supports:
                for point in support.points:
                    point.explored = False

    def front_points(self) -> list[tuple[SupportPoints, SupportPoint]]:
        self.survey()
        every = [(support, point) for support in self.supports for point in support.points]
        return [every[position] for position in np.flatnonzero(self.on_front)]

    def reach_ends(self) -> None:
        for objective in reversed(range(self.problem.n_objectives)):
            for support in self.supports:
                if not self.deadline.passed():
                    support.reach_end(objective, self.scales[objective], self.deadline)
            self.survey()

    def iterate(self) -> bool:
        """Make one pass over the points. Return whether it found anything to do."""
        self.survey()
        busy = False
        for support in self.supports:
            for point in [point for point in support.points if not point.stationary]:
                if point.alive and not self.deadline.passed():
                    support.descend(point, self.scales, self.deadline)
                    busy = True
            busy |= self.explore(support)
        return busy

    def refine_front(self) -> bool:
        """Refine the points of the overall front. Return whether any needed it."""
        rough = [(support, point) for support, point in self.front_points() if not point.refined]
        for support, point in rough:
            if point.alive and not self.deadline.passed():
                support.refine(point, self.scales, self.deadline)
        return bool(rough)

    def challenge_front(self) -> bool:
        """Let each support try to dominate the front's new points. Return whether any were new."""
        new = [point for _, point in self.front_points() if not point.challenged]
        if not new or self.problem.n_objectives != 2:
            return False
        rivals = np.column_stack([point.values for point in new])
        for support in self.supports:
            if not self.deadline.passed():
                support.challenge(rivals, self.scales)
        for point in new:
            point.challenged = True
        return True

    def try_origin(self) -> bool:
        """Start again from the origin on each support where it beats a point of the front.

        It lies on every support, and is the way back from a plateau that the starts fell on.
        """
        origin = self.problem.objectives(np.zeros(self.problem.n_variables))
        beaten = {
            support: None
            for support, point in self.front_points()
            if dominates(origin + self.tol * self.scales, point.values)
            and not support.covers(origin)
        }
        for support in beaten:
            support.add_seed(np.zeros(len(support.variables)))
        if beaten:
            self.reach_ends()
        return bool(beaten)

    def explore(self, support: SupportPoints) -> bool:
        """Search from the least crowded of the points that have a gap beside them."""
        if all(point.explored for point in support.points):
            return False
        crowding = crowding_distances(support.values.T)
        quota = math.ceil((1 - CROWDING_QUANTILE) * len(crowding))
        ranked = [(support.points[i], crowding[i]) for i in np.argsort(-crowding, kind="stable")]
        for point, distance in ranked:
            if point.explored:
                continue
            if quota == 0 or self.deadline.passed():
                break
            found = [self.fill_gap(support, point, each) for each in self.subsets if point.alive]
            point.explored = not any(found)
            if any(found) and distance < np.inf:
                quota -= 1
        return True

    def fill_gap(self, support: SupportPoints, point: SupportPoint, subset: list[int]) -> bool:
        """Look for a new point that is better than `point` in the objectives of `subset`."""
        offsets = (support.values - point.values[:, None]) / self.scales[:, None]
        squares = np.where((offsets[subset] < 0).all(axis=0), (offsets**2).sum(axis=0), np.inf)
        neighbour, gap = support.points[squares.argmin()], math.sqrt(squares.min())
        if gap <= self.resolution:
            return False
        if gap < np.inf:
            corner = np.minimum(point.values, neighbour.values)
            if (self.front <= corner[:, None]).all(axis=0).any():
                return False
        # A hole in a non-convex front never closes, so no attempt is made twice.
        cell = np.floor(point.values / (self.scales * _SEPARATION * self.resolution))
        attempt = (*subset, *cell.tolist(), round(8 * math.log(min(gap, 1e100))))
        if attempt in self.tried[support]:
            return False
        self.tried[support].add(attempt)

        if self.partial_descent(support, point, subset, gap):
            return True
        if gap == np.inf:
            return False
        # In a narrow valley no steepest step gets far enough, but the midpoint lies in the gap.
        middle = (point.x + neighbour.x) / 2
        return self.admit(support, point, middle, support.problem.objectives(middle))

    def partial_descent(
        self, support: SupportPoints, point: SupportPoint, subset: list[int], gap: float
    ) -> bool:
        """Take the longest step, up to half way across the gap, that is not dominated."""
        direction, theta = point.direction(subset)
        if (-theta <= self.tol * self.scales[subset]).all():
            return False
        speed = norm(point.jacobian @ direction / self.scales)
        step = min(1.0, gap / 2 / speed) if speed > 0 else 1.0
        for _ in range(_PARTIAL_HALVINGS):
            x = point.x + step * direction
            values = support.problem.objectives(x)
            if (values[subset] < point.values[subset]).all() and not support.covers(values):
                return self.admit(support, point, x, values)
            step *= SHRINK
            if step * speed < _SEPARATION * self.resolution / 2:
                break
        return False

    def admit(
        self, support: SupportPoints, parent: SupportPoint, x: np.ndarray, values: np.ndarray
    ) -> bool:
        """Add a point, unless it is dominated or all but repeats one."""
        if not np.isfinite(values).all() or support.covers(values):
            return False
        offsets = (support.values - values[:, None]) / self.scales[:, None]
        if (offsets**2).sum(axis=0).min() < (_SEPARATION * self.resolution) ** 2:
            return False
        support.add(parent, x, values)
        return True

    def result(self, n_iter: int, reason: StopReason) -> Front:
        candidates = self.front_points()
        chosen = thinned(self.front.T, self.scales, self.n_points)
        kept = [candidates[position] for position in chosen]
        failed = [(support, point) for support, point in kept if point.failed]
        if reason == "converged" and failed:
            check_jacobian(failed[0][0].problem, failed[0][1].x)
            reason = "stalled"
        points = [(support.variables, point.x) for support, point in kept]
        rows = as_rows(points, self.problem.n_variables)
        return Front(rows, self.front.T[chosen], n_iter, reason)
