"""Everything that calls Gurobi: the paper's two mixed-integer programs.

Only a support is taken from each, and the point on it is solved exactly. Gurobi's tolerances would
otherwise leave small non-zeros outside it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from skmosparse._runtime.deadline import Deadline
from skmosparse._steps.l_step import Step, l_step, step_on_support

_NATIVE_STEP = "Use backend='native', which is exact too and needs no licence."
_NATIVE_SCALARISATION = "Use gss (init='gss' in sfsd), or init='swap': they need no licence."


def step_solver(backend: str) -> Any:
    """The function that solves the step of MOIHT with this back end."""
    if backend not in ("native", "gurobi"):
        raise ValueError(f"backend must be 'native' or 'gurobi', got {backend!r}.")
    return l_step if backend == "native" else gurobi_l_step


def gurobi_l_step(
    jacobian: np.ndarray, x: np.ndarray, s: int, L: float, deadline: Deadline | None = None
) -> Step:
    """Solve the problem that defines θ_L in the paper's big-M form."""
    # A step of value θ ≤ 0 is no longer than twice this. It is the unit of length below, so
    # that Gurobi's absolute tolerances become relative ones.
    unit = float(np.linalg.norm(jacobian, axis=1).min()) / L
    stay = step_on_support(jacobian, x, L, np.flatnonzero(x))
    with _model(_NATIVE_STEP, deadline) as (gp, model):
        if unit == 0:
            return stay
        start = np.clip(x / unit, -3, 3)  # no step can bring a larger entry to zero
        step = model.addMVar(len(x), lb=-2, ub=2)
        slope = model.addMVar(1, lb=-gp.GRB.INFINITY)
        used = model.addMVar(len(x), vtype=gp.GRB.BINARY)
        big_m = np.abs(start) + 2
        # Each row has unit length, or those tolerances would suit only one objective's scale.
        lengths = np.linalg.norm(jacobian, axis=1)
        for gradient, length in zip(jacobian, lengths, strict=True):
            model.addConstr((gradient / length) @ step <= L * unit / length * slope.sum())
        model.addConstr(start + step <= big_m * used)
        model.addConstr(start + step >= -big_m * used)
        model.addConstr(used.sum() <= s)
        model.setObjective(slope.sum() + 0.5 * (step @ step))
        exact = _optimise(gp, model, _NATIVE_STEP)
        if model.SolCount == 0:
            return stay._replace(exact=False)
        found = step_on_support(jacobian, x, L, np.flatnonzero(used.X > 0.5))
    return (found if found.theta < stay.theta else stay)._replace(exact=exact)


def best_quadratic_support(
    Q: np.ndarray, c: np.ndarray, s: int, bounds: np.ndarray, deadline: Deadline
) -> tuple[np.ndarray, bool]:
    """The support that minimises ``½xᵀQx − cᵀx`` with ``|x| ≤ bounds``, and if that is proved."""
    with _model(_NATIVE_SCALARISATION, deadline) as (gp, model):
        x = model.addMVar(len(c), lb=-bounds, ub=bounds)
        unused = model.addMVar(len(c), vtype=gp.GRB.BINARY)
        # Unlike a big-M constraint, this stays valid where no bound on x is known.
        for pair in zip(x.tolist(), unused.tolist(), strict=True):
            model.addSOS(gp.GRB.SOS_TYPE1, list(pair))
        model.addConstr(unused.sum() >= len(c) - s)
        model.setObjective(0.5 * (x @ Q @ x) - c @ x)
        exact = _optimise(gp, model, _NATIVE_SCALARISATION)
        return (np.flatnonzero(unused.X < 0.5) if model.SolCount else np.arange(0)), exact


@contextmanager
def _model(alternative: str, deadline: Deadline | None) -> Iterator[tuple[Any, Any]]:
    """Yield gurobipy and a silent model, and explain any error that Gurobi raises."""
    try:
        import gurobipy as gp
    except ImportError as error:
        raise ImportError(
            f"This needs gurobipy, which is not installed (pip install gurobipy). {alternative}"
        ) from error
    parameters = {"OutputFlag": 0, "Threads": 1, "MIPGap": 1e-9, "IntFeasTol": 1e-8}
    if deadline is not None and math.isfinite(deadline.remaining()):
        parameters["TimeLimit"] = deadline.remaining()
    try:
        with gp.Env(params=parameters) as env, gp.Model(env=env) as model:
            yield gp, model
    except gp.GurobiError as error:
        too_large = error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED
        cause = "The problem is past your Gurobi licence's size limit" if too_large else None
        raise RuntimeError(f"{cause or f'Gurobi failed: {error}'}. {alternative}") from error


def _optimise(gp: Any, model: Any, alternative: str) -> bool:
    """Return True at a proved optimum and False at the time limit. Anything else raises."""
    model.optimize()
    status = gp.GRB.Status
    if model.Status == status.INTERRUPTED:  # Gurobi catches Ctrl-C itself
        raise KeyboardInterrupt
    if model.Status in (status.UNBOUNDED, status.INF_OR_UNBD):
        raise ValueError("The weighted sum of the objectives is unbounded below.")
    if model.Status not in (status.OPTIMAL, status.TIME_LIMIT):
        raise RuntimeError(f"Gurobi stopped with status {model.Status}. {alternative}")
    return bool(model.Status == status.OPTIMAL)
