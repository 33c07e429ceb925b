"""How long the query of `to_sql` takes on one thread, beside `predict`.

    python benchmarks/queries.py

Each time is the least of five, in seconds of the processor. It runs from the query's text to its
last row, which goes to a NumPy array from DuckDB and to a temporary table in SQLite.
"""

import sqlite3
import time
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import skmosparse as sk

N_ROWS, N_LEVELS = 100_000, 7000


def least_time(function, *args):
    times = []
    for _ in range(5):
        start = time.process_time()
        function(*args)
        times.append(time.process_time() - start)
    return min(times)


def on_duckdb(model, X):
    with duckdb.connect(config={"threads": 1}) as database:
        database.from_df(X).create("t")
        sql = model.to_sql("t", dialect="duckdb")
        seconds = least_time(lambda: database.execute(sql).fetchnumpy())
        return seconds, database.execute(sql).df()


def on_sqlite(model, X):
    with closing(sqlite3.connect(":memory:")) as database:
        X.to_sql("t", database, index=False)
        sql = model.to_sql("t", dialect="sqlite")
        script = f"DROP TABLE IF EXISTS scored; CREATE TEMPORARY TABLE scored AS {sql}"
        seconds = least_time(database.executescript, script)
        return seconds, pd.read_sql("SELECT * FROM scored", database)


def many_levels(rng):
    codes, numbers = rng.integers(0, N_LEVELS, N_ROWS), rng.normal(size=(N_ROWS, 2))
    table = pd.DataFrame(numbers, columns=["a", "b"]).assign(shop=[f"Shop {k}" for k in codes])
    y = rng.normal(size=N_LEVELS)[codes] + np.sin(2 * numbers).sum(axis=1) + rng.normal(size=N_ROWS)
    for title, X in [("alone", table[["shop"]]), ("with two curves", table)]:
        model = sk.SparseParetoAdditiveModel(sk.SparseParetoLinearRegression(X.shape[1])).fit(X, y)
        plain = least_time(model.predict, X)
        print(f"{N_LEVELS:,} levels {title}, {N_ROWS:,} rows: predict {plain:.3f} s")
        print(f"  to_sql {least_time(model.to_sql, 't'):.3f} s")
        for name, engine in ("DuckDB", on_duckdb), ("SQLite", on_sqlite):
            seconds, found = engine(model, X)
            np.testing.assert_allclose(found["prediction"], model.predict(X), atol=1e-9)
            print(f"  {name} {seconds:.3f} s, {seconds / plain:.1f} times as long")


def many_classes(rng):
    X = pd.DataFrame(rng.normal(size=(10_000, 4))).add_prefix("x")
    odds = np.sin(X.to_numpy()) @ rng.normal(size=(4, 10))
    y = np.argmax(2 * odds + rng.gumbel(size=odds.shape), axis=1)
    ten, one = (
        sk.SparseParetoAdditiveModel(sk.SparseParetoLogisticRegression(4)).fit(X[:3000], k[:3000])
        for k in (y, y == np.bincount(y).argmax())
    )
    for n_rows in 1, len(X):
        whole, single = (on_sqlite(model, X[:n_rows])[0] for model in (ten, one))
        print(
            f"Ten classes on SQLite, {n_rows:,} rows: {whole:.4f} s, "
            f"{whole / single:.1f} times as long as two"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        many_levels(np.random.default_rng(0))
        many_classes(np.random.default_rng(0))
