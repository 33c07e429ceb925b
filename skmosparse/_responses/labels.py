"""Labels that put rows together: strata and groups, in one column or in several."""

from __future__ import annotations

import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._model.durations import refuse_masks
from skmosparse._model.inputs import is_missing
from skmosparse._tables.columns import plain_value
from skmosparse._tables.frames import column_of, labels_of, with_columns

_EPOCH, _MICROSECOND = datetime.datetime(1970, 1, 1), datetime.timedelta(microseconds=1)


class Strata(NamedTuple):
    #: Sorted. Several columns make tuples. None if there are no strata.
    labels: list[Any] | None
    #: Each row's index among them.
    numbers: np.ndarray


def read_strata(strata: Any, n_rows: int) -> Strata:
    if strata is None:
        return Strata(None, np.zeros(n_rows, dtype=np.intp))
    columns = _columns(strata, n_rows, "strata")
    if any(_gaps(column).any() for column in columns):
        raise ValueError("strata has a missing label. Drop those rows, or give them a stratum.")
    try:
        codes = [np.unique(column, return_inverse=True)[1] for column in columns]
    except TypeError as error:
        raise ValueError("The labels in strata must be all numbers or all text.") from error
    firsts, numbers = _combined(codes)
    labels = [list(map(plain_label, column[firsts])) for column in columns]
    return Strata(labels[0] if len(labels) == 1 else list(zip(*labels, strict=True)), numbers)


def strata_names(strata: Any) -> list[Any] | None:
    return names if len(names := labels_of(strata) or []) > 1 else None


def in_fitted_order(strata: Any, fitted: list[Any] | None) -> Any:
    """A frame of strata, with its columns in the order of the `fitted` names."""
    if fitted is None or (names := strata_names(strata)) is None or names == fitted:
        return strata
    if len(names) == len(fitted) == len(set(names) & set(fitted)):
        return with_columns(strata, list(map(names.index, fitted)))
    raise ValueError(
        f"strata has the columns {names}, but had {fitted} in the fit. Give them those names."
    )


def plain_label(label: Any) -> Any:
    return tuple(map(plain_value, label)) if isinstance(label, tuple) else plain_value(label)


def in_nanoseconds(label: Any) -> Any:
    """The label that releases before 0.4.0 kept for a time in pandas 2's resolution."""
    if isinstance(label, tuple):
        return tuple(map(in_nanoseconds, label))
    if isinstance(label, datetime.datetime) and label.tzinfo is None:
        label -= _EPOCH
    return label // _MICROSECOND * 1000 if isinstance(label, datetime.timedelta) else label


def matched_sets(strata: ArrayLike | None, n_rows: int) -> np.ndarray | None:
    """Strata that outnumber their rows. Those rows mean little apart, and so count as a group."""
    numbers = read_strata(strata, n_rows).numbers
    return numbers if (numbers.max() + 1) ** 2 > n_rows else None


def number_rows(groups: Any, n_rows: int) -> np.ndarray:
    """Each row's group, from 0. Rows are in one group if all their labels are equal."""
    columns = _columns(groups, n_rows, "groups")
    if n_gaps := np.any([_gaps(column) for column in columns], axis=0).sum():
        raise ValueError(
            f"groups has a missing label in {n_gaps:,} of {n_rows:,} rows, so it is unknown which "
            "of them belong together. Give each its group's label, or a lone row one of its own."
        )
    try:
        return _combined(list(map(_codes, columns)))[1]
    except TypeError as error:
        raise ValueError(f"groups must hold labels, such as numbers or text: {error}.") from error


def _columns(labels: Any, n_rows: int, name: str) -> list[np.ndarray]:
    """Each in its own type."""
    refuse_masks(labels, name)
    if (names := labels_of(labels)) is not None:
        shape: tuple[int, ...] = (len(labels), len(names))
        columns = [np.asarray(column_of(labels, k)) for k in range(len(names))]
    else:
        try:
            array = np.asarray(labels)
        except ValueError:  # tuples of several lengths
            array = np.fromiter(labels, dtype=object)
        if array.ndim == 2 and not isinstance(labels, np.ndarray):
            array = np.asarray(labels, dtype=object)  # which keeps numbers from turning into text
        shape, columns = array.shape, list(array.T) if array.ndim == 2 else [array]
    if shape[:1] != (n_rows,) or len(shape) > 2 or not columns:
        raise ValueError(f"{name} must have shape ({n_rows},) or ({n_rows}, k), got {shape}.")
    return columns


def _gaps(column: np.ndarray) -> np.ndarray:
    if column.dtype == object:
        return np.fromiter(map(is_missing, column), dtype=bool, count=len(column))
    return column != column


def _codes(column: np.ndarray) -> np.ndarray:
    if column.dtype != object:
        return np.unique(column, return_inverse=True)[1]
    codes: dict[Any, int] = {}  # objects may have no order
    keys = (tuple(each) if isinstance(each, list) else each for each in column)
    return np.array([codes.setdefault(key, len(codes)) for key in keys])


def _combined(codes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The first row with each combination of codes, in sorted order, and each row's index there."""
    firsts = numbers = np.zeros_like(codes[0])
    for own in codes:
        keys = numbers * (own.max(initial=0) + 1) + own
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, numbers
