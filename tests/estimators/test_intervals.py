"""`interval_table`, against statsmodels' robust variances and by its coverage."""

import importlib
import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from likelihoods import MODELS, POWERS, make
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.optimize import minimize
from scipy.special import huber
from statsmodels.miscmodels.ordinal_model import OrderedModel

from skmosparse._fitted.sketches import sketch
from skmosparse._model.rows import Rows

TESTS = Path(__file__).parents[1]
Linear, Logistic = MODELS["squared"], MODELS["logistic"]
FITTED_ON = "was fitted on some or all"


@pytest.fixture
def simulation(monkeypatch):
    monkeypatch.syspath_prepend(TESTS.parent / "benchmarks")
    return importlib.import_module("intervals")


def sandwich(hessian, scores, groups):
    sums = scores if groups is None else pd.DataFrame(scores).groupby(groups).sum().to_numpy()
    influences = np.linalg.solve(hessian, sums.T)
    return influences @ influences.T


def reference(loss, model, X, y, groups=None, offset=None, strata=None):
    """The coefficients and their robust standard errors."""
    ones = sm.add_constant(X, prepend=False)
    if loss == "cox":
        groups = np.arange(len(y)) if groups is None else groups
        found = sm.PHReg(y[:, 0], X, y[:, 1], ties="efron").fit(groups=groups)
        return found.params, found.bse
    if loss == "huber":
        limit = model.epsilon * model.scale_
        coefs = minimize(lambda w: huber(limit, y - ones @ w).sum(), np.zeros(4), tol=1e-9).x
        residuals = y - ones @ coefs
        near, scores = ones[abs(residuals) < limit], ones * residuals.clip(-limit, limit)[:, None]
        return coefs[:3], np.sqrt(sandwich(near.T @ near, scores, groups).diagonal())[:3]
    if loss == "ordinal":
        ordered = OrderedModel(y, X, distr="logit")
        at = ordered.fit(method="newton", disp=False).params
        covariance = sandwich(ordered.hessian(at), ordered.score_obs(at), groups)
        return at[:3], np.sqrt(covariance.diagonal())[:3]
    robust = {"cov_type": "HC0"}
    if groups is not None:
        robust = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    if loss == "multinomial":
        found = sm.MNLogit(y, ones).fit(disp=False)
        flat = found.params.ravel("F")
        covariance = sandwich(found.model.hessian(flat), found.model.score_obs(flat), groups)
        centring = np.kron((np.eye(3) - 1 / 3)[:, 1:], np.eye(4)[:3])
        errors = np.sqrt((centring @ covariance @ centring.T).diagonal())
        return (centring @ flat).reshape(3, 3).T, errors.reshape(3, 3).T
    families = {"squared": sm.families.Gaussian(), "logistic": sm.families.Binomial()}
    families["poisson"] = sm.families.Poisson()
    family = families.get(loss) or sm.families.Tweedie(var_power=POWERS[loss])
    found = sm.GLM(y, ones, family, offset=offset).fit(tol=1e-12, **robust)
    return found.params[:3], found.bse[:3]


@pytest.mark.parametrize("design", ["plain", "groups"])
@pytest.mark.parametrize("loss", [*MODELS, "multinomial"])
def test_intervals_are_the_robust_ones_of_statsmodels(simulation, loss, design):
    rng = np.random.default_rng(1)
    X, y, by_row = simulation.draw(loss, design, 6000, rng)
    by_row.pop("strata", None)
    X *= [1, 100, 1, 1, 1, 1]
    fitting, aside = ({k: each[part] for k, each in by_row.items()} for part in np.s_[:900, 900:])
    model = simulation.ESTIMATORS[loss](s=3, n_points=10).fit(X[:900], y[:900], **fitting)
    table = model.interval_table(X[900:], y[900:], level=0.9, **aside)
    coefs, errors = reference(loss, model, X[900:, :3], y[900:], **aside)
    assert list(table) == ["feature", "coef", "lower", "upper", "pvalue"]
    assert table["feature"] == ["x0", "x1", "x2"]
    assert_allclose(table["coef"], coefs, rtol=1e-4, atol=1e-7)
    assert_allclose(np.subtract(table["upper"], table["coef"]), 1.645 * errors, rtol=0.02)
    assert_allclose(np.subtract(table["coef"], table["lower"]), 1.645 * errors, rtol=0.02)


