"""The same survival data, written in another way, give the same model."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skmosparse import SparseParetoCoxRegression as Cox

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 2))
START = RNG.integers(0, 400, 200)
END = START + np.ceil(RNG.exponential(100 * np.exp(-X[:, 0]))).astype(int)
Y = np.column_stack([END, np.ones(200)])
SITES = pd.DataFrame({"sex": RNG.integers(0, 2, 200), "arm": RNG.integers(0, 2, 200)})


def cox():
    return Cox(1, n_points=4, selection="min_loss")


def timed(times):
    return pd.DataFrame({"time": times, "event": True})


@pytest.mark.parametrize("origin", [np.timedelta64(0, "us"), np.datetime64("2020-01-01", "us")])
def test_plain_entries_beside_typed_times_are_refused_wherever_they_are_read(origin):
    y, entry = timed(origin + END.astype("m8[D]")), origin + START.astype("m8[D]")
    model = cox().fit(X, y, entry=entry)
    for call in (
        lambda: cox().fit(X, y, entry=START),
        lambda: model.score(X, y, entry=START),
        lambda: model.predict_median(X, entry=START),
        lambda: model.predict_survival_function(X, times=[30, 365]),
    ):
        with pytest.raises(ValueError, match="plain numbers, which have no unit"):
            call()
    model.score(X, y, entry=0), model.predict_survival_function(X, times=model.unique_times_[:2])


@pytest.mark.parametrize("origin", [np.datetime64("1931-05-01"), np.datetime64("1969-06-01"), -300])
def test_with_entries_the_origin_of_time_has_no_part_in_the_fit(origin):
    plain, moved = (
        cox().fit(X, Y, entry=START),
        cox().fit(X, timed(origin + END), entry=origin + START),
    )
    np.testing.assert_allclose(moved.coef_, plain.coef_)
    np.testing.assert_allclose(
        moved.predict_survival_function(X, times=origin + np.array([100, 300])),
        plain.predict_survival_function(X, times=[100, 300]),
    )
    assert moved.score(X, timed(origin + END), entry=origin + START) == plain.score(
        X, Y, entry=START
    )


def test_a_frame_of_strata_goes_by_name():
    model = cox().fit(X, Y, strata=SITES)
    expected = model.predict_survival_function(X, strata=SITES)
    for other in SITES[["arm", "sex"]], pl.DataFrame(SITES.to_dict("list"))[["arm", "sex"]]:
        np.testing.assert_array_equal(model.predict_survival_function(X, strata=other), expected)
        assert model.certify(X, Y, strata=other).optimal.all()
    with pytest.raises(ValueError, match="Give them those names"):
        model.predict_median(X, strata=SITES.set_axis(["arm", "site"], axis=1))


@pytest.mark.parametrize("beside", [False, True], ids=["alone", "beside a number"])
def test_strata_of_dates_are_the_same_in_any_form(beside):
    days = np.datetime64("2020-01-01") + START % 3
    forms = [
        days.astype("M8[ns]"),
        days.astype("M8[s]"),
        np.array([datetime.date(2020, 1, 1 + k % 3) for k in START]),
        pd.Series(days).astype(object),
    ]
    forms = [SITES[["sex"]].assign(day=each) for each in forms] if beside else [*forms, days]
    model = cox().fit(X, Y, strata=forms[0])
    for each in forms[1:]:
        np.testing.assert_array_equal(
            model.predict_median(X, strata=each), model.predict_median(X, strata=forms[0])
        )


@pytest.mark.parametrize(
    ("unit", "origin", "dtype"),
    [
        (12, 0, float),
        (10, 2020, float),
        (12, -0.5, float),
        (12, 0, np.float32),
        (1e9 / 7, 0, float),
    ],
)
def test_stretches_that_meet_up_to_round_off_count_a_subject_once(unit, origin, dtype):
    months = np.ceil((END - START) / 20).astype(int)
    who = np.repeat(np.arange(200), np.minimum(months, 12))
    start = np.concatenate([np.arange(k) for k in np.minimum(months, 12)])
    events = start + 1 == months[who]
    exact = cox().fit(X[who], np.column_stack([start + 1, events]), entry=start)
    entry = (origin + start / unit).astype(dtype)
    y = np.column_stack([entry + dtype(1 / unit), events]).astype(dtype)
    rounded = cox().fit(X[who], y, entry=entry)
    assert len(rounded.unique_times_) == 12
    np.testing.assert_allclose(rounded.coef_, exact.coef_)
    times = (origin + np.arange(1, 13) / unit).astype(dtype)
    np.testing.assert_allclose(
        rounded.predict_survival_function(X, times=times), exact.predict_survival_function(X)
    )
    assert rounded.score(X[who], y, entry=entry) == pytest.approx(
        exact.score(X[who], np.column_stack([start + 1, events]), entry=start)
    )


def test_times_that_are_close_but_exact_stay_apart():
    seconds = np.datetime64("2020-01-01", "ns") + (END * 86_400 + np.arange(200)).astype("m8[s]")
    model = cox().fit(X, timed(seconds), entry=np.datetime64("2019-01-01"))
    assert len(model.unique_times_) == 200


@pytest.mark.parametrize("unit", ["s", "ns"])
@pytest.mark.parametrize("origin", [np.timedelta64(0), np.datetime64("2020-01-01")])
def test_times_come_back_in_their_type_and_can_be_passed_again(origin, unit):
    def typed(days):
        return origin + days.astype(int).astype("m8[D]").astype(f"m8[{unit}]")

    events = END < 300
    plain = cox().fit(X, np.c_[END, events], entry=START)
    model = cox().fit(X, timed(typed(END)).assign(event=events), entry=typed(START))
    np.testing.assert_array_equal(model.unique_times_, typed(plain.unique_times_), strict=True)
    days, medians = plain.predict_median(2 * X), model.predict_median(2 * X)
    reached = np.isfinite(days)
    assert 0 < reached.mean() < 1 and np.isnat(medians[~reached]).all()
    np.testing.assert_array_equal(medians[reached], typed(days[reached]), strict=True)
    curves = model.predict_survival_function(2 * X[reached], times=medians[reached])
    assert (curves.diagonal() <= 0.5).all()
    with pytest.raises(ValueError, match="plain numbers"):
        model.predict_survival_function(X, times=model.unique_times_.astype(float))
    baseline = model.to_dict()["baseline"]
    steps = np.array(baseline["strata"][0]["times"], np.int64).astype(baseline["time_unit"])
    np.testing.assert_array_equal(steps, typed(np.unique(END[events])))


def test_a_model_of_format_4_still_answers_in_plain_counts():
    model = cox().fit(X, timed(END.astype("m8[s]")))
    state, old = model.__getstate__() | {"_format_version": 4}, Cox()
    del state["_fit"]["targets"]["answers_with_unit"], state["_fit"]["targets"]["units"]
    old.__setstate__(state)
    np.testing.assert_array_equal(old.predict_median(X), cox().fit(X, Y).predict_median(X))
