"""Damped Newton's method for ``f_1 + alpha * f_2``, on many supports at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._runtime import Run
from skmosparse.problems._design import slices
from skmosparse.problems._second_order import SecondOrderProblem, diagonals, inner, invert, solve

#: Added to a Hessian's diagonal, relative to it, so that duplicated columns leave it regular.
JITTER = 1e-13
#: The most that is left to gain, in promises of a step. It is a half on a parabola, one on an
#: exponential tail, and more along a heavy-tailed column, whose curvature fades with its outliers.
_HOPE = 4
_MAX_APPROACH_STEPS = 12
_SPENT = 1e-8
#: A step's promise bounds what is left to gain if it moves no score by as much as 1 (by duality).
_SHORT_STEP = 0.5
#: After longer steps, the curvature must have settled. A row on an exponential tail that holds all
#: of it in one direction takes at least 1 off the Hessian's log-determinant at every step.
_SETTLED = 0.3
_ILL_CONDITIONED = 1e9
_MAX_HESSIAN_ENTRIES = 2**22


class Minima(NamedTuple):
    """One entry for each member of a batch."""

    x: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    #: The derivative of `x` in log(alpha).
    tangent: np.ndarray
    #: The trace of ``(H_1 + alpha H_2)⁻¹ H_1`` for a ridge: its degrees of freedom.
    freedom: np.ndarray


def significance(problem: SecondOrderProblem, values: np.ndarray) -> np.ndarray:
    """What a change in `values` is measured against: themselves, or their gain on zero if less."""
    at_zero = problem._at_zero[0]
    return np.minimum(np.abs(values), np.abs(at_zero - values)) + 1e-7 * at_zero


def minimise(
    problem: SecondOrderProblem,
    columns: np.ndarray,
    alphas: np.ndarray,
    start: np.ndarray,
    run: Run,
    *,
    tol: float,
    max_iter: int,
    cutoffs: np.ndarray | None = None,
    final: bool = False,
) -> Minima:
    """Take Newton steps, up to one that promises less than `tol` of what is significant.

    Members that cannot get under their `cutoffs` are given up on.
    `final` points get their degrees of freedom, and others their tangents.
    """
    limits = np.full(len(start), np.inf) if cutoffs is None else cutoffs

    def solve_part(part: slice) -> Minima:
        layouts, weights = columns[part], alphas[part]
        x, value, converged, hessian = _iterate(
            problem, layouts, weights, start[part], limits[part], tol, max_iter, final, run
        )
        tangent, freedom = np.zeros_like(x), np.zeros(len(x))
        if not final:
            kept = converged | np.isinf(limits[part])
            pull = problem._second(layouts, x)[1] * -weights[:, None, None]
            tangent[kept] = solve(hessian[kept], pull[kept])
        elif problem._is_ridge:
            inverse_diagonal = diagonals(invert(hessian))
            shaky = np.abs(inverse_diagonal * diagonals(hessian)).max(axis=1) > _ILL_CONDITIONED
            if shaky.any():
                exact = problem._exact_minimisers(layouts[shaky], weights[shaky], run)
                x[shaky] = x[shaky] if exact is None else exact
            shares = 1 - weights[:, None] * inverse_diagonal
            penalised = problem._second(layouts, np.ones_like(x))[1]
            freedom = (penalised * shares[:, :, None]).sum(axis=(1, 2))
        return Minima(x, value, converged, tangent, freedom)

    found = [
        solve_part(part) for part in slices(len(start), _MAX_HESSIAN_ENTRIES // start.shape[1] ** 2)
    ]
    return found[0] if len(found) == 1 else Minima(*map(np.concatenate, zip(*found, strict=True)))


def approach(
    problem: SecondOrderProblem,
    columns: np.ndarray,
    alphas: np.ndarray,
    start: np.ndarray,
    hessians: np.ndarray,
    cutoffs: np.ndarray,
    run: Run,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take a few BFGS steps from approximate `hessians`, where true ones are dear.

    Return the best points, their values, and which may still get under their `cutoffs`.
    """
    inverse, x, active = invert(hessians), start, np.arange(len(start))
    best, least, slope = start.copy(), np.full(len(x), np.inf), np.zeros_like(start)
    hopeful = np.ones(len(x), dtype=bool)
    for iteration in range(_MAX_APPROACH_STEPS):
        value, gradient = problem._slope(columns[active], x, alphas[active], run)
        if iteration:
            moved, change = x - best[active], gradient - slope[active]
            bend = np.maximum(inner(moved, change), 1e-100)[:, None, None]
            image = inverse[active] @ change
            half = (1 + inner(change, image)[:, None, None] / bend) / 2 * moved - image
            update = half @ (moved / bend).transpose(0, 2, 1)
            inverse[active] += update + update.transpose(0, 2, 1)
        better = value < least[active]
        improved = active[better]
        best[improved], least[improved], slope[improved] = (
            x[better],
            value[better],
            gradient[better],
        )
        step = inverse[active] @ slope[active]
        promise = inner(slope[active], step)
        hopeless = least[active] - _HOPE * promise > cutoffs[active]
        hopeless &= problem._score_change(columns[active], step, strict=False) <= _SHORT_STEP
        hopeful[active[hopeless]] = False
        going = ~hopeless & (promise > 1e-5 * significance(problem, least[active]))
        active, x = active[going], (best[active] - step)[going]
        if not len(active):
            break
    return best, least, hopeful


