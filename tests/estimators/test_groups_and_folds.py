"""The forms of `groups` and `cv` that can be used, and those that are refused."""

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
    ShuffleSplit,
    TimeSeriesSplit,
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
def test_a_row_with_no_label_is_refused(gap):
    with pytest.raises(ValueError, match="missing label in 12 of 90 rows"):
        scores(np.where(WHO < 2, gap, WHO))


@pytest.mark.parametrize("rule", ["auto", "cv", "bic"])
def test_groups_of_another_length_are_refused(rule):
    with pytest.raises(ValueError, match="groups must have shape"):
        scores(WHO[:5], selection=rule)


def test_one_group_is_like_none_but_has_no_folds():
    alone, plain = (Linear().fit(X, Y, groups=each) for each in (np.zeros(90), None))
    assert alone.support_[0] and np.array_equal(alone.support_, plain.support_)
    with pytest.raises(ValueError, match="Collect more groups"):
        scores(np.zeros(90), selection="cv")


@pytest.mark.parametrize("rule", ["auto", "cv"])
@pytest.mark.parametrize(
    "cv", [KFold(4), ShuffleSplit(1, random_state=0), PredefinedSplit(np.arange(90) % 3)], ids=type
)
@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_a_splitter_that_parts_the_groups_is_refused(cv, rule):
    with pytest.raises(ValueError, match=r"same group.*GroupKFold"):
        scores(WHO, selection=rule, cv=cv)


@pytest.mark.parametrize(
    ("cv", "groups"), [(KFold(5), WHO), (TimeSeriesSplit(3), np.arange(90) % 9)]
)
@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_a_splitter_may_keep_groups_whole_unasked_or_forecast_their_later_rows(cv, groups):
    folds = {"selection": "cv", "cv": cv}
    np.testing.assert_allclose(scores(groups, **folds), scores(None, **folds))


def test_a_stacked_model_can_leave_the_groups_to_an_outer_splitter():
    with config_context(enable_metadata_routing=True):
        linear = Linear(1).set_fit_request(groups=False)
        additive = sk.SparseParetoAdditiveModel(linear)
        card = sk.SparseParetoScorecard(1).set_fit_request(groups=False)
        for stack, y in [
            (StackingRegressor([("a", make_pipeline(StandardScaler(), linear))], cv=2), Y),
            (StackingRegressor([("a", additive)], cv=2), Y),
            (StackingRegressor([("a", linear)], final_estimator=linear, cv=2), Y),
            (StackingClassifier([("a", card)], cv=2), Y > 0),
        ]:
            found = cross_val_score(
                stack, X, y, cv=GroupKFold(2), params={"groups": WHO}, error_score="raise"
            )
            assert found.min() > 0.5


def test_groups_still_reach_an_estimator_in_a_pipeline_in_a_search():
    search = GridSearchCV(make_pipeline(Linear(2, n_points=4)), {}, cv=GroupKFold(2))
    with config_context(enable_metadata_routing=True):
        search.fit(X, Y, groups=WHO)
    np.testing.assert_allclose(search.best_estimator_[0].pareto_scores_, scores(WHO))


@pytest.mark.parametrize("s", [2, [1, 2]])
@pytest.mark.parametrize("cv", [list(KFold(3).split(X)), PredefinedSplit(np.arange(90) % 3)])
def test_folds_of_all_the_rows_are_refused_in_an_outer_search(cv, s):
    with pytest.raises(ValueError, match="cv lists rows that are not among these 45"):
        cross_validate(Linear(s, cv=cv), X, Y, cv=2, error_score="raise")


@pytest.mark.parametrize("n_more", [0, 40])
@pytest.mark.parametrize("rule", ["cv", "cv_1se"])
def test_a_fit_that_ran_no_folds_cannot_choose_by_them(rule, n_more):
    table = np.hstack([X, np.random.default_rng(1).normal(size=(90, n_more))])
    with pytest.raises(ValueError, match="needs data"):
        Linear([1, 2], n_points=4).fit(table, Y).select(rule)


@pytest.mark.parametrize("cv", [None, 3])
def test_the_default_rule_refuses_a_scorer_that_it_would_not_use(cv):
    model = Linear(2, cv=cv, scoring="r2")
    for each in model, sk.SparseParetoStabilitySelector(model), sk.SparseParetoAdditiveModel(model):
        with pytest.raises(ValueError, match=r'cannot use scoring.*selection="cv"'):
            each.fit(X, Y)


def test_labels_that_cannot_be_compared_are_refused():
    with pytest.raises(ValueError, match="groups must hold labels"):
        scores([{k % 2} for k in WHO])


def test_groups_that_are_the_classes_leave_no_folds():
    model = sk.SparseParetoLogisticRegression(1, n_points=4, selection="cv")
    with pytest.raises(ValueError, match="folds that part the groups would leak"):
        model.fit(X, Y > 0, groups=Y > 0)
