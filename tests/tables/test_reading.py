"""What the additive model makes of each kind of column."""

import datetime
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from raw import TRUE, additive, raw_table, targets
from scipy import sparse

from skmosparse import SparseParetoLinearRegression

FRAME, SIGNAL = raw_table()
Y = targets("squared", SIGNAL)


def as_polars(frame):
    def plain(value):
        if isinstance(value, pd.Timedelta):
            return value.to_pytimedelta()
        return None if pd.isna(value) else value

    return pl.DataFrame({name: list(map(plain, own)) for name, own in frame.astype(object).items()})


def reordered_levels(frame):
    return frame.assign(
        shop=pd.Categorical(frame["shop"], ["south", "west", "north", "east"], ordered=True)
    )


SAME_TABLES = {
    "polars": as_polars,
    "polars enum": lambda f: as_polars(f).cast(
        {"shop": pl.Enum(["south", "north", "east"]), "joined": pl.Date}
    ),
    "objects": lambda f: f.astype(object),
    "array": lambda f: f.to_numpy(),
    "lists": lambda f: f.to_numpy().tolist(),
    "levels": reordered_levels,
    "strings": lambda f: f.astype({"shop": "string", "hour": "Float64"}),
    "units": lambda f: f.assign(
        hour=f["hour"] * 3.6e9 + 17, wait=f["wait"].dt.total_seconds() / 60
    ),
    "resolution": lambda f: f.astype({"joined": "datetime64[s]", "wait": "timedelta64[ms]"}),
    "zone": lambda f: f.assign(
        joined=f["joined"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    ),
}


@pytest.mark.parametrize("change", SAME_TABLES.values(), ids=SAME_TABLES)
def test_units_orders_and_libraries_change_no_prediction(change):
    unseen = raw_table(50, seed=1)[0]
    # Cycles follow the clocks of the column's zone.
    model = additive(s=6, cycles=None if change is SAME_TABLES["zone"] else "auto")
    expected = model.fit(FRAME, Y).predict(unseen)
    np.testing.assert_allclose(
        model.fit(change(FRAME), Y).predict(change(unseen)), expected, atol=1e-8
    )


def test_a_model_of_one_library_predicts_the_other_and_single_rows():
    model = additive().fit(FRAME, Y)
    expected = model.predict(FRAME)
    np.testing.assert_array_equal(model.predict(as_polars(FRAME)), expected)
    for row in range(12):
        alone = pd.DataFrame([FRAME.iloc[row].to_dict()])
        assert model.predict(alone) == pytest.approx(expected[[row]])


def test_straight_lines_are_the_plain_estimator_on_standardised_columns():
    rng = np.random.default_rng(0)
    X = rng.exponential([1, 10, 100, 1e3], size=(200, 4))
    y = X @ [1, 0.1, 0, 0] + rng.normal(size=200)
    plain = SparseParetoLinearRegression(2, n_points=12, standardize=True).fit(X, y)
    model = additive(s=2, curves=False).fit(X, y)
    np.testing.assert_allclose(model.select(model.best_index_).predict(3 * X), plain.predict(3 * X))
    least_squares = np.linalg.lstsq(np.c_[X[:, :2], np.ones(200)], y, rcond=None)[0]
    slopes = model.predict(1e4 * np.eye(4)) - model.predict(np.zeros((1, 4)))
    np.testing.assert_allclose(slopes / 1e4, [*least_squares[:2], 0, 0], rtol=0.01)


def test_curves_are_flat_beyond_the_data():
    model, ends = additive().fit(FRAME, Y), FRAME.iloc[[0, 0]]
    near, far = (model.predict(ends.assign(hour=hours)) for hours in ([0, 24], [-1e300, 1e300]))
    np.testing.assert_array_equal(near, far)


def test_new_levels_and_new_gaps_get_the_average_term():
    weights = np.random.default_rng(0).uniform(0.1, 3, len(Y))
    model = additive().fit(FRAME, Y, weights)
    assert FRAME.columns[model.support_].tolist() == TRUE
    np.testing.assert_allclose(weights @ model.contributions(FRAME), 0, atol=1e-9)
    with pytest.warns(UserWarning, match="no reason to expect"):
        assert not model.contributions(FRAME[:4].assign(shop="west", joined=pd.NaT))[:, 1:3].any()


def test_weights_are_repeats_and_rows_with_none_teach_nothing():
    counts = np.random.default_rng(0).integers(0, 4, len(Y))
    spoiled = FRAME.assign(
        hour=FRAME["hour"].where(counts > 0, 1e6), shop=FRAME["shop"].where(counts > 0, "west")
    )
    repeated = additive().fit(FRAME.loc[FRAME.index.repeat(counts)], Y.repeat(counts))
    with pytest.warns(UserWarning, match="unknown levels 'west'"):
        found = additive().fit(spoiled, Y, counts).predict(spoiled)
        np.testing.assert_allclose(found, repeated.predict(spoiled), atol=1e-6)


def test_a_table_of_counts_keeps_its_levels_and_one_of_exposures_its_identifier_out():
    cells = pd.DataFrame({"region": list("abcdef")})
    y, weights = np.arange(6.0), np.full(6, 50)
    assert additive(s=1, sample_weight_kind="repeats").fit(cells, y, weights).support_[0]
    assert not additive(s=1, sample_weight_kind="relative").fit(cells, y, weights).support_[0]


def test_identifiers_and_free_text_are_never_chosen_and_take_one_column():
    subjects = np.arange(len(Y)) // 10
    notes = [f"note {k // 3}" for k in range(len(Y))]
    frame = FRAME[["id"]].assign(notes=notes, subject=[f"s{k}" for k in subjects])
    model = additive(selection="min_loss").fit(frame, Y + subjects, groups=subjects)
    assert not model.support_.any()
    assert model.estimator_.n_features_in_ == 3
    reasons = str(model.summary()).split("could not be used")[1]
    assert re.search(r"id +hardly any level has a second row", reasons)
    assert re.search(r"subject +its levels identify the groups", reasons)


def test_codes_and_bins_are_levels_in_their_own_order():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"code": rng.integers(4, size=400), "age": rng.uniform(0, 100, 400)})
    y = frame["code"].map({0: 0, 1: 3, 2: -2, 3: 1}) + frame["age"] / 30 + rng.normal(size=400) / 9
    frame["age"] = pd.cut(frame["age"], [0, 5, 20, 100])
    model = additive(categorical=["code"], monotonic={"age": 1}).fit(frame, y)
    assert model.shape_table("code")["value"] == [0, 1, 2, 3]
    np.testing.assert_allclose(np.diff(model.shape_table("code")["term"]), [3, -5, 3], atol=0.3)
    assert model.shape_table("age")["value"] == frame["age"].cat.categories.tolist()
    np.testing.assert_array_equal(
        model.predict(frame.astype({"code": float})), model.predict(frame)
    )


