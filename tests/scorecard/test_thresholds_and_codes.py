"""A card's thresholds follow the data or the user, and its codes stand apart."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import clone

from skmosparse import SparseParetoScorecard


@pytest.mark.parametrize(("limit", "sign"), [(600, 1), (900, 1), (70, 1), (600, -1)])
def test_a_threshold_moves_to_the_round_value_where_the_risk_changes(limit, sign):
    rng = np.random.default_rng(0)
    amounts = rng.lognormal(4, 1, 20_000).round(2)
    y = rng.random(20_000) < np.where(amounts > limit, 0.7, 0.01)
    card = SparseParetoScorecard(1).fit(pd.DataFrame({"amount": sign * amounts}), y)
    assert card.conditions_ == [f"amount > {limit}" if sign > 0 else f"amount <= {-limit}"]


def coded(code):
    rng = np.random.default_rng(0)
    months = np.where(rng.random(6000) < 0.3, code, rng.integers(0, 60, 6000))
    return pd.DataFrame({"months": months}), rng.random(6000), months == code, months < 24


@pytest.mark.parametrize("code", [-999, 999, 23])
@pytest.mark.parametrize("risk", [0.05, 0.9])
def test_a_code_lies_outside_the_thresholds_and_outside_monotonic(code, risk):
    frame, chance, is_code, is_recent = coded(code)
    truth = np.where(is_code, risk, np.where(is_recent, 0.6, 0.25))
    options = {"special_values": {"months": code}, "monotonic": {"months": -1}}
    card = SparseParetoScorecard(2, max_points=9, **options).fit(frame, chance < truth)
    np.testing.assert_allclose(card.predict_proba(frame)[:, 1], truth, atol=0.06)
    assert set(card.predict_points(frame)) <= set(card.risk_table()["points"])
    in_python = [
        line.replace(", but not ", " and months != ")
        .replace(", or is ", " or months == ")
        .replace(" is not ", " != ")
        .replace(" is ", " == ")
        for line in card.conditions_
    ]
    totals = card.points_ @ [frame.eval(line) for line in in_python]
    for twin in (card, card.compact(), pickle.loads(pickle.dumps(card))):
        np.testing.assert_array_equal(twin.predict_points(frame), totals)
    assert clone(card.compact()).fit(frame, chance < truth).conditions_ == card.conditions_


def test_an_undeclared_code_is_refused_under_monotonic():
    frame, chance, _, _ = coded(-999)
    with pytest.raises(ValueError, match=r"'months' has -999.*special_values"):
        SparseParetoScorecard(monotonic={"months": -1}).fit(frame, chance < 0.3)


def test_only_the_users_thresholds_are_used():
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 700, 3000), "D")
    frame = pd.DataFrame({"age": rng.uniform(18, 80, 3000), "day": days, "x": rng.random(3000)})
    y = frame["age"] / 15 + (days.year > 2020) + 3 * frame["x"] - 5 > rng.logistic(size=3000)
    thresholds = {"age": [64.25, 33], "day": ["2021-01-17"], "x": []}
    card = SparseParetoScorecard(5, thresholds=thresholds).fit(frame, y)
    assert card.conditions_ == ["age > 33", "age > 64.25", "day >= 2021-01-17"]
    assert "no condition has 5 rows on either side" in str(card.summary())
    with pytest.raises(ValueError, match="thresholds names 'x', which holds levels"):
        card.fit(frame.assign(x="a"), y)


def test_a_summary_shows_rare_risks_and_stays_short():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30_000, 4))
    y = rng.random(30_000) < expit(X @ [1.5, 1, 0.7, 0.5] - 7)
    card = SparseParetoScorecard(12, max_points=60).fit(X, y)
    table, lines = card.risk_table(), str(card.summary()).split("\n\n")[-1].splitlines()
    assert len(table["points"]) > 60 and len(lines) <= 21
    least = float(lines[1].split("%")[0].split()[-1]) / 100
    assert least == pytest.approx(table["risk"][0], rel=0.06) and least < 5e-4
    assert sum(int(line.split()[-2].replace(",", "")) for line in lines[1:]) == 30_000
