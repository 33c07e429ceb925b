"""Step lengths from values and gradients alone: Armijo's search and estimates of curvature."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from skmosparse._model.batches import largest
from skmosparse._model.interface import Objectives
from skmosparse._runtime.deadline import Deadline

# The paper's δ and γ.
SHRINK = 0.5
SUFFICIENT_DECREASE = 1e-4
MAX_HALVINGS = 100
# Measuring a variable's curvature costs a Jacobian, so only this many are measured.
_MAX_MEASURED = 1000


def norm(vector: np.ndarray) -> float:
    """The Euclidean norm, at a third of the cost of NumPy's on short vectors."""
    return math.sqrt(vector @ vector)


def starting_values(problem: Objectives, x: np.ndarray) -> np.ndarray:
    """The objectives at a starting point. No search can begin where they are infinite."""
    values = problem.objectives(x)
    if not np.isfinite(values).all():
        raise ValueError(
            f"The objectives are {values} at a starting point. Start where they are finite: "
            "in sfsd, pass points as init, or narrow init_options={'box': (low, high)}."
        )
    return values


def armijo(
    objectives: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    values: np.ndarray,
    direction: np.ndarray,
    theta: float | np.ndarray,
    step: float = 1.0,
) -> tuple[float, np.ndarray, np.ndarray] | None:
    """Halve `step` until every objective falls by ``γ·step·|θ|``.

    Return the step, the new point and its objectives, or None if no step will do.
    """
    for _ in range(MAX_HALVINGS):
        trial = x + step * direction
        trial_values = objectives(trial)
        # As a difference, so that a required decrease below round-off is not met by none at all.
        if (trial_values - values <= SUFFICIENT_DECREASE * step * theta).all():
            return step, trial, trial_values
        if (values + step * theta == values).all():
            break
        step *= SHRINK
    return None


def curvature_along(
    problem: Objectives, x: np.ndarray, jacobian: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """The rate of change of the Jacobian along a unit vector, by a finite difference.

    The distance adapts until the change is well above round-off yet still local.
    """
    sizes = np.linalg.norm(jacobian, axis=1)
    distance = 1e-4 * (norm(x) or 1.0)
    for _ in range(6):
        change = problem.jacobian(x + distance * direction) - jacobian
        used = distance
        ratios = np.linalg.norm(change, axis=1)[sizes > 0] / sizes[sizes > 0]
        if len(ratios) == 0 or (ratios.max() > 1e-8 and ratios.min() < 0.1):
            break
        distance *= 1e3 if ratios.max() <= 1e-8 else 1e-3
    return change / used


def estimate_curvatures(problem: Objectives, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """A positive curvature for each objective, measured along its own gradient."""
    curvatures = np.ones(len(jacobian))
    for j, gradient in enumerate(jacobian):
        downhill = -gradient if norm(gradient) > 0 else np.ones(len(x))
        rates = curvature_along(problem, x, jacobian, downhill / norm(downhill))
        # The floor serves a linear objective: it allows a step of ten times the point's length.
        floor = norm(gradient) / (10 * (norm(x) or 1.0))
        curvatures[j] = max(norm(rates[j]), floor if x.any() else 0.0) or floor or 1.0
    return curvatures


def coordinate_curvatures(problem: Objectives, deadline: Deadline) -> np.ndarray:
    """The size of each objective's second derivative in each variable at zero, of shape (m, n)."""
    x = np.zeros(problem.n_variables)
    jacobian = problem.jacobian(x)
    curvatures = np.full(jacobian.shape, np.nan)
    for i in largest(np.abs(jacobian).max(axis=0), _MAX_MEASURED):
        axis = np.zeros(len(x))
        axis[i] = 1.0
        curvatures[:, i] = np.abs(curvature_along(problem, x, jacobian, axis)[:, i])
        if deadline.passed():
            break
    return np.where(np.isnan(curvatures), np.nanmedian(curvatures, axis=1)[:, None], curvatures)


def check_jacobian(problem: Objectives, x: np.ndarray) -> None:
    """After a search has failed at `x`, raise if finite differences show why."""
    rng, length = np.random.default_rng(0), norm(x) or 1.0
    # Searches also fail at kinks, which say nothing about the Jacobian: look a little way off.
    x = x + 1e-3 * length * rng.normal(size=len(x))
    direction = rng.normal(size=len(x))
    slopes = problem.jacobian(x) @ direction
    # On a plateau the values are too flat to bear out any slope, or to deny it.
    agrees = np.abs(slopes) * length <= 1e-9 * np.abs(problem.objectives(x))
    for step in length * np.logspace(-10, -2, 9):
        ahead, behind = (problem.objectives(x + side * direction) for side in (step, -step))
        if not (np.isfinite(ahead).all() and np.isfinite(behind).all()):
            return
        agrees |= np.abs((ahead - behind) / (2 * step) - slopes) <= 0.01 * np.abs(slopes)
    if not agrees.all():
        raise ValueError(
            f"Row {agrees.argmin()} of the Jacobian does not match finite differences of its "
            "objective, so descent fails. Check the Jacobian."
        )
