"""Score the one model that a user ends up with, on unseen rows, beside the peers' own choices.

    python benchmarks/choice.py [--data DIR] [--methods ...] [--seeds 4] [--vary]

For each family it prints the test loss as a share of the empty model's, the number of features,
their F1 against the true ones (on noise, the share of empty models), the false ones, and the
seconds in all. With --vary the methods are s="auto", with each constant of its rule halved and then
doubled.
"""

import argparse
import importlib
import warnings
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import is_regression, load_folder, our_estimator, timed
from scipy.special import expit, logit
from sklearn.linear_model import LassoCV, LogisticRegression, LogisticRegressionCV
from threadpoolctl import threadpool_limits

from skmosparse._choosing import tuning

#: So that no one blow-up decides a mean.
WORST_SHARE = 1.5
MOST_TRAINING_ROWS, N_TEST_ROWS, LARGEST_PEER_SIZE = 800, 3000, 20


class Design(NamedTuple):
    """After Hastie, Tibshirani and Tibshirani (2020). Classification gets twice the rows."""

    n: int
    p: int
    n_true: int
    correlation: float
    signal_to_noise: float
    adjacent: bool = False


DESIGNS = [
    Design(120, 12, 4, 0.4, 0.6),
    Design(400, 80, 6, 0.3, 0.4, adjacent=True),
    Design(600, 120, 8, 0.7, 1.5),
    Design(100, 800, 4, 0.3, 2),
    Design(120, 1200, 8, 0.4, 5, adjacent=True),
    Design(60, 600, 5, 0.6, 2, adjacent=True),
    Design(250, 1000, 12, 0.5, 3),
    Design(40, 400, 0, 0.3, 0),
    Design(150, 600, 0, 0.5, 0),
    Design(800, 60, 0, 0, 0),
]


class Case(NamedTuple):
    family: str
    X: np.ndarray
    y: np.ndarray
    n_train: int
    truth: np.ndarray | None = None


def simulated(design, regression, seed):
    rng, n_train = np.random.default_rng([seed, design.n, design.p]), design.n * (2 - regression)
    columns = np.arange(design.p)
    covariance = design.correlation ** np.abs(columns - columns[:, None])
    X = rng.standard_normal((n_train + N_TEST_ROWS, design.p)) @ np.linalg.cholesky(covariance).T
    step = 1 if design.adjacent else design.p // max(design.n_true, 1)
    truth = np.isin(columns, step * np.arange(design.n_true))
    noise = rng.normal(size=len(X)) if regression else rng.logistic(size=len(X))
    signal = X @ truth
    scores = signal * np.sqrt(design.signal_to_noise * noise.var() / (signal.var() or 1)) + noise
    shape = "simulated wide" if design.p > n_train else "simulated tall"
    y = scores if regression else (scores > 0).astype(int)
    return Case(shape if design.n_true else "noise", X, y, n_train, truth)


def cases(folder, n_seeds):
    for design in DESIGNS:
        for regression in (True, False):
            yield from (simulated(design, regression, seed) for seed in range(n_seeds))
    for X, y in (load_folder(folder) if folder else {}).values():
        if X.size > 2_000_000 or not (is_regression(y) or y.max() == 1):
            continue
        n_train = min(int(0.7 * len(y)), MOST_TRAINING_ROWS)
        for seed in range(n_seeds):
            order = np.random.default_rng(seed).permutation(len(y))
            yield Case(
                "real wide" if X.shape[1] > n_train else "real tall", X[order], y[order], n_train
            )


def coefficients(model):
    return np.ravel(model.coef_), np.ravel(model.intercept_)[0]


def ours(X, y, **params):
    return coefficients(our_estimator(y, **params).fit(X, y))


def with_constant(name, value, X, y):
    with patch.object(tuning, name, value):
        return ours(X, y, s="auto")


def variations():
    for name in ("LEVEL", "PRICE", "PRIOR", "STEP", "PATIENCE"):
        usual = getattr(tuning, name)
        for value in (type(usual)(usual / 2), 2 * usual):
            yield f"{name}={value}", partial(with_constant, name, value)


def by_abess(X, y):
    import abess

    kind = abess.LinearRegression if is_regression(y) else abess.LogisticRegression
    return coefficients(kind().fit(X, y))


def by_l0learn(X, y):
    import fastsparsegams

    found = fastsparsegams.cvfit(
        np.array(X, order="F"),
        y.copy() if is_regression(y) else 2.0 * y - 1,
        loss="SquaredError" if is_regression(y) else "Logistic",
        penalty="L0L2",
        num_folds=5,
        num_gamma=10,
        max_support_size=LARGEST_PEER_SIZE,
    )
    path = int(np.argmin([np.nanmin(errors) for errors in found.cv_means]))
    point = int(np.nanargmin(found.cv_means[path]))
    return found.coeffs[path][:, [point]].toarray().ravel(), found.intercepts[path][point]


def by_lasso(X, y):
    if is_regression(y):
        return coefficients(LassoCV(cv=5).fit(X, y))
    l1 = {"penalty": "l1"} if LogisticRegression().penalty == "l2" else {"l1_ratios": [1]}
    options = {"cv": 5, "solver": "liblinear", "scoring": "neg_log_loss", "random_state": 0}
    return coefficients(LogisticRegressionCV(**options, **l1).fit(X, y))


METHODS = {
    "auto": partial(ours, s="auto"),
    "auto-cv": partial(ours, s="auto", selection="cv"),
    "s=10": partial(ours, s=10),
    "abess": by_abess,
    "L0Learn": by_l0learn,
    "lasso": by_lasso,
}


def mean_loss(y, scores):
    if is_regression(y):
        return np.mean((y - scores) ** 2)
    return -np.mean(np.log(np.maximum(expit(np.where(y, scores, -scores)), 1e-300)))


def judge(method, case):
    X, X_test = np.split(case.X, [case.n_train])
    y, y_test = np.split(case.y, [case.n_train])
    (coef, intercept), seconds = timed(METHODS[method], X, y)
    empty = mean_loss(y_test, y.mean() if is_regression(y) else logit(y.mean()))
    share = min(mean_loss(y_test, X_test @ coef + intercept) / empty, WORST_SHARE)
    chosen, f1, false = coef != 0, np.nan, np.nan
    if case.truth is not None:
        total = chosen.sum() + case.truth.sum()
        f1 = 2 * (chosen & case.truth).sum() / total if total else 1.0
        false = (chosen & ~case.truth).sum()
    return {"loss": share, "size": chosen.sum(), "F1": f1, "false": false, "seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="a folder of .npz files with X, y and numeric")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--vary", action="store_true", help="show what each constant buys")
    args = parser.parse_args()
    if args.vary:
        METHODS.update(varied := dict(variations()))
        args.methods = ["auto", *varied]
    # A library's threads can be limited only once it is loaded.
    for method, module in (("abess", "abess"), ("L0Learn", "fastsparsegams")):
        if method in args.methods:
            importlib.import_module(module)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="sklearn|abess|fastsparsegams")
        rows = pd.DataFrame(
            {"family": case.family, "method": method, **judge(method, case)}
            for case in cases(args.data, args.seeds)
            for method in args.methods
        )
    summary = {"loss": "mean", "size": "mean", "F1": "mean", "false": "mean", "seconds": "sum"}
    print(rows.groupby(["family", "method"], sort=False).agg(summary).round(3).to_string())
    print(rows.groupby("method", sort=False).seconds.sum().round(1).to_string())


if __name__ == "__main__":
    main()
