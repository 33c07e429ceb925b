"""Minimising ``f_1 + alpha * f_2`` on many supports at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from skmosparse._model.batches import diagonals, inner, invert, log_determinants, solve
from skmosparse._model.interface import Expansion, Model
from skmosparse._model.newton.box import at_bounds, minimise_in_box, without
from skmosparse._model.newton.loop import JITTER, iterate
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import coarse_to_fine, slices

#: A step's *promise* is the fall that its slope predicts. What is left to gain is half of that on a
#: parabola, all of it on an exponential tail, and more along a heavy-tailed column. A support is
#: given up once so many promises would not take it under its cut-off.
_HOPE = 4
_MAX_APPROACH_STEPS = 12
#: Under this share of a negligible loss nothing is left to gain, and further steps would only
#: crawl.
_SPENT = 1e-3
#: A step's promise bounds what is left to gain if it moves no score by as much as 1 (by duality).
_SHORT_STEP = 0.5
#: After a longer step, the promise is trusted only if the Hessian's log-determinant has moved by
#: less than this. On an exponential tail it falls by at least 1 at every step.
_SETTLED = 0.3
_MAX_HESSIAN_ENTRIES = 2**20
#: With more coefficients than this, one minimiser takes too long to finish after the deadline.
_HUGE = 400
#: With more than `WIDE` coefficients, a Hessian costs as much as many gradients. It is then used
#: again after a step that moves no score by more than `_TINY_STEP`, since it has barely changed.
WIDE, _TINY_STEP = 96, 0.05
#: A subsample can miss the few rows that curve the loss in some direction, as in a curve's thin
#: tail. Steps then crawl, so that after this many of them all the rows are used.
_MOST_SUBSAMPLED = 6


class Stop(NamedTuple):
    """When to stop: after a step that promises less than `tol` of what is significant."""

    tol: float
    max_iter: int
    #: Whether these are the points of a front. Then the promise of any long step is in
    #: doubt, and not only of one through outliers.
    final: bool = False
    #: Whether a subsample's Hessian will do. A step then leaves a share of the error, and not its
    #: square.
    subsampled: bool = False


class Minima(NamedTuple):
    """One entry for each member of a batch."""

    x: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    #: The last one that was formed.
    hessian: np.ndarray
    #: The gain that the last step promised, and that `value` counts on. Infinite if it is unknown.
    promise: np.ndarray


def significance(values: np.ndarray, at_zero: float) -> np.ndarray:
    """What a change in `values` is measured against: themselves, or their gain on zero if less."""
    return np.minimum(np.abs(values), np.abs(at_zero - values)) + 1e-7 * at_zero


def minimise(
    model: Model,
    columns: np.ndarray,
    alphas: np.ndarray,
    start: np.ndarray | None,
    stop: Stop,
    run: Run,
    cutoffs: np.ndarray | None = None,
    lend: Callable[[slice], np.ndarray] | None = None,
) -> Iterator[tuple[slice, Minima]]:
    """Solve a batch, in parts whose Hessians fit in memory. Yield each part and its minima.

    `start` is cut or padded with zeros to fit the layouts. Members that cannot get under their
    `cutoffs` are given up on. A caller may stop at its deadline: the first parts are spread out.
    `lend` gives nearly true Hessians for a part. They serve for as long as its steps shrink fast.
    """
    height = columns.shape[1] * model.n_coupled
    x = np.zeros((len(columns), height, model.n_parallel))
    if start is not None:
        x[:, : start.shape[1]] = start[:, :height]
    if model.bounds is not None:
        x = np.clip(x, *model.bounds[:, columns, None])
    limits = np.full(len(x), np.inf) if cutoffs is None else cutoffs
    parts = slices(len(x), _MAX_HESSIAN_ENTRIES // height**2)
    for part in (parts[k] for k in coarse_to_fine(len(parts))):
        rule = _Penalised(model, columns[part], alphas[part], limits[part], stop, run)
        yield part, rule.minima(x[part], lend and lend(part))


class _Penalised:
    def __init__(
        self,
        model: Model,
        columns: np.ndarray,
        alphas: np.ndarray,
        cutoffs: np.ndarray,
        stop: Stop,
        run: Run,
    ) -> None:
        self._model, self._columns, self._alphas = model, columns, alphas
        self._cutoffs, self._stop, self._run = cutoffs, stop, run
        self._log_determinants, self._last_values = np.full((2, len(alphas)), np.inf)
        self._keeps_hessian, self._n_hessians = np.zeros(len(alphas), dtype=bool), 0

    def minima(self, start: np.ndarray, lent: np.ndarray | None) -> Minima:
        size, height = start.shape[:2]
        if self._model.is_quadratic:
            at = self.expand(np.arange(size), start)
            x, gain = self._full_step(np.arange(size), start, at)
            return Minima(
                x, at.value - gain, np.ones(size, bool), at.hessian, np.full(size, np.inf)
            )
        found = Minima(
            start.copy(),
            np.empty(size),
            np.zeros(size, bool),
            np.empty((size, height, height)) if lent is None else lent,
            np.full(size, np.inf),
        )
        self._found, self._promises = found, np.full(size, 0 if lent is None else np.inf)
        self._keeps_hessian[:] = lent is not None
        best, least = iterate(self, start, self._model.at_zero, self._stop.max_iter)
        unfinished = ~found.converged
        found.x[unfinished], found.value[unfinished] = best[unfinished], least[unfinished]
        return found

    def expand(self, active: np.ndarray, x: np.ndarray) -> Expansion:
        if not (stale := self._keeps_hessian[active]).any():
            return self._afresh(active, x)
        at = Expansion(np.empty(len(x)), np.empty_like(x), self._found.hessian[active])
        own = active[stale]
        slope = self._model.slope(self._columns[own], x[stale], self._alphas[own], self._run)
        at.value[stale], at.gradient[stale] = slope
        if not stale.all():
            for whole, part in zip(at, self._afresh(active[~stale], x[~stale]), strict=True):
                whole[~stale] = part
        return at

    def _afresh(self, active: np.ndarray, x: np.ndarray) -> Expansion:
        self._n_hessians += 1
        is_rough = self._stop.subsampled and self._n_hessians <= _MOST_SUBSAMPLED
        expand = self._model.approximate if is_rough else self._model.expand
        at = expand(self._columns[active], x, self._alphas[active], self._run)
        diagonals(at.hessian)[...] *= 1 + JITTER
        return at

    def slack(self, active: np.ndarray, value: np.ndarray) -> np.ndarray:
        self._scale = significance(value, self._model.at_zero)
        return 1e-6 * self._scale

    def step(
        self, active: np.ndarray, x: np.ndarray, at: Expansion, accepted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        found = self._found
        found.hessian[active] = at.hessian
        following, gain = self._full_step(active, x, at)
        if (
            spent := accepted & (at.value < _SPENT * self._model.negligible * self._model.at_zero)
        ).any():
            following[spent], gain[spent] = x[spent], 0
        step, promise = x - following, 2 * gain
        is_lent = self._promises[active] > 0
        trusted = self._trusted(active, step, at, accepted & ~is_lent)
        done = accepted & trusted & (promise <= self._stop.tol * self._scale)
        # On the exponential tail of separable classes a step gains only a factor of e.
        on_tail = (promise > 0.7 * at.value) & (at.value < 0.1 * self._model.at_zero) & ~done
        # On a parabola a doubled step gains nothing, and would swing for ever.
        on_tail &= at.value < 0.5 * self._last_values[active]
        self._last_values[active] = at.value
        if self._model.bounds is None and on_tail.any():
            following[on_tail] -= step[on_tail]
        if x.shape[1] > WIDE:
            # A Hessian is reused only once. `_trusted` compares log-determinants, and would take
            # one that was never renewed for one that has settled.
            is_short = self._model.score_change(self._columns[active], step, True) <= _TINY_STEP
            self._keeps_hessian[active] = accepted & is_short & ~self._keeps_hessian[active]
        if is_lent.any():
            stays = is_lent & accepted & (promise < 0.1 * self._promises[active])
            self._keeps_hessian[active[is_lent]] = stays[is_lent]
            self._promises[active] = promise * stays
        ended = active[done]
        found.x[ended], found.value[ended] = following[done], (at.value - promise / 2)[done]
        found.converged[ended], found.promise[ended] = True, promise[done]
        hopeful = ~trusted | (at.value - _HOPE * promise <= self._cutoffs[active])
        if x.shape[1] > _HUGE and self._run.deadline.passed():
            hopeful &= at.value >= self._model.at_zero
        return following, hopeful & ~done

    def _full_step(
        self, active: np.ndarray, x: np.ndarray, at: Expansion
    ) -> tuple[np.ndarray, np.ndarray]:
        """The minimiser of the expansion, and what it gains there."""
        if (bounds := self._model.bounds) is None:
            step = solve(at.hessian, at.gradient, self._run)
            return x - step, inner(at.gradient, step) / 2
        # In the step rather than the point, so that rounding is relative to the step.
        own = bounds[:, self._columns[active], None]
        room = (own - x)[..., 0]
        move = minimise_in_box(at.hessian, -at.gradient[:, :, 0], room, np.zeros(x.shape[:2]))[0]
        reached = np.where(
            move <= room[0],
            own[0, ..., 0],
            np.where(move >= room[1], own[1, ..., 0], x[..., 0] + move),
        )
        return reached[..., None], -inner(
            at.gradient + at.hessian @ move[..., None] / 2, move[..., None]
        )

    def _trusted(
        self, active: np.ndarray, step: np.ndarray, at: Expansion, accepted: np.ndarray
    ) -> np.ndarray:
        """Whether the promise of each step says how much is left to gain."""
        change = self._model.score_change(self._columns[active], step, self._stop.final)
        trusted = change <= _SHORT_STEP
        if len(doubtful := np.flatnonzero(accepted & ~trusted)):
            now, members = log_determinants(at.hessian[doubtful]), active[doubtful]
            trusted[doubtful] = np.abs(now - self._log_determinants[members]) < _SETTLED
            self._log_determinants[members] = now
        return trusted


def free_part(model: Model, columns: np.ndarray, found: Minima) -> tuple[np.ndarray, np.ndarray]:
    """Which variables are not held at a bound, and the Hessian with the others cut off."""
    if model.bounds is None:
        return np.ones(found.x.shape[:2], dtype=bool), found.hessian
    held = at_bounds(found.x[:, :, 0], model.bounds[:, columns])
    return ~held, without(found.hessian, held)


def approach(
    model: Model,
    columns: np.ndarray,
    alphas: np.ndarray,
    start: np.ndarray,
    hessians: np.ndarray,
    cutoffs: np.ndarray,
    run: Run,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take a few BFGS steps from approximate `hessians`, where true ones are dear.

    Classes may share theirs. Return the best points, their values, and which may still get under
    their `cutoffs`.
    """
    inverse = _SecantInverse(invert(hessians, run), height=start.shape[1])
    x, active = start, np.arange(len(start))
    best, least, slope = start.copy(), np.full(len(x), np.inf), np.zeros_like(start)
    hopeful = np.ones(len(x), dtype=bool)
    for iteration in range(_MAX_APPROACH_STEPS):
        value, gradient = model.slope(columns[active], x, alphas[active], run)
        if iteration:
            inverse.update(moved=x - best[active], change=gradient - slope[active])
        better = value < least[active]
        improved = active[better]
        best[improved], least[improved] = x[better], value[better]
        slope[improved] = gradient[better]
        step = inverse.times(slope[active])
        promise = inner(slope[active], step)
        hopeless = least[active] - _HOPE * promise > cutoffs[active]
        hopeless &= model.score_change(columns[active], step, strict=False) <= _SHORT_STEP
        hopeful[active[hopeless]] = False
        going = ~hopeless & (promise > 1e-5 * significance(least[active], model.at_zero))
        active, x = active[going], (best[active] - step)[going]
        if not len(active):
            break
        inverse.keep(going)
    return best, least, hopeful


class _SecantInverse:
    """A batch of BFGS's inverse Hessians, as ``first + left @ right.T``: quick to add to."""

    def __init__(self, first: np.ndarray, height: int) -> None:
        self._first = first
        self._left = self._right = np.zeros((len(first), height, 0))

    def times(self, vectors: np.ndarray) -> np.ndarray:
        first = self._first @ vectors.reshape(*self._first.shape[:2], -1)
        added = self._left @ (self._right.transpose(0, 2, 1) @ vectors)
        return first.reshape(vectors.shape) + added

    def update(self, moved: np.ndarray, change: np.ndarray) -> None:
        bend, image = np.maximum(inner(moved, change), 1e-100)[:, None, None], self.times(change)
        half = (1 + inner(change, image)[:, None, None] / bend) / 2 * moved - image
        self._left = np.concatenate([self._left, half, moved / bend], axis=2)
        self._right = np.concatenate([self._right, moved / bend, half], axis=2)

    def keep(self, mask: np.ndarray) -> None:
        if not mask.all():
            self._first, self._left, self._right = (
                each[mask] for each in (self._first, self._left, self._right)
            )
