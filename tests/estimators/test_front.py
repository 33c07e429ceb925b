"""The fitted front against enumeration and against scikit-learn's own solvers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression, Ridge
from truth import (
    ESTIMATORS,
    all_supports,
    assert_valid_front,
    estimator_for,
    excess_over_enumeration,
    load,
    make_data,
    points_of,
    ridge_path,
)

REAL = ["diabetes", "cancer_area", "cancer_means", "wine_binary"]


@pytest.mark.parametrize("s", [1, 5, 12])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("name", ["diabetes", "cancer", "wine_binary"])
def test_points_are_feasible_stationary_and_truly_reported(name, fit_intercept, s):
    X, y = load(name)
    model = estimator_for(y, s=s, fit_intercept=fit_intercept).fit(X, y)
    assert_valid_front(model, X, y)
    assert 50 <= len(model.pareto_alphas_) <= 100
    assert fit_intercept or not model.pareto_intercepts_.any()


@pytest.mark.parametrize("s", [2, 3])
@pytest.mark.parametrize("name", REAL)
def test_front_is_the_enumerated_one_and_covers_every_penalty(name, s):
    X, y = load(name)
    model = estimator_for(y, s=s).fit(X, y)
    supports = all_supports(X.shape[1], s)
    assert excess_over_enumeration(model, X, y, supports) < 1e-4

    alphas = np.append(np.logspace(1, -4, 21), 1e-9)
    paths = np.array([ridge_path(X[:, support], y, alphas) for support in supports])
    exact = (paths[:, :, 0] + alphas * paths[:, :, 1]).min(axis=0)
    losses, halves = model.pareto_objectives_.T
    delivered = (losses + alphas[:, None] * halves).min(axis=1)
    assert (delivered - exact).max() < 2e-3 * losses[0]
    assert losses[-1] - paths[:, -1, 0].min() < 1e-5 * losses[0]


def test_front_has_points_that_no_penalty_gives():
    X, y = load("cancer_means")
    model = estimator_for(y, s=3).fit(X, y)
    losses, halves = model.pareto_objectives_[1:].T
    values = losses + model.pareto_alphas_[1:, None] * halves
    assert (values.diagonal() - values.min(axis=1)).max() > 1e-4


def scikit_learn_fit(X, y, alpha):
    if y.dtype.kind == "f":
        return Ridge(alpha=alpha * len(y)).fit(X, y)
    solver = "newton-cholesky" if y.max() == 1 else "newton-cg"
    return LogisticRegression(C=1 / (alpha * len(y)), solver=solver, tol=1e-10).fit(X, y)


@pytest.mark.parametrize(
    ("name", "s"),
    [("diabetes", 10), ("diabetes", 99), ("cancer_means", 12), ("wine", 3), ("wine_targets", 3)],
)
def test_points_agree_with_scikit_learn_on_their_columns(name, s):
    X, y = load(name)
    model = estimator_for(y, s=s).fit(X, y)
    assert_valid_front(model, X, y)
    assert (model.pareto_supports_[1:].sum(axis=1) == min(s, X.shape[1])).all()
    for w, b, alpha in points_of(model)[1:90:8]:
        columns = w.any(axis=0)
        reference = scikit_learn_fit(X[:, columns], y, alpha)
        np.testing.assert_allclose(w[:, columns], np.atleast_2d(reference.coef_), 1e-4, 1e-5)
        np.testing.assert_allclose(b, reference.intercept_, 1e-4, 1e-5)
    reference = scikit_learn_fit(X, y, 1.0)
    assert model.coef_.shape == reference.coef_.shape
    assert np.shape(model.intercept_) == np.shape(reference.intercept_)


@pytest.mark.parametrize("name", ["wine", "wine_targets"])
def test_several_outputs_share_the_enumerated_supports(name):
    X, y = load(name)
    model = estimator_for(y, s=2).fit(X, y)
    assert model.pareto_coefs_.shape == (len(model.pareto_alphas_), 3, X.shape[1])
    assert excess_over_enumeration(model, X, y, all_supports(X.shape[1], 2)) < 1e-4


@pytest.mark.parametrize("name", ["diabetes", "cancer_means", "wine", "wine_targets"])
@pytest.mark.parametrize(
    ("groups", "pinned", "s"),
    [
        ([0, 1, 1, 2, 3, 3, 3, 4, 5, 0], [], 2),
        (None, [1], 3),
        ([0, 1, 1, 2, 3, 3, 3, 4, 5, 0], [2], 2),
        (None, [0, 5], 2),
    ],
)
def test_groups_and_pins_match_enumeration(name, groups, pinned, s):
    X, y = load(name)
    X = X[:, :10]
    model = estimator_for(y, s=s, feature_groups=groups, always_include=pinned).fit(X, y)
    assert_valid_front(model, X, y)
    supports = all_supports(10, s, groups, pinned)
    used = {tuple(np.flatnonzero(mask)) for mask in model.pareto_supports_[1:]}
    assert used <= set(map(tuple, supports))
    assert excess_over_enumeration(model, X, y, supports) < 1e-4


@pytest.mark.parametrize(
    "options", [{}, {"always_include": [7]}, {"feature_groups": np.arange(600) * 2 // 3}]
)
@pytest.mark.parametrize("outputs", ["one", "several"])
def test_screening_finds_a_column_that_helps_only_beside_another(kind, outputs, options):
    rng = np.random.default_rng(0)
    X, hidden = rng.normal(size=(300, 600)), rng.normal(size=300)
    X[:, 100] = 0.5 * hidden + X[:, 500]
    y = hidden + 0.2 * rng.normal(size=300)
    if kind == "logistic":
        y = np.digitize(y, [0] if outputs == "one" else [-0.5, 0.5])
    elif outputs == "several":
        y = np.c_[y, -y + rng.normal(size=300)]
    model = ESTIMATORS[kind](s=3, **options).fit(X, y)
    assert_valid_front(model, X, y)
    assert model.support_[[100, 500]].all()


@pytest.mark.parametrize("n_points", [2, 3, 11, 400])
def test_any_number_of_points_keeps_both_ends(n_points):
    X, y = load("cancer")
    model = estimator_for(y, s=4, n_points=n_points).fit(X, y)
    assert_valid_front(model, X, y)
    assert len(model.pareto_alphas_) >= 0.9 * n_points
    whole = estimator_for(y, s=4).fit(X, y)
    np.testing.assert_allclose(model.pareto_objectives_[-1], whole.pareto_objectives_[-1])


@given(
    kind=st.sampled_from(list(ESTIMATORS)),
    n=st.integers(2, 60),
    p=st.integers(1, 20),
    s=st.integers(1, 6),
    decades=st.integers(0, 3),
    seed=st.integers(0, 1000),
)
def test_invariants_hold_for_any_shape_and_scales(kind, n, p, s, decades, seed):
    X, y = make_data(kind, n, p, seed)
    X *= 10 ** np.random.default_rng(seed).uniform(-decades, decades, p)
    model = ESTIMATORS[kind](s=s).fit(X, y)
    assert_valid_front(model, X, y, gradient_tol=1e-4 * max(X.std(axis=0).max(), 1))


@given(
    kind=st.sampled_from(list(ESTIMATORS)), order=st.permutations(range(7)), seed=st.integers(0, 99)
)
def test_the_order_of_columns_does_not_matter(kind, order, seed):
    X, y = make_data(kind, 60, 7, seed)
    plain, shuffled = (
        ESTIMATORS[kind](s=2, selection="min_loss").fit(A, y) for A in (X, X[:, order])
    )
    np.testing.assert_allclose(plain.coef_[..., order], shuffled.coef_, rtol=1e-3)
