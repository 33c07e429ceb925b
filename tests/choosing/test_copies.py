"""Copies of rows add weight but no evidence, while rows that chance repeats add both."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from likelihoods import MODELS, make
from scipy import sparse
from sklearn.model_selection import KFold

import skmosparse as sk

Linear, Logistic = MODELS["squared"], MODELS["logistic"]
FORMS = {
    "dense": np.asarray,
    "float32": np.float32,
    "sparse": sparse.csc_array,
    "frame": pd.DataFrame,
    "dask": lambda X: da.from_array(X, chunks=(170, -1)),
}


def noise(seed, n=150, p=25):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, p)), rng.normal(size=n), rng.integers(1, 6, n)


def oversampled(y):
    rare = np.flatnonzero(y)
    return np.r_[np.arange(len(y)), np.random.default_rng(0).choice(rare, len(y) - 2 * len(rare))]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "tweedie"])
def test_a_table_three_times_over_gives_the_model_of_the_table(kind, form):
    X, y = make(kind, p=12)
    once = MODELS[kind](n_points=20).fit(X, y)
    thrice = MODELS[kind](n_points=20).fit(FORMS[form](np.tile(X, (3, 1))), np.tile(y, 3))
    assert once.support_.any()
    np.testing.assert_allclose(thrice.coef_, once.coef_, rtol=1e-3)
    assert "120, and 240 copies" in str(thrice.summary())


def test_a_table_of_lives_three_times_over_gives_the_model_of_the_table():
    X, y = make("cox", p=12)
    model = MODELS["cox"](n_points=20, ties="breslow")  # Efron's loss takes copies for ties
    once = model.fit(X, y).coef_
    np.testing.assert_allclose(model.fit(np.tile(X, (3, 1)), np.tile(y, (3, 1))).coef_, once, 1e-3)


@pytest.mark.parametrize("way", ["join", "weights", "oversampling"])
def test_copies_of_noise_get_no_model_unless_they_are_declared_repeats(way):
    sizes = {"auto": [], "repeats": []}
    for seed in range(8):
        X, y, counts = noise(seed)
        rows = oversampled(y > 1) if way == "oversampling" else np.repeat(np.arange(150), counts)
        data = (X, y, counts) if way == "weights" else (X[rows], y[rows])
        for kind, found in sizes.items():
            if way == "oversampling":
                model = Logistic(n_points=10, sample_weight_kind=kind).fit(X[rows], y[rows] > 1)
            else:
                model = Linear(n_points=10, sample_weight_kind=kind).fit(*data)
            found.append(model.support_.sum())
    assert np.count_nonzero(sizes["auto"]) <= 2 and np.mean(sizes["repeats"]) > 4


def test_an_oversampled_card_of_noise_is_seldom_filled():
    n_filled = 0
    for seed in range(8):
        X, y, _ = noise(seed, n=300, p=8)
        rows = oversampled(y > 1.2)
        n_filled += sk.SparseParetoScorecard().fit(X[rows], y[rows] > 1.2).support_.any()
    assert n_filled <= 2


@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "tweedie", "cox"])
def test_whole_weights_equal_copies(kind):
    X, y = make(kind)
    counts = np.arange(120) % 4
    weighted = MODELS[kind](n_points=20).fit(X, y, counts)
    copied = MODELS[kind](n_points=20).fit(X.repeat(counts, axis=0), y.repeat(counts, axis=0))
    assert weighted.support_.any()
    np.testing.assert_allclose(copied.coef_, weighted.coef_, rtol=1e-6)


@pytest.mark.parametrize("form", ["dense", "sparse", "dask"])
def test_counts_over_a_few_discrete_columns_stay_evidence(form):
    rng = np.random.default_rng(3)
    X = rng.integers(0, 3, (6000, 3)).astype(float)
    y = 0.2 * X[:, 2] > rng.logistic(size=6000)
    cells, counts = np.unique(np.c_[X, y], axis=0, return_counts=True)
    by_count = Logistic(n_points=20).fit(FORMS[form](cells[:, :3]), cells[:, 3], counts)
    assert by_count.support_.tolist() == [False, False, True]
    by_row = Logistic(n_points=20).fit(X, y)
    np.testing.assert_allclose(by_count.coef_, by_row.coef_, rtol=1e-5)
    assert "copies" not in str(by_row.summary())


@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
@pytest.mark.parametrize("cv", [None, 4, KFold(4), KFold(4, shuffle=True, random_state=0)])
def test_folds_keep_copies_together(cv, scoring):
    X, y, _ = noise(0, n=60, p=30)
    model = Linear(20, n_points=10, selection="cv", cv=cv, scoring=scoring)
    scores = model.fit(np.tile(X, (4, 1)), np.tile(y, 4)).pareto_scores_
    # Of noise, the least shrunk model predicts best only rows that it has seen.
    assert scores[-1] < scores[0]
    model.set_params(sample_weight_kind="repeats").fit(np.tile(X, (4, 1)), np.tile(y, 4))
    assert model.pareto_scores_[-1] > model.pareto_scores_[0]


def test_halves_keep_copies_together():
    X, y, _ = noise(1, n=80, p=40)
    X, y = np.tile(X, (6, 1)), np.tile(y, 6)
    selectors = (
        sk.SparseParetoStabilitySelector(Linear(3, sample_weight_kind=kind), n_pairs=10)
        for kind in ("auto", "repeats")
    )
    together, parted = (each.set_params(random_state=0).fit(X, y) for each in selectors)
    assert together.pvalues_.min() > 0.05 > parted.pvalues_.min()
    assert not together.get_support().any()


def test_the_training_rows_are_known_again_and_stay_as_they_were():
    X, y = make("logistic")
    X, y, weights = np.tile(X, (2, 1)), np.tile(y, 2), np.ones(240)
    model = Logistic(2).fit(X, y, weights)
    assert (weights == 1).all()
    assert model.certify(X, y, sample_weight=weights).optimal.all()


def test_a_value_that_many_rows_reach_is_no_copy():
    rng = np.random.default_rng(0)
    arm = rng.integers(0, 3, 400)
    lives = rng.exponential(np.exp(1.5 - 1.5 * arm))
    X, y = np.eye(3)[arm], np.column_stack([np.minimum(lives, 2), lives < 2])
    expected = MODELS["cox"](2, sample_weight_kind="repeats").fit(X, y)
    np.testing.assert_array_equal(MODELS["cox"](2).fit(X, y).coef_, expected.coef_)
