"""Durations and dates, in any container. NumPy would drop their unit, and take NaT for -9e18."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing

_DURATIONS, _DATES = (np.timedelta64, datetime.timedelta), (np.datetime64, datetime.date)


def is_table(values: Any) -> bool:
    """Whether this is a frame, whose columns have types of their own."""
    return hasattr(type(values), "dtypes") and len(values.shape) == 2


def odd_columns(frame: Any) -> list[int]:
    """The places of those that hold no numbers. narwhals adds a fifth or more to one row's wait."""
    return [place for place, dtype in enumerate(frame.dtypes) if not _is_numeric(dtype)]


def _is_numeric(dtype: Any) -> bool:
    if hasattr(dtype, "is_numeric"):  # Polars
        return dtype.is_numeric() or str(dtype) == "Boolean"
    return getattr(dtype, "kind", None) in ("b", "i", "u", "f")


def as_counts(values: Any, name: str) -> tuple[np.ndarray, str | None]:
    """Durations or dates as floats, with the NumPy type that they count; others as they are."""
    refuse_masks(values, name)
    array = np.asarray(values)
    if array.dtype == object and (times := _times_among(array)):
        # pandas' NaT is a date, even among durations.
        _refuse_nat(any(each != each for each in times), name)
        if len(times) < array.size or len({isinstance(each, _DATES) for each in times}) > 1:
            raise ValueError(f"{name} mixes durations or dates with other values. Use one kind.")
        array = np.array([_as_numpy(each) for each in times]).reshape(array.shape)
    if array.dtype.kind not in "mM":
        return array, None
    _refuse_nat(np.isnat(array).any(), name)
    has_unit = np.datetime_data(array.dtype)[0] != "generic"
    return array.astype(float), array.dtype.name if has_unit else None


def _times_among(objects: np.ndarray) -> list[Any]:
    if not any(issubclass(kind, _DURATIONS + _DATES) for kind in set(map(type, objects.flat))):
        return []
    return [each for each in objects.flat if isinstance(each, _DURATIONS + _DATES)]


def _as_numpy(time: Any) -> Any:
    if hasattr(time, "to_numpy"):  # pandas keeps nanoseconds, which NumPy's constructors drop
        return time.to_numpy()
    return np.datetime64(time) if isinstance(time, _DATES) else np.timedelta64(time)


def _refuse_nat(found: bool | np.bool_, name: str) -> None:
    if found:
        raise ValueError(f"{name} contains NaT, a missing time. Drop it or fill it in.")


def converted(counts: np.ndarray, unit: str, wanted: str, name: str) -> np.ndarray:
    """From one NumPy type of time to another."""
    steps = [np.ones((), each.replace("datetime", "timedelta")) for each in (unit, wanted)]
    by_calendar = {np.datetime_data(each)[0] in ("Y", "M") for each in (unit, wanted)}
    if np.dtype(unit).kind != np.dtype(wanted).kind or len(by_calendar) > 1:
        raise ValueError(f"{name} holds {unit}, which does not convert to the fit's {wanted}.")
    # Only a whole ratio is exact, and a time must not slip past an event at that very time.
    return counts * (steps[0] / steps[1]) if steps[0] > steps[1] else counts / (steps[1] / steps[0])


def refuse_masks(values: object, name: str) -> None:
    """NumPy and scikit-learn would read the numbers under the mask."""
    if isinstance(values, np.ndarray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Drop those rows, or fill them in.")


def refuse_times_and_masks(values: Any, name: str) -> None:
    """For values that are about to be used as plain numbers."""
    refuse_masks(values, name)
    if values is None or sparse.issparse(values) or _is_numeric(getattr(values, "dtype", None)):
        return
    odd = odd_columns(values) if is_table(values) else None
    parts = [values] if odd is None else [_safe_indexing(values, k, axis=1) for k in odd]
    for part in map(np.asarray, parts):
        times = np.array(_times_among(part), dtype=object) if part.dtype == object else part
        if unit := as_counts(times, name)[1]:
            raise ValueError(
                f"{name} holds times ({unit}), whose unit is only how they happen to be stored. "
                "Convert them to numbers in a unit of your choice, for example by dividing "
                "durations by np.timedelta64(1, 'D')."
            )
