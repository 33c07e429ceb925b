import pickle
import sqlite3

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import skmosparse as sk


@pytest.fixture(params=["ordinal", "huber"])
def case(request):
    """An estimator's class, and a function from a latent quantity to its kind of target."""
    if request.param == "huber":
        return sk.SparseParetoHuberRegression, lambda z: np.where(z * 1e3 % 1 < 0.05, -1e9, z)
    names = ["low", "middle", "high", "top"]
    return sk.SparseParetoOrdinalRegression, lambda z: pd.Series(
        pd.cut(z, [-np.inf, -1.5, 0, 1, np.inf], labels=names)
    )


def table(n=300, p=10, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, 1] - X[:, 4] + rng.normal(size=n)


def chosen(model):
    return model.support_.nonzero()[0].tolist()


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({}, [1, 4]),
        ({"s": [1, 2, 6], "size_tolerance": 0.01}, [1, 4]),
        ({"cv": 3}, [1, 4]),
        *(({"s": 2, "selection": k}, [1, 4]) for k in ["cv", "cv_1se", "aic", "evidence", "knee"]),
        ({"feature_groups": np.arange(10) // 2}, [0, 1, 4, 5]),
        ({"always_include": [7]}, [1, 4, 7]),
        ({"adjust_for": [1, 7]}, [1, 4, 7]),
        ({"bounds": (0, None)}, [1]),
        ({"s": 2, "init": "moiht", "n_points": 5}, [1, 4]),
    ],
)
def test_options(case, options, wanted):
    (kind, target), (X, z) = case, table()
    model = kind(**options).fit(X, target(z))
    assert chosen(model) == wanted
    assert (model.compact().predict(X[:, wanted]) == model.predict(X)).all()
    assert np.nanmax(model.feature_table(X, target(z))["drop_cost"]) > 0
    assert model.score_front(X, target(z))[model.best_index_] == model.score(X, target(z))


def test_storage_changes_nothing_and_weights_equal_repeats(case):
    (kind, target), (X, z) = case, table()
    X, counts = X * (np.abs(X) > 0.5), np.arange(300) % 4
    model = kind(sample_weight_kind="repeats")
    repeated = model.fit(X.repeat(counts, axis=0), target(z.repeat(counts))).coef_
    for form in (X, sparse.csr_array(X), da.from_array(X, chunks=(100, -1))):
        np.testing.assert_allclose(model.fit(form, target(z), counts).coef_, repeated, rtol=1e-4)


def test_noise_gets_the_empty_model(case):
    (kind, target), tables = case, np.random.default_rng(0).normal(size=(60, 200, 21))
    assert np.mean([not chosen(kind().fit(k[:, 1:], target(k[:, 0]))) for k in tables]) >= 0.85


def test_groups_keep_out_the_noise_that_their_rows_share(case):
    (kind, target), rng, groups = case, np.random.default_rng(0), np.arange(400) // 5
    tables = rng.normal(size=(20, 400, 21)) + 2 * rng.normal(size=(20, 80, 21))[:, groups]
    told, untold = (
        np.mean([not chosen(kind().fit(k[:, 1:], target(k[:, 0]), groups=g)) for k in tables])
        for g in (groups, None)
    )
    plain = sk.SparseParetoLinearRegression()
    by_squares = np.mean([not chosen(plain.fit(k[:, 1:], k[:, 0], groups=groups)) for k in tables])
    assert told >= by_squares - 0.11 and untold <= told - 0.4


def test_selectors(case):
    (kind, target), (X, z) = case, table(p=20)
    stable = sk.SparseParetoStabilitySelector(kind(2), n_pairs=10).fit(X, target(z))
    assert stable.get_support(indices=True).tolist() == [1, 4]
    assert np.flatnonzero(stable.pvalues_ < 0.01).tolist() == [1, 4]
    assert (sk.SparseParetoSelector(kind()).fit_transform(X, target(z)) == X[:, [1, 4]]).all()


