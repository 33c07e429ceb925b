"""Tables as `read_csv` leaves them give what their clean forms give, or an error that says why."""

import datetime
import io
import json
import pickle
import re
from pathlib import Path

import dask.dataframe as dd
import duckdb
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from raw import additive, scores, targets
from sklearn.base import clone
from sklearn.utils import get_tags

import skmosparse as sk

PAGE = (Path(__file__).parents[2] / "docs" / "format.md").read_text(encoding="utf-8")
SCORER = {}
exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], SCORER)

N = 400
RNG = np.random.default_rng(0)
SIGNAL, OTHER = RNG.uniform(-1, 1, (2, N))
Y = 2 * SIGNAL + RNG.normal(size=N) / 4
AMOUNTS = pd.Series(2e5 * SIGNAL**3).round(2)
MOMENTS = pd.Series(pd.Timestamp("2021-06-01") + pd.to_timedelta((SIGNAL * 8e5).round(), "min"))
DAYS = MOMENTS.dt.normalize()
HOMES = np.array(["own", "rent", "new york"], dtype=object)[np.digitize(SIGNAL, [-0.3, 0.3])]


def swapped(text):
    return text.translate(str.maketrans(".,", ",."))


def dated(values, pattern):
    return values, lambda each: each.strftime(pattern)


WRITTEN = {
    "dollars": (AMOUNTS, lambda k: f"{'-' * (k < 0)}${abs(k):,.2f}"),
    "whole dollars": (AMOUNTS.round(), "${:,.0f}".format),
    "accounts": (AMOUNTS, lambda k: f" £{k:,.2f} " if k >= 0 else f"(£{-k:,.2f})"),
    "euros": (AMOUNTS, lambda k: swapped(f"{k:,.2f}\u00a0€")),
    "comma": (AMOUNTS, lambda k: swapped(f"{k:.2f}").replace("-", "−")),
    "spaces": (AMOUNTS, lambda k: f"{k:,.2f}".replace(",", " ")),
    "francs": (AMOUNTS, lambda k: f"CHF {k:,.2f}".replace(",", "'")),
    "percent": (AMOUNTS, "{:.2f}%".format),
    "unit": (AMOUNTS, lambda k: f"{k:.8e} {'KG' if k > 0 else 'kg'}"),
    "iso": dated(MOMENTS, "%Y-%m-%dT%H:%M:%S"),
    "offset": dated(MOMENTS.dt.tz_localize("UTC+05:30"), "%Y-%m-%d %H:%M:%S%z"),
    "day first": dated(DAYS, "%d.%m.%Y"),
    "month first": dated(MOMENTS, "%m/%d/%y %I:%M %p"),
    "short name": dated(DAYS, "%d-%b-%y"),
    "long names": dated(DAYS, "%A, %B %d, %Y"),
    "months": dated(DAYS.dt.to_period("M").dt.start_time, "%b-%Y"),
    "clock": dated(MOMENTS.dt.time, "%H:%M"),
}


def through_csv(cells, name="x"):
    text = pd.DataFrame({name: cells, "other": OTHER}).to_csv(index=False)
    return pd.read_csv(io.StringIO(text))


def tables(name):
    """The clean table, and the same as text, in which words stand for the gaps."""
    values, write = WRITTEN[name]
    cells = list(map(write, values))
    cells[5:12] = ["?", " - ", "refused", "?", "#DIV/0!", "n.a.", " "]
    clean = values.mask(values.index.isin(range(5, 12)))
    return pd.DataFrame({"x": clean, "other": OTHER}), through_csv(cells)


def fitted(kind, X, y=Y, **options):
    if kind == "card":
        return sk.SparseParetoScorecard(3, **options).fit(X, np.median(y) < y)
    return additive(s=1, **options).fit(X, y)