def test_few_rows_get_hc2_variances_and_a_quantile_of_students():
    X, y = make("squared", 130)
    model, X, y = Linear(s=2).fit(X[:100], y[:100]), X[100:], y[100:]
    weights, columns = np.linspace(0.5, 2, 30), sm.add_constant(X[:, model.support_])
    table = model.interval_table(X, y, sample_weight=weights)
    found = sm.WLS(y, columns, weights).fit(cov_type="HC2")
    squares = np.linalg.pinv(columns * np.sqrt(weights)[:, None])[1:] ** 2
    student = stats.t(squares.sum(axis=1) ** 2 / (squares**2).sum(axis=1) - 1)
    assert_allclose(table["upper"], found.params[1:] + student.ppf(0.975) * found.bse[1:], 1e-6)
    assert_allclose(table["pvalue"], 2 * student.sf(abs(found.tvalues[1:])), 1e-5)


@pytest.mark.parametrize(
    ("loss", "design"),
    [
        *((loss, "groups") for loss in [*MODELS, "multinomial"]),
        *(("poisson", "overdispersed"), ("logistic", "weights")),
        *(("cox", "ties"), ("cox", "matched")),
    ],
)
def test_intervals_cover_at_their_level(simulation, loss, design):
    assert 0.92 <= simulation.coverage(loss, design, 200).mean() <= 0.98


def test_cox_takes_ties_strata_and_late_entry():
    X, y = make("cox", 600)
    y[:, 0], entry = y[:, 0].round() + 1, np.arange(600) % 2 * (y[:, 0] > 1.0)
    strata = np.arange(600) % 3
    rows = [{"entry": entry[k], "strata": strata[k]} for k in np.s_[:300, 300:]]
    model = MODELS["cox"](s=2).fit(X[:300], y[:300], **rows[0])
    table = model.interval_table(X[300:], y[300:], **rows[1])
    given = {"entry": entry[300:] + 0.5, "strata": strata[300:], "ties": "efron"}
    found = sm.PHReg(y[300:, 0], X[300:, model.support_], y[300:, 1], **given).fit()
    assert_allclose(table["coef"], found.params, rtol=1e-5)
    assert_allclose(table["upper"] - table["coef"], 1.96 * found.bse, rtol=0.2)
    with pytest.raises(ValueError, match="needs strata"):
        model.interval_table(X[300:], y[300:], entry=entry[300:])


def test_storage_repeats_and_copies_change_nothing():
    X, y = make("logistic", 600)
    model, X, y = Logistic(s=3, adjust_for=[6]).fit(X[:300], y[:300]), X[300:], y[300:]
    before, expected = pickle.dumps(model), pd.DataFrame(model.interval_table(X, y))
    assert len(expected) == 4 and pickle.dumps(model) == before
    for table in [
        model.interval_table(sparse.csr_array(X), y),
        model.interval_table(da.from_array(X, (100, 7)), y),
        model.interval_table(X.repeat(3, axis=0), y.repeat(3)),
        model.compact().interval_table(X[:, model.support_], y, feature_names=expected["feature"]),
    ]:
        pd.testing.assert_frame_equal(pd.DataFrame(table), expected)
    counts = 1 + np.arange(300) % 3
    model.set_params(sample_weight_kind="repeats")
    pd.testing.assert_frame_equal(
        pd.DataFrame(model.interval_table(X, y, sample_weight=counts)),
        pd.DataFrame(model.interval_table(X.repeat(counts, axis=0), y.repeat(counts))),
    )


