"""The record of the models that the final fit gave: one for each size."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse._fitted.fit import Fit, Pick
from skmosparse._responses.hazards import Hazards
from skmosparse.additive._curve import Curve, Surface, Term


class Finished(NamedTuple):
    curves: tuple[Curve, ...]
    surfaces: tuple[Surface, ...]
    intercept: np.ndarray  # (n_outputs,)
    hazards: Hazards | None
    #: Its training loss, and by how much that is expected to fall short of the loss on new rows.
    loss: float
    optimism: float

    @property
    def columns(self) -> list[int]:
        return sorted({curve.basis.column for curve in self.curves})

    @property
    def terms(self) -> list[Term]:
        return [*self.curves, *self.surfaces]

    def among(self, kept: np.ndarray) -> Finished:
        curves = tuple(curve.among(kept) for curve in self.curves)
        return self._replace(curves=curves, surfaces=tuple(k.among(kept) for k in self.surfaces))


class Finals(NamedTuple):
    """A size of 0 stands for a model with no feature."""

    sizes: tuple[int, ...] = ()
    models: tuple[Finished, ...] = ()
    #: The size that the search chose, and the one that the final fit made of it.
    searched: int = 0
    best: int = 0
    #: That of the model which predicts. If it is not among the `sizes`, the front's point does.
    size: int | None = None

    @classmethod
    def alone(cls, model: Finished, size: int, search: Fit) -> Finals:
        return cls((size,), (model,), searched_size(search), size, size)

    def of_size(self, size: int | None) -> Finished | None:
        return self.models[self.sizes.index(size)] if size in self.sizes else None

    @property
    def current(self) -> Finished | None:
        return self.of_size(self.size)

    def following(self, fit: Fit, is_size_given: bool = False) -> Finals:
        """At the model that goes with what a rule has picked in the search's `fit`."""
        size = fit.size
        if not is_size_given:
            size = searched_size(fit)
            size = self._within_tolerance(self.best if size == self.searched else size, fit)
        return self._replace(size=size if size in self.sizes or fit.pick.point else 0)

    def _within_tolerance(self, size: int, fit: Fit) -> int:
        if not fit.pick.tolerance or not size:
            return size
        if size not in self.sizes:
            return fit.size
        gains = np.array([fit.front.objectives[0, 0] - k.loss - k.optimism for k in self.models])
        best = gains[self.sizes.index(size)]
        is_enough = (gains >= best - fit.pick.tolerance * abs(best)) & (np.array(self.sizes) > 0)
        return self.sizes[int(is_enough.argmax())]


def searched_size(fit: Fit) -> int:
    """The size that its rule finds best, with no tolerance."""
    pick = Pick.by_rule(fit.pick.rule, fit.candidates) if fit.pick.tolerance else fit.pick
    return fit.candidates.sizes[pick.best_size_index] if fit.pick.point else 0
