import numpy as np
import pandas as pd
import pytest
from likelihoods import MODELS, efron, make
from sklearn.model_selection import GridSearchCV, cross_val_score

from skmosparse.plotting import ParetoFrontDisplay

Cox = MODELS["cox"]


def structured(y):
    return np.rec.fromarrays([y[:, 1] == 1, y[:, 0]], names=["died", "years"])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_points_curves_and_concordance_agree_with_scikit_survival(ties):
    reference = pytest.importorskip("sksurv.linear_model").CoxPHSurvivalAnalysis
    X, y = make("cox")
    X, y = X.round(), structured(y + np.array([0.1, 0]))  # risks tie too
    fitted = Cox([2, 3], ties=ties, standardize=False).fit(X, y)
    for model in [fitted, fitted.select(3, s=2)]:
        alpha, used = len(y) * model.pareto_alphas_[model.best_index_], X[:, model.support_]
        theirs = reference(alpha, ties=ties, tol=1e-12).fit(used, y)
        np.testing.assert_allclose(model.predict(X), theirs.predict(used), atol=1e-6)
        curves = theirs.predict_survival_function(used, return_array=True)
        np.testing.assert_allclose(model.predict_survival_function(X), curves, atol=1e-6)
        assert model.score(X, y) == pytest.approx(theirs.score(used, y))


def test_strata_have_their_own_risk_sets_curves_and_pairs():
    X, y = make("cox")
    strata = np.array(["a"] * 70 + ["b"] * 47 + ["c"] * 2 + ["d"])
    y[-3:, 1] = [1, 1, 0]
    model = Cox(3, standardize=False).fit(X, y, strata=strata)
    risks, total, pull = model.predict(X), 0, np.zeros(len(y))
    curves = model.predict_survival_function(X, times=[-1, 0.55], strata=strata)
    for own in (strata == label for label in "abc"):
        value, slopes = efron(y[own], risks[own])
        total, pull[own] = total + own.mean() * value, own.mean() * slopes
        (times, events), hazards = y[own].T, np.exp(risks[own])
        baseline = sum(
            1 / hazards[times >= t].sum() for t in times[(events == 1) & (times <= 0.55)]
        )
        np.testing.assert_allclose(curves[own, 1], np.exp(-baseline * hazards))
    assert (curves[:, 0] == 1).all() and curves[-1, 1] == 1
    assert model.pareto_objectives_[model.best_index_, 0] == pytest.approx(total)
    slope = pull @ X + model.pareto_alphas_[model.best_index_] * model.coef_
    assert np.abs(slope[model.support_]).max() < 1e-6

    (times, events), weights = y.T, np.linspace(0, 2, len(y))
    outlasts = (times > times[:, None]) | ((times == times[:, None]) & (events == 0))
    pairs = outlasts * (strata == strata[:, None]) * np.outer(weights * events, weights)
    expected = (pairs * (risks[:, None] > risks)).sum() / pairs.sum()
    assert model.score(X, y, weights, strata=strata) == pytest.approx(expected)
    for wrong, cause in [(None, "Pass strata"), (["e"] * len(y), "not in the fit")]:
        with pytest.raises(ValueError, match=cause):
            model.predict_survival_function(X, strata=wrong)


def test_every_form_of_y_gives_one_model_and_scorers_get_it_back():
    X, y = make("cox")
    expected = Cox(2).fit(X, y).coef_
    for form in [structured(y), y.tolist(), pd.DataFrame({"t": y[:, 0], "e": y[:, 1] == 1})]:
        assert np.array_equal(Cox(2).fit(X, form).coef_, expected)

    def scorer(model, X, y):
        return np.cov(model.predict(X), y["died"] - y["years"])[0, 1]

    assert Cox(2, n_points=4, selection="cv", scoring=scorer).fit(X, structured(y)).support_.any()
    assert GridSearchCV(Cox(), {"s": [1, 3]}, cv=2).fit(X, structured(y)).best_params_ == {"s": 3}


def test_every_score_that_lacks_the_strata_is_refused():
    (X, y), strata = make("cox"), np.arange(120) % 2
    model = Cox(1, n_points=3).fit(X, y, strata=strata)
    for call in (
        lambda: cross_val_score(model, X, y, cv=2, params={"strata": strata}, error_score="raise"),
        lambda: model.score_front(X, y),
        lambda: ParetoFrontDisplay.from_estimator(model, X, y),
    ):
        with pytest.raises(ValueError, match="strata=, and so needs strata"):
            call()
    model.score_front(X, y, strata=strata)


def test_equal_rows_have_equal_risks_wherever_they_lie():
    X, y = make("cox", p=9)
    model = Cox(9, n_points=3).fit(X, y).select("min_loss")
    for row in X[:20]:
        for order in "CF":
            assert model.score(np.array([row] * 43, order=order), y[:43]) == 0.5


def test_a_stratum_with_no_weight_is_like_one_that_was_dropped():
    (X, y), strata = make("cox"), np.arange(120) % 3
    kept = strata != 1
    model = Cox(1, n_points=3).fit(X, y, kept, strata=strata)
    dropped = Cox(1, n_points=3).fit(X[kept], y[kept], strata=strata[kept])
    curves = (each.predict_survival_function(X[:2], strata=[0, 2]) for each in (model, dropped))
    np.testing.assert_allclose(*curves)
    with pytest.raises(ValueError, match="had no weight"):
        model.predict_survival_function(X[:1], strata=[1])


def test_leaving_out_one_row_still_scores_the_models():
    X, y = make("cox", n=40, p=4)
    folds = [(np.delete(np.arange(40), k), [k]) for k in range(40)]
    model = Cox(4, n_points=5, selection="cv", cv=folds).fit(X, y)
    assert model.pareto_scores_.max() > model.pareto_scores_[0] + 0.01


def test_times_that_a_column_orders_perfectly_give_a_finite_front():
    X = make("cox")[0]
    y = np.column_stack([np.exp(X[:, 2]), np.ones(len(X))])
    model = Cox(1).fit(X, y).select("min_loss")
    assert model.score(X, y) == 1 and np.isfinite(model.predict_survival_function(X)).all()


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([[-1, 1], [2, 0], [3, 1]], "negative"),
        ([[1, 0], [2, 0], [3, 0]], "no event"),
        ([[1, 1.5], [0, 2], [1, 3]], "wrong order"),
        (np.rec.fromarrays([[1.5, 2, 3], [True, False, True]]), "wrong order"),
        ([[1, 1], [2, 2], [3, 1]], "Each event"),
        ([[1, 1], [np.nan, 0], [3, 1]], "NaN"),
        ([1, 2, 3], "two columns"),
    ],
)
def test_bad_targets_name_their_cause(y, cause):
    with pytest.raises(ValueError, match=cause):
        Cox().fit(np.eye(3), y)
