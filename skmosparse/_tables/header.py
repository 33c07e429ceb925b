"""The width and the names of a fit's table, and the options that refer to its columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from narwhals.dependencies import is_into_dataframe
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from skmosparse._model.inputs import check_pinned
from skmosparse._tables.frames import labels_of, with_columns


class Header(NamedTuple):
    width: int
    #: scikit-learn's ``feature_names_in_``, which it keeps only if all are strings.
    names: np.ndarray | None = None
    #: The labels of a frame whose columns are named by whole numbers, such as years.
    numbers: list[int] | None = None
    #: Whether these are a compact model's columns, which may lie anywhere in a frame.
    is_compact: bool = False

    @classmethod
    def of(cls, labels: list[Any] | None, width: int) -> Header:
        if not labels:
            return cls(width)
        if all(are_strings := [isinstance(each, str) for each in labels]):
            return cls(width, np.array(list(map(str, labels)), dtype=object))
        if any(are_strings):
            raise TypeError(
                "Feature names are only supported if all input features have string names, but X "
                "has other names too. Convert them with X.columns = X.columns.astype(str)."
            )
        is_numbered = all(isinstance(each, Integral) for each in labels)
        return cls(width, numbers=list(map(int, labels)) if is_numbered else None)

    @classmethod
    def noted_on(cls, model: Any, X: Any = None) -> Header:
        """Once scikit-learn's validation has noted the columns of `X` on `model`."""
        names, width = getattr(model, "feature_names_in_", None), model.n_features_in_
        return cls(width, names, cls.of(labels_of(X), width).numbers if names is None else None)

    @property
    def labels(self) -> list[Any] | None:
        return self.numbers if self.names is None else self.names.tolist()

    def attributes(self) -> dict[str, Any]:
        """Those that scikit-learn's estimators have."""
        named = {} if self.names is None else {"feature_names_in_": self.names.copy()}
        return {"n_features_in_": self.width} | named

    def shown(self, columns: Sequence[int] | np.ndarray) -> np.ndarray:
        """What to call these columns."""
        if self.names is not None:
            return self.names[np.asarray(columns, dtype=np.intp)]
        return np.array([f"x{column}" for column in columns], dtype=object)

    def named(self, feature_names: Collection[str] | None) -> Header:
        """The same columns under the names that a user wants printed, if any."""
        if feature_names is None:
            return self
        if (shape := np.shape(np.asarray(feature_names, dtype=object))) != (self.width,):
            raise ValueError(f"Expected {self.width} feature_names, got shape {shape}.")
        names = np.array(list(map(str, feature_names)), dtype=object)
        return self._replace(names=names, numbers=None)

    def marked(self, columns: Any, covariates: Any) -> list[str]:
        """The same, for a summary."""
        marks = np.where(np.isin(columns, covariates), " (covariate)", "")
        return [f"{name}{mark}" for name, mark in zip(self.shown(columns), marks, strict=True)]

    def compacted(self, kept: np.ndarray) -> Header:
        names = None if self.names is None else self.names[kept]
        return Header(len(kept), names, self.numbers and [self.numbers[k] for k in kept], True)

    def found_in(self, labels: list[Any] | None) -> list[int] | None:
        """Where these columns lie among a frame's `labels`. None if they go by position."""
        if labels is None or (own := self.labels) is None:
            return None
        columns = {label: column for column, label in enumerate(labels)}
        if not (lacking := [label for label in own if label not in columns]):
            return [columns[label] for label in own]
        # A frame that was made from an array is numbered afresh.
        if self.names is None and len(labels) == self.width:
            return None
        raise ValueError(f"X lacks the columns {lacking}, which the model uses.")

    def picked_from(self, labels: list[Any] | None) -> list[int] | None:
        """Which of a later frame's columns to read, in the fit's order, or None for all.

        A whole model's string names are only checked, as they are in scikit-learn.
        """
        if not self.width or labels is None or labels == self.labels:
            return None
        picks = self.is_compact or (self.numbers and len(labels) == self.width)
        return self.found_in(labels) if picks else None

    def own_columns(self, X: Any) -> Any:
        picked = self.picked_from(labels_of(X)) if self.is_compact or self.numbers else None
        return X if picked is None else with_columns(X, picked)

    def check(self, X: Any, owner: str) -> None:
        """That a later table has these columns. `owner` is the name of the model's class."""
        labels = labels_of(X)
        width = X.shape[1] if labels is None else len(labels)
        if labels == self.labels and width == self.width:
            return  # scikit-learn's check would add half to the time that one row takes
        if labels is None or not isinstance(X, np.ndarray) or self.names is None:
            model = type(owner, (BaseEstimator,), self.attributes())()
            seen = X if is_into_dataframe(X) else np.empty((0, width))
            validate_data(model, seen, reset=False, skip_check_array=True)
        # It does not see the names of a structured array, nor those of every library's frames.
        if self.names is not None and Header.of(labels, width).names is not None:
            raise ValueError(f"The feature names should match the fit's {self.labels}: {labels}.")

    def positions(self, features: Any, parameter: str) -> list[Any]:
        """Replace the names among `features` by their columns' positions."""
        entries = _entries(features)
        wanted = [entry for entry in entries if isinstance(entry, str)]
        if wanted and self.names is None:
            raise ValueError(
                f"{parameter} names {wanted}, but X has no column names. Pass indices or a data "
                "frame; in a pipeline, call set_output(transform='pandas')."
            )
        columns = {name: k for k, name in enumerate(self.labels or ())} if wanted else {}
        if unknown := [name for name in wanted if name not in columns]:
            raise ValueError(f"{parameter} names unknown features: {unknown}.")
        entries = [k.among(self, parameter) if isinstance(k, KeptColumn) else k for k in entries]
        return [columns[entry] if isinstance(entry, str) else entry for entry in entries]

    def listed(self, features: Any, parameter: str) -> np.ndarray:
        """The distinct positions of `features`, which are names or positions."""
        return check_pinned(self.positions(features, parameter), self.width, parameter)

    def by_column(self, values: Any, parameter: str) -> Any:
        """A pandas Series in the order of the columns that it names, with None for the rest."""
        if not hasattr(values, "iloc") or values.ndim != 1:
            return values
        labels, names = values.index.tolist(), self.labels
        if names is not None and len(set(labels) & set(names)) == len(labels):
            named = dict(zip(labels, values, strict=True))
            return np.fromiter(map(named.get, names), dtype=object, count=len(names))
        if labels != list(range(len(labels))):
            known = set(names or ())
            strange = [label for label in labels if label not in known] or labels
            raise ValueError(
                f"{parameter} has a Series whose labels {strange[:5]} are not distinct names of "
                "X's columns. Mend the labels, or pass its to_numpy() to go by position."
            )
        return values.to_numpy()

    def group_labels(self, feature_groups: Any) -> Any:
        """Apply `feature_groups` to the columns' names, if it is a function."""
        if not callable(feature_groups):
            return self.by_column(feature_groups, "feature_groups")
        if self.names is None:
            raise ValueError(
                "feature_groups is a function of a column's name, but X has no column names. Pass "
                "a data frame; in a pipeline, call set_output(transform='pandas')."
            )
        return np.fromiter(map(feature_groups, self.names), dtype=object, count=self.width)

    def kept_columns(self, kept: np.ndarray) -> list[KeptColumn]:
        """What a compact model's options call each of the `kept` columns."""
        origin = self.compacted(kept).labels, kept.tolist(), self.width
        return [kept_column(position, *origin) for position in range(len(kept))]


