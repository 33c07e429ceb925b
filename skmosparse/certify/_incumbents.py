"""The best model known at the norm of each point of a front."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skmosparse.certify._certificate import LEAST_SCALE, OPTIMAL_GAP, gap_scale


class Fit(NamedTuple):
    """The ridge fit at `alpha` on a support, with `x` in the order of the support's layout."""

    support: np.ndarray
    alpha: float
    x: np.ndarray


class Incumbents:
    """What the search has to beat.

    Attributes
    ----------
    radii, losses, alphas : ndarray of shape (k,)
        Each point's norm, and the loss and the penalty of the best model within it.
    tolerances, cutoffs : ndarray of shape (k,)
        Models that cannot get under `cutoffs`, which is `losses` less `tolerances`, are of no
        interest. Cut-offs only fall.
    found : dict of int to Fit
        The points that have been beaten.
    news : list of ndarray
        The supports that have beaten a point, and are yet to be tried at the others.
    """

    def __init__(self, objectives: np.ndarray, alphas: np.ndarray) -> None:
        self.radii = np.sqrt(2 * objectives[:, 1])
        self.losses, self.alphas = objectives[:, 0].copy(), alphas.copy()
        self.found: dict[int, Fit] = {}
        self.news: list[np.ndarray] = []
        self._seen: set[bytes] = set()
        self._set_cutoffs()

    def _set_cutoffs(self) -> None:
        # Far inside the gap that counts as optimal, so that a repair finds the best support even
        # near the empty model, where all losses are alike.
        empty = self.losses[0]
        scale = np.minimum(gap_scale(self.losses, empty), empty - self.losses)
        self.tolerances = OPTIMAL_GAP * np.maximum(scale / 100, LEAST_SCALE * empty / 2)
        self.cutoffs = self.losses - self.tolerances

    def least_alphas(self, points: np.ndarray | int) -> np.ndarray:
        """For where the norm does not bind: a penalty too small to use up the tolerance."""
        return self.tolerances[points] / self.radii[points] ** 2 / 10

    def survived(self, supports: np.ndarray) -> None:
        """Hear of supports that were closed under a cut-off. A certificate keeps their bounds."""

    def offer(self, point: int, loss: float, fit: Fit) -> None:
        """Keep `fit`, whose norm is within that of `point`, if it is better."""
        if loss < self.losses[point] - self.tolerances[point] / 2:
            self.losses[point], self.alphas[point], self.found[point] = loss, fit.alpha, fit
            self._set_cutoffs()
            if (key := np.sort(fit.support).tobytes()) not in self._seen:
                self._seen.add(key)
                self.news.append(fit.support)
