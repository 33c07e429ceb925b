"""The solvers that return one point."""

import sys
import warnings
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skmosparse.problems import (
    FunctionProblem,
    LeastSquaresProblem,
    LogisticProblem,
    QuadraticProblem,
    make_quadratic_problem,
)
from skmosparse.solvers import gss, miqp, mohyb, moiht, mosd, mospd
from skmosparse.stationarity import is_l_stationary, satisfies_molz

FROM_A_POINT = [moiht, mospd, mohyb, mosd, gss]
PROBLEM = make_quadratic_problem(8, 10)
X0 = np.array([2, -2, 1.5, 0, 0, 0, 0, 0])


def recorded(problem, lipschitz=None):
    """The same objectives as functions, and the list of points where a gradient is taken."""
    visited = []

    def jac(x):
        visited.append(x)
        return problem.jacobian(x)

    wrapped = FunctionProblem(problem.objectives, jac, problem.n_variables, lipschitz)
    visited.clear()
    return wrapped, visited


def test_moiht_with_one_objective_is_plain_iht():
    problem = make_quadratic_problem(8, 10, n_objectives=1)
    wrapped, visited = recorded(problem, lipschitz=10)
    result = moiht(wrapped, X0, 3)
    assert len(visited) == result.n_iter + 1 > 10
    x = X0
    for point in visited:
        assert_allclose(point, x, atol=1e-12)
        x = x - (problem.Q[0] @ x - problem.c[0]) / 11
        x[np.argsort(np.abs(x))[:-3]] = 0


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(1.01, 2))
def test_moiht_decreases_every_objective_sufficiently(seed, m, margin):
    problem = make_quadratic_problem(8, 5, n_objectives=m, random_state=seed)
    wrapped, visited = recorded(problem)
    result = moiht(wrapped, X0, 3, L=5 * margin)
    falls = -np.diff([problem.objectives(x) for x in visited], axis=0)
    squares = (np.diff(visited, axis=0) ** 2).sum(axis=1)
    assert (falls >= (5 * margin - 5) / 2 * squares[:, None] - 1e-12).all()
    assert np.count_nonzero(visited, axis=1).max() <= 3
    assert is_l_stationary(problem, result.x, 3, 5 * margin)


def test_moiht_takes_the_same_steps_with_gurobi():
    problem = make_quadratic_problem(8, 2)
    native, gurobi = (moiht(problem, X0, 3, backend=each) for each in ("native", "gurobi"))
    assert native.n_iter == gurobi.n_iter
    assert_allclose(native.x, gurobi.x, atol=1e-9)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_moiht_backtracks_without_a_lipschitz_constant(scale):
    problem = QuadraticProblem(scale * PROBLEM.Q, scale * PROBLEM.c)
    tol = 1e-7 * scale**2
    result = moiht(recorded(problem)[0], X0, 3, tol=tol)
    # Doubling overshoots the paper's L by a factor of 2 at most.
    assert is_l_stationary(problem, result.x, 3, 22 * scale, tol=2 * tol)
    assert (result.objectives < problem.objectives(X0)).all()


def test_moiht_refuses_an_l_that_is_too_small():
    with pytest.raises(ValueError, match="larger L"):
        moiht(PROBLEM, X0, 3, L=0.1)


def test_a_large_first_penalty_ties_mospd_to_its_support_but_not_mohyb():
    problem = QuadraticProblem([np.eye(2), np.eye(2)], [[3, 0.6], [2, 0.5]])
    assert mospd(problem, [0, 0.5], 1).x[0] > 0
    assert mospd(problem, [0, 0.5], 1, tau0=100).x[0] == 0
    assert mohyb(problem, [0, 0.5], 1, tau0=100).x[0] > 0


def test_mospd_nears_the_molz_conditions_as_its_tolerances_shrink():
    result = mospd(PROBLEM, X0, 3, eps0=1e-5)
    assert satisfies_molz(PROBLEM, result.x, 3, tol=1e-4)


def test_mospd_stops_at_its_greatest_penalty():
    with pytest.warns(ConvergenceWarning, match="cap"):
        assert not mospd(PROBLEM, X0, 3, tau_factor=1e4, gap_tol=1e-300).converged


def test_mohyb_ends_l_stationary():
    assert is_l_stationary(PROBLEM, mohyb(PROBLEM, X0, 3).x, 3, 11)


@pytest.mark.parametrize("solver", [mohyb, mospd])
@pytest.mark.parametrize("seed", range(8))
def test_a_good_start_never_dominates_the_result(solver, seed):
    problem = make_quadratic_problem(10, 100, random_state=seed)
    start = gss(problem, np.zeros(10), 2)
    result = solver(problem, start.x, 2)
    change = result.objectives - start.objectives
    assert result.converged
    assert (change < 0).any() or not change.any()
    assert solver is mospd or is_l_stationary(problem, result.x, 2, 110)


