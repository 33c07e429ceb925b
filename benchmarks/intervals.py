"""How often the 95% intervals of ``interval_table`` cover the true coefficients.

    python benchmarks/intervals.py [--runs 1000] [--rows 400] [loss ...]

One fit chooses the features, and each run draws new rows to set aside. Every target is a quantile
of its model's distribution, at a level that a group's rows partly share. So the true coefficients
are the same with groups as without.
"""

import argparse
from functools import partial

import numpy as np
from scipy import stats
from scipy.special import expit, logit, softmax

import skmosparse as sk

#: Of a number that varies by row, a number that a group shares, and a flag. The others are noise.
COEFS = np.array([0.6, -0.5, 0.7])
ROWS_TO_A_GROUP = 10
ESTIMATORS = {
    "squared": sk.SparseParetoLinearRegression,
    "huber": sk.SparseParetoHuberRegression,
    "logistic": sk.SparseParetoLogisticRegression,
    "multinomial": sk.SparseParetoLogisticRegression,
    "ordinal": sk.SparseParetoOrdinalRegression,
    "poisson": sk.SparseParetoPoissonRegression,
    "tweedie": sk.SparseParetoTweedieRegression,
    "gamma": partial(sk.SparseParetoTweedieRegression, power=2),
    "cox": sk.SparseParetoCoxRegression,
}
#: Each loss has the first three, and those that list it.
DESIGNS = {
    "plain": ESTIMATORS,
    "weights": ESTIMATORS,
    "groups": ESTIMATORS,
    "overdispersed": ("squared", "huber", "poisson", "tweedie", "gamma"),
    "ties": ("cox",),
    "matched": ("cox",),
}


def draw(loss, design, n_rows, rng):
    """``X``, ``y`` and the other values by row."""
    groups, share = np.arange(n_rows) // ROWS_TO_A_GROUP, 0.4 * (design == "groups")
    X = rng.normal(size=(n_rows, 6))
    X[:, 2] = rng.random(n_rows) < 0.3
    by_row = {"sample_weight": rng.lognormal(0, 0.6, n_rows)} if design == "weights" else {}
    if design == "groups":
        X[:, 1], by_row["groups"] = rng.normal(size=n_rows)[groups], groups
    normal = share**0.5 * rng.normal(size=n_rows)[groups]
    levels = stats.norm.cdf(normal + (1 - share) ** 0.5 * rng.normal(size=n_rows))
    scores = X[:, :3] @ COEFS
    if loss == "cox":
        y, more = _survival(scores, levels, design, rng)
        return X, y, by_row | more
    if loss in ("poisson", "tweedie", "gamma"):
        by_row["offset"] = rng.uniform(-0.5, 0.5, n_rows)
        scores += by_row["offset"]
    return X, _targets(loss, scores, levels, design == "overdispersed", rng), by_row


def _targets(loss, scores, levels, is_overdispersed, rng):
    means, spread = np.exp(scores), np.exp(scores / 2) if is_overdispersed else 1
    if loss in ("squared", "huber"):
        return scores + spread * (stats.norm if loss == "squared" else stats.t(2)).ppf(levels)
    if loss == "logistic":
        return (levels < expit(scores)).astype(int)
    if loss == "ordinal":
        return np.digitize(scores + logit(levels), [-1, 0.5, 1.5])
    if loss == "multinomial":
        below = softmax(np.outer(scores, [-1, 0, 1]), axis=1).cumsum(axis=1)
        return (levels[:, None] > below[:, :2]).sum(axis=1)
    if loss == "gamma":
        shape = 0.7 if is_overdispersed else 3
        return stats.gamma.ppf(levels, shape) * means / shape
    counts = stats.nbinom(1.5, 1.5 / (1.5 + means)) if is_overdispersed else stats.poisson(means)
    claims = counts.ppf(levels)
    return claims if loss == "poisson" else rng.gamma(2 * claims) / 2


def _survival(scores, levels, design, rng):
    strata = np.arange(len(scores)) // 2 if design == "matched" else rng.integers(0, 3, len(scores))
    lives = -np.log(levels) / np.exp(scores + strata % 3 / 2)
    ends = rng.exponential(2, len(scores))
    if design == "ties":  # about a fifth of those at risk fail at each visit
        lives, ends = np.ceil(lives / 0.1), np.ceil(ends / 0.1)
    return np.column_stack([np.minimum(lives, ends), lives <= ends]), {"strata": strata}


def fitted(loss, design, rng):
    X, y, by_row = draw(loss, design, 2000, rng)
    model = ESTIMATORS[loss](s=3, n_points=10).fit(X, y, **by_row)
    assert model.support_[:3].all()
    return model


def coverage(loss, design, n_runs, n_rows=400):
    """For each of the three features."""
    rng = np.random.default_rng(0)
    model, covered = fitted(loss, design, rng), []
    truth = np.outer(COEFS, [-1, 0, 1] if loss == "multinomial" else [1])
    for _ in range(n_runs):
        X, y, by_row = draw(loss, design, n_rows, rng)
        table = model.interval_table(X, y, **by_row)
        lower, upper = (np.reshape(table[side], truth.shape) for side in ("lower", "upper"))
        covered.append((lower <= truth) & (truth <= upper))
    return np.mean(covered, axis=(0, 2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("losses", nargs="*", default=list(ESTIMATORS))
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=400)
    args = parser.parse_args()
    print("| Loss | Design | By row | By group | Flag |\n|---|---|---|---|---|")
    for loss in args.losses:
        for design in (name for name, losses in DESIGNS.items() if loss in losses):
            shares = (f"{each:.1%}" for each in coverage(loss, design, args.runs, args.rows))
            print("|", " | ".join([loss, design, *shares]), "|", flush=True)
