"""Terms follow the data, and take what the user knows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from raw import additive, scores, targets
from scipy.special import expit
from sklearn.base import clone

from skmosparse._tables.cycles import phases


def one_column(values):
    return pd.DataFrame({"x": values})


@pytest.mark.parametrize("kind", ["squared", "logistic", "cox"])
@pytest.mark.parametrize("effect", [np.log, lambda x: np.sin(12 * np.pi * expit(np.log(x) * 1.7))])
def test_a_proxy_of_a_curved_covariate_is_seldom_chosen(kind, effect):
    n_chosen = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        frame = one_column(rng.lognormal(size=3000))
        signal = effect(frame["x"].to_numpy())
        frame["proxy"] = rng.normal(signal, 0.3)
        y = targets(kind, signal / 2, seed)
        n_chosen += additive(kind, 1, adjust_for=["x"]).fit(frame, y).support_[1]
    assert n_chosen <= 1


def test_a_proxy_of_a_covariates_rare_levels_is_seldom_chosen():
    n_chosen = 0
    for rng in map(np.random.default_rng, range(10)):
        sites = np.where(
            rng.random(1000) < 0.4, rng.integers(0, 5, 1000), rng.integers(5, 300, 1000)
        )
        effect = rng.normal(size=300)[sites]
        frame = pd.DataFrame({"site": [f"s{k}" for k in sites], "proxy": rng.normal(effect, 0.3)})
        n_chosen += (
            additive(s="auto", adjust_for=["site"]).fit(frame, rng.normal(effect)).support_[1]
        )
    assert n_chosen <= 1


def test_common_levels_are_kept_and_the_tail_shares_a_term():
    rng = np.random.default_rng(0)
    codes = np.where(rng.random(3000) < 0.3, rng.integers(0, 3, 3000), rng.integers(3, 10**5, 3000))
    frame, truth = one_column([f"E{k}" for k in codes]), 3.0 * (codes == 0)
    model = additive(s=1).fit(frame, rng.normal(truth, 0.3))
    np.testing.assert_allclose(model.predict(frame), truth, atol=0.1)
    table = model.shape_table("x")
    assert table["value"] == ["E0", "E1", "E2", "(other)"]
    assert table["share"] @ table["term"] == pytest.approx(0, abs=1e-12)
    later = one_column(["E0", "e1", "new", None])
    model.set_params(handle_unknown="ignore")
    np.testing.assert_allclose(model.to_sklearn().predict(later), model.predict(later))


def test_declared_categories_within_groups_are_used_unless_they_are_the_groups():
    rng, regions = np.random.default_rng(0), np.arange(800) // 40
    frame = pd.DataFrame({"shop": 2 * regions + rng.integers(0, 2, 800), "region": regions})
    y = rng.normal(frame["shop"] % 2, 0.3)
    model = additive(s=1, categorical=["shop", "region"]).fit(frame, y, groups=regions)
    assert model.support_.tolist() == [True, False]
    assert "its levels identify the groups" in str(model.summary())


@pytest.mark.parametrize("code", [-1, 0, 36, 999])
def test_a_common_value_does_not_drag_its_neighbours(code):
    rng = np.random.default_rng(0)
    months = np.where(rng.random(8000) < 0.3, code, rng.integers(0, 73, 8000))
    truth = np.where(months == code, -3, 1 - months / 20)
    model = additive(s=1).fit(one_column(months), rng.normal(truth, 0.5))
    np.testing.assert_allclose(model.predict(one_column(months)), truth, atol=0.15)


@pytest.mark.parametrize("seed", range(8))
def test_a_skewed_column_is_followed_to_its_end(seed):
    rng = np.random.default_rng(seed)
    frame = one_column(rng.lognormal(0, 1.5, 3000) * (-1) ** seed)
    y = rng.normal(3 * frame["x"])
    assert additive(s=1).fit(frame, y).score(frame, y) > 0.99


@pytest.mark.parametrize("far", [3, 5, 8, 1e9])
def test_one_row_does_not_turn_a_curve(far):
    rng = np.random.default_rng(0)
    counts = rng.choice([0.0, 1, 2], 3000, p=[0.7, 0.2, 0.1])
    y = rng.normal(0.3 * counts, 0.2)
    counts[0], y[0] = far, -3
    model = additive(s=1).fit(one_column(counts), y)
    assert (np.diff(model.shape_table("x")["term"]) > 0).all()
    np.testing.assert_allclose(model.predict(one_column([0, 1, 2])), [0, 0.3, 0.6], atol=0.06)


@pytest.mark.parametrize("curves", [True, False])
def test_round_off_is_no_variation(curves):
    a, b, y = np.random.default_rng(0).random((3, 300))
    model = additive(s=1, curves=curves, selection="min_loss")
    assert not model.fit(one_column(a / (a + b) + b / (a + b)), y).support_.any()
    assert "it is constant" in str(model.summary())


def test_more_rows_get_more_pieces():
    rng = np.random.default_rng(0)
    few, many = (
        len(additive(s=1).fit(one_column(x), np.sin(x)).shape_table("x")["value"])
        for x in (rng.normal(size=200), rng.normal(size=200_000))
    )
    assert few <= 14 and many >= 100


def coded_table():
    rng = np.random.default_rng(0)
    months = rng.choice([*range(60), *[-999] * 20, *[-998] * 10], 3000).astype(float)
    signal = np.select([months == -999, months == -998], [-2, 1], -months / 40)
    return one_column(np.where(rng.random(3000) < 0.05, np.nan, months)), signal


@pytest.mark.parametrize("categorical", [None, ["x"]])
def test_special_values_lie_outside_the_curve_and_outside_monotonic(categorical):
    frame, signal = coded_table()
    options = {"monotonic": {"x": -1}, "categorical": categorical, "handle_unknown": "ignore"}
    model = additive(s=1, special_values={"x": [-999, -998, -997]}, **options)
    model.fit(frame, targets("squared", signal))
    later = one_column([-999, -998, 0, 59, -5, -997, np.nan])
    np.testing.assert_allclose(model.predict(later)[:5], [-2, 1, 0, -1.5, 0], atol=0.2)
    assert model.contributions(later)[5] == 0  # a code that no row had is average
    table = pd.DataFrame(model.shape_table("x"))
    assert table["value"][table["special"]].tolist()[:3] == [-999, -998, -997]
    assert (np.diff(table["term"][~table["special"]].iloc[:-1]) <= 1e-12).all()
    for twin in (model.to_sklearn(), model.compact(), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(twin.predict(later), model.predict(later), atol=1e-12)


def test_an_undeclared_code_is_refused_under_monotonic():
    frame, signal = coded_table()
    with pytest.raises(ValueError, match=r"'x' has -999.0, -998.0 in .* special_values"):
        additive(s=1, monotonic={"x": -1}).fit(frame, signal)
    real = additive(s=1, monotonic={"x": -1}, special_values={"x": []}).fit(frame, signal)
    assert (np.diff(real.shape_table("x")["term"][:-1]) <= 1e-12).all()


def test_a_curve_bends_only_at_the_users_knots():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 10, (500, 3)), columns=["unused", "bent", "straight"])
    y = np.abs(frame["bent"] - 4) + frame["straight"] ** 2 / 10
    model = additive(s=2, knots={"unused": [1], "bent": [4, 50], "straight": []}).fit(frame, y)
    assert model.shape_table("bent")["value"].tolist() == [
        frame["bent"].min(),
        4,
        frame["bent"].max(),
    ]
    assert len(model.shape_table("straight")["value"]) == 2
    kept = frame[["bent", "straight"]]
    np.testing.assert_allclose(
        clone(model.compact()).fit(kept, y).predict(kept), model.predict(frame), 0.02
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": {"text": [1]}}, "knots names 'text', which holds levels"),
        ({"knots": {"x": ["low"]}}, "knots must give 'x' numbers"),
        ({"knots": [1, 2]}, "knots must be a dict"),
        ({"special_values": {"x": [np.nan]}}, "gives 'x' a gap"),
        ({"special_values": {"nowhere": [1]}}, "unknown features"),
        ({"special_values": {"day": [-1]}}, "must give 'day' dates"),
        ({"cycles": {"x": ["week"]}}, "'x', which holds numbers and not dates"),
        ({"cycles": {"day": ["month"]}}, "some of"),
        ({"cycles": "yes"}, 'unless "auto"'),
        ({"cycles": {"day": "week"}, "monotonic": {"day": 1}}, "cycles and monotonic both"),
    ],
)
def test_wishes_that_make_no_sense_are_refused_by_name(options, message):
    frame = one_column(np.arange(50.0)).assign(text="a", day=pd.date_range("2020", periods=50))
    with pytest.raises(ValueError, match=message):
        additive(**options).fit(frame, frame["x"])


def seasons(stamps):
    clock = stamps.hour + stamps.minute / 60
    found = np.sin(2 * np.pi * stamps.day_of_year / 365) + np.cos(2 * np.pi * clock / 24) / 2
    return np.asarray(found + (stamps.day_of_week >= 5))


@pytest.mark.parametrize("zone", [None, "America/New_York", "+05:30"])
def test_cycles_forecast_the_season_by_local_clocks(zone):
    minutes = np.sort(np.random.default_rng(0).integers(0, 4 * 365 * 1440, 6000))
    stamps = pd.Timestamp("2018-01-01", tz=zone) + pd.to_timedelta(minutes, "min")
    frame, truth = one_column(stamps), seasons(stamps)
    model = additive(s=1, cycles="auto").fit(frame[:4500], targets("squared", truth[:4500]))
    assert model.score(frame[4500:], truth[4500:]) > 0.93
    assert model.contributions(frame).shape == (6000, 1)
    day = model.shape_table("x", cycle="day")
    hours = day["value"] / np.timedelta64(1, "h")
    np.testing.assert_allclose(day["term"], np.cos(2 * np.pi * hours / 24) / 2, atol=0.13)
    assert day["term"][0] == pytest.approx(day["term"][-1])
    if zone == "America/New_York":
        with pytest.raises(NotImplementedError, match=r"America/New_York.*to_sql"):
            model.to_sklearn()
    else:
        np.testing.assert_allclose(model.to_sklearn().predict(frame), model.predict(frame), 0, 1e-9)


def test_phases_are_those_of_the_wall_clock_around_its_changes():
    stamps = pd.date_range("2021-03-13", "2021-11-09", freq="47min", tz="America/New_York")
    seconds = (stamps - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()
    expected = 86_400 * stamps.day_of_week + 3600 * stamps.hour + 60 * stamps.minute
    np.testing.assert_array_equal(phases(seconds, "week", "America/New_York"), expected)


@pytest.mark.parametrize(("n_days", "cycles"), [(13, []), (14, ["week"]), (730, ["year", "week"])])
def test_auto_offers_the_cycles_that_dates_span_twice(n_days, cycles):
    frame = one_column(pd.date_range("2021-01-01", periods=n_days).repeat(6))
    model = additive(s=1, cycles="auto", selection="min_loss").fit(frame, frame["x"].dt.day_of_week)
    assert [
        k for k in ("year", "week", "day") if f"cycle of a {k}" in str(model.summary())
    ] == cycles
    with pytest.raises(ValueError, match="no cycle 'day'"):
        model.shape_table("x", cycle="day")


def test_the_summarys_ratio_is_between_quartiles_or_two_levels():
    rng = np.random.default_rng(0)
    frame = one_column(rng.normal(size=20_000)).assign(smokes=rng.choice(["no", "yes"], 20_000))
    y = targets("logistic", (frame["x"] - (frame["smokes"] == "yes")).to_numpy() / 2)
    model = additive("logistic", 2).fit(frame, y)
    lines = {line.split()[0]: line for line in str(model.summary()).splitlines() if line}
    terms = model.contributions(frame)
    expected = np.exp(np.ptp(np.quantile(terms[:, 0], [0.25, 0.75])))
    assert float(lines["x"].split()[-5]) == pytest.approx(expected, rel=0.08)
    ratio, *between = lines["smokes"].split()[-5:-1]
    commonest, other = frame["smokes"].value_counts().index
    assert between == [other, "against", commonest]
    assert float(ratio) == pytest.approx(
        np.exp(np.ptp(terms[:, 1]) * (1 if other == "no" else -1)), rel=0.01
    )
    assert np.isfinite(scores(model, frame)).all()


def test_a_column_of_nothing_but_special_values_is_read_by_those():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"code": rng.choice([-9, -8], 400), "none": np.nan})
    y = 2 * (frame["code"] == -9) + rng.normal(size=400) / 10
    model = additive(s=1, special_values={"code": [-9, -8], "none": [-9]}).fit(frame, y)
    later = pd.DataFrame({"code": [-9, -8], "none": np.nan})
    np.testing.assert_allclose(model.predict(later), [2, 0], atol=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_rare_levels_and_shared_gaps_beside_a_far_value_are_no_outliers(seed):
    rng = np.random.default_rng(seed)
    grades = rng.permutation(np.repeat(["fair", "good", "plain", "usual"], [20, 20, 60, 700]))
    frame = pd.DataFrame(rng.normal(size=(800, 3)), columns=["x", "u", "v"])
    frame.loc[0] = 30
    frame.loc[1:8, ["u", "v"]] = np.nan
    y = frame["x"] + rng.normal(size=800)
    assert additive("squared", curves=False).fit(frame.assign(a=grades, b=grades), y).support_[0]
