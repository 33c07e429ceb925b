"""Certificates for counts, costs and survival, and with covariates, against enumeration."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from likelihoods import MODELS, loss, make
from scipy import sparse
from scipy.optimize import minimize
from test_certify_soundness import REGIMES, fit_poorly, regime

from skmosparse._model.losses.cox import Cox
from skmosparse._model.losses.logistic import Logistic

OPTIONS = {
    "none": {},
    "covariates": {"adjust_for": [1, 6]},
    "bounded covariates": {"adjust_for": [1, 6], "bounds": (-0.2, None)},
    "signs": {"bounds": (0, None)},
    "groups": {"feature_groups": np.array([0, 1, 0, 2, 3, 3, 4]), "adjust_for": [6]},
    "pinned": {"always_include": [5]},
}


def least_within(kind, X, y, support, covariates, bounds, radius):
    size = len(support)
    A = np.column_stack([X[:, support] * radius, X[:, covariates], np.full(len(X), kind != "cox")])

    def objective(x):
        value, slopes = loss(kind, y, A @ x)
        return value, slopes @ A

    low = -np.inf if bounds is None else bounds[0]
    limits = [(low / radius, None)] * size + [(low, None)] * len(covariates) + [(None, None)]
    ball = {"type": "ineq", "fun": lambda x: 1 - x[:size] @ x[:size]}
    options = {"method": "SLSQP", "constraints": ball, "options": {"ftol": 1e-13, "maxiter": 200}}
    x = minimize(objective, np.zeros(A.shape[1]), jac=True, bounds=limits, **options).x
    x[:size] /= max(np.linalg.norm(x[:size]), 1)
    return objective(x)[0]


def by_support(kind, model, X, y, point):
    groups = np.arange(X.shape[1]) if model.feature_groups is None else model.feature_groups
    covariates, pinned = model.adjust_for or [], model.always_include or []
    others = sorted(set(groups) - set(groups[covariates + pinned]))
    radius = np.sqrt(2 * model.pareto_objectives_[point, 1])
    supports = (
        np.flatnonzero(np.isin(groups, [*more, *groups[pinned]]))
        for more in combinations(others, model.s - len(pinned))
    )
    return [least_within(kind, X, y, each, covariates, model.bounds, radius) for each in supports]


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    kind=st.sampled_from(sorted(MODELS.keys() - {"huber", "ordinal"})),
    option=st.sampled_from(sorted(OPTIONS)),
    seed=st.integers(0, 10**6),
    s=st.integers(1, 3),
    store=st.sampled_from([np.asarray, sparse.csr_array]),
    name=st.sampled_from(sorted(REGIMES)),
    n_checks=st.tuples(st.integers(0, 30), st.integers(30, 200)),
)
def test_no_bound_is_too_high_and_all_close_in_time(kind, option, seed, s, store, name, n_checks):
    X, y = make(kind, n=40, seed=seed)
    if option == "signs":  # the last columns, which a poor fit is given, must be able to move
        alone = MODELS[kind](s, n_points=2, selection="min_loss", bounds=(0, None))
        assume(alone.fit(X[:, -s:], y).support_.any())
    model = fit_poorly(
        MODELS[kind](s, n_points=6, standardize=False, **OPTIONS[option]), store(X), y
    )
    points = sorted({min(1, last := len(model.pareto_alphas_) - 1), last} - {0}) or [0]
    truth = [
        min(by_support(kind, model, X, y, k)) if k else model.pareto_objectives_[0, 0]
        for k in points
    ]
    for limit in (*n_checks, None):
        with regime(name, limit):
            found = model.certify(store(X), y, points=points, time_limit=None)
        assert (found.lower_bounds <= np.array(truth) + 1e-13).all()
    np.testing.assert_allclose(found.lower_bounds, truth, rtol=1e-4)


@pytest.mark.parametrize("kind", ["poisson", "tweedie", "cox", "squared"])
def test_alternatives_are_those_of_enumeration(kind):
    X, y = make(kind, n=60)
    model = MODELS[kind](2, selection="aic", adjust_for=[6], standardize=False).fit(X, y)
    found = model.alternatives(X, y, within=1, limit=4)
    assert found.complete and found.supports[:, 6].all()
    expected = np.sort(by_support(kind, model, X, y, model.best_index_))[:4]
    np.testing.assert_allclose(found.losses, expected, rtol=1e-6)


def test_models_that_a_proof_finds_have_their_own_survival_curves():
    X, y = make("cox")
    given = {"strata": np.arange(len(X)) % 2, "entry": y[:, 0] / 2 - 0.05}
    best = MODELS["cox"](2, selection="min_loss", standardize=False).fit(X, y, **given)
    poor = fit_poorly(
        MODELS["cox"](2, selection="min_loss", standardize=False),
        X * [1, 1, 1, 1, 1, 0.01, 0.01],
        y,
        **given,
    )
    repaired = poor.certify(X * [1, 1, 1, 1, 1, 0.01, 0.01], y, **given).estimator
    for model in (repaired, best.alternatives(X, y, **given).estimator(0)):
        curves = (
            each.predict_survival_function(X, strata=given["strata"]) for each in (model, best)
        )
        np.testing.assert_allclose(*curves, atol=1e-5)


def test_several_classes_with_covariates_are_proven_and_repaired():
    X, scores = make("squared")
    y = np.digitize(scores, [-0.5, 0.5])
    poor = fit_poorly(MODELS["logistic"](2, n_points=6, adjust_for=[3]), X, y)
    with regime("relaxed"):
        found = poor.certify(X, y, points=[2], time_limit=None)
    losses, halves = found.estimator.pareto_objectives_.T
    assert found.lower_bounds[0] == pytest.approx(
        losses[halves <= poor.pareto_objectives_[2, 1]].min(), rel=1e-5
    )
    assert not found.optimal[0]


@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "cox"])
def test_collinear_covariates_do_not_keep_a_gap_open(kind):
    X, y = make(kind)
    X[:, 6] = X[:, 4] - X[:, 5]
    with pytest.warns(UserWarning, match="collinear"):
        model = MODELS[kind](2, adjust_for=[4, 5, 6]).fit(X, y)
    assert model.certify(X, y).optimal.all()


@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson"])
def test_no_bound_is_below_the_fit_on_all_columns(kind):
    X, y = make(kind, n=400, p=30)
    model, whole = (MODELS[kind](s, selection="min_loss").fit(X, y) for s in (6, 30))
    with regime("default", n_checks=120):
        found = model.certify(X, y, time_limit=None)
    assert found.lower_bounds[0] >= whole.pareto_objectives_[-1, 0] * (1 - 1e-6)


@pytest.mark.parametrize("case", ["classes", "efron", "breslow", "entry"])
def test_a_linearised_gradient_agrees_with_differences(case):
    rng = np.random.default_rng(0)
    times = make("cox", n=30)[1]
    y = np.column_stack([times, np.arange(30) % 2, np.ones(30), times[:, 0] - rng.random(30)])
    family, y = (
        (Logistic(3), np.arange(30) % 3)
        if case == "classes"
        else (Cox(case != "breslow"), y[:, : 4 + (case == "entry")])
    )
    own = family.loss(y, rng.dirichlet(np.ones(30)), True)
    scores, moves = rng.normal(size=(2, own.n_outputs, 30)), rng.normal(size=(1, own.n_outputs, 30))
    up, down = (own.derivatives(scores + step * moves, slice(None))[1] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(own.linearised(scores)[1](moves), (up - down) / 2e-6, atol=1e-9)
