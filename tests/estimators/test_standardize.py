"""Tables in their own units, and groups that follow an encoder."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from truth import ESTIMATORS, estimator_for, load, make_data

UNITS = 10.0 ** np.arange(-4, 6)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, np.float32])
@pytest.mark.parametrize("name", ["diabetes", "cancer", "wine"])
def test_it_equals_a_scaler_in_the_users_units(name, form, fit_intercept):
    X, y = load(name)
    X = (np.maximum(X[:, :10], 0) * UNITS).astype("f4").astype(float)
    X[3, 4], X[:, 9], weights = 1e4, 7, np.arange(len(y)) % 3
    scaler = StandardScaler(with_mean=fit_intercept).fit(X, sample_weight=weights)
    options = {"s": 3, "n_points": 20, "fit_intercept": fit_intercept}
    scaled = estimator_for(y, **options).fit(scaler.transform(X), y, weights)
    model = estimator_for(y, standardize=True, **options).fit(form(X), y, weights)
    np.testing.assert_allclose(model.pareto_objectives_, scaled.pareto_objectives_, rtol=1e-5)
    np.testing.assert_allclose(
        model.pareto_coefs_ * scaler.scale_, scaled.pareto_coefs_, 1e-4, 1e-6
    )
    outputs = [getattr(each, "decision_function", each.predict) for each in (model, scaled)]
    np.testing.assert_allclose(outputs[0](X), outputs[1](scaler.transform(X)), 1e-4, 1e-5)


def test_each_fold_has_its_own_units():
    X, y = make_data("squared", p=3)
    X[:20, 0] *= 30
    model = estimator_for(y, s=3, standardize=True, selection="cv", cv=KFold(4)).fit(X, y)
    norm, errors = model.front_table()["norm"][40], []
    for train, test in KFold(4).split(X):
        fold = make_pipeline(StandardScaler(), estimator_for(y, s=3, n_points=1000)).fit(
            X[train], y[train]
        )
        nearest = fold[-1].select(np.abs(fold[-1].front_table()["norm"] - norm).argmin())
        errors.append(np.mean((nearest.predict(fold[0].transform(X[test])) - y[test]) ** 2))
    assert -model.pareto_scores_[40] == pytest.approx(np.mean(errors), rel=0.01)


def test_certificates_are_in_the_same_norm_and_notice_a_change(kind):
    X, y = make_data(kind)
    X, start = X * UNITS[:8], np.eye(8)[[6]] + np.eye(8)[[7]]
    poor = ESTIMATORS[kind](s=2, standardize=True, init=start, n_points=6).fit(X, y)
    better = poor.certify(X, y, points="all").estimator
    assert better.pareto_supports_[-1, :3].sum() == 2 and better.score(X, y) > poor.score(X, y)
    assert better.certify(X, y, points="all").optimal.all()
    with pytest.raises(ValueError, match="standardize changed"):
        poor.set_params(standardize=False).certify(X, y)


def test_groups_follow_an_encoder_whose_columns_differ_between_folds():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.choice(list("xyz"), 90) for name in "abc"})
    frame.loc[0, "b"] = "rare"
    y = 3.0 * (frame["b"] == "x") + rng.normal(size=90) / 3
    encoder = OneHotEncoder(sparse_output=False, handle_unknown="ignore").set_output(
        transform="pandas"
    )
    model = ESTIMATORS["squared"](s=1, feature_groups=lambda name: tuple(name[:2]))
    assert cross_val_score(make_pipeline(encoder, model), frame, y, error_score="raise").min() > 0.8
    make_pipeline(encoder, model).fit(frame, y)
    assert list(model.feature_names_in_[model.support_]) == ["b_rare", "b_x", "b_y", "b_z"]
    with pytest.raises(ValueError, match="no column names"):
        model.fit(*make_data("squared"))


def two_targets():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 20))
    return X, np.c_[1e3 * rng.normal(size=300), X[:, 0] + 0.1 * rng.normal(size=300)]


@pytest.mark.parametrize(
    "options", [{}, {"selection": "cv", "s": [1, 2]}, {"adjust_for": [5]}, {"fit_intercept": False}]
)
def test_several_targets_are_fitted_as_if_standardised(options):
    (X, Y), weights = two_targets(), np.linspace(0, 2, 300)
    Y = np.c_[Y, np.full(300, 0.1)]
    units = np.append(StandardScaler().fit(Y[:, :2], sample_weight=weights).scale_, 1)
    model, plain = (ESTIMATORS["squared"](**options).fit(X, y, weights) for y in (Y, Y / units))
    assert model.support_[0]
    np.testing.assert_allclose(model.predict(X) / units, plain.predict(X), atol=1e-6)
    residuals = (Y - model.predict(X)) / units
    loss = np.average(np.square(residuals).sum(axis=1), weights=weights) / 2
    assert model.pareto_objectives_[model.best_index_, 0] == pytest.approx(loss)
    certificate = pickle.loads(pickle.dumps(model)).certify(X, Y, sample_weight=weights)
    assert certificate.lower_bounds[0] == pytest.approx(loss, rel=1e-3)


def test_a_named_scorer_of_several_targets_keeps_their_units():
    (X, Y), folds = two_targets(), KFold(3)
    scorers = "neg_mean_squared_error", lambda model, X, y: -np.square(y - model.predict(X)).mean()
    named, written = (
        ESTIMATORS["squared"](1, selection="cv", cv=folds, scoring=each).fit(X, Y).pareto_scores_
        for each in scorers
    )
    np.testing.assert_allclose(named, written)
