"""The one driver: a first phase finds supports, and a second spreads a front along them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from skmosparse._checks import check_count, check_positive
from skmosparse._feasible import check_feasible
from skmosparse._runtime import Deadline, Run, progress_bar
from skmosparse._warn import warn
from skmosparse.front import Front
from skmosparse.problems import Problem
from skmosparse.problems._second_order import SecondOrderProblem
from skmosparse.solvers._starts import PAPER_STARTS, paper_start, super_supports
from skmosparse.solvers._steepest import steepest_front
from skmosparse.solvers._tuned.finish import DEFAULT_MAX_ITER, DEFAULT_TOL, empty_front
from skmosparse.solvers._tuned.newton import newton_front
from skmosparse.solvers._tuned.paths import Paths
from skmosparse.solvers._tuned.seeds import Seed, enter_seeds, leading_seeds
from skmosparse.solvers._tuned.swap import auto_starts, swap_search

_INITS = ("swap", *PAPER_STARTS)
_DESCENTS = ("newton", "steepest")


def sfsd(
    problem: Problem,
    s: int,
    *,
    init: str | ArrayLike | None = None,
    descent: str | None = None,
    n_points: int = 500,
    n_starts: int | Literal["auto"] = "auto",
    init_options: Mapping[str, Any] | None = None,
    max_time: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = 0,
    verbose: int = 0,
) -> Front:
    """Approximate the Pareto front of ``min (f_1, ..., f_m)`` subject to ``‖x‖₀ ≤ s``.

    This is Sparse Front Steepest Descent. The first phase finds good supports. The second spreads
    points along each support's own front, and compares across supports only at the end.

    Parameters
    ----------
    problem : Problem
    s : int
        The most non-zeros, or blocks of them, that a point may have.
    init : str or array-like of shape (k, n), optional
        The first phase: "swap", "mohyb", "moiht", "mospd", "mosd", "gss", "miqp", or feasible
        starting points. The default is "swap" for two convex objectives with Hessians, and
        otherwise "mohyb".
    descent : {"newton", "steepest"}, optional
        The second phase. The default is "newton" where "swap" is, and otherwise "steepest".
    n_points : int, default=500
        The most points to return.
    n_starts : int or "auto", default="auto"
        For "swap", the starts that a best support must survive at each weight ("auto" is 5 to 13).
        Otherwise the number of random points or of weights ("auto" is the paper's ``2n``, up to
        100, and fewer on very many variables).
    init_options : dict, optional
        Keyword arguments of the solver that `init` names, such as ``{"tau0": 100}``.
    max_time : float, optional
        Seconds after which to wind up and return the front so far, with a warning.
    tol : float, optional
        When a point counts as stationary. For "newton", the gain that a further step promises,
        relative to the objective (1e-6). For "steepest", see :doc:`/algorithms-paper`.
    max_iter : int, optional
        The most iterations of the second phase, and of Newton's method at a point (100).
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=0
    verbose : int, default=0
        If not zero, show a progress bar.

    Returns
    -------
    Front

    Warns
    -----
    ConvergenceWarning
        If the run ended at `max_time` or `max_iter`.

    Examples
    --------
    >>> import numpy as np
    >>> from skmosparse.problems import QuadraticProblem
    >>> problem = QuadraticProblem([np.eye(2), np.eye(2)], [[3, 2.5], [1, 0.5]])
    >>> sfsd(problem, s=1).x[[0, -1]].round(3)
    array([[1., 0.],
           [3., 0.]])
    """
    settings = Settings(s, init, descent, n_points, n_starts, init_options, tol, max_iter)
    seed, deadline = make_seed(random_state), Deadline.after(max_time, "max_time")
    with progress_bar(verbose, "sfsd") as advance, Run(deadline, n_jobs, advance).active() as run:
        front = solve(problem, settings, seed, run)
    warn_of_early_stop([front.stop_reason], deadline)
    return front


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `sfsd` that say what to compute."""

    s: int
    init: Any
    descent: str | None
    n_points: int
    n_starts: int | Literal["auto"]
    init_options: Mapping[str, Any] | None
    tol: float | None
    max_iter: int | None

    def __post_init__(self) -> None:
        check_count(self.s, "s")
        check_count(self.n_points, "n_points", minimum=2)
        if self.n_starts != "auto":
            check_count(self.n_starts, 'n_starts, unless "auto",')
        if self.tol is not None:
            check_positive(self.tol, "tol")
        if self.max_iter is not None:
            check_count(self.max_iter, "max_iter")
        if isinstance(self.init, str) and self.init not in _INITS:
            raise ValueError(f"init must be one of {_INITS} or an array, got {self.init!r}.")
        if self.descent not in (None, *_DESCENTS):
            raise ValueError(f"descent must be one of {_DESCENTS}, got {self.descent!r}.")


