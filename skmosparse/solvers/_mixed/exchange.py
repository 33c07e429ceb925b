"""Local search over supports for one goal, from values and gradients alone.

Exchanges of one variable for another are ranked on a quadratic model, in which the rest of the
support adjusts too. That matters where variables only help together, as when one objective is a
constraint in all but name. The model comes from finite differences, so the variables must be in
the problem's own units.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmosparse._model.batches import largest
from skmosparse._model.interface import Objectives
from skmosparse._runtime.deadline import Deadline
from skmosparse.solvers._mixed.goal import SHARPNESS, Goal, Level
from skmosparse.solvers._paper.line_search import check_jacobian, norm
from skmosparse.solvers._paper.quasi_newton import minimise_greatest

#: A fall in a goal's level that is not worth another support, as a share of the front's extent.
NEGLIGIBLE = 1e-5
# Each candidate for entry costs a Jacobian, and each exchange that is tried a minimisation.
_CANDIDATES = 30
_TRIES = 4
_DIFFERENCE = 1e-5
# A flat direction must not send a point so many lengths away that the objectives overflow.
_STRIDE = 4.0
# The least curvature: as a share of the greatest, and on a plateau, where all of them underflow.
_FLAT = 1e-9
_PLATEAU = 1e-30


class Found(NamedTuple):
    """A point on its `variables`, and its objectives."""

    variables: np.ndarray
    x: np.ndarray
    values: np.ndarray


class _Model(NamedTuple):
    """The level to second order, in a support and in each candidate taken with it."""

    candidates: np.ndarray
    inverse: np.ndarray  # of the Hessian on the support
    responses: np.ndarray  # how far the support gives way to a unit of each candidate
    curvatures: np.ndarray  # along each candidate, as the support gives way
    entries: np.ndarray  # the best value of each candidate


@dataclass(frozen=True)
class Exchange:
    problem: Objectives
    s: int
    diagonals: np.ndarray  # of each objective's Hessian, roughly

    def improve(self, goal: Goal, best: Found, deadline: Deadline) -> Found:
        """From a point that is refitted for `goal`, change the support while that helps."""
        while len(best.variables) < self.problem.n_variables:
            bar = goal.level(best.values) - NEGLIGIBLE
            for variables, guesses in self._moves(goal, best, deadline):
                if deadline.passed():
                    return best
                moved = self.refit(goal, variables, guesses, deadline)
                if moved is not None and goal.level(moved.values) < bar:
                    best = moved
                    break
            else:
                break
        return best

    def refit(
        self, goal: Goal, variables: np.ndarray, guesses: list[np.ndarray], deadline: Deadline
    ) -> Found | None:
        """Minimise on `variables` from the best of `guesses`. None if all are infinite."""
        restricted = self.problem.restrict(variables)
        x, values = min(
            ((guess, restricted.objectives(guess)) for guess in guesses),
            key=lambda each: goal.level(each[1]),
        )
        if not np.isfinite(values).all():
            return None
        if len(variables):
            level = Level(restricted, goal)
            diagonal = goal.shares(values) / goal.extents @ self.diagonals[:, variables]
            path = minimise_greatest(
                level,
                x,
                level.objectives(x),
                np.ones((1, 1)),
                np.where(diagonal > _PLATEAU, diagonal, 0.0)[None],
                deadline,
                enough=NEGLIGIBLE / 1000,
                stride=_STRIDE,
            )
            x = path.points[-1]
            if path.remaining > NEGLIGIBLE and not deadline.passed():
                check_jacobian(restricted, x)
        return Found(variables, x, restricted.objectives(x))

    def _moves(
        self, goal: Goal, at: Found, deadline: Deadline
    ) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """Supports to try, the most promising first, each with guesses at its minimiser."""
        if deadline.passed():
            return
        model = self._model(goal, at)
        gains = model.curvatures * model.entries**2 / 2
        if room := self.s - len(at.variables):
            # Several at a time while the support is far from full: each model costs many Jacobians.
            added = largest(gains, 1 + room // 4)
            cautious = np.append(at.x, np.zeros(len(added)))
            bold = np.append(
                at.x - model.entries[added] @ model.responses[added], model.entries[added]
            )
            yield np.append(at.variables, model.candidates[added]), [cautious, bold]
            return

        # Row k is the support with candidate k added. Then the cost of forcing each entry to zero.
        grown = at.x - model.entries[:, None] * model.responses
        variances = model.inverse.diagonal() + model.responses**2 / model.curvatures[:, None]
        changes = grown**2 / (2 * variances) - gains[:, None]
        for move in np.argsort(changes, axis=None, kind="stable")[:_TRIES]:
            k, i = divmod(int(move), len(at.x))
            pull = grown[k, i] / variances[k, i]
            coupling = model.responses[k, i] / model.curvatures[k]
            variables, cautious = at.variables.copy(), at.x.copy()
            bold = grown[k] - pull * (model.inverse[i] + coupling * model.responses[k])
            variables[i], cautious[i] = model.candidates[k], 0.0
            bold[i] = model.entries[k] + pull * coupling
            yield variables, [cautious, bold]

    def _model(self, goal: Goal, at: Found) -> _Model:
        support, x = at.variables, np.zeros(self.problem.n_variables)
        x[support] = at.x
        shares, jacobian = goal.shares(at.values), self.problem.jacobian(x)
        weights = shares / goal.extents
        gradient, step = weights @ jacobian, _DIFFERENCE * max(norm(x), 1.0)
        # The smooth maximum curves wherever the objectives' slopes disagree.
        spread = np.sqrt(SHARPNESS * shares)[:, None] * (
            jacobian / goal.extents[:, None] - gradient
        )

        def hessian_row(i: int) -> np.ndarray:
            moved = x.copy()
            moved[i] += step
            if not np.isfinite(self.problem.objectives(moved)).all():
                return np.where(np.arange(len(x)) == i, rough, 0.0)
            return (
                weights @ (self.problem.jacobian(moved) - jacobian) / step + spread[:, i] @ spread
            )

        rough = weights @ self.diagonals + (spread**2).sum(axis=0)
        rows = np.array([hessian_row(i) for i in support]).reshape(len(support), len(x))
        # A candidate may be steep now, or become so when a variable like it leaves.
        steepness = np.abs(np.vstack([gradient, gradient - at.x[:, None] * rows]))
        outside = np.setdiff1d(np.arange(len(x)), support)
        scores = (steepness / np.sqrt(np.maximum(rough, _FLAT * rough.max() + _PLATEAU)))[
            :, outside
        ]
        steep = largest(scores[0], _CANDIDATES)
        candidates = outside[np.union1d(steep, largest(scores.max(axis=0), _CANDIDATES // 2))]
        own = np.abs([hessian_row(i)[i] for i in candidates])

        # Where the level is not convex, the size of its curvature still gives a sensible step.
        sizes, axes = np.linalg.eigh((rows[:, support] + rows[:, support].T) / 2)
        floor = max(_FLAT * np.abs(np.append(sizes, own)).max(), _PLATEAU)
        inverse = axes / np.maximum(np.abs(sizes), floor) @ axes.T
        cross = rows[:, candidates].T
        responses = cross @ inverse
        curvatures = np.maximum(np.abs(own - (responses * cross).sum(axis=1)), floor)
        entries = (responses @ gradient[support] - gradient[candidates]) / curvatures
        reach = _STRIDE * max(norm(x), 1.0) / np.sqrt(1 + (responses**2).sum(axis=1))
        return _Model(candidates, inverse, responses, curvatures, np.clip(entries, -reach, reach))
