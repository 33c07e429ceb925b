"""A value that training never showed gets its column's average, wherever the card is read."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from test_exports import SCORER, as_dicts

import skmosparse as sk

RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.uniform(20, 80, 1500), "ward": RNG.choice(list("abc"), 1500)})
Y = (X["age"] - 50) / 12 + 2 * (X["ward"] != "a") - 1.5 > RNG.logistic(size=1500)
UNKNOWN = {"age": np.nan, "ward": "z"}
CASES = pytest.mark.parametrize(("name", "value"), [*UNKNOWN.items(), ("ward", None)])


@pytest.fixture(scope="module")
def card():
    return sk.SparseParetoScorecard(4, handle_unknown="ignore").fit(X, Y)


def with_unknown(name, value, n_rows=1500):
    return X.assign(**{name: X[name].mask(X.index < n_rows, value)})


@CASES
def test_it_gets_the_whole_points_nearest_to_the_average(card, name, value):
    shifts = card.predict_points(with_unknown(name, value)) - card.predict_points(X)
    assert shifts.min() < 0 < shifts.max() and abs(shifts.mean()) <= 0.5
    assert card.predict_proba(with_unknown(name, value))[:, 1].mean() == pytest.approx(
        Y.mean(), abs=0.1
    )


@CASES
def test_the_summary_states_those_points(card, name, value):
    words = "is missing" if pd.isna(value) else "has a level that is rare or new"
    stated = int(re.search(rf"{name} {words}.*?(\d+)\s*$", str(card.summary()), re.MULTILINE)[1])
    shifts = card.predict_points(with_unknown(name, value)) - card.predict_points(X)
    # Some training row gets no points for this column.
    assert stated == shifts.max()


@CASES
def test_the_exports_and_a_compact_card_give_them_too(card, name, value):
    rows = with_unknown(name, value, 20)[:40]
    expected = card.predict_proba(rows)[:, 1]
    np.testing.assert_array_equal(card.compact().predict_proba(rows)[:, 1], expected)
    with closing(sqlite3.connect(":memory:")) as database:
        rows.to_sql("t", database)
        found = pd.read_sql(card.to_sql("t", dialect="sqlite"), database)
    np.testing.assert_allclose(found["prediction"], expected)
    scores = [SCORER["score"](card.to_dict(), row) for row in as_dicts(rows)]
    np.testing.assert_allclose(scores, card.decision_function(rows))
    assert set(card.predict_points(rows)) <= set(card.risk_table()["points"])


def test_gaps_that_training_showed_keep_what_they_taught():
    table = X.assign(age=X["age"].mask(~Y & (X.index % 3 == 0)))
    card = sk.SparseParetoScorecard(4).fit(table, Y)
    assert card.predict_proba(with_unknown("age", np.nan))[:, 1].mean() < Y.mean() / 2


@CASES
@pytest.mark.parametrize(
    "model",
    [
        sk.SparseParetoScorecard(4),
        sk.SparseParetoAdditiveModel(sk.SparseParetoLogisticRegression(2)),
    ],
    ids=["card", "additive"],
)
def test_a_batch_in_which_most_of_a_column_is_unknown_is_refused(model, name, value):
    model.set_params(handle_unknown="warn").fit(X, Y)
    with pytest.raises(ValueError, match=rf"'{name}'.* 11 of 20 rows.*another coding"):
        model.predict(with_unknown(name, value, 11)[:20])
    for n_unknown, n_rows in (10, 20), (1, 1):
        with pytest.warns(UserWarning, match="no reason to expect"):
            model.predict(with_unknown(name, value, n_unknown)[:n_rows])
    assert len(model.set_params(handle_unknown="ignore").predict(with_unknown(name, value))) == 1500


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "category"])
def test_a_summary_lists_no_new_level_for_a_flag(dtype):
    flagged = X.assign(age=(X["age"] > 50).astype(dtype))
    text = str(sk.SparseParetoScorecard(2).fit(flagged, Y).summary())
    assert "age is missing" in text and "age has a level" not in text and "ward has a level" in text
