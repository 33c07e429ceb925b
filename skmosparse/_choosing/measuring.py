"""The trials on which the default rule tests the sizes, and the noise that it then finds."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from skmosparse._choosing.auto import Measured, Trial, best_fit, best_shrunk_fit, find_noise
from skmosparse._choosing.candidates import Noise, TrainingSummary
from skmosparse._choosing.sandwich import Sandwich, measure
from skmosparse._model.linear import LinearModel
from skmosparse._model.losses.base import Family
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.run import Run
from skmosparse.solvers._sizes import parts_of


def known_scale(family: Family, n_observations: float) -> float | None:
    """The noise that a likelihood with no dispersion states."""
    return None if family.unknown_variance or family.has_dispersion else 1 / n_observations


class SizeTrials:
    """One for each size that has been added so far."""

    def __init__(
        self, model: LinearModel, family: Family, summary: TrainingSummary, run: Run
    ) -> None:
        self._model, self._summary, self._run = model, summary, run
        self._known_scale = known_scale(family, summary.n_observations)
        self._grouped = not model.blocks.single
        self._by_size: dict[int, Trial] = {}
        self._has_dispersion, self._baseline_scale = family.has_dispersion, 0.0

    def add(self, fronts: Mapping[int, RidgeFront]) -> None:
        model, fits = self._model, {}
        for size, front in fronts.items():
            if len(front) > 1:
                fits[size] = front.at(np.array([self._point_to_try(front)]))
        if not fits:
            return
        if not self._by_size:
            # A few real features must not go unseen because the least size has many of noise too.
            least, n_pinned = min(fits), self._summary.n_pinned
            counts = 2 ** np.arange(max(model.blocks.n_to_choose(least) - 1, 0).bit_length())
            parts = parts_of(
                model, fronts[least], counts.tolist(), fits[least].alphas[0], self._run
            )
            fits |= {n_pinned + count: part for count, part in parts.items()}
        points = [model.from_user(each) for each in fits.values()]
        if self._has_dispersion and not self._by_size:
            points.append(points[0]._replace(coefficients=0 * points[0].coefficients, alpha=1e100))
        found = measure(model, points, self._known_scale, self._run)
        if len(points) > len(fits):
            points, self._baseline_scale = points[:-1], found.pop().scale
        for (size, fit), point, sandwich in zip(fits.items(), points, found, strict=True):
            own = _by_column(model, point.columns, sandwich)
            width, shrinkage = self._as_chi_square(fit) if self._grouped else (len(own), 1.0)
            loss = max(fit.objectives[0, 0], 0.0)  # a perfect fit's deviance can round below zero
            self._by_size[size] = Trial(size, loss, width, shrinkage, own, sandwich)

    def _as_chi_square(self, fit: RidgeFront) -> tuple[float, float]:
        """A direction that keeps the share h of its coefficient gains 2h − h² of the most."""
        freedom, variance = max(fit.freedom[0], 1e-100), fit.variance[0]
        typical = max(variance / freedom, 1e-100)
        shrinkage = typical * (2 - typical)
        return (2 * freedom - variance) / shrinkage / self._summary.n_outputs, shrinkage

    def _point_to_try(self, front: RidgeFront) -> int:
        if self._grouped:
            variance = self._model.loss.bulk_variance
            return best_shrunk_fit(front, self._known_scale, variance, self._summary)
        return best_fit(front, self._known_scale)

    def noise(self) -> Noise:
        rising = [self._by_size[size] for size in sorted(self._by_size)]
        return find_noise(rising, self._model.at_zero, self._baseline_scale, self._summary)


def _by_column(model: LinearModel, layout: np.ndarray, sandwich: Sandwich) -> dict[int, Measured]:
    """The penalised columns. Those of a group have its mean excess."""
    own = slice(len(model.blocks.unpenalised), None)
    groups = np.unique(model.blocks.labels[layout[own]], return_inverse=True)[1]
    widths = np.bincount(groups)
    # A mean of the inverses, so that one rare level does not speak for the whole group.
    excess = widths / np.bincount(groups, 1 / sandwich.excess[own])
    figures = (
        excess[groups],
        sandwich.gains[own],
        sandwich.freedom[own],
        1 / widths[groups],
        np.bincount(groups, sandwich.n_rows[own])[groups],
    )
    return dict(zip(layout[own].tolist(), map(Measured, *figures), strict=True))
