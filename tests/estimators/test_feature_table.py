import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from refits import CASES, Case
from sklearn.exceptions import NotFittedError
from truth import ESTIMATORS, load, make_data

from skmosparse import SparseParetoLinearRegression, SparseParetoLogisticRegression


@pytest.mark.parametrize("name", CASES)
def test_the_table_equals_independent_refits(name):
    case = Case(name)
    model, labels = case.model, case.labels
    table = model.feature_table(*case.given, sample_weight=case.weights)
    assert table["feature"] == list(dict.fromkeys(labels[model.support_]))
    loss, others = model.pareto_objectives_[model.best_index_, 0], set(labels[~model.support_])
    for row, label in enumerate(table["feature"]):
        own, coef = labels == label, np.atleast_2d(model.coef_)
        assert np.ravel(table["coef"][row]).tolist() == coef[:, own].ravel().tolist()
        effect = (coef * case.spreads)[:, own].ravel()
        np.testing.assert_allclose(np.ravel(table["effect"][row]), effect)
        assert table["front_share"][row] == model.pareto_supports_[1:, own].any(axis=1).mean()
        rest = model.support_ & ~own
        assert table["drop_cost"][row] == pytest.approx(case.least_loss(rest) - loss, abs=1e-7)
        swaps = {other: case.least_loss(rest | (labels == other)) - loss for other in others}
        assert table["substitute"][row] == min(swaps, key=swaps.get)
        assert table["swap_cost"][row] == pytest.approx(min(swaps.values()), abs=1e-7)
    short = model.feature_table()
    assert list(short) == list(table)[:-3]
    pd.testing.assert_frame_equal(pd.DataFrame(short), pd.DataFrame(table).iloc[:, :-3])
    assert len(pl.DataFrame(table)) == model.s_


def test_a_copy_is_a_free_substitute_among_many_columns(kind):
    X, y = make_data(kind, p=300)
    X[:, 200] = -X[:, 0]
    table = ESTIMATORS[kind](2, n_points=10).fit(X, y).feature_table(X, y)
    row = 0 if table["feature"][0] == "x0" else 1
    assert {table["feature"][row], table["substitute"][row]} == {"x0", "x200"}
    assert abs(table["swap_cost"][row]) < 1e-8 < 0.01 < table["drop_cost"][row]


def test_names_and_groups_from_a_frame():
    X, y = load("diabetes")
    frame = pd.DataFrame(X[:, [2, 3, 0, 8]], columns=["body_1", "body_2", "age", "blood"])
    model = SparseParetoLinearRegression(2, feature_groups=lambda name: name.split("_")[0])
    table = model.fit(frame, y).feature_table(frame, y)
    assert table["feature"] == ["body", "blood"] and table["substitute"] == ["age", "age"]
    assert table["columns"] == [["body_1", "body_2"], ["blood"]]


def test_the_empty_model_and_the_full_one(kind):
    X, y = make_data(kind, p=3)
    model = ESTIMATORS[kind](5).fit(X, y)
    full, empty = model.feature_table(X, y), model.select(0).feature_table(X, y)
    assert full["substitute"] == [None] * 3 and np.isnan(full["swap_cost"]).all()
    assert list(empty) == list(full) and not any(map(len, empty.values()))


def test_a_class_with_no_weight_costs_what_its_absence_does():
    X, y = load("wine")
    weighted = SparseParetoLogisticRegression(2, selection="knee").fit(X, y, y > 0)
    table = weighted.feature_table(X, y, sample_weight=y > 0)
    binary = SparseParetoLogisticRegression(2, selection="knee").fit(X[y > 0], y[y > 0])
    expected = binary.feature_table(X[y > 0], y[y > 0])
    assert table["substitute"] == expected["substitute"] and np.shape(table["coef"]) == (2, 3)
    np.testing.assert_allclose(table["drop_cost"], expected["drop_cost"], rtol=1e-3)


def test_mistakes_are_named():
    X, y = make_data("squared")
    with pytest.raises(NotFittedError):
        SparseParetoLinearRegression().feature_table()
    model = SparseParetoLinearRegression(2).fit(X, y)
    with pytest.raises(ValueError, match="both X and y"):
        model.feature_table(X)
    with pytest.raises(ValueError, match="not the data"):
        model.feature_table(X[1:], y[1:])
    with pytest.raises(ValueError, match="feature_groups changed"):
        model.set_params(feature_groups=[0] * 8).feature_table()


def test_a_model_of_format_1_needs_its_data():
    saved = pickle.loads((Path(__file__).parents[1] / "pickles/v1-binary.pkl").read_bytes())
    model, X, y = saved["model"].select(-1), saved["X"], saved["y"]
    with pytest.raises(ValueError, match="Pass the training data"):
        model.feature_table()
    effects = (model.coef_[0] * X.std(axis=0))[model.support_]
    np.testing.assert_allclose(model.feature_table(X, y)["effect"], effects)
    assert np.array_equal(model.alternatives(X, y).estimator(0).support_, model.support_)
