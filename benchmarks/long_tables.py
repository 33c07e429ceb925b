"""Time the additive model and the scorecard on long raw tables, beside histogram boosting.

    python benchmarks/long_tables.py --data DIR [--parts waits levels memory cluster]

DIR/tables/flights.csv.gz is a sample of 130,000 of nycflights13's flights, with the target "late".
The loss is on unseen rows, as a share of the empty model's.
"""

import argparse
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from common import is_regression, our_estimator, timed
from sklearn import ensemble
from sklearn.metrics import log_loss, mean_squared_error
from threadpoolctl import threadpool_limits

from skmosparse import SparseParetoAdditiveModel, SparseParetoScorecard

N_UNSEEN = 20_000


def flights(folder, n_rows):
    frame = pd.read_csv(folder / "tables" / "flights.csv.gz")
    late = frame.pop("late").eq("yes").to_numpy(int)
    return frame[:n_rows], late[:n_rows], frame[100_000:], late[100_000:]


def simulated(n_rows, classes):
    """Twenty-five numbers, of which five have curves, and five texts, of which two matter."""
    rng, n = np.random.default_rng(0), n_rows + N_UNSEEN
    x = rng.normal(size=(25, n))
    frame = pd.DataFrame({f"number {k}": own for k, own in enumerate(x)})
    signal = np.cos(2 * x[0]) + np.tanh(x[1]) / 2 + x[2] ** 2 / 3 + (x[3] < -1) - x[4] / 2 - 0.6
    for n_levels, strength in {3: 0, 8: 0.4, 20: 0, 50: 0.4, 200: 0}.items():
        codes = rng.integers(n_levels, size=n)
        frame[f"text {n_levels}"] = pd.Categorical.from_codes(
            codes, [*map("v{}".format, range(n_levels))]
        )
        signal += strength * rng.normal(size=n_levels)[codes]
    y = (signal > rng.logistic(size=n)).astype(int) if classes else signal + rng.normal(size=n)
    return frame[:n_rows], y[:n_rows], frame[n_rows:], y[n_rows:]


def additive(y):
    return SparseParetoAdditiveModel(our_estimator(y, "auto"), handle_unknown="ignore")


def share_of_loss(model, y, unseen, truth):
    if is_regression(y):
        return mean_squared_error(truth, model.predict(unseen)) / np.mean((truth - y.mean()) ** 2)
    return log_loss(truth, model.predict_proba(unseen)) / log_loss(truth, [y.mean()] * len(truth))


def boosted(frame, y, unseen, truth):
    """It takes at most 255 levels, so the rarest become gaps."""
    for name in frame.select_dtypes(exclude="number"):
        common = pd.CategoricalDtype(list(frame[name].value_counts().index[:250]))
        frame, unseen = (
            each.assign(
                **{name: each[name].where(each[name].isin(common.categories)).astype(common)}
            )
            for each in (frame, unseen)
        )
    kind = "Regressor" if is_regression(y) else "Classifier"
    model = getattr(ensemble, f"HistGradientBoosting{kind}")(
        learning_rate=0.06, max_iter=400, max_leaf_nodes=10, early_stopping=True, random_state=0
    )
    return timed(model.fit, frame, y)[1], share_of_loss(model, y, unseen, truth)


def waits(folder):
    cases = {
        "20,000 flights": lambda: flights(folder, 20_000),
        "100,000 flights": lambda: flights(folder, 100_000),
        "200,000 simulated, two classes": lambda: simulated(200_000, True),
        "1,000,000 simulated, a quantity": lambda: simulated(1_000_000, False),
    }
    for name, make in cases.items():
        frame, y, *held_out = make()
        model, ours = timed(additive(y).fit, frame, y)
        loss, (theirs, their_loss) = (
            share_of_loss(model, y, *held_out),
            boosted(frame, y, *held_out),
        )
        print(
            f"{name}: {ours:.1f} s, loss {loss:.3f}; boosting {theirs:.1f} s, loss "
            f"{their_loss:.3f}; ratio {ours / theirs:.1f}",
            flush=True,
        )
        if "flights" in name:
            model, ours = timed(additive(y).set_params(interactions="auto").fit, frame, y)
            print(f"  with pairs: {ours:.1f} s, loss {share_of_loss(model, y, *held_out):.3f}")


def levels(_):
    for classes in False, True:
        seconds = []
        for n_levels in 50, 250:
            rng = np.random.default_rng(0)
            codes = rng.integers(n_levels, size=(3, 3000))
            frame = pd.DataFrame(codes.T).add_prefix("text ").map("v{}".format)
            y = rng.normal(0, 0.5, n_levels)[codes].sum(axis=0) + rng.normal(size=3000)
            y = (y > 0).astype(int) if classes else y
            seconds.append(timed(additive(y).fit, frame, y)[1])
        few, many = seconds
        print(f"classes={classes}: 50 levels {few:.2f} s, 250 {many:.2f} s; ratio {many / few:.1f}")


def peak_share(frame, fit):
    """The most memory that `fit` holds, as a multiple of eight bytes for each value of `frame`."""
    tracemalloc.start()
    seconds, peak = timed(fit)[1], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / (8 * frame.size):.2f} times the table, in {seconds:.0f} s"


def memory(_):
    frame, y, *_ = simulated(1_000_000, False)
    print("additive model:", peak_share(frame, lambda: additive(y).fit(frame, y)), flush=True)
    print("card:", peak_share(frame, lambda: SparseParetoScorecard().fit(frame, y > 0)), flush=True)


def cluster(_):
    import dask.dataframe as dd
    from distributed import Client, wait

    frame, y, unseen, _ = simulated(1_000_000, False)
    here, there = additive(y).fit(frame, y), additive(y)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        whole = frame.assign(y=y)
        parts = client.scatter([whole[k : k + 125_000] for k in range(0, len(y), 125_000)])
        wait(lazy := dd.from_delayed(parts, meta=whole[:0]).persist())
        print("client:", peak_share(frame, lambda: there.fit(lazy.drop(columns="y"), lazy["y"])))
    gaps = there.predict(unseen) - here.predict(unseen)
    print(f"predictions differ by {gaps.std() / here.predict(unseen).std():.1%} of their spread")


if __name__ == "__main__":
    PARTS = {each.__name__: each for each in (waits, levels, memory, cluster)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for part in arguments.parts:
            PARTS[part](arguments.data)