def test_odd_but_usable_columns():
    rng = np.random.default_rng(0)
    rare = np.arange(400) < 1
    frame = pd.DataFrame(
        {
            "price": [Decimal(k) / 10 for k in range(400)],
            "day": [datetime.date(1500 + k, 1, 1) for k in rng.permutation(400)],
            "only_gaps_tell": np.where(rng.random(400) < 0.5, np.nan, 1),
            "nothing": None,
            "constant": "same",
            "rare": 5.0 * rare,
        }
    )
    y = (
        np.arange(400) / 100
        + [d.year / 100 for d in frame["day"]]
        + frame["only_gaps_tell"].isna()
        + 9 * rare
    )
    model = additive(s=6, selection="min_loss").fit(frame, y)
    assert model.support_.tolist() == [True, True, True, False, False, True]
    assert model.score(frame, y) > 0.999


def test_codes_in_text_that_are_declared_get_no_warning_and_may_come_as_numbers():
    frame = pd.DataFrame({"zip": np.where(Y > 0, "01234", "99999")})
    model = additive(categorical=["zip"]).fit(frame, Y)
    np.testing.assert_array_equal(model.predict(frame.astype(int)), model.predict(frame))
    with pytest.warns(UserWarning, match="'zip' has the unknown levels 99998"):
        model.predict(pd.DataFrame({"zip": [99998]}))


