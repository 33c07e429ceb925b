"""Checks of scalar arguments, with errors that name the argument."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_count(value: Any, name: str, minimum: int = 1) -> int:
    """Return `value` as an int, if it is an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}.")
    return int(value)


def check_positive(value: Any, name: str, *, allow_zero: bool = False) -> float:
    """Return `value` as a float, if it is a finite positive number."""
    if not isinstance(value, bool) and isinstance(value, Real):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (allow_zero and number == 0)):
            return number
    kind = "non-negative" if allow_zero else "positive"
    raise ValueError(f"{name} must be a finite {kind} number, got {value!r}.")


def check_index(index: Any, size: int, name: str) -> int:
    """Return `index` into a front of `size` points, counted from the start."""
    if isinstance(index, bool) or not isinstance(index, Integral):
        raise ValueError(f"{name} must be an integer index, got {index!r}.")
    if not -size <= int(index) < size:
        raise ValueError(f"Index {index} is out of range for a front of {size} points.")
    return int(index) % size


def check_level(level: object) -> float:
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level!r}.")
    return float(level)


def check_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
