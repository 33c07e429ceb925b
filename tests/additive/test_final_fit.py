"""What the final fit adds to the search: many levels, codes, further columns, groups and sizes."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from raw import additive, scores, targets
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, TimeSeriesSplit


def as_text(codes):
    return np.array([f"L{k}" for k in codes], dtype=object)


def with_noise(rng, n, **columns):
    return pd.DataFrame(columns | {f"noise {k}": rng.normal(size=n) for k in range(3)})


def shrunk_means(codes, y, ratio):
    """The best linear prediction of random effects that have this `ratio` to the noise."""
    return np.bincount(codes, y) / (np.bincount(codes) + 1 / ratio)


def mixed(n=2000, seed=0):
    """A curve, a pair, a long tail of text, integer codes and a week's cycle."""
    rng = np.random.default_rng(seed)
    shops, plans, (a, b, c) = (
        rng.zipf(1.3, n) % 300,
        rng.integers(0, 90, n),
        rng.normal(size=(3, n)),
    )
    days = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 500, n), "D")
    frame = with_noise(rng, n, a=a, b=b, c=c, shop=as_text(shops), plan=7 * plans, day=days)
    effects = np.random.default_rng(9).normal(0, 0.6, (2, 300))
    signal = 1.5 * np.sin(2 * a) + b + 0.8 * c + b * c / 2 + effects[0, shops] + effects[1, plans]
    return frame, np.asarray(signal + 0.6 * (days.day_of_week > 4))


FRAME, SIGNAL = mixed()
Y = targets("squared", SIGNAL)
TRUE = ["a", "b", "c", "shop", "plan", "day"]


@pytest.fixture(scope="module")
def model():
    return additive(s="auto", interactions="auto").fit(FRAME, Y)


@pytest.mark.parametrize("n_levels", [40, 513, 4000])
@pytest.mark.parametrize(
    "spelt", [as_text, lambda codes: 10_000 + 3 * codes], ids=["text", "codes"]
)
def test_levels_and_integer_codes_get_the_best_linear_prediction(n_levels, spelt):
    rng = np.random.default_rng(0)
    codes = rng.permutation(np.arange(n_levels).repeat(rng.integers(2, 12, n_levels)))
    effects = rng.normal(size=n_levels)[codes]
    frame, y = with_noise(rng, len(codes), level=spelt(codes)), rng.normal(effects)
    found = additive(s=1).fit(frame, y).predict(frame)
    best = shrunk_means(codes, y, 1)[codes]
    assert np.mean((found - effects) ** 2) < 1.15 * np.mean((best - effects) ** 2)


