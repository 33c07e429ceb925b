"""Score the additive model on raw tables, beside explainable boosting and tuned LightGBM.

    python benchmarks/raw_tables.py --data DIR [--large] [--methods ...]
    python benchmarks/raw_tables.py --scaling

DIR/tables holds each of `SMALL` and `LARGE` as NAME.csv.gz, with that target. The loss is on unseen
rows, as a share of the empty model's. With --scaling it times a seeded table, at ten times the rows
and the columns too.
"""

import argparse
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import is_regression, our_estimator, timed
from sklearn.metrics import log_loss, mean_squared_error
from threadpoolctl import threadpool_limits

from skmosparse import SparseParetoAdditiveModel

SMALL = {
    "credit": "Status",
    "hmda": "deny",
    "benefits": "ui",
    "juice": "Purchase",
    "ames": "price",
    "concrete": "compressive_strength",
    "deliveries": "time_to_delivery",
    "check_times": "check_time",
    "sacramento": "price",
    "diamonds": "price",
    "auto": "mpg",
    "births": "weight",
}
LARGE = {
    **dict.fromkeys(["colleges", "crashes", "hours", "lab_times"], "target"),
    **dict.fromkeys(["wages", "storms", "computers"], "target"),
    "flights": "late",
}
FITTED_AS_LOGARITHMS = ("ames", "check_times", "sacramento", "diamonds")
MOST_ROWS = 40_000


def read(folder, name, target):
    frame = pd.read_csv(folder / "tables" / f"{name}.csv.gz", nrows=MOST_ROWS)
    y = frame.pop(target)
    if y.nunique() == 2:
        return frame, pd.factorize(y, sort=True)[0]
    return frame, np.log(y.to_numpy(float)) if name in FITTED_AS_LOGARITHMS else y.to_numpy(float)


def splits(folder, large=False):
    """Each table's name, training frame and targets, and unseen frame and targets."""
    targets, n_splits, most_training_rows = (LARGE, 1, MOST_ROWS) if large else (SMALL, 2, 2500)
    for name, target in targets.items():
        frame, y = read(folder, name, target)
        for seed in range(n_splits):
            order = np.random.default_rng(seed).permutation(len(y))
            train, test = np.split(order, [min(int(0.7 * len(y)), most_training_rows)])
            yield name, frame.iloc[train], y[train], frame.iloc[test], y[test]


def loss_share(model, y, unseen, y_unseen):
    if is_regression(y):
        loss, predicted = mean_squared_error, model.predict(unseen)
    else:
        loss, predicted = log_loss, model.predict_proba(unseen)[:, 1]
    return loss(y_unseen, predicted) / loss(y_unseen, np.full(len(y_unseen), y.mean()))


def explainable_boosting(y):
    from interpret import glassbox

    kind = "Regressor" if is_regression(y) else "Classifier"
    return getattr(glassbox, f"ExplainableBoosting{kind}")(outer_bags=2, n_jobs=1)


class TunedLightGBM:
    """Four folds choose 4 or 16 leaves, and the rounds. With `s`, it keeps the best columns."""

    def __init__(self, s=None):
        self.s = s

    def _tuned(self, frame, y):
        import lightgbm

        options = {
            "objective": "regression" if is_regression(y) else "binary",
            "learning_rate": 0.04,
            "feature_fraction": 0.6,
            "bagging_fraction": 0.8,
            "bagging_freq": 1,
            "min_data_in_leaf": 10,
            "num_threads": 1,
            "verbose": -1,
        }
        trials = []
        for own in ({**options, "num_leaves": leaves} for leaves in (4, 16)):
            stop = [lightgbm.early_stopping(50, verbose=False)]
            folds = {"nfold": 4, "stratified": not is_regression(y), "callbacks": stop}
            losses = next(
                iter(lightgbm.cv(own, lightgbm.Dataset(frame, y), 2000, **folds).values())
            )
            trials.append((losses[-1], len(losses), own))
        _, n_rounds, best = min(trials, key=lambda trial: trial[0])
        return lightgbm.train(best, lightgbm.Dataset(frame, y), n_rounds)

    def fit(self, frame, y):
        self.support_, self.trees_ = np.ones(frame.shape[1], dtype=bool), self._tuned(frame, y)
        if self.s is not None:
            self.support_[np.argsort(-self.trees_.feature_importance("gain"))[self.s :]] = False
            self.trees_ = self._tuned(frame.loc[:, self.support_], y)
        return self

    def predict(self, frame):
        return self.trees_.predict(frame.loc[:, self.support_])

    def predict_proba(self, frame):
        risks = self.predict(frame)
        return np.column_stack([1 - risks, risks])


