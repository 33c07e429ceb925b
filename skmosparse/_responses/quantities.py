"""Quantities, for least squares and for Huber's loss."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, cast

import numpy as np
from scipy import sparse
from sklearn.metrics import r2_score
from sklearn.utils import check_array

from skmosparse._choosing.far_targets import median_and_spread, pilot
from skmosparse._choosing.fitting import Sizes
from skmosparse._model.build import Spec
from skmosparse._model.designs.columns import varies
from skmosparse._model.durations import refuse_times_and_masks
from skmosparse._model.losses.base import Family
from skmosparse._model.losses.huber import Huber
from skmosparse._model.losses.squared import Squared
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._responses.base import Response, T, Targets, check_targets
from skmosparse._runtime.checks import check_positive
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run

#: Under Huber's loss, a target is moved in to so many spreads from the median. That lowers every
#: model's loss alike, and keeps their differences from being lost in its rounding.
_FARTHEST = 1e6
#: The share of `max_time` in which its scale must be found.
_TIME_TO_SCALE = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantities(Response):
    loss: Family = field(default_factory=Squared)
    standardize: bool = False

    loss_name, score_name = "half the mean squared error", "prediction"
    loss_scorer: ClassVar[str | None] = "neg_mean_squared_error"

    @property
    def family(self) -> Family:
        return self.loss if self.targets.units is None else Squared(self.targets.units)

    def read(self, y: Any, **by_row: Any) -> np.ndarray:
        if sparse.issparse(y):
            raise ValueError("y must be dense. Call y.toarray().")
        y = check_targets(y, several=True)
        try:
            return y if y.dtype.kind == "f" else self.encode(y)
        except (TypeError, ValueError) as error:
            raise ValueError(f"y must hold numbers, not class labels: {error}") from error

    def prepared(
        self, rows: T, y: Any, by_row: Mapping[str, Any], reset: bool
    ) -> tuple[T, Targets]:
        if not reset:
            return rows, self.targets
        if self.standardize and type(self.loss) is Squared and not self.has_one_output(rows):
            return rows, Targets(units=_deviations(rows))
        return rows, Targets()

    def encode(self, y: Any, **by_row: Any) -> np.ndarray:
        refuse_times_and_masks(y, "y")
        return check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")

    def amounts(self, y: np.ndarray) -> np.ndarray:
        return y[:, None] if y.ndim == 1 else y

    def has_one_output(self, rows: AnyRows) -> bool:
        return all(rows.each(_has_one_target))

    def score(self, scores: np.ndarray, y: Any, sample_weight: Any) -> float:
        refuse_times_and_masks(y, "y")
        refuse_times_and_masks(sample_weight, "sample_weight")
        return float(r2_score(y, scores, sample_weight=sample_weight))


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustQuantities(Quantities):
    epsilon: float

    loss_name, loss_scorer = "mean Huber loss", None

    @property
    def family(self) -> Huber:
        return Huber(check_positive(self.epsilon, "epsilon"), self.targets.scale or 1.0)

    def read(self, y: Any, **by_row: Any) -> np.ndarray:
        if (y := super().read(y)).size > len(y):
            raise ValueError("Huber's loss takes one target, but y has more. Fit a model to each.")
        return self.encode(y)

    def encode(self, y: Any, **by_row: Any) -> np.ndarray:
        return check_targets(super().encode(y))

    def prepared(
        self, rows: T, y: Any, by_row: Mapping[str, Any], reset: bool
    ) -> tuple[T, Targets]:
        assert isinstance(rows, Rows)
        median, spread = median_and_spread(rows.y, rows.weights)
        near = np.clip(rows.y, median - _FARTHEST * spread, median + _FARTHEST * spread)
        return cast(T, rows._replace(y=near)), self.targets

    def scaled(self, rows: AnyRows, spec: Spec, s: Sizes, deadline: Deadline) -> Response:
        assert isinstance(rows, Rows)
        with Run(deadline.share(_TIME_TO_SCALE)).active() as run:
            return replace(self, targets=Targets(**pilot(rows, spec, s, run)._asdict()))


def _deviations(rows: AnyRows) -> np.ndarray:
    """Of each target, or 1 for a constant one."""
    found = filter(None, rows.each(_outline))
    masses, means, variances, low, high = map(np.array, zip(*found, strict=True))
    shares = masses / masses.sum()
    deviations = np.sqrt(shares @ (variances + np.square(means - shares @ means)))
    is_usable = varies(low.min(axis=0), high.max(axis=0), low.dtype) & (deviations > 0)
    return np.where(is_usable & np.isfinite(deviations), deviations, 1)


def _outline(rows: Rows) -> tuple[Any, ...]:
    y, weights = rows.y[rows.weights > 0], rows.weights[rows.weights > 0]
    if not len(y):
        return ()
    with np.errstate(over="ignore", invalid="ignore"):  # such values are refused afterwards
        means = np.average(y, 0, weights)
        variances = np.average(np.square(y - means), 0, weights)
    return weights.sum(), means, variances, y.min(axis=0), y.max(axis=0)


def _has_one_target(rows: Rows) -> bool:
    return rows.y.size == len(rows.y)
