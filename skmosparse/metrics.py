"""Measures of a front, and performance profiles to compare solvers by them.

A front is a :class:`~skmosparse.front.Front`, or an array of shape (k, m) of objectives that are
all minimised. Purity and the spreads are those of Custódio, Madeira, Vaz and Vicente (2011).
"""

from __future__ import annotations

import moocore
import numpy as np
from numpy.typing import ArrayLike

from skmosparse._steps.dominance import non_dominated
from skmosparse.front import Front

__all__ = ["delta_spread", "gamma_spread", "hypervolume", "performance_profiles", "purity"]


def purity(front: Front | ArrayLike, reference: Front | ArrayLike) -> float:
    """The share of a front's points that no other point dominates. Greater is better.

    Parameters
    ----------
    front : Front or array-like of shape (k, m)
        The points to judge.
    reference : Front or array-like of shape (r, m)
        Their rivals, usually the fronts of all the solvers stacked. It may include `front`, since
        equal points do not dominate each other.

    Returns
    -------
    float
        Between 0 and 1.

    Examples
    --------
    >>> purity([[0, 2], [2, 1]], reference=[[0, 2], [1, 0]])
    0.5
    """
    values = _objectives(front, "front")
    pooled = np.vstack([values, _objectives(reference, "reference", values.shape[1])])
    return float(non_dominated(pooled, keep_equal=True)[: len(values)].mean())


def gamma_spread(front: Front | ArrayLike, reference: Front | ArrayLike | None = None) -> float:
    """The widest gap between successive values of any objective. Less is better.

    Parameters
    ----------
    front : Front or array-like of shape (k, m)
        The points to judge. Their objectives should be on comparable scales.
    reference : Front or array-like of shape (r, m), optional
        The gaps to the extremes of its non-dominated points count too, so that a front that
        stops short is penalised.

    Returns
    -------
    float
        In the units of the objectives.

    Examples
    --------
    >>> gamma_spread([[0, 4], [1, 1], [2, 0]])
    3.0
    """
    return float(_gaps(front, reference).max())


def delta_spread(front: Front | ArrayLike, reference: Front | ArrayLike | None = None) -> float:
    """How uneven the gaps between successive values are, in the worst objective. Less is better.

    With gaps ``δ_1, ..., δ_{k−1}`` of mean ``δ`` between the points, and ``δ_0`` and ``δ_k`` to the
    extremes, it is ``(δ_0 + δ_k + Σ|δ_i − δ|) / (δ_0 + δ_k + (k − 1)·δ)``.

    Parameters
    ----------
    front : Front or array-like of shape (k, m)
        The points to judge.
    reference : Front or array-like of shape (r, m), optional
        Its non-dominated points give the extremes. By default they are the front's own.

    Returns
    -------
    float
        Zero for evenly spaced points that reach the extremes. An objective with no extent counts
        as zero.

    Examples
    --------
    >>> delta_spread([[0, 4], [1, 1], [2, 0]])
    0.5
    """
    gaps = _gaps(front, reference)
    inner, extents = gaps[1:-1], gaps.sum(axis=0)
    unevenness = np.abs(inner - inner.mean(axis=0)).sum(axis=0) if len(inner) else 0.0
    return float(((gaps[0] + gaps[-1] + unevenness) / np.where(extents > 0, extents, 1)).max())


def hypervolume(front: Front | ArrayLike, corner: ArrayLike) -> float:
    """The volume that a front dominates below `corner`. Greater is better.

    Parameters
    ----------
    front : Front or array-like of shape (k, m)
        The points to judge. Those that are not below `corner` in every objective add nothing.
    corner : array-like of shape (m,)
        The reference point.

    Returns
    -------
    float
        The volume.

    Examples
    --------
    >>> hypervolume([[0, 1], [1, 0]], corner=[2, 2])
    3.0
    """
    values, limit = _objectives(front, "front"), np.array(corner, dtype=float)
    if limit.shape != values.shape[1:] or not np.isfinite(limit).all():
        raise ValueError(f"corner must be {values.shape[1]} finite numbers, got {corner!r}.")
    inside = values[(values < limit).all(axis=1)]
    if len(inside) == 0:
        return 0.0
    if len(limit) == 1:  # moocore 0.1.7 aborts the process on one column
        return float(limit[0] - inside.min())
    return float(moocore.hypervolume(inside, ref=limit))


def performance_profiles(
    scores: ArrayLike, *, greater_is_better: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Dolan and Moré's profiles: how often each solver is within a factor of the best.

    Parameters
    ----------
    scores : array-like of shape (n_problems, n_solvers)
        Non-negative. NaN marks a failure, which is within no factor of the best. Nor is a
        positive cost where the best is zero.
    greater_is_better : bool, default=False
        If true, the costs are the scores' inverses, as for purity and hypervolume.

    Returns
    -------
    factors : ndarray of shape (t,)
        The factors at which a profile steps up, rising from 1.
    shares : ndarray of shape (t, n_solvers)
        The share of the problems on which each solver is within each factor.

    Examples
    --------
    >>> factors, shares = performance_profiles([[1, 2], [3, 3]])
    >>> factors.tolist(), shares.tolist()
    ([1.0, 2.0], [[1.0, 0.5], [1.0, 1.0]])
    """
    table = np.asarray(scores, dtype=float)
    if table.ndim != 2 or not table.size:
        raise ValueError(f"scores must have shape (n_problems, n_solvers), got {table.shape}.")
    if (table < 0).any():
        raise ValueError("scores must not be negative, since profiles compare their ratios.")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        costs = 1 / np.abs(table) if greater_is_better else table
        costs = np.where(np.isnan(costs), np.inf, costs)
        best = costs.min(axis=1, keepdims=True)
        ratios = np.where(np.isinf(costs), np.inf, np.where(costs == best, 1.0, costs / best))
    factors = np.union1d([1.0], ratios[np.isfinite(ratios)])
    within = [np.searchsorted(np.sort(column), factors, side="right") for column in ratios.T]
    return factors, np.column_stack(within) / len(table)


def _objectives(front: Front | ArrayLike, name: str, m: int | None = None) -> np.ndarray:
    values = np.array(front.objectives if isinstance(front, Front) else front, dtype=float)
    if values.ndim != 2 or not values.size or m not in (None, values.shape[1]):
        raise ValueError(
            f"{name} must have shape (k, {m or 'm'}), with at least one point, got {values.shape}."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return values


def _gaps(front: Front | ArrayLike, reference: Front | ArrayLike | None) -> np.ndarray:
    """The k + 1 gaps in each objective, from its least extreme to its greatest."""
    values = extremes = _objectives(front, "front")
    if reference is not None:
        rivals = _objectives(reference, "reference", values.shape[1])
        extremes = np.vstack([values, rivals[non_dominated(rivals)]])
    ranked = np.vstack([extremes.min(axis=0), np.sort(values, axis=0), extremes.max(axis=0)])
    return np.diff(ranked, axis=0)
