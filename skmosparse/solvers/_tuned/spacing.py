"""Where along an envelope to put a limited number of points."""

from __future__ import annotations

import numpy as np

from skmosparse._model.blocks import count_off
from skmosparse.solvers._tuned.envelope import PathPoints
from skmosparse.solvers._tuned.tuning import SKETCH_STEP


def _shares(values: np.ndarray) -> np.ndarray:
    steps = np.abs(np.diff(values))
    return steps / (steps.sum() or 1)


def _arc(points: PathPoints, across: np.ndarray) -> np.ndarray:
    """The length of each step, in a square that the front spans."""
    return np.hypot(_shares(points.first), _shares(across))


def lengths_within_supports(line: PathPoints, across: np.ndarray) -> np.ndarray:
    """Each step's share of the front's length, leaving out the jumps between supports."""
    return _shares(np.cumsum(np.append(0, _arc(line, across) * (np.diff(line.numbers) == 0))))


def fine_levels(
    corners: PathPoints, across: np.ndarray, n_points: int, least: int = 6
) -> np.ndarray:
    """Values of ``f_2`` through all `corners`, close enough to locate changes of support."""
    counts = (least + 5 * n_points * _arc(corners, across)).astype(int)
    step, places = count_off(counts)
    fractions = places / counts[step]
    start = corners.second[0]
    roots = np.sqrt(corners.second - start)
    between = start + (roots[step] + fractions * np.diff(roots)[step]) ** 2
    return np.unique(np.append(between[fractions > 0], corners.second))


def spread_evenly(line: PathPoints, lengths: np.ndarray, n_points: int) -> np.ndarray:
    """Pick from a finely sampled front: its ends, each support's ends, and even steps between."""
    size = len(line.first)
    if size <= n_points:
        return np.arange(size)
    same = np.diff(line.numbers) == 0
    position = np.append(0, np.cumsum(lengths))

    last = np.append(np.flatnonzero(~same), size - 1)
    first = np.append(0, last[:-1] + 1)
    kept = np.union1d(first, last)
    if len(kept) > n_points / 2:
        kept = np.union1d((first + last)[1:-1] // 2, [0, size - 1])
    if len(kept) > n_points:
        kept = np.array([0, size - 1])[-n_points:]
    # Hand the other points to the gaps one by one, each to the gap whose steps are longest.
    gaps = np.diff(position[kept])
    spare = n_points - len(kept)
    steps = (gaps[:, None] / np.arange(1, spare + 1)).ravel()
    counts = np.bincount(
        np.argsort(-steps, kind="stable")[:spare] // max(spare, 1), minlength=len(gaps)
    )
    gap, places = count_off(counts)
    wanted = position[kept[gap]] + gaps[gap] * (places + 1) / (counts[gap] + 1)
    return np.union1d(kept, np.rint(np.interp(wanted, position, np.arange(size))).astype(np.intp))


def along_ridge_paths(line: PathPoints, n_points: int) -> PathPoints:
    """Spread points half by length, and half by how far a penalised objective could be missed."""
    # Between two points, that is about Δloss · Δlog(alpha) / 8.
    turning = np.sqrt(np.abs(np.diff(line.first) * np.diff(line.rungs + line.fractions)))
    turning *= np.diff(line.numbers) == 0
    lengths = lengths_within_supports(line, np.sqrt(line.second)) + turning / (turning.sum() or 1)
    return line.at(spread_evenly(line, lengths, n_points))


def near_cells(line: PathPoints, n_points: int, at_zero: float) -> PathPoints:
    """The cells, a point of each support that has none, and more where the loss falls fast.

    All sizes then have points at the same penalties, so that criteria compare them fairly.
    """
    kept = line.fractions == 0
    stretch = np.cumsum(np.append(0, np.diff(line.numbers) != 0))
    counts = np.bincount(stretch)
    lacking = np.bincount(stretch, kept) == 0
    kept[(np.cumsum(counts) - 1 - counts // 2)[lacking]] = True
    index = np.flatnonzero(kept)
    losses = line.first[index]
    wide = losses[:-1] - losses[1:] > SKETCH_STEP * (at_zero - losses[-1])
    index = np.union1d(index, ((index[:-1] + index[1:]) // 2)[wide])
    if len(index) > n_points:
        index = index[np.linspace(len(index) - 1, 0, n_points).astype(int)[::-1]]
    return line.at(index)