@pytest.mark.parametrize("kind", ["additive", "card"])
@pytest.mark.parametrize("name", WRITTEN)
def test_text_gives_the_clean_tables_model_on_every_way_out(name, kind):
    clean, text = tables(name)
    y = Y if name != "clock" else MOMENTS.dt.hour + OTHER / 9
    expected = scores(fitted(kind, clean, y), clean)
    model = pickle.loads(pickle.dumps(fitted(kind, text, y)))
    assert model.support_[0]
    for later in text, clean, pl.from_pandas(text):
        np.testing.assert_allclose(scores(model, later), expected, atol=1e-9)
    np.testing.assert_allclose(scores(model.compact(), text[20:21]), expected[20:21], atol=1e-9)
    plain = json.loads(json.dumps(model.to_dict()))
    found = [SCORER["score"](plain, row) for row in text.to_dict("records")]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert plain["version"] == 2


def test_the_summary_states_the_reading_and_two_exports_refuse_it():
    model = fitted("additive", tables("euros")[1])
    for each in model, fitted("card", tables("euros")[1]):
        assert re.search(r"x +numbers in € with a decimal comma; gaps for", str(each.summary()))
    for export in model.to_sklearn, lambda: model.to_sql("t"):
        with pytest.raises(NotImplementedError, match=r"'x'.* from text"):
            export()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("additive", {"monotonic": {"x": 1}, "special_values": {"x": [AMOUNTS[0]]}}),
        ("additive", {"knots": {"x": [-1000, 5000]}}),
        ("card", {"thresholds": {"x": [0, 1000]}, "monotonic": {"x": 1}}),
    ],
)
def test_options_speak_of_the_numbers(kind, options):
    clean, text = tables("dollars")
    expected = scores(fitted(kind, clean, **options), clean)
    np.testing.assert_allclose(scores(fitted(kind, text, **options), text), expected, atol=1e-9)


def respelt(seed=0):
    ways = np.random.default_rng(seed).choice([str, str, str, str.upper, " {} ".format], N)
    return [way(home) for way, home in zip(ways, HOMES, strict=True)]


@pytest.mark.parametrize("column", ["x", "home"])
def test_bands_and_dask_read_the_table_as_the_fit_does(column):
    clean, text = tables("euros")
    clean, text = clean.assign(home=HOMES)[[column]], text.assign(home=respelt())[[column]]
    wanted, model = fitted("additive", clean), fitted("additive", text)
    np.testing.assert_allclose(
        model.shape_table(column, text, Y)["lower"], wanted.shape_table(column, clean, Y)["lower"]
    )
    lazy = dd.from_pandas(text, 3)
    np.testing.assert_allclose(
        fitted("additive", lazy).predict(lazy), wanted.predict(clean), atol=1e-3
    )


def test_a_spelling_that_dasks_sample_lacks_joins_its_level(monkeypatch):
    monkeypatch.setattr("skmosparse.additive._spread._LEAST_SAMPLE", 100)
    cells = [home + " " * (k % 2 * k) for k, home in enumerate(HOMES)]
    model = fitted("additive", dd.from_pandas(pd.DataFrame({"home": cells}), 3))
    table = model.shape_table("home")
    assert table["value"] == ["new york", "own", "rent"]
    np.testing.assert_allclose(table["share"], np.unique(HOMES, return_counts=True)[1] / N)


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        ([f"{k:,}" for k in range(800, 1200)], "'1,000'.* decimal point, or .* decimal comma"),
        ([f"{k / 1000:.3f} kg" for k in range(1001, 1401)], "'1.001 kg'"),
        ([f"{k % 12 + 1}/{k % 7 + 1}/2020" for k in range(N)], "day first, or dates, month first"),
        ([*map(str, AMOUNTS[1:]), "<0.5"], "numbers, but also '<0.5'"),
        ([*map("{} kg".format, AMOUNTS[1:]), "12 lb"], "in kg.* but also '12 lb'"),
        ([*map("{}k".format, AMOUNTS[1:]), "500"], "but also '500'"),
        ([*DAYS[1:].dt.strftime("%d/%m/%Y"), "31/02/2021"], "but also '31/02/2021'"),
    ],
)
@pytest.mark.parametrize("kind", ["additive", "card"])
def test_two_readings_are_an_error_unless_the_column_is_categorical(kind, cells, named):
    with pytest.raises(ValueError, match=f"'x' .*{named}.*list it in categorical"):
        fitted(kind, through_csv(cells))
    fitted(kind, through_csv(cells), OTHER, categorical=["x"])


