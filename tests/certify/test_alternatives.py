import pickle

import numpy as np
import pytest
from refits import CASES, Case
from truth import ESTIMATORS, all_supports, least_losses, load, loss_and_residuals, make_data

from skmosparse import SparseParetoLinearRegression, SparseParetoLogisticRegression


def as_lists(found):
    return [np.flatnonzero(support).tolist() for support in found.supports]


@pytest.mark.parametrize("name", CASES)
def test_alternatives_equal_enumeration(name):
    case = Case(name)
    model, labels = case.model, case.labels
    supports = all_supports(8, model.s_, labels, model.always_include or ())
    losses = np.array([case.least_loss(support) for support in supports])
    order = np.argsort(losses)
    within = losses[order[4:6]].mean() / losses.min() - 1
    for limit, count in (20, 5), (2, 2):
        found = model.alternatives(
            *case.given, within=within, limit=limit, time_limit=None, sample_weight=case.weights
        )
        assert found.complete is True
        assert as_lists(found) == [supports[k].tolist() for k in order[:count]]
        np.testing.assert_allclose(found.losses, losses[order[:count]], rtol=1e-6)

    other, table = pickle.loads(pickle.dumps(found)).estimator(-1), found.table()
    scores = case.X @ np.atleast_2d(other.coef_).T + other.intercept_
    assert loss_and_residuals(case.y, scores, case.weights)[0] == pytest.approx(found.losses[1])
    assert np.array_equal(other.support_, found.supports[1])
    assert other.select().feature_table()["feature"] == table["features"][1]
    own, chosen = set(labels[other.support_]), set(labels[model.support_])
    assert (set(table["added"][1]), set(table["removed"][1])) == (own - chosen, chosen - own)
    assert table["excess"] == pytest.approx(found.losses / found.losses[0] - 1)


@pytest.mark.parametrize("leaves_stall", [False, True])
def test_a_tree_that_must_branch_misses_nothing(kind, leaves_stall, monkeypatch):
    for few in ("_FEW_SUPPORTS", "_FEW_ROWS", "_FEW_TO_SCREEN"):
        monkeypatch.setattr(f"skmosparse.certify._search.{few}", 2)
    monkeypatch.setattr("skmosparse.certify._shortlist._SHARE_FOR_SWAPS", 0)
    if leaves_stall:
        monkeypatch.setattr("skmosparse.certify._leaves._MAX_STEPS", 1)
    X, y = make_data(kind, n=50, p=10, seed=3)
    start = np.eye(10)[[7, 8, 9]].sum(axis=0, keepdims=True)
    poor = ESTIMATORS[kind](3, init=start, n_points=10, selection="knee", standardize=False).fit(
        X, y
    )
    norm, supports = poor.front_table()["norm"][[poor.best_index_]], all_supports(10, 3)
    losses = np.array([least_losses(X, y, [support], norm)[0] for support in supports])
    order = np.argsort(losses)
    within = losses[order[29:31]].mean() / losses.min() - 1
    found = poor.alternatives(X, y, within=within, limit=100, time_limit=1000)
    assert found.complete and sorted(as_lists(found)) == sorted(
        supports[k].tolist() for k in order[:30]
    )
    assert found.losses[0] < poor.pareto_objectives_[poor.best_index_, 0]


def test_copies_tie(kind):
    X, y = make_data(kind)
    X[:, 7] = X[:, 0]
    found = ESTIMATORS[kind](2).fit(X, y).alternatives(X, y, within=0)
    assert found.complete and found.supports[:, [0, 7]].sum(axis=0).tolist() == [1, 1]


def test_the_time_limit_gives_what_was_found_and_says_so():
    X, y = load("cancer")
    model = SparseParetoLogisticRegression(4, n_points=10, n_starts=1).fit(X, y)
    with pytest.warns(UserWarning, match="time_limit"):
        found = model.alternatives(X, y, time_limit=0)
    assert not found.complete and np.array_equal(found.supports, [model.support_])
    np.testing.assert_allclose(found.estimator(0).predict_proba(X), model.predict_proba(X), 1e-3)


@pytest.mark.parametrize("params", [{"s": 9}, {"s": 1, "always_include": [0]}])
def test_one_possible_support_and_the_empty_model(kind, params):
    X, y = make_data(kind)
    fitted = ESTIMATORS[kind](**params).fit(X, y)
    for model in (fitted, fitted.select(0)):
        found = model.alternatives(X, y, time_limit=0)
        assert found.complete and np.array_equal(found.supports, [model.support_])
        np.testing.assert_allclose(found.estimator(0).coef_, model.coef_, rtol=1e-4)


def test_mistakes_are_named_and_a_later_fit_changes_nothing():
    X, y = make_data("squared")
    model = SparseParetoLinearRegression(2).fit(X, y)
    for name, value in {"within": -1, "limit": 0, "time_limit": "soon"}.items():
        with pytest.raises(ValueError, match=name):
            model.alternatives(X, y, **{name: value})
    with pytest.raises(ValueError, match="not the data"):
        model.alternatives(X, -y)
    found, before = model.alternatives(X, y, limit=1), model.predict(X)
    with pytest.raises(ValueError, match="out of range"):
        found.estimator(1)
    model.fit(X[:, :3], -y)
    np.testing.assert_allclose(found.estimator(0).predict(X), before, atol=1e-6)
