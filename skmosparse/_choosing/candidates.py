"""The fronts of a fit, with all that the rules need to know to choose among their points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmosparse._model.inputs import are_repeats
from skmosparse._model.linear import LinearModel
from skmosparse._model.losses.base import Family
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._runtime.run import Run


class TrainingSummary(NamedTuple):
    """What the criteria need to know of the training data."""

    n_features: int
    #: The blocks that the search chose among, and those that were pinned.
    n_blocks: int
    n_pinned: int
    #: The number of independent rows that the weights amount to.
    n_observations: float
    #: The outputs that can vary freely: the targets, or one fewer than the classes.
    n_outputs: int
    #: The variance of the noise, as a multiple of that which the loss assumes. None if each point's
    #: own loss estimates it.
    dispersion: float | None
    #: The greatest squared correlation of one column with the target. NaN if it was not kept.
    correlation: float

    @classmethod
    def of(cls, model: LinearModel, family: Family, rows: AnyRows, run: Run) -> TrainingSummary:
        return cls(
            model.n_columns,
            len(model.blocks),
            model.blocks.n_pinned,
            effective_size(rows),
            model.n_parallel * max(model.n_coupled - 1, 1),
            None if family.unknown_variance else 1.0,
            model.greatest_correlation(run),
        )


def effective_size(rows: AnyRows) -> float:
    """Whole sample weights are repeats. Other weights, and class weights, add no information."""
    whole, greatest = np.transpose(rows.each(_survey_weights))
    total, squares = rows.total(_weight_sums, whole.all(), greatest.max())
    return float(total**2 / squares)


def _survey_weights(rows: Rows) -> tuple[bool, float]:
    return are_repeats(rows.sample_weight[rows.weights > 0]), rows.weights.max()


def _weight_sums(rows: Rows, repeats: bool, unit: float) -> tuple[float, float]:
    kept = rows.weights > 0
    weights = rows.weights[kept] / unit
    return weights.sum(), weights @ (weights / rows.sample_weight[kept] if repeats else weights)


class HeldOut(NamedTuple):
    """The folds' verdict on the points of one front, each of shape (n_folds, k)."""

    scores: np.ndarray
    losses: np.ndarray


@dataclass(frozen=True, eq=False)
class Candidates:
    """A front for each of the rising `sizes`, which are values of ``s``."""

    sizes: tuple[int, ...]
    fronts: tuple[RidgeFront, ...]
    sample: TrainingSummary
    held_out: tuple[HeldOut, ...] | None
    #: Whether the size is to be chosen too, even if the data allowed only one.
    several: bool

    def repaired(self, place: int, front: RidgeFront, origins: np.ndarray) -> Candidates:
        """With another front, whose points were at `origins` in the old one, or are new if -1."""
        fronts, held_out = list(self.fronts), self.held_out
        if held_out is not None:
            # Folds score a norm, not a support, so a new point takes the nearest norm's scores.
            old, new = (np.sqrt(each.objectives[:, 1]) for each in (fronts[place], front))
            nearest = 1 + np.abs(new[:, None] - old[1:]).argmin(axis=1)
            matches = np.where(origins < 0, nearest, origins)
            matched = HeldOut(*(each[:, matches] for each in held_out[place]))
            held_out = (*held_out[:place], matched, *held_out[place + 1 :])
        fronts[place] = front
        return replace(self, fronts=tuple(fronts), held_out=held_out)
