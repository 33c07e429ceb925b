"""Fit a table whose rows stay on a cluster's workers. Give Client an address to use a real one."""

import dask.array as da
from distributed import Client, LocalCluster

from skmosparse import SparseParetoLogisticRegression

if __name__ == "__main__":
    rng = da.random.default_rng(0)
    X = rng.normal(size=(40_000, 40), chunks=(10_000, 40))  # or dask.dataframe.read_parquet(...)
    y = X[:, 3] - X[:, 7] + rng.logistic(size=40_000, chunks=10_000) > 0

    # Even with no dashboard, Dask's scheduler would take port 8787 unless it is given another.
    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **options)
    with cluster, Client(cluster):
        model = SparseParetoLogisticRegression().fit(X, y)
        accuracy = (model.predict(X) == y).mean().compute()
    print(f"Chosen columns: {model.support_.nonzero()[0]}; accuracy: {accuracy:.2f}")
