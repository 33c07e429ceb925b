"""Every form of `groups` and `cv` that some release has taken."""

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    GroupShuffleSplit,
    KFold,
    PredefinedSplit,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skmosparse as sk

Linear = sk.SparseParetoLinearRegression
RNG = np.random.default_rng(0)
WHO = np.arange(90) // 6
X = RNG.normal(size=(90, 5)) + RNG.normal(size=(15, 5))[WHO]
Y = X[:, 0] + RNG.normal(size=90) / 3 + RNG.normal(size=15)[WHO] / 3
PAIRS = [(f"site {k // 4}", k % 4) for k in WHO]


def scores(groups, **options):
    return Linear(2, n_points=4, **options).fit(X, Y, groups=groups).pareto_scores_


@pytest.mark.parametrize(
    "groups",
    [
        pd.DataFrame({"who": WHO}),
        WHO[:, None],
        pd.DataFrame(PAIRS),
        PAIRS,
        pd.Series(PAIRS),
        pd.MultiIndex.from_tuples(PAIRS),
        [(k,) * (1 + k % 2) for k in WHO],
        np.datetime64("2020-01-01") + WHO,
    ],
    ids=lambda groups: type(groups).__name__,
)
def test_rows_with_equal_labels_are_one_group(groups):
    np.testing.assert_allclose(scores(groups), scores(WHO))
    assert not np.allclose(scores(None), scores(WHO))


def test_a_splitter_gets_the_groups_as_they_were_given():
    folds = {"selection": "cv", "cv": GroupShuffleSplit(3, random_state=0)}
    np.testing.assert_allclose(scores(pd.DataFrame({"who": WHO}), **folds), scores(WHO, **folds))


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
def test_a_row_with_no_label_stands_alone(gap):
    with pytest.warns(UserWarning, match="missing label in 12 of 90 rows"):
        found = scores(np.where(WHO < 2, gap, WHO))
    np.testing.assert_allclose(found, scores(np.where(WHO < 2, 100 + np.arange(90), WHO)))


def test_groups_that_cannot_be_read_stop_only_a_fit_that_needs_folds():
    with pytest.warns(UserWarning, match="groups is not used.*shape"):
        np.testing.assert_allclose(scores(WHO[:5]), scores(None))
    with pytest.raises(ValueError, match="groups must have shape"):
        scores(WHO[:5], selection="cv")


@pytest.mark.parametrize(
    ("stack", "y"),
    [
        (StackingRegressor([("a", Linear(2, n_points=4))], cv=2), Y),
        (StackingRegressor([("a", make_pipeline(StandardScaler(), Linear(1)))], cv=2), Y),
        (StackingRegressor([("a", sk.SparseParetoAdditiveModel(Linear(1)))], cv=2), Y),
        (StackingRegressor([("a", Linear(1))], final_estimator=Linear(1), cv=2), Y),
        (StackingClassifier([("a", sk.SparseParetoScorecard(1))], cv=2), Y > 0),
    ],
)
def test_groups_for_an_outer_splitter_do_not_break_a_stacked_model(stack, y):
    with config_context(enable_metadata_routing=True):
        found = cross_val_score(
            stack, X, y, cv=GroupKFold(2), params={"groups": WHO}, error_score="raise"
        )
    assert found.min() > 0.5


def test_groups_still_reach_an_estimator_in_a_pipeline_in_a_search():
    search = GridSearchCV(make_pipeline(Linear(2, n_points=4)), {}, cv=GroupKFold(2))
    with config_context(enable_metadata_routing=True):
        search.fit(X, Y, groups=WHO)
    np.testing.assert_allclose(search.best_estimator_[0].pareto_scores_, scores(WHO))


@pytest.mark.parametrize("cv", [list(KFold(3).split(X)), PredefinedSplit(np.arange(90) % 3)])
def test_folds_of_all_the_rows_do_not_stop_an_outer_search_at_one_size(cv):
    with pytest.warns(UserWarning, match="cv is not used"):
        found = cross_val_score(Linear(2, n_points=4, cv=cv), X, Y, cv=2, error_score="raise")
    np.testing.assert_array_equal(found, cross_val_score(Linear(2, n_points=4), X, Y, cv=2))
    with pytest.raises(ValueError, match="cv lists rows that are not among these 45"):
        cross_validate(Linear([1, 2], cv=cv), X, Y, cv=2, error_score="raise")


@pytest.mark.parametrize("rule", ["cv", "cv_1se"])
def test_the_default_rule_answers_for_folds_that_a_wide_fit_did_not_run(rule):
    wide = np.hstack([X, np.random.default_rng(1).normal(size=(90, 40))])
    model = Linear([1, 2], n_points=4).fit(wide, Y)
    with pytest.warns(UserWarning, match="ran no folds"):
        chosen = model.select(rule)
    np.testing.assert_array_equal(chosen.coef_, model.coef_)
    assert 'by the rule "auto"' in str(chosen.summary())
    with pytest.raises(ValueError, match="needs data"):
        Linear([1, 2], n_points=4).fit(X, Y).select(rule)


def test_a_splitter_may_take_groups_in_a_form_of_its_own():
    class Halves:
        def split(self, X, y, groups):
            first = np.array([0 in each for each in groups])
            return [(first.nonzero()[0], (~first).nonzero()[0])]

        def get_n_splits(self, *_):
            return 1

    with pytest.warns(UserWarning, match="cannot be read"):
        found = scores([{k % 2} for k in WHO], selection="cv", cv=Halves())
    even = WHO % 2 == 0
    listed = [(even.nonzero()[0], (~even).nonzero()[0])]
    np.testing.assert_allclose(found, scores(None, selection="cv", cv=listed))


def test_groups_that_are_the_classes_do_not_stop_the_default_folds():
    model = sk.SparseParetoLogisticRegression(1, n_points=4, selection="cv")
    with pytest.warns(UserWarning, match="folds part the groups"):
        assert model.fit(X, Y > 0, groups=Y > 0).support_[0]
