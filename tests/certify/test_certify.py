"""What ``certify`` promises beyond sound bounds: its inputs, its result and the repaired copy."""

import pickle
import tracemalloc
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.preprocessing import scale
from test_certify_soundness import fit_poorly, make_case, reachable, regime

from skmosparse import SparseParetoLinearRegression as Regressor
from skmosparse import SparseParetoLogisticRegression as Classifier
from skmosparse._runtime.deadline import Deadline
from skmosparse.certify import Certificate

both = pytest.mark.parametrize("kind", [Regressor, Classifier])


def data_for(kind):
    X, y = (load_diabetes if kind is Regressor else load_breast_cancer)(return_X_y=True)
    return scale(X[:200, :10]), y[:200]


def fitted(kind, **params):
    X, y = data_for(kind)
    return kind(s=3, n_points=12, **params).fit(X, y), X, y


def poor(kind, **params):
    X, y = data_for(kind)
    X = X[:, ::-1] if kind is Regressor else X
    return fit_poorly(kind(s=2, n_points=12, **params), X, y), X, y


@both
def test_the_result(kind):
    model, X, y = fitted(kind)
    found = model.certify(X, y)
    assert isinstance(found, Certificate)
    assert found.indices.tolist() == [model.best_index_]
    assert found.optimal.tolist() == [True]
    assert found.estimator is not model
    np.testing.assert_array_equal(found.estimator.pareto_coefs_, model.pareto_coefs_)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(found)).gaps, found.gaps)


@pytest.mark.parametrize(
    ("points", "indices"),
    [("all", range(12)), (3, [3]), ([5, -1, 0, 5], [5, 11, 0, 5]), (np.arange(2), [0, 1])],
)
def test_points(points, indices):
    model, X, y = poor(Regressor)
    everything = model.certify(X, y, points="all")
    found = model.certify(X, y, points=points)
    assert found.indices.tolist() == list(indices)
    losses = model.pareto_objectives_[found.indices, 0]
    np.testing.assert_allclose(found.lower_bounds, everything.lower_bounds[indices], rtol=1e-5)
    np.testing.assert_array_equal(found.gaps, (losses - found.lower_bounds) / losses)
    np.testing.assert_array_equal(found.optimal, found.gaps < 1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": "first"}, "points must be"),
        ({"points": []}, "points is empty"),
        ({"points": [1.5]}, "integer index"),
        ({"points": [True, False]}, "integer index"),
        ({"points": [[1, 2]]}, "integer index"),
        ({"points": 12}, "out of range"),
        ({"time_limit": -1}, "time_limit"),
        ({"time_limit": np.nan}, "time_limit"),
        ({"time_limit": "10"}, "time_limit"),
    ],
)
def test_bad_arguments(arguments, message):
    model, X, y = fitted(Regressor)
    with pytest.raises(ValueError, match=message):
        model.certify(X, y, **arguments)


def test_unfitted():
    with pytest.raises(NotFittedError):
        Regressor().certify(*data_for(Regressor))


@both
def test_other_data_is_refused(kind):
    model, X, y = fitted(kind)
    unused = np.flatnonzero(~model.pareto_supports_.any(axis=0))[0]
    nudged, shuffled, relabelled = X.copy(), X.copy(), y.copy()
    nudged[7, unused] += 0.01
    # Among equal targets, this keeps the column's mean, spread and covariance with y.
    twins = np.flatnonzero(y == np.bincount(y.astype(int)).argmax())
    shuffled[twins, unused] = X[twins[::-1], unused]
    relabelled[0] = 1 - y[0]
    for other in [
        (nudged, y),
        (shuffled, y),
        (2 * X, y),
        (X + 1, y),
        (X[:, ::-1], y),
        (X, relabelled),
        (X, 2 * y),
        (X, y[::-1]),
        (X[1:], y[1:]),
    ]:
        with pytest.raises(ValueError, match="not the data"):
            model.certify(*other)
    with pytest.raises(ValueError, match="not the data"):
        model.certify(X, y, sample_weight=np.append(2, np.ones(len(y) - 1)))
    with pytest.raises(ValueError, match="features"):
        model.certify(X[:, 1:], y)


