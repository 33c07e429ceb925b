"""Data that is valid but untidy, for both estimators, dense and sparse."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale
from truth import ESTIMATORS, assert_same_front, assert_valid_front, make_data, ridge_path


@pytest.fixture(params=[np.asarray, sparse.csr_array], ids=["dense", "sparse"])
def fit(request, kind):
    return lambda X, y, weights=None, **params: ESTIMATORS[kind](**params).fit(
        request.param(X), y, weights
    )


def output(model, X):
    return getattr(model, "decision_function", model.predict)(X)


@pytest.mark.parametrize("s", [3, 20])
def test_constant_columns_are_never_chosen(fit, kind, s):
    X, y = make_data(kind, p=4)
    weights, high = (np.arange(80) >= 10) * 1.0, y > np.median(y) if kind == "squared" else y > 0
    constants = [
        0 * weights,
        0 * weights + 0.1,
        np.where(high, 0.1 + 0.2, 0.3),
        1e6 + 1e-10 * high,
        1e-17 * np.where(high, 0.1 + 0.2, 0.3) + 0 * weights,
        5 + (1 - weights) * y,
    ]
    model = fit(np.column_stack([*constants, X]), y, weights, s=s, selection="min_loss")
    assert not model.pareto_supports_[:, :6].any()
    np.testing.assert_allclose(
        model.coef_[..., 6:], fit(X, y, weights, s=s, selection="min_loss").coef_
    )


@pytest.mark.parametrize("selection", ["ric", "knee", "cv_1se"])
def test_only_constant_columns_give_the_empty_model(fit, kind, selection):
    y = make_data(kind)[1]
    X = np.ones((80, 3)) * [0, 0.1, 7]
    model = fit(X, y, selection=selection)
    assert_valid_front(model, X, y)
    assert len(model.pareto_alphas_) == 1 and not model.support_.any()


@pytest.mark.parametrize("y", [np.zeros(80), np.full(80, 0.1), np.tile([0.3, 0.1 + 0.2], 40)])
def test_a_constant_target_gives_the_empty_model(y):
    X = make_data("squared")[0]
    model = ESTIMATORS["squared"]().fit(X, y)
    assert len(model.pareto_alphas_) == 1
    np.testing.assert_allclose(model.predict(X), y)


def test_columns_that_say_nothing_give_the_empty_model(fit):
    X, y = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]]), np.array([0, 1, 1, 0])
    assert len(fit(X, y, s=1).pareto_alphas_) == 1


@pytest.mark.parametrize("s", [1, 3, 6, 20])
def test_duplicates_and_full_one_hot_sets(fit, kind, s):
    X, y = make_data(kind, p=4)
    one_hot = np.eye(3)[np.digitize(X[:, 1], [-0.5, 0.5])]
    X = np.column_stack([X, X[:, 0], -X[:, 0], X[:, 2] + X[:, 3], one_hot])
    model = fit(X, y, s=s)
    assert_valid_front(model, X, y)
    assert np.array_equal(model.pareto_coefs_, fit(X, y, s=s).pareto_coefs_)
    assert np.abs(model.pareto_coefs_).max() < 50
    assert_same_front(model, ESTIMATORS[kind](s=s).fit(X, y), rtol=1e-4)
    if s == 1:
        assert not model.pareto_supports_[:, 4:6].any()


@pytest.mark.parametrize("p", [12, 200])
@pytest.mark.parametrize(("factor", "shift"), [(1e7, 0), (1e-7, 0), (1e40, 0), (1, 1e6)])
def test_units_change_no_support_and_no_prediction(fit, kind, factor, shift, p):
    X, y = make_data(kind, p=p)
    plain, moved = fit(X, y, s=4), fit(factor * X + shift, y, s=4)
    assert np.array_equal(plain.pareto_supports_, moved.pareto_supports_)
    np.testing.assert_allclose(output(moved, factor * X + shift), output(plain, X), atol=1e-6)
    if kind == "squared":
        moved = fit(X, factor * y + shift, s=4)
        assert np.array_equal(plain.pareto_supports_, moved.pareto_supports_)
        np.testing.assert_allclose((moved.predict(X) - shift) / factor, plain.predict(X), atol=1e-6)


@pytest.mark.parametrize("decades", [0, 4])
def test_wild_scales_reach_the_unpenalised_loss(fit, kind, decades):
    X, y = load_breast_cancer(return_X_y=True)
    X, y = X * np.logspace(decades, -decades, 30), y * 1.0 if kind == "squared" else y
    model = fit(X, y, s=4)
    assert_valid_front(model, X, y, gradient_tol=None)
    refit = ridge_path(scale(X[:, model.pareto_supports_[-1]]), y, np.logspace(0, -12, 13))
    assert model.pareto_objectives_[-1, 0] == pytest.approx(refit[-1, 0], rel=1e-6)
    assert model.pareto_objectives_[-1, 0] < 1.1 * fit(scale(X), y, s=4).pareto_objectives_[-1, 0]


@pytest.mark.parametrize("s", [1, 3])
def test_a_column_that_leaks_the_target(fit, kind, s):
    X, y = make_data(kind)
    X[:, 5] = y
    model = fit(X, y, s=s)
    assert_valid_front(model, X, y)
    assert model.support_[5] and model.score(X, y) > 0.9999
    assert model.pareto_objectives_[-1, 0] < 1e-4 * model.pareto_objectives_[0, 0]


@pytest.mark.parametrize(("n", "p"), [(2, 1), (2, 5), (3, 40), (50, 1), (20, 500)])
def test_extreme_shapes(fit, kind, n, p):
    X, y = make_data(kind, n, p)
    model = fit(X, y, s=3)
    assert_valid_front(model, X, y)
    assert np.isfinite(output(model, X)).all() and len(model.pareto_alphas_) > 20


def test_separable_classes_get_a_finite_front_and_a_moderate_point():
    X = make_data("logistic", n=200)[0]
    y = (X[:, 0] > X[:, 1]).astype(int)
    model = ESTIMATORS["logistic"](s=2).fit(X[:100], y[:100])
    assert_valid_front(model, X[:100], y[:100])
    assert model.pareto_objectives_[-1, 0] < 1e-4
    assert model.support_[:2].all() and model.score(X[100:], y[100:]) > 0.93
    np.testing.assert_allclose(model.predict_proba(X)[:, 1], expit(model.decision_function(X)))
    assert np.isfinite(model.predict_log_proba(1e3 * X)).all()
