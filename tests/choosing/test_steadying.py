"""The default folds among several sizes, and the corrections of their scores."""

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from truth import estimator_for, load, make_data

from skmosparse._choosing.steadying import next_size, pool


def test_luck_is_pooled_and_a_step_that_every_fold_sees_is_not():
    own = np.zeros((5, 3))
    larger = np.array([[5, 0, 0, 0, 0], [5, 5.1, 4.9, 5, 5], [0, 0, 0, 0, 0]]).T
    # One fold of five is a difference of one standard error.
    assert pool(own, larger).mean(axis=0) == pytest.approx([np.exp(-1 / 8) / 2, 0, 0])
    assert [next_size(size, [1, 2, 9, 12, 50]) for size in (1, 2, 9, 12)] == [2, None, 12, None]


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
    ("shape", "rule", "n_folds"),
    [((60, 30), "cv", 10), ((200, 8), "cv", 5), ((60, 30), "auto", 5), ((60, 8), "auto", 0)],
)
def test_few_rows_get_more_folds_and_tall_tables_need_none(monkeypatch, shape, rule, n_folds):
    steps = []
    monkeypatch.setattr("skmosparse._runtime.run.Run.step", lambda _, name: steps.append(name))
    X, y = make_data("squared", *shape)
    estimator_for(y, s=[1, 2], selection=rule).fit(X, y)
    assert steps.count("fold") == n_folds
