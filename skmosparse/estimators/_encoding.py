"""What the selectors need to know of a model that reads raw tables, and lives a layer above."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from skmosparse._tables.header import Header
from skmosparse.estimators._state import fit_of


class Encoded(NamedTuple):
    """A raw table as numbers, and an unfitted estimator whose options speak of those."""

    estimator: Any
    X: Any
    #: The table's column that each of `X`'s is made from. They rise, and none is left out.
    owners: np.ndarray


class EncodingModel(BaseEstimator, metaclass=ABCMeta):
    estimator: Any
    #: A record whose `header` is that of the raw table.
    _encoding: Any

    @abstractmethod
    def _encoded(self, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]) -> Encoded:
        """Learn the encoding, and note the table's width and names as `fit` does."""


def unfitted(estimator: Any) -> Any:
    """`clone`, which by itself refuses a `cv` that is a generator."""
    template = copy(estimator)
    if isinstance(template, EncodingModel):
        template.estimator = unfitted(template.estimator)
    elif isinstance(getattr(template, "cv", None), Iterator):
        template.cv = list(template.cv)
    return clone(template)


def header_of(model: Any) -> Header:
    """The columns that a fitted estimator or additive model takes."""
    if not isinstance(model, EncodingModel):
        return fit_of(model).header
    check_is_fitted(model)
    return model._encoding.header  # noqa: SLF001