@pytest.mark.parametrize(
    "levels",
    [
        [f"A{k}" for k in range(40)],
        [f"{k:05}" for k in range(40)],
        [f"{k}{seat}" for k in range(10) for seat in "ABCD"],
        [*map(str, range(400, 435)), *(f"V{k}" for k in range(5))],
        ["< 1 year", "1 year", "2 years", "3 years", "10+ years"],
        ["1", "2", "3", "few", "many"],
        ["1.2.10", "1.3.11", "2.1.12"],
    ],
)
def test_codes_stay_levels(levels):
    codes = np.arange(N) % len(levels)
    model = fitted("additive", pd.DataFrame({"x": np.array(levels)[codes]}), codes % 2 + OTHER / 9)
    assert set(model.shape_table("x")["value"]) == set(levels)


def test_later_text_is_read_as_the_fits_was_whatever_the_other_rows():
    model = fitted("additive", tables("day first")[1])

    def at(*cells):
        return model.predict(pd.DataFrame({"x": cells, "other": 0}))

    assert at("01/02/2021") == at("2021-02-01") == at(datetime.date(2021, 2, 1)) != at("2.1.2021")
    with pytest.warns(UserWarning, match="the words 'soon' in 1 of 1 rows"):
        assert at("soon") == at("Refused") == at(None)
    with pytest.raises(ValueError, match=r"held dates, day first .* '02/13/2021'"):
        at("02/13/2021")


def test_a_clean_fit_takes_later_gaps_as_words_but_guesses_no_separator():
    clean = tables("dollars")[0]
    model, later = fitted("additive", clean), clean.astype(object).fillna("?").astype(str)
    np.testing.assert_array_equal(model.predict(later), model.predict(clean))
    with pytest.raises(ValueError, match=r"'x' held numbers.*'1,200'"):
        model.predict(clean.assign(x="1,200"))


def test_rows_with_no_weight_have_no_say():
    clean, text = tables("dollars")
    text.loc[:2, "x"], weights = "<5", np.arange(N) > 2
    expected = additive(s=1).fit(clean, Y, weights).predict(clean)
    np.testing.assert_allclose(additive(s=1).fit(text, Y, weights).predict(clean), expected)


@pytest.mark.parametrize("kind", ["squared", "logistic", "classes", "poisson", "cox"])
def test_spellings_are_one_level_unless_their_outcomes_differ(kind):
    y = targets(kind, 1.5 * np.digitize(SIGNAL, [-0.3, 0.3]) - 1.5)
    clean, text = pd.DataFrame({"x": HOMES}), pd.DataFrame({"x": respelt()})
    expected = scores(additive(kind, 1).fit(clean, y), clean)
    np.testing.assert_allclose(scores(additive(kind, 1).fit(text, y), text), expected)
    alleles = clean.replace({"own": "a", "rent": "b", "new york": "A"})
    alleles.iloc[np.flatnonzero(HOMES == "new york")[:2]] = "A "
    model = additive(kind, 1).fit(alleles, y)
    assert model.shape_table("x")["value"] == ["A", "a", "b"]
    assert model.to_dict()["columns"][0]["aliases"] == {"A ": "A"}


@pytest.mark.parametrize("kind", ["additive", "card"])
def test_merged_spellings_reach_the_exports(kind):
    text = pd.DataFrame({"x": respelt()})
    model = fitted(kind, text)
    expected, plain = scores(fitted(kind, pd.DataFrame({"x": HOMES})), text), model.to_dict()
    np.testing.assert_allclose(scores(model, text), expected)
    np.testing.assert_allclose(
        scores(clone(model.compact()).fit(text, np.median(Y) < Y if kind == "card" else Y), text),
        expected,
    )
    np.testing.assert_allclose([SCORER["score"](plain, {"x": k}) for k in text["x"]], expected)
    with duckdb.connect() as database:
        database.register("t", text)
        found = database.execute(model.to_sql("t", dialect="duckdb")).df()
    np.testing.assert_allclose(found["score"], expected)
    if kind == "additive":
        np.testing.assert_allclose(model.to_sklearn().predict(text), expected)