def _iterate(
    problem: SecondOrderProblem,
    columns: np.ndarray,
    alphas: np.ndarray,
    x: np.ndarray,
    cutoffs: np.ndarray,
    tol: float,
    max_iter: int,
    strict: bool,
    run: Run,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the best points, their values, which have converged, and the last Hessians."""
    # Zero stands as the best point so far, so that a worse start backtracks towards it.
    best, least = np.zeros_like(x), np.full(len(x), problem._at_zero[0])
    converged, active = np.zeros(len(x), dtype=bool), np.arange(len(x))
    slopes, volumes = np.zeros_like(x), np.full(len(x), np.inf)
    for iteration in range(max_iter):
        value, gradient, hessian = problem._expand(columns[active], x, alphas[active], run)
        diagonals(hessian)[...] *= 1 + JITTER
        step = solve(hessian, gradient)
        promise = inner(gradient, step)
        if problem._is_quadratic:
            return x - step, value - promise / 2, ~converged, hessian
        if iteration == 0:
            hessians = hessian
        else:
            hessians[active] = hessian

        scale = significance(problem, value)
        better = value <= least[active] + 1e-6 * scale
        # A loss cannot go below zero, and so close to it Newton's method only crawls.
        spent = better & (value < _SPENT * problem._at_zero[0])
        step[spent] = promise[spent] = 0
        trusted = problem._score_change(columns[active], step, strict) <= _SHORT_STEP
        if len(doubtful := np.flatnonzero(better & ~trusted)):
            volume = np.linalg.slogdet(hessian[doubtful])[1]
            trusted[doubtful] = np.abs(volume - volumes[active[doubtful]]) < _SETTLED
            volumes[active[doubtful]] = volume
        done = better & trusted & (promise <= tol * scale)
        improved = active[better]
        best[improved], least[improved], slopes[improved] = (
            x[better],
            value[better],
            gradient[better],
        )
        if len(improved) < len(active):
            move = x - best[active]
            kept = _backtrack(
                value - least[active], inner(slopes[active], move), inner(gradient, move)
            )
            step[~better] = ((1 - kept[:, None, None]) * move)[~better]
        x = x - step
        ended = active[done]
        best[ended], least[ended], converged[ended] = x[done], (value - promise / 2)[done], True
        going = ~done & (~trusted | (value - _HOPE * promise <= cutoffs[active]))
        active, x = active[going], x[going]
        if not len(active):
            break
    return best, least, converged, hessians


def _backtrack(rise: np.ndarray, first_slope: np.ndarray, last_slope: np.ndarray) -> np.ndarray:
    """The share to keep of a step that failed: up to where the tangents at its ends meet.

    A row whose curvature has faded is a wall that a step can overshoot by many powers of ten. The
    tangents meet just short of it.
    """
    meeting = (last_slope - rise) / np.maximum(last_slope - first_slope, 1e-300)
    return np.clip(np.where(first_slope < 0, 1, 0.5) * meeting, 1e-9, 0.9)
