"""Damped Newton's method for ``f_1 + alpha * f_2``, on many supports at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmosparse._runtime import Run
from skmosparse.problems._design import slices
from skmosparse.problems._second_order import SecondOrderProblem, diagonals, inner

#: Added to a Hessian's diagonal, relative to it, so that duplicated columns leave it regular.
JITTER = 1e-13
_MAX_HESSIAN_ENTRIES = 2**22


@dataclass
class Minima:
    """One entry for each member of a batch."""

    x: np.ndarray
    value: np.ndarray
    #: The derivative of `x` in log(alpha).
    tangent: np.ndarray
    #: The trace of ``(H_1 + alpha H_2)⁻¹ H_1`` for a ridge: its degrees of freedom.
    freedom: np.ndarray
    converged: np.ndarray
    #: Given up on, as it could not get under its cut-off.
    abandoned: np.ndarray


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

    `final` points get their degrees of freedom, and others their tangents.
    """
    size = len(start)
    found = Minima(
        x=start.copy(),
        value=np.full(size, problem._at_zero[0]),
        tangent=np.zeros_like(start),
        freedom=np.zeros(size),
        converged=np.zeros(size, dtype=bool),
        abandoned=np.zeros(size, dtype=bool),
    )
    # The last accepted points. A start that is worse than zero backtracks towards zero.
    accepted = np.zeros_like(start)

    def iterate(active: np.ndarray) -> np.ndarray:
        x = found.x[active]
        value, gradient, hessian = problem._expand(columns[active], x, alphas[active], run)
        diagonals(hessian)[...] *= 1 + JITTER
        step = np.linalg.solve(hessian, gradient)
        promise = inner(gradient, step)
        if problem._is_quadratic:
            finish(active, x - step, value - promise / 2, hessian)
            return active[:0]

        scale = significance(problem, value)
        worse = value > found.value[active] + 1e-6 * scale
        done = ~worse & (promise <= tol * scale)
        going = ~done
        if cutoffs is not None:
            # A step gains half its promise on a parabola, and all of it on an exponential tail.
            hopeless = going & (value - promise > cutoffs[active])
            found.abandoned[active[hopeless]] = True
            going &= ~hopeless
        better = active[~worse]
        accepted[better], found.value[better] = x[~worse], value[~worse]
        step[worse] = 0.7 * (x[worse] - accepted[active[worse]])
        found.x[active] = x = x - step
        if done.any():
            finish(active[done], x[done], (value - promise / 2)[done], hessian[done])
        return active[going]

    def finish(done: np.ndarray, x: np.ndarray, value: np.ndarray, hessian: np.ndarray) -> None:
        found.x[done], found.value[done], found.converged[done] = x, value, True
        if not final:
            pull = problem._second(columns[done], x)[1]
            found.tangent[done] = np.linalg.solve(hessian, pull) * -alphas[done, None, None]
        elif problem._is_ridge:
            kept = 1 - alphas[done, None] * diagonals(np.linalg.inv(hessian))
            penalised = problem._second(columns[done], np.ones_like(x))[1]
            found.freedom[done] = inner(penalised, np.broadcast_to(kept[:, :, None], x.shape))

    for part in slices(size, _MAX_HESSIAN_ENTRIES // start.shape[1] ** 2):
        active = np.arange(size)[part]
        for _ in range(max_iter):
            if not len(active):
                break
            active = iterate(active)
        found.x[active] = accepted[active]
    return found
