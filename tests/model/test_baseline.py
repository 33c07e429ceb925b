"""A front that starts at the fit on some unpenalised columns, against SciPy's minimiser."""

from itertools import combinations

import dask.array as da
import numpy as np
import pytest
from likelihoods import MODELS, loss, make
from scipy import sparse
from scipy.optimize import minimize

from skmosparse._model.build import Spec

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
        *((kind, np.asarray, None) for kind in ["squared", "logistic", "poisson", "cox"]),
        ("squared", np.asarray, (-0.3, 0.3)),
        ("logistic", sparse.csr_array, (-0.3, 0.3)),
        ("poisson", lambda X: da.from_array(X, chunks=(70, -1)), None),
    ],
)
def test_the_front_starts_at_the_baseline_and_never_shrinks_it(kind, store, bounds, monkeypatch):
    defaults = Spec.__init__.__defaults__
    monkeypatch.setattr(Spec.__init__, "__defaults__", (*defaults[:-1], tuple(COVARIATES)))
    X, y = make(kind)
    model = MODELS[kind](2, n_points=12, selection="min_loss", bounds=bounds).fit(store(X), y)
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
