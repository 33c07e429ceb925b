"""`compact` and `summary`."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from likelihoods import MODELS, make
from scipy import sparse
from sklearn.base import clone


def named(X):
    return pd.DataFrame(X).add_prefix("c")


def outputs(model, X):
    methods = ["predict", "predict_proba", "decision_function", "predict_survival_function"]
    return [getattr(model, name)(X) for name in methods if hasattr(model, name)]


def cases():
    for kind in MODELS:
        yield MODELS[kind], *make(kind)
    X, y = make("squared")
    yield MODELS["logistic"], X, np.digitize(y, [-0.5, 0.5])
    yield MODELS["squared"], X, np.c_[y, np.abs(y)]


@pytest.mark.parametrize(("kind", "X", "y"), list(cases()))
@pytest.mark.parametrize("point", [0, 5])
@pytest.mark.parametrize("adjust_for", [None, ["c5"]])
def test_the_compact_model_predicts_exactly_from_its_own_columns(kind, X, y, point, adjust_for):
    frame = named(X)
    model = (
        kind([2, 3], n_points=10, adjust_for=adjust_for, standardize=True)
        .fit(frame, y)
        .select(point)
    )
    small, chosen = pickle.loads(pickle.dumps(model.compact())), frame.columns[model.support_]
    assert small.feature_names_in_.tolist() == chosen.tolist() and small.support_.all()
    untidy = frame.assign(note="text", **dict.fromkeys(frame.columns.difference(chosen), np.nan))
    for table in (frame[chosen], untidy.iloc[:, ::-1], pl.DataFrame(untidy.to_dict("list"))):
        for found, expected in zip(outputs(small, table), outputs(model, frame), strict=True):
            np.testing.assert_array_equal(found, expected)
    assert small.score(untidy, y) == model.score(frame, y)
    assert str(small.compact().summary()) == str(model.summary())
    np.testing.assert_array_equal(small.feature_table()["effect"], model.feature_table()["effect"])
    if kind not in (MODELS["cox"], MODELS["ordinal"]):
        np.testing.assert_allclose(small.to_sklearn().predict(frame[chosen]), model.predict(frame))


def test_the_pickle_does_not_grow_with_the_unused_columns():
    sizes = []
    for p in (8, 2000):
        X, y = make("cox", p=p)
        X[:, 8:], X[:, :8], y = 1e-3 * X[:, 8:], *make("cox", p=8)
        options = {
            "feature_groups": np.arange(p) // 2,
            "bounds": (-np.ones(p), None),
            "always_include": ["c0"],
        }
        small = MODELS["cox"](2, selection="min_loss", **options).fit(named(X), y).compact()
        sizes.append(len(pickle.dumps(small)))
    assert sizes[1] < sizes[0] + 50
    assert clone(small).fit(named(X)[small.feature_names_in_], y).support_.all()


def test_arrays_hold_just_the_chosen_columns_and_the_rest_is_refused():
    X, y = make("squared")
    model = MODELS["squared"](2).fit(X, y)
    small = model.compact()
    np.testing.assert_allclose(
        small.predict(sparse.csr_array(X[:, model.support_])), model.predict(X)
    )
    with pytest.raises(ValueError, match="expecting 2 features"):
        small.predict(X)
    with pytest.raises(ValueError, match="compact"):
        small.certify(X[:, model.support_], y)
    with pytest.raises(ValueError, match=r"lacks the columns \['c0'\]"):
        model.fit(named(X), y).compact().predict(named(X).iloc[:, 1:])
    assert small.fit(X, y).certify(X, y).optimal.all()


@pytest.mark.parametrize(
    ("kind", "ratio"),
    [("squared", None), ("logistic", "odds"), ("poisson", "rate"), ("cox", "hazard")],
)
def test_the_summary_has_the_size_the_rows_the_losses_and_each_feature(kind, ratio):
    X, y = make(kind)
    model = MODELS[kind](2, selection="bic", adjust_for=["c6"]).fit(named(X), y)
    text = str(model.summary())
    lines = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line}
    assert (lines["Features"], lines["Rows"]) == (["2", "of", "6"], ["120"])
    assert '"bic", at s = 2' in text and lines["c6"][0] == "(covariate)"
    for point in (0, model.best_index_):
        assert f"{model.pareto_objectives_[point, 0]:.4g}" in text
    coef = np.ravel(model.coef_)[1]
    expected = [coef, np.exp(coef), 1, np.exp(coef * X[:, 1].std())] if ratio else [coef]
    np.testing.assert_allclose(np.array(lines["c1"], float), expected, rtol=1e-3)
    assert (f"{ratio} ratio" in text) == bool(ratio)
    assert "with select" in str(model.select(3).summary())


def test_the_summary_says_why_a_model_is_empty():
    X, y = make("squared")
    model, noise = MODELS["squared"]("auto"), np.random.default_rng(1).normal(size=len(y))
    assert "columns of noise" in str(model.fit(X, noise).summary())
    assert "no column varies" in str(model.fit(0 * X, y).summary())
    assert "asked for" in str(model.fit(X, y).select(0).summary())
    assert "Empty" not in str(model.summary())


def test_names_and_classes_stay_text():
    X, y = make("squared")
    frame = named(X).rename(columns={"c0": "<script>&\n\x1b"})
    summary = (
        MODELS["logistic"](2)
        .fit(frame, np.array(["<b>", "<i>", "<u>"])[np.digitize(y, [-0.5, 0.5])])
        .summary()
    )
    html = summary._repr_html_()
    assert "&lt;script&gt;&amp;" in html and "&lt;i&gt;" in html and "<i>" not in html
    assert r"<script>&\n\x1b" in str(summary)


@pytest.mark.parametrize("selection", ["auto", "cv"])
def test_a_compact_model_keeps_its_point_and_is_refitted_by_its_own_rule(selection):
    X, y = make("squared")
    small = MODELS["squared"](2, selection=selection).fit(named(X), y).compact()
    np.testing.assert_array_equal(small.select().coef_, small.coef_)
    own = named(X)[small.feature_names_in_]
    expected = MODELS["squared"](2, selection=selection).fit(own, y).coef_
    np.testing.assert_allclose(clone(small).fit(own, y).coef_, expected)
