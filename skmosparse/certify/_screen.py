"""The last one or two slots of a least-squares node, filled in every way at once.

The least ``loss + alpha/2·‖w‖²`` on a support is the last pivot of a Cholesky factorisation, and
the supports of one node share all but its last steps. Less ``alpha·r²/2`` it is a bound at norm r.

The factorisation is exact for a matrix that differs from the true one by rounding error, relative
to its diagonal. Shrinking the diagonal by as much makes the result err downwards, however collinear
the columns are. A pivot that is then not positive leaves its support unscreened.
"""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import submatrices
from skmosparse._model.least_squares import LeastSquaresModel
from skmosparse._runtime.run import Run
from skmosparse._runtime.tiles import slices
from skmosparse.certify._nodes import FREE, IN, Nodes

_PAIRS_IN_CACHE = 2**15


class Screen:
    """For a quadratic loss and blocks of one column.

    Attributes
    ----------
    depth : int
        The most slots that it can fill: two if there is a Gram matrix.
    """

    def __init__(
        self,
        model: LeastSquaresModel,
        gram: np.ndarray | None,
        n_blocks: int,
        rounding: float,
        run: Run,
    ) -> None:
        self._model, self._gram, self._run = model, gram, run
        self.depth = 1 if gram is None else 2
        self._shrink = 1 - rounding * (model.blocks.widest(n_blocks) + 1)

    def sift(
        self, nodes: Nodes, alpha: float, ceiling: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find the supports whose penalised loss may be under `ceiling`. All slots must be equal.

        Returns the least penalised loss of each node's other supports, and the nodes and the
        blocks of those found.
        """
        members, slots = self._model.blocks.members, int(nodes.slots[0])
        inside, is_free = nodes.blocks(IN), nodes.states == FREE
        counts = is_free.sum(axis=1)
        free = np.argsort(~is_free, axis=1, kind="stable")[:, : counts.max()]
        real = np.arange(free.shape[1]) < counts[:, None]
        with np.errstate(all="ignore"):
            value, factor, linear, pivots = self._eliminate(inside, members[free], alpha)
            # Padding gains nothing, so a "pair" with it is no better than the node's real ones.
            factor, linear = factor * real[:, None], linear * real[:, None]
            pivots = np.where(real, np.where(pivots > 0, pivots, np.nan), np.inf)
            linear /= np.sqrt(pivots)[:, None]
            enough = 2 * (value - ceiling)
            if slots == 1:
                gains = np.square(linear).sum(axis=1)
                most, owners, places = _split(gains, enough)
                chosen = places[:, None]
            else:
                most, owners, chosen = self._pairs(
                    members[free], counts, factor, linear, pivots, enough
                )
            rest = np.where(most < 0, np.inf, value - most / 2)
        kept = real[owners, chosen[:, -1]]
        owners, chosen = owners[kept], chosen[kept]
        return rest, owners, np.hstack([inside[owners], free[owners[:, None], chosen]])

    def _eliminate(
        self, inside: np.ndarray, candidates: np.ndarray, alpha: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Factorise out the fixed columns. Return the value, and the candidates' parts."""
        model, design = self._model, self._model.design
        fixed = model.blocks.layout(inside)
        columns, width = np.hstack([fixed, candidates]), fixed.shape[1]
        rows, places = model.gram.rows(fixed, self._run)
        factor = rows[places[:, :, None], columns[:, None, :]]
        linear = model.gram.linear[columns].transpose(0, 2, 1).copy()
        pivots = (design.squares[columns] + model.penalty.curvatures(alpha, columns)) * self._shrink
        value = np.full(len(columns), model.loss.at_zero * self._shrink)
        for i in range(width):
            root = np.sqrt(np.where(pivots[:, i] > 0, pivots[:, i], np.nan))[:, None]
            row = factor[:, i]
            row -= (factor[:, None, :i, i] @ factor[:, :i])[:, 0]
            row /= root
            step = linear[:, :, i] / root
            value -= np.square(step).sum(axis=1) / 2
            linear -= step[:, :, None] * row[:, None, :]
            pivots -= np.square(row)
        return value, factor[:, :, width:], linear[:, :, width:], pivots[:, width:]

    def _pairs(
        self,
        columns: np.ndarray,
        counts: np.ndarray,
        factor: np.ndarray,
        linear: np.ndarray,
        pivots: np.ndarray,
        enough: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self._gram is not None
        most, owners, chosen = np.empty(len(columns)), [], []
        scales, order = 1 / np.sqrt(pivots), np.argsort(counts)
        for part in slices(len(order), 2 * _PAIRS_IN_CACHE // int(np.square(counts).mean())):
            rows = order[part]
            width = counts[rows].max()
            first, second = np.triu_indices(width, 1)
            schur, shared = submatrices(self._gram, columns[rows, :width]), factor[rows, :, :width]
            schur -= shared.transpose(0, 2, 1).copy() @ shared
            scale = scales[rows]
            cosines = schur.reshape(len(rows), -1).take(first * width + second, axis=1)
            cosines *= scale.take(first, axis=1)
            cosines *= scale.take(second, axis=1)
            leading = linear[rows].take(first, axis=2)
            trailing = linear[rows].take(second, axis=2) - cosines[:, None] * leading
            gains = np.einsum("btk,btk->bk", trailing, trailing)
            gains /= np.maximum(1 - np.square(cosines), 0)
            gains += np.einsum("btk,btk->bk", leading, leading)
            most[rows], nodes, places = _split(gains, enough[rows])
            owners.append(rows[nodes])
            chosen.append(np.column_stack([first[places], second[places]]))
        return most, np.concatenate(owners), np.concatenate(chosen)


def _split(gains: np.ndarray, enough: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's greatest gain under `enough` (-1 if none), and where the rest lie, NaN too."""
    rows, places = np.divmod(np.flatnonzero(~(gains < enough[:, None])), gains.shape[1])
    gains[rows, places] = -1
    return gains.max(axis=1, initial=-1), rows, places
