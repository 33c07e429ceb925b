"""The first phase from gradients: a single-point solver run many times, or the mix of starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from skmosparse._model.interface import Objectives, Restricted
from skmosparse._runtime.blas import single_threaded_blas
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run
from skmosparse._steps.feasible import project
from skmosparse.solvers._mixed.start import mixed_start
from skmosparse.solvers._paper.gss import Gss
from skmosparse.solvers._paper.line_search import coordinate_curvatures
from skmosparse.solvers._paper.miqp import check_quadratic, quadratic_terms, solve_miqp
from skmosparse.solvers._paper.mohyb import Mohyb
from skmosparse.solvers._paper.moiht import Moiht
from skmosparse.solvers._paper.mosd import Mosd, super_support
from skmosparse.solvers._paper.mospd import Mospd
from skmosparse.solvers._paper.scalarisation import trade_off_weights
from skmosparse.solvers._paper.solution import AT_MAX_TIME, Outcome

_METHODS: dict[str, tuple[type, ...]] = {
    "mixed": (),
    "moiht": (Moiht,),
    "mospd": (Mospd,),
    "mohyb": (Mospd, Moiht),
    "mosd": (Mosd,),
    "gss": (Gss,),
    "miqp": (),
}
PAPER_STARTS = tuple(_METHODS)
_SCALARISED = ("gss", "miqp")
_BOX = (-2.0, 2.0)
# A start has only to find a support: the second phase finishes the point.
_MAX_ITER = 2000


def paper_start(
    problem: Objectives,
    s: int,
    name: str,
    *,
    n_starts: int | None,
    options: dict[str, Any],
    seed: np.random.SeedSequence,
    run: Run,
    deadline: Deadline,
) -> tuple[np.ndarray, bool]:
    """Return at least one feasible point, as rows, and whether `deadline` cut the work short."""
    method, box = _configure(name, options)
    if name == "miqp":
        check_quadratic(problem)
    usable = problem.usable
    n, s = len(usable), min(s, len(usable))
    if n == 0:
        return np.zeros((1, problem.n_variables)), False
    reduced = _on_usable(problem)
    if name == "mixed" and not np.isfinite(reduced.objectives(np.zeros(n))).all():
        # There is nothing to measure units against, so the paper's will have to do.
        name, (method, box) = "mohyb", _configure("mohyb", {})
    if name == "mixed":
        with single_threaded_blas():
            mix = mixed_start(reduced, s, n_starts, seed, run, deadline)
        return _on_all(problem, mix), deadline.passed()
    count = _default_count(n) if n_starts is None else n_starts

    task: Callable[..., Outcome]
    shared: tuple[Any, ...]
    arguments: list[tuple[Any, ...]]
    if name not in _SCALARISED:
        task, shared = _from_random_point, (method, reduced, s, box)
        arguments = [(each,) for each in seed.spawn(count)]
    elif name == "gss":
        with single_threaded_blas():
            curvatures = coordinate_curvatures(reduced, deadline)
        weights = trade_off_weights(curvatures, count, seed)
        task, shared = method.solve, (reduced, np.zeros(n), s)
        arguments = [(each, curvatures) for each in weights]
    else:
        with single_threaded_blas():
            Q, c = quadratic_terms(problem, usable)
        weights = trade_off_weights(np.abs(np.einsum("jii->ji", Q)), count, seed)
        task, shared, arguments = solve_miqp, (Q, c, s), [(each,) for each in weights]

    arguments = [(*each, deadline) for each in arguments]
    outcomes = run.tasks(_in_time, (task, *shared), arguments, step="start")
    found = [outcome.x for outcome in outcomes if outcome is not None] or [np.zeros(n)]
    late = any(each is None or each.failure == AT_MAX_TIME for each in outcomes)
    return _on_all(problem, np.array(found)), late


def super_supports(
    problem: Objectives, s: int, points: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pair each point with sorted variables that hold its non-zeros, and its values on them.

    An incomplete support is filled up with the variables of the steepest feasible direction. The
    step along that direction is the first common descent step of the second phase.
    """
    seeds, usable = [], problem.usable
    for x in points:
        variables = np.flatnonzero(x)
        if len(variables) < s:
            allowed = np.union1d(usable, variables)
            if len(allowed) <= s:
                variables = allowed
            else:
                variables = allowed[super_support(Restricted(problem, allowed), x[allowed], s)]
        seeds.append((variables, x[variables]))
    return seeds


def _default_count(n: int) -> int:
    """The paper's 2n, but at most 100, and fewer once each start is a large job."""
    return min(2 * n, 100, max(100_000 // n, 10))


def _on_usable(problem: Objectives) -> Objectives:
    # The problem's own restriction is made for a few variables, and could densify all its data.
    usable = problem.usable
    return problem if len(usable) == problem.n_variables else Restricted(problem, usable)


def _on_all(problem: Objectives, on_usable: np.ndarray) -> np.ndarray:
    points = np.zeros((len(on_usable), problem.n_variables))
    points[:, problem.usable] = on_usable
    return points


def _configure(name: str, options: dict[str, Any]) -> tuple[Any, tuple[float, float]]:
    """Check `options`, and return the solver that they describe and the box of its starts."""
    keys = [[field.name for field in fields(kind)] for kind in _METHODS[name]]
    known = sorted(set().union(*keys, [] if name in ("mixed", *_SCALARISED) else ["box"]))
    unknown = [key for key in options if key not in known]
    if unknown:
        raise ValueError(
            f"init_options has {unknown}, but init={name!r} takes {known or 'no options'}."
        )
    given = {"max_iter": _MAX_ITER, **options}
    parts = [
        kind(**{key: given[key] for key in own if key in given})
        for kind, own in zip(_METHODS[name], keys, strict=True)
    ]
    method = Mohyb(*parts) if name == "mohyb" else next(iter(parts), None)
    return method, _check_box(options.get("box", _BOX))


def _check_box(box: Any) -> tuple[float, float]:
    try:
        low, high = map(float, box)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise ValueError(f"box must be finite numbers (low, high) with low < high, got {box!r}.")
    return low, high


def _in_time(task: Callable[..., Outcome], *arguments: Any) -> Outcome | None:
    """Run one start, in any process, unless the deadline (its last argument) is past."""
    if arguments[-1].passed():
        return None
    with single_threaded_blas():
        return task(*arguments)


def _from_random_point(
    method: Moiht | Mospd | Mohyb | Mosd,
    problem: Objectives,
    s: int,
    box: tuple[float, float],
    seed: np.random.SeedSequence,
    deadline: Deadline,
) -> Outcome:
    x = project(np.random.default_rng(seed).uniform(*box, problem.n_variables), s)
    return method.solve(problem, x, s, deadline)
