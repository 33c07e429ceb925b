import numpy as np
import pytest
from likelihoods import MODELS, POWERS, make
from sklearn import config_context
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import d2_tweedie_score, mean_poisson_deviance
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmosparse import SparseParetoAdditiveModel

Poisson, Tweedie = MODELS["poisson"], MODELS["tweedie"]


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("kind", POWERS)
def test_points_scores_and_exports_agree_with_scikit_learn(kind, fit_intercept):
    X, y = make(kind)
    model = MODELS[kind](3, fit_intercept=fit_intercept, standardize=False).fit(X, y)
    options = {"fit_intercept": fit_intercept, "solver": "newton-cholesky", "tol": 1e-10}
    alpha, used = model.pareto_alphas_[model.best_index_], X[:, model.support_]
    theirs = TweedieRegressor(power=POWERS[kind], alpha=alpha, link="log", **options).fit(used, y)
    np.testing.assert_allclose(model.predict(X), theirs.predict(used), rtol=1e-5)
    expected = d2_tweedie_score(y, model.predict(X), power=POWERS[kind])
    assert model.score(X, y) == pytest.approx(expected)
    np.testing.assert_allclose(model.to_sklearn().predict(X), model.predict(X))


@pytest.mark.parametrize("kind", POWERS)
def test_an_offset_equals_the_matching_rates_and_weights(kind):
    X, y = make(kind)
    exposure = np.random.default_rng(1).uniform(0.2, 3, len(y))
    model, weights = (
        MODELS[kind](3, standardize=False).fit(X, y, offset=np.log(exposure)),
        exposure ** (2 - POWERS[kind]),
    )
    alpha, used = model.pareto_alphas_[model.best_index_] / weights.mean(), X[:, model.support_]
    theirs = TweedieRegressor(power=POWERS[kind], alpha=alpha, solver="newton-cholesky", tol=1e-10)
    theirs.fit(used, y / exposure, weights)
    means = model.predict(X, offset=np.log(exposure))
    np.testing.assert_allclose(means, theirs.predict(used) * exposure, rtol=1e-5)
    expected = theirs.score(used, y / exposure, weights)
    assert model.score(X, y, offset=np.log(exposure)) == pytest.approx(expected, rel=1e-5)


def test_offsets_reach_named_scorers_and_go_through_metadata_routing():
    X, y = make("poisson")
    offset = np.linspace(-1, 1, len(y))
    model = Poisson(2, n_points=5).fit(X, y, offset=offset)
    scores = model.score_front(X, y, scoring="neg_mean_poisson_deviance", offset=offset)
    assert -scores[model.best_index_] == mean_poisson_deviance(y, model.predict(X, offset=offset))
    with pytest.raises(ValueError, match="needs offset"):
        model.score(X, y)
    by_hand = [
        Poisson(2).fit(X[a], y[a], offset=offset[a]).score(X[b], y[b], offset=offset[b])
        for a, b in KFold(2).split(X)
    ]
    with config_context(enable_metadata_routing=True):
        routed = cross_val_score(Poisson(2), X, y, cv=2, params={"offset": offset})
        np.testing.assert_allclose(routed, by_hand)
        inner = Poisson(selection="cv", cv=GroupKFold(2), n_points=5).set_fit_request(offset=True)
        search = GridSearchCV(inner, {"s": [2]}, cv=2)
        search.fit(X, y, offset=offset, groups=np.arange(len(y)) % 4)
        assert np.isfinite(search.best_score_)
        pipeline = make_pipeline(StandardScaler(), Poisson(2)).fit(X, y, offset=offset)
        np.testing.assert_allclose(
            pipeline.predict(X, offset=offset) / pipeline.predict(X, offset=0), np.exp(offset)
        )


