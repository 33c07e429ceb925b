"""From approximate points on their supports to exact ones that none dominates."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.batches import (
    diagonals,
    inner,
    inverses_and_log_determinants,
    log_determinants,
)
from skmosparse._model.blocks import widened
from skmosparse._model.interface import Model, RidgeModel
from skmosparse._model.newton.loop import JITTER
from skmosparse._model.newton.minimise import WIDE, Minima, Stop, free_part, minimise
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.run import Run
from skmosparse.front import StopReason
from skmosparse.solvers._tuned.envelope import falling
from skmosparse.solvers._tuned.tuning import CHEAP_HESSIAN

DEFAULT_STOP = Stop(tol=1e-6, max_iter=100, final=True)
#: Beyond this condition number, a Hessian gives too few digits of a minimiser.
_ILL_CONDITIONED = 1e9
_TINY_STEP = 1e-8
#: An eigendecomposition costs about as much as solving for so many points one by one.
_WORTH_DECOMPOSING = 4
#: Exact Hessians lie this far apart along a path, as a share of the coefficients' norm.
_HESSIAN_STEP = 0.25
_FIGURES = ("freedom", "variance", "n_capped", "entered", "log_det", "typical_squares")


class Guesses(NamedTuple):
    """Layouts, the weight at which to solve each, and where to start."""

    columns: np.ndarray
    alphas: np.ndarray
    starts: np.ndarray


NO_GUESSES = Guesses(np.zeros((0, 0), dtype=np.intp), np.zeros(0), np.zeros((0, 0, 1)))


def finish_pair(
    model: Model, guesses: Guesses, stop: Stop, run: Run
) -> tuple[sparse.csr_array, np.ndarray, StopReason]:
    """Return the points, their objectives, and whether Newton's method stopped early."""
    x, converged = np.empty((*guesses.columns.shape, 1)), True
    for part, found in minimise(model, *guesses, stop, run):
        x[part], converged = found.x, converged and bool(found.converged.all())
    objectives = _objectives(model, guesses.columns, x, run)
    order = non_dominated_order(objectives)
    columns, values = guesses.columns[order], x[order, :, 0]
    rows, places = np.nonzero(values)
    shape = len(order), model.n_columns
    points = sparse.csr_array((values[rows, places], (rows, columns[rows, places])), shape=shape)
    return points, objectives[order], "converged" if converged else "max_iter"


def finish_ridge(
    model: RidgeModel, several: Sequence[Guesses], stop: Stop, run: Run
) -> tuple[list[RidgeFront], StopReason]:
    """A front from each of `several`, with the baseline, and whether the work stopped early."""
    owners = np.repeat(np.arange(len(several)), [len(each.alphas) for each in several])
    points, solved, converged = empty_front(model), [np.array([-1])], True
    if n_all := len(owners):
        guesses, left = joined_guesses(model, several), np.ones(len(owners), dtype=bool)
        for members, path in _ridge_paths(model, guesses, run):
            points, left[members] = points.followed_by(path), False
            solved.append(owners[members])
        guesses, owners = Guesses(*(each[left] for each in guesses)), owners[left]
        lend = _interpolated_hessians(model, guesses, run)
        for part, found in minimise(model, *guesses, stop, run, None, lend) if len(owners) else []:
            columns, alphas = guesses.columns[part], guesses.alphas[part]
            points = points.followed_by(_describe(model, columns, alphas, found, run))
            solved.append(owners[part])
            converged &= bool(found.converged.all())
            if run.deadline.passed():
                break
    belongs, fronts = np.concatenate(solved), []
    for owner in range(len(several)):
        own = np.flatnonzero((belongs == owner) | (belongs < 0))
        fronts.append(points.at(own[non_dominated_order(points.objectives[own])]))
    if converged and len(points) > n_all:
        return fronts, "converged"
    return fronts, "max_time" if run.deadline.passed() else "max_iter"


def unsolved_front(model: RidgeModel, guesses: Guesses) -> RidgeFront:
    """The guesses as they are, which is enough for a fold. Of their figures it has only norms."""
    columns, alphas, x = joined_guesses(model, [guesses])
    unknown = np.full(len(x), np.nan)
    objectives = np.column_stack([unknown, model.second(columns, x)[0]])
    points = _as_front(
        model, columns, x, objectives=objectives, alphas=alphas, **dict.fromkeys(_FIGURES, unknown)
    )
    return empty_front(model).followed_by(points.at(np.argsort(objectives[:, 1], kind="stable")))


