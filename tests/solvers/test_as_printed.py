"""descent="paper", against the paper's example and a plain transcription of its Algorithm 2."""

import warnings
from itertools import combinations

import moocore
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skmosparse.problems import FunctionProblem, QuadraticProblem, make_quadratic_problem
from skmosparse.solvers import sfsd
from skmosparse.stationarity import steepest_direction

EXAMPLE = QuadraticProblem([np.eye(2) / 100] * 2, np.array([[3, 2.5], [1, 0.5]]) / 100)


def printed(problem, s, init, max_iter, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # it is meant to end at max_iter
        front = sfsd(
            problem,
            s,
            init=init,
            descent="paper",
            descent_options=options,
            max_iter=max_iter,
            n_points=10_000,
        )
    assert (front.n_iter, front.stop_reason) == (max_iter, "max_iter")
    return front


def algorithm_2(problem, starts, n_iter, alpha0, delta, gamma):
    F, m = problem.objectives, problem.n_objectives
    subsets = [each for size in range(1, m + 1) for each in combinations(range(m), size)]
    steps = alpha0 * delta ** np.arange(200)

    def updated(X, z, J):
        beaten = {(y, K) for y, K in X if K == J and (F(z) <= F(y)).all() and (F(z) < F(y)).any()}
        return [each for each in X if each not in beaten and each != (z, J)] + [(z, J)]

    X = [(tuple(x), tuple(np.flatnonzero(x))) for x in starts]
    for _ in range(n_iter):
        for x, J in list(X):
            if (x, J) not in X:
                continue
            d, theta = steepest_direction(problem, x, J)
            if theta < -1e-14:
                a = next(a for a in steps if (F(x + a * d) <= F(x) + gamma * a * theta).all())
                X = updated(X, x := tuple(x + a * d), J)
            for subset in subsets:
                d, theta = steepest_direction(problem, x, J, objectives=subset)
                if theta < -1e-14 and (x, J) in X:
                    rivals = np.array([F(y) for y, K in X if K == J]) - 1e-13
                    a = next(a for a in steps if (F(x + a * d) < rivals).any(axis=1).all())
                    X = updated(X, tuple(x + a * d), J)
    values = moocore.filter_dominated(np.array([F(x) for x, _ in X]))
    return values[np.lexsort(values.T)]


@pytest.mark.parametrize(("options", "step"), [({}, 0.01), ({"alpha0": 30}, 0.3)])
def test_one_iteration_on_example_1(options, step):
    front = printed(EXAMPLE, 1, [[2, 0]], 1, **options)
    assert_allclose(front.x, [[2 - step, 0], [2, 0], [2 + step, 0]])


@pytest.mark.parametrize(("m", "n_iter"), [(2, 4), (3, 2)])
@pytest.mark.parametrize(("alpha0", "delta", "gamma"), [(1, 0.5, 1e-4), (2.5, 0.7, 0.9)])
def test_it_equals_a_transcription(m, n_iter, alpha0, delta, gamma):
    problem = make_quadratic_problem(5, 7, n_objectives=m)
    starts = np.array([[0.3, -0.2, 0.1, 0, 0], [0, 0, 0.2, 0.4, -0.1]])
    options = {"alpha0": alpha0, "delta": delta, "gamma": gamma}
    front = printed(problem, 3, starts, n_iter, crowding_quantile=0, **options)
    assert len(front) > 5
    assert_allclose(front.objectives, algorithm_2(problem, starts, n_iter, **options), atol=1e-12)


def test_a_higher_quantile_explores_from_fewer_points():
    problem, start = make_quadratic_problem(4, 3), [[0.1, 0.1, 0, 0]]
    few, some, all_ = (len(printed(problem, 2, start, 6, crowding_quantile=q)) for q in (1, 0.5, 0))
    assert few < some < all_


def test_without_max_iter_it_runs_to_max_time():
    with pytest.warns(ConvergenceWarning, match="max_time"):
        front = sfsd(EXAMPLE, 1, init=[[2, 0]], descent="paper", max_time=0.2, n_points=4)
    assert front.stop_reason == "max_time" and len(front) <= 4


def test_it_ends_where_nothing_can_move():
    front = sfsd(QuadraticProblem([np.eye(2)], [[3, 1]]), 1, init=[[1, 0]], descent="paper")
    assert front.converged
    assert_allclose(front.x, [[3, 0]])


def test_tol_is_the_least_theta_that_counts():
    front = sfsd(EXAMPLE, 1, init=[[2, 0]], descent="paper", tol=1e-4)  # each θ^I is −5e-5
    assert_allclose(front.x, [[2, 0]])


def test_a_wrong_jacobian_is_named():
    wrong = FunctionProblem(EXAMPLE.objectives, lambda x: -EXAMPLE.jacobian(x), 2)
    with pytest.raises(ValueError, match="Check the Jacobian"):
        sfsd(wrong, 1, init=[[-5, 0]], descent="paper")


@pytest.mark.parametrize(
    ("descent", "options", "message"),
    [
        ("paper", {"alpha0": 0}, "alpha0 must be"),
        ("paper", {"delta": 1}, "delta must be"),
        ("paper", {"gamma": -1}, "gamma must be"),
        ("paper", {"crowding_quantile": 1.5}, "crowding_quantile must be"),
        ("paper", {"beta": 1}, "keys among"),
        ("paper", 0.5, "must be a dict"),
        ("steepest", {"delta": 0.3}, 'Only descent="paper"'),
        (None, {"delta": 0.3}, 'Only descent="paper"'),
    ],
)
def test_bad_options_are_named(descent, options, message):
    with pytest.raises(ValueError, match=message):
        sfsd(EXAMPLE, 1, descent=descent, descent_options=options)
