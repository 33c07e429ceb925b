"""A front that starts at the fit on some unpenalised columns, against SciPy's minimiser."""

from itertools import combinations

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from likelihoods import MODELS, loss, make
from scipy import sparse
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression

from skmosparse import SparseParetoStabilitySelector

COVARIATES = [1, 5]


def least(kind, X, y, support, alpha, bounds=None):
    """The least objective and the coefficients there, with a penalty on `support` alone."""
    columns = [*COVARIATES, *support]
    A = np.column_stack([X[:, columns], np.full(len(X), kind != "cox")])
    ridge = np.r_[0, 0, np.full(len(support), alpha), 0]

    def objective(x):
        value, slopes = loss(kind, y, A @ x)
        return value + ridge @ x**2 / 2, slopes @ A + ridge * x

    limits = [bounds or (None, None)] * len(columns) + [(None, None)]
    options = {"ftol": 1e-15, "gtol": 1e-10}
    found = minimize(objective, 0 * ridge, jac=True, bounds=limits, options=options)
    coef = np.zeros(X.shape[1])
    coef[columns] = found.x[:-1]
    return found.fun, coef


@pytest.mark.parametrize(
    ("kind", "store", "bounds"),
    [
        *((kind, np.asarray, None) for kind in ["squared", "logistic", "poisson", "gamma", "cox"]),
        ("squared", np.asarray, (-0.3, 0.3)),
        ("logistic", sparse.csr_array, (-0.3, 0.3)),
        ("poisson", lambda X: da.from_array(X, chunks=(70, -1)), None),
    ],
)
def test_the_front_starts_at_the_baseline_and_never_shrinks_it(kind, store, bounds):
    X, y = make(kind)
    model = MODELS[kind](
        2,
        n_points=12,
        selection="min_loss",
        bounds=bounds,
        adjust_for=COVARIATES,
        standardize=False,
    )
    model.fit(store(X), y)
    value, coef = least(kind, X, y, [], 0, bounds)
    np.testing.assert_allclose(model.pareto_objectives_[0], [value, 0])
    np.testing.assert_allclose(model.pareto_coefs_[0], coef, atol=1e-5)
    others = np.setdiff1d(range(7), COVARIATES)
    for k in [3, -1]:
        w, alpha = model.pareto_coefs_[k], model.pareto_alphas_[k]
        expected = least(kind, X, y, others[w[others] != 0], alpha, bounds)[1]
        np.testing.assert_allclose(w, expected, atol=1e-5)
        assert model.pareto_objectives_[k, 1] == pytest.approx(w[others] @ w[others] / 2)
    best = min(least(kind, X, y, each, 0, bounds)[0] for each in combinations(others, 2))
    assert model.pareto_objectives_[-1, 0] == pytest.approx(best, rel=1e-6)


def test_least_squares_equals_a_fit_on_the_residuals():
    X, y = make("squared", p=12)
    X[:, COVARIATES] = X[:, COVARIATES] * [1e4, 1e-3] + 50
    known, others = np.c_[X[:, COVARIATES], np.ones(len(X))], np.delete(X, COVARIATES, axis=1)
    X_left, y_left = (
        each - known @ np.linalg.lstsq(known, each, rcond=None)[0] for each in (others, y)
    )
    model, plain = (
        MODELS["squared"](3, adjust_for=COVARIATES, standardize=False).fit(X, y),
        MODELS["squared"](3, standardize=False).fit(X_left, y_left),
    )
    alphas = [np.ones(6), np.logspace(1, -4, 6)]
    np.testing.assert_allclose(
        *((each.pareto_objectives_ @ alphas).min(axis=0) for each in (model, plain)), rtol=1e-4
    )
    np.testing.assert_allclose(
        np.delete(model.pareto_coefs_[-1], COVARIATES), plain.pareto_coefs_[-1], atol=1e-6
    )
    # The fronts have their points at other penalties, so the choices can only be neighbours.
    before, _, after = model.pareto_alphas_[model.best_index_ - 1 : model.best_index_ + 2]
    step = np.log(before / after) / 2
    chosen = [each.pareto_alphas_[each.best_index_] for each in (model, plain)]
    assert np.ptp(np.log(chosen)) < 1.5 * step
    np.testing.assert_array_equal(np.delete(model.support_, COVARIATES), plain.support_)


def test_several_classes_start_at_the_unpenalised_fit():
    X, scores = make("squared", n=300)
    y = np.digitize(scores, [-0.5, 0.5])
    model = MODELS["logistic"](2, adjust_for=COVARIATES).fit(X, y)
    plain = LogisticRegression(C=1e12, tol=1e-10).fit(X[:, COVARIATES], y)
    np.testing.assert_allclose(
        model.select(0).predict_proba(X), plain.predict_proba(X[:, COVARIATES]), atol=1e-5
    )
    residuals = np.eye(3)[y] - model.predict_proba(X)
    np.testing.assert_allclose(residuals.T @ X[:, COVARIATES] / len(y), 0, atol=1e-7)
    np.testing.assert_allclose(model.coef_.sum(axis=0), 0, atol=1e-9)