def make_seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31 - 1))
    return check_count(random_state, "random_state", minimum=0)


def warn_of_early_stop(reasons: Iterable[str], deadline: Deadline) -> None:
    for reason in sorted(set(reasons) - {"converged"}):
        cause = "a callback's request" if deadline.end == -np.inf else reason
        message = (
            f"The search stopped early, at {cause}. The front is feasible, but may be incomplete "
            "or not the best within reach."
        )
        warn(message, ConvergenceWarning)


def solve(problem: Problem, settings: Settings, seed: int, run: Run) -> Front:
    """Run both phases, within resources that the caller holds."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must come from skmosparse.problems, got {problem!r}.")
    smooth = problem._second_order()
    init, descent = _pairing(problem, smooth, settings)
    paths = None
    if smooth is not None:
        paths = Paths(smooth, smooth._blocks.n_to_choose(settings.s), run, settings.n_starts != 1)
        if smooth._is_ridge and not paths.n_blocks and not smooth._blocks.has_pinned_column:
            return empty_front(smooth, run)

    entropy = np.random.SeedSequence(seed)
    deadline = run.deadline.share(0.75 if descent == "newton" else 0.5)
    n_starts = None if settings.n_starts == "auto" else int(settings.n_starts)
    if paths is not None and isinstance(init, str) and init == "swap":
        late = swap_search(paths, n_starts or auto_starts(paths), entropy, deadline)
        seeds = [] if descent == "newton" else leading_seeds(paths)
    else:
        seeds, late = _paper_seeds(problem, init, settings, n_starts, entropy, run, deadline)

    if paths is not None and descent == "newton":
        if seeds:
            enter_seeds(paths, seeds)
        tol, max_iter = settings.tol or DEFAULT_TOL, settings.max_iter or DEFAULT_MAX_ITER
        front = newton_front(paths, n_points=settings.n_points, tol=tol, max_iter=max_iter)
    else:
        front = steepest_front(
            problem,
            seeds,
            n_points=settings.n_points,
            tol=settings.tol,
            max_iter=settings.max_iter,
            run=run,
        )
    return replace(front, stop_reason="max_time") if late else front


def _pairing(
    problem: Problem, smooth: SecondOrderProblem | None, settings: Settings
) -> tuple[Any, str]:
    default_init, default_descent = ("swap", "newton") if smooth else ("mohyb", "steepest")
    init = default_init if settings.init is None else settings.init
    descent = settings.descent or default_descent
    name = init if isinstance(init, str) else "an array"
    if smooth is None and (name == "swap" or descent == "newton"):
        raise ValueError(
            'init="swap" and descent="newton" need exactly two convex objectives with Hessians: '
            "a LogisticProblem, a LeastSquaresProblem or a pair of convex quadratics whose sum "
            "is bounded below. "
            'For this problem use init="mohyb", descent="steepest".'
        )
    if name != "swap" and not problem._counts_variables:
        raise ValueError(
            f"With {name} as init, s counts single coefficients: there can be no groups, no pinned "
            'features, and no more than two classes or one target. Use init="swap".'
        )
    if settings.init_options and name not in PAPER_STARTS:
        raise ValueError(f"With {name} as init there are no init_options.")
    return init, descent


def _paper_seeds(
    problem: Problem,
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
        points *= np.isin(np.arange(problem.n_variables), problem._usable)
    return super_supports(problem, s, points), late
