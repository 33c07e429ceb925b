"""SQL, and the manual's scorer of the dictionary, agree with `predict`.

Set SKMOSPARSE_POSTGRES to the address of an empty database to try PostgreSQL too, with psycopg.
"""

import datetime
import json
import os
import re
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from likelihoods import MODELS, make
from raw import additive, raw_table, targets

import skmosparse as sk

PAGE = (Path(__file__).parents[2] / "docs" / "format.md").read_text(encoding="utf-8")
SCORER = {}
exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], SCORER)
DIALECTS = ["sqlite", "duckdb", None, *["postgres"] * ("SKMOSPARSE_POSTGRES" in os.environ)]
ODD = 'it\'s "odd";\n-- DROP TABLE t; \\ %s ? 東京'
TYPES = {
    bool: "BOOLEAN",
    int: "BIGINT",
    float: "DOUBLE PRECISION",
    str: "TEXT",
    datetime.datetime: "TIMESTAMP",
    datetime.timedelta: "INTERVAL",
    datetime.time: "TIME",
}


def plain_rows(frame):
    def plain(value):
        if pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp | pd.Timedelta):
            return value.to_pydatetime() if hasattr(value, "year") else value.to_pytimedelta()
        return value.item() if isinstance(value, np.generic) else value

    return [list(map(plain, row)) for row in frame.astype(object).to_numpy()]


def connected(dialect):
    if dialect == "postgres":
        import psycopg

        return psycopg.connect(os.environ["SKMOSPARSE_POSTGRES"])
    return sqlite3.connect(":memory:") if dialect == "sqlite" else duckdb.connect()


def run(sql, frame, dialect, table="t"):
    """On a table that is made without sqlglot. The rows come back in the frame's order."""
    rows = plain_rows(frame.assign(key=range(len(frame))))
    samples = [next(k for k in column if k is not None) for column in zip(*rows, strict=True)]
    types = [TYPES[type(k)] + "TZ" * bool(getattr(k, "tzinfo", None)) for k in samples]
    table, *names = ('"{}"'.format(each.replace('"', '""')) for each in [table, *frame, "key"])
    if dialect == "sqlite":
        rows = [[k.isoformat() if hasattr(k, "isoformat") else k for k in row] for row in rows]
    marks = ", ".join(["%s" if dialect == "postgres" else "?"] * len(names))
    with closing(connected(dialect)) as connection:
        cursor = connection.cursor()
        columns = ", ".join(map(" ".join, zip(names, types, strict=True)))
        cursor.execute(f"CREATE TEMPORARY TABLE {table} ({columns})")
        target = table.replace("%", "%%") if dialect == "postgres" else table
        cursor.executemany(f"INSERT INTO {target} VALUES ({marks})", rows)
        cursor.execute(sql)
        found = pd.DataFrame(cursor.fetchall(), columns=[each[0] for each in cursor.description])
    return found.sort_values("key").drop(columns="key")


def in_seconds(value):
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=value.tzinfo or datetime.timezone.utc).timestamp()
    if isinstance(value, datetime.time):
        return 3600 * value.hour + 60 * value.minute
    return value.total_seconds() if isinstance(value, datetime.timedelta) else value


def as_dicts(frame):
    return [dict(zip(frame, map(in_seconds, row), strict=True)) for row in plain_rows(frame)]


