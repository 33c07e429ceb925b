"""Scores from the training data alone. All are deviances: less is better."""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, chdtrc, gammaln

from skmosparse._choosing.candidates import Candidates, TrainingSummary
from skmosparse._model.losses.base import Family
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import AnyRows, Rows

#: The chance that noise passes the test of the best single feature, and that of a whole support.
_SINGLE_LEVEL, _SUPPORT_LEVEL = 0.1, 0.005
#: The prior's charge on a small penalty, over ``n·alpha`` on standardised columns. It says that
#: scores seldom move by much more than 1 for a standard deviation, and keeps separable classes
#: from an infinite norm.
_PRIOR = 6
_DISPERSION_STEPS = 4


def deviance(values: np.ndarray, sample: TrainingSummary) -> np.ndarray:
    """Minus twice the log-likelihood at these mean losses, up to a constant."""
    n = sample.n_observations
    if sample.dispersion is not None:
        return 2 * n * values / sample.dispersion
    variances = np.maximum(2 * values / sample.n_outputs, np.finfo(float).tiny)
    return n * sample.n_outputs * np.log(variances)


def information(rule: str, front: RidgeFront, sample: TrainingSummary) -> np.ndarray:
    price = {
        "ric": max(2 * np.log(sample.n_features), 2),
        "bic": np.log(sample.n_observations),
        "aic": 2,
    }[rule]
    return deviance(front.objectives[:, 0], sample) + price * front.freedom


def evidence(
    front: RidgeFront, size: int, sample: TrainingSummary, search_share: float = 1
) -> np.ndarray:
    """With `alpha` as a Gaussian prior, integrate out the coefficients, and pay for the search."""
    (losses, halves), alphas = front.objectives[1:].T, front.alphas[1:]
    found = deviance(losses + alphas * halves, sample) + front.log_det[1:]
    found += 2 * search_share * _log_n_supports(size, sample)
    return np.append(deviance(front.objectives[:1, 0], sample), found) + prior(front, sample)


def prior(front: RidgeFront, sample: TrainingSummary) -> np.ndarray:
    """The charge on small penalties. Least squares, whose scores have a unit, needs none."""
    if sample.dispersion is None:
        return np.zeros(len(front))
    scaled_alphas = front.alphas / (front.typical_squares * sample.dispersion)
    return _PRIOR / (sample.n_observations * scaled_alphas)


def looks_like_noise(candidates: Candidates) -> bool:
    """Whether neither the best feature nor any whole support gains more than a search of noise."""
    sample = candidates.sample
    n, n_outputs = sample.n_observations, sample.n_outputs
    if n <= 2:
        return True
    alone = betainc((n - 2) / 2, 0.5, max(1 - sample.correlation, 0))
    if alone * sample.n_features * n_outputs < _SINGLE_LEVEL:
        return False
    for size, front in zip(candidates.sizes, candidates.fronts, strict=True):
        empty, least = front.objectives[[0, -1], 0]
        width = int(front.in_use[-1].sum())
        if not 0 < width < n - 1:
            continue
        if sample.dispersion is None:
            chance = betainc(
                n_outputs * (n - 1 - width) / 2, n_outputs * width / 2, max(least / empty, 1e-30)
            )
        else:
            chance = chdtrc(n_outputs * width, 2 * n * (empty - least) / sample.dispersion)
        if np.log(chance + 1e-300) + _log_n_supports(size, sample, exact=True) < np.log(
            _SUPPORT_LEVEL
        ):
            return False
    return True


def _log_n_supports(size: int, sample: TrainingSummary, exact: bool = False) -> float:
    """Unless `exact`, it does not fall again beyond half of the blocks: more is never simpler."""
    p = sample.n_blocks
    k = min(size - sample.n_pinned, p if exact else p / 2)
    return float(gammaln(p + 1) - gammaln(k + 1) - gammaln(p - k + 1))


def with_dispersion(candidates: Candidates, family: Family, rows: AnyRows) -> TrainingSummary:
    """The sample, with the noise's variance about the model that the evidence then chooses.

    The empty model overstates it, and the last point of a front may have fitted the noise. So the
    estimate starts from the first, and moves on as far as the evidence lets it.
    """
    sample = candidates.sample
    point, n = candidates.fronts[0].at(slice(1)), candidates.sample.n_observations
    for _ in range(_DISPERSION_STEPS):
        found = dispersion_about(point, family, rows)
        # The search spends more degrees of freedom than the fit on its support does.
        sample = sample._replace(dispersion=found * n / max(n - 2 * point.freedom[0], n / 2))
        pairs = list(zip(candidates.fronts, candidates.sizes, strict=True))
        scores = [evidence(front, size, sample) for front, size in pairs]
        place = int(np.argmin([each.min() for each in scores]))
        point = candidates.fronts[place].at(np.array([scores[place].argmin()]))
    return sample


def dispersion_about(point: RidgeFront, family: Family, rows: AnyRows) -> float:
    """`Family.dispersion` about a front's only point."""
    total, weight = rows.total(_dispersion_sums, point, family)
    return max(total / weight, 1e-100)


def _dispersion_sums(rows: Rows, point: RidgeFront, family: Family) -> tuple[float, float]:
    if not (kept := rows.weights > 0).any():
        return 0, 0
    weights, scores = rows.weights[kept], point.scores(rows.X)[0][:, kept]
    return weights.sum() * family.dispersion(rows.y[kept], weights, scores), weights.sum()
