"""What the Poisson, Tweedie and Cox estimators share with the others."""

import pickle

import numpy as np
import pytest
from likelihoods import MODELS, best_by_enumeration, best_of_front, loss, make, ridge
from scipy import sparse
from truth import assert_same_front

from skmosparse import SparseParetoSelector, SparseParetoStabilitySelector
from skmosparse.plotting import ParetoFrontDisplay


@pytest.fixture(params=["poisson", "tweedie", "gamma", "cox"])
def kind(request):
    return request.param


def by_row(kind, n):
    return {"strata": np.arange(n) % 2} if kind == "cox" else {"offset": np.arange(n) % 3 / 4}


def test_points_are_ridge_fits_and_supports_match_enumeration(kind):
    X, y = make(kind)
    model = MODELS[kind](2, standardize=False).fit(X, y)
    for k in range(1, len(model.pareto_alphas_), 20):
        point, alpha = model.select(k), model.pareto_alphas_[k]
        expected = ridge(kind, X, y, np.flatnonzero(point.support_), alpha)[1]
        np.testing.assert_allclose(point.coef_[point.support_], expected, atol=1e-5)
        value = loss(kind, y, X @ point.coef_ + point.intercept_)[0]
        assert model.pareto_objectives_[k, 0] == pytest.approx(value, rel=1e-8)
    for alpha in [1e-3, 0.1, 3]:
        best = best_by_enumeration(kind, X, y, 2, alpha)
        assert best_of_front(kind, model, X, y, alpha) == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("rule", ["auto", "evidence", "ric", "bic", "cv_1se"])
def test_rules_find_the_signal_among_several_sizes(kind, rule):
    model = MODELS[kind]("auto", selection=rule)
    supports = np.array([model.fit(*make(kind, 400, 12, seed)).support_ for seed in range(3)])
    assert supports[:, :3].all() and supports[:, 4:].sum(axis=1).mean() <= 1


def test_weights_are_repeats_and_storage_and_units_do_not_matter(kind):
    X, y = make(kind)
    counts, model = np.arange(len(X)) % 3, MODELS[kind](3, n_points=10, standardize=True)
    repeated = MODELS[kind](3, n_points=10, standardize=True)
    repeated.fit(X.repeat(counts, axis=0), y.repeat(counts, axis=0))
    assert_same_front(model.fit(sparse.csr_array(X), y, counts), repeated, rtol=1e-5)
    units = 10.0 ** np.arange(-3, 4)
    np.testing.assert_allclose(model.fit(X * units, y, counts).coef_ * units, repeated.coef_, 1e-4)


def test_groups_and_pinned_features(kind):
    X, y = make(kind)
    model = MODELS[kind](2, feature_groups=[0, 0, 1, 2, 3, 4, 4], always_include=[6]).fit(X, y)
    assert np.flatnonzero(model.pareto_supports_[-1]).tolist() == [0, 1, 5, 6]


def test_selectors_tables_displays_and_pickles(kind):
    X, y = make(kind, n=400)
    params = by_row(kind, len(X))
    model = pickle.loads(pickle.dumps(MODELS[kind](2, n_points=10).fit(X, y, **params)))
    table = model.feature_table(X, y, **params)
    assert table["feature"] == ["x0", "x1"] and (table["drop_cost"] > table["swap_cost"]).all()
    with pytest.raises(ValueError, match="offset or strata"):
        model.feature_table(X, y)
    held_out = ParetoFrontDisplay.from_estimator(model, X, y, **params).held_out_losses
    np.testing.assert_allclose(held_out, model.pareto_objectives_[:, 0], rtol=1e-7)
    assert model.score_front(X, y, **params)[model.best_index_] == model.score(X, y, **params)
    assert np.array_equal(SparseParetoSelector(model).fit(X, y, **params).transform(X), X[:, :2])
    stable = SparseParetoStabilitySelector(MODELS[kind](5), threshold=0.9, n_pairs=4)
    pvalues = stable.fit(X, y, **params).pvalues_
    assert pvalues[:2].max() < 0.01 and pvalues[4:].min() > 0.05


def test_a_scorer_in_the_folds_gets_the_held_out_rows_own_values(kind):
    X, y = make(kind)
    params, train, test = by_row(kind, len(X)), np.arange(80), np.arange(80, 120)
    options = {"s": 7, "n_points": 30, "selection": "cv", "cv": [(train, test)]}
    model = MODELS[kind](scoring=lambda fold, X, y: fold.score(X, y), **options).fit(X, y, **params)
    first, second = ({name: own[part] for name, own in params.items()} for part in (train, test))
    fold = MODELS[kind](7).fit(X[train], y[train], **first)
    best = fold.score_front(X[test], y[test], **second).max()
    assert model.pareto_scores_.max() == pytest.approx(best, abs=0.01)


def test_what_does_not_work_is_refused_by_name(kind):
    X, y = make(kind)
    for option in [{"init": "moiht"}, {"descent": "steepest"}]:
        with pytest.raises(ValueError, match='only with init="swap"'):
            MODELS[kind](**option).fit(X, y)


@pytest.mark.parametrize("trouble", ["no events in a level", "huge column", "outlier", "wide"])
def test_hard_data_give_a_finite_front(kind, trouble):
    X, y = make(kind, n=40, p=90 if trouble == "wide" else 7)
    quiet = y[:, 1] == 0 if kind == "cox" else y <= np.quantile(y, 0.2)
    if trouble == "no events in a level":
        X[:, 4] = quiet
    elif trouble == "huge column":
        X[:, 0] *= 1e9
    elif trouble == "outlier":
        X[3, 1] = 1e5
    model = MODELS[kind](10).fit(X, y)
    assert np.isfinite(model.pareto_coefs_).all() and np.isfinite(model.pareto_scores_).all()
    assert np.isfinite(model.predict(X)).all()
    assert model.pareto_objectives_[-1, 0] < 0.95 * model.pareto_objectives_[0, 0]
