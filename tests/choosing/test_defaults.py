"""A first call, with no options."""

import numpy as np
import pytest
from likelihoods import MODELS, make
from scipy.signal import lfilter
from sklearn.model_selection import TimeSeriesSplit

import skmosparse as sk

Linear = sk.SparseParetoLinearRegression


@pytest.mark.parametrize("kind", MODELS)
def test_no_columns_unit_or_origin_changes_the_model(kind):
    X, y = make(kind, n=400)
    units = 10.0 ** np.array([-5, 4, -2, 0, 6, 3, -3])
    plain, scaled = MODELS[kind]().fit(X, y), MODELS[kind]().fit((X + 5) * units, y)
    assert plain.support_[:4].all()
    np.testing.assert_allclose(scaled.coef_ * units, plain.coef_, rtol=1e-4)


@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "tweedie", "cox"])
def test_two_true_features_give_two(kind):
    supports = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(300, 40))
        signal = 0.8 * (X[:, 5] - X[:, 31])
        y = {
            "squared": signal + rng.normal(size=300),
            "logistic": 2 * signal > rng.logistic(size=300),
            "poisson": rng.poisson(np.exp(signal)),
            "tweedie": rng.gamma(rng.poisson(np.exp(signal))),
            "cox": np.c_[rng.exponential(np.exp(-signal)), rng.random(300) < 0.8],
        }[kind]
        supports.append(MODELS[kind]().fit(X, y).support_)
    assert np.array(supports)[:, [5, 31]].all()
    assert np.sum(supports, axis=1).mean() <= 2.5


@pytest.mark.parametrize("kind", ["squared", "logistic", "cox"])
def test_the_selectors_take_a_default_estimator(kind):
    X, y = make(kind, n=500, p=30)
    X = np.c_[X[:, :2], np.random.default_rng(1).normal(size=(500, 20))]
    for selector in (
        sk.SparseParetoSelector(MODELS[kind]()),
        sk.SparseParetoStabilitySelector(MODELS[kind](), n_pairs=10, random_state=0),
    ):
        assert np.array_equal(selector.fit(X, y).transform(X), X[:, :2])


def test_the_default_selector_keeps_more_features_than_its_bound_counts():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 16))
    y = X[:, :12] @ 0.75 ** np.arange(12) + rng.normal(size=300) / 20
    selector = sk.SparseParetoStabilitySelector(Linear(), n_pairs=5, random_state=0).fit(X, y)
    assert selector.get_support(indices=True).tolist() == list(range(12))


def test_unrelated_time_series_seldom_get_a_model_but_related_ones_do():
    n_false = n_found = 0
    for seed in range(40):
        shocks = np.random.default_rng(seed).normal(size=(200, 16))
        series = lfilter([1], [1, -0.97], shocks, axis=0)
        X, y, model = series[:, :15], series[:, 15], Linear(cv=TimeSeriesSplit(), n_points=10)
        n_false += model.fit(X, y).support_.any()
        n_found += seed < 10 and model.fit(X, y + 3 * X[:, 3]).support_[3]
    assert n_false <= 12 and n_found >= 9


def test_skewed_costs_seldom_get_a_model_from_noise():
    n_false = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = np.c_[rng.normal(size=(200, 15)), rng.random((200, 5)) < 0.3]
        costs = rng.lognormal(7, 2, 200) * (rng.random(200) < 0.15)
        n_false += sk.SparseParetoTweedieRegression(n_points=10).fit(X, costs).support_.any()
    assert n_false <= 4
