"""One output's penalised Hessian, in a form that solves systems and gives variances.

Coefficients are of three kinds. Those of narrow blocks are inverted together. One wide block is
eliminated, which its diagonal Hessian allows. The rest are taken one by one: those of other wide
blocks, and those that the penalty all but holds at zero.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from skmosparse._model.newton.box import minimise_in_box
from skmosparse._model.smoothing.passes import Hessian
from skmosparse._runtime.run import Run

#: An eliminated block's levels are sorted into so many bins by their curvature. Taking each bin to
#: be shrunk alike makes the cost of a new penalty independent of the number of levels.
_N_BINS = 8
#: A penalty is at least this share of the curvature, so that rounding cannot spoil the inverse.
_LEAST_PENALTY = 1e-11


class Curvature:
    """The loss's Hessian. `crossed` has the products of the `eliminated` coefficients."""

    def __init__(self, hessian: Hessian, eliminated: slice, is_flat: np.ndarray, run: Run) -> None:
        upper, wide, crossed = hessian
        self.narrow = np.triu(upper) + np.triu(upper, 1).T
        self.diagonal = np.maximum(np.append(np.diagonal(upper), wide), 1e-150)
        self.crossed, self.eliminated = crossed, eliminated
        curvatures = self.diagonal[eliminated]
        logs = (
            np.log(np.maximum(curvatures, curvatures.mean() / 100)) if len(crossed) else curvatures
        )
        edges = np.histogram_bin_edges(logs.round(6), _N_BINS)[1:-1]
        self.bins = np.unique(
            2 * edges.searchsorted(logs) + is_flat[eliminated], return_inverse=True
        )[1]
        #: What each bin's levels would take from the narrow Hessian, if they had no penalty.
        self.taken = np.empty((len(np.unique(self.bins)), *upper.shape))

        def fill(k: int) -> None:
            scaled = crossed[self.bins == k]
            scaled /= np.sqrt(curvatures[self.bins == k, None])
            np.dot(scaled.T, scaled, out=self.taken[k])

        list(run.chunks(fill, range(len(self.taken)), heavy=True))


class Posterior:
    """The inverse of a `Curvature` plus the penalties ``1 / slack``. A slack of 0 drops a column.

    A narrow coefficient is taken by itself if its slack times its curvature is below `least`.
    `rising` lists those that must not be negative.
    """

    def __init__(
        self, curvature: Curvature, slack: np.ndarray, rising: np.ndarray, least: float
    ) -> None:
        self._curvature, self._rising = curvature, rising[slack[rising] > 0]
        self.slack = slack = np.minimum(slack, 1 / (_LEAST_PENALTY * curvature.diagonal))
        diagonal, narrow = curvature.diagonal.copy(), curvature.narrow
        levels = diagonal[curvature.eliminated]
        self._eliminates = bool(slack[curvature.eliminated].any())
        if self._eliminates:
            kept = levels / (1 + levels * slack[curvature.eliminated])
            shrunk = np.bincount(curvature.bins, kept) / np.bincount(curvature.bins, levels)
            narrow = narrow - np.tensordot(1 - shrunk, curvature.taken, 1)
            diagonal[: len(narrow)] = np.maximum(np.diagonal(narrow), 0)
        self._ratios = diagonal * slack
        self._joint = joint = np.union1d(
            np.flatnonzero(self._ratios[: len(narrow)] > least), self._rising
        )
        self._alone = slack / (1 + self._ratios)
        self._inverse = _inverse(narrow[joint][:, joint], slack[joint])
        #: The share of each coefficient that the data decide: its effective degrees of freedom.
        self.freedom = self._ratios / (1 + self._ratios)
        self.freedom[joint] = np.maximum(1 - np.diagonal(self._inverse) / slack[joint], 0)
        if self._eliminates:
            overlap = np.tensordot(shrunk * (1 - shrunk), curvature.taken, 1)[joint][:, joint]
            free = self.freedom[curvature.eliminated]
            free *= max(1 - np.vdot(overlap, self._inverse) / (free.sum() + 1e-300), 0)

    def solve(self, right: np.ndarray) -> np.ndarray:
        crossed, levels, right = self._curvature.crossed, self._curvature.eliminated, right.copy()
        narrow = slice(crossed.shape[1])
        if self._eliminates:
            right[narrow] -= (self._alone[levels] * right[levels]) @ crossed
        found = self._alone * right
        found[self._joint] = self._inverse @ right[self._joint]
        if self._eliminates:
            found[levels] -= self._alone[levels] * (crossed @ found[narrow])
        return found

    def bounded_step(self, coefs: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Newton's step within the bounds. Their multipliers solve a small problem of that kind."""
        rising, places = self._rising, self._joint.searchsorted(self._rising)
        reached = (coefs - self.solve(gradient))[rising]
        box = np.array([[np.zeros(len(rising))], [np.full(len(rising), np.inf)]])
        inverse = self._inverse[places][:, places]
        (multipliers,), _ = minimise_in_box(inverse[None], -reached[None], box, box[0])
        pushed = gradient.copy()
        pushed[rising] -= multipliers
        step = -self.solve(pushed)
        step[rising] = np.where(multipliers > 0, -coefs[rising], np.maximum(step, -coefs)[rising])
        return step

    def evidence(self, coefs: np.ndarray, scale: float, among: np.ndarray) -> float:
        """Twice the log of these coefficients' Bayes factor, by Savage and Dickey's ratio."""
        places = np.flatnonzero(among[self._joint])
        joint, alone = self._joint[places], among & (self.slack > 0)
        alone[joint] = False
        factor = linalg.cholesky(self._inverse[places][:, places], lower=True, check_finite=False)
        scores = (
            linalg.solve_triangular(factor, coefs[joint], lower=True)
            if len(joint)
            else coefs[joint]
        )
        gain = scores @ scores + coefs[alone] ** 2 @ (1 / self._alone[alone])
        cost = (
            np.log(self.slack[joint] / np.diagonal(factor) ** 2).sum()
            + np.log1p(self._ratios[alone]).sum()
        )
        return float(gain / scale - cost)

    def variances(self, rows: sparse.csr_array) -> np.ndarray:
        """Those of ``rows @ coefs``, at a scale of one."""
        crossed, levels = self._curvature.crossed, self._curvature.eliminated
        alone, moved = self._alone.copy(), rows[:, self._joint].toarray()
        alone[self._joint] = 0
        if self._eliminates:
            moved -= (rows[:, levels].multiply(self._alone[levels]) @ crossed)[:, self._joint]
        return rows.multiply(rows) @ alone + ((moved @ self._inverse) * moved).sum(axis=1)


def _inverse(hessian: np.ndarray, slack: np.ndarray) -> np.ndarray:
    hessian[np.diag_indices(len(slack))] += 1 / slack
    if not len(slack):
        return hessian
    factor = linalg.cholesky(hessian.T, overwrite_a=True, check_finite=False)
    upper, _ = linalg.lapack.dpotri(factor, overwrite_c=True)
    inverse = upper + upper.T
    inverse[np.diag_indices(len(slack))] /= 2
    return inverse
