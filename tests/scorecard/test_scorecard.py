"""The card as a reader would use it, and its points against enumeration."""

import ast
import decimal
import operator
import pickle
import re
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from raw import raw_table, targets
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skmosparse import SparseParetoScorecard
from skmosparse.scorecard._thresholds import round_threshold

FRAME, SIGNAL = raw_table(1500)
Y = targets(
    "logistic",
    SIGNAL + (FRAME["wait"].dt.days >= 2) - (FRAME["visits"].fillna(0) > 3).to_numpy(float),
)
SIGNS = {">": operator.gt, "<=": operator.le, ">=": operator.ge, "<": operator.lt}


def holds(line, row):
    """Read one printed condition as a person would."""
    name, words = line.removesuffix(", or is missing").split(" ", 1)
    if pd.isna(value := row[name]):
        return line.endswith("is missing")
    if words.endswith("missing"):
        return words == "is not missing"
    if listed := re.fullmatch(r"is (not |one of |none of |)(.*)", words):
        return (value in ast.literal_eval(f"[{listed[2]}]")) != listed[1].startswith("n")
    sign, limit = words.split(" ", 1)
    return SIGNS[sign](
        value, {"joined": pd.Timestamp, "wait": pd.Timedelta}.get(name, float)(limit)
    )


def is_other(line, row):
    """Whether a line of the card's second table, for gaps and new levels, applies."""
    name = line.split()[0]
    if pd.isna(row[name]):
        return "is missing" in line
    return "rare or new" in line and row[name] not in set(FRAME[name].dropna())


@pytest.mark.parametrize("s", [3, 12, "auto"])
@pytest.mark.parametrize("flipped", [False, True])
def test_adding_up_the_printed_card_gives_the_risk(s, flipped):
    model = SparseParetoScorecard(s, handle_unknown="ignore").fit(FRAME, (Y == "yes") != flipped)
    *_, card, _, others, risks = str(model.summary()).split("\n\n")
    lines, others = ([k.rsplit(maxsplit=1) for k in t.splitlines()[1:]] for t in (card, others))
    risk_of = dict(line.split()[:2] for line in risks.splitlines()[1:])
    unseen = raw_table(200, seed=1)[0].astype({"shop": object})
    unseen.loc[:5, ["shop", "joined", "wait"]] = "west", pd.NaT, pd.NaT
    unseen.loc[6:30, "hour"] = np.arange(25)
    for (_, row), risk in zip(unseen.iterrows(), model.predict_proba(unseen)[:, 1], strict=True):
        stated = {line.split()[0]: int(points) for line, points in others if is_other(line, row)}
        total = sum(stated.values()) + sum(
            int(points)
            for line, points in lines
            if line.split()[0] not in stated and holds(line, row)
        )
        assert risk_of[str(total)] == f"{risk:.1%}"
    places = [FRAME.columns.get_loc(line.split()[0]) for line in model.conditions_]
    assert places == sorted(places) and set(places) == set(np.flatnonzero(model.support_))
    assert set(model.points_) <= set(range(1, 6))
    assert 3 <= len(lines) <= (25 if s == "auto" else s)


def least_value(met, y, alpha, cards):
    """Newton's method on each card's scale and intercept."""
    columns = np.stack(np.broadcast_arrays(cards @ met.T, 1.0), axis=2)
    x, ridge = np.zeros((len(cards), 2, 1)), np.zeros((len(cards), 2, 2))
    ridge[:, 0, 0] = alpha * np.square(cards).sum(axis=1) + 1e-12
    for _ in range(8):
        risks, across = expit(columns @ x), columns.transpose(0, 2, 1) / len(y)
        x -= np.linalg.solve(
            across @ (columns * risks * (1 - risks)) + ridge,
            across @ (risks - y[:, None]) + ridge @ x,
        )
    scores = (columns @ x)[:, :, 0]
    return (
        (np.logaddexp(0, scores) - y * scores).mean(axis=1) + ridge[:, 0, 0] * x[:, 0, 0] ** 2 / 2
    ).min()


@pytest.mark.parametrize("max_points", [1, 2, 4])
@pytest.mark.parametrize("seed", range(4))
def test_the_points_are_near_the_best_of_all_cards(seed, max_points):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(200, 6)) + rng.normal(size=(200, 1)) > rng.uniform(-1, 1, 6)) * 1.0
    scores = X @ (rng.normal(size=6) * 2)
    y = (scores - scores.mean() > rng.logistic(size=200)) * 1
    model = SparseParetoScorecard(3, max_points=max_points).fit(X, y)
    cards = np.array(list(product(range(-max_points, max_points + 1), repeat=3)))
    best = min(
        least_value(X[:, each], y, model.alpha_, cards) for each in combinations(range(6), 3)
    )
    loss = -model.predict_log_proba(X)[np.arange(200), y].mean()
    assert loss + model.alpha_ / 2 * np.square(model.scale_ * model.points_).sum() == pytest.approx(
        best, rel=1e-3
    )


def test_the_risk_table_counts_the_weighted_rows_and_weights_are_repeats():
    counts = np.random.default_rng(0).integers(0, 3, len(Y))
    model = SparseParetoScorecard().fit(FRAME, Y, counts)
    table, totals = (
        pd.DataFrame(model.risk_table()).set_index("points"),
        model.predict_points(FRAME),
    )
    sums = pd.DataFrame({"rows": counts, "events": counts * (Y == "yes")}).groupby(totals).sum()
    pd.testing.assert_frame_equal(
        table.loc[sums.index, ["rows", "events"]], sums, check_dtype=False, check_names=False
    )
    assert table["risk"] @ table["rows"] == pytest.approx(table["events"].sum())
    repeated = SparseParetoScorecard().fit(FRAME.loc[FRAME.index.repeat(counts)], Y.repeat(counts))
    assert repeated.conditions_ == model.conditions_


