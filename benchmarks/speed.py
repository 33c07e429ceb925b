"""The fits at which users wait, on one thread: alone, or beside another version of skmosparse.

    python benchmarks/speed.py [--baseline CHECKOUT] [--data DIR] [CASE ...]

Each fit runs in a process of its own. The objectives are the least ``loss + alpha/2·‖w‖²`` of any
support of the front, refitted exactly by this version at 11 penalties. So the fits have
``standardize=False``, which also keeps them alike across versions.
"""

import argparse
import os
import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import ALPHAS, correlated_design, load_file, our_estimator, refit_path, timed
from scaling import sparse_design
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits


def from_file(folder, name, target, s):
    return *load_file(folder / f"{name}.npz", target), {"s": s}


def many_classes(folder, n_classes):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 30))
    scores = X @ rng.normal(scale=0.5, size=(30, n_classes)) + rng.gumbel(size=(2000, n_classes))
    return X, scores.argmax(axis=1), {"s": 10}


def ames(folder, above_median):
    table = pd.read_csv(folder / "tables" / "ames.csv.gz")
    price = np.log(table.pop("price").to_numpy())
    numbers = table.select_dtypes("number")
    levels = pd.get_dummies(table.drop(columns=numbers.columns).fillna("none"), prefix_sep="=")
    X = np.hstack([scale(numbers.fillna(numbers.median())), levels.to_numpy(float)])
    groups = [name.split("=")[0] for name in [*numbers.columns, *levels.columns]]
    y = (price > np.median(price)).astype(int) if above_median else scale(price)
    return X, y, {"s": 10, "feature_groups": groups}


CASES = {
    "optdigits": partial(from_file, name="optdigits", target="digit", s=12),
    "khan": partial(from_file, name="khan", target="y", s=10),
    "20-classes": partial(many_classes, n_classes=20),
    "40-classes": partial(many_classes, n_classes=40),
    "ames-price": partial(ames, above_median=False),
    "ames-median": partial(ames, above_median=True),
    "million": lambda _: (*correlated_design(1_000_000, 100), {"s": 10}),
    "sparse": lambda _: (*sparse_design(100_000, 1_000_000, 10_000_000, False), {"s": 10}),
}
NEED_DATA = ("optdigits", "khan", "ames-price", "ames-median")


def fit_here(case, folder):
    """Write the seconds and the supports to standard output."""
    X, y, params = CASES[case](folder)
    with threadpool_limits(1):
        model, seconds = timed(our_estimator(y, standardize=False, **params).fit, X, y)
        if seconds < 3:
            seconds = min(seconds, timed(model.fit, X, y)[1])
    features = model.front_table()["features"]
    supports = {tuple(int(name[1:]) for name in names) for names in features if names}
    pickle.dump((seconds, supports), sys.stdout.buffer)


def fit_elsewhere(case, folder, source):
    command = [sys.executable, __file__, "--worker", "--data", folder, case]
    environment = {**os.environ, "PYTHONPATH": str(source)}
    return pickle.loads(subprocess.check_output(command, env=environment))


def refitted(X, y, support):
    A = X[:, list(support)]
    A = A.toarray() if sparse.issparse(A) else A
    if y.dtype.kind == "f" or y.max() == 1:
        return refit_path(A, y, range(len(support)))
    model, values = LogisticRegression(solver="newton-cg", tol=1e-6, warm_start=True), []
    for alpha in ALPHAS:
        model.set_params(C=1 / (alpha * len(y))).fit(A, y)
        values.append(
            log_loss(y, model.predict_proba(A)) + alpha * np.square(model.coef_).sum() / 2
        )
    return values


def compare(case, folder, baseline):
    seconds, ours = fit_elsewhere(case, folder, Path(__file__).parents[1])
    if baseline is None:
        print(f"{case:12} {seconds:6.2f} s", flush=True)
        return
    old_seconds, old = fit_elsewhere(case, folder, baseline)
    worst = 0.0
    if old - ours:
        X, y, _ = CASES[case](folder)
        paths = {support: refitted(X, y, support) for support in ours | old}
        new_values, old_values = (np.min([paths[J] for J in each], axis=0) for each in (ours, old))
        worst = (new_values / old_values).max() - 1
    print(
        f"{case:12} {old_seconds:6.2f} s -> {seconds:5.2f} s, {old_seconds / seconds:4.1f} times "
        f"as fast; objectives at worst {worst:+.3%}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--baseline", type=Path, help="a checkout of the other version")
    parser.add_argument("--data", type=Path, default=Path(), help="a folder with the real data")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"unknown cases: {sorted(unknown)}")
    if args.worker:
        return fit_here(args.cases[0], args.data)
    has_data = (args.data / "khan.npz").exists()
    for case in args.cases or [case for case in CASES if has_data or case not in NEED_DATA]:
        compare(case, args.data, args.baseline)


if __name__ == "__main__":
    main()