def confounded(kind, seed, effect):
    """Every gene follows age, and only the first adds to it."""
    rng = np.random.default_rng(seed)
    age = rng.normal(size=400)
    genes = age[:, None] + rng.normal(size=(400, 12)) * 0.7
    signal = age + effect * (genes[:, 0] - age)
    lives = rng.exponential(np.exp(-signal))
    y = {
        "squared": signal + rng.normal(size=400),
        "logistic": 1 * (1.5 * signal > rng.logistic(size=400)),
        "poisson": rng.poisson(np.exp(signal / 2)),
        "cox": np.c_[np.minimum(lives, 3), lives < 3],
    }[kind]
    return pd.DataFrame(genes).add_prefix("gene").assign(age=60 + 10 * age), y


@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "cox"])
@pytest.mark.parametrize(
    "options", [{"s": "auto"}, {"s": 2}, {"s": [1, 2], "cv": 3, "n_points": 10}]
)
def test_a_feature_that_only_follows_a_covariate_is_not_chosen(kind, options):
    model = MODELS[kind](adjust_for=["age"], **options)
    chosen = [model.fit(*confounded(kind, seed, 0)).support_ for seed in range(12)]
    assert sum(np.flatnonzero(each).tolist() == [12] for each in chosen) >= 8
    assert model.fit(*confounded(kind, 0, 0.8)).support_[[0, 12]].all()


def test_pvalues_and_the_feature_table_are_conditional():
    X, y = confounded("squared", 0, 0.8)
    model = MODELS["squared"](2, adjust_for="age", selection="min_loss")
    stable = SparseParetoStabilitySelector(model, threshold=0.9, n_pairs=5).fit(X, y)
    assert stable.get_feature_names_out().tolist() == ["gene0", "age"]
    assert stable.pvalues_[0] < 1e-3 and stable.pvalues_[1:12].min() > 0.1
    assert np.isnan(stable.pvalues_[12])
    table = model.set_params(s=1).fit(X, y).feature_table(X, y)
    assert table["feature"] == ["gene0", "age"] and table["substitute"][1] is None
    assert table["drop_cost"][0] == pytest.approx(-np.diff(model.pareto_objectives_[[0, -1], 0])[0])
    assert model.select(0).feature_table(X, y)["feature"] == ["age"]


def test_a_covariate_brings_its_group_and_cannot_be_pinned_too():
    X, y = make("logistic")
    options = {"feature_groups": [0, 1, 2, 2, 3, 1, 4], "adjust_for": [1]}
    model = MODELS["logistic"](1, standardize=True, **options).fit(X, y)
    assert np.flatnonzero(model.pareto_supports_[0]).tolist() == COVARIATES
    with pytest.raises(ValueError, match=r"always_include and adjust_for both hold \['x5'\]"):
        MODELS["logistic"](always_include=[5], **options).fit(X, y)
    with pytest.raises(ValueError, match="adjust_for works only with"):
        MODELS["logistic"](adjust_for=[1], init="mohyb").fit(X, y)


@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "cox"])
def test_collinear_covariates_are_named_and_change_no_prediction(kind):
    X, y = make(kind)
    frame = pd.DataFrame(X).add_prefix("x").assign(both=X[:, 1] - 3 * X[:, 5], same=2.0)
    model = MODELS[kind](2, selection="min_loss", adjust_for=["x1", "x4", "x5", "both", "same"])
    with pytest.warns(
        UserWarning, match=r"\['x1', 'x5', 'both', 'same'\] are constant or collinear"
    ):
        model.fit(frame, y)
    plain = MODELS[kind](2, selection="min_loss", adjust_for=[1, 4, 5]).fit(X, y)
    assert np.abs(model.coef_).max() < 5 and model.support_[-2:].all()
    np.testing.assert_allclose(
        model.pareto_objectives_[-1], plain.pareto_objectives_[-1], rtol=1e-4
    )


@pytest.mark.parametrize("kind", ["logistic", "classes", "poisson", "cox"])
@pytest.mark.parametrize("n_flagged", [3, 30])
def test_a_covariate_that_separates_some_rows_is_named(kind, n_flagged):
    X, y = make("poisson" if kind == "classes" else kind, n=400)
    y = np.minimum(y, 2) if kind == "classes" else y
    X[:, 6] = 0
    X[np.flatnonzero(y.reshape(400, -1)[:, -1] == 0)[:n_flagged], 6] = 1
    model = MODELS.get(kind, MODELS["logistic"])("auto", adjust_for=[5, 6])
    with pytest.warns(UserWarning, match=r"\['x6'\] separate"):
        model.fit(X, y)
    assert np.abs(model.coef_).max() < 50 and model.support_[:2].all()


def test_covariates_that_leave_nothing_to_explain_get_no_feature():
    X, _ = make("logistic")
    with pytest.warns(UserWarning, match=r"\['x1'\] separate"):
        model = MODELS["logistic"]("auto", adjust_for=[1]).fit(X, X[:, 1] > 0)
    assert np.flatnonzero(model.support_) == [1] and model.score(X, X[:, 1] > 0) == 1
    assert MODELS["squared"](2, adjust_for=[1]).fit(X, 2 * X[:, 1]).support_.sum() == 1
