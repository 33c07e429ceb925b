"""The default folds among several sizes."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from truth import estimator_for, load, make_data


def test_a_few_separable_rows_do_not_choose_an_unpenalised_model():
    X, y = make_data("logistic", 40, 30)
    X[:, 0] += 8 * y
    steadied, plain = (
        estimator_for(y, s=[1, 2], selection="cv", cv=cv).fit(X, y) for cv in (None, 5)
    )
    assert np.abs(steadied.coef_).max() < np.abs(plain.coef_).max() / 2
    assert steadied.score(X, y) == 1 and steadied.pareto_scores_.argmax() == steadied.best_index_


def test_the_scores_are_still_those_of_the_sizes_own_models():
    X, y = load("diabetes")
    table = estimator_for(y, s=[1, 2, 3], selection="cv").fit(X, y).size_table()
    for size, score in zip(table["s"], table["score"], strict=True):
        apart = cross_val_score(estimator_for(y, s=size), X, y, scoring="neg_mean_squared_error")
        assert score == pytest.approx(apart.mean(), rel=0.06)


@pytest.mark.parametrize(
    ("rule", "cv", "n_folds"), [("cv", None, 5), ("auto", None, 0), ("auto", 3, 3), ("bic", 3, 0)]
)
@pytest.mark.parametrize("s", [2, [1, 2]])
def test_folds_run_only_where_they_are_asked_for(monkeypatch, s, rule, cv, n_folds):
    steps = []
    monkeypatch.setattr("skmosparse._runtime.run.Run.step", lambda _, name: steps.append(name))
    X, y = make_data("squared", 60, 30)
    estimator_for(y, s=s, selection=rule, cv=cv).fit(X, y)
    assert steps.count("fold") == n_folds


def test_the_table_of_sizes_has_the_folds_mean_and_standard_error():
    X, y = make_data("squared", 300, 3)
    table = estimator_for(y, s=[2, 3], selection="cv", cv=4).fit(X, y).size_table()
    apart = cross_val_score(LinearRegression(), X, y, cv=4, scoring="neg_mean_squared_error")
    assert table["held_out_mean"][1] == pytest.approx(apart.mean(), rel=0.02)
    assert table["held_out_se"][1] == pytest.approx(apart.std(ddof=1) / 2, rel=0.15)
