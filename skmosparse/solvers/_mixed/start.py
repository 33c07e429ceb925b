"""The default start for general objectives: a mix that depends on no units.

It finds the ends of the front, spreads goals between them, and keeps the best point for each goal.
Every goal is searched from the points of the others, and some from the origin and at random. The
origin serves where random points lie on a plateau, and they serve where the origin is stationary.
"""

from __future__ import annotations

from itertools import combinations_with_replacement, compress
from math import comb

import numpy as np

from skmosparse._model.interface import Objectives
from skmosparse._runtime.blas import single_threaded_blas
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run
from skmosparse._steps.dominance import non_dominated
from skmosparse.solvers._mixed.exchange import NEGLIGIBLE, Exchange, Found
from skmosparse.solvers._mixed.goal import Goal
from skmosparse.solvers._mixed.units import in_own_units
from skmosparse.solvers._paper.line_search import MAX_HALVINGS, norm
from skmosparse.solvers._paper.quasi_newton import check_bounded

_RANDOM_STARTS = 24
# For each dimension of the front.
_GOALS = 20
# How many other supports a goal tries at a time.
_BORROWED = 3
# Random points lie within this factor of the norm of the best point so far.
_RADII = 4.0
# For each random start. A jump costs one evaluation, where a start costs hundreds.
_JUMPS = 40


def mixed_start(
    problem: Objectives,
    s: int,
    n_starts: int | None,
    seed: np.random.SeedSequence,
    run: Run,
    deadline: Deadline,
) -> np.ndarray:
    """Return at least one feasible point, as rows."""
    count, rng = n_starts or _RANDOM_STARTS, np.random.default_rng(seed)
    rescaled, diagonals = in_own_units(problem, s, rng, deadline)
    check_bounded(rescaled, s, diagonals, deadline)
    search = _FoundPoints(Exchange(rescaled, s, diagonals), run, deadline)

    # The ends come first, since they give the other goals their places.
    ends, for_ends = search.ends(), count // 3
    search.from_origin(ends)
    search.from_random_points(ends, for_ends, rng)
    search.settle(ends)
    goals = search.spread()
    search.settle(goals)
    search.from_random_points(goals, count - for_ends, rng)
    if search.jump(goals, _JUMPS * count, rng):
        search.settle(goals)
    goals = search.spread()
    search.settle(goals)

    winners = search.winners(goals)
    points = np.zeros((len(winners), problem.n_variables))
    for point, winner in zip(points, winners, strict=True):
        point[winner.variables] = winner.x
    return np.unique(points, axis=0) * rescaled.lengths