METHODS = {
    "curves": lambda y: SparseParetoAdditiveModel(our_estimator(y, "auto")),
    "pairs": lambda y: SparseParetoAdditiveModel(our_estimator(y, "auto"), interactions="auto"),
    "tolerant": lambda y: SparseParetoAdditiveModel(
        our_estimator(y, "auto", size_tolerance=0.01), interactions="auto"
    ),
    "five": lambda y: SparseParetoAdditiveModel(our_estimator(y, 5), interactions="auto"),
    "lines": lambda y: SparseParetoAdditiveModel(our_estimator(y, "auto"), curves=False),
    "ebm": explainable_boosting,
    "lightgbm": lambda y: TunedLightGBM(),
    "lightgbm_five": lambda y: TunedLightGBM(5),
}


def with_categories(frame, unseen):
    """Boosted trees take text only as categories."""
    frames = [frame.copy(), unseen.copy()]
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        levels = frame[name].value_counts().index
        for each in frames:
            each[name] = pd.Categorical(each[name].where(each[name].isin(levels)), levels)
    return frames


def compare(folder, methods, large):
    rows = []
    for name, frame, y, unseen, y_unseen in splits(folder, large):
        for method in methods:
            X, X_unseen = (
                with_categories(frame, unseen) if "lightgbm" in method else (frame, unseen)
            )
            model, seconds = timed(METHODS[method](y).fit, X, y)
            n_used = np.sum(getattr(model, "support_", frame.shape[1]))
            rows.append((name, method, loss_share(model, y, X_unseen, y_unseen), n_used, seconds))
    table = pd.DataFrame(rows, columns=["table", "method", "loss", "columns", "seconds"])
    print(
        table.pivot_table(["loss", "seconds"], "table", "method", sort=False).round(3).to_string()
    )
    print(table.drop(columns="table").groupby("method", sort=False).mean().round(4))


def seeded_table(n_rows, n_columns):
    """Every fourth column is text, and one is an identifier. Four carry the signal."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_columns))
    signal = np.sin(2 * X[:, 1]) + np.abs(X[:, 2]) + X[:, 3] + np.sign(X[:, 4])
    frame = pd.DataFrame(np.where(rng.random(X.shape) < 0.05, np.nan, X)).add_prefix("x")
    for name in frame.columns[::4]:
        frame[name] = frame[name].round().map("level {}".format, na_action="ignore")
    frame["x0"] = [f"row {row}" for row in range(n_rows)]
    return frame, (signal - signal.mean() > rng.logistic(size=n_rows)).astype(int)


def scaling():
    for shape in [(5_000, 20), (50_000, 20), (5_000, 200)]:
        frame, y = seeded_table(*shape)
        model, seconds = timed(METHODS["curves"](y).fit, frame, y)
        tracemalloc.start()
        model.fit(frame, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{shape}: {seconds:.1f} s, {peak / 2**20:.0f} MB, {model.support_.sum()} columns")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--data", type=Path, help="a folder with the real data")
    task.add_argument("--scaling", action="store_true")
    parser.add_argument("--large", action="store_true", help="the eight longer tables")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "Column .* no reason to expect|Missing values detected")
    with threadpool_limits(1):
        if args.scaling:
            scaling()
        else:
            compare(args.data, args.methods, args.large)


if __name__ == "__main__":
    main()
