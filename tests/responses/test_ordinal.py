import json
import pickle
import sqlite3
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold
from statsmodels.miscmodels.ordinal_model import OrderedModel

from skmosparse import SparseParetoLogisticRegression
from skmosparse import SparseParetoOrdinalRegression as OrdinalRegression
from skmosparse._model.ordinal import Ordinal
from skmosparse.estimators._scoring import held_out_losses

NAMES = ["poor", "fair", "good", "very 'good'", "excellent"]


def graded(n=300, p=6, seed=0, strength=1.0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    latent = strength * (X[:, 0] - 0.8 * X[:, 2]) + rng.logistic(size=n)
    return X, np.digitize(latent, np.quantile(latent, [0.1, 0.35, 0.6, 0.9]))


def named(y):
    return pd.Series(pd.Categorical.from_codes(y, NAMES, ordered=True))


def chances(thresholds, scores):
    return np.diff(expit(np.r_[-np.inf, thresholds, np.inf] - scores[:, None]), axis=1)


def least_objective(X, y, alpha):
    def objective(x):
        w, thresholds = x[4:], np.cumsum(np.r_[x[0], np.exp(x[1:4])])
        return -np.log(chances(thresholds, X @ w)[np.arange(len(y)), y]).mean() + alpha * w @ w / 2

    return minimize(objective, np.zeros(4 + X.shape[1]), tol=1e-8).fun


@pytest.mark.parametrize("n_in_grade", [None, 1])
def test_an_unpenalised_fit_is_statsmodels(n_in_grade):
    X, y = graded()
    if n_in_grade:
        y[np.flatnonzero(y == 2)[n_in_grade:]] = 1
    X = X * [1, 10, 0.1, 1, 1, 1] + 3
    model = OrdinalRegression(1, adjust_for=range(6)).fit(X, y)
    theirs = OrderedModel(y, X, distr="logit").fit(method="bfgs", gtol=1e-7, maxiter=2000, disp=0)
    thresholds = theirs.model.transform_threshold_params(theirs.params)[1:-1]
    np.testing.assert_allclose(model.coef_, theirs.params[:6], atol=1e-4)
    np.testing.assert_allclose(model.thresholds_, thresholds, atol=1e-3)
    np.testing.assert_allclose(model.predict_proba(X), theirs.predict(X), atol=1e-5)
    least_shrunk = OrdinalRegression(6, selection="min_loss").fit(X, y)
    np.testing.assert_allclose(least_shrunk.coef_, theirs.params[:6], rtol=2e-3, atol=1e-4)


def test_a_small_front_equals_enumeration():
    X, y = graded(120, seed=1, strength=0.4)
    model = OrdinalRegression(2, standardize=False, n_points=8).fit(X, y)
    for alpha, (loss, half) in zip(
        model.pareto_alphas_[1:], model.pareto_objectives_[1:], strict=True
    ):
        best = min(least_objective(X[:, pair], y, alpha) for pair in combinations(range(6), 2))
        assert loss + alpha * half == pytest.approx(best, rel=1e-6)
    assert model.certify(X, y, points="all").optimal.all()


def test_derivatives_are_those_of_the_value():
    X, y = graded(40)
    rng, rows = np.random.default_rng(0), slice(None)
    weights, w, family = rng.dirichlet(np.ones(40)), rng.normal(size=6), Ordinal((3, 1, 0, 2, 4))

    def expanded(w, weights=weights):
        loss = family.loss(y, weights, True)
        return [each[0] for each in loss.expand(X.T[None].copy(), (X @ w)[None, None], rows)]

    _, gradient, hessian = expanded(w)
    for k, step in enumerate(1e-5 * np.eye(6)):
        up, down = expanded(w + step), expanded(w - step)
        assert (up[0] - down[0]) / 2e-5 == pytest.approx(gradient[k], abs=1e-7)
        np.testing.assert_allclose((up[1] - down[1])[:, 0] / 2e-5, hessian[k], atol=1e-5)
    terms = family.loss(y, weights, True).row_terms(X.T, (X @ w)[None], rows)
    np.testing.assert_allclose(terms.leans @ X, hessian, atol=1e-9)
    # A row's share of the gradient is what a little more weight on it would add.
    for k, step in enumerate(1e-4 * np.diag(weights)):
        change = (expanded(w, weights + step)[1] - expanded(w, weights - step)[1]) / 2e-4
        np.testing.assert_allclose(terms.gradients[:, [k]], change, atol=1e-6)


@pytest.mark.parametrize(
    "form",
    [
        named,
        lambda y: named(y).array,
        lambda y: named(y).cat.add_categories("unused"),
        lambda y: pl.Series([NAMES[k] for k in y], dtype=pl.Enum(NAMES)),
        lambda y: pa.DictionaryArray.from_arrays(y, NAMES, ordered=True),
        lambda y: pd.Series(pd.Categorical(5 - y, [5, 4, 3, 2, 1], ordered=True)),
        lambda y: pd.cut(y, 5),
        lambda y: y / 2 + 0.5,
        lambda y: (y * 10).tolist(),
    ],
)
def test_the_order_comes_from_a_categorical_or_from_numbers(form):
    X, y = graded()
    plain, model = (OrdinalRegression(2).fit(X, each) for each in (y, form(y)))
    labels = np.asarray(form(y))
    assert model.order_.tolist() == [labels[y == k][0] for k in range(5)]
    assert model.classes_.tolist() == sorted(set(labels))
    np.testing.assert_allclose(model.coef_, plain.coef_)
    assert (model.predict(X) == model.order_[plain.predict(X)]).all()
    assert model.score(X, form(y)) == plain.score(X, y) == np.mean(plain.predict(X) == y)
    by_rank = model.predict_proba(X)[:, np.searchsorted(model.classes_, model.order_)]
    np.testing.assert_allclose(by_rank, chances(model.thresholds_, X @ model.coef_), atol=1e-12)


@pytest.mark.parametrize(
    "form",
    [np.array, pd.Series, pd.Categorical, pl.Series, lambda y: pl.Series(y, dtype=pl.Categorical)],
)
def test_text_with_no_order_is_refused(form):
    X, y = graded()
    with pytest.raises(ValueError, match=r"does not say their order.*ordered=True"):
        OrdinalRegression().fit(X, form([NAMES[k] for k in y]))


def test_two_classes_give_logistic_regression():
    X, y = graded()
    model, logistic = (
        kind(2, selection="min_loss").fit(X, y > 1)
        for kind in (OrdinalRegression, SparseParetoLogisticRegression)
    )
    np.testing.assert_allclose(model.predict_proba(X), logistic.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("grade", [0, 2, 4])
@pytest.mark.parametrize("weight", [0, 1e-7, 1])
def test_a_grade_may_have_one_row_or_no_weight(grade, weight):
    X, y = graded()
    kept = (y != grade) | (np.arange(300) == np.argmax(y == grade))
    X, y = X[kept], y[kept]
    weights = np.where(y == grade, weight, 1.0)
    for options in ({}, {"selection": "cv"}, {"selection": "cv", "scoring": "accuracy"}):
        model = OrdinalRegression(2, **options).fit(X, y, weights)
        assert model.support_.nonzero()[0].tolist() == [0, 2]
        assert np.isfinite(model.thresholds_).all() and (np.diff(model.thresholds_) >= 0).all()
        np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)
        share = np.average(model.predict_proba(X)[:, grade], weights=weights)
        assert share == pytest.approx(weight / weights.sum(), rel=0.2, abs=1e-9)


def test_one_grade_with_weight_is_predicted():
    X, y = graded()
    assert (OrdinalRegression().fit(X, y, y == 3).predict(X) == 3).all()


def test_grades_that_a_column_separates():
    X, _ = graded()
    y = np.digitize(X[:, 1], [-1, 0, 1])
    model = OrdinalRegression().fit(X, y)
    assert model.support_.nonzero()[0].tolist() == [1]
    assert model.select("min_loss").score(X, y) == 1


def test_held_out_rows_have_no_say_in_the_thresholds():
    X, y = graded()
    model = OrdinalRegression(2, n_points=6).fit(X[:200], named(y[:200]))
    X_new, y_new = X[200:], named(np.minimum(y[200:], 3))
    points = [model.select(k) for k in range(len(model.pareto_alphas_))]
    truth = [log_loss(y_new, k.predict_proba(X_new), labels=model.classes_) for k in points]
    np.testing.assert_allclose(held_out_losses(model, X_new, y_new, None, {}), truth)
    folded = OrdinalRegression(2, selection="cv", cv=KFold(3), scoring="neg_log_loss").fit(X, y)
    by_shares = [
        log_loss(y[test], np.tile(np.bincount(y[train]) / len(train), (len(test), 1)))
        for train, test in KFold(3).split(X)
    ]
    assert folded.pareto_scores_[0] == pytest.approx(-np.mean(by_shares))


def test_exports_give_each_class_and_the_label():
    X, y = graded()
    frame = pd.DataFrame(X, columns=list("abcdef"))
    model = pickle.loads(pickle.dumps(OrdinalRegression().fit(frame, named(y))))
    plain = json.loads(json.dumps(model.compact().to_dict(), allow_nan=False))
    assert (plain["link"], plain["order"], plain["baseline"]) == ("cumulative_logit", NAMES, None)
    assert plain["thresholds"] == model.thresholds_.tolist()
    database = sqlite3.connect(":memory:")
    frame.to_sql("rows", database)
    found = pd.read_sql(model.to_sql("rows", dialect="sqlite"), database)
    database.close()
    assert list(found) == ["score", *(f"prediction_{name}" for name in NAMES), "label"]
    by_class = found[[f"prediction_{name}" for name in model.classes_]]
    np.testing.assert_allclose(by_class, model.predict_proba(frame), atol=1e-12)
    assert found["label"].tolist() == model.predict(frame).tolist()
    assert "'poor' < 'fair'" in repr(model.summary()) and "poor | fair" in repr(model.summary())


def test_what_cannot_work_is_refused_by_name():
    X, y = graded()
    with pytest.raises(ValueError, match="fit_intercept=False"):
        OrdinalRegression(fit_intercept=False).fit(X, y)
    model = OrdinalRegression(1, adjust_for=[1]).fit(X, y)
    with pytest.raises(NotImplementedError, match="to_sklearn"):
        model.to_sklearn()
    with pytest.raises(NotImplementedError, match="adjust_for"):
        model.certify(X, y)
    with pytest.raises(ValueError, match="labels like those of the fit"):
        model.score(X, named(y))
