"""The optimality conditions, against the paper's example and enumeration."""

import sys
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from skmosparse._steps import l_step
from skmosparse._steps.simplex import simplex_weights
from skmosparse.problems import (
    FunctionProblem,
    LeastSquaresProblem,
    QuadraticProblem,
    make_quadratic_problem,
)
from skmosparse.solvers import moiht, mosd
from skmosparse.stationarity import (
    is_l_stationary,
    is_pareto_stationary,
    moiht_step,
    satisfies_molz,
    steepest_direction,
    theta_l,
)

EXAMPLE = QuadraticProblem([np.eye(2), np.eye(2)], [[3, 2.5], [1, 0.5]])


def linear(gradients):
    gradients = np.asarray(gradients, dtype=float)
    return FunctionProblem(lambda x: gradients @ x, lambda x: gradients, gradients.shape[1])


def random_case(rng, m, n=6):
    s = int(rng.integers(1, n - 1))
    x = np.zeros(n)
    nonzero = rng.permutation(n)[: rng.integers(0, s + 1)]
    x[nonzero] = rng.normal(size=len(nonzero)) / 2
    return rng.normal(size=(m, n)), x, s


def primal_value(gradients, x, L, support):
    """The step's problem on one support, in its primal form, by SciPy."""

    def step(z):
        point = np.zeros(len(x))
        point[list(support)] = z[1:]
        return point - x

    found = minimize(
        lambda z: z[0] + L / 2 * step(z) @ step(z),
        np.zeros(len(support) + 1),
        constraints={"type": "ineq", "fun": lambda z: z[0] - gradients @ step(z)},
        method="SLSQP",
        options={"ftol": 1e-12},
    )
    d = step(found.x)
    return (gradients @ d).max() + L / 2 * d @ d


@pytest.mark.parametrize(
    ("L", "counts"), [(0.75, (21, 0)), (1.01, (41, 0)), (1.25, (41, 11)), (2, (41, 41))]
)
def test_example_1_of_the_paper(L, counts):
    best = [[t, 0] for t in np.linspace(1, 3, 41)]
    local = [[0, t] for t in np.linspace(0.5, 2.5, 41)]
    found = tuple(sum(is_l_stationary(EXAMPLE, x, 1, L) for x in part) for part in (best, local))
    assert found == counts
    assert all(is_pareto_stationary(EXAMPLE, x, 1) for x in best + local)
    assert all(satisfies_molz(EXAMPLE, x, 1) for x in best + local)


@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_theta_l_equals_enumeration_and_gurobi(m):
    rng = np.random.default_rng(m)
    for _ in range(12):
        gradients, x, s = random_case(rng, m)
        L = rng.uniform(0.3, 3)
        truth = min(primal_value(gradients, x, L, each) for each in combinations(range(6), s))
        for backend in ("native", "gurobi"):
            found = theta_l(linear(gradients), x, s, L, backend=backend)
            assert found == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("m", [2, 3])
def test_theta_l_equals_gurobi_beyond_enumeration(m):
    rng = np.random.default_rng(m)
    for scale in (1e-6, 1, 1e6):
        gradients, x = rng.normal(size=(m, 30)), np.zeros(30)
        x[:6] = rng.normal(size=6) / 3
        native, gurobi = (
            theta_l(linear(scale * gradients), x, 6, scale, backend=backend)
            for backend in ("native", "gurobi")
        )
        assert native < 0
        assert native == pytest.approx(gurobi, rel=1e-6)


@pytest.mark.parametrize("units", [[1e8, 1], [1e-4, 1e4], [1e6, 1, 1e-6]])
def test_gurobi_is_exact_on_objectives_of_very_different_scales(units):
    for seed in range(30):
        gradients = np.random.default_rng(seed).normal(size=(len(units), 7)) * np.c_[units]
        x, L = np.zeros(7), max(units)
        supports = map(np.array, combinations(range(7), 3))
        truth = min(l_step.step_on_support(gradients, x, L, each).theta for each in supports)
        found = theta_l(linear(gradients), x, 3, L, backend="gurobi")
        assert found == pytest.approx(truth, rel=1e-5, abs=0)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.integers(2, 4))
def test_the_search_is_exact_among_ties(seed, m):
    rng = np.random.default_rng(seed)
    gradients, x, s = random_case(rng, m)
    gradients, x = gradients.round(), (2 * x).round()
    supports = [np.array(each) for each in combinations(range(6), s)]
    truth = min(l_step.step_on_support(gradients, x, 1.0, each).theta for each in supports)
    step = l_step.l_step(gradients, x, s, 1.0)
    d = step.point - x
    assert np.count_nonzero(step.point) <= s
    assert (gradients @ d).max() + d @ d / 2 == pytest.approx(truth, abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, 10**6), st.integers(2, 8), st.integers(1, 6), st.booleans())
def test_simplex_weights_close_the_duality_gap(seed, m, n, with_offsets):
    rng = np.random.default_rng(seed)
    gradients = rng.normal(size=(m, n)) * 10.0 ** rng.integers(-2, 3, size=(m, 1))
    offsets = rng.normal(size=m) * with_offsets
    weights = simplex_weights(gradients @ gradients.T, offsets)
    d = -weights @ gradients
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    primal, dual = (gradients @ d + offsets).max() + d @ d / 2, offsets @ weights - d @ d / 2
    assert primal == pytest.approx(dual, abs=1e-8)


