"""Input that carries more than numbers: units of time, labels, and columns of other types."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from likelihoods import MODELS, make

Cox, Linear, Poisson = MODELS["cox"], MODELS["squared"], MODELS["poisson"]
X, SURVIVAL = make("cox", 60, 4)
DAYS, EVENTS = (10 * SURVIVAL[:, 0]).round().astype("m8[D]"), SURVIVAL[:, 1] == 1
QUICK = {"s": 2, "n_points": 4}
TARGETS = {
    "records": lambda times: np.rec.fromarrays([EVENTS, times.astype("m8[h]")]),
    "array": lambda times: np.column_stack([times, EVENTS.astype(int).astype("m8[D]")]),
    "pandas": lambda times: pd.DataFrame({"time": times.astype("m8[ns]"), "event": EVENTS}),
    "objects": lambda times: TARGETS["pandas"](times).to_numpy(),
    "polars": lambda times: pl.DataFrame({"time": times.astype("m8[us]"), "event": EVENTS}),
}


def with_nat(times):
    return np.where(np.arange(len(times)) == 3, np.array("NaT", times.dtype), times)


@pytest.mark.parametrize("form", TARGETS)
def test_survival_does_not_depend_on_how_durations_are_stored(form):
    in_days = Cox(**QUICK).fit(X, np.column_stack([DAYS.astype(float), EVENTS]))
    expected = in_days.predict_survival_function(X, times=[3, 7])
    model = pickle.loads(pickle.dumps(Cox(**QUICK).fit(X, TARGETS[form](DAYS))))
    assert (model.unique_times_ == np.unique(DAYS)).all()
    for times in (
        [np.timedelta64(72, "h"), np.timedelta64(1, "W")],
        [datetime.timedelta(3), pd.Timedelta(days=7)],
        np.array([3, 7], "m8[D]").astype("m8[ns]"),
        pd.to_timedelta([3, 7], unit="D"),
        pl.Series([datetime.timedelta(3), datetime.timedelta(7)]),
    ):
        np.testing.assert_allclose(model.predict_survival_function(X, times=times), expected)
    assert model.select(-1).feature_table(X, TARGETS["records"](DAYS))["feature"]
    with pytest.raises(ValueError, match="y contains NaT"):
        model.fit(X, TARGETS[form](with_nat(DAYS)))
    for times, cause in [
        ([pd.NaT], "NaT"),
        (np.datetime64("2020-01-01"), "does not convert"),
        (np.timedelta64(1, "Y"), "does not convert"),
        ([datetime.timedelta(3), 7], "mixes"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.predict_survival_function(X, times=times)


def test_times_whose_meaning_is_in_doubt_are_refused():
    plain = Cox(**QUICK).fit(X, np.column_stack([DAYS.astype(float), EVENTS]))
    expected, start = plain.predict_survival_function(X, times=7), np.datetime64("2020-01-01")
    with pytest.raises(ValueError, match="does not know the unit"):
        plain.predict_survival_function(X, times=np.timedelta64(7, "D"))
    dates = np.rec.fromarrays([EVENTS, start + DAYS])
    with pytest.raises(ValueError, match="y holds dates"):
        Cox(**QUICK).fit(X, dates)
    dated = Cox(**QUICK).fit(X, dates, entry=np.full(len(X), start - 1))
    found = dated.predict_survival_function(X, times=[pd.Timestamp("2020-01-08")])
    np.testing.assert_allclose(found, expected)


CALLS = {
    "X": lambda values: Linear(**QUICK).fit(values[:, None], X[:, 0]).predict(values[:, None]),
    "X in pandas": lambda values: Linear(**QUICK).fit(pd.DataFrame({"a": values}), X[:, 0]).coef_,
    "y": lambda values: Linear(**QUICK).fit(X, values).coef_,
    "y of counts": lambda values: Poisson(**QUICK).fit(X, values).coef_,
    "y to score": lambda values: Linear(**QUICK).fit(X, X[:, 0]).score(X, values),
    "sample_weight": lambda values: (
        Linear(sample_weight_kind="relative", **QUICK).fit(X, X[:, 0], pd.Series(values)).coef_
    ),
    "offset": lambda values: Poisson(**QUICK).fit(X, EVENTS).predict(X, offset=list(values)),
}


@pytest.mark.parametrize("name", CALLS)
def test_durations_elsewhere_are_refused_until_they_are_numbers(name):
    seconds = DAYS.astype(int).astype("m8[s]")
    with pytest.raises(ValueError, match=rf"{name.split()[0]} holds times.*timedelta64\[s\]"):
        CALLS[name](seconds)
    assert np.isfinite(CALLS[name](seconds.astype(float))).all()
    with pytest.raises(ValueError, match="NaT"):
        CALLS[name](with_nat(seconds))


def test_durations_beside_numbers_in_polars_are_noticed():
    with pytest.raises(ValueError, match="X holds times"):
        Linear(**QUICK).fit(pl.DataFrame({"a": X[:, 0], "b": DAYS.astype("m8[ms]")}), X[:, 0])


ODD_COLUMNS = {
    "dates": pd.date_range("2020", periods=60),
    "zoned": pd.date_range("2020", periods=60, tz="UTC"),
    "periods": pd.period_range("2020", periods=60, freq="D"),
    "bins": pd.cut(X[:, 0], 3),
    "intervals": pd.interval_range(0, 60),
    "categories": pd.Categorical(["u", "v"] * 30),
    "clock": [datetime.time(1)] * 60,
    "lists": [[1, 2]] * 60,
    "dicts": [{"u": 1, "v": 2}] * 60,
    "bytes": [b"u"] * 60,
}


@pytest.mark.parametrize("name", ODD_COLUMNS)
def test_a_column_that_is_not_numeric_is_named(name):
    frames = [pd.DataFrame({"a": X[:, 0], name: ODD_COLUMNS[name]})]
    if name in ("lists", "dicts", "bytes"):
        frames.append(pl.DataFrame({"a": X[:, 0], name: ODD_COLUMNS[name]}))
    for frame in frames:
        with pytest.raises(ValueError, match=rf"must be numeric.*\['{name}'\]"):
            Linear(1).fit(frame, X[:, 0])
    with pytest.raises(ValueError, match="must be numeric"):
        Linear(1).fit(frames[0].to_numpy(), X[:, 0])


def coefficients(n_columns, **options):
    frame = pd.DataFrame(X[:, :n_columns], columns=list("abcd")[:n_columns])
    y = frame @ np.array([1, -1, 1, -1])[:n_columns] + 0.1 * X[::-1, 0]
    return Linear(**{"s": 4, "n_points": 4} | options).fit(frame, y).coef_.tolist()


INF, UP, DOWN = np.inf, (0, None), (None, 0)


@pytest.mark.parametrize(
    ("n_columns", "bounds", "meaning"),
    [
        (3, (pd.Series({"b": 0, "a": -INF, "c": -INF}), None), {"b": UP}),
        (3, (None, pd.Series({"c": 0})), {"c": DOWN}),
        (3, (pd.Series([-INF, 0, -INF]), None), {"b": UP}),
        (1, [DOWN], {"a": DOWN}),
        (3, [UP, UP, (-1, 0.5)], {"a": UP, "b": UP, "c": (-1, 0.5)}),
        (3, np.array([[0, INF]] * 3), UP),
        (2, [(-1, 0.5), (-0.3, 2)], {"a": (-1, 0.5), "b": (-0.3, 2)}),
        (2, [(-1, -0.3), (0.5, 2)], {"a": (-1, 0.5), "b": (-0.3, 2)}),
        (2, np.array([[-1, -0.3], [0.5, 2]]), {"a": (-1, 0.5), "b": (-0.3, 2)}),
        (2, ([-1, None], [0, 2]), {"a": (-1, 0), "b": (None, 2)}),
        (3, [[0, 0, 0], [None] * 3], UP),
    ],
)
def test_each_form_of_bounds_has_its_meaning(n_columns, bounds, meaning):
    found = coefficients(n_columns, bounds=bounds)
    assert found == coefficients(n_columns, bounds=meaning) != coefficients(n_columns)


@pytest.mark.parametrize(
    "bounds", [[UP, UP], (UP, UP), ([0, None], [0, None]), ((-1, None), (0, 2))]
)
def test_bounds_of_two_features_that_read_both_ways_are_refused(bounds):
    with pytest.raises(ValueError, match="Pass a dict"):
        coefficients(2, bounds=bounds)


def test_a_series_of_groups_goes_by_its_labels():
    labelled = pd.Series({"a": 0, "c": 0, "b": 1, "d": 1})
    found = coefficients(4, s=1, feature_groups=labelled)
    assert found == coefficients(4, s=1, feature_groups=[0, 1, 0, 1]) and any(found)
