"""A table that is written in one form and served in another."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from forms import CODES, DAMAGED, EXACT, READABLE, VALUES, draw
from hypothesis import given, settings
from hypothesis import strategies as st
from packaging.version import Version

import skmosparse as sk

COLUMNS, Y = draw(500, 0)
LOSSLESS = EXACT | READABLE


@cache
def fitted(kind, form):
    table = EXACT[form](COLUMNS)
    if kind == "card":
        model = sk.SparseParetoScorecard(20, categorical=CODES).fit(table, np.median(Y) < Y)
    else:
        inner = sk.SparseParetoLinearRegression(12, n_points=3, n_starts=1, selection="min_loss")
        model = sk.SparseParetoAdditiveModel(inner, categorical=CODES).fit(table, Y)
        assert model.support_.all() and model.score(table, Y) > 0.95
    return pickle.loads(pickle.dumps(model))


def scores(model, table):
    return np.asarray(getattr(model, "decision_function", model.predict)(table))


def some_rows(seed, n_rows):
    return draw(n_rows, seed + 1)[0]


@pytest.mark.parametrize("form", EXACT)
def test_the_fit_is_the_same_in_every_library(form):
    table = EXACT["pandas"](COLUMNS)
    for kind in "additive", "card":
        np.testing.assert_allclose(
            scores(fitted(kind, form), table), scores(fitted(kind, "pandas"), table), atol=1e-9
        )


@pytest.mark.parametrize("served", LOSSLESS)
@settings(max_examples=12)
@given(
    kind=st.sampled_from(["additive", "card"]),
    form=st.sampled_from(list(EXACT)),
    seed=st.integers(0, 10**6),
    n_rows=st.integers(1, 30),
    compact=st.booleans(),
)
def test_what_has_one_meaning_predicts_the_same_in_any_batch(
    served, kind, form, seed, n_rows, compact
):
    model, rows = fitted(kind, form), some_rows(seed, n_rows)
    expected = scores(model, EXACT[form](rows))
    model = model.compact() if compact else model
    np.testing.assert_array_equal(scores(model, LOSSLESS[served](rows)), expected)
    alone = {name: own[-1:] for name, own in rows.items()}
    np.testing.assert_array_equal(scores(model, LOSSLESS[served](alone)), expected[-1:])


@pytest.mark.parametrize("column", DAMAGED)
@settings(max_examples=10)
@given(form=st.sampled_from(list(EXACT)), seed=st.integers(0, 10**6), n_rows=st.integers(1, 30))
def test_what_has_lost_its_meaning_is_named(column, form, seed, n_rows):
    model, rows = fitted("additive", form), some_rows(seed, n_rows)
    rows[column][0] = VALUES[column](1)
    with warnings.catch_warnings(), pytest.raises((UserWarning, ValueError), match=f"'{column}'"):
        warnings.simplefilter("error")
        model.predict(DAMAGED[column](rows))


@pytest.mark.parametrize(
    "served", [k for k in LOSSLESS if "pandas" in k or k in READABLE or k == "polars"]
)
def test_the_export_agrees_or_refuses(served):
    model, rows = fitted("additive", "pandas"), some_rows(0, 60)
    plain, table = pickle.loads(pickle.dumps(model.to_sklearn())), LOSSLESS[served](rows)
    assert b"skmosparse" not in pickle.dumps(plain)
    is_old = Version(pd.__version__) < Version("3")  # its NA cannot be cast to NumPy's types
    if served == "masked records" or (
        is_old and served in ("pandas of Arrow", "csv", "csv as text")
    ):
        with pytest.raises((ValueError, TypeError)), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            plain.predict(table)
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*timezone")  # NumPy's, as it converts them to UTC
        np.testing.assert_allclose(plain.predict(table), model.predict(table), atol=1e-9)


@pytest.mark.parametrize("column", ["day", "stay"])
def test_the_export_guesses_no_unit(column):
    table = EXACT["pandas"](some_rows(0, 9)).assign(**{column: 30})
    with pytest.raises(ValueError, match=f"'{column}' held"):
        fitted("additive", "pandas").to_sklearn().predict(table)
