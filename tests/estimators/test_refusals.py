"""Input that could mean two things is refused, and the cure that the error names works."""

import pickle

import numpy as np
import pandas as pd
import pytest
from likelihoods import MODELS, make
from sklearn.base import clone
from sklearn.model_selection import KFold, PredefinedSplit, cross_val_predict

Linear, Poisson, Cox = MODELS["squared"], MODELS["poisson"], MODELS["cox"]
X, Y = make("squared", p=4)
COUNTS, LIVES = make("poisson", p=4)[1], make("cox", p=4)[1]
FRAME = pd.DataFrame(X, columns=list("abcd"))
DAYS = pd.to_timedelta(10 * LIVES[:, 0] + 1, "D")
SPELLS = pd.DataFrame({"time": DAYS, "event": LIVES[:, 1] > 0})


def test_a_fit_with_an_offset_needs_one_ever_after():
    offset = np.linspace(-1, 1, 120)
    model = Poisson(2).fit(X, COUNTS, offset=offset)
    for call in (
        lambda: model.predict(X),
        lambda: model.compact().predict(X[:, model.support_]),
        lambda: model.score(X, COUNTS),
        lambda: model.score_front(X, COUNTS),
        lambda: model.to_sql("t"),
        lambda: cross_val_predict(model, X, COUNTS, params={"offset": offset}),
    ):
        with pytest.raises(ValueError, match="fitted with offset="):
            call()
    rates = np.exp(X @ model.coef_ + model.intercept_)
    np.testing.assert_allclose(model.predict(X, offset=0), rates)


@pytest.mark.parametrize("given", [{"strata": np.arange(120) % 2}, {"entry": LIVES[:, 0] / 2 - 1}])
def test_a_fit_with_strata_or_entries_is_not_scored_without_them(given):
    model = Cox(2).fit(X, LIVES, **given)
    for method in model.score, model.score_front:
        with pytest.raises(ValueError, match=f"fitted with {next(iter(given))}="):
            method(X, LIVES)
    assert model.score(X, LIVES, **given) > 0.6


def test_strata_under_other_names_are_refused():
    strata = pd.DataFrame({"site": np.arange(120) % 2, "sex": np.arange(120) // 60})
    model = Cox(2).fit(X, LIVES, strata=strata)
    with pytest.raises(ValueError, match="Give them those names"):
        model.predict_survival_function(X, strata=strata.rename(columns={"sex": "arm"}))


@pytest.mark.parametrize(
    "data",
    [(FRAME.assign(d=DAYS), Y), (FRAME[[]].assign(d=DAYS), Y), (X, DAYS), (X, Y, DAYS)],
    ids=["a column", "all columns", "y", "weights"],
)
def test_durations_are_not_read_in_the_unit_of_their_storage(data):
    with pytest.raises(ValueError, match=r"holds times|not numbers|AdditiveModel"):
        Linear(1).fit(*data)


def test_cox_takes_times_of_the_kind_that_it_was_fitted_to():
    timed, plain = Cox(2).fit(X, SPELLS), Cox(2).fit(X, LIVES)
    with pytest.raises(ValueError, match="plain numbers"):
        timed.predict_survival_function(X, times=[5, 30])
    with pytest.raises(ValueError, match="plain numbers"):
        Cox(2).fit(X, SPELLS, entry=np.full(120, 0.5))
    with pytest.raises(ValueError, match="does not know the unit"):
        plain.predict_survival_function(X, times=DAYS[:2])
    np.testing.assert_array_equal(
        timed.predict_survival_function(X, times=timed.unique_times_),
        timed.predict_survival_function(X),
    )


def test_dates_of_death_need_dates_of_entry():
    start = pd.Series(pd.Timestamp("2021-03-01"), range(120))
    dated = SPELLS.assign(time=start + DAYS)
    with pytest.raises(ValueError, match="y holds dates"):
        Cox(2).fit(X, dated)
    found = Cox(2).fit(X, dated, entry=start).coef_
    np.testing.assert_allclose(found, Cox(2).fit(X, SPELLS).coef_, rtol=1e-6)


@pytest.mark.parametrize(
    "option", [{"always_include": [2]}, {"adjust_for": [2]}, {"bounds": {2: (0, 1)}}]
)
def test_a_number_that_names_one_column_and_is_the_position_of_another_is_refused(option):
    with pytest.raises(ValueError, match="2 may be a position or a name"):
        Linear(3, **option).fit(pd.DataFrame(X, columns=[3, 2, 1, 0]), Y)
    assert Linear(3, **option).fit(pd.DataFrame(X), Y).support_[2]


def test_a_series_with_a_misspelt_label_is_refused():
    labels = pd.Series([0, 0, 1, 2], list("abcx"))
    for option in {"feature_groups": labels}, {"bounds": (-labels, labels)}:
        with pytest.raises(ValueError, match=r"labels \['x'\]"):
            Linear(1, **option).fit(FRAME, Y)


def test_a_column_too_small_to_square_is_refused():
    with pytest.raises(ValueError, match=r"Columns \[1\].*too small"):
        Linear().fit(X * [1, 1e-170, 1, 1], Y)


def test_a_compact_model_refuses_a_table_in_which_its_options_are_lost():
    small = Linear(2, always_include=[3]).fit(X, Y).compact()
    with pytest.raises(ValueError, match="Set always_include anew"):
        clone(small).fit(X[:, :3], Y)


@pytest.mark.parametrize("cv", [list(KFold(3).split(X)), PredefinedSplit(np.arange(120) % 3)])
def test_a_compact_model_keeps_no_folds_of_rows(cv):
    small = pickle.loads(pickle.dumps(Linear(2, cv=cv).fit(X, Y).compact()))
    assert small.cv is None and Linear(2, cv=3).fit(X, Y).compact().cv == 3
