"""Steepest descent directions, through their dual: a small QP over weights on the objectives.

``min_d max_j (g_jᵀd + b_j) + ½‖d‖²`` equals ``max_λ bᵀλ − ½λᵀ(GGᵀ)λ`` over the simplex, and its
solution is ``d = −Gᵀλ``. The dual has one variable for each objective.
"""

from __future__ import annotations

import numpy as np

_ROUND_OFF = 1e-14


def steepest_direction(jacobian: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the steepest common descent direction of the rows, and its value θ ≤ 0."""
    weights = simplex_weights(jacobian @ jacobian.T, np.zeros(len(jacobian)))
    direction = -(weights @ jacobian)
    return direction, -0.5 * float(direction @ direction)


def simplex_weights(gram: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Maximise ``offsetsᵀλ − ½λᵀ gram λ`` over the simplex. `gram` may be singular."""
    if len(offsets) == 1:
        return np.ones(1)
    if len(offsets) > 2:
        return _active_set(gram, offsets)
    (first, cross), (_, second) = gram.tolist()
    lead = float(offsets[0] - offsets[1])
    # Each weight has its own formula: one minus the other would lose a very small one.
    left, right = second - cross + lead, first - cross - lead
    if right <= 0:
        return np.array([1.0, 0.0])
    if left <= 0:
        return np.array([0.0, 1.0])
    return np.array([left / (left + right), right / (left + right)])


def _active_set(gram: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Wolfe's method: admit the most violated objective, then optimise over those admitted."""
    norms = np.sqrt(np.abs(gram.diagonal()))
    weights = np.zeros(len(offsets))
    weights[np.argmax(offsets - gram.diagonal() / 2)] = 1.0
    # It ends after about one pass an objective. The bound only stops a cycle at round-off.
    for _ in range(10 * len(offsets)):
        slopes = gram @ weights - offsets
        noise = _ROUND_OFF * (norms * (norms @ weights) + np.abs(offsets))
        violations = weights @ (slopes - noise) - slopes - noise
        entering = int(np.argmax(violations))
        if violations[entering] <= 0:
            break
        face = weights > 0
        face[entering] = True
        while face.sum() > 1 and _step_on_face(gram, offsets, weights, np.flatnonzero(face)):
            face = weights > 0
    return weights / weights.sum()


def _step_on_face(
    gram: np.ndarray, offsets: np.ndarray, weights: np.ndarray, face: np.ndarray
) -> bool:
    """Move `weights` towards the optimum on `face`. Return whether one fell to zero first."""
    # Differences from the shortest gradient keep their accuracy when the scales differ.
    face = face[np.argsort(gram.diagonal()[face])]
    block = gram[face][:, face]
    slopes = gram[face] @ weights - offsets[face]
    hessian = block[1:, 1:] - block[1:, :1] - block[:1, 1:] + block[0, 0]
    units = np.sqrt(block.diagonal()[1:])
    units[units == 0] = 1.0
    curvatures, axes = np.linalg.eigh(hessian / units / units[:, None])
    # Along a flat axis this makes a long step, which the boundary then cuts.
    curvatures = np.maximum(curvatures, _ROUND_OFF / 10)
    rest = -(axes @ ((slopes[1:] - slopes[0]) / units @ axes / curvatures)) / units
    step = np.concatenate([[-rest.sum()], rest])
    moved = weights[face] + step
    if (moved >= 0).all():
        weights[face] = moved
        return False
    blocked = np.flatnonzero(moved < 0)
    lengths = weights[face[blocked]] / -step[blocked]
    weights[face] = np.maximum(weights[face] + lengths.min() * step, 0.0)
    weights[face[blocked[lengths.argmin()]]] = 0.0
    return True
