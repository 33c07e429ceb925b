"""Branch and bound over blocks of columns, with one tree for all the points to be certified.

A node carries a bound for every point, and each plane raises all of them. A *turn* takes the nodes
whose bounds are lowest at one point, and closes or splits them. The open nodes always cover every
support that could still win, so their least bound is valid whenever the search stops.
"""

from __future__ import annotations

import numpy as np
from scipy.special import comb

from skmosparse._model.least_squares import LeastSquaresModel
from skmosparse._model.linear import LinearModel
from skmosparse._runtime.run import Run
from skmosparse.certify._admm import Admm
from skmosparse.certify._closing import Closer
from skmosparse.certify._incumbents import Incumbents
from skmosparse.certify._newton import Newton
from skmosparse.certify._nodes import (
    FREE,
    IN,
    Nodes,
    Pool,
    branches,
    most_energy,
    rule_out,
    smallest,
)
from skmosparse.certify._planes import Tangents
from skmosparse.certify._relaxation import Relaxation, Relaxed, at_baseline
from skmosparse.certify._whole_fit import towards_the_whole_fit

#: With a Gram matrix, up to `_FEW_SUPPORTS` cost less to solve than their node does to relax.
#: Without one, each costs `_WITHOUT_GRAM` times as much.
_FEW_SUPPORTS, _WITHOUT_GRAM = 24, 8
#: Nor does it pay to relax a batch whose supports have fewer rows than this between them.
_FEW_ROWS = 2**17
#: The root is relaxed at one in so many points.
_ROOT_STRIDE = 8
#: Screening a support costs a few operations, so that many more of them count as few.
_FEW_TO_SCREEN = 2**14


def lower_bounds(
    model: LinearModel, n_blocks: int, best: Incumbents, indices: np.ndarray, run: Run
) -> np.ndarray:
    """Bound the loss within the norms of the points `indices`, and improve `best` on the way."""
    tangents = Tangents(model, n_blocks)
    # Nothing but the empty model has norm zero.
    bounds = np.where(best.radii > 0, 0, best.losses * (1 - tangents.rounding))
    points = np.unique(indices[best.radii[indices] > 0])
    if len(points):
        bounds[points] = _Search(model, n_blocks, tangents, best, points, run).run()
    # What holds within a norm holds within any smaller one.
    return np.maximum.accumulate(bounds[::-1])[::-1][indices]


