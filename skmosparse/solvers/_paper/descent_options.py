"""The parameters of the paper's Algorithm 2, checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from skmosparse._runtime.checks import check_positive
from skmosparse.solvers._paper.crowding import CROWDING_QUANTILE
from skmosparse.solvers._paper.line_search import SHRINK, SUFFICIENT_DECREASE


@dataclass(frozen=True)
class DescentOptions:
    alpha0: float = 1.0
    delta: float = SHRINK
    gamma: float = SUFFICIENT_DECREASE
    crowding_quantile: float = CROWDING_QUANTILE

    def __post_init__(self) -> None:
        check_positive(self.alpha0, "alpha0")
        for name, value in (("delta", self.delta), ("gamma", self.gamma)):
            if check_positive(value, name) >= 1:
                raise ValueError(f"{name} must be below 1, got {value!r}.")
        quantile = self.crowding_quantile
        if check_positive(quantile, "crowding_quantile", allow_zero=True) > 1:
            raise ValueError(f"crowding_quantile must be at most 1, got {quantile!r}.")

    @classmethod
    def of(cls, options: Mapping[str, Any] | None) -> DescentOptions:
        if options is None:
            return cls()
        known = [field.name for field in fields(cls)]
        if not isinstance(options, Mapping) or not set(options) <= set(known):
            raise ValueError(
                f"descent_options must be a dict with keys among {known}, got {options!r}."
            )
        return cls(**options)