def raw(n, seed):
    frame, signal = raw_table(n, seed)
    rng = np.random.default_rng(seed)
    frame = frame.drop(columns=["id", "wait"]).astype({"shop": object})
    frame["joined"] += pd.to_timedelta(rng.integers(0, 1440, n), "min")
    frame["grade"] = rng.choice([-9, 1, 2, 4, 7], n)
    frame["narrow"] = np.where(rng.random(n) < 0.2, -99.9, rng.random(n).round(1)).astype("float32")
    frame["opens"] = [datetime.time(k, 30) for k in rng.integers(6, 12, n)]
    frame.loc[frame["shop"] == "east", "shop"] = ODD
    frame.loc[: n // 10, "shop"] = [f"stall {seed} {k}" for k in range(n // 10 + 1)]
    signal = signal + np.abs(frame["grade"]) / 4 + np.abs(frame["narrow"].clip(-1.5)) * 2 - 3
    signal = signal - 3 * (frame["narrow"] == np.float32(0.9))
    signal = signal + (frame["joined"].dt.day_of_week > 4) + (frame["opens"] > datetime.time(9))
    signal = signal + np.sin(frame["hour"] / 4).fillna(0) * (frame["shop"] == "north")
    return frame.rename(columns={"hour": ODD}), signal.to_numpy(float) / 2


@cache
def fitted(name):
    """A model, later rows for it, and what `predict` needs besides."""
    form, kind = name.split("-")
    if form == "linear":
        X, y = make({"classes": "squared", "targets": "squared"}.get(kind, kind))
        y = {"classes": np.digitize(y, [-1, 1]), "targets": np.c_[y, -2 * y]}.get(kind, y)
        frame = pd.DataFrame(X).add_prefix("x")
        model = MODELS[{"classes": "logistic", "targets": "squared"}.get(kind, kind)](3, n_points=9)
        return model.fit(frame, y), pd.concat([frame[:30], 1e4 * frame[:5]], ignore_index=True)
    frame, signal = raw(1500, 0)
    options = {
        "categorical": ["grade"],
        "monotonic": {"grade": 1},
        "special_values": {"grade": [-9], "narrow": [-99.9, 0.9]},
        "handle_unknown": "ignore",
    }
    if form == "card":
        model = sk.SparseParetoScorecard(14, **options)
    else:
        options |= {"monotonic": None} if kind == "classes" else {}
        pairs = [(ODD, "shop"), ("joined", "narrow"), ("shop", "member")]
        if form == "pairs":
            options |= {"interactions": pairs, "cycles": "auto"}
        model = additive(kind, 8, curves=form != "lines", **options)
    y = targets("logistic", -signal if kind == "flipped" else signal) if form == "card" else None
    model.fit(frame, targets(kind, signal) if y is None else y)
    later = raw(90, 1)[0]
    later.loc[:3, "grade"], later.loc[4:5, "joined"] = [0, 3, 5, 99], pd.NaT
    later.loc[6:7, ODD], later.loc[8, "narrow"] = [-50, 500], np.nan
    # Values on knots and on thresholds.
    for term in model.to_dict()["terms"]:
        if term["columns"] == [ODD] and not isinstance(term.get("value"), list):
            edges = term["axes"][0]["knots"] if "axes" in term else [term["value"]]
            later = pd.concat([later, later[20 : 20 + len(edges)].assign(**{ODD: edges})])
    return model, later.reset_index(drop=True)


NAMES = [
    *(
        f"linear-{k}"
        for k in ["squared", "targets", "logistic", "classes", "poisson", "gamma", "cox"]
    ),
    *(f"pairs-{k}" for k in ["squared", "logistic", "classes", "tweedie", "cox"]),
    *["curves-poisson", "lines-squared", "card-plain", "card-flipped"],
]


def expected(model, frame):
    """The scores and the predictions, each with a column for each output."""
    if hasattr(model, "predict_proba"):
        scores, predictions = model.decision_function(frame), model.predict_proba(frame)
        predictions = predictions[:, 1] if scores.ndim == 1 else predictions
    elif hasattr(model, "contributions"):
        scores = model.contributions(frame).sum(axis=1) + model.intercept_
        predictions = model.predict(frame)
    else:
        scores, predictions = frame @ model.coef_.T + model.intercept_, model.predict(frame)
    return (np.reshape(np.asarray(each), (len(frame), -1)) for each in (scores, predictions))


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("name", NAMES)
def test_sql_agrees_with_predict(name, dialect):
    model, frame = fitted(name)
    found = run(model.to_sql("t", dialect=dialect, keep=["key"]), frame, dialect)
    scores, predictions = expected(model, frame)
    np.testing.assert_allclose(found.filter(like="score"), scores, 1e-10, 1e-10)
    np.testing.assert_allclose(found.filter(like="prediction"), predictions, 1e-9, 1e-10)
    if name.startswith("card"):
        assert list(found) == ["score", "prediction", "points"]
        np.testing.assert_array_equal(found["points"], model.predict_points(frame))


@pytest.mark.parametrize("name", NAMES)
def test_the_manuals_scorer_agrees_with_predict(name):
    model, frame = fitted(name)
    plain = json.loads(json.dumps(model.to_dict(), allow_nan=False))
    assert plain == model.to_dict() and plain["terms"] == model.compact().to_dict()["terms"]
    scores, _ = expected(model, frame)
    outputs = range(scores.shape[1])
    found = [[SCORER["score"](plain, row, k) for k in outputs] for row in as_dicts(frame)]
    np.testing.assert_allclose(found, scores, 1e-10, 1e-10)


def test_the_fixtures_hold_every_kind_of_term():
    terms = [term for name in NAMES for term in fitted(name)[0].to_dict()["terms"]]
    axes = [axis for term in terms for axis in term.get("axes", ())]
    assert {term.get("operator") for term in terms} >= {">", "<=", ">=", "<", "in"}
    assert any(term.get("exceptions") for term in terms) and any(k.get("if_missing") for k in terms)
    assert {axis["cycle"]["name"] for axis in axes if axis.get("cycle")} == {"year", "week", "day"}
    assert any(ODD in axis.get("levels", ()) for axis in axes)


@pytest.mark.parametrize("is_additive", [False, True])
def test_the_scorer_gives_survival_curves_by_stratum(is_additive):
    X, y = make("cox", 300)
    frame, strata = pd.DataFrame(X + 100).add_prefix("x"), np.array(["b", "a"])[np.arange(300) % 2]
    model = additive("cox", interactions=[("x0", "x1")]) if is_additive else MODELS["cox"](3)
    plain = json.loads(json.dumps(model.fit(frame, y, strata=strata).to_dict(), allow_nan=False))
    times = [-1, 0, 0.3, 0.35, 2, 99]
    found = [
        [SCORER["survival"](plain, row, time, stratum) for time in times]
        for row, stratum in zip(as_dicts(frame), strata, strict=True)
    ]
    curves = model.predict_survival_function(frame, times=times, strata=strata)
    np.testing.assert_allclose(found, curves, atol=1e-10)


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("column", ["durations", "Europe/Paris", "+05:30", "levels"])
def test_times_are_read_or_refused_by_name(column, dialect):
    steps = pd.to_timedelta(np.random.default_rng(0).integers(0, 400 * 24, 600), "h")
    values = steps + pd.Timestamp("2021-01-01", tz=column if column[0] in "E+" else None)
    values = {"durations": steps, "levels": values.floor("100D")}.get(column, values)
    frame, y = pd.DataFrame({"when": values}), np.sin(steps.seconds / 14_000) + steps.days / 100
    options = {"categorical": ["when"]} if column == "levels" else {"cycles": "auto"}
    model, later = additive(s=1, **options).fit(frame, y), frame[:60]
    found = [SCORER["score"](model.to_dict(), row) for row in as_dicts(later)]
    np.testing.assert_allclose(found, model.predict(later), atol=1e-9)
    if dialect == "sqlite" and column in ("durations", "Europe/Paris"):
        with pytest.raises(NotImplementedError, match=r"sqlite.*'when'|'when'.*sqlite"):
            model.to_sql("t", dialect=dialect)
    else:
        found = run(model.to_sql("t", dialect=dialect, keep="key"), later, dialect)
        np.testing.assert_allclose(found["prediction"], model.predict(later), atol=1e-9)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_offsets_odd_tables_empty_models_and_gaps_in_a_matrix(dialect):
    X, y = make("poisson")
    frame, offset = pd.DataFrame(X).add_prefix("x"), np.linspace(-1, 1, len(y))
    model = MODELS["poisson"](2).fit(X, y, offset=offset)
    for point, table in [(model, ODD), (model.select(0), "model_terms")]:
        sql = point.to_sql(table, dialect=dialect, keep=["key", "x0"], offset="log days")
        found = run(sql, frame.assign(**{"log days": offset}), dialect, table)
        np.testing.assert_allclose(found["prediction"], point.predict(X, offset=offset), 1e-10)
        np.testing.assert_array_equal(found["x0"], X[:, 0])
    frame.iloc[0] = np.nan
    found = run(model.to_sql("t", dialect=dialect, keep=["key"], offset=0), frame, dialect)
    assert found["prediction"].isna().tolist() == [True] + [False] * (len(y) - 1)
    with pytest.raises(ValueError, match="fitted with offset="):
        model.to_sql("t")


def test_a_column_that_the_table_lacks_is_an_error_even_in_sqlite():
    model, frame = fitted("linear-squared")
    lacking = frame.loc[:, ~model.support_]
    with pytest.raises(sqlite3.OperationalError, match="no such column"):
        run(model.to_sql("t", dialect="sqlite", keep=["key"]), lacking, "sqlite")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ["Score"]}, "would then have twice"),
        ({"keep": [1]}, "keep must be names"),
        ({"table": ""}, "table must be a name"),
        ({"table": "a\0"}, "NUL"),
        ({"offset": "days"}, "only for models of counts"),
        ({"dialect": "nonesuch"}, "nonesuch"),
    ],
)
def test_arguments_are_checked(options, message):
    with pytest.raises(ValueError, match=message):
        fitted("linear-squared")[0].to_sql(**{"table": "t"} | options)


