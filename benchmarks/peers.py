"""Compare the supports and the times of skmosparse and its peers, on one thread.

    python benchmarks/peers.py [--data DIR] [--best-known FILE] [--methods ...] [--output DIR]

Every method's supports are refitted exactly at 11 penalties, so that only their choice is judged.
"""

import argparse
import importlib
import json
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import (
    ALPHAS,
    abess_supports,
    correlated_design,
    is_regression,
    load_folder,
    our_supports,
    refit_path,
    timed,
)
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from sklearn import datasets
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import LogisticRegression, Ridge, lasso_path
from sklearn.preprocessing import scale
from sklearn.svm import l1_min_c
from threadpoolctl import threadpool_limits

SIZES = (2, 5, 8, 12, 20)
HIT = 1e-4
OURS = "skmosparse"


def l0learn_supports(X, y, s):
    import fastsparsegams

    # It scales columns to unit length, which makes its gamma half of our alpha.
    model = fastsparsegams.fit(
        X,
        y if is_regression(y) else 2.0 * y - 1,
        loss="SquaredError" if is_regression(y) else "Logistic",
        penalty="L0L2",
        algorithm="CDPSI",
        max_support_size=s,
        num_gamma=len(ALPHAS),
        gamma_max=ALPHAS[0] / 2,
        gamma_min=ALPHAS[-1] / 2,
    )
    return {tuple(np.flatnonzero(w)) for path in model.coeffs for w in path.toarray().T}


def l1_supports(X, y, s):
    if is_regression(y):
        return {tuple(np.flatnonzero(w)) for w in lasso_path(X - X.mean(axis=0), y)[1].T}
    lasso = {"penalty": "l1"} if LogisticRegression().penalty == "l2" else {"l1_ratio": 1}
    supports = set()
    for C in l1_min_c(X, y, loss="log") * np.logspace(0, 3, 60):
        model = LogisticRegression(C=C, solver="liblinear", random_state=0, **lasso).fit(X, y)
        if np.count_nonzero(model.coef_) > s:
            break
        supports.add(tuple(np.flatnonzero(model.coef_)))
    return supports


def forward_supports(X, y, s):
    """Forward selection by training loss, which is what is judged. It is too slow for much data."""
    if X.size > 20_000:
        return None
    rows = np.arange(len(y))
    selector = SequentialFeatureSelector(
        Ridge() if is_regression(y) else LogisticRegression(),
        n_features_to_select=s,
        scoring="neg_mean_squared_error" if is_regression(y) else "neg_log_loss",
        cv=[(rows, rows)],
    )
    return {tuple(selector.fit(X, y).get_support(indices=True))}


METHODS = {
    "abess": abess_supports,
    OURS: our_supports,
    f"{OURS}-1": partial(our_supports, n_starts=1),
    f"{OURS}-100": partial(our_supports, n_starts=100),
    "L0Learn": l0learn_supports,
    "L1-path": l1_supports,
    "forward": forward_supports,
}


def bundled_data():
    cancer, digits = datasets.load_breast_cancer(), datasets.load_digits()
    diabetes = datasets.load_diabetes()
    i, j = np.triu_indices(10, 1)
    products = np.hstack([diabetes.data, diabetes.data[:, i] * diabetes.data[:, j]])
    return {
        "cancer": (scale(cancer.data), cancer.target),
        "digits": (scale(digits.data[:, digits.data.std(axis=0) > 0]), digits.target // 5),
        "correlated": correlated_design(500, 100, rho=0.9),
        "diabetes": (scale(products), scale(diabetes.target)),
        "correlated-regression": correlated_design(300, 100, rho=0.9, regression=True),
        "correlated-wide": correlated_design(100, 1000),
    }


def compare(name, X, y, methods, best_known, repeats):
    """Yield a row for each method, size and penalty."""
    path = cache(partial(refit_path, X, y))
    family = (
        "wide" if X.shape[1] > len(y) else "regression" if is_regression(y) else "classification"
    )
    for s in (s for s in SIZES if s < X.shape[1]):
        values, seconds = {}, {}
        for turn in range(repeats):
            for method in methods:
                if turn and seconds.get(method, np.inf) > 1:
                    continue
                supports, took = timed(METHODS[method], X, y, s)
                if supports is not None:
                    seconds[method] = min(took, seconds.get(method, np.inf))
                    values[method] = np.min(
                        [path(J) for J in {(), *supports} if len(J) <= s], axis=0
                    )
        best = np.array(best_known.get(name, {}).get(str(s), np.min(list(values.values()), axis=0)))
        for method, found in values.items():
            gaps = (found - best) / np.minimum(best, path(()) - best)
            case = {"family": family, "data": name, "method": method, "s": s}
            times = {"seconds": seconds[method], "ratio": seconds[method] / seconds["abess"]}
            for alpha, value, gap in zip(ALPHAS, found, gaps, strict=True):
                yield {**case, **times, "alpha": alpha, "objective": value, "gap": gap}


def summarise(rows, by):
    return rows.groupby([by, "method"], sort=False).agg(
        sets=("data", "nunique"),
        hits=("gap", lambda gaps: 100 * (gaps <= HIT).mean()),
        mean_gap=("gap", lambda gaps: 100 * gaps.clip(lower=0).mean()),
        records=("gap", lambda gaps: (gaps < -HIT).sum()),
        time=("ratio", lambda ratios: np.exp(np.log(ratios).mean())),
    )


def draw(summary, path):
    families = summary.index.unique("family")
    figure = Figure(figsize=(3.6 * len(families), 4), layout="constrained")
    panels = figure.subplots(1, len(families), sharey=True, squeeze=False)[0]
    legend = {}
    for ax, family in zip(panels, families, strict=True):
        for method, row in summary.loc[family].iterrows():
            k = list(METHODS).index(method)
            (legend[method],) = ax.plot(
                row.time, row.hits, "so<>DvP"[k], color=f"C{k}", markersize=8
            )
        ax.set(title=family, xscale="log", xlabel="time, as a multiple of abess's", ylim=(-3, 103))
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.grid(alpha=0.3)
    panels[0].set_ylabel("best-known values reached (%)")
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=len(legend), frameon=False
    )
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="a folder of .npz files with X, y and numeric")
    parser.add_argument("--best-known", type=Path, help="JSON: {name: {s: [11 objectives]}}")
    parser.add_argument("--only", nargs="+", help="names of data sets")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--repeats", type=int, default=3, help="timings to take the least of")
    parser.add_argument("--output", type=Path, default=Path("build/peers"))
    args = parser.parse_args()

    data = load_folder(args.data) if args.data else bundled_data()
    data = {name: (X, y) for name, (X, y) in data.items() if is_regression(y) or y.max() == 1}
    best_known = json.loads(args.best_known.read_text()) if args.best_known else {}
    methods = list(dict.fromkeys(["abess", *args.methods]))
    # A library's threads can be limited only once it is loaded.
    importlib.import_module("abess")
    if "L0Learn" in methods:
        importlib.import_module("fastsparsegams")

    found = []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="sklearn|abess|fastsparsegams")
        for name in args.only or best_known or data:
            found += compare(name, *data[name], methods, best_known, args.repeats)
    rows = pd.DataFrame(found)
    args.output.mkdir(parents=True, exist_ok=True)
    rows.to_csv(args.output / "peers.csv", index=False)
    for by in ("data", "family"):
        print(summarise(rows, by).round(3).to_string(), end="\n\n")
    draw(summarise(rows, "family"), args.output / "peers.png")


if __name__ == "__main__":
    main()
