"""Certificates against enumeration, with SciPy solving each support.

A front that is already optimal would hide an unsound bound, since no bound exceeds its own point's
loss. So most fronts here are deliberately poor.
"""

from contextlib import ExitStack, contextmanager
from itertools import combinations, count
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import brentq, minimize
from scipy.special import log_softmax

from skmosparse import SparseParetoLinearRegression, SparseParetoLogisticRegression
from skmosparse._runtime.deadline import Deadline
from skmosparse.certify._nodes import FREE, IN, OUT, Nodes, most_energy, rule_out

#: Limits so low that small problems take the paths that large ones do.
RELAXED = {f"certify._search._FEW_{name}": 1 for name in ("SUPPORTS", "ROWS", "TO_SCREEN")}
REGIMES = {
    "default": {},
    "relaxed": RELAXED,
    "wide": RELAXED
    | {"certify._admm._MAX_COLUMNS": 1, "_model.least_squares._MAX_GRAM_COLUMNS": 0}
    | {"certify._newton._MAX_VARIABLES": 1, "certify._newton._SPARE_VARIABLES": 1},
    # Guessing the optimum early would hide a step that wrongly rules it out.
    "no guesses": RELAXED | {"certify._search._Search._try_rounding": lambda *_: None},
    "full pool": RELAXED | {"certify._nodes._MAX_POOL_BYTES": 0},
}


@contextmanager
def regime(name, n_checks=None):
    """Apply a regime, and have the time run out after so many looks at the clock."""
    with ExitStack() as stack:
        for constant, value in REGIMES[name].items():
            stack.enter_context(patch(f"skmosparse.{constant}", value))
        if n_checks is not None:
            looks = count()
            stack.enter_context(patch.object(Deadline, "passed", lambda _: next(looks) >= n_checks))
        yield


def fit_poorly(model, X, y, sample_weight=None, **params):
    """Fit the ridge path of the last blocks, with no search for better ones."""

    def no_search(search, band, *_):
        n_blocks = len(search._model.blocks)
        search._corrector.solve_everywhere(np.arange(n_blocks - band[0], n_blocks)[None])
        return False

    with patch("skmosparse.solvers._driver.SwapSearch.search", no_search):
        return model.fit(X, y, sample_weight, **params)


def least_squares_within(A, y, weights, intercept, radius):
    y = y.reshape(len(y), -1)
    if intercept:
        A, y = A - weights @ A, y - weights @ y
    A, y = A * np.sqrt(weights)[:, None], y * np.sqrt(weights)[:, None]
    left, values, right = np.linalg.svd(A, full_matrices=False)

    def ridge(log_alpha):
        return right.T @ ((values / (values**2 + np.exp(log_alpha)))[:, None] * (left.T @ y))

    log_alpha = -45
    if np.linalg.norm(ridge(log_alpha)) > radius:
        log_alpha = brentq(lambda t: np.linalg.norm(ridge(t)) - radius, -45, 60, xtol=1e-13)
    return np.sum((A @ ridge(log_alpha) - y) ** 2) / 2


def logistic_within(A, y, weights, intercept, radius):
    n_classes = y.max() + 1
    n_outputs = 1 if n_classes == 2 else n_classes
    size = A.shape[1] * n_outputs
    A = np.column_stack([A * radius, np.full(len(A), float(intercept))])

    def loss(x):
        scores = A @ x.reshape(-1, n_outputs)
        logs = log_softmax(np.pad(scores, ((0, 0), (n_classes - n_outputs, 0))), axis=1)
        residuals = (np.exp(logs) - np.eye(n_classes)[y])[:, -n_outputs:] * weights[:, None]
        return -weights @ logs[np.arange(len(y)), y], (A.T @ residuals).ravel()

    ball = {
        "type": "ineq",
        "fun": lambda x: 1 - x[:size] @ x[:size],
        "jac": lambda x: np.append(-2 * x[:size], np.zeros(n_outputs)),
    }
    start, options = np.zeros(size + n_outputs), {"ftol": 1e-13, "maxiter": 200}
    x = minimize(loss, start, jac=True, method="SLSQP", constraints=ball, options=options).x
    x[:size] /= max(np.linalg.norm(x[:size]), 1)
    return loss(x)[0]