class _Search:
    """A *place* is an index into `points`, which are by rising norm."""

    def __init__(
        self,
        model: LinearModel,
        n_blocks: int,
        tangents: Tangents,
        best: Incumbents,
        points: np.ndarray,
        run: Run,
    ) -> None:
        self._model, self._best, self._points, self._run = model, best, points, run
        self._tangents, self._n_blocks, self._radii = tangents, n_blocks, best.radii[points]
        self._relaxation: Relaxation
        if isinstance(model, LeastSquaresModel) and not tangents.n_free:
            self._relaxation = Admm(model, tangents, n_blocks, run)
        else:
            self._relaxation = Newton(model, tangents, n_blocks, best.alphas[points[-1]], run)
        states = np.full((1, len(model.blocks)), FREE, dtype=np.int8)
        start = self._relaxation.first_start[None].copy()
        root = Nodes(states, np.array([n_blocks]), np.zeros((1, len(points))), start)
        self._raise(root, at_baseline(model, tangents, run))
        self._bound_root(root)
        self._pool = Pool(root)
        self._closer = Closer(model, n_blocks, tangents, best, points, run)
        self._rounded: set[tuple[int, ...]] = set()
        #: The least bound of the nodes that were closed without reaching the cut-off.
        self._floor = np.full(len(points), np.inf)

    @property
    def _cutoffs(self) -> np.ndarray:
        return self._best.cutoffs[self._points]

    def run(self) -> np.ndarray:
        deadline = self._run.deadline
        # Small norms are the easiest, and each leaves a tree that nearly serves the next. The
        # points that half the time does not close take turns, so that all their bounds rise.
        in_order, waiting, place = deadline.share(0.5), list(range(len(self._points))), 0
        while waiting and not deadline.passed():
            if self._pool.full:
                self._dive()
                continue
            later = [each for each in waiting if each > place] if in_order.passed() else []
            place = (later or waiting)[0]
            bounds = self._pool.nodes.bounds[:, place]
            index = smallest(bounds, bounds < self._cutoffs[place], self._relaxation.batch_size)
            if len(index):
                self._turn(self._pool.pop(index), place)
            else:
                waiting.remove(place)
        least = self._pool.nodes.bounds.min(axis=0, initial=np.inf)
        return np.maximum(np.minimum(np.minimum(least, self._floor), self._cutoffs), 0)

    def _bound_root(self, root: Nodes) -> None:
        """Give every point a bound before the tree grows. A plane serves the norms near its own."""
        if _n_supports(root)[0] <= self._few_supports(1):
            return
        deadline = self._run.deadline.share(0.25)
        for place in np.arange(len(self._points))[::-_ROOT_STRIDE][::-1]:
            if deadline.passed():
                break
            if root.bounds[0, place] < self._cutoffs[place]:
                found = self._relaxation.solve(root, self._radii[place], self._cutoffs[place])
                if found is not None:
                    self._raise(root, found)
        if (root.bounds < self._cutoffs).any():
            useless = root.bounds[0, -1]
            for found in towards_the_whole_fit(self._model, self._tangents, useless, self._run):
                self._raise(root, found)

    def _dive(self) -> None:
        """Take a turn depth first, which keeps a full pool from growing."""
        slots, size = self._pool.nodes.slots, self._relaxation.batch_size
        nodes = self._pool.pop(smallest(slots, np.ones(len(slots), dtype=bool), size))
        is_open = nodes.bounds < self._cutoffs
        place = int(is_open.sum(axis=0).argmax())
        self._keep(nodes.at(~is_open[:, place]))
        if is_open.any():
            self._turn(nodes.at(is_open[:, place]), place)

    def _turn(self, nodes: Nodes, place: int) -> None:
        screenable = nodes.slots <= self._closer.screen_depth
        few = self._few_supports(np.inf if self._closer.screen_depth else nodes.size)
        # A node is relaxed for one point at a time, while a support's planes serve many.
        n_open = (nodes.bounds < self._cutoffs).sum(axis=1)
        small = _n_supports(nodes) <= np.where(screenable, _FEW_TO_SCREEN, np.maximum(few, n_open))
        self._close(nodes.at(small), place)
        if not small.all():
            self._relax(nodes.at(~small), place)
        self._spread_news()

    def _few_supports(self, n_nodes: float) -> float:
        least = max(_FEW_SUPPORTS // (1 if self._model.is_quadratic else _WITHOUT_GRAM), 1)
        return max(least, _FEW_ROWS / (n_nodes * max(self._model.design.n_rows, 256)))

    def _close(self, nodes: Nodes, place: int) -> None:
        """Go through every support of the nodes: at `place` if they are screened, else at all."""
        levels = np.where(nodes.slots <= self._closer.screen_depth, nodes.slots, 0)
        for level in np.unique(levels):
            alike, final = nodes.at(levels == level), slice(None)
            if level:
                self._closer.screen(alike, place)
                final = slice(place, place + 1)
            else:
                self._closer.enumerate(alike)
            self._floor[final] = np.minimum(self._floor, alike.bounds.min(axis=0))[final]
            alike.bounds[:, final] = np.inf
            self._keep(alike)

    def _keep(self, nodes: Nodes) -> None:
        is_open = (nodes.bounds < self._cutoffs).any(axis=1)
        self._pool.push(nodes.at(np.flatnonzero(is_open)))

    def _relax(self, nodes: Nodes, place: int) -> None:
        found = self._relaxation.solve(nodes, self._radii[place], self._cutoffs[place])
        if found is None:
            self._keep(nodes)
            return
        self._raise(nodes, found)
        # A block's usage is zero outside the working set, where its gradient must rank it.
        appeal = np.where(found.usage.any(axis=1, keepdims=True), found.usage, found.energy)
        self._try_rounding(nodes, appeal, place)
        going = nodes.bounds[:, place] < self._cutoffs[place]
        self._keep(nodes.at(~going))
        screenable = nodes.slots <= self._closer.screen_depth
        if len(rows := np.flatnonzero(going & screenable)):
            self._drop_hopeless_blocks(last := nodes.at(rows), found.at(rows))
            self._close(last, place)
        if len(rows := np.flatnonzero(going & ~screenable)):
            found = found.at(rows)
            for side, children in enumerate(branches(nodes.at(rows), appeal[rows])):
                children.starts[...] = found.starts[:, side]
                self._raise(children, found)
                self._drop_hopeless_blocks(children, found)
                self._keep(children)

    def _raise(self, nodes: Nodes, found: Relaxed) -> None:
        """Apply a plane to each node."""
        most = found.pinned_energy + most_energy(found.energy, nodes.states, nodes.slots)
        np.fmax(nodes.bounds, found.planes.bounds(most, self._radii), out=nodes.bounds)

    def _drop_hopeless_blocks(self, nodes: Nodes, found: Relaxed) -> None:
        """Rule out the blocks whose gradients are too flat to win at any point that is open."""
        cutoffs, (height, tilt) = self._cutoffs, found.planes
        slopes = np.where(nodes.bounds < cutoffs, (height[:, None] - cutoffs) / self._radii, np.inf)
        needed = np.square(np.maximum(slopes.min(axis=1) - tilt, 0))
        rule_out(nodes, found.energy, needed - found.pinned_energy)

    def _try_rounding(self, nodes: Nodes, appeal: np.ndarray, place: int) -> None:
        """Look for a better model in the blocks that the lowest nodes' relaxations use most."""
        bounds = nodes.bounds[:, place]
        rows = smallest(bounds, bounds < self._cutoffs[place], 1 + nodes.size // 16)
        states = nodes.states[rows]
        ranks = np.where(states == FREE, -appeal[rows], np.where(states == IN, -np.inf, np.inf))
        supports = np.argpartition(ranks, self._n_blocks - 1, axis=1)[:, : self._n_blocks]
        new = {(place, *each) for each in np.sort(supports).tolist()} - self._rounded
        if new:
            self._rounded |= new
            self._closer.leaves.solve(
                np.array(sorted(new))[:, 1:], np.full(len(new), self._points[place])
            )

    def _spread_news(self) -> None:
        """Try each support that has beaten a point at all the others, certified or not."""
        best = self._best
        if best.news:
            supports, points = np.array(best.news), np.flatnonzero(best.radii)
            best.news.clear()
            bounds = np.zeros((len(supports), len(points)))
            self._closer.leaves.settle(supports, bounds, points, np.ones(len(points), dtype=bool))


def _n_supports(nodes: Nodes) -> np.ndarray:
    return comb((nodes.states == FREE).sum(axis=1), nodes.slots)