def test_several_targets_are_each_as_if_alone():
    X, y = make("squared", 400)
    Y = np.column_stack([y, 100 * X[:, 0] + 50 * np.sin(np.arange(400))])
    both = Linear(s=2, always_include=[0, 1]).fit(X[:200], Y[:200]).interval_table(X[200:], Y[200:])
    for k, target in enumerate(Y.T):
        alone = Linear(s=2, always_include=[0, 1]).fit(X[:200], target[:200])
        assert_allclose(
            np.array(both["upper"])[:, k], alone.interval_table(X[200:], target[200:])["upper"]
        )


def test_a_group_of_all_levels_is_compared_with_its_commonest_and_tested_as_one():
    rng = np.random.default_rng(0)
    X = np.eye(3)[rng.choice(3, 1200, p=[0.2, 0.5, 0.3])]
    y = X @ [0.15, 0, 0.1] + rng.normal(size=1200)
    model = Linear(s=1, feature_groups=["site"] * 3, selection="min_loss").fit(X[:200], y[:200])
    table = model.interval_table(X[200:], y[200:], feature_names=list("abc"))
    found = sm.OLS(y[200:], sm.add_constant(X[200:, [0, 2]])).fit()
    assert (table["feature"], table["columns"]) == (["site"], [list("abc")])
    assert_allclose(table["coef"][0], np.insert(found.params[1:], 1, 0), atol=1e-8)
    assert table["lower"][0][1] == table["upper"][0][1] == 0
    assert_allclose(np.log(table["pvalue"]), np.log(found.f_pvalue), rtol=0.1)


@pytest.mark.parametrize("kind", ["logistic", "poisson", "cox", "ordinal"])
@pytest.mark.parametrize("trouble", ["constant", "collinear", "no events"])
def test_a_coefficient_that_the_rows_cannot_bound_gets_no_interval(kind, trouble):
    X, y = make(kind, 600)
    model, X, y = (
        MODELS[kind](s=3, always_include=[0, 1, 2]).fit(X[:300], y[:300]),
        X[300:],
        y[300:],
    )
    is_eventless = ((y if y.ndim == 1 else y[:, 1]) == 0) & (np.arange(300) % 3 == 0)
    X[:, 2] = {"constant": 1, "collinear": X[:, 1], "no events": is_eventless}[trouble]
    with pytest.warns(UserWarning, match=r"cannot bound.*'x2'\]"):
        table = model.interval_table(X, y)
    assert np.isnan(table["coef"][2]) and table["upper"][2] == -table["lower"][2] == np.inf
    assert 0 < table["lower"][0] < table["upper"][0] < 2


@pytest.mark.parametrize("kind", MODELS)
def test_training_rows_are_refused_in_any_order_and_number(kind):
    X, y = make(kind, 6000)
    model = MODELS[kind](s=2, n_points=5).fit(X[:3000], y[:3000])
    for rows in np.s_[:3000, ::-1, 200:400, 2800:, 2900:3400]:
        with pytest.raises(ValueError, match=FITTED_ON):
            model.interval_table(X[rows] * (1 + 1e-15), y[rows])
        with pytest.raises(ValueError, match=FITTED_ON):
            model.compact().interval_table(X[rows][:, model.support_], y[rows])
    assert len(model.interval_table(X[3000:], y[3000:])["coef"]) == 2


@pytest.mark.parametrize("store", [sparse.csc_array, lambda X: da.from_array(X, (70, 7))])
def test_rows_are_recognised_however_the_fit_held_them(store):
    X, y = make("squared", 300)
    with pytest.raises(ValueError, match=FITTED_ON):
        Linear(s=2).fit(store(X[:200]), y[:200]).interval_table(X[170:], y[170:])


