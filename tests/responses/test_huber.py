import pickle
from itertools import combinations

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import huber

from skmosparse import SparseParetoHuberRegression as HuberRegression
from skmosparse import SparseParetoLinearRegression


def spoilt(n=200, p=8, seed=0, code=-9999.0, noise=1.0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    y = X[:, 0] - 0.8 * X[:, 2] + noise * rng.normal(size=n)
    y[: n // 20] = y[: n // 20] if code is None else code
    return X, y


def chosen(model):
    return model.support_.nonzero()[0].tolist()


def optimised(X, y, limit, alpha):
    def objective(x):
        residuals, w = X @ x[1:] + x[0] - y, np.r_[0, x[1:]]
        pulls = np.clip(residuals, -limit, limit) / len(y)
        value = huber(limit, residuals).mean() + alpha * w @ w / 2
        return value, np.r_[pulls.sum(), pulls @ X] + alpha * w

    return minimize(objective, np.zeros(1 + X.shape[1]), jac=True, tol=1e-10)


@pytest.mark.parametrize("epsilon", [0.5, 1.35, 3])
@pytest.mark.parametrize("noise", [0.01, 1])
def test_an_unpenalised_fit_is_a_general_optimisers(epsilon, noise):
    X, y = spoilt(code=60, noise=noise)
    for options in ({"s": 1, "adjust_for": range(8)}, {"s": 8, "selection": "min_loss"}):
        model = HuberRegression(epsilon=epsilon, **options).fit(X, y)
        best = optimised(X, y, epsilon * model.scale_, 0).x
        np.testing.assert_allclose(np.r_[model.intercept_, model.coef_], best, 1e-4, 2e-3 * noise)
        assert model.scale_ == pytest.approx(noise, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_front_equals_enumeration(seed):
    X, y = spoilt(60, 6, seed, code=40, noise=2)
    model = HuberRegression(2, standardize=False, n_points=8).fit(X, y)
    for alpha, (loss, half) in zip(
        model.pareto_alphas_[1:], model.pareto_objectives_[1:], strict=True
    ):
        fits = (
            optimised(X[:, k], y, 1.35 * model.scale_, alpha) for k in combinations(range(6), 2)
        )
        assert loss + alpha * half == pytest.approx(min(fit.fun for fit in fits), rel=1e-6)


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (-1e9, 0), (1, 1e7)])
def test_the_unit_of_y_changes_nothing(unit, origin):
    X, y = spoilt()
    model, other = HuberRegression().fit(X, y), HuberRegression().fit(X, unit * y + origin)
    assert other.scale_ == pytest.approx(abs(unit) * model.scale_, rel=1e-5)
    np.testing.assert_allclose(other.coef_ / unit, model.coef_, rtol=1e-3)


@pytest.mark.parametrize("code", [30, -9999, 1e18, -1e300])
@pytest.mark.parametrize("rule", ["auto", "bic", "ric", "evidence", "cv_1se"])
def test_how_far_the_outliers_lie_changes_no_choice(code, rule):
    model = HuberRegression(selection=rule).fit(*spoilt(code=code))
    assert chosen(model) == [0, 2]
    np.testing.assert_allclose(model.coef_[[0, 2]], [1, -0.8], atol=0.45)


def test_true_features_are_found_among_outliers():
    found = np.array([HuberRegression().fit(*spoilt(200, 50, k)).support_ for k in range(20)])
    assert found[:, [0, 2]].mean() >= 0.95
    assert np.delete(found, [0, 2], axis=1).sum(axis=1).mean() <= 0.5


def test_a_rare_column_needs_more_than_chance_to_fit_far_rows():
    X, y = spoilt(400, 30)
    X[:, 10:13] = 0
    X[0, 10] = X[[1, 2, 300], 11] = X[100:110, 12] = 1
    y[100:110] += 500
    for table in (X, sparse.csr_array(X), X * 3 - 7):
        model = HuberRegression().fit(table, y)
        assert chosen(model) == [0, 2, 12]
        np.testing.assert_allclose(model.predict(table)[100:110], y[100:110], atol=4)
    assert "x10, x11, as resting" in repr(pickle.loads(pickle.dumps(model)).summary())
    assert 10 not in model.feature_table(table, y)["substitute"]
    assert HuberRegression(always_include=[10]).fit(X, y).support_[10]


def test_targets_with_no_spread_or_no_noise():
    X, y = spoilt(noise=0)
    np.testing.assert_allclose(HuberRegression().fit(X, y).coef_[[0, 2]], [1, -0.8], atol=1e-3)
    assert (HuberRegression().fit(X, np.full(200, 3.0)).predict(X) == 3).all()
    mostly_zero = np.maximum(spoilt(code=None)[1] - 1, 0)
    model = HuberRegression().fit(X, mostly_zero)
    assert np.mean(mostly_zero == 0) > 0.7 and model.scale_ > 0.3 and chosen(model) == [0, 2]


def test_what_cannot_work_is_refused_by_name():
    X, y = spoilt()
    with pytest.raises(ValueError, match="one target"):
        HuberRegression().fit(X, X[:, :2])
    with pytest.raises(ValueError, match="epsilon"):
        HuberRegression(epsilon=0).fit(X, y)
    model = HuberRegression(2).fit(X, y)
    np.testing.assert_allclose(model.to_sklearn().predict(X), model.predict(X))
    with pytest.raises(NotImplementedError, match="Huber beside an intercept"):
        model.certify(X, y)
    with pytest.raises(ValueError, match="epsilon changed"):
        model.set_params(epsilon=2).feature_table(X, y)
    assert HuberRegression(2, fit_intercept=False).fit(X, y).certify(X, y).optimal.all()


@pytest.mark.parametrize("form", ["dense", "dask", "targets"])
def test_least_squares_says_when_far_values_leave_it_empty(form):
    X, y = spoilt(code=None)
    y[:3] = -9999
    X = da.from_array(X, chunks=(70, -1)) if form == "dask" else X
    y = np.column_stack([y, y[::-1] * 0]) if form == "targets" else y
    with pytest.warns(UserWarning, match="in 3 rows.*SparseParetoHuberRegression"):
        model = SparseParetoLinearRegression().fit(X, y)
    assert not model.support_.any()
    assert "SparseParetoHuberRegression" in repr(pickle.loads(pickle.dumps(model)).summary())
    assert "Huber" not in repr(model.select("min_loss").summary())


def test_least_squares_is_quiet_if_far_values_hide_nothing():
    X, y = spoilt()
    model = SparseParetoLinearRegression().fit(X[::-1], y)
    assert not model.support_.any() and "Huber" not in repr(model.summary())