def test_mosd_keeps_a_full_support_and_completes_a_short_one():
    result = mosd(PROBLEM, X0, 3)
    assert_array_equal(np.flatnonzero(result.x), [0, 1, 2])
    assert satisfies_molz(PROBLEM, result.x, 3)
    separable = QuadraticProblem([np.eye(4)], [[1, -3, 0.5, 2]])
    assert_allclose(mosd(separable, [0, 0, 9, 0], 2).x, [0, -3, 0.5, 0], atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_gss_ends_at_a_coordinate_wise_minimum(seed):
    problem = make_quadratic_problem(12, 100, random_state=seed)
    Q, c = problem.Q[0] + 3 * problem.Q[1], problem.c[0] + 3 * problem.c[1]
    x = gss(problem, np.zeros(12), 4, weights=[1, 3]).x
    assert np.count_nonzero(x) == 4
    for i in np.flatnonzero(x):
        base = np.where(np.arange(12) == i, 0, x)
        best = base @ Q @ base / 2 - c @ base - ((Q @ base - c) ** 2 / Q.diagonal()).max() / 2
        assert best >= x @ Q @ x / 2 - c @ x - 1e-7


def least_by_enumeration(Q, c, s):
    subsets = map(list, combinations(range(len(c)), s))
    return min(-c[J] @ np.linalg.pinv(Q[J][:, J]) @ c[J] / 2 for J in subsets)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_miqp_equals_enumeration(scale):
    problem = QuadraticProblem(PROBLEM.Q, scale * PROBLEM.c)
    weights = np.array([1, 0.3])
    truth = least_by_enumeration(np.tensordot(weights, problem.Q, 1), weights @ problem.c, 3)
    result = miqp(problem, 3, weights=weights)
    assert np.count_nonzero(result.x) == 3
    assert weights @ result.objectives == pytest.approx(truth, rel=1e-9, abs=0)


@pytest.mark.parametrize("n_samples", [5, 30])
def test_miqp_finds_the_best_subset_of_a_regression(n_samples):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(n_samples, 7)), rng.normal(size=n_samples)
    truth = (y @ y / 2 + least_by_enumeration(X.T @ X, X.T @ y, 2)) / n_samples
    result = miqp(LeastSquaresProblem(X, y), 2, weights=[1, 0])
    assert result.objectives[0] == pytest.approx(truth)


def test_miqp_names_an_alternative_when_it_cannot_work(monkeypatch):
    with pytest.raises(ValueError, match=r"quadratic.*gss"):
        miqp(LogisticProblem(np.eye(2), [0, 1]), 1)
    with pytest.raises(ValueError, match=r"convex.*gss"):
        miqp(QuadraticProblem([-np.eye(2)], [[1, 1]]), 1)
    with pytest.raises(ValueError, match="unbounded"):
        miqp(QuadraticProblem([np.diag([1, 0])], [[1, 1]]), 1)
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(ImportError, match=r"gurobipy.*gss"):
        miqp(PROBLEM, 3)


def test_gurobi_out_of_time_is_reported():
    with pytest.warns(ConvergenceWarning, match="max_time"):
        assert not miqp(make_quadratic_problem(30, 100), 8, max_time=1e-9).converged
    with pytest.warns(ConvergenceWarning, match="max_time"):
        assert not moiht(PROBLEM, X0, 3, backend="gurobi", max_time=1e-9).converged


@pytest.mark.parametrize("solver", FROM_A_POINT)
def test_the_result_is_feasible_and_the_input_unchanged(solver):
    x0 = X0.copy()
    result = solver(PROBLEM, x0, 3)
    assert result.converged
    assert np.count_nonzero(result.x) <= 3
    assert_array_equal(result.objectives, PROBLEM.objectives(result.x))
    assert_array_equal(x0, X0)
    assert not np.shares_memory(solver(PROBLEM, result.x, 3).x, result.x)


@pytest.mark.parametrize("solver", FROM_A_POINT)
def test_a_limit_beyond_the_variables_does_not_bind(solver):
    problem = QuadraticProblem([np.diag([1, 2, 3])], [[1, 2, 3]])
    assert_allclose(solver(problem, np.zeros(3), 9).x, 1, atol=0.2 if solver is mospd else 1e-2)


@pytest.mark.parametrize("solver", FROM_A_POINT)
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_time": 1e-9}])
def test_an_early_stop_warns(solver, limit):
    start = np.zeros(8) if solver is gss else X0
    with pytest.warns(ConvergenceWarning, match=next(iter(limit))) as caught:
        result = solver(PROBLEM, start, 3, **limit)
    assert not result.converged
    assert np.count_nonzero(result.x) <= 3
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("solver", FROM_A_POINT)
def test_a_wrong_jacobian_never_converges(solver):
    wrong = FunctionProblem(PROBLEM.objectives, lambda x: -PROBLEM.jacobian(x), 8)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(ConvergenceWarning, match="Check the Jacobian"):
            solver(wrong, X0, 3)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        (moiht, {"L": -1}),
        (moiht, {"tol": np.nan}),
        (mospd, {"tau_factor": 1}),
        (mospd, {"eps_factor": 2}),
        (mohyb, {"tau0": 0}),
        (mosd, {"max_iter": 0}),
        (mosd, {"max_time": -1}),
        (gss, {"weights": [0, 0]}),
        (gss, {"weights": [1, -1]}),
        (gss, {"weights": [1]}),
    ],
)
def test_a_bad_option_is_named(solver, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        solver(PROBLEM, X0, 3, **options)


@pytest.mark.parametrize("solver", FROM_A_POINT)
def test_an_infeasible_start_is_refused(solver):
    with pytest.raises(ValueError, match="x0 has 3 non-zeros"):
        solver(PROBLEM, X0, 2)
