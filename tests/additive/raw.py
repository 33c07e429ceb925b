"""A small table with a column of every kind, whose true terms are known."""

from inspect import signature

import numpy as np
import pandas as pd
from likelihoods import MODELS
from sklearn.utils import get_tags

from skmosparse import SparseParetoAdditiveModel

TRUE = ["hour", "shop", "joined", "member"]


def raw_table(n=500, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "id": [f"row {k}" for k in range(n)],
            "hour": np.where(rng.random(n) < 0.1, np.nan, rng.uniform(0, 24, n)),
            "shop": rng.choice(np.array(["north", "south", "east", None]), n),
            "visits": pd.array(np.where(rng.random(n) < 0.1, None, rng.poisson(3, n)), "Int64"),
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
            "wait": pd.to_timedelta(rng.integers(0, 5000, n), "min"),
            "member": pd.array(rng.choice(np.array([True, False, None]), n), "boolean"),
        }
    )
    signal = np.sin(frame["hour"] / 4).fillna(1) + frame["shop"].eq("north").fillna(False)
    signal += (frame["joined"].dt.year == 2021) + frame["member"].fillna(False).astype(float)
    return frame, (signal - signal.mean()).to_numpy(float)


def targets(kind, signal, seed=0):
    rng = np.random.default_rng(seed + 100)
    if kind == "squared":
        return signal + rng.normal(size=len(signal)) / 2
    if kind == "logistic":
        return np.where(2 * signal > rng.logistic(size=len(signal)), "yes", "no")
    if kind == "classes":
        return np.digitize(3 * signal + rng.logistic(size=len(signal)), [-1.5, 1.5])
    if kind == "cox":
        lives = rng.exponential(np.exp(-signal))
        return np.column_stack([np.minimum(lives, 2), lives < 2])
    return rng.poisson(2 * np.exp(signal)) * 1.0


def additive(kind="squared", s=4, **options):
    """Each option goes to the additive model if it has one of that name, or to its estimator."""
    outer = {
        k: options.pop(k) for k in signature(SparseParetoAdditiveModel).parameters if k in options
    }
    estimator = MODELS["logistic" if kind == "classes" else kind](s, n_points=12, **options)
    return SparseParetoAdditiveModel(estimator, **outer)


def scores(model, X):
    if hasattr(model, "decision_function"):
        return model.decision_function(X)
    is_log_link = get_tags(model).target_tags.positive_only
    return np.log(model.predict(X)) if is_log_link else model.predict(X)
