"""Every start and descent, through both estimators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit

from skmosparse import SparseParetoLinearRegression, SparseParetoLogisticRegression

RNG = np.random.default_rng(0)
X = RNG.normal(size=(80, 4))
Y = 2 * X[:, 0] - 1.5 * X[:, 2] + 1 + RNG.normal(size=80)
TASKS = {
    "linear": (SparseParetoLinearRegression, Y),
    "logistic": (SparseParetoLogisticRegression, Y > 0),
}


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("descent", ["steepest", "newton"])
@pytest.mark.parametrize(
    "init", ["swap", "mixed", "moiht", "mospd", "mohyb", "mosd", "gss", "miqp"]
)
def test_every_pairing_spans_a_front(task, descent, init):
    estimator, y = TASKS[task]
    model = estimator(s=3, n_points=20, init=init, descent=descent, n_starts=3)
    if (task, init) == ("logistic", "miqp"):
        with pytest.raises(ValueError, match="init='gss'"):
            model.fit(X, y)
        return
    model.fit(X, y)
    losses, norms = model.pareto_objectives_.T
    assert not model.pareto_coefs_[0].any()
    assert (np.diff(losses) < 0).all()
    assert (np.diff(norms) > 0).all()
    assert model.pareto_supports_.sum(axis=1).max() == 3
    assert model.support_[[0, 2]].all()
    # Three random starts may miss the best support, but the one found must be fitted in full.
    refit = estimator(s=3).fit(X[:, model.pareto_supports_[-1]], y)
    assert losses[-1] == pytest.approx(refit.pareto_objectives_[-1, 0], rel=1e-3)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("form", [sparse.csr_array, lambda X: 1e7 * X, lambda X: 1e-7 * X])
def test_steepest_descent_ignores_the_form_and_scale_of_the_data(task, form):
    estimator, y = TASKS[task]
    options = {"s": 2, "n_points": 20, "init": "gss", "descent": "steepest"}
    found, expected = estimator(**options).fit(form(X), y), estimator(s=2).fit(X, y)
    assert_array_equal(found.support_, expected.support_)
    assert_allclose(found.pareto_objectives_[-1, 0], expected.pareto_objectives_[-1, 0], rtol=1e-3)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("init", ["swap", "mohyb"])
def test_the_printed_descent_gives_exact_points(task, init):
    estimator, y = TASKS[task]
    model = estimator(
        s=2, n_points=20, init=init, descent="paper", n_starts=4, max_iter=8, standardize=False
    )
    model.fit(X, y)
    assert model.n_iter_ == 8 and 10 < len(model.pareto_coefs_) <= 20
    assert_array_equal(model.support_, [True, False, True, False])
    w = model.pareto_coefs_[1:].reshape(-1, 4)
    scores = w @ X.T + model.pareto_intercepts_[1:].reshape(-1, 1)
    residuals = (scores if task == "linear" else expit(scores)) - y
    gradients = residuals @ X / len(y) + model.pareto_alphas_[1:, None] * w
    assert_allclose(gradients[w != 0], 0, atol=1e-5)


def test_steepest_descent_separates_separable_data():
    y = X[:, 0] > X[:, 1]
    model = SparseParetoLogisticRegression(s=2, n_points=20, init="gss", descent="steepest")
    assert model.fit(X, y).score(X, y) > 0.97
    assert np.isfinite(model.pareto_coefs_).all()
