"""Terms for pairs of columns."""

import pickle
import re
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from raw import additive, raw_table, scores, targets
from scipy.interpolate import RegularGridInterpolator
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skmosparse.plotting import ShapeDisplay

KINDS = ["squared", "logistic", "classes", "poisson", "tweedie", "cox"]


def interacting(n=2000, seed=0):
    """The hour's curve depends on the shop, and a member's term on the date."""
    frame, signal = raw_table(n, seed)
    wave = np.sin(frame["hour"] / 4).fillna(0) * frame["shop"].map({"north": 1, "south": -1})
    trend = (frame["joined"] - frame["joined"].min()).dt.days / 450 - 1
    signal = signal + wave.fillna(0) + trend * (2 * frame["member"].fillna(False).astype(float) - 1)
    return frame, signal.to_numpy(float) / 1.5


FRAME, SIGNAL = interacting()
Y = targets("squared", SIGNAL)
PAIRS = [("hour", "shop"), ("joined", "member")]


@pytest.fixture(scope="module")
def model():
    return additive(interactions="auto").fit(FRAME, Y)


@pytest.mark.parametrize("kind", KINDS)
def test_every_loss_finds_the_true_pairs_and_its_terms_add_up(kind):
    y, (unseen, truth) = targets(kind, SIGNAL), interacting(500, 1)
    model, plain = (additive(kind, interactions=k).fit(FRAME, y) for k in ("auto", None))
    assert model.terms_[:4] == plain.terms_ == [("hour",), ("shop",), ("joined",), ("member",)]
    sizes = model.contributions(FRAME).reshape(2000, len(model.terms_), -1).std(axis=0)[4:, -1]
    assert set(model.terms_[4:6]) == set(PAIRS) and (sizes[2:] < sizes[:2].min() / 4).all()
    found = scores(model, unseen)
    total = model.contributions(unseen).sum(axis=1) + model.intercept_
    np.testing.assert_allclose(total, found, atol=1e-12)
    with_pairs, without = (
        np.corrcoef(scores(each, unseen).reshape(500, -1)[:, -1], truth)[0, 1]
        for each in (model, plain)
    )
    assert with_pairs > 0.93 and without < 0.85
    small = pickle.loads(pickle.dumps(model.compact()))
    np.testing.assert_array_equal(scores(small, unseen[unseen.columns[::-1]]), found)
    assert small.terms_ == model.terms_ and str(small.summary()) == str(model.summary())


def test_a_pair_holds_nothing_that_either_column_explains_alone(model):
    terms = pd.DataFrame(model.contributions(FRAME), columns=model.terms_)
    pair = terms[PAIRS[0]]
    np.testing.assert_allclose(pair.groupby(FRAME["shop"].fillna("gap")).mean(), 0, atol=1e-9)
    assert abs(pair.corr(terms[("hour",)])) < 0.01 and abs(pair[FRAME["hour"].isna()].mean()) < 1e-9
    line = next(k for k in str(model.summary()).splitlines() if k.startswith("hour × shop"))
    assert float(line.split()[-2]) == pytest.approx(pair.std(ddof=0), rel=0.005)


def test_a_pairs_table_is_the_surface_that_predicts_and_is_flat_beyond_the_data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 2))
    y = rng.normal(X[:, 0] * X[:, 1], 0.3)
    model = additive(s=2, interactions=[(1, 0)]).fit(X, y)
    assert model.terms_ == [(0,), (1,), (0, 1)] and model.score(X, y) > 0.85
    table = pl.DataFrame(model.shape_table((0, 1), X, y))
    knots = [np.unique(table[side]) for side in ("value", "second_value")]
    surface = RegularGridInterpolator(knots, table["term"].to_numpy().reshape(len(knots[0]), -1))
    later = 3 * rng.normal(size=(200, 2))
    inside = later.clip([each[0] for each in knots], [each[-1] for each in knots])
    np.testing.assert_allclose(model.contributions(later)[:, 2], surface(inside), atol=1e-12)
    assert (table["lower"] <= table["term"]).all() and (table["upper"] > table["term"]).any()
    np.testing.assert_array_equal(model.shape_table((1, 0))["value"], table["second_value"])
    assert "2 of 2" in str(model.summary())


