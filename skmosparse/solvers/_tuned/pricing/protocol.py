"""What the search asks of a batch of surrogates, and the one place where their kind is chosen."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from skmosparse.solvers._tuned.pricing.bounded import BoundedSurrogates
from skmosparse.solvers._tuned.pricing.columns import ColumnSurrogates
from skmosparse.solvers._tuned.pricing.groups import GroupSurrogates


class Surrogates(Protocol):
    """Supports are rows of block numbers, and may end in null blocks, numbered `n_blocks`."""

    @property
    def n_blocks(self) -> int: ...

    def around(
        self, which: np.ndarray, supports: np.ndarray
    ) -> tuple[ColumnSurrogates, np.ndarray]:
        """Surrogates of one variable a block in which to search, and which serves each support."""


def make_surrogates(
    hessian: np.ndarray,
    linear: np.ndarray,
    base: np.ndarray,
    sizes: np.ndarray | None,
    bounds: np.ndarray | None,
) -> Surrogates:
    """`sizes` is for groups, which are priced without their bounds."""
    if sizes is not None:
        return GroupSurrogates(hessian, linear, base, sizes)
    if bounds is not None:
        return BoundedSurrogates(hessian, linear, base, bounds)
    return ColumnSurrogates(hessian, linear, base)
