"""Tables that reach each kind of pass, and the options to fit them with."""

import numpy as np
from likelihoods import MODELS, make
from truth import assert_same_front


def case(name):
    """An estimator, its ``X`` and ``y``, and its other values by row."""
    kind, p, params = CASES[name]
    X, y = make(kind, 240, p)
    rng, by_row = np.random.default_rng(1), {}
    if name == "classes":
        y = np.array(["low", "mid", "high"])[y + (X[:, 4] > 1)]
    if name == "targets":
        y = np.column_stack([y, X[:, 5] + rng.normal(size=len(y))]) + 1e6
    if name in ("units", "outliers"):
        X = X * 10.0 ** np.arange(-3, 4) + [0, 0, 0, 0, 1e6, 0, 0]
    if name.startswith("outliers"):
        X[np.flatnonzero(y == 1)[[3, 50]], 0] = 9999999
    if name.startswith("wide"):
        X[:, 20], X[:, 22], X[:, 23] = X[:, 0], X[:, 21] + 0.01 * X[:, 1], 5
        X[:, 1] = rng.normal(size=len(y))
    if name == "collinear":
        X[:, 5] = X[:, 6] + 1e-5 * y
    if name == "float32":
        X = X.astype(np.float32)
    if name in ("weights", "poisson"):
        by_row["sample_weight"] = rng.uniform(size=len(y)) * (np.arange(len(y)) % 7 > 0)
        by_row["sample_weight"][100:131] = 0
    if name in ("poisson", "gamma"):
        by_row["offset"] = rng.normal(0, 0.3, len(y))
    # The first rows have one class, or no counts.
    order = (
        np.argsort((y != min(y)) | (np.arange(len(y)) > 120), kind="stable") if y.ndim == 1 else ...
    )
    return MODELS[kind](**{"s": 3, "n_points": 12} | params), X[order], y[order], by_row


CASES = {
    "logistic": ("logistic", 7, {}),
    "squared": ("squared", 7, {}),
    "classes": ("logistic", 7, {"class_weight": "balanced"}),
    "targets": ("squared", 7, {}),
    "poisson": ("poisson", 7, {"s": [2, 3], "selection": "evidence"}),
    "tweedie": ("tweedie", 7, {"fit_intercept": False, "standardize": True}),
    "gamma": ("gamma", 7, {}),
    "weights": ("logistic", 7, {"selection": "cv", "cv": 2, "scoring": "neg_log_loss"}),
    "units": ("squared", 7, {"standardize": True, "s": "auto", "selection": "cv"}),
    "groups": ("logistic", 7, {"feature_groups": [0, 0, 1, 2, 3, 3, 4], "always_include": [6]}),
    "bounds": ("logistic", 7, {"bounds": (0, 0.8)}),
    "float32": ("logistic", 7, {"standardize": True}),
    "outliers": ("logistic", 7, {"standardize": True}),
    "outliers unscaled": ("logistic", 7, {}),
    "collinear": ("squared", 7, {"s": 2}),
    "wide logistic": ("logistic", 150, {}),
    "wide squared": ("squared", 300, {}),
}


def assert_same_fit(model, expected, rtol=1e-7):
    assert model.s_ == expected.s_
    assert_same_front(model, expected, rtol)
    for name in ("pareto_coefs_", "pareto_intercepts_", "pareto_scores_"):
        np.testing.assert_allclose(getattr(model, name), getattr(expected, name), rtol, 1e-9)
    effects = (each.feature_table()["effect"] for each in (model, expected))
    for mine, theirs in zip(*effects, strict=True):
        np.testing.assert_allclose(mine, theirs, rtol)
