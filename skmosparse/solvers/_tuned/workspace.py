"""Surrogates of a problem around given points, each on a working set of blocks."""

from __future__ import annotations

import numpy as np

from skmosparse._model.batches import diagonals, inner, solve, whitened
from skmosparse._model.blocks import join_ranges, prepend, variables_of, widened
from skmosparse._model.interface import Model
from skmosparse._model.newton.loop import JITTER
from skmosparse._model.newton.minimise import Stop, minimise
from skmosparse._runtime.run import Run
from skmosparse.solvers._tuned.pricing.protocol import make_surrogates
from skmosparse.solvers._tuned.tuning import REVEALING_SHARE, STIFF
from skmosparse.solvers._tuned.working_sets import WorkingSets


class Workspace:
    """One surrogate for each point of a batch, with the fixed variables minimised out.

    Parameters
    ----------
    size : int
        The most blocks that a support will have.
    supports : ndarray of shape (batch, s)
    x : ndarray
        The coefficients on those supports.
    required : ndarray of shape (batch, any)
        Blocks that each surrogate must hold: its support's, and those of others that it will serve.

    Attributes
    ----------
    working : ndarray of shape (batch, n_working)
        The sorted blocks of each surrogate. *Local* supports index these, and end in `n_working`s.
    surrogates : Surrogates
    """

    def __init__(
        self,
        model: Model,
        working_sets: WorkingSets,
        size: int,
        supports: np.ndarray,
        x: np.ndarray,
        *,
        required: np.ndarray,
        alphas: np.ndarray,
        run: Run,
    ) -> None:
        blocks, rows = model.blocks, np.arange(len(x))
        self._blocks, self._n_parallel, self._run = blocks, model.n_parallel, run
        layouts = blocks.layout(supports)
        x = x[:, : layouts.shape[1] * model.n_coupled]
        hidden = model.screening.hidden_columns(layouts, x, alphas, run)
        self.working = working_sets.around(supports, required, x, alphas, hidden, size)
        self._with_null = widened(self.working, self.working.shape[1] + 1, blocks.null)
        columns = blocks.layout(self.working)
        self._padding = columns.shape[1]

        point = np.zeros((len(x), self._padding + 1, model.n_outputs))
        inside = self._variables(rows, self.local(rows, supports))
        point[rows[:, None], inside] = x.reshape(*layouts.shape, model.n_outputs)
        point = point[:, :-1]
        if hidden.size:
            wider = np.hstack([layouts, hidden])
            places = (wider[:, :, None] == columns[:, None, :]).argmax(axis=2)
            np.add.at(point, (rows[:, None], places), _revealing_move(model, wider, x, alphas, run))
        self._model, self._columns, self._point, self._alphas = model, columns, point, alphas
        value, gradient, hessian = model.approximate(columns, point, alphas, run)
        # A jitter that rises with the index settles ties between duplicates, as rounding must not.
        diagonals(hessian)[...] *= 1 + 10 * JITTER * np.arange(1, hessian.shape[1] + 1)
        bounds = None if model.bounds is None else model.bounds[:, columns]
        if bounds is not None:
            # Pinned columns and groups are priced without bounds. Those that a bound holds at zero
            # are made too stiff to move.
            slope = gradient[:, :, 0]
            held = (point[:, :, 0] == 0) & np.where(slope > 0, bounds[0] == 0, bounds[1] == 0)
            held[:, len(blocks.fixed) :] &= not blocks.single
            diagonals(hessian)[held] *= STIFF
        linear = hessian @ point - gradient
        base = value + inner(linear - gradient, point) / 2
        self._hessian, self._linear, self._base = hessian, linear, base

        if fixed := len(blocks.fixed):
            both = np.concatenate([linear[:, :fixed], hessian[:, :fixed, fixed:]], axis=2)
            settled, edge = np.split(
                whitened(hessian[:, :fixed, :fixed], both), [linear.shape[2]], axis=2
            )
            base = base - inner(settled, settled) / 2
            linear = linear[:, fixed:] - edge.transpose(0, 2, 1) @ settled
            hessian = hessian[:, fixed:, fixed:] - edge.transpose(0, 2, 1) @ edge
        self.surrogates = make_surrogates(
            hessian,
            linear,
            base,
            sizes=None if blocks.single else blocks.sizes[self.working],
            bounds=None if bounds is None else bounds[:, :, fixed:],
        )

    def local(self, which: np.ndarray, supports: np.ndarray) -> np.ndarray:
        return (self.working[which, None, :] < supports[:, :, None]).sum(axis=2)

    def supports(self, which: np.ndarray, local: np.ndarray) -> np.ndarray:
        return self._with_null[which[:, None], local]

    def _variables(self, which: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Where the variables of each local support's layout lie in its surrogate's expansion."""
        n_fixed = len(self._blocks.fixed)
        if self._blocks.single:
            width = np.count_nonzero(local.min(axis=0) < self.working.shape[1])
            places = local[:, :width] + n_fixed
        else:
            sizes = np.append(self._blocks.sizes, 0)[self._with_null]
            starts, chosen = np.cumsum(sizes, axis=1) - sizes + n_fixed, (which[:, None], local)
            places = join_ranges(starts[chosen], sizes[chosen], self._padding)
        return prepend(np.arange(n_fixed), places)

    def first_duplicates(
        self, which: np.ndarray, local: np.ndarray, duplicates: np.ndarray | None
    ) -> np.ndarray:
        """Replace duplicated blocks by the first of their kind, so that rounding never chooses."""
        if duplicates is None:
            return local
        labels, width = duplicates[self.working], self.working.shape[1]
        same = labels[:, :, None] == labels[:, None, :]
        kinds, places = same.argmax(axis=2)[which], np.tril(same, -1).sum(axis=2)[which]
        (rows, slots), counts = np.nonzero(local < width), np.zeros_like(kinds)
        np.add.at(counts, (rows, kinds[rows, local[rows, slots]]), 1)
        firsts = local.copy()
        firsts[rows, slots] = np.nonzero(places < np.take_along_axis(counts, kinds, axis=1))[1]
        return firsts

    def minimisers(
        self, which: np.ndarray, local: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The minimiser on each sorted local support, its value, and its shared Hessian."""
        variables, size = self._variables(which, local), self._hessian.shape[1]
        padding, variables = variables >= size, np.minimum(variables, size - 1)
        rows = which[:, None] * size + variables
        hessian = self._hessian.take(rows[:, :, None] * size + variables[:, None, :])
        linear = self._linear[which[:, None], variables]
        if padding.any():
            linear[padding] = hessian[padding] = hessian.transpose(0, 2, 1)[padding] = 0
            diagonals(hessian)[padding] = 1
        x = solve(hessian, linear, self._run)
        value = self._base[which] - inner(linear, x) / 2
        return x.reshape(len(x), -1, self._n_parallel), value, hessian

    def coupled_minimisers(
        self, which: np.ndarray, local: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same by the classes' whole Hessian, formed only on the columns of these supports."""
        variables, n_classes = self._variables(which, local), self._model.n_coupled
        height = variables.shape[1] * n_classes
        hessians = np.tile(np.eye(height), (len(which), 1, 1))
        linear, base = np.zeros((len(which), height, 1)), np.empty(len(which))
        for k in np.unique(which):
            members = np.flatnonzero(which == k)
            own = variables[members]
            used = np.union1d(own[own < self._padding], np.flatnonzero(self._point[k].any(axis=1)))
            point = self._point[k, used].reshape(1, -1, 1)
            value, gradient, (hessian,) = self._model.expand(
                self._columns[k, used][None], point, self._alphas[[k]], self._run
            )
            diagonals(hessian)[...] *= 1 + 10 * JITTER
            whole = hessian @ point - gradient
            base[members] = value + inner(whole - gradient, point) / 2
            for member, places in zip(members, own, strict=True):
                inside = variables_of(
                    np.searchsorted(used, places[places < self._padding]), n_classes
                )
                hessians[member, : len(inside), : len(inside)] = hessian[inside][:, inside]
                linear[member, : len(inside)] = whole[0, inside]
        x = solve(hessians, linear, self._run)
        return x, base - inner(linear, x) / 2, hessians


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
    return (
        move.reshape(*wider.shape, -1)
        * REVEALING_SHARE
        * (wider != model.blocks.padding)[:, :, None]
    )