def reachable(model, X, y, weights, indices):
    """The least loss that enumeration reaches within the norm of each of the points."""
    groups = np.arange(X.shape[1]) if model.feature_groups is None else model.feature_groups
    pinned = set(groups[model.always_include or []])
    others = sorted(set(groups) - pinned)
    within = least_squares_within if y.dtype.kind == "f" else logistic_within
    supports = [
        np.isin(groups, [*pinned, *more])
        for more in combinations(others, min(model.s - len(pinned), len(others)))
    ]
    weights = np.ones(len(y)) if weights is None else weights
    return np.array(
        [
            min(
                within(X[:, support], y, weights / weights.sum(), model.fit_intercept, radius)
                for support in supports
            )
            for radius in np.sqrt(2 * model.pareto_objectives_[indices, 1])
        ]
    )


def make_case(seed, target, quirk, option, n_features, s):
    rng = np.random.default_rng(seed)
    n_samples = 6 if quirk == "few rows" else 40
    X = rng.normal(size=(n_samples, n_features)) + rng.normal(size=(n_samples, 1))
    if quirk == "duplicated":
        X[:, 1], X[:, -1] = X[:, 0], -X[:, 2]
    if quirk == "collinear":
        X[:, 1] = X[:, 0] + 1e-5 * X[:, 1]
    if quirk == "zeros":
        X *= rng.random(X.shape) < 0.5
        X[0] = 1
    n_outputs = {"real": 1, "binary": 1, "targets": 2, "classes": 3}[target]
    signals = 2 if quirk == "noiseless" else n_features
    y = X[:, :signals] @ rng.normal(size=(signals, n_outputs))
    y += (quirk != "noiseless") * rng.normal(size=y.shape)
    if target == "binary":
        y = (y[:, 0] > np.quantile(y, rng.uniform(0.3, 0.85))).astype(int)
    if target == "classes":
        y = np.append([0, 1, 2], y.argmax(axis=1)[3:])
    if quirk == "unscaled":
        X = (X + 5) * 10 ** rng.uniform(-1.5, 1.5, n_features)
    kind = SparseParetoLinearRegression if y.dtype.kind == "f" else SparseParetoLogisticRegression
    model = kind(s=s, n_points=6, fit_intercept=option != "no intercept", standardize=False)
    if option == "groups":
        model.feature_groups = rng.permutation(np.arange(n_features) % (n_features - 2))
    if option == "pinned":
        model.always_include = [3]
    weights = rng.exponential(size=n_samples) if option == "weights" else None
    return model, X, y, weights