class KeptColumn(int):
    """A position among a compact model's columns, which still means that column in a wider table.

    A name would not do, since a compact model may be refitted on a plain array of its columns.
    """

    #: The labels of all those columns, their positions in the whole table, and its width.
    origin: tuple[list[Any] | None, list[int], int | None]

    def among(self, header: Header, parameter: str) -> int:
        labels, former, former_width = self.origin
        if labels is not None and (present := header.labels) and set(labels) <= set(present):
            return present.index(labels[self])
        if header.width == former_width:
            return former[self]
        if header.width != len(former):
            raise ValueError(
                f"{parameter} is that of a compact model of {len(former)} columns, which cannot be "
                f"found in this X. Set {parameter} anew."
            )
        return int(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return kept_column, (int(self), *self.origin)


def kept_column(
    position: int, labels: list[Any] | None, former: list[int], former_width: int | None
) -> KeptColumn:
    """Pickles call this as ``skmosparse._kept_column``, for good."""
    column = KeptColumn(position)
    column.origin = labels, former, former_width
    return column


kept_column.__module__, kept_column.__qualname__ = "skmosparse", "_kept_column"


def refuse_ambiguous_numbers(X: Any, options: dict[str, Any]) -> None:
    """A number that stands for a feature is a position, and must not name another column."""
    features = [(name, each) for name, given in options.items() for each in _entries(given)]
    if not (features and (labels := labels_of(X))):
        return
    columns = {name: column for column, name in enumerate(labels) if isinstance(name, Real)}
    for parameter, entry in features:
        if (
            isinstance(entry, Integral)
            and not isinstance(entry, bool | KeptColumn)
            and columns.get(entry, entry) != entry
        ):
            raise ValueError(
                f"In {parameter}, {entry} may be a position or a name: the column named {entry} is "
                f"at position {columns[entry]}. Make the names strings, with "
                "X.columns = X.columns.astype(str), and then pass a string or a position."
            )


def _entries(features: Any) -> list[Any]:
    return [] if features is None else [features] if np.isscalar(features) else list(features)
