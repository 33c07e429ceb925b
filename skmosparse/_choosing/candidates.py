"""The fronts of a fit, with all that the rules need to know to choose among their points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from skmosparse._model.build import Spec
from skmosparse._model.linear import LinearModel
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import AnyRows, Rows


class TrainingSummary(NamedTuple):
    """What the rules need to know of the training data."""

    n_features: int
    #: The blocks that the search chose among, and those that were pinned.
    n_blocks: int
    n_pinned: int
    #: The number of independent rows that the weights amount to.
    n_observations: float
    #: The outputs that can vary freely: the targets, or one fewer than the classes.
    n_outputs: int
    #: The variance of the noise, as a multiple of that which the loss assumes. None for least
    #: squares, where each point's own loss estimates it.
    dispersion: float | None
    #: For least squares, the share of `n_observations` that the measured noise bears out.
    efficiency: float = 1.0
    #: The columns that are in every model, with no penalty.
    covariates: tuple[int, ...] = ()

    @classmethod
    def of(cls, model: LinearModel, spec: Spec, n_observations: float) -> TrainingSummary:
        return cls(
            n_features=max(model.n_columns - len(spec.covariates), 1),
            n_blocks=len(model.blocks),
            n_pinned=model.blocks.n_pinned,
            n_observations=n_observations,
            n_outputs=model.n_parallel * max(model.n_coupled - 1, 1),
            dispersion=None if spec.family.unknown_variance else 1.0,
            covariates=spec.covariates,
        )

    def penalised(self, front: RidgeFront) -> np.ndarray:
        """`in_use`, without the covariates."""
        return front.in_use & ~np.isin(front.columns, self.covariates)

    def log_n_supports(self, size: int) -> float:
        """It stays level beyond half of the blocks: more is never simpler."""
        p = self.n_blocks
        k = min(size - self.n_pinned, p / 2)
        return float(gammaln(p + 1) - gammaln(k + 1) - gammaln(p - k + 1))


def effective_size(rows: AnyRows, repeats: bool) -> float:
    """Repeats count as rows. Other weights, and class weights, add no information."""
    total, squares = rows.total(_weight_sums, repeats, max(rows.each(_greatest_weight)))
    return float(total**2 / squares)


def _greatest_weight(rows: Rows) -> float:
    return rows.weights.max()


def _weight_sums(rows: Rows, repeats: bool, unit: float) -> tuple[float, float]:
    kept = rows.weights > 0
    weights = rows.weights[kept] / unit
    return weights.sum(), weights @ (weights / rows.sample_weight[kept] if repeats else weights)


class Noise(NamedTuple):
    """The noise about the largest size that gains more than a search of noise would."""

    #: That size, or 0 if there is none. The other figures are then those of the smallest.
    size: int
    loss: float
    #: As in `Sandwich`.
    scale: float
    dof: float
    n_outputs: float
    #: The typical excess of that size's columns, and so of any that was not measured.
    mean_excess: float
    #: For each column that some size's best fit holds: a factor on its charges, and a charge on
    #: top. The factor is the pooled excess of those that are not clearly noisy, and need none.
    excess: dict[int, float]
    surcharges: dict[int, float]


class Choice(NamedTuple):
    """A rule's verdict on each size, and among the sizes."""

    #: Its value at every point of every front. Greater is better.
    scores: list[np.ndarray]
    #: The point that it chooses on each front.
    indices: list[int]
    #: The index of the size that it chooses.
    size_index: int


class HeldOut(NamedTuple):
    """The folds' verdict on the points of one front, each of shape (n_folds, k)."""

    scores: np.ndarray
    losses: np.ndarray


@dataclass(frozen=True, eq=False)
class Candidates:
    """A front for each of the rising `sizes`, which are values of ``s``."""

    sizes: tuple[int, ...]
    fronts: tuple[RidgeFront, ...]
    summary: TrainingSummary
    held_out: tuple[HeldOut, ...] | None
    #: Whether the size is to be chosen too, even if the data allowed only one.
    several: bool
    #: None in models of formats 1 and 2.
    noise: Noise | None = None
    #: Whether `held_out` is from a `cv` that the user gave.
    by_users_folds: bool = False

    def alone(self, size: int, front: RidgeFront) -> Candidates:
        """With one front in place of all, which no fold has scored."""
        return Candidates((size,), (front,), self.summary, None, False, self.noise)

    def repaired(self, size_index: int, front: RidgeFront, origins: np.ndarray) -> Candidates:
        """With another front, whose points were at `origins` in the old one, or are new if -1."""
        fronts, held_out = list(self.fronts), self.held_out
        if held_out is not None:
            # Folds score a norm, not a support, so a new point takes the nearest norm's scores.
            old, new = (np.sqrt(each.objectives[:, 1]) for each in (fronts[size_index], front))
            nearest = 1 + np.abs(new[:, None] - old[1:]).argmin(axis=1)
            matches = np.where(origins < 0, nearest, origins)
            matched = HeldOut(*(each[:, matches] for each in held_out[size_index]))
            held_out = (*held_out[:size_index], matched, *held_out[size_index + 1 :])
        fronts[size_index] = front
        return replace(self, fronts=tuple(fronts), held_out=held_out)
