"""Several sizes in one fit."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import comb, expit
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from truth import (
    ESTIMATORS,
    all_supports,
    assert_same_front,
    assert_valid_front,
    estimator_for,
    excess_over_enumeration,
    load,
    make_data,
    points_of,
)

from skmosparse import SparseParetoSelector

RULES = ["auto", "evidence", "ric", "bic", "aic", "knee", "min_loss", "cv", "cv_1se"]


def planted(kind, n, p, n_true, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    signal = X[:, :n_true].sum(axis=1)
    return X, signal + rng.normal(size=n) if kind == "squared" else 1 * (
        signal > rng.logistic(size=n) / 2
    )


@pytest.mark.parametrize("name", ["diabetes", "cancer_means", "wine", "wine_targets"])
def test_every_size_gets_the_enumerated_front(name):
    X, y = load(name)
    X = X[:, :7]
    model = estimator_for(y, s=range(1, 9), selection="bic").fit(X, y)
    for size in range(1, 9):
        one = model.select(s=size)
        assert one.s_ == size
        assert_valid_front(one, X, y)
        if size in (1, 3, 6):
            assert excess_over_enumeration(one, X, y, all_supports(7, size)) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_no_point_is_beaten_by_one_of_a_smaller_size(kind, seed):
    X, y = planted(kind, 40, 300, 3, seed)
    model = ESTIMATORS[kind](s=range(1, 13), selection="evidence").fit(X, y)
    fronts = [model.select(s=size).pareto_objectives_ for size in range(1, 13)]
    for smaller, larger in pairwise(fronts):
        within = smaller[:, None, 1] <= larger[:, 1]
        assert not (within & (smaller[:, None, 0] < larger[:, 0])).any()


@pytest.mark.parametrize("rule", ["auto", "evidence", "cv_1se"])
def test_the_true_features_are_found_and_seldom_another(kind, rule):
    model, extras = ESTIMATORS[kind](s="auto", selection=rule), []
    for seed in range(4):
        model.fit(*planted(kind, 300, 60, 4, seed))
        assert model.support_[:4].all() and model.support_.sum() == model.s_
        extras.append(model.s_ - 4)
    assert max(extras) <= 1 and sum(extras) <= 2
    assert len(model.pareto_alphas_) > 90


def test_auto_has_no_fixed_ceiling():
    X, y = planted("squared", 1500, 90, 47)
    model = ESTIMATORS["squared"](s="auto").fit(X, y)
    assert 47 <= model.s_ <= 50 and model.support_[:47].all()
    assert model.size_table()["s"][-1] < 90


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_chooses_by_the_table_and_select_agrees(kind, rule):
    X, y = make_data(kind)
    model = ESTIMATORS[kind](s=[6, 1, 2, 3, 4, 2], selection=rule).fit(X, y)
    table = pd.DataFrame(model.size_table()).set_index("s")
    assert list(table.index) == [1, 2, 3, 4, 6]
    by_folds = ["held_out_mean", "held_out_se"] if rule.startswith("cv") else []
    assert list(table.columns) == [*model.front_table(), *by_folds]
    if rule != "cv_1se":
        assert model.s_ == table["score"].idxmax()
    for size, row in table.iterrows():
        one = model.select(s=size)
        assert row["loss"] == one.pareto_objectives_[one.best_index_, 0]
        assert row["features"] == [f"x{j}" for j in one.support_.nonzero()[0]]
    again = pickle.loads(pickle.dumps(model.select(3, s=6))).select()
    assert again.s_ == model.s_ and np.array_equal(again.coef_, model.coef_)


def test_the_evidence_is_the_formula(kind):
    X, y = make_data(kind)
    (n, p), model = (
        X.shape,
        ESTIMATORS[kind](s=[2, 7], selection="evidence", standardize=False).fit(X, y),
    )
    for size, n_supports in [(2, comb(p, 2)), (7, comb(p, p // 2))]:
        one = model.select(s=size)
        for k, (w, b, alpha) in list(enumerate(points_of(one)))[1::9]:
            z, A = X @ w[0] + b, X[:, w[0] != 0]
            bend = expit(z) * expit(-z) if kind == "logistic" else np.ones(n)
            centred = (A - np.average(A, axis=0, weights=bend)) * np.sqrt(bend)[:, None]
            value = one.pareto_objectives_[k] @ [1, alpha]
            expected = np.linalg.slogdet(np.eye(size) + centred.T @ centred / n / alpha)[1]
            expected += 2 * np.log(n_supports)
            if kind == "logistic":
                expected += 2 * n * value + 6 * np.exp(np.log(A.var(axis=0)).mean()) / (n * alpha)
            else:
                expected += n * np.log(2 * value)
            assert -one.pareto_scores_[k] == pytest.approx(expected, abs=0.02)


def test_one_standard_error_prefers_fewer_features_and_then_a_smaller_norm():
    X, y = load("diabetes")
    model = estimator_for(y, s=range(1, 11), selection="cv").fit(X, y)
    cautious = model.select("cv_1se")
    assert cautious.s_ < model.s_
    assert model.select("cv_1se", s=model.s_).best_index_ < model.best_index_
    floor = cautious.pareto_scores_[cautious.best_index_]
    assert cautious.pareto_scores_[: cautious.best_index_].max() < floor
    assert model.select(s=cautious.s_ - 1).pareto_scores_.max() < floor


@pytest.mark.parametrize("rule", ["auto", "evidence", "cv"])
def test_noise_gives_the_empty_model_at_the_least_size(kind, rule):
    fits = [
        ESTIMATORS[kind](s=range(2, 7), selection=rule).fit(*planted(kind, 60, 100, 0, k))
        for k in range(5)
    ]
    empty = [model for model in fits if not model.support_.any()]
    assert len(empty) >= 4 and {model.s_ for model in empty} == {2}


@pytest.mark.parametrize("s", [2, "auto"])
def test_features_that_matter_only_together_are_not_taken_for_noise(s):
    X = np.random.default_rng(0).normal(size=(200, 6))
    y = X[:, 1] + 0.5 * np.random.default_rng(1).normal(size=200)
    X[:, 1] = X[:, 0] + 0.02 * X[:, 1]
    assert ESTIMATORS["squared"](s=s).fit(X, y).support_[:2].all()


@pytest.mark.parametrize("name", ["diabetes", "wine"])
def test_groups_pins_weights_and_sparse_input(name):
    X, y = load(name)
    X, counts = np.maximum(X[:, :10], 0), np.arange(len(y)) % 3
    options = {"feature_groups": [0, 1, 1, 2, 3, 3, 3, 4, 5, 6], "always_include": [7, 8]}
    model = estimator_for(y, s="auto", selection="evidence", **options)
    weighted = clone(model).fit(sparse.csr_array(X), y, counts)
    assert weighted.size_table()["s"].tolist() == list(range(2, 8))
    assert_same_front(weighted, model.fit(X.repeat(counts, axis=0), y.repeat(counts)), rtol=1e-5)
    for size in range(2, 8):
        assert_valid_front(weighted.select(s=size), X, y, counts)
        assert weighted.select(s=size).pareto_supports_[1:, 7:9].all()
    assert weighted.certify(X, y, sample_weight=counts).optimal.all()


def test_workers_the_papers_phases_callables_and_wrappers(kind):
    X, y = make_data(kind)
    model = ESTIMATORS[kind](s="auto").fit(X, y)
    assert np.array_equal(clone(model).set_params(n_jobs=2).fit(X, y).coef_, model.coef_)
    assert SparseParetoSelector(model).fit_transform(X, y).shape == (80, model.s_)
    last = clone(model).set_params(selection=lambda fitted: -1).fit(X, y)
    assert last.s_ == model.s_ and last.best_index_ == len(model.pareto_alphas_) - 1
    paper = ESTIMATORS[kind](s=[1, 3], init="gss", n_starts=4, selection="bic").fit(X, y)
    assert paper.support_.nonzero()[0].tolist() == [0, 1, 2]
    assert GridSearchCV(model, {"s": [1, 3]}, cv=2).fit(X, y).best_estimator_.s_ == 3


def test_auto_uses_the_folds_that_it_is_given(kind):
    X, y = make_data(kind)
    groups = np.arange(80) % 4
    grouped = ESTIMATORS[kind](s="auto", cv=GroupKFold(2)).fit(X, y, groups=groups)
    listed = ESTIMATORS[kind](s="auto", cv=list(GroupKFold(2).split(X, y, groups))).fit(X, y)
    other = ESTIMATORS[kind](s="auto", cv=KFold(2)).fit(X, y)
    assert np.array_equal(grouped.size_table()["score"], listed.size_table()["score"])
    assert not np.array_equal(grouped.size_table()["score"], other.size_table()["score"])


@pytest.mark.parametrize(("n", "p"), [(2, 1), (4, 30), (12, 3), (30, 1)])
def test_auto_on_tiny_and_constant_data(kind, n, p):
    X, y = make_data(kind, n, p)
    assert_valid_front(ESTIMATORS[kind](s="auto").fit(X, y), X, y)
    assert not ESTIMATORS[kind](s="auto").fit(0 * X, y).support_.any()


@pytest.mark.parametrize("s", ["auto", range(1, 15)])
def test_no_time_warns_and_gives_valid_fronts(s):
    X, y = load("cancer")
    with pytest.warns(ConvergenceWarning, match="max_time"):
        model = estimator_for(y, s=s, max_time=0).fit(X, y)
    assert model.score(X, y) > 0.9
    for size in model.size_table()["s"]:
        assert_valid_front(model.select(s=size), X, y)


def test_mistakes_are_named(kind):
    X, y = make_data(kind)
    for s, message in [
        ([], "empty"),
        ([2, 0], "Each size"),
        ("best", '"auto"'),
        (iter([1]), "generator"),
    ]:
        with pytest.raises(ValueError, match=message):
            ESTIMATORS[kind](s=s).fit(X, y)
    with pytest.raises(ValueError, match=r"not fitted. The sizes are \[1, 3\]"):
        ESTIMATORS[kind](s=np.array([1, 3])).fit(X, y).select(s=2)
