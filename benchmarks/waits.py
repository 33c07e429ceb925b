"""How long users wait for a fit, through each interface, on one thread.

    python benchmarks/waits.py [--data DIR] [--baseline CHECKOUT] [--peers] [--workers] [JOB ...]

Each job fits four fifths of its rows in a process of its own, and is scored on the rest, so that
speed cannot hide a worse model. DIR is as for speed.py, losses.py and long_tables.py.
"""

import argparse
import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import correlated_design, load_file, timed
from long_tables import flights, simulated
from scipy import sparse
from scipy.stats import gmean
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.preprocessing import scale
from speed import ames
from threadpoolctl import threadpool_limits

import skmosparse as sk

# The defaults are spelt out, so that a baseline with other defaults does the same job.
AUTO = {"s": "auto", "standardize": True}
Logistic = partial(sk.SparseParetoLogisticRegression, **AUTO)
Additive = partial(sk.SparseParetoAdditiveModel, handle_unknown="ignore")
Stable = sk.SparseParetoStabilitySelector
GRID, LARGEST_PEER_SIZE = range(1, 13), 40


def seeded(n, p, n_true):
    return correlated_design(n, p, rho=0.6, n_true=n_true)


def table(folder, name, *targets):
    frame = pd.read_csv(folder / "tables" / f"{name}.csv.gz")
    return frame.drop(columns=list(targets)), frame[list(targets)].to_numpy().squeeze()


def words(folder):
    with np.load(folder / "pcmac.npz") as data:
        return Logistic(), sparse.csr_array(data["X"].astype(float)), data["y"]


def one_hot(make, above_median, folder):
    X, y, params = ames(folder, above_median)
    return make(feature_groups=params["feature_groups"], **AUTO), X, y


def raw_classes(folder):
    frame, quantity = simulated(10_000, classes=False)[:2]
    return Additive(Logistic()), frame, pd.qcut(quantity, 5, labels=False)


def raw_wide(folder):
    X, y = seeded(800, 2000, 8)
    return Additive(Logistic()), pd.DataFrame(X).add_prefix("column "), y


#: Each gives a model, X and y.
WITHOUT_FILES = {
    "tall": lambda _: (Logistic(), *seeded(125_000, 100, 40)),
    "wide": lambda _: (Logistic(), *seeded(625, 10_000, 15)),
    "digits": lambda _: (Logistic(), *load_digits(return_X_y=True)),
    "folds": lambda _: (Logistic(selection="cv"), *seeded(5000, 200, 10)),
    "grid": lambda _: (GridSearchCV(Logistic(), {"s": GRID}), *seeded(5000, 200, 10)),
    "stability": lambda _: (Stable(Logistic(s=12)), *seeded(5000, 200, 10)),
    "raw-classes": raw_classes,
    "raw-wide": raw_wide,
}
JOBS = {
    **WITHOUT_FILES,
    "spambase": lambda folder: (Logistic(), *load_file(folder / "spambase.npz")),
    "words": words,
    "one-hot-price": partial(one_hot, sk.SparseParetoLinearRegression, False),
    "one-hot-median": partial(one_hot, sk.SparseParetoLogisticRegression, True),
    "raw-flights": lambda folder: (
        Additive(Logistic(), interactions="auto"),
        *flights(folder, 125_000)[:2],
    ),
    "raw-counts": lambda folder: (
        Additive(sk.SparseParetoPoissonRegression(**AUTO), interactions="auto"),
        *table(folder, "randhie", "mdvis"),
    ),
    "raw-survival": lambda folder: (
        Additive(sk.SparseParetoCoxRegression(**AUTO)),
        *table(folder, "ovarian", "time", "event"),
    ),
    "raw-stability": lambda folder: (Stable(Additive(Logistic(s=4))), *flights(folder, 2500)[:2]),
    "card": lambda folder: (sk.SparseParetoScorecard(s=8), *flights(folder, 125_000)[:2]),
}
WITH_A_PEER = ("tall", "wide", "digits", "spambase", "grid")


def abess_like(model, y):
    import abess

    kind = abess.LogisticRegression if y.max() == 1 else abess.MultinomialRegression
    if isinstance(model, GridSearchCV):
        return GridSearchCV(kind(), {"support_size": [[s] for s in GRID]}, scoring="accuracy")
    return kind(support_size=range(LARGEST_PEER_SIZE + 1))


def run_here(job, folder, mode):
    model, X, y = JOBS[job](folder)
    params = {}
    if mode == "peer":  # its own scaling refuses a constant column
        model, X, params = abess_like(model, y), scale(X), {"is_normal": False}
    elif mode == "workers":
        names = [name for name in model.get_params() if name.endswith("n_jobs")]
        model.set_params(**dict.fromkeys(names[-1:], 2))
    X, unseen, y, truth = train_test_split(X, y, test_size=0.2, random_state=0)
    with threadpool_limits(1):
        seconds = timed(model.fit, X, y, **params)[1]
    return seconds, model.score(unseen, truth) if hasattr(model, "score") else np.nan


def run_apart(job, folder, mode="alone", checkout=Path(__file__).parents[1]):
    command = [sys.executable, __file__, job, "--data", str(folder), "--mode", mode]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output(command, env=environment))


def report(job, args):
    """Print one line, and return how many times as quick as the baseline the job was."""
    (seconds, score), gain = run_apart(job, args.data), np.nan
    line = f"{job:14} {seconds:6.2f} s, score {score:.3f}"
    if args.baseline:
        before, its_score = run_apart(job, args.data, checkout=args.baseline)
        gain = before / seconds
        line += f"; baseline {before:.2f} s, score {its_score:.3f}, a gain of {gain:.1f}"
    if args.peers and job in WITH_A_PEER:
        line += f"; {seconds / run_apart(job, args.data, 'peer')[0]:.2f} of abess's time"
    if args.workers:
        line += f"; two workers gain {seconds / run_apart(job, args.data, 'workers')[0]:.2f}"
    print(line, flush=True)
    return gain


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--data", type=Path, default=Path(), help="a folder with the real data")
    parser.add_argument("--baseline", type=Path, help="a checkout of another version")
    parser.add_argument("--peers", action="store_true", help="time abess too")
    parser.add_argument("--workers", action="store_true", help="time n_jobs=2 too")
    parser.add_argument("--mode", help=argparse.SUPPRESS)
    args = parser.parse_args()
    available = JOBS if (args.data / "tables").exists() else WITHOUT_FILES
    if unknown := set(args.jobs) - set(available):
        parser.error(f"unknown jobs, or ones that need --data: {sorted(unknown)}")
    if args.mode:
        print(json.dumps(run_here(args.jobs[0], args.data, args.mode)))
        return
    gains = [report(job, args) for job in args.jobs or available]
    if args.baseline:
        print(f"The geometric mean of the gains is {gmean(gains):.2f}.")


if __name__ == "__main__":
    main()