def test_two_wide_columns_cost_memory_in_proportion_also_in_the_export():
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 3000, (2, 15_000))
    truth = rng.normal(size=(2, 3000))[[[0], [1]], codes].sum(axis=0)
    frame = pd.DataFrame({"shop": as_text(codes[0]), "postcode": codes[1]})
    tracemalloc.start()
    model = additive(s=2).fit(frame, rng.normal(truth, 0.5))
    exported = model.to_sklearn().predict(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 and r2_score(truth, exported) > 0.92
    np.testing.assert_allclose(exported, model.predict(frame), atol=1e-9)


def test_one_contrary_row_in_a_thin_tail_does_not_turn_a_risk():
    n_turned = 0
    for rng in map(np.random.default_rng, range(10)):
        x = np.append(rng.gamma(2, size=600), 16)
        y = np.append(rng.random(600) < expit(x[:-1] / 2 - 2), False)
        model = additive("logistic", 1).fit(x[:, None], y)
        n_turned += np.diff(model.decision_function([[2], [16]]))[0] < 0
    assert n_turned <= 1


def test_a_smooth_effect_of_whole_numbers_gets_no_codes():
    n_coded = 0
    for rng in map(np.random.default_rng, range(10)):
        frame = pd.DataFrame({"age": rng.integers(0, 200, 2000)})
        model = additive(s=1).fit(frame, rng.normal(np.sin(frame["age"] / 30)))
        n_coded += "special" in model.shape_table("age")
    assert n_coded <= 1


@pytest.mark.parametrize("s", ["auto", 2])
@pytest.mark.parametrize("kind", ["wave", "codes", "tail", "pair"])
def test_a_column_that_the_search_cannot_see_is_found(kind, s):
    rng = np.random.default_rng(0)
    x, u, codes = rng.normal(size=2000), rng.random(2000), rng.integers(0, 400, 2000)
    hidden, effect = {
        "wave": (u, np.cos(16 * np.pi * u)),
        "codes": (codes, codes % 2 - 0.5),
        "tail": (as_text(codes), codes % 2 - 0.5),
        "pair": (u, x * (u - 0.5) * 2),
    }[kind]
    frame = with_noise(rng, 2000, x=x, hidden=hidden)
    model = additive(s=s, interactions="auto").fit(frame, rng.normal(x + effect, 0.6))
    assert frame.columns[model.support_].tolist() == ["x", "hidden"]
    assert r2_score(effect, model.predict(frame) - x) > 0.65


def test_a_model_that_only_the_final_fit_found_is_described_and_copied():
    rng = np.random.default_rng(0)
    frame = with_noise(rng, 500, plan=rng.integers(0, 100, 500))
    y = rng.normal(2.0 * (frame["plan"] % 2))
    model = additive(s="auto").fit(frame, y)
    assert not model.estimator_.support_.any() and model.terms_ == [("plan",)]
    assert "Empty model" not in str(model.summary())
    assert str(model.compact().summary()) == str(model.summary())
    assert model.feature_table(frame, y)["drop_cost"][0] > 0.4


@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson"])
def test_a_groups_constants_do_not_fit_its_noise_and_new_groups_are_calibrated(kind):
    def draw(rng, n_groups):
        groups = np.arange(n_groups).repeat(20)
        constants = rng.normal(size=(3, n_groups))[:, groups]
        frame = pd.DataFrame({"x": rng.normal(size=len(groups)), "age": constants[0]})
        frame["code"] = (1e4 * constants[1]).astype(int)
        return frame, groups, (frame["x"] + frame["age"]).to_numpy() / 2 - 1, constants[2]

    rng = np.random.default_rng(0)
    (frame, groups, signal, shared), (later, _, truth, _) = draw(rng, 300), draw(rng, 300)
    link = {"squared": lambda k: k, "logistic": expit, "poisson": np.exp}[kind]
    y = {"squared": rng.normal, "logistic": lambda k: rng.binomial(1, k), "poisson": rng.poisson}[
        kind
    ](link(signal + shared))
    model = additive(kind, 3).fit(frame, y, groups=groups)
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    expected = link(truth[:, None] + nodes) @ weights / weights.sum()
    found = link(scores(model, later))
    assert r2_score(expected, found) > 0.85
    assert link(scores(model, frame)).mean() == pytest.approx(y.mean(), abs=0.005)


@pytest.mark.parametrize(
    "how", ["groups", KFold(3, shuffle=True, random_state=0), TimeSeriesSplit(3)]
)
def test_a_few_large_groups_or_folds_hide_no_pair(how):
    params = {"groups": np.arange(2000) % 4} if how == "groups" else {}
    model = additive(s="auto", interactions="auto", cv=None if params else how)
    assert ("b", "c") in model.fit(FRAME, Y, **params).terms_


@pytest.mark.parametrize("has_code", [False, True])
@pytest.mark.parametrize(("n_busy", "expected"), [(10, 0), (150, 3)])
def test_a_lasting_change_sets_the_future_and_the_last_days_do_not(n_busy, expected, has_code):
    days = np.arange(700).repeat(6)
    dates = np.datetime64("2020-01-01", "s") + days.astype("m8[D]")
    y = np.random.default_rng(0).normal(3.0 * (days >= 700 - n_busy), 0.5)
    if has_code:
        dates[::7], y[::7] = np.datetime64("9999-12-31"), -2
    model = additive(s=1).fit(pd.DataFrame({"day": dates}), y)
    later = pd.DataFrame({"day": np.datetime64("2022-03-01", "s") + np.arange(60).astype("m8[D]")})
    np.testing.assert_allclose(model.predict(later), expected, atol=0.25)
    np.testing.assert_allclose(model.to_sklearn().predict(later), model.predict(later), atol=1e-9)


def test_each_size_is_a_finished_model_as_good_as_a_fit_of_that_size(model):
    later, truth = mixed(seed=1)
    assert FRAME.columns[model.support_].tolist() == TRUE and model.terms_[6:] == [("b", "c")]
    table = model.size_table()
    for s in (1, 3, 5):
        small, fitted = model.select(s=s), additive(s=s, interactions="auto").fit(FRAME, Y)
        assert small.s_ == small.support_.sum() == s
        assert (("b", "c") in small.terms_) == (s >= 3)
        assert small.score(later, truth) > fitted.score(later, truth) - 0.02
        assert table["features"][s - 1] == FRAME.columns[small.support_].tolist()
        assert table["loss"][s - 1] == pytest.approx(
            np.mean((small.predict(FRAME) - Y) ** 2) / 2, 1e-3
        )
        np.testing.assert_array_equal(small.compact().predict(later), small.predict(later))
        assert str(small.compact().summary()) == str(small.summary())


def test_a_rule_or_a_tolerance_gives_a_finished_model(model):
    assert ("b", "c") in model.select("bic").terms_
    np.testing.assert_array_equal(
        model.select(s=2).select("auto").predict(FRAME), model.predict(FRAME)
    )
    tolerant = model.select(size_tolerance=0.2)
    assert tolerant.s_ < model.s_ and ("b", "c") in tolerant.terms_
    assert tolerant.score(FRAME, Y) > 0.78 * model.score(FRAME, Y)
    refitted = clone(tolerant).fit(FRAME, Y)
    np.testing.assert_allclose(refitted.predict(FRAME), tolerant.predict(FRAME), atol=0.02)


def test_a_columns_cost_is_that_of_a_fit_without_it_and_its_pairs(model):
    table = pd.DataFrame(model.feature_table(FRAME, Y)).set_index("feature")
    for name in ("b", "plan"):
        rest = FRAME[TRUE].drop(columns=name)
        without = additive(s=5, interactions=[("b", "c")] if name != "b" else None).fit(rest, Y)
        rise = np.mean((without.predict(rest) - Y) ** 2 - (model.predict(FRAME) - Y) ** 2) / 2
        assert table["drop_cost"][name] == pytest.approx(rise, rel=0.1)


def test_a_point_of_the_front_is_exported_with_its_fewer_levels():
    model = additive(s=6).fit(FRAME, Y)
    for each in model, model.select(model.best_index_):
        np.testing.assert_allclose(each.to_sklearn().predict(FRAME), each.predict(FRAME), atol=1e-9)


def test_units_the_order_of_levels_and_threads_change_nothing(model):
    expected, levels = model.predict(FRAME), FRAME["shop"].unique()[::-1]
    other = FRAME.assign(a=FRAME["a"] * 1e6 + 5, shop=pd.Categorical(FRAME["shop"], levels))
    found = clone(model).fit(other, 1e-4 * Y + 3).predict(other)
    np.testing.assert_allclose((found - 3) * 1e4, expected, atol=1e-5)
    threaded = clone(model).set_params(estimator__n_jobs=2).fit(FRAME, Y)
    np.testing.assert_array_equal(threaded.predict(FRAME), expected)


@pytest.mark.parametrize("kind", ["squared", "logistic"])
def test_weights_are_repeats(kind):
    y, counts = targets(kind, SIGNAL), np.random.default_rng(0).integers(0, 4, 2000)
    model = additive(kind, 6, interactions="auto", sample_weight_kind="repeats")
    rows = np.arange(2000).repeat(counts)
    expected = scores(clone(model).fit(FRAME.iloc[rows], y[rows]), FRAME.iloc[rows])
    np.testing.assert_allclose(
        scores(model.fit(FRAME, y, counts), FRAME.iloc[rows]), expected, atol=1e-5
    )


def test_copies_are_no_evidence(model):
    rows = np.arange(2000).repeat(3)
    copied = clone(model).fit(FRAME.iloc[rows], Y[rows])
    np.testing.assert_allclose(copied.predict(FRAME), model.predict(FRAME), atol=1e-6)


def test_targets_in_different_units_are_fitted_alike():
    y, units = np.c_[Y, targets("squared", FRAME["noise 0"] ** 2, 1)], np.array([1e5, 1e-3])
    plain, scaled = (additive(s="auto").fit(FRAME, each) for each in (y, y * units))
    assert ("noise 0",) in scaled.terms_
    np.testing.assert_allclose(scaled.predict(FRAME) / units, plain.predict(FRAME), atol=1e-5)


def test_with_no_time_there_is_still_a_model():
    with pytest.warns(ConvergenceWarning, match="max_time"):
        model = additive(s="auto", interactions="auto", max_time=0).fit(FRAME, Y)
    assert model.score(FRAME, Y) > 0.5 and len(model.terms_[-1]) == 1
    assert model.estimator_.max_time == 0


def test_noiseless_and_constant_targets():
    exact = additive(s="auto", interactions="auto").fit(FRAME, 2 * FRAME["a"] + 1)
    assert exact.terms_ == [("a",)]
    np.testing.assert_allclose(exact.predict(FRAME), 2 * FRAME["a"] + 1, atol=1e-8)
    np.testing.assert_array_equal(additive().fit(FRAME, np.full(2000, 3.0)).predict(FRAME), 3)


@pytest.mark.parametrize("pinned", [None, ["a"]])
def test_an_identifier_in_a_chosen_group_adds_nothing(pinned):
    frame, labels = FRAME[["a", "b"]].assign(key=as_text(range(2000))), ["first", "b", "first"]
    model = additive(s=1, feature_groups=labels, always_include=pinned).fit(
        frame, 3 * FRAME["a"] + Y
    )
    assert model.terms_ == [("a",), ("key",)] and not model.contributions(frame)[:, 1].any()
    assert str(model.compact().summary()) == str(model.summary())
    assert b"L1999" not in pickle.dumps(model)
