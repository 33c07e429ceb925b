"""From the `cv` parameter and its metadata to folds."""

from __future__ import annotations

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.model_selection import KFold, StratifiedKFold, check_cv
from sklearn.utils import check_consistent_length
from sklearn.utils.metadata_routing import process_routing

from skmosparse._choosing.candidates import effective_size
from skmosparse._choosing.folds import Split, report_lost_folds
from skmosparse._model.records import Rows

#: With ten rows to a column and at least the first number of rows, or with the second number in
#: any case, the evidence chooses about as well as folds do, at far less cost.
_PLENTY_OF_ROWS = 500, 5000
_N_FOLDS = 5


class ShuffledFolds(NamedTuple):
    """The default folds for choosing a size. Rows that come sorted must not mislead that choice."""

    seed: int


def worth_folding(rows: Rows, classes: np.ndarray | None) -> bool:
    """Whether "auto" should cross-validate: there are rows enough for folds, but not plenty."""
    kept = rows.weights > 0
    fewest = (
        kept.sum() // 2
        if classes is None
        else np.unique(classes[kept], return_counts=True)[1].min()
    )
    return bool(
        fewest >= _N_FOLDS
        and effective_size(rows) < np.clip(10 * rows.X.shape[1], *_PLENTY_OF_ROWS)
    )


def splitter_params(model: Any, params: dict[str, Any]) -> dict[str, Any]:
    if params and get_config()["enable_metadata_routing"]:
        return dict(process_routing(model, "fit", **params).splitter.split)
    if unknown := sorted(set(params) - {"groups"}):
        raise TypeError(f"fit got unexpected keyword arguments: {unknown}.")
    return params


def make_splits(
    cv: Any, data: Rows, labels: np.ndarray, params: dict[str, Any], *, stratify: bool
) -> list[Split]:
    """The folds that can be fitted and scored, without their weightless rows.

    `labels` is what the splitter sees as ``y``.
    """
    check_consistent_length(data.y, params.get("groups"))
    rows = np.arange(len(data.y))
    if cv is None or isinstance(cv, Integral | ShuffledFolds):
        # These folds are ours to make, so that a weightless row can be just like a dropped one.
        rows = np.flatnonzero(data.weights)
        params = {
            name: value if value is None else np.asarray(value)[rows]
            for name, value in params.items()
        }
    if isinstance(cv, ShuffledFolds):
        kind = StratifiedKFold if stratify else KFold
        cv = kind(_N_FOLDS, shuffle=True, random_state=cv.seed % 2**32)
    splitter = check_cv(cv, labels[rows], classifier=stratify)
    X = data.X if len(rows) == len(data.y) else rows[:, None]
    splits = [
        tuple(rows[part][data.weights[rows[part]] > 0] for part in split)
        for split in splitter.split(X, labels[rows], **params)
    ]
    if not splits:
        raise ValueError("cv gave no folds. A generator can be used only once: pass a list.")
    # With one class in all there is only the empty model, which any fold can fit.
    least = min(len(np.unique(labels[data.weights > 0])), 2) if stratify else 1
    usable = [
        (train, test)
        for train, test in splits
        if len(test) and len(np.unique(labels[train])) >= least
    ]
    report_lost_folds(len(splits), len(usable), "one class to train on, or no row to test on")
    return usable
