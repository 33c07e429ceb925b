"""The paper's starts and its front descent, through sfsd."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run
from skmosparse.metrics import gamma_spread, hypervolume, purity
from skmosparse.problems import (
    FunctionProblem,
    LeastSquaresProblem,
    LogisticProblem,
    QuadraticProblem,
    make_quadratic_problem,
)
from skmosparse.problems._base import objectives_of
from skmosparse.solvers import sfsd
from skmosparse.solvers._paper.crowding import spread_for_volume, spread_out
from skmosparse.solvers._starts import PAPER_STARTS, paper_start, super_supports
from skmosparse.stationarity import satisfies_molz

PROBLEM = make_quadratic_problem(6, 10)


def steepest(problem, s, init="mohyb", n_points=50, **options):
    return sfsd(problem, s, init=init, descent="steepest", n_points=n_points, **options)


def every_support(n, s):
    return np.array([np.isin(np.arange(n), each) for each in combinations(range(n), s)]) * 1.0


def enumerated_front(problem, s, weights):
    """The minimisers of weighted sums of quadratics on every support."""
    values = []
    for J in map(np.flatnonzero, every_support(problem.n_variables, s)):
        Q, c = problem.Q[:, J][:, :, J], problem.c[:, J]
        x = np.linalg.solve(np.tensordot(weights, Q, 1), (weights @ c)[..., None])[..., 0]
        values.append(np.einsum("ka,jab,kb->kj", x, Q, x) / 2 - x @ c.T)
    values = np.vstack(values)
    return values, values.max(axis=0)


def regression(n_samples=40, n_features=5):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_samples, n_features))
    return X, X @ rng.normal(size=n_features) + rng.normal(size=n_samples)


@pytest.mark.parametrize("init", PAPER_STARTS)
def test_every_start_nears_the_enumerated_front(init):
    shares = np.linspace(0, 1, 500)
    truth, corner = enumerated_front(PROBLEM, 2, np.column_stack([shares, 1 - shares]))
    front = steepest(PROBLEM, 2, init, n_points=100, n_starts=40)
    assert front.converged
    assert 50 <= len(front) <= 100
    assert hypervolume(front, corner) > 0.99 * hypervolume(truth, corner)


def test_one_point_spans_the_segment_of_example_1():
    example = QuadraticProblem([np.eye(2), np.eye(2)], [[3, 2.5], [1, 0.5]])
    front = steepest(example, 1, np.array([[-5.0, 0], [0, 1]]))
    assert_allclose(front.x[[0, -1]], [[1, 0], [3, 0]], atol=1e-6)
    assert not front.x[:, 1].any()
    assert gamma_spread(front) < 3 * 2 / 50


def test_a_dominated_start_is_still_followed_on_its_own_support():
    crossing = QuadraticProblem([np.eye(2), np.eye(2)], [[2, 1], [1, 2]])
    front = steepest(crossing, 1, np.array([[1.5, 0], [0, 30]]))
    assert_allclose(front.x[[0, -1]], [[0, 2], [2, 0]], atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 5), st.sampled_from([1, 30, 1000]))
def test_final_points_are_feasible_sorted_non_dominated_and_molz(seed, m, s, condition):
    problem = make_quadratic_problem(5, condition, n_objectives=m, random_state=seed)
    front = steepest(problem, s, n_points=20, n_starts=3)
    assert front.converged
    assert len(front) <= 20
    assert front.supports.sum(axis=1).max() <= s
    assert (np.diff(front.objectives[:, -1]) >= 0).all()
    assert purity(front, front) == 1
    assert_allclose(front.objectives, [problem.objectives(x) for x in front.x], atol=1e-12)
    assert all(satisfies_molz(problem, x, s) for x in front.x)


def test_three_objectives_near_the_enumerated_front():
    problem = make_quadratic_problem(5, 5, n_objectives=3)
    truth, corner = enumerated_front(problem, 2, np.random.default_rng(0).dirichlet([0.7] * 3, 999))
    front = steepest(problem, 2, every_support(5, 2), n_points=300)
    assert hypervolume(front, corner) > 0.98 * hypervolume(truth, corner)


@pytest.mark.parametrize("init", PAPER_STARTS[:-1])
def test_a_concave_front_is_covered(init):
    # Fonseca and Fleming's problem. No weighted sum reaches the middle of its front.
    centres = np.array([[0.8, 0.6, 0], [-0.8, -0.6, 0]])

    def bumps(x):
        return np.exp(-((x - centres) ** 2).sum(axis=1))

    problem = FunctionProblem(
        lambda x: 1 - bumps(x), lambda x: 2 * (x - centres) * bumps(x)[:, None], 3
    )
    front = steepest(problem, 2, init, n_starts=12)
    assert_allclose(np.sqrt(-np.log1p(-front.objectives)).sum(axis=1), 2, atol=1e-5)
    assert front.objectives.min(axis=0).max() < 1e-5
    assert gamma_spread(front) < 0.07


def test_a_front_with_holes_still_converges():
    centres = np.random.default_rng(0).normal(size=(2, 4))
    problem = FunctionProblem(
        lambda x: ((x - centres) ** 2 / 2 + 0.6 * np.cos(5 * (x - centres))).sum(axis=1),
        lambda x: x - centres - 3 * np.sin(5 * (x - centres)),
        4,
    )
    front = sfsd(problem, 2, n_points=50)
    assert front.converged
    assert all(satisfies_molz(problem, x, 2) for x in front.x)


@pytest.mark.parametrize("factors", [(1e8, 1), (1e-8, 1e8), (1e-10, 1e-10)])
def test_the_scale_of_each_objective_does_not_matter(factors):
    factors, starts = np.array(factors), every_support(6, 2)
    scaled = QuadraticProblem(PROBLEM.Q * factors[:, None, None], PROBLEM.c * factors[:, None])
    plain = steepest(PROBLEM, 2, starts)
    corner = plain.objectives.max(axis=0)
    found = steepest(scaled, 2, starts).objectives / factors
    assert hypervolume(found, corner) == pytest.approx(hypervolume(plain, corner), rel=5e-3)


@pytest.mark.parametrize("scales", [1, 1e7, 1e-7, np.logspace(-3, 4, 5)])
def test_a_ridge_path_runs_from_zero_to_least_squares(scales):
    X, y = regression()
    front = steepest(LeastSquaresProblem(X * scales, y), 5, n_starts=2)
    assert not front.x[0].any()
    assert_allclose(front.x[-1] * scales, np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-3)
    assert gamma_spread(front.objectives / np.ptp(front.objectives, axis=0)) < 0.1


def test_separable_data_give_a_finite_front():
    X, _ = regression()
    front = steepest(LogisticProblem(X, X[:, 0] > X[:, 1]), 2, "gss")
    assert front.converged
    assert np.isfinite(front.x).all()
    assert front.objectives[-1, 0] < 1e-5


@pytest.mark.parametrize("init", PAPER_STARTS)
def test_constant_columns_are_never_chosen(init):
    X, y = regression()
    X[:, 1:4] = 7
    front = steepest(LeastSquaresProblem(X, y, fit_intercept=True), 3, init, n_points=5)
    assert_array_equal(front.supports.any(axis=0), [True, False, False, False, True])
    empty = steepest(LeastSquaresProblem(X[:, 1:4], y, fit_intercept=True), 2, init)
    assert_array_equal(empty.x, [[0, 0, 0]])


@pytest.mark.parametrize("init", ["mixed", "mohyb", "gss"])
def test_workers_do_not_change_the_front(init):
    one, two = (steepest(PROBLEM, 3, init, n_starts=12, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert_array_equal(one.x, two.x)


@pytest.mark.parametrize("name", PAPER_STARTS)
def test_a_start_out_of_time_still_gives_a_point(name):
    seed = np.random.SeedSequence(0)
    points, cut_short = paper_start(
        objectives_of(PROBLEM),
        2,
        name,
        n_starts=None,
        options={},
        seed=seed,
        run=Run(),
        deadline=Deadline(0),
    )
    assert cut_short
    assert points.shape == (1, 6)
    assert np.count_nonzero(points) <= 2


def test_thinning_gains_volume_without_widening_a_gap():
    t = np.linspace(0, 1, 130)
    values = np.column_stack([t**3, (1 - t) ** 3])
    even, chosen = (values[choose(values, 50)] for choose in (spread_out, spread_for_volume))
    assert len(chosen) == 50
    assert_array_equal(chosen[[0, -1]], values[[0, -1]])
    assert hypervolume(chosen, [1, 1]) > hypervolume(even, [1, 1])
    widest = [
        np.linalg.norm(np.diff(v[v[:, 0].argsort()], axis=0), axis=1).max() for v in (chosen, even)
    ]
    assert widest[0] <= widest[1]


def test_super_supports_follow_the_steepest_feasible_direction():
    # Variable 1 has the largest gradients, but they conflict.
    problem = QuadraticProblem([np.eye(4)] * 2, [[1, 9, 0.1, 2], [1, -9, 0.1, 2]])
    points = np.array([[1.0, 0, 0, 0], [0, 3, 4, 0]])
    (short, short_x), (full, full_x) = super_supports(objectives_of(problem), 2, points)
    assert (short.tolist(), short_x.tolist()) == ([0, 3], [1, 0])
    assert (full.tolist(), full_x.tolist()) == ([1, 2], [3, 4])


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_time": 1e-9}])
def test_an_early_stop_warns_and_says_why(limit):
    with pytest.warns(ConvergenceWarning):
        front = steepest(PROBLEM, 2, **limit)
    assert front.stop_reason == next(iter(limit))
    assert len(front) >= 1


def test_a_kink_is_reported_as_a_stall():
    centres = np.array([[1, 2.0], [-1, 0.5]])
    mixing = np.array([[1, 0.3], [-0.8, 1], [0.5, 0.5]])
    problem = FunctionProblem(
        lambda x: np.abs((x - centres) @ mixing.T).sum(axis=1),
        lambda x: np.sign((x - centres) @ mixing.T) @ mixing,
        2,
    )
    with pytest.warns(ConvergenceWarning, match="stalled.*kink"):
        front = steepest(problem, 2, np.array([[3.0, -2]]), n_points=5)
    assert front.stop_reason == "stalled" and not front.converged


def test_a_start_on_a_plateau_is_rescued_by_the_origin():
    centres = np.array([[0.6, 0.8], [-0.6, -0.8]])

    def bells(x):
        return np.exp(-((x - centres) ** 2).sum(axis=1))

    problem = FunctionProblem(
        lambda x: 1 - bells(x), lambda x: 2 * (x - centres) * bells(x)[:, None], 2
    )
    front = steepest(problem, 2, np.array([[8.0, -6]]))
    assert_allclose(front.x[[0, -1]], centres[::-1], atol=1e-4)


def test_a_wrong_jacobian_never_converges():
    wrong = FunctionProblem(PROBLEM.objectives, lambda x: -PROBLEM.jacobian(x), 6)
    with pytest.raises(ValueError, match="Check the Jacobian"):
        steepest(wrong, 2, n_starts=2)


def test_an_unbounded_objective_is_refused():
    problem = FunctionProblem(lambda x: [x.sum(), x @ x], lambda x: [np.ones(3), 2 * x], 3)
    with pytest.raises(ValueError, match="bounded below"):
        steepest(problem, 2, n_starts=2)


def test_too_many_objectives_are_refused():
    with pytest.raises(ValueError, match="at most 8 objectives"):
        steepest(make_quadratic_problem(3, 1, n_objectives=9), 1, n_starts=1)


@pytest.mark.parametrize(
    ("init", "options", "message"),
    [
        ("moiht", {"tau0": 100}, r"\['tau0'\], but init='moiht' takes"),
        ("miqp", {"box": (0, 1)}, "no options"),
        ("mohyb", {"tau0": -1}, "tau0 must be"),
        ("mosd", {"box": (1, 0)}, "box must be"),
        ("mosd", {"box": 3}, "box must be"),
    ],
)
def test_bad_init_options_are_named(init, options, message):
    with pytest.raises(ValueError, match=message):
        steepest(PROBLEM, 2, init, init_options=options)
