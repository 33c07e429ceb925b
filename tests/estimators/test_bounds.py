from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from likelihoods import MODELS, best_by_enumeration, best_of_front, loss, make, ridge
from scipy.optimize import minimize

from skmosparse import SparseParetoStabilitySelector

Linear = MODELS["squared"]
BOXES = {
    "non-negative": np.array([[0] * 7, [np.inf] * 7]),
    "mixed": np.array([[-1, -0.15, -np.inf, 0, 0, -0.05, -1], [0.2, 1, 0, 0, np.inf, 0.05, 1]]),
}


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "tweedie", "gamma", "cox"])
def test_points_are_bounded_solves_and_supports_match_enumeration(kind, box):
    (X, y), bounds = make(kind), BOXES[box]
    model = MODELS[kind](2, bounds=tuple(bounds), standardize=False).fit(X, y)
    coefs = model.pareto_coefs_
    assert (coefs >= bounds[0]).all() and (coefs <= bounds[1]).all()
    for coef, alpha in zip(coefs[1::15], model.pareto_alphas_[1::15], strict=True):
        expected = ridge(kind, X, y, np.flatnonzero(coef), alpha, bounds)[1]
        np.testing.assert_allclose(coef[coef != 0], expected, atol=1e-5)
    for alpha in [1e-3, 0.1, 3]:
        best = best_by_enumeration(kind, X, y, 2, alpha, bounds)
        assert best_of_front(kind, model, X, y, alpha, bounds) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("kind", ["squared", "logistic"])
def test_a_wide_search_gives_forbidden_features_places_to_others(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 700))
    y = X[:, 100:103].sum(axis=1) - 1.2 * X[:, :6].sum(axis=1)
    model = MODELS[kind](3, bounds=(0, None)).fit(X, y if kind == "squared" else y > 0)
    assert np.flatnonzero(model.pareto_supports_[-1]).tolist() == [100, 101, 102]


@pytest.mark.parametrize("s", [2, "auto"])
@pytest.mark.parametrize("kind", ["squared", "logistic", "cox"])
def test_bounds_that_forbid_every_gain_give_the_empty_model(kind, s):
    X, y = make(kind, p=4)
    model = MODELS[kind](s, bounds=(0, None)).fit(X[:, [1]], y)
    assert model.pareto_coefs_.tolist() == [[0]]


def test_bounds_go_with_names_units_groups_pins_folds_and_selectors():
    X, y = make("squared")
    frame = pd.DataFrame(X * 100, columns=list("abcdefg"))
    options = {"bounds": {"a": (None, 1e-3), 1: (0, None)}, "standardize": True}
    options |= {"feature_groups": [0, 0, 1, 2, 3, 4, 5], "always_include": ["a"]}
    model = Linear([2, 3], selection="cv", **options).fit(frame, y).select("min_loss")
    assert model.coef_[0] == pytest.approx(1e-3) and model.coef_[1] == 0
    assert (model.feature_table(frame, y)["swap_cost"] > 0).all()
    stable = SparseParetoStabilitySelector(
        Linear(2, bounds={"b": (0, 1)}), threshold=0.5, n_pairs=2
    )
    assert stable.fit(frame, y).frequencies_[1] == 0
    with pytest.raises(ValueError, match="bounds changed"):
        model.set_params(bounds=None).certify(frame, y)


def least_within_norm(kind, X, y, support, radius, bounds):
    def objective(x):
        return loss(kind, y, X[:, support] @ x[:-1] + x[-1])[0]

    ball = {"type": "ineq", "fun": lambda x: radius**2 - x[:-1] @ x[:-1]}
    intercept = (0, 0) if kind == "cox" else (None, None)
    limits, start = [*bounds[:, support].T, intercept], np.zeros(len(support) + 1)
    return minimize(
        objective, start, method="SLSQP", bounds=limits, constraints=ball, tol=1e-13
    ).fun


# SLSQP's, in old SciPy.
allow_steps_outside = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")