def test_each_of_very_many_levels_gets_a_term():
    codes = np.append(np.arange(3000) // 5, [598, 599] * 20)
    model = additive(categorical=[0]).fit(codes[:, None], np.random.default_rng(0).normal(codes))
    assert model.shape_table(0)["value"] == list(range(600))
    np.testing.assert_allclose(model.predict(codes[:, None]), codes, atol=2)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.rename(columns={"wait": "hour"}), {}, r"several columns named \['hour'\]"),
        (FRAME.assign(hour=np.inf), {}, "'hour' holds infinity"),
        (FRAME.assign(hour=-np.inf).astype(object), {"categorical": ["hour"]}, "'hour' holds inf"),
        (FRAME.assign(shop=[[1]] * len(Y)), {}, "'shop' holds lists"),
        (FRAME, {"categorical": ["huor"]}, "categorical names unknown features.*huor"),
        (FRAME, {"monotonic": {"huor": 1}}, "monotonic names unknown features.*huor"),
        (FRAME, {"always_include": ["huor"]}, "always_include names unknown features.*huor"),
        (FRAME, {"adjust_for": ["huor"]}, "adjust_for names unknown features.*huor"),
        (FRAME, {"monotonic": {"hour": 2}}, "monotonic must give 'hour'"),
        (FRAME, {"monotonic": {"shop": 1}}, "'shop', whose levels have no order"),
        (FRAME, {"monotonic": ["hour"]}, "monotonic must be a dict"),
        (FRAME, {"bounds": (0, None)}, "does not work with bounds"),
        (FRAME, {"fit_intercept": False}, "does not work with fit_intercept"),
        (FRAME, {"init": "mohyb"}, "does not work with an init"),
        (FRAME, {"curves": "no"}, "curves"),
        (sparse.eye(len(Y)), {}, "[Ss]parse"),
    ],
)
def test_errors_name_their_cause_and_leave_the_model_unfitted(frame, options, message):
    model = additive(**options)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(frame, Y)
    assert not hasattr(model, "n_features_in_")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hour": "noon"}, "'hour' held numbers.*text"),
        ({"joined": 3.0}, "'joined' held dates.*numbers"),
        ({"hour": np.inf}, "'hour' holds infinity"),
    ],
)
def test_a_column_that_has_changed_its_kind_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        additive().fit(FRAME, Y).predict(FRAME.assign(**change))


@pytest.mark.parametrize("columns", [["hour"], ["shop"]])
def test_the_plain_estimators_point_here(columns):
    with pytest.raises(ValueError, match="SparseParetoAdditiveModel"):
        SparseParetoLinearRegression().fit(FRAME[columns], Y)


def test_a_covariate_keeps_its_levels_though_they_name_the_groups():
    site = np.arange(len(Y)) % 20
    frame = FRAME.assign(site=[f"site {k}" for k in site])
    model = additive(s=1, adjust_for=["site"]).fit(frame, Y + 5 * (site == 3), groups=site)
    terms = model.shape_table("site")
    by_level = dict(zip(terms["value"], terms["term"], strict=True))
    assert by_level["site 3"] - by_level["site 4"] == pytest.approx(5, abs=1)


def test_a_pinned_identifier_is_refused():
    frame = FRAME.assign(code=[f"row {k}" for k in range(len(Y))])
    with pytest.raises(ValueError, match="'code' is to be in every model, but can get no term"):
        additive(s=2, always_include=["code"]).fit(frame, Y)


@pytest.mark.parametrize("counts", [(100, 100, 97, 3), (2, 100, 0, 100), (0, 100, 100, 0)])
def test_rare_and_absent_levels_are_monotonic_too(counts):
    def grades(codes):
        return pd.DataFrame({"grade": pd.Categorical.from_codes(codes, list("dcba"), ordered=True)})

    codes = np.repeat(np.arange(4), counts)
    y = codes + np.random.default_rng(0).normal(size=len(codes)) / 10
    model = additive(s=1, monotonic={"grade": 1}).fit(grades(codes), y)
    each = grades(np.arange(4))
    assert (np.diff(model.predict(each)) >= 0).all() and np.ptp(model.predict(each)) > 0.9
    np.testing.assert_allclose(model.to_sklearn().predict(each), model.predict(each))


@pytest.mark.parametrize("fitted_on", range(3))
def test_dates_as_levels_match_in_any_type_and_in_the_export(fitted_on):
    days = [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1), None] * 50
    tables = [
        pd.DataFrame({"day": days}),
        pd.DataFrame({"day": pd.to_datetime(days)}),
        pl.DataFrame({"day": days}),
    ]
    y = np.tile([0, 5, 9], 50) + np.random.default_rng(0).normal(size=150) / 10
    model = additive(s=1, categorical=["day"]).fit(tables[fitted_on], y)
    for table in tables:
        for each in (model, model.to_sklearn()):
            np.testing.assert_allclose(each.predict(table)[:3], [0, 5, 9], atol=0.1)