def test_a_cell_with_few_rows_gets_nearly_no_term():
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 3, (2, 1500))
    b[np.flatnonzero((a == 2) & (b == 2))[1:]] = 0
    frame, is_lone = pd.DataFrame({"a": a, "b": b}).astype("category"), (a == 2) & (b == 2)
    y = rng.normal(a + b + 2 * (a == 0) * (b == 1) + 10 * is_lone, 0.3)
    pair = additive(s=2, interactions="auto").fit(frame, y).contributions(frame)[:, 2]
    assert abs(pair[is_lone]) < 0.15 * abs(pair).max()


@pytest.mark.parametrize("noise", ["plain", "uneven", "groups", "none"])
def test_an_additive_truth_seldom_gets_a_pair(noise):
    n_paired = 0
    for seed in range(10):
        rng, subjects = np.random.default_rng(seed), np.arange(1200) // 6
        X, errors = rng.normal(size=(1200, 4)), rng.normal(size=1200)
        params = {"groups": subjects} if noise == "groups" else {}
        if params:
            X, errors = X[subjects] + 0.1 * X, errors[subjects]
        errors *= {"uneven": np.abs(X[:, 0] * X[:, 1]), "none": 0}.get(noise, 1)
        y = X[:, :3].sum(axis=1) + np.sin(2 * X[:, 3]) + errors
        n_paired += len(additive(interactions="auto").fit(X, y, **params).terms_[-1]) == 2
    assert n_paired <= 1


def test_weights_offsets_strata_and_covariates():
    rng, options = np.random.default_rng(0), {"interactions": "auto", "adjust_for": ["shop"]}
    offset, strata = 2 * rng.normal(size=2000), np.arange(2000) % 2
    counts = additive("poisson", 3, **options)
    counts.fit(FRAME, targets("poisson", SIGNAL + offset), rng.integers(0, 3, 2000), offset=offset)
    lives = targets("cox", SIGNAL)
    lives[strata == 1, 0] *= 10
    cox = additive("cox", 3, **options).fit(FRAME, lives, strata=strata)
    assert set(counts.terms_) >= set(PAIRS) <= set(cox.terms_)
    assert np.corrcoef(np.log(counts.predict(FRAME, offset=0)), SIGNAL)[0, 1] > 0.95
    alive = cox.predict_survival_function(FRAME[::2], times=[0.5], strata=strata[::2])
    assert alive.mean() == pytest.approx((lives[::2, 0] > 0.5).mean(), abs=0.02)


def test_a_monotonic_column_stays_out_of_pairs():
    options = {"monotonic": {"joined": 1}}
    model = additive(interactions="auto", **options).fit(FRAME, Y)
    assert model.terms_[4:] == PAIRS[:1]
    assert (np.diff(model.shape_table("joined")["term"]) >= -1e-12).all()
    with pytest.raises(ValueError, match="interactions and monotonic both name 'joined'"):
        additive(interactions=PAIRS, **options).fit(FRAME, Y)


def test_listed_pairs_are_in_the_model_and_a_number_is_the_most():
    model = additive(s=3, interactions=[("wait", "visits")]).fit(FRAME, Y)
    assert ("visits", "wait") in model.terms_ and model.support_.sum() == 3
    kept = FRAME.loc[:, model.support_]
    assert clone(model.compact()).fit(kept, Y).terms_ == model.terms_
    search = GridSearchCV(additive(), {"interactions": [0, 1, 2]}, cv=2).fit(FRAME, Y)
    assert (np.diff(search.cv_results_["mean_test_score"]) > 0.03).all()
    with pytest.raises(ValueError, match="'id' is to be in every model, but can get no term"):
        additive(s=3, interactions=[("id", "hour")]).fit(FRAME, Y)
    with pytest.warns(UserWarning, match=r"\('hour', 'flat'\) gets no term"):
        additive(s=3, interactions=[("flat", "hour")]).fit(FRAME.assign(flat=1), Y)