@pytest.mark.parametrize("m", [2, 3])
def test_incomplete_supports_against_enumeration(m):
    rng, verdicts = np.random.default_rng(m), set()
    for _ in range(25):
        gradients = rng.integers(-1, 2, size=(m, 5)).astype(float)
        gradients[1] = np.where(rng.random(5) < 0.7, -gradients[0], gradients[1])
        x = np.array([rng.integers(2), 0, 0, 0, 0])
        passes = [
            primal_value(gradients, np.zeros(5), 1, each) > -1e-6
            for each in combinations(range(5), 3)
            if 0 in each or not x[0]
        ]
        assert is_pareto_stationary(linear(gradients), x, 3) == all(passes)
        assert satisfies_molz(linear(gradients), x, 3) == any(passes)
        verdicts.add((all(passes), any(passes)))
    assert len(verdicts) == 3


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 4))
def test_each_condition_implies_the_next(seed, m, s):
    problem = make_quadratic_problem(6, 4, n_objectives=m, random_state=seed)
    L, origin = 4.4, np.zeros(6)
    strong = moiht(problem, origin, s).x
    assert is_l_stationary(problem, strong, s, L)
    for x in (strong, mosd(problem, origin, s).x, mosd(problem, origin, 1).x, origin):
        pareto = is_pareto_stationary(problem, x, s)
        assert pareto or not is_l_stationary(problem, x, s, L)
        assert satisfies_molz(problem, x, s) or not pareto


@pytest.mark.parametrize(
    ("x", "s", "L", "message"),
    [
        ([1, 1], 1, 1, "2 non-zeros, more than s=1"),
        ([1, 0, 0], 1, 1, r"shape \(2,\)"),
        ([np.nan, 0], 1, 1, "NaN"),
        ([1j, 0], 1, 1, "real"),
        ([1, 0], 0, 1, "s must be an integer"),
        ([1, 0], 2.5, 1, "s must be an integer"),
        ([1, 0], 1, 0, "L must be a finite positive"),
    ],
)
def test_bad_input_is_named(x, s, L, message):
    with pytest.raises(ValueError, match=message):
        theta_l(EXAMPLE, x, s, L)


def test_groups_and_non_problems_are_refused():
    grouped = LeastSquaresProblem(np.eye(3), [1.0, 2, 3], feature_groups=[0, 0, 1])
    for condition in (is_pareto_stationary, satisfies_molz):
        with pytest.raises(ValueError, match="init='swap'"):
            condition(grouped, np.zeros(3), 1)
        with pytest.raises(TypeError, match="FunctionProblem"):
            condition(np.sum, np.zeros(3), 1)


def test_an_unfinished_search_is_an_error(monkeypatch):
    monkeypatch.setattr(l_step, "MAX_NODES", 1)
    gradients = np.random.default_rng(0).normal(size=(4, 20))
    with pytest.raises(RuntimeError, match="passed its limit"):
        theta_l(linear(gradients), np.zeros(20), 4, 1)


def test_missing_gurobi_names_the_native_back_end(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(ImportError, match=r"gurobipy.*backend='native'"):
        theta_l(EXAMPLE, [1, 0], 1, 1, backend="gurobi")
    with pytest.raises(ValueError, match="backend must be"):
        theta_l(EXAMPLE, [1, 0], 1, 1, backend="cplex")


def test_the_licence_limit_names_the_native_back_end():
    problem = linear(np.random.default_rng(0).normal(size=(1, 300)))
    try:
        theta_l(problem, np.zeros(300), 3, 1, backend="gurobi")
    except RuntimeError as error:
        assert "size limit" in str(error)
        assert "backend='native'" in str(error)
    else:
        pytest.skip("This Gurobi licence has no size limit.")


@pytest.mark.parametrize("objectives", [None, [1], [0, 2], [True, True, False]])
def test_steepest_directions_equal_the_primal_solution(objectives):
    rng = np.random.default_rng(0)
    gradients, support = rng.normal(size=(3, 6)), [4, 0, 3, 5]
    rows = gradients if objectives is None else gradients[objectives]
    x = np.array([1.0, 0, 0, -2, 0, 0])
    d, theta = steepest_direction(linear(gradients), x, support, objectives=objectives)
    assert not d[[1, 2]].any()
    assert theta == pytest.approx(primal_value(rows, x, 1, support), abs=1e-7)
    assert theta == pytest.approx((rows @ d).max() + d @ d / 2)


@pytest.mark.parametrize(
    ("support", "objectives", "message"),
    [
        ([1], None, r"lacks \[0\]"),
        ([0, 0], None, "support must be"),
        ([0, 2], None, "support must be"),
        ([0.0], None, "support must be"),
        ([True], None, "support must be"),
        ([0], [], "objectives must be"),
        ([0], [-1], "objectives must be"),
    ],
)
def test_a_bad_support_or_subset_is_named(support, objectives, message):
    with pytest.raises(ValueError, match=message):
        steepest_direction(EXAMPLE, [2, 0], support, objectives=objectives)


def test_moiht_can_be_rebuilt_from_its_step():
    problem, x = make_quadratic_problem(8, 5), np.array([2, -2, 1.5, 0, 0, 0, 0, 0])
    expected = moiht(problem, x, 3, L=5.5)
    for _ in range(expected.n_iter):
        d, theta = moiht_step(problem, x, 3, 5.5)
        assert theta == pytest.approx((problem.jacobian(x) @ d).max() + 5.5 / 2 * d @ d)
        x = x + d
        assert np.count_nonzero(x) <= 3
    assert x == pytest.approx(expected.x)
