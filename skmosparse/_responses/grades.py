"""Ordered classes, for proportional odds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import log_expit
from sklearn.utils import check_consistent_length

from skmosparse._model.inputs import check_weights
from skmosparse._model.ordinal import Ordinal
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._responses.base import T, Targets, check_targets
from skmosparse._responses.classes import Classes
from skmosparse._responses.hazards import Hazards
from skmosparse._tables.frames import declared_order


@dataclass(frozen=True, eq=False, kw_only=True)
class Grades(Classes):
    """Its `hazards` are the steps in the cumulative odds, from each class to the next."""

    score_name = "log-odds of a higher class"
    # Its thresholds rest on all the rows, so that no held-out loss is a plain sum over some.
    loss_scorer, is_row_sum = None, False
    ratio_name, link_name = "odds ratio", "cumulative_logit"

    @property
    def family(self) -> Ordinal:
        assert self.targets.ranks is not None
        return Ordinal(self.targets.ranks)

    @property
    def order(self) -> np.ndarray:
        return self.classes[np.argsort(self.family.ranks)]

    @property
    def _log_steps(self) -> np.ndarray:
        assert self.hazards is not None
        return self.hazards.logs[0][0]

    @property
    def thresholds(self) -> np.ndarray:
        return np.logaddexp.accumulate(self._log_steps)

    def read(self, y: Any, **by_row: Any) -> np.ndarray:
        labels = check_targets(y)
        # Half stars are grades too, but fractions that seldom recur are a quantity.
        if labels.dtype.kind == "f" and 2 * len(np.unique(labels)) > len(labels):
            return labels if declared_order(y) else super().read(labels)
        return labels

    def prepared(
        self, rows: T, y: Any, by_row: Mapping[str, Any], reset: bool
    ) -> tuple[T, Targets]:
        rows, targets = super().prepared(rows, y, by_row, reset)
        if not reset:
            return rows, self.targets
        assert targets.classes is not None
        labels, order = targets.classes.tolist(), declared_order(y)
        if order is None and not all(isinstance(each, Real) for each in labels):
            raise ValueError(
                f"y has the classes {labels[:10]}, but does not say their order. Pass numbers, or "
                "list the classes from the lowest to the highest: pd.Categorical(y, classes, "
                "ordered=True), or y.cast(pl.Enum(classes))."
            )
        places = np.argsort(list(map((order or labels).index, labels)))
        return rows, targets._replace(ranks=tuple(np.argsort(places).tolist()))

    def has_one_output(self, rows: AnyRows) -> bool:
        return True

    def hazards_of(self, scores: Iterable[Iterable[np.ndarray]], rows: AnyRows) -> Hazards:
        assert isinstance(rows, Rows)
        logs = [
            np.vstack([self.family.log_steps(rows.y, rows.weights, each) for each in batches])
            for batches in scores
        ]
        ranks = np.arange(len(self.classes) - 1)
        return Hazards(np.zeros_like(ranks), ranks, logs)

    def predict_log_proba(self, scores: np.ndarray) -> np.ndarray:
        margins = self.thresholds - scores[:, None]
        logs = np.zeros((len(scores), len(self.classes)))
        logs[:, :-1] += log_expit(margins) + (self._log_steps - self.thresholds)
        logs[:, 1:] += log_expit(-margins)
        return logs[:, self.family.ranks]

    def predict_proba(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(self.predict_log_proba(scores))

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return self.classes[self.predict_log_proba(scores).argmax(axis=1)]

    def score(self, scores: np.ndarray, y: Any, sample_weight: Any) -> float:
        """The accuracy. scikit-learn's would refuse fractions and intervals as labels."""
        labels = check_targets(y)
        check_consistent_length(scores, labels)
        if len({isinstance(each.item(0), str) for each in (labels, self.classes)}) > 1:
            raise ValueError(f"y must hold labels like those of the fit: {self.classes.tolist()}.")
        weights = check_weights(sample_weight, len(labels))
        return float(np.average(self.predict(scores) == labels, weights=weights))