def test_nan_is_a_gap_in_a_column_of_codes_whichever_condition_comes_first():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"code": rng.choice([0.5, 1.5, 2.5, 3.5, np.nan], 2000)})
    y = 4 * frame["code"].isna() + 2 * (frame["code"] == 1.5) - 2 > rng.logistic(size=2000)
    card = sk.SparseParetoScorecard(2, categorical=["code"]).fit(frame, y)
    assert card.conditions_ == ["code is missing", "code is 1.5"]
    with closing(duckdb.connect()) as database:
        database.execute("CREATE TABLE t AS SELECT UNNEST(['nan'::DOUBLE, 1.5, 2.5]) AS code")
        found = database.execute(card.to_sql("t", dialect="duckdb")).fetchall()
    assert [points for *_, points in found] == [*card.points_, 0]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_ordered_classes(dialect):
    X, y = make("ordinal")
    frame, order = pd.DataFrame(X).add_prefix("x"), ["low", ODD, "high", "best"]
    model = MODELS["ordinal"](3).fit(frame, pd.Categorical.from_codes(y, order, ordered=True))
    later = pd.concat([frame[:30], 1e4 * frame[:5]], ignore_index=True)
    found = run(model.to_sql("t", dialect=dialect, keep=["key"]), later, dialect)
    scored = pd.DataFrame([SCORER["chances"](model.to_dict(), row) for row in as_dicts(later)])
    for table, prefix in [(found, "prediction_"), (scored, "")]:
        by_class = table[[prefix + label for label in model.classes_]]
        np.testing.assert_allclose(by_class, model.predict_proba(later), atol=1e-12)
    assert found["label"].tolist() == model.predict(later).tolist()