def check_against_enumeration(model, X, y, weights, as_sparse, name, n_checks):
    stored = sparse.csr_array(X) if as_sparse else X
    fit_poorly(model, stored, y, weights)
    size = len(model.pareto_alphas_)
    points = sorted({1, size // 2, size - 1})
    truth, empty = reachable(model, X, y, weights, points), model.pareto_objectives_[0, 0]
    for limit in (*n_checks, None):
        with regime(name, limit):
            found = model.certify(stored, y, points=points, time_limit=None, sample_weight=weights)
        assert (found.lower_bounds <= truth + 1e-14 * empty).all()
        assert (found.lower_bounds >= 0).all()

    # Given time, the bounds meet a repaired front that is as good as enumeration.
    losses, halves = found.estimator.pareto_objectives_.T
    repaired = np.array([losses[halves <= h].min() for h in model.pareto_objectives_[points, 1]])
    assert (repaired <= truth * (1 + 1e-5) + 1e-10 * empty).all()
    assert (found.lower_bounds <= repaired).all()
    assert (found.lower_bounds >= repaired * (1 - 1e-4) - 1e-9 * empty).all()


QUIRKS = ["plain", "duplicated", "collinear", "noiseless", "zeros", "unscaled", "few rows"]
CASES = {
    "seed": st.integers(0, 10**6),
    "quirk": st.sampled_from(QUIRKS),
    "option": st.sampled_from(["none", "no intercept", "groups", "pinned", "weights"]),
    "as_sparse": st.booleans(),
    "name": st.sampled_from(sorted(REGIMES)),
    "n_checks": st.tuples(st.integers(0, 30), st.integers(30, 400)),
}


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(target=st.sampled_from(["real", "targets"]), s=st.integers(1, 5), **CASES)
def test_least_squares_bounds(seed, target, quirk, option, s, as_sparse, name, n_checks):
    case = make_case(seed, target, quirk, option, 9, s)
    check_against_enumeration(*case, as_sparse, name, n_checks)


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(target=st.sampled_from(["binary", "classes"]), s=st.integers(1, 3), **CASES)
def test_logistic_bounds(seed, target, quirk, option, s, as_sparse, name, n_checks):
    case = make_case(seed, target, quirk, option, 6, s)
    check_against_enumeration(*case, as_sparse, name, n_checks)


@pytest.mark.parametrize("quirk", ["duplicated", "noiseless"])
@pytest.mark.parametrize("target", ["real", "binary"])
def test_duplicated_columns_and_separable_data(target, quirk):
    case = make_case(0, target, quirk, "none", 7, 3)
    check_against_enumeration(*case, False, "relaxed", (0, 20, 100))


def test_a_tree_of_several_levels():
    case = make_case(1, "real", "plain", "none", 14, 5)
    check_against_enumeration(*case, False, "default", (50, 200))


@pytest.mark.parametrize("seed", range(4))
def test_a_far_outlier_does_not_keep_a_gap_open(seed):
    model, X, y, _ = make_case(seed, "binary", "few rows", "none", 6, 3)
    X[1, 2] = 1e5
    repaired = fit_poorly(model, X, y).certify(X, y, points="all").estimator
    assert repaired.certify(X, y, points=[1, 2]).optimal.all()


@pytest.mark.parametrize("seed", range(6))
def test_the_best_support_is_not_ruled_out_by_a_close_second(seed):
    """The front starts on the runner-up, so that pruning is as keen as it can be."""
    model, X, y, _ = make_case(seed, "real", "plain", "none", 12, 4)
    X += 2 * np.random.default_rng(seed).normal(size=X.shape)
    supports, weights = list(combinations(range(12), 4)), np.full(len(y), 1 / len(y))
    losses = [least_squares_within(X[:, list(each)], y, weights, True, 0.5) for each in supports]
    second = supports[np.argsort(losses)[1]]
    X = X[:, np.argsort(np.isin(range(12), second), kind="stable")]
    check_against_enumeration(model, X, y, None, False, "no guesses", ())


@pytest.mark.parametrize("seed", range(20))
def test_exactly_the_blocks_on_no_steep_support_are_ruled_out(seed):
    rng = np.random.default_rng(seed)
    states = rng.permutation([IN, IN, OUT, *[FREE] * 6])[None]
    energy, slots = rng.exponential(size=states.shape), rng.integers(1, 5, size=1)
    sums = {
        more: energy[states == IN].sum() + energy[0, list(more)].sum()
        for more in combinations(np.flatnonzero(states == FREE), slots[0])
    }
    assert most_energy(energy, states, slots) == pytest.approx([max(sums.values())])
    needed = rng.uniform(0.8, 1) * max(sums.values())
    rule_out(Nodes(states, slots, *np.zeros((2, 1, 1))), energy, np.array([needed]))
    useful = {block for more, total in sums.items() if total >= needed for block in more}
    assert set(np.flatnonzero(states == FREE)) == useful
