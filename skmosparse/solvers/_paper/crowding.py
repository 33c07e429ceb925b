"""How evenly points cover a front."""

from __future__ import annotations

import numpy as np

#: The authors' code has this value. The paper gives none.
CROWDING_QUANTILE = 0.95
# Points closer than this, as a share of the front's extent, are one point.
_SAME = 1e-9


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
