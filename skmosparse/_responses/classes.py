"""Classes, for logistic regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.metrics import accuracy_score
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from skmosparse._model.durations import refuse_masks, refuse_times_and_masks
from skmosparse._model.losses.base import Family
from skmosparse._model.losses.logistic import Logistic
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._responses.base import Response, T, Targets, check_targets
from skmosparse._runtime.warn import warn


@dataclass(frozen=True, eq=False, kw_only=True)
class Classes(Response):
    class_weight: Any = None

    loss_name, score_name = "mean log loss", "log-odds"
    loss_scorer: ClassVar[str | None] = "neg_log_loss"
    is_row_sum = has_classes = True  # asked before the classes are known

    @property
    def classes(self) -> np.ndarray:
        assert self.targets.classes is not None
        return self.targets.classes

    @property
    def family(self) -> Family:
        return Logistic(len(self.classes))

    @property
    def ratio_name(self) -> str | None:
        return "odds ratio" if len(self.classes) == 2 else None

    @property
    def link_name(self) -> str:
        return "logit" if len(self.classes) == 2 else "softmax"

    def read(self, y: Any, **by_row: Any) -> np.ndarray:
        y = check_targets(y)
        # Integers are always valid labels. Only very many deserve this slow check's warning.
        if y.dtype.kind not in "biu" or (len(y) and int(y.max()) - int(y.min()) > 10):
            check_classification_targets(y)
        return y

    def prepared(
        self, rows: T, y: Any, by_row: Mapping[str, Any], reset: bool
    ) -> tuple[T, Targets]:
        classes, sizes, totals = rows.reduce(_merge_classes, _count_classes)
        factors = None if self.class_weight is None else self._class_weights(classes, totals)
        weighted = (totals if factors is None else totals * factors) > 0
        if not weighted.any():
            raise ValueError("class_weight leaves no row with any weight.")
        if reset:
            _check_classes(classes, sizes)
        fitted = classes if reset else self.classes
        # Models of format 1 left out the classes that had no weight.
        known = np.isin(classes, fitted)
        if weighted[~known].any():
            raise ValueError(
                f"y has the other classes {classes[~known].tolist()}, so this is not the data "
                "that the model was fitted on, nor of its kind."
            )
        numbers = np.searchsorted(fitted, classes) * known
        numbered = cast(T, rows.changed(_with_numbers, classes, numbers, factors))
        return numbered, Targets(classes=fitted)

    def _class_weights(self, classes: np.ndarray, totals: np.ndarray) -> np.ndarray:
        if isinstance(self.class_weight, Mapping):
            labels = classes.tolist()
            unknown = set(self.class_weight) - set(labels)
            unweighted = set(labels) - set(self.class_weight)
            # A fold may lack a class, so that an unknown one alone is no mistake.
            if unknown and unweighted:
                raise ValueError(f"class_weight has {unknown}, but the classes are {labels}.")
            weights = np.array([self.class_weight.get(label, 1) for label in labels], dtype=float)
            if not (np.isfinite(weights) & (weights >= 0)).all():
                raise ValueError(
                    f"class_weight must be finite and not negative: {self.class_weight}."
                )
            return weights
        if not isinstance(self.class_weight, str) or self.class_weight != "balanced":
            raise ValueError(
                f'class_weight must be a dict or "balanced", got {self.class_weight!r}.'
            )
        return totals[totals > 0].mean() / np.where(totals > 0, totals, 1)

    def encode(self, y: Any, **by_row: Any) -> np.ndarray:
        refuse_masks(y, "y")
        labels = column_or_1d(y)
        if unknown := set(labels.tolist()) - set(self.classes.tolist()):
            raise ValueError(f"y has labels that are not in classes_: {unknown}.")
        return np.searchsorted(self.classes, labels)

    def decode(self, y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        return self.classes[y], {}

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return y == np.unique(y)[:, None]

    def has_one_output(self, rows: AnyRows) -> bool:
        return len(self.classes) == 2

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return self.classes[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]

    def decision_function(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def predict_proba(self, scores: np.ndarray) -> np.ndarray:
        return expit(np.outer(scores, [-1, 1])) if scores.ndim == 1 else softmax(scores, axis=1)

    def predict_log_proba(self, scores: np.ndarray) -> np.ndarray:
        if scores.ndim == 1:
            return log_expit(np.outer(scores, [-1, 1]))
        return log_softmax(scores, axis=1)

    def score(self, scores: np.ndarray, y: Any, sample_weight: Any) -> float:
        refuse_masks(y, "y")
        refuse_times_and_masks(sample_weight, "sample_weight")
        return float(accuracy_score(y, self.predict(scores), sample_weight=sample_weight))


def _count_classes(rows: Rows) -> tuple[np.ndarray, ...]:
    """The classes, and each one's rows and weight."""
    classes, labels = np.unique(rows.y, return_inverse=True)
    return classes, np.bincount(labels), np.bincount(labels, rows.sample_weight)


def _merge_classes(found: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    seen, sizes, totals = map(np.concatenate, zip(*found, strict=True))
    classes, places = np.unique(seen, return_inverse=True)
    return classes, np.bincount(places, sizes), np.bincount(places, totals)


def _with_numbers(
    rows: Rows, classes: np.ndarray, numbers: np.ndarray, factors: np.ndarray | None
) -> Rows:
    places = np.searchsorted(classes, rows.y)
    weights = rows.weights if factors is None else rows.weights * factors[places]
    return rows._replace(y=numbers[places], weights=weights)


def _check_classes(classes: np.ndarray, sizes: np.ndarray) -> None:
    if len(classes) < 2:
        raise ValueError("y has only one class; two are needed.")
    if classes.dtype.kind in "iuf" and len(classes) > 20:
        rare = np.quantile(sizes, 0.25) < 5
        if rare or len(classes) > 100:
            warn(
                f"y has {len(classes)} different numbers, and looks like a regression target. "
                "Each is fitted as a class, which is slow. For a quantity, use "
                "SparseParetoLinearRegression."
            )
