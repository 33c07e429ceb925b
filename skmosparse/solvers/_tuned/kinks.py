"""Arcs on which a coefficient reaches a bound or leaves one.

No polynomial follows a path across such a kink: it would promise losses that the bounds forbid. So
these arcs are solved at many penalties. A path is convex, which makes the chords between those
points safe: each can be reached.
"""

from __future__ import annotations

import numpy as np

from skmosparse._model.interface import Model
from skmosparse._model.newton.minimise import Stop, minimise
from skmosparse._runtime.run import Run
from skmosparse.solvers._tuned import tuning
from skmosparse.solvers._tuned.grid import Grid


def trace_kinks(model: Model, grid: Grid, chosen: np.ndarray, run: Run) -> None:
    """Enter in `grid.kinked` the arcs of the `chosen` rows that have a kink, and are new."""
    numbers, rungs = grid.arcs(chosen)
    (x0, tangent0), (x1, tangent1) = grid.points(numbers, rungs), grid.points(numbers, rungs + 1)
    # A coefficient that a bound holds has no tangent.
    kinked = ((tangent0 == 0) != (tangent1 == 0)).any(axis=(1, 2))
    arcs = list(zip(numbers.tolist(), rungs.tolist(), strict=True))
    new = [k for k in np.flatnonzero(kinked) if arcs[k] not in grid.kinked]
    if not new:
        return
    fractions = np.tile(np.linspace(0, 1, tuning.KINK_STEPS + 1)[1:-1], len(new))
    owners = np.repeat(new, tuning.KINK_STEPS - 1)
    columns = model.blocks.layout(grid.supports[numbers[owners]])
    alphas = grid.alphas[rungs[owners]] * np.exp(grid.stride * fractions)
    starts = x0[owners] + fractions[:, None, None] * (x1 - x0)[owners]
    inside = np.empty((2, len(owners)))
    stop = Stop(tuning.CELL_TOL, tuning.MAX_CELL_STEPS)
    for part, found in minimise(model, columns, alphas, starts, stop, run):
        second = model.second(columns[part], found.x)[0]
        inside[:, part] = found.value - alphas[part] * second, second
    for k, between in zip(new, np.split(inside, len(new), axis=1), strict=True):
        ends = numbers[k], rungs[k] + np.arange(2)
        start, end = np.transpose([grid.first(*ends), grid.second[ends]])
        grid.kinked[arcs[k]] = np.column_stack([start, between, end])