@pytest.mark.parametrize(
    "wrong",
    ["all", -1, True, 1.5, ("hour", "shop"), [("hour", "hour")], [("hour", "x")], [(1, 2, 3)]],
)
def test_interactions_are_checked(wrong):
    with pytest.raises((ValueError, TypeError), match="interactions"):
        additive(interactions=wrong).fit(FRAME, Y)


def test_what_does_not_cover_pairs_says_so(model):
    with pytest.raises(ValueError, match="4 columns in every model, but s is 3"):
        additive(s=3, interactions=PAIRS).fit(FRAME, Y)
    np.testing.assert_array_equal(model.select().predict(FRAME), model.predict(FRAME))
    with pytest.raises(ValueError, match=r"would lose the model's pairs.*sizes \[4\]"):
        model.select(3)
    for method, data in [("certify", (FRAME, Y)), ("alternatives", (FRAME, Y)), ("to_sklearn", ())]:
        with pytest.raises(NotImplementedError, match=f"{method} does not work with interactions"):
            getattr(model, method)(*data)
    with pytest.raises(ValueError, match="no term for"):
        model.shape_table(("hour", "wait"))
    assert model.feature_table(FRAME, Y)["feature"] == [name for (name,) in model.terms_[:4]]


def test_pairs_are_drawn_as_heat_maps_or_as_a_curve_for_each_level(model):
    display = ShapeDisplay.from_estimator(model, FRAME, Y)
    display.figure_.canvas.draw()
    panels = {ax.get_title(): k for k, ax in enumerate(display.axes_)}
    (image,) = display.axes_[panels["hour × shop"]].images
    table = model.shape_table(PAIRS[0])
    np.testing.assert_array_equal(image.get_array().T.ravel(), table["term"])
    assert len(display.lines_[panels["joined × member"]]) == 3
    plt.close("all")


def test_a_dask_frame_gets_the_same_pairs(model):
    dd = pytest.importorskip("dask.dataframe")
    spread = dd.from_pandas(FRAME.drop(columns="id"), npartitions=3)
    fitted = additive(interactions="auto").fit(spread, Y)
    assert fitted.terms_ == model.terms_
    np.testing.assert_allclose(fitted.predict(spread).compute(), model.predict(FRAME), atol=0.02)


def test_the_summary_counts_columns_that_matter_only_in_a_listed_pair():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 10))
    y = np.sign(X[:, 0] * X[:, 1]) + rng.normal(size=800)
    model = additive(s="auto", interactions=[(0, 1)]).fit(X, y)
    assert not model.best_index_ and model.terms_ == [(0,), (1,), (0, 1)]
    for each in model, model.compact():
        assert re.search("Features +2 of 10\n", str(each.summary()))


def test_a_pair_is_found_among_more_than_are_looked_at_closely():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 12))
    y = X.sum(axis=1) + X[:, 7] * X[:, 10] + rng.normal(size=1500)
    model = additive(s=12, interactions="auto").fit(X, y)
    assert model.terms_[12:] == [(7, 10)]


def test_too_many_listed_pairs_are_refused():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 24))).add_prefix("c")
    model = additive("squared", 24).set_params(interactions=list(combinations(frame, 2)))
    with pytest.raises(ValueError, match=r"276 pairs .* limit is 4,096"):
        model.fit(frame, frame.sum(axis=1))


def test_a_strong_pair_seldom_brings_false_ones_under_a_curved_link():
    n_false = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame(rng.uniform(-2, 2, size=(8000, 3)), columns=["a", "b", "c"])
        signal = 1.5 * np.cos(2 * frame["a"]) + frame["b"] * frame["c"] + frame["b"] / 2
        model = additive("logistic", 3).set_params(interactions="auto")
        terms = model.fit(frame, signal > rng.logistic(size=8000)).terms_
        assert ("b", "c") in terms
        n_false += len(terms) - 4
    assert n_false <= 3  # of the 12 others
