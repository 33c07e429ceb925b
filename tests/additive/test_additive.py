"""The additive model as an estimator, in the table's own terms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from packaging.version import Version
from raw import TRUE, additive, raw_table, scores, targets
from sklearn import config_context
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from skmosparse import SparseParetoSelector, SparseParetoStabilitySelector

FRAME, SIGNAL = raw_table()
Y = targets("squared", SIGNAL)
KINDS = ["squared", "logistic", "classes", "poisson", "tweedie", "cox"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_loss_finds_the_true_columns_and_its_terms_add_up(kind):
    y, before = targets(kind, SIGNAL), FRAME.copy()
    model = additive(kind, "auto").fit(FRAME, y)
    pd.testing.assert_frame_equal(FRAME, before)
    assert model.support_[FRAME.columns.isin(TRUE)].all() and model.support_.sum() <= 5
    assert is_classifier(model) == (kind in ("logistic", "classes"))
    assert is_regressor(model) == (kind in ("squared", "poisson", "tweedie"))
    unseen, truth = raw_table(seed=1)
    found = scores(model, unseen)
    np.testing.assert_allclose(
        model.contributions(unseen).sum(axis=1) + model.intercept_, found, atol=1e-12
    )
    assert np.corrcoef(found.reshape(len(truth), -1)[:, -1], truth)[0, 1] > 0.9
    np.testing.assert_array_equal(scores(pickle.loads(pickle.dumps(model)), unseen), found)
    np.testing.assert_array_equal(
        scores(model.compact(), unseen[unseen.columns[model.support_][::-1]]), found
    )


def test_the_shape_table_is_the_curve_that_predicts():
    model, known = additive(cycles=None).fit(FRAME, Y), FRAME["hour"].notna()
    table, terms = pd.DataFrame(model.shape_table("hour")), model.contributions(FRAME)
    np.testing.assert_allclose(
        np.interp(FRAME["hour"][known], table["value"][:-1], table["term"][:-1]), terms[known, 0]
    )
    np.testing.assert_allclose(terms[~known, 0], table["term"].iloc[-1])
    assert table["share"].iloc[-1] == pytest.approx(1 - known.mean())
    assert model.shape_table("shop")["value"] == ["east", "north", "south", None]
    *dates, future = model.shape_table("joined")["value"]
    assert np.isin(dates, FRAME["joined"]).all() and future > FRAME["joined"].max()
    assert not model.shape_table("wait")["term"].any()
    np.testing.assert_allclose(model.feature_table()["effect"], terms.std(axis=0))


@pytest.mark.parametrize("kind", ["squared", "logistic", "cox"])
@pytest.mark.parametrize("curves", [True, False])
def test_monotonic_terms_are_monotonic_at_every_point(kind, curves):
    signs = {"hour": -1, "joined": 1, "member": 1}
    model = additive(kind, curves=curves, monotonic=signs).fit(FRAME, targets(kind, SIGNAL))
    for point in [model, *map(model.select, range(len(model.pareto_alphas_)))]:
        for name, sign in signs.items():
            table = pd.DataFrame(point.shape_table(name)).dropna()
            assert (sign * np.diff(table["term"]) >= -1e-12).all()
    assert np.ptp(model.shape_table("hour")["term"][:-1]) > 0.5
    with pytest.raises(ValueError, match="monotonic"):
        model.alternatives(FRAME, targets(kind, SIGNAL))


def test_monotonic_is_refused_for_several_outputs():
    for kind, y in [("classes", targets("classes", SIGNAL)), ("squared", np.c_[Y, Y])]:
        with pytest.raises(ValueError, match="monotonic needs one target or two classes"):
            additive(kind, monotonic={"hour": 1}).fit(FRAME, y)


def test_options_and_reports_use_the_tables_names():
    times = {"hour": "time", "joined": "time"}
    options = {"always_include": ["wait"], "feature_groups": lambda name: times.get(name, name)}
    model = additive(s=[2, 3], **options).fit(FRAME, Y)
    assert model.size_table()["features"][0] == ["hour", "joined", "wait"]
    assert model.select(s=2).front_table()["features"][-1] == ["hour", "joined", "wait"]
    assert FRAME.columns[model.pareto_supports_[-1]].tolist() == model.front_table()["features"][-1]
    table = model.feature_table(FRAME, Y)
    assert (table["feature"][0], table["columns"][0]) == ("time", ["hour", "joined"])
    assert set(table["substitute"]) <= set(FRAME.columns)
    small = model.compact()
    assert clone(small).fit(FRAME.loc[:, model.support_], Y).support_.all()
    assert str(small.summary()) == str(model.summary())


def test_covariates_are_fitted_without_a_penalty_or_a_warning():
    model = additive(s=1, adjust_for=["shop", "member"]).fit(FRAME, Y)
    assert FRAME.columns[model.support_].tolist() == ["hour", "shop", "member"]
    flags = pd.get_dummies(
        FRAME[["shop", "member"]].astype(object).fillna("gap").astype(str)
    ).to_numpy(float)
    np.testing.assert_allclose(
        model.select(0).predict(FRAME), flags @ np.linalg.lstsq(flags, Y, rcond=None)[0], atol=1e-8
    )


def test_certificates_and_alternatives_hold_additive_models():
    model = additive(s=2).fit(FRAME, Y)
    certificate = model.certify(FRAME, Y)
    assert certificate.optimal.all()
    np.testing.assert_allclose(certificate.estimator.predict(FRAME), model.predict(FRAME))
    found = model.alternatives(FRAME, Y, within=0.3)
    assert found.table()["features"] == [FRAME.columns[own].tolist() for own in found.supports]
    runner_up = found.estimator(1)
    assert np.array_equal(runner_up.support_, found.supports[1])
    assert np.mean((runner_up.predict(FRAME) - Y) ** 2) / 2 == pytest.approx(found.losses[1])
    coarse = model.select(model.best_index_).score(FRAME, Y)
    assert model.score_front(FRAME, Y)[model.best_index_] == pytest.approx(coarse)
    assert coarse < model.score(FRAME, Y)


def test_searches_pipelines_and_folds_that_are_generated():
    search = GridSearchCV(additive(), {"estimator__s": [1, 4]}, cv=2).fit(FRAME, Y)
    assert search.best_params_ == {"estimator__s": 4}
    assert cross_val_score(make_pipeline(additive()), FRAME, Y, cv=2).min() > 0.6
    assert additive(cv=KFold(2).split(FRAME), selection="cv").fit(FRAME, Y).support_.sum() == 4


@pytest.mark.parametrize("asked_of", ["estimator", "model"])
def test_values_by_row_are_routed(asked_of):
    rng = np.random.default_rng(0)
    offset, weights = rng.normal(size=len(Y)), rng.uniform(0.5, 2, len(Y))
    y, model = targets("poisson", SIGNAL + offset), additive("poisson")
    train, test = np.split(np.arange(len(y)), 2)
    alone = clone(model).fit(FRAME.iloc[train], y[train], weights[train], offset=offset[train])
    expected = alone.score(FRAME.iloc[test], y[test], weights[test], offset=offset[test])
    with config_context(enable_metadata_routing=True):
        asked = model.estimator if asked_of == "estimator" else model
        asked.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        if Version(sklearn.__version__) < Version("1.8"):
            model.set_score_request(sample_weight=True)  # its scorer asks only the outer model
        params = {"offset": offset, "sample_weight": weights}
        assert cross_val_score(model, FRAME, y, cv=[(train, test)], params=params) == [expected]
    np.testing.assert_allclose(
        alone.predict(FRAME, offset=offset), alone.predict(FRAME, offset=0) * np.exp(offset)
    )


def test_survival_curves_keep_their_strata():
    y, strata = targets("cox", SIGNAL), np.arange(len(Y)) % 2
    y[strata == 1, 0] *= 10
    model, alike = additive("cox").fit(FRAME, y, strata=strata), FRAME.iloc[[0, 0]]
    short, long = model.predict_survival_function(alike, times=[1], strata=[0, 1])
    assert short < long
    assert not hasattr(model, "predict_proba") and not hasattr(
        additive(), "predict_survival_function"
    )


def test_selectors_keep_the_tables_own_columns():
    stable = SparseParetoStabilitySelector(additive(), threshold=0.9, n_pairs=3)
    frozen = SparseParetoSelector(FrozenEstimator(additive().fit(FRAME, Y)))
    for selector in (SparseParetoSelector(additive()), frozen, stable):
        pd.testing.assert_frame_equal(selector.fit_transform(FRAME, Y), FRAME[TRUE])
        assert selector.get_feature_names_out().tolist() == TRUE
    assert np.array_equal(stable.pvalues_ < 0.01, FRAME.columns.isin(TRUE))
    assert SparseParetoSelector(additive()).fit_transform(FRAME.to_numpy(), Y).shape == (len(Y), 4)


@pytest.mark.parametrize("kind", KINDS[:-1])
@pytest.mark.parametrize("curves", [True, False])
def test_the_export_needs_only_scikit_learn(kind, curves):
    model = additive(kind, 6, curves=curves).fit(FRAME, targets(kind, SIGNAL))
    model.set_params(handle_unknown="ignore")
    unseen = raw_table(60, seed=1)[0].astype({"shop": object})
    unseen.loc[0, ["shop", "joined", "wait", "hour"]] = "west", pd.NaT, pd.NaT, 99
    for point in (
        model.select("min_loss"),
        model.select(0),
        model.compact(),
        model.select(0).compact(),
    ):
        saved = pickle.dumps(point.to_sklearn())
        assert b"skmosparse" not in saved
        method = "predict_proba" if is_classifier(model) else "predict"
        np.testing.assert_allclose(
            getattr(pickle.loads(saved), method)(unseen), getattr(point, method)(unseen), atol=1e-9
        )


def test_noise_gets_the_empty_model_and_wide_columns_of_it_hide_nothing():
    n_empty = n_found = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({f"t{k}": rng.integers(k, size=600) for k in (2, 10, 80)}).astype(
            "category"
        )
        frame["x"], noise = rng.normal(size=(2, 600))
        n_empty += not additive(s="auto").fit(frame, noise).support_.any()
        n_found += additive(s="auto").fit(frame, noise + 0.2 * frame["x"]).support_[-1]
    assert n_empty >= 8 and n_found >= 9


@pytest.mark.parametrize("seed", range(6))
def test_curves_never_interpolate_a_few_rows(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1060, 10))
    y = X[:, :3].sum(axis=1) + 1.5 * rng.normal(size=len(X))
    assert additive(s="auto").fit(X[:60], y[:60]).score(X[60:], y[60:]) > 0.25


def test_a_copy_has_parameters_of_its_own():
    model = additive().fit(FRAME, Y)
    model.select(2).set_params(estimator__s=1)
    assert model.estimator.s == 4
