"""Objectives given as functions, and the generator of random quadratics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmosparse.problems import FunctionProblem, make_quadratic_problem
from skmosparse.solvers import gss, mohyb, mosd, sfsd

CENTRES = np.array([[3, 2.5, 0.2], [1, 0.5, -0.1]])


def fun(x):
    return ((x - CENTRES) ** 2).sum(axis=1) / 2


def jac(x):
    return x - CENTRES


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda x: [np.nan, 1], jac, 3), "fun returned NaN"),
        ((lambda x: [-np.inf, 1], jac, 3), "bounded below"),
        ((lambda x: np.ones((2, 1)), jac, 3), "one value for each objective"),
        ((lambda x: None, jac, 3), "real numbers, got None"),
        ((lambda x: [1j, 1], jac, 3), "real numbers"),
        ((fun, lambda x: jac(x).T, 3), r"jac must return shape \(2, 3\).*got \(3, 2\)"),
        ((fun, lambda x: x, 3), r"jac must return shape \(2, 3\)"),
        ((fun, lambda x: [x, x[1:]], 3), "different lengths"),
        ((fun, lambda x: jac(x) + np.inf, 3), "jac returned NaN or infinity"),
        ((fun, jac, 0), "n must be"),
        ((fun, jac, 3, [1, 1, 1]), "lipschitz"),
        ((fun, jac, 3, -1), "lipschitz"),
    ],
)
def test_bad_functions_fail_at_once(arguments, message):
    with pytest.raises(ValueError, match=message):
        FunctionProblem(*arguments)


def test_a_missing_jacobian_is_named():
    with pytest.raises(TypeError, match="jac must be callable"):
        FunctionProblem(fun, None, 3)


@pytest.mark.parametrize(("later", "message"), [([np.nan, 0], "NaN"), ([0], "at every point")])
def test_a_fault_away_from_the_origin_stops_the_run(later, message):
    problem = FunctionProblem(lambda x: later if x[0] > 1 else fun(x), jac, 3)
    with pytest.raises(ValueError, match=message):
        sfsd(problem, 1)


def test_one_objective_may_be_a_scalar():
    problem = FunctionProblem(lambda x: fun(x)[0], lambda x: jac(x)[0], 3, lipschitz=1)
    assert problem.objectives(np.zeros(3)).shape == (1,)
    assert_array_equal(problem.lipschitz, [1])
    assert_allclose(sfsd(problem, 2).x, [[3, 2.5, 0]], atol=1e-6)


def test_functions_may_overwrite_their_input_and_reuse_their_output():
    values, gradients = np.empty(2), np.empty((2, 3))

    def careless(function, buffer):
        def call(x):
            buffer[...] = function(x)
            x[:] = np.nan
            return buffer

        return call

    problem = FunctionProblem(careless(fun, values), careless(jac, gradients), 3)
    expected = sfsd(FunctionProblem(fun, jac, 3), 2, n_points=20)
    assert_array_equal(sfsd(problem, 2, n_points=20).x, expected.x)


@pytest.mark.parametrize("solver", [gss, mohyb, mosd])
def test_searches_step_back_from_infinity(solver):
    problem = FunctionProblem(
        lambda x: np.inf if x[0] > 1.5 else 50 * (x[0] - 1) ** 2 + x[1] ** 2,
        lambda x: [100 * (x[0] - 1), 2 * x[1]],
        2,
    )
    assert_allclose(solver(problem, [0, 0], 1).x, [1, 0], atol=1e-3)
    with pytest.raises(ValueError, match="at a starting point"):
        solver(problem, [2, 0], 1)


@pytest.mark.parametrize("condition", [1, 10, 100])
def test_random_quadratics_have_their_condition_number(condition):
    problem = make_quadratic_problem(12, condition, n_objectives=3, random_state=1)
    assert_allclose(np.linalg.eigvalsh(problem.Q)[:, [0, -1]], [[1, condition]] * 3)
    assert np.abs(problem.c).max() <= 1
    same, other = (
        make_quadratic_problem(12, condition, n_objectives=3, random_state=seed) for seed in (1, 2)
    )
    assert_array_equal(problem.Q, same.Q)
    assert_array_equal(problem.c, same.c)
    assert not np.allclose(problem.c, other.c)


def test_a_condition_number_below_one_is_refused():
    with pytest.raises(ValueError, match="at least 1"):
        make_quadratic_problem(5, 0.5)
