"""Measures of fronts, against counts and sums done by the definitions."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmosparse.metrics import (
    delta_spread,
    gamma_spread,
    hypervolume,
    performance_profiles,
    purity,
)
from skmosparse.problems import make_quadratic_problem
from skmosparse.solvers import sfsd


@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_hypervolume_and_purity_on_a_grid(m):
    rng = np.random.default_rng(m)
    front, rivals = rng.integers(0, 6, size=(2, 12, m)).astype(float)
    before = front.copy()
    cells = sum((front <= cell).all(axis=1).any() for cell in product(range(4), repeat=m))
    assert hypervolume(front, [4] * m) == pytest.approx(cells)
    pooled = np.vstack([front, rivals])
    beaten = [((pooled <= x).all(axis=1) & (pooled < x).any(axis=1)).any() for x in front]
    assert purity(front, rivals) == purity(front, pooled) == pytest.approx(1 - np.mean(beaten))
    assert_array_equal(front, before)


def test_points_beyond_the_corner_have_no_volume():
    assert hypervolume([[3, 0]], [2, 2]) == 0


def test_spreads_count_the_gaps_to_the_reference():
    even = [[1, 3], [2, 2], [3, 1]]
    reference = [[0, 6], [4, 0], [9, 9]]  # the last is dominated, so it is no extreme
    assert (gamma_spread(even), delta_spread(even)) == (1, 0)
    assert gamma_spread(even, reference) == 3
    assert delta_spread(even, reference) == pytest.approx((1 + 3) / 6)
    assert (gamma_spread([[1, 1]]), delta_spread([[1, 1]])) == (0, 0)
    assert delta_spread([[1, 1]], reference) == 1


def test_a_front_stands_for_its_objectives():
    front = sfsd(make_quadratic_problem(4, 2), 2, n_points=10)
    assert hypervolume(front, [5, 5]) == hypervolume(front.objectives, [5, 5]) > 0
    assert purity(front, front) == 1


def test_profiles_with_ties_zeros_and_failures():
    factors, shares = performance_profiles([[1, 4], [0, 0], [0, 1], [np.nan, 2], [np.nan] * 2])
    assert_array_equal(factors, [1, 4])
    assert_allclose(shares, [[0.6, 0.4], [0.6, 0.6]])
    factors, shares = performance_profiles([[1, 0.5], [0, 0.2]], greater_is_better=True)
    assert_array_equal(factors, [1, 2])
    assert_allclose(shares, [[0.5, 0.5], [0.5, 1]])


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (gamma_spread, ([1, 2],), "front must have shape"),
        (delta_spread, (np.empty((0, 2)),), "at least one point"),
        (purity, ([[1, 2]], [[1, 2, 3]]), r"reference must have shape \(k, 2\)"),
        (purity, ([[1, np.nan]], [[1, 2]]), "NaN"),
        (hypervolume, ([[1, 2]], [3]), "corner must be 2 finite"),
        (performance_profiles, ([[1, -1]],), "negative"),
        (performance_profiles, ([1, 2],), "n_solvers"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
