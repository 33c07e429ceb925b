"""What a model makes of values that its fit did not see."""

import datetime
import pickle
import re
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_predict, cross_val_score
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency
from test_lasting_tables import data_of

import skmosparse as sk

Card = sk.SparseParetoScorecard
RNG = np.random.default_rng(0)
STEPS, NOISE = RNG.integers(0, 3, 600), RNG.normal(size=600) / 4
HOMES = pd.DataFrame({"home": np.array(["own", "rent", "family"])[STEPS], "age": NOISE})


def additive(s=1, **options):
    return sk.SparseParetoAdditiveModel(sk.SparseParetoLinearRegression(s, n_points=4), **options)


@pytest.fixture(params=["additive", "card"])
def model(request):
    if request.param == "card":
        return Card(1).fit(HOMES, STEPS + NOISE > 1.5)
    return additive().fit(HOMES, STEPS + NOISE)


@pytest.mark.parametrize(
    ("value", "named"), [("boat", "the unknown levels 'boat'"), (None, "gaps")]
)
def test_a_surprise_names_the_column_the_values_and_the_share(model, value, named):
    later = HOMES[:8].astype({"home": object})
    later.loc[:1, "home"] = value
    message = f"'home' has {named} in 2 of 8 rows \\(25%\\)"
    with pytest.warns(UserWarning, match=message):
        warned = model.predict(later)
    with pytest.raises(ValueError, match=message):
        model.set_params(handle_unknown="error").compact().predict(later)
    np.testing.assert_array_equal(model.set_params(handle_unknown="ignore").predict(later), warned)
    with pytest.raises(ValueError, match="handle_unknown must be one of"):
        clone(model).set_params(handle_unknown="drop").fit(HOMES, STEPS > 1)


def test_columns_that_the_model_does_not_use_may_hold_anything(model):
    np.testing.assert_array_equal(model.predict(HOMES.assign(age="?")), model.predict(HOMES))


def test_a_long_tail_is_quiet_until_its_share_has_clearly_grown():
    rng = np.random.default_rng(0)
    codes = np.where(rng.random(3000) < 0.7, rng.integers(0, 4, 3000), rng.zipf(1.2, 3000))
    frame = pd.DataFrame({"shop": [f"shop {k}" for k in codes]})
    y, strict = (codes == 1) + rng.normal(size=3000) / 4, additive(handle_unknown="error")
    assert cross_val_score(strict, frame, y, error_score="raise").min() > 0.6
    model = strict.fit(frame, y)
    new, rare = model.contributions(pd.DataFrame({"shop": ["new", f"shop {codes.max()}"]}))
    assert new == rare == model.shape_table("shop")["term"][-1]
    with pytest.raises(ValueError, match=r"unknown levels .* more in 150 of 300 rows"):
        model.predict(pd.DataFrame({"shop": [*frame["shop"][:150], *map(str, range(150))]}))
    assert b"shop %d" % codes.max() not in pickle.dumps(model)


@pytest.mark.parametrize("kind", [Card, additive])
def test_a_new_code_keeps_its_place_in_a_monotonic_order(kind):
    grades = pd.DataFrame({"grade": 2 * STEPS + 2})
    y = np.random.default_rng(0).logistic(size=600) / 2 < STEPS - 1
    model = kind(2, categorical=["grade"], monotonic={"grade": 1}).fit(grades, y * 1.0)
    scores, later = (
        getattr(model, "decision_function", model.predict),
        pd.DataFrame({"grade": [*range(9), 2, 4, 6]}),
    )
    with pytest.warns(UserWarning, match="read as the known one below it"):
        found = scores(later)
    np.testing.assert_array_equal(
        found, scores(pd.DataFrame({"grade": [2, 2, 2, 2, 4, 4, 6, 6, 6, 2, 4, 6]}))
    )
    assert found[0] < found[4] < found[8]
    if kind is additive:
        np.testing.assert_allclose(model.to_sklearn().predict(later), found)