def test_monotonic_limits_the_signs():
    grades = pd.cut(FRAME["hour"], 6, labels=list("abcdef"))
    for frame in (FRAME[["hour"]], grades.to_frame()):
        rising = frame.dropna().sort_values("hour")
        free, falling = (
            SparseParetoScorecard(monotonic=each).fit(frame, Y) for each in (None, {"hour": -1})
        )
        assert np.diff(free.predict_points(rising)).max() > 0
        assert (
            np.diff(falling.predict_points(rising)).max()
            == 0
            < np.ptp(falling.predict_points(rising))
        )


def test_noise_gets_an_empty_card_that_says_so():
    y = np.random.default_rng(7).random(len(Y)) < 0.3
    model = SparseParetoScorecard().fit(FRAME, y)
    assert not model.conditions_ and "columns of noise" in str(model.summary())
    np.testing.assert_allclose(model.compact().predict_proba(FRAME)[:, 1], y.mean())


def test_searches_pickles_and_the_compact_card():
    search = GridSearchCV(SparseParetoScorecard(monotonic={"wait": 1}), {"s": [1, 6]}, cv=2).fit(
        FRAME, Y
    )
    model = search.best_estimator_
    small, chosen = pickle.loads(pickle.dumps(model.compact())), FRAME.loc[:, model.support_]
    assert search.best_params_ == {"s": 6}
    for table in (chosen, FRAME.assign(id=np.nan).iloc[:, ::-1]):
        np.testing.assert_array_equal(small.predict_proba(table), model.predict_proba(FRAME))
    assert clone(small).fit(chosen, Y).score(chosen, Y) > 0.7


def test_what_is_refused_is_named_and_text_stays_text():
    with pytest.raises(ValueError, match=r"Only binary classification.*3 classes"):
        SparseParetoScorecard().fit(FRAME, np.arange(len(Y)) % 3)
    with pytest.raises(ValueError, match="max_points"):
        SparseParetoScorecard(max_points=0).fit(FRAME, Y)
    frame = pd.DataFrame({"<i>": np.where(Y == "yes", "<script>", "b")})
    html = SparseParetoScorecard().fit(frame, Y).summary()._repr_html_()
    assert "&lt;i&gt; is &#x27;&lt;script&gt;" in html and "<script>" not in html


def test_a_float32_that_prints_as_the_threshold_is_not_above_it():
    X = np.repeat(np.float32([[0.1], [0.15]]), 30, axis=0)
    model = SparseParetoScorecard(1).fit(X, X[:, 0] > 0.12)
    assert model.conditions_ == ["x0 > 0.1"]
    assert model.predict_points(X[[0, -1]]).tolist() == [0, 1]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sets(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2))
@example({0.3, 0.1 + 0.2})
@example({9007199254740992.0, 9007199254740994.0})
@example({1.8446744073709552e19, 1.8446744073709556e19})
@example({0.0, 5e-324})
@example({5e-324, 1e-323})
def test_a_threshold_parts_its_neighbours_and_prints_exactly(pair):
    low, high = sorted(pair)
    value, text = round_threshold(low, high, "number")
    assert low <= value < high and float(text) == value


@pytest.mark.parametrize(
    ("low", "high", "kind", "text"),
    [
        (43.2, 47.9, "number", "45"),
        (-0.31, -0.18, "number", "-0.3"),
        (870.0, 2400.0, "number", "1000"),
        (-3.0, 5.0, "number", "0"),
        (9e4, 3e5, "duration", "2 days"),
        (1.6e9, 1.603e9, "date", "2020-10-01"),
    ],
)
def test_thresholds_are_round(low, high, kind, text):
    assert round_threshold(low, high, kind).text == text


def test_a_level_that_no_training_row_has_is_monotonic_too():
    def grades(codes):
        return pd.DataFrame({"grade": pd.Categorical.from_codes(codes, list("abcd"), ordered=True)})

    codes = np.tile([1, 2, 3], 100)
    y = np.random.default_rng(0).random(300) < np.where(codes == 1, 0.9, 0.1)
    card = SparseParetoScorecard(1, monotonic={"grade": -1}).fit(grades(codes), y)
    points = card.predict_points(grades(np.arange(4)))
    assert points[0] == points[1] > points[2] == points[3]


@pytest.mark.parametrize("sign", [True, False])
@pytest.mark.parametrize(("values", "odd"), [([-1.0, 1.0], np.nan), (["u", "v"], "w")])
def test_a_row_of_no_weight_changes_no_wording(values, odd, sign):
    frame = pd.DataFrame({"a": [odd, *values * 50]})
    y, weights = (frame["a"] == values[0]) == sign, np.append(0, np.ones(100))
    weighted = SparseParetoScorecard(1).fit(frame, y, weights)
    assert weighted.conditions_ == SparseParetoScorecard(1).fit(frame[1:], y[1:]).conditions_


def test_thresholds_do_not_depend_on_the_callers_decimal_context():
    with decimal.localcontext(decimal.Context(prec=3)):
        assert round_threshold(101325.0, 101340.0, "number").text == "101330"