@allow_steps_outside
@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "cox"])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), s=st.integers(1, 3))
def test_boxed_fronts_match_enumeration_up_to_the_last_point(kind, seed, s):
    (X, y), rng = make(kind, n=60, p=5, seed=seed), np.random.default_rng(seed)
    bounds = np.array([-rng.choice([0, 0.15, 0.4], 5), rng.uniform(0.05, 0.5, 5)])
    model = MODELS[kind](s, n_points=30, bounds=tuple(bounds), standardize=False).fit(X, y)
    losses, halves = model.pareto_objectives_.T
    supports = list(map(list, combinations(range(5), s)))
    least = min(ridge(kind, X, y, each, 0, bounds)[0] for each in supports)
    assert losses[-1] == pytest.approx(least, rel=1e-6)
    for k in [len(losses) // 2, 4 * len(losses) // 5]:
        radius = np.sqrt(2 * halves[k])
        best = min(least_within_norm(kind, X, y, each, radius, bounds) for each in supports)
        assert losses[k] - best <= 1e-3 * (losses[0] - least) + 1e-9


@pytest.mark.parametrize("s", [2, [1, 2], [1, 2, 3, 4, 5]])
def test_every_size_reaches_the_corner_of_a_box_that_binds(s):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(200, 6))
    y = X[:, 4] - X[:, 1] + rng.normal(size=200)
    model = Linear(s, bounds=(-0.45, 0.45)).fit(X, y).select("min_loss", s=2)
    np.testing.assert_allclose(model.coef_, [0, -0.45, 0, 0, 0.45, 0])


@allow_steps_outside
@pytest.mark.parametrize("branching", [False, True])
@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("kind", ["squared", "logistic"])
def test_certificates_are_valid_and_tight(kind, box, branching, monkeypatch):
    if branching:
        for name in ["_FEW_SUPPORTS", "_FEW_ROWS", "_FEW_TO_SCREEN"]:
            monkeypatch.setattr(f"skmosparse.certify._search.{name}", 1)
    (X, y), bounds = make(kind), BOXES[box]
    model = MODELS[kind](3, n_points=5, bounds=tuple(bounds), standardize=False).fit(X, y)
    certificate = model.certify(X, y, points="all", time_limit=None)
    assert certificate.optimal.all()
    for k in [1, -1]:
        radius = np.sqrt(2 * model.pareto_objectives_[k, 1])
        supports = map(list, combinations(range(7), 3))
        best = min(least_within_norm(kind, X, y, each, radius, bounds) for each in supports)
        assert best * (1 - 1e-4) < certificate.lower_bounds[k] <= best * (1 + 1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": (1, 2)}, "must hold zero"),
        ({"bounds": {2: (None, -1)}}, "feature 2"),
        ({"bounds": (0, [1, 2])}, "7 of those"),
        ({"bounds": (np.nan, 1)}, "NaN"),
        ({"bounds": 0}, "lower, upper"),
        ({"bounds": {"debt": (0, 1)}}, "no column names"),
        ({"bounds": {7: (0, 1)}}, "unknown features"),
        ({"bounds": (0, None), "init": "moiht"}, "bounds works only with init"),
    ],
)
def test_bad_bounds_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        Linear(**options).fit(*make("squared"))


def test_pairs_that_do_not_work_are_refused_by_name():
    X, y = make("squared")
    for kind, several in [("squared", X[:, :2]), ("logistic", np.arange(len(X)) % 3)]:
        with pytest.raises(ValueError, match="bounds needs one target or two classes"):
            MODELS[kind](bounds=(0, None)).fit(X, several)
    with pytest.raises(ValueError, match="alternatives does not work with bounds"):
        Linear(2, bounds=(0, None)).fit(X, y).alternatives(X, y)


@pytest.mark.parametrize("seed", range(3))
def test_certificates_close_where_bounds_hold_every_coefficient(seed):
    X, y = make("squared", seed=seed)
    model = Linear(3, n_points=20, bounds=(-0.1, 0.5)).fit(X, 20 * y)
    repaired = model.certify(X, 20 * y, points="all", time_limit=None).estimator
    assert repaired.certify(X, 20 * y, points="all", time_limit=None).optimal.all()