def test_every_score_that_lacks_the_offset_is_refused():
    (X, y), named = make("poisson"), {"scoring": "neg_mean_poisson_deviance"}
    offset, weights = np.linspace(-1, 1, len(y)), np.full(len(y), 2)
    model = Poisson(1, n_points=3).fit(X, y, offset=offset)
    search = {"cv": 2, "params": {"offset": offset}, "error_score": "raise"}
    for call in (
        lambda: model.score(X, y, weights),
        lambda: model.score_front(X, y, **named),
        lambda: cross_val_score(model, X, y, **search, **named),
        lambda: cross_val_score(model, X, y, **search, scoring=lambda m, X, _: m.predict(X)[0]),
    ):
        with pytest.raises(ValueError, match="offset=, and so needs"):
            call()
    model.predict(X, offset=0), model.score(X, y, offset=0)
    model.score_front(X, y, **named, offset=offset)


@pytest.mark.parametrize("rule", ["auto", "evidence", "ric"])
def test_overdispersed_counts_buy_no_noise(rule):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 20))
    y = rng.poisson(rng.gamma(0.5, 40 * np.exp(X[:, 0] / 2 - X[:, 1] / 3)))
    support = Poisson("auto", selection=rule).fit(X, y).support_
    assert support[:2].all() and support[2:].sum() <= 1  # at a dispersion of 1, most would enter


@pytest.mark.parametrize("kind", POWERS)
@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_unit_of_a_cost_changes_no_support(kind, unit):
    X, y = make(kind, n=200, p=15)
    one, other = (MODELS[kind]("auto").fit(X, y * each) for each in (1, unit))
    assert np.array_equal(one.pareto_supports_, other.pareto_supports_)
    np.testing.assert_allclose(one.coef_, other.coef_, rtol=1e-4)


@pytest.mark.parametrize("s", [3, "auto"])
@pytest.mark.parametrize("level", [0, 4])
def test_constant_counts_give_the_empty_model(s, level):
    X, y = make("poisson")[0], np.full(120, level)
    model = Poisson(s).fit(X, y)
    assert not model.pareto_coefs_.any() and model.score(X, y) == 1
    np.testing.assert_allclose(model.predict(X), level, atol=1e-12)


@pytest.mark.parametrize(
    ("model", "y", "offset", "cause"),
    [
        (Poisson(), [1, -1, 2], None, "negative"),
        (Tweedie(power=2), [1, 0, 2], None, "Gamma"),
        (Tweedie(power=0), [1, 1, 2], None, "power"),
        (Poisson(), [1, 0, 2], [0, -np.inf, 0], "zero exposure"),
        (Poisson(), [1, 0, 2], [0, 1], "offset must have shape"),
        (Poisson(), [1, 0, 2], [1, 365, 3000], "logarithm"),
    ],
)
def test_bad_targets_name_their_cause(model, y, offset, cause):
    with pytest.raises(ValueError, match=cause):
        model.fit(np.eye(3), y, offset=offset)


@pytest.mark.parametrize("kind", POWERS)
def test_a_perfect_fit_converges(kind):
    X = make(kind)[0]
    y = np.exp(X[:, 0] / 3)
    np.testing.assert_allclose(
        MODELS[kind](2).fit(X, y).select("min_loss").predict(X), y, rtol=0.01
    )


@pytest.mark.parametrize("wrap", [lambda model: model, SparseParetoAdditiveModel])
def test_a_model_that_had_an_offset_never_predicts_without_one(wrap):
    X, y = make("poisson")
    offset = np.linspace(1, 2, len(y))
    model = wrap(Poisson(2, n_points=4)).fit(X, y, offset=offset)
    with pytest.raises(ValueError, match="offset=0 for rates"):
        model.predict(X)
    rates = model.predict(X, offset=0)
    np.testing.assert_allclose(rates * np.exp(offset), model.predict(X, offset=offset))
    with pytest.raises(ValueError, match="offset=0"):
        model.compact().predict(X[:, model.support_])
    with config_context(enable_metadata_routing=True), pytest.raises(ValueError, match="offset=0"):
        cross_val_predict(model, X, y, cv=2, params={"offset": offset})
    assert np.isfinite(model.fit(X, y).predict(X)).all()
