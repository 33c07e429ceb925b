"""Quadratic models of a problem around given points, each on a working set of blocks."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, inner, invert, solve
from skmosparse._model.blocks import join_ranges, prepend, spread
from skmosparse._model.interface import Model
from skmosparse._runtime.run import Run
from skmosparse._steps.minimise import Stop, minimise
from skmosparse._steps.newton import JITTER
from skmosparse.solvers._tuned.pricing import BlockModels, Models, SingleModels
from skmosparse.solvers._tuned.screening import working_sets, working_size


class Workspace:
    """One model for each point of a batch. The fixed variables are minimised out of the models.

    Parameters
    ----------
    supports : ndarray of shape (batch, s), or (batch, 0) at the empty model
    x : ndarray
        The coefficients on those supports.

    Attributes
    ----------
    working : ndarray of shape (batch, n_working)
        The sorted blocks of each model. *Local* supports index these.
    origins : ndarray
        `supports`, as local ones.
    """

    models: Models

    def __init__(
        self,
        model: Model,
        n_blocks: int,
        supports: np.ndarray,
        x: np.ndarray,
        alphas: np.ndarray,
        run: Run,
    ) -> None:
        blocks, self._coupled, self._run = model.blocks, model.n_coupled, run
        self._blocks, self._rows = blocks, np.arange(len(x))[:, None]
        layouts = blocks.layout(supports)
        x = x[:, : layouts.shape[1] * self._coupled]
        hidden = model.hidden_columns(layouts, x, alphas, run)
        size = working_size(model, n_blocks)
        self.working = working_sets(model, supports, x, alphas, hidden, size, run)
        self.origins = (self.working[:, None, :] < supports[:, :, None]).sum(axis=2)
        columns = blocks.layout(self.working)
        if not blocks.single:
            columns = np.pad(columns, ((0, 0), (0, 1)), constant_values=blocks.padding)
        self._padding = columns.shape[1] - 1

        point = np.zeros((len(x), columns.shape[1] * self._coupled, x.shape[2]))
        variables = self._variables(self._rows[:, 0], self.origins)
        point[self._rows, variables] = x[:, : variables.shape[1]]
        if hidden.size:
            wider = np.hstack([layouts, hidden])
            places = (wider[:, :, None] == columns[:, None, :]).argmax(axis=2)
            move = _revealing_move(model, wider, x, alphas, run)
            np.add.at(point, (self._rows, spread(places, self._coupled)), move)
        value, gradient, hessian = model.expand(columns, point, alphas, run)
        # A jitter that rises with the index settles ties between duplicates, as rounding must not.
        diagonals(hessian)[...] *= 1 + 10 * JITTER * np.arange(1, hessian.shape[1] + 1)
        linear = hessian @ point - gradient
        base = value + inner(linear - gradient, point) / 2
        self._hessian, self._linear, self._base = hessian, linear, base

        if fixed := len(blocks.fixed) * self._coupled:
            inverse, edge = invert(hessian[:, :fixed, :fixed]), hessian[:, fixed:, :fixed]
            settled = inverse @ linear[:, :fixed]
            base = base - inner(settled, linear[:, :fixed]) / 2
            linear = linear[:, fixed:] - edge @ settled
            hessian = hessian[:, fixed:, fixed:] - edge @ (inverse @ hessian[:, :fixed, fixed:])
        if blocks.single and self._coupled == 1:
            self.models = SingleModels(hessian, linear, base)
        else:
            sizes = blocks.sizes[self.working] * self._coupled
            self.models = BlockModels(hessian, linear, base, sizes)

    def _variables(self, which: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Where the variables of each local support's layout lie in its model's expansion."""
        n_fixed = len(self._blocks.fixed)
        if self._blocks.single:
            places = local + n_fixed
        else:
            sizes = self._blocks.sizes[self.working]
            starts, chosen = np.cumsum(sizes, axis=1) - sizes + n_fixed, (which[:, None], local)
            places = join_ranges(starts[chosen], sizes[chosen], self._padding)
        return spread(prepend(np.arange(n_fixed), places), self._coupled)

    def first_duplicates(
        self, which: np.ndarray, local: np.ndarray, duplicates: np.ndarray | None
    ) -> np.ndarray:
        """Replace duplicated blocks by the first of their kind, so that rounding never chooses."""
        if duplicates is None:
            return local
        labels = duplicates[self.working]
        same = labels[:, :, None] == labels[:, None, :]
        kinds, places = same.argmax(axis=2)[which], np.tril(same, -1).sum(axis=2)[which]
        rows, counts = np.arange(len(local))[:, None], np.zeros_like(kinds)
        np.add.at(counts, (rows, kinds[rows, local]), 1)
        return np.nonzero(places < counts[rows, kinds])[1].reshape(local.shape)

    def minimisers(
        self, which: np.ndarray, local: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each model's minimiser on a sorted local support, with its value and its Hessian."""
        variables = self._variables(which, local)
        size = self._hessian.shape[1]
        rows = which[:, None] * size + variables
        hessian = self._hessian.take(rows[:, :, None] * size + variables[:, None, :])
        if not self._blocks.single:
            # The padding may occur several times, and its copies must not look alike.
            real = variables < self._padding * self._coupled
            hessian *= real[:, :, None]
            diagonals(hessian)[~real] = 1
        linear = self._linear[which[:, None], variables]
        x = solve(hessian, linear, self._run)
        return x, self._base[which] - inner(linear, x) / 2, hessian


def _revealing_move(
    model: Model, wider: np.ndarray, x: np.ndarray, alphas: np.ndarray, run: Run
) -> np.ndarray:
    """Part of the way from `x` to the fit with the hidden columns too.

    Outliers hold all of a column's curvature until a coefficient saturates them. After this move
    the bulk shows, in those columns whose outliers can be saturated.
    """
    move = np.empty((len(x), wider.shape[1] * model.n_coupled, x.shape[2]))
    for part, found in minimise(model, wider, alphas, x, Stop(tol=1e-3, max_iter=100), run):
        move[part] = found.x
    move[:, : x.shape[1]] -= x
    return move / 4 * (wider != model.blocks.padding).repeat(model.n_coupled, axis=1)[:, :, None]
