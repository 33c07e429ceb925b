"""How long s="auto" takes on one thread, beside a fit at the size that it chose and abess's path.

    python benchmarks/waits.py [--data DIR] [--no-abess] [CASE ...]

To time another version, put its checkout on PYTHONPATH. DIR is as for speed.py and losses.py.
"""

import argparse
from functools import partial
from pathlib import Path

import abess
import pandas as pd
from common import correlated_design, load_file, our_estimator, timed
from losses import encoded
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.preprocessing import scale
from speed import ames
from threadpoolctl import threadpool_limits

from skmosparse import SparseParetoCoxRegression, SparseParetoLogisticRegression

AUTO = SparseParetoLogisticRegression("auto")
LARGEST_PEER_SIZE = 40


def digits(folder):
    X, y = load_digits(return_X_y=True)
    return AUTO, scale(X), y


def seeded(n, p, n_true, folder):
    return AUTO, *correlated_design(n, p, rho=0.6, n_true=n_true)


def from_file(name, folder):
    return AUTO, *load_file(folder / f"{name}.npz")


def ames_groups(above_median, folder):
    X, y, params = ames(folder, above_median)
    return our_estimator(y, "auto", feature_groups=params["feature_groups"]), X, y


def ovarian(folder):
    table, targets = pd.read_csv(folder / "tables/ovarian.csv.gz"), ["time", "event"]
    y = table[targets].to_numpy(float)
    return SparseParetoCoxRegression("auto"), encoded(table, targets), y


WITHOUT_FILES = {
    "digits": digits,
    "tall": partial(seeded, 100_000, 100, 40),
    "square": partial(seeded, 10_000, 500, 30),
    "wide": partial(seeded, 500, 10_000, 15),
}
CASES = {
    **WITHOUT_FILES,
    **{name: partial(from_file, name) for name in ("spambase", "pcmac", "khan")},
    "ames": partial(ames_groups, True),
    "ames-price": partial(ames_groups, False),
    "ovarian": ovarian,
}


def report(case, folder, with_abess):
    template, X, y = CASES[case](folder)
    model, seconds = timed(clone(template).fit, X, y)
    alone = timed(clone(template).set_params(s=model.s_).fit, X, y)[1]
    line = f"{case:9} {seconds:6.1f} s; size {model.s_:3}, alone {alone:5.1f} s"
    if with_abess and y.ndim == 1 and model.feature_groups is None:
        kind = abess.LogisticRegression if y.max() == 1 else abess.MultinomialRegression
        path = kind(support_size=range(LARGEST_PEER_SIZE + 1))
        line += f"; abess {timed(path.fit, X, y, is_normal=False)[1]:5.1f} s"
    print(line, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--data", type=Path, help="a folder with the real data")
    parser.add_argument("--no-abess", action="store_true")
    args = parser.parse_args()
    available = CASES if args.data else WITHOUT_FILES
    if unknown := set(args.cases) - set(available):
        parser.error(f"unknown cases, or ones that need --data: {sorted(unknown)}")
    with threadpool_limits(1):
        for case in args.cases or available:
            report(case, args.data, not args.no_abess)


if __name__ == "__main__":
    main()
