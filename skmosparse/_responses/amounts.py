"""Counts and costs, under a log link."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array, check_consistent_length, column_or_1d

from skmosparse._model.durations import refuse_times_and_masks
from skmosparse._model.inputs import as_floats, check_weights
from skmosparse._model.interface import ROUNDED_FIT
from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse._model.losses.tweedie import Tweedie
from skmosparse._responses.base import Response, check_targets


@dataclass(frozen=True, eq=False, kw_only=True)
class Amounts(Response):
    power: Any

    loss_name, score_name = "half the mean deviance", "log of the mean"
    ratio_name, link_name = "rate ratio", "log"
    by_row = ("offset",)

    @property
    def family(self) -> Tweedie:
        power = self.power
        if isinstance(power, bool) or not isinstance(power, Real) or not 1 <= float(power) <= 2:
            raise ValueError(f"power must be from 1 (Poisson) to 2 (Gamma), got {power!r}.")
        return Tweedie(float(power))

    @property
    def loss_scorer(self) -> str | None:
        return "neg_mean_poisson_deviance" if self.power == 1 else None

    def read(self, y: Any, **by_row: Any) -> np.ndarray:
        return self.encode(check_targets(y), **by_row)

    def encode(self, y: Any, **by_row: Any) -> np.ndarray:
        refuse_times_and_masks(y, "y")
        try:
            y = check_array(column_or_1d(y), ensure_2d=False, dtype=np.float64, input_name="y")
        except (TypeError, ValueError) as error:
            raise ValueError(f"y must be one column of finite numbers: {error}") from error
        if (y < 0).any():
            raise ValueError(f"y must not be negative under a log link, but holds {y.min()}.")
        if self.family.power == 2 and not y.all():
            raise ValueError(
                "y has zeros, but Gamma regression (power=2) needs positive targets. Drop those "
                "rows, or use a power below 2."
            )
        return np.column_stack([y, _check_offset(by_row.get("offset"), len(y))])

    def decode(self, y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        return y[:, 0], {"offset": y[:, 1]}

    def amounts(self, y: np.ndarray) -> np.ndarray:
        return y[:, :1]

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return y[None, :, 0] > 0

    def offset_to_predict_with(self, offset: Any) -> Any:
        if (offset := self.given("offset", offset)) is None and self.targets.given:
            raise ValueError(
                "The model was fitted with offset=, and so needs one to predict. Pass offset, or "
                "offset=0 for rates. scikit-learn's named scorers and cross_val_predict pass none: "
                "for those, fit y / exposure with sample_weight=exposure ** (2 - power)."
            )
        return offset

    def predict(self, scores: np.ndarray, *, offset: Any = None) -> np.ndarray:
        return means(scores, self.offset_to_predict_with(offset))

    def score(self, scores: np.ndarray, y: Any, sample_weight: Any, *, offset: Any = None) -> float:
        """D², the share of the deviance that the scores explain."""
        self.require_given(offset=offset)
        y = self.encode(y, offset=self.given("offset", offset))
        check_consistent_length(scores, y)
        weights = check_weights(sample_weight, len(y))
        loss = self.family.mean_losses(y, weights, scores[None, None])[0]
        empty = self.family.loss(y[weights > 0], weights[weights > 0] / weights.sum(), True)
        if not empty.at_zero:  # as for R², when there is nothing to explain
            return float(loss <= ROUNDED_FIT * max(empty.curvature_at_zero, 1e-3))
        return float(1 - loss / empty.at_zero)


def means(logs: np.ndarray, offset: Any = None) -> np.ndarray:
    return np.exp(np.minimum(logs + _check_offset(offset, len(logs)), GREATEST_LOG))


def _check_offset(offset: Any, n_rows: int) -> np.ndarray:
    if offset is None:
        return np.zeros(n_rows)
    values = as_floats(offset, "offset")
    if values.shape not in ((), (n_rows,)):
        raise ValueError(f"offset must have shape ({n_rows},), got {values.shape}.")
    if not np.isfinite(values).all():
        raise ValueError(
            "offset must be finite. The logarithm of a zero exposure is not: drop those rows."
        )
    return np.broadcast_to(values, n_rows)