def test_a_card_says_what_a_missing_answer_scores():
    frame = pd.DataFrame({"debt": np.where(STEPS == 2, np.nan, STEPS), "age": NOISE})
    card = Card(2).fit(
        frame, (STEPS > 0) + 4 * NOISE > np.random.default_rng(0).logistic(size=600) / 3
    )
    words = " ".join(str(card.summary()).split())
    found = re.search(r"debt is missing (\d) age is missing \(never, in training\) (\d)", words)
    with pytest.warns(UserWarning, match="'age' has gaps"):
        assert card.predict_points(frame[:1] * np.nan) == sum(map(int, found.groups())) > 0


def test_a_card_asks_about_a_time_of_day_as_a_clock_shows_it():
    minutes = np.array([510, 840, 1230])[STEPS]
    frame = pl.DataFrame({"at": [datetime.time(*divmod(k, 60)) for k in minutes.tolist()]})
    card = Card(1).fit(frame, minutes >= 840)
    assert card.conditions_ == ["at >= 14:00"]
    np.testing.assert_array_equal(card.predict(frame), minutes >= 840)


def test_ordered_dictionaries_keep_their_order():
    frame = pd.DataFrame({"grade": pd.Categorical.from_codes(STEPS, [20, 30, 10], ordered=True)})
    table = pa.table(frame)
    for X in table, table.to_pandas(types_mapper=pd.ArrowDtype):
        model = additive(monotonic={"grade": 1}).fit(X, STEPS + NOISE)
        assert model.shape_table("grade")["value"] == [20, 30, 10]


def test_the_partitions_of_a_dask_frame_unite_their_categories():
    lazy = dd.from_pandas(pd.DataFrame({"code": np.sort(STEPS)}), 3).astype("category")
    assert additive().fit(lazy, np.sort(STEPS) + NOISE).shape_table(0)["value"] == [0, 1, 2]


def test_a_masked_entry_is_a_gap_and_the_plain_estimators_refuse_it():
    X, y = np.ma.masked_equal(STEPS[:, None] - 999.0 * (STEPS == 0), -999), STEPS + NOISE
    expected = additive().fit(X.filled(np.nan), y).predict(X.filled(np.nan))
    np.testing.assert_array_equal(additive().fit(X, y).predict(X), expected)
    with pytest.raises(ValueError, match="masked entries"):
        sk.SparseParetoLinearRegression(1).fit(X, y)


@pytest.mark.parametrize("convert", [pa.table, lambda frame: frame.to_records(index=False)])
def test_columns_in_another_order_are_named_and_a_compact_model_finds_them(model, convert):
    other = convert(HOMES[["age", "home"]])
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(other)
    np.testing.assert_array_equal(model.compact().predict(other), model.predict(HOMES))


@pytest.mark.parametrize("estimator", [additive(), Card(1)])
def test_names_are_checked_as_scikit_learn_checks_them(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_a_clone_of_the_export_knows_the_levels():
    y = STEPS + NOISE
    plain = additive().fit(HOMES, y).to_sklearn()
    assert np.corrcoef(cross_val_predict(plain, HOMES, y, cv=2), STEPS)[0, 1] > 0.999


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table, np.asarray])
def test_selectors_obey_set_output_and_keep_their_rows(convert, library):
    X, selector = convert(HOMES), sk.SparseParetoSelector(additive())
    assert selector.fit_transform(X, np.ones(600)).shape == (600, 0)
    assert type(selector.fit(X, STEPS + NOISE).transform(X)) is type(X)
    kept = selector.set_output(transform=library.__name__).transform(X)
    assert isinstance(kept, library.DataFrame)
    assert list(kept.columns) == selector.get_feature_names_out().tolist()
    assert kept.to_numpy()[:, 0].tolist() == HOMES["home"].tolist()


def test_models_of_format_3_get_what_can_be_inferred():
    folder, X = Path(__file__).parents[1] / "pickles/tables", data_of("card")[0]
    model, card = (
        pickle.loads((folder / f"v3-{k}.pkl").read_bytes())["model"] for k in ("additive", "card")
    )
    respelt = X.assign(home=X["home"].str.upper())
    np.testing.assert_array_equal(model.predict(respelt), model.predict(X))
    with pytest.warns(UserWarning, match="'stay' has gaps"):
        model.predict(X.assign(stay=X["stay"].mask(X["code"] == 0)))
    # The card did not keep which levels it saw, so that "RENT" may have been one of its own.
    with pytest.raises(ValueError, match="'home' has the unknown levels"):
        card.predict(respelt)