class _FoundPoints:
    """The points found so far, the origin first."""

    def __init__(self, exchange: Exchange, run: Run, deadline: Deadline) -> None:
        self.exchange, self.run, self.deadline = exchange, run, deadline
        problem = exchange.problem
        origin = np.zeros(problem.n_variables)
        self.found = [Found(np.arange(0), np.zeros(0), problem.objectives(origin))]
        # Until the front's extent is known: how much each objective changes within a length of 1.
        slopes = np.abs(problem.jacobian(origin)).max(axis=1)
        changes = np.maximum(slopes, exchange.diagonals.mean(axis=1))
        self.first_extents = np.where(changes > 0, changes, np.abs(self.found[0].values) + 1e-100)

    def ranking(self, goal: Goal) -> list[int]:
        return np.argsort([goal.level(each.values) for each in self.found], kind="stable").tolist()

    def best(self, goal: Goal) -> Found:
        return self.found[self.ranking(goal)[0]]

    def winners(self, goals: list[Goal]) -> list[Found]:
        """A best point for each goal, on as few supports as will do.

        The second phase spans every support that it is given, even those that only tie.
        """
        kept: list[Found] = []
        for goal in goals[::-1]:
            best = self.best(goal)
            if kept and all(set(each.variables) != set(best.variables) for each in kept):
                near = min(kept, key=lambda each: goal.level(each.values))
                rival = self.exchange.refit(goal, near.variables, [near.x], self.deadline) or near
                if goal.level(rival.values) < goal.level(best.values) + NEGLIGIBLE:
                    best = rival
            kept.append(best)
        return kept

    def ends(self) -> list[Goal]:
        """Each objective alone."""
        return _each_alone(self.found[0].values, self.first_extents)

    def spread(self) -> list[Goal]:
        """The ends, and goals on an even grid between them."""
        values = np.array([each.values for each in self.found])
        front = values[non_dominated(values)]
        if len(front) == 1:
            return self.ends()
        least, m = front.min(axis=0), values.shape[1]
        extents = np.maximum(np.ptp(front, axis=0), NEGLIGIBLE * self.first_extents)
        steps = 1
        while comb(steps + m, m - 1) <= _GOALS * (m - 1):
            steps += 1
        grid = [
            np.bincount(each, minlength=m) / steps
            for each in combinations_with_replacement(range(m), steps)
        ]
        between = [Goal(least + shares * extents, extents) for shares in grid]
        return _each_alone(least, extents) + between

    def from_origin(self, goals: list[Goal]) -> None:
        self._search([(goal, self.found[0].variables, self.found[0].x) for goal in goals])

    def from_random_points(self, goals: list[Goal], count: int, rng: np.random.Generator) -> None:
        """Share `count` points among the goals."""
        n, s, starts = self.exchange.problem.n_variables, self.exchange.s, []
        for k in np.resize(rng.permutation(len(goals)), count):
            radius = max(norm(self.best(goals[k]).x), 1.0) * _RADII ** rng.uniform(-1, 1)
            x = rng.normal(size=s)
            starts.append((goals[k], rng.choice(n, s, replace=False), radius / norm(x) * x))
        self._search(starts)

    def jump(self, goals: list[Goal], count: int, rng: np.random.Generator) -> bool:
        """Redraw one variable of a best point, `count` times. Return whether any goal gained.

        No descent crosses a ridge, and objectives with many local minima have many ridges.
        """
        problem, parents = self.exchange.problem, [self.best(goal) for goal in goals]
        landed = []
        for k in rng.integers(len(parents), size=count):
            if self.deadline.passed():
                break
            x = np.zeros(problem.n_variables)
            x[parents[k].variables] = parents[k].x
            value = rng.choice([-1, 1]) * max(norm(x), 1.0) * _RADII ** rng.uniform(-1, 1)
            entering = rng.integers(len(x))
            if np.count_nonzero(x) == self.exchange.s:
                leaving = rng.choice(parents[k].variables)
                x[leaving], entering = 0.0, rng.choice([leaving, entering])
            x[entering] = value
            landed.append(Found(np.flatnonzero(x), x[x != 0], problem.objectives(x)))
        finite = [each for each in landed if np.isfinite(each.values).all()]
        values = np.array([each.values for each in self.found + finite])
        n_before = len(self.found)
        rivals = list(compress(finite, non_dominated(values)[n_before:]))
        for goal, parent in zip(goals, parents, strict=True):
            best = min([parent, *rivals], key=lambda each: goal.level(each.values))
            if goal.level(best.values) < goal.level(parent.values) - NEGLIGIBLE:
                self.found.append(best)
        return len(self.found) > n_before

    def _search(self, starts: list[tuple[Goal, np.ndarray, np.ndarray]]) -> None:
        arguments = [(*start, self.deadline) for start in starts]
        results = self.run.tasks(_search_afresh, (self.exchange,), arguments, step="start")
        self.found += [each for each in results if each is not None]

    def settle(self, goals: list[Goal]) -> None:
        """Let each goal try the supports that suit it best, until none gains by it."""
        tried: list[set[frozenset[int]]] = [set() for _ in goals]
        order, busy = list(zip(goals, tried, strict=True)), True
        while busy and not self.deadline.passed():
            busy = sum(self.borrow(goal, supports) for goal, supports in order) > 0
            order.reverse()
            self.run.step("start")

    def borrow(self, goal: Goal, tried: set[frozenset[int]]) -> bool:
        """Refit the best few supports for `goal`, and search on from the winner if it is new."""
        ranking, is_first = self.ranking(goal), not tried
        leaders: dict[frozenset[int], Found] = {}
        for position in ranking:
            leaders.setdefault(frozenset(self.found[position].variables), self.found[position])
            if len(leaders) == _BORROWED:
                break
        refits = [
            self.exchange.refit(goal, each.variables, [each.x], self.deadline) or each
            for support, each in leaders.items()
            if support not in tried
        ]
        tried.update(leaders)
        if not refits:
            return False
        best = min(refits, key=lambda each: goal.level(each.values))
        if (
            not is_first
            and goal.level(best.values) > goal.level(self.found[ranking[0]].values) + NEGLIGIBLE
        ):
            return False
        self.found.append(self.exchange.improve(goal, best, self.deadline))
        tried.add(frozenset(self.found[-1].variables))
        return True


def _each_alone(values: np.ndarray, extents: np.ndarray) -> list[Goal]:
    return [Goal(np.where(alone, values, np.inf), extents) for alone in np.eye(len(values)) > 0]


def _search_afresh(
    exchange: Exchange, goal: Goal, variables: np.ndarray, x: np.ndarray, deadline: Deadline
) -> Found | None:
    """Run one start, perhaps in another process. It is drawn in until the objectives are finite."""
    with single_threaded_blas():
        for halvings in range(0 if deadline.passed() else MAX_HALVINGS):
            start = exchange.refit(goal, variables, [x / 2**halvings], deadline)
            if start is not None:
                return exchange.improve(goal, start, deadline)
    return None
