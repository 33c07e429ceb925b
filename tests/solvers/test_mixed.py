"""The default for general objectives, against fronts known in closed form or by enumeration."""

import importlib
from itertools import combinations
from pathlib import Path

import moocore
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skmosparse.problems import FunctionProblem
from skmosparse.solvers import sfsd

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    general = importlib.import_module("general_problems")


def share(task, **options):
    problem = FunctionProblem(task.fun, task.jac, task.n)
    front = sfsd(problem, task.s, **{"n_points": 100, "n_starts": 6, **options})
    assert front.converged and front.supports.sum(axis=1).max() <= task.s
    return general.share_of_truth(front.objectives, task.truth)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("jos1", (12, 4)),
        ("fonseca_fleming", (50, 15)),
        ("two_regressions", (10, 3)),
        ("loss_and_gap", (8, 3, 60)),
    ],
)
def test_the_true_front_is_found_in_any_units(name, sizes):
    task = getattr(general, name)(*sizes)
    units = [([1e6, 1e-6], 1e3), ([1e-6, 1e6], np.logspace(-4, 2, task.n))]
    for objectives, variables in units:
        assert 0.99 < share(general.in_units(task, objectives, variables)) < 1.0001


def test_supports_that_win_only_on_a_concave_stretch_are_found():
    n, s = 8, 2
    centres = np.array([[1, 0.8, 0.1, 0, 0.5, 0.5, 0, 0], [0, 0.1, 1, 0.8, 0.5, 0.5, 0, 0]])

    def bells(x):
        return np.exp(-((x[..., None, :] - centres) ** 2).sum(axis=-1))

    # On any support, the best points lie between the two centres.
    segment = np.linspace(*centres, 1000)
    masks = [np.isin(np.arange(n), each) for each in combinations(range(n), s)]
    truth = moocore.filter_dominated(np.vstack([1 - bells(segment * mask) for mask in masks]))
    task = general.Task(
        lambda x: 1 - bells(x), lambda x: 2 * (x - centres) * bells(x)[:, None], n, s, truth, 1
    )
    assert share(task, n_points=300) > 0.995 > share(task, n_points=300, init="gss")


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_stationary_origin_is_left(unit):
    # Two variables matter only as a product. At the origin the first objective is flat in each.
    def fun(x):
        return np.array([(x[0] * x[1] - 1) ** 2, x @ x])

    def jac(x):
        return np.array([2 * (x[0] * x[1] - 1) * np.array([x[1], x[0], 0, 0]), 2 * x])

    product = np.linspace(0, 1, 2000)
    task = general.Task(fun, jac, 4, 2, np.column_stack([(product - 1) ** 2, 2 * product]), 1)
    assert share(general.in_units(task, [1, 1], unit), n_starts=12) > 0.99


def test_a_deeper_well_beyond_a_local_minimum_at_the_origin_is_found():
    centres, depths = np.array([[0, 0, 0, 0], [0, 2e3, 0, 0]]), np.array([0.3, 1])

    def wells(x):
        return depths * np.exp(-((x - centres) ** 2).sum(axis=1) / 4e5)

    problem = FunctionProblem(
        lambda x: -wells(x).sum(), lambda x: wells(x) @ (x - centres) / 2e5, 4
    )
    assert_allclose(sfsd(problem, 2).x, centres[1:], atol=1)


def test_random_points_are_drawn_into_a_narrow_domain():
    centres = np.array([[2.0, 0, 0], [0, -2, 0]])
    problem = FunctionProblem(
        lambda x: ((x - centres) ** 2).sum(axis=1) - (np.log(1 - x @ x) if x @ x < 1 else -np.inf),
        lambda x: 2 * (x - centres) + 2 * x / (1 - x @ x),
        3,
    )
    end = sfsd(problem, 2, n_points=5, n_starts=6).x[-1]
    assert_allclose([end[0] - 2 + end[0] / (1 - end[0] ** 2), *end[1:]], 0, atol=1e-5)


def test_an_infinite_origin_does_not_stop_the_default():
    problem = FunctionProblem(
        lambda x: x @ x - np.log(x @ x) if x.any() else np.inf,
        lambda x: 2 * x * (1 - 1 / (x @ x)) if x.any() else x,
        3,
    )
    assert_allclose(sfsd(problem, 1).objectives, [[1]])


def test_a_wrong_jacobian_is_named():
    task = general.jos1(4, 2)
    with pytest.raises(ValueError, match="Check the Jacobian"):
        sfsd(FunctionProblem(task.fun, lambda x: -task.jac(x), 4), 2, n_starts=1, n_points=2)


def test_no_time_still_gives_a_front_and_a_warning():
    task = general.jos1()
    with pytest.warns(ConvergenceWarning, match="max_time"):
        assert len(sfsd(FunctionProblem(task.fun, task.jac, task.n), task.s, max_time=0)) >= 1


def test_the_benchmarks_rival_is_feasible_and_finds_an_easy_front():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(general.__file__).parent)
        benchmark = importlib.import_module("general")
    task = general.in_units(general.jos1(4, 2), [1e6, 1e-6], 1e3)
    points = benchmark.nsga2(task, ("n_gen", 30), seed=0)
    assert np.count_nonzero(points, axis=1).max() == 2
    assert 0.9 < general.share_of_truth(task.fun(points), task.truth) <= 1
