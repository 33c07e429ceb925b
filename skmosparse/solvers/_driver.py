"""The one driver: a first phase finds supports, and a second spreads a front along them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.interface import Model, Objectives, RidgeModel
from skmosparse._model.linear import LinearModel
from skmosparse._model.newton.minimise import Stop
from skmosparse._model.profiled import ProfiledObjectives
from skmosparse._model.records import RidgeFront
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run
from skmosparse._steps.feasible import check_feasible
from skmosparse.front import Front, StopReason
from skmosparse.solvers._paper.as_printed import printed_front
from skmosparse.solvers._paper.descent_options import DescentOptions
from skmosparse.solvers._paper.line_search import coordinate_curvatures
from skmosparse.solvers._paper.quasi_newton import check_bounded
from skmosparse.solvers._paper.spanned import check_objective_count
from skmosparse.solvers._paper.steepest import steepest_front
from skmosparse.solvers._settings import Settings
from skmosparse.solvers._starts import PAPER_STARTS, paper_start, super_supports
from skmosparse.solvers._tuned.corrector import Corrector, check_size
from skmosparse.solvers._tuned.finish import DEFAULT_STOP, NO_GUESSES, finish_pair, finish_ridge
from skmosparse.solvers._tuned.follow import Followed, follow
from skmosparse.solvers._tuned.pair_policy import PairPolicy
from skmosparse.solvers._tuned.policy import Policy
from skmosparse.solvers._tuned.ridge_policy import RidgePolicy
from skmosparse.solvers._tuned.seeds import (
    Seed,
    guesses_from_points,
    leading_seeds,
    supports_of_seeds,
)
from skmosparse.solvers._tuned.swap import SwapSearch
from skmosparse.solvers._tuned.tuning import SEARCH_SHARE, Effort
from skmosparse.solvers._tuned.working_sets import stays_empty


class Fitted(NamedTuple):
    """A front of loss against norm, and how its run ended."""

    front: RidgeFront
    n_iter: int
    stop_reason: StopReason


def find_front(problem: Objectives, settings: Settings, seed: int, run: Run) -> Front:
    """The front of any objectives, as `sfsd` returns it."""
    model = problem.second_order()
    found = _both_phases(problem, model, settings, seed, run)
    if isinstance(found, Front):
        return found
    assert model is not None
    if isinstance(model, RidgeModel):
        (front,), finished = finish_ridge(model, [found.guesses], final_stop(settings), run)
        points, objectives = front.variables(model.n_columns), front.objectives
    else:
        points, objectives, finished = finish_pair(model, found.guesses, final_stop(settings), run)
    return Front(points, objectives, found.n_iter, _reason(found.stop_reason, finished))


def fit_front(model: LinearModel, settings: Settings, seed: int, run: Run) -> Fitted:
    """The front of a linear model, each point of which is exact at its own penalty."""
    problem, stop = ProfiledObjectives(model), final_stop(settings)
    if settings.init is not None and np.shape(settings.init)[-1:] == (model.n_columns,):
        settings = replace(settings, init=np.asarray(settings.init) * model.design.units)
    found = _both_phases(problem, model, settings, seed, run)
    if isinstance(found, Front):
        # The empty model is added later. If it was not among the points, the nearest makes room.
        points = found._points  # noqa: SLF001  The public `x` is dense.
        kept = np.flatnonzero(np.diff(points.indptr))[1 - settings.n_points :]
        guesses, stop = guesses_from_points(problem, model, points[kept]), DEFAULT_STOP
    else:
        guesses = found.guesses
    (front,), finished = finish_ridge(model, [guesses], stop, run)
    reason = finished if settings.ends_normally(found.stop_reason) else found.stop_reason
    return Fitted(front, found.n_iter, reason)


def _both_phases(
    problem: Objectives, model: Model | None, settings: Settings, seed: int, run: Run
) -> Followed | Front:
    init, descent = _pairing(problem, model, settings)
    entropy, swaps = np.random.SeedSequence(seed), isinstance(init, str) and init == "swap"
    deadline = run.deadline.share(SEARCH_SHARE if descent == "newton" else 0.5)
    n_starts = settings.given_starts
    if model is not None:
        n_blocks = model.blocks.n_to_choose(settings.s)
        if isinstance(model, RidgeModel) and stays_empty(model, n_blocks, run):
            return Followed(NO_GUESSES, 1, "converged")
        check_size(model, n_blocks)
        effort = Effort.of(model, n_blocks, n_starts)
        policy = policy_for(model, n_starts != 1)
        corrector = Corrector(model, policy, run)

    if model is not None and swaps:
        late = SwapSearch(model, corrector, policy, entropy, run).search(
            [n_blocks], effort, deadline
        )
        seeds = (
            []
            if descent == "newton"
            else leading_seeds(model, corrector.grid, policy.ladder.searched, n_blocks)
        )
    else:
        seeds, late = _paper_seeds(problem, init, settings, n_starts, entropy, run, deadline)

    found: Followed | Front
    if model is not None and descent == "newton":
        if seeds:
            corrector.solve_everywhere(supports_of_seeds(model, n_blocks, seeds))
        found = follow(
            corrector, policy, n_blocks, settings.n_points, final_stop(settings).max_iter, run
        )
    else:
        options = DescentOptions.of(settings.descent_options)
        span = partial(printed_front, options=options) if descent == "paper" else steepest_front
        found = span(
            problem,
            seeds,
            n_points=settings.n_points,
            tol=settings.tol,
            max_iter=settings.max_iter,
            run=run,
        )
    return replace(found, stop_reason="max_time") if late else found


def policy_for(model: Model, thorough: bool) -> Policy:
    if isinstance(model, RidgeModel):
        return RidgePolicy(model, thorough)
    return PairPolicy(model, thorough)


def final_stop(settings: Settings) -> Stop:
    tol, max_iter = settings.tol or DEFAULT_STOP.tol, settings.max_iter or DEFAULT_STOP.max_iter
    return DEFAULT_STOP._replace(tol=tol, max_iter=max_iter)


def _reason(of_phases: StopReason, of_finish: StopReason) -> StopReason:
    return of_finish if of_phases == "converged" else of_phases


def _pairing(problem: Objectives, smooth: Model | None, settings: Settings) -> tuple[Any, str]:
    default_init, default_descent = ("swap", "newton") if smooth else ("mixed", "steepest")
    init = default_init if settings.init is None else settings.init
    descent = settings.descent or default_descent
    name = init if isinstance(init, str) else "an array"
    check_objective_count(problem)
    if smooth is None and (name == "swap" or descent == "newton"):
        # No other pairing could serve an objective that has no floor, so none is recommended.
        check_bounded(problem, settings.s, coordinate_curvatures(problem, Deadline()), Deadline())
        raise ValueError(
            'init="swap" and descent="newton" need exactly two convex objectives with Hessians: '
            "a LogisticProblem, a LeastSquaresProblem or a pair of convex quadratics whose sum "
            "is bounded below. "
            'For this problem use init="mixed", descent="steepest", which is its default, or the '
            'published start: init="mohyb", descent="steepest".'
        )
    if name != "swap" and not problem.counts_variables:
        raise ValueError(
            f"With {name} as init, s counts single coefficients: there can be no groups, no pinned "
            'features, and no more than two classes or one target. Use init="swap".'
        )
    if settings.init_options and name not in PAPER_STARTS:
        raise ValueError(f"With {name} as init there are no init_options.")
    return init, descent


def _paper_seeds(
    problem: Objectives,
    init: Any,
    settings: Settings,
    n_starts: int | None,
    entropy: np.random.SeedSequence,
    run: Run,
    deadline: Deadline,
) -> tuple[list[Seed], bool]:
    s, late = min(int(settings.s), problem.n_variables), False
    if isinstance(init, str):
        options = dict(settings.init_options or {})
        points, late = paper_start(
            problem,
            s,
            init,
            n_starts=n_starts,
            options=options,
            seed=entropy,
            run=run,
            deadline=deadline,
        )
    else:
        points = np.array(init, dtype=float, ndmin=2)
        if points.shape[1:] != (problem.n_variables,) or not len(points):
            raise ValueError(
                f"init must have shape (k, {problem.n_variables}), got {points.shape}."
            )
        for point in points:
            check_feasible(problem, point, s, "A point in init")
        points *= np.isin(np.arange(problem.n_variables), problem.usable)
    return super_supports(problem, s, points), late
