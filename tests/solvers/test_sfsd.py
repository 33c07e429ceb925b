"""The driver, and the tuned phases on problems other than the estimators'."""

from itertools import combinations

import moocore
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime
from truth import load, loss_and_residuals

from skmosparse.problems import (
    FunctionProblem,
    LeastSquaresProblem,
    LogisticProblem,
    QuadraticProblem,
    make_quadratic_problem,
)
from skmosparse.solvers import sfsd
from skmosparse.stationarity import satisfies_molz


def enumerated_front(problem, s):
    supports = np.array(list(combinations(range(problem.n_variables), s)))
    Q, c = problem.Q[:, supports[:, :, None], supports[:, None, :]], problem.c[:, supports, None]
    found = []
    for alpha in np.logspace(-4, 4, 1500):
        x = np.linalg.solve(Q[0] + alpha * Q[1], c[0] + alpha * c[1])
        found.append(((Q @ x / 2 - c) * x).sum(axis=(2, 3)).T)
    return moocore.filter_dominated(np.vstack(found))


@pytest.mark.parametrize("condition_number", [1, 10, 100])
@pytest.mark.parametrize("scale", [1, 1e6])
def test_two_convex_quadratics_get_the_enumerated_front(condition_number, scale):
    problem = make_quadratic_problem(10, condition_number, random_state=1)
    units = np.array([scale, 1])
    front = sfsd(QuadraticProblem(problem.Q * units[:, None, None], problem.c * units[:, None]), 3)
    truth, found = enumerated_front(problem, 3), front.objectives / units
    corner = truth.max(axis=0) + 0.1 * np.ptp(truth, axis=0)
    assert moocore.hypervolume(found, ref=corner) > 0.999 * moocore.hypervolume(truth, ref=corner)
    assert front.converged and 400 < len(front) <= 500 and front.supports.sum(axis=1).max() == 3
    np.testing.assert_allclose(found, [problem.objectives(x) for x in front.x], atol=1e-12)
    assert all(satisfies_molz(problem, x, s=3) for x in front.x[::25])


def test_many_variables_are_screened():
    c = np.random.default_rng(0).normal(size=(2, 300))
    front = sfsd(QuadraticProblem([np.eye(300)] * 2, c), 4, n_points=200)
    for weight in (0, 0.3, 0.5, 1):
        best = -np.sort((np.array([weight, 1 - weight]) @ c) ** 2)[-4:].sum() / 2
        assert (front.objectives @ [weight, 1 - weight]).min() == pytest.approx(best, rel=1e-3)


def test_objectives_that_agree_have_a_front_of_one_point():
    front = sfsd(QuadraticProblem([np.eye(3)] * 2, [[1, 3, 2]] * 2), 1)
    np.testing.assert_allclose(front.x, [[0, 3, 0]])


def test_an_objective_with_no_lower_bound_is_refused():
    problem = QuadraticProblem([np.diag([1, 0]), np.diag([1, 0])], [[1, 1], [2, 1]])
    with pytest.raises(ValueError, match="bounded below"):
        sfsd(problem, 1)


def test_given_starts_fix_the_supports():
    problem = make_quadratic_problem(6, 10)
    starts = np.array([[1.0, 1, 0, 0, 0, 0]])
    for descent in ("newton", "steepest"):
        front = sfsd(problem, 2, init=starts, descent=descent, n_points=20)
        assert len(front) == 20 and not front.supports[:, 2:].any()


@pytest.mark.parametrize("params", [{"init": "swap"}, {"descent": "newton"}])
@pytest.mark.parametrize(
    "problem",
    [
        FunctionProblem(lambda x: [x @ x, np.sin(x).sum()], lambda x: [2 * x, np.cos(x)], 2),
        QuadraticProblem([np.eye(2)] * 3, np.ones((3, 2))),
        QuadraticProblem([np.eye(2), [[1, 2], [2, 1]]], [[1, 1], [2, 3]]),
    ],
)
def test_a_pairing_that_cannot_work_names_one_that_can(problem, params):
    with pytest.raises(ValueError, match='init="mixed", descent="steepest"'):
        sfsd(problem, 1, **params)
    assert sfsd(problem, 1, init="mixed", descent="steepest", n_points=5, n_starts=1).converged


@pytest.mark.parametrize("params", [{}, {"init": "swap"}, {"descent": "newton"}, {"init": "gss"}])
@pytest.mark.parametrize(
    "problem",
    [
        FunctionProblem(lambda x: [x @ x, x.sum()], lambda x: [2 * x, np.ones(2)], 2),
        QuadraticProblem([np.eye(2), np.zeros((2, 2))], np.ones((2, 2))),
        QuadraticProblem([np.eye(2), -np.eye(2)], np.ones((2, 2))),
    ],
)
def test_an_objective_with_no_floor_is_named_and_no_start_recommended(problem, params):
    with pytest.raises(ValueError, match="Objective 1 keeps falling") as caught:
        sfsd(problem, 1, **params)
    assert "init=" not in str(caught.value)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("name", ["diabetes", "wine_targets", "wine_binary", "wine"])
def test_data_problems_have_the_stated_objectives_and_gradients(name, fit_intercept, form):
    X, y = load(name)
    X, weights = np.maximum(X[:, :4], 0), np.arange(len(y)) % 3
    kind = LeastSquaresProblem if y.dtype.kind == "f" else LogisticProblem
    problem = kind(form(X), y, fit_intercept=fit_intercept, sample_weight=weights)
    x, other = np.random.default_rng(0).normal(size=(2, problem.n_variables))
    loss, residuals = loss_and_residuals(y, X @ x.reshape(4, -1) + problem.intercept(x), weights)
    np.testing.assert_allclose(problem.objectives(x), [loss, x @ x / 2])
    assert (np.abs(residuals.sum(axis=0)).max() < 1e-9) == fit_intercept
    np.testing.assert_allclose(problem.jacobian(x), approx_fprime(x, problem.objectives), atol=1e-5)
    change = np.linalg.norm(problem.jacobian(x) - problem.jacobian(other), axis=1)
    assert (change <= problem.lipschitz * np.linalg.norm(x - other) * (1 + 1e-9)).all()
