"""A chosen model's answers for a raw table: at once, or lazily if Dask holds it."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._responses.amounts import Amounts, means
from skmosparse._runtime.gathering import beside, gathered
from skmosparse._tables.table import Reader, Table
from skmosparse.additive._spread import lazily
from skmosparse.estimators._dask import has_dense_partitions

#: The link's methods that answer row by row. The others get all the scores in one place.
_LAZY = ("predict", "decision_function", "predict_proba", "predict_log_proba")


def answer(
    chosen: ChosenModel[Any], reader: Reader, method: str, X: Any, *others: Any, **by_row: Any
) -> Any:
    """What the link's `method` makes of these rows' scores."""
    link, then = chosen.link, getattr(chosen.link, method)
    if not has_dense_partitions(X):
        X, *arguments, by_row = gathered(X, *others, by_row)
        return then(chosen.scores(Table(reader, X)), *arguments, **by_row)
    if method not in _LAZY:
        scores = lazily(reader, chosen.scores, chosen.no_scores, np.asarray, X)
        scores, *arguments, by_row = gathered(scores, *beside(X, *others, by_row))
        return then(scores, *arguments, **by_row)
    if isinstance(link, Amounts):  # a missing offset is refused here, and not on a worker
        then = means
        by_row = {"offset": link.offset_to_predict_with(link.checked(by_row).get("offset"))}
    then(chosen.no_scores, **dict.fromkeys(by_row))  # which refuses an unknown argument
    return lazily(reader, chosen.scores, chosen.no_scores, then, X, **by_row)


def contributions(chosen: ChosenModel[Any], reader: Reader, X: Any) -> Any:
    if not has_dense_partitions(X):
        return chosen.contributions(Table(reader, X))
    like = np.zeros((0, len(chosen.features), *chosen.no_scores.shape[1:]))
    return lazily(reader, chosen.contributions, like, np.asarray, X)
