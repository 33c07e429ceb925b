"""The plain record of a front, which passes between the layers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import numpy as np
from scipy import sparse

from skmosparse._model.rows import AnyRows, Rows, times_columns
from skmosparse._runtime.tiles import TILE, slices


@dataclass(frozen=True, eq=False)
class RidgeFront:
    """Models by rising norm and falling loss, from the empty one, in the user's units."""

    #: The columns that some point uses.
    columns: np.ndarray
    coefs: np.ndarray  # (k, n_outputs, len(columns))
    intercepts: np.ndarray  # (k, n_outputs)
    objectives: np.ndarray  # (k, 2)
    alphas: np.ndarray
    #: The trace of each point's hat matrix.
    freedom: np.ndarray
    #: The trace of its square: the variance of the fit, in coefficients that are not shrunk.
    variance: np.ndarray
    #: The coefficients that a bound holds away from zero, which have no share in those.
    n_capped: np.ndarray
    #: The searched blocks, each counted by its share of `freedom`, but as no more than 1.
    entered: np.ndarray
    #: ``log det(I + H / alpha)``, with H the loss's Hessian and the intercept minimised out.
    log_det: np.ndarray
    #: The geometric mean of the variances of each point's columns, in the units of the norm.
    typical_squares: np.ndarray

    def __len__(self) -> int:
        return len(self.alphas)

    @property
    def norms(self) -> np.ndarray:
        return np.sqrt(2 * self.objectives[:, 1])

    @property
    def in_use(self) -> np.ndarray:
        """Which of `columns` each point uses."""
        return np.count_nonzero(self.coefs, axis=1) > 0

    def at(self, index: np.ndarray | slice) -> RidgeFront:
        """Some of the points."""
        by_point = {name: value[index] for name, value in vars(self).items() if name != "columns"}
        used = by_point["coefs"].any(axis=(0, 1))
        by_point["coefs"] = by_point["coefs"][:, :, used]
        return RidgeFront(self.columns[used], **by_point)

    def followed_by(self, other: RidgeFront) -> RidgeFront:
        """The points of both, which the caller must put in order."""
        columns = np.union1d(self.columns, other.columns)
        parts = [vars(each) | {"coefs": each.coefs_on(columns)} for each in (self, other)]
        names = [name for name in vars(self) if name != "columns"]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in names}
        return RidgeFront(columns, **joined)

    def coefs_on(self, columns: np.ndarray) -> np.ndarray:
        """The coefficients on sorted `columns`, which include those in use."""
        coefs = np.zeros((*self.coefs.shape[:2], len(columns)))
        coefs[:, :, np.searchsorted(columns, self.columns)] = self.coefs
        return coefs

    def scores(self, X: Any) -> np.ndarray:
        """Each point's linear scores, of shape (k, n_outputs, n_rows)."""
        size, n_outputs, width = self.coefs.shape
        flat = times_columns(X, self.columns, self.coefs.reshape(size * n_outputs, width))
        return flat.T.reshape(size, n_outputs, -1) + self.intercepts[:, :, None]

    def variables(self, n_columns: int) -> sparse.csr_array:
        """The points as a solver's rows of variables."""
        size, n_outputs, _ = self.coefs.shape
        points, outputs, places = np.nonzero(self.coefs)
        where = points, self.columns[places] * n_outputs + outputs
        values = self.coefs[points, outputs, places]
        return sparse.csr_array((values, where), shape=(size, n_columns * n_outputs))


def scores_of(fronts: Iterable[RidgeFront], rows: AnyRows) -> Iterator[Iterator[np.ndarray]]:
    """Lazily, for each front, its points' scores in batches. The rows must then be in memory."""
    for front in fronts:
        assert isinstance(rows, Rows)
        parts = slices(len(front), 16 * TILE // len(rows.y))
        yield map(methodcaller("scores", rows.X), map(front.at, parts))
