"""The named rules' scores from the training data alone. All are deviances: less is better."""

from __future__ import annotations

import numpy as np

from skmosparse._choosing.candidates import Noise, TrainingSummary
from skmosparse._model.records import RidgeFront

#: In "evidence", the charge on a small penalty, over ``n·alpha`` on standardised columns.
_PRIOR = 6


def on_measured_scale(summary: TrainingSummary, noise: Noise) -> TrainingSummary:
    """For rows whose likelihood cannot say how noisy they are."""
    variance = noise.scale * noise.mean_excess * summary.n_observations
    if summary.dispersion is not None:
        return summary._replace(dispersion=variance)
    return summary._replace(efficiency=2 * noise.loss / (noise.n_outputs * variance))


def deviance(values: np.ndarray, summary: TrainingSummary) -> np.ndarray:
    """Minus twice the log-likelihood at these mean losses, up to a constant."""
    n = summary.n_observations
    if summary.dispersion is not None:
        return 2 * n * values / summary.dispersion
    variances = np.maximum(2 * values / summary.n_outputs, np.finfo(float).tiny)
    return n * summary.efficiency * summary.n_outputs * np.log(variances)


def information(rule: str, front: RidgeFront, summary: TrainingSummary) -> np.ndarray:
    price = {
        "ric": max(2 * np.log(summary.n_features), 2),
        "bic": np.log(summary.n_observations),
        "aic": 2,
    }[rule]
    return deviance(front.objectives[:, 0], summary) + price * front.freedom


def evidence(
    front: RidgeFront, size: int, summary: TrainingSummary, search_share: float = 1
) -> np.ndarray:
    """With `alpha` as a Gaussian prior, integrate out the coefficients, and pay for the search."""
    (losses, halves), alphas = front.objectives[1:].T, front.alphas[1:]
    found = deviance(losses + alphas * halves, summary) + front.log_det[1:]
    found += 2 * search_share * summary.log_n_supports(size)
    found = np.append(deviance(front.objectives[:1, 0], summary), found)
    # Least squares, whose scores have a unit, needs no charge on small penalties.
    if summary.dispersion is None:
        return found
    return found + _PRIOR * prior_variances(front, summary.dispersion / summary.n_observations)


def prior_variances(front: RidgeFront, scale: float) -> np.ndarray:
    """Of a standardised coefficient, if each point's penalty is read as a Gaussian prior."""
    return scale * front.typical_squares / front.alphas
