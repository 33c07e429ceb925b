"""Quantities, for least squares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics import r2_score
from sklearn.utils import check_array

from skmosparse._model.durations import refuse_times_and_masks
from skmosparse._model.losses.base import Family
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._responses.base import Response, check_targets


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantities(Response):
    loss: Family

    loss_name, score_name = "half the mean squared error", "prediction"
    loss_scorer = "neg_mean_squared_error"

    @property
    def family(self) -> Family:
        return self.loss

    def read(self, y: Any, **by_row: Any) -> np.ndarray:
        if sparse.issparse(y):
            raise ValueError("y must be dense. Call y.toarray().")
        y = check_targets(y, several=True)
        try:
            return y if y.dtype.kind == "f" else self.encode(y)
        except (TypeError, ValueError) as error:
            raise ValueError(f"y must hold numbers, not class labels: {error}") from error

    def encode(self, y: Any, **by_row: Any) -> np.ndarray:
        refuse_times_and_masks(y, "y")
        return check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")

    def has_one_output(self, rows: AnyRows) -> bool:
        return all(rows.each(_has_one_target))

    def score(self, scores: np.ndarray, y: Any, sample_weight: Any) -> float:
        refuse_times_and_masks(y, "y")
        refuse_times_and_masks(sample_weight, "sample_weight")
        return float(r2_score(y, scores, sample_weight=sample_weight))


def _has_one_target(rows: Rows) -> bool:
    return rows.y.size == len(rows.y)
