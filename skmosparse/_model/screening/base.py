"""What the search may ask about all of a model's columns. Batches are as in `interface`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from skmosparse._runtime.run import Run


class ScreeningTerms(NamedTuple):
    """What ranks all ``p`` columns as additions to each support. It may be approximate."""

    gradient: np.ndarray  # (batch, p, n_outputs)
    diagonal: np.ndarray  # (batch, p), of the Hessian
    cross: np.ndarray  # (batch, width, p), the Hessian's rows for the support
    hessian: np.ndarray  # (batch, width, width), on the support


class Pairs(NamedTuple):
    """Strongly correlated columns, which may matter only together."""

    columns: np.ndarray  # (2, n_pairs)
    correlations: np.ndarray

    @classmethod
    def none(cls) -> Pairs:
        return cls(np.zeros((2, 0), dtype=np.intp), np.zeros(0))


class Screening(ABC):
    n_columns: int

    @abstractmethod
    def terms(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> ScreeningTerms: ...

    def batch_size(self, width: int) -> int:
        """How many supports of this width to screen at once, to bound the memory."""
        return 2**22 // ((width + 1) * self.n_columns)

    def shortlist(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, also: np.ndarray, run: Run
    ) -> tuple[Screening, np.ndarray]:
        """A screening of the columns that are worth it, with `also`, and which they are."""
        return self, np.arange(self.n_columns)

    def correlated_pairs(self, run: Run) -> Pairs:
        return Pairs.none()

    def duplicates(self, run: Run) -> np.ndarray | None:
        """A label for each block that only interchangeable blocks share, or None if none do."""
        return None

    def hidden_columns(
        self, columns: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
    ) -> np.ndarray:
        """For each point, other columns whose worth their outliers may hide; then padding."""
        return columns[:, :0]
