"""A penalised fit that chooses its penalties by the marginal likelihood, as a mixed model does.

Two steps alternate. The coefficients descend by L-BFGS on the exact gradient, with the `Posterior`
as its first inverse Hessian. Then each part's variance takes MacKay's update, which is the part's
sum of squares over its effective degrees of freedom. The Hessian is summed anew only once the loss
has moved far from where it was last summed.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import optimize, sparse

from skmosparse._model.losses.base import Family, Loss
from skmosparse._model.smoothing import passes
from skmosparse._model.smoothing.blocks import Block, Blocks, spans
from skmosparse._model.smoothing.posterior import Curvature, Posterior
from skmosparse._runtime.run import Run

K = TypeVar("K", bound=Hashable)

#: In units of a score's variance: the prior variance of a flat coefficient, and a part's first.
_FLAT, _FIRST = 100.0, 0.02
#: Few degrees of freedom say little of a part's variance. So it has a prior that is worth `_PULL`
#: of them, at `_TYPICAL` times the variance that noise would give one coefficient.
_PULL, _TYPICAL = 2.0, 5.0
#: The Hessian is summed anew when the loss has changed by this share of the empty model's.
_STALE = 0.03
#: Coefficients with fewer degrees of freedom than about this are left out of the inverse.
_NEGLIGIBLE = 0.05
_MEMORY, _HALVINGS = 20, 30

#: Earlier steps, each with the change that it made in the loss's gradient.
_Memory = deque[tuple[np.ndarray, np.ndarray]]


class Effort(NamedTuple):
    n_updates: int
    #: In twice the log-likelihood: the gain that is not worth an update, and not worth a step.
    of_update: float
    of_step: float


class Sample(NamedTuple):
    """What a fit needs to know of its rows. `loss` may hold none of them."""

    #: It makes a pass over all partitions: ``total(function, *arguments)`` adds up the results.
    total: Callable[..., Sequence[Any]]
    family: Family
    loss: Loss
    n_observations: float
    #: How many times noisier the rows are than their residuals show, since they are dependent.
    excess: float = 1.0


@dataclass(frozen=True)
class Estimates(Generic[K]):
    """What a fit found for each block, without the memory that its rows and Hessian take."""

    coefs: Mapping[K, np.ndarray]
    variances: Mapping[K, np.ndarray]
    scales: np.ndarray


def in_order(blocks: Mapping[K, Block]) -> dict[K, Block]:
    """As `Blocks` takes them."""
    return dict(sorted(blocks.items(), key=lambda each: each[1].is_wide))


class SmoothFit(Generic[K]):
    """Of blocks that are `in_order`. It takes over what `start` found for those that it had."""

    def __init__(
        self, blocks: Mapping[K, Block], sample: Sample, run: Run, start: Estimates[K] | None = None
    ) -> None:
        self._sample, self._run, self._blocks = sample, run, Blocks(list(blocks.values()))
        self.spans = dict(zip(blocks, self._blocks.coefs, strict=True))
        self.parts = dict(
            zip(blocks, spans([len(k.spectra) for k in blocks.values()]), strict=True)
        )
        self._spectra = sparse.block_diag([k.spectra for k in blocks.values()], format="csr")
        self._flat = np.concatenate([block.flat for block in blocks.values()])
        self._rising = np.concatenate(
            [self.spans[k].start + np.arange(blocks[k].n_rising) for k in blocks]
        )
        self.coefs = np.zeros((sample.loss.n_outputs, len(self._flat)))
        self._at_zero = self._slope = self._slope_at(self.coefs)
        self.scales, self.freedom = self._noise(np.zeros(1)), np.zeros(1)
        self._units = (
            self.scales * sample.n_observations
            if sample.family.unknown_variance
            else np.ones((len(self.coefs), 1))
        )
        self.variances = _FIRST * self._units * np.ones(self._spectra.shape[0])
        self._active = np.ones(len(self._flat), dtype=bool)
        self._curvatures: list[Curvature] = []
        self._summed_at = np.inf
        if start is not None and len(start.scales) == len(self.coefs):
            self.scales = start.scales
            for key in blocks.keys() & start.coefs.keys():
                coefs, variances = start.coefs[key], start.variances[key]
                if blocks[key].spectra.shape == (variances.shape[1], coefs.shape[1]):
                    self.coefs[:, self.spans[key]] = coefs
                    self.variances[:, self.parts[key]] = variances

    def estimates(self) -> Estimates[K]:
        coefs = {key: self.coefs[:, span] for key, span in self.spans.items()}
        variances = {key: self.variances[:, span] for key, span in self.parts.items()}
        return Estimates(coefs, variances, self.scales)

    @property
    def loss(self) -> float:
        return float(self._slope.loss)

    @property
    def measured_scales(self) -> np.ndarray:
        """The `scales` as the squared residuals alone give them."""
        return self._noise(self.freedom, is_cautious=False)

    def suggest(self, key: K, share: float) -> None:
        """Start a block's variances at this multiple of the scale."""
        self.variances[:, self.parts[key]] = share * self.scales

    def among(self, keys: Collection[K]) -> np.ndarray:
        mask = np.zeros(len(self._flat), dtype=bool)
        for key in keys:
            mask[self.spans[key]] = True
        return mask

    def settle(self, keys: Collection[K], effort: Effort, keeps_hessian: bool = False) -> None:
        """Fit these blocks alone. It replaces its arrays, so a shallow copy stays as it was."""
        self._active = self.among(keys)
        self.coefs = self.coefs * self._active
        self._slope = self._slope_at(self.coefs)
        memory: _Memory = deque(maxlen=_MEMORY)
        for _ in range(effort.n_updates):
            if self._is_stale() and not (keeps_hessian and self._curvatures):
                self._sum_hessian()
            self.invert(_NEGLIGIBLE)
            self._descend(memory, 4, effort.of_update)
            if self._update() < effort.of_update or self._run.deadline.passed():
                break
        # The last inverse is close enough to guide the steps, though the penalties have moved.
        self._slack = self._slacks()
        self._descend(memory, 100, effort.of_step)

    def invert(self, negligible: float) -> None:
        self._slack = self._slacks()
        pairs = list(zip(self._curvatures, self._slack, strict=True))
        self.posteriors = [Posterior(*pair, self._rising, negligible) for pair in pairs]

    def evidence(self, among: np.ndarray) -> float:
        """For these coefficients beside the others, as twice the log of a Bayes factor."""
        by_output = zip(self.posteriors, self.coefs, self.scales[:, 0], strict=True)
        return sum(each.evidence(coefs, scale, among) for each, coefs, scale in by_output)

    def averaged_over(self, keys: Collection[K], intercept: K) -> tuple[np.ndarray, float]:
        """The coefficients for rows whose values in these blocks are unknown, and their loss.

        Under a curved link, the mean over random effects is not the answer at an effect of zero.
        So the intercept is fitted again, with a factor of at most 1 on all the rest.
        """
        rest, place = self.coefs * ~self.among(keys), self.spans[intercept]
        unit = float(self._at_zero.loss)
        steps = np.sqrt(unit / self._at_zero.curvature * self._units / self._units.sum())

        def moved(x: np.ndarray) -> np.ndarray:
            coefs = x[0] * rest
            coefs[:, place] += x[1:, None] * steps
            return coefs

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            loss, gradient, *_ = self._slope_at(moved(x))
            slopes = np.append(np.vdot(gradient, rest), gradient[:, place] * steps)
            return loss / unit, slopes / unit

        bounds = [(0, 1), *[(None, None)] * len(rest)]
        found = optimize.minimize(objective, np.eye(len(bounds))[0], jac=True, bounds=bounds)
        return moved(found.x), found.fun * unit

    def _slope_at(self, coefs: np.ndarray) -> passes.Slope:
        return passes.Slope(*self._sample.total(passes.slope, coefs))

    def _is_stale(self) -> bool:
        has_moved = abs(self.loss - self._summed_at) > _STALE * self._at_zero.loss
        return not self._curvatures or (has_moved and not self._sample.loss.is_quadratic)

    def _sum_hessian(self) -> None:
        """The wide block that varies most is eliminated."""
        blocks, prior = self._blocks, self._prior().mean(axis=0) * self._active
        wide = range(blocks.n_narrow, len(blocks.all))
        widest = max(wide, key=lambda k: np.float32(prior[blocks.coefs[k]].mean()), default=None)
        span = slice(0) if widest is None else blocks.coefs[widest]
        self._curvatures = []  # which frees their memory first
        sums = self._sample.total(passes.hessian, self.coefs, widest)
        by_output = [passes.Hessian(*each) for each in zip(*sums, strict=True)]
        self._curvatures = [Curvature(each, span, self._flat, self._run) for each in by_output]
        self._summed_at = self.loss

    def _prior(self) -> np.ndarray:
        return self.variances @ self._spectra + _FLAT * self._units * self._flat

    def _slacks(self) -> np.ndarray:
        return self._prior() * self._active / self.scales

    def _noise(self, freedom: np.ndarray, is_cautious: bool = True) -> np.ndarray:
        """The variance of each output's gradient over its curvature, of shape (n_outputs, 1)."""
        (_, family, _, n_rows, excess), at = self._sample, self._slope
        if not (family.unknown_variance or family.has_dispersion):
            return np.full((len(self.coefs), 1), excess * at.expected / at.curvature)
        # A few heavy rows can decide the squares, so they may never say less than the deviance.
        deviance = is_cautious * family.has_dispersion * 2 * at.loss / n_rows
        scales = np.maximum(at.squares / at.curvature, deviance)
        scales = scales / np.maximum(1 - freedom / n_rows, 1 / n_rows)
        least = 1e-12 * self._at_zero.squares / self._at_zero.curvature + 1e-150
        return excess * np.maximum(scales, least)[:, None]

    def _update(self) -> float:
        """Update the variances and the scales, and return about what that gains."""
        freedom, prior = np.array([each.freedom for each in self.posteriors]), self._prior()
        squares = self.variances**2 * ((self.coefs / prior) ** 2 @ self._spectra.T)
        counts = self.variances * ((freedom / prior) @ self._spectra.T)
        self.freedom, former = freedom.sum(axis=1), self.scales
        self.scales = self._noise(self.freedom)
        if self._sample.loss.n_coupled > 1:  # classes share their variances
            squares, counts = squares.sum(axis=0), counts.sum(axis=0)
        typical = _TYPICAL * self.scales / self._slope.curvature
        updated = (squares + _PULL * typical) / (counts + _PULL)
        updated = np.where(self._spectra @ self._active > 0, updated, self.variances)
        moves = np.log(updated / self.variances * former / self.scales)
        self.variances = updated
        return float((counts * moves**2).sum()) / self._sample.loss.n_coupled / 2

    def _descend(self, memory: _Memory, n_steps: int, tolerance: float) -> None:
        penalties = self._active / np.maximum(self._slack, 1e-300)
        for _ in range(n_steps):
            gradient = self._slope.gradient * self._active + penalties * self.coefs
            pairs = [(move, change + penalties * move) for move, change in memory]
            step = self._direction(gradient, pairs)
            gain = -(gradient * step / self.scales).sum()
            is_worth_trying = gain > 1e-6 * tolerance
            if not is_worth_trying or not self._search_line(step, gradient, penalties, memory):
                return
            if gain < tolerance or self._run.deadline.passed():
                return

    def _direction(
        self, gradient: np.ndarray, pairs: list[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        if self._active[self._rising].any():
            return self.posteriors[0].bounded_step(self.coefs[0], gradient[0])[None]
        # Several targets are separate problems, each of which gets its own factors.
        axes = None if self._sample.loss.n_coupled > 1 else 1

        def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return (first * second).sum(axis=axes, keepdims=True)

        step, factors = -gradient, []
        for move, change in reversed(pairs):
            factors.append(dot(move, step) / (dot(move, change) + 1e-300))
            step = step - factors[-1] * change
        step = np.array(
            [each.solve(right) for each, right in zip(self.posteriors, step, strict=True)]
        )
        if axes is None:  # raising all classes alike changes nothing
            step -= step.mean(axis=0)
        for move, change in pairs:
            step += (factors.pop() - dot(change, step) / (dot(move, change) + 1e-300)) * move
        return step

    def _search_line(
        self, step: np.ndarray, gradient: np.ndarray, penalties: np.ndarray, memory: _Memory
    ) -> bool:
        """Halve the step until it gains enough, and take it. Return whether it ever did."""
        for _ in range(_HALVINGS):
            reached = self._slope_at(self.coefs + step)
            rise = reached.loss - self.loss + np.vdot(penalties * step, self.coefs + step / 2)
            if rise <= 0.1 * np.vdot(gradient, step) + 1e-14 * self._at_zero.loss:
                memory.append((step, (reached.gradient - self._slope.gradient) * self._active))
                self.coefs, self._slope = self.coefs + step, reached
                return True
            step = step / 2
        return False