def raw_table(n, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-2, 2, size=(n, 6)), columns=list("abcdef"))
    shares = 1 / np.arange(1, 61)
    levels = rng.choice(60, n, p=shares / shares.sum())
    X["town"] = [f"town {k}" for k in levels]
    signal = 1.5 * np.cos(2 * X["a"]) + X["b"] * X["c"] + X["b"] / 2 + np.sin(levels**2)
    return X, signal.to_numpy(), signal.to_numpy() + rng.logistic(size=n)


@pytest.mark.parametrize("noise", ["plain", "weights and groups"])
def test_the_additive_model_finds_curves_levels_and_pairs(case, noise):
    (kind, target), (X, signal, z) = case, raw_table(3000)
    by_row = {"sample_weight": 0.5 + X["f"].abs(), "groups": np.arange(3000) // 3}
    by_row = {} if noise == "plain" else by_row
    model = sk.SparseParetoAdditiveModel(kind(), interactions="auto").fit(X, target(z), **by_row)
    assert X.columns[model.support_].tolist() == ["a", "b", "c", "town"]
    scores = model.contributions(X).sum(axis=1) + model.intercept_
    assert np.std(scores - signal) < 0.4
    curve = pd.DataFrame(model.shape_table("a", X, target(z), **by_row))
    truth = 1.5 * (np.cos(2 * curve["value"].astype(float)) - np.cos(2 * X["a"]).mean())
    assert ((curve["lower"] < truth) & (truth < curve["upper"])).mean() > 0.7
    assert (curve["upper"] - curve["lower"]).median() < 1
    assert (model.feature_table(X, target(z), **by_row)["drop_cost"] > 0).all()

    database = sqlite3.connect(":memory:")
    X.to_sql("rows", database)
    served = pickle.loads(pickle.dumps(model.compact()))
    found = pd.read_sql(served.to_sql("rows", dialect="sqlite"), database)
    database.close()
    np.testing.assert_allclose(found["score"], scores, atol=1e-9)
    if kind is sk.SparseParetoHuberRegression:
        assert abs(np.mean(model.predict(X) - signal)) < 0.4 and 1.5 < model.scale_ < 2.5
        return
    assert model.order_.tolist() == ["low", "middle", "high", "top"]
    np.testing.assert_allclose(model.thresholds_ + signal.mean(), [-1.5, 0, 1], atol=0.2)
    assert found["label"].tolist() == model.predict(X).tolist()
    assert f"{model.thresholds_[0]:.4g}" in repr(model.summary())
    shares = target(z).value_counts(normalize=True)[model.classes_]
    for each in (model, model.select(s=2)):
        np.testing.assert_allclose(each.predict_proba(X).mean(axis=0), shares, atol=0.02)


def test_a_monotonic_curve(case):
    (kind, target), (X, _, z) = case, raw_table(1000)
    model = sk.SparseParetoAdditiveModel(kind(), monotonic={"b": 1}).fit(X, target(z))
    terms = model.contributions(X.sort_values("b"))[:, model.terms_.index(("b",))]
    assert np.diff(terms).min() > -1e-12 and np.ptp(terms) > 0.5


def test_rare_levels_do_not_fit_codes_in_the_target():
    rng = np.random.default_rng(0)
    levels, effects = rng.integers(800, size=2400), rng.normal(size=800)
    X = pd.DataFrame({"x": rng.normal(size=2400), "shop": [f"shop {k}" for k in levels]})
    signal = 2 * X["x"] + effects[levels]
    y = np.where(np.arange(2400) % 20, signal + 0.3 * rng.normal(size=2400), -9999)
    inner = sk.SparseParetoHuberRegression(size_tolerance=0.01)
    model = sk.SparseParetoAdditiveModel(inner).fit(X, y)
    assert model.support_.all() and np.std(model.predict(X) - signal) < 0.6