@pytest.mark.parametrize("width", [3, 8, 12, 16])
@pytest.mark.parametrize("n_aside", [100, 3000])
def test_rows_that_recur_by_chance_are_not_refused(width, n_aside):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.integers(0, 2, (1000 + n_aside, width))
        y = 2 * X[:, 0] - 1 > rng.logistic(size=len(X))
        model = Logistic(s=1, n_points=5).fit(X[:1000], y[:1000])
        assert model.interval_table(X[1000:], y[1000:])["lower"][0] > 0
    with pytest.raises(ValueError, match=FITTED_ON):
        model.interval_table(X[:1000][::-1], y[:1000][::-1])


@pytest.mark.parametrize("kind", ["squared", "logistic"])
def test_an_experiment_may_be_run_again(kind):
    rng, X = np.random.default_rng(0), np.indices([2] * 8).reshape(8, -1).T
    first, second = 4 * X[:, 0] - 2 + rng.logistic(size=(2, 256))
    first, second = (first > 0, second > 0) if kind == "logistic" else (first, second)
    assert MODELS[kind](s=1).fit(X, first).interval_table(X, second)["lower"][0] > 2


def test_tables_of_counts_over_the_same_cells_are_not_refused():
    rng, cells = np.random.default_rng(0), np.indices([2] * 7).reshape(7, -1).T
    X, y = cells[:, 1:], cells[:, 0]
    first, second = 1 + rng.poisson(20 + 20 * (y == X[:, 0]), (2, 128))
    model = Logistic(s=1).fit(X, y, first)
    assert model.interval_table(X, y, sample_weight=second)["lower"][0] > 0
    with pytest.raises(ValueError, match=FITTED_ON):
        model.interval_table(X, y, sample_weight=first)


def test_an_offset_tells_rows_apart_where_their_columns_and_counts_often_agree():
    rng = np.random.default_rng(0)
    X, offset = rng.integers(0, 9, (8000, 4)), np.log(rng.integers(1, 366, 8000) / 365)
    y = rng.poisson(np.exp(X[:, 0] / 5 - 2 + offset))
    model = MODELS["poisson"](s=1).fit(X[:4000], y[:4000], offset=offset[:4000])
    assert model.interval_table(X[4000:], y[4000:], offset=offset[4000:])["lower"][0] > 0
    for start in (0, 3500):
        with pytest.raises(ValueError, match=FITTED_ON):
            model.interval_table(X[start:], y[start:], offset=offset[start:])


def test_a_sketch_is_small_and_its_formula_stays():
    X = np.arange(6000.0).reshape(-1, 3)
    found = sketch(Rows(X, X[:, 0] % 7, np.ones(2000), np.ones(2000)))
    assert (found.nbytes, found[0], found[-1]) == (4096, 2874116622185525, 4325605175193949133)


def test_a_model_of_an_earlier_release_knows_only_its_whole_table():
    saved = pickle.loads((TESTS / "pickles" / "v4-linear.pkl").read_bytes())
    model, X, y = saved["model"], saved["X"], saved["y"]
    with pytest.raises(ValueError, match=FITTED_ON):
        model.interval_table(X[::-1], y[::-1])
    with pytest.warns(UserWarning, match="cannot recognise"):
        table = model.interval_table(X, y[::-1])
    columns = sm.add_constant(np.asarray(X)[:, model.support_])
    assert_allclose(
        np.ravel(table["coef"]), sm.OLS(np.asarray(y)[::-1], columns).fit().params[1:], 1e-6
    )


def test_an_empty_model_and_bad_arguments():
    X, y = make("logistic", 200)
    model, X, y = Logistic(s=2).fit(X[:100], y[:100]), X[100:], y[100:]
    assert pd.DataFrame(model.select(0).interval_table(X, y)).shape == (0, 5)
    with pytest.raises(ValueError, match="level must be"):
        model.interval_table(X, y, level=95)
    with pytest.raises(ValueError, match=r"no row of the classes \[1\]"):
        model.interval_table(X, 0 * y)
    with pytest.raises(ValueError, match="other classes"):
        model.interval_table(X, 2 * y)
    with pytest.raises(TypeError, match="does not take offset"):
        model.interval_table(X, y, offset=y)
