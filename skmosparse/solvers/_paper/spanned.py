"""What both front descents share: their limit on objectives, and their result."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from skmosparse._model.interface import Objectives
from skmosparse.front import Front
from skmosparse.solvers._paper.crowding import spread_for_volume, spread_out

MAX_OBJECTIVES = 8


def check_objective_count(problem: Objectives) -> None:
    m = problem.n_objectives
    if m > MAX_OBJECTIVES:
        raise ValueError(
            f"The front descent searches along all 2^m subsets of the objectives, so it takes at "
            f"most {MAX_OBJECTIVES} objectives, got {m}. Merge some, or find single points with "
            "moiht or mohyb, which have no such limit."
        )


def origin_alone(problem: Objectives) -> Front:
    """The front when no variable may be used."""
    values = problem.objectives(np.zeros(problem.n_variables))
    return Front(sparse.csr_array((1, problem.n_variables)), values[None], 0, "converged")


def thinned(values: np.ndarray, scales: np.ndarray, n_points: int) -> np.ndarray:
    """At most `n_points` well spread rows of `values`, by rising last objective."""
    choose = spread_for_volume if values.shape[1] == 2 else spread_out
    chosen = choose((values - values.min(axis=0)) / scales, n_points)
    return chosen[np.lexsort(values[chosen].T)]


def as_rows(points: list[tuple[np.ndarray, np.ndarray]], n_variables: int) -> sparse.csr_array:
    """Stack points, each given as its variables and its values on them."""
    variables, entries = zip(*points, strict=True)
    rows = sparse.csr_array(
        (np.concatenate(entries), np.concatenate(variables), np.cumsum([0, *map(len, entries)])),
        shape=(len(points), n_variables),
    )
    rows.eliminate_zeros()
    return rows
