"""Complementary halves of the rows."""

from __future__ import annotations

import numpy as np


def draw_halves(
    weights: np.ndarray,
    classes: np.ndarray | None,
    groups: np.ndarray | None,
    n_pairs: int,
    seed: int,
) -> np.ndarray:
    """Which rows are in the first half of each pair, of shape (n_pairs, n_rows).

    `classes` and `groups` are numbered from 0. A group stays whole, and counts as its heaviest
    class. Rows with no weight take no part in the draw, so that they are just like dropped ones.
    """
    kept = np.flatnonzero(weights)
    units = np.unique(kept if groups is None else groups[kept], return_inverse=True)[1]
    if (n_units := int(units.max()) + 1) < 2:
        what = "sample" if groups is None else "group"
        raise ValueError(f"There is only 1 {what} with any weight, which cannot be split in two.")
    labels = np.zeros_like(kept) if classes is None else classes[kept]
    totals = np.zeros((n_units, labels.max() + 1))
    np.add.at(totals, (units, labels), weights[kept])
    strata, rng = totals.argmax(axis=1), np.random.default_rng(seed)
    halves, sides = np.zeros((n_pairs, len(weights)), dtype=bool), np.empty(n_units, dtype=bool)
    for half in halves:
        # Dealing in turn splits every stratum, and the whole, evenly to within one.
        sides[np.lexsort((rng.random(n_units), strata))] = np.arange(n_units) % 2 == 0
        half[kept] = sides[units]
    return halves