def test_categorical_keeps_spellings_apart():
    model = fitted("additive", pd.DataFrame({"x": respelt()}), categorical=["x"])
    assert len(model.shape_table("x")["value"]) == 9


@pytest.mark.parametrize("kind", ["additive", "card"])
@pytest.mark.parametrize("name", ["Unnamed: 0", "index", "record_id", "PassengerId", "Row No."])
def test_a_count_of_the_rows_is_an_identifier(kind, name):
    model = fitted(kind, pd.DataFrame({name: np.arange(N)}), np.sort(Y))
    assert not model.support_.any()
    assert re.search(f"{name} +it only numbers the rows", str(model.summary()))


def test_other_counts_are_features():
    counts, y = np.arange(N), np.sort(Y)
    for X in {"paid": counts}, {"price_index": counts}, {"id": counts // 2}, {"index": counts / 3}:
        assert fitted("additive", pd.DataFrame(X), y).support_[0]
    X = pd.DataFrame({"id": counts})
    assert fitted("additive", X, y, always_include=["id"]).score(X, y) > 0.9
    assert fitted("card", X, y, thresholds={"id": [199.5]}).support_[0]


@pytest.mark.parametrize("kind", ["additive", "card"])
def test_copies_of_rows_count_once(kind):
    X = pd.DataFrame({"name": [f"n{k}" for k in range(N)], "x": SIGNAL, "id": np.arange(N)})
    X["other"] = OTHER
    rows = np.arange(N).repeat(6)
    model = fitted(kind, X.iloc[rows], Y[rows])
    assert re.search(r"name +hardly any .*\nid +it only numbers", str(model.summary()))
    np.testing.assert_allclose(scores(model, X), scores(fitted(kind, X), X), atol=1e-4)


def test_a_zone_on_one_side_is_an_error():
    naive = pd.DataFrame({"x": MOMENTS})
    zoned = pd.DataFrame({"x": MOMENTS.dt.tz_localize("UTC")})
    for first, later in (naive, zoned), (zoned, naive), (zoned.astype(str), naive.astype(str)):
        with pytest.raises(ValueError, match=r"'x' had .*time zone.* in the fit"):
            fitted("additive", first).predict(later)
    with pytest.raises(ValueError, match="'x' has dates with a time zone and dates without"):
        fitted("additive", pd.concat([naive[:9].astype(str), zoned[9:].astype(str)]))
    with pytest.raises(ValueError, match="'x' holds times of day with a time zone"):
        fitted("additive", pd.DataFrame({"x": zoned["x"].dt.timetz}))


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this Polars has no such type")
def test_integers_of_128_bits_are_levels_or_refused_by_name():
    codes = pl.DataFrame({"x": [2**100 + k for k in np.digitize(SIGNAL, [0]).tolist()]})
    assert fitted("additive", codes, categorical=["x"]).score(codes, Y) > 0.6
    with pytest.raises(ValueError, match="must be numeric"):
        sk.SparseParetoLinearRegression().fit(codes, Y)


def test_other_frames_and_types_are_read_or_refused_by_name():
    views = pa.table(pl.DataFrame({"x": HOMES.tolist()}).cast(pl.Categorical))
    numbers = pd.DataFrame({"x": SIGNAL})
    for X in views, pa.record_batch({"x": SIGNAL}), nw.from_native(numbers):
        assert fitted("additive", X).score(X, Y) > 0.7
    with pytest.raises(TypeError, match="DuckDBPyRelation is a query"):
        fitted("additive", duckdb.from_df(numbers))


def test_the_tags_say_which_models_take_categories():
    for model in additive(), sk.SparseParetoScorecard(), sk.SparseParetoSelector(additive()):
        assert get_tags(model).input_tags.categorical
    assert not get_tags(sk.SparseParetoLinearRegression()).input_tags.categorical
