"""Data and an independent judge of supports, for the benchmarks."""

import time
from pathlib import Path

import numpy as np
from scipy.special import expit
from sklearn.preprocessing import scale

from skmosparse import SparseParetoLinearRegression, SparseParetoLogisticRegression

ALPHAS = np.logspace(1, -4, 11)


def is_regression(y):
    return y.dtype.kind == "f"


def standardised(X, numeric):
    if numeric.any():
        X[:, numeric] = scale(X[:, numeric])
    return X


def load_file(path, target="y"):
    """Read ``X``, a target and ``numeric``, the columns to standardise. Floats are regression."""
    with np.load(path) as data:
        X, y, numeric = data["X"].astype(float), data[target], data["numeric"]
    return standardised(X, numeric), scale(y) if is_regression(y) else y


def load_folder(folder):
    paths = sorted(Path(folder).glob("*.npz"))
    return {path.stem: load_file(path) for path in paths if "numeric" in np.load(path)}


def correlated_design(n, p, *, regression=False, rho=0.7, n_true=10, seed=0):
    """Neighbouring columns correlate by `rho`; `n_true` evenly spaced ones carry the signal."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    for start in range(0, n, 4096):
        rows = X[start : start + 4096]
        for j in range(1, p):
            rows[:, j] = rho * rows[:, j - 1] + np.sqrt(1 - rho**2) * rows[:, j]
    signal = X[:, :: p // n_true][:, :n_true] @ rng.choice([-1.0, 1.0], n_true)
    if regression:
        return X, scale(signal + signal.std() * rng.standard_normal(n))
    return X, (rng.random(n) < expit(signal)).astype(int)


def our_estimator(y, s, **params):
    kind = SparseParetoLinearRegression if is_regression(y) else SparseParetoLogisticRegression
    return kind(s, **params)


def our_supports(X, y, s, **params):
    """Under the penalty of `refit_path`, which is on the columns as they are."""
    masks = our_estimator(y, s, standardize=False, **params).fit(X, y).pareto_supports_
    return {tuple(np.flatnonzero(mask)) for mask in masks}


def abess_supports(X, y, s):
    """One fit a penalty, with abess's own scaling of the penalty undone."""
    import abess

    kind, factor = abess.LinearRegression, 0.5
    if not is_regression(y):
        kind = abess.LogisticRegression if y.max() == 1 else abess.MultinomialRegression
        factor = len(y) / 2
    fits = (kind(support_size=[s], alpha=[factor * a]).fit(X, y, is_normal=False) for a in ALPHAS)
    return {tuple(np.flatnonzero(fit.coef_.reshape(X.shape[1], -1).any(axis=1))) for fit in fits}


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - start


def refit_path(X, y, support):
    """The least ``loss + alpha/2·‖w‖²`` on a support at each of `ALPHAS`, by Newton's method."""
    A, n = np.column_stack([X[:, list(support)], np.ones(len(y))]), len(y)
    penalised = np.arange(A.shape[1]) < len(support)

    def objective(w, alpha):
        z = A @ w
        losses = (z - y) ** 2 / 2 if is_regression(y) else np.logaddexp(0, z) - y * z
        return losses.mean() + alpha * (w[penalised] @ w[penalised]) / 2

    w, values = np.zeros(A.shape[1]), []
    for alpha in ALPHAS:
        for _ in range(100):
            mean = A @ w if is_regression(y) else expit(A @ w)
            bend = 1 if is_regression(y) else mean * (1 - mean)
            slope = A.T @ (mean - y) / n + alpha * penalised * w
            step = np.linalg.solve((A.T * bend) @ A / n + np.diag(alpha * penalised), slope)
            if slope @ step < 1e-13:
                break
            ceiling = objective(w, alpha) + 1e-15
            while objective(w - step, alpha) > ceiling:
                step /= 2
            w = w - step
        values.append(objective(w, alpha))
    return np.array(values)
