"""Stability selection beside ipss, its p-values on noise, and how soon ``alternatives`` is proven.

    python benchmarks/explaining.py [stability] [noise] [alternatives --data DIR] [--seeds N]

The designs are those of ``choice.py``, and DIR is as for ``certificates.py``. Seconds are of CPU.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from certificates import fits, header, row
from choice import DESIGNS, simulated
from common import is_regression, our_estimator
from threadpoolctl import threadpool_limits

from skmosparse import SparseParetoStabilitySelector

#: A half holds so many features, or a third of the columns if that is fewer.
SIZE = 12
TABLES = ("heart", "diabetes64", "communities", "colon", "riboflavin", "spambase")


def cpu_timed(function, *args):
    start = time.process_time()
    return function(*args), time.process_time() - start


def problems(designs, n_seeds):
    """Yield the training rows and the true support of each design, for both losses."""
    for design in designs:
        for regression in (True, False):
            for seed in range(n_seeds):
                case = simulated(design, regression, seed)
                yield case.X[: case.n_train], case.y[: case.n_train], case.truth


def our_selector(X, y):
    estimator = our_estimator(y, min(SIZE, X.shape[1] // 3))
    return SparseParetoStabilitySelector(estimator, max_false=1).fit(X, y)


def stability(cases):
    """True and false features, and seconds, as means over the cases."""
    from ipss import ipss

    def by_ipss(X, y):
        np.random.seed(0)  # noqa: NPY002  It draws its halves from the global state.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ipss(X, y, selector="l1", target_fp=1)["selected_features"]

    methods = {"ours": lambda X, y: our_selector(X, y).get_support(indices=True), "ipss": by_ipss}
    records = []
    for X, y, truth in cases:
        loss = "squared" if is_regression(y) else "logistic"
        for method, select in methods.items():
            kept, seconds = cpu_timed(select, X, y)
            true = truth[np.array(kept, dtype=int)].sum()
            records.append((loss, truth.any(), method, true, len(kept) - true, seconds))
    table = pd.DataFrame(records, columns=["loss", "signal", "method", "true", "false", "seconds"])
    for keys in (["loss", "signal"], ["loss"], []):
        print(table.groupby([*keys, "method"])[["true", "false", "seconds"]].mean().round(2), "\n")


def noise(cases):
    selectors = [our_selector(X, y) for X, y, _ in cases]
    least = np.array([selector.pvalues_.min() for selector in selectors])
    kept = np.mean([selector.get_support().sum() for selector in selectors])
    print(f"Some p-value is under 0.05 in {(least < 0.05).sum()} of {len(least)} runs on noise.")
    print(f"The least is {least.min():.2g}, and {kept:.2f} features are kept on average.")


def alternatives(folder):
    header("data", "supports", "complete", "seconds", "seconds for the feature table")
    for name, model, X, y in fits(folder, TABLES, [5]):
        found, seconds = cpu_timed(model.alternatives, X, y)
        for_table = cpu_timed(model.feature_table, X, y)[1]
        row(name, len(found.losses), found.complete, f"{seconds:.2f}", f"{for_table:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["stability", "noise", "alternatives"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    if "alternatives" in args.parts and args.data is None:
        parser.error("alternatives needs --data")
    with threadpool_limits(1):
        if "stability" in args.parts:
            stability(problems(DESIGNS, args.seeds))
        if "noise" in args.parts:
            noise(problems([design for design in DESIGNS if not design.n_true], args.seeds))
        if "alternatives" in args.parts:
            alternatives(args.data)


if __name__ == "__main__":
    main()
