"""Simulate what the additive model's terms promise: of covariates, bands, noise and pairs.

python benchmarks/terms.py [proxies] [bands] [noise] [pairs] [--seeds N]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

import skmosparse as sk

ESTIMATORS = {
    "squared": sk.SparseParetoLinearRegression,
    "logistic": sk.SparseParetoLogisticRegression,
    "poisson": sk.SparseParetoPoissonRegression,
    "tweedie": sk.SparseParetoTweedieRegression,
    "cox": sk.SparseParetoCoxRegression,
}


def additive(loss, adjust_for=None, always_include=None, **options):
    estimator = ESTIMATORS[loss](n_points=20, adjust_for=adjust_for, always_include=always_include)
    return sk.SparseParetoAdditiveModel(estimator, **options)


def response(loss, scores, rng):
    if loss == "squared":
        return rng.normal(scores)
    if loss == "logistic":
        return rng.binomial(1, expit(scores))
    if loss == "cox":
        lives = rng.exponential(np.exp(-scores))
        return np.column_stack([np.minimum(lives, 2), lives < 2])
    counts = rng.poisson(np.exp(scores))
    return counts if loss == "poisson" else rng.gamma(2 * counts + 1e-300, 0.5) * (counts > 0)


def noise_table(n_rows, n_columns, rng):
    return pd.DataFrame(rng.normal(size=(n_rows, n_columns))).add_prefix("x")


def in_levels(values, n_levels):
    """Text that names each value's stretch, and an effect that is the same within a stretch."""
    codes = (n_levels * expit(1.7 * values)).astype(int)
    return [f"level {k}" for k in codes], np.sqrt(2) * np.sin(codes**2)


