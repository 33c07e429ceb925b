"""The default rule of release 0.2.0, by which the models that it pickled still choose."""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, chdtrc

from skmosparse._choosing.candidates import Candidates
from skmosparse._choosing.criteria import deviance, evidence, information, prior

_SINGLE_LEVEL, _SUPPORT_LEVEL = 0.1, 0.005
_EVIDENCE_WEIGHT, _TALL_SEARCH_SHARE = 0.1, 0.85
_FREE_FEATURES, _PRICE = 10, 1.5


def default_scores(candidates: Candidates) -> list[np.ndarray]:
    summary, scores = candidates.summary, []
    for size_index, (front, size) in enumerate(
        zip(candidates.fronts, candidates.sizes, strict=True)
    ):
        if not candidates.several:
            cost = information("ric", front, summary)
        elif candidates.held_out is None:
            is_tall = summary.n_observations >= summary.n_blocks
            cost = evidence(front, size, summary, _TALL_SEARCH_SHARE if is_tall else 1)
        else:
            cost = deviance(candidates.held_out[size_index].losses.mean(axis=0), summary)
            cost += prior(front, summary) + _EVIDENCE_WEIGHT * evidence(front, size, summary)
            cost[1:] += _PRICE * max(size - summary.n_pinned - _FREE_FEATURES, 0)
        scores.append(-cost)
    return scores


def looks_like_noise(candidates: Candidates) -> bool:
    """Whether neither the best feature nor any whole support gains more than a search of noise."""
    summary = candidates.summary
    n, n_outputs = summary.n_observations, summary.n_outputs
    if n <= 2:
        return True
    alone = betainc((n - 2) / 2, 0.5, max(1 - summary.correlation, 0))
    if alone * summary.n_features * n_outputs < _SINGLE_LEVEL:
        return False
    for size, front in zip(candidates.sizes, candidates.fronts, strict=True):
        empty, least = front.objectives[[0, -1], 0]
        width = int(front.in_use[-1].sum())
        if not 0 < width < n - 1:
            continue
        if summary.dispersion is None:
            chance = betainc(
                n_outputs * (n - 1 - width) / 2, n_outputs * width / 2, max(least / empty, 1e-30)
            )
        else:
            chance = chdtrc(n_outputs * width, 2 * n * (empty - least) / summary.dispersion)
        if np.log(chance + 1e-300) + summary.log_n_supports(size, exact=True) < np.log(
            _SUPPORT_LEVEL
        ):
            return False
    return True
