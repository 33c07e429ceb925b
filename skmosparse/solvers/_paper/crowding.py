"""How evenly points cover a front."""

from __future__ import annotations

import numpy as np

#: The authors' code has this value. The paper gives none.
CROWDING_QUANTILE = 0.95
# Points closer than this, as a share of the front's extent, are one point.
_SAME = 1e-9
# With more points than this, where they fall hardly changes the hypervolume.
_DENSE = 1000


def crowding_distances(values: np.ndarray) -> np.ndarray:
    """NSGA-II's crowding distance of each row. It is infinite at an end of any objective."""
    distances = np.zeros(len(values))
    for column in values.T:
        order = np.argsort(column, kind="stable")
        ranked = column[order]
        if ranked[-1] > ranked[0]:
            distances[order[1:-1]] += (ranked[2:] - ranked[:-2]) / (ranked[-1] - ranked[0])
        distances[order[[0, -1]]] = np.inf
    return distances


def least_crowded(values: np.ndarray, quantile: float) -> np.ndarray:
    """Mark the ends, and the rows at or above a quantile of the others' crowding distances."""
    distances = crowding_distances(values)
    inner = distances[np.isfinite(distances)]
    return distances >= (np.quantile(inner, quantile) if len(inner) else np.inf)


def spread_out(values: np.ndarray, count: int) -> np.ndarray:
    """Choose at most `count` rows of scaled objectives.

    The best of each objective come first, from the last objective, and then always the row that
    is farthest from those chosen.
    """
    ends = list(dict.fromkeys(values.argmin(axis=0)[::-1].tolist()))
    chosen: list[int] = []
    distances = np.full(len(values), np.inf)
    while len(chosen) < count and distances.max() > _SAME:
        row = ends.pop(0) if ends else int(distances.argmax())
        if distances[row] > _SAME:
            chosen.append(row)
            distances = np.minimum(distances, np.linalg.norm(values - values[row], axis=1))
    return np.array(chosen)


def spread_for_volume(values: np.ndarray, count: int) -> np.ndarray:
    """`spread_out` for a front of two objectives, with no less hypervolume and no wider a gap.

    Gaps between farthest points differ by a factor of two, and that slack is better spent where
    the front is flat. Among twice as many rows, the best choice is a shortest path of `count`.
    """
    pool = spread_out(values, count if count > _DENSE else 2 * count)
    if len(pool) <= count:
        return pool
    order = np.argsort(values[pool, 0])
    points, even = values[pool[order]], np.flatnonzero(order < count)
    gaps = np.linalg.norm(np.diff(points[even], axis=0), axis=1)
    widest = min(gaps.max(), 2 * np.median(gaps))  # a hole in the front sets no precedent

    # Column j holds the hops that end at point j. Each costs the area under its stair.
    ends = np.arange(len(points))
    starts = ends - np.arange(1, 2 * np.diff(even).max() + 1)[:, None]
    allowed = np.linalg.norm(points - points[np.maximum(starts, 0)], axis=2) <= widest
    allowed[np.diff(even) - 1, even[1:]] = True
    allowed, starts = allowed & (starts >= 0), np.maximum(starts, 0)
    costs = np.where(allowed, (points[:, 0] - points[starts, 0]) * points[starts, 1], np.inf)
    least, previous = np.where(ends == even[0], 0.0, np.inf), []
    for _ in range(count - 1):
        totals = least[starts] + costs
        least = totals.min(axis=0)
        previous.append(starts[totals.argmin(axis=0), ends])
    path = [even[-1]]
    for origins in reversed(previous):
        path.append(origins[path[-1]])
    return pool[order[path[::-1]]]
