"""Close nodes that are near the bottom of the tree, by going through their supports."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np

from skmosparse._model.least_squares import LeastSquaresModel
from skmosparse._model.linear import LinearModel
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import slices
from skmosparse.certify._incumbents import Incumbents
from skmosparse.certify._leaves import Leaves
from skmosparse.certify._nodes import FREE, IN, Nodes
from skmosparse.certify._planes import Tangents
from skmosparse.certify._screen import Screen

T = TypeVar("T")
R = TypeVar("R")

_MAX_BOUNDS = 2**19
_MAX_SCREENED = 2**21


class _ImpatientRun(Run):
    """Gives up a long array operation at the deadline."""

    def chunks(self, function: Callable[[T], R], items: Sequence[T], heavy: bool) -> Iterator[R]:
        for item in items:
            if self.deadline.passed():
                raise TimeoutError
            yield function(item)


class Closer:
    """Raises nodes' bounds in place. Those that the deadline cuts short stay valid.

    Attributes
    ----------
    leaves : Leaves
    screen_depth : int
        The most slots that `screen` can fill.
    """

    def __init__(
        self,
        model: LinearModel,
        n_blocks: int,
        tangents: Tangents,
        best: Incumbents,
        points: np.ndarray,
        run: Run,
    ) -> None:
        self._best, self._points, self._run = best, points, run
        self.leaves, self.screen_depth = Leaves(model, tangents, best, run), 0
        if not isinstance(model, LeastSquaresModel):
            return
        try:
            # The first leaf would otherwise make the Gram matrix, however long that takes.
            gram = model.gram.whole(_ImpatientRun(run.deadline))
        except TimeoutError:
            return
        if model.blocks.single:
            self._screen = Screen(model, gram, n_blocks, tangents.rounding, run)
            self.screen_depth, self._rounding = self._screen.depth, tangents.rounding

    def enumerate(self, nodes: Nodes) -> None:
        """Solve every support at every point."""
        counts, owners, supports = (nodes.states == FREE).sum(axis=1), [], []
        for count, slots in np.unique(np.column_stack([counts, nodes.slots]), axis=0):
            rows = np.flatnonzero((counts == count) & (nodes.slots == slots))
            alike, ways = nodes.at(rows), np.array(list(combinations(range(count), slots)), int)
            added = alike.blocks(FREE)[:, ways].reshape(len(rows) * len(ways), slots)
            supports.append(np.hstack([alike.blocks(IN).repeat(len(ways), axis=0), added]))
            owners.append(rows.repeat(len(ways)))
        wanted, least = np.ones(len(self._points), dtype=bool), np.full(nodes.bounds.shape, np.inf)
        self._settle(nodes, np.concatenate(owners), np.vstack(supports), least, wanted)

    def screen(self, nodes: Nodes, place: int) -> None:
        """Screen all supports at one point's penalty, and solve those that pass at its norm.

        The nodes must have equally many slots.
        """
        best, point, radii = self._best, self._points[place], self._best.radii[self._points]
        wanted = np.arange(len(radii)) == place
        widest = int((nodes.states == FREE).sum(axis=1).max())
        for part in slices(nodes.size, _MAX_SCREENED // widest ** int(nodes.slots[0])):
            if self._run.deadline.passed():
                break
            alpha = float(max(best.alphas[point], best.least_alphas(point)))
            penalties = alpha / 2 * radii**2 * (1 + self._rounding)
            some, ceiling = nodes.at(part), best.cutoffs[point] + penalties[place]
            rest, owners, supports = self._screen.sift(some, alpha, ceiling)
            self._settle(some, owners, supports, rest[:, None] - penalties, wanted)

    def _settle(
        self,
        nodes: Nodes,
        owners: np.ndarray,
        supports: np.ndarray,
        least: np.ndarray,
        wanted: np.ndarray,
    ) -> None:
        """`least` bounds the supports of each node that are not listed."""
        for part in slices(len(owners), _MAX_BOUNDS // len(self._points)):
            bounds = nodes.bounds[owners[part]]
            self.leaves.settle(supports[part], bounds, self._points, wanted)
            under = (bounds < self._best.cutoffs[self._points]) & wanted
            self._best.survived(supports[part][under.any(axis=1)])
            np.minimum.at(least, owners[part], bounds)
            if self._run.deadline.passed():
                least[owners[part.stop :]] = 0
                break
        np.maximum(nodes.bounds, least, out=nodes.bounds)
