"""Close nodes that are near the bottom of the tree, by going through their supports."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations

import numpy as np

from skmosparse._runtime import Run
from skmosparse.certify._incumbents import Incumbents
from skmosparse.certify._leaves import Leaves
from skmosparse.certify._nodes import FREE, IN, Nodes
from skmosparse.certify._planes import Tangents
from skmosparse.certify._screen import Screen
from skmosparse.problems._design import slices
from skmosparse.problems._linear_model import LinearModelProblem

_MAX_BOUNDS = 2**19


class Closer:
    """Both methods raise the nodes' bounds, and return where those are now as good as they get."""

    def __init__(
        self,
        problem: LinearModelProblem,
        n_blocks: int,
        tangents: Tangents,
        best: Incumbents,
        points: np.ndarray,
        run: Run,
    ) -> None:
        self._problem, self._n_blocks, self._rounding = problem, n_blocks, tangents.rounding
        self._best, self._points, self._run = best, points, run
        self.leaves = Leaves(problem, tangents, best, run)

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._problem, self._n_blocks, self._rounding, self._run)

    @property
    def screen_depth(self) -> int:
        """The most slots that `screen` can fill."""
        applies = self._problem._is_quadratic and self._problem._blocks.single
        return self._screen.depth if applies else 0

    def enumerate(self, nodes: Nodes) -> np.ndarray:
        """Solve every support at every point."""
        counts, owners, supports = (nodes.states == FREE).sum(axis=1), [], []
        for count, slots in np.unique(np.column_stack([counts, nodes.slots]), axis=0):
            rows = np.flatnonzero((counts == count) & (nodes.slots == slots))
            alike, ways = nodes.at(rows), np.array(list(combinations(range(count), slots)), int)
            added = alike.blocks(FREE)[:, ways].reshape(len(rows) * len(ways), slots)
            supports.append(np.hstack([alike.blocks(IN).repeat(len(ways), axis=0), added]))
            owners.append(rows.repeat(len(ways)))
        wanted, least = np.ones(len(self._points), dtype=bool), np.full(nodes.bounds.shape, np.inf)
        return self._settle(nodes, np.concatenate(owners), np.vstack(supports), least, wanted)

    def screen(self, nodes: Nodes, place: int) -> np.ndarray:
        """Screen all supports at one point's penalty, and solve those that pass at its norm."""
        best, point, radii = self._best, self._points[place], self._best.radii[self._points]
        alpha = max(best.alphas[point], best.tolerances[point] / radii[place] ** 2 / 10)
        penalties = alpha / 2 * radii**2 * (1 + self._rounding)
        rest, owners, supports = self._screen.sift(
            nodes, alpha, best.cutoffs[point] + penalties[place]
        )
        wanted = np.arange(len(radii)) == place
        return self._settle(nodes, owners, supports, rest[:, None] - penalties, wanted)

    def _settle(
        self,
        nodes: Nodes,
        owners: np.ndarray,
        supports: np.ndarray,
        least: np.ndarray,
        wanted: np.ndarray,
    ) -> np.ndarray:
        """`least` bounds the supports of each node that are not listed."""
        for part in slices(len(owners), _MAX_BOUNDS // len(self._points)):
            bounds = nodes.bounds[owners[part]]
            self.leaves.settle(supports[part], bounds, self._points, wanted)
            np.minimum.at(least, owners[part], bounds)
            if self._run.deadline.passed():
                least[owners[part.stop :]] = 0
                break
        np.maximum(nodes.bounds, least, out=nodes.bounds)
        return wanted
