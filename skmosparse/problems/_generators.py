"""Random test problems."""

from __future__ import annotations

import numpy as np
from scipy.stats import ortho_group
from sklearn.utils import check_random_state

from skmosparse._runtime.checks import check_count, check_positive
from skmosparse.problems._quadratic import QuadraticProblem


def make_quadratic_problem(
    n: int,
    condition_number: float,
    *,
    n_objectives: int = 2,
    random_state: int | np.random.RandomState | None = 0,
) -> QuadraticProblem:
    """Draw convex quadratics like those of the paper's experiments.

    Each ``Q[j]`` has random eigenvectors and eigenvalues in geometric progression from 1 to
    `condition_number`, which is therefore its Lipschitz constant. Each ``c[j]`` is uniform on
    [−1, 1).

    Parameters
    ----------
    n : int
        The number of variables, at least 2.
    condition_number : float
        At least 1.
    n_objectives : int, default=2
        The number of quadratics.
    random_state : int, RandomState or None, default=0
        The seed, as in scikit-learn.

    Returns
    -------
    QuadraticProblem
        With `Q` of shape (n_objectives, n, n) and `c` of shape (n_objectives, n).

    Examples
    --------
    >>> make_quadratic_problem(10, 100, random_state=0).lipschitz.round(6).tolist()
    [100.0, 100.0]
    """
    n, m = check_count(n, "n", 2), check_count(n_objectives, "n_objectives")
    if check_positive(condition_number, "condition_number") < 1:
        raise ValueError(f"condition_number must be at least 1, got {condition_number!r}.")
    rng = check_random_state(random_state)
    axes = np.array([ortho_group.rvs(n, random_state=rng) for _ in range(m)])
    Q = axes * np.geomspace(1, condition_number, n) @ axes.transpose(0, 2, 1)
    return QuadraticProblem((Q + Q.transpose(0, 2, 1)) / 2, rng.uniform(-1, 1, (m, n)))
