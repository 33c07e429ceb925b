"""The non-dominated points of one support, and the moves of a single point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmosparse._model.interface import Objectives
from skmosparse._runtime.deadline import Deadline
from skmosparse._steps.simplex import steepest_direction
from skmosparse.solvers._paper.line_search import (
    armijo,
    coordinate_curvatures,
    estimate_curvatures,
    norm,
    starting_values,
)
from skmosparse.solvers._paper.quasi_newton import minimise_greatest

# Steepest steps that a point may take before its support counts as ill-conditioned.
_PATIENCE = 20


@dataclass(eq=False)
class SupportPoint:
    """A point in its support's own variables, and what is left to do there."""

    x: np.ndarray
    values: np.ndarray
    jacobian: np.ndarray
    curvatures: np.ndarray
    alive: bool = True
    n_steps: int = 0
    stationary: bool = False  # common descent has nothing more to gain
    refined: bool = False  # the quasi-Newton method has run from here
    failed: bool = False  # and could not reach a stationary point
    challenged: bool = False  # the other supports have tried to dominate it
    explored: bool = False  # partial descent has nothing more to find

    def direction(self, objectives: list[int] | slice) -> tuple[np.ndarray, np.ndarray]:
        """The steepest direction for some objectives, and its θ in the units of each.

        Each objective is divided by its curvature. Then a step of 1 suits them all, whatever
        their scales, and the stationary points are the same.
        """
        curvatures = self.curvatures[objectives]
        direction, theta = steepest_direction(self.jacobian[objectives] / curvatures[:, None])
        return direction, theta * curvatures


class SupportPoints:
    """Mutually non-dominated points on one super support. Other supports never remove one."""

    def __init__(self, problem: Objectives, variables: np.ndarray, tol: float) -> None:
        self.problem, self.variables, self.tol = problem.restrict(variables), variables, tol
        self.points: list[SupportPoint] = []
        self.values = np.empty((problem.n_objectives, 0))  # a column for each point
        self.ill_conditioned = False

    @cached_property
    def diagonals(self) -> np.ndarray:
        return coordinate_curvatures(self.problem, Deadline())

    def covers(self, values: np.ndarray) -> bool:
        """Whether some point is at least as good in every objective."""
        return bool((self.values <= values[:, None]).all(axis=0).any())

    def add_seed(self, x: np.ndarray) -> None:
        values = starting_values(self.problem, x)
        if not self.covers(values):
            jacobian = self.problem.jacobian(x)
            self._insert(
                SupportPoint(x, values, jacobian, estimate_curvatures(self.problem, x, jacobian))
            )

    def add(self, parent: SupportPoint, x: np.ndarray, values: np.ndarray) -> SupportPoint:
        """Add a point reached from `parent`, and remove those that it dominates."""
        jacobian, move = self.problem.jacobian(x), x - parent.x
        length = move @ move
        measured = np.abs((jacobian - parent.jacobian) @ move) / (length or 1.0)
        # Where an objective is flat, let the steps grow, but not at once.
        point = SupportPoint(x, values, jacobian, np.maximum(measured, parent.curvatures / 10))
        self._insert(point)
        return point

    def _insert(self, point: SupportPoint) -> None:
        beaten = (self.values >= point.values[:, None]).all(axis=0)
        for position in np.flatnonzero(beaten)[::-1]:
            self.points.pop(position).alive = False
        self.points.append(point)
        self.values = np.concatenate([self.values[:, ~beaten], point.values[:, None]], axis=1)

    def descend(self, point: SupportPoint, scales: np.ndarray, deadline: Deadline) -> None:
        """Take one common descent step."""
        if self.ill_conditioned or point.n_steps >= _PATIENCE:
            self.ill_conditioned = True
            self.refine(point, scales, deadline)
            return
        direction, theta = point.direction(slice(None))
        found = None
        if (-theta > self.tol * scales).any():
            found = armijo(self.problem.objectives, point.x, point.values, direction, theta)
        if found is None:
            point.stationary = True
        else:
            self.add(point, found[1], found[2]).n_steps = point.n_steps + 1

    def refine(self, point: SupportPoint, scales: np.ndarray, deadline: Deadline) -> None:
        """Replace a point by one that dominates it and is stationary to round-off."""
        slopes = np.linalg.norm(point.jacobian, axis=1)
        if (slopes**2 / point.curvatures > 1e-20 * scales).all():
            path = minimise_greatest(
                self.problem, point.x, point.values, np.diag(1 / slopes), self.diagonals, deadline
            )
            gains = (point.values - path.values[-1]) / scales
            # If steepest descent missed this much, it cannot be trusted on this support.
            if point.stationary and gains.max() > 1000 * self.tol and not self.ill_conditioned:
                self.ill_conditioned = True
                for other in self.points:
                    other.stationary = other.refined
            if len(path.points) > 1:
                point = self.add(point, path.points[-1], path.values[-1])
            point.failed = bool(path.remaining > self.tol * (scales / slopes).max())
        point.stationary = point.refined = True

    def challenge(self, rivals: np.ndarray, scales: np.ndarray) -> None:
        """Add points that dominate `rivals`, columns of two objectives, if interpolation finds any.

        A point of a worse support can otherwise survive between two samples of this one.
        """
        order = np.argsort(self.values[0])
        points, values = [self.points[i] for i in order], self.values[:, order]
        for rival, right in zip(rivals.T, np.searchsorted(values[0], rivals[0]), strict=True):
            if 0 < right < len(points) and values[1, right] < rival[1] < values[1, right - 1]:
                first, second = points[right - 1], points[right]
                share = ((rival - first.values) / (second.values - first.values)).mean()
                x = first.x + share * (second.x - first.x)
                found = self.problem.objectives(x)
                gains = (rival - found) / scales
                if gains.min() >= 0 and gains.max() > self.tol and not self.covers(found):
                    self.add(first, x, found)

    def reach_end(self, objective: int, scale: float, deadline: Deadline) -> None:
        """Minimise one objective alone, from the best point for it."""
        start = self.points[self.values[objective].argmin()]
        alone = np.eye(len(self.values))[[objective]]
        points, values, _ = minimise_greatest(
            self.problem, start.x, start.values, alone, self.diagonals, deadline
        )
        left = np.array(values)[:, objective] - values[-1][objective]
        enough = int(np.argmax(left <= self.tol * max(scale, left[0])))
        # If x ran on far for a negligible gain, there is no minimum, as on separable data.
        ran_on = norm(points[-1]) > 1.1 * norm(points[enough]) > 0
        x, reached = (points[enough], values[enough]) if ran_on else (points[-1], values[-1])
        if norm(x) <= 1e-6 * norm(start.x):
            at_origin = self.problem.objectives(np.zeros(len(x)))
            if at_origin[objective] <= reached[objective]:
                x, reached = np.zeros(len(x)), at_origin
        if not self.covers(reached):
            self.add(start, x, reached)
