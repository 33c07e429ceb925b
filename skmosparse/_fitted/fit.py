"""The record of a fit. Coefficients are kept only for the columns that some point uses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from skmosparse._choosing.candidates import Candidates
from skmosparse._choosing.rules import choose
from skmosparse._fitted.training import Training
from skmosparse._model.records import RidgeFront
from skmosparse._responses.base import Targets
from skmosparse._responses.hazards import Hazards
from skmosparse._tables.header import Header


class Pick(NamedTuple):
    """The point that a model predicts with, and what a rule made of all the others."""

    rule: str
    #: The `size_tolerance` that the rule was given.
    tolerance: float
    #: Whether a function of the user's then chose on the front of this size.
    by_function: bool
    size_index: int
    point: int
    #: The score of each point of this size.
    scores: np.ndarray
    #: The point that was chosen on each size's front, and its score.
    best_by_size: np.ndarray
    score_by_size: np.ndarray
    #: The index of the size that the rule chose.
    best_size_index: int

    @classmethod
    def by_rule(
        cls, rule: str, candidates: Candidates, s: int | None = None, tolerance: float = 0.0
    ) -> Pick:
        """At the size `s`, or else at the rule's own."""
        scores, indices, chosen = choose(rule, candidates, tolerance)
        k = chosen if s is None else candidates.sizes.index(s)
        by_size = [own[index] for own, index in zip(scores, indices, strict=True)]
        return cls(
            rule=rule,
            tolerance=tolerance,
            by_function=False,
            size_index=k,
            point=int(indices[k]),
            scores=scores[k],
            best_by_size=np.array(indices),
            score_by_size=np.array(by_size),
            best_size_index=chosen,
        )

    def at_size(self, size_index: int, n_points: int) -> Pick:
        """Without asking the rule again, so that only the chosen point's score is known."""
        if size_index == self.size_index:
            return self._replace(point=int(self.best_by_size[size_index]))
        point, scores = int(self.best_by_size[size_index]), np.full(n_points, np.nan)
        scores[point] = self.score_by_size[size_index]
        return self._replace(size_index=size_index, point=point, scores=scores)

    def overruled(self, point: int) -> Pick:
        """By a function of the user's."""
        best = self.best_by_size.copy()
        best[self.size_index] = point
        scores = (np.arange(len(self.scores)) == point).astype(float)
        return self._replace(by_function=True, point=point, scores=scores, best_by_size=best)

    @property
    def is_best_of_its_size(self) -> bool:
        return bool(self.point == self.best_by_size[self.size_index])


@dataclass(frozen=True, eq=False)
class Fit:
    header: Header
    targets: Targets
    candidates: Candidates
    pick: Pick
    training: Training
    n_iter: int
    hazards: Hazards | None = None
    #: For a compact model, what the summary of the whole fit said.
    whole_facts: dict[str, str] | None = None
    #: As in `Response`. Only the copies that a scorer gets have any.
    scored_with: Mapping[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.candidates.sizes[self.pick.size_index]

    @property
    def front(self) -> RidgeFront:
        return self.candidates.fronts[self.pick.size_index]

    @property
    def covariates(self) -> list[int]:
        return list(self.candidates.summary.covariates)

    def at(self, point: int) -> Fit:
        return replace(self, pick=self.pick._replace(point=int(point)))

    def widened(self, narrow: np.ndarray) -> np.ndarray:
        """From values by the front's columns, along the last axis, to those of all columns."""
        wide = np.zeros((*narrow.shape[:-1], self.header.width), dtype=narrow.dtype)
        wide[..., self.front.columns] = narrow
        return wide

    def supports(self, points: int | slice = slice(None)) -> np.ndarray:
        supports = self.widened(self.front.in_use[points])
        supports[..., self.covariates] = True
        return supports

    def best_of_each_size(self) -> RidgeFront:
        pairs = zip(self.candidates.fronts, self.pick.best_by_size, strict=True)
        return reduce(RidgeFront.followed_by, (front.at(np.array([k])) for front, k in pairs))

    def ending_in(self, front: RidgeFront, hazards: Hazards | None) -> Fit:
        """With this as its only front, at its last point."""
        candidates = self.candidates.alone(self.size, front)
        pick = Pick.by_rule("min_loss", candidates)
        return replace(self, candidates=candidates, pick=pick, hazards=hazards)

    def compacted(
        self, kept: np.ndarray, facts: dict[str, str], constraints: dict[str, Any]
    ) -> Fit:
        """The chosen point and the empty one, on sorted columns that include the chosen ones."""
        points = np.unique([0, self.pick.point])
        front = self.front.at(points)
        summary = self.candidates.summary
        noise = self.candidates.noise
        candidates = replace(
            self.candidates,
            summary=summary._replace(covariates=tuple(kept.searchsorted(self.covariates).tolist())),
            noise=noise and noise._replace(excess={}, surcharges={}),
        )
        deviations, units, is_whole = (
            None if each is None else each[kept]
            for each in (self.training.deviations, self.training.units, self.training.is_whole)
        )
        columns, sketch = self.training.chosen_sketch or (None, None)
        if len(kept) == self.header.width:
            columns, sketch = kept.tolist(), self.training.sketch
        training = Training(
            constraints,
            deviations=deviations,
            units=units,
            is_whole=is_whole,
            sketch=sketch if columns == kept.tolist() else None,
        )
        narrow = replace(
            self,
            header=self.header.compacted(kept),
            candidates=candidates,
            training=training,
            whole_facts=facts,
        )
        return narrow.ending_in(
            replace(front, columns=kept.searchsorted(front.columns)),
            self.hazards and self.hazards.of_points(self.pick.size_index, points),
        )