def joined_guesses(model: Model, several: Sequence[Guesses]) -> Guesses:
    several = [each for each in several if len(each.alphas)]
    width = max(each.columns.shape[1] for each in several)
    columns = np.vstack([widened(each.columns, width, model.blocks.padding) for each in several])
    x, done = np.zeros((len(columns), width * model.n_coupled, model.n_parallel)), 0
    for each in several:
        starts = each.starts[:, : x.shape[1]]
        x[done : done + len(starts), : starts.shape[1]] = starts
        done += len(starts)
    return Guesses(columns, np.concatenate([each.alphas for each in several]), x)


def _interpolated_hessians(
    model: RidgeModel, guesses: Guesses, run: Run
) -> Callable[[slice], np.ndarray] | None:
    """Where Hessians are dear, those between a few of a support's points are interpolated."""
    columns, alphas, x = guesses
    if model.is_quadratic or model.bounds is not None or x.shape[1] <= CHEAP_HESSIAN or not len(x):
        return None
    # The guesses of a support follow one another, by rising norm.
    is_first = np.append(True, (columns[1:] != columns[:-1]).any(axis=1))
    moves = np.linalg.norm(np.diff(x, axis=0), axis=(1, 2)) * ~is_first[1:]
    along = np.append(
        0,
        np.cumsum(
            moves / np.maximum(np.linalg.norm(x[1:], axis=(1, 2)), model.balance[1] ** -0.5 / 2)
        ),
    )
    is_exact = is_first | np.roll(is_first, -1) | (np.diff(along // _HESSIAN_STEP, prepend=0) > 0)
    if 2 * len(exact := np.flatnonzero(is_exact)) > len(x):
        return None
    before, after = np.cumsum(is_exact) - 1, exact.searchsorted(np.arange(len(x)))
    shares = (along - along[exact[before]]) / (along[exact[after]] - along[exact[before]] + 1e-300)

    @lru_cache(maxsize=2)
    def of_loss(k: int) -> np.ndarray:
        expand = model.approximate if model.subsampled else model.expand
        return expand(columns[[exact[k]]], x[[exact[k]]], np.zeros(1), run).hessian[0]

    def lend(part: slice) -> np.ndarray:
        ends = zip(before[part].tolist(), after[part].tolist(), shares[part], strict=True)
        hessians = np.array([(1 - share) * of_loss(i) + share * of_loss(j) for i, j, share in ends])
        model.penalty.add_curvature(hessians, columns[part], alphas[part])
        diagonals(hessians)[...] *= 1 + JITTER
        return hessians

    return lend


def _ridge_paths(
    model: RidgeModel, guesses: Guesses, run: Run
) -> Iterator[tuple[np.ndarray, RidgeFront]]:
    """Of least squares, the points that share a wide support, from one eigendecomposition."""
    is_plain = model.is_quadratic and model.bounds is None and not len(model.blocks.unpenalised)
    if not is_plain or guesses.columns.shape[1] <= WIDE:
        return
    layouts, owners = np.unique(guesses.columns, axis=0, return_inverse=True)
    for number, padded in enumerate(layouts):
        members, layout = np.flatnonzero(owners == number), padded[padded < model.n_columns]
        if len(members) < _WORTH_DECOMPOSING or len(layout) <= WIDE or run.deadline.passed():
            continue
        zero = np.zeros((1, len(layout), model.n_parallel))
        _, (gradient,), (hessian,) = model.expand(layout[None], zero, np.zeros(1), run)
        values, axes = np.linalg.eigh(hessian)
        # Each eigenvalue has the rounding error of the greatest, which a light penalty cannot hide.
        members = members[guesses.alphas[members] * _ILL_CONDITIONED > 100 * values[-1]]
        if not len(members):
            continue
        alphas, values = guesses.alphas[members], np.maximum(values, 0)
        bends, columns = values + alphas[:, None], np.tile(layout, (len(members), 1))
        x, kept = axes @ (axes.T @ -gradient / bends[:, :, None]), values / bends
        freedom = model.n_parallel * kept @ np.square(axes).T
        yield (
            members,
            _as_front(
                model,
                columns,
                x,
                objectives=_objectives(model, columns, x, run),
                alphas=alphas,
                freedom=freedom.sum(axis=1),
                variance=model.n_parallel * np.square(kept).sum(axis=1),
                n_capped=np.zeros(len(members)),
                entered=_entered(model, columns, freedom),
                log_det=model.n_parallel * np.log1p(values / alphas[:, None]).sum(axis=1),
                typical_squares=model.typical_squares(columns),
            ),
        )


def _describe(
    model: RidgeModel, columns: np.ndarray, alphas: np.ndarray, found: Minima, run: Run
) -> RidgeFront:
    x, (free, hessian) = found.x, free_part(model, columns, found)
    counts = model.penalty.counts(columns, x.shape[1])
    penalised = counts & free
    inverse, log_det = inverses_and_log_determinants(hessian, run)
    shaky = np.abs(diagonals(inverse) * diagonals(hessian)).max(axis=1) > _ILL_CONDITIONED
    if shaky.any() and model.bounds is None:
        exact = model.exact_minimisers(columns[shaky], alphas[shaky], run)
        x[shaky] = x[shaky] if exact is None else exact
    if model.n_coupled > 1:
        # Only the penalty keeps the classes' coefficients summing to zero, and it may be tiny.
        by_class = x.reshape(len(x), -1, model.n_coupled)
        by_class -= by_class.mean(axis=2, keepdims=True)
    # The hat matrix, in the space of the coefficients.
    hat = np.eye(x.shape[1]) - alphas[:, None, None] * inverse
    hat *= penalised[:, :, None] & penalised[:, None, :]
    freedom = diagonals(hat)
    halves = model.second(columns, x)[0]
    losses = found.value - alphas * halves
    # After a tiny last step, the value that it promised is exact to rounding.
    if (afresh := found.promise > _TINY_STEP * losses).any():
        losses[afresh] = model.first(columns[afresh], x[afresh], run)
    n_free = model.n_coupled * len(model.blocks.unpenalised)
    log_det -= log_determinants(hessian[:, :n_free, :n_free])
    log_det -= penalised.sum(axis=1) * np.log(alphas)
    log_det -= np.log(np.where(free, 1, diagonals(hessian))).sum(axis=1)
    return _as_front(
        model,
        columns,
        x,
        objectives=np.column_stack([losses, halves]),
        alphas=alphas,
        freedom=model.n_parallel * freedom.sum(axis=1),
        variance=model.n_parallel * inner(hat, hat),
        n_capped=(counts & ~free & x.any(axis=2)).sum(axis=1),
        entered=_entered(
            model, columns, model.n_parallel * freedom.reshape(*columns.shape, -1).sum(axis=2)
        ),
        log_det=model.n_parallel * log_det,
        typical_squares=model.typical_squares(columns),
    )


def _entered(model: Model, columns: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    owners = np.append(model.blocks.owners, [model.blocks.null] * 2)[columns]
    places = np.cumsum(np.diff(owners, axis=1, prepend=-1) != 0, axis=1) - 1
    by_block = np.zeros(columns.shape)
    np.add.at(
        by_block,
        (np.arange(len(columns))[:, None], places),
        freedom * (owners != model.blocks.null),
    )
    return np.minimum(by_block, 1).sum(axis=1)


def empty_front(model: RidgeModel) -> RidgeFront:
    """The baseline alone."""
    columns = model.blocks.unpenalised[None]
    x = np.zeros((1, columns.size * model.n_coupled, model.n_parallel))
    objectives = np.array([[model.at_zero, 0]])
    figures = dict(zip(_FIGURES, np.c_[[0.0, 0, 0, 0, 0, 1]], strict=True))
    return _as_front(model, columns, x, objectives=objectives, alphas=np.array([np.inf]), **figures)


def _as_front(
    model: RidgeModel, columns: np.ndarray, x: np.ndarray, **by_point: np.ndarray
) -> RidgeFront:
    narrow, intercepts = model.for_user(columns, x)
    points, places = np.nonzero(columns < model.n_columns)
    used, where = np.unique(columns[points, places], return_inverse=True)
    coefs = np.zeros((*narrow.shape[:2], len(used)))
    coefs[points, :, where] = narrow[points, :, places]
    return RidgeFront(used, coefs, intercepts, **by_point)


def _objectives(model: Model, columns: np.ndarray, x: np.ndarray, run: Run) -> np.ndarray:
    return np.column_stack([model.first(columns, x, run), model.second(columns, x)[0]])


def best_of_both(first: RidgeFront, second: RidgeFront) -> RidgeFront:
    both = first.followed_by(second)
    return both.at(non_dominated_order(both.objectives))


def non_dominated_order(objectives: np.ndarray) -> np.ndarray:
    order = np.lexsort(objectives.T)
    # A gain within rounding error would not survive a user's recomputation.
    return order[falling(objectives[order, 0], 1e-13 * np.abs(objectives[order, 0]))]
