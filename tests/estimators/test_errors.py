"""Bad input gets an error that names the cause, and leaves the estimator as it was."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from truth import ESTIMATORS, make_data

from skmosparse import SparseParetoSelector


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"s": 0}, "s must be an integer of at least 1"),
        ({"s": 2.5}, "s must be an integer"),
        ({"s": True}, "s must be an integer"),
        ({"n_points": 1}, "n_points"),
        ({"n_starts": 0}, "n_starts"),
        ({"n_starts": "many"}, "n_starts"),
        ({"max_time": -1}, "max_time"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"n_jobs": 1.5}, "n_jobs"),
        ({"verbose": "yes"}, "verbose"),
        ({"random_state": "x"}, "random_state"),
        ({"fit_intercept": "no"}, "fit_intercept"),
        ({"selection": "best"}, "selection must be one of"),
        ({"selection": lambda model: 0.5}, "result of selection"),
        ({"selection": "cv", "scoring": "nope"}, "not a valid scoring"),
        ({"selection": "cv", "scoring": ["r2"]}, "one scorer"),
        ({"selection": "cv", "scoring": lambda *_: np.nan, "cv": 2}, "not finite"),
        ({"init": "greedy"}, "init must be one of"),
        ({"init": np.ones((1, 8)), "s": 2}, "more than s=2"),
        ({"init": np.ones((1, 3))}, "shape"),
        ({"descent": "fast"}, "descent must be one of"),
        ({"init": "moiht", "always_include": [0]}, 'Use init="swap"'),
        ({"s": 1, "always_include": [0, 1]}, "raise s, or pin fewer"),
        ({"always_include": [8]}, "indices from 0 to 7"),
        ({"always_include": [True] * 8}, "flatnonzero"),
        ({"always_include": ["age"]}, "no column names"),
        ({"feature_groups": [0, 1]}, "one label for each of the 8 columns"),
        ({"feature_groups": [np.nan] * 8}, "missing label"),
    ],
)
def test_bad_parameters(kind, params, message):
    model = ESTIMATORS[kind](**params)
    with pytest.raises(ValueError, match=message):
        model.fit(*make_data(kind))
    with pytest.raises(NotFittedError):
        model.predict(np.zeros((1, 8)))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "NaN"), (np.inf, "infinity"), (1e200, "Rescale")]
)
def test_bad_entries(kind, form, value, message):
    X, y = make_data(kind)
    X[3, 2] = value
    with pytest.raises(ValueError, match=message):
        ESTIMATORS[kind]().fit(form(X), y)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.full(80, -1), "negative"),
        (np.zeros(80), "is zero"),
        (np.full(80, np.nan), "NaN"),
        ([1], "shape"),
    ],
)
def test_bad_weights(kind, weights, message):
    with pytest.raises(ValueError, match=message):
        ESTIMATORS[kind]().fit(*make_data(kind), sample_weight=weights)


@pytest.mark.parametrize("library", [pd, pl])
def test_bad_frames(kind, library):
    y = make_data(kind, n=4)[1]
    with pytest.raises(ValueError, match="OneHotEncoder"):
        ESTIMATORS[kind]().fit(library.DataFrame({"a": y, "b": list("wxyz")}), y)
    with pytest.raises(ValueError, match="NaN"):
        ESTIMATORS[kind]().fit(library.DataFrame({"a": [1, None, 2, 3]}), y)
    with pytest.raises(ValueError, match=r"unknown features: \['age'\]"):
        ESTIMATORS[kind](always_include=["age"]).fit(library.DataFrame({"a": y}), y)


def test_dates_are_named(kind):
    frame = pd.DataFrame({"a": [0.0, 1], "when": pd.date_range("2020", periods=2)})
    with pytest.raises(ValueError, match="dates"):
        ESTIMATORS[kind]().fit(frame, [0, 1])


def test_bad_targets():
    X, y = make_data("logistic")
    classifier, regressor = ESTIMATORS["logistic"], ESTIMATORS["squared"]
    for model, targets, weights, message in [
        (classifier(), pd.array(["a", "b", None, "a"] * 20, "string"), None, "missing values"),
        (regressor(), [None, *y[1:]], None, "missing values"),
        (classifier(class_weight={"1": 2}), y, None, "the classes are"),
        (regressor(feature_groups=[pd.NA] * 8), y, None, "missing label"),
        (classifier(), 0 * y, None, "one class"),
        (classifier(class_weight={1: 0}), y, y, "no row with any weight"),
        (classifier(), X[:, 0], None, "continuous"),
        (classifier(class_weight={0: -1}), y, None, "class_weight"),
        (classifier(class_weight="equal"), y, None, "class_weight"),
        (regressor(), np.array(["a", "b"])[y], None, "numbers"),
        (regressor(), np.where(y, np.nan, 1), None, "NaN"),
        (regressor(selection="cv", scoring=lambda m, X, y: 0), y, 1 + y, "accept sample_weight"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(X, targets, weights)


def test_a_failed_refit_leaves_the_fitted_model(kind):
    X, y = make_data(kind)
    model = ESTIMATORS[kind](s=2).fit(X, y)
    state, expected = set(vars(model)), model.predict(X)
    with pytest.raises(ZeroDivisionError):
        model.set_params(selection=lambda _: 1 // 0).fit(
            pd.DataFrame(X[:, 3:], columns=list("abcde")), y
        )
    assert set(vars(model)) == state and np.array_equal(model.predict(X), expected)


def test_work_that_would_explode_is_refused(monkeypatch):
    X, y = make_data("squared", n=5, p=5000)
    with pytest.raises(ValueError, match="limited to 4096"):
        ESTIMATORS["squared"](s=5000).fit(X, y)
    model = ESTIMATORS["squared"](s=1, n_starts=1).fit(X, y)
    monkeypatch.setattr("skmosparse._runtime.memory.MAX_DENSE_BYTES", 10**6)
    with pytest.raises(MemoryError, match=r"select\(index\)"):
        model.pareto_coefs_  # noqa: B018
    assert np.count_nonzero(model.select(5).coef_) == 1


def test_the_selector_needs_one_of_our_estimators():
    with pytest.raises(TypeError, match="SparseParetoLinearRegression"):
        SparseParetoSelector(Ridge()).fit(*make_data("squared"))