@both
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_same_data_in_another_form_is_accepted(kind, dtype):
    X, y = data_for(kind)
    X = np.column_stack([np.maximum(X, 0), np.full(len(y), 0.1), 0 * y, 1e6 + X[:, 0]]).astype(
        dtype
    )
    rng = np.random.default_rng(0)
    weights, order = rng.integers(3, size=len(y)), rng.permutation(len(y))
    model = kind(s=2, n_points=8).fit(X, y, weights)
    expected = model.certify(X, y, sample_weight=weights).lower_bounds
    for other, target, given in [
        (X[order], y[order], weights[order]),
        (sparse.csr_array(X), y, weights),
        (sparse.csc_matrix(X), y.tolist(), weights),
        (X.repeat(weights, axis=0), y.repeat(weights), None),
        (X * (1 + dtype(2e-16)), y, weights),
    ]:
        found = model.certify(other, target, sample_weight=given)
        np.testing.assert_allclose(found.lower_bounds, expected, rtol=1e-6)
    with pytest.raises(ValueError, match="sample_weight"):
        model.certify(X, y)


@pytest.mark.parametrize(
    "change",
    [
        {"s": 2},
        {"s": 4},
        {"fit_intercept": False},
        {"feature_groups": np.arange(10) // 2},
        {"always_include": [0]},
        {"class_weight": "balanced"},
    ],
)
def test_parameters_changed_after_the_fit_are_refused(change):
    model, X, y = fitted(Classifier)
    with pytest.raises(ValueError, match=next(iter(change))):
        model.set_params(**change).certify(X, y)


@both
@pytest.mark.parametrize("points", [6, "all"])
def test_a_poor_front_is_repaired(kind, points):
    model, X, y = poor(kind)
    X.flags.writeable = y.flags.writeable = False
    before = pickle.dumps(model)
    found = model.certify(X, y, points=points)
    assert pickle.dumps(model) == before
    assert not found.optimal[-1]

    repaired = found.estimator
    losses, halves = repaired.pareto_objectives_.T
    index = found.indices[-1]
    reached = losses[halves <= model.pareto_objectives_[index, 1]].min()
    assert reached == pytest.approx(reachable(model, X, y, None, [index])[0], rel=1e-6)
    for old in model.pareto_objectives_:
        assert (repaired.pareto_objectives_ <= old).all(axis=1).any()

    assert len(losses) <= 12 and halves[0] == 0
    assert (np.diff(losses) < 0).all() and (np.diff(halves) > 0).all()
    assert repaired.pareto_supports_.sum(axis=1).max() <= 2
    assert repaired.best_index_ == repaired.pareto_scores_.argmax()
    np.testing.assert_array_equal(repaired.pareto_scores_, repaired.select("auto").pareto_scores_)
    for k in range(1, len(losses)):
        point = repaired.select(k)
        w, used = point.coef_.ravel(), point.support_
        if kind is Regressor:
            predicted, loss = point.predict(X), mean_squared_error(y, point.predict(X)) / 2
        else:
            predicted, loss = point.predict_proba(X)[:, 1], log_loss(y, point.predict_proba(X))
        assert (loss, w @ w / 2) == pytest.approx(repaired.pareto_objectives_[k])
        slope = X[:, used].T @ (y - predicted) / len(y)
        np.testing.assert_allclose(slope, repaired.pareto_alphas_[k] * w[used], 1e-5, 1e-8)
    again = repaired.certify(X, y, points=np.flatnonzero(losses == reached))
    assert again.optimal.all()


def test_a_poor_start_is_repaired():
    X, y = data_for(Regressor)
    model = Regressor(s=2, n_points=10, init=np.eye(10)[[0]] + np.eye(10)[1]).fit(X, y)
    assert model.pareto_supports_[-1].nonzero()[0].tolist() == [0, 1]
    repaired = model.certify(X, y, points="all").estimator
    assert repaired.pareto_supports_[-1].nonzero()[0].tolist() == [2, 8]


@pytest.mark.parametrize("rule", ["cv", "cv_1se", "knee", "min_loss"])
def test_the_rule_chooses_again_on_a_repaired_front(rule):
    model, X, y = poor(Regressor, selection=rule)
    repaired = model.certify(X, y, points=-1).estimator
    assert repaired.pareto_objectives_[-1, 0] < model.pareto_objectives_[-1, 0]
    assert repaired.pareto_scores_.shape == repaired.pareto_alphas_.shape
    assert repaired.best_index_ == repaired.select(rule).best_index_
    np.testing.assert_array_equal(repaired.coef_, repaired.pareto_coefs_[repaired.best_index_])


def test_a_callable_chooses_again_and_a_selected_index_keeps_its_norm():
    model, X, y = poor(Regressor, selection=lambda fit: len(fit.pareto_alphas_) - 2)
    repaired = model.certify(X, y).estimator
    assert (
        repaired.best_index_ == repaired.pareto_scores_.argmax() == len(repaired.pareto_alphas_) - 2
    )

    repaired = model.select(4).certify(X, y).estimator
    loss, half = repaired.pareto_objectives_[repaired.best_index_]
    assert loss < model.pareto_objectives_[4, 0]
    assert half == pytest.approx(model.pareto_objectives_[4, 1], rel=1e-5)


def test_class_weights_names_and_labels():
    X, y = data_for(Classifier)
    frame, labels = pd.DataFrame(X, columns=list("abcdefghij")), np.array(["no", "yes"])[y]
    model = Classifier(
        s=2, n_points=6, class_weight={"no": 3}, always_include=["j"], standardize=False
    )
    found = fit_poorly(model, frame, labels).certify(frame, labels, points=[3])
    truth = reachable(model.set_params(always_include=[9]), X, y, np.where(y, 1.0, 3.0), [3])
    assert truth * (1 - 1e-5) <= found.lower_bounds <= truth
    assert set(found.estimator.predict(frame)) == {"no", "yes"}


@both
@pytest.mark.parametrize(
    "params", [{"s": 10}, {"s": 30}, {"s": 1}, {"s": 2, "always_include": [0, 1]}]
)
def test_little_or_no_choice(kind, params):
    X, y = data_for(kind)
    assert kind(n_points=8, **params).fit(X, y).certify(X, y, points="all").optimal.all()


def test_every_feature_pinned():
    X, y = data_for(Regressor)
    model = Regressor(s=10, n_points=5, always_include=range(10)).fit(X, y)
    ridge = Ridge(len(y) * model.pareto_alphas_[2]).fit(X, y)
    expected = mean_squared_error(y, ridge.predict(X)) / 2
    assert model.certify(X, y, points=2).lower_bounds == pytest.approx([expected], rel=1e-5)


@pytest.mark.parametrize("constant", ["X", "y"])
def test_a_front_of_the_empty_model_alone(constant):
    X, y = data_for(Regressor)
    X, y = (np.ones_like(X), y) if constant == "X" else (X, np.ones_like(y))
    found = Regressor(s=2).fit(X, y).certify(X, y, points="all")
    assert found.lower_bounds == pytest.approx([y.var() / 2])
    assert found.optimal.tolist() == [True]


def test_a_perfect_fit_is_optimal():
    X, _ = data_for(Regressor)
    y = X[:, 2] - X[:, 5]
    assert Regressor(s=3, n_points=10).fit(X, y).certify(X, y, points="all").optimal.all()


@both
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(kind, factor):
    model, X, y = poor(kind)
    expected = model.certify(X, y, points="all").gaps
    X, y = X * factor, y / factor if kind is Regressor else y
    with regime("relaxed"):
        found = fit_poorly(clone(model), X, y).certify(X, y, points="all")
    np.testing.assert_allclose(found.gaps, expected, atol=1e-5)


@both
def test_no_time_gives_loose_but_valid_bounds(kind):
    model, X, y = poor(kind)
    hurried = model.certify(X, y, points="all", time_limit=0)
    complete = model.certify(X, y, points="all", time_limit=np.inf)
    assert (hurried.lower_bounds <= complete.lower_bounds).all()
    assert hurried.lower_bounds[1] > 0 and hurried.lower_bounds[-1] < complete.lower_bounds[-1]
    np.testing.assert_array_equal(hurried.estimator.pareto_coefs_, model.pareto_coefs_)


def test_an_interrupt_leaves_the_model_as_it_was():
    model, X, y, _ = make_case(0, "binary", "plain", "none", 12, 4)
    before = pickle.dumps(fit_poorly(model, X, y))
    clock = patch.object(Deadline, "passed", side_effect=[False] * 50 + [KeyboardInterrupt])
    with clock, pytest.raises(KeyboardInterrupt):
        model.certify(X, y, points="all")
    assert pickle.dumps(model) == before


@both
def test_wide_sparse_data_stays_sparse(kind):
    rng = np.random.default_rng(0)
    n_samples, n_features, n_stored = 1000, 30_000, 40_000
    places = rng.integers(n_samples, size=n_stored), rng.integers(n_features, size=n_stored)
    signal = rng.normal(size=(n_samples, 3))
    noise = sparse.csr_array((rng.normal(size=n_stored), places), shape=(n_samples, n_features))
    X, y = sparse.hstack([signal, noise], format="csr"), signal.sum(axis=1)
    y = y + rng.normal(size=n_samples) if kind is Regressor else y > rng.normal(size=n_samples)
    model = fit_poorly(kind(s=3, n_points=6), X, y)
    tracemalloc.start()
    try:
        found = model.certify(X, y, points=1, time_limit=None)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.estimator.pareto_supports_[1].nonzero()[0].tolist() == [0, 1, 2]
    assert peak < 8 * n_samples * n_features / 5
