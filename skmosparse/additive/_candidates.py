"""What a further term would gain, judged on a model's residuals.

About that model the loss is taken to be quadratic. A candidate's evidence is its marginal
likelihood at the best of a few priors, in units of its own sandwich variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.smoothing.blocks import Cells
from skmosparse.additive._final import FinalFit

#: The penalties that are tried, as multiples of a candidate's mean curvature.
_PENALTIES = np.logspace(2, -4, 13)[:, None]
#: Straight pieces miss about this share of a smooth curve's variance. The noise is taken to be at
#: least that, or on noiseless data terms would be added to fit what the pieces missed.
_MISFIT = 0.001
#: A pair's noise is that of the rows where such a term is usually large, and with this weight that
#: of the rows where its fit is. The latter alone would reject a true effect in a rare corner.
_FITTED = 1 / 3


class Residuals(NamedTuple):
    """The weighted loss's derivatives in each row's scores."""

    slopes: np.ndarray  # (n_rows, n_outputs)
    curvatures: np.ndarray
    #: The independent rows that each stands for, and its group if it has one.
    counts: np.ndarray
    groups: np.ndarray | None
    #: The outputs that can vary freely, and the share of the rows that are left free to show noise.
    n_outputs: float
    free: float
    #: The least noise that a candidate is judged against.
    least_scale: float

    @classmethod
    def of(cls, final: FinalFit, groups: np.ndarray | None) -> Residuals:
        training, fit, family = final.training, final.fit, final.training.link.family
        _, (slopes,), (curvatures,) = final.derivatives(final.for_new_rows()[0])
        slopes = slopes / np.sqrt(fit.scales / fit.scales.mean())  # targets may differ in unit
        products = slopes @ slopes.T
        n_outputs = np.trace(products) ** 2 / (np.square(products).sum() + 1e-300) or 1
        least = fit.scales.mean()
        if family.unknown_variance or family.has_dispersion:
            least = max(
                least, _MISFIT * 2 * training.loss.at_zero / training.n_observations / len(slopes)
            )
        free = max(1 - fit.freedom.mean() / training.n_observations, 0.01)
        return cls(
            np.ascontiguousarray(slopes.T),
            curvatures,
            training.evidence.counts,
            groups,
            n_outputs,
            free,
            least,
        )

    def squares(self) -> np.ndarray:
        """Each row's part of the noise."""
        return np.square(self.slopes).sum(axis=1) / (self.counts * self.n_outputs * self.free)

    def scale(self) -> float:
        return max(self.squares().sum() / self.curvatures.sum(), self.least_scale)