def fewer(seeds, n_rows):
    """Large tables are slow, and vary less."""
    return seeds if n_rows < 20_000 else seeds[: max(len(seeds) // 5, 2)]


def proxies(seeds):
    """The share of samples in which a noisy copy of a covariate's effect is chosen."""
    shapes = {
        "logarithmic": lambda u: (np.exp(1.2 * u), u),
        "U-shaped": lambda u: (u, u**2 / 2 - 0.5),
        "seasonal": lambda u: (expit(1.7 * u), np.sin(6 * np.pi * expit(1.7 * u))),
        "many levels": lambda u: in_levels(u, len(u) // 8),
    }
    rows = []
    for loss in ("squared", "logistic"):
        for name, shape in shapes.items():
            for n_rows in (500, 3000, 20_000):
                for seed in fewer(seeds, n_rows):
                    rng = np.random.default_rng([seed, n_rows, len(name)])
                    covariate, effect = shape(rng.normal(size=n_rows))
                    proxy = rng.normal(effect, 0.3)
                    frame = noise_table(n_rows, 3, rng).assign(covariate=covariate, proxy=proxy)
                    model = additive(loss, ["covariate"]).fit(frame, response(loss, effect, rng))
                    rows.append((loss, name, n_rows, model.support_[-1]))
    found = pd.DataFrame(rows, columns=["loss", "effect", "rows", "chosen"])
    print(found.pivot_table("chosen", ["loss", "effect"], "rows"))


def coverage(loss, n_rows, kind, rng):
    frame = noise_table(n_rows, 4, rng)
    params, shared = {}, 0
    if kind == "groups":  # a subject has its own level, and nearly its own x0
        params["groups"] = subjects = np.arange(n_rows) // 8
        frame["x0"] = 0.3 * frame["x0"] + rng.normal(size=n_rows)[subjects]
        shared = rng.normal(0, 0.5, n_rows)[subjects]
    if kind == "weights":
        params["sample_weight"] = rng.uniform(0.2, 3, n_rows)
    truths = {"x0": np.sin(1.5 * frame["x0"]), "x1": 0.6 * np.abs(frame["x1"])}
    y = response(loss, sum(truths.values()).to_numpy() + shared - 0.5, rng)
    model = additive(loss).fit(frame, y, **params)
    for name, truth in truths.items():
        if model.support_[frame.columns.get_loc(name)]:
            table = model.shape_table(name, frame, y, **params)
            lower, upper = (
                np.interp(frame[name], table["value"], table[k]) for k in ("lower", "upper")
            )
            centred = truth - np.average(truth, weights=params.get("sample_weight"))
            yield np.mean((lower <= centred) & (centred <= upper))


def coverage_beside_a_pair(loss, n_rows, rng):
    """Of the pair, and of a pinned treatment that goes with a curved column."""
    frame = pd.DataFrame(rng.uniform(-1.7, 1.7, (n_rows, 3))).add_prefix("x")
    frame["treated"] = treated = rng.random(n_rows) < expit(frame["x2"])
    scores = np.sin(1.5 * frame["x0"]) * frame["x1"] / 2 + np.tanh(frame["x2"]) + 0.3 * treated
    y = response(loss, scores.to_numpy() - 0.5, rng)
    model = additive(loss, None, ["treated", "x2"], interactions=[("x0", "x1")]).fit(frame, y)
    cells, arms = (pd.DataFrame(model.shape_table(k, frame, y)) for k in (("x0", "x1"), "treated"))
    first = np.sin(1.5 * cells["value"]) - np.sin(1.5 * frame["x0"]).mean()
    truth = first * (cells["second_value"] - frame["x1"].mean()) / 2
    yield "pair", cells["share"] @ truth.between(cells["lower"], cells["upper"])
    yield "treatment", float(arms["lower"][1] <= 0.3 * (1 - treated.mean()) <= arms["upper"][1])


def bands(seeds):
    """The share of the rows at which a 95% band covers the true term."""
    sizes, rows = (300, 3000, 100_000), []
    for loss in ESTIMATORS:
        for kind, n_rows in [*(("curve", k) for k in sizes), ("weights", 1000), ("groups", 1000)]:
            for rng in map(np.random.default_rng, fewer(seeds, n_rows)):
                rows += [(loss, kind, n_rows, k) for k in coverage(loss, n_rows, kind, rng)]
        for n_rows in sizes:
            for rng in map(np.random.default_rng, fewer(seeds, n_rows)):
                found = coverage_beside_a_pair(loss, n_rows, rng)
                rows += [(loss, kind, n_rows, share) for kind, share in found]
    found = pd.DataFrame(rows, columns=["loss", "term", "rows", "covered"])
    print(found.pivot_table("covered", ["term", "rows"], "loss", margins=True).round(3))


def noise(seeds):
    """The share of tables of noise, skewed or with long-tailed text or codes, that get no model."""
    for loss in ESTIMATORS:
        empty = []
        for seed in seeds:
            rng = np.random.default_rng(seed)
            frame = noise_table(800, 6, rng).assign(
                skewed=rng.lognormal(0, 1.5, 800),
                tied=rng.exponential(size=800) * rng.integers(0, 2, 800),
                text=[f"level {k}" for k in rng.zipf(1.3, 800)],
                wide=[f"level {k}" for k in rng.integers(0, 250, 800)],
                code=rng.integers(0, 150, 800),
            )
            y = response(loss, np.zeros(800), rng)
            empty.append(not additive(loss, interactions="auto").fit(frame, y).support_.any())
        print(f"{loss}: {np.mean(empty):.0%} empty")


def pairs(seeds):
    """The share of tables that get a pair: where none acts, and where one of six errors does."""
    for loss in ESTIMATORS:
        found = []
        for seed in seeds:
            rng = np.random.default_rng(seed)
            frame = noise_table(2000, 7, rng) + 0.6 * rng.normal(size=(2000, 1))
            frame["text"] = rng.choice(list("abcde"), 2000)
            scores = np.sin(1.5 * frame["x0"]) + 0.4 * (frame["x1"] - frame["x2"].abs())
            scores += 0.3 * frame["x3"] + (frame["text"] == "a")
            # The noise of a score, for one row, is about this under each loss.
            noise_of_a_row = {"logistic": 2.3, "cox": 1.15}.get(loss, 1)
            product = frame["x1"] * frame["x3"]
            alone = np.vander(frame["x1"], 3), np.vander(frame["x3"], 3)[:, :2]
            unexplained = np.linalg.lstsq(np.hstack(alone), product, rcond=None)[1][0]
            planted = 6 * noise_of_a_row * product / np.sqrt(unexplained)
            models = (
                additive(loss, interactions="auto").fit(frame, response(loss, own.to_numpy(), rng))
                for own in (scores, scores + planted)
            )
            none, one = (model.terms_ for model in models)
            found.append((any(len(term) == 2 for term in none), ("x1", "x3") in one))
        print(
            "{}: a false pair in {:.0%}, the true one in {:.0%}".format(
                loss, *np.mean(found, axis=0)
            )
        )


def main():
    tasks = {task.__name__: task for task in (proxies, bands, noise, pairs)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", default=list(tasks), help=", ".join(tasks))
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    warnings.simplefilter("error")
    with threadpool_limits(1):
        for name in args.tasks:
            tasks[name](range(args.seeds))


if __name__ == "__main__":
    main()
