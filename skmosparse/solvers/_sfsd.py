"""The public face of the driver."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.progress import progress_bar
from skmosparse._runtime.run import Run
from skmosparse.front import Front
from skmosparse.problems._base import Problem, objectives_of
from skmosparse.solvers._driver import find_front
from skmosparse.solvers._settings import Settings, make_seed, warn_of_early_stop


def sfsd(
    problem: Problem,
    s: int,
    *,
    init: str | ArrayLike | None = None,
    descent: str | None = None,
    n_points: int = 500,
    n_starts: int | Literal["auto"] = "auto",
    init_options: Mapping[str, Any] | None = None,
    descent_options: Mapping[str, Any] | None = None,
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
        The first phase: "swap", "mixed", "mohyb", "moiht", "mospd", "mosd", "gss", "miqp", or
        feasible starting points. The default is "swap" for two convex objectives with Hessians,
        and otherwise "mixed". Neither depends on the units of the objectives or the variables.
    descent : {"newton", "steepest", "paper"}, optional
        The second phase. The default is "newton" where "swap" is, and otherwise "steepest".
        "paper" is the paper's Algorithm 2 as printed, which runs to `max_iter` or `max_time`.
    n_points : int, default=500
        The most points to return.
    n_starts : int or "auto", default="auto"
        For "swap", the starts that a best support must survive at each weight ("auto" is 3 to 13).
        Otherwise the number of random points or of weights: "auto" is 24 for "mixed", and for the
        rest the paper's ``2n``, up to 100, and fewer on very many variables.
    init_options : dict, optional
        Keyword arguments of the solver that `init` names, such as ``{"tau0": 100}``.
    descent_options : dict, optional
        For ``descent="paper"``: the line searches' ``alpha0`` (1), ``delta`` (0.5) and ``gamma``
        (1e-4), and ``crowding_quantile`` (0.95; at 0 every point takes partial steps).
    max_time : float, optional
        Seconds after which to wind up and return the front so far, with a warning.
    tol : float, optional
        When a point counts as stationary. For "newton", the gain that a further step promises,
        relative to the objective (1e-6). For the others, see
        :doc:`/research/algorithms-paper`.
    max_iter : int, optional
        The most iterations of the second phase, and of Newton's method at a point: 100 for
        "newton", 1000 for "steepest", and for "paper" 20, or no limit if there is a `max_time`.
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
        If the run ended at `max_time` or `max_iter`, or stalled. For ``descent="paper"``,
        `max_iter` is the normal end.

    Examples
    --------
    >>> import numpy as np
    >>> from skmosparse.problems import QuadraticProblem
    >>> problem = QuadraticProblem([np.eye(2), np.eye(2)], [[3, 2.5], [1, 0.5]])
    >>> sfsd(problem, s=1).x[[0, -1]].round(3)
    array([[1., 0.],
           [3., 0.]])
    """
    settings = Settings(
        s=s,
        init=init,
        descent=descent,
        n_points=n_points,
        n_starts=n_starts,
        init_options=init_options,
        tol=tol,
        max_iter=max_iter,
        descent_options=descent_options,
    )
    seed, deadline = make_seed(random_state), Deadline.after(max_time, "max_time")
    with progress_bar(verbose, "sfsd") as advance, Run(deadline, n_jobs, advance).active() as run:
        front = find_front(objectives_of(problem), settings, seed, run)
    if not settings.ends_normally(front.stop_reason):
        warn_of_early_stop([front.stop_reason], deadline)
    return front