class Candidate:
    """Of rows that lie in `cells`, with this `basis` or else a coefficient for each cell."""

    def __init__(
        self, cells: Cells, n_cells: int, basis: np.ndarray | None, residuals: Residuals
    ) -> None:
        self._rows, self._axes = cells.matrix(n_cells), None
        self._columns, curvatures = self._rows.T, residuals.curvatures
        if basis is None:
            self._sizes = cells.shares[:, 0] ** 2
            bends = np.bincount(cells.lower, self._sizes * curvatures, n_cells)
        else:
            bends, turn = np.linalg.eigh(basis.T @ (cells.gram(curvatures, n_cells) @ basis))
            self._axes = basis @ turn
        self._curvatures, self._dependence = np.maximum(bends, 1e-300), 1.0
        if residuals.groups is not None and basis is not None:
            self._dependence = _dependence(self._rows @ basis, residuals)

    def judge(self, residuals: Residuals, scale: float) -> float:
        """Twice the logarithm of its Bayes factor, given the residuals' usual `scale`."""
        sums = self._columns @ residuals.slopes
        self._slopes = sums if self._axes is None else self._axes.T @ sums
        if (evidence := self._evidence(scale, residuals)) <= 0:
            return evidence
        # The rows that it rests on may be noisier than the rest. Each shows that by its residual
        # in a fit that leaves it out, which holds none of the candidate's own signal.
        if self._axes is None:
            sizes = self._sizes
        else:
            step, curvatures = self._step(), residuals.curvatures
            fitted, usual = np.square(step).sum(axis=1), self._rows @ np.square(self._axes).sum(1)
            sizes = _FITTED * fitted / (fitted @ curvatures) + usual / (usual @ curvatures)
            variances = self._rows @ (self._axes**2 @ (1 / (self._curvatures + self.penalty)))
            free = np.maximum(1 - variances * curvatures / residuals.counts, 0.1)[:, None]
            residuals = residuals._replace(
                slopes=(residuals.slopes - curvatures[:, None] * step) / free
            )
        noise = sizes @ residuals.squares() / (sizes @ residuals.curvatures + 1e-300)
        return self._evidence(max(scale, noise), residuals)

    def _evidence(self, scale: float, residuals: Residuals) -> float:
        penalties = _PENALTIES * self._curvatures.mean()
        gains = np.square(self._slopes).sum(axis=1) / (self._curvatures + penalties)
        costs = residuals.n_outputs * np.log1p(self._curvatures / penalties)
        evidence = (gains / (scale * self._dependence) - costs).sum(axis=1)
        self.penalty = float(penalties[evidence.argmax(), 0])
        return float(evidence.max())

    def _step(self) -> np.ndarray:
        coefs = self._slopes / (self._curvatures + self.penalty)[:, None]
        return self._rows @ (coefs if self._axes is None else self._axes @ coefs)

    def taken_from(self, residuals: Residuals) -> Residuals:
        """After it has been judged."""
        shares = self._curvatures / (self._curvatures + self.penalty)
        return residuals._replace(
            slopes=residuals.slopes - residuals.curvatures[:, None] * self._step(),
            free=max(residuals.free - shares @ (2 - shares) / residuals.counts.sum(), 0.01),
        )


def _dependence(values: np.ndarray, residuals: Residuals) -> float:
    """How much noisier these columns' scores are, if those of a group's rows are added first.

    A true effect moves all groups' scores alike, so each is taken less its share of their total.
    """
    groups, squares, together, apart = residuals.groups, np.square(values), 0.0, 0.0

    def by_group(weights: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((weights, (groups, np.arange(len(weights)))))

    shares = by_group(residuals.curvatures) @ squares
    shares /= shares.sum(axis=0) + 1e-300
    left = 1 - np.square(shares).sum(axis=0)
    for slopes in residuals.slopes.T:
        scores = by_group(slopes) @ values
        together += np.square(scores - shares * scores.sum(axis=0)).sum()
        apart += np.square(slopes) / residuals.counts @ squares @ left
    return max(together / (apart + 1e-300), 1)


def agreement(cells: Cells, residuals: Residuals) -> float:
    """A normal score for how far the residuals of different rows or groups agree within cells.

    Among many small cells, a few large residuals would pass for evidence. This test leaves out each
    row's product with itself, and takes its variance from the other products.
    """
    lower, (values,), counts = cells.lower.astype(np.intp), cells.shares.T, residuals.counts
    curvatures = np.bincount(lower, values**2 * residuals.curvatures)
    by_output = residuals.slopes.T * values
    weights = 1 / (curvatures + curvatures.mean() + 1e-300)
    if residuals.groups is not None:
        size = residuals.groups.max() + 1
        units, places = np.unique(lower * size + residuals.groups, return_inverse=True)
        lower = units // size
        counts = np.ones(1)
        by_output = [np.bincount(places, each) for each in by_output]
    excess, variances = 0.0, np.zeros(len(weights))
    for slopes in by_output:
        squares = slopes**2 / counts
        sums, own, fourths = (
            np.bincount(lower, each) for each in (slopes, squares, squares**2 / counts)
        )
        excess += weights @ (sums**2 - own)
        variances += weights**2 * np.maximum(own**2 - fourths, 0)
    if not (total := variances.sum()) > 0:
        return 0.0
    # As a chi-square with the same skew, by Wilson and Hilferty's cube root.
    dof = residuals.n_outputs / ((variances / total) ** 1.5).sum() ** 2
    score = excess / np.sqrt(2 * total * len(by_output) / residuals.n_outputs)
    return float((np.cbrt(1 + score * np.sqrt(2 / dof)) - 1 + 2 / (9 * dof)) * np.sqrt(4.5 * dof))
