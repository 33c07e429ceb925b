"""A query reads each cell as `predict` does, or gives NULL, or is refused by name."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from databases import ENGINES, run
from raw import additive, scores
from test_exports import SCORER

import skmosparse as sk

each_engine = pytest.mark.parametrize("dialect", ENGINES)


def fitted(values, kind="additive", n=900, **options):
    """Each of the `values` has its own effect."""
    rng = np.random.default_rng(0)
    codes = rng.integers(0, len(values), n)
    X = pd.DataFrame({"x": pd.Series(values).iloc[codes].reset_index(drop=True)})
    y, options = codes + rng.normal(size=n) / 10, {"handle_unknown": "ignore"} | options
    if kind == "card":
        y = 4 * (codes - codes.mean()) > rng.logistic(size=n)
        return sk.SparseParetoScorecard(3, **options).fit(X, y)
    return additive(s=1, **options).fit(X, y)


def queried(model, cells, dialect, held_as=None, **options):
    sql, types = model.to_sql("t", dialect=dialect, keep="key"), held_as and {"x": held_as}
    found = run(sql, pd.DataFrame({"x": cells}), dialect, types=types, **options)
    return found["score"].to_numpy(float)


def assert_agrees(model, cells, dialect, meant=None, **options):
    expected = scores(model, pd.DataFrame({"x": cells if meant is None else meant}))
    assert np.ptp(expected) > 0.1
    np.testing.assert_allclose(queried(model, cells, dialect, **options), expected, 1e-9, 1e-9)


SPELLINGS = {
    "words": (
        ["own", "rent", "New York", None],
        ["Rent ", " OWN", "newyork", "new\xa0york\t", "own\r\n", "other", "東京", "é", None],
    ),
    "cases": (["a", "A", "b"], ["a", "A", "B", " a", "c"]),
    "codes": (["007", "0", "-3", "x1", "1.50"], ["7", "7.0", "00", "-03", "X1", "1.5", "+7", "70"]),
    "accents": (
        ["Zürich", "Straße", "Москва", "istanbul", "ΟΔΟΣ"],
        ["ZÜRICH", "zürich ", "STRASSE", "МОСКВА", "москва", "İstanbul", "οδος", "Gießen", "Köln"],
    ),
}


@each_engine
@pytest.mark.parametrize("kind", ["additive", "card"])
@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(name, kind, dialect):
    levels, cells = SPELLINGS[name]
    model = fitted(levels, kind, categorical=["x"])
    assert_agrees(model, [*levels, *cells], dialect)
    found = [SCORER["score"](model.to_dict(), {"x": each}) for each in cells]
    np.testing.assert_allclose(found, scores(model, pd.DataFrame({"x": cells})), atol=1e-9)


@each_engine
def test_text_that_only_unicode_makes_a_level_is_never_taken_for_another(dialect):
    model = fitted(["own", "zürich", "fit"])
    cells = ["ｏｗｎ", "zu\u0308rich", "o\u2003wn", "ﬁt", "zÜrich", "\x0bown", "𝐨wn", "own"]
    found, expected = queried(model, cells, dialect), scores(model, pd.DataFrame({"x": cells}))
    assert (np.isnan(found) | np.isclose(found, expected)).all() and np.isfinite(found[-1])


@each_engine
@pytest.mark.parametrize("kind", ["additive", "card"])
@pytest.mark.parametrize(
    "values",
    [
        ["Yes", "No", None],
        ["t", "f"],
        [True, False, None],
        ["01", "2", "30", None],
        [1.5, 2.25, 7.0, None],
        [2**60 + 1, 2**60 + 2, 5],
        pd.to_datetime(["2020-01-01", "2021-03-04", None]),
    ],
    ids=lambda values: str(values[0]),
)
def test_levels_as_the_engine_loads_them_from_a_file(values, kind, dialect):
    assert_agrees(fitted(values, kind, categorical=["x"]), values, dialect, from_csv=True)


@each_engine
def test_text_that_is_no_number_is_a_gap_or_null(dialect):
    model = fitted([1.5, 2.5, 4.0, np.nan])
    assert_agrees(model, ["1.5", " 4 ", "25e-1", "", "NaN", "N/A", " ? ", None], dialect)
    assert np.isnan(queried(model, ["abc", "1.5x", "inf", "-Infinity", "1.2.3"], dialect)).all()


@pytest.mark.parametrize("dialect", [k for k in ENGINES if k in ("duckdb", "postgres")] + [None])
def test_nan_is_a_gap_and_infinity_is_null(dialect):
    model, options = fitted([1.5, 2.5, 4.0, np.nan]), {"held_as": "DOUBLE PRECISION"}
    assert_agrees(model, ["NaN", "1.5"], dialect, [np.nan, 1.5], **options)
    assert np.isnan(queried(model, ["Infinity", "-Infinity"], dialect, **options)).all()


@each_engine
@pytest.mark.parametrize("from_csv", [False, True])
def test_a_linear_model_reads_booleans_and_gives_null_for_a_gap(from_csv, dialect):
    X = pd.DataFrame({"x": [True, False] * 20})
    model = sk.SparseParetoLinearRegression(1).fit(X, X["x"] + np.arange(40) / 100)
    found = queried(model, [True, False, None], dialect, from_csv=from_csv)
    np.testing.assert_allclose(found, [*model.predict(X[:2]), np.nan])


@each_engine
@pytest.mark.parametrize("options", [{}, {"categorical": ["x"]}])
def test_float32_in_the_fit_or_in_the_table(options, dialect):
    tenths = np.arange(1, 8) / 10
    narrow = tenths.astype("f4")
    if dialect != "sqlite":  # which has no such type
        assert_agrees(fitted(tenths, "card", **options), narrow, dialect, held_as="FLOAT4")
    for kind in "card", "additive":
        for cells in tenths, narrow.astype(float):
            assert_agrees(fitted(narrow, kind, **options), cells, dialect)


@each_engine
def test_collations_and_padding(dialect):
    blind = {"mysql": "TEXT COLLATE utf8mb4_general_ci", "spark": "STRING COLLATE UTF8_LCASE"}
    blind = blind.get(dialect, 'TEXT COLLATE "POSIX"' if dialect == "postgres" else None)
    model = fitted(["a", "A", "e", "é"], categorical=["x"])
    assert_agrees(model, ["a", "A", "e", "é"], dialect, held_as=blind or "TEXT COLLATE NOCASE")
    padded, held_as = ["own     ", "rent    "], None if dialect == "spark" else "CHAR(8)"
    assert_agrees(fitted(padded), padded, dialect, held_as=held_as)


@each_engine
@pytest.mark.parametrize("kind", ["additive", "card"])
@pytest.mark.parametrize("known", [["a", "b", "c"], [1, 2, 3]])
def test_a_surprise_is_null_if_predict_would_raise(known, kind, dialect):
    model = fitted(known, kind, categorical=["x"], handle_unknown="error")
    assert_agrees(model, known, dialect)
    surprises = pd.Series([known[2] * 2, None], dtype=object)
    for cell in surprises:
        with pytest.raises(ValueError, match="no reason to expect"):
            model.predict(pd.DataFrame({"x": [cell]}))
    assert np.isnan(queried(model, surprises, dialect)).all()
    assert_agrees(fitted([*known, None], kind, handle_unknown="error"), [*known, None], dialect)


@each_engine
def test_dates_of_another_kind_are_null(dialect):
    days = pd.Series(pd.date_range("2024-01-01", periods=9, freq="30D"))
    naive = fitted(days)
    assert_agrees(naive, days.dt.strftime("%Y-%m-%d"), dialect)
    for cells in [1_700_000_000], ["2024-03-01T10:00:00+01:00"], ["soon"]:
        assert np.isnan(queried(naive, cells, dialect)).all()
    if dialect != "mysql":
        zoned = days.dt.tz_localize("+09:00")
        assert_agrees(fitted(zoned), zoned, dialect, from_csv=True)
        assert np.isnan(queried(fitted(zoned), days, dialect)).all()


@each_engine
@pytest.mark.parametrize("pattern", ["${:,.2f}", "{:,.1f} months", "{:.1f}%", "date", "time"])
def test_columns_that_the_fit_read_from_text(pattern, dialect):
    moments = pd.date_range("2024-01-01", periods=60, freq="1450min")
    cells = [pattern.format(k) for k in np.linspace(-2e4, 2e4, 60)]
    cells = {"date": moments.astype(str), "time": moments.strftime("%H:%M")}.get(pattern, cells)
    model = fitted(cells := [*cells, "refused", None])
    assert model.to_dict()["columns"][0]["text"]
    if dialect == "sqlite" and "{" in pattern:
        with pytest.raises(NotImplementedError, match="'x'"):
            model.to_sql("t", dialect=dialect)
    else:
        assert_agrees(model, cells, dialect)
        assert np.isnan(queried(model, ["1,2", "€5"], dialect)).all()


@pytest.mark.parametrize(
    ("values", "dialect"),
    [
        ([b"ab", b"cd"], "sqlite"),
        (["東京", "大阪"], "tsql"),
        (["a", "a "], "mysql"),
        ([1, "1"], None),
    ],
)
def test_levels_with_no_literal_are_refused(values, dialect):
    with pytest.raises(NotImplementedError, match="cannot read 'x'"):
        fitted(values, categorical=["x"]).to_sql("t", dialect=dialect)


@each_engine
def test_a_long_table_of_levels_keeps_the_rows_in_order(dialect):
    levels = [f'Shop "{k}" \\ é\'s' for k in range(300)]
    model, X = fitted(levels, n=3000), pd.DataFrame({"x": ["new", None, *levels[::-3], "SHOP"]})
    sql = model.to_sql("t", dialect=dialect, keep="key" if dialect in ("spark", "mysql") else ())
    np.testing.assert_allclose(run(sql, X, dialect)["score"], model.predict(X), 1e-12)


@each_engine
def test_more_tables_than_one_join_takes(dialect):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.choice(["a", "b"], (600, 70))).add_prefix("x")
    y = (X == "a").sum(axis=1) + rng.normal(size=600) / 10
    model = additive(s=70, always_include=list(X)).fit(X, y)
    found = run(model.to_sql("t", dialect=dialect, keep="key"), X[:9], dialect)
    assert len(model.to_dict()["terms"]) == 70
    np.testing.assert_allclose(found["score"], model.predict(X[:9]))


def test_many_outputs_keep_within_the_limit_on_columns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 20))).add_prefix("x")
    model = sk.SparseParetoLinearRegression(20, n_points=3, n_starts=1)
    model.fit(X, X.to_numpy() @ rng.normal(size=(20, 101)))
    found = run(model.to_sql("t", dialect="sqlite"), X[:2], "sqlite")
    np.testing.assert_allclose(found.filter(like="prediction"), model.predict(X[:2]))
    with pytest.raises(NotImplementedError, match="sqlite allows 2,000"):
        model.to_sql("t", dialect="sqlite", keep=[f"k{k}" for k in range(1900)])


def test_sqlite_compiles_ten_classes_to_less_than_ten_models():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(600, 2))).add_prefix("x")
    y = np.argmax(X.to_numpy() @ rng.normal(size=(2, 10)) + rng.gumbel(size=(600, 10)), axis=1)
    with closing(sqlite3.connect(":memory:")) as database:
        X.to_sql("t", database)
        queries = (
            additive("logistic", 2).fit(X, k).to_sql("t", dialect="sqlite") for k in (y, y > 4)
        )
        ten, one = (len(database.execute(f"EXPLAIN {k}").fetchall()) for k in queries)
    assert ten < 10 * one


@each_engine
@pytest.mark.parametrize("labels", [[1, 2, 3], ["low", "it's", "High"]])
def test_columns_are_named_by_class(labels, dialect):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=300)})
    y = np.array(labels)[np.digitize(X["x"] + rng.normal(size=300) / 2, [-0.5, 0.5])]
    model = sk.SparseParetoLogisticRegression(1).fit(X, y)
    found = run(model.to_sql("t", dialect=dialect, keep="key"), X[:40], dialect)
    for prefix, method in ("score", model.decision_function), ("prediction", model.predict_proba):
        by_class = found[[f"{prefix}_{label}" for label in model.classes_]]
        np.testing.assert_allclose(by_class, method(X[:40]), atol=1e-12)
    assert found["label"].tolist() == model.predict(X[:40]).tolist()
