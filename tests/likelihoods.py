"""Seeded data for every loss with one output, and its optimum from the textbook's formulas."""

from functools import partial
from itertools import combinations

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, xlogy

import skmosparse as sk

MODELS = {
    "squared": sk.SparseParetoLinearRegression,
    "logistic": sk.SparseParetoLogisticRegression,
    "poisson": sk.SparseParetoPoissonRegression,
    "tweedie": sk.SparseParetoTweedieRegression,
    "gamma": partial(sk.SparseParetoTweedieRegression, power=2),
    "cox": sk.SparseParetoCoxRegression,
    "ordinal": sk.SparseParetoOrdinalRegression,
    "huber": sk.SparseParetoHuberRegression,
}
POWERS = {"poisson": 1, "tweedie": 1.5, "gamma": 2}


def make(kind, n=120, p=7, seed=0):
    """Correlated columns. The signal is in the first four, with both signs."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1))
    signal = X[:, :4] @ [0.6, -0.7, 0.4, -0.3]
    lives, ends = rng.exponential(np.exp(-signal)), rng.exponential(3, n)
    return X, {
        "squared": signal + rng.normal(size=n),
        "logistic": rng.binomial(1, expit(2 * signal)),
        "poisson": rng.poisson(np.exp(signal)),
        "tweedie": rng.poisson(np.exp(signal)) * rng.gamma(3, size=n),
        "gamma": rng.gamma(2, np.exp(signal)),
        # Rounding makes ties.
        "cox": np.column_stack([np.minimum(lives, ends).round(1), lives < ends]),
        "ordinal": np.digitize(2 * signal + rng.logistic(size=n), [-2, 0, 1]),
        "huber": signal + rng.standard_t(2, n) / 2,
    }[kind]


def efron(y, scores):
    """The mean negative log partial likelihood, and its gradient in the scores."""
    (times, events), risks = y.T, np.exp(scores)
    terms = []
    for time in np.unique(times[events == 1]):
        tied = (times == time) & (events == 1)
        terms += [(times >= time) - k / tied.sum() * tied for k in range(tied.sum())]
    totals = np.array(terms) @ risks
    value = np.log(totals).sum() - events @ scores
    return value / len(y), (risks * (1 / totals @ np.array(terms)) - events) / len(y)


def loss(kind, y, scores):
    if kind == "cox":
        return efron(y, scores)
    means = np.exp(np.minimum(scores, 100))
    if kind == "squared":
        each, slopes = (scores - y) ** 2 / 2, scores - y
    elif kind == "logistic":
        each, slopes = np.logaddexp(0, scores) - y * scores, expit(scores) - y
    elif kind == "poisson":
        each, slopes = xlogy(y, y / means) - y + means, means - y
    elif kind == "gamma":
        each, slopes = np.log(means / y) + y / means - 1, 1 - y / means
    else:
        each, slopes = 2 * (y**0.5 - means**0.5) ** 2 / means**0.5, (means - y) / means**0.5
    return each.mean(), slopes / len(y)


def ridge(kind, X, y, columns, alpha, bounds=None):
    """The least penalised loss on some columns, and the coefficients there."""
    columns = list(columns)
    A = np.column_stack([X[:, columns], np.full(len(X), kind != "cox")])

    def objective(x):
        value, slopes = loss(kind, y, A @ x)
        return value + alpha / 2 * x[:-1] @ x[:-1], slopes @ A + alpha * np.append(x[:-1], 0)

    limits = None if bounds is None else [*bounds[:, columns].T, (None, None)]
    options = {"ftol": 1e-15, "gtol": 1e-10}
    start = np.zeros(A.shape[1])
    found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return found.fun, found.x[:-1]


def best_by_enumeration(kind, X, y, s, alpha, bounds=None):
    supports = combinations(range(X.shape[1]), s)
    return min(ridge(kind, X, y, support, alpha, bounds)[0] for support in supports)


def best_of_front(kind, model, X, y, alpha, bounds=None):
    supports = np.unique(model.pareto_supports_, axis=0)
    return min(ridge(kind, X, y, np.flatnonzero(each), alpha, bounds)[0] for each in supports)
